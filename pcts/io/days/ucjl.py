"""The JSON of UnitCommitment.jl, versions 0.2 to 0.4. Its costs are for a period, and ours for an hour."""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.days.day_parts import Curve, DayParts, lower_hull, numbers, rising_tiers, section, slope
from pcts.io.text.fields import Record

_NO_RAMP, _NO_LIMIT = 1e6, 1e8  # MW; the tool's defaults
_SIEMENS = 100 * math.pi / 180  # over a susceptance, it gives the p.u. reactance that the files came from
_STORAGE = {  # our key: the tool's, and its default
    "min_level": ("Minimum level (MWh)", 0.0),
    "max_level": ("Maximum level (MWh)", None),
    "charge_efficiency": ("Charge efficiency", 1.0),
    "discharge_efficiency": ("Discharge efficiency", 1.0),
    "loss": ("Loss factor", 0.0),
    "min_charge": ("Minimum charge rate (MW)", 0.0),
    "max_charge": ("Maximum charge rate (MW)", None),
    "min_discharge": ("Minimum discharge rate (MW)", 0.0),
    "max_discharge": ("Maximum discharge rate (MW)", None),
}


def ucjl_draft(document: dict[str, Any], name: str) -> Draft:
    """Every element keeps its name as its id."""
    if not isinstance(document["Parameters"], dict):
        raise InputError("Parameters must hold keys and values")
    head = Record("Parameters", document["Parameters"])
    version, step = head.text("Version", default="0.2"), head.number("Time step (min)", default=60)
    if version[:3] not in ("0.2", "0.3", "0.4") or version[3:4].isdigit():
        raise head.error(f"pcts reads versions 0.2 to 0.4, not {checks.quoted(version)}")
    if step < 1 or 60 % step:
        raise head.error(f"Time step (min) must divide 60, not {step:g}")
    length = head.number("Time horizon (min)", "Time (h)", "Time horizon (h)")
    parts = DayParts(length * (1 if head.key("Time horizon (min)") else 60) / step, step)
    parts.study["unserved_cost"] = parts.series(head, "Power balance penalty ($/MW)", 1000.0) / parts.hours
    if head.number("Scenario weight", default=1) != 1:
        parts.warn("The scenario's weight: the file is solved as the only scenario.")
    parts.demand = {
        key: parts.series(bus, "Load (MW)") for key, bus in section(document, "Buses", "bus").items()
    }
    reserves = _reserves(parts, document)
    for key, unit in section(document, "Generators", "generator").items():
        if (kind := unit.text("Type", default="thermal").lower()) == "thermal":
            _thermal(parts, key, unit, reserves, version[:3] == "0.2", head.key("Version") is not None)
        elif kind == "profiled":
            low, high = (
                parts.series(unit, "Minimum power (MW)", 0.0),
                parts.series(unit, "Maximum power (MW)"),
            )
            parts.add_unit(key, unit.text("Bus"), low, high, parts.series(unit, "Cost ($/MW)") / parts.hours)
        else:
            raise unit.error(f"its Type must be Thermal or Profiled, not {checks.quoted(kind)}")
    taken = {unit["generator_ids"] for unit in parts.units}
    for key, load in section(document, "Price-sensitive loads", "price-sensitive load").items():
        demand, revenue = parts.series(load, "Demand (MW)"), parts.series(load, "Revenue ($/MW)")
        parts.add_unit(
            f"load {key}" if key in taken else key, load.text("Bus"), -demand, 0.0, revenue / parts.hours
        )
    for record in reserves.values():
        parts.add("requirements", **record)
    for key, store in section(document, "Storage units", "storage unit").items():
        _storage(parts, key, store)
    _network(parts, document)
    return parts.draft(name, "UnitCommitment.jl")


