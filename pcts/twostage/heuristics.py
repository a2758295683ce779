"""Solutions from an LP point: round the first stage, then alternate between the two stages."""

import math
from collections.abc import Sequence

import numpy as np

from pcts.audit import Box
from pcts.engine.lp import Outcome, Solution
from pcts.engine.nested import Found
from pcts.engine.tree import Visit
from pcts.twostage.first_stage import Master, violated
from pcts.twostage.subproblems import Question, Recourse, exact, linear
from pcts_kernels.arrays import Floats

_ALTERNATIONS = 10
_ROUNDS = 60  # of Benders cuts, with all integers fixed
_QUICK_SEARCH = 10_000_000  # work per block


class Heuristics:
    """It claims nothing, so the audit sees none of its cuts."""

    def __init__(self, master: Master, recourse: Recourse) -> None:
        self._master, self._recourse = master, recourse
        self._tried: set[bytes] = set()

    def round(self, visit: Visit) -> Floats | None:
        """An integer first stage near the node's LP point, by a dive in the master with the cuts it has."""
        master = self._master
        lower, upper, solution = visit.lower.copy(), visit.upper.copy(), visit.solution
        for _ in range(2 * len(master.first.integer) + 1):
            x, splits = master.point(solution.x, lower, upper)
            if not splits:
                return x
            split = max(splits, key=lambda split: min(split.down, split.up))
            sides = []
            for up in (False, True):
                box = lower.copy(), upper.copy()
                box[not up][split.variable] = split.above if up else split.below
                sides.append((self._solve(*box), box))
            solution, (lower, upper) = min(sides, key=lambda side: side[0].bound)
            if solution.outcome is not Outcome.OPTIMAL or solution.bound >= master.monitor.cutoff:
                break
        return None

    def evaluate(self, x: Floats, known: Sequence[Floats | None], bound: float) -> list[Floats | None]:
        """A good solution of each block at an integer first stage, from those `known` at another."""
        master = self._master
        gaps = master.tolerances(bound)
        arguments = {
            index: (Question(x[b.linked], b.program.lower, b.program.upper), start, gap, _QUICK_SEARCH)
            for index, (b, start, gap) in enumerate(zip(master.blocks, known, gaps, strict=True))
        }
        self._recourse.move_to(x)
        found: dict[int, Found] = self._recourse.ask(exact, arguments)
        solutions = [answer.x for answer in found.values()]
        master.offer(x, solutions)
        return solutions

    def improve(self, x: Floats, solutions: Sequence[Floats | None], bound: float) -> None:
        """Fix all integers and find the best continuous first stage; choose the recourse again; repeat.

        Only the integers of `solutions` count, so they need not be feasible at x.
        """
        master = self._master
        cost = math.inf
        for _ in range(_ALTERNATIONS):
            moved = self._descend(x, solutions, bound)
            if moved is None:
                return
            x, solutions = moved[0], self.evaluate(*moved, bound)
            before, cost = cost, master.offer(x, solutions)
            if cost >= before - master.slack(bound) or bound >= master.monitor.cutoff:
                return

    def _descend(
        self, x: Floats, solutions: Sequence[Floats | None], bound: float
    ) -> tuple[Floats, Sequence[Floats | None]] | None:
        """Plain Benders decomposition with the integers fixed. A block with no solution is left relaxed.

        Its cuts hold only for these integers, so their box names a decision that no node ever takes.
        """
        master, relaxation, integer = self._master, self._master.relaxation, self._master.first.integer
        ranges, key = [], [x[integer]]
        for block, solution in zip(master.blocks, solutions, strict=True):
            least, most = block.program.lower.copy(), block.program.upper.copy()
            if solution is not None:
                least[block.discrete] = most[block.discrete] = solution[block.discrete]
            ranges.append((least, most))
            key.append(least[block.discrete])
        pattern = (np.concatenate(key) + 0.0).tobytes()
        if pattern in self._tried:
            return None
        self._tried.add(pattern)
        box = Box(np.array([relaxation.add_decision()]), np.ones(1), np.ones(1))
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        lower[integer] = upper[integer] = x[integer]
        lower[-1] = 1.0
        tolerances, eta = master.tolerances(bound), np.full(len(ranges), -math.inf)
        point = np.concatenate((x, np.zeros(len(ranges))))
        for done in range(_ROUNDS):
            self._recourse.move_to(x)
            arguments = {
                index: (Question(x[block.linked], *ranges[index]),)
                for index, block in enumerate(master.blocks)
            }
            answers = self._recourse.ask(linear, arguments)
            solutions = [answer.x if answer.whole else None for answer in answers.values()]
            master.offer(x, solutions)
            cuts = [
                master.cut(index, plane, arguments[index][0].at, box)
                for index, (plane, _, _) in answers.items()
                if plane is not None and (not done or violated(plane, eta[index] + tolerances[index]))
            ]
            if master.curves is not None:
                cuts += master.curves.cuts(point, master.slack(bound))
            if not cuts or done == _ROUNDS - 1:
                break
            relaxation.add(cuts)
            found = self._solve(lower, upper)
            if found.outcome is not Outcome.OPTIMAL:
                return None
            point, eta = found.x, found.x[master.count :]
            x = master.point(point, lower, upper)[0]
        return x, solutions

    def _solve(self, lower: Floats, upper: Floats) -> Solution:
        self._recourse.work += self._master.lp_work
        return self._master.relaxation.solve(lower, upper, self._master.monitor)
