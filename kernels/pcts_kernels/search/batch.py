"""The entry point of the recourse kernels: many contingencies in one call, each independent of the rest."""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, kernel, leaf, take_ticket
from pcts_kernels.lp.simplex import INFEASIBLE, OPTIMAL, Lp, new_lp, new_table, solve
from pcts_kernels.network.overloads import within
from pcts_kernels.network.updates import add_multiple, open_lines
from pcts_kernels.search.recourse import (
    CLOSED,
    MAY_OPEN,
    OPEN,
    UNDECIDED,
    Grid,
    Point,
    load_lines,
    load_variables,
    site_prices,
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
    price: Floats
    """By site; or with no columns, to use the point's floors and ceilings."""
    cutoff: Floats
    """A search looks only for costs below this."""
    target: Floats
    """A search stops at a cost this low."""


class Answers(NamedTuple):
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
    price: Floats
    """By site; see `site_prices`."""
    dual: Floats
    """By monitored row. This and `usage` have columns only if details are wanted."""
    usage: Floats
    """Change of output by site (spill included), then shed or spill by bus, then gap by line."""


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


@inner
def _needs_no_action(
    grid: Grid, point: Point, contingency: int, state: Ints, rules: Rules, values: Floats
) -> bool:
    """Screening: whether the energy schedule itself meets every limit, by a low-rank update."""
    opened, count = np.empty(len(state), np.int64), 0
    for unit in grid.unit_index[grid.unit_start[contingency] : grid.unit_start[contingency + 1]]:
        if point.energy[unit] != 0.0:
            return False
    for line in range(len(state)):
        if state[line] & 1:
            opened[count] = line
            count += 1
    for i in range(len(values)):
        values[i] = point.monitored[i]
    regular = open_lines(grid.response, grid.effect, len(grid.demand), opened[:count], values)
    return regular and within(values, grid.row_low, grid.row_high, rules.tolerance)


@leaf
def _describe(lp: Lp, owner: Ints, n: int, total: int, sites: int, dual: Floats, usage: Floats) -> None:
    add_multiple(dual, lp.dual, 1.0)
    for j in range(total):
        item = owner[j] if j < n else sites + lp.control[j]
        if item < len(usage):
            usage[item] += lp.x[j]


def table_for(grid: Grid) -> Floats:
    """The `table` of `respond`. Each thread needs its own."""
    return new_table(len(grid.row_low), 3 * len(grid.site_bus) + grid.response.shape[1])


@kernel
def respond(
    grid: Grid,
    point: Point,
    base: Ints,
    rules: Rules,
    mode: int,
    jobs: Jobs,
    out: Answers,
    cursor: Ints,
    quota: int,
    table: Floats,
) -> None:
    """Fill `out`, which comes zeroed and with the jobs' moves. `base` is the state before any outage.

    It takes at most `quota` jobs, each the next at `cursor[0]`. Threads may share the cursor and `out`.
    """
    sites, lines = len(grid.site_bus), len(base)
    lp, owner = new_lp(grid.response, grid.effect, table), np.empty(table.shape[1], np.int64)
    state, tally, priced = np.empty(lines, np.int64), np.empty(3), jobs.price.shape[1] > 0
    for _ in range(quota):
        job = take_ticket(cursor)
        if job >= len(jobs.contingency):
            break
        contingency = jobs.contingency[job]
        _prepare(grid, base, jobs, job, out.moves[job] if mode == FIXED else owner[:0], state)
        switches = spent(state, rules)[0]
        out.value[job] = out.bound[job] = np.inf
        if switches > rules.corrective or not connected(grid, state, mode != FIXED):
            continue
        if (
            mode == FIXED
            and not priced
            and _needs_no_action(grid, point, contingency, state, rules, lp.values)
        ):
            out.value[job] = out.bound[job] = grid.switch_cost * switches
            continue
        n, constant = load_variables(lp, owner, grid, point, contingency, jobs.price[job])
        if mode == SEARCH:
            tally[BEST], tally[PROVEN], tally[WORK] = jobs.cutoff[job] - constant, np.inf, 0.0
            floor = -np.inf if jobs.price[job].any() else 0.0  # only prices make a cost negative
            target, moves = jobs.target[job] - constant, out.moves[job]
            before = state.copy()
            state = search(lp, grid, state, n, rules, len(moves), floor, target, tally)
            out.bound[job], out.work[job] = min(tally[PROVEN], tally[BEST]) + constant, tally[WORK]
            if not tally[BEST] < jobs.cutoff[job] - constant:
                continue
            count = 0
            for k in range(len(moves)):
                moves[k] = -1
            for line in range(lines):
                if state[line] > UNDECIDED and before[line] <= UNDECIDED:
                    moves[count] = line
                    count += 1
            switches = spent(state, rules)[0]
        level = relaxation_level(state, rules) if mode == RELAXED else NOTHING_RELAXED
        total = load_lines(lp, grid, state, n, level)
        status, value, bound = solve(lp, total, np.inf, rules.tolerance)
        constant += grid.switch_cost * switches
        out.work[job] += 1.0
        if status == OPTIMAL:
            out.value[job] = value + constant
        if status == INFEASIBLE:
            out.margin[job] = bound
        elif mode != SEARCH:
            out.bound[job] = bound + constant
        site_prices(lp, grid, contingency, 0.0 if status == INFEASIBLE else 1.0, out.price[job])
        if out.dual.shape[1]:
            _describe(lp, owner, n, total, sites, out.dual[job], out.usage[job])
