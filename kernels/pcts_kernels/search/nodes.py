"""Bookkeeping of the tree search: node boxes, and which pooled cuts a node may use."""

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel


@kernel
def tighten(lower: Floats, upper: Floats, index: Ints, at_least: Floats, at_most: Floats) -> bool:
    """Intersect the box (lower, upper), in place, with a list of bounds. False if that empties it."""
    feasible = True
    for k in range(len(index)):
        j = index[k]
        lower[j], upper[j] = max(lower[j], at_least[k]), min(upper[j], at_most[k])
        feasible &= lower[j] <= upper[j]
    return feasible


@kernel
def containing(
    start: Ints, index: Ints, at_least: Floats, at_most: Floats, lower: Floats, upper: Floats
) -> Bools:
    """Which of the sparse boxes, given as CSR, contain the box (lower, upper)."""
    inside = np.empty(len(start) - 1, np.bool_)
    for box in range(len(inside)):
        inside[box] = True
        for k in range(start[box], start[box + 1]):
            if lower[index[k]] < at_least[k] or upper[index[k]] > at_most[k]:
                inside[box] = False
                break
    return inside


@kernel
def shortfalls(start: Ints, index: Ints, value: Floats, rhs: Floats, wanted: Bools, x: Floats) -> Floats:
    """rhs - a.x for each wanted CSR row, and 0 for the others."""
    short = np.zeros(len(rhs))
    for i in range(len(rhs)):
        if wanted[i]:
            total = rhs[i]
            for k in range(start[i], start[i + 1]):
                total -= value[k] * x[index[k]]
            short[i] = total
    return short
