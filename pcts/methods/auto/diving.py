"""From a fractional commitment to a whole one, by the master's cuts so far."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pcts.audit import Cut
from pcts.engine.lp import Outcome, Solution
from pcts.methods.auto.master import Master
from pcts_kernels.arrays import Bools, Floats, Ints

_BATCH = 4  # of so many fractional units, at most one is fixed in a step
_UNHURRIED = (
    80,
    24_000,
)  # LPs, and at most LPs times units, after which a step may lose twice as much, and so on


class Dive:
    """Fixes the fullest units to their nearer side if that costs little, or else one to its cheaper side."""

    def __init__(
        self, master: Master, lower: Floats, upper: Floats, limits: Callable[[Floats], Sequence[Cut]]
    ):
        """`limits` gives the cuts on the intact grid that a solution misses. They must hold in the box."""
        self._master, self._lower, self._upper, self._limits = master, lower, upper, limits
        self.on: dict[int, bool] = {}
        """By column, what it has fixed."""
        self.solves = 0
        self._freed: set[int] = set()

    def run(self, now: Solution, loss: float, cutoff: float) -> Solution | None:
        """The whole solution, or None. Up to `loss` $/h in all are given up without a look at both sides."""
        master, most, start = self._master, len(self._lower), now.bound
        unhurried = min(_UNHURRIED[0], max(_UNHURRIED[1] // len(master.units.on), 10))
        while splits := master.commitment(now.x, self._lower, self._upper)[1]:
            size = max(min(len(splits) // _BATCH, most), 1)
            columns = np.array([split.variable for split in sorted(splits, key=lambda s: -s.down)[:size]])
            usual = (now.bound - start) / max(len(self.on), 1) if len(splits) > 2 * _BATCH else 0.0
            fair = size * max(loss / len(splits), usual) * 2 ** (self.solves // unhurried)
            nearer = now.x[columns] >= 0.5
            found = self._try(columns, nearer, now.bound + (fair if size > 1 else abs(now.bound)))
            if found.outcome is Outcome.OPTIMAL and found.bound <= now.bound + fair:
                most = 2 * size
            elif size > 1:
                self._free(columns)
                most = size // 2
                continue
            elif (other := self._try(columns, ~nearer, found.bound)).bound < found.bound:
                found = other
            else:
                self._fix(columns, nearer)
            if found.outcome is Outcome.CUT_OFF:  # either side costs over twice as much, or is infeasible
                found = self._solve()
            now = self._feasible(found, int(columns[0]))
            if now.outcome is not Outcome.OPTIMAL or now.bound >= cutoff:
                return None
        return now

    def _feasible(self, now: Solution, latest: int) -> Solution:
        """Add the limits that it misses. At a dead end, free the unit that weighs most in the proof, once."""
        while True:
            if now.outcome is Outcome.OPTIMAL:
                if not self._master.relaxation.store(self._limits(now.x)):
                    return now
                before, now = now, self._solve()
                if np.array_equal(before.x, now.x):
                    return now
                continue
            weight = {
                column: now.reduced[column] * (1 if on else -1)
                for column, on in self.on.items()
                if column not in self._freed and column != latest
            }
            if now.outcome is not Outcome.INFEASIBLE or max(weight.values(), default=0.0) <= 0:
                return now
            self._freed.add(column := max(weight, key=lambda column: weight[column]))
            self._free(np.array([column]))
            now = self._solve()

    def _try(self, columns: Ints, sides: Bools, cutoff: float) -> Solution:
        self._fix(columns, sides)
        return self._solve(cutoff)

    def _solve(self, cutoff: float = math.inf) -> Solution:
        self.solves += 1
        return self._master.relaxation.solve(self._lower, self._upper, self._master.recourse.monitor, cutoff)

    def _fix(self, columns: Ints, sides: Bools) -> None:
        self._lower[columns] = self._upper[columns] = sides
        self.on.update(zip(columns.tolist(), sides.tolist(), strict=True))

    def _free(self, columns: Ints) -> None:
        self._lower[columns], self._upper[columns] = 0.0, 1.0
        for column in columns.tolist():
            del self.on[column]
