"""An LP with a pool of cuts, solved over one box at a time."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pcts.audit import Cut
from pcts.engine.lp import FEASIBILITY, LinearProgram, Outcome, Solution
from pcts.engine.monitor import Monitor
from pcts.engine.pool import CutPool
from pcts.engine.sifting import SiftedProgram
from pcts_kernels.arrays import Bools, Floats, Ints

VIOLATION = 10 * FEASIBILITY
"""A cut missed by less than this is met."""
_MAX_AGE = 6  # solves that a slack cut stays in the LP
_MAX_LOAD = 300  # pooled cuts brought back at once
_POOL_SIZE = 6_000_000  # coefficients; past it, the half that went unused longest is dropped
_LARGEST = 2.0**36  # a cut with a larger coefficient, or a side 2**14 times that, is scaled down
_SCALED = 2.0**20  # to this
_WORST_SPREAD = 1e8  # between a cut's coefficients; past it, the cut is blamed for an LP without an answer

_log = logging.getLogger("pcts")


class Relaxation:
    """The variables are the LP's columns, then any number of binary decisions that the LP does not see.

    A decision acts through the cuts whose box names it. The LP's rows at construction stay for good.
    """

    def __init__(self, lp: LinearProgram | SiftedProgram, integer: Ints, offset: float = 0.0) -> None:
        self.lp, self.integer, self.offset = lp, integer, offset
        self.columns = len(lp.cost)
        self.lower, self.upper = lp.lower.copy(), lp.upper.copy()
        self.pool = CutPool()
        self._fixed_rows = len(lp.row_lower)
        self._loaded = np.zeros(0, dtype=np.int64)  # the cut in each further row
        self._used = np.zeros(0, dtype=np.int64)  # per cut, the last solve in which it was tight; or 0
        self.solves = 0
        self.on_first_use: Callable[[Sequence[Cut], Floats], None] | None = None
        """Told of stored cuts when a point first violates them."""

    def add_decision(self) -> int:
        """Make a binary decision, free everywhere, and return its index."""
        self.lower, self.upper = np.append(self.lower, 0.0), np.append(self.upper, 1.0)
        return len(self.lower) - 1

    @contextmanager
    def narrowed(self, lower: Floats, upper: Floats) -> Iterator[None]:
        """Take this box for the whole range meanwhile. Decisions made meanwhile are free afterwards."""
        wide, reporter = (self.lower, self.upper), self.on_first_use
        self.lower, self.upper = self.completed(lower, upper)
        try:
            yield
        finally:
            added = len(self.lower) - len(wide[0])
            self.lower, self.upper = np.append(wide[0], np.zeros(added)), np.append(wide[1], np.ones(added))
            self.on_first_use = reporter

    def add(self, cuts: Sequence[Cut]) -> None:
        """Put cuts into the pool and into the LP, as `store` does."""
        if count := self.store(cuts):
            self._load(np.arange(len(self._used) - count, len(self._used)))

    def store(self, cuts: Sequence[Cut]) -> int:
        """Put cuts into the pool, to enter the LP once they are violated, and return how many.

        One that is too large for HiGHS is scaled down, and one that is not finite is left out.
        """
        if not cuts:
            return 0
        if (
            not np.abs(np.concatenate([[cut.rhs for cut in cuts], *(cut.value for cut in cuts)])).max()
            <= _LARGEST
        ):
            cuts = [usable for cut in cuts if (usable := _usable(cut)) is not None]
        if self.pool.size > _POOL_SIZE:
            self._shrink_pool()
        self.pool.extend(cuts)
        self._used = np.concatenate((self._used, np.zeros(len(cuts), dtype=np.int64)))
        return len(cuts)

    def tight_since(self, solve: int) -> list[Cut]:
        """The cuts that were tight in that solve or a later one."""
        return [self.pool.cuts[k] for k in np.flatnonzero(self._used >= max(solve, 1))]

    def completed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A box with the decisions made since it was built, which are free in it."""
        known = len(lower)
        return np.concatenate((lower, self.lower[known:])), np.concatenate((upper, self.upper[known:]))

    def solve(self, lower: Floats, upper: Floats, monitor: Monitor, cutoff: float = math.inf) -> Solution:
        """Solve over a box with every pooled cut that is valid in it. The bound includes the offset."""
        lower, upper = self.completed(lower, upper)
        self._unload_old()
        valid = self.pool.valid_in(lower, upper)
        self._enter(lower[: self.columns], upper[: self.columns], np.where(valid, self.pool.rhs, -np.inf))
        self.solves += 1
        while True:
            with monitor.phase("master LPs"):
                solution = self.lp.solve(monitor, cutoff - self.offset)
            if (
                solution.bound == -math.inf
                and solution.outcome is not Outcome.UNBOUNDED
                and self._retire_worst()
            ):
                continue
            if solution.outcome is not Outcome.OPTIMAL:
                return replace(solution, bound=solution.bound + self.offset)
            short = self.pool.shortfalls(valid, solution.x)
            self._used[self._loaded[valid[self._loaded] & (short[self._loaded] > -VIOLATION)]] = self.solves
            short[self._loaded] = 0.0
            missed = np.flatnonzero(short > VIOLATION)
            if not len(missed):
                return replace(solution, bound=solution.bound + self.offset)
            missed = missed[np.argsort(-short[missed], kind="stable")[:_MAX_LOAD]]
            if self.on_first_use is not None:
                self.on_first_use([self.pool.cuts[k] for k in missed[self._used[missed] == 0]], solution.x)
            self._load(missed)

    def binding(self, solution: Solution) -> list[tuple[Cut, float]]:
        """The cuts with a multiplier in the latest solution, with it."""
        duals = solution.duals[self._fixed_rows :]
        return [(self.pool.cuts[self._loaded[row]], float(duals[row])) for row in np.flatnonzero(duals)]

    def _enter(self, lower: Floats, upper: Floats, rhs: Floats) -> None:
        """Move the LP to a box. Rows of cuts that do not hold there go free, which keeps the factors."""
        lp = self.lp
        columns = np.flatnonzero((lower != lp.lower) | (upper != lp.upper))
        if len(columns):
            lp.set_bounds(columns, lower[columns], upper[columns])
        rhs = rhs[self._loaded]
        rows = np.flatnonzero(rhs != lp.row_lower[self._fixed_rows :])
        if len(rows):
            lp.set_row_bounds(rows + self._fixed_rows, rhs[rows], np.full(len(rows), np.inf))

    def _load(self, chosen: Ints) -> None:
        self.lp.add_rows(self.pool.entries(chosen), self.pool.rhs[chosen], np.full(len(chosen), np.inf))
        self._loaded = np.concatenate((self._loaded, chosen))
        self._used[chosen] = self.solves + 1

    def _unload_old(self) -> None:
        old = self._used[self._loaded] < self.solves - _MAX_AGE
        if old.sum() > 10 + len(old) // 5:  # in batches, since each deletion costs a factorisation
            self._unload(old)

    def _unload(self, gone: Bools) -> None:
        self.lp.delete_rows(np.concatenate((np.zeros(self._fixed_rows, dtype=np.bool_), gone)))
        self._loaded = self._loaded[~gone]

    def _retire_worst(self) -> bool:
        """Give up the worst scaled cuts in the LP for good, which only weakens it. False if none is bad."""
        sizes = (np.abs(value[value != 0]) for value in (self.pool.cuts[k].value for k in self._loaded))
        spread = np.array([size.max(initial=1.0) / size.min(initial=1.0) for size in sizes])
        gone = spread > max(_WORST_SPREAD, spread.max(initial=0.0) / 100)
        if gone.any():
            _log.debug("an LP has no answer; dropping %d badly scaled cuts", gone.sum())
            self.pool.rhs[self._loaded[gone]] = -np.inf
            self._unload(gone)
        return bool(gone.any())

    def _shrink_pool(self) -> None:
        keep = (self._used > np.median(self._used)) & (self.pool.rhs > -np.inf)
        keep[self._loaded] = True
        cuts, self.pool = self.pool.cuts, CutPool()
        self.pool.extend([cuts[k] for k in np.flatnonzero(keep)])
        self._loaded, self._used = (np.cumsum(keep) - 1)[self._loaded], self._used[keep]


def _usable(cut: Cut) -> Cut | None:
    """The same inequality in numbers that HiGHS takes. A power of two scales it without rounding."""
    size = float(np.abs(np.append(cut.value, cut.rhs / 2**14)).max())
    if not math.isfinite(size):
        _log.debug("dropping a %s cut that is not finite", cut.kind)
        return None
    if size <= _LARGEST:
        return cut
    factor = math.ldexp(_SCALED, -math.frexp(size)[1])
    return replace(cut, value=cut.value * factor, rhs=cut.rhs * factor)
