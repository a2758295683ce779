"""Offers, demand and dispatch from CSV files. The first two edit a draft, so its defaults follow them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.build import RESERVES, UNIT_NUMBERS
from pcts.data.case import Case
from pcts.data.checks import Table
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.data.timing import TIMING_DEFAULTS
from pcts.errors import InputError
from pcts.io.side.circuits import Sites
from pcts.io.side.lookup import Lookup, bus_lookup, element_lookup
from pcts.io.side.series_sheets import apply_demand_series
from pcts.io.text.csvtable import Row, Sheet, header_key
from pcts.io.text.files import FilePath, read_text
from pcts_kernels.arrays import Floats

_BUS_TITLES = ("bus", "bus_id", "bus_number", "bus_num", "bus_no")
_UNIT_TITLES = dict.fromkeys(("id", "generator", "gen", "unit", "generator_id", "gen_id", "unit_id"), "id")
_DISPATCH_TITLES = _UNIT_TITLES | dict.fromkeys(
    ("energy", "output", "dispatch", "mw", "p", "pg", "p_mw"), "energy"
)
_OFFER_TITLES = _UNIT_TITLES | {
    key: key for key in (*UNIT_NUMBERS, "must_run", *TIMING_DEFAULTS) if key != "status"
}
_OFFER_TITLES |= {"startup_cost": "startup_costs", "start_cost": "startup_costs", "commitment": "status"}
_OFFER_TITLES |= dict.fromkeys(("machine", "machine_id"), "id") | dict.fromkeys(_BUS_TITLES, "bus")
_OFFER_TITLES |= dict.fromkeys(("cost", "price", "energy_price", "marginal_cost"), "energy_cost")
_DEMAND_TITLES = dict.fromkeys((*_BUS_TITLES, "id", "bus_i", "node"), "bus")
_DEMAND_TITLES |= dict.fromkeys(("demand", "load", "pd", "mw", "p_mw", "demand_mw", "load_mw"), "demand")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


def apply_offers(draft: Draft, text: str) -> None:
    """An empty cell keeps the grid's value. `energy_cost` replaces the unit's curve and quadratic term."""
    sheet, at = _open(text, _OFFER_TITLES, ("id", "bus"), "id and energy_cost", draft.ignored)
    table = Table("generator", draft.ids("generator"))
    units = element_lookup(draft, "generator")
    keys = [key for key in at if key not in ("id", "bus")]
    numbers = [at[key] for key in keys if key not in ("must_run", "status", "startup_costs")]
    sheet.learn_decimal_mark(numbers, [at[key] for key in keys if key in TIMING_DEFAULTS])
    columns = draft.columns
    for key in (*keys, "quadratic_cost", "cost_curves", "generator_bus"):
        columns[key] = table.items(columns.get(key), key)
    buses, sites = bus_lookup(draft), Sites(draft)
    names = [at[key] for key in ("id", "bus") if key in at]
    sheet.drop_totals(names, numbers, lambda cell: cell in units or cell in buses, draft.assumed)
    at_bus: dict[str, list[Id]] = {}
    for name, bus in zip(table.ids, columns["generator_bus"], strict=True):
        at_bus.setdefault(str(bus), []).append(name)
    rows = _Rows(table)
    for row in sheet.rows:
        with checks.located(f"line {row.line}"):
            unit = rows.position(_offer_unit(row, at, units, buses, sites, at_bus), row)
            if unit is None:
                continue
            values = {key: _offer_value(sheet, row, at[key], key) for key in keys if row.cell(at[key])}
            if "energy_cost" in values:
                values = {"quadratic_cost": None, "cost_curves": None} | values
                draft.cost_faults.pop(unit, None)
            for key, value in values.items():
                columns[key][unit] = value
                draft.unoffered.get(key, set()).discard(unit)
    rows.note(draft, "offers")
    if empty := sum(not row.cell(at[key]) for row in sheet.rows for key in keys):
        draft.assumed.append(f"offers: the grid's own, for {checks.counted(empty, 'empty cell')}.")


def apply_demand(draft: Draft, text: str) -> None:
    """Each row replaces the whole demand at one bus. The other buses keep theirs."""
    if apply_demand_series(draft, text):
        return
    sheet, at = _open(text, _DEMAND_TITLES, ("bus",), "bus and demand", draft.ignored)
    table, buses = Table("bus", draft.ids("bus")), bus_lookup(draft)
    demand = draft.columns["demand"] = table.items(draft.columns["demand"], "demand")
    sheet.learn_decimal_mark([at["demand"]])
    sheet.drop_totals([at["bus"]], [at["demand"]], buses.__contains__, draft.assumed)
    rows = _Rows(table)
    for row in sheet.rows:
        with checks.located(f"line {row.line}"):
            bus = rows.position(buses.find(row.cell(at["bus"])), row)
            if bus is not None:
                demand[bus] = _bounded(sheet, row, at["demand"], "demand")
    rows.note(draft, "demand")


def read_dispatch(case: Case, path: FilePath, encoding: str | None = None) -> Floats:
    """Each unit's MW, in case order. A unit left out gives 0, and other columns are not read."""
    text, table = read_text(path, encoding), Table("generator", case.generators.ids)
    units = Lookup("generator", table.ids, (), zip(table.ids, case.generators.names, strict=False))
    rows, energy = _Rows(table), np.zeros(len(table.ids))
    with checks.located(path):
        sheet, at = _open(text, _DISPATCH_TITLES, ("id",), "id and energy", [])
        sheet.learn_decimal_mark([at["energy"]])
        sheet.drop_totals([at["id"]], [at["energy"]], units.__contains__, [])
        for row in sheet.rows:
            with checks.located(f"line {row.line}"):
                unit = rows.position(units.find(units.with_prefix(row.cell(at["id"]), "g")), row)
                energy[unit] = _bounded(sheet, row, at["energy"], "energy")
    return energy


