"""LPs and integer searches over one small program: on a dense tableau if it fits, otherwise with HiGHS."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcts.engine.lp import LinearProgram, Outcome
from pcts.engine.nested import Found, Leash, search
from pcts.engine.program import Program
from pcts.twostage.blocks import row_of
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.lp import tableau
from pcts_kernels.lp.bounds import dual_bound
from pcts_kernels.lp.implied import natural_sizes

DENSE_ENTRIES = 300_000
"""The largest tableau. Past it, a sparse factorisation is faster."""
_CALL = 30_000  # work is counted, never timed, so that runs repeat; a unit is about a nanosecond


class Relaxed(NamedTuple):
    """An LP's answer. `bound + reduced @ (v - x)` bounds the objective as fixed columns v move from x.

    If it is infeasible, the same holds for the objective 0, and `bound` is positive.
    """

    outcome: Outcome
    bound: float
    x: Floats
    duals: Floats
    reduced: Floats


class Oracle:
    """Each solve starts from the basis of the one before. `check` is called between solves, and may raise."""

    def __init__(self, program: Program, check: Callable[[], None]) -> None:
        self.program, self.check, self.work = program, check, 0
        rows, columns = len(program.row_lower), len(program.cost)
        self._matrix = row_of(program.matrix), program.matrix.position, program.matrix.value
        self._lp: LinearProgram | None = None
        self._basis: object = None
        self._dense: tuple[Floats, Ints, Floats] | None = None
        if rows * columns <= DENSE_ENTRIES:
            size = rows + columns
            self._scale = natural_sizes(*self._matrix, rows, columns)
            self._dense = np.empty((rows, columns)), np.empty(size, dtype=np.int64), np.empty(size)
            tableau.reset(*self._dense, self._matrix)

    def fork(self) -> "Oracle":
        """An oracle that starts from this one's basis. Forks share nothing that they change."""
        if self._lp is not None:
            self._basis, self._lp = self._lp.basis(), None
        twin = copy.copy(self)
        twin.work = 0
        if self._dense is not None:
            twin._dense = self._dense[0].copy(), self._dense[1].copy(), self._dense[2].copy()
        return twin

    def relax(self, cost: Floats, lower: Floats, upper: Floats) -> Relaxed:
        """Solve the LP with these costs and bounds."""
        self.check()
        if self._dense is not None:
            code, bound, x, duals, reduced, work = tableau.relax(
                *self._dense, self._matrix, self._scale, cost, *self._with_rows(lower, upper)
            )
            self.work += work + _CALL
            if code != tableau.FAILED:
                outcome = Outcome.OPTIMAL if code == tableau.OPTIMAL else Outcome.INFEASIBLE
                return Relaxed(outcome, bound, x, duals, reduced)
        solution = self._highs(cost, lower, upper).solve(Leash(self.check))
        self.work += 10 * self._lp_work
        bound = solution.bound
        if solution.outcome is Outcome.INFEASIBLE:
            bound = self.bound(np.zeros(len(cost)), lower, upper, solution.x, solution.duals)
        return Relaxed(
            solution.outcome, bound, solution.x.clip(lower, upper), solution.duals, solution.reduced
        )

    def search(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        integer: Ints,
        cutoff: float,
        gap: float,
        budget: int,
    ) -> Found:
        """Look for a solution that costs under `cutoff`, to an absolute `gap`, with at most `budget` work."""
        self.check()
        if self._dense is not None:
            ranges = self._with_rows(lower, upper)
            bound, value, x, work = tableau.search(
                *self._dense, self._matrix, self._scale, cost, *ranges, integer, cutoff, gap, budget
            )
            self.work += work + _CALL
            if bound > -math.inf:
                return Found(bound, value, x if value < math.inf else None)
        leash = Leash(self.check, cutoff, gap, 20 + budget // self._lp_work)
        found = search(self._highs(cost, lower, upper), integer, leash)
        self.work += leash.nodes * self._lp_work
        return found

    def bound(self, cost: Floats, lower: Floats, upper: Floats, x: Floats, duals: Floats) -> float:
        """The lower bound that any row multipliers prove."""
        rows = self.program.row_lower, self.program.row_upper
        return dual_bound(cost, lower, upper, *self._matrix, *rows, x, duals)[0]

    @property
    def _lp_work(self) -> int:
        return 10 * _CALL + 300 * len(self._matrix[2])

    def _with_rows(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        program = self.program
        return np.concatenate((lower, program.row_lower)), np.concatenate((upper, program.row_upper))

    def _highs(self, cost: Floats, lower: Floats, upper: Floats) -> LinearProgram:
        if self._lp is None:
            self._lp = self.program.relax()
            if self._basis is not None:
                self._lp.set_basis(self._basis)
        columns = np.arange(len(cost))
        self._lp.set_costs(columns, cost)
        self._lp.set_bounds(columns, lower, upper)
        return self._lp
