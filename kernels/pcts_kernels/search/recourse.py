"""One contingency's LP: its variables, and its rows under a given state of the lines.

A site is the units of one bus that can be spilled, or those that cannot. Costs are scaled to order 1.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.lp.simplex import FAILED, OWN_FACTORS, WEAKEST, Lp, solve
from pcts_kernels.network.elimination import Net
from pcts_kernels.network.updates import refactor

# A line's state. Odd means open. The middle three may move, and then become one of the last three.
CLOSED, OPEN = 0, 1
MAY_OPEN, MAY_CLOSE, UNDECIDED = 2, 3, 4
"""UNDECIDED is closed for now, and may yet be opened before the outage."""
RECLOSED, OPENED, PREOPENED = 6, 7, 9


ENERGY, FLOOR, CEILING, LEAST, MOST = range(5)
"""Rows of the table of `site_table`."""
_WEAK = 1e-3  # a pivot among tight loops that calls for factors of its own
_NOISE, _OWN_NOISE = 1e-11, 1e-9  # see `simplex.solve`; new factors keep the gaps of the order of the flows

Nets = tuple[Net, Net]
"""The grid's factors, and room for those of one topology."""


class Grid(NamedTuple):
    """What does not change during a solve, besides the factors. Rows are as in `network.solves`."""

    tail: Ints
    head: Ints
    by_size: Ints
    """The lines by rising size of reactance."""
    tight: Ints
    """By line: 1 if its loop is tight (see `updates.TIGHT_LOOP`), 2 if no update can be trusted with it."""
    row_low: Floats
    row_high: Floats
    demand: Floats
    site_bus: Ints
    site_spills: Bools
    unit_site: Ints
    unit_least: Floats
    """The widest range of each unit's output in any schedule, with `unit_most`."""
    unit_most: Floats
    line_start: Ints
    """The failed lines of each contingency in CSR, and then the failed units."""
    line_index: Ints
    unit_start: Ints
    unit_index: Ints
    shed_cost: Floats
    """Per contingency, like `spill_cost`; inf forbids it."""
    spill_cost: Floats
    switch_cost: float


class Point(NamedTuple):
    """A schedule by unit, and the monitored rows at its energy with all lines closed."""

    floor: Floats
    energy: Floats
    ceiling: Floats
    monitored: Floats


@leaf
def _count_unit(grid: Grid, point: Point, unit: int, sign: float, table: Floats) -> None:
    site = grid.unit_site[unit]
    table[ENERGY, site] += sign * point.energy[unit]
    table[FLOOR, site] += sign * point.floor[unit]
    table[CEILING, site] += sign * point.ceiling[unit]
    table[LEAST, site] += sign * grid.unit_least[unit]
    table[MOST, site] += sign * grid.unit_most[unit]


@kernel
def site_table(grid: Grid, point: Point, contingency: int) -> Floats:
    """(5, sites): sums over the units that survive the contingency, or over all if that is -1."""
    table = np.zeros((5, len(grid.site_bus)))
    for unit in range(len(grid.unit_site)):
        _count_unit(grid, point, unit, 1.0, table)
    if contingency >= 0:
        fail_units(grid, point, contingency, table)
    return table


@leaf
def fail_units(grid: Grid, point: Point, contingency: int, table: Floats) -> None:
    """Take the contingency's units out of a table of `site_table`."""
    for unit in grid.unit_index[grid.unit_start[contingency] : grid.unit_start[contingency + 1]]:
        _count_unit(grid, point, unit, -1.0, table)


@leaf
def _add_variable(lp: Lp, n: int, item: int, bus: int, reach: float, cost: float) -> int:
    """An injection between 0 and `reach`."""
    if abs(reach) < 1e-11 or abs(cost) == np.inf:
        return n
    lp.owner[n], lp.control[n], lp.cost[n] = item, bus, cost
    lp.low[n], lp.high[n] = min(reach, 0.0), max(reach, 0.0)
    return n + 1


@leaf
def load_outputs(lp: Lp, grid: Grid, table: Floats, price: Floats) -> tuple[int, float]:
    """Set the injections, and variables for the sites' moves from them: (how many, the cost's constant).

    With no `price` (length 0) each site moves within its floor and ceiling. With a price per site, it moves
    over its whole range and pays for its output. A variable's `owner` is its site.
    """
    priced, energy = len(price) > 0, table[ENERGY]
    low, high = table[LEAST if priced else FLOOR], table[MOST if priced else CEILING]
    for bus in range(len(grid.demand)):
        lp.injection[bus] = -grid.demand[bus]
    n, constant = 0, 0.0
    for site, bus in enumerate(grid.site_bus):
        cost = price[site] if priced else 0.0
        constant += cost * energy[site]
        lp.injection[bus] += energy[site]
        n = _add_variable(lp, n, site, bus, max(high[site] - energy[site], 0.0), cost)
        n = _add_variable(lp, n, site, bus, min(low[site] - energy[site], 0.0), cost)
    return n, constant


