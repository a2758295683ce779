"""The cases that one command names, and whether a stored result still answers one."""

import datetime
import hashlib
import math
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pcts.cli.case_workers import Document, Task
from pcts.data import checks
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.data.status import Status
from pcts.errors import InputError
from pcts.io.grids.casefile import case_text
from pcts.io.resultfile import result_from_json
from pcts.io.text.files import read_text
from pcts.io.text.json_values import mapping_at, number_at
from pcts.io.text.jsontext import parse_json

_MOST_DATES = 3660


class Entry(NamedTuple):
    """One case to solve."""

    name: str
    path: str
    date: str | None


def entries(paths: Sequence[str], dates: str | None) -> list[Entry]:
    """Each file once, on each date. Names differ, also where the file system ignores case."""
    files = list({os.path.realpath(path): path for path in paths}.values())
    names = [_name(path, 0) for path in files]
    for depth in range(1, 4):
        uses = Counter(map(str.casefold, names))
        longer = (_name(path, depth) for path in files)
        names = [new if uses[old.casefold()] > 1 else old for old, new in zip(names, longer, strict=True)]
    uses = Counter(map(str.casefold, names))
    names = [
        f"{name}-{number}" if uses[name.casefold()] > 1 else name for number, name in enumerate(names, 1)
    ]
    days: Sequence[str | None] = [None] if dates is None else _dates(dates)
    return [
        Entry(f"{name}-{day}" if day else name, path, day)
        for name, path in zip(names, files, strict=True)
        for day in days
    ]


def _name(path: str, depth: int) -> str:
    """The file's stem; then with its folder, with its suffix too, and with one more folder."""
    *folders, file = Path(os.path.abspath(path)).parts[1:] or ("root",)
    stem = file if depth > 1 else Path(file.removesuffix(".gz")).stem
    return "-".join([*(folders[-((depth + 1) // 2) :] if depth else ()), stem])


def _dates(text: str) -> list[str]:
    """Dates and ranges, with commas between them."""
    days: dict[str, None] = {}
    for item in text.split(","):
        try:
            first, *last = (datetime.date.fromisoformat(end.strip()) for end in item.split("..", 1))
        except ValueError:
            form = "dates such as 2020-07-01,2020-07-06 or 2020-07-01..2020-07-07"
            raise InputError(f"--date: expected {form}, not {checks.quoted(item)}") from None
        if not 0 <= (span := (last[0] - first).days if last else 0) < _MOST_DATES:
            raise InputError(
                f"--date: {checks.shown(item)} must run forward, over at most {_MOST_DATES:,} days"
            )
        days |= dict.fromkeys(str(first + datetime.timedelta(day)) for day in range(span + 1))
    return list(days)


def stamp(task: Task) -> Document:
    """What a result file keeps of the question: a digest of the problem, and how hard it was tried."""
    settings = Settings(**task.settings)
    problem = (
        f"{settings.model} {settings.method} {task.reactive_limits} {task.prices}\n{case_text(task.case)}"
    )
    digest = hashlib.sha256(problem.encode()).hexdigest()
    return {"digest": digest, "gap": settings.gap, "time_limit": settings.time_limit}


def stored_answer(path: str, asked: Document) -> Result | None:
    """The result in this file, if it is whole, for the same problem, and as good as a new solve would be."""
    try:
        document: Any = parse_json(read_text(path))
        result, run = result_from_json(document), mapping_at(document, "run")
        gap, limit = number_at(run, "gap"), number_at(run, "time_limit", math.inf)
    except InputError:
        return None
    if run.get("digest") != asked["digest"] or result.status is Status.INTERRUPTED:
        return None
    if result.status is Status.TIME_LIMIT:
        done = (
            result.objective is not None and asked["time_limit"] is not None and asked["time_limit"] <= limit
        )
    else:
        done = result.gap is None or min(gap, result.gap) <= asked["gap"]
    return result if done else None
