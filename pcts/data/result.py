"""What a solve returns."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field

import numpy as np

from pcts.data.ac_results import AcCheck, AcRepair
from pcts.data.elements import Id, Study
from pcts.data.status import Phase, Progress, Status, relative_gap
from pcts_kernels.arrays import Bools, Floats


@dataclass(frozen=True)
class Costs:
    """The parts of the objective, in $/h."""

    fixed: float
    energy: float
    up_reserve: float
    down_reserve: float
    shed: float
    spill: float
    switching: float

    @property
    def total(self) -> float:
        """The objective."""
        return float(sum(astuple(self)))


@dataclass(frozen=True)
class Response:
    """What the operator does after one contingency. Zeros are left out of the three maps."""

    id: str
    open: tuple[Id, ...] = ()
    close: tuple[Id, ...] = ()
    redispatch: Mapping[Id, float] = field(default_factory=dict)
    """Change in MW of each surviving unit."""
    shed: Mapping[Id, float] = field(default_factory=dict)
    """MW by bus, like `spill`."""
    spill: Mapping[Id, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A schedule and a proven bound. With no schedule, `objective` is None and the arrays are empty."""

    model: str
    method: str
    study: Study
    """The study in force: the model's own limits on switching are in its two budgets."""
    status: Status
    objective: float | None
    bound: float
    """No schedule costs less. `-inf` before the first bound, `inf` for an infeasible case."""
    seconds: float
    costs: Costs | None = None
    generator_ids: tuple[Id, ...] = ()
    committed: Bools = field(default_factory=lambda: np.zeros(0, dtype=np.bool_))
    energy: Floats = field(default_factory=lambda: np.zeros(0))
    up_reserve: Floats = field(default_factory=lambda: np.zeros(0))
    down_reserve: Floats = field(default_factory=lambda: np.zeros(0))
    open_lines: tuple[Id, ...] = ()
    contingencies: tuple[Response, ...] = ()
    reason: str = ""
    """What is wrong with an infeasible case, or why the solver gave up before its time limit."""
    history: tuple[Progress, ...] = ()
    """Bound and incumbent over time."""
    profile: Mapping[str, Phase] = field(default_factory=dict)
    """Time and counts by phase."""
    floor: float | None = None
    """No schedule pays less for shed and spill. Only the default method proves one."""
    names: Mapping[Id, str] = field(default_factory=dict)
    """What the grid's file calls each unit, and each line that the schedule switches, if it names them."""
    ac: AcCheck | None = None
    """The schedule in AC, if that was asked for."""
    repair: AcRepair | None = None
    """The tighter limits and the bars under which `solve_ac` found it. The bound is for that problem."""

    @property
    def gap(self) -> float | None:
        """`(objective - bound) / max(|objective|, 1)`, or None with no schedule."""
        return None if self.objective is None else relative_gap(self.objective, self.bound)

    @property
    def gap_above_floor(self) -> float | None:
        """The gap with `floor` taken off both the objective and the bound, or None with no floor."""
        if self.objective is None or self.floor is None:
            return None
        return relative_gap(self.objective - self.floor, self.bound - self.floor)


@dataclass(frozen=True)
class DayCosts(Costs):
    """The parts of a day's objective, in $."""

    startup: float
    shutdown: float
    storage: float
    overload: float
    unserved: float
    surplus: float
    shortfall: float


@dataclass(frozen=True, kw_only=True)
class Period:
    """One period of a day's schedule, besides its series. The maps are in MW, and leave out zeros."""

    open_lines: tuple[Id, ...] = ()
    overload: Mapping[Id, float] = field(default_factory=dict)
    """By line."""
    unserved: Mapping[Id, float] = field(default_factory=dict)
    """By bus, like `surplus`."""
    surplus: Mapping[Id, float] = field(default_factory=dict)
    shortfall: Mapping[Id, float] = field(default_factory=dict)
    """By requirement."""
    contingencies: tuple[Response, ...] = ()
    """Only those that need an action."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DayResult(Result):
    """The result of a day. Each array has a row for each period, and `periods` holds the switches."""

    periods: tuple[Period, ...] = ()
    storage_ids: tuple[Id, ...] = ()
    charge: Floats = field(default_factory=lambda: np.zeros(0))
    discharge: Floats = field(default_factory=lambda: np.zeros(0))
    level: Floats = field(default_factory=lambda: np.zeros(0))
    """MWh at the end of each period."""
    link_ids: tuple[Id, ...] = ()
    link_flow: Floats = field(default_factory=lambda: np.zeros(0))
