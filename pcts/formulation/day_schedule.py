"""A point of a day's program, as the fields of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcts.data.day import Timing, by_period
from pcts.data.elements import Id
from pcts.data.result import DayCosts, Period
from pcts.formulation.day_ahead import FirstStage
from pcts.formulation.families import ABSENT
from pcts.formulation.schedule import Schedule, own_names
from pcts_kernels.arrays import Bools, Floats, Ints

_NEGLIGIBLE = 1e-9  # MW


def day_result_fields(first: FirstStage, x: Floats, schedules: Sequence[Schedule]) -> dict[str, Any]:
    """x is feasible, with whole integers. Of each period's schedule, the switches and responses are read."""
    case, day, units, table = first.case, first.day, first.units, first.case.generators

    def read(columns: Ints, sign: float = 1.0) -> Floats:
        values = np.where(columns != ABSENT, sign * x[columns], 0.0)
        return np.where(np.abs(values) > _NEGLIGIBLE, values, 0.0)

    on = x[units.on] > 0.5
    energy, floor, ceiling = (
        read(columns) * on + 0.0 for columns in (units.energy, units.floor, units.ceiling)
    )
    up, down = np.maximum(ceiling - energy, 0.0), np.maximum(energy - floor, 0.0)
    flows = {
        name: read(one.columns, -1.0 if name in ("charge", "surplus") else 1.0)
        for name, one in first.injections.items()
    }
    needs = day.requirements
    slacks = {
        "overload": (case.lines.ids, read(first.overload), day.overload_cost),
        "unserved": (
            case.buses.ids,
            flows["unserved"],
            by_period(case.study.unserved_cost, case.periods)[:, None],
        ),
        "surplus": (
            case.buses.ids,
            flows["surplus"],
            by_period(case.study.surplus_cost, case.periods)[:, None],
        ),
        "shortfall": (
            tuple(one.id for one in needs),
            read(first.shortfall),
            np.array([one.shortfall_cost for one in needs]),
        ),
    }
    hourly = {name: (mw * np.where(mw != 0, cost, 0.0)).sum() for name, (_, mw, cost) in slacks.items()}
    hourly |= {
        "fixed": (table.fixed_cost * on).sum(),
        "up_reserve": (table.up_cost * up).sum(),
        "down_reserve": (table.down_cost * down).sum(),
        "storage": (
            day.storage.charge_cost * flows["charge"] + day.storage.discharge_cost * flows["discharge"]
        ).sum(),
    }
    hourly |= dict.fromkeys(("energy", "shed", "spill", "switching"), 0.0)
    periods, switched = [], list[int]()
    for period, (schedule, outages) in enumerate(zip(schedules, first.contingencies, strict=True)):
        own = case.period(period)
        hourly["energy"] += own.generators.running_cost(energy[period]) @ on[period]
        for name, cost in schedule.response_costs(case.study, outages).items():
            hourly[name] += cost
        maps: dict[str, Any] = {name: _by_id(ids, mw[period]) for name, (ids, mw, _) in slacks.items()}
        opened = np.flatnonzero(schedule.open_lines).tolist()
        acting = schedule.responses(own, outages, acting=True)
        periods.append(
            Period(open_lines=tuple(case.lines.ids[k] for k in opened), contingencies=acting, **maps)
        )
        switched += [*opened, *schedule.switches.element, *np.flatnonzero(slacks["overload"][1][period])]
    costs = DayCosts(
        **{name: float(day.hours * cost) for name, cost in hourly.items()}, **_changes(day.timing, on)
    )
    return {
        "objective": costs.total,
        "costs": costs,
        "generator_ids": table.ids,
        "committed": on,
        "energy": energy,
        "up_reserve": up,
        "down_reserve": down,
        "storage_ids": day.storage.ids,
        "charge": flows["charge"],
        "discharge": flows["discharge"],
        "level": read(first.level),
        "link_ids": day.links.ids,
        "link_flow": flows["received"],
        "periods": tuple(periods),
        "names": own_names(case, switched),
    }


def _by_id(ids: tuple[Id, ...], amounts: Floats) -> dict[Id, float]:
    return {ids[k]: float(amounts[k]) for k in np.flatnonzero(amounts)}


def _changes(timing: Timing, on: Bools) -> dict[str, float]:
    """The cost of the starts, and of the stops."""
    before = np.where(timing.initial_status == 0, on[0], timing.initial_status > 0)
    off, startup, shutdown = np.maximum(-timing.initial_status, 0), 0.0, 0.0
    for now in on:
        for unit in np.flatnonzero(now & ~before):
            if tiers := timing.startup_costs[unit]:
                startup += max((cost for lag, cost in tiers if lag <= off[unit]), default=tiers[0][1])
        shutdown += float(timing.shutdown_cost @ (before & ~now))
        before, off = now, np.where(now, 0, off + 1)
    return {"startup": startup, "shutdown": shutdown}
