"""The entry point of the recourse kernels: many contingencies in one call, each independent of the rest."""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, kernel, leaf, take_ticket
from pcts_kernels.lp.simplex import GAIN, INFEASIBLE, OPTIMAL, WEAKEST, Lp
from pcts_kernels.network.updates import SOUND
from pcts_kernels.search.recourse import (
    CLOSED,
    MAY_OPEN,
    OPEN,
    UNDECIDED,
    Grid,
    Nets,
    Point,
    fail_units,
    load_outputs,
    load_relief,
    site_prices,
    site_table,
    solve_state,
)
from pcts_kernels.search.topologies import (
    BEST,
    NOTHING_RELAXED,
    PROVEN,
    WORK,
    Rules,
    connected,
    moved,
    relaxation_level,
    search,
    spent,
)

FIXED, RELAXED, SEARCH = 0, 1, 2
"""Make the given moves; or relax every line that may move; or find the best moves."""


class Jobs(NamedTuple):
    """One row per job. Lists of lines are padded with -1."""

    contingency: Ints
    pins: Ints
    """Lines whose final state is imposed: 2 * line, plus 1 if it is open."""
    moves: Ints
    hints: Ints
    """1 if the reserves are unlikely to suffice; then the limits that are likely to bind."""
    price: Floats
    """By site; or with no columns, to use the point's floors and ceilings."""
    cutoff: Floats
    """A search looks only for costs below this."""
    target: Floats
    """A search stops at a cost this low."""


class Results(NamedTuple):
    """One row per job. Costs include switching. After a search, the rest describes its best topology."""

    value: Floats
    """inf if no solution was found."""
    bound: Floats
    """inf if there is none."""
    margin: Floats
    """By how much the ray proves the LP infeasible, and 0 if there is no ray."""
    work: Floats
    """LPs solved."""
    moves: Ints
    hints: Ints
    price: Floats
    """By site, see `site_prices`; or with no columns, if they are not wanted."""


@leaf
def _prepare(grid: Grid, base: Ints, jobs: Jobs, job: int, moves: Ints, state: Ints) -> None:
    """Write a job's state of the lines. Moves of lines that cannot move are struck out."""
    for line in range(len(base)):
        state[line] = base[line]
    contingency = jobs.contingency[job]
    for line in grid.line_index[grid.line_start[contingency] : grid.line_start[contingency + 1]]:
        state[line] = OPEN
    for pin in jobs.pins[job]:
        if pin >= 0 and MAY_OPEN <= state[pin >> 1] <= UNDECIDED:
            before = state[pin >> 1]
            state[pin >> 1] = moved(before) if (before ^ pin) & 1 else OPEN if pin & 1 else CLOSED
    for k in range(len(moves)):
        if moves[k] >= 0 and MAY_OPEN <= state[moves[k]] <= UNDECIDED:
            state[moves[k]] = moved(state[moves[k]])
        else:
            moves[k] = -1


@leaf
def _list_moves(before: Ints, state: Ints, moves: Ints) -> None:
    count = 0
    for k in range(len(moves)):
        moves[k] = -1
    for line in range(len(state)):
        if state[line] > UNDECIDED and before[line] <= UNDECIDED:
            moves[count] = line
            count += 1


@leaf
def _take_hints(lp: Lp, hints: Ints) -> None:
    lp.kept[0] = 0
    for monitored in hints[1:]:
        if monitored >= 0:
            lp.kept[0] += 1
            lp.kept[lp.kept[0]] = monitored


@inner
def _describe(
    lp: Lp, n: int, sites: int, state: Ints, level: int, job: int, notes: Floats, used: int
) -> Floats:
    """Write the LP's details from row `used` on, and end them with a job of -1. See `respond`."""
    rows, buses, size = len(lp.dual), len(lp.injection), used + lp.watch[0] + len(lp.cost) + 1
    if size > len(notes):
        old, notes = notes, np.empty((2 * size, 3))
        for k in range(used):
            notes[k, 0], notes[k, 1], notes[k, 2] = old[k, 0], old[k, 1], old[k, 2]
    for i in lp.watch[1 : lp.watch[0] + 1]:
        notes[used, 0], notes[used, 1], notes[used, 2] = job, i, lp.dual[i]
        used += lp.dual[i] != 0.0
    for j in range(n):
        notes[used, 0], notes[used, 1], notes[used, 2] = job, rows + lp.owner[j], lp.x[j]
        used += lp.x[j] != 0.0
    for line in range(len(state)):
        if state[line] & 1 or level <= state[line] <= UNDECIDED:
            notes[used, 0], notes[used, 1], notes[used, 2] = job, rows + sites + buses + line, lp.x[n]
            used, n = used + (lp.x[n] != 0.0), n + 1
    notes[used, 0] = -1.0
    return notes


