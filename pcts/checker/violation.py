"""What the checker reports."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcts.data.elements import Id


@dataclass(frozen=True)
class Violation:
    """One broken rule."""

    rule: str
    """`schedule`, `study`, `commitment`, `output`, `reserve`, `switching`, `budget`, `connectivity`,
    `contingencies`, `shed`, `spill`, `balance`, `flow`, `angle`, `cost` or `bound`. A day adds `range`,
    `ramp`, `startup`, `shutdown`, `min_up`, `min_down`, `requirement`, `storage`, `link`, `overload`,
    `unserved`, `surplus`, `shortfall` and `redispatch`."""
    message: str
    contingency: str | None = None
    """None for a rule of the schedule itself."""
    period: int | None = None
    """In a day, its position from 0. The text counts from 1."""

    def __str__(self) -> str:
        where = "" if self.contingency is None else f"after {self.contingency}: "
        when = "" if self.period is None else f"period {self.period + 1}: "
        return f"{self.rule}: {when}{where}{self.message}"


class Findings(list[Violation]):
    """The violations found so far."""

    def __init__(self, tolerance: float) -> None:
        super().__init__()
        self.tolerance = tolerance

    def add(self, rule: str, message: str, contingency: str | None = None) -> None:
        """Record one."""
        self.append(Violation(rule, message, contingency))

    def within(
        self,
        rule: str,
        what: str,
        ids: Sequence[Id],
        values: np.ndarray,
        low: np.ndarray | float,
        high: np.ndarray | float,
        names: Sequence[str | None] = (None,),
        cells: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """Record each value that is out of range. NaN marks no value.

        `values` is a table of states by elements, or a list whose states and elements are in `cells`.
        """
        values = np.atleast_2d(values)
        outside = (values < low - self.tolerance) | (values > high + self.tolerance)
        if not outside.any():
            return
        lows, highs = np.broadcast_to(low, values.shape), np.broadcast_to(high, values.shape)
        for row, at in np.argwhere(outside).tolist():
            state, element = (row, at) if cells is None else (cells[0][at], cells[1][at])
            allowed = f"[{lows[row, at] + 0.0:.9g}, {highs[row, at] + 0.0:.9g}]"
            self.add(
                rule, f"{what} {ids[element]} is {values[row, at]:.9g} MW, outside {allowed}", names[state]
            )
