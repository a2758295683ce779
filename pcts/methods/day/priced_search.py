"""A day by prices: the root's bound, dives for schedules, and a tree for what gap is left."""

import heapq
import math
from collections.abc import Sequence

from pcts.audit import EVERYWHERE, Audit, Cut, Exclusion
from pcts.data.status import Status
from pcts.engine.monitor import Stop
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.neighbourhoods import Neighbourhoods
from pcts.methods.day.priced_dives import hurried
from pcts.methods.day.priced_looks import Looks
from pcts.methods.day.priced_master import Lagrangian
from pcts.methods.day.priced_nodes import Brancher, Node

FINEST = 5e-5
"""The least gap that the Lagrangian works toward. The LP's tree closes any less."""
_COARSEST = 2e-3  # a wider gap is worked toward like this one, which takes little longer
_ROUNDS = 60  # of cuts at the root
_STALL = (3, 0.02)  # so many rounds must gain this share of the gap
_UNSETTLED = 1e-3  # share of the bound; an estimate further off is of no use
_FRUITLESS = 6  # looks without any schedule, after which the LP's tree takes over
_LOOKING = 0.4  # share of the work in the tree that looks for schedules
_TRIED = 3  # splits whose children are solved
_MEMORY = 2**28  # bytes of plans in the queue


class PricedSearch:
    """Runs before the LP's tree, and mostly spares it."""

    def __init__(self, guard: BendersGuard, schedules: Neighbourhoods, audit: Audit | None) -> None:
        self._guard, self._monitor, self._audit = guard, schedules.monitor, audit
        with self._monitor.phase("assembly", 0):
            self._lagrangian = Lagrangian(guard.first, guard.program, guard.threads, self._monitor)
        self._brancher = Brancher(self._lagrangian, guard.threads)
        self._looks = Looks(guard, schedules, self._lagrangian, self._brancher, self._take)
        self._queue, self._dropped = list[Node](), math.inf
        self._unit = 0.0
        """The gap to work toward, in $."""

    def run(self) -> Status | None:
        """None if the LP's tree has to go on."""
        monitor, guard, status = self._monitor, self._guard, None
        try:
            monitor.nodes += 1
            settled = self._root(False)
            if settled and guard.switches:
                self._looks.near(root := self._brancher.root(), self._unit)
                self._brancher.enter(root)
                settled = monitor.bound >= self._cutoff or self._root(True)
            if settled:
                self._branch()
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        for node in self._queue:
            self._drop(node)
        if self._audit is not None and self._dropped == math.inf:
            self._audit.exclude(Exclusion("pruning", EVERYWHERE, monitor.bound))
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
        lagrangian.solve(math.inf, 0.0, 3)
        if not math.isfinite(lagrangian.bound):
            return False
        self._unit = min(max(monitor.gap, FINEST), _COARSEST) * max(abs(lagrangian.bound), 1.0)
        for number in range(_ROUNDS):
            monitor.bound, bounds = max(monitor.bound, lagrangian.bound), [*bounds, lagrangian.estimate]
            stalled = number >= _STALL[0] and bounds[-1] - bounds[-1 - _STALL[0]] < _STALL[1] * self._unit
            if number and hurried(monitor):
                return True
            if stalled or monitor.bound >= self._cutoff or not self._screen(deep, number < _ROUNDS // 2):
                break
            lagrangian.solve(self._cutoff, self._unit / 50, 6)
        lagrangian.solve(self._cutoff, self._unit / 100, 60)
        monitor.bound = max(monitor.bound, lagrangian.bound)
        return lagrangian.estimate - lagrangian.bound < _UNSETTLED * max(abs(lagrangian.bound), 1.0)

    def _screen(self, deep: bool, thin: bool) -> bool:
        lagrangian = self._lagrangian
        with self._monitor.phase("cuts", 0):
            return self._take(self._guard.valid_cuts(lagrangian.balanced(), lagrangian.estimate, deep), thin)

    def _take(self, cuts: Sequence[Cut], thin: bool = False) -> bool:
        x = self._lagrangian.balanced()
        cuts = self._lagrangian.add([cut for cut in cuts if cut.violation(x) > 0], thin)
        self._monitor.cuts += len(cuts)
        if self._audit is not None:
            for cut in cuts:
                self._audit.cut(cut, x)
        return bool(cuts)

    def _branch(self) -> None:
        """The lowest bound first, until the gap closes or a node with nothing to branch on holds it open."""
        lagrangian, monitor, looks, queue = self._lagrangian, self._monitor, self._looks, self._queue
        start, room = lagrangian.work - looks.work, _MEMORY // (48 * self._guard.first.units.on.size)
        queue.append(self._brancher.root())
        while queue and queue[0].bound < self._dropped and monitor.bound < self._cutoff:
            node = queue[0]
            if not node.splits or looks.work <= _LOOKING * (lagrangian.work - start):
                looks.near(node, self._unit)
            if monitor.bound >= self._cutoff or (monitor.objective == math.inf and looks.count >= _FRUITLESS):
                return
            children = self._children(node)
            heapq.heappop(queue)
            for child in children or [node]:
                if not children or child.bound >= self._cutoff:
                    self._drop(child)
                else:
                    light = child.memento._replace(weights=None, plans=None)
                    heapq.heappush(queue, child if len(queue) < room else child._replace(memento=light))
            monitor.nodes, monitor.open_nodes = monitor.nodes + len(children), len(queue)
            bound = min(queue[0].bound if queue else math.inf, self._dropped)
            if min(bound, monitor.objective) < math.inf:  # the LP's tree proves a day infeasible
                monitor.bound = max(monitor.bound, bound)
            monitor.tick()

    def _children(self, node: Node) -> list[Node]:
        brancher, accuracy = self._brancher, self._unit / 50
        if node.splits:
            return brancher.children(node, self._cutoff, accuracy, _TRIED)
        brancher.enter(node)
        self._lagrangian.solve(self._cutoff, accuracy, 2)
        self._screen(self._guard.switches, False)
        return brancher.refined(node, self._cutoff, accuracy)

    def _drop(self, node: Node) -> None:
        self._dropped = min(self._dropped, node.bound)
        if self._audit is not None:
            self._audit.exclude(Exclusion("pruning", self._brancher.box(node), node.bound))
