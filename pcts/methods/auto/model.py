"""The default method's side of the tree search: when to cut, to look for schedules, and to branch."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pcts.audit import EVERYWHERE, Cut
from pcts.engine.branching import Split
from pcts.engine.integrality import gomory_cuts
from pcts.engine.tree import Visit
from pcts.methods.auto.convex import Choice
from pcts.methods.auto.decisions import Budgets, Decisions, Scope
from pcts.methods.auto.incumbent import Incumbent
from pcts.methods.auto.master import Master
from pcts.methods.auto.primal import Primal
from pcts.methods.auto.questions import NOISE, Situation
from pcts.methods.auto.rounds import HullRounds
from pcts.methods.auto.seeking import Seeker
from pcts.methods.auto.separation import Separator
from pcts.methods.auto.splits import ANY_PIN, preventive_splits, topology_splits, worst_first
from pcts.methods.auto.stalls import Node, Stall
from pcts.methods.auto.suspects import Findings, Reach, underestimated
from pcts_kernels.arrays import Bools, Floats, Ints

_LISTABLE = 30_000  # topologies that a search can be expected to bound
_HOPELESS_EFFORT = 0.1  # of a search among more
_FEW = 1000  # topologies, up to which hull cuts pay while preventive opens are undecided
_HULL = ((3, 0.1), (1, 0.1))  # the `Stall` of hull cuts, at the root and below
_GOMORY = (3, 0.05)
_TAIL = (
    0.02  # share of the open gap that a round of cheap cuts must close, while the commitment is fractional
)
_EARLY_TAIL = 5  # rounds that must close as much, before the first hull cuts on a large grid
_RESTART = (0.75, 0.6)  # the root's gap must have shrunk to the first share, and the tree closed less of it
_LEAST_NODES = 30
_GOOD = 0.03  # share of the open gap; a split on commitment that gains as much is taken
_WEIGHTY = 0.5  # share of the open gap; see `_lines_weigh`
_PROMISE = (3.0, 0.3)  # times the gain of a split on commitment, and share of the open gap
_FRONT = 0.1  # share of the whole gap; a node that much above the bound gets no dear cuts yet


class SwitchingModel:
    """See `engine.tree.Model`."""

    def __init__(self, master: Master, second: Master, budgets: Budgets) -> None:
        """The tree works on `master`, and the primal on `second`."""
        recourse = master.recourse
        self.recourse, self._monitor = recourse, recourse.monitor
        self.master, self.budgets = master, budgets
        self.decisions = Decisions(recourse, budgets, master.relaxation, master.opened)
        self.incumbent = Incumbent(recourse, budgets)
        self.primal = Primal(second, budgets, self.incumbent)
        self.separator = Separator(master, self.decisions, self.primal.suspects, budgets.width)
        self.hull_rounds = HullRounds(master, budgets, self.decisions, self.separator, self.primal)
        self.root_solves = 0
        """The count of the master's solves when the root was last cut."""
        self.root_cuts: list[Cut] = []
        """Those that were tight when the root last branched."""
        self._node: Node | None = None
        self._box = EVERYWHERE  # that the node's scope was read from
        self._seeker = Seeker(self.primal, self.hull_rounds, budgets.preventive + budgets.corrective > 0)
        self._root = (0.0, 0.0, 0)  # the bound, the cutoff and the count of nodes when it was last cut
        self._rounds = self._next_trial = 0
        self._promise = np.nan  # the most that settling one contingency could gain, when last probed

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """Limits before the outage first, then transport cuts, and the dearer kinds only after those."""
        master, x, node = self.master, visit.solution.x, self._enter(visit)
        scope, eta, node.found = node.scope, x[master.eta], None
        allowance = self.primal.allowance(visit.bound) / self.recourse.unit
        at = self._situation(visit, scope)
        tangents = master.tangents(x, allowance * self.recourse.unit)
        if cuts := master.flow_cuts(at, lambda dual: self.decisions.dual_box(scope, dual)):
            return self._shared(visit, [*cuts, *tangents])
        if node.queue and (deeper := self.hull_rounds.go_on(node, at, allowance)):
            node.cheap_since = len(visit.bounds) + 1
            return [*deeper, *tangents]
        whole = not master.commitment(x, visit.lower, visit.upper)[1]
        if early := visit.depth == 0 and not (self.primal.attempts or self.hull_rounds.resumed):
            self.primal.pause(Choice(scope.opened, self.separator.moves), len(visit.bounds))
        reach = Reach.LAST | Reach.SOMETIMES if early else Reach.LAST if whole else Reach.NEVER
        hull = self._hull_applies(node, whole) and not node.hull.over and (self._in_front(visit) or not whole)
        brisk = not (early or whole) and self._tailing_off(node, 1)
        if early and hull and not self.primal.suspects.all_along:
            brisk = self._tailing_off(node, _EARLY_TAIL)
        if hull or whole or not (brisk or self.hull_rounds.alone):
            node.found = self.separator.screen(at, eta, allowance, reach, not early)
        if node.found and len(which := node.found.which):
            cheap = which[:0] if brisk else self.hull_rounds.transported(at, which)
            if len(cheap) and (cuts := self.separator.transport(at, scope, cheap, x, allowance)):
                return self._shared(visit, [*cuts, *tangents])
            node.cheap_since = len(visit.bounds) + 1
            if hull and (
                (deeper := self.hull_rounds.begin(node, at, node.found, allowance, whole)) or visit.excluded
            ):
                return [*deeper, *tangents]
        if visit.depth == 0 and not whole:
            node.cheap_since = len(visit.bounds) + 1
            return [*self._roundings(node, at), *tangents]
        return [] if brisk else tangents

    def splits(self, visit: Visit) -> Sequence[Split]:
        """On commitment; or on lines, where the true cost of the LP's schedule exceeds its estimate."""
        x, node = visit.solution.x, self._enter(visit)
        if self._restart_due(visit):
            visit.restart = True
            return []
        if visit.depth == 0:
            self.root_cuts = self.master.relaxation.tight_since(self.root_solves - 1)
        committed, splits = self.master.commitment(x, visit.lower, visit.upper)
        loose = self._situation(visit, node.scope)
        if not splits:
            return self._line_splits(node, loose, committed)
        decided = np.flatnonzero((visit.lower == visit.upper)[self.master.units.on]).tolist()
        self._look_for_schedules(node, loose, self.separator.moves, {k: bool(committed[k]) for k in decided})
        waits = not self._in_front(visit) and (self._lines_weigh(visit) or self._promising(node, 0.0))
        if visit.bound < self._monitor.cutoff and waits:  # for its pins, which come only in front
            visit.postponed = visit.fresh
            return splits
        if visit.bound < self._monitor.cutoff and self._lines_first(node, splits):
            _, cost, moves, _ = self._best_moves(loose, visit, node.found, Reach.NEVER)
            pins = self._pin_splits(node, loose, cost - x[self.master.eta], moves)
            expected = visit.pseudocosts.score(visit.pseudocosts.ranked(splits)[0])
            if pins and (
                np.isnan(self._promise) or self._lines_weigh(visit) or self._promising(node, expected)
            ):
                return pins
        return splits

    def slack(self, bound: float) -> float:
        """What one contingency's search may leave unproven: an equal share of the allowance."""
        return max(self.primal.share(bound), NOISE / 4)

    def _line_splits(self, node: Node, loose: Situation, committed: Bools) -> list[Split]:
        visit, scope, eta = node.visit, node.scope, node.visit.solution.x[self.master.eta]
        slack, undecided = loose.rules.slack, scope.undecided.any()
        at = self.budgets.situation(loose.point, scope.opened, scope.pins, slack, effort=_HOPELESS_EFFORT)
        seen = node.found.which if node.found else self.recourse.everything[:0]
        which, cost, moves, complete = self._best_moves(at, visit, None if undecided else node.found)
        fits = not undecided or self.master.fits(at)
        if fits and complete:
            self.incumbent.offer(committed, at, moves, cost)
        front = self._in_front(visit)
        self._look_for_schedules(node, at, moves, dict(enumerate(committed.tolist())))
        if visit.bound >= self._monitor.cutoff or (fits and not len(worst_first(cost - eta))):
            return []
        if not undecided:
            # It goes back for cuts if it was not in front for them, or had no suspicion of a contingency.
            early = self.budgets.corrective > 0 and not (front or node.hull.bounds)
            splits = [] if early else self._pin_splits(node, at, cost - eta, moves)
            visit.postponed = early or (not splits and not np.isin(which, seen).all())
            return splits
        if fits and self.budgets.unlimited:
            # What stays underestimated with every undecided line at its disposal needs pins, not opens.
            _, least, moves, _ = self._best_moves(loose, visit, None)
            stubborn = np.where(2 * (least - eta) >= (cost - eta).max(), least - eta, 0.0)
            if splits := self._pin_splits(node, loose, stubborn, moves):
                return splits
        return preventive_splits(self.recourse, self.decisions, loose, cost - eta)

    def _enter(self, visit: Visit) -> Node:
        if self._node is None or self._node.visit is not visit:
            scope, self._box = self.decisions.scope(visit.lower, visit.upper), visit.box
            self._node = Node(visit, scope, self._monitor, Stall(*_HULL[visit.depth > 0]), Stall(*_GOMORY))
        if self._box is not visit.box:
            self._node.scope, self._box = self.decisions.scope(visit.lower, visit.upper), visit.box
        if visit.depth == 0:
            self.root_solves = self.master.relaxation.solves
            self._root = visit.bound, self._monitor.cutoff, self._monitor.nodes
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

    def _hull_applies(self, node: Node, whole: bool) -> bool:
        if not (whole or node.visit.depth == 0 or self._pinned_last(node.visit)):
            return False
        if not node.scope.undecided.any():
            return self.budgets.corrective > 0
        if self.budgets.unlimited:
            return True
        if node.visit.depth == 0:  # a search still closes where few lines matter, as around a pocket of load
            several = self.budgets.corrective > 0 and self.budgets.width > 2
            return several and self.primal.suspects.all_along
        return self.decisions.topologies(node.scope) <= _FEW

    def _pinned_last(self, visit: Visit) -> bool:
        return bool(visit.box.index[-1] >= self.master.relaxation.columns)

    def _lines_first(self, node: Node, splits: Sequence[Split]) -> bool:
        """Whether to pin a line while the commitment is fractional: if that has done better, or to see."""
        if self.budgets.preventive or not self.budgets.corrective or not self._in_front(node.visit):
            return False
        pseudocosts, nodes = node.visit.pseudocosts, self._monitor.nodes
        best = pseudocosts.score(pseudocosts.ranked(splits)[0])
        if self._lines_weigh(node.visit) or self._promising(node, best):
            return True
        if not all(map(pseudocosts.known, pseudocosts.ranked(splits)[:1])) or best > _GOOD * node.left:
            return False
        if nodes >= self._next_trial or pseudocosts.score(ANY_PIN) > best:
            self._next_trial = 2 * nodes + _LEAST_NODES
            return True
        return False

    def _promising(self, node: Node, rival: float) -> bool:
        """Whether pins beat a split on commitment that gains so much. They take many dear nodes."""
        return bool(self._promise > max(_PROMISE[0] * rival, _PROMISE[1] * node.left))

    def _lines_weigh(self, visit: Visit) -> bool:
        """Whether much of the gap is from mixing topologies: a relaxed commitment alone leaves it."""
        if self.budgets.preventive or not self.budgets.corrective or self._monitor.cutoff == np.inf:
            return False
        return _WEIGHTY * (self._monitor.cutoff - visit.bound) < self.primal.relaxed - visit.bound < np.inf

    def _restart_due(self, visit: Visit) -> bool:
        """A much better schedule lets the root rule out more, if the tree has not yet come far."""
        monitor, (bound, cutoff, nodes) = self._monitor, self._root
        if self.budgets.preventive or not visit.depth or monitor.nodes < 2 * nodes + _LEAST_NODES:
            return False
        left = monitor.cutoff - bound
        return left < _RESTART[0] * (cutoff - bound) and monitor.bound - bound < _RESTART[1] * left

    def _in_front(self, visit: Visit) -> bool:
        monitor = self._monitor
        lead = visit.bound - monitor.bound
        return self.budgets.preventive > 0 or lead <= 0 or lead <= _FRONT * (monitor.cutoff - monitor.bound)

    def _tailing_off(self, node: Node, rounds: int) -> bool:
        bounds = node.visit.bounds[node.cheap_since - 1 :]
        return len(bounds) > rounds and bounds[-1] - bounds[-1 - rounds] < _TAIL * node.left

    def _roundings(self, node: Node, at: Situation) -> list[Cut]:
        """Gomory cuts, if a schedule does not close the gap first."""
        visit, relaxation = node.visit, self.master.relaxation
        if not (self.primal.attempts or self.hull_rounds.resumed):
            self._look_for_schedules(node, at, self.separator.moves, {})
        if visit.bound >= self._monitor.cutoff or node.gomory.reached(node):
            return []
        relaxation.solve(visit.lower, visit.upper, self._monitor)  # a probe may have left the LP elsewhere
        with self._monitor.phase("master LPs", 0):
            return gomory_cuts(relaxation, visit.box, self._monitor)

    def _pin_splits(self, node: Node, at: Situation, excess: Floats, moves: Ints) -> list[Split]:
        """A pin often gains nothing on its closed side until several have been made in one contingency.

        So where they can be probed, it is the contingency that is chosen, by what all its pins could gain.
        """
        splits = topology_splits(self.recourse, self.decisions, self.separator.hulls, at, excess, moves)
        which = [self.decisions.pins[split.variable - self.master.relaxation.columns][0] for split in splits]
        if not splits or (found := self.hull_rounds.most_promising(node, at, which, moves)) is None:
            return splits
        self._promise = found[1]
        return [splits[found[0]]] if found[1] > _GOOD * node.left else splits

    def _best_moves(
        self, at: Situation, visit: Visit, known: Findings | None, reach: Reach = Reach.LAST
    ) -> Findings:
        """Moves that are the best or within eta, for as many as it takes to find some underestimated even so.

        `known` is an earlier look at the same situation.
        """
        separator, suspects, eta = self.separator, self.primal.suspects, visit.solution.x[self.master.eta]
        allowance, remedy = (
            self.primal.allowance(visit.bound) / self.recourse.unit,
            partial(self.recourse.remedy, at, eta),
        )
        while True:
            if known is None or (at.rules.corrective and len(known.which)):
                known = suspects.look(at, separator.moves, eta, allowance, reach, remedy)
            _, cost, moves, complete = known
            remedy(np.flatnonzero(cost), moves, cost)
            which = underestimated(cost - eta, allowance)
            if complete or len(which) or reach is Reach.NEVER:
                return Findings(which, cost, moves, complete)
            separator.moves, known = moves, None

    def _look_for_schedules(self, node: Node, at: Situation, moves: Ints, on: dict[int, bool]) -> None:
        if node.visit.depth == 0:
            self._seeker.at_root(node, at, moves)
        else:
            self._seeker.below(
                node, at, moves, on, self._rounds + self.master.relaxation.solves + self.separator.work
            )
