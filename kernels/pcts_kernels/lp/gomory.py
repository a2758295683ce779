"""Gomory's mixed-integer cut from any weighted sum of rows."""

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel

_LEAST_FRACTION = 0.01
_ROW_ERROR = 1e-7  # by which a feasible point may miss a row
_TINY = 1e-8  # of the largest coefficient


@kernel
def gomory_cut(
    row: Ints,
    column: Ints,
    value: Floats,
    ranges: Floats,
    point: Floats,
    integer: Bools,
    weight: Floats,
    cut: Floats,
) -> float:
    """Write the coefficients of cut.x >= the answer, which is -inf if there is none. The matrix is COO.

    `ranges` (2, n + m) and `point` list the n columns and then the m rows' values. The rows summed by
    `weight` give an equation, whatever the weights are. Measure each variable from the nearer end of its
    range, as t >= 0: a.t = b. Let f be the fractional part of b. The integer terms, rounded either way, sum
    to an integer, so the rest sum to at least f or to at most f - 1. Either way, with r = a - floor(a),
        sum of min(r / f, (1 - r) / (1 - f)) t over integers, and of max(a / f, -a / (1 - f)) t, is >= 1.
    """
    n, size = len(cut), len(point)
    a, sign, end = np.zeros(size), np.zeros(size), np.zeros(size)
    for k in range(len(value)):
        a[column[k]] += weight[row[k]] * value[k]
    for i in range(len(weight)):
        a[n + i] = -weight[i]
    b = terms = 0.0
    for j in range(size):
        if a[j] != 0.0:
            sign[j] = 1.0 if point[j] - ranges[0, j] <= ranges[1, j] - point[j] else -1.0
            end[j] = ranges[0 if sign[j] > 0.0 else 1, j]
            b, terms = b - a[j] * end[j], terms + abs(a[j] * end[j])
    f = b - np.floor(b)
    if not _LEAST_FRACTION < f < 1.0 - _LEAST_FRACTION:  # also where a variable has no finite end
        return -np.inf
    rhs = 1.0 - 1e-12 * terms / _LEAST_FRACTION
    for j in range(size):
        t = sign[j] * a[j]
        if j < n and integer[j]:
            t -= np.floor(t)
            t = min(t / f, (1.0 - t) / (1.0 - f))
        else:
            t = max(t / f, -t / (1.0 - f))
        rhs -= _ROW_ERROR * (abs(a[j]) / min(f, 1.0 - f)) if j >= n else 0.0
        a[j] = sign[j] * t if ranges[0, j] < ranges[1, j] else 0.0
        rhs += a[j] * end[j]
    for k in range(len(value)):
        a[column[k]] += a[n + row[k]] * value[k]
    largest = 0.0
    for j in range(n):
        largest = max(largest, abs(a[j]))
    for j in range(n):  # a tiny term gives way to the most that it could be, or else is rounded up
        cut[j], most = a[j], ranges[1 if a[j] > 0.0 else 0, j]
        if 0.0 < abs(a[j]) < _TINY * largest:
            if abs(most) < np.inf:
                cut[j], rhs = 0.0, rhs - a[j] * most
            elif a[j] > 0.0 and ranges[0, j] >= 0.0:
                cut[j] = _TINY * largest
    return float(rhs)
