"""One set of factors for all periods of a day, here and on each worker of an executor."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.engine.workers import Workers
from pcts.formulation.day_ahead import FirstStage, Stage
from pcts.methods.auto.questions import Recourse
from pcts.network.factors import Network
from pcts_kernels.lp.simplex import Lp
from pcts_kernels.search.recourse import Grid


class Factors:
    """Only the case travels: a worker in another process factorises it again, once."""

    def __init__(self, case: Case, network: Network | None = None) -> None:
        self._case, self._network, self._lock = case, network, threading.Lock()
        self.idle: defaultdict[int, deque[Lp]] = defaultdict(deque)
        """Room for the kernels' LPs, by the number of sites."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Factors, (self._case,)

    @property
    def network(self) -> Network:
        """Made when first asked for."""
        with self._lock:
            self._network = self._network or Network(self._case)
            return self._network


class DayWorkers:
    """The factors, and the threads or executor that take batches. Close `workers` after use."""

    def __init__(self, first: FirstStage, settings: Settings, monitor: Monitor) -> None:
        self._settings, self._monitor, case = settings, monitor, _widest(first)
        self.workers = Workers(Factors(case), settings.threads, settings.executor, monitor.check)
        with monitor.phase("factors"), self.workers:  # the threads end even if the clock stops this
            self.network = Network(case, self.workers.threads.map)
        self.workers.shared = Factors(case, self.network)

    def recourse(self, stage: Stage, redispatch: bool) -> Recourse:
        """For one period."""
        recourse = Recourse(stage.case, stage.contingencies, self.network, self._settings, self._monitor)
        if not redispatch:
            never = np.full(len(recourse.contingencies), np.inf)
            recourse.grid = recourse.grid._replace(shed_cost=never, spill_cost=never)
        self.lend(recourse)
        return recourse

    def lend(self, recourse: Recourse) -> None:
        """Make its batches go out on the day's workers."""
        recourse.workers = _PeriodWorkers(self.workers, recourse)


class _Held(NamedTuple):
    """What a batch of one period's contingencies needs."""

    factors: Factors
    grid: Grid

    def built(self) -> tuple[Network, Grid]:
        return self.factors.network, self.grid

    @property
    def idle(self) -> deque[Lp]:
        return self.factors.idle[len(self.grid.site_bus)]


class _PeriodWorkers(Workers[Any]):
    """A period's grid changes with each point, so it travels with the batch."""

    def __init__(self, day: Workers[Factors], recourse: Recourse) -> None:
        self.shared, self.threads = _Held(day.shared, recourse.grid), day.threads
        self._day, self._recourse = day, recourse

    def map(self, function: Callable[[Any, Any], Any], batches: Iterable[Any]) -> list[Any]:
        return self._day.map(partial(_in_period, function), [(self._recourse.grid, one) for one in batches])


def _in_period(function: Callable[[Any, Any], Any], factors: Factors, batch: tuple[Grid, Any]) -> Any:
    return function(_Held(factors, batch[0]), batch[1])


def _widest(first: FirstStage) -> Case:
    """One period, with a unit at each bus that spans all that is injected there in any period."""
    case, table = first.case.period(0), first.case.generators
    parts = [(table.bus, table.p_min, table.p_max), *(one[1:] for one in first.injections.values())]
    spans = np.zeros((first.case.periods, len(case.buses)))
    for bus, least, most in parts:
        np.add.at(spans.T, bus, (most.clip(0) - least.clip(None, 0)).T)
    widest = spans.max(axis=0)
    units = replace(case.generators, bus=np.arange(len(widest)), p_min=0 * widest, p_max=widest)
    return replace(case, generators=units)
