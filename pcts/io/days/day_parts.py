"""What the readers of days share: series in records, and a day put together an element at a time."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pcts.data import checks, series
from pcts.data.build import RESERVES
from pcts.data.draft import Draft
from pcts.data.periods import FREE_RESERVES
from pcts.errors import InputError
from pcts.io.text.fields import Record
from pcts_kernels.arrays import Floats

Curve = list[list[float]]
"""[MW, $/h] points from a unit's least output to its most. One point is a fixed output."""


class DayParts:
    """The study is that of these tools: their own contingencies, no redispatch and no switching."""

    def __init__(self, periods: float, minutes: float = 60.0) -> None:
        self.periods, self.hours = series.as_periods(periods), minutes / 60
        self.top: dict[str, Any] = {"periods": self.periods, "period_minutes": minutes}
        self.top |= {"requirements": [], "storage": [], "links": []}
        self.demand: dict[str, Floats] = {}
        self.units: list[dict[str, Any]] = []
        self.lines: list[dict[str, Any]] = []
        self.outages: list[str] = []
        self.study: dict[str, Any] = {"redispatch": False, "max_preventive": 0, "max_corrective": 0}
        self.assumed: list[str] = []
        self._warnings: dict[str, list[object]] = {}

    def series(self, record: Record, key: str, default: float | None = None) -> Floats:
        """A number for each period, from one number, a list, or one of Egret's time series."""
        value = record.values.get(key)
        if isinstance(value, dict) and value.get("data_type") == "time_series":
            value = value.get("values")
        if not isinstance(value, list):
            return np.full(self.periods, Record(record.place, {key: value}).limit(key, default=default))
        if len(value) != self.periods:
            sizes = f"{checks.counted(len(value), 'value')} for {checks.counted(self.periods, 'period')}"
            raise record.error(f"{key}: {sizes}")
        if all(type(item) in (float, bool) and abs(item) < 1e30 for item in value):
            return np.array(value, dtype=np.float64)
        own = (Record(f"{record.place}: period {t}", {key: item}) for t, item in enumerate(value, 1))
        return np.array([one.limit(key, default=default) for one in own])

    def add_thermal(self, name: str, bus: str, curves: list[Curve], reserve: Any, **keys: Any) -> None:
        """A unit with one curve, or one for each period. `reserve` says whether or when it holds any."""
        low, high = (np.array([curve[end][0] for curve in curves]) for end in (0, -1))
        fixed = np.array([curve[0][1] if len(curve) == 1 else 0.0 for curve in curves])
        points = [curve if len(curve) > 1 else None for curve in curves]
        own = points[0] if points.count(points[0]) == len(points) else points
        keys = {"up_max": (high - low) * reserve, "cost_curves": own, "fixed_cost": fixed} | keys
        self.add_unit(name, bus, low, high, 0.0, **{"must_run": False} | keys)

    def add_unit(self, name: str, bus: str, low: Any, high: Any, cost: Any, **keys: Any) -> None:
        """A unit that must run and holds no reserve, unless `keys` say otherwise."""
        own = {"generator_ids": name, "generator_bus": bus, "p_min": low, "p_max": high, "energy_cost": cost}
        self.units.append(own | {"must_run": True} | dict.fromkeys(RESERVES, 0.0) | keys)

    def add_line(self, name: str, ends: Iterable[str], reactance: float, **keys: Any) -> None:
        """`keys` are further columns."""
        own = dict(zip(("from_bus", "to_bus"), ends, strict=True))
        self.lines.append(own | {"line_ids": name, "reactance": reactance} | keys)

    def add(self, section: str, **record: Any) -> None:
        """A requirement, a store or a link."""
        self.top[section].append({key: _plain(value) for key, value in record.items()})

    def warn(self, sentence: str, name: object = "") -> None:
        """Say once what is read differently, with the names in place of `{}`."""
        self._warnings.setdefault(sentence, []).append(name)

    def draft(self, name: str, source: str) -> Draft:
        """Buses with no line at all are one node in these tools, so they get ties."""
        buses = list(self.demand)
        if not self.lines and not self.top["links"]:
            for bus in buses[1:]:
                self.add_line(f"tie {bus}", (buses[0], bus), 0.0)
        taken = {unit["generator_ids"] for unit in self.units}
        prefix = "line " if any(line["line_ids"] in taken for line in self.lines) else ""
        columns: dict[str, Any] = {
            "bus_ids": buses,
            "demand": [_plain(load) for load in self.demand.values()],
        }
        for records, needed in (
            (self.lines, ("line_ids", "from_bus", "to_bus", "reactance")),
            (self.units, ("generator_ids", "generator_bus", "p_max")),
        ):
            for key in {*needed, *(key for record in records for key in record)}:
                columns[key] = [_plain(record.get(key)) for record in records]
        columns["line_ids"] = [prefix + line for line in columns["line_ids"]]
        outages = [[prefix + line] for line in dict.fromkeys(self.outages)] or "none"
        study = {key: _plain(value) for key, value in self.study.items()} | {"contingencies": outages}
        ignored = [text.replace("{}", checks.listed(names)) for text, names in self._warnings.items()]
        draft = Draft(
            name, columns, source, 100.0, study, [FREE_RESERVES, *self.assumed], ignored, day=self.top
        )
        draft.unoffered = {key: set(range(len(self.units))) for key in RESERVES}
        return draft


def numbers(record: Record, key: str, default: list[float] | None = None) -> list[float]:
    """A list of numbers."""
    if (items := record.values.get(key, default)) is None or not isinstance(items, list):
        raise record.error(f"{key} must be a list, not {checks.quoted(items)}")
    return [Record(record.place, {key: item}).number(key) for item in items]


def section(document: dict[str, Any], key: str, noun: str) -> dict[str, Record]:
    """An object of named objects, in the file's order."""
    table = document.get(key) or {}
    if not isinstance(table, dict) or not all(isinstance(item, dict) for item in table.values()):
        raise InputError(f"{key} must map each name to keys and values")
    return {name: Record(f"{noun} {name}", item) for name, item in table.items()}


def lower_hull(points: Curve) -> Curve:
    """The convex curve under some points."""
    hull: Curve = []
    for point in sorted(points):
        if hull and point[0] - hull[-1][0] < 1e-9:
            continue
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def slope(left: list[float], right: list[float]) -> float:
    """Between two points."""
    return (right[1] - left[1]) / (right[0] - left[0])


def rising_tiers(tiers: Iterable[tuple[float, float]], warn: Callable[[], None]) -> list[list[float]]:
    """(periods off, $) pairs. Of equal times the last counts, and a cost that falls is raised."""
    found: list[list[float]] = []
    for lag, cost in sorted(dict(tiers).items()):
        if found and cost < found[-1][1]:
            warn()
        found.append([lag, max(cost, found[-1][1]) if found else cost])
    return found


def _plain(value: Any) -> Any:
    """An array by period as one number, or as a list."""
    if not isinstance(value, np.ndarray):
        return value
    return value[0].item() if (value == value[0]).all() else value.tolist()
