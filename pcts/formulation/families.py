"""Families of rows and columns that are tables of states by elements, assembled a table at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcts.engine.program import Assembly
from pcts_kernels.arrays import Bools, Ints

ABSENT = -1
"""In a table of positions: there is no such row or column. Terms with it are left out."""

Term = tuple[Ints, ArrayLike]
"""A table of columns, and their coefficients. Both broadcast."""


class Family(NamedTuple):
    """Consecutive rows or columns of one kind."""

    name: str
    first: int
    state: Ints
    element: Ints


@dataclass(frozen=True, eq=False)
class Labels:
    """What each row, or each column, stands for."""

    count: int
    families: tuple[Family, ...]

    @property
    def state(self) -> Ints:
        """0 in the first stage, and 1 + the contingency's position in the second."""
        state = np.zeros(self.count, dtype=np.int64)
        for family in self.families:
            state[family.first : family.first + len(family.state)] = family.state
        return state

    def names(self) -> list[str]:
        """`flow_3_17` is the flow after the 3rd contingency on the 17th line. No user's text goes in."""
        names = [""] * self.count
        for name, first, state, element in self.families:
            places = zip(state.tolist(), element.tolist(), strict=True)
            names[first : first + len(state)] = (f"{name}_{s}_{k + 1}" for s, k in places)
        return names


class Tables:
    """An `Assembly` that takes masks, and returns tables of positions."""

    def __init__(self, assembly: Assembly | None = None) -> None:
        self.assembly = assembly or Assembly()
        self.column_families: list[Family] = []
        self.row_families: list[Family] = []

    def columns(
        self,
        name: str,
        where: Bools,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Ints:
        """One column for each true cell."""
        self.column_families.append(Family(name, self.assembly.column_count, *np.nonzero(where)))
        lower, upper, cost = (np.broadcast_to(part, where.shape)[where] for part in (lower, upper, cost))
        return _placed(where, self.assembly.columns(int(where.sum()), lower, upper, cost, integer))

    def rows(self, name: str, where: Bools, lower: ArrayLike, upper: ArrayLike, *terms: Term) -> Ints:
        """One row for each true cell. A mask of one column gives rows that sum their terms' tables."""
        self.row_families.append(Family(name, self.assembly.row_count, *np.nonzero(where)))
        lower, upper = (np.broadcast_to(part, where.shape)[where] for part in (lower, upper))
        rows = _placed(where, self.assembly.rows(int(where.sum()), lower, upper))
        if where.any():
            self.add(rows, *terms)
        return rows

    def add(self, rows: Ints, *terms: Term) -> None:
        """Add terms to a table of rows."""
        for term in terms:
            row, column, value = np.broadcast_arrays(rows, *term)
            both = (row != ABSENT) & (column != ABSENT)
            self.assembly.entries(row[both], column[both], value[both])

    def labels(self) -> tuple[Labels, Labels]:
        """Of the rows, and of the columns."""
        return (
            Labels(self.assembly.row_count, tuple(self.row_families)),
            Labels(self.assembly.column_count, tuple(self.column_families)),
        )


def scaled(terms: tuple[Term, ...], factor: ArrayLike) -> list[Term]:
    """The terms times a factor."""
    return [(column, np.multiply(value, factor)) for column, value in terms]


def _placed(where: Bools, positions: Ints) -> Ints:
    table = np.full(where.shape, ABSENT, dtype=np.int64)
    table[where] = positions
    return table
