"""Good schedules: fix every topology, solve what is then convex, choose the topologies again, and repeat."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pcts.audit import Cut
from pcts.data.case import Case
from pcts.data.settings import Settings
from pcts.engine.lp import Solution
from pcts.engine.monitor import Monitor
from pcts.methods.auto.columns import lay_out
from pcts.methods.auto.convex import FIRST_EFFORT, Choice, Convex, Rigour, Trial
from pcts.methods.auto.cores.deep_search import priced_search
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.diving import Dive
from pcts.methods.auto.incumbent import Incumbent
from pcts.methods.auto.master import INTACT, Master, paid_prices
from pcts.methods.auto.questions import NOISE, Recourse, between, no_moves
from pcts.methods.auto.relief import relieved
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network
from pcts_kernels.arrays import Floats
from pcts_kernels.search.recourse import Point

_MOST_EFFORT = 0.3  # of a search for several moves, which grows with each attempt
_NEAR = 0.5  # share of the asked gap; with the rest to spare, a relaxed commitment is made whole
_LARGE = 1e6  # contingencies times lines, from which the topologies take seconds to settle
_HUGE, _ROUNDS_TO_ANY = 1e8, 12  # and from which any schedule is sought after so many rounds
_LATE = 0.3  # or after this share of the time limit
_FAR_OFF = 10  # times the gap of a trial
_LEAPS = 4  # tried at one set of prices
_WORTHWHILE = 10  # times the allowance
_DIVES, _LONG = 3, 150  # at most, and no more after so many rounds
_DIVE_LOSS = 1e-3  # share of the cost that a dive may lose in all without trying both sides
_ASTRAY = (0.01, 0.3)  # a dive that has lost so much of the cost, and of its loss so far, takes new cuts
_HASTY_LOSS = 0.1
_SAME_COST = 0.1  # relative
_STEPS = (0.0, 0.3, 0.05)  # how far towards the guide the topologies are chosen again


class Primal(Convex):
    """Local search over the topologies and the commitment."""

    def __init__(self, master: Master, budgets: Budgets, incumbent: Incumbent, details: bool = False):
        super().__init__(master, budgets, incumbent, details)
        self._futile: set[tuple[int, frozenset[int]]] = set()  # contingencies and their open lines
        self._examined = np.zeros(len(self._pins))  # by contingency, its cost at its last thorough search
        self._settled = np.full(len(self._pins), np.nan)  # and after its last search of any kind
        self._pauses, self._hastened = 0, False
        self.attempts = 0
        """The calls of `improve`."""
        self.relaxed = math.inf
        """The least cost found with every unit's commitment relaxed."""

    def pause(self, choice: Choice, rounds: int = 0) -> None:
        """Where a good schedule is long in coming, find any. The tree has had so many `rounds`."""
        super().pause(choice)
        monitor, self._pauses = self._recourse.monitor, max(self._pauses + 1, rounds)
        slow = len(self._pins) * len(self._budgets.candidates) > _HUGE and self._pauses > _ROUNDS_TO_ANY
        if (
            monitor.objective == math.inf
            and not self._hastened
            and (slow or monitor.seconds > _LATE * monitor.time_limit)
        ):
            self._hastened, rounds, failure = True, self.rounds, self.failure
            self._cushion(choice)
            self.rounds, self.failure = rounds, failure

    def _cushion(self, choice: Choice) -> None:
        """Offer an energy schedule by the cuts so far, with room on the full lines and every reserve."""
        recourse = self._recourse
        trial = self.converge(choice, rigour=Rigour.INTACT)
        if trial := trial and self.commit(trial, rigour=Rigour.INTACT):
            on = self.master.commitment(trial.solution.x, *self.bounds(trial.choice))[0]
            full = partial(self.master.cushioned, on=on.astype(np.float64))
            roomy = relieved(recourse.network, recourse.intact, full(trial.point), recourse.monitor).energy
            at = self.situation(full(recourse.point(roomy, roomy, roomy)), choice)
            at = at if self.master.fits(at) else self.situation(full(trial.point), choice)
            start = recourse.monitor.seconds
            costs = recourse.costs(at, recourse.everything, choice.moves).value
            self.incumbent.offer(on, at, choice.moves, costs, recourse.monitor.seconds - start)

    def improve(
        self, choice: Choice, guide: Point, cutoff: float = math.inf, bold: bool = False, keen: bool = True
    ) -> Trial | None:
        """Start from a choice; if `keen`, with the moves that suit `guide`, which is too cheap to be secure.

        If `bold`, also try those that suit no schedule nearby.
        """
        self.forget_if_full()
        self._effort = min(1.3 * self._effort, _MOST_EFFORT)
        self.attempts += 1
        choice = self.choose(guide, choice) if keen else choice
        trial = self.converge(choice, cutoff, Rigour.ADAPTIVE)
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
        self.relaxed = min(self.relaxed, math.inf if choice.on else trial.cost)
        futile = trial.cost > monitor.objective + self.allowance(trial.cost) and cutoff == math.inf
        if trial.whole or futile or monitor.bound >= monitor.cutoff:
            return trial
        trial = self.commit(trial, cutoff)
        return trial and self._alternate(trial, guide, _STEPS[:1])

    def choose(self, point: Point, choice: Choice, own: bool = False) -> Choice:
        """Each suspect's best moves at a schedule. If it is the choice's `own`, its costs are really paid."""
        recourse, known, moves = self._recourse, self.suspects.current, choice.moves.copy()
        if not self._budgets.corrective:
            return replace(choice, moves=no_moves(len(self._pins)))
        answers = recourse.costs(self.situation(point, choice), known, moves[known])
        moves[known] = np.where((answers.value == np.inf)[:, None], -1, answers.moves)
        fees = recourse.fees(moves)
        # On a large grid, switches that are no longer needed stay while they cost next to nothing.
        few = (
            fees.sum() * recourse.unit < self.allowance(recourse.monitor.bound)
            and not self.suspects.all_along
        )
        costly = (
            answers.value > fees[known] + NOISE
            if few
            else (answers.value > 0) | (moves[known] >= 0).any(axis=1)
        )
        if not self.suspects.all_along:  # a cost that ignores the schedule has little to gain from a new one
            costly &= ~np.isclose(answers.value, self._settled[known], 1e-9, NOISE)
        which, cost = known[costly], answers.value[costly]
        dear = (cost * recourse.unit > self.allowance(recourse.monitor.bound) / 2) & (
            own and not self.suspects.all_along
        )
        dear &= ~np.isclose(cost, self._examined[which], _SAME_COST)
        self._examined[which[dear]] = cost[dear]
        for thorough in np.unique(dear).tolist():
            part = which[dear == thorough]
            found = self.search(point, choice, part, moves[part], cost[dear == thorough], thorough)
            moves[part], self._settled[part] = found.moves, np.minimum(found.value, cost[dear == thorough])
        self.rounds += 3
        return replace(choice, moves=moves)

    def commit(self, trial: Trial, cutoff: float = math.inf, rigour: Rigour = Rigour.BRISK) -> Trial | None:
        """Dive on commitment. A dive that lacked cuts and went astray is repeated with them."""
        best: Trial | None = None
        start = self.rounds
        for _ in range(_DIVES):
            found: Trial | None = trial
            promised = None
            while found is not None and not found.whole:
                dive = self._dive(found, cutoff, rigour is Rigour.INTACT)
                if dive is None:
                    return best
                promised = promised or dive[1]
                found = self.converge(dive[0], cutoff, rigour)
            if found is not None and (best is None or found.cost < best.cost):
                best = found
            if promised is None or rigour is Rigour.INTACT or (best and self.rounds - start > _LONG):
                break
            fair = promised + max(promised - trial.solution.bound, _WORTHWHILE * self.allowance(promised))
            if (found.solution.bound if found else cutoff) <= fair:
                break
        return best

    def _dive(self, trial: Trial, cutoff: float, hasty: bool) -> tuple[Choice, float] | None:
        """A choice with a whole commitment, and its cost by the cuts so far."""
        master, choice, cost = self.master, trial.choice, trial.solution.bound
        box, loss = (
            self.box(INTACT, choice),
            min(_DIVE_LOSS * abs(cost), (self._recourse.monitor.objective - cost) / 4),
        )
        checked, history = cost, list[float]()

        def limits(now: Solution, lower: Floats, upper: Floats) -> Sequence[Cut]:
            nonlocal checked
            if self.suspects.all_along:
                return []
            if hasty or now.bound - checked < max(_ASTRAY[0] * abs(cost), _ASTRAY[1] * (checked - cost)):
                return master.flow_cuts(self.situation(master.point(now.x), choice), lambda _: box)
            cuts = self.cuts(choice, now, lower, upper, Rigour.PLAIN, history)
            if not cuts:
                checked = now.bound
                history.clear()
            return cuts

        dive = Dive(master, *self.bounds(choice), limits)
        found = dive.run(
            trial.solution, _HASTY_LOSS * abs(cost) if hasty else max(loss, self.allowance(cost)), cutoff
        )
        self.rounds += dive.solves
        on = {column - int(master.units.on[0]): flag for column, flag in dive.on.items()}
        return None if found is None else (replace(choice, on={**choice.on, **on}), found.bound)

    def _alternate(self, best: Trial, guide: Point, steps: tuple[float, ...]) -> Trial:
        """Choose the topologies again at points on the way to the guide, where binding ones start to cost."""
        monitor = self._recourse.monitor
        left = list(steps) if self._budgets.corrective else []
        while left and monitor.bound < monitor.cutoff:
            if not best.whole and best.cost - monitor.bound < _NEAR * monitor.gap * abs(best.cost):
                break
            step = left.pop(0)
            choice = self.choose(between(best.point, guide, step), best.choice, own=not step)
            if np.array_equal(choice.moves, best.choice.moves):
                continue
            trial = self.converge(choice, best.cost, Rigour.BRISK)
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
            best.point, best.choice.opened, self._pins, self.share(best.cost), effort=FIRST_EFFORT
        )
        now = recourse.fixed(at, which, moves, price).value
        least = _WORTHWHILE * self.allowance(best.cost) / recourse.unit
        found = priced_search(recourse, at, which, moves, price, now - least)
        self.rounds += 3
        cheaper = np.flatnonzero(found.value < np.inf)
        keys = {k: (int(which[k]), at.final(which[k], found.moves[k])) for k in cheaper.tolist()}
        untried = [k for k, key in keys.items() if key not in self._futile]
        for k in sorted(untried, key=lambda k: found.value[k] - now[k])[:_LEAPS]:
            moves = best.choice.moves.copy()
            moves[which[k]] = found.moves[k]
            cutoff = best.cost - self.allowance(best.cost)
            trial = self.converge(replace(best.choice, moves=moves), cutoff, Rigour.BRISK)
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
