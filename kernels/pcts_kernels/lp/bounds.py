"""What any multipliers prove about an LP."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel

_ROUNDING = 1e-15  # of a sum, relative to its terms
_DATA_ROUNDING = 1e-13  # the same for a ray, which must also outweigh the rounding of the LP's data
_RESIDUAL = (1e-10, 1e-12)  # of a reduced cost that should be 0, relative to its terms: in a bound, in a ray
_DUAL_ERROR = 1e-14  # of each multiplier, relative to the largest
_RAY_REACH = 1e3
_LEAST_STEP = 1e-7  # a smaller reduced cost fixes nothing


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
    own range. So the bound holds however wrong y is. Multipliers that are not finite, or point at an
    infinite side of a row, are zeroed in `dual`. The sum's own rounding error is taken off it. With no
    costs, `dual` is a ray, and a positive bound proves that there is no feasible point.

    In floating point a reduced cost is seldom exactly 0, and on an unbounded column any other value gives
    `-inf`. One that is no more than rounding error is charged instead: as if the column moved away from `x`
    by the largest number in the proof. A ray proves nothing unless it outweighs a thousand such charges.
    """
    bound, terms, reach, largest = 0.0, 0.0, 1.0, 0.0
    for i in range(len(dual)):
        side = row_lower[i] if dual[i] > 0.0 else row_upper[i]
        if not abs(side) + abs(dual[i]) < np.inf:
            dual[i] = 0.0
        elif dual[i] != 0.0:
            bound += dual[i] * side
            terms += abs(dual[i] * side)
            reach, largest = max(reach, abs(side)), max(largest, abs(dual[i]))
    reduced, size, spread = np.empty(len(cost)), np.empty(len(cost)), np.zeros(len(cost))
    ray = True
    for j in range(len(cost)):
        reduced[j], size[j], reach = cost[j], abs(cost[j]), max(reach, abs(x[j]))
        ray &= cost[j] == 0.0
    for k in range(len(value)):
        if dual[row[k]] != 0.0:
            term = dual[row[k]] * value[k]
            reduced[column[k]] -= term
            size[column[k]] += abs(term)
            spread[column[k]] += abs(value[k])
    forgiven = 0.0
    for j in range(len(cost)):
        side = lower[j] if reduced[j] > 0.0 else upper[j]
        if reduced[j] == 0.0:
            side = min(max(x[j], lower[j]), upper[j])
        elif abs(side) == np.inf:
            if abs(reduced[j]) > _RESIDUAL[int(ray)] * size[j] + _DUAL_ERROR * largest * spread[j]:
                return -np.inf, reduced
            side = x[j]
            forgiven += abs(reduced[j])
        elif abs(reduced[j]) > _RESIDUAL[0] * size[j]:
            reach = max(reach, abs(side))
        bound += reduced[j] * side
        terms += size[j] * max(abs(side), 1.0)
    if ray and bound <= _DATA_ROUNDING * terms + _RAY_REACH * reach * forgiven:
        bound = min(bound, 0.0)
    bound -= _ROUNDING * terms + reach * forgiven
    return bound if abs(bound) < np.inf else -np.inf, reduced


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
        if step <= _LEAST_STEP or abs(end) == np.inf:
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
