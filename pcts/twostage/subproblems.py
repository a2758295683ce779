"""The questions put to the blocks, and how they are spread over workers.

An answer depends on its question alone, so it is the same wherever and in whatever order it is worked out.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pcts.engine.lp import Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.nested import Found
from pcts.engine.workers import Workers
from pcts.twostage.blocks import Block
from pcts.twostage.oracle import DENSE_ENTRIES, Oracle, Relaxed
from pcts_kernels.arrays import Floats
from pcts_kernels.lp.tableau import WHOLE

R = TypeVar("R")

_KEPT_ENTRIES = 40_000_000  # of all the tableaux that are kept as starting points
_ANCHOR_LIFE = 40  # rounds
_BATCHES = 16


class Question(NamedTuple):
    """A block at the point `at` of its linked variables, within bounds on all of its columns."""

    at: Floats
    lower: Floats
    upper: Floats

    def pinned(self) -> tuple[Floats, Floats]:
        """The bounds with the linked variables fixed at the point."""
        count = len(self.at)
        return np.concatenate((self.at, self.lower[count:])), np.concatenate((self.at, self.upper[count:]))


class Plane(NamedTuple):
    """A block costs at least `height + slope @ (x - at)`. In a feasibility cut, 0 is at least that."""

    kind: str
    height: float
    slope: Floats


class Linear(NamedTuple):
    """The LP relaxation's answer: a cut if it proved anything, and its solution if it has one."""

    plane: Plane | None
    x: Floats | None
    whole: bool
    """Whether that solution is integer."""


def floor(oracle: Oracle, block: Block) -> float:
    """The least that the block can cost at any first stage."""
    relaxed = oracle.relax(block.program.cost, block.program.lower, block.program.upper)
    return math.inf if relaxed.outcome is Outcome.INFEASIBLE else relaxed.bound


def linear(oracle: Oracle, block: Block, question: Question) -> Linear:
    """Solve the LP relaxation at the point."""
    return linear_answer(oracle.relax(block.program.cost, *question.pinned()), block)


def linear_answer(relaxed: Relaxed, block: Block) -> Linear:
    """The duals stay feasible wherever the fixed copies move, so the bound that they prove is a cut."""
    slope = relaxed.reduced[: len(block.linked)].copy()
    if relaxed.outcome is Outcome.INFEASIBLE:
        return Linear(Plane("feasibility", relaxed.bound, slope), None, False)
    if relaxed.outcome is not Outcome.OPTIMAL:
        return Linear(None, None, False)
    x, values = relaxed.x, relaxed.x[block.discrete]
    rounded = values.round()
    whole = bool(abs(values - rounded).max(initial=0.0) <= WHOLE)
    if whole:
        x[block.discrete] = rounded
    return Linear(Plane("benders", relaxed.bound, slope) if relaxed.bound > -math.inf else None, x, whole)


def exact(
    oracle: Oracle, block: Block, question: Question, known: Floats | None, gap: float, budget: int
) -> Found:
    """Search the block at the point, starting from the integer values of a `known` solution."""
    cost, discrete = block.program.cost, block.discrete
    lower, upper = question.pinned()
    value, x = math.inf, None
    if known is not None:
        value, x = _neighbour(oracle, block, lower, upper, known, 0)
    step = 0.0 if (question.at % 1).any() else block.step
    found = oracle.search(cost, lower, upper, discrete, value, max(gap, 0.999 * step), budget)
    if found.x is not None:
        value, x = found.value, found.x
    bound = max(found.bound, step * float(np.ceil(found.bound / step - 5e-4))) if step else found.bound
    if x is not None and bound < value - 2 * gap:
        value, x = min(
            (value, x), _neighbour(oracle, block, lower, upper, x, budget), key=lambda pair: pair[0]
        )
    return Found(min(bound, value), value, x)


