"""A result's tables, as CSV files."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from pcts.data import checks
from pcts.data.case import Case
from pcts.data.result import Costs, Result
from pcts.errors import InputError
from pcts.io.text.files import FilePath, write_atomic
from pcts.report.flows import Flows, loading, require_valid
from pcts.report.wording import visible

Row = Sequence[object]

# Where a spreadsheet would start a formula. Some locales split cells at a semicolon, whatever the quotes.
_FORMULA = re.compile('(^|;)(?=[\\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def write_tables(case: Case, results: Result | Sequence[Result], folder: FilePath) -> None:
    """Write the tables of one result, or of several side by side, as CSV files in a folder.

    The folder is made if need be. Each schedule must pass `verify` on this case.
    """
    results = require_valid(case, results)
    solved = [result for result in results if result.objective is not None]
    for name, (header, rows) in TABLES.items():
        chosen = results if name in ("summary", "history") else solved
        own = {"generators": case.generators.names, "lines": case.lines.names}.get(name, ())
        body = (
            (result.model, *row, *own[at : at + 1])
            for result in chosen
            for at, row in enumerate(rows(case, result))
        )
        write_csv(folder, name, ["model", *header.split(), *["name"] * bool(own)], body)


def write_csv(folder: FilePath, name: str, header: Row, rows: Iterable[Row]) -> None:
    """Write `folder/name.csv`, atomically. Text that a spreadsheet would run gets an apostrophe."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{checks.shown(folder, 400)}: cannot make the folder: {error.strerror}") from None
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (header, *rows))
    content = text.getvalue()
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    write_atomic(Path(folder) / f"{name}.csv", content if content.isascii() else "\ufeff" + content)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", visible(value))
    if isinstance(value, float):
        return f"{value:z.12g}" if math.isfinite(value) else None
    return str(value).lower() if isinstance(value, bool) else value


def _summary(case: Case, result: Result) -> Iterator[Row]:
    costs = [None] * len(fields(Costs)) if result.costs is None else astuple(result.costs)
    yield result.status, result.objective, result.bound, result.gap, result.seconds, *costs


def _history(case: Case, result: Result) -> Iterator[Row]:
    for line in result.history:
        yield line.seconds, line.nodes, line.open_nodes, line.cuts, line.bound, line.objective


def _generators(case: Case, result: Result) -> Iterator[Row]:
    buses = [case.buses.ids[bus] for bus in case.generators.bus]
    columns = (result.committed.tolist(), result.energy, result.up_reserve, result.down_reserve)
    return zip(result.generator_ids, buses, *columns, strict=True)


def _lines(case: Case, result: Result) -> Iterator[Row]:
    lines, buses, opened = case.lines, case.buses.ids, set(result.open_lines)
    flows = Flows(case, result).before
    shares = loading(flows, lines.limit, lines.reverse_limit)
    for at, name in enumerate(lines.ids):
        flow = 0.0 if name in opened else flows[at]
        yield name, buses[lines.from_bus[at]], buses[lines.to_bus[at]], name in opened, flow, shares[at]


def _contingencies(case: Case, result: Result) -> Iterator[Row]:
    for one in result.contingencies:
        yield one.id, len(one.open) + len(one.close), sum(one.shed.values()), sum(one.spill.values())


def _switches(case: Case, result: Result) -> Iterator[Row]:
    yield from ((None, line, "open") for line in result.open_lines)
    for one in result.contingencies:
        for action in ("open", "close"):
            yield from ((one.id, line, action) for line in getattr(one, action))


def _responses(case: Case, result: Result) -> Iterator[Row]:
    for one in result.contingencies:
        for action in ("redispatch", "shed", "spill"):
            yield from ((one.id, action, *entry) for entry in getattr(one, action).items())


_COSTS = " ".join(f"{part.name}_cost" for part in fields(Costs))
TABLES = {
    "summary": (f"status objective bound gap seconds {_COSTS}", _summary),
    "history": ("seconds nodes open_nodes cuts bound objective", _history),
    "generators": ("id bus committed energy up_reserve down_reserve", _generators),
    "lines": ("id from to open flow loading", _lines),
    "contingencies": ("id switches shed spill", _contingencies),
    "switches": ("contingency line action", _switches),
    "responses": ("contingency action element mw", _responses),
}
