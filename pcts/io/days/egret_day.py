"""The JSON of Egret for several periods, with its default slack: shed and surplus at every bus."""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.days.day_parts import Curve, DayParts, lower_hull, rising_tiers, section, slope
from pcts.io.text.fields import Record
from pcts_kernels.arrays import Floats

_READ = ("bus", "load", "generator", "storage", "branch", "dc_branch", "contingency", "area", "zone")
_WIDE = 1e6  # MW
_REFUSED = ("interface", "fuel_supply", "security_constraint")
_UNIT_REFUSED = ("fuel_supply", "aux_fuel_capable", "aux_fuel_supply", "startup_curve", "shutdown_curve")


def is_egret_day(document: dict[str, Any]) -> bool:
    """Whether an Egret file has more than one period."""
    system = document.get("system")
    return isinstance(system, dict) and isinstance(keys := system.get("time_keys"), list) and len(keys) > 1


def egret_day_draft(document: dict[str, Any], name: str) -> Draft:
    """Every element keeps its name as its id."""
    system, elements = Record("system", document["system"]), document["elements"]
    if not isinstance(elements, dict):
        raise InputError("elements must hold keys and values")
    parts = DayParts(
        len(system.values["time_keys"]), system.positive("time_period_length_minutes", default=60)
    )
    tables = {kind: _in_service(parts, section(elements, kind, kind)) for kind in (*_READ, *_REFUSED)}
    _refuse(parts, system, tables)
    for kind in elements.keys() - tables.keys():
        if elements[kind]:
            parts.warn("Elements of the kind {}.", kind)
    mismatch = system.number("load_mismatch_cost", default=1e6)
    parts.study |= {"unserved_cost": mismatch, "surplus_cost": mismatch}
    parts.demand = {key: np.zeros(parts.periods) for key in tables["bus"]}
    thermal = []
    for key, unit in tables["generator"].items():
        if (kind := unit.text("generator_type", default="thermal")) == "thermal":
            _thermal(parts, key, unit)
            thermal.append(key)
        elif kind in ("renewable", "virtual"):
            low, high, cost = (parts.series(unit, name, 0.0) for name in ("p_min", "p_max", "p_cost"))
            parts.add_unit(key, unit.text("bus"), low, high, cost)
        else:
            raise unit.error(f"pcts does not model the generator_type {checks.quoted(kind)}")
    reserve = parts.series(system, "reserve_requirement", 0.0)
    if reserve.any():
        penalty = system.number("reserve_shortfall_cost", default=mismatch / 10)
        parts.add("requirements", id="reserve", amount=reserve, units=thermal, shortfall_cost=penalty)
    for key, load in tables["load"].items():
        _load(parts, f"load {key}" if key in tables["generator"] else key, load, bool(reserve.any()))
    for key, store in tables["storage"].items():
        _storage(parts, key, store)
    for key, link in tables["dc_branch"].items():
        ends = {end: link.text(f"{end}_bus") for end in ("from", "to")}
        if np.isinf(limit := _rating(parts, link, "rating_long_term")).any():
            parts.warn(f"That the dc_branch {{}} has no limit: it gets {_WIDE:,.0f} MW.", key)
        parts.add("links", id=key, limit=np.minimum(limit, _WIDE), **ends)
    _network(parts, tables, system.number("contingency_flow_violation_cost", default=mismatch / 2))
    draft = parts.draft(name, "Egret")
    draft.base_mva = system.positive("baseMVA", default=100.0)
    return draft


def _in_service(parts: DayParts, records: dict[str, Record]) -> dict[str, Record]:
    kept: dict[str, Record] = {}
    for key, record in records.items():
        on = (parts.series(record, "in_service", 1.0) != 0) & (
            parts.series(record, "planned_outage", 0.0) == 0
        )
        if on.any() != on.all():
            raise record.error("pcts does not model a planned_outage for part of the day")
        kept |= {key: record} if on.all() else {}
    return kept


def _refuse(parts: DayParts, system: Record, tables: dict[str, dict[str, Record]]) -> None:
    for kind in _REFUSED:
        for record in tables[kind].values():
            raise record.error(f"pcts does not model Egret's {kind}")
    for record in (system, *tables["area"].values(), *tables["zone"].values()):
        for key in record.values:
            plain = key == "reserve_requirement" and record is system
            if key.endswith("_requirement") and not plain and parts.series(record, key, 0.0).any():
                raise record.error(f"pcts does not model Egret's reserve product {checks.shown(key)}")
    for unit in tables["generator"].values():
        for key in _UNIT_REFUSED:
            if unit.values.get(key):
                raise unit.error(f"pcts does not model Egret's {key}")


