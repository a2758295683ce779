"""Monitored quantities from controls, and their rows, by one sparse solve each.

Monitored: the L flows, each island's net injection, and the N angles if the study limits them.
Controls: the N injections, an angle gap across each line, and with angles an offset for each island.
A gap is scaled so that it drives at most 1 MW. A line opens by freeing its gap and holding its flow at 0.
An island's first bus takes up its imbalance, so flows hold once that is 0.
"""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.network.elimination import (
    HAND,
    HANGING,
    ISLANDS,
    MESHED,
    NOW,
    PATHS,
    SCALE,
    SHIFT,
    STEPS,
    SUSCEPTANCE,
    Net,
)


@leaf
def add_multiple(total: Floats, row: Floats, factor: float) -> None:
    """total += factor * row, over the length of `total`."""
    for i in range(len(total)):
        total[i] += factor * row[i]


@leaf
def dot(a: Floats, b: Floats) -> float:
    """Over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def fill(values: Floats, value: float) -> None:
    """Set every entry."""
    for i in range(len(values)):
        values[i] = value


@leaf
def move_gaps(net: Net, gap: Floats, drop: Floats) -> None:
    """Move each forest line's gap onto the lines that span it, and write the shift in `drop` by bus.

    Left in place it would have to cancel against its own huge susceptance.
    """
    for k in range(net.counts[HANGING]):
        drop[net.forest[k, 0]] = -net.forest[k, 3] * gap[net.forest[k, 2]]
    for k in range(net.counts[PATHS]):
        gap[net.paths[k, 0]] += net.paths[k, 2] * drop[net.paths[k, 1]]


@leaf
def add_sources(net: Net, gap: Floats, rhs: Floats) -> None:
    """rhs -= G' b gap."""
    b, tail, head = net.lines[SUSCEPTANCE], net.ends[0], net.ends[1]
    for line in range(len(gap)):
        if gap[line] != 0.0:
            rhs[tail[line]] -= b[line] * gap[line]
            rhs[head[line]] += b[line] * gap[line]
    for k in range(net.counts[PATHS]):
        line = net.paths[k, 0]
        rhs[net.paths[k, 1]] -= net.paths[k, 2] * b[line] * gap[line]


@leaf
def _solve(net: Net, flow: Floats) -> None:
    """Turn the unscaled gaps in `flow` into flows, and the injections in `net.work` into angles."""
    size, forest = len(net.inverse), net.forest
    u, drop = net.work[:size], net.work[size:]
    u[-1] = 0.0
    for k in range(net.counts[HANGING] - 1, -1, -1):
        u[forest[k, 1]] += u[forest[k, 0]]
    move_gaps(net, flow, drop)
    add_sources(net, flow, u)
    for back in range(2):
        read, write, weight = net.steps[2 * back], net.steps[2 * back + 1], net.weights[back]
        for k in range(net.counts[STEPS]):
            u[write[k]] -= weight[k] * u[read[k]]
        if not back:
            for i in range(size):
                u[i] *= net.inverse[i]
    for k in range(net.counts[PATHS]):
        flow[net.paths[k, 0]] += net.paths[k, 2] * u[net.paths[k, 1]]
    b, tail, head = net.lines[SUSCEPTANCE], net.ends[0], net.ends[1]
    for line in range(len(flow)):
        flow[line] = b[line] * (flow[line] + (u[tail[line]] - u[head[line]]))
    for k in range(net.counts[HANGING]):
        u[forest[k, 0]] += drop[forest[k, 0]] + u[forest[k, 1]]


@kernel
def monitor(net: Net, controls: Floats, values: Floats) -> None:
    """Write the monitored quantities under these controls, and the phase shifts."""
    buses, lines, islands = len(net.island), net.lines.shape[1], net.counts[ISLANDS]
    flow, gap, scale, shift = values[:lines], controls[buses:], net.lines[SCALE], net.lines[SHIFT]
    for line in range(lines):
        flow[line] = gap[line] * scale[line] - shift[line]
    fill(values[lines:], 0.0)
    total = 0.0
    for bus in range(buses):
        net.work[bus] = controls[bus]
        total += controls[bus]
    if islands == 1:
        values[lines] = total
    else:
        for bus in range(buses):
            values[lines + net.island[bus]] += controls[bus]
    _solve(net, flow)
    if net.angle_unit:
        for bus in range(buses):
            values[lines + islands + bus] = net.angle_unit * net.work[bus] + gap[lines + net.island[bus]]


