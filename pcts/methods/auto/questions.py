"""Questions about contingencies, in batches on threads or an executor."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcts.data.case import Case
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.engine.relaxation import VIOLATION
from pcts.engine.workers import Workers
from pcts.methods.auto.answers import Answers
from pcts.methods.auto.relief import relieved
from pcts.methods.auto.sites import build_grids
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.lp.simplex import Lp, new_lp
from pcts_kernels.search.batch import FIXED, RELAXED, SEARCH, Jobs, Results, respond
from pcts_kernels.search.recourse import Grid, Point
from pcts_kernels.search.topologies import Rules

Opens = tuple[int, ...]
"""Lines that are open, in rising order."""
NOISE = 2 * VIOLATION
"""An estimate this close to the truth, in the kernels' units, is exact."""
TOLERANCE = 1e-6
"""MW by which a flow or a balance may miss."""
_BATCH_EFFORT = 3e7  # rough multiply-adds per batch: short enough to watch the clock between batches
_QUICK = 5000  # controls, past which an LP may take far longer than its share of that
_TURN = 0.05  # seconds
_LEAST_EFFORT = 1e6  # below this, handing a batch to another thread costs more than it saves
_THOROUGH = 2000.0  # looks, for a contingency with much at stake
_PRICED_EFFORT = 4e8  # entries of rows that one search at given prices may read
_EXHAUSTIVE = (
    600  # lines; past it, an LP that is asked only for a bound may leave out limits that add nothing
)
_LEAST_GAIN = 1e-6
_LEAST_SWEEP = 32  # line outages that are worth screening together
_LEAST_RELIEF = 500  # and that are worth an LP for a redispatch which suits most of them
_SAMPLE = (128, 32)  # contingencies at least, and one in so many: a few LPs take most of the time
_HINTS = 64  # limits remembered for each contingency


class _Shared:
    """What a worker needs. Only the case travels: a worker in another process factorises it again, once."""

    def __init__(self, case: Case, contingencies: Contingencies, built: tuple[Network, Grid] | None = None):
        self._case, self._contingencies, self._built = case, contingencies, built
        self._lock = threading.Lock()
        self.idle: deque[Lp] = deque()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shared, (self._case, self._contingencies)

    def built(self) -> tuple[Network, Grid]:
        with self._lock:
            if self._built is None:
                network = Network(self._case)
                self._built = network, build_grids(self._case, self._contingencies, network).outages
            return self._built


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
    prices: bool
    details: bool


class _Work:
    """One batch, whose results any number of threads may fill in together."""

    def __init__(self, shared: _Shared, batch: _Batch, grid: Grid | None = None) -> None:
        self._shared, self._batch, (self._network, outages) = shared, batch, shared.built()
        self._grid, self._cursor, jobs = grid or outages, np.zeros(1, np.int64), batch.jobs
        self._halt = np.zeros(1, np.int64)
        value, bound, margin, work = np.zeros((4, len(jobs.contingency)))
        price = np.zeros((len(value), batch.prices * len(outages.site_bus)))
        self.results = Results(value, bound, margin, work, jobs.moves.copy(), jobs.hints.copy(), price)

    def halt(self) -> None:
        """End the LPs that are running. The results are then of no use."""
        self._halt[0] = 1

    def turn(self, quota: int) -> Floats:
        """Do so many more jobs, and return their details."""
        network, (point, state, rules, mode, jobs, _, details) = self._network, self._batch
        try:
            lp = self._shared.idle.pop()
        except IndexError:
            variables = 3 * len(self._grid.site_bus) + network.controls
            lp = new_lp(network.buses, network.rows, network.controls, variables)
        with network.borrowed() as nets:
            rest = jobs, self.results, details, self._cursor, quota
            notes = respond(self._grid, nets, lp._replace(halt=self._halt), point, state, rules, mode, *rest)
        self._shared.idle.append(lp)
        return notes

    def turns(self, quota: int, check: Callable[[], None] | None) -> list[Floats]:
        """Until no job is left, in turns short enough to watch the clock. No answer depends on them."""
        notes, count = [], len(self.results.value)
        try:
            while True:
                start = time.perf_counter()
                notes.append(self.turn(quota))
                if self._cursor[0] >= count:
                    return notes
                quota = max(int(quota * min(_TURN / (time.perf_counter() - start + 1e-9), 2.0)), 1)
                if check is not None:
                    check()
        finally:
            self._cursor[0] = count


