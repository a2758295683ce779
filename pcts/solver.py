"""`solve` and `Solver`: from a case to a checked result."""

import functools
import logging
import math
import threading
from collections.abc import Callable
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pcts.checker import Pace, check, pace
from pcts.data.case import Case, in_force
from pcts.data.result import DayResult, Result
from pcts.data.settings import Settings
from pcts.data.status import Progress, Status, relative_gap
from pcts.data.timing import timing_columns
from pcts.engine.monitor import ROUNDING_GAP, Monitor, Stop
from pcts.errors import InputError, SolverError
from pcts.formulation.schedule import Schedule
from pcts.io.read import example
from pcts.methods.auto.method import Method, load_rarer_kernels
from pcts.network.contingencies import Contingencies, list_contingencies
from pcts_kernels.arrays import Bools

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pcts.audit import Audit

_WRITE_OUT = 0.5  # the work of writing out the responses, as a share of the work of checking them
_GRACE = 0.75  # seconds by which the two may pass a time limit
_SLIGHT = (5_000, 1e7)  # up to so many contingencies, and flows in all, they fit well within the grace

Run = Callable[[Case, Contingencies, Settings, Monitor], tuple[Status, Schedule | None]]

_log = logging.getLogger("pcts")


class Options(TypedDict, total=False):
    """The fields of `Settings`, as keywords."""

    model: str
    method: str
    gap: float
    time_limit: float | None
    threads: int
    executor: "Executor | None"
    callback: Callable[[Progress], object] | None
    audit: "Audit | None"


def solve(case: Case, **settings: Unpack[Options]) -> Result:
    """Schedule energy, reserves and switching. Any schedule in the result has passed `verify`."""
    return Solver(case, **settings).solve()


