"""All that a day decides before any outage, but for its switches: units, storage, links and slacks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.day import Day, by_period
from pcts.data.elements import Generators
from pcts.formulation.commitment import Counts, DayUnits, add_counts, add_day_units
from pcts.formulation.commitment import shifted as earlier
from pcts.formulation.families import ABSENT, Labels, Tables
from pcts.formulation.units import UnitColumns
from pcts.network import topology
from pcts.network.contingencies import Contingencies, list_contingencies
from pcts_kernels.arrays import Floats, Ints

_CONSUMES = -1e-12  # MW; a unit whose range starts below 0 is never spilled


class Injections(NamedTuple):
    """A table of columns that each inject their value at a bus, and keep it after any outage."""

    columns: Ints
    bus: Ints
    least: Floats
    most: Floats


class Stage(NamedTuple):
    """One period as its contingencies see it: an ordinary case, whose study's costs are for the period.

    Each injection is a further unit, which must run and has no reserve. Unserved demand comes last.
    """

    case: Case
    contingencies: Contingencies
    units: UnitColumns
    unserved: Ints
    """By bus, like `overload` by line."""
    overload: Ints


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Tables of columns, with a row for each period. `charge` and `surplus` are injections, so at most 0."""

    case: Case
    day: Day
    contingencies: list[Contingencies]
    units: DayUnits
    injections: dict[str, Injections]
    """`charge`, `discharge`, `sent`, `received`, `surplus` and `unserved`."""
    level: Ints
    modes: tuple[Ints, Ints]
    """The binaries for charging and discharging."""
    overload: Ints
    shortfall: Ints
    required: Ints
    """By requirement, its row, like `balance` by island."""
    balance: Ints
    tiers: list[Ints]
    """The integer columns: those to branch on first, and the rest."""
    owned: int
    """The columns before this one are the units' own."""
    shared: range
    """The rows that are neither one unit's own, nor mere counts of units."""
    counts: Counts

    def names(self, labels: Labels) -> list[str]:
        """Of the columns of a program that has only tables by period, like `on_2_5` for the 5th unit."""
        return Labels(
            labels.count, tuple(one._replace(state=one.state + 1) for one in labels.families)
        ).names()

    @property
    def by_period(self) -> list[UnitColumns]:
        """The units' columns."""
        return self.units.by_period

    def stage(self, period: int) -> Stage:
        """See `Stage`."""
        case, own, hours = self.case.period(period), self.by_period[period], self.day.hours
        parts = [
            [
                part[one.columns[period] != ABSENT]
                for part in (one.columns[period], one.bus, one.least[period], one.most[period])
            ]
            for one in self.injections.values()
        ]
        columns, bus, least, most = map(np.concatenate, zip(*parts, strict=True))
        units, study = case.generators, case.study
        more: dict[str, Any] = {"bus": bus, "p_min": np.minimum(least, _CONSUMES), "p_max": most}
        more["must_run"] = np.ones(len(bus), dtype=np.bool_)
        arrays = {key: column for key, column in vars(units).items() if isinstance(column, np.ndarray)}
        joined: dict[str, Any] = {
            key: np.concatenate((column, more.get(key, np.zeros(len(bus))))) for key, column in arrays.items()
        }
        curves = units.cost_curves + (None,) * len(bus)
        units = Generators(ids=units.ids + ("",) * len(bus), cost_curves=curves, **joined)
        spill = None if study.spill_cost is None else hours * study.spill_cost
        study = replace(
            study, shed_cost=hours * study.shed_cost, spill_cost=spill, switch_cost=hours * study.switch_cost
        )
        wider: dict[str, Any] = {
            key: np.append(getattr(own, key), columns) for key in ("energy", "floor", "ceiling")
        }
        if not self.case.study.redispatch:
            wider["floor"] = wider["ceiling"] = wider["energy"]
        return Stage(
            replace(case, generators=units, study=study),
            self.contingencies[period],
            replace(own, **wider),
            self.injections["unserved"].columns[period],
            self.overload[period],
        )


