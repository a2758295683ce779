"""What any multipliers prove about an LP."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel

DUAL_NOISE = 1e-7
"""A reduced cost this small, relative to its terms, is taken as zero on an unbounded column."""


@kernel
def dual_bound(
    cost: Floats,
    lower: Floats,
    upper: Floats,
    row: Ints,
    column: Ints,
    value: Floats,
    row_lower: Floats,
    row_upper: Floats,
    x: Floats,
    dual: Floats,
) -> tuple[float, Floats]:
    """A lower bound on an LP from any row multipliers, and the reduced costs. The matrix is COO.

    For every feasible x, c.x = y.Ax + (c - A'y).x, and each term is at least its minimum over its
    own range. So the bound holds however wrong y is. Multipliers that point at an infinite side of a row
    are zeroed in `dual`. `x` only places the unbounded columns whose reduced cost is noise.
    """
    bound = 0.0
    for i in range(len(dual)):
        side = row_lower[i] if dual[i] > 0.0 else row_upper[i]
        if abs(side) == np.inf:
            dual[i] = 0.0
        else:
            bound += dual[i] * side
    reduced, size = np.empty(len(cost)), np.empty(len(cost))
    for j in range(len(cost)):
        reduced[j], size[j] = cost[j], 1.0
    for k in range(len(value)):
        if dual[row[k]] != 0.0:
            term = dual[row[k]] * value[k]
            reduced[column[k]] -= term
            size[column[k]] += abs(term)
    for j in range(len(cost)):
        side = lower[j] if reduced[j] > 0.0 else upper[j]
        if abs(side) == np.inf and abs(reduced[j]) <= DUAL_NOISE * size[j]:
            side = x[j]
        bound += reduced[j] * side
    return bound, reduced


@kernel
def fix_by_reduced_cost(
    bound: float, cutoff: float, reduced: Floats, integer: Ints, lower: Floats, upper: Floats
) -> tuple[Ints, Floats]:
    """Tighten integer columns in place. Return them, and the least cost of what each one lost.

    Moving column j by k steps from its cheap end adds k |d_j| to the bound of `dual_bound`.
    """
    fixed, lost = np.empty(len(integer), np.int64), np.empty(len(integer))
    count = 0
    for j in integer:
        step = abs(reduced[j])
        end = lower[j] if reduced[j] > 0.0 else upper[j]
        if step <= DUAL_NOISE or abs(end) == np.inf:
            continue
        kept = max(np.ceil((cutoff - bound) / step) - 1.0, 0.0)
        if kept < upper[j] - lower[j]:
            if reduced[j] > 0.0:
                upper[j] = end + kept
            else:
                lower[j] = end - kept
            fixed[count], lost[count] = j, bound + (kept + 1.0) * step
            count += 1
    return fixed[:count], lost[:count]
