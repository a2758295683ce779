"""Overloads after an outage under a fixed dispatch, and the single switches that lessen them most."""

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import inner, kernel
from pcts_kernels.network.elimination import OWN, Net
from pcts_kernels.network.graph import islands, on_cycle, spanning_forest
from pcts_kernels.network.overloads import add_overload, overload
from pcts_kernels.network.solves import add_multiple, monitor, row
from pcts_kernels.network.updates import SOUND, gap_columns, open_lines, opening_inverse
from pcts_kernels.search.recourse import Grid, Point


@inner
def _rebalance(grid: Grid, point: Point, contingency: int, label: Ints, change: Floats) -> float:
    """Write the change in each bus's injection that balances every island. Return the MW past the reserves.

    Units move in proportion to their reserve. Past it, all demand or all supply is cut by one share.
    """
    buses = len(grid.demand)
    alive = np.ones(len(point.energy), np.bool_)
    for unit in grid.unit_index[grid.unit_start[contingency] : grid.unit_start[contingency + 1]]:
        alive[unit] = False
    short, room, rest = np.zeros(buses), np.zeros(buses), np.zeros(buses)  # by island
    net, reserve = np.zeros(buses), np.zeros(buses)  # by bus
    for bus in range(buses):
        change[bus], net[bus] = 0.0, -grid.demand[bus]
    for unit in range(len(alive)):
        bus = grid.site_bus[grid.unit_site[unit]]
        net[bus] += point.energy[unit] * alive[unit]
        change[bus] -= point.energy[unit] * (not alive[unit])
    for bus in range(buses):
        short[label[bus]] -= net[bus]
    for unit in range(len(alive)):
        bus = grid.site_bus[grid.unit_site[unit]]
        end = point.ceiling[unit] if short[label[bus]] > 0.0 else point.floor[unit]
        reserve[bus] += (end - point.energy[unit]) * alive[unit]
    for bus in range(buses):
        room[label[bus]] += reserve[bus]
    for bus in range(buses):
        island = label[bus]
        if abs(short[island]) > 1e-9 and room[island] != 0.0:
            move = reserve[bus] * min(short[island] / room[island], 1.0)
            change[bus] += move
            net[bus] += move
        if net[bus] * short[island] < 0.0:
            rest[island] += net[bus]
    unmet = 0.0
    for bus in range(buses):
        island = label[bus]
        missing = short[island] - room[island]
        if missing * short[island] > 0.0 and abs(missing) > 1e-9 and net[bus] * short[island] < 0.0:
            change[bus] += missing * net[bus] / rest[island]
            unmet += abs(missing * net[bus] / rest[island])
    return unmet


@kernel
def outage_flows(
    grid: Grid, net: Net, point: Point, contingency: int, closed: Bools, flows: Floats
) -> tuple[Ints, float]:
    """Write the flows with only `closed` lines in service: (the update's lines, MW past the reserves).

    Each island balances, so the open lines of a forest that joins the islands may count as closed: they
    carry nothing. If the rest make no regular update, the flows are NaN.
    """
    buses, lines = len(grid.demand), len(closed)
    label = islands(buses, grid.tail, grid.head, closed)
    controls, values = np.zeros(net.rows.shape[1] - 1), np.empty(len(net.slot))
    unmet = _rebalance(grid, point, contingency, label, controls)
    add_multiple(controls[:buses], grid.demand, -1.0)
    for unit, site in enumerate(grid.unit_site):
        controls[grid.site_bus[site]] += point.energy[unit]
    monitor(net, controls, values)
    for line in range(lines):
        flows[line] = values[line]
    out, tail, head, count = (
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
        0,
    )
    for line in range(lines):
        if not closed[line]:
            out[count], tail[count], head[count] = line, label[grid.tail[line]], label[grid.head[line]]
            count += 1
    via = spanning_forest(buses, tail[:count], head[:count], np.ones(count, np.bool_))[1]
    size = 0
    for k in range(count):
        if via[tail[k]] != k and via[head[k]] != k:
            out[size] = out[k]
            size += 1
    if not open_lines(net, out[:size], flows):
        for line in range(lines):
            flows[line] = np.nan
    return out[:size], unmet


@kernel
def best_openings(
    grid: Grid,
    net: Net,
    flows: Floats,
    closed: Bools,
    out: Ints,
    allowed: Bools,
    ceiling: float,
    lines: Ints,
    left: Floats,
) -> int:
    """Write the opens that leave the least total overload, below `ceiling`, in order. Return how many.

    `out` is the update from `outage_flows`. The overload on the lines that are over now is a lower bound on
    the total, and takes one pass over all opens per such line. Only opens that it leaves in the running get
    a pass over every line.
    """
    buses, count, columns = len(grid.demand), len(flows), gap_columns(net, out)
    core = opening_inverse(columns, out)[0]
    carried = np.zeros((len(out), count))  # the gaps that keep the lines `out` at 0, per unit of each gap
    for a in range(len(out)):
        for b in range(len(out)):
            add_multiple(carried[a], net.rows[row(net, out[b]), buses:], -core[a, b])
    meshed = on_cycle(buses, grid.tail, grid.head, closed)
    gap, least, moved = np.zeros(count), np.zeros(count), np.empty(count)
    for k in range(count):
        pivot = net.lines[OWN, k]
        for a in range(len(out)):
            pivot += columns[a, k] * carried[a, k]
        if allowed[k] and meshed[k] and abs(pivot) >= SOUND:
            gap[k] = -flows[k] / pivot
        else:
            least[k] = np.inf
    low, high = np.empty(count), np.empty(count)
    for line in range(count):
        low[line] = grid.row_low[line] if closed[line] else -np.inf
        high[line] = grid.row_high[line] if closed[line] else np.inf
        if not low[line] <= flows[line] <= high[line]:
            source = net.rows[row(net, line), buses:]
            for k in range(count):
                moved[k] = source[k]
            for a in range(len(out)):
                add_multiple(moved, carried[a], source[out[a]])
            own = least[line]
            add_overload(least, moved, gap, flows[line], low[line], high[line])
            least[line] = own  # an open line has no limit
    found = 0
    while True:
        k = 0
        for other in range(count):
            if least[other] < least[k]:
                k = other
        bar = left[-1] if found == len(left) else ceiling
        if not least[k] < bar:
            return found
        least[k] = np.inf
        column = gap_columns(net, np.full(1, k))[0]
        for line in range(count):
            moved[line] = flows[line] + gap[k] * column[line]
        for a in range(len(out)):
            add_multiple(moved, columns[a], gap[k] * carried[a, k])
        moved[k] = min(max(0.0, low[k]), high[k])
        total = overload(moved, low, high)
        if total < bar:
            found = min(found + 1, len(left))
            place = found - 1
            while place and left[place - 1] > total:
                lines[place], left[place] = lines[place - 1], left[place - 1]
                place -= 1
            lines[place], left[place] = k, total
