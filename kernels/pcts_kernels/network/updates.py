"""Network factors, and their low-rank updates when lines open.

`response` (M, C) holds the change of each monitored quantity per unit of each control, and `effect` is its
transpose. Rows start with the L line flows. Controls start with the N bus injections, then one angle gap per
line. A line opens by freeing its gap and holding its flow at 0.
"""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, kernel, leaf

NOISE = 1e-12
"""Factors are of order 1. Smaller ones than this are rounding, and are stored as 0."""
SINGULAR = 1e-7
"""An update with a smaller pivot is left to an LP."""
_TILE = 64


@leaf
def _substitute(start: Ints, index: Ints, value: Floats, tile: Floats, backwards: bool) -> None:
    """Solve with a triangular CSR factor for all columns of `tile` at once."""
    size = len(start) - 1
    for step in range(size):
        i = size - 1 - step if backwards else step
        row, pivot = tile[i], 1.0
        for k in range(start[i], start[i + 1]):
            if index[k] == i:
                pivot = value[k]
            else:
                other, factor = tile[index[k]], value[k]
                for j in range(_TILE):
                    row[j] -= factor * other[j]
        for j in range(_TILE):
            row[j] /= pivot


@kernel
def inverse_entries(
    lower: tuple[Ints, Ints, Floats], upper: tuple[Ints, Ints, Floats], rows: Ints, columns: Ints, out: Floats
) -> None:
    """Write entry (rows[i], columns[j]) of the inverse of LU to out[j, i]. An index of -1 is skipped."""
    tile = np.empty((len(lower[0]) - 1, _TILE))
    for first in range(0, len(columns), _TILE):
        width = min(_TILE, len(columns) - first)
        for i in range(len(tile)):
            for j in range(_TILE):
                tile[i, j] = 0.0
        for j in range(width):
            if columns[first + j] >= 0:
                tile[columns[first + j], j] = 1.0
        _substitute(lower[0], lower[1], lower[2], tile, False)
        _substitute(upper[0], upper[1], upper[2], tile, True)
        for top in range(0, len(rows), _TILE):
            for j in range(width):
                for i in range(top, min(top + _TILE, len(rows))):
                    if rows[i] >= 0:
                        out[first + j, i] = tile[rows[i], j]


@kernel
def rescale(effect: Floats, first: int, count: int) -> None:
    """Zero the noise in `effect`, after scaling `count` rows from `first` on to a largest entry of 1."""
    for j in range(len(effect)):
        row, largest = effect[j], 0.0
        if first <= j < first + count:
            for i in range(len(row)):
                largest = max(largest, abs(row[i]))
        scale = 1.0 / largest if largest > 0.0 else 1.0
        for i in range(len(row)):
            value = row[i] * scale
            row[i] = value if abs(value) > NOISE else 0.0


@kernel
def transpose(effect: Floats, first: int, out: Floats) -> None:
    """Fill the rows of `out` with the columns of `effect` from `first` on."""
    for top in range(0, len(out), _TILE):
        for left in range(0, len(effect), _TILE):
            for i in range(top, min(top + _TILE, len(out))):
                for j in range(left, min(left + _TILE, len(effect))):
                    out[i, j] = effect[j, first + i]


@leaf
def add_multiple(total: Floats, row: Floats, factor: float) -> None:
    """total += factor * row, over the length of `total`."""
    for i in range(len(total)):
        total[i] += factor * row[i]


@kernel
def combine(weights: Floats, matrix: Floats) -> Floats:
    """weights @ matrix, for weights (J, M) that are mostly 0."""
    out = np.zeros((len(weights), matrix.shape[1]))
    for job in range(len(weights)):
        for i in range(len(matrix)):
            if weights[job, i] != 0.0:
                add_multiple(out[job], matrix[i], weights[job, i])
    return out


@inner
def opening_inverse(response: Floats, buses: int, lines: Ints) -> tuple[Floats, bool]:
    """The k x k core of the rank-k update for opening `lines`, and whether it is regular.

    With S the lines' flows per unit of their own gaps, the core is the inverse of S: gaps of -core @ flows
    bring those flows to 0. A line whose pivot vanishes (it splits an island) gets a zero row and column.
    """
    k = len(lines)
    core, regular = np.empty((k, k)), True
    for a in range(k):
        for b in range(k):
            core[a, b] = response[lines[a], buses + lines[b]]
    for a in range(k):
        pivot = core[a, a]
        if abs(pivot) < SINGULAR:
            regular = False
            for b in range(k):
                core[a, b] = core[b, a] = 0.0
            continue
        core[a, a] = 1.0
        for b in range(k):
            core[a, b] /= pivot
        for c in range(k):
            if c != a:
                factor, core[c, a] = core[c, a], 0.0
                for b in range(k):
                    core[c, b] -= factor * core[a, b]
    return core, regular


@kernel
def open_lines(response: Floats, effect: Floats, buses: int, lines: Ints, values: Floats) -> bool:
    """Update monitored `values` in place for the opening of `lines`. False, and no change, if singular."""
    core, regular = opening_inverse(response, buses, lines)
    if regular:
        gaps = np.zeros(len(lines))
        for a in range(len(lines)):
            for b in range(len(lines)):
                gaps[a] -= core[a, b] * values[lines[b]]
        for a in range(len(lines)):
            add_multiple(values, effect[buses + lines[a]], gaps[a])
        for line in lines:
            values[line] = 0.0
    return regular
