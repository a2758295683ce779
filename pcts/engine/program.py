"""Direct CSR assembly of a mixed-integer program, one family of rows or columns at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pcts.engine.lp import Entries, LinearProgram
from pcts_kernels.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Program:
    """min cost.x subject to row_lower <= A x <= row_upper, the bounds, and integer columns."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Ints
    matrix: Entries
    row_lower: Floats
    row_upper: Floats

    def relax(self, devex: bool = False) -> LinearProgram:
        """The LP without integrality."""
        lp = LinearProgram(self.cost, self.lower, self.upper, devex)
        lp.add_rows(self.matrix, self.row_lower, self.row_upper)
        return lp


class Assembly:
    """Collects families. Each call takes whole arrays, and scalars broadcast."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[Floats] = [np.zeros((4, 0))]
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[tuple[NDArray[Any], ...]] = []

    def columns(
        self, count: int, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0, integer: bool = False
    ) -> Ints:
        """Add columns, and return their positions."""
        family = np.empty((4, count))
        family[0], family[1], family[2], family[3] = cost, lower, upper, integer
        self._columns.append(family)
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def rows(
        self, count: int, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]
    ) -> Ints:
        """Add rows, and return their positions. A term is (column, coefficient), one of each per row."""
        family = np.empty((2, count))
        family[0], family[1] = lower, upper
        self._rows.append(family)
        self.row_count += count
        rows = np.arange(self.row_count - count, self.row_count)
        for column, coefficient in terms:
            self.entries(rows, column, coefficient)
        return rows

    def entries(self, row: ArrayLike, column: ArrayLike, value: ArrayLike) -> None:
        """Add coefficients to existing rows. Those at the same place are summed."""
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(row, column, value)))

    def finish(self) -> Program:
        """The program, with its matrix in canonical CSR and no stored zero."""
        cost, lower, upper, integer = np.concatenate(self._columns, axis=1)
        row_lower, row_upper = np.concatenate(self._rows, axis=1)
        row, column, value = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        places = row.astype(np.int64, copy=False), column.astype(np.int64, copy=False)
        summed = sparse.csr_array((value, places), (self.row_count, self.column_count), np.float64)
        summed.eliminate_zeros()
        matrix = Entries(summed.indptr.astype(np.int64), summed.indices.astype(np.int64), summed.data)
        return Program(cost, lower, upper, np.flatnonzero(integer), matrix, row_lower, row_upper)