def _load(parts: DayParts, key: str, load: Record, reserve: bool) -> None:
    demand, bus = parts.series(load, "p_load"), load.values.get("bus")
    if load.key("p_price"):
        if isinstance(bus, dict):
            raise load.error("pcts does not model a p_price on a load that is shared among buses")
        if reserve:
            parts.warn("That the priced load {} counts as reserve: only units do.", key)
        parts.add_unit(key, load.text("bus"), -demand, 0.0, parts.series(load, "p_price"))
        return
    shares = bus.get("values", bus) if isinstance(bus, dict) else {load.text("bus"): 1.0}
    if not isinstance(shares, dict):
        raise load.error("bus must be a name, or shares by bus")
    for name in shares:
        if name not in parts.demand:
            raise load.error(f"no bus in service is named {checks.quoted(name)}")
        parts.demand[name] += demand * parts.series(Record(load.place, shares), name)


def _thermal(parts: DayParts, key: str, unit: Record) -> None:
    hours, low, high = parts.hours, parts.series(unit, "p_min", 0.0), parts.series(unit, "p_max")
    if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
        raise unit.error("p_min and p_max must be finite, and in that order")
    up, down = (unit.limit(f"ramp_{way}_60min", default=math.inf) for way in ("up", "down"))
    limits = []
    for name, ramp in (("startup_capacity", up), ("shutdown_capacity", down)):
        limit = parts.series(unit, name) if unit.key(name) else low + ramp / 2
        if (limit < low - 1e-9).any():
            raise unit.error(f"{name} is below p_min")
        limits.append(np.maximum(low + (limit - low) * hours, 0.0))
    if (limits[1] != limits[1][0]).any():
        parts.warn("That the shut-down limit of {} differs by period: its highest holds.", key)
    before, fixed = unit.number("initial_status", default=0), parts.series(unit, "fixed_commitment", -1.0)
    min_up, min_down = (
        math.ceil(unit.number(f"min_{way}_time", default=0) / hours - 1e-9) for way in ("up", "down")
    )
    parts.add_thermal(
        key,
        unit.text("bus"),
        _curves(parts, unit, low, high),
        True,
        status=[None if flag < 0 else bool(flag) for flag in fixed] if (fixed >= 0).any() else None,
        ramp_up=up * hours,
        ramp_down=down * hours,
        startup_limit=limits[0],
        shutdown_limit=float(limits[1].max()),
        shutdown_reach=float(limits[1].max()),
        min_up=min_up,
        min_down=min_down,
        initial_status=math.copysign(max(round(abs(before) / hours), 1), before) if before else None,
        initial_power=unit.number("initial_p_output") if before > 0 else 0.0,
        startup_costs=_tiers(parts, key, unit),
        shutdown_cost=unit.number("shutdown_cost", default=0),
    )


def _curves(parts: DayParts, unit: Record, low: Floats, high: Floats) -> list[Curve]:
    key = unit.key("p_cost", "p_fuel")
    given = unit.values[key] if key else {"values": {}}
    if isinstance(given, dict) and given.get("data_type") == "time_series":
        if not isinstance(each := given.get("values"), list) or len(each) != parts.periods:
            raise unit.error(f"{key} must have a curve for each of the {parts.periods} periods")
    else:
        each = [given] * parts.periods
    price = parts.series(unit, "fuel_cost") if key == "p_fuel" else np.ones(parts.periods)
    idle = parts.series(unit, "non_fuel_no_load_cost", 0.0)
    return [
        [
            [power, float(price[t] * cost + idle[t])]
            for power, cost in _curve(unit, each[t], float(low[t]), float(high[t]))
        ]
        for t in range(parts.periods)
    ]


def _curve(unit: Record, given: Any, low: float, high: float) -> Curve:
    """A quadratic becomes two equal segments, and a list of points is cut or extended to the unit's range."""
    values = given.get("values", given.get("cost_curve")) if isinstance(given, dict) else given
    if isinstance(values, dict):
        terms = Record(f"{unit.place}: its cost", values)
        a, b, c = (terms.number(power, default=0) for power in "210")
        if a < 0 or any(terms.number(power, default=0) for power in values if power not in ("0", "1", "2")):
            raise unit.error("its cost must be convex, and at most quadratic")
        return lower_hull([[p, (a * p + b) * p + c] for p in (low, (low + high) / 2, high)])
    points = _pairs(unit, "its cost curve", values)
    hull = lower_hull(points)
    for power, cost in points:
        if cost - np.interp(power, *np.array(hull).T) > 1e-6 * max(abs(cost), 1.0):
            raise unit.error("its cost curve is not convex")
    lines = [(slope(left, right), left) for left, right in pairwise(hull)] or [(0.0, hull[0])]
    knots = [low, *(power for power, _ in hull if low < power < high), high]
    return lower_hull([[p, max(at[1] + rise * (p - at[0]) for rise, at in lines)] for p in knots])


