"""The best topology for one contingency, with a proven bound on all the others."""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import inlined, inner, leaf
from pcts_kernels.lp.simplex import INFEASIBLE, WEAKEST, Lp
from pcts_kernels.network.elimination import Net
from pcts_kernels.network.graph import islands, on_cycle
from pcts_kernels.network.updates import SOUND
from pcts_kernels.search.openings import (
    FLOW,
    LAW,
    LIMIT,
    Parent,
    opening_bound,
    pivot_of,
    quick_bound,
    remember,
)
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
    Nets,
    solve_state,
)

NOTHING_RELAXED = UNDECIDED + 1
_ZERO_DUAL = 1e-11
_LOOKS = 8  # what an LP counts for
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
    looks: float
    """Closed-form bounds, with an LP counted as several, that it spends on the opens from one topology."""
    gain: float = 0.0
    """See `simplex.GAIN`. If positive, a bound still holds, but a value may be too low."""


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
    """The `relaxed` argument of `solve_state` that covers every move which the budgets still allow."""
    switches, early = spent(state, rules)
    return MAY_OPEN if switches < rules.corrective else UNDECIDED if early else NOTHING_RELAXED


@inner
def _closed(state: Ints, hopeful: bool) -> Bools:
    closed = np.empty(len(state), np.bool_)
    for line in range(len(state)):
        closed[line] = not state[line] & 1 or (hopeful and state[line] == MAY_CLOSE)
    return closed


@inner
def connected(grid: Grid, state: Ints, hopeful: bool) -> bool:
    """Whether each OPENED line's ends are still connected; if `hopeful`, with all possible reclosing."""
    opened = 0
    for line in range(len(state)):
        opened += state[line] == OPENED
    if opened:
        label = islands(len(grid.demand), grid.tail, grid.head, _closed(state, hopeful))
        for line in range(len(state)):
            if state[line] == OPENED and label[grid.tail[line]] != label[grid.head[line]]:
                return False
    return True


@inlined
def _solve(
    lp: Lp,
    grid: Grid,
    nets: Nets,
    state: Ints,
    n: int,
    rules: Rules,
    tally: Floats,
    level: int,
    cutoff: float,
) -> tuple[int, float, float]:
    tally[WORK] += 1.0
    return solve_state(lp, grid, nets, state, n, level, cutoff, rules.tolerance)


@inlined
def _try(
    lp: Lp,
    grid: Grid,
    nets: Nets,
    state: Ints,
    n: int,
    rules: Rules,
    tally: Floats,
    best: Ints,
    cutoff: float,
) -> tuple[int, float]:
    """Solve one topology and keep it if it is the best: (the LP's status, and its own bound)."""
    fee = grid.switch_cost * spent(state, rules)[0]
    status, value, bound = _solve(lp, grid, nets, state, n, rules, tally, NOTHING_RELAXED, cutoff - fee)
    if status == INFEASIBLE:
        return status, bound
    # Lines that all open with a sound pivot split nothing.
    if (
        min(value, bound) + fee < tally[BEST]
        and lp.notes[WEAKEST] < SOUND
        and not connected(grid, state, False)
    ):
        return status, bound
    tally[PROVEN] = min(tally[PROVEN], bound + fee)
    if value + fee < tally[BEST]:
        tally[BEST] = value + fee
        for line in range(len(state)):
            best[line] = state[line]
    return status, bound


@inner
def _candidates(
    grid: Grid, net: Net, parent: Parent, state: Ints, rules: Rules, blind: bool
) -> tuple[Ints, Floats, Floats]:
    """The moves that may pay, each with its first-order change in cost and a bound.

    A line whose voltage law has no multiplier and whose limit does not push its flow away from 0 is no
    candidate: the multipliers stay valid with any number of such lines open, and so does their bound. On a
    tight loop a multiplier may be real and still look like rounding, so such a line always is one.
    """
    lines, may_switch = len(state), spent(state, rules)[0] < rules.corrective
    moves, gain, least, count = np.empty(lines, np.int64), np.empty(lines), np.empty(lines), 0
    meshed = np.empty(0, np.bool_)
    for line in range(lines):
        if state[line] != UNDECIDED and not (MAY_OPEN <= state[line] <= MAY_CLOSE and may_switch):
            continue
        law, gain[count], least[count] = parent.by_line[LAW, line], 0.0, -np.inf
        if state[line] != MAY_CLOSE:
            if not (abs(law) > _ZERO_DUAL or parent.by_line[LIMIT, line] > 0.0 or grid.tight[line] or blind):
                continue
            pivot = pivot_of(net, parent, line)
            if state[line] == MAY_OPEN and not (parent.regular and abs(pivot) >= SOUND):
                if not len(meshed):
                    meshed = on_cycle(len(grid.demand), grid.tail, grid.head, _closed(state, True))
                if not meshed[line]:
                    continue
            gain[count] = law * parent.by_line[FLOW, line] / (pivot if abs(pivot) >= SOUND else 1.0)
            least[count] = quick_bound(net, parent, line, pivot, rules.tolerance, False)
        moves[count] = line
        count += 1
    return moves[:count], gain[:count], least[:count]


