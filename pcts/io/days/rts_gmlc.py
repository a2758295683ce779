"""The folder of RTS-GMLC: CSV tables of a grid, and a year of hourly series for the day ahead."""

import csv
import datetime
import io
import itertools
import math
import os
from functools import partial
from pathlib import Path

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.days.day_parts import DayParts, lower_hull, rising_tiers
from pcts.io.text.fields import Record
from pcts.io.text.files import FilePath, read_text
from pcts_kernels.arrays import Floats

_MISMATCH, _SHORTFALL = 10_000.0, 1_000.0  # $/MWh; the data have no penalties
_VARIABLE = ("WIND", "PV", "RTPV", "HYDRO", "ROR")


def rts_gmlc_draft(folder: FilePath, date: str | datetime.date | None, periods: int | None) -> Draft:
    """So many hours from midnight on a date: by default 24, from the first day of the series."""
    places = (Path(folder), Path(folder, "SourceData"), Path(folder, "RTS_Data", "SourceData"))
    source = next((place for place in places if (place / "timeseries_pointers.csv").is_file()), None)
    if source is None:
        raise InputError("cannot read it: it is a folder, and not that of RTS-GMLC with its SourceData")
    parts = DayParts(24 if periods is None else periods)
    series = _Series(source, _as_date(date), parts.periods)
    buses = _table(source / "bus.csv")
    areas = {bus.text("Bus ID"): bus.text("Area") for bus in buses}
    for bus in buses:
        total = sum(other.number("MW Load") for other in buses if other.text("Area") == bus.text("Area"))
        load = series.get("Area", bus.text("Area"), "MW Load", total)
        parts.demand[bus.text("Bus ID")] = load * bus.number("MW Load") / (total or 1.0)
    for line in _table(source / "branch.csv"):
        reactance = line.number("X") * line.positive("Tr Ratio", default=1.0)
        limits = {"limit": line.number("Cont Rating"), "emergency_limit": line.number("STE Rating")}
        parts.add_line(line.text("UID"), (line.text("From Bus"), line.text("To Bus")), reactance, **limits)
    for link in _table(source / "dc_branch.csv", optional=True):
        ends = {end.lower(): link.text(f"{end} Bus") for end in ("From", "To")}
        parts.add("links", id=link.text("UID"), limit=link.number("MW Load"), **ends)
    units = _table(source / "gen.csv")
    for unit in units:
        _add_unit(parts, unit, series, source)
    kinds = {unit.text("GEN UID"): unit.text("Category") for unit in units}
    for product in _table(source / "reserves.csv", optional=True):
        _add_requirement(parts, product, series, kinds, areas)
    parts.study |= {"unserved_cost": _MISMATCH, "surplus_cost": _MISMATCH}
    parts.assumed += [
        f"penalties: {_MISMATCH:,.0f} $/MWh unserved or surplus, and {_SHORTFALL:,.0f} for reserve.",
        "initial state: none, so the first period is free.",
        *([f"date: {series.date}, the first of the series."] if date is None else []),
    ]
    return parts.draft(f"rts_gmlc {series.date}", "RTS-GMLC")


class _Series:
    """The day-ahead series that the pointers name, cut to the hours asked for."""

    def __init__(self, source: Path, date: datetime.date | None, periods: int) -> None:
        self._source, self.date, self._periods = source, date, periods
        self._files: dict[str, list[Record]] = {}
        self._pointers = {
            (one.text("Category"), one.text("Object"), one.text("Parameter")): one.text("Data File")
            for one in _table(source / "timeseries_pointers.csv")
            if one.text("Simulation") == "DAY_AHEAD"
        }

    def get(self, category: str, name: str, parameter: str, default: float) -> Floats:
        """A file has a row an hour and a column an object, or a row a day and a column an hour."""
        if (pointer := self._pointers.get((category, name, parameter))) is None:
            return np.full(self._periods, default)
        if pointer not in self._files:
            self._files[pointer] = self._rows(pointer)
        rows = self._files[pointer]
        if "Period" in rows[0].values:
            return np.array([row.number(name) for row in rows])
        return np.array([row.number(str(hour)) for row in rows for hour in range(1, 25)])[: self._periods]

    def _rows(self, pointer: str) -> list[Record]:
        path = self._source
        for part in pointer.replace("\\", "/").split("/"):  # the pointers differ from the folders in case
            names = os.listdir(path) if path.is_dir() and not (path / part).exists() else ()
            path /= next((name for name in names if name.lower() == part.lower()), part)
        rows = _Table(path)

        def day(row: Record) -> datetime.date:
            try:
                return datetime.date(*(row.whole(key) for key in ("Year", "Month", "Day")))
            except (ValueError, OverflowError):
                raise row.error("Year, Month and Day must make a date") from None

        if not rows:
            raise InputError(f"{path.name}: it has no rows")
        self.date, each = self.date or day(rows[0]), 24 if "Period" in rows[0].values else 1
        first, count = (self.date - day(rows[0])).days * each, math.ceil(self._periods * each / 24)
        if first < 0 or first + count > len(rows) or day(rows[first]) != self.date:
            span = f"runs from {day(rows[0])} to {day(rows[-1])}"
            raise InputError(
                f"{path.name} {span}, and lacks {checks.counted(self._periods, 'hour')} from {self.date}"
            )
        return [rows[at] for at in range(first, first + count)]


def _as_date(date: str | datetime.date | None) -> datetime.date | None:
    try:
        return None if date is None else datetime.date.fromisoformat(str(date))
    except ValueError:
        raise InputError(f"date: expected a date such as 2020-07-06, not {checks.quoted(date)}") from None


