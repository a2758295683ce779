"""Best-bound branch-and-cut with diving. What to cut and what to branch on comes from a `Model`."""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pcts.audit import EVERYWHERE, Audit, Box, Cut, Exclusion
from pcts.data.status import Status, relative_gap
from pcts.engine.branching import Pseudocosts, Split
from pcts.engine.lp import Outcome, Solution
from pcts.engine.monitor import ROUNDING_GAP, Monitor, Stop
from pcts.engine.relaxation import Relaxation
from pcts_kernels.arrays import Floats
from pcts_kernels.lp.bounds import fix_by_reduced_cost
from pcts_kernels.search.nodes import tighten

_DIVE_SHARE = 0.5  # a dive goes on while its bound is within this share of the gap
_PROBES = 6  # untried variables whose children are solved before each choice
_SAME_POINT = 5  # rounds of cuts that leave the LP's point where it was; then the node branches
_SAME_BOUND = 1000  # the same for rounds that move the point and not the bound


@dataclass(eq=False)
class Visit:
    """A node while it is being worked on."""

    box: Box
    """The node's changes to the root's bounds. A cut that relies on them all takes this as its box."""
    lower: Floats
    upper: Floats
    depth: int
    bound: float
    solution: Solution
    bounds: list[float] = field(default_factory=list)
    """The LP bound of each round at this node so far."""
    fresh: bool = False
    """Whether it comes from a split, and has not been postponed."""
    postponed: bool = False
    """A model sets this, and returns no cuts or no splits, to send the node back to the queue unbranched."""
    restart: bool = False
    """A model sets this in `splits` to give up the tree and start again from the root, with all its cuts."""
    pseudocosts: Pseudocosts = field(default_factory=Pseudocosts)
    """What the search has learnt of the splits."""
    excluded: list[tuple[int, float]] = field(default_factory=list)
    """In `separate`, a model may list binary variables to fix to 0, each with a bound on the node at 1."""


class Model(Protocol):
    """The problem's side of the search. It reports solutions to `Monitor.offer`, and keeps the best."""

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """Cuts that the LP point violates. Return none to end the node's rounds."""

    def splits(self, visit: Visit) -> Sequence[Split]:
        """Ways to branch. Return none only if the node's best solution has been offered."""


@dataclass(frozen=True, eq=False)
class _Node:
    box: Box
    bound: float
    depth: int
    origin: tuple[Split, bool] | None = None