@inlined
def _children(
    lp: Lp,
    grid: Grid,
    nets: Nets,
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
    """
    none = np.empty(0, np.int64)
    status, bound = _try(lp, grid, nets, state, n, rules, tally, best, np.inf)
    switches, early = spent(state, rules)
    left = rules.corrective - switches + early
    fee = grid.switch_cost * (switches + (early == 0))
    if left == 0:
        return none, np.inf
    if floor + fee >= tally[BEST] - rules.slack or tally[BEST] <= target:
        return none, floor + fee
    parent = remember(lp, nets[0], n, len(grid.site_bus), state, status, bound)
    moves, gain, least = _candidates(grid, nets[0], parent, state, rules, bound == -np.inf)
    if left > 1 and len(moves):
        level = relaxation_level(state, rules)
        status, _, relaxed = _solve(lp, grid, nets, state, n, rules, tally, level, tally[BEST] - fee)
        floor = np.inf if status == INFEASIBLE else max(floor, relaxed)
    queue, count, first, looks = np.empty(len(moves), np.int64), min(len(moves), 1), 0, 0
    for k in range(len(moves)):
        first = k if gain[k] < gain[first] else first
    for stage in range(2):  # the likeliest move, and then those that its cost leaves in the running
        keys = np.empty(count)
        for k in range(count):
            queue[k] = queue[k] if stage else first
            keys[k] = gain[queue[k]]
        for place in np.argsort(keys):
            k = queue[place]
            weary = left > 1 and tally[WORK] >= rules.work
            if floor + fee >= tally[BEST] - rules.slack or tally[BEST] <= target or weary:
                return none, floor + fee
            line, before = moves[k], state[moves[k]]
            toll = grid.switch_cost * (switches + (before != UNDECIDED or early == 0))
            if before != MAY_CLOSE and least[k] + toll < tally[BEST] - rules.slack and looks < rules.looks:
                least[k] = max(least[k], opening_bound(lp, nets[0], parent, line, rules.tolerance))
                looks += 1
            tired = before != MAY_CLOSE and looks >= rules.looks
            if least[k] + toll >= tally[BEST] - rules.slack or tired:
                tally[PROVEN] = min(tally[PROVEN], max(least[k], floor) + toll)
                continue
            state[line] = moved(before)
            status, least[k] = _try(lp, grid, nets, state, n, rules, tally, best, tally[BEST])
            least[k], state[line], looks = (
                np.inf if status == INFEASIBLE else least[k],
                before,
                looks + (lp.watch[0] ** 2 // _LOOKS if rules.gain else 0) + _LOOKS,
            )
        count = 0
        for k in range(0 if stage else len(moves)):
            if k != first and -np.inf < least[k] < tally[BEST] - rules.slack - fee:
                pivot = pivot_of(nets[0], parent, moves[k])
                least[k] = quick_bound(nets[0], parent, moves[k], pivot, rules.tolerance, True)
            if k != first and least[k] + fee < tally[BEST] - rules.slack:
                queue[count] = k
                count += 1
            elif k != first:
                tally[PROVEN] = min(tally[PROVEN], least[k] + fee)
    if left == 1 or not len(moves):
        return none, np.inf
    order = np.argsort(least)
    for k in range(len(moves)):
        order[k] = moves[order[k]]
    return order, floor + fee


@inlined
def search(
    lp: Lp,
    grid: Grid,
    nets: Nets,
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
            order, bounds[depth] = _children(lp, grid, nets, state, n, rules, tally, best, inherited, target)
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
            status, _, relaxed = _solve(lp, grid, nets, state, n, rules, tally, level, tally[BEST] - fee)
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
