"""Cuts on the contingencies' costs."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pcts.audit import Cut
from pcts.methods.auto.answers import Answers
from pcts.methods.auto.cores.deep_search import priced_search
from pcts.methods.auto.decisions import Decisions, Scope
from pcts.methods.auto.deepening import deepened
from pcts.methods.auto.hull import PENALTY, Hull, Proposal
from pcts.methods.auto.master import Master, PriceCut, paid_prices
from pcts.methods.auto.questions import NOISE, Situation, no_moves
from pcts.methods.auto.suspects import Findings, Reach, Suspects, underestimated
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.cuts import box_value

_UNPAID = 1e-11  # a price that is rounding
_PASSES = 8  # of proposing prices and searching at them
_ALLOWANCE = (300, 0.2)  # of one contingency's disjunctive LPs: at first, and for each of the master's
_DEEP_ENOUGH = 0.5  # share of the deepest possible violation


class Separator:
    """Keeps, per contingency, the moves that last served it and its disjunctive LP.

    Every cut here is a `PriceCut` whose right-hand side is a proven bound from the kernels.
    """

    def __init__(self, master: Master, decisions: Decisions, suspects: Suspects, width: int) -> None:
        self._master, self._decisions, self._recourse = master, decisions, master.recourse
        self.moves = no_moves(len(master.eta), width)
        self.hulls: dict[int, Hull] = {}
        self._suspects = suspects
        self._floored: set[tuple[object, ...]] = set()

    @property
    def work(self) -> int:
        """The disjunctive LPs so far, counted in LPs of the master."""
        return int(sum(hull.work for hull in self.hulls.values()))

    def screen(self, at: Situation, eta: Floats, allowance: float, reach: Reach, search: bool) -> Findings:
        """Costs under the moves that last served each contingency: upper bounds on the least costs.

        With `search`, one that is no suspect looks for better moves before it counts as found.
        """
        remedy = partial(self._recourse.remedy, at, eta) if search else None
        found = self._suspects.look(at, self.moves, eta, allowance, reach, remedy)
        self.moves = found.moves
        return found

    def transport(
        self, at: Situation, scope: Scope, which: Ints, x: Floats, allowance: float
    ) -> list[PriceCut]:
        """Benders cuts with no voltage law on the lines that may move, so valid for all their states."""
        cutter = partial(self._transport, scope, x[self._master.eta], allowance)
        cuts = cutter(at, which)
        return cuts if self._suspects.all_along else deepened(self._master, at, x, cuts, cutter)

    def _transport(
        self, scope: Scope, eta: Floats, allowance: float, at: Situation, which: Ints
    ) -> list[PriceCut]:
        details = not at.rules.corrective and len(self._master.opened) > 0
        answers = self._recourse.relaxed(at, which, details=details)
        chosen = underestimated(answers.bound - eta[which], allowance)
        boxes = [self._decisions.relaxed_box(scope, int(which[k]), answers.duals(k)) for k in chosen]
        return self._master.dual_cuts("transport", at.point, which, answers, chosen, boxes)

    def hull(
        self, at: Situation, scope: Scope, which: Ints, eta: Floats, cost: Floats, allowance: float
    ) -> list[PriceCut]:
        """Cuts on the convex hull over topologies, for those of `which` that cost more than eta."""
        answers = self._recourse.search(
            at, which, self.moves[which], cost, eta[which] + at.rules.slack, thorough=True
        )
        self.moves[which] = answers.moves
        cost = np.minimum(cost, answers.value)
        chosen = underestimated(cost - eta[which], allowance)
        if not len(chosen):
            return []
        which = which[chosen]
        deepest = self._deepest(at, which, eta[which], cost[chosen], max(allowance / len(chosen), NOISE))
        if not deepest:
            return []
        _, price, rhs = map(np.array, zip(*deepest.values(), strict=True))
        return self._hull_cuts(scope, which[list(deepest)], price, rhs)

    def floors(self, at: Situation, scope: Scope, which: Ints) -> list[PriceCut]:
        """Hull cuts at prices of 0: what no schedule avoids. The master can dodge steeper cuts for long."""
        if at.rules.preventive:  # each such node has its own topologies, and little that is unavoidable
            return []
        keys = {c: (c, at.opened, *scope.pinned.get(c, ())) for c in which.tolist()}
        which = np.array([c for c, key in keys.items() if key not in self._floored], dtype=np.int64)
        self._floored.update(keys.values())
        cuts = self.at_prices(at, scope, which, np.zeros((len(which), len(self._recourse.grid.site_bus))))
        return [cut for cut in cuts if cut.rhs > NOISE]

    def lagrangian(self, at: Situation, scope: Scope, binding: Sequence[tuple[Cut, float]]) -> list[PriceCut]:
        """Hull cuts at the prices that a schedule pays each contingency, given its cuts' multipliers.

        Where its topologies are the best at those prices, they lose nothing against its own cuts.
        """
        which, price = paid_prices(binding)
        if not len(which):
            return []
        price = price / self._recourse.unit
        paid = (np.abs(price).max(axis=1) > _UNPAID) | bool(at.rules.preventive)
        return self.at_prices(at, scope, which[paid], price[paid]) + self.floors(at, scope, which[~paid])

    def at_prices(self, at: Situation, scope: Scope, which: Ints, price: Floats) -> list[PriceCut]:
        """The tightest hull cuts with these prices."""
        price = self._recourse.usable(which, price)
        rhs = priced_search(self._recourse, at, which, self.moves[which], price).bound
        return self._hull_cuts(scope, which, price, rhs)

    def _hull_cuts(self, scope: Scope, which: Ints, price: Floats, rhs: Floats) -> list[PriceCut]:
        boxes = [self._decisions.box(scope, contingency) for contingency in which.tolist()]
        return self._master.price_cuts("hull", which, price, rhs, boxes)

    def _deepest(
        self, at: Situation, which: Ints, eta: Floats, cost: Floats, least: float
    ) -> dict[int, tuple[float, Floats, float]]:
        """By position in `which`, the (value at the point, prices, rhs) of a cut that beats eta by `least`.

        The first prices are those of the best topology. If they fall short, the disjunctive LP proposes
        others, and learns each topology that the search finds cheaper at them.
        """
        recourse = self._recourse
        best = recourse.fixed(at, which, self.moves[which], details=True)
        first, rays = best.price.copy(), best.margin > 0
        first[rays] *= PENALTY * recourse.steepest / np.abs(first[rays]).max(axis=1, initial=1e-9)[:, None]
        found: dict[int, tuple[float, Floats, float]] = {}
        pending = list(range(len(which)))
        for attempt in range(_PASSES):
            proposals = recourse.workers.threads.map(lambda job: self._propose(at, int(which[job])), pending)
            asked = {
                job: proposal or Proposal(cost[job], first[job], np.inf)
                for job, proposal in zip(pending, proposals, strict=True)
                if (proposal.value > eta[job] + least if proposal else attempt == 0)
            }
            if not asked:
                break
            jobs, pending = which[list(asked)], []
            value, price, threshold = map(np.array, zip(*asked.values(), strict=True))
            answers = priced_search(recourse, at, jobs, self.moves[jobs], price, threshold - NOISE / 2)
            level = answers.bound - box_value(recourse.grid, at.point, jobs, price)
            for k, job in enumerate(asked):
                if level[k] > (found[job][0] if job in found else eta[job] + least):
                    found[job] = level[k], price[k], answers.bound[k]
                enough = job in found and found[job][0] - eta[job] >= _DEEP_ENOUGH * (value[k] - eta[job])
                if answers.value[k] == np.inf or (enough and threshold[k] == np.inf):
                    continue
                fresh = self._learn(at, int(jobs[k]), answers, k)
                if attempt == 0 and best.value[job] < np.inf:
                    fresh |= self._learn(at, int(jobs[k]), best, job)
                if fresh and not enough:
                    pending.append(job)
        return found

    def _propose(self, at: Situation, contingency: int) -> Proposal | None:
        hull = self.hulls.get(contingency)
        return None if hull is None or self._spent(hull) else hull.propose(at)

    def _spent(self, hull: Hull) -> bool:
        return hull.work - hull.credit > _ALLOWANCE[0] + _ALLOWANCE[1] * self._master.relaxation.solves

    def _learn(self, at: Situation, contingency: int, answers: Answers, k: int) -> bool:
        if contingency not in self.hulls:
            self.hulls[contingency] = Hull(self._recourse, contingency, at.point)
        if self._spent(self.hulls[contingency]):
            return False
        opened = at.final(contingency, answers.moves[k])
        return self.hulls[contingency].learn(opened, answers.duals(k), answers.relieved(k))
