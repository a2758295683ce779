"""The effect of a gap on each of many lines, a tile of them at a time, so that inner loops are vectors."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.network.elimination import (
    HANGING,
    OWN,
    PATHS,
    SCALE,
    SPREAD,
    STEPS,
    SUSCEPTANCE,
    SWING,
    Net,
)
from pcts_kernels.network.solves import add_multiple, add_sources, fill, move_gaps

LANES = 32


def new_tile(buses: int, lines: int) -> Floats:
    """Room for the angles and then the flows of one sweep."""
    return np.empty((buses + 1 + lines, LANES))


@leaf
def _unit_gap(net: Net, line: int) -> None:
    """Write `net.work` as a cleared right-hand side, then the results of `move_gaps` for this line."""
    size = len(net.inverse)
    fill(net.work, 0.0)
    net.work[2 * size + line] = 1.0
    move_gaps(net, net.work[2 * size :], net.work[size : 2 * size])


@kernel
def sweep(net: Net, lines: Ints, tile: Floats) -> None:
    """In lane j of `tile`, the angles and the flows for an unscaled gap of 1 across lines[j].

    The angles, negated, are also that line's flow per MW at each bus.
    """
    fill_tile(net, lines, tile)


@leaf
def fill_tile(net: Net, lines: Ints, tile: Floats) -> None:
    """`sweep`, without the counting of references to each row, which would double its time."""
    size, b, ends = len(net.inverse), net.lines[SUSCEPTANCE], net.ends
    u, flow, drop, gap = tile[:size], tile[size:], net.work[size : 2 * size], net.work[2 * size :]
    for i in range(size):
        fill(u[i], 0.0)
    for j, line in enumerate(lines):
        if ends[2, line]:
            _unit_gap(net, line)
            add_sources(net, gap, net.work)
            for i in range(size):
                if net.work[i] != 0.0:
                    u[i, j] = net.work[i]
        else:
            u[ends[0, line], j], u[ends[1, line], j] = -b[line], b[line]
    for back in range(2):
        read, write, weight = net.steps[2 * back], net.steps[2 * back + 1], net.weights[back]
        for k in range(net.counts[STEPS]):
            target, source, factor = u[write[k]], u[read[k]], weight[k]
            for j in range(len(target)):
                target[j] -= factor * source[j]
        for i in range(0 if back else size):
            target, factor = u[i], net.inverse[i]
            for j in range(len(target)):
                target[j] *= factor
    for line in range(len(flow)):
        target, here, there, factor = flow[line], u[ends[0, line]], u[ends[1, line]], b[line]
        for j in range(len(target)):
            target[j] = factor * (here[j] - there[j])
    for k in range(net.counts[PATHS]):
        add_multiple(flow[net.paths[k, 0]], u[net.paths[k, 1]], net.paths[k, 2] * b[net.paths[k, 0]])
    for j, line in enumerate(lines):
        if ends[2, line]:
            _unit_gap(net, line)
            for other in range(len(flow)):
                if gap[other] != 0.0:
                    flow[other, j] += b[other] * gap[other]
            for k in range(net.counts[HANGING]):
                u[net.forest[k, 0], j] += drop[net.forest[k, 0]]
        else:
            flow[line, j] += b[line]
    for k in range(net.counts[HANGING]):
        add_multiple(u[net.forest[k, 0]], u[net.forest[k, 1]], 1.0)


@kernel
def survey(net: Net, lines: Ints, reach: Floats, tile: Floats) -> None:
    """Fill in four figures for these lines, which lie on cycles. `reach` is each bus's range of output.

    SCALE is the gap that drives 1 MW at most, and OWN the line's own flow then. Take from the line's row its
    mean by `reach`, which changes no balanced flow: SWING is how far all outputs together can move the flow,
    SPREAD is the largest entry, and `at_units` takes the entries at the buses that have units.
    """
    buses, width, total = len(reach), tile.shape[1], 1e-300
    for bus in range(buses):
        total += reach[bus]
    for first in range(0, len(lines), width):
        part, figures = lines[first : first + width], np.zeros((4, width))
        largest, mean, swing, spread = figures[0], figures[1], figures[2], figures[3]
        fill_tile(net, part, tile)
        for i in range(buses + 1, len(tile)):
            flow = tile[i]
            for j in range(width):
                largest[j] = abs(flow[j]) if abs(flow[j]) > largest[j] else largest[j]
        for bus in range(buses):
            if reach[bus]:
                add_multiple(mean, tile[bus], reach[bus] / total)
        for bus in range(buses):
            angle, weight = tile[bus], reach[bus]
            for j in range(width):
                off = abs(angle[j] - mean[j])
                swing[j] += weight * off
                spread[j] = off if off > spread[j] else spread[j]
        for bus in range(buses if len(net.at_units) else 0):
            if reach[bus]:
                for j, line in enumerate(part):
                    net.at_units[line, net.unit_column[bus]] = mean[j] - tile[bus, j]
        for j, line in enumerate(part):
            scale = 1.0 / largest[j] if largest[j] > 0.0 else 1.0
            net.lines[SCALE, line], net.lines[OWN, line] = scale, scale * tile[buses + 1 + line, j]
            net.lines[SWING, line], net.lines[SPREAD, line] = swing[j], spread[j]
