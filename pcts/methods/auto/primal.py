"""Good schedules: fix every topology, solve what is then convex, choose the topologies again, and repeat."""

import math
from dataclasses import replace

import numpy as np

from pcts.data.case import Case
from pcts.data.settings import Settings
from pcts.engine.lp import Outcome
from pcts.engine.monitor import Monitor
from pcts.methods.auto.columns import lay_out
from pcts.methods.auto.convex import Choice, Convex, Trial
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.incumbent import Incumbent
from pcts.methods.auto.master import Master, paid_prices
from pcts.methods.auto.questions import Recourse, between, no_moves
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network
from pcts_kernels.search.recourse import Point

_FIRST_EFFORT, _MOST_EFFORT = 0.02, 0.3  # of a search for several moves; it grows with each attempt
_NEAR = 0.5  # share of the asked gap; with the rest to spare, a relaxed commitment is made whole
_LARGE = 1e6  # contingencies times lines, from which the topologies take seconds to settle
_FAR_OFF = 10  # times the gap of a trial
_LEAPS = 4  # tried at one set of prices
_WORTHWHILE = 10  # times the allowance
_DIVES = 3
_STEPS = (0.0, 0.3, 0.05)  # how far towards the guide the topologies are chosen again


class Primal(Convex):
    """Local search over the topologies and the commitment."""

    def __init__(self, master: Master, budgets: Budgets, incumbent: Incumbent, details: bool = False):
        super().__init__(master, budgets, incumbent, details)
        self._futile: set[tuple[int, frozenset[int]]] = set()  # contingencies and their open lines
        self._effort = _FIRST_EFFORT

    def improve(
        self, choice: Choice, guide: Point, cutoff: float = math.inf, bold: bool = False
    ) -> Trial | None:
        """Start from the topologies that suit `guide`, a schedule too cheap to be secure.

        If `bold`, also try those that suit no schedule nearby.
        """
        self.forget_if_full()
        self._effort = min(1.3 * self._effort, _MOST_EFFORT)
        choice = self.choose(guide, choice)
        trial = self.converge(choice, cutoff)
        if trial is None and self.failure is not None and self._last is not None:
            again = self.choose(self._last, choice)  # other topologies may make the last point feasible
            trial = None if np.array_equal(again.moves, choice.moves) else self.converge(again, cutoff)
        if trial is None:
            return None
        monitor = self._recourse.monitor
        poor = monitor.objective - trial.cost > _FAR_OFF * (trial.cost - monitor.bound)
        if poor and len(self._pins) * len(choice.opened) > _LARGE:
            self.commit(trial, cutoff)  # a fair schedule meanwhile
        trial = self._alternate(trial, guide, _STEPS)
        while bold and monitor.bound < monitor.cutoff and (better := self._leap(trial)):
            trial = self._alternate(better, guide, _STEPS[:1])
        if trial.whole or monitor.bound >= monitor.cutoff:
            return trial
        trial = self.commit(trial, cutoff)
        return trial and self._alternate(trial, guide, _STEPS[:1])

    def choose(self, point: Point, choice: Choice) -> Choice:
        """Each contingency's best moves at a schedule. The given ones stay unless they are beaten."""
        recourse = self._recourse
        if not self._budgets.corrective:
            return replace(choice, moves=no_moves(len(self._pins)))
        slack = self.share(max(recourse.monitor.bound, 0.0))
        at = self._budgets.situation(point, choice.opened, self._pins, slack, effort=self._effort)
        answers = recourse.costs(at, recourse.everything, choice.moves)
        moves, value = answers.moves, answers.value
        moves[value == np.inf] = -1
        which = np.flatnonzero((value > 0) | (moves >= 0).any(axis=1))
        # No switch at all wins a tie, since the search meets it first; other ties are within its slack.
        moves[which] = recourse.search(at, which, moves[which], value[which] + 1e-13).moves
        self.rounds += 3
        return replace(choice, moves=moves)

    def commit(self, trial: Trial, cutoff: float = math.inf, secure: bool = True) -> Trial | None:
        """Dive on commitment. A dive that lacked cuts and went astray is repeated with them."""
        best: Trial | None = None
        for _ in range(_DIVES):
            found: Trial | None = trial
            promised = None
            while found is not None and not found.whole:
                dive = self._dive(found, cutoff)
                if dive is None:
                    return best
                promised = promised or dive[1]
                found = self.converge(dive[0], cutoff, secure)
            if found is not None and (best is None or found.cost < best.cost):
                best = found
            if promised is None:
                break
            fair = promised + max(promised - trial.solution.bound, _WORTHWHILE * self.allowance(promised))
            if (found.solution.bound if found else cutoff) <= fair:
                break
        return best

    def _dive(self, trial: Trial, cutoff: float) -> tuple[Choice, float] | None:
        """Fix each fractional unit to its nearer side if that is free, or else to its cheaper one.

        Return the choice, and its cost by the cuts so far.
        """
        master, now, on = self.master, trial.solution, dict(trial.choice.on)
        lower, upper = self._bounds(trial.choice)
        while splits := master.commitment(now.x, lower, upper)[1]:
            column = max(splits, key=lambda split: split.down).variable
            sides, negligible = {}, self.allowance(now.bound) / len(splits)
            for up in (True, False) if now.x[column] >= 0.5 else (False, True):
                lower[column] = upper[column] = up
                sides[up] = master.relaxation.solve(lower, upper, self._recourse.monitor)
                if sides[up].outcome is Outcome.OPTIMAL and sides[up].bound <= now.bound + negligible:
                    break
            up = min(sides, key=lambda side: (sides[side].bound, not side))
            now = sides[up]
            if now.outcome is not Outcome.OPTIMAL or now.bound >= cutoff:
                return None
            lower[column] = upper[column] = on[column - int(master.units.on[0])] = up
            self.rounds += 1
        return replace(trial.choice, on=on), now.bound

    def _alternate(self, best: Trial, guide: Point, steps: tuple[float, ...]) -> Trial:
        """Choose the topologies again at points on the way to the guide, where binding ones start to cost."""
        monitor = self._recourse.monitor
        left = list(steps) if self._budgets.corrective else []
        while left and monitor.bound < monitor.cutoff:
            if not best.whole and best.cost - monitor.bound < _NEAR * monitor.gap * abs(best.cost):
                break
            choice = self.choose(between(best.point, guide, left.pop(0)), best.choice)
            if np.array_equal(choice.moves, best.choice.moves):
                continue
            trial = self.converge(choice, best.cost)
            if trial is not None and (trial.whole or not best.whole):
                if trial.cost < best.cost - self.allowance(best.cost):
                    left = list(steps)
                best = trial
        return best

    def _leap(self, best: Trial) -> Trial | None:
        """A better trial, from topologies that are cheaper at the prices which their contingencies are paid.

        No change gives more than that saving, so only the largest are tried, and none that failed before.
        """
        recourse, start = self._recourse, best
        which, price = paid_prices(best.binding)
        if not len(which) or not self._budgets.corrective:
            return None
        price, moves = recourse.usable(which, price / recourse.unit), best.choice.moves[which]
        at = self._budgets.situation(
            best.point, best.choice.opened, self._pins, self.share(best.cost), effort=_FIRST_EFFORT
        )
        now = recourse.fixed(at, which, moves, price).value
        least = _WORTHWHILE * self.allowance(best.cost) / recourse.unit
        found = recourse.search(at, which, moves, now - least, price=price)
        self.rounds += 3
        cheaper = np.flatnonzero(found.value < np.inf)
        keys = {k: (int(which[k]), at.final(which[k], found.moves[k])) for k in cheaper.tolist()}
        untried = [k for k, key in keys.items() if key not in self._futile]
        for k in sorted(untried, key=lambda k: found.value[k] - now[k])[:_LEAPS]:
            moves = best.choice.moves.copy()
            moves[which[k]] = found.moves[k]
            trial = self.converge(replace(best.choice, moves=moves), best.cost - self.allowance(best.cost))
            if trial is not None and (trial.whole or not best.whole):
                best = trial
            else:
                self._futile.add(keys[k])
        return None if best is start else best


def standalone(case: Case, contingencies: Contingencies, monitor: Monitor) -> Primal:
    """A primal outside any search, whose cuts keep their multipliers."""
    recourse = Recourse(case, contingencies, Network(case), Settings(), monitor)
    budgets = Budgets(case)
    layout = lay_out(recourse, 0, order_twins=False)
    master = Master(recourse, layout, layout.program.relax())
    return Primal(master, budgets, Incumbent(recourse, budgets), details=True)
