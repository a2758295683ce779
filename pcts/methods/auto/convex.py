"""The problem with every topology fixed, which is convex apart from commitment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.lp import Outcome, Solution
from pcts.methods.auto.answers import Answers
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.incumbent import Incumbent
from pcts.methods.auto.master import INTACT, Master, PriceCut, underestimated
from pcts.methods.auto.questions import Situation, no_moves
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import Point

_ACCURACY = 0.1  # share of the asked gap to which a convex problem is solved
_MAX_ROUNDS = 500
_MAX_CUTS = 10_000  # past it, the pool starts afresh
_FEW = 0.25  # share of the contingencies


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

    def forget_if_full(self) -> None:
        """Start the pool afresh if it has grown large."""
        if len(self.master.relaxation.pool.cuts) > _MAX_CUTS:
            self.master.reset()
            self._boxes.clear()
            self._current = None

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
            answers = recourse.costs(at, suspects, choice.moves[suspects])
            if cuts := self._benders_cuts(at, choice, suspects, answers, x, allowance):
                return cuts
        answers = recourse.costs(at, recourse.everything, choice.moves)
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
        which, chosen = which[chosen], np.arange(len(chosen))
        answers = recourse.fixed(at, which, choice.moves[which], details=self._details)
        boxes = [self.box(contingency, choice) for contingency in which[chosen].tolist()]
        answers = replace(answers, bound=answers.bound - self.fees(choice.moves[which]))
        return self.master.dual_cuts("benders", at.point, which, answers, chosen, boxes)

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


def _final(contingency: int, choice: Choice, before: frozenset[int]) -> frozenset[int]:
    moves = [] if contingency == INTACT else choice.moves[contingency].tolist()
    return before.symmetric_difference(line for line in moves if line >= 0)
