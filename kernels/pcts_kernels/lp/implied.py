"""What the rows of a program imply about its columns: bounds, natural sizes and independent groups."""

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel

_LARGEST = 1e7  # an implied bound past this helps nothing, and harms the arithmetic


@kernel
def propagate(
    start: Ints,
    column: Ints,
    value: Floats,
    row_lower: Floats,
    row_upper: Floats,
    integer: Bools,
    lower: Floats,
    upper: Floats,
) -> None:
    """Tighten `lower` and `upper` in place by CSR rows. No feasible point is lost, and they never cross.

    In a.x <= b, one term is at most b less the least that the others can be.
    """
    for _ in range(5):
        changed = False
        for i in range(len(row_lower)):
            for sign in (1.0, -1.0):
                side = row_upper[i] if sign > 0.0 else -row_lower[i]
                least, unbounded = 0.0, 0
                for k in range(start[i], start[i + 1]):
                    a = sign * value[k]
                    term = a * (lower[column[k]] if a > 0.0 else upper[column[k]])
                    if term < -_LARGEST:
                        unbounded += 1
                    else:
                        least += term
                if side == np.inf or unbounded > 1:
                    continue
                for k in range(start[i], start[i + 1]):
                    a, j = sign * value[k], column[k]
                    term = a * (lower[j] if a > 0.0 else upper[j])
                    if unbounded and term >= -_LARGEST:
                        continue
                    reach = (side - (least if unbounded else least - term)) / abs(a)  # of sign(a) x[j]
                    if integer[j]:
                        reach = np.floor(reach + 1e-6)
                    now = upper[j] if a > 0.0 else -lower[j]
                    if abs(reach) < _LARGEST and reach < now - 1e-4 * max(abs(reach), 1.0):
                        changed = True
                        if a > 0.0:
                            upper[j] = max(reach, lower[j])
                        else:
                            lower[j] = min(-reach, upper[j])
        if not changed:
            return


@kernel
def natural_sizes(row: Ints, column: Ints, value: Floats, rows: int, columns: int) -> Floats:
    """A size for each column and then each row, so that value * column's / row's is near 1 (COO)."""
    size = np.zeros(columns + rows)
    for _ in range(3):
        for by_row in (True, False):
            total, count = np.zeros(columns + rows), np.zeros(columns + rows)
            for k in range(len(value)):
                i, j, entry = columns + row[k], column[k], np.log(abs(value[k]))
                if by_row:
                    total[i] += size[j] + entry
                    count[i] += 1.0
                else:
                    total[j] += size[i] - entry
                    count[j] += 1.0
            for v in range(len(size)):
                if count[v]:
                    size[v] = total[v] / count[v]
    for v in range(len(size)):
        size[v] = np.exp(min(max(size[v], -7.0), 7.0))
    return size


@kernel
def groups(start: Ints, column: Ints, count: int) -> Ints:
    """For each of `count` columns, the first column that a chain of CSR rows connects it to."""
    leader = np.arange(count)
    for i in range(len(start) - 1):
        for k in range(start[i] + 1, start[i + 1]):
            a, b = column[k - 1], column[k]
            while leader[a] != leader[b]:  # Rem's union, which shortens both paths on its way
                if leader[a] < leader[b]:
                    a, b = b, a
                above = leader[a]
                leader[a] = leader[b]
                a = above
    for j in range(count):
        leader[j] = leader[leader[j]]
    return leader