def _pairs(unit: Record, what: str, values: Any) -> list[list[float]]:
    if (
        not values
        or not isinstance(values, list)
        or any(not isinstance(p, list) or len(p) != 2 for p in values)
    ):
        raise unit.error(f"{what} must be a list of pairs")
    return [[Record(unit.place, {what: number}).number(what) for number in pair] for pair in values]


def _tiers(parts: DayParts, key: str, unit: Record) -> list[list[float]]:
    name, price = unit.key("startup_cost", "startup_fuel") or "startup_cost", 1.0
    if name == "startup_fuel":
        prices = parts.series(unit, "fuel_cost")
        price = float(prices.mean())
        if np.ptp(prices):
            parts.warn("That start-up fuel of {} differs in price by period: it costs the mean.", key)
    given = unit.values.get(name)
    pairs = _pairs(unit, name, given) if isinstance(given, list) else [[0.0, unit.number(name, default=0)]]
    extra = unit.number("non_fuel_startup_cost", default=0)
    raised = partial(parts.warn, "The falling start-up costs of {}: they are raised.", key)
    return rising_tiers(((round(lag / parts.hours), price * cost + extra) for lag, cost in pairs), raised)


def _storage(parts: DayParts, key: str, store: Record) -> None:
    size, own = parts.series(store, "energy_capacity"), dict[str, Any]()
    for what, side in (("charge", "input"), ("discharge", "output")):
        own |= {f"{end}_{what}": parts.series(store, f"{end}_{what}_rate", 0.0) for end in ("min", "max")}
        own[f"{what}_cost"] = parts.series(store, f"{what}_cost", 0.0)
        for ramp in (f"ramp_up_{side}_60min", f"ramp_down_{side}_60min"):
            if store.limit(ramp, default=math.inf) * parts.hours < own[f"max_{what}"].max():
                raise store.error(f"pcts does not model a {ramp} that can bind")
    if store.key("discharge_efficiency") and not store.key("discharge_efficienty"):
        parts.warn("The discharge_efficiency of {}: Egret reads only the spelling discharge_efficienty.", key)
    loss = 1 - parts.series(store, "retention_rate_60min", 1.0).clip(0) ** parts.hours
    first = store.number("initial_state_of_charge", default=0.5)
    parts.add(
        "storage",
        id=key,
        bus=store.text("bus"),
        max_level=size,
        min_level=size * parts.series(store, "minimum_state_of_charge", 0.0),
        initial_level=first * float(size[0]),
        final_level=[store.number("end_state_of_charge", default=first) * float(size[-1]), None],
        charge_efficiency=parts.series(store, "charge_efficiency", 1.0),
        discharge_efficiency=parts.series(store, "discharge_efficienty", 1.0),
        loss=np.append(0.0, loss[1:]),
        exclusive=True,
        **own,
    )


def _rating(parts: DayParts, line: Record, key: str) -> Floats:
    rating = parts.series(line, key, math.inf)
    return np.where(rating == 0, math.inf, rating)


def _network(parts: DayParts, tables: dict[str, dict[str, Record]], after_outages: float) -> None:
    for key, outage in tables["contingency"].items():
        if outage.key("branch_contingency") and outage.text("branch_contingency") in tables["branch"]:
            parts.outages.append(outage.text("branch_contingency"))
        else:
            parts.warn("The contingencies {}: they name no branch in service.", key)
    for key, line in tables["branch"].items():
        reactance, shift = line.number("reactance"), 0.0
        if line.text("branch_type", default="line") == "transformer":
            reactance *= line.positive("transformer_tap_ratio", default=1.0)
            shift = math.radians(line.number("transformer_phase_shift", default=0))
        normal, emergency = (_rating(parts, line, f"rating_{kind}") for kind in ("long_term", "emergency"))
        soft = bool(parts.outages) and bool(np.isfinite(emergency).any())
        if soft:
            parts.warn(
                "Egret's slack for each outage on {}: a line buys one overload a period, for all its limits.",
                key,
            )
        penalty = line.number("violation_penalty", default=after_outages if soft else -1)
        ends = line.text("from_bus"), line.text("to_bus")
        limits = {
            "limit": normal,
            "emergency_limit": emergency,
            "overload_cost": None if penalty < 0 else penalty,
        }
        parts.add_line(key, ends, reactance, shift=shift, **limits)