def day_contingencies(case: Case, check: Callable[[], None] = lambda: None) -> list[Contingencies]:
    """By period. They differ only in the units that they strand, which depends on where there is demand."""
    known: dict[bytes, Contingencies] = {}
    found = []
    for period in range(case.periods):
        own = replace(case.period(period), study=case.study)
        key = (own.buses.demand > 0).tobytes() + (own.generators.p_min < 0).tobytes()
        if (key := key * case.study.redispatch) not in known:
            known[key] = list_contingencies(own, check)
        found.append(known[key])
    return found


def add_first_stage(tables: Tables, case: Case, contingencies: list[Contingencies]) -> FirstStage:
    """Columns and rows, with each island's balance and no other rule of the network."""
    day = case.day
    assert day is not None
    units = add_day_units(tables, case, day, case.study.redispatch and len(contingencies[0]) > 0)
    injections: dict[str, Injections] = {}
    own_rows, owned = tables.assembly.row_count, tables.assembly.column_count
    level, modes = _add_storage(tables, day, injections)
    _add_links(tables, day, injections)
    _add_slacks(tables, case, day, units, injections)
    lines = case.lines
    limits = (lines.limit, lines.reverse_limit, lines.emergency_limit, lines.emergency_reverse_limit)
    soft = np.isfinite(day.overload_cost) & np.isfinite(limits).any(axis=0)
    overload = tables.columns("overload", soft, 0.0, np.inf, day.hours * day.overload_cost)
    shortfall, required = _add_requirements(tables, day, units)
    island = np.unique(topology.islands(case), return_inverse=True)[1]
    demand = np.array([np.bincount(island, own) for own in case.buses.demand])
    balance = tables.rows("island", np.ones(demand.shape, dtype=np.bool_), demand, demand)
    for columns, bus in ((units.energy, case.generators.bus), *(one[:2] for one in injections.values())):
        tables.add(balance[:, island[bus]], (columns, 1.0))
    shared = range(own_rows, tables.assembly.row_count)
    counts = add_counts(tables, case, day, units.on)
    tiers = counts.tiers(units.on)
    tiers[0] = np.concatenate((tiers[0], *(mode[mode != ABSENT] for mode in modes)))
    return FirstStage(
        case,
        day,
        contingencies,
        units,
        injections,
        level,
        modes,
        overload,
        shortfall,
        required,
        balance,
        tiers,
        owned,
        shared,
        counts,
    )


def _inject(tables: Tables, name: str, bus: Ints, least: Floats, most: Floats, cost: Any = 0.0) -> Injections:
    return Injections(tables.columns(name, (least != 0) | (most != 0), least, most, cost), bus, least, most)


def _add_storage(tables: Tables, day: Day, found: dict[str, Injections]) -> tuple[Ints, tuple[Ints, Ints]]:
    stores, hours = day.storage, day.hours
    every, none, modes = np.ones_like(stores.exclusive), np.zeros_like(stores.loss), []
    found["charge"] = _inject(
        tables, "charge", stores.bus, -stores.max_charge, none, -hours * stores.charge_cost
    )
    found["discharge"] = _inject(
        tables, "discharge", stores.bus, none, stores.max_discharge, hours * stores.discharge_cost
    )
    for name, sign in (("charge", -1.0), ("discharge", 1.0)):
        rate, least, most = (
            found[name].columns,
            getattr(stores, f"min_{name}"),
            getattr(stores, f"max_{name}"),
        )
        mode = tables.columns(
            f"{name}_on", (most > 0) & (stores.exclusive | (least > 0)), 0.0, 1.0, integer=True
        )
        tables.rows(f"{name}_most", mode != ABSENT, -np.inf, 0.0, (rate, sign), (mode, -most))
        tables.rows(f"{name}_least", least > 0, 0.0, np.inf, (rate, sign), (mode, -least))
        modes.append(mode)
    tables.rows("exclusive", stores.exclusive, -np.inf, 1.0, (modes[0], 1.0), (modes[1], 1.0))
    least, most, kept = stores.min_level.copy(), stores.max_level.copy(), none.copy()
    least[-1], most[-1] = (
        np.maximum(least[-1], stores.final_level[0]),
        np.minimum(most[-1], stores.final_level[1]),
    )
    level = tables.columns("level", every, least, most)
    kept[0] = (1 - stores.loss[0]) * stores.initial_level
    charged = found["charge"].columns, hours * stores.charge_efficiency
    drawn = found["discharge"].columns, hours / stores.discharge_efficiency
    tables.rows(
        "stored", every, kept, kept, (level, 1.0), (earlier(level, 1), stores.loss - 1), charged, drawn
    )
    return level, (modes[0], modes[1])


