"""A day's result as a point of its program, for audits."""

from dataclasses import replace
from functools import partial

import numpy as np

from pcts.checker.whole_day import Periods
from pcts.data.result import DayResult
from pcts.engine.lp import Outcome
from pcts.errors import InputError
from pcts.formulation.form_space import fix_columns
from pcts.methods.day.guards import Guard
from pcts_kernels.arrays import Floats

_SLACKS = (1e-8, 1e-6)  # MW; how far a result's own rounding may move a decision


class DaySpace:
    """The program's columns and then the decisions, as a `pcts.audit.Space`."""

    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def names(self) -> list[str]:
        """Such as `on_2_5`, for the 5th unit in the 2nd period."""
        return self._guard.names()

    def point(self, solution: DayResult) -> Floats:
        """The result's decisions, less any useless reserve, and the cheapest values for the rest."""
        for slack in _SLACKS:
            if (found := self._point(solution, slack)) is not None:
                return found
        raise InputError("the result is not a feasible point of this day's program")

    def _point(self, solution: DayResult, slack: float) -> Floats | None:
        first, program = self._guard.first, self._guard.program
        periods, lp, units = Periods(first.case, solution), program.relax(), first.units
        if periods.faults:
            raise InputError(f"the result does not fit this day: {periods.faults[0]}")
        result, fix = periods.result, partial(fix_columns, lp)
        fix(units.on, result.committed | (program.lower[units.on] > 0))
        fix(units.floor, result.energy - result.down_reserve, slack)
        fix(units.ceiling, result.energy + result.up_reserve, slack)
        fix(units.energy, result.energy, slack)
        amounts = {"charge": -result.charge, "discharge": result.discharge, "received": result.link_flow}
        for name, values in (amounts | {"surplus": -periods.surplus, "unserved": periods.unserved}).items():
            fix(first.injections[name].columns, values, slack)
        fix(first.overload, periods.overload + slack, slack)
        for mode, rate in zip(first.modes, (result.charge, result.discharge), strict=True):
            fix(mode, rate > _SLACKS[-1])
        lp.set_bounds(np.arange(len(lp.cost)), *np.clip((lp.lower, lp.upper), program.lower, program.upper))
        ordered = []
        for period, outages in enumerate(first.contingencies):
            own = periods.view(period).result
            responses = {one.id: one for one in own.contingencies}
            ordered.append(replace(own, contingencies=tuple(responses[name] for name in outages.ids)))
        decisions = self._guard.place(lp, ordered)
        if (found := lp.solve()).outcome is not Outcome.OPTIMAL:
            return None
        for cost, own_units in zip(first.case.generators.quadratic_cost, first.by_period, strict=True):
            found.x[own_units.square] = (cost * found.x[own_units.energy] ** 2)[own_units.squared]
        return np.append(found.x, decisions)
