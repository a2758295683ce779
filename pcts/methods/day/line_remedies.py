"""Security for a heuristic with no redispatch: an outage that overloads a line takes the best single open."""

import numpy as np

from pcts.audit import Cut
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import TOLERANCE, no_moves
from pcts.methods.day.guards import DayPlan, Switching
from pcts.methods.day.line_limits import LineLimits, Overloads
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.recourse import Grid
from pcts_kernels.search.remedies import best_openings

_ROWS = 25  # for each period in one round
_WORTH = 0.01  # share of an overload that a switch must remove


class LineRemedies:
    """See `Attempt`. An outage may change its switch until its first cut, and holds it after that."""

    def __init__(self, limits: LineLimits, budgets: Budgets, grid: Grid, eta: Ints, fees: Floats) -> None:
        """`grid` is any period's. `fees` is by period, what one switch adds to an estimate `eta`."""
        self._limits, self._budgets, self._grid, self._eta, self._fees = limits, budgets, grid, eta, fees
        self._moves, self._held = np.full(eta.shape, -1), np.zeros(eta.shape, dtype=np.bool_)

    def cuts(self, x: Floats, least: float = TOLERANCE) -> list[Cut]:
        """For each period's most overloaded lines, the limit in the worst state."""
        limits, found, cuts = self._limits, self._limits.overloads(x), list[Cut]()
        for period, before in enumerate(found.before):
            worst, cause = before.copy(), np.full(len(before), -1)
            for outage in np.flatnonzero(found.harm[period] > least).tolist():
                excess = self._remedied(found, period, outage, least)
                worst, cause = np.maximum(worst, excess), np.where(excess > worst, outage, cause)
            over = np.flatnonzero(worst > least)
            for k in over[np.argsort(-worst[over], kind="stable")[:_ROWS]].tolist():
                if (outage := cause[k]) >= 0:
                    self._held[period, outage] = True
                cuts.append(limits.cut(x, period, k, self._out(period, outage) if outage >= 0 else ()))
        return cuts

    def plan(self, x: Floats) -> DayPlan | None:
        """Only the outages that need their switch make it."""
        if self.cuts(x):
            return None
        used, x = np.where(self._limits.overloads(x).harm > TOLERANCE, self._moves, -1), x.copy()
        x[self._eta], switching = (used >= 0) * self._fees[:, None], []
        for own in used:
            switching.append(Switching(self._budgets.opened, no_moves(len(own), self._budgets.width)))
            switching[-1].moves[:, 0] = own
        return DayPlan(x, switching)

    def _out(self, period: int, outage: int) -> tuple[int, ...]:
        move = int(self._moves[period, outage])
        return (int(self._limits.outages[outage]), *[move] * (move >= 0))

    def _remedied(self, found: Overloads, period: int, outage: int, least: float) -> Floats:
        """The overload of each rated line under the outage's switch, which may be chosen again first."""
        excess = self._excess(found, period, outage)[0]
        if self._held[period, outage] or excess.max() <= least:
            return excess
        self._moves[period, outage], limits, barred = -1, self._limits, self._budgets.barred
        excess, flows = self._excess(found, period, outage)
        out, line = limits.outages[outage : outage + 1].copy(), np.zeros(1, np.int64)
        closed, (low, high) = (
            np.arange(len(flows)) != out[0],
            np.outer([-np.inf, np.inf], np.ones(len(flows))),
        )
        low[limits.rated], high[limits.rated] = found.limits[:, period]
        allowed, grid = self._budgets.candidates & closed, self._grid._replace(row_low=low, row_high=high)
        allowed[[k for k in barred[outage : outage + 1].ravel() if k >= 0]] = False
        with limits.network.borrowed() as (net, _):
            if best_openings(
                grid, net, flows, closed, out, allowed, (1 - _WORTH) * excess.sum(), line, np.zeros(1)
            ):
                self._moves[period, outage] = line[0]
        if not np.isfinite(switched := self._excess(found, period, outage)[0]).all():
            self._moves[period, outage] = -1
            return excess
        return switched

    def _excess(self, found: Overloads, period: int, outage: int) -> tuple[Floats, Floats]:
        """By rated line, and inf if the update is unsound; and all the flows."""
        limits, flows, out = self._limits, found.flows[period].copy(), self._out(period, outage)
        if not limits.network.open_lines(np.array(out), flows):
            return np.full(len(limits.rated), np.inf), flows
        (low, high), own = found.limits[:, period], flows[limits.rated]
        excess = np.maximum(np.maximum(low - own, own - high), 0.0)
        for line in out:
            excess[limits.rated == line] = 0.0
        return excess, flows
