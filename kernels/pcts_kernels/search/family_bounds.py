"""A bound on a whole family of sets of opens, from the intact grid's LP with some voltage laws relaxed.

The columns are segments of the units' output, then the angle gap of each line that may open. The rows are the
flows and the balances. Limits on the free lines' gaps only steer the LP: the bound is the Lagrangian of its
multipliers on the rows, with those gaps at 0. So it holds for every set of the family that leaves closed the
lines whose gaps have a reduced cost, whatever the other lines do.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.lp.tableau import iterate
from pcts_kernels.network.solves import add_multiple, dot

FREE, OPENED, KEPT = range(3)
"""What a family says of a line: nothing, that it is open, or that it is closed."""
COST, LOWER, UPPER, REACH = range(4)
"""Rows of the LP's table, by variable. `REACH` is the size by which its rounding errors are charged."""
_FLAT = 1e-11  # a reduced cost that the simplex method takes for 0
_NOISE = 1e-10  # of a gap's reduced cost, relative to the multipliers
_ROUNDING = 1e-14  # of any reduced cost, likewise
_ATTEMPTS = 6  # while a free gap's range is in the way, or a ray does not hold


class Basis(NamedTuple):
    """See `lp.tableau`."""

    tableau: Floats
    order: Ints
    z: Floats
    slope: Floats


@leaf
def _place(basis: Basis, lower: Floats, upper: Floats, values: Floats) -> None:
    """Make the basis dual feasible. A variable with no reduced cost stays where it is, if it may."""
    tableau, order, z, slope = basis
    for j in range(len(slope)):
        v = order[j]
        wanted = z[v] if abs(slope[j]) <= _FLAT else -np.inf * slope[j]
        side = min(max(wanted, lower[v]), upper[v])
        values[j] = z[v] = side if abs(side) < np.inf else z[v]
    for i in range(len(tableau)):
        z[order[len(slope) + i]] = dot(tableau[i], values)


@leaf
def _multipliers(basis: Basis, row: int, lower: Floats, upper: Floats, gain: float, dual: Floats) -> None:
    """By variable. If `row` proves infeasibility, they are its ray, stretched to be worth `gain`."""
    tableau, order, z, slope = basis
    n, stretch = len(slope), 0.0
    for v in range(len(dual)):
        dual[v] = 0.0
    if row >= 0:
        v = order[n + row]
        dual[v] = stretch = gain / (min(max(z[v], lower[v]), upper[v]) - z[v])
    for j in range(n):
        dual[order[j]] = -stretch * tableau[row, j] if row >= 0 else slope[j]


@kernel
def bound_family(
    matrix: Floats, table: Floats, basis: Basis, state: Ints, width: Floats, enough: float, law: Floats
) -> tuple[float, int]:
    """Solve from `basis`, which is overwritten. Return the bound, and the work.

    The first rows of `matrix` (m, n) are the flows of the lines that may open, in the order of their gaps.
    `table` is (4, n + m). A segment starts at 0 and costs at most 1. A gap's range is a first guess for when
    it is free. A flow is counted from its value with no segment used, and its `COST` is where it is 0.

    By line, `width` limits the gap of a `FREE` one, and may be inf. `law` gets the gap's reduced cost, or 0
    where the bound does not rely on the line. An infeasible LP gets a bound past `enough`.
    """
    (m, n), lines = matrix.shape, len(state)
    first, work = n - lines, 0
    lower, upper, scale = np.empty(n + m), np.empty(n + m), np.empty(n + m)
    reduced, dual, gain = np.empty(n), np.empty(n + m), 2.0 * abs(enough) + 1.0
    for v in range(n + m):
        lower[v], upper[v], scale[v] = table[LOWER, v], table[UPPER, v], 1.0
        gain += table[UPPER, v] if v < first else 0.0
    for k in range(lines):
        v = first + k
        if state[k] == OPENED:
            lower[n + k] = upper[n + k] = table[COST, n + k]
        if state[k] == OPENED or (state[k] == FREE and width[k] == np.inf):
            upper[v] = max(upper[v], abs(basis.z[v]))
        else:
            upper[v] = width[k] if state[k] == FREE else 0.0
        lower[v] = -upper[v]
    for _ in range(_ATTEMPTS):
        _place(basis, lower, upper, reduced)
        row, spent = iterate(basis.tableau, basis.order, basis.z, basis.slope, lower, upper, scale, _FLAT)
        work += spent + m * n // 2
        _multipliers(basis, row, lower, upper, gain, dual)
        bound, size, cramped = 0.0, 1.0, False
        for j in range(n):
            reduced[j] = table[COST, j]
        for i in range(m):
            y = dual[n + i]
            side = lower[n + i] if y > 0.0 else upper[n + i]
            if y != 0.0 and abs(side) < np.inf:
                add_multiple(reduced, matrix[i], -y)
                bound, size = bound + y * side - _ROUNDING * abs(y * side), size + abs(y)
        for j in range(first):
            bound += (min(reduced[j], 0.0) - _ROUNDING * size) * upper[j]
        for k in range(lines):
            v = first + k
            law[k] = reduced[v] if state[k] != KEPT and not abs(reduced[v]) <= _NOISE * size else 0.0
            if law[k] != 0.0 and (state[k] == OPENED or width[k] == np.inf):
                lower[v], upper[v], cramped = 8.0 * lower[v], 8.0 * upper[v], True
            elif state[k] != KEPT:
                bound -= (abs(reduced[v]) * (law[k] == 0.0) + _ROUNDING * size) * table[REACH, v]
        if not cramped and (row < 0 or bound >= enough):
            return bound if abs(bound) < np.inf else -np.inf, work
    return -np.inf, work
