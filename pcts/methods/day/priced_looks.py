"""Looking for schedules with the Lagrangian: dives from nodes, and short trees near the best schedule."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from pcts.audit import Cut
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.guards import ROUGH
from pcts.methods.day.neighbourhoods import Neighbourhoods
from pcts.methods.day.priced_dives import Dive
from pcts.methods.day.priced_master import Lagrangian
from pcts.methods.day.priced_nodes import Brancher, Node
from pcts_kernels.arrays import Bools, Floats

_LOSS = 0.1  # share of the gap that one step of a dive may lose without a second try
_GAIN = 0.02  # share of the gap that a better schedule must gain
_HOPELESS = 0.05  # share of the bound that the first dive may lose; each further one, twice as much
_LOCAL = 7  # looks near the best schedule, for each one from a node
_BRANCHINGS = 12  # in one of those
_WIDE = 2.5  # times the gap to work toward; while more is open, most of those search the LP instead
_NODES = (50, 150)  # of such a search: for each look so far, and at most
_ROW_WORK = 0.25  # units that are priced in the time that an LP takes for each of its rows
_RESIZE = 1.15
_LIKELIER = (
    6.0,
    3.0,
)  # that a unit is freed, if the node departs from the schedule; and if it starts or stops


class Looks:
    """`take` gives cuts that hold everywhere to the Lagrangian, and says whether any was new."""

    def __init__(
        self,
        guard: BendersGuard,
        schedules: Neighbourhoods,
        lagrangian: Lagrangian,
        brancher: Brancher,
        take: Callable[[Sequence[Cut]], bool],
    ) -> None:
        self._guard, self._schedules, self._monitor = guard, schedules, schedules.monitor
        self._lagrangian, self._brancher, self._take = lagrangian, brancher, take
        self.count, self.work, self._rng = 0, 0.0, np.random.default_rng(0)
        self._shares = [0.3, 0.3]  # of the units, and of the periods, that a neighbourhood frees

    def near(self, node: Node, gap: float) -> None:
        """One look, guided by a node. `gap` is what the search works toward, in $."""
        work, best, monitor = self._lagrangian.work, self._schedules.best, self._monitor
        if best is None or not node.splits or not self.count % (1 + _LOCAL):
            self._dive(node, gap)
        elif monitor.objective - monitor.bound > _WIDE * gap and self.count % 4:
            self._search(node, best.x)
        else:
            self._improve(node, best.x[self._guard.first.units.on], gap)
        if best is None and self._schedules.best is not None:  # so that the next look comes at once
            self._lagrangian.work = work
        self.count, self.work = self.count + 1, self.work + self._lagrangian.work - work

    def _search(self, node: Node, best: Floats) -> None:
        """A short tree on the LP, with the commitments free only near where the node and `best` differ."""
        guard, lagrangian, schedules = self._guard, self._lagrangian, self._schedules
        self._brancher.enter(node)
        on, lower, upper = guard.first.units.on, guard.program.lower.copy(), guard.program.upper.copy()
        differ = np.abs(lagrangian.means(np.arange(on.shape[1])) - best[on]) > 1e-6
        fixed = on[~maximum_filter1d(differ, 3 + 2 * (self.count % 3), axis=0)]
        lower[fixed] = upper[fixed] = best[fixed].round()
        attempt, work = guard.quick_attempt(best, lower, upper), schedules.work
        nodes = min(_NODES[0] * self.count, _NODES[1])
        made = schedules.within(lower, upper, attempt, lagrangian.priced(), nodes)[1]
        self._take([] if guard.switches else made)
        lagrangian.work += _ROW_WORK * (schedules.work - work) * len(guard.program.row_lower)

    def _improve(self, node: Node, best: Floats, gap: float) -> None:
        """Search depth first with most commitments fixed. If that ends early, its kind frees more next."""
        lagrangian, brancher, kind = self._lagrangian, self._brancher, int(self._rng.integers(2))
        brancher.enter(node)
        kept = np.flatnonzero(~self._neighbourhood(best, kind))
        lagrangian.release()
        lagrangian.low[kept] = lagrangian.high[kept] = best.ravel()[kept] > 0.5
        lagrangian.solve(self._cutoff(gap), _GAIN * gap, 12, 0.1)
        stack, left = [brancher.root()], _BRANCHINGS
        while stack and left:
            if (own := stack.pop()).bound >= self._cutoff(gap):
                continue
            left -= 1
            if own.splits and left:
                stack += brancher.children(own, self._cutoff(gap), _GAIN * gap, 1)[::-1]
            else:
                self._dive(own, gap)
        self._shares[kind] = min(self._shares[kind] * (_RESIZE if left else 1 / _RESIZE), 1.0)

    def _cutoff(self, gap: float) -> float:
        return self._monitor.objective - _GAIN * gap

    def _dive(self, node: Node, gap: float) -> None:
        """Cuts that hold only under some switches go to a copy of the Lagrangian."""
        guard, main, size = self._guard, self._lagrangian, max(abs(node.bound), 1.0)
        self._brancher.enter(node)
        own, lower, upper = (
            main.fork() if guard.switches else main,
            guard.program.lower.copy(),
            guard.program.upper.copy(),
        )
        attempt = guard.quick_attempt(own.x, lower, upper)

        def screen() -> bool:
            cuts = attempt.cuts(own.balanced(), ROUGH)
            return bool(own.add(cuts)) if guard.switches else self._take(cuts)

        dive = Dive(own, screen, _LOSS * max(gap, 1e-4 * size))
        hopeless = node.bound + _HOPELESS * 2.0 ** min(self.count, 30) * size
        if dive.run(min(self._cutoff(gap), hopeless), guard.switches):
            made = dive.dispatch(self._schedules, attempt, lower, upper)
            self._take([] if guard.switches else made)
        main.work = own.work

    def _neighbourhood(self, best: Floats, kind: int) -> Bools:
        """Some units, or some periods in a row; likelier those where the node departs from the schedule."""
        (periods, units), rng, lagrangian = best.shape, self._rng, self._lagrangian
        free, differ = np.zeros(best.shape, np.bool_), np.abs(lagrangian.means(np.arange(units)) - best) > 0.1
        if kind:
            weight, length = differ @ lagrangian.sizes, math.ceil(self._shares[kind] * periods)
            weight += weight.mean() + 1
            first = rng.choice(periods, p=weight / weight.sum()) - length // 2
            free[np.clip(first, 0, periods - length) :][:length] = True
        else:
            weight = np.select((differ.any(axis=0), np.ptp(best, axis=0) > 0.5), _LIKELIER, 1.0)
            free[:, np.argsort(rng.exponential(1 / weight))[: math.ceil(self._shares[kind] * units)]] = True
        return free
