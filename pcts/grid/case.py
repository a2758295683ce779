"""A grid and the study to run on it, as read-only arrays in case order. Units: MW, $/h, radians."""

import os
from collections.abc import Iterable, Mapping, Sequence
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


class _Arrays:
    """Keeps a table's arrays read-only through `pickle` and `copy`, which drop that flag."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in (*state.values(), *state.get("cost_curves", ())):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)


@dataclass(frozen=True, eq=False)
class Buses(_Arrays):
    """Buses. A negative demand is a fixed injection."""

    ids: tuple[Id, ...]
    demand: Floats
    names: tuple[str, ...] = ()
    """One label per bus, or none at all."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Lines(_Arrays):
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

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Generators(_Arrays):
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

    def __len__(self) -> int:
        return len(self.ids)

    def running_cost(self, energy: Floats) -> Floats:
        """Each unit's cost at `energy` when committed, without its fixed cost."""
        cost = (self.energy_cost + self.quadratic_cost * energy) * energy
        for unit, curve in enumerate(self.cost_curves):
            if curve is not None:
                slopes = np.diff(curve[:, 1]) / np.diff(curve[:, 0])
                cost[unit] += np.max(curve[:-1, 1] + slopes * (energy[unit] - curve[:-1, 0]))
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
    all_on: bool = False
    """Commit every unit."""


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A checked grid with every default filled in."""

    name: str
    source: str
    base_mva: float
    buses: Buses
    lines: Lines
    generators: Generators
    study: Study
    assumed: tuple[str, ...] = ()
    """The defaults that were filled in, a sentence each."""
    ignored: tuple[str, ...] = ()
    """What the input held and pcts does not model, a sentence each."""

    def __repr__(self) -> str:
        sizes = f"{len(self.buses)} buses, {len(self.lines)} lines, {len(self.generators)} generators"
        return f"<Case {self.name!r}: {sizes}>"

    # The modules that build a case import this one, so each method imports its own when called.

    @staticmethod
    def from_arrays(
        *,
        demand: Column,
        from_bus: IdColumn,
        to_bus: IdColumn,
        reactance: Column,
        generator_bus: IdColumn,
        p_max: Column,
        energy_cost: Column | None = None,
        bus_ids: IdColumn | None = None,
        bus_names: Iterable[str] | None = None,
        line_ids: IdColumn | None = None,
        limit: Column | None = None,
        reverse_limit: Column | None = None,
        emergency_limit: Column | None = None,
        emergency_reverse_limit: Column | None = None,
        shift: Column | None = None,
        switchable: Column | None = None,
        generator_ids: IdColumn | None = None,
        p_min: Column | None = None,
        fixed_cost: Column | None = None,
        quadratic_cost: Column | None = None,
        cost_curves: Sequence[ArrayLike | None] | None = None,
        up_cost: Column | None = None,
        down_cost: Column | None = None,
        up_max: Column | None = None,
        down_max: Column | None = None,
        must_run: Column | None = None,
        base_mva: float = 100.0,
        study: Study | Mapping[str, Any] | None = None,
        name: str = "case",
        source: str = "",
    ) -> "Case":
        """Check and copy columns, named as in `Buses`, `Lines` and `Generators`.

        `from_bus`, `to_bus` and `generator_bus` hold bus ids, which default to 0, 1, 2 and so on. Lines
        default to `l1`, `l2`, ... and units to `g1`, `g2`, ... One number stands for a whole column. None,
        as a column or an item, takes the model's default, and so does a key left out of `study`.
        """
        columns = dict(locals())
        from pcts.grid import build, checks, draft

        for key in ("base_mva", "study", "name", "source"):
            del columns[key]
        with checks.located(name):
            return build.build(draft.Draft(name, columns, source, base_mva, {} if study is None else study))

    @staticmethod
    def from_ppc(ppc: Mapping[str, Any], *, name: str = "ppc", offers: FilePath | None = None) -> "Case":
        """Convert a PYPOWER case. Buses keep their numbers; row k (from 1) is line `lk` or unit `gk`."""
        from pcts.grid import checks
        from pcts.io import read
        from pcts.io.ppc import ppc_draft

        with checks.located(name):
            draft = ppc_draft(ppc, name)
        return read.finish(draft, read.add_side_files(draft, name, offers))

    @staticmethod
    def from_pandapower(net: Any, *, name: str | None = None, offers: FilePath | None = None) -> "Case":
        """Convert a pandapower network as its `rundcopp` sees it, and leave the network unchanged.

        Buses keep their index. Lines and units are named by table and index, as in `trafo:3` or `gen:0`.
        """
        from pcts.io import read
        from pcts.io.pandapower_net import net_draft

        draft = net_draft(net, name)
        return read.finish(draft, read.add_side_files(draft, draft.name, offers))

    def with_study(self, **changes: Any) -> "Case":
        """A copy with some fields of `Study` changed. An id may be given as its text, "7" for 7.

        A `spill_cost` that was assumed follows `shed_cost`. A list of weights does not outlive its
        contingencies: new ones weigh 1 each unless `weights` comes with them.
        """
        from pcts.grid import study

        return study.with_study(self, changes)

    def with_data(self, **arrays: Column | Sequence[ArrayLike | None] | None) -> "Case":
        """A copy with new columns, in case order. The study and the columns not named stay as they are.

        Takes `demand`; a unit's `p_min`, `p_max`, costs, `cost_curves`, reserve offers and `must_run`; and
        a line's four limits and `switchable`. Among numbers, None keeps the old one. A reverse or emergency
        limit that equalled the limit it defaults to goes on following it.
        """
        from pcts.grid import build

        return build.with_data(self, arrays)
