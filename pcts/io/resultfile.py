"""The JSON result format."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.case import Case
from pcts.data.elements import Id, Study
from pcts.data.result import Costs, DayCosts, DayResult, Period, Response, Result
from pcts.data.settings import MODELS
from pcts.data.status import Phase, Progress, Status
from pcts.data.study import DAY_KEYS
from pcts.errors import InputError
from pcts.io import ac_sections
from pcts.io.grids.casefile import study_from_json, study_to_json
from pcts.io.text.files import FilePath, read_text, write_atomic
from pcts.io.text.json_values import choice, ids_at, mapping_at, number_at, records, required
from pcts.io.text.jsontext import check_header, parse_json

FORMAT = "pcts-result"
VERSION = 2
"""That of a day. Any other result is written as version 1."""

_AMOUNTS = ("energy", "up_reserve", "down_reserve")
_STORED = ("charge", "discharge", "level")
_SLACKS = ("overload", "unserved", "surplus", "shortfall")


def write_result(result: Result, path: FilePath) -> None:
    """Write a result file, atomically. It is strict JSON: an infinite bound or gap is written as null."""
    write_document(result_to_json(result), path)


def read_result(path: FilePath, case: Case | None = None) -> Result:
    """Read a result file. `case` supplies the keys that the file's study leaves out, if it leaves any out."""
    text = read_text(path)
    with checks.located(path):
        return result_from_json(parse_json(text), case)


def result_from_json(document: Any, case: Case | None = None) -> Result:
    """The inverse of `result_to_json`."""
    return _result(check_header(document, FORMAT, VERSION), case)


def write_document(document: Mapping[str, Any], path: FilePath) -> None:
    """Write JSON with one key, or one record of a list, on each line."""
    dump = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode

    def lines(record: Mapping[str, Any], indent: str) -> str:
        parts = []
        for key, value in record.items():
            if isinstance(value, list) and value and isinstance(value[0], dict):
                text = f"[\n{indent} " + f",\n{indent} ".join(map(dump, value)) + f"\n{indent}]"
            else:
                text = lines(value, indent + " ") if key in ac_sections.KEYS else dump(value)
            parts.append(f"{indent}{dump(key)}: {text}")
        return "{\n" + ",\n".join(parts) + f"\n{indent[1:]}}}"

    write_atomic(path, lines(document, " ") + "\n")


def result_to_json(result: Result) -> dict[str, Any]:
    """A result as plain lists, dicts and finite numbers."""
    day, units = isinstance(result, DayResult), set(result.generator_ids)
    named = [{"id": line, "name": name} for line, name in result.names.items() if line not in units]
    return {
        "format": FORMAT,
        "version": VERSION if day else 1,
        "model": result.model,
        "method": result.method,
        "study": (DAY_KEYS if day else {}) | study_to_json(result.study),
        "status": str(result.status),
        **({"reason": result.reason} if result.reason else {}),
        "objective": result.objective,
        "bound": finite_or_none(result.bound),
        "gap": finite_or_none(result.gap),
        "floor": result.floor,
        "gap_above_floor": finite_or_none(result.gap_above_floor),
        "seconds": result.seconds,
        "costs": None if result.costs is None else asdict(result.costs),
        "generators": [
            {"id": name, "committed": np.asarray(result.committed, np.bool_)[..., unit].tolist()}
            | {key: (np.asarray(getattr(result, key))[..., unit] + 0.0).tolist() for key in _AMOUNTS}
            | ({"name": result.names[name]} if name in result.names else {})
            for unit, name in enumerate(result.generator_ids)
        ],
        **({"lines": named} if named else {}),
        **(_day_keys(result) if isinstance(result, DayResult) else _period_keys(result)),
        **ac_sections.to_json(result),
        "history": [asdict(line) | {"bound": finite_or_none(line.bound)} for line in result.history],
        "profile": {name: asdict(phase) for name, phase in result.profile.items()},
    }


def _period_keys(result: Result) -> dict[str, Any]:
    # JSON keys are text, so this list says which of those in `shed` and `spill` are integers.
    return _switching(result) | {"bus_ids": list(dict.fromkeys(_relieved(result)))}


