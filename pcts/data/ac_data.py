"""What an AC power flow needs besides the DC case. Power is in MW and MVAr, and the rest in per unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcts.data.checks import Table, frozen
from pcts.data.elements import Buses, Generators, Lines, ReadOnly
from pcts_kernels.arrays import Floats

DEFAULTS: dict[str, dict[str, float]] = {
    "bus": dict.fromkeys(("nominal_demand", "reactive_demand", "conductance", "susceptance", "v_min"), 0.0)
    | {"v_max": math.inf},
    "line": dict.fromkeys(("resistance", "charging", "from_conductance", "from_susceptance"), 0.0)
    | {"to_conductance": 0.0, "to_susceptance": 0.0, "tap": 1.0, "rating": 0.0, "emergency_rating": 0.0},
    "generator": {"v_set": 0.0, "q_set": 0.0, "q_per_mw": 0.0, "q_min": -math.inf, "q_max": math.inf},
}
"""By kind of element, the columns and what stands for one that is not given."""
_OPEN_ENDED = ("v_max", "rating", "emergency_rating", "q_min", "q_max")


@dataclass(frozen=True, eq=False)
class AcData(ReadOnly):
    """Columns by bus, by line and by unit, in case order. They are the same in every period."""

    nominal_demand: Floats
    """The demand that `reactive_demand` goes with. The two keep their ratio, unless this is 0."""
    reactive_demand: Floats
    conductance: Floats
    """The MW of the bus's demand that a shunt draws at 1 per unit."""
    susceptance: Floats
    """The MVAr that the shunt gives at 1 per unit."""
    v_min: Floats
    v_max: Floats
    resistance: Floats
    """In series with the DC reactance over `tap`."""
    charging: Floats
    """Half at each end of that impedance."""
    tap: Floats
    """The ratio of an ideal transformer at the from end, which also makes the line's shift."""
    from_conductance: Floats
    """A shunt at the bus that goes out with the line, like the next three."""
    from_susceptance: Floats
    to_conductance: Floats
    to_susceptance: Floats
    rating: Floats
    """MVA; or 0 where the line's limit in MW is also its rating, as it is unless angles narrow it."""
    emergency_rating: Floats
    v_set: Floats
    """The voltage that the unit holds at its bus; or 0, and then it gives `q_set + q_per_mw * output`."""
    q_set: Floats
    q_per_mw: Floats
    q_min: Floats
    q_max: Floats


def new_ac_data(columns: Mapping[str, Any], buses: Buses, lines: Lines, units: Generators) -> AcData:
    """Check a draft's AC columns."""
    tables = {
        kind: Table(kind, ids) for kind, ids in zip(DEFAULTS, (buses.ids, lines.ids, units.ids), strict=True)
    }
    values = {}
    for kind, defaults in DEFAULTS.items():
        for key, default in defaults.items():
            read = tables[kind].numbers if key in _OPEN_ENDED else tables[kind].finite
            values[key] = frozen(read(columns.get(key), key, default))
    for kind, low, high in (("bus", "v_min", "v_max"), ("generator", "q_min", "q_max")):
        empty = (values[low] > values[high]) | (values[low] == np.inf) | (values[high] == -np.inf)
        tables[kind].refuse(empty, f"{low} {{}} and {high} {{}} leave no room", values[low], values[high])
    tap, v_set = values["tap"], values["v_set"]
    tables["line"].refuse(tap < 1e-6, "tap must be above 0, not {}", tap)
    for key in ("rating", "emergency_rating"):
        tables["line"].refuse(values[key] < 0, f"{key} must be at least 0, not {{}}", values[key])
    odd = (v_set != 0) & ((v_set < 0.5) | (v_set > 2))
    tables["generator"].refuse(odd, "its voltage set point is {}, and must be from 0.5 to 2 per unit", v_set)
    return AcData(**values)


def rerated(data: AcData, old: Lines, new: Lines) -> AcData:
    """A limit that a user changes becomes the line's rating in MVA too."""
    ratings: dict[str, Any] = {}
    for prefix in ("", "emergency_"):
        keys = (f"{prefix}limit", f"{prefix}reverse_limit")
        changed = np.vstack([getattr(old, key) != getattr(new, key) for key in keys]).any(axis=0)
        ratings[f"{prefix}rating"] = frozen(np.where(changed, 0.0, getattr(data, f"{prefix}rating")))
    return replace(data, **ratings)
