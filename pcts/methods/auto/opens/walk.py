"""Local search on the LPs of the sets, with whole neighbourhoods ruled out by the pool."""

import math
import random
from collections.abc import Generator, Set

import numpy as np

from pcts.methods.auto.opens.certificates import opens_of
from pcts.methods.auto.opens.listing import Steps
from pcts.methods.auto.opens.set_program import Relaxed, SetProgram
from pcts.methods.auto.questions import Opens
from pcts.network import topology
from pcts_kernels.arrays import Floats, Ints

_TRIES = 24  # LPs in one neighbourhood
_SWAPS = 2000  # of an open line for a closed one, in one neighbourhood
_KICK = 4  # most lines that a restart closes
_PATIENCE = 12  # restarts nearby that find nothing, before one from scratch
_SLACK = 2e-3  # share of the cost by which the walk may leave the best set
_SHARE = 0.2  # rounds of the main tree for an LP
_MEMORY = 200_000  # sets

_Place = tuple[Opens, Relaxed]


class Walk:
    """Opens, closes or swaps one line while that pays. When stuck, it restarts nearby."""

    def __init__(self, program: SetProgram) -> None:
        self._program, self._model, self._random = program, program.model, random.Random(0)
        self._bounds: dict[Opens, float] = {}

    def descend(self, budget: int) -> Generator[float, None, _Place]:
        """From the best schedule's opens to a set of at most `budget` that no neighbour beats."""
        plan = self._model.incumbent.plan
        opens = () if plan is None else opens_of(np.flatnonzero(plan.opened))
        return (yield from self._descend((opens, self._program.solve(opens, math.inf)), budget))

    def follow(self, opens: Opens) -> Generator[float, None, tuple[float, Opens]]:
        """From a promising set to one that no neighbour beats. Return its LP's bound, and it."""
        place = opens, self._program.solve(opens, math.inf)
        opens, found = yield from self._descend(place, self._model.budgets.preventive)
        return found.bound, opens

    def wander(self) -> Steps:
        """Without end. It goes back to the best schedule whenever that improves."""
        budget = self._model.budgets.preventive
        best = here = yield from self.descend(budget)
        failures, monitor = 0, self._model.recourse.monitor
        followed = monitor.objective
        while True:
            if len(self._bounds) > _MEMORY:
                self._bounds.clear()
            if monitor.objective < followed:
                best = here = yield from self.descend(budget)
                failures, followed = 0, monitor.objective
            afresh = failures >= _PATIENCE
            opens = self._kicked(() if afresh else here[0], budget)
            found = self._program.solve(opens, math.inf, here[1].name)
            yield _SHARE
            failures += 1
            if found.bound == math.inf > here[1].bound:
                continue
            closed = sorted(set(here[0]).difference(opens))
            barred = self._random.sample(closed, (len(closed) + 1) // 2) if afresh else closed
            there = yield from self._descend((opens, found), budget, set(barred))
            there = yield from self._descend(there, budget)
            if afresh or there[1].bound < best[1].bound - self._model.primal.allowance(there[1].bound):
                best, failures = there, 0
            if not there[1].bound > best[1].bound + _SLACK * abs(best[1].bound):
                here = there

    def _descend(
        self, here: _Place, budget: int, barred: Set[int] = frozenset()
    ) -> Generator[float, None, _Place]:
        """Lines that a restart has just closed are `barred`, or it would mostly walk straight back."""
        swapping = False
        while True:
            sets = self._neighbours(here[0], budget, swapping)
            better = yield from self._step(here, sets[~np.isin(sets[:, -1], list(barred))])
            best = self._model.recourse.monitor.objective
            close = not self._model.budgets.corrective and here[1].bound <= best + _SLACK * abs(best)
            if better is None and (swapping or not (close or len(here[0]) == budget)):
                self._program.realise(*here)
                return here
            here, swapping = better or here, better is None

    def _step(self, here: _Place, sets: Ints) -> Generator[float, None, _Place | None]:
        """The first better neighbour that the pool leaves in the running."""
        program, cost = self._program, here[1].bound
        cutoff = cost - self._model.primal.allowance(cost) if cost < math.inf else cost
        bounds, source = np.full(len(sets), -np.inf), np.zeros(len(sets), np.int64)
        program.certificates.bound(sets, bounds, source, cutoff, here[1].name)
        tries, rank = 0, self._ranks(here, sets)
        while tries < _TRIES and (alive := bounds < cutoff).any():
            sets, bounds, source, rank = sets[alive], bounds[alive], source[alive], rank[alive]
            k = int(rank.argmin())
            opens, bounds[k] = opens_of(sets[k]), np.inf
            if self._bounds.get(opens, -math.inf) >= cutoff:
                continue
            found = program.solve(opens, cutoff, int(source[k]))
            self._bounds[opens], tries = found.bound, tries + 1
            if found.bound < cutoff and found.name:
                return opens, found
            if found.name:
                program.certificates.bound(sets, bounds, source, cutoff, found.name)
            yield _SHARE
        return None

    def _ranks(self, here: _Place, sets: Ints) -> Floats:
        """What to try first: opening the lines that carry most from a high price to a low one."""
        (opens, found), recourse = here, self._program.recourse
        certificate, lines = self._program.certificates.get(found.name), recourse.case.lines
        if certificate is None or found.point is None:
            return np.zeros(len(sets))
        price = np.sum([block.target for block in certificate.blocks], axis=0)
        flows = found.point.monitored[: len(lines)].copy()
        recourse.network.open_lines(np.array(opens, np.int64), flows)
        rent: Floats = (price[lines.to_bus] - price[lines.from_bus]) * flows
        closing = np.sort(rent)[min(_TRIES // 2, len(rent) - 1)]  # closings come after the best opens
        return np.asarray(np.where(np.isin(sets[:, -1], (-1, *opens)), closing, rent[sets[:, -1]]))

    def _neighbours(self, opens: Opens, budget: int, swapping: bool) -> Ints:
        """As rows for `Certificates.bound`."""
        own, closed = np.array(opens, np.int64), np.setdiff1d(self._model.budgets.lines, opens)
        fewer = [np.delete(own, k) for k in range(len(own))]
        if swapping:
            heads = self._random.sample(fewer, min(len(fewer), _SWAPS // max(len(closed), 1) + 1))
            rows = [np.column_stack((np.tile(head, (len(closed), 1)), closed)) for head in heads]
            return np.vstack([np.zeros((0, max(len(own), 1)), np.int64), *rows])
        closed = closed[: len(closed) * (len(own) < budget)]
        more = np.column_stack((np.tile(own, (len(closed), 1)), closed))
        return np.vstack([more, *(np.append([-1, -1], rest) for rest in fewer)])

    def _kicked(self, opens: Opens, budget: int) -> Opens:
        """Close some lines, and perhaps open others."""
        draw, budgets = self._random, self._model.budgets
        kept = draw.sample(opens, max(len(opens) - draw.randint(1, _KICK), 0))
        for _ in range(min(draw.randint(0 if opens else 1, _KICK // 2), budget - len(kept))):
            free = budgets.candidates & topology.on_cycle(budgets.case, ~self._program.mask(opens_of(kept)))
            if free.any():
                kept.append(draw.choice(np.flatnonzero(free).tolist()))
        return opens_of(kept)
