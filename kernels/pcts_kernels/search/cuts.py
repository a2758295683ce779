"""Cut coefficients in the master's columns, from prices by site."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel
from pcts_kernels.search.recourse import Grid, Point

_TINY = 1e-12  # HiGHS takes no smaller coefficient
_IDLE = 1e-10  # the most that a term which is dropped can be worth, so that thousands stay within tolerance


@kernel
def box_value(grid: Grid, point: Point, contingency: Ints, price: Floats) -> Floats:
    """Per row of `price`, the sum over surviving units of max(price * floor, price * ceiling)."""
    total = np.zeros(len(contingency))
    for job in range(len(total)):
        for unit in range(len(grid.unit_site)):
            pi = price[job, grid.unit_site[unit]]
            total[job] += max(pi * point.floor[unit], pi * point.ceiling[unit])
        c = contingency[job]
        for unit in grid.unit_index[grid.unit_start[c] : grid.unit_start[c + 1]]:
            pi = price[job, grid.unit_site[unit]]
            total[job] -= max(pi * point.floor[unit], pi * point.ceiling[unit])
    return total


@kernel
def assemble(
    grid: Grid, floor: Ints, ceiling: Ints, contingency: Ints, eta: Ints, price: Floats, rhs: Floats
) -> tuple[Ints, Ints, Floats]:
    """CSR rows of  eta + sum over surviving units of max(price * floor, price * ceiling) >= rhs.

    `floor`, `ceiling` and `eta` are column positions, and an eta of -1 is left out. A tiny coefficient is
    dropped, and `rhs` is lowered in place by the most that its term could be.
    """
    units = len(floor)
    start = np.zeros(len(contingency) + 1, np.int64)
    index, value = np.empty(len(rhs) * (units + 1), np.int64), np.empty(len(rhs) * (units + 1))
    failed_in, size = np.zeros(units, np.int64), 0
    for job in range(len(rhs)):
        c = contingency[job]
        for unit in grid.unit_index[grid.unit_start[c] : grid.unit_start[c + 1]]:
            failed_in[unit] = job + 1
        if eta[job] >= 0:
            index[size], value[size] = eta[job], 1.0
            size += 1
        for unit in range(units):
            pi = price[job, grid.unit_site[unit]]
            if failed_in[unit] == job + 1:
                continue
            least, most = min(grid.unit_least[unit], 0.0), max(grid.unit_most[unit], 0.0)
            if abs(pi) <= _TINY or abs(pi) * (most - least) <= _IDLE:
                rhs[job] -= max(pi * least, pi * most)
            else:
                index[size], value[size] = ceiling[unit] if pi > 0.0 else floor[unit], pi
                size += 1
        start[job + 1] = size
    return start, index[:size].copy(), value[:size].copy()
