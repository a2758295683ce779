"""What the search for a day needs from the method that keeps each period secure."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from pcts.audit import Cut
from pcts.data.result import Result
from pcts.engine.branching import Split
from pcts.engine.lp import LinearProgram
from pcts.engine.program import Program
from pcts.engine.relaxation import Relaxation
from pcts.engine.tree import Visit
from pcts.formulation.day_ahead import FirstStage
from pcts.formulation.schedule import Schedule
from pcts_kernels.arrays import Bools, Floats, Ints

ROUGH = 0.1
"""MW of overload that a point of the Lagrangian may keep."""


class Switching(NamedTuple):
    """One period's preventive opens, and the lines that each contingency then switches."""

    opened: Bools
    moves: Ints


class DayPlan(NamedTuple):
    """A secure schedule. `x` holds the true cost of each contingency."""

    x: Floats
    switching: Sequence[Switching] = ()
    """By period, unless the switches are columns."""


class Attempt(Protocol):
    """Security under switches of the attempt's own choosing. Its cuts prove nothing about the others."""

    def cuts(self, x: Floats, least: float = ...) -> list[Cut]:
        """Those that x violates. Overloads up to `least` MW may pass."""

    def plan(self, x: Floats) -> DayPlan | None:
        """For a point whose integers are whole."""


class Guard(Protocol):
    """The program of a day, and the part of its search that deals with the network."""

    first: FirstStage
    program: Program
    tiers: list[Ints]
    """The integer columns, in the order in which to branch on them."""
    switches: bool
    """Whether any line may switch."""

    @property
    def relaxation(self) -> Relaxation:
        """Of the whole program."""

    def close(self) -> None:
        """End what it started."""

    def separate(self, visit: Visit, whole: bool) -> list[Cut]:
        """Cuts that the node's point violates. `whole` says whether its integers are."""

    def settle(self, visit: Visit, x: Floats) -> tuple[DayPlan | None, list[Split]]:
        """At a whole point: its schedule, if it is secure, and splits if the node may hold a cheaper one."""

    def attempt(self, x: Floats, lower: Floats, upper: Floats, known: DayPlan | None) -> Attempt:
        """Start one near x, or from a known plan. It may fix more columns of the box, in place."""

    def schedules(self, plan: DayPlan) -> list[Schedule]:
        """Each period's responses in full."""

    def names(self) -> list[str]:
        """Of the variables, for audits."""

    def place(self, lp: LinearProgram, periods: Sequence[Result]) -> list[float]:
        """Fix its own columns at a known solution, and return the values of its decisions there."""
