"""A large LP of which HiGHS sees only the part that moves.

Its time for one solve grows with the rows and columns that it holds, even where they stay put.
"""

import math
from typing import Protocol

import numpy as np

from pcts.engine.lp import FEASIBILITY, Entries, LinearProgram, Outcome, Solution
from pcts.engine.monitor import Monitor
from pcts.engine.program import Program
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.lp.submatrices import charge, sole_owners, submatrix
from pcts_kernels.search.nodes import shortfalls

_NEGLECTED = 1e-3  # share of the asked gap that resting blocks may leave to be gained
_WOKEN = 32  # blocks at once, or a quarter of those awake
_STILL = (6, 100)  # solves without a move before a block may rest: at first, and in the end
_LEAST_REST = 20  # columns that are put to rest at once, besides a fifth of all
_ROUNDING = 1e-14  # of a sum, relative to its terms


class Blocks(Protocol):
    """Groups of columns that have rows of their own, and that are easy to optimise alone."""

    owner: Ints
    """By column, its block; or -1 for a plain column, which must be cheapest at its finite lower bound."""

    def cheapest(self, reduced: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """By block, a lower bound on reduced.x; and by column, what a step from its cheap end adds to it."""


class SiftedProgram:
    """Works like `LinearProgram`. A block that rests is a constant, and so is a plain column in no row.

    The bound is the inner LP's, plus the least that each resting block could change it at the multipliers of
    the rows that it shares. That is their Lagrangian bound, so it holds wherever the blocks rest.
    """

    def __init__(self, program: Program, blocks: Blocks) -> None:
        self.cost, self.lower, self.upper = program.cost, program.lower.copy(), program.upper.copy()
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self._blocks, self._owner, self._matrix = blocks, blocks.owner, Entries.empty(0)
        self._inner = LinearProgram(np.zeros(0), np.zeros(0), np.zeros(0), devex=True)
        self._columns, self._rows, self._row_owner = np.zeros((3, 0), dtype=np.int64)  # of the inner LP
        self._place = np.full(len(self.cost), -1)  # each column's there
        self._resting_sum = np.zeros(0)  # by row
        self._x, self._solves = np.clip(0.0, self.lower, self.upper), 0
        self._awake = np.ones(self._owner.max(initial=-1) + 2, dtype=np.bool_)  # the last stands for -1
        self._moved = np.zeros(len(self._awake), dtype=np.int64)  # the last solve in which it did
        self._bring(np.flatnonzero(self._owner >= 0))
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def add_rows(self, entries: Entries, lower: Floats, upper: Floats) -> int:
        """Append rows, and return the position of the first."""
        first, old = len(self.row_lower), self._matrix
        owners, named = sole_owners(entries.start, entries.position, self._owner), entries.position
        wanted = np.zeros(len(self.cost), dtype=np.bool_)
        wanted[named] = True
        self._wake(owners, wanted & (self._owner < 0))
        self._matrix = Entries(
            np.concatenate((old.start, entries.start[1:] + old.start[-1])),
            np.concatenate((old.position, named)),
            np.concatenate((old.value, entries.value)),
        )
        self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)
        self._row_owner = np.append(self._row_owner, owners)
        self._resting_sum = np.append(self._resting_sum, self._sums(entries, owners < 0))
        self._show(np.arange(first, len(self.row_lower)))
        return first

    def delete_rows(self, gone: Bools) -> None:
        """Remove the masked rows."""
        kept, hit = ~gone, gone[self._rows]
        self._inner.delete_rows(hit)
        self._rows = (np.cumsum(kept) - 1)[self._rows[~hit]]
        self._matrix = Entries(*submatrix(*self._matrix, np.flatnonzero(kept), np.arange(len(self.cost))))
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]
        self._row_owner, self._resting_sum = self._row_owner[kept], self._resting_sum[kept]

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the ranges of distinct columns."""
        self.lower[columns], self.upper[columns] = lower, upper
        place, x = self._place[columns], self._x[columns]
        self._inner.set_bounds(place[place >= 0], lower[place >= 0], upper[place >= 0])
        self._wake(self._owner[columns[(x < lower) | (x > upper)]])

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the ranges of distinct rows."""
        self._wake(self._row_owner[rows])
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        self._align()

    def whole(self) -> tuple[LinearProgram, Ints]:
        """Wake every block, and return the inner LP with the position here of each of its columns."""
        self._wake(np.arange(len(self._awake)))
        return self._inner, self._columns

    def solve(self, monitor: Monitor | None = None, cutoff: float = math.inf) -> Solution:
        """Solve, and wake the blocks that want to move, until none does. Only the whole LP can fail."""
        self._solves += 1
        plain = (self._owner < 0) & (self._place < 0)
        self._x[plain] = self.lower[plain]
        while True:
            constant = self.cost * self._x * (self._place < 0)
            found = self._inner.solve(monitor, cutoff - constant.sum())
            optimal, resting = found.outcome is Outcome.OPTIMAL, ~self._awake[:-1]
            priced = optimal or found.outcome is Outcome.CUT_OFF
            duals, reduced = np.zeros(len(self.row_lower)), self.cost * priced
            duals[self._rows] = found.duals
            charge(*self._matrix, np.where(self._row_owner < 0, duals, 0.0), reduced)
            least, slopes = self._blocks.cheapest(reduced, self.lower, self.upper)
            now = np.bincount(self._owner + 1, reduced * self._x, len(self._awake))[1:]
            gain = np.where(resting, now - least, 0.0)
            terms = (
                np.abs(constant).sum() + np.abs(now[resting]).sum() + np.abs(duals * self._resting_sum).sum()
            )
            bound = (
                float(found.bound + constant.sum() - gain.sum() - _ROUNDING * terms)
                if priced
                else found.bound
            )
            gap = _NEGLECTED * (monitor.gap if monitor else 0.0)
            spare = gap * abs(found.bound + constant.sum()) if optimal else 0.0
            if priced and not optimal and bound >= cutoff:
                break
            if gain[gain > 0].sum() > (spare if spare < math.inf else 0.0):
                count = min(max(_WOKEN, int(self._awake.sum()) // 4), int((gain > 0).sum()))
                self._wake(np.argsort(-gain, kind="stable")[:count])
            elif priced and not optimal:  # rounding left it short
                cutoff = math.inf
            elif not optimal and resting.any():
                self.whole()
            else:
                break
        slopes[self._columns] = found.reduced
        if not optimal:
            return Solution(found.outcome, bound, np.zeros(len(self.cost)), duals, slopes)
        moved = self._columns[np.abs(self._x[self._columns] - found.x) > FEASIBILITY]
        self._moved[self._owner[moved]], self._x[self._columns] = self._solves, found.x
        solution = Solution(found.outcome, bound, self._x.copy(), duals, slopes)
        if self._solves % _STILL[0] == 0:
            self._put_to_rest()
        return solution

    def _sums(self, entries: Entries, wanted: Bools) -> Floats:
        """What the resting columns add to each wanted row."""
        return -shortfalls(*entries, np.zeros(len(wanted)), wanted, np.where(self._place < 0, self._x, 0.0))

    def _wake(self, blocks: Ints, plain: Bools | None = None) -> None:
        woken = np.zeros(len(self._awake), dtype=np.bool_)
        woken[blocks], self._moved[blocks] = ~self._awake[blocks], self._solves
        wanted = woken[self._owner] if plain is None else woken[self._owner] | (plain & (self._place < 0))
        if wanted.any():
            self._bring(np.flatnonzero(wanted))
        if woken.any():
            self._awake |= woken
            self._resting_sum = self._sums(self._matrix, self._row_owner < 0)
            self._align()
            self._show(np.flatnonzero(woken[self._row_owner]))

    def _bring(self, columns: Ints) -> None:
        """Give the inner LP these columns, with their entries in its rows."""
        count, local = len(columns), np.full(len(self.cost), -1)
        local[columns] = np.arange(count)
        rows = self._rows if (self._owner[columns] >= 0).any() else self._rows[:0]
        start, column, value = submatrix(*self._matrix, rows, local)
        order, row = np.argsort(column, kind="stable"), np.arange(len(rows)).repeat(np.diff(start))
        entries = Entries(np.searchsorted(column[order], np.arange(count + 1)), row[order], value[order])
        first = self._inner.add_columns(self.cost[columns], self.lower[columns], self.upper[columns], entries)
        self._place[columns], self._columns = first + np.arange(count), np.append(self._columns, columns)

    def _show(self, rows: Ints) -> None:
        """Give the inner LP these rows."""
        entries, rest = Entries(*submatrix(*self._matrix, rows, self._place)), self._resting_sum[rows]
        self._inner.add_rows(entries, self.row_lower[rows] - rest, self.row_upper[rows] - rest)
        self._rows = np.append(self._rows, rows)

    def _align(self) -> None:
        """Bring the ranges of the inner rows up to date."""
        inner, rest = self._inner, self._resting_sum[self._rows]
        lower, upper = self.row_lower[self._rows] - rest, self.row_upper[self._rows] - rest
        if len(rows := np.flatnonzero((lower != inner.row_lower) | (upper != inner.row_upper))):
            inner.set_row_bounds(rows, lower[rows], upper[rows])

    def _put_to_rest(self) -> None:
        """In batches, since each costs a factorisation."""
        patience = min(_STILL[0] + self._solves // 10, _STILL[1])
        still = self._awake & (self._moved < self._solves - patience)
        basic, size = self._inner.basic(), len(still) + 1
        owners = np.append(self._owner[self._columns], self._row_owner[self._rows[::-1]])[basic]
        own_rows = np.bincount(self._row_owner[self._rows] + 1, minlength=size)
        still &= (np.bincount(owners + 1, minlength=size) == own_rows)[1:]  # the others set a price
        unused, still[-1] = self._owner < 0, False
        unused[self._matrix.position] = False
        gone = (still[self._owner] | unused)[self._columns]
        if gone.sum() > _LEAST_REST + len(gone) // 5:
            self._rest(still, gone)

    def _rest(self, still: Bools, gone: Bools) -> None:
        """Take these blocks, and these of its columns, out of the inner LP."""
        private = still[self._row_owner[self._rows]]
        self._inner.delete(private, gone)
        self._awake &= ~still
        self._columns, self._rows = self._columns[~gone], self._rows[~private]
        self._place[:] = -1
        self._place[self._columns] = np.arange(len(self._columns))
        self._x = np.clip(self._x, self.lower, self.upper)
        self._resting_sum = self._sums(self._matrix, self._row_owner < 0)
        self._align()
