"""A program with many columns fixed, cut down to what can still move. Only heuristics use it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pcts.audit import Cut
from pcts.engine.lp import Entries
from pcts.engine.program import Program
from pcts_kernels.arrays import Bools, Floats

_PASSES = 12
_TOLERANCE = 1e-9
_VISIBLE = 1e-8  # a term that can move its row by less is rounding, and fixes nothing


class Reduction:
    """`program` is None if the box holds no solution. Otherwise its points stand for those of the whole."""

    def __init__(self, whole: Program, lower: Floats, upper: Floats, private: Bools) -> None:
        """A `private` column is in no cut, so it goes to its cheaper end once it is in no row."""
        start, position, value = whole.matrix
        matrix = sparse.csr_array((value, position, start), (len(whole.row_lower), len(whole.cost)))
        self._x, self._kept = np.zeros(len(lower)), np.arange(len(lower))
        low, high, lower, upper = whole.row_lower, whole.row_upper, lower.copy(), upper.copy()
        integer = np.zeros(len(lower), dtype=np.bool_)
        integer[whole.integer] = True
        self.program: Program | None = None
        for _ in range(_PASSES):
            alone = private[self._kept] & (np.bincount(matrix.indices, minlength=len(lower)) == 0)
            lower[alone] = upper[alone] = np.where(whole.cost[self._kept] < 0, upper, lower)[alone]
            fixed = upper - lower <= _TOLERANCE
            fixed[0] &= not fixed.all()  # an LP needs a column
            self._x[self._kept[fixed]] = lower[fixed]
            taken = matrix @ np.where(fixed, lower, 0.0)
            matrix, low, high = matrix[:, np.flatnonzero(~fixed)], low - taken, high - taken
            lower, upper = lower[~fixed], upper[~fixed]
            self._kept, integer = self._kept[~fixed], integer[~fixed]
            needed = _tighten(matrix, low, high, lower, upper, integer)
            if needed is None:
                return
            matrix, low, high = matrix[np.flatnonzero(needed)], low[needed], high[needed]
            if needed.all() and not fixed.any():
                break
        entries = Entries(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
        self.program = Program(
            whole.cost[self._kept], lower, upper, np.flatnonzero(integer), entries, low, high
        )
        self.offset = float(whole.cost @ self._x)
        self.place = np.full(len(self._x), -1)
        """Where each column of the whole is, or -1."""
        self.place[self._kept] = np.arange(len(self._kept))

    def expanded(self, x: Floats) -> Floats:
        """The point of the whole."""
        whole = self._x.copy()
        whole[self._kept] = x
        return whole

    def reduced(self, cuts: Sequence[Cut]) -> list[Cut]:
        """Cuts of the whole, without their boxes."""
        found = []
        for cut in cuts:
            place, rhs = self.place[cut.index], cut.rhs - float(cut.value @ self._x[cut.index])
            if (place >= 0).any() or rhs > 1e-6:
                found.append(Cut(cut.kind, place[place >= 0], cut.value[place >= 0], rhs))
        return found


def _tighten(
    matrix: sparse.csr_array, low: Floats, high: Floats, lower: Floats, upper: Floats, integer: Bools
) -> Bools | None:
    """Turn rows of one column into bounds, and fix the columns that a row leaves no room, in place.

    Returns the rows that still say anything, or None if one cannot be met.
    """
    count, column, value = np.diff(matrix.indptr), matrix.indices, matrix.data
    row, rising = np.arange(len(low)).repeat(count), value > 0
    ends = np.where(rising, lower[column], upper[column]), np.where(rising, upper[column], lower[column])
    least, most = (np.bincount(row, value * end, len(low)) for end in ends)
    if (least > high + 1e-6).any() or (most < low - 1e-6).any():
        return None
    span = np.abs(value) * (upper - lower)[column]
    real = span > _VISIBLE
    alone = (count[row] == 1) & real
    with np.errstate(invalid="ignore"):
        for room, end in zip((high - least, most - low), ends, strict=True):
            stuck = (room[row] <= _TOLERANCE) | (
                integer[column] & (span < 1.5 * np.abs(value)) & (room[row] < span - 1e-6)
            )
            stuck &= real
            np.maximum.at(lower, column[stuck], end[stuck])
            np.minimum.at(upper, column[stuck], end[stuck])
    sides = np.array([low[row[alone]], high[row[alone]]]) / value[alone]
    np.maximum.at(lower, column[alone], sides.min(axis=0))
    np.minimum.at(upper, column[alone], sides.max(axis=0))
    lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-6), np.floor(upper[integer] + 1e-6)
    if (lower > upper + 1e-7).any():
        return None
    np.maximum(upper, lower, out=upper)
    return np.asarray((count > 1) & ((least < low - _TOLERANCE) | (most > high + _TOLERANCE)))
