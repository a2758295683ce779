"""Solve, check in AC, tighten limits and bar switches, and go round until the plan holds."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Unpack

from pcts.analysis.ac_check import check_states, power_flow_for
from pcts.analysis.ac_remedies import Bar, Change, Remedies, is_normal, merged
from pcts.data.ac_results import AcCheck, AcLimit, AcRepair
from pcts.data.case import Case
from pcts.data.checks import counted
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.data.status import Progress, Status
from pcts.solver import Options, Solver

MOST_ROUNDS = 60
_SHARE = (0.25, 0.7)  # of the time left, for a solve that has a schedule: while faults remain, and after
_FIRST = 0.8  # share of the time limit for finding any schedule, while the check's time is not known
_WORTH_EASING = 0.05  # share of the cost that the repair must have added, or the last easing saved
_ANY = 1e9  # a gap at which the first schedule ends a solve

_log = logging.getLogger("pcts")


def solve_ac(case: Case, *, reactive_limits: bool = True, **settings: Unpack[Options]) -> Result:
    """`solve`, repaired until it holds in AC as far as it can. It takes the `ac` extra.

    The result's `ac` is its check, and `repair` says what was changed and what is left. `time_limit` is for
    all rounds together.
    """
    return AcSolver(case, reactive_limits, **settings).repaired()


class _Round(NamedTuple):
    changes: list[Change]
    result: Result
    check: AcCheck
    new: list[Change]
    """What its faults call for."""

    @property
    def cost(self) -> float:
        return self.result.objective or 0.0


class _Warm(Solver):
    """Each solve starts from the last one's prices and switches, whatever its limits and bars."""

    def restate(self, case: Case, time_limit: float | None, callback: Callable[[Progress], object]) -> None:
        self._offered = self._case = case
        self._settings = replace(self._settings, time_limit=time_limit, callback=callback)