class Solver:
    """Solves one grid again and again as its data change, and starts each solve from the last.

    Use one solver from one thread at a time; `cancel` may come from anywhere.
    """

    def __init__(self, case: Case, **settings: Unpack[Options]) -> None:
        if not isinstance(case, Case):
            raise InputError(f"expected a Case, such as read_case gives, not {type(case).__name__}")
        known = [field.name for field in fields(Settings)]
        for name in settings.keys() - known:
            raise InputError(f"{name!r} is not a setting: use {', '.join(known)}, or Case.with_study")
        self._settings = Settings(**settings)
        self._offered = self._case = case
        self._available = np.ones(len(case.generators), dtype=np.bool_)
        self._cancelled = threading.Event()
        self._method = Method()
        self._listed: tuple[bytes, Contingencies] | None = None
        self._pace: Pace | None = None

    @property
    def case(self) -> Case:
        """The case as it now stands. An unavailable unit has no capacity and no cost in it."""
        return self._case

    def update(self, *, available: ArrayLike | None = None, **arrays: Any) -> None:
        """Change data, by the keywords of `Case.with_data`, and which units are `available`.

        Arrays are in case order. If any is refused, nothing changes.
        """
        offered = self._offered.with_data(**arrays)
        mask = self._available if available is None else np.array(available)
        if mask.shape != self._available.shape or not np.isin(mask, (0, 1)).all():
            raise InputError(f"available: expected {len(self._available)} booleans, one per unit")
        self._available = mask.astype(np.bool_)
        self._offered, self._case = offered, _without(offered, ~self._available)

    def cancel(self) -> None:
        """Make the solve that is running, or else the next one, return with the best that it has."""
        self._cancelled.set()

    def solve(self, start: Result | None = None) -> Result:
        """Solve the case as it now stands.

        `start` is a result for the same case under this model or smaller budgets. The default method then
        returns a schedule that is no dearer, if it has the time to price that one. The others ignore it,
        and so does a day.
        """
        settings = self._settings
        if self._case.day is not None:
            return self._solve_day()
        self._method.start = _usable_start(in_force(self._case, settings.model), start, settings)
        _load_kernels(settings.method)
        monitor = Monitor(settings.gap, settings.time_limit, settings.callback, self._cancelled)
        case = in_force(self._case, settings.model)
        try:
            with monitor.phase("assembly", 0):
                contingencies = self._contingencies(case, monitor)
            buses, lines, count = len(case.buses), len(case.lines), len(contingencies)
            _log.info("%d buses, %d lines, %d contingencies", buses, lines, count)
            self._allow_for_check(case, count, monitor)
            status, schedule = _runner(settings.method, self._method)(case, contingencies, settings, monitor)
            monitor.log()
        except Stop as stop:
            status, schedule = stop.status, None
        finally:
            self._cancelled.clear()
        result = Result(
            model=settings.model,
            method=settings.method,
            study=case.study,
            status=status,
            objective=None,
            bound=monitor.bound,
            seconds=0.0,
            reason=monitor.trouble,
            floor=monitor.floor,
        )
        with monitor.phase("check", int(schedule is not None)):
            if schedule is not None:
                result = replace(result, **schedule.result_fields(case, contingencies))
                result = _checked(case, result, settings.threads)
            elif status is Status.INFEASIBLE:
                from pcts.diagnosis import explain

                result = replace(result, bound=math.inf, reason=explain(case, contingencies, monitor.seconds))
        return replace(
            result, history=tuple(monitor.history), profile=monitor.profile(), seconds=monitor.seconds
        )

    def _solve_day(self) -> Result:
        from pcts.day_diagnosis import explain_day
        from pcts.formulation.day_ahead import day_contingencies
        from pcts.methods.day.day_method import run_day

        settings, case = self._settings, in_force(self._case, self._settings.model)
        if settings.method == "abc":
            raise InputError(f"{case.name}: the method abc does not take a day; use auto or extensive")
        _load_day_kernels(settings.method)
        monitor = Monitor(settings.gap, settings.time_limit, settings.callback, self._cancelled)
        try:
            with monitor.phase("assembly", 0):
                contingencies = day_contingencies(case, monitor.check)
            shared = not case.study.redispatch and case.study.max_preventive == 0  # see `quiet_outages`
            self._allow_for_check(case, len(contingencies[0]) * (1 if shared else case.periods), monitor)
            status, found = run_day(case, contingencies, settings, monitor)
            monitor.log()
        except Stop as stop:
            status, found = stop.status, {}
        finally:
            self._cancelled.clear()
        head: dict[str, Any] = {
            "model": settings.model,
            "method": settings.method,
            "study": case.study,
            "status": status,
        }
        head |= {"objective": None, "bound": monitor.bound, "seconds": 0.0, "reason": monitor.trouble}
        result: Result = DayResult(**head | found)
        with monitor.phase("check", int(bool(found))):
            if found:
                result = _checked(case, result, settings.threads)
            elif status is Status.INFEASIBLE:
                result = replace(result, bound=math.inf, reason=explain_day(case, monitor.seconds))
        return replace(
            result, history=tuple(monitor.history), profile=monitor.profile(), seconds=monitor.seconds
        )

    def _allow_for_check(self, case: Case, count: int, monitor: Monitor) -> None:
        """Keep back the time to write out and check so many responses, over all periods."""
        settings, day = self._settings, case.day is not None
        if settings.time_limit is not None and (count > _SLIGHT[0] or count * len(case.lines) > _SLIGHT[1]):
            with monitor.phase("check", 0):
                self._pace = self._pace or pace(case.period(0) if day else case, settings.threads)
            setup = self._pace.setup * (1 + case.periods / 3 if day else 1)  # periods share much of it
            _keep_back(monitor, setup + (1 + _WRITE_OUT) * self._pace.each * count)

    def _contingencies(self, case: Case, monitor: Monitor) -> Contingencies:
        """Of all that an update can change, the list depends only on where there is demand."""
        key = (case.buses.demand > 0).tobytes() + (case.generators.p_min < 0).tobytes()
        if self._listed is None or self._listed[0] != key:
            self._listed = key, list_contingencies(case, monitor.check)
        return self._listed[1]


def _usable_start(case: Case, start: Result | None, settings: Settings) -> Result | None:
    if not isinstance(start, Result | None):
        raise InputError(f"start: expected a Result, not {type(start).__name__}")
    if start is None or start.objective is None or settings.method != "auto":
        return None
    here = replace(start, model=settings.model, study=case.study, status=Status.INTERRUPTED, bound=-math.inf)
    if violations := check(case, replace(here, floor=None), threads=settings.threads):
        raise InputError(f"start: not a schedule of this case and model: {violations[0]}")
    return start


