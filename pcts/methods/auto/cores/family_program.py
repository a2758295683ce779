"""The LP that bounds a family of sets of opens, and the few lines on which its bound relies."""

from typing import NamedTuple

import numpy as np

from pcts.methods.auto.cores.supplies import PIECES, Supply, unit_supply
from pcts.methods.auto.questions import Opens, Recourse
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.family_bounds import FREE, OPENED, Basis, bound_family
from pcts_kernels.search.recourse import Grid

_LARGEST = 2**21  # entries of the tableau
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
    """One state of the grid, with no limits on angles. A family is a state for each of the `lines`."""

    def __init__(self, recourse: Recourse, grid: Grid, supply: Supply, lines: Ints, fee: float) -> None:
        """Each line that a family opens costs the `fee`."""
        case, network, (least, self._constant, bus, length, price) = recourse.case, recourse.network, supply
        self.lines, self._fee, self._monitor = lines, fee, recourse.monitor
        self._unit = float(np.abs(price).max(initial=0.0)) or 1.0
        rows = np.concatenate((lines, np.delete(np.arange(network.lines + network.islands), lines)))
        self._matrix = network.entries(rows, np.concatenate((bus, network.buses + lines)))
        flows = network.monitored(least)[rows]
        low, high = grid.row_low[rows], grid.row_high[rows]
        low[: len(lines)], high[: len(lines)] = low[: len(lines)].clip(max=0), high[: len(lines)].clip(min=0)
        self._demand = 1.0 + float(np.abs(grid.demand).sum() + np.abs(least + grid.demand).sum())
        # A closed path joins the ends of an open line, and no angle falls by more than all lines allow.
        rating = np.maximum(-grid.row_low, grid.row_high)[: network.lines].clip(
            0, self._demand + length.sum()
        )
        fall = np.abs(case.lines.reactance) @ rating + case.base_mva * np.abs(case.lines.shift).sum()
        scale = np.where(network.meshed, network.gap_scale, np.inf)[lines]  # a bridge's gap moves no flow
        wide = np.full(len(lines), self._demand / 2)
        self._table = np.hstack(
            (
                [price / self._unit, 0 * length, length, length],
                [0 * wide, -wide, wide, fall / scale],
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
        segments = len(units) + PIECES * int((units.quadratic_cost > 0).sum())
        return (network.lines + segments) * network.lines <= _LARGEST and not network.tight.any()

    @classmethod
    def intact(cls, recourse: Recourse, lines: Ints) -> "FamilyProgram":
        """In $/h. Commitment is relaxed. Reserves and contingencies are left out: they can only cost."""
        case = recourse.case
        return cls(recourse, recourse.intact, unit_supply(case), lines, case.study.switch_cost)

    def spent(self) -> tuple[int, float]:
        """The LPs since the last call, and their work in rounds of the main tree."""
        solves, work, self._solves, self._work = self._solves, self._work, 0, 0
        return solves, work / _ROUND

    def opens(self, state: Ints) -> Opens:
        """The family's smallest set."""
        return tuple(self.lines[state == OPENED].tolist())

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
