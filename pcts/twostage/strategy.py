"""What the tree cuts and branches on. docs/twostage.md argues that the search is finite."""

import math
from collections.abc import Sequence

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.branching import Split, fractional_splits
from pcts.engine.tree import Visit
from pcts.twostage.first_stage import Decision, Master, Region
from pcts.twostage.heuristics import Heuristics
from pcts.twostage.point import Point
from pcts.twostage.separators import Separator
from pcts.twostage.subproblems import Recourse
from pcts_kernels.arrays import Floats
from pcts_kernels.lp.tableau import WHOLE

_IDLE_SHARE = 0.2  # of all work, for heuristics that find nothing; as much again for cuts that do not pay
_ROOT_PATIENCE = 10  # rounds over which the bound must move, at a fractional point
_NODE_PATIENCE = 1
_PROGRESS = 0.03  # the share of the gap that counts as moving
_NARROWEST = 1e-3  # the least share of its first range that a split takes off a continuous variable
_AHEAD = 0.05  # a node whose bound is above the lowest by this share of the gap waits
_CANDIDATES = 4  # blocks that offer a branch


class Search:
    """The tree's `Model`."""

    def __init__(self, master: Master, recourse: Recourse, separator: Separator) -> None:
        self._master, self._recourse, self._separator = master, recourse, separator
        self._heuristics = Heuristics(master, recourse)
        self._known: list[Floats | None] = [None] * len(master.blocks)
        self._discrete = any(len(block.discrete) for block in master.blocks)
        self._width = master.first.upper - master.first.lower
        self._continuous = (self._width > 0) & ~np.isin(np.arange(master.count), master.first.integer)
        self._mixed = any(self._continuous[block.linked].any() for block in master.blocks)
        self._point: Point | None = None
        self._waited: dict[Box, float] = {}
        self._idle_heuristics = self._idle_cuts = 0
        self._trial: list[tuple[float, int]] = []  # the bound before each convexifying round, and its work

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """The cheap cuts of the LP relaxations first, and cuts that use integrality once those run out."""
        last, master = self._point, self._master
        if last is not None and last.visit is visit:
            if np.array_equal(last.solution, visit.solution.x):  # the cuts were below the LP's tolerance
                return []
            region = last.region
        else:
            self._end_trial(last)
            region = Region(master, visit.lower, visit.upper)
        self._recourse.work += master.lp_work
        point = self._point = Point(master, self._recourse, visit, region, self._known)
        cuts, rounds = point.benders_cuts() + self._separator.cheap_cuts(point), visit.bounds
        if master.curves is not None:
            cuts += master.curves.cuts(visit.solution.x, master.slack(visit.bound))
        patience = _NODE_PATIENCE if visit.depth else _ROOT_PATIENCE
        moving = len(rounds) <= patience or self._moved(rounds[-1 - patience], visit.bound)
        if cuts and (moving or not point.fractional):
            return cuts
        self._look_for_solutions(point)
        if self._discrete and not point.fractional and self._can_wait(visit):
            visit.postponed = True
            return []
        if not point.fractional:
            point.solutions()
        if not self._discrete or visit.bound >= master.monitor.cutoff:
            return []
        strong = self._separator.exact_cuts(point) or self._convexify(point)
        return cuts + strong if strong else []

    def splits(self, visit: Visit) -> Sequence[Split]:
        """A fractional first-stage variable; else a way to correct the most underestimated blocks."""
        point = self._point
        assert point is not None and point.visit is visit
        if point.fractional:
            return point.fractional
        short = {
            index: max(self._master.weights[index], 1e-12) * gap for index, gap in point.shortfalls().items()
        }
        splits: list[Split] = []
        for index in sorted(short, key=lambda index: -short[index]):
            splits += self._block_splits(point, index, min(short[index], max(abs(visit.bound), 1.0)))
            if len(splits) >= _CANDIDATES:
                break
        return splits and splits + self._interval_splits(point, short)

    def _interval_splits(self, point: Point, short: dict[int, float]) -> list[Split]:
        """Split a continuous variable's range at the point. That narrows the hull of every block it feeds."""
        master, region = self._master, point.region
        lower, upper, count = region.lower, region.upper, np.zeros(master.count)
        blame = np.zeros(master.count)
        room = np.minimum(point.x - lower, upper - point.x)
        wide = self._continuous & (upper - lower < math.inf)
        share = np.where(wide, room, 0.0) / np.maximum(self._width, 1e-9)
        share[share < _NARROWEST] = 0.0
        for index, amount in short.items():
            linked = master.blocks[index].linked
            if share[linked].any() and amount < math.inf:
                blame[linked] += amount * share[linked] / share[linked].sum()
                count[linked] += 1
        return [
            Split(j, float(point.x[j]), float(point.x[j]), blame[j], blame[j], "interval")
            for j in np.flatnonzero((blame > 0) & (count > 1)).tolist()
        ]

    def _block_splits(self, point: Point, index: int, weight: float) -> list[Split]:
        """Bring an integer first stage to a corner of its box, or else branch on a recourse integer."""
        block, region = self._master.blocks[index], point.region
        at, lower, upper = point.x[block.linked], region.lower[block.linked], region.upper[block.linked]
        inside = block.linked[(lower < at) & (at < upper)]
        if len(inside) and np.isin(block.linked[lower < upper], self._master.first.integer).all():
            value = float(point.x[inside[0]])
            return [Split(int(inside[0]), value, value + 1, weight, weight, "corner")]
        relaxed = point.linear[index].x
        loose = [] if relaxed is None else fractional_splits(relaxed, block.discrete, WHOLE)
        if not loose:
            return []
        best = self._known[index]
        away = np.zeros(len(block.program.cost)) if best is None or relaxed is None else abs(best - relaxed)
        split = max(loose, key=lambda split: min(split.down, split.up) + away[split.variable])
        variable = self._master.decision(Decision(index, split.variable, split.below))
        up = best is not None and best[split.variable] >= split.above
        return [Split(variable, 0.0, 1.0, weight * (1 + up), weight * (2 - up), "recourse")]

    def _can_wait(self, visit: Visit) -> bool:
        """Integer searches are dear, so a node gets them only while its bound is about the lowest."""
        monitor = self._master.monitor
        if visit.bound - monitor.bound <= _AHEAD * (monitor.cutoff - monitor.bound):
            return False
        if visit.bound >= monitor.cutoff or not self._moved(
            self._waited.get(visit.box, -math.inf), visit.bound
        ):
            return False
        self._waited[visit.box] = visit.bound
        return True

    def _convexify(self, point: Point) -> list[Cut]:
        """Go on while the bound moves. Rounds after which it did not keep to a share of the work."""
        visit, before = point.visit, self._recourse.work
        if self._trial and self._moved(self._trial[0][0], visit.bound):
            self._trial = []
        elif len(self._trial) >= (1 if visit.depth else 3) or self._idle_cuts > _IDLE_SHARE * before:
            return []
        cuts = self._separator.convexifying_cuts(point)
        self._trial.append((visit.bound, self._recourse.work - before))
        return cuts

    def _end_trial(self, last: Point | None) -> None:
        if last is not None and self._trial and not self._moved(self._trial[0][0], last.visit.bound):
            self._idle_cuts += sum(work for _, work in self._trial)
        self._trial = []

    def _look_for_solutions(self, point: Point) -> None:
        """Tries that find nothing keep to a share of the work."""
        master, visit, heuristics = self._master, point.visit, self._heuristics
        before, cost = self._recourse.work, master.monitor.objective
        if self._idle_heuristics > _IDLE_SHARE * before or visit.bound >= master.monitor.cutoff:
            return
        if not point.fractional:
            solutions = point.solutions()
            if self._mixed and self._discrete:
                hints = self._separator.hints(point)
                heuristics.improve(point.x, solutions, visit.bound)
                if hints:
                    heuristics.improve(
                        point.x, [hints.get(k, y) for k, y in enumerate(solutions)], visit.bound
                    )
        elif (self._mixed or not visit.depth) and (x := heuristics.round(visit)) is not None:
            solutions = heuristics.evaluate(x, self._known, visit.bound)
            if self._mixed:
                heuristics.improve(x, solutions, visit.bound)
        if not cost - master.monitor.objective > _PROGRESS * (master.monitor.objective - visit.bound):
            self._idle_heuristics += self._recourse.work - before

    def _moved(self, before: float, after: float) -> bool:
        """A poor incumbent overstates the gap, so no more than 1% of the bound counts."""
        gap = min(self._master.monitor.cutoff - before, 0.01 * max(abs(after), 1.0))
        return after - before >= _PROGRESS * max(gap, self._master.slack(after))
