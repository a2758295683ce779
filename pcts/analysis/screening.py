"""Which outages overload a dispatch, and which single switches help."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pcts.analysis.screened_periods import screened_periods
from pcts.data.case import Case
from pcts.data.checks import quoted
from pcts.data.elements import Id
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.errors import InputError
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, no_moves
from pcts.network.contingencies import list_contingencies
from pcts.network.factors import Network
from pcts.solver import solve
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import Point
from pcts_kernels.search.remedies import best_openings, outage_flows

_NEGLIGIBLE = 1e-5  # MW
_IMBALANCE = 1e-3  # share of an island's demand by which a rounded dispatch may miss it


@dataclass(frozen=True)
class Switch:
    """One corrective switch, and what remains after it; see `Outage`."""

    line: Id
    action: str
    """`open` or `close`."""
    overload: float
    shed: float


@dataclass(frozen=True)
class Outage:
    """A contingency that overloads a line, or that the reserves cannot balance."""

    id: str
    overload: float
    """Total MW over the emergency limits, once units make up any imbalance in proportion to reserve."""
    lines: Mapping[Id, float]
    """MW over, by line, worst first."""
    shed: float
    """The least MW to shed for all limits to hold, with units free within their reserves; or inf."""
    switches: tuple[Switch, ...]
    """Those that lessen the overload or reconnect an island in need, least overload first."""
    period: int | None = None
    """In a day, its position from 0."""


def screen(
    case: Case, dispatch: ArrayLike | Result | None = None, *, switches: int = 3, threads: int = 1
) -> tuple[Outage, ...]:
    """Screen the study's contingencies, and return those in trouble, worst first.

    `dispatch` is MW by unit in case order, with the reserves that the offers allow; or a result, with its own
    reserves and open lines; or None for the cheapest dispatch that ignores outages.
    """
    if not isinstance(switches, Integral) or switches < 0:
        raise InputError(f"switches: expected a whole number of at least 0, not {switches!r}")
    if case.day is not None:
        found_by_period = (
            screen(*one, switches=switches, threads=threads) for one in screened_periods(case, dispatch)
        )
        dated = [replace(one, period=period) for period, own in enumerate(found_by_period) for one in own]
        return tuple(sorted(dated, key=lambda outage: (-outage.overload, -outage.shed)))
    *schedule, opened = _schedule(case, _cheapest(case) if dispatch is None else dispatch)
    free_spill = None if case.study.spill_cost is None else 0.0
    costs = replace(case.study, weights="each", shed_cost=1.0, spill_cost=free_spill, switch_cost=0.0)
    case = replace(case, study=replace(costs, max_corrective=1))
    recourse = Recourse(case, list_contingencies(case), Network(case), Settings(threads=threads), Monitor())
    with recourse.workers:
        return _screened(recourse, schedule, opened, int(switches))


def _screened(recourse: Recourse, schedule: list[Floats], opened: Bools, switches: int) -> tuple[Outage, ...]:
    case = recourse.case
    budgets, point = Budgets(case), recourse.point(*schedule)
    _check_balance(recourse, point)
    at = budgets.situation(point, opened, no_moves(len(recourse.everything)), 0.0)
    busy = recourse.needing_action(at, recourse.everything, no_moves(len(at.pins))).tolist()
    troubles = recourse.workers.threads.map(
        lambda contingency: _trouble(recourse, point, contingency, opened, budgets.candidates, switches), busy
    )
    found = [(contingency, *trouble) for contingency, trouble in zip(busy, troubles, strict=True) if trouble]
    jobs = [(contingency, line) for contingency, _, helpful in found for line in (-1, *helpful)]
    which, moves = np.array(jobs, dtype=np.int64).reshape(-1, 2).T.copy()
    amounts = np.zeros(len(jobs))
    for part in (moves < 0, moves >= 0):  # a switch's LP starts with the limits of its outage's own
        amounts[part] = recourse.costs(at, which[part], moves[part, None]).value
    shed = iter((amounts * recourse.unit).tolist())
    ids, outages = case.lines.ids, []
    for contingency, over, helpful in found:
        lines, own = {ids[line]: mw for line, mw in over.items()}, next(shed)
        ranked = [
            Switch(ids[k], "close" if opened[k] else "open", mw, next(shed)) for k, mw in helpful.items()
        ]
        ranked.sort(key=lambda switch: (round(switch.overload, 6), switch.shed))
        outages.append(
            Outage(
                recourse.contingencies.ids[contingency], sum(over.values(), 0.0), lines, own, tuple(ranked)
            )
        )
    return tuple(sorted(outages, key=lambda outage: (-outage.overload, -outage.shed)))


def _trouble(
    recourse: Recourse, point: Point, contingency: int, opened: Bools, allowed: Bools, most: int
) -> tuple[dict[int, float], dict[int, float]] | None:
    """The MW over by line, and the overload left by each helpful switch. None if all is well."""
    grid, count = recourse.grid, len(opened)
    alive, flows = np.ones(count, dtype=np.bool_), np.empty(count)
    alive[recourse.contingencies.lines(contingency)] = False
    closed = alive & ~opened

    def excess(flows: Floats, closed: Bools) -> Floats:
        over = np.maximum(flows - grid.row_high[:count], grid.row_low[:count] - flows)
        return np.where(closed & ~(over <= _NEGLIGIBLE), over, 0.0)

    def flows_with(closed: Bools) -> tuple[Network, Ints, float]:
        """Fill `flows`, from factors of their own if an update of the grid's would lose its digits."""
        network = recourse.network
        with network.borrowed() as (net, _):
            out, unmet = outage_flows(grid, net, point, contingency, closed, flows)
        if len(out) and (np.isnan(flows[0]) or network.tight[0] > 1):
            network = Network(recourse.case, freed=np.flatnonzero(~closed))
            with network.borrowed() as (net, _):
                out, unmet = outage_flows(grid, net, point, contingency, closed, flows)
        return network, out, unmet

    network, out, unmet = flows_with(closed)
    over = excess(flows, closed)
    total = float(over.sum())
    if np.isnan(total):
        name = quoted(recourse.contingencies.ids[contingency])
        raise InputError(
            f"{recourse.case.name}: after {name} reactances cancel, and the flows are undetermined"
        )
    if not total and unmet <= _NEGLIGIBLE:
        return None
    helpful: list[tuple[float, int]] = []
    if most and total:
        lines, left = np.zeros(min(most, count), dtype=np.int64), np.zeros(min(most, count))
        with network.borrowed() as (net, _):
            size = best_openings(grid, net, flows, closed, out, allowed, total - _NEGLIGIBLE, lines, left)
        helpful += zip(left[:size].tolist(), lines[:size].tolist(), strict=True)
    for line in np.flatnonzero(opened & alive & allowed).tolist():
        reclosed = closed | (np.arange(count) == line)
        still_unmet = flows_with(reclosed)[2]
        remains = float(excess(flows, reclosed).sum())
        if remains < total - _NEGLIGIBLE or still_unmet < unmet - _NEGLIGIBLE:
            helpful.append((remains, line))
    worst = sorted(np.flatnonzero(over).tolist(), key=lambda line: -over[line])
    return {line: float(over[line]) for line in worst}, {
        line: round(mw, 9) for mw, line in sorted(helpful)[:most]
    }


