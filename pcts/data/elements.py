"""The parts of a case: read-only arrays in case order, and the study. Units: MW, $/h, radians."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcts_kernels.arrays import Bools, Floats, Ints

Id = str | int
FilePath = str | os.PathLike[str]
Column = ArrayLike | Sequence[float | None]
"""A number per element, or one for all. None takes the default."""
IdColumn = ArrayLike | Iterable[Id]


class ReadOnly:
    """Keeps a table's arrays read-only through `pickle` and `copy`, which drop that flag."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in (*state.values(), *state.get("cost_curves", ())):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)


@dataclass(frozen=True, eq=False)
class Buses(ReadOnly):
    """Buses. A negative demand is a fixed injection."""

    ids: tuple[Id, ...]
    demand: Floats
    names: tuple[str, ...] = ()
    """One label per bus, or none at all."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Lines(ReadOnly):
    """Lines. A closed one carries `base_mva * (theta_from - theta_to - shift) / reactance`.

    That flow lies in `[-reverse_limit, limit]`, or in the emergency range after an outage. `inf` is no
    limit. A range is never empty, but need not hold 0. Zero reactance ties the two angles together.
    """

    ids: tuple[Id, ...]
    from_bus: Ints
    """Position in `Case.buses`, like `to_bus`. The two differ."""
    to_bus: Ints
    reactance: Floats
    shift: Floats
    limit: Floats
    reverse_limit: Floats
    emergency_limit: Floats
    emergency_reverse_limit: Floats
    switchable: Bools
    names: tuple[str, ...] = ()
    """What the source file calls each line, or none at all."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Generators(ReadOnly):
    """Units. Every number is finite. A unit with `p_min < 0` can consume, and its output is never spilled.

    A committed unit costs `fixed_cost + energy_cost * p + quadratic_cost * p**2 + curve(p)`.
    """

    ids: tuple[Id, ...]
    bus: Ints
    """Position in `Case.buses`."""
    p_min: Floats
    p_max: Floats
    fixed_cost: Floats
    energy_cost: Floats
    quadratic_cost: Floats
    """At least 0, like the four reserve fields."""
    cost_curves: tuple[Floats | None, ...]
    """Per unit, None or a convex curve as (k, 2) points (MW, $/h), k >= 2, extended by its end slopes."""
    up_cost: Floats
    down_cost: Floats
    up_max: Floats
    down_max: Floats
    must_run: Bools
    names: tuple[str, ...] = ()
    """What the source file calls each unit, or none at all."""

    def __len__(self) -> int:
        return len(self.ids)

    def running_cost(self, energy: Floats) -> Floats:
        """Each unit's cost at `energy` when committed, without its fixed cost."""
        cost = (self.energy_cost + self.quadratic_cost * energy) * energy
        if curves := {unit: curve for unit, curve in enumerate(self.cost_curves) if curve is not None}:
            points, pieces = (
                np.concatenate(list(curves.values())),
                np.array(list(map(len, curves.values()))) - 1,
            )
            owner = np.arange(len(curves)).repeat(pieces)
            left = np.arange(len(owner)) + owner
            (x, y), (dx, dy), units = (
                points[left].T,
                (points[left + 1] - points[left]).T,
                np.array(list(curves)),
            )
            lines = y + dy / dx * (energy[units[owner]] - x)
            cost[units] += np.maximum.reduceat(lines, np.cumsum(pieces) - pieces)
        return cost


@dataclass(frozen=True, kw_only=True)
class Study:
    """What the schedule must survive, and at what price. Costs and weights are at least 0."""

    contingencies: str | tuple[tuple[Id, ...], ...] = "n-1-meshed"
    """`none`, `n-1`, `n-1-meshed`, `n-2`, or the ids that fail together in each contingency."""
    weights: str | tuple[float, ...] = "each"
    """`each`, `average`, or one weight per contingency."""
    shed_cost: float
    spill_cost: float | None
    """None forbids spill."""
    trip_stranded: bool = True
    switch_cost: float
    max_preventive: int | None = 0
    """None is any number, here and in `max_corrective`."""
    max_corrective: int | None = 1
    angle_limit: float | None = None
    """Plus or minus, at every bus and in every state. No bus is pinned as a reference."""
    switchable: tuple[Id, ...] | None = None
    """If given, only these among the case's switchable lines may switch."""
    barred: tuple[tuple[str, Id], ...] = ()
    """(contingency id, line id) pairs: after that contingency, the line stays as it was. Not for a day."""
    all_on: bool = False
    """Commit every unit."""
    redispatch: bool = True
    """If false, only switches respond to an outage. This and the next two make a case a day."""
    unserved_cost: float | tuple[float | None, ...] | None = None
    """$/MWh of demand left unserved before any outage, perhaps by period. None forbids it."""
    surplus_cost: float | tuple[float | None, ...] | None = None
    """The same for a surplus that is thrown away."""
