"""Overload checks by outage factors, in loops that vectorise."""

from pcts_kernels.arrays import Floats
from pcts_kernels.jit import kernel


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
