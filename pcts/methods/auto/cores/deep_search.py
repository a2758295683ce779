"""A contingency's topologies at given prices, where the topology search has too many moves to close."""

from dataclasses import replace

import numpy as np

from pcts.methods.auto.answers import Answers
from pcts.methods.auto.cores.family_program import FamilyProgram
from pcts.methods.auto.cores.family_tree import FamilyTree, Habits
from pcts.methods.auto.cores.supplies import priced_supply
from pcts.methods.auto.questions import NOISE, Opens, Recourse, Situation
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.family_bounds import FREE, KEPT, OPENED
from pcts_kernels.search.recourse import MAY_OPEN, OPEN

_DEEP = (3, 5)  # corrective switches from which families help, and from which they do most of the work
_BRIEF = 0.1  # of the topology search's work, then
_LINES = 250  # at most
_SOLVES = (1500, 6e4)  # of one search: at most, and times the lines
_SHARES = (1.0, 0.5, 0.2)  # of what is unproven, that one search after another aims at


def priced_search(
    recourse: Recourse, at: Situation, which: Ints, moves: Ints, price: Floats, cutoff: Floats | None = None
) -> Answers:
    """`Recourse.search`; and where that leaves a gap, the bounds and the moves that families find."""
    if at.rules.corrective < _DEEP[0] or recourse.network.lines > _LINES or not FamilyProgram.suits(recourse):
        return recourse.search(at, which, moves, cutoff, price=price)
    if at.rules.corrective >= _DEEP[1]:
        at = replace(
            at, rules=at.rules._replace(work=_BRIEF * at.rules.work, patience=_BRIEF * at.rules.patience)
        )
    answers = recourse.search(at, which, moves, cutoff, price=price)
    bound, moves = answers.bound.copy(), answers.moves.copy()
    top = answers.value if cutoff is None else np.minimum(answers.value, cutoff)
    top = top - recourse.fees(moves) - at.rules.slack
    for k in np.flatnonzero(np.isfinite(top) & (top - 3 * at.rules.slack - NOISE > bound)).tolist():
        contingency = int(which[k])
        bound[k], better = family_bound(recourse, at, contingency, price[k], bound[k], top[k])
        if better is not None and at.pins[contingency, 0] < 0:
            lines = sorted(
                at.opened.symmetric_difference(better) - set(recourse.contingencies.lines(contingency))
            )
            if len(lines) <= min(moves.shape[1], at.rules.corrective + at.rules.preventive):
                moves[k] = lines + [-1] * (moves.shape[1] - len(lines))
    if not np.array_equal(moves, answers.moves):
        answers = recourse.search(at, which, moves, cutoff, price=price)
    return replace(answers, bound=np.maximum(answers.bound, bound))


def family_bound(
    recourse: Recourse, at: Situation, contingency: int, price: Floats, known: float, top: float
) -> tuple[float, Opens | None]:
    """A bound from `known` up to about `top` on cost + price.q; and the open lines of a topology under `top`.

    Every allowed topology is a set of the family: the failed lines are open, the pins hold, and no more of
    the lines that may move are open than were before the outage, plus the moves. Fees and islands only add.
    """
    lines, supply = recourse.network.lines, priced_supply(recourse.grid, at.point, contingency, price)
    program = FamilyProgram(recourse, recourse.grid, supply, np.arange(lines), 0.0)
    state, pins = (
        np.select([at.state >= MAY_OPEN, at.state == OPEN], [FREE, OPENED], KEPT),
        at.pins[contingency],
    )
    state[pins[pins >= 0] >> 1] = np.where(pins[pins >= 0] & 1, OPENED, KEPT)
    state[recourse.contingencies.lines(contingency)] = OPENED
    more, better = len(at.opened) + at.rules.preventive + at.rules.corrective, None
    known = max(known, program.cheapest)
    for share in _SHARES:
        tree = FamilyTree(program, Habits.new(np.ones(lines)), known + share * (top - known))
        found = tree.finished(state, more, int(min(_SOLVES[0], _SOLVES[1] / lines)))
        if tree.best[0] < top:
            top, better = tree.best
        if found > -np.inf or not top > known:
            return max(known, found), better
    return known, better