def _neighbour(
    parent: Oracle, block: Block, lower: Floats, upper: Floats, start: Floats, budget: int
) -> tuple[float, Floats | None]:
    """The best solution with the integers of `start`, or that moving one of them at a time by 1 reaches.

    The LP's value is convex in a fixed variable, so only a move against its reduced cost can pay.
    """
    oracle, cost, discrete = parent.fork(), block.program.cost, block.discrete
    least, most = lower.copy(), upper.copy()

    def solved(values: Floats) -> tuple[float, Relaxed]:
        least[discrete] = most[discrete] = values
        relaxed = oracle.relax(cost, least, most)
        return float(cost @ relaxed.x) if relaxed.outcome is Outcome.OPTIMAL else math.inf, relaxed

    value, best = solved(start[discrete].clip(lower[discrete], upper[discrete]))
    moving = value < math.inf
    while moving:
        centre, slope, moving = best.x[discrete], best.reduced[discrete], False
        target = (centre - np.sign(slope)).clip(lower[discrete], upper[discrete])
        promise, before = (centre - target) * slope, value
        for k in np.argsort(-promise, kind="stable").tolist():
            if oracle.work >= budget or before - promise[k] >= value - 1e-9:
                break
            trial = solved(np.where(np.arange(len(centre)) == k, target, centre))
            if trial[0] < value - 1e-9:
                (value, best), moving = trial, True
    parent.work += oracle.work
    return value, best.x if value < math.inf else None


class _Anchor(NamedTuple):
    """A recent first stage. Its optimal basis in each block is where that block's solves start."""

    number: int
    x: Floats


class _Shared:
    """What every worker holds. The oracles are a cache: each follows from its block and its anchor."""

    def __init__(self, blocks: list[Block], check: Callable[[], None] | None = None) -> None:
        self.blocks, self._check = blocks, check or _carry_on
        self._oracles: dict[int, tuple[int, Oracle]] = {}
        sizes = np.array([len(block.program.cost) * len(block.program.row_lower) for block in blocks])
        self._kept = np.cumsum(np.where(sizes <= DENSE_ENTRIES, sizes, 0)) <= _KEPT_ENTRIES

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shared, (self.blocks,)

    def oracle(self, index: int, anchor: _Anchor | None) -> Oracle:
        block, held = self.blocks[index], self._oracles.get(index)
        program = block.program
        if anchor is None or not self._kept[index]:
            return Oracle(program, self._check)
        if held is None or held[0] != anchor.number:
            oracle = Oracle(program, self._check)
            oracle.relax(
                program.cost, *Question(anchor.x[block.linked], program.lower, program.upper).pinned()
            )
            twin = oracle.fork()
            self._oracles[index] = anchor.number, oracle
            return twin
        return held[1].fork()


def _carry_on() -> None:
    """A worker in another process cannot see the clock of the solve."""


def _answer(
    shared: _Shared, batch: tuple[Callable[..., R], _Anchor | None, list[tuple[int, tuple[Any, ...]]]]
) -> list[tuple[R, int]]:
    function, anchor, items = batch
    answers = []
    for index, arguments in items:
        oracle = shared.oracle(index, anchor)
        answers.append((function(oracle, shared.blocks[index], *arguments), oracle.work))
    return answers


class Recourse:
    """The blocks of one solve. `work` counts the effort spent on them."""

    def __init__(
        self, blocks: list[Block], monitor: Monitor, threads: int, executor: Executor | None
    ) -> None:
        self.blocks, self.work, self._monitor = blocks, 0, monitor
        self._workers = Workers(_Shared(blocks, monitor.check), threads, executor, monitor.check)
        self._batches = 1 if threads == 1 and executor is None else max(_BATCHES, 4 * threads)
        self._anchor: _Anchor | None = None
        self._rounds = 0

    def close(self) -> None:
        """Release the workers."""
        self._workers.close()

    def move_to(self, x: Floats) -> None:
        """Say where the next questions lie. The anchor follows often at first, and then now and again."""
        self._rounds += 1
        age = self._rounds - (0 if self._anchor is None else self._anchor.number)
        if self._anchor is None or age >= min(3 * self._anchor.number, _ANCHOR_LIFE):
            self._anchor = _Anchor(self._rounds, x)

    def ask(self, function: Callable[..., R], arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, R]:
        """`function(oracle, block, *arguments[index])` for each index."""
        items = list(arguments.items())
        shares = [items[k :: self._batches] for k in range(min(self._batches, len(items)))]
        with self._monitor.phase("recourse LPs", len(items)):
            results = self._workers.map(_answer, [(function, self._anchor, share) for share in shares])
        answers: dict[int, R] = {}
        for position, (index, _) in enumerate(items):
            answers[index], work = results[position % self._batches][position // self._batches]
            self.work += work
        self._monitor.tick()
        return answers
