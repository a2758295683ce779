"""Cuts on the contingencies' costs, cheapest first."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pcts.switching.decisions import Decisions, Scope
from pcts.switching.hull import MAX_PRICE, Hull, Proposal
from pcts.switching.master import NOISE, Master, PriceCut, underestimated
from pcts.switching.recourse import Situation, no_moves
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.cuts import box_value

_PASSES = 8  # of proposing prices and searching at them
_DEEP_ENOUGH = 0.5  # share of the deepest possible violation


class Separator:
    """Keeps, per contingency, the moves that last served it and its disjunctive LP."""

    def __init__(self, master: Master, decisions: Decisions, width: int, spread: Callable[..., Iterable[Any]]):
        self._master, self._decisions, self._recourse = master, decisions, master.recourse
        self._spread = spread
        self.moves = no_moves(len(master.eta), width)
        self.hulls: dict[int, Hull] = {}

    def transport(self, at: Situation, scope: Scope, which: Ints, eta: Floats, allowance: float) -> tuple[list[PriceCut], Floats]:
        """Benders cuts with no voltage law on the lines that may move, and the bounds of that relaxation."""
        recourse = self._recourse
        answers = recourse.relaxed(at, which, details=not at.rules.corrective and len(self._master.opened) > 0)
        chosen = underestimated(answers.bound - eta[which], allowance)
        boxes = [self._decisions.relaxed_box(scope, int(which[k]), answers.dual[k]) for k in chosen]
        return self._master.dual_cuts("transport", at.point, which, answers, chosen, boxes), answers.bound

    def hull(self, at: Situation, scope: Scope, which: Ints, eta: Floats, cost: Floats, least: float) -> list[PriceCut]:
        """Cuts on the convex hull over topologies, where they beat eta by `least`. `cost` is an upper bound.

        For any prices, the search's bound on cost + price.output is a valid right-hand side. The first
        prices are those of the best topology. If they fail, the disjunctive LP proposes others, and learns
        each topology that the search finds cheaper at them.
        """
        recourse, grid = self._recourse, self._recourse.grid
        best = recourse.fixed(at, which, self.moves[which], details=True)
        first = best.price.copy()
        rays = best.margin > 0
        first[rays] *= MAX_PRICE / np.maximum(np.abs(first[rays]).max(axis=1, initial=0.0), 1e-9)[:, None]
        found: dict[int, tuple[float, Floats, float]] = {}  # job -> the deepest cut's level, price and rhs
        pending, estimate = np.arange(len(which)), eta[which]
        for attempt in range(_PASSES):
            proposals = self._spread(lambda job: self._propose(at, int(which[job])), pending.tolist())
            asked = {
                job: proposal or Proposal(cost[job], first[job], np.inf)
                for job, proposal in zip(pending.tolist(), proposals, strict=True)
                if (proposal.value > estimate[job] + least if proposal else attempt == 0)
            }
            if not asked:
                break
            pending = np.array(list(asked))
            value, price, threshold = map(np.array, zip(*asked.values(), strict=True))
            jobs = which[pending]
            answers = recourse.search(at, jobs, self.moves[jobs], threshold - NOISE / 2, price=price)
            level = answers.bound - box_value(grid, at.point, jobs, price)
            going = []
            for k, job in enumerate(pending.tolist()):
                if level[k] > (found[job][0] if job in found else estimate[job] + least):
                    found[job] = level[k], price[k], answers.bound[k]
                enough = job in found and found[job][0] - estimate[job] >= _DEEP_ENOUGH * (value[k] - estimate[job])
                if answers.value[k] == np.inf or (enough and threshold[k] == np.inf):
                    continue
                c = int(jobs[k])
                hull = self.hulls.get(c) or self.hulls.setdefault(c, Hull(recourse, c))
                fresh = hull.learn(at.final(c, answers.moves[k]), answers.dual[k], answers.usage[k])
                if attempt == 0 and best.value[job] < np.inf:
                    fresh |= hull.learn(at.final(c, self.moves[c]), best.dual[job], best.usage[job])
                if fresh and not enough:
                    going.append(job)
            pending = np.array(going, dtype=np.int64)
        if not found:
            return []
        jobs = which[list(found)]
        _, price, rhs = map(np.array, zip(*found.values(), strict=True))
        impossible = rhs == np.inf  # no topology works at any output: 0 >= 1
        price[impossible], rhs[impossible] = 0.0, 1.0
        boxes = [self._decisions.box(scope, c) for c in jobs.tolist()]
        return self._master.price_cuts("hull", jobs, price, rhs, impossible, boxes)

    def _propose(self, at: Situation, contingency: int) -> Proposal | None:
        hull = self.hulls.get(contingency)
        return None if hull is None else hull.propose(at)
