"""What an AC check finds, and what a repair changed. Periods count from 0, and are None outside a day."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pcts.data.elements import Id

OVERLOAD = 0.01
"""The share of its rating by which a line may pass it."""
WORSE = 1e-3
"""Per unit by which a voltage violation must grow to be called worse."""
LISTED = 0.9
"""The share of its rating from which a line's loading after an outage is kept."""
KINDS = ("divergence", "overload", "undervoltage", "overvoltage")
CAUSES = ("base", "outage", "switch")
BOUND_IS_FOR = "the DC problem with these limits and bars; nothing is proven about AC optimality"


class AcLoading(NamedTuple):
    """The flow at a line's more loaded end, counted from its from bus."""

    line: Id
    mw: float
    mvar: float
    rating: float | None
    """MVA."""

    @property
    def mva(self) -> float:
        """The apparent power."""
        return math.hypot(self.mw, self.mvar)

    @property
    def share(self) -> float:
        """Of the rating; 0 if there is none."""
        return self.mva / (self.rating or math.inf)


class AcFinding(NamedTuple):
    """Something amiss in one state. Values are in MVA or per unit, and None where there is no solution."""

    kind: str
    """One of `KINDS`."""
    element: Id | None
    value: float | None
    limit: float | None
    cause: str
    """`switch` if it is milder without one; else `base` if it is as bad with no outage; else `outage`."""
    base: float | None = None
    """The value with no outage."""
    unswitched: float | None = None
    """The value without the `switches` that are to blame, or else without any."""
    switches: tuple[Id, ...] = ()

    @property
    def is_fault(self) -> bool:
        """Whether the plan fails by it. A voltage counts only where a switch is to blame."""
        return self.kind in KINDS[:2] or self.cause == "switch"

    @property
    def excess(self) -> float:
        """How far the value is past the limit, as a share of it."""
        return math.inf if self.value is None or not self.limit else abs(self.value / self.limit - 1)


@dataclass(frozen=True, kw_only=True)
class AcState:
    """The schedule, or the response to one contingency, in AC. Figures are None with no solution."""

    contingency: str | None
    period: int | None = None
    trouble: str = ""
    """Why the power flow has no solution."""
    losses: float | None = None
    lowest_voltage: float | None = None
    highest_voltage: float | None = None
    loadings: tuple[AcLoading, ...] = ()
    """The fullest first: every closed line before an outage, and after one those from 90%, at least one."""
    findings: tuple[AcFinding, ...] = ()
    without: tuple["AcState", ...] = ()
    """The same injections without each switch, and without all if there are several."""
    undone: tuple[Id, ...] = ()
    """In one of those, the switches that are left out."""

    @property
    def converged(self) -> bool:
        """Whether the power flow has a solution."""
        return not self.trouble

    @property
    def worst_loading(self) -> float | None:
        """The highest share of a rating."""
        return self.loadings[0].share if self.loadings else None


@dataclass(frozen=True, kw_only=True)
class AcCheck:
    """Every state of a result in AC."""

    states: tuple[AcState, ...]
    reactive_limits: bool = True
    unchecked: int = 0
    """States for which there was no time."""
    seconds: float = 0.0

    @property
    def faults(self) -> list[tuple[AcState, AcFinding]]:
        """Each divergence, each overload, and each voltage violation that a switch makes or worsens."""
        return [(state, one) for state in self.states for one in state.findings if one.is_fault]

    @property
    def holds(self) -> bool:
        """Whether every state was checked, and none has a fault."""
        return not self.unchecked and not self.faults


class AcLimit(NamedTuple):
    """A limit in MW that a repair tightened."""

    line: Id
    key: str
    """Which of the line's four."""
    period: int | None
    was: float
    now: float


class AcUnrepaired(NamedTuple):
    """A fault that is left, in the worst of the `states` that have it."""

    kind: str
    element: Id | None
    contingency: str | None
    period: int | None
    value: float | None
    limit: float | None
    cause: str
    states: int
    reason: str

    @classmethod
    def of(cls, fault: AcFinding, contingency: str | None, period: int | None, reason: str) -> "AcUnrepaired":
        """For one state."""
        return cls(
            fault.kind, fault.element, contingency, period, fault.value, fault.limit, fault.cause, 1, reason
        )


@dataclass(frozen=True, kw_only=True)
class AcRepair:
    """How the problem that a result solves differs from its case's."""

    dc_objective: float
    """The cost of the first schedule, which knew nothing of AC."""
    dc_bound: float
    """The bound of that problem."""
    rounds: int
    limits: tuple[AcLimit, ...] = ()
    bars: tuple[tuple[str | None, Id], ...] = ()
    """(contingency, line), with None for a line that may not switch at all. The result's study has them."""
    unrepaired: tuple[AcUnrepaired, ...] = ()
