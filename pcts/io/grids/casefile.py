"""The JSON case format."""

import json
import math
from collections.abc import Iterator
from typing import Any

from pcts.data import ac_data, checks, periods, series, study
from pcts.data.build import LIMITS, RESERVES, UNIT_NUMBERS
from pcts.data.case import Case
from pcts.data.draft import Draft
from pcts.data.elements import Study
from pcts.data.timing import TIMING_DEFAULTS
from pcts.errors import InputError
from pcts.io.text.files import FilePath, write_atomic
from pcts.io.text.jsontext import check_header

FORMAT = "pcts-case"
VERSION = 2
"""The newest. A case that is no day is written as version 1."""

_TOP = ("format", "version", "name", "source", "base_mva", "study", "buses", "lines", "generators")
_KINDS = {"buses": "bus", "lines": "line", "generators": "generator"}
_COLUMNS = {  # each list's keys, and the column that each fills
    "buses": {"id": "bus_ids", "demand": "demand", "name": "bus_names"},
    "lines": {"id": "line_ids", "name": "line_names", "from": "from_bus", "to": "to_bus"}
    | {key: key for key in ("reactance", "shift", *LIMITS, "switchable")},
    "generators": {"id": "generator_ids", "name": "generator_names", "bus": "generator_bus"}
    | {"cost_curve": "cost_curves"}
    | {key: key for key in (*UNIT_NUMBERS, "must_run")},
}
_RARE_STUDY_KEYS = {"angle_limit": None, "switchable": None, "barred": (), "all_on": False} | study.DAY_KEYS
_DAY_COLUMNS = {"buses": (), "lines": ("overload_cost",), "generators": tuple(TIMING_DEFAULTS)}


def case_draft(document: Any, name: str) -> Draft:
    """A parsed case file as a draft. `name` serves if the file has none."""
    document = check_header(document, FORMAT, VERSION)
    checks.known_keys(document, (*_TOP, *periods.DAY_TOP))
    columns: dict[str, Any] = {}
    for section, keys in _COLUMNS.items():
        records = _records(document, section)
        for key, column in keys.items():
            columns[column] = [record.get(key) for record in records]
        for key in _DAY_COLUMNS[section]:
            if any(key in record for record in records):
                columns[key] = [record.get(key) for record in records]
        if section == "lines":  # null is no limit, while a missing key takes its default
            for key in LIMITS:
                given = (record.get(key, ...) for record in records)
                columns[key] = [None if item is ... else _unlimited(item) for item in given]
    draft = Draft(
        name if document.get("name") is None else document["name"], columns, document.get("source") or ""
    )
    draft.ac = _ac_columns(document)
    draft.base_mva = document.get("base_mva", draft.base_mva)
    draft.study = {} if document.get("study") is None else document["study"]
    draft.day = {key: document[key] for key in periods.DAY_TOP if key in document}
    if document["version"] > 1:
        draft.day.setdefault("periods", 1)
    if "base_mva" not in document:
        draft.assumed.append(f"base_mva: {draft.base_mva:g}.")
    return draft


def write_case(case: Case, path: FilePath) -> None:
    """Write a case file, atomically. Every assumed value is written out, so it reads back the same."""
    write_atomic(path, case_text(case))


def case_text(case: Case) -> str:
    """The content of its case file."""
    head = {"format": FORMAT, "version": 1, "name": case.name, "source": case.source}
    sections = dict(zip(_KINDS, _tables(case), strict=True))
    if case.day is not None:
        head |= {"version": VERSION, "periods": case.periods, "period_minutes": case.day.period_minutes}
        sections = _with_day(case)
    if case.ac is not None:
        _add_ac(case.ac, sections)
    parts = [
        f' "{key}": {_dump(value)}'
        for key, value in (head | {"base_mva": case.base_mva, "study": study_to_json(case.study)}).items()
    ]
    for section, records in sections.items():
        parts.append(f' "{section}": [' + ",".join(f"\n  {_dump(record)}" for record in records) + "\n ]")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def study_to_json(given: Study) -> dict[str, Any]:
    """A study as plain lists and numbers. The rarer keys appear only when set."""
    record = {key: value for key, value in vars(given).items() if _RARE_STUDY_KEYS.get(key, ...) != value}
    return dict(json.loads(_dump(record)))


def study_from_json(record: Any) -> Study:
    """The inverse of `study_to_json`. Ids are not looked up: `case.with_study(**vars(study))` does that."""
    with checks.located("study"):
        if not isinstance(record, dict):
            raise InputError(f"expected keys and values, not {checks.quoted(record)}")
        values = study.checked(record)
        for key in ("shed_cost", "spill_cost", "switch_cost"):
            if key not in values:
                raise InputError(f"{key} is missing")
        return Study(**values)


def _records(document: dict[str, Any], section: str) -> list[dict[str, Any]]:
    if section not in document:
        raise InputError(f"the list of {section} is missing")
    records = checks.as_list(document[section], section)
    kind, keys = _KINDS[section], (_COLUMNS[section] | dict.fromkeys((*_DAY_COLUMNS[section], "ac"))).keys()
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"{kind} number {number}: expected keys and values, not {checks.quoted(record)}")
        if not record.keys() <= keys or "id" not in record:
            with checks.located(f"{kind} {checks.shown(record.get('id', f'number {number}'))}"):
                checks.known_keys(record, keys)
                raise InputError("id is missing")
    return records


