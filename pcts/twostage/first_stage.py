"""The master problem: the first stage, one `eta` for each block's cost, and the best solution so far."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pcts.audit import EVERYWHERE, Box, Cut
from pcts.engine.branching import Split, fractional_splits
from pcts.engine.lp import LinearProgram, Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.program import Program
from pcts.engine.relaxation import VIOLATION, Relaxation
from pcts.twostage.blocks import Block, entries_of, implied_bounds, matrix_of
from pcts.twostage.subproblems import Plane, Question
from pcts_kernels.arrays import Floats
from pcts_kernels.lp.tableau import WHOLE

_GAP_SHARE = 0.1  # of the asked gap, that all blocks together may be underestimated by
_NOISE = 1e-9  # a term that varies by less over its variable's range is left out of a cut


class Curves(Protocol):
    """Convex first-stage costs, each held in a variable that cuts bound from below."""

    def cuts(self, x: Floats, tolerance: float) -> list[Cut]:
        """Cuts for the costs that x underestimates by more than `tolerance` in all."""

    def lift(self, x: Floats) -> Floats:
        """x with those variables at their true values."""


class Decision(NamedTuple):
    """A branch on a recourse integer: 0 for a block's `column <= below`, 1 for `column >= below + 1`."""

    block: int
    column: int
    below: float


class Master:
    """Its variables are x, the etas, and then the decisions."""

    def __init__(
        self,
        first: Program,
        blocks: list[Block],
        floors: Floats,
        offset: float,
        monitor: Monitor,
        curves: Curves | None,
    ) -> None:
        self.first, self.blocks, self.monitor, self.curves = first, blocks, monitor, curves
        self.count = len(first.cost)
        self.weights = np.array([block.weight for block in blocks], dtype=np.float64)
        self.decisions: dict[int, Decision] = {}
        self.best: tuple[Floats, list[Floats]] | None = None
        """The first stage, and each block's columns."""
        self._numbers: dict[Decision, int] = {}
        width = first.upper - first.lower  # with no range, a slope that small is taken as rounding error
        self._negligible = _NOISE / np.where(width < np.inf, np.maximum(width, 1.0), 1.0)
        lp = first.relax()
        lp.add_columns(self.weights, floors, np.full(len(blocks), np.inf))
        self.bounded = lp.solve(monitor).bound > -math.inf or self._add_dual_rows(lp)
        self.relaxation = Relaxation(lp, first.integer, offset)

    @property
    def lp_work(self) -> int:
        """About what one solve costs, in the units of `Oracle.work`."""
        return 400_000 + 2000 * len(self.relaxation.lp.row_lower)

    def decision(self, decision: Decision) -> int:
        """The variable that stands for a decision."""
        if decision not in self._numbers:
            self._numbers[decision] = self.relaxation.add_decision()
            self.decisions[self._numbers[decision]] = decision
        return self._numbers[decision]

    def slack(self, bound: float) -> float:
        """The share of the asked gap that may go to inexact cuts, in units of the objective."""
        size = max(min(abs(bound), abs(self.monitor.objective)), 1.0)
        return _GAP_SHARE * max(self.monitor.gap, 1e-8) * size

    def tolerances(self, bound: float) -> Floats:
        """By how much each eta may fall short without a cut."""
        shares = len(self.blocks) * np.maximum(self.weights, 1e-12)
        return np.asarray(np.maximum(self.slack(bound) / shares, 2 * VIOLATION))

    def point(self, solution: Floats, lower: Floats, upper: Floats) -> tuple[Floats, list[Split]]:
        """The first stage of an LP solution, free of rounding noise, and its fractional variables."""
        count, integer = self.count, self.first.integer
        x = solution[:count].clip(lower[:count], upper[:count])
        whole = integer[abs(x[integer] - x[integer].round()) <= WHOLE]
        x[whole] = x[whole].round()
        return x, fractional_splits(x, integer, WHOLE)

    def cut(self, index: int, plane: Plane, at: Floats, box: Box) -> Cut:
        """A block's plane as a row. What a dropped slope could add is taken off the right-hand side."""
        linked, slope = self.blocks[index].linked, plane.slope
        kept = abs(slope) > self._negligible[linked]
        dropped = np.count_nonzero(slope) - np.count_nonzero(kept)
        rhs = plane.height - float(slope[kept] @ at[kept]) - _NOISE * int(dropped)
        if plane.kind.endswith("feasibility"):
            return Cut(plane.kind, linked[kept], -slope[kept], rhs, box)
        columns, value = np.empty(kept.sum() + 1, dtype=np.int64), np.empty(kept.sum() + 1)
        columns[0], columns[1:], value[0], value[1:] = self.count + index, linked[kept], 1.0, -slope[kept]
        return Cut(plane.kind, columns, value, rhs, box)

    def offer(self, x: Floats, solutions: Sequence[Floats | None]) -> float:
        """The cost of an integer first stage with a solution for each block. `inf` if one is missing."""
        known = [solution for solution in solutions if solution is not None]
        if len(known) < len(self.blocks):
            return math.inf
        x = x if self.curves is None else self.curves.lift(x)
        costs = [block.program.cost @ v for block, v in zip(self.blocks, known, strict=True)]
        cost = float(self.relaxation.offset + self.first.cost @ x + self.weights @ costs)
        if cost < self.monitor.objective:
            self.best = x, known
            self.monitor.offer(cost)
        return cost

    def _add_dual_rows(self, lp: LinearProgram) -> bool:
        """Bound an unbounded master, unless the LP relaxation of the whole problem is unbounded too.

        Each block's multipliers in that LP give a Benders cut, and with those cuts the master has its value.
        """
        count, blocks = self.count, self.blocks
        programs = [block.program for block in blocks]
        whole = self.first.relax()
        starts = []
        for block, program in zip(blocks, programs, strict=True):
            own = slice(len(block.linked), None)
            base = whole.add_columns(block.weight * program.cost[own], program.lower[own], program.upper[own])
            place = np.concatenate((block.linked, base + np.arange(len(block.columns))))
            placed = program.matrix._replace(position=place[program.matrix.position])
            starts.append((whole.add_rows(placed, program.row_lower, program.row_upper), place))
        solution = whole.solve(self.monitor)
        if solution.outcome is Outcome.INFEASIBLE:
            lp.add_rows(entries_of(sparse.csr_array((1, len(lp.cost)))), np.ones(1), np.ones(1))
        if solution.outcome is not Outcome.OPTIMAL:
            return solution.outcome is not Outcome.UNBOUNDED
        for index, (block, (start, place)) in enumerate(zip(blocks, starts, strict=True)):
            program, matrix, linked = block.program, matrix_of(block.program), len(block.linked)
            duals = solution.duals[start : start + len(program.row_lower)]
            slope, size = (duals @ matrix)[:linked], 1.0 + (abs(duals) @ abs(matrix))[:linked]
            row = np.zeros((1, len(lp.cost)))
            row[0, block.linked] = np.where(abs(slope) > _NOISE * size, slope, 0.0)
            row[0, count + index] = block.weight
            # By complementary slackness, the LP's own point is where the row's left side is least.
            at = solution.x[place]
            rhs = row[0, block.linked] @ at[:linked] + block.weight * program.cost @ at - _NOISE
            lp.add_rows(entries_of(sparse.csr_array(row)), np.array([rhs]), np.array([np.inf]))
        return True


