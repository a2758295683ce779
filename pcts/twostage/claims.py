"""The variables in which a two-stage solve states its claims, and the relay that restates them so."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcts.audit import Audit, Box, Cut, Exclusion
from pcts.twostage.blocks import Block
from pcts.twostage.disjunction import Row
from pcts.twostage.first_stage import Decision
from pcts.twostage.problem import Problem
from pcts_kernels.arrays import Floats, Ints

Stages = tuple[Floats, Sequence[Floats]]
"""x, and each scenario's y."""


def own_stages(result: Any) -> Stages:
    """The solution in a two-stage result."""
    return result.first_stage, result.second_stage


class TwoStageSpace:
    """x; then an eta for each block, at least that block's unweighted cost; then each scenario's y."""

    def __init__(self, problem: Problem, blocks: list[Block], stages: Callable[[Any], Stages] = own_stages):
        self.problem, self.blocks, self._stages = problem, blocks, stages
        sizes = [len(problem.cost) + len(blocks), *(len(scenario.cost) for scenario in problem.scenarios)]
        self._starts = np.cumsum(sizes)
        self.size = int(self._starts[-1])

    def columns(self, index: int) -> Ints:
        """Where a block's columns lie."""
        block = self.blocks[index]
        return np.concatenate((block.linked, self._starts[block.scenario] + block.columns))

    def names(self) -> list[str]:
        """`eta[2]` is the cost of scenario 2, `eta[2,1]` that of its block 1, and `y[2,5]` its variable 5."""
        parts, seen, etas = Counter(block.scenario for block in self.blocks), Counter[int](), []
        for block in self.blocks:
            number = block.scenario
            etas.append(f"eta[{number},{seen[number]}]" if parts[number] > 1 else f"eta[{number}]")
            seen[number] += 1
        scenarios = enumerate(self.problem.scenarios)
        return [
            *self.problem.names,
            *etas,
            *(f"y[{s},{j}]" for s, y in scenarios for j in range(len(y.cost))),
        ]

    def point(self, solution: Any) -> Floats:
        """A result's solution, with each eta at its block's cost."""
        x, recourse = self._stages(solution)
        point = np.concatenate((x, np.zeros(len(self.blocks)), *recourse))
        for index, block in enumerate(self.blocks):
            point[len(x) + index] = block.program.cost @ point[self.columns(index)]
        return point


class Relay(Audit):
    """Passes on the tree's claims, with each decision as a bound on its recourse variable.

    In a point, the variables that its LP did not have are NaN.
    """

    def __init__(self, audit: Audit, space: TwoStageSpace, decisions: Mapping[int, Decision]) -> None:
        self._audit, self._space, self._decisions = audit, space, decisions
        self._last = np.zeros(0), np.zeros(0)

    def cut(self, cut: Cut, point: Floats) -> None:
        if point is not self._last[0]:
            self._last = point, np.concatenate((point, np.full(self._space.size - len(point), np.nan)))
        self._audit.cut(replace(cut, box=self._box(cut.box)), self._last[1])

    def exclude(self, exclusion: Exclusion) -> None:
        self._audit.exclude(replace(exclusion, box=self._box(exclusion.box)))

    def convexification(self, index: int, row: Row, box: Box) -> None:
        """Report a cut that was added to a block."""
        columns, point, used = self._space.columns(index), np.full(self._space.size, np.nan), row.value != 0
        point[columns] = row.point
        self._audit.cut(
            Cut("convexification", columns[used], row.value[used], row.rhs, self._box(box)), point
        )

    def _box(self, box: Box) -> Box:
        index, lower, upper = box.index.copy(), box.lower.copy(), box.upper.copy()
        for k, variable in enumerate(box.index.tolist()):
            if variable in self._decisions:
                block, column, below = self._decisions[variable]
                index[k] = self._space.columns(block)[column]
                lower[k], upper[k] = (below + 1, np.inf) if lower[k] >= 1 else (-np.inf, below)
        return Box(index, lower, upper)
