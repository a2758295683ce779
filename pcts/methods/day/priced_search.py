"""A day by prices: the root's bound, dives for schedules, and a tree for what gap is left."""

import math
from collections.abc import Sequence

import numpy as np

from pcts.audit import Audit, Cut
from pcts.data.status import Status
from pcts.engine.monitor import Stop
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.guards import ROUGH
from pcts.methods.day.lagrangian import Lagrangian
from pcts.methods.day.neighbourhoods import Neighbourhoods
from pcts.methods.day.priced_dives import Dive
from pcts.methods.day.priced_tree import PricedTree
from pcts_kernels.arrays import Bools, Floats

FINEST = 5e-5
"""The least gap that the Lagrangian works toward. The LP's tree closes any less."""
_COARSEST = 2e-3  # a wider gap is worked toward like this one, which takes little longer
_ROUNDS = 60  # of cuts at the root
_STALL = (3, 0.02)  # so many rounds must gain this share of the gap
_UNSETTLED = 1e-3  # share of the bound; an estimate further off is of no use
_FRUITLESS = 6  # dives without any schedule, after which the LP's tree takes over
_HOPELESS = 0.05  # share of the bound that the first of those may lose; each further one, twice as much
_DIVING = 0.4  # share of the work in the tree
_LOCAL = 3  # dives near the best schedule, for each one from a node
_LOSS = 0.1  # share of the gap that one step of a dive may lose without a look at the alternatives


