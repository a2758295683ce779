"""The LP that bounds a family of sets of opens, and the few lines on which its bound relies."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.formulation.units import always_on
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.opens.certificates import Opens
from pcts.methods.auto.questions import Recourse
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.family_bounds import FREE, OPENED, Basis, bound_family

_LARGEST = 2**21  # entries of the tableau
_PIECES = 6  # of a quadratic cost
_WIDTHS = (*(0.025 * 0.5 ** np.arange(11)).tolist(), 0.0)  # of the gaps, as shares of the demand
_ROUND, _CALL = 5e6, 10_000  # multiply-adds that take as long as a round of the main tree, and as a call
_REFUSALS = 4  # lines that a core turns out to need, after which it counts as small


class Proof(NamedTuple):
    """No set of the family costs less than `bound`, unless it opens a line that has a `law`."""

    bound: float
    law: Floats
    """By line that may open, the multiplier of its voltage law."""
    basis: Basis


class FamilyProgram:
    """Commitment is relaxed. Reserves, contingencies and limits on angles are left out: they can only cost.

    A family is a state for each of the `lines`; see `family_bounds`.
    """

    def __init__(self, recourse: Recourse, budgets: Budgets) -> None:
        case, network, grid, lines = recourse.case, recourse.network, recourse.intact, budgets.lines
        self._budgets = budgets
        self.lines, self._fee, self._monitor = lines, case.study.switch_cost, recourse.monitor
        least, self._constant, unit, length, price = _segments(case)
        self._unit = float(np.abs(price).max(initial=0.0)) or 1.0
        rows = np.concatenate((lines, np.delete(np.arange(network.lines + network.islands), lines)))
        bus = case.generators.bus
        self._matrix = network.entries(rows, np.concatenate((bus[unit], network.buses + lines)))
        flows = network.monitored(np.bincount(bus, least, network.buses) - grid.demand)[rows]
        low, high = grid.row_low[rows], grid.row_high[rows]
        low[: len(lines)], high[: len(lines)] = low[: len(lines)].clip(max=0), high[: len(lines)].clip(min=0)
        self._demand = 1.0 + float(np.abs(grid.demand).sum() + np.abs(least).sum())
        # A closed path joins the ends of an open line, and no angle falls by more than all lines allow.
        rating = np.maximum(-grid.row_low, grid.row_high)[: network.lines].clip(
            0, self._demand + length.sum()
        )
        fall = np.abs(case.lines.reactance) @ rating + case.base_mva * np.abs(case.lines.shift).sum()
        wide = np.full(len(lines), self._demand / 2)
        self._table = np.hstack(
            (
                [price / self._unit, 0 * length, length, length],
                [0 * wide, -wide, wide, fall / network.gap_scale[lines]],
                [-flows, low - flows, high - flows, 0 * flows],
            )
        )
        self.loose = np.full(len(lines), np.inf)
        """Widths that relax every free line."""
        self.shut = np.zeros(len(lines))
        """And those that close them all."""
        self._work, self._solves, (count, columns) = 0, 0, self._matrix.shape
        first = Basis(
            self._matrix, np.arange(count + columns), np.zeros(count + columns), self._table[0, :columns]
        )
        self.root = self.solve(first, np.full(len(lines), FREE), self.loose, 0.0).basis
        """Where every search starts."""
        self.cheapest = self._constant + float(np.minimum(price, 0.0) @ length)

    @staticmethod
    def suits(recourse: Recourse) -> bool:
        """Whether its tableau is small, and the network's rows keep their digits."""
        network, units = recourse.network, recourse.case.generators
        segments = len(units) + _PIECES * int((units.quadratic_cost > 0).sum())
        return (network.lines + segments) * network.lines <= _LARGEST and not network.tight.any()

    def spent(self) -> tuple[int, float]:
        """The LPs since the last call, and their work in rounds of the main tree."""
        solves, work, self._solves, self._work = self._solves, self._work, 0, 0
        return solves, work / _ROUND

    def opens(self, state: Ints) -> Opens:
        """The family's smallest set."""
        return tuple(self.lines[state == OPENED].tolist())

    def openable(self, state: Ints, law: Floats) -> Ints:
        """Those with a law that can open without splitting an island."""
        opened = np.zeros_like(self._budgets.candidates)
        opened[self.lines] = state == OPENED
        return np.flatnonzero(self._budgets.openable(opened)[self.lines] & (law != 0))

    def solve(self, start: Basis, state: Ints, width: Floats, enough: float) -> Proof:
        """With each free line's gap within its `width`. If that is infeasible, the bound is past `enough`."""
        self._monitor.check()
        basis, law = Basis._make(map(np.ndarray.copy, start)), np.empty(len(state))
        fixed = self._constant + self._fee * np.count_nonzero(state == OPENED)
        bound, work = bound_family(
            self._matrix, self._table, basis, state, width, (enough - fixed) / self._unit, law
        )
        self._work, self._solves = self._work + work + _CALL, self._solves + 1
        return Proof(float(fixed + bound * self._unit), law, basis)

    def tightened(self, relaxed: Proof, state: Ints, weight: Floats, target: float) -> Proof:
        """A proof that reaches the target with few laws, or else the one with all that have a finite weight.

        Narrow gaps put a 1-norm on the laws' multipliers, and so keep most of them at 0.
        """
        proof, counted = relaxed, weight < np.inf
        for width in _WIDTHS:
            if proof.bound < target:
                widths = np.multiply(weight, width * self._demand, where=counted, out=self.loose.copy())
                proof = self.solve(proof.basis, state, widths, target)
        return proof

    def thinned(self, proof: Proof, state: Ints, target: float) -> Proof:
        """Relax the laws with the smallest multipliers, for as long as the target is reached without them."""
        needed: Bools = state != FREE
        for _ in range(_REFUSALS):
            while (left := np.flatnonzero((proof.law != 0) & ~needed)).size:
                width, line = np.where(proof.law != 0, 0.0, np.inf), left[np.abs(proof.law[left]).argmin()]
                width[line] = np.inf
                if (other := self.solve(proof.basis, state, width, target)).bound < target:
                    needed[line] = True
                    break
                proof = other
        return proof