@kernel
def respond(
    grid: Grid,
    nets: Nets,
    lp: Lp,
    point: Point,
    base: Ints,
    rules: Rules,
    mode: int,
    jobs: Jobs,
    out: Results,
    details: bool,
    cursor: Ints,
    quota: int,
) -> Floats:
    """Fill `out`, which comes zeroed but for the jobs' moves and hints. `base` is the state before outages.

    It takes at most `quota` jobs, each the next at `cursor[0]`. Threads may share the cursor and `out`.
    With `details` it returns rows of (job, item, value), for all that is not 0. The items are the multiplier
    of each monitored row, the change of output by site (spill included), shed or spill by bus, and the gaps.
    """
    sites, lines, priced = len(grid.site_bus), len(base), jobs.price.shape[1] > 0
    state, tally, notes, used = np.empty(lines, np.int64), np.empty(3), np.empty((0, 3)), 0
    whole, lp.notes[GAIN] = site_table(grid, point, -1), rules.gain
    for _ in range(quota):
        job = take_ticket(cursor)
        if job >= len(jobs.contingency):
            break
        contingency, hints, table = jobs.contingency[job], out.hints[job], whole
        _prepare(grid, base, jobs, job, out.moves[job] if mode == FIXED else state[:0], state)
        switches = spent(state, rules)[0]
        out.value[job] = out.bound[job] = np.inf
        if switches > rules.corrective or (mode != FIXED and not connected(grid, state, True)):
            continue
        if grid.unit_start[contingency] < grid.unit_start[contingency + 1]:
            table = whole.copy()
            fail_units(grid, point, contingency, table)
        _take_hints(lp, hints)
        n, constant = load_outputs(lp, grid, table, jobs.price[job])
        frugal = mode != SEARCH and not priced and hints[0] != 1  # first try the reserves alone
        if not frugal:
            n = load_relief(lp, grid, table, contingency, priced, n)
        if mode == SEARCH:
            tally[BEST], tally[PROVEN], tally[WORK] = jobs.cutoff[job] - constant, np.inf, 0.0
            floor = -np.inf if jobs.price[job].any() else 0.0  # only prices make a cost negative
            target, before = jobs.target[job] - constant, state.copy()
            state = search(lp, grid, nets, state, n, rules, out.moves.shape[1], floor, target, tally)
            out.bound[job], out.work[job] = min(tally[PROVEN], tally[BEST]) + constant, tally[WORK]
            if not tally[BEST] < jobs.cutoff[job] - constant:
                continue
            _list_moves(before, state, out.moves[job])
            out.value[job], switches = tally[BEST] + constant, spent(state, rules)[0]
            if not details:
                continue
        level = relaxation_level(state, rules) if mode == RELAXED else NOTHING_RELAXED
        while True:
            status, value, bound = solve_state(lp, grid, nets, state, n, level, np.inf, rules.tolerance)
            out.work[job] += 1.0
            if status == OPTIMAL or not frugal:
                break
            frugal, fewer, n = False, n, load_relief(lp, grid, table, contingency, priced, n)
            if n == fewer:
                break
        if mode == FIXED and lp.notes[WEAKEST] < SOUND and not connected(grid, state, False):
            continue
        hints[0] = value > 0.0
        for k in range(1, len(hints)):
            hints[k] = lp.kept[k] if k <= lp.kept[0] else -1
        constant += grid.switch_cost * switches
        out.value[job] = value + constant
        if status == INFEASIBLE:
            out.margin[job] = bound
        elif mode != SEARCH:
            out.bound[job] = bound + constant
        if out.price.shape[1] and bound > -np.inf:
            site_prices(lp, grid, contingency, 0.0 if status == INFEASIBLE else 1.0, out.price[job])
        if details:
            notes = _describe(lp, n, sites, state, level, job, notes, used)
            while notes[used, 0] >= 0.0:
                used += 1
    return notes[:used]
