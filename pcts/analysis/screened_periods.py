"""A day's dispatch as one ordinary case and dispatch for each period, to be screened."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pcts.checker.whole_day import Periods
from pcts.data.case import Case
from pcts.data.result import DayResult, Result
from pcts.errors import InputError
from pcts.formulation.day_ahead import day_contingencies
from pcts.solver import solve


def screened_periods(
    case: Case, dispatch: ArrayLike | Result | None
) -> Iterator[tuple[Case, ArrayLike | Result]]:
    """A result's storage, links and slacks at buses join the demand, and its overloads the limits."""
    if dispatch is None:
        dispatch = solve(case.with_study(contingencies="none", weights="each"), model="bc")
        if dispatch.objective is None:
            raise InputError(f"{case.name}: there is no dispatch to screen: {dispatch.reason}")
        offered = case.generators.up_max * dispatch.committed, case.generators.down_max * dispatch.committed
        dispatch = replace(dispatch, up_reserve=offered[0], down_reserve=offered[1])
    outages, held = day_contingencies(case)[0], float(case.study.redispatch)
    study = case.period(0).study
    if not case.study.redispatch:
        listed = tuple(tuple(case.lines.ids[line] for line in outages.lines(k)) for k in range(len(outages)))
        study = replace(study, contingencies=listed, trip_stranded=False)
    if isinstance(dispatch, Result):
        periods = Periods(case, dispatch) if isinstance(dispatch, DayResult) else None
        if periods is None or periods.faults:
            raise InputError(f"{case.name}: the result holds no schedule for this day")
        for own, result, fixed in map(periods.view, range(case.periods)):
            own = replace(own, buses=replace(own.buses, demand=own.buses.demand - fixed), study=study)
            yield (
                own,
                replace(result, up_reserve=held * result.up_reserve, down_reserve=held * result.down_reserve),
            )
        return
    rows = np.array(dispatch, dtype=object)
    if rows.shape != case.generators.p_max.shape:
        raise InputError(f"dispatch: a day takes a result, or MW by period and unit, not shape {rows.shape}")
    for period, row in enumerate(rows):
        own = replace(case.period(period), study=study)
        yield own.with_data(up_max=held * own.generators.up_max, down_max=held * own.generators.down_max), row
