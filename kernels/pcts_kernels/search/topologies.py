"""The best topology for one contingency, with a proven bound on all the others."""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, leaf
from pcts_kernels.lp.simplex import FAILED, INFEASIBLE, Lp, solve
from pcts_kernels.network.graph import islands, on_cycle
from pcts_kernels.search.openings import opening_bound, remember
from pcts_kernels.search.recourse import (
    CLOSED,
    MAY_CLOSE,
    MAY_OPEN,
    OPEN,
    OPENED,
    PREOPENED,
    RECLOSED,
    UNDECIDED,
    Grid,
    load_lines,
)

NOTHING_RELAXED = UNDECIDED + 1
_ZERO_DUAL = 1e-11
BEST, PROVEN, WORK = 0, 1, 2
"""Entries of a tally: the best cost found, the least bound of all that was dropped, the LPs solved."""


class Rules(NamedTuple):
    """Budgets and tolerances, the same for a whole batch."""

    preventive: int
    """How many UNDECIDED lines may still be opened before the outage, at no cost to the contingency."""
    corrective: int
    tolerance: float
    """MW."""
    slack: float
    """A topology that cannot beat the best by more than this is dropped."""
    work: float
    """LPs after which a search with more than one move to make gives up."""
    patience: float
    """LPs after which it stops backtracking, and only dives while that pays."""


@leaf
def moved(state: int) -> int:
    """The state of a movable line after its move."""
    return OPENED if state == MAY_OPEN else RECLOSED if state == MAY_CLOSE else PREOPENED


@leaf
def spent(state: Ints, rules: Rules) -> tuple[int, int]:
    """(The fewest corrective switches that give this state, the preventive opens still left)."""
    switches = early = 0
    for line in range(len(state)):
        switches += RECLOSED <= state[line] <= OPENED
        early += state[line] == PREOPENED
    return switches + max(early - rules.preventive, 0), max(rules.preventive - early, 0)


@leaf
def relaxation_level(state: Ints, rules: Rules) -> int:
    """The `relaxed` argument of `load_lines` that covers every move which the budgets still allow."""
    switches, early = spent(state, rules)
    return MAY_OPEN if switches < rules.corrective else UNDECIDED if early else NOTHING_RELAXED


@inner
def connected(grid: Grid, state: Ints, hopeful: bool) -> bool:
    """Whether each OPENED line's ends are still connected; if `hopeful`, with all possible reclosing."""
    closed, any_opened = np.empty(len(state), np.bool_), False
    for line in range(len(state)):
        closed[line] = not state[line] & 1 or (hopeful and state[line] == MAY_CLOSE)
        any_opened |= state[line] == OPENED
    if any_opened:
        label = islands(len(grid.demand), grid.tail, grid.head, closed)
        for line in range(len(state)):
            if state[line] == OPENED and label[grid.tail[line]] != label[grid.head[line]]:
                return False
    return True


@inner
def _solve(
    lp: Lp, grid: Grid, state: Ints, n: int, rules: Rules, tally: Floats, relaxed: int, cutoff: float
) -> tuple[int, float, float]:
    tally[WORK] += 1.0
    return solve(lp, load_lines(lp, grid, state, n, relaxed), cutoff, rules.tolerance)


@inner
def _try(
    lp: Lp, grid: Grid, state: Ints, n: int, rules: Rules, tally: Floats, best: Ints, cutoff: float
) -> tuple[bool, float]:
    """Solve one topology and keep it if it is the best: (whether infeasible, the LP's own bound)."""
    fee = grid.switch_cost * spent(state, rules)[0]
    status, value, bound = _solve(lp, grid, state, n, rules, tally, NOTHING_RELAXED, cutoff - fee)
    if status == INFEASIBLE:
        return True, bound
    if min(value, bound) + fee < tally[BEST] and not connected(grid, state, False):
        return False, bound
    tally[PROVEN] = min(tally[PROVEN], bound + fee)
    if status != FAILED and value + fee < tally[BEST]:
        tally[BEST] = value + fee
        for line in range(len(state)):
            best[line] = state[line]
    return False, bound


