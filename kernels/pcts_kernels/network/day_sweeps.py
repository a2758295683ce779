"""Every flow after every line outage in all periods of a day, from one sweep for each outage."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel
from pcts_kernels.network.elimination import Net
from pcts_kernels.network.sweeps import fill_tile


@kernel
def day_overloads(
    net: Net, lines: Ints, lost: Floats, rated: Ints, room: Floats, tile: Floats
) -> tuple[Floats, Ints, Floats]:
    """With each of these lines alone open, which must have sound pivots.

    `lost` (k, T) is their flows. `room` (2, rated, T) is how far
    each rated line's flow may fall (so mostly below 0) and rise. Returns by rated line and period the worst
    overload in MW and its position in `lines`, and by outage and period the worst overload.
    """
    width, flow, periods = tile.shape[1], tile[len(net.inverse) :], lost.shape[1]
    worst, cause = np.zeros((len(rated), periods)), np.zeros((len(rated), periods), np.int64)
    harm, least = np.zeros((len(lines), periods)), np.full(len(rated), np.inf)
    gap, widest = np.zeros((width, periods)), np.zeros(width)
    for i in range(len(rated)):
        for t in range(periods):
            least[i] = min(least[i], min(-room[0, i, t], room[1, i, t]))
    for first in range(0, len(lines), width):
        part = lines[first : first + width]
        fill_tile(net, part, tile)
        for j, line in enumerate(part):
            widest[j] = 0.0
            for t in range(periods):
                gap[j, t] = -lost[first + j, t] / flow[line, j]
                widest[j] = abs(gap[j, t]) if abs(gap[j, t]) > widest[j] else widest[j]
        for i, line in enumerate(rated):
            change, low, high, near = flow[line], room[0, i], room[1, i], 0
            for j in range(width):
                near += abs(change[j]) * widest[j] > least[i]
            for j in range(len(part) if near else 0):
                if abs(change[j]) * widest[j] > least[i] and part[j] != line:
                    for t in range(periods):
                        moved = change[j] * gap[j, t]
                        miss = low[t] - moved if moved < low[t] else moved - high[t]
                        if miss > 0.0:
                            harm[first + j, t] = max(harm[first + j, t], miss)
                            if miss > worst[i, t]:
                                worst[i, t], cause[i, t] = miss, first + j
    return worst, cause, harm
