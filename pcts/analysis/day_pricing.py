"""Energy and reserve prices of a day's schedule."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from pcts.checker.whole_day import Periods
from pcts.data.case import Case
from pcts.data.day import by_period
from pcts.data.result import DayResult
from pcts.data.settings import Settings
from pcts.engine.lp import Outcome, Solution
from pcts.engine.monitor import Monitor
from pcts.engine.relaxation import VIOLATION
from pcts.errors import SolverError
from pcts.formulation.day_ahead import day_contingencies
from pcts.formulation.families import ABSENT
from pcts.methods.auto.master import INTACT, PriceCut
from pcts.methods.auto.questions import no_moves
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.guards import DayPlan, Switching
from pcts.methods.day.neighbourhoods import Neighbourhoods
from pcts.network import topology
from pcts_kernels.arrays import Floats

_ROUNDS = 1000


def day_prices(case: Case, result: DayResult) -> tuple[Floats, Floats, Floats, Floats]:
    """The four arrays of `Prices`, each with a row for each period, for a result that passes its check."""
    case, monitor = replace(case, study=result.study), Monitor()
    with closing(BendersGuard(case, day_contingencies(case), Settings(), monitor)) as guard:
        solution = _converged(guard, Periods(case, result).result, monitor)
    first, duals = guard.first, np.append(solution.duals, 0.0)  # ABSENT reads 0
    before = duals[first.balance][:, np.unique(topology.islands(case), return_inverse=True)[1]]
    security, (up, down) = np.zeros_like(before), np.zeros((2, *first.units.on.shape))
    owner = np.zeros(len(guard.program.cost), dtype=np.int64)
    for number, period in enumerate(guard.periods):
        for columns in (
            period.stage.units.floor,
            period.stage.units.ceiling,
            period.stage.units.energy,
            period.eta,
        ):
            owner[columns] = number
        owner[period.stage.overload[period.stage.overload != ABSENT]] = number
    for cut, multiplier in guard.relaxation.binding(solution):
        if not isinstance(cut, PriceCut) or not len(cut.index):
            continue
        recourse = guard.periods[at := owner[cut.index[0]]].recourse
        grid, nodal = recourse.grid, recourse.network.weighed(*cut.duals)[: len(case.buses)]
        if cut.contingency == INTACT:
            before[at] += multiplier * nodal
            continue
        # Demand also bounds shed and spill, so it never costs more than shedding it. A ray has no costs.
        shed, spill = grid.shed_cost[cut.contingency], grid.spill_cost[cut.contingency]
        if cut.kind == "feasibility":
            shed, spill = (0.0 if cost < np.inf else cost for cost in (shed, spill))
        security[at] += multiplier * np.where(
            grid.demand < 0, np.maximum(nodal, -spill), np.minimum(nodal, shed)
        )
        if case.study.redispatch:
            value = multiplier * cut.price[grid.unit_site[: len(case.generators)]]
            value[recourse.contingencies.units(cut.contingency)] = 0.0
            up[at] += np.maximum(value, 0.0)
            down[at] += np.maximum(-value, 0.0)
    for direction, total in (("up", up), ("down", down)):
        needs = enumerate(first.day.requirements)
        worth = [
            np.outer(duals[first.required[:, k]], one.units) for k, one in needs if one.direction == direction
        ]
        total += np.max([0 * total, *worth], axis=0)
    hours, dearest = first.day.hours, by_period(case.study.unserved_cost, case.periods)[:, None]
    energy = np.minimum((before + security) / hours, np.where(case.buses.demand < 0, np.inf, dearest))
    return energy, security / hours, up / hours, down / hours


def _converged(guard: BendersGuard, result: DayResult, monitor: Monitor) -> Solution:
    """The optimum with the result's commitment, storage modes and switches."""
    first, relaxation = guard.first, guard.relaxation
    lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
    fixed = (
        (first.units.on, result.committed),
        *zip(first.modes, (result.charge > 1e-6, result.discharge > 1e-6), strict=True),
    )
    for columns, values in fixed:
        own = columns[columns != ABSENT]
        lower[own] = upper[own] = np.maximum(values[columns != ABSENT], lower[own])
    position, switching = {str(line): k for k, line in enumerate(first.case.lines.ids)}, []
    for own, outages in zip(result.periods[: len(guard.periods)], first.contingencies, strict=False):
        switched = {
            one.id: [position[str(line)] for line in one.open + one.close] for one in own.contingencies
        }
        moves = no_moves(len(outages), max([1, *map(len, switched.values())]))
        for row, name in zip(moves, outages.ids, strict=True):
            row[: len(switched.get(name, ()))] = switched.get(name, ())
        opened = np.isin(np.arange(len(position)), [position[str(line)] for line in own.open_lines])
        switching.append(Switching(opened, moves))
    x = np.zeros(len(lower))
    attempt, squares = guard.held(x, lower, upper, DayPlan(x, switching)), Neighbourhoods(guard, monitor)
    for held in attempt.held:
        held[:] = True
    for _ in range(_ROUNDS):
        if (solution := relaxation.solve(lower, upper, monitor)).outcome is not Outcome.OPTIMAL:
            break
        cuts = attempt.cuts(solution.x) + squares.tangents(solution.x)
        if not (cuts := [cut for cut in cuts if cut.violation(solution.x) > 2 * VIOLATION]):
            return solution
        relaxation.add(cuts)
    raise SolverError("numerical trouble: the problem with the result's decisions fixed did not solve")
