"""`solve` and `Solver`: from a case to a checked result."""

import math
import threading
from dataclasses import replace
from importlib import import_module
from typing import Any

from pcts.checker import verify
from pcts.engine.monitor import Monitor, Stop
from pcts.errors import SolverError
from pcts.grid.case import Case
from pcts.grid.contingencies import list_contingencies
from pcts.grid.network import factorise
from pcts.result import Result
from pcts.settings import Settings
from pcts.status import Status
from pcts.switching import method


class Solver:
    """Solves one case again and again, as its data change."""

    def __init__(self, case: Case, **settings: Any) -> None:
        self._settings = Settings(**settings)
        self._case = case
        self._cancelled = threading.Event()

    @property
    def case(self) -> Case:
        """The case, with all updates."""
        return self._case

    def update(self, **arrays: Any) -> None:
        """Change data."""
        self._case = self._case.with_data(**arrays)

    def cancel(self) -> None:
        """Stop."""
        self._cancelled.set()

    def solve(self) -> Result:
        """Solve."""
        settings = self._settings
        monitor = Monitor(settings.gap, settings.time_limit, settings.callback, self._cancelled)
        case = in_force(self._case, settings.model)
        with monitor.phase("assembly", 0):
            contingencies = list_contingencies(case)
        try:
            if settings.method == "auto":
                with monitor.phase("factors"):
                    network = factorise(case)
                status, schedule = method.run(case, contingencies, network, settings, monitor)
            else:
                module = import_module("pcts.ancestral" if settings.method == "abc" else "pcts.extensive")
                status, schedule = module.run(case, contingencies, settings, monitor)
        except Stop as stop:
            status, schedule = stop.status, None
        finally:
            self._cancelled.clear()
        result = Result(
            model=settings.model, method=settings.method, study=case.study, status=status, objective=None,
            bound=math.inf if status is Status.INFEASIBLE else monitor.bound, seconds=0.0,
        )
        if schedule is not None:
            with monitor.phase("check"):
                fields = schedule.result_fields(case, contingencies)
                result = replace(result, **fields, bound=min(result.bound, fields["objective"]))
                if violations := verify(case, result):
                    raise SolverError(f"the schedule failed its check: {violations[0]}")
        return replace(result, seconds=monitor.seconds, history=tuple(monitor.history), profile=monitor.profile())


def solve(case: Case, **settings: Any) -> Result:
    """Solve."""
    return Solver(case, **settings).solve()


def in_force(case: Case, model: str) -> Case:
    """The case with the model's own limits on switching in its study."""
    if model == "pc-ts":
        return case
    preventive = 0 if model == "bc" else case.study.max_preventive
    return replace(case, study=replace(case.study, max_preventive=preventive, max_corrective=0))