class _Table:
    """A CSV file. A year of hours has far more rows than a day needs, so each becomes a record on demand."""

    def __init__(self, path: Path) -> None:
        try:
            rows = [row for row in csv.reader(io.StringIO(read_text(path))) if row]
        except csv.Error as error:
            raise InputError(f"{path.name}: not valid CSV: {error}") from None
        self._name, self._header, self._rows = path.name, rows[0], rows[1:]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: int) -> Record:
        cells = itertools.zip_longest(self._header, self._rows[at][: len(self._header)])
        return Record(f"{self._name}: line {at % len(self) + 2}", dict(cells))


def _table(path: Path, optional: bool = False) -> list[Record]:
    if optional and not path.exists():
        return []
    table = _Table(path)
    return [table[at] for at in range(len(table))]


def _add_unit(parts: DayParts, unit: Record, series: _Series, source: Path) -> None:
    name, bus, kind, high = (
        unit.text("GEN UID"),
        unit.text("Bus ID"),
        unit.text("Unit Type"),
        unit.number("PMax MW"),
    )
    if kind in _VARIABLE:
        most = series.get("Generator", name, "PMax MW", high)
        parts.add_unit(name, bus, np.minimum(series.get("Generator", name, "PMin MW", 0.0), most), most, 0.0)
    elif kind == "STORAGE":
        heads = (row for row in _table(source / "storage.csv") if row.text("position") == "head")
        if (head := next((row for row in heads if row.text("GEN UID") == name), None)) is None:
            raise unit.error("storage.csv has no head row for it")
        each_way = math.sqrt(unit.positive("Storage Roundtrip Efficiency", default=100.0) / 100)
        size, level = (1000 * head.number(f"{which} Volume GWh") for which in ("Max", "Initial"))
        rates = {
            "max_charge": unit.positive("Pump Load MW", default=high),
            "max_discharge": high,
            "exclusive": True,
        }
        losses = {"charge_efficiency": each_way, "discharge_efficiency": each_way}
        parts.add(
            "storage",
            id=name,
            bus=bus,
            max_level=size,
            initial_level=level,
            final_level=[level, size],
            **rates,
            **losses,
        )
        parts.assumed.append(f"storage: {name} ends at least as full as it starts.")
    elif kind == "CSP":
        parts.warn("The concentrating solar plant {}, which Egret leaves out too.", name)
    elif kind != "SYNC_COND":
        _add_thermal(parts, name, bus, unit)


def _add_thermal(parts: DayParts, name: str, bus: str, unit: Record) -> None:
    """MW are rounded to 0.1 and fuel to 0.01, as in Egret."""
    price, fuel, points = unit.number("Fuel Price $/MMBTU"), 0.0, list[list[float]]()
    while unit.text(share := f"Output_pct_{len(points)}", default="NA") != "NA":
        power = round(unit.number(share) * unit.number("PMax MW"), 1)
        rate = unit.number(f"HR_incr_{len(points)}" if points else "HR_avg_0")
        fuel = round(fuel + rate * (power - (points[-1][0] if points else 0.0)) / 1000, 2)
        points.append([power, price * fuel])
    if not points:
        raise unit.error("Output_pct_0 is missing")
    min_up, min_down = (math.ceil(unit.number(f"Min {way} Time Hr")) for way in ("Up", "Down"))
    extra, low, ramp = (
        unit.number("Non Fuel Start Cost $", default=0),
        points[0][0],
        60 * unit.number("Ramp Rate MW/Min"),
    )
    heats = [
        (
            max(round(unit.number(f"Start Time {tier} Hr")), min_down),
            price * unit.number(f"Start Heat {tier} MBTU") + extra,
        )
        for tier in ("Hot", "Warm", "Cold")
    ]
    tiers = rising_tiers(
        heats, partial(parts.warn, "The falling start-up costs of {}: they are raised.", name)
    )
    tiers[0][0] = min_down
    limits = dict.fromkeys(("startup_limit", "shutdown_limit", "shutdown_reach"), low)
    times = {"min_up": min_up, "min_down": min_down, "ramp_up": ramp, "ramp_down": ramp}
    stop = unit.number("Non Fuel Shutdown Cost $", default=0)
    parts.add_thermal(
        name, bus, [lower_hull(points)], False, startup_costs=tiers, shutdown_cost=stop, **limits, **times
    )


def _add_requirement(
    parts: DayParts, product: Record, series: _Series, kinds: dict[str, str], areas: dict[str, str]
) -> None:
    name, direction = product.text("Reserve Product"), product.text("Direction").lower()
    regions, categories = (
        [item.strip() for item in product.text(key).strip("()").split(",")]
        for key in ("Eligible Regions", "Eligible Device SubCategories")
    )
    units = [
        unit
        for unit in parts.units
        if kinds[unit["generator_ids"]] in categories and areas.get(unit["generator_bus"]) in regions
    ]
    for unit in units:
        unit["down_max" if direction == "down" else "up_max"] = unit["p_max"] - unit["p_min"]
    amount = series.get("Reserve", name, "Requirement", product.number("Requirement (MW)"))
    ids = [unit["generator_ids"] for unit in units]
    parts.add(
        "requirements", id=name, amount=amount, direction=direction, units=ids, shortfall_cost=_SHORTFALL
    )
    parts.warn(
        "The time frames of {}: a reserve is bounded by headroom, and upward by the hour's ramp.", name
    )
