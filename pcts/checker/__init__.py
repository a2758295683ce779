"""An independent check of a result. It shares the data classes with the solver, and nothing else."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcts.checker.connectivity import Connectivity
from pcts.checker.one_period import UNIT_ARRAYS, check_claims, replayed
from pcts.checker.outages import list_outages
from pcts.checker.replay import Replay
from pcts.checker.violation import Violation
from pcts.checker.whole_day import check_day
from pcts.data.case import Case, tightened
from pcts.data.periods import asks_day
from pcts.data.result import DayResult, Response, Result
from pcts.data.status import Status
from pcts.errors import InputError

__all__ = ["Violation", "verify"]

_SAMPLE = 96  # contingencies that `pace` times, for each thread
_SAMPLE_MOVES = 300  # units that make up for a lost one in that sample


def verify(case: Case, result: Result, *, tolerance: float = 1e-4) -> list[Violation]:
    """Every rule of the model that the result's schedule breaks, judged by `result.study` and its repair.

    An empty list means that the schedule is feasible to `tolerance` MW and costs what the result says.
    It does not prove the bound, which is only held against the objective.
    """
    return check(case, result, tolerance)


def check(case: Case, result: Result, tolerance: float = 1e-4, threads: int = 1) -> list[Violation]:
    """`verify` for the solver, which may lend it threads. The answer does not depend on their number."""
    if (case.day is not None) != isinstance(result, DayResult):
        kinds = ("one ordinary period", "a day")
        mismatch = (
            f"the case is {kinds[case.day is not None]}, and the result is for {kinds[case.day is None]}"
        )
        return [Violation("schedule", mismatch)]
    if result.repair is not None:
        try:
            case = tightened(case, result.repair.limits)
        except InputError as error:
            return [Violation("study", str(error))]
    if isinstance(result, DayResult):
        return check_day(case, result, tolerance, threads)
    if asks_day(vars(result.study)):
        return [Violation("study", "it has keys that only the result of a day may have")]
    found, parts = replayed(case, result, tolerance, threads)
    return [*found, *(check_claims(result, parts) if parts else ())]


class Pace(NamedTuple):
    """A check takes about `setup + each * contingencies` seconds."""

    setup: float
    each: float


def pace(case: Case, threads: int = 1) -> Pace:
    """Time this machine on a sample of single outages. That takes `setup` and some 100 times `each`."""
    start, units = time.perf_counter(), case.generators
    grid, idle = Connectivity(case), np.zeros(len(units))
    outages = list_outages(case, replace(case.study, contingencies="n-1-meshed"), grid)
    sample = outages[:: len(outages) // (_SAMPLE * threads) + 1]
    pick_up = dict.fromkeys(units.ids[:_SAMPLE_MOVES], 0.0)
    responses = [Response(outage.id, redispatch=pick_up if outage.units else {}) for outage in sample]
    arrays: dict[str, Any] = dict.fromkeys(UNIT_ARRAYS, idle)
    result = Result(
        model="bc",
        method="auto",
        study=case.study,
        status=Status.INTERRUPTED,
        objective=0.0,
        bound=-math.inf,
        seconds=0.0,
        contingencies=(responses[0],) * len(outages),
        **arrays,
    )
    replay = Replay(case, result, grid, 1e100, threads)  # nothing is amiss, as in a solver's schedule
    replay.before_outages()
    replay.after_outages(sample[:1], responses[:1])
    ready = time.perf_counter()
    replay.after_outages(sample, responses)
    return Pace(ready - start, (time.perf_counter() - ready) / len(sample))
