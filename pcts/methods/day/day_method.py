"""A day from start to finish, by `auto` or `extensive`."""

from contextlib import closing
from typing import Any

import numpy as np

from pcts.data.case import Case
from pcts.data.settings import Settings
from pcts.data.status import Status
from pcts.engine.monitor import Monitor
from pcts.engine.tree import Tree
from pcts.formulation.day_schedule import day_result_fields
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.day_search import DaySearch
from pcts.methods.day.day_space import DaySpace
from pcts.methods.day.form_guard import FormGuard
from pcts.methods.day.guards import Guard
from pcts.methods.day.neighbourhoods import Neighbourhoods
from pcts.methods.day.priced_search import PricedSearch
from pcts.network.contingencies import Contingencies

_SMALL = 1500  # flows, over all periods and states


def run_day(
    case: Case,
    contingencies: list[Contingencies],
    settings: Settings,
    monitor: Monitor,
    decompose: bool = False,
) -> tuple[Status, dict[str, Any]]:
    """The status, and the result's fields for the best schedule, if there is one. May raise `Stop`.

    With `decompose`, `auto` does so even where the whole form would be faster.
    """
    guard: Guard
    with monitor.phase("assembly"):
        if settings.method == "extensive" or (_suits_the_form(case, len(contingencies[0])) and not decompose):
            guard = FormGuard(case, contingencies, monitor)
        else:
            guard = BendersGuard(case, contingencies, settings, monitor)
    with closing(guard):
        if settings.audit is not None:
            settings.audit.begin(DaySpace(guard))
        schedules, status = Neighbourhoods(guard, monitor), None
        if isinstance(guard, BendersGuard):
            status = PricedSearch(guard, schedules, settings.audit).run()
        status = status or Tree(guard.relaxation, DaySearch(schedules), monitor, settings.audit).run()
        if (plan := schedules.best) is None:
            return status, {}
        if isinstance(guard, BendersGuard):
            guard.threads.check = None  # the schedule is written out whatever the clock says
        with monitor.phase("check", 0):
            return status, day_result_fields(guard.first, plan.x, guard.schedules(plan))


def _suits_the_form(case: Case, contingencies: int) -> bool:
    """Priced overloads weaken the hull cuts. With switching, big-Ms then bound a small day better."""
    assert case.day is not None
    switches = (case.study.max_preventive, case.study.max_corrective) != (0, 0)
    small = case.periods * (contingencies + 1) * len(case.lines) <= _SMALL
    return bool(
        switches and small and np.isfinite(case.day.overload_cost).any() and (case.lines.reactance >= 0).all()
    )
