"""Series from CSV files, which make a grid a day: demand by bus, and the limits of renewables.

A table has a row for each period, a column for each period, or a row for each period and element.
"""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcts.data import checks, series
from pcts.data.build import UNIT_NUMBERS
from pcts.data.checks import Table
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.side.lookup import Lookup, bus_lookup, element_lookup
from pcts.io.text.csvtable import Row, Sheet, header_key

_PERIOD = (
    "period",
    "hour",
    "time",
    "t",
    "h",
    "hr",
    "he",
    "step",
    "interval",
    "timestamp",
    "datetime",
    "hourending",
)
_BUS = ("bus", "busid", "busnumber", "busnum", "busno", "busi", "node", "id")
_UNIT = ("id", "generator", "gen", "unit", "generatorid", "genid", "unitid")
_FACTOR = ("shape", "loadshape", "factor", "loadfactor", "scale", "multiplier", "profile", "share", "pu")
_DEMAND = ("demand", "load", "pd", "mw", "pmw", "demandmw", "loadmw", "total")
_NUMBERED = re.compile(r"(?:period|hour|he|hr|h|t|p|demand|load)?[ _]?(\d{1,4})", re.I | re.A)
_CLOCK = re.compile(r"(?:.*[ T])?(\d{1,2}):(\d\d)(?::\d\d)?(?:Z|[-+]\d\d:?\d\d)?", re.A)
_LARGEST_FACTOR = 5.0  # a column of demand that stays below this, on a far larger grid, is a shape


class _Cell(NamedTuple):
    period: str
    element: str
    key: str
    row: Row
    column: int


def apply_demand_series(draft: Draft, text: str) -> bool:
    """False, and nothing is changed, if the table is not one of periods."""
    sheet = _find(text, _BUS, _FACTOR)
    if sheet is None:
        return False
    table, buses = Table("bus", draft.ids("bus")), bus_lookup(draft)
    titles = [header_key(title) for title in sheet.header]
    shape = [
        k for k, title in enumerate(titles) if title in _FACTOR + _DEMAND and sheet.header[k] not in buses
    ]
    if shape and not any(title in _BUS for title in titles) and not any(t in buses for t in sheet.header):
        when = next((k for k, title in enumerate(titles) if title in _PERIOD), None)
        cells = [
            _Cell(str(number) if when is None else row.cell(when), "", "demand", row, shape[0])
            for number, row in enumerate(sheet.rows, 1)
        ]
        (values,) = _gathered(draft, sheet, cells, lambda name: name).values()
        _apply_shape(draft, table, np.array(values), titles[shape[0]] in _FACTOR)
    else:
        _apply(draft, sheet, table, buses, _cells(sheet, _BUS, dict.fromkeys(_DEMAND, "demand"), "demand"))
    return True


def apply_unit_series(draft: Draft, text: str) -> None:
    """A table by periods and units gives `p_max`, and makes renewables. A long one names its columns."""
    sheet = _find(text, _UNIT, ())
    if sheet is None:
        raise InputError(
            "found no header row; it needs a period column, or an id column and one for each period"
        )
    table, keys = Table("generator", draft.ids("generator")), {header_key(key): key for key in UNIT_NUMBERS}
    changed = _apply(
        draft, sheet, table, element_lookup(draft, "generator"), _cells(sheet, _UNIT, keys, "p_max")
    )
    if not any(header_key(title) in keys for title in sheet.header):
        for key, value in (("p_min", 0.0), ("must_run", True)):
            column = draft.columns[key] = table.items(draft.columns.get(key), key)
            for unit in changed:
                column[unit] = value
        names = checks.listed([table.ids[unit] for unit in changed])
        draft.assumed.append(f"series: {names} must run, between 0 MW and the series.")


def _find(text: str, names: tuple[str, ...], lone: tuple[str, ...]) -> Sheet | None:
    def score(cells: list[str]) -> int:
        titles = [header_key(cell) for cell in cells]
        named = any(title in names for title in titles)
        across = named and sum(map(_is_period, cells)) > 1
        down = len(cells) > 1 and any(title in _PERIOD for title in titles)
        return 2 if across or down else int(not named and any(title in lone for title in titles))

    return Sheet.find(text, score)


def _is_period(title: str) -> bool:
    return bool(_NUMBERED.fullmatch(title) or _CLOCK.fullmatch(title))


def _cells(sheet: Sheet, names: tuple[str, ...], keys: Mapping[str, str], usual: str) -> list[_Cell]:
    titles = [header_key(title) for title in sheet.header]
    when, who = (
        next((k for k, title in enumerate(titles) if title in own), None) for own in (_PERIOD, names)
    )
    if when is None:
        assert who is not None
        columns = [k for k, title in enumerate(sheet.header) if _is_period(title)]
        return [_Cell(sheet.header[k], row.cell(who), usual, row, k) for row in sheet.rows for k in columns]
    if who is None:
        skipped = (*_PERIOD, "", "date", "year", "month", "day", "total", "comment", "note", "notes")
        columns = [k for k, title in enumerate(titles) if title not in skipped]
        return [_Cell(row.cell(when), sheet.header[k], usual, row, k) for row in sheet.rows for k in columns]
    columns = [k for k, title in enumerate(titles) if title in keys]
    return [
        _Cell(row.cell(when), row.cell(who), keys[titles[k]], row, k) for row in sheet.rows for k in columns
    ]


