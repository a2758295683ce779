"""From unchecked columns to a checked case. Every reader ends here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcts.data import checks, costs
from pcts.data.ac_data import new_ac_data
from pcts.data.checks import Table, frozen
from pcts.data.draft import Draft
from pcts.data.elements import Buses, Generators, Lines
from pcts.data.study import new_study
from pcts.errors import InputError
from pcts_kernels.arrays import Floats

LIMITS = ("limit", "reverse_limit", "emergency_limit", "emergency_reverse_limit")
RESERVES = ("up_cost", "down_cost", "up_max", "down_max")
UNIT_NUMBERS = ("p_min", "p_max", "fixed_cost", "energy_cost", "quadratic_cost", *RESERVES)
MIN_REACTANCE = 1e-12

_LINE_DATA = (*LIMITS, "switchable")
_UNIT_DATA = (*UNIT_NUMBERS, "cost_curves", "must_run")


def case_fields(draft: Draft) -> dict[str, Any]:
    """The fields of a `Case`, checked and with every default filled in."""
    if draft.open_ended:
        draft.close_ranges()
    columns, assumed = draft.columns, list(draft.assumed)
    buses = _buses(columns)
    positions = {str(bus): position for position, bus in enumerate(buses.ids)}
    lines = _lines(columns, positions)
    units = _units(draft, positions, assumed)
    line_ids = set(map(str, lines.ids))
    for unit in units.ids:
        if str(unit) in line_ids:
            raise InputError(f"generator {checks.shown(unit)}: a line has the same id")
    if blocked := np.flatnonzero((lines.limit == 0) & (lines.reverse_limit == 0)).tolist():
        names = checks.listed([lines.ids[line] for line in blocked])
        assumed.append(f"limit: 0 on {names} means no flow at all; leave it out for no limit.")
    given = draft.study_keys()
    with checks.located("study"):
        study, defaults = new_study(given, lines, units)
    return dict(
        name=checks.as_text(draft.name, "name"),
        source=checks.as_text(draft.source, "source"),
        base_mva=checks.as_amount(draft.base_mva, "base_mva", positive=True),
        buses=buses,
        lines=lines,
        generators=units,
        study=study,
        assumed=(*assumed, *defaults),
        ignored=tuple(draft.ignored),
        **_ac_fields(draft, buses, lines, units),
    )


def _ac_fields(draft: Draft, buses: Buses, lines: Lines, units: Generators) -> dict[str, Any]:
    if draft.ac_fault or not draft.ac:
        return {"_ac_fault": draft.ac_fault}
    try:
        return {"ac": new_ac_data(draft.ac, buses, lines, units)}
    except InputError as error:
        return {"_ac_fault": str(error)}


def next_tables(
    draft: Draft, first: tuple[Buses, Lines, Generators], new_lines: bool, new_units: bool
) -> tuple[Buses, Lines, Generators]:
    """The tables of a later period, which shares with the first those that have no series."""
    buses, lines, units = first
    positions = {str(bus): position for position, bus in enumerate(buses.ids)}
    if draft.open_ended:
        draft.close_ranges()
    demand = frozen(Table("bus", buses.ids).finite(draft.columns["demand"], "demand"))
    return (
        replace(buses, demand=demand),
        _lines(draft.columns, positions) if new_lines else lines,
        _units(draft, positions, []) if new_units or draft.open_ended else units,
    )


def changed_tables(
    buses: Buses, lines: Lines, units: Generators, arrays: Mapping[str, Any]
) -> tuple[Buses, Lines, Generators]:
    """See `Case.with_data`."""
    checks.known_keys(arrays, ("demand", *_UNIT_DATA, *_LINE_DATA))
    given = {key: column for key, column in arrays.items() if column is not None}
    if "demand" in given:
        demand = Table("bus", buses.ids).finite(given["demand"], "demand", buses.demand)
        buses = replace(buses, demand=frozen(demand))
    if not given.keys().isdisjoint(_LINE_DATA):
        lines = _changed_lines(lines, given)
    if not given.keys().isdisjoint(_UNIT_DATA):
        units = _changed_units(units, given)
    return buses, lines, units


def _table(kind: str, ids: Any, column: Any, key: str, prefix: str) -> Table:
    """The given ids, or one made up for each item of `column`."""
    if ids is None:
        count = len(checks.as_list(column, key))
        ids = [f"{prefix}{number + 1}" for number in range(count)] if prefix else range(count)
    return Table.of(kind, ids)


def _buses(columns: Mapping[str, Any]) -> Buses:
    table = _table("bus", columns.get("bus_ids"), columns["demand"], "demand", "")
    if not table.ids:
        raise InputError("the case has no bus")
    return Buses(table.ids, frozen(table.finite(columns["demand"], "demand")), _names(table, columns))


def _names(table: Table, columns: Mapping[str, Any]) -> tuple[str, ...]:
    key = f"{table.kind}_names"
    names = table.items(columns.get(key), key)
    for position, name in enumerate(names):
        try:
            names[position] = "" if name is None else checks.as_text(name, "name")
        except InputError as error:
            raise table.error(position, error) from None
    return tuple(names) if any(names) else ()


def _lines(columns: Mapping[str, Any], positions: Mapping[str, int]) -> Lines:
    table = _table("line", columns.get("line_ids"), columns["from_bus"], "from_bus", "l")
    start = table.buses(columns["from_bus"], "from bus", positions)
    end = table.buses(columns["to_bus"], "to bus", positions)
    table.refuse(start == end, "both ends are at the same bus")
    reactance = table.finite(columns["reactance"], "reactance")
    tiny = (reactance != 0) & (np.abs(reactance) < MIN_REACTANCE)
    table.refuse(tiny, f"reactance {{}} is below {MIN_REACTANCE:g} in size; write 0 for a tie", reactance)
    limit = _limit(table, columns, "limit", np.inf)
    reverse = _limit(table, columns, "reverse_limit", limit)
    emergency = _limit(table, columns, "emergency_limit", limit)
    both = _limit(table, columns, "emergency_reverse_limit", np.where(reverse == limit, emergency, reverse))
    lines = Lines(
        table.ids,
        frozen(start),
        frozen(end),
        frozen(reactance),
        frozen(table.finite(columns.get("shift"), "shift", 0.0)),
        limit,
        reverse,
        emergency,
        both,
        frozen(table.flags(columns.get("switchable"), "switchable", True)),
        _names(table, columns),
    )
    _check_ranges(table, lines)
    _check_ties(table, lines)
    return lines


def _limit(table: Table, columns: Mapping[str, Any], key: str, default: Floats | float) -> Floats:
    values = table.numbers(columns.get(key), key, default)
    table.refuse(values < -checks.MAX_MAGNITUDE, f"{key} {{}} leaves no flow possible", values)
    values[values > checks.MAX_MAGNITUDE] = np.inf
    return frozen(values)


def _changed_lines(lines: Lines, given: Mapping[str, Any]) -> Lines:
    """A limit that equalled the one it defaults to goes on following it."""
    table, old = Table("line", lines.ids), vars(lines)
    new = {"limit": _limit(table, given, "limit", lines.limit) if "limit" in given else lines.limit}
    for key, leaders in (
        ("reverse_limit", ("limit",)),
        ("emergency_limit", ("limit",)),
        ("emergency_reverse_limit", ("reverse_limit", "emergency_limit")),
    ):
        kept = old[key]
        for leader in leaders:
            kept = np.where(old[key] == old[leader], new[leader], kept)
        if key == "emergency_reverse_limit":
            one_way = (new["reverse_limit"] != new["limit"]) & (old[key] == lines.reverse_limit)
            kept = np.where(one_way, new["reverse_limit"], kept)
        new[key] = _limit(table, given, key, kept) if key in given else frozen(kept)
    changes: dict[str, Any] = dict(new)
    if "switchable" in given:
        changes["switchable"] = frozen(table.flags(given["switchable"], "switchable", True))
    changed = replace(lines, **changes)
    _check_ranges(table, changed)
    return changed


def _check_ranges(table: Table, lines: Lines) -> None:
    for key, upper, reverse in (
        ("limit", lines.limit, lines.reverse_limit),
        ("emergency_limit", lines.emergency_limit, lines.emergency_reverse_limit),
    ):
        table.refuse((upper < 0) & (upper == reverse), f"{key} must be at least 0, not {{}}", upper)
        table.refuse(
            upper < -reverse, f"{key} {{}} and its reverse {{}} leave no flow possible", upper, reverse
        )


def _check_ties(table: Table, lines: Lines) -> None:
    """A phase shift would drive an infinite flow round a loop of zero reactance."""
    parent: dict[int, int] = {}

    def root(bus: int) -> int:
        while (above := parent.get(bus, bus)) != bus:
            parent[bus] = parent.get(above, above)
            bus = parent[bus]
        return bus

    ties = np.flatnonzero(lines.reactance == 0)
    for line in ties[np.argsort(lines.shift[ties] != 0, kind="stable")].tolist():  # the shifters last
        start, end = root(int(lines.from_bus[line])), root(int(lines.to_bus[line]))
        if start == end and lines.shift[line]:
            raise table.error(line, "it has a phase shift on a loop of zero reactance, so no flow is finite")
        parent[start] = end


def _units(draft: Draft, positions: Mapping[str, int], assumed: list[str]) -> Generators:
    columns = draft.columns
    table = _table("generator", columns.get("generator_ids"), columns["generator_bus"], "generator_bus", "g")
    if not table.ids:
        raise InputError("the case has no generator in service")
    for position, fault in draft.cost_faults.items():
        raise table.error(position, f"{fault}; supply costs with --offers FILE.csv (columns id, energy_cost)")
    curves = _curves(table, columns.get("cost_curves"))
    values = {"p_max": table.finite(columns["p_max"], "p_max")}
    for key in UNIT_NUMBERS:
        if key != "p_max":  # NaN marks a default that needs the other columns
            values[key] = table.finite(
                columns.get(key), key, 0.0 if key in ("p_min", "fixed_cost") else np.nan
            )
    straight = np.array([curve is None for curve in curves]) & np.isnan(values["quadratic_cost"])
    table.refuse(straight & np.isnan(values["energy_cost"]), "energy_cost is missing")
    for key in ("energy_cost", "quadratic_cost"):
        values[key] = np.nan_to_num(values[key])
    units = Generators(
        ids=table.ids,
        bus=frozen(table.buses(columns["generator_bus"], "bus", positions)),
        cost_curves=curves,
        must_run=frozen(table.flags(columns.get("must_run"), "must_run", False)),
        names=_names(table, columns),
        **values,
    )
    _check_units(table, units)
    fill_reserves(table, units, assumed)
    for column in values.values():
        frozen(column)
    return units


def fill_reserves(table: Table, units: Generators, assumed: list[str]) -> None:
    """Write the default offers over the NaNs."""
    middle = costs.marginal_cost(units, (units.p_min + units.p_max) / 2)
    for key, default, rule in (
        ("up_cost", 1 + 0.1 * middle, "1 + 0.1 x the marginal cost at mid-range"),
        ("down_cost", 0.5 + 0.05 * middle, "0.5 + 0.05 x the marginal cost at mid-range"),
        ("up_max", units.p_max / 2, "half of p_max"),
        ("down_max", units.p_max / 2, "half of p_max"),
    ):
        column = getattr(units, key)
        missing = np.isnan(column)
        if missing.any():
            column[missing] = np.maximum(default[missing], 0)
            table.finite(column, f"the default {key}")
            whom = "every unit" if missing.all() else checks.counted(int(missing.sum()), "unit")
            assumed.append(f"{key}: {rule}, for {whom}.")


def _curves(table: Table, column: Any) -> tuple[Floats | None, ...]:
    curves = table.items(column, "cost_curves")
    for position, curve in enumerate(curves):
        try:
            curves[position] = None if curve is None else costs.as_curve(curve)
        except InputError as error:
            raise table.error(position, error) from None
    return tuple(curves)


def _changed_units(units: Generators, given: Mapping[str, Any]) -> Generators:
    table = Table("generator", units.ids)
    changes: dict[str, Any] = {
        key: frozen(table.finite(given[key], key, getattr(units, key)))
        for key in UNIT_NUMBERS
        if key in given
    }
    if "cost_curves" in given:
        changes["cost_curves"] = _curves(table, given["cost_curves"])
    if "must_run" in given:
        changes["must_run"] = frozen(table.flags(given["must_run"], "must_run", False))
    changed = replace(units, **changes)
    _check_units(table, changed)
    return changed


def _check_units(table: Table, units: Generators) -> None:
    table.refuse(units.p_min > units.p_max, "p_min {} is above p_max {}", units.p_min, units.p_max)
    for key in ("quadratic_cost", *RESERVES):
        column = getattr(units, key)
        table.refuse(column < 0, f"{key} must be at least 0, not {{}}", column)
