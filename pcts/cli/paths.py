"""The files that a command names: its case, and outputs that are checked before any long solve."""

import math
import os
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pcts.cli.arguments import ANY, NONE
from pcts.data.case import Case
from pcts.data.checks import located
from pcts.errors import InputError
from pcts.io.read import read_case

SMPS = (".cor", ".core", ".tim", ".time", ".sto", ".stoch", ".smps")
SIDE_FILES = ("offers", "demand", "contingencies", "encoding", "series", "date", "periods")
_SWITCHING = ("max_preventive", "max_corrective", "switchable", "switch_cost")
STUDY_FLAGS = (*_SWITCHING, "all_on", "weights", "angle_limit", "shed_cost", "spill_cost", "redispatch")
_INPUTS = ("case", "offers", "demand", "series", "contingencies", "dispatch", "result")
_FOLDER = "the folder for --csv or --results"


def given(arguments: Namespace, *keys: str) -> dict[str, Any]:
    """Those of these flags that were given, as keywords."""
    return {key: getattr(arguments, key) for key in keys if getattr(arguments, key, None) is not None}


def study_changes(arguments: Namespace) -> dict[str, Any]:
    """The study keys that flags set."""
    flags = given(arguments, *STUDY_FLAGS)
    return {key: None if value in (ANY, NONE) else value for key, value in flags.items()}


def load_case(arguments: Namespace) -> Case:
    """The case, with its side files and flags applied."""
    case = read_case(arguments.case, **given(arguments, *SIDE_FILES))
    if (factor := arguments.emergency_factor) is not None:
        limit, reverse = case.lines.limit, case.lines.reverse_limit
        case = case.with_data(emergency_limit=factor * limit, emergency_reverse_limit=factor * reverse)
    if (cost := arguments.overload_cost) is not None:
        case = case.with_data(overload_cost=math.inf if cost == NONE else cost)
    changes = study_changes(arguments)
    return case.with_study(**changes) if changes else case


def check_outputs(arguments: Namespace, files: Sequence[str | None], tables: Sequence[str] = ()) -> None:
    """Refuse a path that cannot be written, or that would replace an input or another output.

    `tables` names the CSV files that the command would write for `--csv` or `--results`.
    """
    folder = getattr(arguments, "results", None) or getattr(arguments, "csv", None)
    inputs = (*(getattr(arguments, key, None) for key in _INPUTS), *getattr(arguments, "more", ()))
    taken = {os.path.realpath(name): "an input" for name in inputs if name and os.path.isfile(name)}
    if folder is not None:
        with located(folder):
            path = Path(os.path.realpath(folder))
            _probe(next(one for one in (path, *path.parents) if os.path.exists(one)))
            taken[str(path)] = _FOLDER
        files = [*files, *(os.path.join(folder, f"{table}.csv") for table in tables)]
    for name in files:
        if name is None:
            continue
        with located(name):
            real = os.path.realpath(name)
            if os.path.isdir(real) or name.endswith(os.sep):
                raise InputError("cannot write it: it is a folder")
            if os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device
                continue
            if real in taken:
                raise InputError(f"cannot write it: it is also {taken[real]}")
            taken[real] = "another output"
            if taken.get(os.path.dirname(real)) != _FOLDER:
                _probe(Path(real).parent)


def check_pages(arguments: Namespace, results: Sequence[str | None]) -> None:
    """`check_outputs` for result files, their tables and the report, which needs its extra."""
    from pcts.cli import price_output
    from pcts.report.ac_tables import AC_TABLES
    from pcts.report.tables import DAY_TABLES, TABLES

    check_outputs(
        arguments, [*results, arguments.report], [*TABLES, *DAY_TABLES, *AC_TABLES, *price_output.TABLES]
    )
    if arguments.report is not None:
        from pcts.report.page import templates

        templates()


def _probe(folder: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write it: {str(error.strerror).lower()}") from None