def _gathered(
    draft: Draft, sheet: Sheet, cells: list[_Cell], find: Callable[[str], object]
) -> dict[tuple[object, str], list[float]]:
    """Each element's series by key. Numbered periods go by their numbers, and others in the file's order."""
    if not cells:
        raise InputError("the table holds no values")
    sheet.learn_decimal_mark({cell.column for cell in cells})
    labels = list(dict.fromkeys(cell.period for cell in cells))
    numbers = {label: int(match[1]) for label in labels if (match := _NUMBERED.fullmatch(label))}
    if len(numbers) == len(labels):
        labels.sort(key=numbers.__getitem__)
        for before, label in pairwise(labels):
            if numbers[label] != numbers[before] + 1:
                raise InputError(
                    f"period {checks.shown(label)} follows {checks.shown(before)}; periods go up by 1"
                )
    _set_periods(draft, labels)
    place, found = {label: k for k, label in enumerate(labels)}, dict[tuple[object, str], list[float]]()
    for cell in cells:
        with checks.located(f"line {cell.row.line}"):
            if (element := find(cell.element)) is None:
                continue
            values = found.setdefault((element, cell.key), [np.nan] * len(labels))
            if not np.isnan(values[place[cell.period]]):
                raise InputError(f"period {checks.shown(cell.period)} is given twice")
            number = sheet.number(cell.row, cell.column)
            values[place[cell.period]] = np.nan if number is None else number
    for (element, key), values in list(found.items()):
        missing = np.isnan(values)
        if missing.all() and element != "":
            del found[element, key]
        elif missing.any():
            whose = f" of {checks.shown(element)}" if element != "" else ""
            raise InputError(f"period {missing.argmax() + 1}: the {key}{whose} is missing; write 0 for none")
    return found


def _set_periods(draft: Draft, labels: list[str]) -> None:
    """Times of day give the length of a period too."""
    count, known = series.as_periods(len(labels)), draft.day.get("periods")
    if known not in (None, 1, count):
        raise InputError(
            f"the table has {checks.counted(count, 'period')}, and the day {checks.shown(known)}"
        )
    draft.day["periods"] = count
    times = [60 * int(match[1]) + int(match[2]) for label in labels if (match := _CLOCK.fullmatch(label))]
    if len(times) == count > 1:
        steps = set((np.diff(times) % (24 * 60)).tolist())
        if len(steps) > 1:
            raise InputError("its times are not evenly spaced")
        minutes = steps.pop() or 24 * 60
        if known == count and (own := draft.day.get("period_minutes") or 60) != minutes:
            raise InputError(f"its periods last {minutes} minutes, and the day's {checks.shown(own)}")
        draft.day["period_minutes"] = minutes


def _apply(draft: Draft, sheet: Sheet, table: Table, lookup: Lookup, cells: list[_Cell]) -> list[int]:
    def find(name: str) -> object:
        bare = re.sub(r"(?i)^bus[ _]?", "", name) if table.kind == "bus" else lookup.with_prefix(name, "g")
        return lookup.find(name if name in lookup else bare)

    position, changed = {name: k for k, name in enumerate(table.ids)}, dict[int, None]()
    found = _gathered(draft, sheet, cells, find)
    for key in {key for _, key in found}:
        draft.columns[key] = table.items(draft.columns.get(key), key)
    for (element, key), values in found.items():
        assert isinstance(element, str | int)
        draft.columns[key][position[element]], changed[position[element]] = values, None
        draft.unoffered.get(key, set()).discard(position[element])
    if table.kind == "bus" and (rest := len(table.ids) - len(changed)):
        draft.assumed.append(f"demand: the grid's own, for {checks.counted(rest, 'bus')} not in the file.")
    return list(changed)


def _apply_shape(draft: Draft, table: Table, values: np.ndarray, factors: bool) -> None:
    """Factors on every bus's demand, or the MW of the whole grid."""
    own = series.stacked(
        table, draft.columns["demand"], "demand", len(values), lambda one: table.finite(one, "demand")
    )
    total = own.sum(axis=1)
    if factors or (values.max() <= _LARGEST_FACTOR and total.min() > 10 * values.max()):
        draft.assumed.append("demand: each bus's own, times the shape.")
    elif total.min() > 0:
        values = values / total
        draft.assumed.append("demand: the file's MW, shared among the buses in proportion to their own.")
    else:
        raise InputError("the grid has no demand of its own to share the file's MW by")
    draft.columns["demand"] = (own * values[:, None]).T.tolist()
