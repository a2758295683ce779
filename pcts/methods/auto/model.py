"""The default method's side of the tree search: when to cut, to look for schedules, and to branch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pcts.audit import Cut
from pcts.engine.branching import Split
from pcts.engine.tree import Visit
from pcts.methods.auto.convex import Choice
from pcts.methods.auto.decisions import Budgets, Decisions, Scope
from pcts.methods.auto.incumbent import Incumbent, unpinned
from pcts.methods.auto.master import NOISE, Master, underestimated
from pcts.methods.auto.preventive import Reconfiguration
from pcts.methods.auto.primal import Primal
from pcts.methods.auto.questions import Situation, between, no_moves
from pcts.methods.auto.separation import Separator
from pcts.methods.auto.splits import preventive_splits, topology_splits, worst_first
from pcts_kernels.arrays import Floats, Ints

_LISTABLE = 30_000  # topologies that a search can be expected to bound
_HOPELESS_EFFORT = 0.1  # of a search among more
_PROGRESS = 0.1  # share of the open gap that hull cuts must keep closing
_PATIENCE = (3, 1)  # over how many rounds, at the root and below
_IMPROVE_AT = (0, 4, 12)  # the root's rounds of hull cuts that start with a look for schedules
_PRIMAL_SHARE = 0.3  # rounds of the primal per round of the tree


@dataclass(eq=False)
class _Progress:
    """What is known of the node at hand."""

    visit: Visit
    scope: Scope
    hull_bounds: list[float] = field(default_factory=list)


class SwitchingModel:
    """See `engine.tree.Model`."""

    def __init__(self, master: Master, second: Master, budgets: Budgets) -> None:
        """The tree works on `master`, and the primal on `second`."""
        recourse = master.recourse
        self.recourse, self._monitor = recourse, recourse.monitor
        self.master, self.budgets = master, budgets
        self.decisions = Decisions(recourse, budgets, master.relaxation, master.opened)
        self.incumbent = Incumbent(recourse, budgets)
        self.separator = Separator(master, self.decisions, budgets.width)
        self.primal = Primal(second, budgets, self.incumbent)
        self.root_solves = 0
        """The count of the master's solves when the root was last cut."""
        self._reconfiguration = Reconfiguration(recourse, budgets, self.primal)
        self._node: _Progress | None = None
        self._rounds = self._primal_rounds = 0
        self.resumed = False
        """Whether the primal has already converged from an earlier solve's schedule."""

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """Limits before the outage first, then transport cuts, and hull cuts only when those are met."""
        master, separator, x = self.master, self.separator, visit.solution.x
        node = self._enter(visit)
        scope, eta = node.scope, x[master.eta]
        allowance = self.primal.allowance(visit.bound) / self.recourse.unit
        at = self._situation(visit, scope)
        tangents = master.tangents(x, allowance * self.recourse.unit)
        if cuts := master.flow_cuts(at, lambda dual: self.decisions.dual_box(scope, dual)):
            return self._shared(visit, [*cuts, *tangents])
        cost = separator.screen(at)
        if self._monitor.objective == math.inf and not self.primal.rounds:
            self._first_schedule(visit, at, cost)
        which = underestimated(cost - eta, allowance)
        if not len(which):
            return tangents
        cuts = separator.transport(at, scope, which, eta, allowance)
        if cuts:
            return self._shared(visit, [*cuts, *tangents])
        if not self._hull_applies(scope):
            return tangents
        if floors := self._violated(separator.floors(at, scope, which), x):
            return [*floors, *tangents]
        if self._stalled(node):
            return tangents
        return [*self._hull_cuts(node, at, which, cost[which], allowance), *tangents]

    def splits(self, visit: Visit) -> Sequence[Split]:
        """Commitment first; then lines, where the true cost of the LP's schedule exceeds its estimate."""
        master, x = self.master, visit.solution.x
        scope, eta = self._enter(visit).scope, x[master.eta]
        committed, splits = master.commitment(x, visit.lower, visit.upper)
        loose = self._situation(visit, scope)
        if splits:
            decided = np.flatnonzero((visit.lower == visit.upper)[master.units.on]).tolist()
            on = {unit: bool(committed[unit]) for unit in decided}
            self._look_for_schedules(visit, scope, loose, self.separator.moves, on)
            return splits
        slack = loose.rules.slack
        at = self.budgets.situation(loose.point, scope.opened, scope.pins, slack, effort=_HOPELESS_EFFORT)
        moves, cost = self._best_moves(at, eta)
        fits = not scope.undecided.any() or master.fits(at)
        if fits:
            self.incumbent.offer(committed, at, moves, cost)
        self._look_for_schedules(visit, scope, at, moves, dict(enumerate(committed.tolist())))
        if self.budgets.preventive and visit.bound < self._monitor.cutoff:
            self._reconfiguration.run(self._rounds)
        if visit.bound >= self._monitor.cutoff or (fits and not len(worst_first(cost - eta))):
            return []
        if not scope.undecided.any():
            return self._pin_splits(at, cost - eta, moves)
        if fits and self.budgets.unlimited:
            # What stays underestimated with every undecided line at its disposal needs pins, not opens.
            moves, least = self._best_moves(loose, eta)
            stubborn = np.where(2 * (least - eta) >= (cost - eta).max(), least - eta, 0.0)
            if splits := self._pin_splits(loose, stubborn, moves):
                return splits
        return preventive_splits(self.recourse, self.decisions, loose, cost - eta)

    def slack(self, bound: float) -> float:
        """What one contingency's search may leave unproven: an equal share of the allowance."""
        return max(self.primal.share(bound), NOISE / 4)

    def _enter(self, visit: Visit) -> _Progress:
        if self._node is None or self._node.visit is not visit:
            self._node = _Progress(visit, self.decisions.scope(visit.lower, visit.upper))
        if visit.depth == 0:
            self.root_solves = self.master.relaxation.solves
        self._rounds += 1
        return self._node

    def _situation(self, visit: Visit, scope: Scope) -> Situation:
        point = self.master.point(visit.solution.x)
        effort = 1.0 if self.decisions.topologies(scope) <= _LISTABLE else _HOPELESS_EFFORT
        return self.budgets.situation(
            point, scope.opened, scope.pins, self.slack(visit.bound), scope.undecided, effort
        )

    def _shared(self, visit: Visit, cuts: list[Cut]) -> list[Cut]:
        """The root's convex cuts hold for every topology, so they start the primal off too."""
        if visit.depth == 0:
            self.primal.master.relaxation.store([cut for cut in cuts if not len(cut.box.index)])
        return cuts

    def _hull_applies(self, scope: Scope) -> bool:
        if not scope.undecided.any():
            return self.budgets.corrective > 0
        return self.budgets.unlimited or self.decisions.topologies(scope) <= _LISTABLE

    def _stalled(self, node: _Progress) -> bool:
        bounds, rounds = node.hull_bounds, _PATIENCE[node.visit.depth > 0]
        bounds.append(node.visit.bound)
        if len(bounds) <= rounds:
            return False
        left = min(self._monitor.cutoff - bounds[-1], 0.1 * abs(bounds[-1]))
        return bounds[-1] - bounds[-1 - rounds] <= _PROGRESS * left

    def _hull_cuts(
        self, node: _Progress, at: Situation, which: Ints, cost: Floats, allowance: float
    ) -> list[Cut]:
        """At the root, cuts near the incumbent come first: those at the LP's own point make it zigzag."""
        visit, scope, separator = node.visit, node.scope, self.separator
        x, plan = visit.solution.x, self.incumbent.plan
        eta = x[self.master.eta]
        if visit.depth == 0 and len(node.hull_bounds) - 1 in _IMPROVE_AT[self.resumed :]:
            trial = self.primal.improve(Choice(scope.opened, separator.moves), at.point)
            if visit.bound >= self._monitor.cutoff:
                return []
            if cuts := self._violated(separator.lagrangian(at, scope, trial.binding if trial else []), x):
                return cuts
        if visit.depth == 0 and plan is not None:
            middle = replace(at, point=between(at.point, plan.point, 0.5))
            estimate = (eta + plan.costs) / 2
            near = self.recourse.costs(middle, which, separator.moves[which]).value
            if cuts := self._violated(separator.hull(middle, scope, which, estimate, near, allowance), x):
                return cuts
            cost = self.recourse.costs(at, which, separator.moves[which]).value
        return [*separator.hull(at, scope, which, eta, cost, allowance)]

    def _pin_splits(self, at: Situation, excess: Floats, moves: Ints) -> list[Split]:
        return topology_splits(self.recourse, self.decisions, self.separator.hulls, at, excess, moves)

    def _violated(self, cuts: Sequence[Cut], x: Floats) -> list[Cut]:
        """Those that x violates. The rest wait in the pool."""
        missed = [cut.violation(x) > NOISE for cut in cuts]
        self.master.relaxation.store([cut for cut, flag in zip(cuts, missed, strict=True) if not flag])
        return [cut for cut, flag in zip(cuts, missed, strict=True) if flag]

    def _best_moves(self, at: Situation, eta: Floats) -> tuple[Ints, Floats]:
        """Moves for each contingency, and their cost: the best, or within its eta."""
        answers = self.recourse.costs(at, self.recourse.everything, self.separator.moves)
        moves, cost = answers.moves, answers.value
        if self.budgets.corrective:
            which = np.flatnonzero(cost > eta + NOISE)
            answers = self.recourse.search(at, which, moves[which], cost[which], eta[which])
            better = answers.value < cost[which]
            moves[which[better]], cost[which[better]] = answers.moves[better], answers.value[better]
        return moves, cost

    def _first_schedule(self, visit: Visit, at: Situation, cost: Floats) -> None:
        """Something to return if time runs out early: an energy schedule that sheds its way through."""
        committed, splits = self.master.commitment(visit.solution.x, visit.lower, visit.upper)
        plain = Choice(np.zeros_like(self.budgets.candidates), no_moves(len(cost)))
        if not splits and not at.rules.preventive:
            self.incumbent.offer(committed, at, self.separator.moves, cost)
        elif trial := self.primal.converge(plain, secure=False):
            self.primal.commit(trial, secure=False)

    def _look_for_schedules(
        self, visit: Visit, scope: Scope, at: Situation, moves: Ints, on: dict[int, bool]
    ) -> None:
        """At the root, and below it while the primal has had less than its share of the work."""
        monitor, primal = self._monitor, self.primal
        if visit.bound >= monitor.cutoff:
            return
        if visit.depth == 0:
            primal.improve(Choice(scope.opened, moves), at.point, bold=True)
        elif self._primal_rounds < _PRIMAL_SHARE * self._rounds:
            before = primal.rounds
            cutoff = 2 * monitor.objective - monitor.bound  # a start that is a little worse often ends better
            primal.improve(Choice(scope.opened, unpinned(at, moves), on), at.point, cutoff, bold=True)
            self._primal_rounds += primal.rounds - before
