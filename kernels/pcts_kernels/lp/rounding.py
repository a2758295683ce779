"""Mixed-integer rounding of single rows."""

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel

_DIVISORS = 6
_LEAST_FRACTION = 0.02


@kernel
def _rounded(a: float, divisor: float, fraction: float) -> float:
    """An integer variable's coefficient, on the scale at which continuous ones keep theirs."""
    whole = np.floor(a / divisor)
    return float(divisor * (fraction * whole + min(a / divisor - whole, fraction)))


@kernel
def round_rows(
    start: Ints,
    column: Ints,
    value: Floats,
    rhs: Floats,
    rows: Ints,
    x: Floats,
    lower: Floats,
    upper: Floats,
    integer: Bools,
    most: int,
) -> tuple[Ints, Floats, Floats]:
    """Round the given CSR `rows`, a.x >= rhs. Return up to `most` whose roundings x misses, deepest first.

    Also return their new coefficients, row after row in the old places, and their right-hand sides.

    Measure each variable from its nearer bound, as t >= 0, and divide the row by d > 0: a.t >= b. With f the
    fractional part of b, integer t and continuous s satisfy (Nemhauser and Wolsey's rounding inequality)
        sum (f floor(a) + min(a - floor(a), f)) t + sum max(a, 0) s >= f ceil(b).
    """
    sign, end, away = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    for j in range(len(x)):
        sign[j] = 1.0 if x[j] - lower[j] <= upper[j] - x[j] else -1.0
        end[j] = lower[j] if sign[j] > 0.0 else upper[j]
        away[j] = abs(x[j] - end[j])
    depth, chosen, side = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows))
    tried = np.empty(_DIVISORS)
    for r, i in enumerate(rows):
        b, count = rhs[i], 0
        for k in range(start[i], start[i + 1]):
            j, a = column[k], abs(value[k])
            b -= value[k] * end[j]
            if integer[j] and away[j] > 1e-6 and a > 1e-6 and count < _DIVISORS:
                fresh = True
                for other in tried[:count]:
                    fresh &= abs(other - a) > 1e-3 * a
                tried[count] = a
                count += fresh
        side[r] = b
        for d in tried[:count]:
            f = b / d - np.floor(b / d)
            if not (_LEAST_FRACTION < f < 1.0 - _LEAST_FRACTION and abs(b) < 1e6 * d):
                continue
            short, norm = d * f * np.ceil(b / d), 1e-12
            for k in range(start[i], start[i + 1]):
                j = column[k]
                a = _rounded(sign[j] * value[k], d, f) if integer[j] else max(sign[j] * value[k], 0.0)
                short -= a * away[j]
                norm += a * a
            if short > 1e-5 and short / np.sqrt(norm) > max(depth[r], 1e-3):
                depth[r], chosen[r] = short / np.sqrt(norm), d
    sources, sides, values = np.empty(most, np.int64), np.empty(most), np.empty(most * len(x))
    count = used = 0
    while count < most and len(rows):
        r = 0
        for other in range(len(rows)):
            r = other if depth[other] > depth[r] else r
        if depth[r] == 0.0:
            break
        i, d, depth[r] = rows[r], chosen[r], 0.0
        f = side[r] / d - np.floor(side[r] / d)
        sources[count], sides[count] = i, d * f * np.ceil(side[r] / d)
        for k in range(start[i], start[i + 1]):
            j = column[k]
            a = _rounded(sign[j] * value[k], d, f) if integer[j] else max(sign[j] * value[k], 0.0)
            values[used] = sign[j] * a
            sides[count] += values[used] * end[j]
            used += 1
        count += 1
    return sources[:count], values[:used], sides[:count]