def _cheapest(case: Case) -> Floats:
    result = solve(case.with_study(contingencies="none", weights="each"), model="bc")
    if result.objective is None:
        raise InputError(f"{case.name}: there is no dispatch to screen: {result.reason}")
    return result.energy


def _schedule(case: Case, dispatch: ArrayLike | Result) -> tuple[Floats, Floats, Floats, Bools]:
    """Floor, energy and ceiling by unit, and the open lines."""
    units, opened = case.generators, np.zeros(len(case.lines), dtype=np.bool_)
    if isinstance(dispatch, Result):
        if dispatch.generator_ids != units.ids or not set(dispatch.open_lines) <= set(case.lines.ids):
            raise InputError(f"{case.name}: the result holds no schedule for this case's units and lines")
        opened[[case.lines.ids.index(line) for line in dispatch.open_lines]] = True
        energy, on = np.array(dispatch.energy, dtype=np.float64), dispatch.committed
        down, up = dispatch.down_reserve, dispatch.up_reserve
    else:
        try:
            energy = np.array(dispatch, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError("dispatch: expected one number of MW per unit") from None
        if energy.shape != (len(units),):
            raise InputError(
                f"dispatch: expected {len(units)} numbers, one per unit, not shape {energy.shape}"
            )
        on = (np.abs(energy) > _NEGLIGIBLE) | ((units.p_min <= 0) & (units.p_max >= 0))
        down, up = units.down_max, units.up_max
    low, high = on * units.p_min, on * units.p_max
    margin = _IMBALANCE * np.maximum(np.abs(energy), 1.0)
    for unit in np.flatnonzero(~(np.isfinite(energy) & (energy >= low - margin) & (energy <= high + margin))):
        raise InputError(
            f"dispatch: unit {quoted(units.ids[unit])}: {energy[unit]:g} MW is neither 0 nor "
            f"between {units.p_min[unit]:g} and {units.p_max[unit]:g}"
        )
    return np.maximum(energy - down, low), energy, np.minimum(energy + up, high), opened


def _check_balance(recourse: Recourse, point: Point) -> None:
    case, island = recourse.case, recourse.network.island
    surplus = point.monitored[len(case.lines) :][: recourse.network.islands]
    demand = np.bincount(island, case.buses.demand)
    for k in np.flatnonzero(np.abs(surplus) > _IMBALANCE * np.maximum(np.abs(demand), 1.0)):
        place = f" in the island of bus {quoted(case.buses.ids[int(np.argmax(island == k))])}" * (
            len(demand) > 1
        )
        raise InputError(
            f"dispatch: {demand[k] + surplus[k]:,.6g} MW for a demand of {demand[k]:,.6g} MW{place}"
        )
