"""Rounds of hull cuts: which contingencies get them, in what order, and which switches are ruled out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcts.audit import Cut
from pcts.methods.auto.convex import Choice, Rigour, Trial
from pcts.methods.auto.decisions import Budgets, Decisions
from pcts.methods.auto.incumbent import unpinned
from pcts.methods.auto.master import Master, price_cuts_among
from pcts.methods.auto.primal import Primal
from pcts.methods.auto.probing import Prober
from pcts.methods.auto.questions import NOISE, Situation, between
from pcts.methods.auto.separation import Separator
from pcts.methods.auto.splits import worst_first
from pcts.methods.auto.stalls import Node
from pcts.methods.auto.suspects import Findings, underestimated
from pcts_kernels.arrays import Bools, Floats, Ints

_IMPROVE_AT = (0, 2, 5, 12)  # the root's rounds that start with a look for schedules
_STALE = 3  # and any other, once the bound has gained so many times the gap
_ALONE = 600  # lines that may switch, from which there are no transport cuts
_FIRST_RESERVE = 0.1  # share of all reserve under which the first switches are chosen
_TURN = 8  # contingencies that are cut between two LPs, on a large grid
_SPARED = 0.2  # share of the open gap that those left without cuts may account for
_DEAR = 400  # rows of a disjunctive LP, from which a probe is cheaper than a cut that does not matter
_MISSES = 4  # probes in a row that rule nothing out, and so end the probing
_CREDIT = 20  # more work for the disjunctive LP of a contingency that is branched on
_HOPE = 0.7  # share of the open gap that a switch must have cost, to be probed again


class HullRounds:
    """A round takes the underestimated contingencies a few at a time, the worst first.

    The cuts on those often settle the next ones.
    """

    def __init__(
        self, master: Master, budgets: Budgets, decisions: Decisions, separator: Separator, primal: Primal
    ) -> None:
        self._master, self._recourse, self._decisions = master, master.recourse, decisions
        self._separator, self._primal, self._large = separator, primal, not primal.suspects.all_along
        single = (budgets.preventive, budgets.corrective) == (0, 1)
        self._prober = Prober(master, decisions) if single else None
        self.alone = single and int(budgets.candidates.sum()) > _ALONE
        """Whether to do without transport cuts, whose LPs can then take longer than a search."""
        # By contingency: the root's rounds in a row that gave it no cut, and those that it then sits out.
        self._failures, self._rest = np.zeros((2, len(master.eta)), dtype=np.int64)
        self._root_rounds, self._guide = 0, -np.inf  # the bound when the primal last started from the root
        self.resumed = False
        """Whether the primal has already converged from an earlier solve's schedule."""

    def transported(self, at: Situation, which: Ints) -> Ints:
        """Those that get transport cuts. These are exact once a contingency has no choice left."""
        if not self.alone:
            return which
        pins = at.pins[which]
        spent = (pins >= 0) & (pins & 1 != at.state[pins >> 1] & 1)
        settled: Bools = spent.any(axis=1) | (2 * (pins >= 0).sum(axis=1) >= _ALONE)
        return which[settled]

    def begin(self, node: Node, at: Situation, found: Findings, allowance: float, whole: bool) -> list[Cut]:
        """The first cuts of a new round. None if the rounds have stalled, or if the visit has exclusions."""
        visit, x, separator = node.visit, node.visit.solution.x, self._separator
        if not self.alone and (cuts := self._violated(separator.floors(at, node.scope, found.which), x)):
            return cuts
        order = worst_first(found.cost - x[self._master.eta]).tolist()
        if node.hull.bounds and self._rule_out(node, at, order):
            node.hull.bounds.clear()
            node.hull.rounds = 1
            return []
        if node.hull.reached(node):
            return []
        if visit.depth == 0 and self._schedules_due(node, whole):
            trial = self._improve(node, at)
            if visit.bound >= node.monitor.cutoff:
                return []
            if self._large and self._prober is not None and trial is not None:
                separator.moves = trial.choice.moves.copy()
            paid = separator.lagrangian(at, node.scope, trial.binding if trial else [])
            if self.alone and trial is not None:
                costly = np.flatnonzero(trial.solution.x[self._master.eta] > NOISE)
                paid += separator.floors(at, node.scope, costly)
            if cuts := self._violated(paid, x):
                return cuts
        # While commitment is relaxed, no hull cut lifts the bound past the best such schedule.
        if visit.depth == 0 and not whole and self._primal.relaxed - visit.bound < _SPARED * node.left:
            node.hull.over = True
            return []
        self._rest = np.maximum(self._rest - 1, 0)
        node.queue = [c for c in order if visit.depth or not self._rest[c]] or order
        return self.go_on(node, at, allowance, found.cost)

    def _schedules_due(self, node: Node, whole: bool) -> bool:
        self._root_rounds += 1
        if self._root_rounds == 1 and self.resumed and whole and not self._large:
            self._guide = node.visit.bound
            return False
        return self._root_rounds - 1 in _IMPROVE_AT or (self._large and self._guide_is_stale(node))

    def _improve(self, node: Node, at: Situation) -> Trial | None:
        """With no transport cuts the first LP is no guide, so one convex problem gives prices first."""
        primal, choice = self._primal, self.rounded(node, at, self._separator.moves)
        keen, self._guide = not self._large or self._guide_is_stale(node), node.visit.bound
        if self._root_rounds == 1 and self.resumed and (plan := primal.incumbent.plan):
            self._guide = -np.inf  # its prices may well be enough
            return primal.converge(Choice(plan.opened, plan.moves), rigour=Rigour.PLAIN)
        if self.alone and self._root_rounds == 1 and not self.resumed:
            self._guide, primal.attempts = -np.inf, primal.attempts + 1
            full = self._master.cushioned(at.point, node.visit.solution.x[self._master.units.on])
            choice = primal.choose(between(at.point, full, _FIRST_RESERVE), choice)
            return primal.converge(choice, rigour=Rigour.BRISK)
        bold = self._large and primal.best is not None
        return primal.improve(choice, at.point, bold=bold, keen=keen)

    def _guide_is_stale(self, node: Node) -> bool:
        """Whether the LP has come a long way since it last guided the primal."""
        return (
            node.visit.bound - self._guide > _STALE * (node.monitor.objective - node.visit.bound)
            or self._guide == -np.inf
        )

    def go_on(self, node: Node, at: Situation, allowance: float, cost: Floats | None = None) -> list[Cut]:
        """The next cuts of this round, or none if it is over."""
        recourse, eta = self._recourse, node.visit.solution.x[self._master.eta]
        if cost is None:
            cost, left = np.zeros(len(eta)), np.array(node.queue)
            cost[left] = recourse.costs(at, left, self._separator.moves[left]).value
        spare = max(allowance, self._large * _SPARED * node.left / recourse.unit)
        wanted = set(underestimated(cost - eta, spare).tolist())
        node.queue, size = [c for c in node.queue if c in wanted], _TURN if self._large else len(eta)
        while node.queue:
            which, node.queue = np.array(sorted(node.queue[:size])), node.queue[size:]
            cuts = self._cuts(node, at, which, cost[which], spare * len(which) / len(wanted))
            if self._large and node.visit.depth == 0:
                served = np.isin(
                    which, [cut.contingency for cut in price_cuts_among(cuts, "hull", "feasibility")]
                )
                self._failures[which] = np.where(served, 0, self._failures[which] + 1)
                self._rest[which] = 2 ** self._failures[which] - 1
            if cuts:
                return cuts
        return []

    def rounded(self, node: Node, at: Situation, moves: Ints) -> Choice:
        """These moves with no pins; but where the hull mixes topologies, the heaviest of them."""
        moves = unpinned(at, moves)
        if self._prober is not None and self._large:
            for contingency, hull in self._separator.hulls.items():
                if (lines := hull.heaviest()) is not None and contingency not in node.scope.pinned:
                    moves[contingency, 0] = min(lines ^ at.opened, default=-1)
        return Choice(node.scope.opened, moves)

    def _cuts(self, node: Node, at: Situation, which: Ints, cost: Floats, allowance: float) -> list[Cut]:
        """At the root, cuts near the incumbent come first: those at the LP's own point make it zigzag."""
        visit, scope, separator, plan = node.visit, node.scope, self._separator, self._primal.incumbent.plan
        x, eta = visit.solution.x, visit.solution.x[self._master.eta]
        if self._prober is not None and self._large:
            enough = visit.bound + allowance * self._recourse.unit / len(which)
            matter = [self._matters(node, at, contingency, enough) for contingency in which.tolist()]
            which, cost = which[matter], cost[matter]
            if not len(which):
                return []
        if visit.depth == 0 and plan is not None:
            middle = replace(at, point=between(at.point, plan.point, 0.5))
            estimate = (eta + plan.costs) / 2
            near = self._recourse.costs(middle, which, separator.moves[which]).value
            if cuts := self._violated(separator.hull(middle, scope, which, estimate, near, allowance), x):
                return cuts
            cost = self._recourse.costs(at, which, separator.moves[which]).value
        return [*separator.hull(at, scope, which, eta, cost, allowance)]

    def _matters(self, node: Node, at: Situation, contingency: int, enough: float) -> bool:
        """No hull cut lifts the bound by more than imposing one topology does."""
        assert self._prober is not None
        line, hull = int(self._separator.moves[contingency, 0]), self._separator.hulls.get(contingency)
        if hull is None or hull.size < _DEAR:
            return True
        line = line if line >= 0 else min((hull.heaviest() or at.opened) - at.opened, default=-1)
        return (
            not _may_open(at, contingency, line)
            or self._prober.bound(node.visit, at, contingency, line, enough) >= enough
        )

    def most_promising(
        self, node: Node, at: Situation, which: list[int], moves: Ints
    ) -> tuple[int, float] | None:
        """The position of the one whose cheapest known topology lifts the bound most, and by how much.

        Older probes stand in for new ones, until they put a contingency first. None if there is no probing.
        """
        prober, visit = self._prober, node.visit
        if prober is None:
            return None
        enough, tried = min(node.monitor.cutoff, visit.bound + node.left), set[tuple[int, int]]()
        options = []
        for contingency in which:
            hull = self._separator.hulls.get(contingency)
            lines = {int(moves[contingency, 0]), *((hull.heaviest() if hull else None) or ())}
            options.append([(contingency, k) for k in sorted(lines) if _may_open(at, contingency, k)])
        while True:
            gains = [min((prober.gains.get(key, np.inf) for key in keys), default=0.0) for keys in options]
            best = int(np.argmax(gains))
            if not (stale := [key for key in options[best] if key not in tried]):
                if hull := self._separator.hulls.get(which[best]):
                    hull.credit += _CREDIT
                return best, min(gains[best], node.left)
            tried.add(stale[0])
            prober.bound(visit, at, *stale[0], enough)

    def _rule_out(self, node: Node, at: Situation, order: list[int]) -> bool:
        """Exclude the switches in the hulls' mixtures that leave no room for a better schedule."""
        visit, cutoff, misses = node.visit, node.monitor.cutoff, 0
        if self._prober is None or cutoff == np.inf:
            return False
        for contingency in order:
            hull = self._separator.hulls.get(contingency)
            for line in hull.mixed_lines(at) if hull else ():
                hope = self._prober.gains.get((contingency, line), np.inf) >= _HOPE * (cutoff - visit.bound)
                if hope and misses < _MISSES and _may_open(at, contingency, line):
                    bound = self._prober.bound(visit, at, contingency, line, cutoff)
                    misses = 0 if bound >= cutoff else misses + 1
                    if bound >= cutoff:
                        visit.excluded.append((self._decisions.pin(contingency, line), bound))
        return bool(visit.excluded)

    def _violated(self, cuts: Sequence[Cut], x: Floats) -> list[Cut]:
        """Those that x violates. The rest wait in the pool."""
        missed = [cut.violation(x) > NOISE for cut in cuts]
        self._master.relaxation.store([cut for cut, flag in zip(cuts, missed, strict=True) if not flag])
        return [cut for cut, flag in zip(cuts, missed, strict=True) if flag]


def _may_open(at: Situation, contingency: int, line: int) -> bool:
    """Whether the pins leave the line closed and free, and the one switch unspent."""
    pins = [pin for pin in at.pins[contingency].tolist() if pin >= 0]
    spent = any(pin & 1 != (pin >> 1 in at.opened) for pin in pins)
    return line >= 0 and line not in at.opened and 2 * line not in pins and not spent