def _keep_back(monitor: Monitor, seconds: float) -> None:
    """End the search so long before the limit. A short limit keeps up to half, if `_GRACE` allows."""
    limit = monitor.time_limit
    monitor.time_limit = max(limit - seconds, min(limit / 2, limit + _GRACE - seconds))
    if monitor.time_limit < monitor.seconds < limit:
        monitor.trouble = f"the time limit is too short: checking a schedule takes some {seconds:,.1f} s"


def _runner(method: str, auto: Method) -> Run:
    run: Run = auto.run
    if method == "abc":
        from pcts.methods.ancestral import run
    elif method == "extensive":
        from pcts.methods.extensive import run
    return run


def _without(case: Case, out: Bools) -> Case:
    if not out.any():
        return case
    units = case.generators
    if case.day is not None:
        keys = ("p_min", "p_max", "fixed_cost")
        blank = {key: np.where(out, 0.0, getattr(units, key)) for key in keys}
        own = timing_columns(case.day.timing)
        own["cost_curves"] = list(zip(*units.cost_curves, strict=True))
        rules: dict[str, Any] = {
            key: [None if gone else item for gone, item in zip(out, own[key], strict=True)] for key in own
        }
        rules["status"] = np.where(out | (case.day.timing.status < 0), np.array(None), case.day.timing.status)
        rules["startup_limit"] = np.where(out, np.inf, case.day.timing.startup_limit)
        return case.with_data(**blank, **rules)
    columns = {name: np.where(out, 0.0, getattr(units, name)) for name in ("p_min", "p_max", "fixed_cost")}
    curves = tuple(None if gone else curve for gone, curve in zip(out, units.cost_curves, strict=True))
    return replace(case, generators=replace(case.with_data(**columns).generators, cost_curves=curves))


def _checked(case: Case, result: Result, threads: int) -> Result:
    """A schedule may use its tolerances to cost a little less than the bound. The checker sees any more."""
    assert result.objective is not None and result.costs is not None
    objective, relief = result.objective, result.costs.shed + result.costs.spill
    least, floor = min(result.bound, objective), None if result.floor is None else min(result.floor, relief)
    if relative_gap(objective, result.bound) >= -ROUNDING_GAP:
        result = replace(result, bound=least)
    if (result.floor or 0.0) <= relief + ROUNDING_GAP * max(abs(objective), 1.0):
        result = replace(result, floor=floor)
    if violations := check(case, result, threads=threads):
        what = "the bound is wrong" if violations[0].rule == "bound" else "the schedule failed its check"
        raise SolverError(f"numerical trouble: {what}: {violations[0]}")
    return replace(result, bound=least, floor=floor)


@functools.cache
def _load_kernels(method: str) -> None:
    """Solve a tiny case off the clock, so that compiling never uses up a time limit."""
    case = example("four_bus").with_study(max_preventive=1, max_corrective=1)
    _runner(method, Method())(case, list_contingencies(case), Settings(), Monitor())
    if method == "auto":
        load_rarer_kernels(case, list_contingencies(case))


@functools.cache
def _load_day_kernels(method: str) -> None:
    """The same for a day. Two hours call on every kernel, with redispatch and without."""
    from pcts.data.periods import shortened
    from pcts.formulation.day_ahead import day_contingencies
    from pcts.methods.day.day_method import run_day

    case = example("five_bus_day")
    assert case.day is not None
    case = replace(case, **shortened(case.day, case.study, 2))
    tight = case.with_data(emergency_limit=np.ones(len(case.lines)), overload_cost=1e3)
    tight = tight.with_study(redispatch=False, contingencies="n-1-meshed", max_preventive=0, max_corrective=1)
    for own in (case, tight):
        monitor = Monitor(callback=lambda line: line.objective is not None)
        run_day(own, day_contingencies(own), Settings(method=method), monitor, decompose=True)
    _load_kernels(method)
