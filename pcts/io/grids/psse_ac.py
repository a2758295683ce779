"""The AC data of PSS/E's records. Taps and switched shunts stay as the file has them."""

import math
from collections import defaultdict
from collections.abc import Callable

from pcts.data.ac_data import DEFAULTS
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.io.grids.parts import Branch, Parts
from pcts.io.grids.raw_text import Sections
from pcts.io.text.fields import Record


def ac_columns(
    draft: Draft, sections: Sections, parts: Parts, bus_of: Callable[[Record, str], int]
) -> dict[str, list[float | None]]:
    """For the elements of the draft. `bus_of` finds the bus that a field names."""
    buses: dict[Id, Record] = {bus_of(record, "ibus"): record for record in sections["bus"]}
    sums = _bus_sums(sections, bus_of)
    by_bus = []
    for bus, demand in zip(draft.columns["bus_ids"], draft.columns["demand"], strict=True):
        own = sums[bus] | {
            "nominal_demand": demand,
            "conductance": sums[bus]["conductance"] + parts.losses[bus],
        }
        if bus in buses:  # a three-winding transformer's star point has no band
            own |= {
                "v_min": buses[bus].number("nvlo", default=0.9),
                "v_max": buses[bus].positive("nvhi", default=1.1),
            }
        by_bus.append(own)
    by_line = [_line(line, parts) for line in parts.branches if line.id not in draft.absent_elements]
    by_unit = [
        _unit(unit.record, buses[unit.bus], bus_of)
        for unit in parts.units
        if unit.record is not None and unit.id not in draft.absent_elements
    ]
    tables = zip(DEFAULTS.values(), (by_bus, by_line, by_unit), strict=True)
    return {key: [row.get(key) for row in rows] for keys, rows in tables for key in keys}


def _bus_sums(sections: Sections, bus_of: Callable[[Record, str], int]) -> dict[Id, dict[str, float]]:
    """All of a load is constant power, at its value for 1 per unit. An inductive YQ is negative."""
    sums: dict[Id, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for kind, key in (("bus", "bl"), ("fixshunt", "bl"), ("swshunt", "binit"), ("load", "")):
        for record in sections[kind]:
            if record.flag("stat", default=True):
                own = sums[bus_of(record, "ibus")]
                own["conductance"] += record.number("gl", default=0)
                own["susceptance"] += record.number(key, default=0)
                power, current, admittance = (record.number(part, default=0) for part in ("ql", "iq", "yq"))
                local = record.number("dgenq", default=0) if record.flag("dgenm", default=False) else 0.0
                own["reactive_demand"] += power + current - admittance - local
    return sums


def _line(line: Branch, parts: Parts) -> dict[str, float]:
    own, record = {"resistance": line.resistance, "tap": line.tap}, line.record
    if record is None:
        return own
    if record.key("xpu") is None:
        return own | {"from_susceptance": _magnetising(record, parts.base_mva, parts.kv[line.start])}
    keys = {"resistance": "rpu", "charging": "bpu", "from_susceptance": "bi", "to_susceptance": "bj"}
    return own | {column: record.number(key, default=0) for column, key in keys.items()}


def _magnetising(record: Record, system: float, kv: float) -> float:
    """CM 1 gives the susceptance. CM 2 gives the watts, and the current on the winding's own base."""
    value = record.number("mag2", default=0)
    if not value or record.code("cm", range(1, 3), 1) == 1:
        return value
    size, real = value * record.positive("sbase1_2", default=system), record.number("mag1", default=0) / 1e6
    share = kv / record.positive("nomv1", default=kv) if kv else 1.0
    return -math.sqrt(max(size * size - real * real, 0.0)) / system * share * share


def _unit(record: Record, bus: Record, bus_of: Callable[[Record, str], int]) -> dict[str, float]:
    """A unit that regulates another bus holds its own at the voltage that the file has there."""
    limits = {"q_min": record.limit("qb", default=-9999), "q_max": record.limit("qt", default=9999)}
    if abs(bus.whole("ide", default=1)) not in (2, 3):
        return limits | {"q_set": record.number("qg", default=0)}
    remote = record.text("ireg", default="0") != "0" and bus_of(record, "ireg") != bus_of(record, "ibus")
    return limits | {
        "v_set": bus.positive("vm", default=1.0) if remote else record.positive("vs", default=1.0)
    }
