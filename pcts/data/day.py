"""What a day adds to a case. A series is an array with a row for each period, and times are in periods."""

from dataclasses import dataclass

import numpy as np

from pcts.data.elements import Buses, Generators, Id, Lines, ReadOnly
from pcts_kernels.arrays import Bools, Floats, Ints

MAX_PERIODS = 2016
"""A week in steps of five minutes."""

Grid = tuple[Buses, Lines, Generators]
"""The three tables of one period."""


@dataclass(frozen=True, eq=False)
class Timing(ReadOnly):
    """By unit, the rules that tie its periods together. Limits are in MW, and `inf` is no limit."""

    ramp_up: Floats
    ramp_down: Floats
    startup_limit: Floats
    """A series."""
    shutdown_limit: Floats
    shutdown_reach: Floats
    min_up: Ints
    min_down: Ints
    initial_status: Ints
    """Periods on (positive) or off (negative) before the day, or 0 if the first period is free."""
    initial_power: Floats
    startup_costs: tuple[tuple[tuple[int, float], ...], ...]
    """Per unit, rising (periods off, $) pairs."""
    shutdown_cost: Floats
    status: Ints
    """A series: 1 fixed on, 0 fixed off, -1 free."""

    @property
    def tied(self) -> Bools:
        """The units for which one period's commitment or output bears on another's."""
        limits = (self.ramp_up, self.ramp_down, self.shutdown_limit, self.shutdown_reach, *self.startup_limit)
        paid = np.array([any(cost for _, cost in tiers) for tiers in self.startup_costs])
        timed = (self.min_up > 1) | (self.min_down > 1) | (self.shutdown_cost != 0)
        return np.asarray(np.isfinite(limits).any(axis=0) | timed | paid)


@dataclass(frozen=True, eq=False)
class Requirement(ReadOnly):
    """Reserve that some units must hold together."""

    id: Id
    amount: Floats
    """MW by period."""
    direction: str
    """`up` or `down`."""
    units: Bools
    """By unit, whether it counts."""
    shortfall_cost: float
    """$/MWh, or `inf` if the requirement is hard."""


@dataclass(frozen=True, eq=False)
class Storage(ReadOnly):
    """Stores of energy. Levels are in MWh, rates in MW, and the fields from `max_level` on are series."""

    ids: tuple[Id, ...]
    bus: Ints
    initial_level: Floats
    final_level: Floats
    """Two rows: the least and the most after the last period."""
    max_level: Floats
    min_level: Floats
    max_charge: Floats
    max_discharge: Floats
    min_charge: Floats
    min_discharge: Floats
    charge_cost: Floats
    discharge_cost: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    loss: Floats
    exclusive: Bools

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Links(ReadOnly):
    """Lossless DC lines. The two limits are series."""

    ids: tuple[Id, ...]
    from_bus: Ints
    to_bus: Ints
    limit: Floats
    reverse_limit: Floats

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Day(ReadOnly):
    """The periods of a case, and what ties them together."""

    period_minutes: float
    timing: Timing
    requirements: tuple[Requirement, ...]
    storage: Storage
    links: Links
    overload_cost: Floats
    """A series by line, in $/MWh; `inf` where the limits are hard."""
    _grids: tuple[Grid, ...]
    _unoffered: Bools
    """By reserve offer and unit, whether it stands for the free reserve of another tool's file."""

    @property
    def hours(self) -> float:
        """The length of a period."""
        return self.period_minutes / 60


def by_period(cost: float | tuple[float | None, ...] | None, periods: int) -> Floats:
    """A study's `unserved_cost` or `surplus_cost`, with `inf` where it is forbidden."""
    costs = cost if isinstance(cost, tuple) else (cost,) * periods
    return np.array([np.inf if one is None else one for one in costs], dtype=np.float64)
