"""The default method's side of the tree search: when to cut, to look for schedules, and to branch."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from pcts.audit import Cut
from pcts.engine.branching import Split
from pcts.engine.tree import Visit
from pcts.switching.decisions import Budgets, Decisions, Scope
from pcts.switching.incumbent import Incumbent, unpinned
from pcts.switching.master import NOISE, Master, underestimated
from pcts.switching.primal import Primal
from pcts.switching.recourse import Recourse, Situation, no_moves
from pcts.switching.separation import Separator
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.batch import FIXED, RELAXED
from pcts_kernels.recourse import MAY_OPEN, UNDECIDED

_ACCURACY = 0.1  # share of the asked gap that a node's cuts may leave
_LISTABLE = 30_000  # topologies that a search can be expected to bound
import os
DEBUG = os.environ.get("DBG")


class SwitchingModel:
    """See `engine.tree.Model`."""

    def __init__(self, recourse: Recourse, spread: Callable[..., Iterable[Any]]) -> None:
        self._recourse, self._monitor = recourse, recourse.monitor
        self.budgets = budgets = Budgets(recourse.case)
        self.master = master = Master(recourse, budgets.lines)
        self.decisions = Decisions(recourse, budgets, master.relaxation, master.opened)
        self.incumbent = Incumbent(recourse, budgets)
        self.separator = Separator(master, self.decisions, budgets.width, spread)
        self.primal = Primal(recourse, budgets, self.incumbent)
        self._visit: Visit | None = None
        self._rounds = 0
        self._searches = 0

    def separate(self, visit: Visit) -> Sequence[Cut]:
        master, recourse, separator, monitor = self.master, self._recourse, self.separator, self._monitor
        if visit is not self._visit:
            self._visit, self._scope = visit, self.decisions.scope(visit.lower, visit.upper)
            self._hull_bounds: list[float] = []
        self._rounds += 1
        scope, x = self._scope, visit.solution.x
        dollars = _ACCURACY * monitor.gap * max(abs(visit.bound), 1.0)
        allowance, eta = dollars / recourse.unit, x[master.eta]
        slack = max(allowance / max(len(eta), 1), NOISE / 4)
        at = self.budgets.situation(master.point(x), scope.opened, scope.pins, slack, scope.undecided)
        tangents = master.tangents(x, dollars)
        if flow := master.flow_cuts(at, lambda dual: self.decisions.dual_box(scope, dual)):
            return [*flow, *tangents]
        answers = recourse.fixed(at, recourse.everything, separator.moves)
        separator.moves, cost = answers.moves, answers.value
        which = underestimated(cost - eta, allowance)
        cuts, floor = separator.transport(at, scope, which, eta, allowance)
        if DEBUG: print(f"{monitor.seconds:.3f} d{visit.depth} b {visit.bound:.2f} inc {monitor.objective:.2f} under {len(which)} {(cost-eta)[which].sum()*recourse.unit:.1f} transport {len(cuts)} {np.maximum(floor-eta[which],0).sum()*recourse.unit:.1f} rows {len(master.relaxation.lp.row_lower)}")
        if visit.depth == 0:
            self.primal.master.relaxation.add([cut for cut in cuts if not len(cut.box.index)])
        if cuts or not self._hull_applies(scope):
            return [*cuts, *tangents]
        if visit.depth == 0 and len(self._hull_bounds) in (0, 4, 12):
            self._improve(at, scope)
            if visit.bound >= monitor.cutoff:
                return []
        self._hull_bounds.append(visit.bound)
        if self._stalled():
            return tangents
        target = np.maximum(eta[which], floor) + slack
        answers = recourse.search(at, which, separator.moves[which], cost[which], target)
        separator.moves[which] = answers.moves
        cost = np.minimum(cost[which], answers.value)
        chosen = underestimated(cost - eta[which], allowance)
        least = max(allowance / max(len(chosen), 1), NOISE)
        cuts = separator.hull(at, scope, which[chosen], eta, cost[chosen], least) if len(chosen) else []
        if DEBUG: print(f"   hull {len(chosen)} {(cost-eta[which])[chosen].sum()*recourse.unit:.1f} -> {len(cuts)} {sum(c.violation(x) for c in cuts)*recourse.unit:.1f}")
        return [*cuts, *tangents]

    def _hull_applies(self, scope: Scope) -> bool:
        if not scope.undecided.any():
            return self.budgets.corrective > 0
        return self.budgets.unlimited or self.decisions.topologies(scope) <= _LISTABLE

    def _stalled(self) -> bool:
        bounds = self._hull_bounds
        if len(bounds) < 4:
            return False
        left = min(self._monitor.cutoff - bounds[-1], 0.1 * abs(bounds[-1]))
        return bounds[-1] - bounds[-4] < 0.03 * left

    def _improve(self, at: Situation, scope: Scope) -> None:
        self.primal.improve(scope.opened, unpinned(at, self.separator.moves), at.point)
        if DEBUG: print(f"{self._monitor.seconds:.3f} improve -> {self._monitor.objective} rounds {self.primal.rounds}")

    def splits(self, visit: Visit) -> Sequence[Split]:
        master, recourse, scope, x = self.master, self._recourse, self._scope, visit.solution.x
        committed, splits = master.commitment(x, visit.lower, visit.upper)
        eta, point = x[master.eta], master.point(x)
        allowance = _ACCURACY * self._monitor.gap * max(abs(visit.bound), 1.0) / recourse.unit
        slack = max(allowance / max(len(eta), 1), NOISE / 4)
        at = self.budgets.situation(point, scope.opened, scope.pins, slack)
        loose = self.budgets.situation(point, scope.opened, scope.pins, slack, scope.undecided)
        answers = recourse.fixed(at, recourse.everything, self.separator.moves)
        moves, cost = answers.moves, answers.value
        which = np.flatnonzero(cost > eta + NOISE)
        if self.budgets.corrective:
            answers = recourse.search(at, which, moves[which], cost[which], eta[which])
            moves[which], cost[which] = answers.moves, np.minimum(cost[which], answers.value)
        feasible = recourse.before_outage(at, recourse.intact, FIXED).value[0] < np.inf
        if feasible and not splits:
            self.incumbent.offer(committed, at, moves, cost)
        if visit.bound < self._monitor.cutoff and (visit.depth == 0 or self.primal.rounds < 0.3 * self._rounds):
            self.primal.improve(scope.opened, unpinned(at, moves), point)
        excess = np.minimum((cost - eta) * recourse.unit, 1e9)
        worst = [c for c in np.argsort(-excess, kind="stable").tolist() if excess[c] > NOISE * recourse.unit]
        if DEBUG: print(f"split d{visit.depth} b {visit.bound:.2f} inc {self._monitor.objective:.2f} frac {len(splits)}", [(c, round(excess[c])) for c in worst[:5]])
        if scope.undecided.any():
            gaps = np.zeros(len(at.state))
            lines = len(gaps)
            if not feasible:
                gaps += np.abs(recourse.before_outage(loose, recourse.intact, RELAXED).usage[0, -lines:]) * 1e3
            top = np.array(worst[:10], dtype=np.int64)
            use = np.abs(recourse.relaxed(loose, top, details=True).usage[:, -lines:]) * scope.undecided
            gaps += excess[top] @ (use / np.maximum(use.sum(axis=1), 1e-9)[:, None])
            gaps = np.where(scope.undecided, gaps + 1e-9, 0.0)
            if worst or not feasible:
                for line in np.argsort(-gaps, kind="stable")[:5].tolist():
                    if gaps[line] > 0:
                        splits.append(Split(int(self.decisions.column[line]), 0, 1, gaps[line], 1.01 * gaps[line], "preventive"))
            return splits
        count = 0
        for c in worst:
            line = self._line_to_pin(at, c, moves[c])
            if line is not None:
                splits.append(Split(self.decisions.pin(c, line), 0, 1, excess[c], excess[c], "topology"))
                count += 1
                if count == 5:
                    break
        return splits

    def _line_to_pin(self, at: Situation, c: int, moves: Ints) -> int | None:
        free = at.state >= MAY_OPEN
        free[self._recourse.contingencies.lines(c)] = False
        pins = at.pins[c][at.pins[c] >= 0]
        if ((at.state[pins >> 1] ^ pins) & 1).sum() >= at.rules.corrective:
            return None
        free[pins >> 1] = False
        hull = self.separator.hulls.get(c)
        share: dict[int, float] = {}
        for weight, opened in hull.weights if hull else []:
            for line in opened ^ at.opened:
                if free[line]:
                    share[line] = share.get(line, 0.0) + weight
        mixed = [line for line in share if share[line] < 1 - 1e-6]
        if mixed:
            return max(mixed, key=share.__getitem__)
        for line in moves.tolist():
            if line >= 0 and free[line]:
                return int(line)
        use = self._recourse.relaxed(at, np.array([c]), details=True).usage[0, -len(free) :]
        return int(np.where(free, np.abs(use), -1.0).argmax()) if free.any() else None
