"""Branching on commitments and counts, with the Lagrangian at each node.

`engine.tree` solves a node when it takes it up, from whatever basis is at hand. Here a node is solved as it
is made, from its parent's multipliers and plans, and the children of several splits compete.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pcts.audit import Box
from pcts.engine.threads import Threads
from pcts.formulation.families import ABSENT
from pcts.methods.day.priced_master import Lagrangian, Memento
from pcts_kernels.arrays import Ints

_KEPT = 12  # splits that a node remembers
_RELIABLE = 2  # trials, after which a unit's or a kind's gains are known
_COUNTS = 2.0  # how much more a count promises, since its units cannot pass their share to a twin
_WHOLE = (0.01, 1e-4)  # at first, and in a node with no other split
_PATIENCE = 8  # turns of the Lagrangian
_SHARE = 0.1  # of its distance from the cutoff, that a node's bound may be off by

Range = tuple[int, int, int]
"""A decision, its least and its most."""


class _Split(NamedTuple):
    weight: float
    owner: int
    """Its unit, or the number of units plus its kind."""
    decision: int
    below: int


class Node(NamedTuple):
    """Nodes sort by bound, and then the newest first. Its box is the `ranges` within the `root` box."""

    bound: float
    order: int
    root: Ints
    ranges: tuple[Range, ...]
    memento: Memento
    splits: list[_Split]


class Brancher:
    """Makes nodes, and learns which splits raise their bounds. Two children are solved side by side."""

    def __init__(self, lagrangian: Lagrangian, threads: Threads) -> None:
        self._lagrangian, self._threads, first = lagrangian, threads, lagrangian.first
        self._twin: Lagrangian | None = None
        self._order, demand = itertools.count(0, -1), first.case.buses.demand.sum(axis=1)
        (periods, units), (period, kind) = first.units.on.shape, np.nonzero(first.counts.columns != ABSENT)
        self._owner = np.append(np.tile(np.arange(units), periods), units + kind)
        self._demand = np.append(demand.repeat(units), demand[period])
        largest = np.zeros(first.counts.columns.shape[1])
        np.maximum.at(largest, first.counts.kind, lagrangian.sizes)
        self._size = np.append(lagrangian.sizes, _COUNTS * largest)
        self._gains = np.zeros((2, len(self._size)))

    def root(self) -> Node:
        """Of the Lagrangian's present box and solution."""
        own = self._lagrangian
        box = np.array([own.low, own.high])
        return Node(own.bound, next(self._order), box, (), own.memento(), self._splits(own))

    def enter(self, node: Node, lagrangian: Lagrangian | None = None, *more: Range) -> None:
        """Move the Lagrangian to a node."""
        own = lagrangian or self._lagrangian
        own.low[:], own.high[:] = node.root
        for decision, least, most in (*node.ranges, *more):
            own.low[decision], own.high[decision] = (
                max(own.low[decision], least),
                min(own.high[decision], most),
            )
        own.restore(node.memento)

    def box(self, node: Node) -> Box:
        """In the program's columns, for a node whose root is the whole day."""
        decision, least, most = np.array(node.ranges, np.int64).reshape(-1, 3).T
        return Box(self._lagrangian.decisions[decision], least.astype(np.float64), most.astype(np.float64))

    def children(self, node: Node, cutoff: float, accuracy: float, tried: int) -> list[Node]:
        """The best pair among those of so many splits, the lower bound first. None if it has no split."""
        best, found, top = -1.0, list[Node](), min(cutoff, node.bound + 1e3 * accuracy)
        for split in sorted(node.splits, key=self._promise, reverse=True)[:tried]:
            pair = self._pair(node, split, cutoff, accuracy)
            gain = math.sqrt(
                math.prod(max(min(one.bound, top) - node.bound, 0.0) + accuracy / 2 for one in pair)
            )
            self._gains[:, split.owner] += gain / split.weight, 1.0
            if pair[1].bound >= cutoff:
                return pair
            if gain > best:
                best, found = gain, pair
        return found

    def refined(self, node: Node, cutoff: float, accuracy: float) -> list[Node]:
        """In place of children: the entered node, solved closely, if that gives a split or a better bound."""
        own = self._lagrangian
        own.solve(cutoff, accuracy / 5, 4 * _PATIENCE, strict=True)
        splits = self._splits(own, _WHOLE[1])
        better = node._replace(bound=max(node.bound, own.bound), memento=own.memento(), splits=splits)
        return [better] if splits or own.bound > min(node.bound + accuracy, cutoff) else []

    def _pair(self, node: Node, split: _Split, cutoff: float, accuracy: float) -> list[Node]:
        main, decision = self._lagrangian, split.decision
        if self._twin is None or self._twin.cuts is not main.cuts:
            self._twin = main.fork()
        sides = (decision, 0, split.below), (decision, split.below + 1, len(self._size))

        def solve(job: tuple[Lagrangian, Range, int]) -> Node:
            own, side, order = job
            self.enter(node, own, side)
            own.solve(cutoff, accuracy, _PATIENCE, _SHARE)
            splits = self._splits(own) if own.bound < cutoff else []
            return Node(
                max(node.bound, own.bound), order, node.root, (*node.ranges, side), own.memento(), splits
            )

        self._twin.work = 0.0
        pair = self._threads.map(solve, zip((main, self._twin), sides, self._order, strict=False))
        main.work += self._twin.work
        return sorted(pair)

    def _promise(self, split: _Split) -> tuple[bool, float]:
        total, trials = self._gains[:, split.owner]
        return trials < _RELIABLE, split.weight * (total / trials if trials >= _RELIABLE else 1.0)

    def _splits(self, lagrangian: Lagrangian, whole: float = _WHOLE[0]) -> list[_Split]:
        """For each unit and kind, its longest and most even fraction, in the period of most demand."""
        values, found = lagrangian.values(), []
        off = np.abs(values - values.round())
        loose = np.flatnonzero((off > whole) & (values > lagrangian.low) & (values < lagrangian.high))
        for owner in np.unique(self._owner[loose]).tolist():
            own = loose[self._owner[loose] == owner]
            alike = np.abs(values[own, None] - values[own]) < 3 * _WHOLE[0]
            score = off[own] * np.sqrt(alike.sum(axis=1))
            own = own[alike[score.argmax()]]
            decision, weight = int(own[self._demand[own].argmax()]), float(self._size[owner] * score.max())
            found.append(_Split(weight, owner, decision, int(values[decision])))
        return sorted(found, reverse=True)[:_KEPT]
