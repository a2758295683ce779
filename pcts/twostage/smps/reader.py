"""A two-stage problem from SMPS files."""

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pcts.data.checks import frozen, located, quoted, shown
from pcts.errors import InputError, InputWarning
from pcts.io.text.files import FilePath, read_text
from pcts.twostage.problem import Problem, Scenario
from pcts.twostage.smps.core import OBJECTIVE, Core, read_core
from pcts.twostage.smps.stochastics import Distribution, Stages, read_time
from pcts_kernels.arrays import Floats

MAX_NUMBERS = 50_000_000
"""Of all scenarios together."""

_SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}


def read_smps(path: FilePath, *, encoding: str | None = None) -> Problem:
    """Read NAME.cor with the NAME.tim and NAME.sto beside it, or the three files that NAME.smps lists.

    `encoding` is the code page of files that are neither UTF-8 nor UTF-16.
    """
    given = Path(os.fspath(path))
    core_path, time_path, stoch_path = _files(given, encoding)
    core_text, time_text, stoch_text = (
        read_text(file, encoding) for file in (core_path, time_path, stoch_path)
    )
    with located(core_path):
        core = read_core(core_text)
    with located(time_path):
        stages = read_time(time_text, core)
        _check_order(core, stages)
    with located(stoch_path):
        distribution = Distribution(stoch_text, core, stages)
    with located(given):
        problem = _assemble(core, stages, distribution, given.stem)
    for sentence in core.warnings:
        warnings.warn(f"{shown(core_path.name)}: {sentence}.", InputWarning, stacklevel=2)
    return problem


def _files(path: Path, encoding: str | None) -> list[Path]:
    text = read_text(path, encoding)
    with located(path):
        if path.suffix.lower() == ".smps":
            lines = (line.strip() for line in text.split("\n"))
            found = [path.parent / line.replace("\\", "/") for line in lines if line and line[0] != "*"]
            if len(found) != 3:
                raise InputError("expected three lines, which name the core, time and stoch files")
            kinds = [[f for f in found if f.suffix.lower() in suffixes] for suffixes in _SUFFIXES.values()]
            return [kind[0] for kind in kinds] if all(kinds) else found
        if not any(path.suffix.lower() in suffixes for suffixes in _SUFFIXES.values()):
            raise InputError("expected an SMPS file: NAME.cor, NAME.tim, NAME.sto or NAME.smps")
        return [_sibling(path, kind) for kind in _SUFFIXES]


def _sibling(path: Path, kind: str) -> Path:
    suffixes = _SUFFIXES[kind]
    if path.suffix.lower() in suffixes:
        return path
    for suffix in suffixes:
        for spelling in (suffix, suffix.upper(), suffix.title()):
            if os.path.isfile(path.with_suffix(spelling)):
                return path.with_suffix(spelling)
    missing = quoted(path.stem + suffixes[0])
    raise InputError(
        f"no {kind} file {missing} beside it; if it has another name, list the three in NAME.smps"
    )


def _check_order(core: Core, stages: Stages) -> None:
    if all(stages.columns):
        raise InputError("the first stage has no column")
    for (row, column), value in core.entries.items():
        if value and row != OBJECTIVE and stages.columns[column] and not stages.rows[row]:
            name = next(name for name, number in core.rows.items() if number == row)
            late = list(core.columns)[column]
            raise InputError(
                f"the first-stage row {quoted(name)} holds the second-stage column {quoted(late)}"
            )


