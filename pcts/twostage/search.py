"""What the tree cuts and branches on. docs/twostage.md argues that the search is finite."""

import math
from collections.abc import Sequence

import numpy as np

from pcts.audit import Cut
from pcts.engine.branching import Split, fractional_splits
from pcts.engine.tree import Visit
from pcts.twostage.heuristics import Heuristics
from pcts.twostage.master import Decision, Master, Region
from pcts.twostage.point import Point
from pcts.twostage.recourse import Recourse
from pcts.twostage.separators import Separator
from pcts_kernels.arrays import Floats
from pcts_kernels.tableau import WHOLE

_HEURISTIC_SHARE = 0.3  # of all work on the blocks
_ROOT_PATIENCE = 8  # rounds over which the bound must move, at a fractional point
_NODE_PATIENCE = 1
_PROGRESS = 0.03  # the share of the gap that those rounds must close
_CANDIDATES = 4  # blocks that offer a branch


class Search:
    """The tree's `Model`."""

    def __init__(self, master: Master, recourse: Recourse, separator: Separator) -> None:
        self._master, self._recourse, self._separator = master, recourse, separator
        self._heuristics, self._heuristic_work = Heuristics(master, recourse), 0
        self._known: list[Floats | None] = [None] * len(master.blocks)
        self._discrete = any(len(block.discrete) for block in master.blocks)
        continuous = master.first.lower < master.first.upper
        continuous[master.first.integer] = False
        self._mixed = any(continuous[block.linked].any() for block in master.blocks)
        self._point: Point | None = None
        self._strong_bounds: list[float] = []

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """The cheap cuts of the LP relaxations first, and cuts that use integrality once those run out."""
        last, master = self._point, self._master
        again = last is not None and last.visit is visit
        if last is not None and again:
            if np.array_equal(last.solution, visit.solution.x):  # the cuts were below the LP's tolerance
                return []
            region = last.region
        else:
            region, self._strong_bounds = Region(master, visit.lower, visit.upper), []
        point = self._point = Point(master, self._recourse, visit, region, self._known)
        patience = _NODE_PATIENCE if visit.depth else _ROOT_PATIENCE
        tailing = bool(point.fractional) and self._stalled(visit.bounds, patience, visit.bound)
        cuts = point.benders_cuts()
        if master.curves is not None:
            cuts += master.curves.cuts(visit.solution.x, master.slack(visit.bound))
        if cuts and not tailing:
            return cuts
        self._look_for_solutions(point)
        if not self._discrete or visit.bound >= master.monitor.cutoff:
            return []
        strong = self._separator.exact_cuts(point)
        self._strong_bounds.append(visit.bound)
        if not self._stalled(self._strong_bounds, 1 if visit.depth else 3, visit.bound):
            strong += self._separator.convexifying_cuts(point)
        return cuts + strong if strong else []

    def splits(self, visit: Visit) -> Sequence[Split]:
        """A fractional first-stage variable; else a way to correct the most underestimated blocks."""
        point = self._point
        assert point is not None and point.visit is visit
        if point.fractional:
            return point.fractional
        short = {index: self._master.weights[index] * gap for index, gap in point.shortfalls().items()}
        splits: list[Split] = []
        for index in sorted(short, key=lambda index: -short[index]):
            splits += self._block_splits(point, index, min(short[index], max(abs(visit.bound), 1.0)))
            if len(splits) >= _CANDIDATES:
                break
        return splits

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

    def _look_for_solutions(self, point: Point) -> None:
        """An integer point is always evaluated. The heuristics keep to their share of the work."""
        master, visit, before = self._master, point.visit, self._recourse.work
        solutions = None if point.fractional else [found.x for found in point.exact().values()]
        if solutions is not None:
            master.offer(point.x, solutions)
            before = self._recourse.work
        affordable = self._heuristic_work <= _HEURISTIC_SHARE * before
        if self._mixed and affordable and visit.bound < master.monitor.cutoff:
            x = self._heuristics.round(visit) if solutions is None else point.x
            if x is not None and (self._discrete or solutions is None):
                solutions = solutions or self._heuristics.evaluate(x, self._known, visit.bound)
                self._heuristics.improve(x, solutions, visit.bound)
            self._heuristic_work += self._recourse.work - before + 1_000_000

    def _stalled(self, bounds: Sequence[float], rounds: int, bound: float) -> bool:
        if len(bounds) <= rounds:
            return False
        gap = self._master.monitor.cutoff - bound
        if gap == math.inf:
            gap = 0.01 * max(abs(bound), 1.0)
        return bounds[-1] - bounds[-1 - rounds] < _PROGRESS * gap
