"""The problem with every topology fixed, which is convex apart from commitment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.lp import Outcome, Solution
from pcts.methods.auto.answers import Answers, Duals
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.deepening import deepened, padded
from pcts.methods.auto.incumbent import Incumbent
from pcts.methods.auto.master import INTACT, Master, PriceCut, paid_prices
from pcts.methods.auto.questions import NOISE, Situation, no_moves
from pcts.methods.auto.suspects import Reach, Suspects
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import Point

FIRST_EFFORT = 0.02
"""Of a search for several moves."""
_ACCURACY = 0.1  # share of the asked gap to which a convex problem is solved
_ROUGH = (0.03, 0.005)  # or this share of its distance from the bound, up to that share of its cost
_PATIENCE = 4  # rounds that may gain less than that in all, on a large grid
_PAD = 0.25  # share of it that each further round spends on reserve
_LOOKS = 40.0  # see `Rules`; on a large grid
_MAX_ROUNDS = 500
_MAX_CUTS = 10_000  # past it, the pool starts afresh


class Rigour(Enum):
    """How a convex problem is solved."""

    EXACT = auto()
    ADAPTIVE = auto()
    """A contingency that is first found costly, and was no suspect, chooses its moves before it is cut."""
    BRISK = auto()
    """Likewise, and contingencies that are no suspects may be missed unless the commitment is whole."""
    PLAIN = auto()
    """As brisk, with no choosing."""
    INTACT = auto()
    """Only the limits before any outage are added."""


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


class Convex:
    """A second master. A decision made for the pair ties each cut to one topology of its contingency."""

    def __init__(self, master: Master, budgets: Budgets, incumbent: Incumbent, details: bool = False):
        """With `details`, or preventive switching, cuts keep their multipliers."""
        recourse = master.recourse
        self._recourse, self._budgets, self.incumbent = recourse, budgets, incumbent
        self._details = details or budgets.preventive > 0
        self.master = master
        self.rounds = 0
        """The work done so far."""
        self.best: Trial | None = None
        self.failure: Solution | None = None
        """The latest LP that had no optimum."""
        self._pins = no_moves(len(recourse.contingencies))
        self._boxes: dict[int, dict[frozenset[int], Box]] = {}
        self._current: Choice | None = None  # the latest choice, with the moves that were chosen since
        self._decided: list[int] = []  # the decisions of the current choice's boxes
        self._last: Point | None = None
        self._effort = FIRST_EFFORT
        self.suspects = Suspects(recourse)

    def converge(
        self, choice: Choice, cutoff: float = math.inf, rigour: Rigour = Rigour.EXACT
    ) -> Trial | None:
        """Benders' method. Its eta leaves out the cost of switching."""
        relaxation, self.failure, bounds = self.master.relaxation, None, list[float]()
        for _ in range(_MAX_ROUNDS):
            self.pause(choice)
            self.rounds += 1
            lower, upper = self.bounds(choice)
            solution = relaxation.solve(lower, upper, self._recourse.monitor)
            if solution.outcome is not Outcome.OPTIMAL:
                self.failure = solution
                return None
            if solution.bound + self.fees(choice) >= cutoff:
                return None
            if not (cuts := self.cuts(choice, solution, lower, upper, rigour, bounds)):
                return self._trial(solution, not self.master.commitment(solution.x, lower, upper)[1], rigour)
            relaxation.add(cuts)
            assert self._current is not None
            choice = self._current
        return None

    def cuts(
        self,
        choice: Choice,
        solution: Solution,
        lower: Floats,
        upper: Floats,
        rigour: Rigour,
        bounds: list[float] | None = None,
    ) -> list[Cut]:
        """One round, for the choice last given to `bounds`. The list of earlier bounds shows a stall."""
        master, x, allowance = self.master, solution.x, self._tolerance(solution.bound, rigour)
        at, stalled = self.situation(master.point(x), choice), 0
        if (cuts := master.flow_cuts(at, partial(self._intact_box, choice))) or rigour is Rigour.INTACT:
            return [*cuts]
        committed, splits = master.commitment(x, lower, upper)
        if bounds is not None and rigour is not Rigour.EXACT and not self.suspects.all_along:
            bounds.append(solution.bound)
            stalled = sum(bound > solution.bound - allowance for bound in bounds) - _PATIENCE
        if stalled > 0:
            if splits:
                return []
            # More reserve ends it sooner than more cuts.
            at = replace(
                at, point=padded(master, at.point, committed.astype(np.float64), _PAD * stalled * allowance)
            )
        cuts = self._secure(at, choice, solution, None if splits else committed, rigour)
        return [*cuts, *master.tangents(x, allowance)]

    def _trial(self, solution: Solution, whole: bool, rigour: Rigour) -> Trial:
        relaxation, choice = self.master.relaxation, self._current
        assert choice is not None
        held = relaxation.binding(solution), relaxation.tight_since(relaxation.solves - 2)
        trial = Trial(
            choice, solution.bound + self.fees(choice), whole, self.master.point(solution.x), solution, *held
        )
        self.suspects.note(paid_prices(trial.binding)[0])
        if whole and rigour is not Rigour.INTACT and (self.best is None or trial.cost < self.best.cost):
            self.best = trial
        return trial

    def pause(self, choice: Choice) -> None:
        """Called between rounds."""
        self._recourse.monitor.tick()

    def forget_if_full(self) -> None:
        """Start the pool afresh if it has grown large."""
        if len(self.master.relaxation.pool.cuts) > _MAX_CUTS:
            self.master.reset()
            self._boxes.clear()
            self._current = None

    def allowance(self, cost: float) -> float:
        """The $/h that do not matter next to this cost."""
        return _ACCURACY * self._recourse.monitor.gap * max(abs(cost), 1.0)

    def _tolerance(self, cost: float, rigour: Rigour) -> float:
        """The allowance, or more for a schedule that is far above the bound anyway."""
        monitor = self._recourse.monitor
        if rigour is Rigour.EXACT or self.suspects.all_along or monitor.bound == -math.inf:
            return self.allowance(cost)
        return max(self.allowance(cost), min(_ROUGH[0] * (cost - monitor.bound), _ROUGH[1] * abs(cost)))

    def share(self, cost: float) -> float:
        """One suspect's equal part of the allowance, in the kernels' units."""
        return self.allowance(cost) / self._recourse.unit / max(len(self.suspects.current), 1)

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

    def _secure(
        self, at: Situation, choice: Choice, solution: Solution, committed: Bools | None, rigour: Rigour
    ) -> list[PriceCut]:
        """Cuts where a contingency costs more than its eta. After a complete look, it offers a schedule."""
        recourse, eta = self._recourse, solution.x[self.master.eta]
        least = self._tolerance(solution.bound, rigour) / recourse.unit
        adapt = rigour in (Rigour.ADAPTIVE, Rigour.BRISK)
        brisk = rigour in (Rigour.BRISK, Rigour.PLAIN) and committed is None
        reach = Reach.SOMETIMES | (Reach.NEVER if brisk else Reach.LAST)
        self._last, given = at.point, choice.moves

        def remedy(batch: Ints, moves: Ints, cost: Floats) -> None:
            nonlocal given
            which = np.array([c for c in batch[cost[batch] > least].tolist() if c not in self._boxes], int)
            if len(which):
                found = self.search(at.point, choice, which, moves[which], cost[which])
                better, given = found.value < cost[which], given.copy()
                given[which[better]] = moves[which[better]] = found.moves[better]
                cost[which[better]] = found.value[better]
                estimate[batch] = eta[batch] + recourse.fees(moves[batch])

        estimate = eta + recourse.fees(given)
        found = self.suspects.look(
            at, given, estimate, least, reach, remedy if adapt and at.rules.corrective else None
        )
        if given is not choice.moves:  # those that changed have no cut, so the same cuts apply
            choice = self._current = replace(choice, moves=given)
        if found.complete and committed is not None:
            self.incumbent.offer(committed, at, found.moves, found.cost)
        if not len(which := found.which):
            return []
        cutter = partial(self._cuts, choice, eta)
        cuts = cutter(at, which)
        return cuts if self.suspects.all_along else deepened(self.master, at, solution.x, cuts, cutter)

    def _cuts(self, choice: Choice, eta: Floats, at: Situation, which: Ints) -> list[PriceCut]:
        recourse, moves = self._recourse, choice.moves[which]
        answers = recourse.fixed(at, which, moves, details=self._details)
        answers = replace(answers, bound=answers.bound - recourse.fees(moves))
        chosen = np.flatnonzero(answers.bound > eta[which] + NOISE)
        boxes = [self.box(contingency, choice) for contingency in which[chosen].tolist()]
        return self.master.dual_cuts("benders", at.point, which, answers, chosen, boxes)

    def search(
        self, point: Point, choice: Choice, which: Ints, moves: Ints, cost: Floats, thorough: bool = False
    ) -> Answers:
        """The best moves of some contingencies at a schedule. The given ones stay unless they are beaten."""
        slack = self.share(max(self._recourse.monitor.bound, 0.0))
        at = self._budgets.situation(point, choice.opened, self._pins, slack, effort=self._effort)
        if not self.suspects.all_along:
            at = replace(at, rules=at.rules._replace(looks=_LOOKS))
        # No switch at all wins a tie, since the search meets it first; other ties are within its slack.
        return self._recourse.search(at, which, moves, cost + 1e-13, thorough=thorough)

    def fees(self, choice: Choice) -> float:
        """The cost of its switches."""
        return float(
            self._recourse.case.study.switch_cost * ((choice.moves >= 0).sum() + choice.opened.sum())
        )

    def _intact_box(self, choice: Choice, _: Duals) -> Box:
        return self.box(INTACT, choice)

    def bounds(self, choice: Choice) -> tuple[Floats, Floats]:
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


def _final(contingency: int, choice: Choice, before: frozenset[int]) -> frozenset[int]:
    moves = [] if contingency == INTACT else choice.moves[contingency].tolist()
    return before.symmetric_difference(line for line in moves if line >= 0)
