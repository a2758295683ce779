"""Branching on lines. Each split fixes one line's state, before the outage or in one contingency."""

from collections.abc import Mapping
from itertools import islice

import numpy as np

from pcts.engine.branching import Split
from pcts.methods.auto.decisions import Decisions
from pcts.methods.auto.hull import Hull
from pcts.methods.auto.questions import NOISE, Recourse, Situation
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.recourse import MAY_OPEN, UNDECIDED

ANY_PIN = Split(-1, 0, 1, 1.0, 1.0, "topology")
"""A split on a line in a contingency. The excess says little about what it gains."""
_OFFERED = 5  # splits handed to the pseudocosts
_INFINITE = 1e4  # in the kernels' units, what counts for an infeasible contingency


def worst_first(excess: Floats) -> Ints:
    """The contingencies whose cost exceeds their eta."""
    order = np.argsort(-excess, kind="stable")
    return order[excess[order] > NOISE]


def preventive_splits(recourse: Recourse, decisions: Decisions, at: Situation, excess: Floats) -> list[Split]:
    """On the undecided lines whose voltage law the relaxation breaks most, where that hides a cost."""
    undecided = at.state == UNDECIDED
    worst = worst_first(excess)[: 2 * _OFFERED]
    after = recourse.relaxed(at, worst, details=True)
    gaps = np.array([*map(after.gaps, range(len(worst))), recourse.before_outage(at).gaps(0)]) * undecided
    weight = np.minimum(np.append(excess[worst], gaps[-1].sum()), _INFINITE) * recourse.unit
    score = weight @ (gaps / np.maximum(gaps.sum(axis=1), 1e-9)[:, None]) + 1e-9
    candidates = np.flatnonzero(undecided)
    chosen = candidates[np.argsort(-score[candidates], kind="stable")[:_OFFERED]].tolist()
    return [Split(int(decisions.column[k]), 0, 1, score[k], 1.01 * score[k], "preventive") for k in chosen]


def topology_splits(
    recourse: Recourse,
    decisions: Decisions,
    hulls: Mapping[int, Hull],
    at: Situation,
    excess: Floats,
    moves: Ints,
) -> list[Split]:
    """On one line each of the most underestimated contingencies.

    A contingency with no line left to pin has one topology, and its Benders cuts are exact. So the search
    is finite.
    """
    lines = ((c, _line_to_pin(recourse, hulls.get(c), at, c, moves[c])) for c in worst_first(excess).tolist())
    splits = []
    for contingency, line in islice(((c, line) for c, line in lines if line is not None), _OFFERED):
        splits.append(ANY_PIN._replace(variable=decisions.pin(contingency, line)))
    return splits


def _line_to_pin(
    recourse: Recourse, hull: Hull | None, at: Situation, contingency: int, moves: Ints
) -> int | None:
    pins = at.pins[contingency][at.pins[contingency] >= 0]
    if ((at.state[pins >> 1] ^ pins) & 1).sum() >= at.rules.corrective + at.rules.preventive:
        return None
    free = at.state >= MAY_OPEN
    free[pins >> 1] = free[recourse.contingencies.lines(contingency)] = False
    for line in [*(hull.mixed_lines(at) if hull else ()), *moves.tolist()]:
        if line >= 0 and free[line]:
            return int(line)
    if not free.any():
        return None
    gaps = recourse.relaxed(at, np.array([contingency]), details=True).gaps(0)
    return int(np.where(free, gaps, -1.0).argmax())
