"""How a solve is going, and how it ended."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """Why the solver stopped. Whether it holds a schedule is a separate fact."""

    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"


def relative_gap(objective: float, bound: float) -> float:
    """The share of the objective that is not yet proven."""
    return (objective - bound) / max(abs(objective), 1.0)


@dataclass(frozen=True)
class Progress:
    """One line of the solver's log."""

    seconds: float
    nodes: int
    open_nodes: int
    cuts: int
    bound: float
    objective: float | None
    new_incumbent: bool = False

    @property
    def gap(self) -> float | None:
        """The relative gap, or None with no incumbent."""
        return None if self.objective is None else relative_gap(self.objective, self.bound)


@dataclass(frozen=True)
class Phase:
    """Wall time spent in one phase of a solve, and how many of its items were done."""

    seconds: float
    count: int