class _Rows:
    """Which elements a file has given so far."""

    def __init__(self, table: Table) -> None:
        self._table, self._absent = table, 0
        self._positions = {name: position for position, name in enumerate(table.ids)}
        self._lines: dict[Id, int] = {}

    def position(self, name: Id | None, row: Row) -> int | None:
        if name is None:
            self._absent += 1
            return None
        if self._lines.setdefault(name, row.line) != row.line:
            raise InputError(
                f"{self._table.kind} {checks.shown(name)} is already on line {self._lines[name]}"
            )
        return self._positions[name]

    def note(self, draft: Draft, what: str) -> None:
        if self._absent:
            draft.ignored.append(
                f"{checks.counted(self._absent, 'row')} of {what} for what is out of service."
            )
        if rest := [name for name in self._table.ids if name not in self._lines]:
            whom = f"{checks.counted(len(rest), self._table.kind)} not in the file ({checks.listed(rest)})"
            draft.assumed.append(f"{what}: the grid's own, for {whom}.")


def _open(
    text: str, titles: Mapping[str, str], names: tuple[str, ...], usual: str, ignored: list[str]
) -> tuple[Sheet, dict[str, int]]:
    """The sheet, and the column of each field. A header has a column of `names` and one of values."""
    fields = {header_key(title): key for title, key in titles.items()}

    def score(cells: list[str]) -> int:
        found = {fields[key] for key in map(header_key, cells) if key in fields}
        return len(found) if found.intersection(names) else 0

    sheet = Sheet.find(text, score)
    if sheet is None:
        raise InputError(f"found no header row; it needs columns such as {usual}")
    at: dict[str, int] = {}
    for column, title in enumerate(sheet.header):
        if (key := fields.get(header_key(title))) and at.setdefault(key, column) != column:
            twins = f"{checks.quoted(sheet.header[at[key]])} and {checks.quoted(title)}"
            raise InputError(f"line {sheet.header_line}: the columns {twins} both give {key}")
    # A title near one of a day's, such as `ramp`, is common in sheets for one period, and is no slip.
    near = [title for title, key in titles.items() if key not in TIMING_DEFAULTS]
    sheet.note_unread(set(at.values()), near, ignored)
    if not at.keys() - set(names):
        raise InputError(
            f"line {sheet.header_line}: no column holds values; it needs columns such as {usual}"
        )
    if not sheet.rows:
        raise InputError("there is no row below the header")
    return sheet, at


def _offer_unit(
    row: Row,
    at: Mapping[str, int],
    units: Lookup,
    buses: Lookup,
    sites: Sites,
    at_bus: Mapping[str, list[Id]],
) -> Id | None:
    """By id, checked against the bus if both are given; by bus and machine id; or by a bus with one unit."""
    name, place = (row.cell(at[key]) if key in at else "" for key in ("id", "bus"))
    if not name and not place:
        raise InputError("it names no generator")
    here = at_bus.get(str(buses.find(place)), []) if place else []
    if not name:
        if len(here) != 1:
            found = f"{checks.listed(here)}; name one in an id column" if here else "no generator in service"
            raise InputError(f"bus {checks.shown(place)} has {found}")
        return here[0]
    unit = units.find((place and sites.machine(place, name)) or units.with_prefix(name, "g"))
    if place and unit is not None and unit not in here:
        raise InputError(f"generator {checks.shown(unit)} is not at bus {checks.shown(place)}")
    return unit


def _offer_value(sheet: Sheet, row: Row, column: int, key: str) -> Any:
    if key == "startup_costs":  # one cost, or tiers as in "1:100 4:250"
        text = row.cell(column)
        pairs = re.findall(r"([^\s:;|]+)\s*:\s*([^\s:;|]+)", text) if ":" in text else [("1", text)]
        if len(pairs) != max(text.count(":"), 1):
            raise InputError(f"startup_costs must be like 1:100 4:250, not {checks.quoted(text)}")
        cells = (Row(row.line, [""] * column + [cell.rstrip(",")]) for pair in pairs for cell in pair)
        return np.reshape([_bounded(sheet, cell, column, key) for cell in cells], (-1, 2)).tolist()
    if key in ("must_run", "status"):
        return checks.as_flag(_FLAGS.get(row.cell(column).casefold(), row.cell(column)), key)
    value = _bounded(sheet, row, column, key)
    return checks.as_amount(value, key) if key in ("quadratic_cost", *RESERVES) else value


def _bounded(sheet: Sheet, row: Row, column: int, key: str) -> float:
    value = sheet.number(row, column)
    if value is None:
        raise InputError(f"the {key} is missing; write 0 for none")
    checks.as_amount(abs(value), f"the size of {key}")
    return value
