"""A problem taken apart: the first stage, and the independent blocks of each scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcts.engine.lp import Entries
from pcts.engine.program import Program
from pcts.twostage.problem import Problem, Scenario
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.lp.implied import groups, propagate

_MAX_BLOCKS = 5000  # scenarios are split no further than into this many blocks in all


@dataclass(frozen=True, eq=False)
class Block:
    """A part of a scenario that shares no row with the rest of it.

    The program's columns are a copy of the first-stage variables `linked`, at no cost, and then the
    scenario's variables `columns`. It also has the first-stage rows that hold only linked variables.
    """

    scenario: int
    weight: float
    linked: Ints
    columns: Ints
    program: Program
    discrete: Ints
    """The program's integer columns, less the copies."""

    @cached_property
    def step(self) -> float:
        """At an integer first stage the optimum is a multiple of this. 0 if no such number is known.

        A continuous variable takes a whole value at some optimum if its bounds are whole, and every row that
        holds it, once divided by its coefficient, has whole sides and otherwise whole terms in integers.
        """
        program, row = self.program, row_of(self.program.matrix)
        _, column, value = program.matrix
        loose = np.ones(len(program.cost), dtype=np.bool_)
        loose[program.integer] = False
        rows, pivot = row[loose[column]], np.full(len(program.row_lower), np.nan)
        if loose[: len(self.linked)].any() or (np.diff(rows) == 0).any():
            return 0.0
        pivot[rows] = value[loose[column]]
        sides = program.row_lower / pivot, program.row_upper / pivot
        whole = np.concatenate((program.cost, program.lower, program.upper, value / pivot[row], *sides))
        if (whole[np.isfinite(whole)] % 1).any():
            return 0.0
        return float(np.gcd.reduce(program.cost.astype(np.int64)))


class _Shape(NamedTuple):
    """What scenarios with the same matrices have in common in one block."""

    linked: Ints
    columns: Ints
    rows: Ints
    first_rows: Ints
    matrix: Entries


def decompose(problem: Problem, check: Callable[[], None] = lambda: None) -> tuple[Program, list[Block]]:
    """The first stage, with the bounds that its rows imply, and the blocks."""
    first = _first_stage(problem)
    first_lower, first_upper = implied_bounds(first, first.lower, first.upper)
    if (first.lower <= first.upper).all():  # otherwise they must stay crossed
        first.lower[:], first.upper[:] = first_lower, first_upper
    most = max(_MAX_BLOCKS // max(len(problem.scenarios), 1), 1)
    shapes: dict[tuple[int, int, bytes], list[_Shape]] = {}
    blocks = []
    for number, scenario in enumerate(problem.scenarios):
        check()
        key = id(scenario.technology), id(scenario.recourse), scenario.integer.tobytes()
        if key not in shapes:
            shapes[key] = _shapes(scenario, first, most)
        lower, upper = _rounded(scenario.lower, scenario.upper, scenario.integer)
        cost = scenario.cost * (scenario.weight > 0)
        for linked, columns, rows, first_rows, matrix in shapes[key]:
            integer = np.flatnonzero(np.concatenate((problem.integer[linked], scenario.integer[columns])))
            program = Program(
                np.concatenate((np.zeros(len(linked)), cost[columns])),
                np.concatenate((first.lower[linked], lower[columns])),
                np.concatenate((first.upper[linked], upper[columns])),
                integer,
                matrix,
                np.concatenate((scenario.row_lower[rows], first.row_lower[first_rows])),
                np.concatenate((scenario.row_upper[rows], first.row_upper[first_rows])),
            )
            blocks.append(
                Block(number, scenario.weight, linked, columns, program, integer[integer >= len(linked)])
            )
    return first, blocks


def implied_bounds(first: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A box that holds every feasible first stage of the given box."""
    count = len(first.cost)
    lower, upper, integer = lower[:count].copy(), upper[:count].copy(), np.zeros(count, dtype=np.bool_)
    integer[first.integer] = True
    propagate(*first.matrix, first.row_lower, first.row_upper, integer, lower, upper)
    return lower, upper


def entries_of(matrix: Any) -> Entries:
    """A scipy CSR matrix in the engine's form."""
    return Entries(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy())


def matrix_of(program: Program) -> Any:
    """A program's matrix in scipy's form."""
    start, position, value = program.matrix
    return sparse.csr_array((value, position, start), shape=(len(program.row_lower), len(program.cost)))


def row_of(matrix: Entries) -> Ints:
    """The row of each entry."""
    return np.arange(len(matrix.start) - 1).repeat(matrix.start[1:] - matrix.start[:-1])


def _rounded(lower: Floats, upper: Floats, integer: Bools) -> tuple[Floats, Floats]:
    return np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)


def _first_stage(problem: Problem) -> Program:
    """A scenario's row with no recourse variable is a first-stage row."""
    parts = [(problem.matrix, problem.row_lower, problem.row_upper)]
    for scenario in problem.scenarios:
        start = scenario.recourse.indptr
        rows = np.flatnonzero(start[1:] == start[:-1])
        if len(rows):
            parts.append((scenario.technology[rows], scenario.row_lower[rows], scenario.row_upper[rows]))
    matrices, row_lower, row_upper = zip(*parts, strict=True)
    return Program(
        problem.cost.copy(),
        *_rounded(problem.lower, problem.upper, problem.integer),
        np.flatnonzero(problem.integer),
        entries_of(sparse.vstack(matrices, format="csr") if len(parts) > 1 else problem.matrix),
        np.concatenate(row_lower),
        np.concatenate(row_upper),
    )


def _shapes(scenario: Scenario, first: Program, most: int) -> list[_Shape]:
    """One block for each connected group of variables with an integer in it, and one for all the rest."""
    technology, recourse, count = (
        entries_of(scenario.technology),
        entries_of(scenario.recourse),
        len(first.cost),
    )
    group = groups(recourse.start, recourse.position, len(scenario.cost))
    discrete = np.zeros(len(group), dtype=np.bool_)
    discrete[group[scenario.integer]] = True
    part = np.unique(np.where(discrete[group], group, -1), return_inverse=True)[1] % most
    own_row, first_row, height = row_of(recourse), row_of(first.matrix), len(scenario.row_lower)
    row_part = np.full(height, -1)
    row_part[own_row] = part[recourse.position]
    row = np.concatenate((row_of(technology), own_row, first_row + height))
    column = np.concatenate((technology.position, recourse.position + count, first.matrix.position))
    value = np.concatenate((technology.value, recourse.value, first.matrix.value))
    order = np.argsort(row, kind="stable")
    row, column, value = row[order], column[order], value[order]
    shapes = []
    for number in range(part.max(initial=-1) + 1):
        has_row = np.concatenate((row_part == number, np.zeros(len(first.row_lower), dtype=np.bool_)))
        has_column = np.concatenate((np.zeros(count, dtype=np.bool_), part == number))
        has_column[column[has_row[row]]] = True
        has_row[height:] = np.diff(first.matrix.start) > 1
        has_row[height + first_row[~has_column[first.matrix.position]]] = False
        kept = has_row[row]
        start = np.searchsorted(row[kept], np.append(np.flatnonzero(has_row), len(has_row)))
        matrix = Entries(start, (np.cumsum(has_column) - 1)[column[kept]], value[kept])
        masks = has_column[:count], has_column[count:], has_row[:height], has_row[height:]
        linked, columns, rows, first_rows = map(np.flatnonzero, masks)
        shapes.append(_Shape(linked, columns, rows, first_rows, matrix))
    return shapes