class AcSolver:
    """One repair."""

    def __init__(self, case: Case, reactive_limits: bool | None, **settings: Unpack[Options]) -> None:
        self._solver = _Warm(case, **settings)
        self._flow = power_flow_for(case, None, reactive_limits)
        self._asked, self._remedies, self._stopped = Settings(**settings), Remedies(case), threading.Event()
        self._limit = math.inf if self._asked.time_limit is None else self._asked.time_limit
        self._start, self._check_seconds = time.perf_counter(), 0.0
        self._rounds, self._infeasible = 0, False
        self.on_step: Callable[[str], object] = lambda _: None
        """Told what starts next, in a few words."""

    def cancel(self) -> None:
        """End the repair with the best round so far."""
        self._stopped.set()
        self._solver.cancel()

    def repaired(self) -> Result:
        """See `solve_ac`. Once nothing is left to repair, limits that went too far are eased."""
        first = self._solve([], _FIRST * self._limit, _SHARE[0] * self._limit)
        self._start = time.perf_counter() - first.seconds  # loading the kernels is off the clock
        if first.objective is None:
            return first
        best = last = self._checked([], first)
        mark = first.objective  # the cost in DC, or before the last easing
        while self._rounds < MOST_ROUNDS and self._spare():
            if last.new:
                following = self._tighter(last)
            elif abs(best.cost - mark) > _WORTH_EASING * abs(mark) and (
                set(changes := self._remedies.eased(best.changes, best.check)) != set(best.changes)
            ):
                mark, following = best.cost, self._round(changes, _SHARE[0])
            elif best.result.status is Status.TIME_LIMIT:
                following = self._round(best.changes, _SHARE[1], best.result)
            else:
                break
            if following is None:
                break
            last, best = following, min(following, best, key=_rank)
        return self._result(first, best)

    def _left(self) -> float:
        """Seconds, or 0 once cancelled."""
        return 0.0 if self._stopped.is_set() else self._limit - (time.perf_counter() - self._start)

    def _spare(self) -> float:
        """Seconds for solving, with one more check kept back."""
        return max(self._left() - 1.2 * self._check_seconds, 0.0)

    def _solve(
        self, changes: list[Change], limit: float, enough: float, start: Result | None = None
    ) -> Result:
        """At most `limit` seconds, and with a schedule only `enough`."""
        hurried, self._rounds = False, self._rounds + 1
        self.on_step(f"round {self._rounds}")

        def watch(progress: Progress) -> bool:
            nonlocal hurried
            if self._asked.callback is not None and self._asked.callback(progress):
                self._stopped.set()
            hurried |= progress.objective is not None and progress.seconds > enough
            return hurried or self._stopped.is_set()

        self._solver.restate(self._remedies.changed(changes), limit if limit < math.inf else None, watch)
        result = self._solver.solve(start)
        cut_short = hurried and result.status is Status.INTERRUPTED and not self._stopped.is_set()
        return replace(result, status=Status.TIME_LIMIT) if cut_short else result

    def _checked(self, changes: list[Change], result: Result) -> _Round:
        self.on_step(f"round {self._rounds}, AC check")
        case, threads = self._remedies.case, self._asked.threads
        check = check_states(case, result, self._flow, threads, lambda: self._left() <= 0)
        self._check_seconds = check.seconds
        _log.info("AC round %d: cost %.2f, %d faults", self._rounds, result.objective, len(check.faults))
        return self._proposed(changes, result, check)

    def _proposed(self, changes: list[Change], result: Result, check: AcCheck) -> _Round:
        return _Round(changes, result, check, self._remedies.propose(changes, result, check))

    def _round(self, changes: list[Change], share: float, start: Result | None = None) -> _Round | None:
        """None if there is no schedule. Then `_infeasible` says whether that is proven."""
        spare = self._spare()
        result = self._solve(changes, spare, share * spare, start)
        self._infeasible = result.status is Status.INFEASIBLE
        return None if result.objective is None else self._checked(changes, result)

    def _tighter(self, last: _Round) -> _Round | None:
        """The round with the proposed changes. If they leave no schedule, the last with another proposal."""
        if (following := self._round(merged(last.changes, last.new), _SHARE[0])) or not self._infeasible:
            return following
        normal = [one for one in last.new if is_normal(one)]
        if len(self._feasible(last.changes, normal, outages=False)) == len(normal):
            self._feasible(last.changes, last.new, outages=True, known_not=True)
        return self._proposed(*last[:3])

    def _feasible(
        self, made: list[Change], new: list[Change], outages: bool, known_not: bool = False
    ) -> list[Change]:
        """By halving, new changes that leave a schedule together. The others are refused."""
        if not new or not (spare := self._spare()):
            return []
        if not known_not:
            case = self._remedies.changed(made + new)
            limit = spare if spare < math.inf else None
            probe = Solver(
                case if outages else case.with_study(contingencies="none"),
                model=self._asked.model,
                gap=_ANY,
                time_limit=limit,
                threads=self._asked.threads,
                callback=lambda _: self._stopped.is_set(),
            )
            if probe.solve().status is not Status.INFEASIBLE:
                return new
        if len(new) == 1:
            self._remedies.refuse(new[0])
            return []
        first = self._feasible(made, new[: len(new) // 2], outages)
        return first + self._feasible(made + first, new[len(new) // 2 :], outages)

    def _result(self, first: Result, best: _Round) -> Result:
        assert first.objective is not None
        changes, result, check, new = self._proposed(*best[:3])
        if new or check.unchecked:
            status, ending = Status.INTERRUPTED, f"gave up after {counted(self._rounds, 'round')}"
            if self._stopped.is_set():
                ending = "was stopped"
            elif self._rounds < MOST_ROUNDS and self._limit < math.inf:
                status, ending = Status.TIME_LIMIT, "reached the time limit"
            result = replace(result, status=status, reason=f"the AC repair {ending}")
        repair = AcRepair(
            dc_objective=first.objective,
            dc_bound=first.bound,
            rounds=self._rounds,
            limits=tuple(one for one in changes if isinstance(one, AcLimit)),
            bars=tuple((one.contingency, one.line) for one in changes if isinstance(one, Bar)),
            unrepaired=self._remedies.unrepaired(result, check, result.reason),
        )
        return replace(result, ac=check, repair=repair, seconds=time.perf_counter() - self._start)


def _rank(one: _Round) -> tuple[int, bool, int, float]:
    return one.check.unchecked, bool(one.new), len(one.check.faults), one.cost
