"""One contingency's LP: its variables, and its rows under a given state of the lines.

A site is the units of one bus that can be spilled, or those that cannot. Costs are scaled to order 1.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import inner, kernel, leaf
from pcts_kernels.lp.simplex import Lp, restart
from pcts_kernels.network.updates import add_multiple

# A line's state. Odd means open. The middle three may move, and then become one of the last three.
CLOSED, OPEN = 0, 1
MAY_OPEN, MAY_CLOSE, UNDECIDED = 2, 3, 4
"""UNDECIDED is closed for now, and may yet be opened before the outage."""
RECLOSED, OPENED, PREOPENED = 6, 7, 9


class Grid(NamedTuple):
    """What does not change during a solve. See `factors` for the two matrices."""

    response: Floats
    effect: Floats
    tail: Ints
    head: Ints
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


@kernel
def site_sums(grid: Grid, contingency: int, by_unit: Floats) -> Floats:
    """Sum a quantity over the surviving units of each site."""
    total = np.zeros(len(grid.site_bus))
    k, end = grid.unit_start[contingency], grid.unit_start[contingency + 1]
    failed = np.zeros(len(by_unit), np.bool_)
    for unit in grid.unit_index[k:end]:
        failed[unit] = True
    for unit in range(len(by_unit)):
        if not failed[unit]:
            total[grid.unit_site[unit]] += by_unit[unit]
    return total


@leaf
def _add_variable(lp: Lp, owner: Ints, n: int, item: int, bus: int, reach: float, cost: float) -> int:
    """An injection between 0 and `reach`."""
    if abs(reach) < 1e-11 or abs(cost) == np.inf:
        return n
    owner[n], lp.control[n], lp.cost[n] = item, bus, cost
    lp.low[n], lp.high[n] = min(reach, 0.0), max(reach, 0.0)
    return n + 1


@inner
def load_variables(
    lp: Lp, owner: Ints, grid: Grid, point: Point, contingency: int, price: Floats
) -> tuple[int, float]:
    """Set the injections, measured from the point's energy: (how many, the cost's constant).

    With no `price` (length 0) each site moves within the point's floor and ceiling, and may spill up to its
    floor. With a price per site, it moves over its whole range and pays for its output. `owner` receives each
    variable's site, or the number of sites plus its bus for shed and for spill of negative demand.
    """
    sites, priced = len(grid.site_bus), len(price) > 0
    for i in range(len(lp.start)):
        lp.start[i] = point.monitored[i]
    for unit in grid.unit_index[grid.unit_start[contingency] : grid.unit_start[contingency + 1]]:
        add_multiple(lp.start, grid.effect[grid.site_bus[grid.unit_site[unit]]], -point.energy[unit])
    restart(lp)
    energy = site_sums(grid, contingency, point.energy)
    low = site_sums(grid, contingency, grid.unit_least if priced else point.floor)
    high = site_sums(grid, contingency, grid.unit_most if priced else point.ceiling)
    shed, spill = grid.shed_cost[contingency], grid.spill_cost[contingency]
    n, constant = 0, 0.0
    for site in range(sites):
        bus, cost = grid.site_bus[site], price[site] if priced else 0.0
        constant += cost * energy[site]
        n = _add_variable(lp, owner, n, site, bus, max(high[site] - energy[site], 0.0), cost)
        n = _add_variable(lp, owner, n, site, bus, min(low[site] - energy[site], 0.0), cost)
        if grid.site_spills[site] and not priced:
            n = _add_variable(lp, owner, n, site, bus, -low[site], -spill)
    for bus in range(len(grid.demand)):
        demand = grid.demand[bus]
        n = _add_variable(lp, owner, n, sites + bus, bus, demand, shed if demand > 0.0 else -spill)
    return n, constant


@leaf
def load_lines(lp: Lp, grid: Grid, state: Ints, n: int, relaxed: int) -> int:
    """Set the rows, and add the free gaps after the first n variables. Return how many there are in all.

    A movable line whose state is at least `relaxed` keeps its limits, loses its voltage law and may carry 0.
    That allows whatever it could do open or closed.
    """
    buses, structural = len(grid.demand), len(lp.cost)
    low, high, first = lp.low[structural:], lp.high[structural:], n
    for i in range(len(low)):
        low[i], high[i] = grid.row_low[i], grid.row_high[i]
    for line in range(len(state)):
        if relaxed <= state[line] <= UNDECIDED:
            low[line], high[line] = min(low[line], 0.0), max(high[line], 0.0)
        elif state[line] & 1:
            low[line] = high[line] = 0.0
        else:
            continue
        lp.control[n] = buses + line
        n += 1
    for offset in range(buses + len(state), len(lp.applied)):
        lp.control[n] = offset
        n += 1
    for j in range(first, n):
        lp.cost[j], lp.low[j], lp.high[j] = 0.0, -np.inf, np.inf
    return n


@leaf
def site_prices(lp: Lp, grid: Grid, contingency: int, weight: float, out: Floats) -> None:
    """What one more MW at each site saves, from the latest multipliers (weight 1) or ray (weight 0).

    Where spill is allowed, a surplus never costs more than spilling it.
    """
    spill = grid.spill_cost[contingency]
    for site in range(len(out)):
        price = 0.0
        for k in range(1, lp.watch[0] + 1):
            price += lp.dual[lp.watch[k]] * grid.response[lp.watch[k], grid.site_bus[site]]
        out[site] = max(price, -weight * spill) if grid.site_spills[site] and spill < np.inf else price


@kernel
def share_out(grid: Grid, point: Point, contingency: Ints, usage: Floats, spill: Floats) -> Floats:
    """Redispatch (J, units) from each site's change in `usage`, shared in proportion to reserve.

    What the down reserve cannot take is added to `spill` (J, N).
    """
    redispatch, reserve = np.zeros((len(contingency), len(grid.unit_site))), np.empty(len(grid.unit_site))
    for job in range(len(contingency)):
        c, change = contingency[job], usage[job]
        for unit in range(len(reserve)):
            end = point.ceiling[unit] if change[grid.unit_site[unit]] > 0.0 else point.floor[unit]
            reserve[unit] = end - point.energy[unit]
        for unit in grid.unit_index[grid.unit_start[c] : grid.unit_start[c + 1]]:
            reserve[unit] = 0.0
        total = site_sums(grid, c, reserve)
        for unit in range(len(reserve)):
            site = grid.unit_site[unit]
            if reserve[unit] != 0.0:
                redispatch[job, unit] = reserve[unit] * min(change[site] / total[site], 1.0)
        for site in range(len(total)):
            if change[site] < min(total[site], 0.0) and grid.site_spills[site]:
                spill[job, grid.site_bus[site]] += total[site] - change[site]
    return redispatch