def _reserves(parts: DayParts, document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The spinning products by name, with no units yet. That of version 0.2 is named `r1`."""
    given = document.get("Reserves")
    if isinstance(given, dict) and "Spinning (MW)" in given:
        return {
            "r1": {
                "id": "r1",
                "amount": parts.series(Record("Reserves", given), "Spinning (MW)"),
                "units": [],
            }
        }
    found: dict[str, dict[str, Any]] = {}
    for key, record in section(document, "Reserves", "reserve").items():
        if (kind := record.text("Type").lower()) == "flexiramp":
            parts.warn("The flexiramp reserve {}: it binds no unit in the tool's default model either.", key)
        elif kind == "spinning":
            penalty = record.number("Shortfall penalty ($/MW)", default=-1)
            found[key] = {"id": key, "amount": parts.series(record, "Amount (MW)"), "units": []}
            found[key]["shortfall_cost"] = None if penalty < 0 else penalty / parts.hours
        else:
            raise record.error(f"its Type must be spinning or flexiramp, not {checks.quoted(kind)}")
    return found


def _thermal(
    parts: DayParts, key: str, unit: Record, reserves: dict[str, Any], old: bool, later: bool
) -> None:
    """The tool ramps the output above the minimum, across starts and stops too."""
    curves, per_hour = _curves(parts, key, unit), round(1 / parts.hours)
    low = np.broadcast_to([curve[0][0] for curve in curves], parts.periods)
    limits = ("Ramp up", "Ramp down", "Startup", "Shutdown")
    up, down, start, stop = (unit.limit(f"{name} limit (MW)", default=_NO_RAMP) for name in limits)
    up, down, start, stop = (math.inf if limit >= _NO_RAMP else limit for limit in (up, down, start, stop))
    if start < low.max():
        parts.warn("The start-up limit of {}: it is raised to the minimum output, as in the tool.", key)
    if np.ptp(low) and min(up, down) < math.inf:
        parts.warn(
            "The moving minimum output of {}: ramps bind the whole output, not the part above it.", key
        )
    if old:
        eligible = parts.series(unit, "Provides spinning reserves?", 1.0) > 0
        names = list(reserves) if eligible.any() else []
    else:
        with checks.located(unit.place):
            names = checks.as_list(unit.values.get("Reserve eligibility", []), "Reserve eligibility")
        names = [name for name in map(str, names) if name in reserves]
        eligible = np.array(bool(names))
    for name in dict.fromkeys(names):
        reserves[name]["units"].append(key)
    if later and names and down < curves[0][-1][0] - low[0]:
        parts.warn(
            "The tool's later rule that reserve counts against the ramp down, for {}: the 2020 rule holds.",
            key,
        )
    if not (before := round(unit.number("Initial status (h)") * per_hour)):
        raise unit.error("Initial status (h) must not be 0")
    must, status = parts.series(unit, "Must run?", 0.0) > 0, unit.values.get("Commitment status")
    if must.any() != must.all():
        raise unit.error("Must run? has to hold in all periods or in none")
    min_up, min_down = (
        round(unit.number(f"Minimum {w}time (h)", default=1) * per_hour) for w in ("up", "down")
    )
    parts.add_thermal(
        key,
        unit.text("Bus"),
        curves,
        eligible,
        must_run=bool(must.all()),
        status=status,
        ramp_up=up,
        ramp_down=down,
        startup_limit=np.minimum(
            np.maximum(start, low), np.where(np.arange(parts.periods), low + up, np.inf)
        ),
        shutdown_limit=max(min(stop, low.max() + down), 0.0),
        min_up=min_up,
        min_down=min_down,
        initial_status=before,
        initial_power=unit.number("Initial power (MW)") if before > 0 else 0.0,
        startup_costs=_tiers(parts, key, unit, min_down),
    )


def _curves(parts: DayParts, key: str, unit: Record) -> list[Curve]:
    """One for all periods, or one for each. A slope that falls is raised, which lifts the rest."""
    axes = [unit.values.get(f"Production cost curve ({axis})") for axis in ("MW", "$")]
    if not (isinstance(axes[0], list) and isinstance(axes[1], list) and len(axes[0]) == len(axes[1]) > 0):
        raise unit.error("Production cost curve (MW) and ($) must be lists of the same length")
    power, cost = (
        np.array(
            [parts.series(Record(unit.place, {"the cost curve": one}), "the cost curve") for one in axis]
        )
        for axis in (axes[0], axes[1])
    )
    table = np.stack((power, cost / parts.hours), axis=-1).transpose(1, 0, 2)
    if not np.isfinite(table).all() or (np.diff(power, axis=0) < 0).any():
        raise unit.error("the cost curve must be finite, and its MW must not fall")
    curves = []
    for points in table[: 1 if (table == table[0]).all() else None].tolist():
        curve, steepest = [points[0]], -math.inf
        for left, right in pairwise(points):
            if (width := right[0] - left[0]) > 1e-9:
                if slope(left, right) < steepest - 1e-5 / parts.hours:
                    parts.warn("The falling marginal cost of {}: it is raised, as in the tool.", key)
                steepest = max(steepest, slope(left, right))
                curve.append([right[0], curve[-1][1] + steepest * width])
        curves.append(lower_hull(curve))
    return curves


def _tiers(parts: DayParts, key: str, unit: Record, min_down: int) -> list[list[float]]:
    delays, costs = numbers(unit, "Startup delays (h)", [1]), numbers(unit, "Startup costs ($)", [0])
    if len(delays) != len(costs):
        raise unit.error("Startup delays (h) and Startup costs ($) must have the same length")
    repaired = partial(
        parts.warn, "The start-up tiers of {} that do not rise: they are raised, as in the tool.", key
    )
    lags = [round(delay / parts.hours) for delay in delays]
    for k in range(1, len(lags)):
        if lags[k] <= lags[k - 1]:
            lags[k] = lags[k - 1] + 1
            repaired()
    if lags and lags[0] > max(min_down, 1) and max(costs) > costs[0]:
        parts.warn(
            "The coldest cost for a start of {} before its first delay: such a start pays the hottest.", key
        )
    return rising_tiers(zip(lags, costs, strict=True), repaired)


def _storage(parts: DayParts, key: str, store: Record) -> None:
    own: dict[str, Any] = {ours: parts.series(store, *theirs) for ours, theirs in _STORAGE.items()}
    for what in ("Charge", "Discharge"):
        own[f"{what.lower()}_cost"] = parts.series(store, f"{what} cost ($/MW)") / parts.hours
    own["exclusive"] = parts.series(store, "Allow simultaneous charging and discharging", 1.0) == 0
    own["final_level"] = [
        store.number(f"Last period {end}imum level (MWh)", default=float(own[f"{end}_level"][-1]))
        for end in ("min", "max")
    ]
    level = store.number("Initial level (MWh)", default=0)
    parts.add("storage", id=key, bus=store.text("Bus"), initial_level=level, **own)


def _network(parts: DayParts, document: dict[str, Any]) -> None:
    lines, rated = section(document, "Transmission lines", "line"), False
    for key, line in lines.items():
        if not (susceptance := line.number("Susceptance (S)")):
            raise line.error("Susceptance (S) must not be 0")
        limits = (
            parts.series(line, f"{kind} flow limit (MW)", _NO_LIMIT) for kind in ("Normal", "Emergency")
        )
        normal, emergency = (np.where(limit >= _NO_LIMIT, np.inf, limit) for limit in limits)
        rated |= bool(np.isfinite(normal).any() or np.isfinite(emergency).any())
        penalty = parts.series(line, "Flow limit penalty ($/MW)", 5000.0) / parts.hours
        ends = line.text("Source bus"), line.text("Target bus")
        parts.add_line(
            key, ends, _SIEMENS / susceptance, limit=normal, emergency_limit=emergency, overload_cost=penalty
        )
    if rated:
        parts.warn(
            "The tool's cut-offs for small shift factors: flows are exact, so the cost may differ a little."
        )
    for key, outage in section(document, "Contingencies", "contingency").items():
        with checks.located(outage.place):
            failed = [
                str(line)
                for line in checks.as_list(outage.values.get("Affected lines", []), "Affected lines")
            ]
        if failed and failed[0] not in lines:
            raise outage.error(f"no line is named {checks.quoted(failed[0])}")
        parts.outages += failed[:1]
        if failed[1:] or outage.values.get("Affected units") or outage.values.get("Affected generators"):
            parts.warn(
                "The units and further lines of the contingencies {}: the tool fails only the first line.",
                key,
            )