def _segments(case: Case) -> tuple[Floats, float, Ints, Floats, Floats]:
    """Convex costs that lie under the units' own, on or off.

    Return each unit's least output, the cost of all of those, and each segment's unit, length and price.
    Between two outputs h apart, a p^2 lies above its two tangents, which meet a h^2 / 4 under it.
    """
    units, must = case.generators, always_on(case)
    bends = [() if curve is None else curve[1:-1, 0] for curve in units.cost_curves]
    energy = np.tile(units.p_max, (_PIECES + 1 + max(map(len, bends), default=0), 1))
    energy[:_PIECES] = np.linspace(units.p_min, units.p_max, _PIECES, endpoint=False)
    energy[:_PIECES, units.quadratic_cost == 0] = units.p_min[units.quadratic_cost == 0]
    for k, points in enumerate(bends):
        energy[_PIECES : _PIECES + len(points), k] = points
    energy = np.sort(energy.clip(units.p_min, units.p_max), axis=0)
    step = np.diff(energy, axis=0)
    middle = energy[:-1] + step / 2 * (units.quadratic_cost > 0)
    outputs = np.vstack((energy, middle))
    costs = units.fixed_cost + np.array([units.running_cost(row) for row in outputs])
    costs[len(energy) :] -= units.quadratic_cost * step**2 / 4
    least, constant, segments = np.zeros(len(units)), 0.0, list[tuple[int, float, float]]()
    for unit in range(len(units)):
        own = [*zip(outputs[:, unit].tolist(), costs[:, unit].tolist(), strict=True)]
        hull = _lower_hull(own + [(0.0, 0.0)] * (not must[unit]))
        least[unit], constant = hull[0][0], constant + hull[0][1]
        segments += [(unit, b - a, (high - low) / (b - a)) for (a, low), (b, high) in pairwise(hull)]
    owner, length, price = np.array(segments).reshape(-1, 3).T
    return least, constant, owner.astype(np.int64), length, price


def _lower_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1:
            (a, low), (b, high) = hull[-2:]
            if (high - low) * (x - a) < (y - low) * (b - a) - 1e-12 * abs(high * (x - a)):
                break
            hull.pop()
        hull.append((x, y))
    return hull
