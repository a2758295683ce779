"""`extensive` for a day: every state of every period is in the program."""

from collections.abc import Sequence

import numpy as np

from pcts.audit import Cut
from pcts.data.case import Case
from pcts.data.result import Result
from pcts.engine.branching import Split
from pcts.engine.lp import LinearProgram
from pcts.engine.monitor import Monitor
from pcts.engine.relaxation import Relaxation
from pcts.engine.tree import Visit
from pcts.formulation.day_form import day_form
from pcts.formulation.form_space import fix_switches
from pcts.formulation.responses import best_responses
from pcts.formulation.schedule import Schedule
from pcts.methods.day.guards import DayPlan
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Floats


class FormGuard:
    """See `Guard`. It is its own `Attempt`, since a whole point of the program is secure."""

    def __init__(self, case: Case, contingencies: list[Contingencies], monitor: Monitor) -> None:
        self._form = form = day_form(case, contingencies, monitor.check)
        self._monitor, self.first, self.program = monitor, form.first, form.program
        self.relaxation = Relaxation(form.program.relax(devex=True), form.program.integer)
        rest = np.setdiff1d(form.program.integer, np.concatenate([*form.first.tiers, form.moves]))
        self._late = form.program.integer[form.column_state[form.program.integer] > 0]
        self.tiers = [*form.first.tiers, np.setdiff1d(rest, self._late), form.moves, self._late]
        self.switches = len(rest) > 0

    def close(self) -> None:
        """It starts nothing."""

    def separate(self, visit: Visit, whole: bool) -> list[Cut]:
        """There are none."""
        return []

    def cuts(self, x: Floats, least: float = 0.0) -> list[Cut]:
        """There are none."""
        return []

    def settle(self, visit: Visit, x: Floats) -> tuple[DayPlan | None, list[Split]]:
        """The point is the node's best."""
        return DayPlan(x), []

    def plan(self, x: Floats) -> DayPlan | None:
        """The point itself."""
        return DayPlan(x)

    def attempt(self, x: Floats, lower: Floats, upper: Floats, known: DayPlan | None) -> "FormGuard":
        """Each contingency is held to switches that suit the first stage of x."""
        form, late = self._form, self._late
        if len(late):
            loose = x.copy()
            loose[late] = np.where(np.isin(late, form.moves) & (x[late] > 1e-6), 0.5, x[late])
            with self._monitor.phase("recourse LPs"):
                chosen = best_responses(form.program, form.row_state, form.column_state, loose, self._monitor)
            lower[late] = upper[late] = np.round(chosen[late])
            opened = self.tiers[-3]
            lower[opened] = upper[opened] = x[opened] > 1 - 1e-6
        return self

    def schedules(self, plan: DayPlan) -> list[Schedule]:
        """Read from the columns."""
        return [period.schedule(plan.x) for period in self._form.periods]

    def names(self) -> list[str]:
        """See `DayForm`."""
        return self._form.columns.names()

    def place(self, lp: LinearProgram, periods: Sequence[Result]) -> list[float]:
        """It has no decisions."""
        for form, result in zip(self._form.periods, periods, strict=True):
            fix_switches(lp, form, result)
        return []
