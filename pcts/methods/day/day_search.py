"""The day's side of the tree search: when to cut, to look for schedules, and to branch."""

from collections.abc import Sequence

import numpy as np

from pcts.audit import Cut
from pcts.engine.branching import Split
from pcts.engine.integrality import gomory_cuts
from pcts.engine.tree import Visit
from pcts.methods.day.guards import Guard
from pcts.methods.day.neighbourhoods import Neighbourhoods, tiered_splits
from pcts_kernels.arrays import Floats

_FRACTIONAL_ROUNDS = 2  # of cuts at a node below the root, while its point is fractional
_GOMORY = (50, 0.03)  # rounds at most, and the share of the open gap that three of them must close
_LARGE = 15_000  # rows, past which the LP gets no Gomory cuts and no probes
_DENSEST = 400  # entries of a Gomory cut, past which it slows the LP by more than it gains
_LONGEST_PAUSE = 16  # nodes
_NEAR = 2.0  # times the asked gap; with less left, a better schedule is the likelier way to close it
_FIRST_LOOK = 12  # rounds at the root, after which it looks for a schedule even if cuts still come
_NODES = 150  # of one search for schedules
_SHARE = 0.5  # of the tree's work that those searches get, while they find anything


class DaySearch:
    """See `engine.tree.Model`."""

    def __init__(self, schedules: Neighbourhoods) -> None:
        self._guard, self._monitor, self.schedules = schedules.guard, schedules.monitor, schedules
        self._gomory: list[float] = []
        self._looks, self._due = 0, 0.0
        self._pause = self._next_cuts = 0
        self._size = _sizes(self._guard)

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """Security first. The root then looks for a schedule, and goes on with Gomory cuts."""
        guard, monitor, x = self._guard, self._monitor, self._point(visit)
        whole = not tiered_splits(x, guard.tiers)
        optional = visit.depth > 0 and not whole
        if optional and (len(visit.bounds) > _FRACTIONAL_ROUNDS or monitor.nodes < self._next_cuts):
            return []
        cuts = guard.separate(visit, whole) + self.schedules.tangents(x)
        if optional and len(visit.bounds) == 1:  # the less such nodes need cuts, the fewer are asked
            self._pause = 0 if cuts else min(2 * self._pause + 1, _LONGEST_PAUSE)
            self._next_cuts = monitor.nodes + self._pause
        if visit.depth == 0 and not self._looks and (not cuts or len(visit.bounds) > _FIRST_LOOK):
            self._look(x, 0)
        near = monitor.cutoff - visit.bound < _NEAR * monitor.gap * abs(visit.bound)
        if (
            visit.depth == 0
            and not (cuts or whole)
            and self._looks == 1
            and visit.bound < monitor.cutoff
            and near
        ):
            self._look(x, _NODES)
        if whole or visit.depth or visit.bound >= monitor.cutoff or (cuts and not self._gomory):
            return cuts
        return cuts + self._roundings(visit)

    def _roundings(self, visit: Visit) -> list[Cut]:
        """Gomory cuts, until their rounds stall."""
        guard, monitor, bounds = self._guard, self._monitor, self._gomory
        left = min(monitor.cutoff - visit.bound, 0.01 * abs(visit.bound))
        stalled = len(bounds) > 3 and bounds[-1] - bounds[-4] < _GOMORY[1] * left
        if stalled or len(bounds) >= _GOMORY[0] or len(guard.program.row_lower) > _LARGE:
            return []
        bounds.append(visit.bound)
        with monitor.phase("master LPs", 0):
            cuts = gomory_cuts(guard.relaxation, visit.box, monitor, 1 + guard.first.case.periods // 12)
        return [cut for cut in cuts if len(cut.index) <= _DENSEST]

    def splits(self, visit: Visit) -> Sequence[Split]:
        """On the integers by tier, and then on what the guard asks for."""
        guard, schedules, x = self._guard, self.schedules, self._point(visit)
        if not (splits := tiered_splits(x, guard.tiers)):
            x[guard.program.integer] = x[guard.program.integer].round()
            plan, splits = guard.settle(visit, x)
            before = self._monitor.objective
            if schedules.offer(plan) < before and splits:
                schedules.polish()
        if splits and visit.bound < self._monitor.cutoff and guard.relaxation.solves >= self._due:
            self._look(x, _NODES)
        if len(guard.program.row_lower) > _LARGE:  # a probe costs as much as a node
            return [self._unprobed(split) if split.family == "integer" else split for split in splits]
        return splits

    def _unprobed(self, split: Split) -> Split:
        """Measured in MW, so that large units come first."""
        size = self._size[split.variable]
        return split._replace(down=size * split.down, up=size * split.up, family="unprobed")

    def _look(self, x: Floats, nodes: int) -> None:
        """After a look that finds nothing, the next waits longer."""
        schedules, before, work = self.schedules, self._monitor.objective, self.schedules.work
        self._looks += 1
        schedules.around(x, 1 + self._looks % 3, nodes)
        patience = 1 if self._monitor.objective < before else np.sqrt(self._looks)
        self._due = nodes and self._guard.relaxation.solves + patience * (schedules.work - work) / _SHARE

    def _point(self, visit: Visit) -> Floats:
        count = self._guard.relaxation.columns
        return visit.solution.x.clip(visit.lower[:count], visit.upper[:count])


def _sizes(guard: Guard) -> Floats:
    """By column, the MW of the unit that it commits, or of the largest in a row with it; at least 1."""
    first, (start, position, _) = guard.first, guard.program.matrix
    size, row = np.ones(len(guard.program.cost)), np.arange(len(start) - 1).repeat(np.diff(start))
    size[first.units.on] = np.maximum(first.case.generators.p_max, 1.0)
    largest = np.ones(len(start) - 1)
    np.maximum.at(largest, row, size[position])
    np.maximum.at(size, position, largest[row] * ~np.isin(position, first.units.on))
    return size
