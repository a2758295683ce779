"""Branch and bound on commitments and counts, with the Lagrangian at each node.

`engine.tree` solves a node when it takes it up, from whatever basis is at hand. Here a node is solved as it
is made, from its parent's multipliers and plans, and the children of several splits compete.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from pcts.audit import Audit, Box, Exclusion
from pcts.formulation.families import ABSENT
from pcts.methods.day.lagrangian import Lagrangian, Memento

_TRIED = 3  # splits whose children are solved
_KEPT = 12  # splits that a node remembers
_RELIABLE = 2  # trials, after which a unit's or a kind's gains are known
_COUNTS = 2.0  # how much more a count promises, since its units cannot pass their share to a twin
_WHOLE = 0.01
_MEMORY = 2**28  # bytes of plans in the queue
_PATIENCE = 12  # turns of the Lagrangian
_SHARE = 0.05  # of its distance from the cutoff, that a node's bound may be off by


class _Split(NamedTuple):
    weight: float
    owner: int
    """Its unit, or the number of units plus its kind."""
    decision: int
    below: int


class Node(NamedTuple):
    """`ranges` are (decision, least, most)."""

    bound: float
    order: int
    ranges: tuple[tuple[int, int, int], ...]
    memento: Memento
    splits: list[_Split]


class PricedTree:
    """It starts at the Lagrangian's present solution, which must be that of the whole day."""

    def __init__(self, lagrangian: Lagrangian, audit: Audit | None = None) -> None:
        self._lagrangian, self._audit, first = lagrangian, audit, lagrangian.first
        self._order = itertools.count(0, -1)
        (periods, units), (period, kind) = first.units.on.shape, np.nonzero(first.counts.columns != ABSENT)
        self._owner = np.append(np.tile(np.arange(units), periods), units + kind)
        self._demand = first.case.buses.demand.sum(axis=1)[
            np.append(np.arange(periods).repeat(units), period)
        ]
        largest = np.zeros(first.counts.columns.shape[1])
        np.maximum.at(largest, first.counts.kind, lagrangian.sizes)
        self._size = np.append(lagrangian.sizes, _COUNTS * largest)
        self._gains = np.zeros((2, len(self._size)))
        self.queue: list[Node] = []
        self.dropped = math.inf
        """The least bound of a node that has left the tree without children."""
        self.queue.append(self._node(-math.inf, (), math.inf))

    @property
    def bound(self) -> float:
        """On all of the tree."""
        return min(self.queue[0].bound if self.queue else math.inf, self.dropped)

    def enter(self, node: Node, *more: tuple[int, int, int]) -> None:
        """Move the Lagrangian to a node."""
        lagrangian = self._lagrangian
        lagrangian.release()
        for decision, least, most in (*node.ranges, *more):
            lagrangian.low[decision] = max(lagrangian.low[decision], least)
            lagrangian.high[decision] = min(lagrangian.high[decision], most)
        lagrangian.restore(node.memento)

    def branch(self, cutoff: float, accuracy: float) -> None:
        """Replace the first node by its best pair of children. It stays if a `Stop` comes meanwhile."""
        node, best, children = self.queue[0], -1.0, list[Node]()
        for split in sorted(node.splits, key=self._promise, reverse=True)[:_TRIED]:
            pair = []
            for side in (
                (split.decision, 0, split.below),
                (split.decision, split.below + 1, len(self._size)),
            ):
                self.enter(node, side)
                self._lagrangian.solve(cutoff, accuracy, _PATIENCE, _SHARE)
                pair.append(self._node(node.bound, (*node.ranges, side), cutoff))
            top = min(cutoff, node.bound + 1e3 * accuracy)
            gain = math.sqrt(
                math.prod(max(min(one.bound, top) - node.bound, 0.0) + accuracy / 2 for one in pair)
            )
            self._gains[:, split.owner] += gain / split.weight, 1.0
            if (closes := max(one.bound for one in pair) >= cutoff) or gain > best:
                best, children = gain, pair
            if closes:
                break
        heapq.heappop(self.queue)
        for child in children or [node]:
            if children and child.bound < cutoff:
                heapq.heappush(self.queue, child)
            else:
                self._drop(child)

    def close(self) -> None:
        """Drop all that is left."""
        while self.queue:
            self._drop(self.queue.pop())

    def _promise(self, split: _Split) -> tuple[bool, float]:
        total, trials = self._gains[:, split.owner]
        return trials < _RELIABLE, split.weight * (total / trials if trials >= _RELIABLE else 1.0)

    def _node(self, floor: float, ranges: tuple[tuple[int, int, int], ...], cutoff: float) -> Node:
        lagrangian = self._lagrangian
        memento = lagrangian.memento(len(self.queue) * lagrangian.first.units.on.size * 48 < _MEMORY)
        splits = self._splits() if lagrangian.bound < cutoff else []
        return Node(max(floor, lagrangian.bound), next(self._order), ranges, memento, splits)

    def _splits(self) -> list[_Split]:
        """For each unit and kind, its longest and most even fraction, in the period of most demand."""
        lagrangian, found = self._lagrangian, []
        values = lagrangian.values()
        off = np.abs(values - values.round())
        loose = np.flatnonzero((off > _WHOLE) & (values > lagrangian.low) & (values < lagrangian.high))
        for owner in np.unique(self._owner[loose]).tolist():
            own = loose[self._owner[loose] == owner]
            alike = np.abs(values[own, None] - values[own]) < 3 * _WHOLE
            score = off[own] * np.sqrt(alike.sum(axis=1))
            own = own[alike[score.argmax()]]
            decision = int(own[self._demand[own].argmax()])
            found.append(
                _Split(float(self._size[owner] * score.max()), owner, decision, int(values[decision]))
            )
        return sorted(found, reverse=True)[:_KEPT]

    def _drop(self, node: Node) -> None:
        self.dropped = min(self.dropped, node.bound)
        if self._audit is not None:
            decision, least, most = np.array(node.ranges, np.int64).reshape(-1, 3).T
            box = Box(self._lagrangian.decisions[decision], least.astype(np.float64), most.astype(np.float64))
            self._audit.exclude(Exclusion("pruning", box, node.bound))