def _answer(shared: _Shared, batch: _Batch, grid: Grid | None = None) -> tuple[Results, Floats]:
    work = _Work(shared, batch, grid)
    return work.results, work.turn(len(batch.jobs.contingency))


class Recourse:
    """Answers questions about contingencies, on the settings' threads or executor. Close it after use."""

    def __init__(
        self, case: Case, contingencies: Contingencies, network: Network, settings: Settings, monitor: Monitor
    ) -> None:
        self.case, self.contingencies, self.network, self.monitor = case, contingencies, network, monitor
        self.grid, self.intact, self.unit, self.steepest = build_grids(case, contingencies, network)
        self.everything = np.arange(len(contingencies))
        self._hints = np.full((len(contingencies), 1 + min(_HINTS, network.rows)), -1, np.int32)
        self._lone_line = _lone_lines(contingencies, network)
        self._parts = tuple(
            np.cumsum([network.rows, len(self.grid.site_bus), network.buses, network.lines]).tolist()
        )
        self._remote = settings.executor is not None
        self._lanes = max(settings.threads, 4) if self._remote else settings.threads
        shared = _Shared(case, contingencies, (network, self.grid))
        self.workers = Workers(shared, settings.threads, settings.executor, monitor.check)

    def point(self, floor: Floats, energy: Floats, ceiling: Floats) -> Point:
        """A schedule with its flows."""
        injection = np.bincount(self.case.generators.bus, energy, self.network.buses) - self.grid.demand
        monitored = self.network.monitored(injection)
        return Point(np.minimum(floor, energy), energy, np.maximum(ceiling, energy), monitored)

    def costs(self, at: Situation, which: Ints, moves: Ints, screened: bool = False) -> Answers:
        """`fixed` without prices. Unless `screened`, those that need no action are first set aside."""
        with self.monitor.phase("screening", len(which)):
            busy = np.arange(len(which)) if screened else self.needing_action(at, which, moves, relieve=True)
            found = self._run(at, FIXED, self._jobs(at, which[busy], moves[busy]), False, False, 1.0)
            (value, bound, margin), moves = np.zeros((3, len(which))), moves.copy()
            value[busy], bound[busy], margin[busy], moves[busy] = (
                found.value,
                found.bound,
                found.margin,
                found.moves,
            )
            return Answers(value, bound, margin, moves, np.zeros((len(which), 0)), found.notes, found.parts)

    def fixed(
        self, at: Situation, which: Ints, moves: Ints, price: Floats | None = None, details: bool = False
    ) -> Answers:
        """The cost of the given moves, with its prices."""
        with self.monitor.phase("recourse LPs", 0):
            return self._run(at, FIXED, self._jobs(at, which, moves, price), True, details, 2.0)

    def responses(self, at: Situation, which: Ints, moves: Ints) -> tuple[Ints, Answers]:
        """The positions in `which` that may need action, and their details."""
        busy = self.needing_action(at, which, moves)
        return busy, self._run(at, FIXED, self._jobs(at, which[busy], moves[busy]), False, True, 1.0)

    def pace(self, at: Situation, moves: Ints) -> float:
        """The seconds that `responses` takes for one contingency, from a sample. It leaves no trace."""
        which = self.everything[:: min(max(len(self.everything) // _SAMPLE[0], 1), _SAMPLE[1])]
        hints, start = self._hints[which], time.perf_counter()
        self.responses(at, which, moves[which])
        self._hints[which] = hints
        return (time.perf_counter() - start) / len(which)

    def relaxed(
        self, at: Situation, which: Ints, price: Floats | None = None, details: bool = False
    ) -> Answers:
        """A bound from dropping the voltage law on every line that may still move."""
        with self.monitor.phase("recourse LPs", 0):
            return self._run(
                at, RELAXED, self._jobs(at, which, no_moves(len(which)), price), True, details, 10.0
            )

    def search(
        self,
        at: Situation,
        which: Ints,
        moves: Ints,
        cutoff: Floats | None = None,
        target: Floats | None = None,
        price: Floats | None = None,
        thorough: bool = False,
    ) -> Answers:
        """The best moves that cost less than `cutoff`; the given ones stay where there are none."""
        jobs = self._jobs(at, which, moves, price)
        if cutoff is not None:
            jobs = jobs._replace(cutoff=cutoff)
        if target is not None:
            jobs = jobs._replace(target=target)
        if price is not None or thorough:
            looks = _THOROUGH if price is None else _PRICED_EFFORT / self.network.controls
            at = replace(at, rules=at.rules._replace(looks=looks))
        lps = min(len(at.state) / 10, 50) if at.rules.preventive + at.rules.corrective < 2 else at.rules.work
        with self.monitor.phase("recourse LPs", 0):
            return self._run(at, SEARCH, jobs, False, price is not None, lps)

    def remedy(self, at: Situation, eta: Floats, which: Ints, moves: Ints, cost: Floats) -> None:
        """Write moves and their cost for each of these: the best, or within its eta."""
        which = which[cost[which] > eta[which] + NOISE]
        if at.rules.corrective and len(which):
            answers = self.search(at, which, moves[which], cost[which], eta[which])
            better = answers.value < cost[which]
            moves[which[better]], cost[which[better]] = answers.moves[better], answers.value[better]

    def before_outage(self, at: Situation, grid: Grid | None = None, price: Floats | None = None) -> Answers:
        """Whether the energy schedule fits `intact`, or another grid, with undecided lines relaxed.

        With prices, the least price.energy that fits, for each row of them.
        """
        price = np.zeros((1, 0)) if price is None else price
        none, energy = no_moves(len(price)), at.point.energy
        jobs = Jobs(none[:, 0] + 1, none, none, none, price, *np.zeros((2, len(price))))
        point, rules = at.point._replace(floor=energy, ceiling=energy), at.rules._replace(corrective=0)
        batch = _Batch(point, at.state, rules, RELAXED if rules.preventive else FIXED, jobs, True, True)
        return self._answers(*_answer(self.workers.shared, batch, grid or self.intact))

    def usable(self, which: Ints, price: Floats) -> Floats:
        """The nearest prices that give a valid cut; see `PriceCut`."""
        return np.maximum(price, np.where(self.grid.site_spills, -self.grid.spill_cost[which, None], -np.inf))

    def fees(self, moves: Ints) -> Floats:
        """The switching cost of each list of moves."""
        return np.asarray((moves >= 0).sum(axis=1) * self.grid.switch_cost)

    def needing_action(self, at: Situation, which: Ints, moves: Ints, relieve: bool = False) -> Ints:
        """The positions in `which` that `overloads` does not clear."""
        return np.flatnonzero(self.overloads(at, which, moves, relieve)[0] > 0)

    def overloads(self, at: Situation, which: Ints, moves: Ints, relieve: bool) -> tuple[Floats, Ints]:
        """The worst overload of each with no action, and its line; inf and -1 where that takes an LP to say.

        With `relieve`, they may all share one redispatch within the reserves, which costs nothing either.
        """
        network, grid, line = self.network, self.grid, self._lone_line[which]
        worst, where = np.full(len(which), np.inf), np.full(len(which), -1)
        untouched = (moves < 0).all(axis=1) & (at.pins[which, 0] < 0)
        plain = np.flatnonzero((line >= 0) & untouched)
        if len(plain) < _LEAST_SWEEP or at.opened or network.rows > network.lines + network.islands:
            return worst, where
        with self.monitor.phase("screening", 0):
            low, high, flows = grid.row_low - TOLERANCE, grid.row_high + TOLERANCE, at.point.monitored
            if ((flows >= low) & (flows <= high)).all():
                running = np.append(0, np.cumsum(at.point.energy[grid.unit_index] != 0))[grid.unit_start]
                worst[untouched & (np.diff(running + grid.line_start)[which] == 0)] = 0.0
            if relieve and len(plain) >= _LEAST_RELIEF:
                flows = relieved(network, grid, at.point, self.monitor).monitored
            if (np.abs(flows[network.lines :]) <= TOLERANCE).all():
                found = network.worst_overloads(line[plain], flows, low, high, self.workers.threads.map)
                worst[plain], where[plain] = found
        return worst, where

    def _jobs(self, at: Situation, which: Ints, moves: Ints, price: Floats | None = None) -> Jobs:
        count = len(which)
        price = np.zeros((count, 0)) if price is None else price
        limits = np.full(count, np.inf), np.full(count, -np.inf)
        return Jobs(which, at.pins[which], moves, self._hints[which].astype(np.int64), price, *limits)

    def _run(self, at: Situation, mode: int, jobs: Jobs, prices: bool, details: bool, lps: float) -> Answers:
        count, rules = len(jobs.contingency), at.rules
        if (mode == RELAXED or jobs.price.shape[1]) and self.network.lines > _EXHAUSTIVE:
            rules = rules._replace(gain=max(rules.slack, _LEAST_GAIN))
        batch = _Batch(at.point, at.state, rules, mode, jobs, prices, details)
        effort = count * lps * 40 * self.network.controls
        parts = math.ceil(effort / _BATCH_EFFORT)
        lanes = self._lanes if effort > 2 * _LEAST_EFFORT else 1
        if self._remote:
            step = max(min(lanes * math.ceil(parts / lanes), count), 1)
            # Dealt like cards, since hard contingencies come in runs.
            hands = [Jobs._make(np.ascontiguousarray(part[k::step]) for part in jobs) for k in range(step)]
            pieces = self.workers.map(_answer, [batch._replace(jobs=hand) for hand in hands])
            results = Results._make(map(_gathered, zip(*(piece[0] for piece in pieces), strict=True)))
            notes = [piece[1] * (step, 1, 1) + (k, 0, 0) for k, piece in enumerate(pieces)]
        else:
            work, threads = _Work(self.workers.shared, batch, self.grid), self.workers.threads
            quota = math.ceil(count / max(parts, 1) / max(self.network.controls / _QUICK, 1) ** 2)
            with threads.watched(work.halt) if self.network.controls > _QUICK else nullcontext():
                done = threads.map(
                    lambda _: work.turns(quota, threads.check), range(max(min(lanes, count), 1))
                )
            results, notes = work.results, [part for lane in done for part in lane]
        self.monitor.count("recourse LPs", int(results.work.sum()))
        if mode == FIXED and not jobs.price.shape[1]:
            self._hints[jobs.contingency] = results.hints
        joined = notes[0] if len(notes) == 1 else np.concatenate(notes)
        return self._answers(
            results, joined[np.argsort(joined[:, 0], kind="stable")] if len(notes) > 1 else joined
        )

    def _answers(self, results: Results, notes: Floats) -> Answers:
        return Answers(
            results.value, results.bound, results.margin, results.moves, results.price, notes, self._parts
        )


def _lone_lines(contingencies: Contingencies, network: Network) -> Ints:
    """By contingency, its line if it fails one `sound` line and nothing else, or else -1."""
    lone = (np.diff(contingencies.line_start) == 1) & (np.diff(contingencies.unit_start) == 0)
    lines = contingencies.line_index[contingencies.line_start[:-1][lone]]
    found = np.full(len(lone), -1)
    found[lone] = np.where(network.sound[lines], lines, -1)
    return found


def _gathered(hands: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Undo the dealing."""
    whole = np.empty((sum(map(len, hands)), *hands[0].shape[1:]), hands[0].dtype)
    for k, hand in enumerate(hands):
        whole[k :: len(hands)] = hand
    return whole


def no_moves(count: int, width: int = 1) -> Ints:
    """Empty lists of lines."""
    return np.full((count, width), -1, dtype=np.int64)


def between(start: Point, end: Point, share: float) -> Point:
    """The schedule that lies this share of the way from one to another."""
    return Point(*(here + share * (there - here) for here, there in zip(start, end, strict=True)))
