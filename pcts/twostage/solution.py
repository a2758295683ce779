"""What a two-stage solve returns, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcts.data.status import Phase, Progress, Status, relative_gap
from pcts.io.resultfile import finite_or_none, write_document
from pcts.io.text.files import FilePath
from pcts_kernels.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A solution and a proven bound. With no solution, `objective` is None and both stages are empty."""

    status: Status
    objective: float | None
    bound: float
    """No solution costs less. `-inf` before the first bound, `inf` for an infeasible problem."""
    seconds: float
    names: tuple[str, ...]
    """Of the first-stage variables."""
    first_stage: Floats = field(default_factory=lambda: np.zeros(0))
    second_stage: tuple[Floats, ...] = ()
    """One vector per scenario."""
    history: tuple[Progress, ...] = ()
    profile: Mapping[str, Phase] = field(default_factory=dict)
    reason: str = ""
    """Why the solver gave up before its time limit, if it did."""

    @property
    def gap(self) -> float | None:
        """`(objective - bound) / max(|objective|, 1)`, or None with no solution."""
        return None if self.objective is None else relative_gap(self.objective, self.bound)

    def to_json(self) -> dict[str, Any]:
        """The content of the result file. JSON has no infinity, so null stands for it."""
        figures = {"objective": self.objective, "bound": self.bound, "gap": self.gap, "seconds": self.seconds}
        return {
            "format": "pcts-twostage-result",
            "version": 1,
            "status": self.status.value,
            **{key: finite_or_none(value) for key, value in figures.items()},
            "first_stage": dict(zip(self.names, (self.first_stage + 0.0).tolist(), strict=False)),
        }


def write_result(result: Result, path: FilePath) -> None:
    """Write a result file, atomically."""
    write_document(result.to_json(), path)
