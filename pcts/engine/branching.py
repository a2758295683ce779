"""Ways to split a node, and pseudocosts to choose among them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints

INTEGRALITY = 1e-6


class Split(NamedTuple):
    """Two children: `x[variable] <= below` and `x[variable] >= above`.

    `down` and `up` are positive measures of how far each child moves the solution. The search learns what
    a unit of them adds to the bound, per variable and per `family`, and dives into the nearer child.
    """

    variable: int
    below: float
    above: float
    down: float
    up: float
    family: str = "integer"


def fractional_splits(x: Floats, integer: Ints, tolerance: float = INTEGRALITY) -> list[Split]:
    """One split for each of the `integer` columns that is fractional in x."""
    values = x[integer]
    loose = np.abs(values - np.round(values)) > tolerance
    return [
        Split(column, value // 1, value // 1 + 1, value % 1, 1 - value % 1)
        for column, value in zip(integer[loose].tolist(), values[loose].tolist(), strict=True)
    ]


class Pseudocosts:
    """Mean gain in bound per unit of distance, by variable and direction."""

    def __init__(self) -> None:
        self._seen: dict[tuple[int | str, bool], tuple[float, int]] = {}

    def record(self, split: Split, up: bool, gain: float) -> None:
        """Learn from one child."""
        rate = max(gain, 0.0) / max(split.up if up else split.down, INTEGRALITY)
        for key in ((split.variable, up), (split.family, up)):
            total, count = self._seen.get(key, (0.0, 0))
            self._seen[key] = total + rate, count + 1

    def known(self, split: Split) -> bool:
        """Whether this variable has been tried both ways."""
        return (split.variable, True) in self._seen and (split.variable, False) in self._seen

    def ranked(self, splits: Sequence[Split]) -> list[Split]:
        """Best first, by `score`."""
        return sorted(splits, key=lambda split: -self.score(split))

    def score(self, split: Split) -> float:
        """The geometric mean of the two expected gains."""
        return math.sqrt(self._gain(split, False) * self._gain(split, True))

    def _gain(self, split: Split, up: bool) -> float:
        family = self._seen.get((split.family, up), (1.0, 1))
        total, count = self._seen.get((split.variable, up), family)
        floor = 1e-3 * family[0] / family[1] + 1e-9
        return (total / count + floor) * (split.up if up else split.down)