class Region:
    """A node of the tree as the blocks see it."""

    def __init__(self, master: Master, lower: Floats, upper: Floats) -> None:
        self._master, self._given = master, (lower, upper)
        self.lower, self.upper = implied_bounds(master.first, lower, upper)
        start = master.relaxation.columns
        self._taken: dict[int, list[int]] = {}
        for variable in (start + np.flatnonzero(lower[start:] == upper[start:])).tolist():
            if variable in master.decisions:
                self._taken.setdefault(master.decisions[variable].block, []).append(variable)

    def question(self, index: int, x: Floats, narrow: bool = False) -> Question:
        """A block under the node's decisions. If `narrow`, its linked variables keep to the node's box."""
        block = self._master.blocks[index]
        lower, upper = block.program.lower, block.program.upper
        if narrow or index in self._taken:
            lower, upper = lower.copy(), upper.copy()
        if narrow:
            lower[: len(block.linked)] = self.lower[block.linked]
            upper[: len(block.linked)] = self.upper[block.linked]
        for variable in self._taken.get(index, ()):
            _, column, below = self._master.decisions[variable]
            if self._given[0][variable]:
                lower[column] = max(lower[column], below + 1)
            else:
                upper[column] = min(upper[column], below)
        return Question(x[block.linked], lower, upper)

    def box(self, index: int, narrow: bool = False) -> Box:
        """Where an answer to that question holds: a box around the node, as wide as is sure."""
        (lower, upper), first = self._given, self._master.first
        variables = np.array(self._taken.get(index, ()), dtype=np.int64)
        if narrow:
            count, linked = len(first.cost), self._master.blocks[index].linked
            changed = (lower[:count] != first.lower) | (upper[:count] != first.upper)
            implied = (self.lower != lower[:count]) | (self.upper != upper[:count])
            relied = np.flatnonzero(changed) if implied[linked].any() else linked[changed[linked]]
            variables = np.concatenate((relied, variables))
        return Box(variables, lower[variables], upper[variables]) if len(variables) else EVERYWHERE

    def cuts(
        self, planes: Mapping[int, Plane | None], x: Floats, needed: Floats, narrow: bool = False
    ) -> list[Cut]:
        """The planes that are higher at x than `needed`, as cuts."""
        master = self._master
        return [
            master.cut(index, plane, x[master.blocks[index].linked], self.box(index, narrow))
            for index, plane in planes.items()
            if violated(plane, needed[index]) and plane is not None
        ]


def violated(plane: Plane | None, needed: float) -> bool:
    """Whether a plane is worth a cut, where an optimality cut must be higher than `needed`."""
    return plane is not None and plane.height > (VIOLATION if plane.kind.endswith("feasibility") else needed)
