"""The JSON of pglib-uc: one bus and hourly periods, with no penalty."""

from functools import partial
from typing import Any

from pcts.data.draft import Draft
from pcts.io.days.day_parts import DayParts, lower_hull, rising_tiers, section
from pcts.io.text.fields import Record

_BUS = "bus"


def pglib_uc_draft(document: dict[str, Any], name: str) -> Draft:
    """Every unit keeps its name as its id."""
    head = Record("the file", document)
    parts = DayParts(head.number("time_periods"))
    parts.demand[_BUS] = parts.series(head, "demand")
    thermal = section(document, "thermal_generators", "generator")
    for key, unit in thermal.items():
        _thermal(parts, key, unit)
    for key, unit in section(document, "renewable_generators", "renewable generator").items():
        low, high = (parts.series(unit, f"power_output_{end}") for end in ("minimum", "maximum"))
        parts.add_unit(f"renewable {key}" if key in thermal else key, _BUS, low, high, 0.0)
    parts.add("requirements", id="reserves", amount=parts.series(head, "reserves"), units=list(thermal))
    return parts.draft(name, "pglib-uc")


def _thermal(parts: DayParts, key: str, unit: Record) -> None:
    low, high = unit.number("power_output_minimum"), unit.number("power_output_maximum")
    curve = lower_hull(_pairs(unit, "piecewise_production", "mw"))
    if not curve or max(abs(curve[0][0] - low), abs(curve[-1][0] - high)) > 1e-6 * max(abs(high), 1.0):
        raise unit.error("piecewise_production must run from its least output to its most")
    up, down, start, stop = (
        unit.number(f"ramp_{kind}_limit") for kind in ("up", "down", "startup", "shutdown")
    )
    on, min_up, min_down = (
        unit.flag("unit_on_t0", default=False),
        unit.whole("time_up_minimum"),
        unit.whole("time_down_minimum"),
    )
    spell = unit.whole("time_up_t0" if on else "time_down_t0")
    owed = 0 if spell else min_up if on else min_down  # a spell of 0 counts as 1, which owes one period less
    raised = partial(parts.warn, "The falling start-up costs of {}: they are raised.", key)
    tiers = rising_tiers(((lag, cost) for lag, cost in _pairs(unit, "startup", "lag")), raised)
    if not on and len(tiers) > 1 and tiers[-1][0] > min_up + min_down + 1:
        parts.warn(
            "The colder cost for an early second start of {}: a start pays for its true time off.", key
        )
    parts.add_thermal(
        key,
        _BUS,
        [curve],
        True,
        must_run=unit.flag("must_run", default=False),
        status=[on if period < owed else None for period in range(parts.periods)] if owed else None,
        ramp_up=up,
        ramp_down=down,
        startup_limit=min(start, low + up),
        shutdown_limit=min(stop, low + down),
        shutdown_reach=stop,
        min_up=min_up,
        min_down=min_down,
        initial_status=max(spell, 1) * (1 if on else -1),
        initial_power=unit.number("power_output_t0") if on else 0.0,
        startup_costs=tiers,
    )


def _pairs(unit: Record, key: str, first: str) -> list[list[float]]:
    items = unit.values.get(key)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise unit.error(f"{key} must be a list of objects with {first} and cost")
    return [[Record(f"{unit.place}: {key}", item).number(name) for name in (first, "cost")] for item in items]
