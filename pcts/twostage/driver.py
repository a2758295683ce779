"""Solving a two-stage problem."""

import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np

from pcts.audit import EVERYWHERE, Audit, Exclusion
from pcts.data.checks import shown
from pcts.data.settings import Settings
from pcts.data.status import Progress, Status
from pcts.engine.monitor import Monitor, Stop
from pcts.engine.tree import Tree
from pcts.errors import InputError, SolverError
from pcts.twostage.blocks import decompose
from pcts.twostage.claims import Relay, Stages, TwoStageSpace, own_stages
from pcts.twostage.first_stage import Curves, Master
from pcts.twostage.problem import Problem
from pcts.twostage.separators import Disjunctive, Projected, Separator
from pcts.twostage.solution import Result
from pcts.twostage.strategy import Search
from pcts.twostage.subproblems import Recourse, floor

CUTS = ("auto", "multi-term", "two-term")

_log = logging.getLogger("pcts")


def solve(
    problem: Problem,
    *,
    gap: float = 1e-4,
    time_limit: float | None = None,
    threads: int = 1,
    executor: Executor | None = None,
    callback: Callable[[Progress], object] | None = None,
    audit: Audit | None = None,
    cancel: threading.Event | None = None,
    cuts: str = "auto",
) -> Result:
    """Solve to a relative `gap`, or until `time_limit` seconds have passed.

    Scenarios are solved on `threads`, or on an `executor`; the answer depends on neither. `callback` gets
    each line of the log. A true value from it stops the solve, as setting `cancel` does. `cuts` says how
    integer recourse is convexified: by integer L-shaped and Lagrangian cuts (`auto`), by the thesis's
    disjunctive cuts (`multi-term`), or by lift-and-project cuts (`two-term`). All three are exact.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem: expected a two-stage Problem, not a {type(problem).__name__}")
    if cuts not in CUTS:
        raise InputError(f"cuts: {cuts!r} is not one of {', '.join(CUTS)}")
    settings = Settings(gap=gap, time_limit=time_limit, threads=threads, executor=executor, audit=audit)
    monitor = Monitor(gap, time_limit, callback, cancel)
    status, stages = run(problem, settings, monitor, cuts)
    monitor.log()
    if monitor.shown_bound > monitor.objective:
        bound, cost = f"{monitor.bound:.10g}", f"{monitor.objective:.10g}"
        raise SolverError(f"numerical trouble: the bound {bound} is above a solution's cost {cost}")
    x, recourse = stages or (np.zeros(0), ())
    return Result(
        status=status,
        objective=None if stages is None else monitor.objective,
        bound=monitor.shown_bound,
        seconds=monitor.seconds,
        names=problem.names,
        first_stage=x,
        second_stage=tuple(recourse),
        history=tuple(monitor.history),
        profile=monitor.profile(),
        reason=monitor.trouble,
    )


def run(
    problem: Problem,
    settings: Settings,
    monitor: Monitor,
    cuts: str = "auto",
    curves: Curves | None = None,
    stages: Callable[[Any], Stages] = own_stages,
) -> tuple[Status, Stages | None]:
    """The status and the best solution. The bound is left in the monitor. `stages` reads known solutions."""
    audit = settings.audit
    try:
        with monitor.phase("assembly"):
            first, blocks = decompose(problem, monitor.check)
        _log.info("%d first-stage variables; %d blocks of recourse", len(first.cost), len(blocks))
        space = TwoStageSpace(problem, blocks, stages)
        if audit is not None:
            audit.begin(space)
        with closing(Recourse(blocks, monitor, settings.threads, settings.executor)) as recourse:
            programs = (first, *(block.program for block in blocks))
            if any((program.lower > program.upper).any() for program in programs):
                return _infeasible(monitor, audit)
            floors = np.array(list(recourse.ask(floor, dict.fromkeys(range(len(blocks)), ())).values()))
            if (floors == math.inf).any():
                return _infeasible(monitor, audit)
            master = Master(first, blocks, floors, problem.offset, monitor, curves)
            if not master.bounded:
                raise InputError(
                    f"{shown(problem.name)}: its LP relaxation is unbounded, so it has no optimum"
                )
            relay = None if audit is None else Relay(audit, space, master.decisions)
            search = Search(master, recourse, _separator(cuts, master, recourse, relay))
            status = Tree(master.relaxation, search, monitor, relay).run()
    except Stop as stop:
        return stop.status, None
    except KeyboardInterrupt:
        return Status.INTERRUPTED, None
    if master.best is None:
        return status, None
    x, solutions = master.best
    second = [np.zeros(len(scenario.cost)) for scenario in problem.scenarios]
    for block, solution in zip(blocks, solutions, strict=True):
        second[block.scenario][block.columns] = solution[len(block.linked) :]
    return status, (x, second)


def _separator(cuts: str, master: Master, recourse: Recourse, relay: Relay | None) -> Separator:
    if cuts == "auto":
        return Projected(master, recourse)
    return Disjunctive(master, recourse, cuts == "two-term", None if relay is None else relay.convexification)


def _infeasible(monitor: Monitor, audit: Audit | None) -> tuple[Status, None]:
    monitor.bound = math.inf
    if audit is not None:
        audit.exclude(Exclusion("pruning", EVERYWHERE, math.inf))
    return Status.INFEASIBLE, None