@inner
def _children(
    lp: Lp,
    grid: Grid,
    state: Ints,
    n: int,
    rules: Rules,
    tally: Floats,
    best: Ints,
    floor: float,
    target: float,
) -> tuple[Ints, float]:
    """Account for this topology and all that are one move away, if the bound `floor` leaves any hope.

    Return the moves worth going on from, best first, and a bound on all that lies past them.
    A line whose voltage law has no multiplier and whose limit does not push its flow away from 0 is no
    candidate: the multipliers stay valid with any number of such lines open, and so does their bound.
    """
    buses, lines, none = len(grid.demand), len(state), np.empty(0, np.int64)
    infeasible, bound = _try(lp, grid, state, n, rules, tally, best, np.inf)
    switches, early = spent(state, rules)
    left = rules.corrective - switches + early
    fee = grid.switch_cost * (switches + (early == 0))
    if left == 0:
        return none, np.inf
    if floor + fee >= tally[BEST] - rules.slack or tally[BEST] <= target:
        return none, floor + fee
    parent = remember(lp, n, buses, state, bound)
    reachable = np.empty(lines, np.bool_)
    for line in range(lines):
        reachable[line] = not state[line] & 1 or state[line] == MAY_CLOSE
    meshed = on_cycle(buses, grid.tail, grid.head, reachable)
    moves, key, count = np.empty(lines, np.int64), np.empty(lines), 0
    for line in range(lines):
        if state[line] != UNDECIDED and not (
            MAY_OPEN <= state[line] <= MAY_CLOSE and switches < rules.corrective
        ):
            continue
        if state[line] == MAY_OPEN and not meshed[line]:
            continue
        law = parent.law_dual[line]
        if (
            state[line] == MAY_CLOSE
            or abs(law) > _ZERO_DUAL
            or parent.limit_term[line] > 0.0
            or bound == -np.inf
        ):
            moves[count] = line  # ordered by the first-order change in cost
            key[count] = law * lp.values[line] / max(abs(lp.response[line, buses + line]), 1e-9)
            count += 1
    if left > 1 and count:
        level = relaxation_level(state, rules)
        status, _, relaxed = _solve(lp, grid, state, n, rules, tally, level, tally[BEST] - fee)
        floor = np.inf if status == INFEASIBLE else max(floor, relaxed)
    for k in np.argsort(key[:count]):
        weary = left > 1 and tally[WORK] >= rules.work
        if floor + fee >= tally[BEST] - rules.slack or tally[BEST] <= target or weary:
            return none, floor + fee
        line, before = moves[k], state[moves[k]]
        toll = grid.switch_cost * (switches + (before != UNDECIDED or early == 0))
        key[k] = -np.inf
        if before != MAY_CLOSE and bound > -np.inf:
            key[k] = opening_bound(lp, parent, buses, line)
            if infeasible:
                key[k] = np.inf if key[k] > rules.tolerance else -np.inf
        if key[k] + toll >= tally[BEST] - rules.slack:
            tally[PROVEN] = min(tally[PROVEN], key[k] + toll)
            continue
        state[line] = moved(before)
        dead, key[k] = _try(lp, grid, state, n, rules, tally, best, tally[BEST])
        key[k] = np.inf if dead else key[k]
        state[line] = before
    if left == 1 or count == 0:
        return none, np.inf
    order = np.argsort(key[:count])
    for k in range(count):
        order[k] = moves[order[k]]
    return order, floor + fee


@inner
def search(
    lp: Lp,
    grid: Grid,
    state: Ints,
    n: int,
    rules: Rules,
    depth_limit: int,
    floor: float,
    target: float,
    tally: Floats,
) -> Ints:
    """Depth-first search from `state`, which it overwrites. Return the best state, and fill the tally.

    `tally[BEST]` comes in as a cost to beat, `floor` bounds every LP, and a cost of `target` is good enough.
    Costs leave out the LP's constant. Child i makes move i and forbids those before it, so none is met twice.
    """
    best, initial = state.copy(), state.copy()
    moves = np.empty((depth_limit + 1, len(state)), np.int64)
    count, taken = np.zeros(depth_limit + 1, np.int64), np.zeros(depth_limit + 1, np.int64)
    bounds, floors = np.empty(depth_limit + 1), np.empty(depth_limit + 1)
    depth, fresh = 0, True
    while depth >= 0:
        previous = tally[BEST]
        if fresh:
            inherited = floors[depth - 1] if depth else floor
            order, bounds[depth] = _children(lp, grid, state, n, rules, tally, best, inherited, target)
            count[depth], taken[depth], floors[depth] = len(order), 0, inherited
            for k in range(len(order)):
                moves[depth, k] = order[k]
        else:
            line = moves[depth, taken[depth] - 1]
            state[line] = OPEN if initial[line] == MAY_CLOSE else CLOSED
        switches, early = spent(state, rules)
        fee = grid.switch_cost * (switches + (early == 0))
        more = taken[depth] < count[depth]
        willing = tally[WORK] < (rules.work if tally[BEST] < previous else rules.patience)
        going = more and willing and tally[BEST] > target and depth + 1 < depth_limit
        if going and not fresh and bounds[depth] < tally[BEST] - rules.slack:
            level = relaxation_level(state, rules)
            status, _, relaxed = _solve(lp, grid, state, n, rules, tally, level, tally[BEST] - fee)
            bounds[depth] = np.inf if status == INFEASIBLE else max(bounds[depth], relaxed + fee)
        if going and bounds[depth] < tally[BEST] - rules.slack:
            line = moves[depth, taken[depth]]
            floors[depth] = max(floors[depth], bounds[depth] - fee)
            state[line] = moved(state[line])
            taken[depth] += 1
            depth, fresh = depth + 1, True
            continue
        if more or count[depth] == 0:
            tally[PROVEN] = min(tally[PROVEN], bounds[depth])
        for k in range(taken[depth]):
            state[moves[depth, k]] = initial[moves[depth, k]]
        depth, fresh = depth - 1, False
    return best