class PricedSearch:
    """Runs before the LP's tree, and mostly spares it. Building it may raise `Stop`."""

    def __init__(self, guard: BendersGuard, schedules: Neighbourhoods, audit: Audit | None) -> None:
        self._guard, self._schedules, self._monitor, self._audit = guard, schedules, schedules.monitor, audit
        with self._monitor.phase("assembly", 0):
            self._lagrangian = Lagrangian(guard.first, guard.program, guard.threads, self._monitor)
        self._rng, self._dives, self._dived = np.random.default_rng(0), 0, 0.0
        self._unit = 0.0
        """The gap to work toward, in $."""

    def run(self) -> Status | None:
        """None if the LP's tree has to go on."""
        monitor, guard, status = self._monitor, self._guard, None
        try:
            monitor.nodes += 1
            self._lagrangian.solve(math.inf, 0.0, 3)
            settled = self._root(False)
            if settled and guard.switches:
                self._look(PricedTree(self._lagrangian))
                settled = monitor.bound >= self._cutoff or self._root(True)
            if settled:
                self._branch()
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if monitor.objective < math.inf and monitor.bound >= monitor.cutoff:
            return Status.OPTIMAL
        if status is None:
            guard.relaxation.store(self._lagrangian.cuts)
        return status

    @property
    def _cutoff(self) -> float:
        objective = self._monitor.objective
        return (
            min(self._monitor.cutoff, objective - FINEST * abs(objective))
            if objective < math.inf
            else math.inf
        )

    def _root(self, deep: bool) -> bool:
        """Add cuts until they stop paying. False if the prices do not settle, as on an infeasible day."""
        lagrangian, monitor, bounds = self._lagrangian, self._monitor, list[float]()
        if not math.isfinite(lagrangian.bound):
            return False
        self._unit = min(max(monitor.gap, FINEST), _COARSEST) * max(abs(lagrangian.bound), 1.0)
        for number in range(_ROUNDS):
            monitor.bound, bounds = max(monitor.bound, lagrangian.bound), [*bounds, lagrangian.estimate]
            stalled = number >= _STALL[0] and bounds[-1] - bounds[-1 - _STALL[0]] < _STALL[1] * self._unit
            if stalled or monitor.bound >= self._cutoff or not self._screen(deep, number < _ROUNDS // 2):
                break
            lagrangian.solve(self._cutoff, self._unit / 50, 6)
        lagrangian.solve(self._cutoff, self._unit / 100, 60)
        monitor.bound = max(monitor.bound, lagrangian.bound)
        return lagrangian.estimate - lagrangian.bound < _UNSETTLED * max(abs(lagrangian.bound), 1.0)

    def _screen(self, deep: bool = False, thin: bool = False) -> bool:
        lagrangian = self._lagrangian
        with self._monitor.phase("cuts", 0):
            return self._take(self._guard.valid_cuts(lagrangian.balanced(), lagrangian.estimate, deep), thin)

    def _take(self, cuts: Sequence[Cut], thin: bool = False) -> bool:
        cuts = self._lagrangian.add(cuts, thin)
        self._monitor.cuts += len(cuts)
        if self._audit is not None:
            for cut in cuts:
                self._audit.cut(cut, self._lagrangian.x.copy())
        return bool(cuts)

    def _branch(self) -> None:
        """Until the gap closes, or the lowest bound is that of a node with nothing to branch on."""
        lagrangian, monitor, tree = self._lagrangian, self._monitor, PricedTree(self._lagrangian, self._audit)
        start = lagrangian.work
        try:
            while tree.queue and tree.bound < self._cutoff and tree.queue[0].bound < tree.dropped:
                if not tree.queue[0].splits or self._dived <= _DIVING * (lagrangian.work - start):
                    self._look(tree)
                if monitor.objective == math.inf and self._dives >= _FRUITLESS:
                    break
                if max(monitor.bound, tree.bound) >= self._cutoff:
                    break
                tree.branch(self._cutoff, self._unit / 50)
                monitor.nodes, monitor.open_nodes = monitor.nodes + 2, len(tree.queue)
                if min(tree.bound, monitor.objective) < math.inf:  # the LP's tree proves a day infeasible
                    monitor.bound = max(monitor.bound, tree.bound)
        finally:
            tree.close()

    def _look(self, tree: PricedTree) -> None:
        """Dive from the first node, or from the best schedule with only a part of it free."""
        guard, monitor, best, node = self._guard, self._monitor, self._schedules.best, tree.queue[0]
        main, on = self._lagrangian, guard.first.units.on
        tree.enter(node)
        own = main.fork() if guard.switches else main  # cuts that hold only under some switches stay apart
        lower, upper, work = guard.program.lower.copy(), guard.program.upper.copy(), own.work
        attempt = guard.quick_attempt(own.x, lower, upper)

        def screen() -> bool:
            return bool(own.add(attempt.cuts(own.balanced(), ROUGH))) if guard.switches else self._screen()

        dive = Dive(own, screen, _LOSS * max(self._unit, 1e-4 * abs(node.bound)))
        if best is not None and node.splits and self._dives % (1 + _LOCAL):
            kept = ~self._neighbourhood(best.x[on])
            own.release()
            dive.low[kept] = dive.high[kept] = best.x[on][kept] > 0.5
        hopeless = node.bound + _HOPELESS * 2.0 ** min(self._dives, 30) * max(abs(node.bound), 1.0)
        self._dives += 1
        if dive.run(min(monitor.objective - self._unit / 50, hopeless), guard.switches):
            made = dive.dispatch(self._schedules, attempt, lower, upper)
            self._take([] if guard.switches else made)
        self._dived += own.work - work
        main.work = own.work
        tree.enter(node)

    def _neighbourhood(self, best: Floats) -> Bools:
        """Some periods, or some units; likelier those in which the node departs from the best schedule."""
        (periods, units), rng, lagrangian = best.shape, self._rng, self._lagrangian
        free, differ = np.zeros(best.shape, np.bool_), np.abs(lagrangian.means(np.arange(units)) - best) > 0.1
        if rng.random() < 0.5:
            reach, weight = rng.integers(periods // 12, periods // 4 + 1), differ @ lagrangian.sizes + 1
            middle = rng.choice(periods, p=weight / weight.sum())
            free[max(middle - reach, 0) : middle + reach + 1] = True
        else:
            free[:, rng.random(units) < np.where(differ.any(axis=0), 0.7, 0.3)] = True
        return free
