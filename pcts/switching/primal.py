"""Good schedules: fix every topology, solve what is then convex, choose the topologies again, and repeat."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.lp import Outcome, Solution
from pcts.engine.monitor import Monitor
from pcts.grid.case import Case
from pcts.grid.contingencies import Contingencies
from pcts.grid.network import factorise
from pcts.settings import Settings
from pcts.switching.decisions import Budgets
from pcts.switching.incumbent import Incumbent
from pcts.switching.layout import lay_out
from pcts.switching.master import INTACT, Master, PriceCut, paid_prices, underestimated
from pcts.switching.recourse import Recourse, Situation, between, no_moves
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.batch import Answers
from pcts_kernels.recourse import Point

_ACCURACY = 0.1  # share of the asked gap to which a convex problem is solved
_MAX_ROUNDS = 500
_MAX_CUTS = 10_000  # past it, the pool starts afresh
_FIRST_EFFORT, _MOST_EFFORT = 0.02, 0.3  # of a search for several moves; it grows with each attempt
_FEW = 0.25  # share of the contingencies
_NEAR = 0.5  # share of the asked gap; with the rest to spare, a relaxed commitment is made whole
_LARGE = 1e6  # contingencies times lines, from which the topologies take seconds to settle
_FAR_OFF = 10  # times the gap of a trial
_LEAPS = 4  # tried at one set of prices
_WORTHWHILE = 10  # times the allowance
_STEPS = (0.0, 0.3, 0.05)  # how far towards the guide the topologies are chosen again


@dataclass(frozen=True, eq=False)
class Choice:
    """Every switch, and the commitment of some units."""

    opened: Bools
    moves: Ints
    on: Mapping[int, bool] = field(default_factory=dict)
    """By unit."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The optimum under a choice, with the other units' commitment relaxed."""

    choice: Choice
    cost: float
    whole: bool
    """Whether the commitment came out whole, so that this is a schedule."""
    point: Point
    solution: Solution
    binding: list[tuple[Cut, float]]
    """The cuts with a multiplier, and it."""
    tight: list[Cut]
    """Those, and the others that were tight in the last rounds."""


