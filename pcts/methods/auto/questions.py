"""The contingencies as the kernels see them, and batches of work on them."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcts.data.case import Case
from pcts.data.costs import positive_marginal_costs
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.engine.workers import Workers
from pcts.formulation.units import always_on
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network, factorise
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.network.updates import combine
from pcts_kernels.search.batch import FIXED, RELAXED, SEARCH, Answers, Jobs, respond, table_for
from pcts_kernels.search.recourse import Grid, Point
from pcts_kernels.search.topologies import Rules

TOLERANCE = 1e-6
"""MW by which a flow or a balance may miss."""
_STEEPEST = 1e3
_BATCH_EFFORT = 3e7  # rough multiply-adds per batch: short enough to watch the clock between batches
_LEAST_EFFORT = 1e6  # below this, handing a batch to another thread costs more than it saves


class Grids(NamedTuple):
    """The contingencies, and the state before any outage as one more that fails and sheds nothing."""

    outages: Grid
    intact: Grid
    unit: float
    """The $/h of one unit of the kernels' cost."""
    steepest: float
    """The highest price in the case, in those units per MW."""


def build_grids(case: Case, contingencies: Contingencies, network: Network) -> Grids:
    """Scale the costs and group the units into sites."""
    units, study, weights = case.generators, case.study, contingencies.weights
    unit, steepest = _cost_scale(case, weights)
    sites, unit_site = np.unique(2 * units.bus + (units.p_min >= 0), return_inverse=True)
    on = always_on(case)
    can_spill = (units.p_min >= 0) & (study.spill_cost is not None)
    outages = Grid(
        network.response,
        network.effect,
        np.array(case.lines.from_bus),
        np.array(case.lines.to_bus),
        *network.limits(case, emergency=True),
        np.array(case.buses.demand),
        sites // 2,
        sites % 2 == 1,
        unit_site,
        np.where(on & ~can_spill, units.p_min, np.minimum(units.p_min, 0.0)),
        np.where(on, units.p_max, np.maximum(units.p_max, 0.0)),
        contingencies.line_start,
        contingencies.line_index,
        contingencies.unit_start,
        contingencies.unit_index,
        weights * (study.shed_cost / unit),
        np.full(len(weights), np.inf) if study.spill_cost is None else weights * (study.spill_cost / unit),
        study.switch_cost / unit,
    )
    low, high = network.limits(case, emergency=False)
    none, never = np.zeros(2, dtype=np.int64), np.full(1, np.inf)
    intact = outages._replace(
        row_low=low, row_high=high, line_start=none, unit_start=none, shed_cost=never, spill_cost=never
    )
    return Grids(outages, intact._replace(switch_cost=0.0), unit, steepest)


def _cost_scale(case: Case, weights: Floats) -> tuple[float, float]:
    """Tolerances on costs are absolute, so the unit follows the offers, and the size of a small grid.

    It gives way to a huge penalty, to keep the kernels' prices within `_STEEPEST`.
    """
    study = case.study
    penalty = float(weights.max(initial=0.0)) * max(study.shed_cost, study.spill_cost or 0.0)
    offer = float(positive_marginal_costs(case.generators).max(initial=0.0)) or penalty or 1.0
    highest = max(offer, penalty)
    natural = min(highest, 10 * offer) * min(float(np.abs(case.generators.p_max).sum()) / 100, 1.0)
    unit = max(natural, highest / _STEEPEST)
    return unit, highest / unit


class _Shared:
    """What a worker needs. Only the case travels: a worker in another process factorises it again, once."""

    def __init__(self, case: Case, contingencies: Contingencies, grid: Grid | None = None) -> None:
        self._case, self._contingencies, self._grid = case, contingencies, grid
        self._lock = threading.Lock()
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shared, (self._case, self._contingencies)

    def grid(self) -> Grid:
        with self._lock:
            if self._grid is None:
                self._grid = build_grids(self._case, self._contingencies, factorise(self._case)).outages
            return self._grid

    def table(self) -> Floats:
        """This thread's."""
        if not hasattr(self._local, "table"):
            self._local.table = table_for(self.grid())
        table: Floats = self._local.table
        return table


