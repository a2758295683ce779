"""A result's tables, as CSV files."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path

from pcts.analysis.dc_flows import Flows, views
from pcts.checker.whole_day import View
from pcts.data import checks
from pcts.data.case import Case
from pcts.data.result import Costs, DayCosts, DayResult, Result
from pcts.errors import InputError
from pcts.io.text.files import FilePath, write_atomic
from pcts.report.ac_tables import AC_TABLES
from pcts.report.flows import loading, require_valid
from pcts.report.wording import visible

Row = Sequence[object]

# Where a spreadsheet would start a formula. Some locales split cells at a semicolon, whatever the quotes.
_FORMULA = re.compile('(^|;)(?=[\\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def write_tables(case: Case, results: Result | Sequence[Result], folder: FilePath) -> None:
    """Write the tables of one result, or of several side by side, as CSV files in a folder.

    The folder is made if need be. Each schedule must pass `verify` on this case.
    """
    results = require_valid(case, results)
    solved = [(result, views(case, result)) for result in results if result.objective is not None]
    when, parts = ["period"] * (case.day is not None), fields(Costs if case.day is None else DayCosts)
    figures = ("status", "objective", "bound", "gap", "seconds")
    summary = (
        (
            result.model,
            *(getattr(result, key) for key in figures),
            *(getattr(result.costs, part.name, None) for part in parts),
        )
        for result in results
    )
    write_csv(folder, "summary", ["model", *figures, *(f"{part.name}_cost" for part in parts)], summary)
    history = (
        (result.model, *(getattr(line, key) for key in _HISTORY))
        for result in results
        for line in result.history
    )
    write_csv(folder, "history", ["model", *_HISTORY], history)
    for name, (header, rows) in _BY_PERIOD.items():
        own = {"generators": case.generators.names, "lines": case.lines.names}.get(name, ())
        body = (
            (result.model, *[period + 1] * len(when), *row, *own[at : at + 1])
            for result, periods in solved
            for period, view in enumerate(periods)
            for at, row in enumerate(rows(view))
        )
        write_csv(folder, name, ["model", *when, *header.split(), *["name"] * bool(own)], body)
    for name, (header, dated) in DAY_TABLES.items() if when else ():
        days = (result for result, _ in solved if isinstance(result, DayResult))
        lines = (
            (day.model, t + 1, *row) for day in days for t in range(case.periods) for row in dated(day, t)
        )
        write_csv(folder, name, ["model", "period", *header.split()], lines)
    for name, (field, header, listed) in AC_TABLES.items():
        if any(getattr(result, field) is not None for result in results):
            cells = (
                (result.model, *[None if period is None else period + 1] * len(when), *row)
                for result in results
                for period, row in listed(result)
            )
            write_csv(folder, name, ["model", *when, *header.split()], cells)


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


def _generators(view: View) -> Iterator[Row]:
    case, result = view.case, view.result
    buses = [case.buses.ids[bus] for bus in case.generators.bus]
    columns = (result.committed.tolist(), result.energy, result.up_reserve, result.down_reserve)
    return zip(result.generator_ids, buses, *columns, strict=True)


def _lines(view: View) -> Iterator[Row]:
    case, result = view.case, view.result
    lines, buses, opened = case.lines, case.buses.ids, set(result.open_lines)
    flows = Flows(*view).before
    shares = loading(flows, lines.limit, lines.reverse_limit)
    for at, name in enumerate(lines.ids):
        flow = 0.0 if name in opened else flows[at]
        yield name, buses[lines.from_bus[at]], buses[lines.to_bus[at]], name in opened, flow, shares[at]


def _contingencies(view: View) -> Iterator[Row]:
    for one in view.result.contingencies:
        yield one.id, len(one.open) + len(one.close), sum(one.shed.values()), sum(one.spill.values())


def _switches(view: View) -> Iterator[Row]:
    yield from ((None, line, "open") for line in view.result.open_lines)
    for one in view.result.contingencies:
        for action in ("open", "close"):
            yield from ((one.id, line, action) for line in getattr(one, action))


def _responses(view: View) -> Iterator[Row]:
    for one in view.result.contingencies:
        for action in ("redispatch", "shed", "spill"):
            yield from ((one.id, action, *entry) for entry in getattr(one, action).items())


def _storage(result: DayResult, period: int) -> Iterator[Row]:
    series = (result.charge[period], result.discharge[period], result.level[period])
    return zip(result.storage_ids, *series, strict=True)


def _links(result: DayResult, period: int) -> Iterator[Row]:
    return zip(result.link_ids, result.link_flow[period], strict=True)


def _slacks(result: DayResult, period: int) -> Iterator[Row]:
    for kind in ("overload", "unserved", "surplus", "shortfall"):
        yield from ((kind, *entry) for entry in getattr(result.periods[period], kind).items())


_HISTORY = ("seconds", "nodes", "open_nodes", "cuts", "bound", "objective")
_BY_PERIOD = {
    "generators": ("id bus committed energy up_reserve down_reserve", _generators),
    "lines": ("id from to open flow loading", _lines),
    "contingencies": ("id switches shed spill", _contingencies),
    "switches": ("contingency line action", _switches),
    "responses": ("contingency action element mw", _responses),
}
TABLES = ("summary", "history", *_BY_PERIOD)
DAY_TABLES = {
    "storage": ("id charge discharge level", _storage),
    "links": ("id flow", _links),
    "slacks": ("kind element mw", _slacks),
}