def _add_links(tables: Tables, day: Day, found: dict[str, Injections]) -> None:
    links = day.links
    sent = found["sent"] = _inject(tables, "sent", links.from_bus, -links.limit, links.reverse_limit)
    received = found["received"] = _inject(
        tables, "received", links.to_bus, -links.reverse_limit, links.limit
    )
    tables.rows("lossless", sent.columns != ABSENT, 0.0, 0.0, (sent.columns, 1.0), (received.columns, 1.0))


def _add_slacks(tables: Tables, case: Case, day: Day, units: DayUnits, found: dict[str, Injections]) -> None:
    """A surplus is at most the bus's negative demand plus what its units produce."""
    table, demand, buses = case.generators, case.buses.demand, np.arange(len(case.buses))
    costs = case.study.surplus_cost, case.study.unserved_cost
    surplus, unserved = (day.hours * by_period(cost, case.periods)[:, None] for cost in costs)
    producer, given, none = table.p_min >= 0, np.maximum(-demand, 0.0), np.zeros_like(demand)
    capacity = np.array([np.bincount(table.bus, own, len(buses)) for own in table.p_max * producer])
    least = -(given + capacity) * np.isfinite(surplus)
    thrown = found["surplus"] = _inject(tables, "surplus", buses, least, none, -surplus)
    rows = tables.rows("surplus_most", (least < 0) & (capacity > 0), -given, np.inf, (thrown.columns, 1.0))
    tables.add(rows[:, table.bus], (np.where(producer, units.energy, ABSENT), 1.0))
    most = np.maximum(demand, 0.0) * np.isfinite(unserved)
    found["unserved"] = _inject(tables, "unserved", buses, none, most, unserved)


def _add_requirements(tables: Tables, day: Day, units: DayUnits) -> tuple[Ints, Ints]:
    """Units that count toward the same requirements form a pool, whose reserve is shared out among them."""
    needs, periods = day.requirements, len(units.on)
    amount = np.array([one.amount for one in needs]).reshape(-1, periods).T
    cost = day.hours * np.array([one.shortfall_cost for one in needs])
    shortfall = tables.columns("shortfall", (amount > 0) & np.isfinite(cost), 0.0, amount, cost)
    required = tables.rows("required", amount > 0, amount, np.inf, (shortfall, 1.0))
    for direction, above, below in (("up", units.ceiling, units.energy), ("down", units.energy, units.floor)):
        if not any(own := [one.direction == direction for one in needs]):
            continue
        counts = np.array([one.units & mine for one, mine in zip(needs, own, strict=True)])
        pools, pool = np.unique(counts, axis=1, return_inverse=True)
        for number, serves in enumerate(pools.T, 1):
            members, name = pool.ravel() == number - 1, f"{direction}_pool{number}"
            if serves.sum() > 1:
                share = tables.columns(name, (amount > 0) & serves, 0.0, amount)
                tables.add(required, (share, 1.0))
                rows = tables.rows(name, np.ones((periods, 1), dtype=np.bool_), 0.0, np.inf, (share, -1.0))
            else:
                rows = required[:, serves]
            if serves.any():
                tables.add(rows, (above[:, members], 1.0), (below[:, members], -1.0))
    return shortfall, required
