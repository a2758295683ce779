"""Security for a heuristic: each contingency settles on its switches, and gets exact cuts under them."""

from collections.abc import Callable, Sequence

import numpy as np

from pcts.audit import Cut
from pcts.methods.auto.decisions import Scope
from pcts.methods.auto.questions import Situation, no_moves
from pcts.methods.auto.suspects import Reach
from pcts.methods.day.guards import DayPlan, Switching
from pcts.methods.day.period_cuts import PeriodCuts
from pcts_kernels.arrays import Bools, Floats, Ints

_TRIED = 3000  # single switches, in one look for those that leave the least overload


def fixed_scope(opened: Bools, contingencies: int) -> Scope:
    """These lines are open before the outage and no others, and nothing is pinned."""
    return Scope(opened, ~opened, np.zeros_like(opened), no_moves(contingencies), {})


class HeldSwitches:
    """See `Attempt`. A contingency may change its switches until its first cut, and holds them after that."""

    def __init__(
        self,
        periods: Sequence[PeriodCuts],
        x: Floats,
        lower: Floats,
        upper: Floats,
        known: DayPlan | None,
        allowance: Callable[[PeriodCuts, float], float],
        cost: Floats,
    ) -> None:
        self._periods, self._allowances = periods, [allowance(one, float(cost @ x)) for one in periods]
        self.moves = [no_moves(len(one.eta), one.budgets.width) for one in periods]
        self.held = [np.zeros(len(one.eta), dtype=np.bool_) for one in periods]
        self._scopes = []
        for number, period in enumerate(periods):
            opened, lines = np.zeros_like(period.budgets.candidates), period.budgets.lines
            opened[lines] = x[period.opened] > 0.5
            if known is not None:
                opened, moves = known.switching[number]
                self.moves[number] = np.hstack((moves, self.moves[number][:, moves.shape[1] :]))
                self.held[number] = known.x[period.eta] > period.recourse.fees(moves) + 1e-6
            lower[period.opened] = upper[period.opened] = opened[lines]
            self._scopes.append(fixed_scope(opened, len(period.eta)))

    def cuts(self, x: Floats, least: float = 0.0) -> list[Cut]:
        """A contingency that its switches cure needs no cut: their cost is a constant."""
        cuts = []
        for number, (period, scope, held) in enumerate(
            zip(self._periods, self._scopes, self.held, strict=True)
        ):
            allowance, moves = self._allowances[number], self.moves[number]
            at, eta = period.look(x, scope, allowance), x[period.eta]
            cuts += (found := [cut for cut in period.flow_cuts(at, scope) if cut.violation(x) > least])
            if any(cut.violation(x) > 10 * least for cut in found):
                continue
            estimate = np.maximum(
                eta, period.recourse.fees(moves)
            ) + ~held * period.recourse.grid.switch_cost * (at.rules.corrective > 0)
            which, cost, moves, _ = period.screen(at, moves, estimate, allowance, Reach.LAST, held)
            if at.rules.corrective:
                _least_overload(period, at, which[np.isinf(cost[which]) & ~held[which]], moves)
            self.moves[number], held[which] = moves, True
            cuts += period.exact(at, which, moves, eta) if len(which) else []
        return cuts

    def plan(self, x: Floats) -> DayPlan | None:
        """Each contingency takes the best switches for x."""
        x, switching = x.copy(), []
        for period, scope, moves, allowance in zip(
            self._periods, self._scopes, self.moves, self._allowances, strict=True
        ):
            at = period.look(x, scope, allowance)
            _, cost, moves, _ = period.screen(at, moves, np.zeros(len(moves)), np.inf, Reach.LAST)
            if not (period.fits(at) and np.isfinite(cost).all()):
                return None
            x[period.eta] = cost
            switching.append(Switching(scope.opened, moves))
        return DayPlan(x, switching)


def _least_overload(period: PeriodCuts, at: Situation, which: Ints, moves: Ints) -> None:
    """No switching cures these. Give each the one switch, or none, whose proof of that is the weakest."""
    lines = np.append(-1, np.flatnonzero(period.budgets.candidates))
    moves[which] = -1
    if len(which := which[: _TRIED // len(lines)]):
        margin = period.recourse.fixed(
            at, which.repeat(len(lines)), np.tile(lines, len(which))[:, None]
        ).margin
        moves[which, 0] = lines[np.where(margin > 0, margin, np.inf).reshape(len(which), -1).argmin(axis=1)]