@leaf
def _write_row(net: Net, monitored: int, out: Floats) -> None:
    """The equations are symmetric: a flow's row is the effect of a gap on its line."""
    buses, lines, islands = len(net.island), net.lines.shape[1], net.counts[ISLANDS]
    fill(out, 0.0)
    if lines <= monitored < lines + islands:
        for bus in range(buses):
            out[bus] = net.island[bus] == monitored - lines
        return
    law, scale, meshed = out[buses : buses + lines], net.lines[SCALE], net.lines[MESHED]
    fill(net.work[:buses], 0.0)
    if monitored < lines:
        law[monitored] = 1.0
    else:
        bus = monitored - lines - islands
        net.work[bus], out[buses + lines + net.island[bus]] = -net.angle_unit, 1.0
    _solve(net, law)
    for bus in range(buses):
        out[bus] = -net.work[bus]
    if monitored < lines:  # a gap neither drives a flow on a bridge, nor any flow from one
        own = meshed[monitored]
        for line in range(lines):
            law[line] *= own * meshed[line]
    out[-1] = -dot(law, net.lines[SHIFT])
    for line in range(lines):
        law[line] *= scale[line]


@leaf
def sum_of_rows(net: Net, monitored: Ints, weights: Floats, out: Floats) -> None:
    """Write the weighted sum of some rows of flows and balances, by one solve and with no constant."""
    buses, lines, scale = len(net.island), net.lines.shape[1], net.lines[SCALE]
    law, balance = out[buses:], net.work[-net.counts[ISLANDS] :]
    fill(law, 0.0)
    fill(net.work[:buses], 0.0)
    for k in range(len(monitored)):
        if monitored[k] < lines:
            law[monitored[k]] = weights[k]
    _solve(net, law)
    for line in range(lines):
        law[line] *= scale[line]
    fill(balance, 0.0)
    for k in range(len(monitored)):
        if monitored[k] >= lines:
            balance[monitored[k] - lines] = weights[k]
    for bus in range(buses):
        out[bus] = balance[np.uint64(net.island[bus])] - net.work[bus]


@leaf
def row(net: Net, monitored: int) -> int:
    """Where in `net.rows` a monitored quantity has its change per unit of each control, then its value at 0.

    The row stays there for as many more calls as half the cache's length.
    """
    counts, stamp, owner, size = net.counts, net.tags[0], net.tags[1], len(net.rows)
    counts[NOW] += 1
    at = net.slot[monitored]
    if at < 0:
        at = monitored
        if size < len(net.slot):
            at = counts[HAND]
            while stamp[at] and stamp[at] >= counts[NOW] - size // 2:
                at = (at + 1) % size
            counts[HAND] = (at + 1) % size
            if net.slot[owner[at]] == at:
                net.slot[owner[at]] = -1
        net.slot[monitored], owner[at] = at, monitored
        _write_row(net, monitored, net.rows[at])
    stamp[at] = counts[NOW]
    return int(at)


@kernel
def entries(net: Net, monitored: Ints, controls: Ints) -> Floats:
    """Those rows, at those controls."""
    out = np.empty((len(monitored), len(controls)))
    for i in range(len(monitored)):
        source = net.rows[row(net, monitored[i])]
        for j in range(len(controls)):
            out[i, j] = source[controls[j]]
    return out


@kernel
def add_rows(net: Net, monitored: Ints, weights: Floats, total: Floats) -> None:
    """total += the weighted sum of those rows."""
    for i in range(len(monitored)):
        if weights[i] != 0.0:
            add_multiple(total, net.rows[row(net, monitored[i])], weights[i])
