"""The day with its shared rows priced, and each unit anywhere in the convex hull of its own plans."""

import copy
import math
import threading
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcts.audit import Cut
from pcts.engine.monitor import Monitor
from pcts.engine.program import Program
from pcts.engine.threads import Threads
from pcts.formulation.commitment import unit_sizes
from pcts.formulation.day_ahead import FirstStage
from pcts.formulation.families import ABSENT
from pcts.methods.day.fleet import EITHER, build_fleet, merit_prices
from pcts.network import topology
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.units import mixtures
from pcts_kernels.units.mixtures import Mixture, Plain
from pcts_kernels.units.outputs import ENERGY, ON
from pcts_kernels.units.pressures import (
    BOOST,
    DUAL,
    LEAST_PRICE,
    PRESSURE,
    SHORT,
    SIDE,
    SOFTEST,
    STEP,
    Shared,
)
from pcts_kernels.units.spells import new_room

_PLANS = 12  # that one unit mixes
_STIFFNESS = 4.0  # times the price of energy, for a miss of all that a row's units can give
_ROUNDS = (4, 10)  # before the first bound, and between two
_NEGLIGIBLE = 1e-9  # of the day's cost
_ROUNDING = 1e-11  # likewise
_CELLS = 20_000  # units times periods that are worth a thread
_CALM = (1e-4, 1e-6)  # shares of the price of energy, the second if strict; see `step_multipliers`
_BRISK = 4  # turns, after which the rows stiffen and soften ever more slowly
_CLIMBING, _STRAINED = 3.0, 8.0  # boosts
_NEAR = 0.03  # share of the price of energy; a row whose pressure is less far below 0 nearly binds
_SAMPLES, _DOUBT = 3, 10.0  # of the cuts' prices, which may be off by so many times the share of the others
_MIXED = 1e-5  # a lighter plan does not count


class Memento(NamedTuple):
    """A state to go on from. Without its plans, it is small."""

    value: float
    bound: float
    rows: Ints
    duals: Floats
    boosts: Floats
    plain: tuple[Ints, Floats]
    weights: Floats | None
    plans: Floats | None