@dataclass(frozen=True, eq=False)
class Situation:
    """Everything that a job needs besides its contingency."""

    point: Point
    state: Ints
    """Of each line, before the outage."""
    rules: Rules
    pins: Ints
    """By contingency; see `Jobs`."""
    opened: frozenset[int]
    """The lines that are surely open before the outage."""

    def final(self, contingency: int, moves: Ints) -> frozenset[int]:
        """The lines that are open after the pins and these moves."""
        lines = set(self.opened).symmetric_difference(line for line in moves.tolist() if line >= 0)
        for pin in self.pins[contingency].tolist():
            if pin >= 0:
                (lines.add if pin & 1 else lines.discard)(pin >> 1)
        return frozenset(lines)


class _Batch(NamedTuple):
    point: Point
    state: Ints
    rules: Rules
    mode: int
    jobs: Jobs
    details: bool


def _begin(shared: _Shared, grid: Grid, batch: _Batch, quota: int) -> tuple[Answers, Callable[[], None]]:
    """Empty answers, and a function that fills in the next `quota` of them, on any thread."""
    point, state, rules, mode, jobs, details = batch
    count, sites = len(jobs.contingency), len(grid.site_bus)
    out = Answers(
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        jobs.moves.copy(),
        np.zeros((count, sites)),
        np.zeros((count, details * len(grid.row_low))),
        np.zeros((count, details * (sites + len(grid.demand) + len(state)))),
    )
    cursor = np.zeros(1, np.int64)
    return out, lambda: respond(grid, point, state, rules, mode, jobs, out, cursor, quota, shared.table())


def _answer(shared: _Shared, batch: _Batch, grid: Grid | None = None) -> Answers:
    answers, work = _begin(shared, grid or shared.grid(), batch, len(batch.jobs.contingency))
    work()
    return answers


