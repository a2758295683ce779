"""Every set of opens in turn, each with the cheapest bound that rules it out."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice

import numpy as np

from pcts.audit import EVERYWHERE, Exclusion
from pcts.methods.auto.master import PriceCut
from pcts.methods.auto.opens.certificates import opens_of, padded
from pcts.methods.auto.opens.set_claims import SetClaims
from pcts.methods.auto.opens.set_program import SetProgram
from pcts.methods.auto.opens.set_search import SetSearch
from pcts.methods.auto.questions import Opens
from pcts_kernels.arrays import Floats, Ints

Steps = Iterator[float]
"""Work in small steps. Each yields the rounds that the main tree may have in return."""
_BATCH = (2**14, 2**19)  # sets bounded at once, at first and at most
_NODES, _GROWTH = 60, 4  # of a set's first search, and the factor for each further one
_BEYOND = 2  # rounds of cuts past the cutoff, which make a certificate reach further
_FUTILE = 32  # sets in a row that outlive their LPs; then only one in so many gets an LP before hull cuts
_SHARE = 0.01  # rounds of the main tree for an LP, or a round of a set's tree


@dataclass(order=True)
class _Contender:
    """A set that its LP did not rule out."""

    bound: float
    opens: Opens
    name: int = field(default=0, compare=False)
    cuts: Sequence[PriceCut] = field(default=(), compare=False)
    priced_from: Opens | None = field(default=None, compare=False)
    stage: int = field(default=0, compare=False)
    nodes: int = field(default=_NODES, compare=False)


class Listing:
    """The lowest bound is always the next to be raised: by the pool, an LP, hull cuts, and last a tree.

    Every set that was listed is alive, a contender, or dropped with a bound that counts in `bound`.
    """

    def __init__(self, program: SetProgram, search: SetSearch) -> None:
        self._program, self._search, self._monitor = program, search, program.recourse.monitor
        self._contenders: list[_Contender] = []
        self._resting: list[_Contender] = []  # those whose search ran out of nodes
        self._seen: set[Opens] = set()
        self._dropped, self._survivors = math.inf, 0
        self.priced: dict[Opens, float] = {}
        """The bounds from hull cuts, which say more of a set's worth than any other."""
        self._merit = np.full(program.recourse.network.lines, np.inf)  # a bound with each line alone open

    def visit(self, opens: Opens) -> None:
        """Search one set out of turn, for its schedule and its prices."""
        if opens not in self._seen:
            self._seen.add(opens)
            self._branch(_Contender(self._monitor.bound, opens))

    def sizes(self, sizes: Sequence[int], last: bool) -> Steps:
        """All sets of these sizes. If they are the `last`, the monitor's bound follows, and no set rests."""
        batches = self._batches(sizes)
        following = next(batches, None)
        while (sets := following) is not None:
            following = next(batches, None)
            bounds, source = np.full(len(sets), -np.inf), np.zeros(len(sets), np.int64)
            self._program.certificates.bound(sets, bounds, source, self._monitor.cutoff)
            yield from self._settle(sets, bounds, source, last and following is None)
            yield 10 * _SHARE

    def _batches(self, sizes: Sequence[int]) -> Iterator[Ints]:
        """The most promising lines come first, so that the sets which are hard to rule out lie together."""
        lines, plan = self._program.model.budgets.lines, self._program.model.incumbent.plan
        used = np.zeros(len(lines)) if plan is None else plan.opened[lines]
        lines = lines[np.lexsort((self._merit[lines], used == 0))]
        if sum(math.comb(len(lines), size) for size in sizes) <= 2 * _BATCH[0]:
            yield padded([opens for size in sizes for opens in combinations(lines.tolist(), size)])
            return
        most = _BATCH[0]
        for size in sizes:
            heads = combinations(range(len(lines) - 1), size - 1)
            while some := list(islice(heads, max(most // len(lines), 1))):
                head = np.array(some, np.int64).reshape(len(some), size - 1)
                count = len(lines) - 1 - head.max(axis=1, initial=-1)
                tail = np.arange(count.sum()) - (np.cumsum(count) - len(lines)).repeat(count)
                yield np.column_stack((lines[head].repeat(count, axis=0), lines[tail]))
                most = min(most + most // 4, _BATCH[1])

    def _settle(self, sets: Ints, bounds: Floats, source: Ints, last: bool) -> Steps:
        monitor, program, heap = self._monitor, self._program, self._contenders
        while True:
            if (dead := bounds >= monitor.cutoff).any():
                self._drop(sets[dead], bounds[dead])
                sets, bounds, source = sets[~dead], bounds[~dead], source[~dead]
            while last and self._resting:
                heapq.heappush(heap, self._resting.pop())
            lowest, waiting = float(bounds.min(initial=np.inf)), heap[0].bound if heap else np.inf
            if last:
                monitor.bound = max(monitor.bound, min(lowest, waiting, self._dropped))
            if not (len(sets) or heap):
                return
            yield _SHARE
            if heap and (not len(sets) or waiting <= lowest + program.model.primal.allowance(waiting)):
                yield self._raise(heapq.heappop(heap))
                continue
            k = int(bounds.argmin())
            opens, near, known = opens_of(sets[k]), int(source[k]), float(bounds[k])
            sets, bounds, source = np.delete(sets, k, axis=0), np.delete(bounds, k), np.delete(source, k)
            if opens in self._seen:
                continue
            self._seen.add(opens)
            self._survivors += 1
            if self._search.corrective and self._survivors > _FUTILE and self._survivors % _FUTILE:
                self._keep(_Contender(known, opens, near))
                continue
            found = program.solve(opens, monitor.cutoff, near, _BEYOND)
            self._keep(_Contender(max(found.bound, known), opens, found.name, [c for c, _ in found.binding]))
            if found.bound >= monitor.cutoff:
                self._survivors = 0
            if found.name and len(sets):
                program.certificates.bound(sets, bounds, source, monitor.cutoff, found.name)

    def _raise(self, own: _Contender) -> float:
        """One step for a contender. Where only commitment keeps sets alive, the main tree may do better."""
        search, before = self._search, self._search.rounds
        if (other := search.nearest(own.opens)) != own.priced_from:
            own.priced_from, own.stage = other, 0
        if own.bound >= self._monitor.cutoff:
            self._keep(own)
        elif other is not None and other != own.opens and own.stage < search.stages(other):
            own.stage += 1
            if cuts := search.priced(own.opens, other, own.stage - 1):
                found = self._program.solve(own.opens, self._monitor.cutoff, own.name, given=cuts)
                own.bound, own.cuts = max(own.bound, found.bound), [cut for cut, _ in found.binding]
                self.priced[own.opens] = own.bound
            self._keep(own)
        else:
            self._branch(own)
        return (search.rounds - before) * (_SHARE if search.corrective else 0.3)

    def _branch(self, own: _Contender) -> None:
        own.bound, done = self._search.run(own.opens, own.bound, own.cuts, own.nodes)
        if done or own.bound >= self._monitor.cutoff:
            self._drop(padded([own.opens]), np.array([own.bound]))
        else:
            own.nodes *= _GROWTH
            self._resting.append(own)

    def _keep(self, own: _Contender) -> None:
        if own.bound < self._monitor.cutoff:
            heapq.heappush(self._contenders, own)
        else:
            self._drop(padded([own.opens]), np.array([own.bound]))

    def _drop(self, sets: Ints, bounds: Floats) -> None:
        self._dropped = min(self._dropped, float(bounds.min()))
        if sets.shape[1] == 1:
            self._merit[sets[sets >= 0]] = bounds[sets[:, 0] >= 0]
        if (audit := self._search.audit) is not None:
            for lines, bound in zip(sets.tolist(), bounds.tolist(), strict=True):
                claims = SetClaims(audit, self._program.model, opens_of(lines))
                claims.exclude(Exclusion("pruning", EVERYWHERE, bound))