def _assemble(core: Core, stages: Stages, distribution: Distribution, name: str) -> Problem:
    """A random first-stage cost or constant enters by its mean, which gives the same objective."""
    late_row, late = np.array(stages.rows, dtype=np.bool_), np.array(stages.columns, dtype=np.bool_)
    height, width = len(late_row), len(late)
    random = {(row, column): 0.0 for kind, row, column in distribution.places if kind == "entry"}
    entries = random | core.entries
    slot = {place: k for k, place in enumerate(entries)}
    row, column = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    size = distribution.count * (int(np.append(late_row, False)[row].sum()) + late.sum() + late_row.sum())
    if size > MAX_NUMBERS:
        raise InputError(
            f"its {distribution.count:,} scenarios hold {size:,} numbers, past the limit of {MAX_NUMBERS:,}; "
            "use a sample"
        )
    base = {
        "entry": np.array(list(entries.values()), dtype=np.float64),
        "rhs": _dense(core.rhs, height + 1, 0.0),  # the last is the objective's
        "range": _dense(core.ranges, height + 1, math.nan),
        "lower": _dense(core.lower, width, 0.0),
        "upper": _dense(core.upper, width, math.inf),
    }
    kinds, integer, priced = np.array(core.kinds, dtype="U1"), np.array(core.integer), row == OBJECTIVE
    row_place, column_place = _places(np.append(late_row, False))[row], _places(late)[column]

    def block(values: Floats, second_rows: bool, second_columns: bool) -> Any:
        kept = ~priced & (np.append(late_row, False)[row] == second_rows) & (late[column] == second_columns)
        kept &= values != 0
        shape = (late_row == second_rows).sum(), (late == second_columns).sum()
        matrix = sparse.csr_array((values[kept], (row_place[kept], column_place[kept])), shape=shape)
        frozen(matrix.data)
        return matrix

    sign = -1.0 if core.maximise else 1.0

    def costs(values: Floats) -> Floats:
        return sign * np.bincount(column[priced], values[priced], width).astype(np.float64)

    varies = {bool(late[j]) for i, j in random if i != OBJECTIVE}
    steady = {side: block(base["entry"], True, side) for side in (False, True)}
    first_cost, offset, scenarios = costs(base["entry"]), -base["rhs"][-1], []
    for count, (weight, changes) in enumerate(distribution, 1):
        data = {kind: values.copy() for kind, values in base.items()}
        for (kind, i, j), value in changes.items():
            data[kind][slot[i, j] if kind == "entry" else j if kind in ("lower", "upper") else i] = value
        matrices = steady | {side: block(data["entry"], True, side) for side in varies}
        cost, (row_lower, row_upper) = costs(data["entry"]), _row_ranges(kinds, data)
        first_cost += weight * (cost - costs(base["entry"]))
        offset -= weight * (data["rhs"][-1] - base["rhs"][-1])
        with located(f"scenario {count}"):
            scenario = Scenario(
                weight=weight,
                cost=cost[late],
                technology=matrices[False],
                recourse=matrices[True],
                row_lower=row_lower[late_row],
                row_upper=row_upper[late_row],
                lower=data["lower"][late],
                upper=data["upper"][late],
                integer=integer[late],
            )
        scenarios.append(scenario)
    row_lower, row_upper = _row_ranges(kinds, base)
    return Problem(
        cost=first_cost[~late],
        matrix=block(base["entry"], False, False),
        row_lower=row_lower[~late_row],
        row_upper=row_upper[~late_row],
        lower=base["lower"][~late],
        upper=base["upper"][~late],
        integer=integer[~late],
        scenarios=scenarios,
        offset=float(sign * offset),
        names=[name for name, j in core.columns.items() if not late[j]],
        name=name,
    )


def _dense(values: Mapping[int, float], count: int, default: float) -> Floats:
    array = np.full(count, default)
    array[list(values)] = list(values.values())
    return array


def _places(late: Any) -> Any:
    """Each item's position within its stage."""
    return np.where(late, np.cumsum(late), np.cumsum(~late)) - 1


def _row_ranges(kinds: Any, data: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """A range R widens a row by |R|: an L row downwards, a G row upwards, an E row by the sign of R."""
    rhs, given = data["rhs"][:-1], data["range"][:-1]
    span = np.where(np.isnan(given), np.where(kinds == "E", 0.0, np.inf), abs(given))
    down = (kinds == "L") | ((kinds == "E") & (given < 0))
    with np.errstate(invalid="ignore"):
        lower, upper = (
            np.where(span == np.inf, -np.inf, rhs - span),
            np.where(span == np.inf, np.inf, rhs + span),
        )
    return np.where(down, lower, rhs), np.where(down, rhs, upper)