class Lagrangian:
    """For any multipliers, the rows' sides plus each unit's cheapest plan at their prices bound the day.

    Its *decisions* are the commitments by period and unit, and then the counts, between `low` and `high`.
    """

    def __init__(self, first: FirstStage, program: Program, threads: Threads, monitor: Monitor) -> None:
        self.first, self._program, self._threads, self.monitor = first, program, threads, monitor
        self._fleet = fleet = build_fleet(first)
        self._thread = threading.get_ident()
        count, periods, _ = fleet.cells.shape
        self._parts = np.array_split(np.arange(count), min(threads.count, 1 + count * periods // _CELLS))
        self._rooms = [new_room(fleet.cells) for _ in self._parts]
        naps = np.ones((count, 2), np.int64)
        self._mixture = Mixture(np.zeros((count, _PLANS, periods, 6)), np.zeros((count, _PLANS)), naps)
        counts = first.counts.columns
        self.decisions = np.append(first.units.on, counts[counts != ABSENT])
        self._whole = np.array([program.lower[self.decisions], program.upper[self.decisions]], np.int64)
        self.low, self.high = self._whole.copy()
        self.x = np.clip(0.0, program.lower, program.upper)
        """The mean of the mixtures, and the plain columns. The units' other columns mean nothing."""
        self._owned = np.zeros(len(self.x), dtype=np.bool_)
        self._owned[: first.owned] = self._owned[self.decisions] = True
        price, self.sizes = merit_prices(first), np.maximum(unit_sizes(first.case), 1e-3)
        self._price = float(np.abs(price).max()) or 1.0
        self._scale = self._price * (float(np.abs(first.case.buses.demand).sum()) or 1.0)
        self._reach = _reaches(first, program, self.sizes)
        self._base, state = _base_rows(first, program)
        state[first.balance - first.shared.start, DUAL] = price[:, None]
        state[:, SOFTEST] = self._softest(self._base.power(2) @ self._reach)
        self._counted = slice(len(first.shared), len(state))
        self.cuts: list[Cut] = []
        self.value, self.bound, self.work, self._round = math.inf, -math.inf, 0.0, 1
        """The augmented Lagrangian, which estimates the optimum; a bound on that; and the units asked."""
        self._assemble(state)

    @property
    def estimate(self) -> float:
        """Of the optimum in the present box."""
        return max(self.value, self.bound)

    @property
    def strain(self) -> float:
        """How much the stiffest row has stiffened, by staying missed."""
        return float(self._shared.state[:, BOOST].max())

    def add(self, cuts: Sequence[Cut], thin: bool = False) -> list[Cut]:
        """Price the cuts that are new, and return them. A tangent is a unit's own business.

        With `thin`, those that are far from binding go, and no memento from before is of any use.
        """
        state, known, held = self._shared.state, self._base.shape[0], set(map(_key, self.cuts))
        cuts = [cut for cut in cuts if cut.kind != "tangent" and math.isfinite(cut.rhs + cut.value.sum())]
        if not (cuts := list({key: cut for cut in cuts if (key := _key(cut)) not in held}.values())):
            return []
        if thin:
            kept = self._near()
            kept[:known] = True
            state, self.cuts = state[kept], list(compress(self.cuts, kept[known:]))
        more = np.zeros((len(cuts), state.shape[1]))
        more[:, SIDE], more[:, BOOST] = [cut.rhs for cut in cuts], 1.0
        more[:, SOFTEST] = self._softest(np.array([cut.value**2 @ self._reach[cut.index] for cut in cuts]))
        self.cuts = self.cuts + cuts
        self._assemble(np.vstack((state, more)))
        return cuts

    def fork(self) -> "Lagrangian":
        """A copy that goes its own way."""
        other = copy.copy(self)
        other.x, other.low, other.high = self.x.copy(), self.low.copy(), self.high.copy()
        other._mixture = Mixture._make(part.copy() for part in self._mixture)
        other._shared = self._shared._replace(
            state=self._shared.state.copy(), touched=self._shared.touched.copy()
        )
        other._fleet = self._fleet._replace(allowed=self._fleet.allowed.copy())
        other._rooms = [new_room(self._fleet.cells) for _ in self._parts]
        other._plain = self._plain._replace(naps=self._plain.naps.copy())
        return other

    def release(self) -> None:
        """Give every decision its whole range."""
        self.low[:], self.high[:] = self._whole

    def solve(
        self, cutoff: float, accuracy: float, patience: int = 30, share: float = 0.0, strict: bool = False
    ) -> bool:
        """Within `low` and `high`, until the bound reaches the cutoff, or is `accuracy` $ from the estimate.

        A bound that is far from the cutoff may be off by `share` of the distance. With `strict`, no row may
        stay missed, however little. Returns whether it settled below the cutoff, within so many turns.
        """
        fleet, cells, state = self._fleet, self.first.units.on.size, self._shared.state
        low, high = (ends[:cells].reshape(-1, len(fleet.cells)).T for ends in (self.low, self.high))
        fleet.allowed[:] = np.where(low < high, EITHER, low)
        state[self._counted, SIDE] = np.append(self.low[cells:], -self.high[cells:])
        data = fleet, self._shared, self._mixture, self._plain, self._rooms[0], self.x
        self.bound, scales = -math.inf, (_NEGLIGIBLE * self._scale, self._price, _CALM[strict])
        for turn in range(patience):
            (self.monitor.tick if threading.get_ident() == self._thread else self.monitor.check)()
            before, rounds = self.bound, _ROUNDS[turn > 0]
            self.value, asked = mixtures.advance(
                *data, self._round, rounds, *scales, min(_BRISK / (turn + 1), 1.0)
            )
            self._round, self.work = self._round + rounds, self.work + asked + len(fleet.cells)
            self.bound = max(before, self._proven()) if self.value < math.inf else math.inf
            if self.bound >= cutoff:
                break
            near = max(accuracy, share * (cutoff - self.bound) if cutoff < math.inf else 0.0)
            strained = strict and self.strain > _STRAINED
            doubt = max(abs(self.value - self.bound), self.bound - before, self._climbing())
            if doubt <= near and not strained:
                return True
        return False

    def _climbing(self) -> float:
        """What the rows that nothing answers yet would cost, if their prices doubled."""
        state = self._shared.state[self._shared.state[:, BOOST] > _CLIMBING]
        return float(np.abs(state[:, STEP]) @ (np.abs(state[:, DUAL]) + self._price))

    def _proven(self) -> float:
        rest = mixtures.plain_costs(self._shared, self._plain, self.x)
        costs = self._least_costs(np.zeros((0, 0, 0)))
        state = self._shared.state
        terms = float(np.abs(costs).sum() + np.abs(state[:, PRESSURE]) @ np.abs(state[:, SIDE]))
        bound = rest + float(costs.sum()) - _ROUNDING * terms
        return -math.inf if math.isnan(bound) else bound

    def _least_costs(self, plans: Floats) -> Floats:
        def work(part: int) -> Floats:
            units, least = self._parts[part], _NEGLIGIBLE * self._scale
            return mixtures.least_costs(
                self._fleet, self._shared, self._mixture, self._rooms[part], units, least, plans
            )

        return np.concatenate(self._threads.map(work, range(len(self._parts))))

    def balanced(self) -> Floats:
        """The latest point, with the outputs of each island scaled to meet its demand."""
        first, x, units = self.first, self.x.copy(), self.first.units
        island = np.unique(topology.islands(first.case), return_inverse=True)[1][first.case.generators.bus]
        short, energy = self._shared.state[first.balance - first.shared.start, SHORT], x[units.energy].clip(0)
        given = np.array([np.bincount(island, own, short.shape[1]) for own in energy])
        factor = 1 + (short / np.maximum(given, np.abs(short) + 1e-9))[:, island] * (energy > 0)
        for columns in (units.energy, units.floor, units.ceiling):
            x[columns] = self.x[columns] * factor
        return np.asarray(x)

    def values(self) -> Floats:
        """Of the decisions."""
        on, counts = self.x[self.first.units.on], self.first.counts
        totals = np.array([np.bincount(counts.kind, own) for own in on * counts.free])
        return np.append(on, totals[counts.columns != ABSENT])

    def mixed(self) -> Ints:
        """The units with more than one commitment."""
        return np.flatnonzero(self._mixture.weights.max(axis=1) < 1 - _MIXED)

    def commitments(self, unit: int) -> Bools:
        """Those of a unit's plans, the heaviest first."""
        weights = self._mixture.weights[unit]
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > _MIXED / _PLANS)]
        return np.asarray(self._mixture.plans[unit, order, :, ON] > 0.5)

    def means(self, units: Ints) -> Floats:
        """By period, the weight that each of these units puts on being on."""
        plans, weights, _ = self._mixture
        return np.asarray(np.einsum("gk,gkt->tg", weights[units], plans[units, :, :, ON]))

    def heaviest(self) -> Bools:
        """By period and unit, the commitment with the most weight."""
        weights, plans = self._mixture.weights, self._mixture.plans
        return np.asarray(plans[np.arange(len(weights)), weights.argmax(axis=1), :, ON].T > 0.5)

    def outputs_near(self, share: float) -> tuple[Floats, Floats]:
        """The least and the most energy of the mixtures, and of the best plans at prices so far off."""
        state, found = self._shared.state, [self.x[self.first.units.energy]]
        balance = self.first.balance.ravel() - self.first.shared.start
        moves, rng = np.zeros((2 + _SAMPLES, len(state))), np.random.default_rng(0)
        moves[0], moves[1, balance] = state[:, DUAL], self._price
        cuts = np.flatnonzero(self._near()[self._base.shape[0] :]) + self._base.shape[0]
        moves[2:, cuts] = (
            _DOUBT * (state[cuts, DUAL] + 0.2 * self._price) * rng.choice((-1, 1), (_SAMPLES, len(cuts)))
        )
        for move in moves[moves.any(axis=1)]:
            for sign in (-1.0, 1.0):
                plans = np.zeros((len(self.sizes), *self._rooms[0].plan.shape))
                plans[:, :, ENERGY], state[:, PRESSURE] = found[0].T, state[:, DUAL] + sign * share * move
                self._least_costs(plans)
                found.append(plans[:, :, ENERGY].T.copy())
        state[:, PRESSURE] = state[:, DUAL]
        return np.min(found, axis=0), np.max(found, axis=0)

    def dear(self) -> Ints:
        """The bounded plain columns at 0 whose prices are far from paying for them."""
        columns, lower, upper, _ = self._plain
        cost, paid = self._program.cost[columns], (self._shared.state[:, DUAL] @ self._matrix)[columns]
        rests = (self.x[columns] == 0) & np.isfinite(upper) & np.where(cost > 0, lower == 0, upper == 0)
        return np.asarray(columns[rests & (2 * np.abs(paid) < np.abs(cost))])

    def priced(self) -> list[Cut]:
        """The cuts that bind, or nearly."""
        return list(compress(self.cuts, self._near()[self._base.shape[0] :]))

    def _near(self) -> Bools:
        state = self._shared.state
        return (state[:, DUAL] > 0) | (state[:, SHORT] * state[:, SOFTEST] > -_NEAR * self._price)

    def _softest(self, reach: Floats) -> Floats:
        return _STIFFNESS * self._price / np.where(reach > 1e-9, reach, self.sizes.mean())

    def memento(self) -> Memento:
        """See `Memento`."""
        state, (all_plans, weights, _) = self._shared.state, self._mixture
        rows, used = np.flatnonzero(state[:, DUAL]), self._plain.columns[self.x[self._plain.columns] != 0]
        own = weights.copy(), all_plans[weights > 0]
        return Memento(
            self.value, self.bound, rows, state[rows, DUAL], state[rows, BOOST], (used, self.x[used]), *own
        )

    def restore(self, memento: Memento) -> None:
        """Rows that came since then start with no multiplier."""
        state, self.value, self.bound = self._shared.state, memento.value, memento.bound
        state[:, DUAL], state[:, BOOST], self.x[self._plain.columns] = 0.0, 1.0, 0.0
        state[memento.rows, DUAL], state[memento.rows, BOOST] = memento.duals, memento.boosts
        state[:, PRESSURE], self.x[memento.plain[0]] = state[:, DUAL], memento.plain[1]
        if memento.weights is not None:
            self._mixture.weights[:] = memento.weights
            self._mixture.plans[memento.weights > 0] = memento.plans
            self._mixture.naps[self.mixed(), 0] = 0

    def _assemble(self, state: Floats) -> None:
        base, cuts, program = self._base, self.cuts, self._program
        start = np.append(base.indptr, base.nnz + np.cumsum([len(cut.index) for cut in cuts], dtype=np.int64))
        index = np.concatenate([base.indices, *(cut.index for cut in cuts)], dtype=np.int64)
        value = np.concatenate([base.data, *(cut.value for cut in cuts)])
        matrix = sparse.csr_array((value, index, start), (len(state), base.shape[1]))
        self._matrix = columns = matrix.tocsc()
        state[:, PRESSURE] = state[:, DUAL]
        start, row = (part.astype(np.int64, copy=False) for part in (columns.indptr, columns.indices))
        self._shared = Shared(
            start, row, columns.data, program.cost, state, np.zeros(len(state) + 2, np.int64)
        )
        idle = (np.diff(start) == 0) & (program.cost >= 0) & (program.lower == 0)
        self.x[idle & ~self._owned] = 0.0
        plain = np.flatnonzero(~self._owned & ~idle)
        self._plain = Plain(
            plain, program.lower[plain], program.upper[plain], np.ones((len(plain), 2), np.int64)
        )