def _day_keys(result: DayResult) -> dict[str, Any]:
    periods = result.periods
    buses = (bus for own in periods for bus in (*own.unserved, *own.surplus, *_relieved(own)))
    return {
        "storage": [
            {"id": name} | {key: (getattr(result, key)[:, at] + 0.0).tolist() for key in _STORED}
            for at, name in enumerate(result.storage_ids)
        ],
        "links": [
            {"id": name, "flow": (result.link_flow[:, at] + 0.0).tolist()}
            for at, name in enumerate(result.link_ids)
        ],
        "periods": [{key: dict(getattr(own, key)) for key in _SLACKS} | _switching(own) for own in periods],
        "bus_ids": list(dict.fromkeys(buses)),
        "line_ids": list(dict.fromkeys(line for own in periods for line in own.overload)),
        "requirement_ids": list(dict.fromkeys(name for own in periods for name in own.shortfall)),
    }


def _switching(period: Result | Period) -> dict[str, Any]:
    return {
        "open_lines": list(period.open_lines),
        "contingencies": [
            {"id": one.id, "open": list(one.open), "close": list(one.close)}
            | {key: dict(getattr(one, key)) for key in ("redispatch", "shed", "spill")}
            for one in period.contingencies
        ],
    }


def _relieved(period: Result | Period) -> list[Id]:
    return [bus for one in period.contingencies for bus in (*one.shed, *one.spill)]


