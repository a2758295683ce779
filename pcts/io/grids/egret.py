"""The JSON of Egret, for one period."""

import math
from typing import Any

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.grids.parts import Branch, Parts, Unit
from pcts.io.side.outage_lists import Outage, set_outages
from pcts.io.text.fields import Record, json_records

_RATINGS = ("rating_long_term", "rating_short_term", "rating_emergency")
_READ = ("bus", "load", "shunt", "generator", "branch", "contingency", "area", "zone")


def egret_draft(document: dict[str, Any], name: str) -> Draft:
    """Buses keep their names as ids. The file's contingencies become the study's."""
    system, elements = document.get("system", {}), document["elements"]
    if not isinstance(system, dict) or not isinstance(elements, dict):
        raise InputError("system and elements must each hold keys and values")
    parts = Parts(Record("system", system).positive("baseMVA", default=100.0))
    tables = {kind: _one_period(json_records(elements.get(kind), kind)) for kind in _READ}
    for key, record in tables["bus"].items():
        live = _is_on(record) and record.text("matpower_bustype", default="") != "isolated"
        parts.add_bus(record, _bus_id(key), record.text("name", default=""), live=live)
    for kind, power in (("load", "p_load"), ("shunt", "gs")):
        for key, record in tables[kind].items():
            parts.add_demand(
                record, _bus_id(record.text("bus")), record.number(power, default=0), _is_on(record)
            )
            if record.key("p_price"):
                parts.warn("The prices of the loads {}: their demand is fixed.", key)
    for key, record in tables["generator"].items():
        _add_unit(parts, record, key)
    for key, record in tables["branch"].items():
        _add_branch(parts, record, key)
    for kind, table in elements.items():
        if kind not in _READ and isinstance(table, dict):
            parts.leave_out(len(table), "element", f" of the kind {checks.shown(kind)}")
    for key in system:
        if key.endswith("_requirement"):
            parts.warn("Reserve requirements ({}): the contingencies set the reserves.", key)
    draft = parts.draft(name)
    if outages := _outages(tables["contingency"], parts, draft):
        set_outages(draft, outages)
        draft.assumed.append("contingencies: the file's own.")
    return draft


def _one_period(records: dict[str, Record]) -> dict[str, Record]:
    """A time series of one value is that value."""
    for record in records.values():
        values = dict(record.values)
        for key, value in values.items():
            series = value.get("values") if isinstance(value, dict) else None
            if isinstance(series, list) and len(series) == 1 and value.get("data_type") == "time_series":
                values[key] = series[0]
        record.values = values
    return records


def _bus_id(key: str) -> Id:
    return int(key) if key.isdecimal() and len(key) < 16 and str(int(key)) == key else key


def _is_on(record: Record) -> bool:
    return record.flag("in_service", default=True) and not record.flag("planned_outage", default=False)


def _add_unit(parts: Parts, record: Record, key: str) -> None:
    low, high = record.limit("p_min", default=0), record.limit("p_max")
    unit = Unit(_bus_id(record.text("bus")), low, high, _is_on(record), _cost(record), name=key)
    unit.on &= record.flag("fixed_commitment", default=True)
    unit.must_run = record.flag("fixed_commitment", "must_run", default=False)
    unit.ramp = record.limit("ramp_10", default=0)
    parts.add_unit(record, unit)


def _add_branch(parts: Parts, record: Record, key: str) -> None:
    ends = (_bus_id(record.text(end)) for end in ("from_bus", "to_bus"))
    line = Branch(next(ends), next(ends), record.number("reactance"), on=_is_on(record), name=key)
    line.ratings = [record.limit(rating, default=0) for rating in _RATINGS]
    if record.text("branch_type", default="transformer") == "transformer":
        line.reactance *= record.positive("transformer_tap_ratio", default=1.0)
        line.shift = record.number("transformer_phase_shift", default=0)
    line.angles = (
        record.limit("angle_diff_min", default=-math.inf),
        record.limit("angle_diff_max", default=math.inf),
    )
    parts.add_branch(record, line)
    if record.key("violation_penalty"):
        parts.warn("The violation_penalty of {}: their limits are hard.", line.id)


def _cost(record: Record) -> list[float] | str | None:
    """`p_cost` is in $/h. Without it, `p_fuel` is burnt at `fuel_cost`."""
    key = record.key("p_cost", "p_fuel")
    if key is None:
        return [2.0, 0.0, 0.0, 0.0] if record.text("generator_type", default="") == "renewable" else None
    starts = [float(bool(record.values.get(name))) for name in ("startup_cost", "shutdown_cost")]
    if not isinstance(curve := record.values[key], dict):
        return [2.0, *starts, 2.0, record.number(key), 0.0]
    price, values = record.number("fuel_cost") if key == "p_fuel" else 1.0, curve.get("values")
    idle = record.number("non_fuel_no_load_cost", default=0) if key == "p_fuel" else 0.0
    if isinstance(values, dict):
        terms = Record(f"{record.place}: {key}", values)
        if any(terms.number(power, default=0) for power in values if power not in ("0", "1", "2")):
            return "its cost is cubic or higher, and pcts takes quadratic or piecewise-linear ones"
        square, slope, constant = (price * terms.number(power, default=0) for power in "210")
        return [2.0, *starts, 3.0, square, slope, constant + idle]
    if not isinstance(values, list) or any(not isinstance(at, list) or len(at) != 2 for at in values):
        return f"its {key} is neither a polynomial nor a list of [MW, cost] points"
    points = [Record(f"{record.place}: {key}", {"MW": power, "cost": cost}) for power, cost in values]
    numbers = (value for at in points for value in (at.number("MW"), price * at.number("cost") + idle))
    return [1.0, *starts, float(len(points)), *numbers]


def _outages(records: dict[str, Record], parts: Parts, draft: Draft) -> list[Outage]:
    ids = {
        "branch_contingency": {line.name: line.id for line in parts.branches},
        "generator_contingency": {unit.name: unit.id for unit in parts.units},
    }
    outages, unread = [], []
    for key, record in records.items():
        outage = Outage(record.place, [])
        for kind in filter(record.key, ids):
            given = record.values[kind]
            for name in map(str, given if isinstance(given, list) else [given]):
                if name not in ids[kind]:
                    raise record.error(f"{kind}: nothing is named {checks.quoted(name)}")
                outage.elements.append(ids[kind][name])
        outages += [outage] if outage.elements else []
        unread += [] if outage.elements else [key]
    if unread:
        draft.ignored.append(f"Contingencies that name no branch or generator: {checks.listed(unread)}.")
    return outages