def _reaches(first: FirstStage, program: Program, sizes: Floats) -> Floats:
    """By column, about how far prices move it. Slacks seldom move, and a binary counts as its MW."""
    reach, units = np.append(np.nan_to_num(program.upper - program.lower, posinf=0.0), 0.0), first.units
    for name in ("unserved", "surplus"):
        reach[first.injections[name].columns] *= 0.01
    for mode, name in zip(first.modes, ("charge", "discharge"), strict=True):
        reach[mode] = 1 / np.maximum(reach[first.injections[name].columns], 1e-3)
    reach[units.energy] = reach[units.floor] = reach[units.ceiling] = sizes
    reach[units.on] = 1 / sizes
    return reach[:ABSENT]


def _key(cut: Cut) -> tuple[int, float, int, int]:
    return len(cut.index), cut.rhs, int(cut.index[:1].sum()), int(cut.index[-1:].sum())


def _base_rows(first: FirstStage, program: Program) -> tuple[sparse.csr_array, Floats]:
    """The shared rows with their finite side below, and then the least and the most of each count."""
    start, position, value = program.matrix
    shape, rows = (len(program.row_lower), len(program.cost)), slice(first.shared.start, first.shared.stop)
    low, high = program.row_lower[rows], program.row_upper[rows]
    signs = sparse.diags_array(np.where(low > -np.inf, 1.0, -1.0))
    shared = signs @ sparse.csr_array((value, position, start), shape)[rows]
    columns, kind, free = first.counts
    place = (np.cumsum(columns != ABSENT) - 1).reshape(columns.shape)[:, kind]
    members = free & (columns[:, kind] != ABSENT)
    entries = np.ones(members.sum()), (place[members], first.units.on[members])
    sums = sparse.csr_array(entries, (np.count_nonzero(columns != ABSENT), shape[1]))
    state = np.zeros((len(low) + 2 * sums.shape[0], SOFTEST + 1))
    state[: len(low), SIDE], state[:, BOOST] = np.where(low > -np.inf, low, -high), 1.0
    state[np.flatnonzero(low == high), LEAST_PRICE] = -np.inf
    return sparse.vstack((shared, sums, -sums), "csr"), state