def _ac_columns(document: dict[str, Any]) -> dict[str, Any]:
    """Each element may have an `ac` object. With none at all, the case has no AC data."""
    columns: dict[str, Any] = {}
    if not any("ac" in record for section in _KINDS for record in document[section]):
        return columns
    for section, kind in _KINDS.items():
        given: list[Any] = [{} if record.get("ac") is None else record["ac"] for record in document[section]]
        for record, own in zip(document[section], given, strict=True):
            with checks.located(f"{kind} {checks.shown(record['id'])}: ac"):
                if not isinstance(own, dict):
                    raise InputError(f"expected keys and values, not {checks.quoted(own)}")
                checks.known_keys(own, ac_data.DEFAULTS[kind])
        columns |= {key: [own.get(key) for own in given] for key in ac_data.DEFAULTS[kind]}
        if kind == "line":  # as with the limits, null is none
            for key in ("rating", "emergency_rating"):
                columns[key] = [math.inf if own.get(key, 0) is None else own.get(key) for own in given]
        elif kind == "bus":
            for at, record in enumerate(document[section]):
                if columns["nominal_demand"][at] is None and not isinstance(record.get("demand"), list):
                    columns["nominal_demand"][at] = record.get("demand")
    return columns


def _add_ac(data: ac_data.AcData, sections: dict[str, list[dict[str, Any]]]) -> None:
    for section, kind in _KINDS.items():
        for at, record in enumerate(sections[section]):
            defaults = ac_data.DEFAULTS[kind] | (
                {"nominal_demand": record["demand"]} if kind == "bus" else {}
            )
            values = {key: float(getattr(data, key)[at]) for key in defaults}
            record["ac"] = {
                key: None if value == math.inf else value
                for key, value in values.items()
                if value != defaults[key]
            }


def _unlimited(item: Any) -> Any:
    if isinstance(item, list):
        return [math.inf if value is None else value for value in item]
    return math.inf if item is None else item


def _tables(case: Case) -> tuple[list[dict[str, Any]], ...]:
    """The records of the first period."""
    first = case.period(0)
    return list(_buses(first)), list(_lines(first)), list(_units(first))


def _with_day(case: Case) -> dict[str, list[dict[str, Any]]]:
    """The first period's records, with each series in full and the day's own keys."""
    (buses, lines, units), own = _tables(case), periods.day_keys(case.day)
    for record, demand in zip(buses, series.plain(case.buses.demand), strict=True):
        record["demand"] = demand
    for record, *limits in zip(
        lines, *(series.plain(getattr(case.lines, key)) for key in LIMITS), strict=True
    ):
        if any(isinstance(limit, list) for limit in limits):
            record |= zip(LIMITS, limits, strict=True)
    for key in UNIT_NUMBERS:
        for record, value in zip(units, series.plain(getattr(case.generators, key)), strict=True):
            record |= {key: value} if isinstance(value, list) else {}
    by_period = (case.period(period).generators.cost_curves for period in range(case.periods))
    for record, *curves in zip(units, *by_period, strict=True):
        points = [None if curve is None else curve.tolist() for curve in curves]
        record |= {"cost_curve": points} if points.count(points[0]) < len(points) else {}
    for records, defaults in ((lines, {"overload_cost": None}), (units, TIMING_DEFAULTS)):
        for key, default in defaults.items():
            for record, value in zip(records, own[key], strict=True):
                record |= {} if value == default else {key: value}
    lists = {key: own[key] for key in ("requirements", "storage", "links") if own[key]}
    return {"buses": buses, "lines": lines, "generators": units} | lists


def _dump(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _name(names: tuple[str, ...], position: int) -> dict[str, str]:
    return {"name": names[position]} if names and names[position] else {}


def _buses(case: Case) -> Iterator[dict[str, Any]]:
    buses = case.buses
    for position, bus in enumerate(buses.ids):
        yield {"id": bus, "demand": buses.demand[position]} | _name(buses.names, position)


def _lines(case: Case) -> Iterator[dict[str, Any]]:
    lines, buses = case.lines, case.buses.ids
    for position, line in enumerate(lines.ids):
        record: dict[str, Any] = {
            "id": line,
            "from": buses[lines.from_bus[position]],
            "to": buses[lines.to_bus[position]],
            "reactance": lines.reactance[position],
        }
        limit, reverse, emergency, _ = values = [getattr(lines, key)[position] for key in LIMITS]
        defaults = (math.inf, limit, limit, emergency if reverse == limit else reverse)
        for key, value, default in zip(LIMITS, values, defaults, strict=True):
            if value != default:
                record[key] = None if value == math.inf else value
        if lines.shift[position]:
            record["shift"] = lines.shift[position]
        if not lines.switchable[position]:
            record["switchable"] = False
        yield record | _name(lines.names, position)


def _units(case: Case) -> Iterator[dict[str, Any]]:
    units = case.generators
    for position, unit in enumerate(units.ids):
        record: dict[str, Any] = {"id": unit, "bus": case.buses.ids[units.bus[position]]}
        for key in UNIT_NUMBERS:
            value = getattr(units, key)[position]
            if value or key in ("p_max", "energy_cost", *RESERVES):
                record[key] = value
        if (curve := units.cost_curves[position]) is not None:
            record["cost_curve"] = curve.tolist()
        if units.must_run[position]:
            record["must_run"] = True
        yield record | _name(units.names, position)
