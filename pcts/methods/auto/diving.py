"""From a fractional commitment to a whole one, by the master's cuts so far."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pcts.audit import Cut
from pcts.engine.branching import Split
from pcts.engine.lp import Outcome, Solution
from pcts.methods.auto.master import Master
from pcts_kernels.arrays import Bools, Floats, Ints

_BATCH = 4  # of so many fractional units, at most one is fixed in a step
_UNHURRIED = (
    80,
    24_000,
)  # LPs, and at most LPs times units, after which a step may lose twice as much, and so on
_CROWD = 24  # fractional units, past which those that fit are committed with no trial

Limits = Callable[[Solution, Floats, Floats], Sequence[Cut]]


class Dive:
    """Fixes the fullest units to their nearer side if that costs little, or else one to its cheaper side."""

    def __init__(self, master: Master, lower: Floats, upper: Floats, limits: Limits):
        """`limits` gives cuts that a solution in a box misses. The dive then makes their decisions."""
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
            if len(splits) > _CROWD and len(fitting := self._fitting(now.x, splits)):
                self._fix(fitting, fitting >= 0)
                now = self._feasible(self._solve(), -1)
                if now.outcome is not Outcome.OPTIMAL or now.bound >= cutoff:
                    return None
                continue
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

    def _fitting(self, x: Floats, splits: Sequence[Split]) -> Ints:
        """The columns of some units whose floor is above their minimum, so that they can be committed.

        It costs the rest of their fixed cost, and those for which that is least per MW come first.
        """
        own, units = self._master.units, self._master.recourse.case.generators
        unit = np.array([split.variable for split in splits]) - own.on[0]
        unit = unit[(x[own.floor[unit]] >= units.p_min[unit]) & (x[own.ceiling[unit]] > 0)]
        rest = (1 - x[own.on[unit]]) * units.fixed_cost[unit] / x[own.ceiling[unit]]
        return np.asarray(own.on[unit[np.argsort(rest, kind="stable")[: len(splits) // _BATCH]]])

    def _feasible(self, now: Solution, latest: int) -> Solution:
        """Add the limits that it misses. At a dead end, free the unit that weighs most in the proof, once."""
        while True:
            if now.outcome is Outcome.OPTIMAL:
                relaxation, cuts = self._master.relaxation, self._limits(now, self._lower, self._upper)
                if not relaxation.store(cuts):
                    return now
                self._lower, self._upper = relaxation.completed(self._lower, self._upper)
                self._lower[[cut.box.index[0] for cut in cuts if len(cut.box.index)]] = 1.0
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
