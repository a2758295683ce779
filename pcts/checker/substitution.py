"""Sparse triangular solves for many right-hand sides at once, as a short list of matrix products."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

_ROWS, _DEPTH = 100, 8  # levels are merged up to so many rows, or so many levels (a power of two)


class Sweeps:
    """SuperLU's factors, with the unknowns sorted by level: none depends on another of its own level.

    A level is then one sparse product, whose inner loop runs along the right-hand sides. Thin levels are
    merged, by inverting the triangle that they form. Equation i stands in row `row_at[i]` of a right-hand
    side, and unknown j in row `column_at[j]` of the answer.
    """

    def __init__(self, factors: Any) -> None:
        lower, upper = sparse.tril(factors.L, -1, "csr"), sparse.triu(factors.U, 1, "csr")
        level = _levels(sparse.csr_array(abs(lower) + abs(upper.T)))
        order = np.argsort(level, kind="stable")
        place = np.argsort(order)
        self.row_at, self.column_at = place[factors.perm_r], place[factors.perm_c]

        starts, rows, depth = [0], 0, 0
        for end in np.cumsum(np.bincount(level)).tolist():
            rows, depth = end - starts[-1], depth + 1
            if rows >= _ROWS or depth == _DEPTH or end == len(level):
                starts.append(end)
                depth = 0
        inverse = 1 / factors.U.diagonal()[order]
        forward = _steps(lower[order][:, order], np.ones(len(order)), starts)
        self._steps = forward + _steps(upper[order][:, order], inverse, starts)[::-1]

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Overwrite the (unknowns, sides) array with the answer, and return it."""
        for rows, matrix in self._steps:
            right[rows] = matrix @ right
        return right


def _levels(needs: sparse.csr_array) -> np.ndarray:
    start, index, level = needs.indptr.tolist(), needs.indices.tolist(), [0] * needs.shape[0]
    for row, (first, last) in enumerate(pairwise(start)):
        if last > first:
            level[row] = 1 + max(map(level.__getitem__, index[first:last]))
    return np.array(level)


def _steps(strict: Any, inverse: np.ndarray, starts: list[int]) -> list[tuple[slice, sparse.csr_array]]:
    """For (D + strict) x = b: the rows that give each group's x from its b and the other groups' x.

    With N = -strict / D inside the groups and M the same between them, x = inv(I - N) (b / D + M x).
    N is nilpotent, so that inverse is (I + N)(I + N^2)(I + N^4)...
    """
    entries, group = sparse.coo_array(strict), np.arange(len(starts) - 1).repeat(np.diff(starts))
    row, column = entries.row, entries.col
    value, inside = -entries.data * inverse[row], group[row] == group[column]
    power, between = (
        sparse.csr_array((value[part], (row[part], column[part])), strict.shape) for part in (inside, ~inside)
    )
    whole = sparse.csr_array(between + sparse.diags_array(inverse))
    while power.nnz:
        whole, power = whole + power @ whole, power @ power
    steps = [(slice(*ends), whole[slice(*ends)]) for ends in pairwise(starts)]
    return [(rows, step) for rows, step in steps if step.nnz > step.shape[0] or (step.data != 1).any()]
