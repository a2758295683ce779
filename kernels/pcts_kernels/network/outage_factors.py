"""Flows after single line outages, from each outage's large factors and the rows of the full lines."""

import numpy as np
from numpy.typing import NDArray

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.network.elimination import MESHED, OWN, Net
from pcts_kernels.network.solves import row
from pcts_kernels.network.sweeps import fill_tile

Lines = NDArray[np.uint32]


@leaf
def _count(flow: Floats, gap: Floats, step: Floats, hit: Ints, count: Ints) -> int:
    """List the lines that some lane's gap moves by more than their step, and count them by lane."""
    size = 0
    for line in range(len(step)):
        change, most, large = flow[line], step[line], 0
        for j in range(len(gap)):
            over = not abs(change[j] * gap[j]) <= most
            count[j] += over
            large += over
        hit[size] = line
        size += large > 0
    return size


@kernel
def large_factors(
    net: Net, lines: Ints, carried: Floats, step: Floats, tile: Floats
) -> tuple[Ints, Lines, Floats]:
    """In CSR by outage: the lines that losing `carried` MW moves by more than their `step`, and per MW.

    The outages' lines must have a sound pivot: see `updates.SOUND`.
    """
    width, flow, hit = tile.shape[1], tile[len(net.inverse) :], np.empty(len(step), np.int64)
    start, index, factor = np.zeros(len(lines) + 1, np.int64), np.empty(0, np.uint32), np.empty(0)
    for first in range(0, len(lines), width):
        part, gap, at = lines[first : first + width], np.zeros(width), np.zeros(width, np.int64)
        fill_tile(net, part, tile)
        for j, line in enumerate(part):
            gap[j] = carried[line] / flow[line, j]
        size = _count(flow, gap, step, hit, at)
        for j in range(len(part)):
            start[first + j + 1], at[j] = start[first + j] + at[j], start[first + j]
        needed = start[first + len(part)]
        if needed > len(index):
            more, wider = np.empty(2 * needed, np.uint32), np.empty(2 * needed)
            for k in range(start[first]):
                more[k], wider[k] = index[k], factor[k]
            index, factor = more, wider
        for line in hit[:size]:
            for j in range(len(part)):
                if not abs(flow[line, j] * gap[j]) <= step[line]:
                    index[at[j]], factor[at[j]] = line, -flow[line, j] / flow[part[j], j]
                    at[j] += 1
    return start, index[: start[-1]], factor[: start[-1]]


@leaf
def _miss(flow: float, low: float, high: float) -> float:
    return max(low - flow, flow - high) if flow == flow else np.inf


@kernel
def worst_overloads(
    net: Net, lines: Ints, spans: Ints, index: Lines, factor: Floats, state: Floats, full: Bools
) -> tuple[Floats, Ints]:
    """With each of these lines alone open, the most MW that another is out of range by, or 0; and which.

    `state` holds the flows and their two limits, and `spans` where each line's large factors begin and end.
    The lines that are `full` take their factors from their rows. Any other must have room for its step.
    """
    flows, low, high, buses = state[0], state[1], state[2], len(net.island)
    worst, where, gap = np.zeros(len(lines)), np.zeros(len(lines), np.int64), np.empty(len(lines))
    for k, out in enumerate(lines):
        lost = flows[out]
        gap[k] = -lost / net.lines[OWN, out]
        for entry in range(np.uint64(spans[0, out]), np.uint64(spans[1, out])):
            line = index[entry]
            miss = _miss(flows[line] + factor[entry] * lost, low[line], high[line])
            if miss > worst[k] and line != out and not full[line]:
                worst[k], where[k] = miss, line
    for line in range(len(full)):
        if full[line] and (net.lines[MESHED, line] or _miss(flows[line], low[line], high[line]) > 0.0):
            at = row(net, line)
            for k, out in enumerate(lines):
                miss = _miss(flows[line] + net.rows[at, buses + out] * gap[k], low[line], high[line])
                if miss > worst[k] and line != out:
                    worst[k], where[k] = miss, line
    return worst, where