class Primal:
    """A second master. A decision made for the pair ties each cut to one topology of its contingency."""

    def __init__(self, master: Master, budgets: Budgets, incumbent: Incumbent, details: bool = False):
        """With `details`, or preventive switching, cuts keep their multipliers."""
        recourse = master.recourse
        self._recourse, self._budgets, self._incumbent = recourse, budgets, incumbent
        self._details = details or budgets.preventive > 0
        self.master = master
        self.rounds = 0
        """The work done so far."""
        self.best: Trial | None = None
        self.failure: Solution | None = None
        """The latest LP that had no optimum."""
        self._pins = no_moves(len(recourse.contingencies))
        self._boxes: dict[int, dict[frozenset[int], Box]] = {}
        self._current: Choice | None = None
        self._decided: list[int] = []  # the decisions of the current choice's boxes
        self._last: Point | None = None
        self._suspect = np.zeros(len(self._pins), dtype=np.bool_)  # those that have ever needed a cut
        self._leapt: set[tuple[int, frozenset[int]]] = set()  # contingencies and their open lines
        self._effort = _FIRST_EFFORT

    def improve(
        self, choice: Choice, guide: Point, cutoff: float = math.inf, bold: bool = False
    ) -> Trial | None:
        """Start from the topologies that suit `guide`, a schedule too cheap to be secure.

        If `bold`, also try those that suit no schedule nearby.
        """
        if len(self.master.relaxation.pool.cuts) > _MAX_CUTS:
            self.master.reset()
            self._boxes.clear()
            self._current = None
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
        answers = recourse.fixed(at, recourse.everything, choice.moves)
        moves, value = answers.moves, answers.value
        moves[value == np.inf] = -1
        which = np.flatnonzero((value > 0) | (moves >= 0).any(axis=1))
        # No switch at all wins a tie, since the search meets it first; other ties are within its slack.
        moves[which] = recourse.search(at, which, moves[which], value[which] + 1e-13).moves
        self.rounds += 3
        return replace(choice, moves=moves)

    def commit(self, trial: Trial, cutoff: float = math.inf, secure: bool = True) -> Trial | None:
        """Dive on commitment: fix each fractional unit to its nearer side if free, else its cheaper."""
        master = self.master
        found: Trial | None = trial
        while found is not None and not found.whole:
            choice, on = found.choice, dict(found.choice.on)
            lower, upper = self._bounds(choice)
            now = found.solution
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
            found = self.converge(replace(choice, on=on), cutoff, secure)
        return found

    def converge(self, choice: Choice, cutoff: float = math.inf, secure: bool = True) -> Trial | None:
        """Benders' method. Unless `secure`, it only meets the limits before any outage, and sheds after."""
        master, recourse, moves = self.master, self._recourse, choice.moves
        extra = recourse.case.study.switch_cost * ((moves >= 0).sum() + choice.opened.sum())
        self.failure = None
        for _ in range(_MAX_ROUNDS):
            recourse.monitor.tick()
            self.rounds += 1
            lower, upper = self._bounds(choice)
            solution = master.relaxation.solve(lower, upper, recourse.monitor)
            if solution.outcome is not Outcome.OPTIMAL:
                self.failure = solution
                return None
            if solution.bound + extra >= cutoff:
                return None
            x, allowance = solution.x, self.allowance(solution.bound)
            at = self.situation(master.point(x), choice)
            cuts: list[Cut] = [*master.flow_cuts(at, lambda _: self.box(INTACT, choice))]
            if not cuts:
                committed, splits = master.commitment(x, lower, upper)
                if secure or not splits:
                    cuts += self._secure(at, choice, x, None if splits else committed, allowance)
                cuts += master.tangents(x, allowance)
                if not (cuts and secure):
                    relaxation = master.relaxation
                    held = relaxation.binding(solution), relaxation.tight_since(relaxation.solves - 2)
                    trial = Trial(choice, solution.bound + extra, not splits, at.point, solution, *held)
                    if secure and trial.whole and (self.best is None or trial.cost < self.best.cost):
                        self.best = trial
                    return trial
            master.relaxation.add(cuts)
        return None

    def allowance(self, cost: float) -> float:
        """The $/h that do not matter next to this cost."""
        return _ACCURACY * self._recourse.monitor.gap * max(abs(cost), 1.0)

    def share(self, cost: float) -> float:
        """One contingency's equal part of the allowance, in the kernels' units."""
        return self.allowance(cost) / self._recourse.unit / max(len(self._pins), 1)

    def situation(self, point: Point, choice: Choice) -> Situation:
        """A schedule under the choice's preventive opens."""
        return self._budgets.situation(point, choice.opened, self._pins, 0.0)

    def box(self, contingency: int, choice: Choice) -> Box:
        """The box for cuts on a contingency under the choice's topology."""
        boxes = self._boxes.setdefault(contingency, {})
        lines = _final(contingency, choice, frozenset(np.flatnonzero(choice.opened).tolist()))
        if lines not in boxes:
            boxes[lines] = Box(np.array([self.master.relaxation.add_decision()]), np.ones(1), np.ones(1))
            if choice is self._current:
                self._decided.append(boxes[lines].index[0])
            else:
                self._current = None
        return boxes[lines]

    def fees(self, moves: Ints) -> Floats:
        """The switching cost of each list of moves, which this master's eta leaves out."""
        return np.asarray((moves >= 0).sum(axis=1) * self._recourse.grid.switch_cost)

    def _secure(
        self, at: Situation, choice: Choice, x: Floats, committed: Bools | None, allowance: float
    ) -> list[PriceCut]:
        """Cut on the usual suspects if they are few. If none is violated, look at all and offer x."""
        recourse, suspects = self._recourse, np.flatnonzero(self._suspect)
        self._last = at.point
        if 0 < len(suspects) < _FEW * len(self._suspect):
            answers = recourse.fixed(at, suspects, choice.moves[suspects])
            if cuts := self._benders_cuts(at, choice, suspects, answers, x, allowance):
                return cuts
        answers = recourse.fixed(at, recourse.everything, choice.moves)
        if committed is not None:
            self._incumbent.offer(committed, at, answers.moves, answers.value)
        return self._benders_cuts(at, choice, recourse.everything, answers, x, allowance)

    def _benders_cuts(
        self, at: Situation, choice: Choice, which: Ints, answers: Answers, x: Floats, allowance: float
    ) -> list[PriceCut]:
        """Where a contingency costs more than its eta."""
        recourse = self._recourse
        excess = answers.bound - self.fees(choice.moves[which]) - x[self.master.eta[which]]
        chosen = underestimated(excess, allowance / recourse.unit)
        if not len(chosen):
            return []
        self._suspect[which[chosen]] = True
        if self._details:
            which, chosen = which[chosen], np.arange(len(chosen))
            answers = recourse.fixed(at, which, choice.moves[which], details=True)
        boxes = [self.box(contingency, choice) for contingency in which[chosen].tolist()]
        answers = answers._replace(bound=answers.bound - self.fees(choice.moves[which]))
        return self.master.dual_cuts("benders", at.point, which, answers, chosen, boxes)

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

        That saving is the most that the change can give, so only the largest are tried, and each only once.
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
        untried = [k for k, key in keys.items() if key not in self._leapt]
        for k in sorted(untried, key=lambda k: found.value[k] - now[k])[:_LEAPS]:
            self._leapt.add(keys[k])
            moves = best.choice.moves.copy()
            moves[which[k]] = found.moves[k]
            trial = self.converge(replace(best.choice, moves=moves), best.cost - self.allowance(best.cost))
            if trial is not None and (trial.whole or not best.whole):
                best = trial
        return None if best is start else best

    def _bounds(self, choice: Choice) -> tuple[Floats, Floats]:
        """The box in which exactly the cuts of these topologies apply."""
        lower, upper = self.master.relaxation.lower.copy(), self.master.relaxation.upper.copy()
        if choice is not self._current:
            before = frozenset(np.flatnonzero(choice.opened).tolist())
            found = (boxes.get(_final(c, choice, before)) for c, boxes in self._boxes.items())
            self._current, self._decided = choice, [box.index[0] for box in found if box]
        lower[self._decided] = 1.0
        columns = self.master.units.on[list(choice.on)]
        lower[columns] = upper[columns] = list(choice.on.values())
        return lower, upper


def standalone(case: Case, contingencies: Contingencies, monitor: Monitor) -> Primal:
    """A primal outside any search, whose cuts keep their multipliers."""
    recourse = Recourse(case, contingencies, factorise(case), Settings(), monitor)
    budgets = Budgets(case)
    layout = lay_out(recourse, 0, order_twins=False)
    master = Master(recourse, layout, layout.program.relax())
    return Primal(master, budgets, Incumbent(recourse, budgets), details=True)


def _final(contingency: int, choice: Choice, before: frozenset[int]) -> frozenset[int]:
    moves = [] if contingency == INTACT else choice.moves[contingency].tolist()
    return before.symmetric_difference(line for line in moves if line >= 0)
