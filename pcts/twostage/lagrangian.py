"""Lagrangian cuts: the convex hull of a block over a box, seen from the first stage.

For any prices p, let L(p) be the least of `cost @ y - p @ (x - at)` over the block's integer points with x in
the box. Then the block costs at least `L(p) + p @ (x - at)` there, and so it does with any lower bound on
L(p). The best p is found by column generation over the points that the searches return.
"""

import math
from typing import NamedTuple

import numpy as np

from pcts.engine.lp import Entries, Outcome
from pcts.engine.program import Program
from pcts.twostage.blocks import Block
from pcts.twostage.oracle import Oracle
from pcts.twostage.subproblems import Plane, Question
from pcts_kernels.arrays import Floats

_STEPS = 30
_ENOUGH = 0.2  # stop once the cut is within this share of the deepest that there can be
_DRAG = 1e-4  # what a change of price costs, per unit of the variable's range: it keeps the slopes small
_MAX_REACH = 1e4  # how far the trust region may grow
_KEPT_POINTS = 40


class Hull(NamedTuple):
    """The best cut found, and the integer points (one a row) that are worth starting from next time."""

    plane: Plane | None
    points: Floats


def lagrangian(
    oracle: Oracle,
    block: Block,
    question: Question,
    start: Plane,
    points: Floats,
    needed: float,
    excess: float,
    gap: float,
    budget: int,
) -> Hull:
    """Look for a cut higher than `needed` at the point, from the prices of `start`.

    `excess` is about how much higher it can be, and sets the scale of the first steps.
    """
    at, lower, upper = question
    count, cost = len(at), block.program.cost
    points = points[((points >= lower - 1e-9) & (points <= upper + 1e-9)).all(axis=1)]
    width = np.minimum(upper[:count] - lower[:count], 10 * np.maximum(abs(at), 1.0))
    unit = np.where(width > 1e-9, excess / np.maximum(width, 1e-9), 0.0)
    best, reach, limit = Plane("lagrangian", -math.inf, start.slope), 1.0, oracle.work + budget
    prices, used = start.slope, np.zeros(0)
    for _ in range(_STEPS):
        if len(points):
            heights = points @ cost - (points[:, :count] - at) @ best.slope
            step, ceiling, used = _best_step(oracle, heights, points[:, :count] - at, reach * unit, width)
            cramped = reach < _MAX_REACH and bool((abs(step) >= 0.999 * reach * unit)[unit > 0].any())
            reached = max(best.height, needed)
            if ceiling <= reached + max(gap, _ENOUGH * (ceiling - needed)):
                if not cramped:
                    break
                reach *= 4
                continue
            prices = best.slope + step
        priced = np.concatenate((-prices, cost[count:]))
        cutoff = float((points @ priced).min(initial=math.inf))
        found = oracle.search(priced, lower, upper, block.program.integer, cutoff, gap, limit - oracle.work)
        if found.bound == math.inf:
            return Hull(Plane("feasibility", 1.0, np.zeros(count)), points)
        if found.x is not None:
            points = np.vstack((points, found.x))
        height = found.bound + float(prices @ at)
        if height > best.height:
            best = Plane("lagrangian", height, prices)
        elif found.x is None:
            break
        if oracle.work >= limit or not len(points):
            break
    idle = np.flatnonzero(used == 0)
    points = np.delete(points, idle[: max(len(points) - _KEPT_POINTS - count, 0)], axis=0)
    return Hull(best if best.height > needed else None, points)


def _best_step(
    parent: Oracle, heights: Floats, moves: Floats, radius: Floats, width: Floats
) -> tuple[Floats, float, Floats]:
    """max over |step| <= radius of the least `heights - moves @ step`: the step, that value, the weights."""
    rows, count = moves.shape
    moves = np.where(abs(moves) > 1e-9, moves, 0.0)
    dense = np.hstack((moves, -moves, np.ones((rows, 1))))
    row, column = np.nonzero(dense)
    span = float((abs(moves) @ radius).max())
    program = Program(
        np.concatenate((_DRAG * width, _DRAG * width, [-1.0])),
        np.concatenate((np.zeros(2 * count), [heights.min() - 1.0])),
        np.concatenate((radius, radius, [heights.min() + span + 1.0])),
        row[:0],
        Entries(np.searchsorted(row, np.arange(rows + 1)), column.copy(), dense[row, column]),
        np.full(rows, -np.inf),
        heights,
    )
    oracle = Oracle(program, parent.check)
    relaxed = oracle.relax(program.cost, program.lower, program.upper)
    parent.work += 4 * oracle.work
    if relaxed.outcome is not Outcome.OPTIMAL:
        return np.zeros(count), -math.inf, np.ones(rows)
    return relaxed.x[:count] - relaxed.x[count:-1], float(relaxed.x[-1]), relaxed.duals