class Tree:
    """One search. The proven bound is kept in `monitor.bound`, and is never cut down to the incumbent.

    Every solution lies in a node that is open or was dropped with its bound. So only an invalid cut or bound
    can lift `monitor.bound` above the cost of one, and the caller must be able to see that.
    """

    def __init__(self, relaxation: Relaxation, model: Model, monitor: Monitor, audit: Audit | None = None):
        self._relaxation, self._model, self._monitor, self._audit = relaxation, model, monitor, audit
        self._queue: list[tuple[float, int, _Node]] = []
        self._order = itertools.count(0, -1)  # among equal bounds, the newest first
        self._pseudocosts = Pseudocosts()
        self._root = EVERYWHERE  # less what was excluded there
        self._dropped = math.inf  # the least bound of anything discarded
        relaxation.on_first_use = self._report

    def run(self) -> Status:
        """Search until the gap closes, nothing is left, or the monitor stops it."""
        monitor = self._monitor
        node: _Node | None = _Node(EVERYWHERE, -math.inf, 0)
        try:
            while node is not None:
                visit = self._bound(node)
                children = [] if visit is None else self._branch(visit)
                node = self._select(children)
        except Stop as stop:
            return Status.OPTIMAL if monitor.bound >= monitor.cutoff else stop.status
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        self._publish(math.inf)
        if self._dropped == monitor.objective == math.inf:
            return Status.INFEASIBLE
        if relative_gap(monitor.objective, monitor.bound) <= monitor.gap + ROUNDING_GAP:
            return Status.OPTIMAL
        monitor.trouble = (
            "floating point cannot close the gap further"
            if monitor.objective < math.inf
            else "floating point gave neither a solution nor a proof that none exists"
        ) + ": the data span too many magnitudes"
        return Status.INTERRUPTED

    def _select(self, children: list[_Node]) -> _Node | None:
        """Dive into the first child while it is promising; otherwise take the lowest bound."""
        cutoff = self._monitor.cutoff
        dive = None
        if children:
            best = min(children[0].bound, self._queue[0][0] if self._queue else math.inf)
            if cutoff == math.inf or children[0].bound - best <= _DIVE_SHARE * (cutoff - best):
                dive = children.pop(0)
        for child in children:
            heapq.heappush(self._queue, (child.bound, next(self._order), child))
        while dive is None and self._queue:
            node = heapq.heappop(self._queue)[2]
            if node.bound < cutoff:
                return node
            self._drop("pruning", node.box, node.bound)
        return dive

    def _bound(self, node: _Node) -> Visit | None:
        """Solve and separate until no cut comes. None if that prunes the node."""
        relaxation, monitor = self._relaxation, self._monitor
        monitor.nodes += 1
        self._publish(node.bound)
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        if not tighten(lower, upper, node.box.index, node.box.lower, node.box.upper):
            return None
        visit = Visit(node.box, lower, upper, node.depth, node.bound, self._solve(lower, upper))
        visit.pseudocosts, visit.fresh, same_point, same_bound = (
            self._pseudocosts,
            node.origin is not None,
            0,
            0,
        )
        while True:
            same_bound = 0 if visit.solution.bound > visit.bound else same_bound + 1
            visit.bound = max(visit.bound, visit.solution.bound)
            visit.bounds.append(visit.solution.bound)
            self._publish(visit.bound)
            if visit.bound >= monitor.cutoff or visit.solution.outcome is not Outcome.OPTIMAL:
                break
            monitor.tick()
            with monitor.phase("cuts", 0):
                cuts = self._model.separate(visit)
            if visit.excluded:
                self._exclude(visit)
                same_point = 0
            elif not cuts or visit.bound >= monitor.cutoff:
                break
            if same_point >= _SAME_POINT or same_bound >= _SAME_BOUND:  # the LP cannot use these cuts
                break
            self._report(cuts, visit.solution.x)
            relaxation.add(cuts)
            before, visit.solution = visit.solution, self._solve(visit.lower, visit.upper)
            same_point = same_point + 1 if np.array_equal(before.x, visit.solution.x) else 0
        if node.origin is not None:
            self._learn(*node.origin, node.bound, visit.bound)
        if visit.bound < monitor.cutoff:
            return visit
        self._drop("pruning", visit.box, visit.bound)
        return None

    def _solve(self, lower: Floats, upper: Floats) -> Solution:
        return self._relaxation.solve(lower, upper, self._monitor, self._monitor.objective)

    def _exclude(self, visit: Visit) -> None:
        visit.lower, visit.upper = self._relaxation.completed(visit.lower, visit.upper)
        while visit.excluded:
            variable, bound = visit.excluded.pop()
            self._drop("fixing", _narrowed(visit.box, [variable], [1.0], [math.inf]), bound)
            visit.box, visit.upper[variable] = _narrowed(visit.box, [variable], [-math.inf], [0.0]), 0.0

    def _branch(self, visit: Visit) -> list[_Node]:
        """The node's children, the one to dive into first."""
        solved = visit.solution.outcome is Outcome.OPTIMAL
        splits = [] if visit.postponed else self._model.splits(visit) if solved else self._blind_splits(visit)
        if visit.restart:
            self._queue = [(-math.inf, next(self._order), _Node(self._root, -math.inf, 0))]
            return []
        if visit.depth == 0:
            self._root = visit.box
        if visit.postponed:
            heapq.heappush(
                self._queue, (visit.bound, next(self._order), _Node(visit.box, visit.bound, visit.depth))
            )
            return []
        if not splits or visit.bound >= self._monitor.cutoff:
            self._drop("pruning", visit.box, visit.bound)
            return []
        box = self._fix(visit) if solved else visit.box
        split = self._choose(splits, visit) if solved else splits[0]
        down = _narrowed(box, [split.variable], [-math.inf], [split.below])
        up = _narrowed(box, [split.variable], [split.above], [math.inf])
        children = [
            _Node(side, visit.bound, visit.depth + 1, (split, side is up))
            for side in ((up, down) if split.up <= split.down else (down, up))
        ]
        return children

    def _blind_splits(self, visit: Visit) -> list[Split]:
        """With no LP answer the node keeps its parent's bound, and any free integer makes progress."""
        for column in self._relaxation.integer.tolist():
            width = visit.upper[column] - visit.lower[column]
            if 0 < width < math.inf:
                middle = float(visit.lower[column] + width // 2)
                return [Split(column, middle, middle + 1, 0.5, 0.5)]
        return []

    def _choose(self, splits: Sequence[Split], visit: Visit) -> Split:
        """By pseudocost, after solving the children of the best few untried LP columns."""
        pseudocosts = self._pseudocosts
        if len(splits) > 1:
            for split in pseudocosts.ranked(splits)[:_PROBES]:
                if split.family == "integer" and not pseudocosts.known(split):
                    for up in (False, True):
                        lower, upper = visit.lower.copy(), visit.upper.copy()
                        (lower if up else upper)[split.variable] = split.above if up else split.below
                        probe = self._solve(lower, upper)
                        self._learn(split, up, visit.bound, probe.bound)
        return pseudocosts.ranked(splits)[0]

    def _learn(self, split: Split, up: bool, before: float, after: float) -> None:
        gain = min(after, self._monitor.objective) - before
        if math.isfinite(before):
            self._pseudocosts.record(split, up, min(gain, 0.1 * max(abs(before), 1.0)))

    def _fix(self, visit: Visit) -> Box:
        """The node's box after reduced-cost fixing."""
        solution, cutoff = visit.solution, self._monitor.cutoff
        if not math.isfinite(cutoff - solution.bound):
            return visit.box
        lower, upper = visit.lower.copy(), visit.upper.copy()
        integer = self._relaxation.integer
        fixed, lost = fix_by_reduced_cost(solution.bound, cutoff, solution.reduced, integer, lower, upper)
        for column, bound in zip(fixed.tolist(), lost.tolist(), strict=True):
            rising = solution.reduced[column] > 0
            ends = (upper[column] + 1, math.inf) if rising else (-math.inf, lower[column] - 1)
            self._drop("fixing", _narrowed(visit.box, [column], [ends[0]], [ends[1]]), bound)
        return _narrowed(visit.box, fixed.tolist(), lower[fixed].tolist(), upper[fixed].tolist())

    def _report(self, cuts: Sequence[Cut], x: Floats) -> None:
        if self._audit is not None:
            for cut in cuts:
                self._audit.cut(cut, x)
        self._monitor.cuts += len(cuts)

    def _drop(self, kind: str, box: Box, bound: float) -> None:
        """What is dropped within the asked gap may hold the optimum, so its bound still counts."""
        self._dropped = min(self._dropped, bound)
        if self._audit is not None:
            self._audit.exclude(Exclusion(kind, box, bound))

    def _publish(self, current: float) -> None:
        monitor = self._monitor
        waiting = self._queue[0][0] if self._queue else math.inf
        monitor.bound = max(monitor.bound, min(current, waiting, self._dropped))
        monitor.open_nodes = len(self._queue)


def _narrowed(box: Box, index: list[int], lower: list[float], upper: list[float]) -> Box:
    return Box(
        np.concatenate((box.index, np.array(index, dtype=np.int64))),
        np.concatenate((box.lower, lower)),
        np.concatenate((box.upper, upper)),
    )
