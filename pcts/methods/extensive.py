"""The method `extensive`: the whole big-M program under our own tree."""

import math
from collections.abc import Sequence

import numpy as np

from pcts.audit import Audit, Cut
from pcts.data.case import Case
from pcts.data.settings import Settings
from pcts.data.status import Status
from pcts.engine.branching import INTEGRALITY, Split, fractional_splits
from pcts.engine.lp import Outcome, Solution
from pcts.engine.monitor import ROUNDING_GAP, Monitor, Stop
from pcts.engine.relaxation import VIOLATION, Relaxation
from pcts.engine.tree import Tree, Visit
from pcts.formulation.families import ABSENT
from pcts.formulation.form import ExtensiveForm, extensive_form
from pcts.formulation.form_space import ExtensiveSpace
from pcts.formulation.responses import best_responses
from pcts.formulation.schedule import Schedule
from pcts.formulation.units import tangent_cuts
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Floats, Ints

_TANGENT_ROUNDS = (4, 100)  # at a fractional point, and at an integer one
_TANGENT_SHARE = 0.1  # of the asked gap, that the tangents may leave
_DIVE_GROWTH = 2  # the tree grows by this factor between two dives
_DIVE_STEPS = 4


def run(
    case: Case, contingencies: Contingencies, settings: Settings, monitor: Monitor
) -> tuple[Status, Schedule | None]:
    """Solve for the budgets in the case's study. The bound is left in `monitor.bound`."""
    try:
        with monitor.phase("assembly"):
            form = extensive_form(case, contingencies, monitor.check)
            monitor.check()
            relaxation = Relaxation(form.program.relax(), form.program.integer)
    except Stop as stop:
        return stop.status, None
    except KeyboardInterrupt:
        return Status.INTERRUPTED, None
    if settings.audit is not None:
        settings.audit.begin(ExtensiveSpace(form))
    search = _Search(form, contingencies, relaxation, monitor, settings.audit)
    status = Tree(relaxation, search, monitor, settings.audit).run()
    return status, search.best


class _Search:
    """The tree's `Model`: tangents as cuts, binaries to branch on, and dives for schedules."""

    def __init__(
        self,
        form: ExtensiveForm,
        contingencies: Contingencies,
        relaxation: Relaxation,
        monitor: Monitor,
        audit: Audit | None,
    ) -> None:
        self.best: Schedule | None = None
        self._form, self._contingencies, self._relaxation = form, contingencies, relaxation
        self._monitor, self._audit = monitor, audit
        self._integer = form.program.integer
        self._first_stage = self._integer[form.columns.state[self._integer] == 0]
        self._next_dive = 1

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """Tangents, for a few rounds at a fractional point and until they fit at an integer one."""
        integral = not fractional_splits(visit.solution.x, self._integer)
        return self._tangents(visit.solution) if len(visit.bounds) <= _TANGENT_ROUNDS[integral] else []

    def splits(self, visit: Visit) -> Sequence[Split]:
        """The first stage goes first, since it moves every contingency at once."""
        x = np.clip(visit.solution.x, visit.lower, visit.upper)
        splits = fractional_splits(x, self._first_stage) or fractional_splits(x, self._integer)
        if splits:
            if self._monitor.nodes >= self._next_dive:
                self._next_dive = _DIVE_GROWTH * self._monitor.nodes + 8
                self._dive(visit)
            return splits
        # A binary within the tolerance of 0, times a big-M, can still be a useful number of MW.
        cost = self._settle(x)
        if cost - visit.bound <= ROUNDING_GAP / 2 * max(abs(visit.bound), 1.0):
            return []
        return fractional_splits(x, self._integer, tolerance=0.0)

    def _dive(self, visit: Visit) -> None:
        """Fix the commitment and then the preventive switches, and answer each contingency by itself."""
        form, x = self._form, visit.solution.x
        if self.best is None:
            unswitched = np.zeros(len(x))
            unswitched[form.units.on] = x[form.units.on] > INTEGRALITY
            self._settle(unswitched)
        lower, upper, opened = visit.lower.copy(), visit.upper.copy(), form.switches.opened[0]
        for columns in (form.units.on, opened[opened != ABSENT]):
            rounded = self._round(x, lower, upper, columns)
            if rounded is None:
                return
            x = rounded
        with self._monitor.phase("recourse LPs"):
            x = best_responses(form.program, form.rows.state, form.columns.state, x, self._monitor)
        self._settle(x)

    def _round(self, x: Floats, lower: Floats, upper: Floats, columns: Ints) -> Floats | None:
        """Fix some binaries in the box, and return the LP point. None if that leads nowhere.

        Each step rounds the largest fraction both ways and keeps the cheaper. The last rounds all the rest.
        """
        for step in range(_DIVE_STEPS, -1, -1):
            splits = fractional_splits(x, columns)
            if not splits:
                break
            chosen = np.array([max(splits, key=lambda split: split.down).variable]) if step else columns
            trials = []
            for value in (np.ceil(x[chosen] - INTEGRALITY), np.floor(x[chosen] + INTEGRALITY)):
                lower[chosen] = upper[chosen] = np.clip(value, 0.0, 1.0)
                solution = self._relaxation.solve(lower, upper, self._monitor)
                if solution.outcome is Outcome.OPTIMAL and solution.bound < self._monitor.cutoff:
                    trials.append((solution, lower[chosen]))
            if not trials:
                return None
            solution, value = min(trials, key=lambda trial: trial[0].bound)
            x, lower[chosen], upper[chosen] = solution.x, value, value
        lower[columns] = upper[columns] = np.round(x[columns])
        return x

    def _settle(self, x: Floats) -> float:
        """Offer the best schedule with x's integers, rounded and fixed. Return its cost, or `inf`."""
        relaxation, form = self._relaxation, self._form
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        lower[self._integer] = upper[self._integer] = np.round(x[self._integer])
        cost = math.inf
        for _ in range(_TANGENT_ROUNDS[True]):
            solution = relaxation.solve(lower, upper, self._monitor)
            if solution.outcome is not Outcome.OPTIMAL:
                break
            schedule = form.schedule(solution.x)
            cost = schedule.costs(form.case, self._contingencies).total
            if cost < self._monitor.objective:
                self.best = schedule
                self._monitor.offer(cost)
            cuts = self._tangents(solution)
            if not cuts or solution.bound >= self._monitor.objective:
                break
            if self._audit is not None:
                for cut in cuts:
                    self._audit.cut(cut, solution.x)
            self._monitor.cuts += len(cuts)
            relaxation.add(cuts)
        return cost

    def _tangents(self, solution: Solution) -> list[Cut]:
        units = self._form.units
        share = _TANGENT_SHARE * self._monitor.gap / max(len(units.squared), 1)
        tolerance = max(share * max(abs(solution.bound), 1.0), VIOLATION)
        return tangent_cuts(self._form.case.generators, units, solution.x, tolerance)
