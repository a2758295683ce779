"""Energy and reserve prices of a schedule."""

from dataclasses import dataclass, replace

import numpy as np

from pcts.checker import verify
from pcts.data.case import Case, tightened
from pcts.data.elements import Id
from pcts.data.result import DayResult, Result
from pcts.engine.monitor import Monitor
from pcts.errors import InputError, SolverError
from pcts.methods.auto.convex import Choice
from pcts.methods.auto.master import INTACT, PriceCut
from pcts.methods.auto.primal import standalone
from pcts.methods.auto.questions import no_moves
from pcts.network.contingencies import list_contingencies
from pcts_kernels.arrays import Floats


@dataclass(frozen=True, eq=False)
class Prices:
    """Marginal values in $/MWh, with commitment and every switch fixed.

    Where the cost has a kink they are one valid choice between its two slopes. For a day, each array has
    a row for each period, and a reserve's price includes what the requirements pay for it.
    """

    bus_ids: tuple[Id, ...]
    energy: Floats
    """By bus, what one more MW of demand costs."""
    security: Floats
    """The part of `energy` that the contingencies contribute."""
    generator_ids: tuple[Id, ...]
    up_reserve: Floats
    """By unit, what one more MW of its up reserve is worth to the contingencies that it survives."""
    down_reserve: Floats


def prices(case: Case, result: Result) -> Prices:
    """Solve the convex problem that the result's discrete decisions leave, and return its multipliers."""
    if violations := verify(case, result):
        raise InputError(f"prices need a schedule that passes its check: {violations[0]}")
    case = tightened(case, result.repair.limits if result.repair else ())
    if isinstance(result, DayResult):
        from pcts.analysis.day_pricing import day_prices

        energy, outages, *reserves = day_prices(case, result)
        return Prices(case.buses.ids, energy, outages, case.generators.ids, *reserves)
    case = replace(case, study=result.study)
    contingencies = list_contingencies(case)
    primal = standalone(case, contingencies, Monitor())
    trial = primal.converge(_choice(case, result, contingencies.ids))
    if trial is None:
        raise SolverError("numerical trouble: the problem with the result's decisions fixed did not solve")
    recourse, buses = primal.master.recourse, len(case.buses)
    grid = recourse.grid
    before = trial.solution.duals[primal.master.layout.balance][recourse.network.island]
    security, (up, down) = np.zeros(buses), np.zeros((2, len(case.generators)))
    for cut, multiplier in trial.binding:
        if not isinstance(cut, PriceCut):
            continue
        nodal = recourse.network.weighed(*cut.duals)[:buses]
        if cut.contingency == INTACT:
            before += multiplier * nodal
            continue
        # Demand also bounds shed and spill, so it never costs more than shedding it. A ray has no costs.
        shed, spill = grid.shed_cost[cut.contingency], grid.spill_cost[cut.contingency]
        if cut.kind == "feasibility":
            shed, spill = 0.0, 0.0 if spill < np.inf else spill
        security += multiplier * np.where(grid.demand < 0, np.maximum(nodal, -spill), np.minimum(nodal, shed))
        value = multiplier * cut.price[grid.unit_site]
        value[contingencies.units(cut.contingency)] = 0.0
        up += np.maximum(value, 0.0)
        down += np.maximum(-value, 0.0)
    return Prices(case.buses.ids, before + security, security, case.generators.ids, up, down)


def _choice(case: Case, result: Result, contingencies: tuple[str, ...]) -> Choice:
    position = {line: index for index, line in enumerate(case.lines.ids)}
    opened = np.zeros(len(position), dtype=np.bool_)
    opened[[position[line] for line in result.open_lines]] = True
    switched = {response.id: response.open + response.close for response in result.contingencies}
    moves = no_moves(len(contingencies), max([1, *map(len, switched.values())]))
    for row, name in zip(moves, contingencies, strict=True):
        row[: len(switched[name])] = [position[line] for line in switched[name]]
    committed = dict(zip(result.generator_ids, result.committed.tolist(), strict=True))
    return Choice(opened, moves, {unit: committed[name] for unit, name in enumerate(case.generators.ids)})
