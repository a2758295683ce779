"""The extensive form as a free-format MPS file, for any MIP solver."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pcts.data.case import Case, in_force
from pcts.data.settings import Settings
from pcts.engine.program import Program
from pcts.formulation.day_form import day_form
from pcts.formulation.families import Labels
from pcts.formulation.form import extensive_form
from pcts.io.text.files import FilePath, write_atomic
from pcts.network.contingencies import list_contingencies
from pcts_kernels.arrays import Bools, Floats, Ints


def write_mps(case: Case, path: FilePath, model: str = "pc-ts") -> None:
    """Write the whole model as one MILP, or as a MIQP if a unit has a quadratic cost.

    Rows and columns are named by kind, state and position: `flow_3_17` is the flow after the 3rd
    contingency on the 17th line, and state 0 is before any outage.
    """
    case = in_force(case, Settings(model=model).model)
    if case.day is None:
        form = extensive_form(case, list_contingencies(case))
        own = [(form.units, case.generators.quadratic_cost)]
        parts = form.program, form.rows, form.columns
    else:
        day = day_form(case)
        own = list(zip(day.first.by_period, case.day.hours * case.generators.quadratic_cost, strict=True))
        parts = day.program, day.rows, day.columns
    squares = [(units.square, units.energy[units.squared], cost[units.squared]) for units, cost in own]
    write_atomic(path, _lines(case.name, *parts, *map(np.concatenate, zip(*squares, strict=True))))


def _lines(
    title: str,
    program: Program,
    row_labels: Labels,
    column_labels: Labels,
    square: Ints,
    energy: Ints,
    cost: Floats,
) -> Iterator[str]:
    """The tangents and their columns are left out, as QUADOBJ states the true cost."""
    start, position, value = program.matrix
    matrix = sparse.csr_array((value, position, start), (len(program.row_lower), len(program.cost))).tocsc()
    kept_rows, kept_columns = (np.ones(size, dtype=np.bool_) for size in matrix.shape)
    kept_rows[matrix[:, square].indices], kept_columns[square] = False, False
    rows, columns = _kept(row_labels.names(), kept_rows), column_labels.names()
    sides = list(
        zip(rows, *(side[kept_rows].tolist() for side in (program.row_lower, program.row_upper)), strict=True)
    )

    yield f"NAME {re.sub('[^A-Za-z0-9_.-]', '_', title)[:64] or 'case'}\nROWS\n N cost\n"
    for row, lower, upper in sides:
        yield f" {'E' if lower == upper else 'L' if lower == -np.inf else 'G'} {row}\n"
    integer = np.zeros(len(columns), dtype=np.bool_)
    integer[program.integer] = True
    yield "COLUMNS\n"
    matrix, marked = matrix[kept_rows], False
    for column in np.flatnonzero(kept_columns).tolist():
        if integer[column] != marked:
            marked = not marked
            yield f"    marker_{column} 'MARKER' '{'INTORG' if marked else 'INTEND'}'\n"
        name, span = columns[column], slice(*matrix.indptr[column : column + 2])
        if program.cost[column] or span.start == span.stop:
            yield f"    {name} cost {float(program.cost[column])!r}\n"
        entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        yield "".join(f"    {name} {rows[row]} {number!r}\n" for row, number in entries)
    if marked:
        yield "    marker_end 'MARKER' 'INTEND'\n"

    yield "RHS\n"
    for row, lower, upper in sides:
        if side := upper if lower == -np.inf else lower:
            yield f"    rhs {row} {side!r}\n"
    yield "RANGES\n"
    for row, lower, upper in sides:
        if -np.inf < lower < upper < np.inf:
            yield f"    range {row} {upper - lower!r}\n"
    yield "BOUNDS\n"
    lowers, uppers = (side[kept_columns].tolist() for side in (program.lower, program.upper))
    yield from map(_bounds, _kept(columns, kept_columns), lowers, uppers)
    if len(square):
        yield "QUADOBJ\n"  # the objective gains half of x'Qx
        for column, factor in zip(energy.tolist(), cost.tolist(), strict=True):
            name = columns[column]
            yield f"    {name} {name} {2 * factor!r}\n"
    yield "ENDATA\n"


def _bounds(name: str, lower: float, upper: float) -> str:
    """The lower side comes first: readers differ on a negative upper bound that has none."""
    if lower == upper:
        return f" FX bound {name} {lower!r}\n"
    if (lower, upper) == (-np.inf, np.inf):
        return f" FR bound {name}\n"
    text = f" MI bound {name}\n" if lower == -np.inf else f" LO bound {name} {lower!r}\n" if lower else ""
    return text if upper == np.inf else f"{text} UP bound {name} {upper!r}\n"


def _kept(names: list[str], kept: Bools) -> list[str]:
    return [name for name, keep in zip(names, kept.tolist(), strict=True) if keep]
