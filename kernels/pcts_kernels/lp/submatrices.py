"""Parts of a CSR matrix, for an LP that leaves most of its columns out."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel


@kernel
def submatrix(start: Ints, index: Ints, value: Floats, rows: Ints, place: Ints) -> tuple[Ints, Ints, Floats]:
    """Those rows in CSR, with column j moved to `place[j]`, or left out where that is negative."""
    ends, size = np.zeros(len(rows) + 1, np.int64), 0
    for k, i in enumerate(rows):
        for entry in range(start[i], start[i + 1]):
            size += place[index[entry]] >= 0
        ends[k + 1] = size
    position, kept, size = np.empty(size + 1, np.int64), np.empty(size + 1), 0
    for i in rows:
        for entry in range(start[i], start[i + 1]):
            position[size], kept[size] = place[index[entry]], value[entry]
            size += place[index[entry]] >= 0
    return ends, position[:size], kept[:size]


@kernel
def charge(start: Ints, index: Ints, value: Floats, dual: Floats, reduced: Floats) -> None:
    """reduced -= the rows weighted by `dual`."""
    for i in range(len(dual)):
        if dual[i] != 0.0:
            for entry in range(start[i], start[i + 1]):
                reduced[index[entry]] -= dual[i] * value[entry]


@kernel
def sole_owners(start: Ints, index: Ints, owner: Ints) -> Ints:
    """By row, the owner of all its columns, or -1 if they have several or none."""
    found = np.empty(len(start) - 1, np.int64)
    for i in range(len(found)):
        found[i] = owner[index[start[i]]] if start[i] < start[i + 1] else -1
        for entry in range(start[i], start[i + 1]):
            if owner[index[entry]] != found[i]:
                found[i] = -1
                break
    return found
