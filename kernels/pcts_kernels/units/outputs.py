"""The least cost of a spell on, as a convex piecewise-linear function of its latest output.

A function is one array: the entries named below, and then its hinges (x, d) in rising x. Between LOW and
HIGH its value at p is CONSTANT + SLOPE p + the sum of d max(p - x, 0).
"""

import numpy as np

from pcts_kernels.arrays import Floats
from pcts_kernels.jit import leaf

LOW, HIGH, CONSTANT, SLOPE, END, BEST, AT, SINCE, HINGES = range(9)
"""END is where the hinges end. BEST is the least value, or inf with no output left, and AT is where."""
LEAST, MOST, UP, DOWN, START_LIMIT, FIRST_START, RESTART, IDLE, CURVE = range(9)
"""Entries of a cell, which is one unit in one period. Its curve is IDLE plus the hinges from CURVE on.

FIRST_START is the cost of a start here by a unit that has been off all day. RESTART is that of a start after
as many periods off as this period's number. Both are inf where the minimum time forbids it.
"""
ON, ENERGY, FLOOR, CEILING, RUNNING, CHANGING = range(6)
"""Entries of a plan in one period, and of their prices. The last two are the $ of its curve, and of a start
or a stop."""
SLACK = 1e-9
"""MW by which a limit may be missed, so that rounding never hides a plan."""


@leaf
def fix(f: Floats, output: float, value: float) -> None:
    """Make f the function of one output."""
    f[LOW] = f[HIGH] = f[AT] = output
    f[CONSTANT] = f[BEST] = value
    f[SLOPE], f[END] = 0.0, HINGES


@leaf
def value_at(f: Floats, p: float) -> float:
    """Between LOW and HIGH."""
    value = f[CONSTANT] + f[SLOPE] * p
    for k in range(HINGES, int(f[END]), 2):
        value += f[k + 1] * max(p - f[k], 0.0)
    return float(value)


@leaf
def curve_at(cell: Floats, p: float) -> float:
    """The cost of a committed unit that is not linear."""
    value = cell[IDLE]
    for k in range(CURVE, len(cell), 2):
        value += cell[k + 1] * max(p - cell[k], 0.0)
    return float(value)


@leaf
def covers(f: Floats, other: Floats) -> bool:
    """Whether f is nowhere above the other. It is convex, so the other's hinges and ends decide."""
    if f[BEST] > other[BEST] or f[LOW] > other[LOW] or f[HIGH] < other[HIGH]:
        return False
    for k in range(HINGES - 4, int(other[END]), 2):
        p = other[k] if k >= HINGES else other[LOW] if k == HINGES - 4 else other[HIGH]
        if value_at(f, p) > value_at(other, p):
            return False
    return True


@leaf
def _add(f: Floats, x: float, d: float) -> None:
    """f += d max(p - x, 0)."""
    if x <= f[LOW]:
        f[SLOPE] += d
        f[CONSTANT] -= d * x
    elif x < f[HIGH] and d > 0.0:
        k = end = int(f[END])
        while k > HINGES and f[k - 2] > x:
            k -= 2
        if k > HINGES and f[k - 2] == x:
            f[k - 1] += d
            return
        for i in range(end - 1, k - 1, -1):
            f[i + 2] = f[i]
        f[k], f[k + 1], f[END] = x, d, end + 2


@leaf
def extend(
    before: Floats, f: Floats, cell: Floats, price: Floats, rise: float, fall: float, cap: float
) -> float:
    """Make f the spell one period longer, under these ramps and with its ceiling at most `cap`.

    With output p and ceiling q, the output before lies in [q - rise, p + fall]. A convex function's least
    value there is its minimum, plus its falling part at the upper end, plus its rising part at the lower.
    So the falling hinges move left by `fall`, and the rising ones become hinges in q. If the ceiling is
    paid, q goes up to p + reserve until their slope has used up the pay: that share moves left again.

    Returns the ceiling that the unit would like, whatever p is.
    """
    low, top = max(cell[LEAST], before[LOW] - fall), min(min(cap, cell[MOST]), before[HIGH] + rise)
    if low > top + SLACK:
        f[BEST] = np.inf
        return 0.0
    pay = max(-price[CEILING], 0.0)
    reserve, wanted = min(cell[UP], rise + fall) * (price[CEILING] <= 0.0), top
    f[LOW], f[HIGH], f[END] = low, max(top, low), HINGES
    f[CONSTANT] = before[BEST] + price[ON] + cell[IDLE] - pay * reserve
    f[SLOPE] = price[ENERGY] + price[CEILING] + min(price[FLOOR], 0.0)
    for k in range(CURVE, len(cell), 2):
        _add(f, cell[k], cell[k + 1])
    if price[FLOOR] > 0.0:
        f[CONSTANT] += price[FLOOR] * cell[LEAST]
        _add(f, cell[LEAST] + cell[DOWN], price[FLOOR])
    falling, end = max(-before[SLOPE], 0.0), int(before[END])
    for k in range(HINGES - 2, end + 2, 2):
        if k < HINGES:
            x, d = before[LOW], max(before[SLOPE], 0.0)
        else:
            x, d = (before[k], before[k + 1]) if k < end else (before[HIGH], falling)
            share = min(d, falling)
            falling, d = falling - share, d - share
            if share > 0.0 and x - fall > low:
                f[CONSTANT] += share * (x - fall)
                f[SLOPE] -= share
                _add(f, x - fall, share)
        if d > 0.0 and x + rise < top:
            share = min(d, pay)
            pay -= share
            _add(f, x + rise - reserve, share)
            _add(f, x + rise, d - share)
            if d > share:
                wanted = min(wanted, x + rise)
    _add(f, top - reserve, pay)
    at, slope, best = low, f[SLOPE], f[CONSTANT] + f[SLOPE] * low
    for k in range(HINGES, int(f[END]), 2):
        if slope < 0.0:
            at, slope, best = f[k], slope + f[k + 1], best + slope * (f[k] - at)
    if slope < 0.0:
        at, best = f[HIGH], best + slope * (f[HIGH] - at)
    f[AT], f[BEST] = at, best
    return float(wanted) if reserve > 0.0 else -np.inf
