"""Overload checks by outage factors, in loops that vectorise."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel
from pcts_kernels.network.updates import add_multiple


@kernel
def within(values: Floats, low: Floats, high: Floats, tolerance: float) -> bool:
    """Whether all values are in range. It counts, where an early exit would stop vectorisation."""
    outside = 0
    for i in range(len(values)):
        outside += (values[i] < low[i] - tolerance) | (values[i] > high[i] + tolerance)
    return outside == 0


@kernel
def overloads(
    effect: Floats,
    start: Floats,
    controls: Ints,
    amounts: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
) -> tuple[Ints, Ints]:
    """The rows out of range under these controls, and for each 1 if too low or -1 if too high."""
    values = start.copy()
    for k in range(len(controls)):
        if amounts[k] != 0.0:
            add_multiple(values, effect[controls[k]], amounts[k])
    rows, sides, count = np.empty(len(values), np.int64), np.empty(len(values), np.int64), 0
    for i in range(len(values)):
        if values[i] < low[i] - tolerance or values[i] > high[i] + tolerance:
            rows[count], sides[count] = i, 1 if values[i] < low[i] else -1
            count += 1
    return rows[:count], sides[:count]


@kernel
def overload(values: Floats, low: Floats, high: Floats) -> float:
    """The total by which values are out of range."""
    total = 0.0
    for i in range(len(values)):
        over, under = values[i] - high[i], low[i] - values[i]
        total += (over if over > 0.0 else 0.0) + (under if under > 0.0 else 0.0)
    return total


@kernel
def add_overload(total: Floats, factor: Floats, gap: Floats, flow: float, low: float, high: float) -> None:
    """Add one line's overload under each of many switches, the kth of which adds factor[k] * gap[k] to it."""
    for k in range(len(total)):
        after = flow + factor[k] * gap[k]
        over, under = after - high, low - after
        total[k] += (over if over > 0.0 else 0.0) + (under if under > 0.0 else 0.0)