class Recourse:
    """Answers questions about contingencies, on the settings' threads or executor. Close it after use."""

    def __init__(
        self, case: Case, contingencies: Contingencies, network: Network, settings: Settings, monitor: Monitor
    ) -> None:
        self.case, self.contingencies, self.network, self.monitor = case, contingencies, network, monitor
        self.grid, self.intact, self.unit, self.steepest = build_grids(case, contingencies, network)
        self.everything = np.arange(len(contingencies))
        self._unloaded = network.monitored(-case.buses.demand)
        self._site_effect = network.effect[self.grid.site_bus]
        self._remote = settings.executor is not None
        self._lanes = max(settings.threads, 4) if self._remote else settings.threads
        shared = _Shared(case, contingencies, self.grid)
        self.workers = Workers(shared, settings.threads, settings.executor, monitor.check)

    def point(self, floor: Floats, energy: Floats, ceiling: Floats) -> Point:
        """A schedule with its flows."""
        output = np.bincount(self.grid.unit_site, energy, len(self.grid.site_bus)).astype(np.float64)
        return Point(np.minimum(floor, energy), energy, np.maximum(ceiling, energy), self.monitored(output))

    def monitored(self, output: Floats) -> Floats:
        """The monitored rows with all lines closed, under this output by site."""
        return np.asarray(self._unloaded + combine(output[None, :], self._site_effect)[0])

    def fixed(
        self, at: Situation, which: Ints, moves: Ints, price: Floats | None = None, details: bool = False
    ) -> Answers:
        """The cost of the given moves."""
        with self.monitor.phase("screening", len(which)):
            return self._run(at, FIXED, _jobs(at, which, moves, price), details, 1.0)

    def relaxed(
        self, at: Situation, which: Ints, price: Floats | None = None, details: bool = False
    ) -> Answers:
        """A bound from dropping the voltage law on every line that may still move."""
        with self.monitor.phase("recourse LPs", 0):
            return self._run(at, RELAXED, _jobs(at, which, no_moves(len(which)), price), details, 10.0)

    def search(
        self,
        at: Situation,
        which: Ints,
        moves: Ints,
        cutoff: Floats | None = None,
        target: Floats | None = None,
        price: Floats | None = None,
    ) -> Answers:
        """The best moves that cost less than `cutoff`; the given ones stay where there are none."""
        jobs = _jobs(at, which, moves, price)
        if cutoff is not None:
            jobs = jobs._replace(cutoff=cutoff)
        if target is not None:
            jobs = jobs._replace(target=target)
        lps = len(at.state) / 10 if at.rules.preventive + at.rules.corrective < 2 else at.rules.work
        with self.monitor.phase("recourse LPs", 0):
            return self._run(at, SEARCH, jobs, price is not None, lps)

    def before_outage(self, at: Situation, grid: Grid | None = None, price: Floats | None = None) -> Answers:
        """Whether the energy schedule fits `intact`, or another grid, with undecided lines relaxed.

        With prices, the least price.energy that fits, for each row of them.
        """
        price = np.zeros((1, 0)) if price is None else price
        count, energy = len(price), at.point.energy
        jobs = Jobs(np.zeros(count, np.int64), no_moves(count), no_moves(count), price, *np.zeros((2, count)))
        point, rules = at.point._replace(floor=energy, ceiling=energy), at.rules._replace(corrective=0)
        mode = RELAXED if rules.preventive else FIXED
        return _answer(
            self.workers.shared, _Batch(point, at.state, rules, mode, jobs, True), grid or self.intact
        )

    def usable(self, which: Ints, price: Floats) -> Floats:
        """The nearest prices that give a valid cut; see `PriceCut`."""
        return np.maximum(price, np.where(self.grid.site_spills, -self.grid.spill_cost[which, None], -np.inf))

    def _run(self, at: Situation, mode: int, jobs: Jobs, details: bool, lps: float) -> Answers:
        count, batch = len(jobs.contingency), _Batch(at.point, at.state, at.rules, mode, jobs, details)
        effort = count * lps * 20 * self.grid.response.shape[1]
        parts = math.ceil(effort / _BATCH_EFFORT)
        lanes = self._lanes if effort > 2 * _LEAST_EFFORT else 1
        if self._remote:
            step = max(min(lanes * math.ceil(parts / lanes), count), 1)
            # Dealt like cards, since hard contingencies come in runs.
            hands = [Jobs._make(np.ascontiguousarray(part[k::step]) for part in jobs) for k in range(step)]
            pieces = self.workers.map(_answer, [batch._replace(jobs=hand) for hand in hands])
            answers = Answers._make(map(_gathered, zip(*pieces, strict=True)))
        else:
            answers, work = _begin(self.workers.shared, self.grid, batch, math.ceil(count / max(parts, 1)))
            turns = range(max(min(parts, count), 1) + lanes - 1)  # enough that no thread ends early
            self.workers.threads.map(lambda _: work(), turns)
        self.monitor.count("recourse LPs", int(answers.work.sum()))
        return answers


def _gathered(hands: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Undo the dealing."""
    whole = np.empty((sum(map(len, hands)), *hands[0].shape[1:]), hands[0].dtype)
    for k, hand in enumerate(hands):
        whole[k :: len(hands)] = hand
    return whole


def no_moves(count: int, width: int = 1) -> Ints:
    """Empty lists of lines."""
    return np.full((count, width), -1, dtype=np.int64)


def _jobs(at: Situation, which: Ints, moves: Ints, price: Floats | None) -> Jobs:
    count = len(which)
    price = np.zeros((count, 0)) if price is None else price
    return Jobs(which, at.pins[which], moves, price, np.full(count, np.inf), np.full(count, -np.inf))


def between(start: Point, end: Point, share: float) -> Point:
    """The schedule that lies this share of the way from one to another."""
    return Point(*(here + share * (there - here) for here, there in zip(start, end, strict=True)))
