"""Good schedules: fix every topology, solve what is then convex, choose the topologies again, and repeat."""

import math
from dataclasses import dataclass

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.lp import Outcome, Solution
from pcts.switching.decisions import Budgets
from pcts.switching.incumbent import Incumbent
from pcts.switching.master import INTACT, Master, underestimated
from pcts.switching.recourse import Recourse, Situation, no_moves
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.recourse import Point

_ACCURACY = 0.1  # share of the asked gap to which a convex problem is solved
_MAX_ROUNDS = 300
_MAX_CUTS = 30_000  # past it, the pool starts afresh
_STEPS = (0.0, 0.3, 0.05)  # how far towards the guide the topologies are chosen again


@dataclass(frozen=True, eq=False)
class Trial:
    """The optimum under fixed topologies."""

    cost: float
    opened: Bools
    moves: Ints
    point: Point
    solution: Solution
    binding: list[tuple[Cut, float]]
    """The cuts with a multiplier, and it."""


class Primal:
    """A second master. Each cut is tied to one topology of its contingency, by a decision made for the pair."""

    def __init__(self, recourse: Recourse, budgets: Budgets, incumbent: Incumbent, details: bool = False) -> None:
        self._recourse, self._budgets, self._incumbent = recourse, budgets, incumbent
        self._details = details or budgets.preventive > 0
        self.master = Master(recourse, budgets.lines[:0])
        self.rounds = 0
        """The work done so far."""
        self._pins = no_moves(len(recourse.contingencies))
        self._boxes: dict[int, dict[frozenset[int], Box]] = {}
        self._last: Point | None = None

    def improve(self, opened: Bools, moves: Ints, guide: Point, cutoff: float = math.inf) -> Trial | None:
        """Start from the topologies that suit `guide`, a schedule that is too cheap to be secure."""
        if len(self.master.relaxation.pool.cuts) > _MAX_CUTS:
            self.master.reset()
            self._boxes.clear()
        moves = self.choose(guide, opened, moves)
        best = self.optimise(opened, moves, cutoff)
        if best is None and self._last is not None:  # other topologies may make the last point feasible
            again = self.choose(self._last, opened, moves)
            best = None if np.array_equal(again, moves) else self.optimise(opened, again, cutoff)
        steps = list(_STEPS) if self._budgets.corrective else []
        monitor = self._recourse.monitor
        while best is not None and steps and monitor.bound < monitor.cutoff:
            step = steps.pop(0)
            between = Point(*(own + step * (other - own) for own, other in zip(best.point, guide, strict=True)))
            moves = self.choose(between, opened, best.moves)
            if not np.array_equal(moves, best.moves) and (trial := self.optimise(opened, moves, best.cost)):
                if trial.cost < best.cost - self.allowance(best.cost):
                    steps = list(_STEPS)
                best = min(best, trial, key=lambda item: item.cost)
        return best

    def choose(self, point: Point, opened: Bools, moves: Ints) -> Ints:
        """Each contingency's best moves at a schedule. The given ones stay unless they are beaten."""
        recourse = self._recourse
        if not self._budgets.corrective:
            return no_moves(len(moves))
        at = self._budgets.situation(point, opened, self._pins, self._slack())
        answers = recourse.fixed(at, recourse.everything, moves)
        moves, value = answers.moves, answers.value
        moves[value == np.inf] = -1
        which = np.flatnonzero((value > 0) | (moves >= 0).any(axis=1))
        # No switch at all wins a tie, since the search meets it first; other ties are within its slack.
        moves[which] = recourse.search(at, which, moves[which], value[which] + 1e-13).moves
        self.rounds += 3
        return moves

    def optimise(self, opened: Bools, moves: Ints, cutoff: float = math.inf) -> Trial | None:
        """The best schedule that a dive on commitment finds for these topologies, unless it reaches `cutoff`."""
        fixed: dict[int, float] | None = {}
        while fixed is not None and (found := self.converge(opened, moves, fixed, cutoff)):
            if found.cost < math.inf:
                return found
            fixed = self._dive(opened, moves, fixed, found.solution)
        return None

    def converge(self, opened: Bools, moves: Ints, fixed: dict[int, float], cutoff: float) -> Trial | None:
        """Benders' method with these columns fixed. The cost is inf if the commitment ends up fractional."""
        master, recourse = self.master, self._recourse
        fees = (moves >= 0).sum(axis=1) * recourse.grid.switch_cost
        extra = recourse.unit * fees.sum() + recourse.case.study.switch_cost * opened.sum()
        for _ in range(_MAX_ROUNDS):
            recourse.monitor.tick()
            self.rounds += 1
            lower, upper = self._bounds(opened, moves, fixed)
            solution = master.relaxation.solve(lower, upper, recourse.monitor)
            if solution.outcome is not Outcome.OPTIMAL or solution.bound + extra >= cutoff:
                return None
            x, allowance = solution.x, self.allowance(solution.bound)
            at = self._budgets.situation(master.point(x), opened, self._pins, 0.0)
            flow = master.flow_cuts(at, lambda _, lines=at.opened: self._box(INTACT, lines))  # type: ignore[misc]
            cuts, cost = [*flow, *master.tangents(x, allowance)], math.inf
            if not flow:
                self._last = at.point
                answers = recourse.fixed(at, recourse.everything, moves)
                committed, splits = master.commitment(x, lower, upper)
                if not splits:
                    cost = self._incumbent.offer(committed, at, moves, answers.value)
                chosen = underestimated(answers.bound - fees - x[master.eta], allowance / recourse.unit)
                which, rows = recourse.everything, chosen
                if self._details:
                    which, rows = chosen, np.arange(len(chosen))
                    answers = recourse.fixed(at, chosen, moves[chosen], details=True)
                boxes = [self._box(c, at.final(c, moves[c])) for c in chosen.tolist()]
                answers = answers._replace(bound=answers.bound - fees[which])
                cuts += master.dual_cuts("benders", at.point, which, answers, rows, boxes)
            if not cuts:
                return Trial(cost, opened, moves, at.point, solution, master.relaxation.binding(solution))
            master.relaxation.add(cuts)
        return None

    def allowance(self, cost: float) -> float:
        """The $/h that do not matter next to this cost."""
        return _ACCURACY * self._recourse.monitor.gap * max(abs(cost), 1.0)

    def _dive(self, opened: Bools, moves: Ints, fixed: dict[int, float], solution: Solution) -> dict[int, float] | None:
        """Fix one fractional unit after another to its cheaper side, on the cuts at hand."""
        master, fixed = self.master, dict(fixed)
        lower, upper = self._bounds(opened, moves, fixed)
        splits = master.commitment(solution.x, lower, upper)[1]
        if not splits:
            return None
        while splits:
            column = max(splits, key=lambda split: split.down).variable
            sides = []
            for value in (0.0, 1.0):
                lower[column] = upper[column] = value
                sides.append(master.relaxation.solve(lower, upper, self._recourse.monitor))
            up = sides[1].bound <= sides[0].bound
            if sides[up].outcome is not Outcome.OPTIMAL:
                return None
            fixed[column] = lower[column] = upper[column] = float(up)
            splits = master.commitment(sides[up].x, lower, upper)[1]
            self.rounds += 1
        return fixed

    def _slack(self) -> float:
        recourse = self._recourse
        return self.allowance(max(recourse.monitor.bound, 0.0)) / recourse.unit / max(len(self._pins), 1)

    def _box(self, contingency: int, lines: frozenset[int]) -> Box:
        boxes = self._boxes.setdefault(contingency, {})
        if lines not in boxes:
            boxes[lines] = Box(np.array([self.master.relaxation.add_decision()]), np.ones(1), np.ones(1))
        return boxes[lines]

    def _bounds(self, opened: Bools, moves: Ints, fixed: dict[int, float]) -> tuple[Floats, Floats]:
        """The box in which exactly the cuts of these topologies apply."""
        lower, upper = self.master.relaxation.lower.copy(), self.master.relaxation.upper.copy()
        before = frozenset(np.flatnonzero(opened).tolist())
        for contingency, boxes in self._boxes.items():
            switched = [] if contingency == INTACT else [line for line in moves[contingency].tolist() if line >= 0]
            if box := boxes.get(before.symmetric_difference(switched)):
                lower[box.index[0]] = 1.0
        for column, value in fixed.items():
            lower[column] = upper[column] = value
        return lower, upper
