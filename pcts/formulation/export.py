"""The extensive form as a free-format MPS file, for any MIP solver."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pcts.data.case import Case, in_force
from pcts.data.settings import Settings
from pcts.formulation.form import ExtensiveForm, extensive_form
from pcts.io.text.files import FilePath, write_atomic
from pcts.network.contingencies import list_contingencies
from pcts_kernels.arrays import Bools


def write_mps(case: Case, path: FilePath, model: str = "pc-ts") -> None:
    """Write the whole model as one MILP, or as a MIQP if a unit has a quadratic cost.

    Rows and columns are named by kind, state and position: `flow_3_17` is the flow after the 3rd
    contingency on the 17th line, and state 0 is before any outage.
    """
    case = in_force(case, Settings(model=model).model)
    write_atomic(path, _lines(extensive_form(case, list_contingencies(case))))


def _lines(form: ExtensiveForm) -> Iterator[str]:
    """The tangents and their columns are left out, as QUADOBJ states the true cost."""
    program, units = form.program, form.units
    start, position, value = program.matrix
    matrix = sparse.csr_array((value, position, start), (len(program.row_lower), len(program.cost))).tocsc()
    kept_rows, kept_columns = (np.ones(size, dtype=np.bool_) for size in matrix.shape)
    kept_rows[matrix[:, units.square].indices], kept_columns[units.square] = False, False
    rows, columns = _kept(form.rows.names(), kept_rows), form.columns.names()
    sides = list(
        zip(rows, *(side[kept_rows].tolist() for side in (program.row_lower, program.row_upper)), strict=True)
    )

    yield f"NAME {re.sub('[^A-Za-z0-9_.-]', '_', form.case.name)[:64] or 'case'}\nROWS\n N cost\n"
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
    if len(units.squared):
        yield "QUADOBJ\n"  # the objective gains half of x'Qx
        for unit in units.squared.tolist():
            name = columns[units.energy[unit]]
            yield f"    {name} {name} {2 * float(form.case.generators.quadratic_cost[unit])!r}\n"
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