def finite_or_none(value: float | None) -> float | None:
    """JSON has no infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def _result(document: dict[str, Any], case: Case | None) -> Result:
    if "first_stage" in document:
        raise InputError("it is the result of a two-stage problem, not a schedule for a grid")
    status = Status(choice(required(document, "status"), "status", tuple(Status)))
    no_bound = math.inf if status is Status.INFEASIBLE else -math.inf
    day = document["version"] > 1
    units = records(document, "generators", lambda one: checks.as_id(required(one, "id")))
    unit_ids = {str(unit): unit for unit in units}
    known = [*ids_at(document, "bus_ids"), *(() if case is None else case.buses.ids)]
    bus_ids = {str(name): name for name in known}
    objective = required(document, "objective")
    costs, profile = mapping_at(document, "costs"), mapping_at(document, "profile")
    with checks.located("costs"):
        kind = DayCosts if day else Costs
        parts = kind(*(number_at(costs, part.name, 0.0) for part in fields(kind))) if costs else None
    with checks.located("profile"):
        phases = {name: _phase(mapping_at(profile, name)) for name in profile}
    return (DayResult if day else Result)(
        model=choice(document.get("model", "pc-ts"), "model", MODELS),
        method=checks.as_text(document.get("method", ""), "method"),
        study=_study(mapping_at(document, "study"), case, day),
        status=status,
        objective=None if objective is None else number_at(document, "objective"),
        bound=number_at(document, "bound", no_bound),
        seconds=number_at(document, "seconds", 0.0),
        costs=parts,
        generator_ids=units,
        **(_day_schedule if day else _schedule)(document, unit_ids, bus_ids),
        reason=checks.as_text(document.get("reason", ""), "reason"),
        history=records(document, "history", _progress),
        profile=phases,
        floor=None if document.get("floor") is None else number_at(document, "floor"),
        names=_names(document),
        **ac_sections.from_json(document),
    )


def _names(document: dict[str, Any]) -> dict[Id, str]:
    """Other tools may use these keys in their own way, so what is not an id with a name is passed over."""
    lists = (document.get(key) for key in ("generators", "lines"))
    records = (one for items in lists if isinstance(items, list) for one in items if isinstance(one, dict))
    return {
        one["id"]: checks.as_text(one["name"], "name")
        for one in records
        if isinstance(one.get("name"), str) and isinstance(one.get("id"), str | int)
    }


def _schedule(document: dict[str, Any], units: dict[str, Id], buses: dict[str, Id]) -> dict[str, Any]:
    rows = records(document, "generators", _unit)
    amounts = np.array([row[1] for row in rows]).reshape(-1, 3).T.copy()
    arrays = {"committed": np.array([row[0] for row in rows], dtype=np.bool_)}
    return arrays | dict(zip(_AMOUNTS, amounts, strict=True)) | _switches(document, units, buses)


def _switches(record: dict[str, Any], units: dict[str, Id], buses: dict[str, Id]) -> dict[str, Any]:
    responses = records(record, "contingencies", lambda one: _response(one, units, buses))
    return {"open_lines": ids_at(record, "open_lines"), "contingencies": responses}


def _day_schedule(document: dict[str, Any], units: dict[str, Id], buses: dict[str, Id]) -> dict[str, Any]:
    lines, needs = (
        {str(name): name for name in ids_at(document, key)} for key in ("line_ids", "requirement_ids")
    )

    def period(record: dict[str, Any]) -> Period:
        ids = zip(_SLACKS, (lines, buses, buses, needs), strict=True)
        slacks: dict[str, Any] = {key: _amounts(record, key, own) for key, own in ids}
        return Period(**slacks, **_switches(record, units, buses))

    def table(section: str, key: str) -> Any:
        columns = records(document, section, lambda one: _series(one, key, len(periods)))
        values = np.array(columns, dtype=np.bool_ if key == "committed" else np.float64)
        return values.reshape(len(columns), len(periods)).T.copy()

    periods = records(document, "periods", period)
    found = {key: table("generators", key) for key in ("committed", *_AMOUNTS)}
    found |= {key: table("storage", key) for key in _STORED}
    for key, section in (("storage_ids", "storage"), ("link_ids", "links")):
        found[key] = records(document, section, lambda one: checks.as_id(required(one, "id")))
    return found | {"periods": periods, "link_flow": table("links", "flow")}


def _series(record: dict[str, Any], key: str, periods: int) -> list[float]:
    if key.endswith("_reserve") and record.get(key) is None:
        return [0.0] * periods
    values = checks.as_list(required(record, key), key)
    if len(values) != periods:
        raise InputError(
            f"{key}: {checks.counted(len(values), 'value')} for {checks.counted(periods, 'period')}"
        )
    return [checks.as_flag(one, key) if key == "committed" else number_at({key: one}, key) for one in values]


def _study(record: dict[str, Any], case: Case | None, day: bool) -> Study:
    if day and case is not None:
        record = {key: getattr(case.study, key) for key in DAY_KEYS} | record
    if case is None:
        try:
            return study_from_json(record)
        except InputError as error:
            hint = "; pass the case, whose study fills the gaps" if "is missing" in str(error) else ""
            raise InputError(f"{error}{hint}") from None
    # A whole study leaves out the rarer keys that are not set, so the case's must not stand in for them.
    whole = {"contingencies", "weights", "shed_cost", "spill_cost", "switch_cost", "trip_stranded"}
    whole |= {"max_preventive", "max_corrective"}
    return study_from_json(record if whole <= record.keys() else study_to_json(case.study) | record)


def _unit(record: dict[str, Any]) -> tuple[bool, list[float]]:
    committed = checks.as_flag(required(record, "committed"), "committed")
    return committed, [number_at(record, key, None if key == "energy" else 0.0) for key in _AMOUNTS]


def _amounts(record: dict[str, Any], key: str, ids: dict[str, Id]) -> dict[Id, float]:
    amounts = mapping_at(record, key)
    with checks.located(key):
        return {ids.get(name, name): number_at(amounts, name) for name in amounts}


def _response(record: dict[str, Any], units: dict[str, Id], buses: dict[str, Id]) -> Response:
    maps = [
        _amounts(record, key, ids) for key, ids in (("redispatch", units), ("shed", buses), ("spill", buses))
    ]
    name = str(checks.as_id(required(record, "id")))
    return Response(name, ids_at(record, "open"), ids_at(record, "close"), *maps)


def _progress(record: dict[str, Any]) -> Progress:
    return Progress(
        seconds=number_at(record, "seconds"),
        nodes=int(number_at(record, "nodes", 0)),
        open_nodes=int(number_at(record, "open_nodes", 0)),
        cuts=int(number_at(record, "cuts", 0)),
        bound=number_at(record, "bound", -math.inf),
        objective=None if record.get("objective") is None else number_at(record, "objective"),
        new_incumbent=checks.as_flag(record.get("new_incumbent", False), "new_incumbent"),
    )


def _phase(record: dict[str, Any]) -> Phase:
    return Phase(number_at(record, "seconds"), int(number_at(record, "count", 0)))