@leaf
def load_relief(lp: Lp, grid: Grid, table: Floats, contingency: int, priced: bool, n: int) -> int:
    """Add shed and spill after the first n variables, and return how many there are in all.

    A site without a price may spill up to its floor. Shed, and spill of negative demand, are owned by the
    number of sites plus the bus.
    """
    sites, shed, spill = len(grid.site_bus), grid.shed_cost[contingency], grid.spill_cost[contingency]
    for site in range(0 if priced else sites):
        if grid.site_spills[site]:
            n = _add_variable(lp, n, site, grid.site_bus[site], -table[FLOOR, site], -spill)
    for bus, demand in enumerate(grid.demand):
        n = _add_variable(lp, n, sites + bus, bus, demand, shed if demand > 0.0 else -spill)
    return n


@leaf
def _load_lines(lp: Lp, grid: Grid, state: Ints, n: int, relaxed: int) -> tuple[int, int, bool]:
    """Set the rows, and add the free gaps after the first n variables.

    Return how many variables there are, the sum of `tight` over the freed lines, and whether any is relaxed.
    """
    buses, structural = len(grid.demand), len(lp.cost)
    low, high, first, tight, any_relaxed = lp.low[structural:], lp.high[structural:], n, 0, False
    for i in range(len(low)):
        low[i], high[i] = grid.row_low[i], grid.row_high[i]
    for line in range(len(state)):
        if relaxed <= state[line] <= UNDECIDED:
            low[line], high[line], any_relaxed = min(low[line], 0.0), max(high[line], 0.0), True
        elif state[line] & 1:
            low[line] = high[line] = 0.0
        else:
            continue
        lp.control[n], n, tight = buses + line, n + 1, tight + grid.tight[line]
    for offset in range(buses + len(state), len(lp.applied)):
        lp.control[n] = offset
        n += 1
    for j in range(first, n):
        lp.cost[j], lp.low[j], lp.high[j] = 0.0, -np.inf, np.inf
    return n, tight, any_relaxed


@leaf
def solve_state(
    lp: Lp, grid: Grid, nets: Nets, state: Ints, n: int, relaxed: int, cutoff: float, tolerance: float
) -> tuple[int, float, float]:
    """`simplex.solve` for the first n variables under a state of the lines.

    A movable line whose state is at least `relaxed` keeps its limits, loses its voltage law and may carry 0.
    That allows whatever it could do open or closed.

    The state gets factors of its own if gaps on tight loops may nearly cancel, or if the LP fails. The last
    try allows a wider miss, which can only lower the bound.
    """
    total, tight, any_relaxed = _load_lines(lp, grid, state, n, relaxed)
    answer, ready = (FAILED, np.inf, -np.inf), False
    for attempt in range(int(tight > 1 and (any_relaxed or grid.tight[0] > 1)), 3):
        if attempt and not ready:
            ready = refactor(nets[0], nets[1], grid.tail, grid.head, grid.by_size, lp.control[n:total])
            if not ready:
                break
        net, noise = (nets[1], _OWN_NOISE) if attempt else (nets[0], _NOISE)
        found = solve(lp, net, total, cutoff, tolerance * (10.0 if attempt == 2 else 1.0), noise)
        lp.notes[OWN_FACTORS] = attempt > 0
        if attempt or tight < 2 or lp.notes[WEAKEST] >= _WEAK:
            answer = found
            if found[0] != FAILED and found[2] > -np.inf:
                return answer
    return answer


@leaf
def site_prices(lp: Lp, grid: Grid, contingency: int, weight: float, out: Floats) -> None:
    """What one more MW at each site saves, from the latest multipliers (weight 1) or ray (weight 0).

    Where spill is allowed, a surplus never costs more than spilling it.
    """
    spill = grid.spill_cost[contingency]
    for site in range(len(out)):
        out[site] = lp.prices[grid.site_bus[site]]
        if grid.site_spills[site] and spill < np.inf:
            out[site] = max(out[site], -weight * spill)
