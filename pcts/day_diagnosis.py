"""Why a day has no schedule: its first period in trouble, and the rule that it fails by."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcts.data import periods
from pcts.data.build import LIMITS
from pcts.data.case import Case
from pcts.data.checks import listed
from pcts.data.day import by_period
from pcts.data.settings import Settings
from pcts.data.status import Status
from pcts.engine.monitor import Monitor, Stop
from pcts.formulation.commitment import commitment_range
from pcts.formulation.day_ahead import day_contingencies
from pcts.methods.day.day_method import run_day

_SECONDS = 5.0  # on top of a few times what the solve took


def explain_day(case: Case, spent: float) -> str:
    """One sentence on a day that is known to be infeasible. `spent` is the time that proving it took."""
    clock, plain = Monitor(time_limit=_SECONDS + 4 * spent), _plain_trouble(case)
    good, bad = 0, case.periods if plain is None else plain[0] + 1
    try:
        while bad - good > 1:  # the first `good` periods have a schedule, and the first `bad` have none
            middle = bad - 1 if plain is not None and bad == plain[0] + 1 else (good + bad) // 2
            good, bad = (middle, bad) if _feasible(_first(case, middle), clock) else (good, middle)
        if plain is not None and bad == plain[0] + 1:
            return f"period {bad}: {plain[1]}"
        causes = (cause for cause, eased in _eased(_first(case, bad)) if _feasible(eased, clock))
        fallback = "the units cannot follow the demand, given their ranges, ramps and minimum times"
        return f"period {bad}: {next(causes, fallback)}"
    except Stop:
        if plain is not None and bad == plain[0] + 1:
            return f"period {bad}, if no earlier one: {plain[1]}"
        first = f"period {bad}" if bad - good == 1 else f"one of periods {good + 1} to {bad}"
        return f"{first} is the first that no schedule gets through"


def _plain_trouble(case: Case) -> tuple[int, str] | None:
    """The first period that cannot balance whatever happens in the others."""
    day, units, study = case.day, case.generators, case.study
    assert day is not None
    low, high = commitment_range(case, day)
    most = np.where(low, units.p_max, np.maximum(units.p_max, 0.0) * high).sum(axis=1)
    least = np.where(low, units.p_min, np.minimum(units.p_min, 0.0) * high).sum(axis=1)
    most, least = most + day.storage.max_discharge.sum(axis=1), least - day.storage.max_charge.sum(axis=1)
    short, over = (
        np.isinf(by_period(cost, case.periods)) for cost in (study.unserved_cost, study.surplus_cost)
    )
    for period, demand in enumerate(case.buses.demand.sum(axis=1)):
        has = f"the grid has {demand:,.6g} MW of demand"
        if len(stuck := np.flatnonzero(low[period] & ~high[period])):
            return period, f"all_on commits {listed([units.ids[k] for k in stuck])}, which must be off then"
        if short[period] and demand > most[period] + 1e-9:
            return period, f"not enough capacity: {has}, and can supply {most[period]:,.6g} MW"
        if over[period] and demand < least[period] - 1e-9:
            return period, f"too much generation: {has}, and cannot go below {least[period]:,.6g} MW"
    return None


def _first(case: Case, count: int) -> Case:
    """The day up to some period. A final level binds only at the true end."""
    assert case.day is not None
    return case if count == case.periods else replace(case, **periods.shortened(case.day, case.study, count))


def _eased(case: Case) -> Iterator[tuple[str, Case]]:
    """The day without one kind of rule, and what to say if that is enough."""
    day, lines = case.day, case.lines
    assert day is not None
    unsecured = replace(case, study=replace(case.study, contingencies="none", weights="each"))
    if hard := [one.id for one in day.requirements if one.shortfall_cost == np.inf]:
        cause = f"the units cannot meet the demand and also hold the reserve for {listed(hard)}"
        yield cause, replace(case, day=replace(day, requirements=()))
    if len(day.storage):
        stores = replace(
            day.storage,
            min_level=0 * day.storage.min_level,
            final_level=np.array([[0.0], [np.inf]]).repeat(len(day.storage), 1),
        )
        yield (
            f"storage cannot reach the levels asked of it ({listed(stores.ids)})",
            replace(case, day=replace(day, storage=stores)),
        )
    if case.study.contingencies not in ("none", ()):
        yield "no schedule survives all the contingencies", unsecured
    if any(np.isfinite(getattr(lines, key)).any() for key in LIMITS) or case.study.angle_limit is not None:
        soft = replace(day, overload_cost=np.ones(lines.limit.shape))
        cause = "demand cannot be met before any outage, given the limits of the network"
        yield cause, replace(unsecured, day=soft, study=replace(unsecured.study, angle_limit=None))


def _feasible(case: Case, clock: Monitor) -> bool:
    monitor = Monitor(1e3, clock.remaining)
    status, fields = run_day(case, day_contingencies(case), Settings(), monitor)
    if not fields and status is not Status.INFEASIBLE:
        raise Stop(status)
    return bool(fields)
