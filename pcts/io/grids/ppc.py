"""MATPOWER's tables as a draft, with the conventions of its DC model. Other formats come through here."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.checks import Table, counted, listed
from pcts.data.draft import Draft, Site
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.grids.gencost import read_costs
from pcts.io.matlab.constants import CONSTANTS
from pcts.io.matlab.statements import readable
from pcts_kernels.arrays import Bools, Floats, Ints

UNRATED = 1e10
"""MATPOWER takes a rating of 0, or of this and more, as no limit."""

_NOT_MODELLED = {
    "storage": "Storage",
    "if": "Interface flow limits",
    "A": "User-defined constraints",
    "N": "User-defined costs",
    "softlims": "Soft limits",
    "userfcn": "Callback functions",
    "ne_branch": "Candidate branches",
    "busdc": "DC grids",
    "dcbus": "DC grids",
}


def ppc_draft(ppc: Any, name: str, ids: Mapping[str, Sequence[Id]] | None = None) -> Draft:
    """`ids` may name the rows of `bus`, `branch` and `gen`. Else row k is `lk` or `gk`, in service or not."""
    if not isinstance(ppc, Mapping):
        raise InputError(f"expected baseMVA, bus, gen and branch, not a {type(ppc).__name__}")
    ids = ids or {}
    bus, gen, branch = matrix(ppc, "bus", 5), matrix(ppc, "gen", 10), matrix(ppc, "branch", 11)
    if _is_version_1(ppc, gen, branch):  # its later columns hold results, not ramps or angle limits
        gen, branch = gen[:, :10], branch[:, :11]
    base = matrix(ppc, "baseMVA", 1)
    if base.size != 1:
        raise InputError("baseMVA must be one number")
    draft = Draft(name, {}, base_mva=checks.as_amount(base.item(), "baseMVA", positive=True))
    grid = _Grid(draft, ppc, bus, ids.get("bus"))
    with np.errstate(all="ignore"):  # what overflows is refused by name when the draft is built
        grid.add_lines(branch, ids.get("branch") or [f"l{row + 1}" for row in range(len(branch))])
        grid.add_units(gen, ids.get("gen") or [f"g{row + 1}" for row in range(len(gen))])
    _note_unmodelled(draft, ppc)
    if bus.shape[1] < CONSTANTS["VMIN"]:
        draft.ac.clear()
    return draft


def matrix(ppc: Mapping[str, Any], key: str, columns: int) -> Floats:
    """A table of numbers with at least so many columns."""
    if key not in ppc:
        raise InputError(f"not a whole MATPOWER case: it has no {key}")
    value = readable(ppc[key])
    try:
        table = np.atleast_2d(value)
    except ValueError:
        raise InputError(f"the rows of {key} differ in length") from None
    if table.dtype.kind not in "fiubc" or table.ndim != 2 or np.imag(table).any():
        raise InputError(f"{key} must be a table of real numbers")
    if not table.size:
        return np.zeros((0, columns))
    if table.shape[1] < columns:
        raise InputError(f"{key} has {counted(table.shape[1], 'column')}, and needs at least {columns}")
    return np.real(table).astype(np.float64)


def _is_version_1(ppc: Mapping[str, Any], gen: Floats, branch: Floats) -> bool:
    if "version" not in ppc:
        return bool(gen.shape[1] < 21 and branch.shape[1] != 13)
    version = readable(ppc["version"])
    text = str(version.item() if isinstance(version, np.ndarray) and version.size == 1 else version)
    if text not in ("1", "2", "1.0", "2.0"):
        raise InputError(f"MATPOWER format version {checks.shown(text)} is not 1 or 2")
    return text[0] == "1" and gen.shape[1] < 21


def _column(table: Table, rows: Floats, name: str) -> Floats:
    """A named column, refusing NaN. It is 0 where the table stops short of it."""
    index = CONSTANTS[name] - 1
    return table.numbers(rows[:, index], name) if index < rows.shape[1] else np.zeros(len(rows))


def _raw(rows: Floats, **names: str) -> dict[str, Floats]:
    """Columns that only an AC check needs, unchecked. Those that the table stops short of are 0."""
    wide = np.pad(rows, ((0, 0), (0, max(CONSTANTS["VMIN"] - rows.shape[1], 0))))
    return {key: wide[:, CONSTANTS[name] - 1] for key, name in names.items()}


def _kept(items: Sequence[Any], keep: Bools) -> list[Any]:
    return [item for item, kept in zip(items, keep.tolist(), strict=True) if kept]


def _labels(ppc: Mapping[str, Any], key: str, count: int) -> list[str] | None:
    """The first text in each row of a cell array, if it has one per element."""
    cells = ppc.get(key)
    if isinstance(cells, np.ndarray):
        cells = cells.tolist()
    if not isinstance(cells, list):
        return None
    if len(cells) == 1 and count > 1 and isinstance(cells[0], list):
        cells = cells[0]
    first = [row[0] if isinstance(row, list) and row else row for row in cells]
    if len(first) != count or not all(isinstance(label, str) for label in first):
        return None
    return [label.strip() for label in first]


class _Grid:
    """Fills a draft with what is in service."""

    def __init__(self, draft: Draft, ppc: Mapping[str, Any], bus: Floats, ids: Sequence[Id] | None) -> None:
        self.draft, self.ppc = draft, ppc
        numbers = Table.of("bus", bus[:, 0])
        self.rows = {str(number): row for row, number in enumerate(numbers.ids)}
        self.buses = table = numbers if ids is None else Table("bus", tuple(ids))
        kind = _column(table, bus, "BUS_TYPE")
        table.refuse(~np.isin(kind, (0, 1, 2, 3, 4)), "its type is {}, not 1, 2, 3 or 4", kind)
        if untyped := _kept(table.ids, kind == 0):
            draft.assumed.append(
                f"bus type: 0, which MATPOWER does not define, is a load bus ({listed(untyped)})."
            )
        self.live = live = kind != 4
        demand = table.finite(bus[:, 2], "PD") + table.finite(bus[:, 4], "GS")
        self.controlled = np.isin(kind, (2, 3))
        draft.ac |= _raw(bus[live], reactive_demand="QD", conductance="GS", susceptance="BS")
        draft.ac |= _raw(bus[live], v_min="VMIN", v_max="VMAX") | {"nominal_demand": demand[live]}
        draft.ac["v_max"] = np.where(draft.ac["v_max"] == 0, np.inf, draft.ac["v_max"])
        names = _labels(ppc, "bus_name", len(bus))
        draft.columns |= {"bus_ids": _kept(table.ids, live), "demand": demand[live]}
        draft.columns["bus_names"] = names and _kept(names, live)
        if names is None and "bus_name" in ppc:
            draft.ignored.append("Bus names, which are not one text for each bus.")
        if not live.all():
            dead = _kept(table.ids, ~live)
            draft.absent_buses.update(map(str, dead))
            draft.ignored.append(
                f"{counted(len(dead), 'isolated bus')} ({listed(dead)}), with {demand[~live].sum():,.6g} MW "
                "of demand and all that connects there."
            )

    def _in_service(self, table: Table, keep: Bools, noun: str) -> Table:
        if off := _kept(table.ids, ~keep):
            self.draft.absent_elements.update(map(str, off))
            self.draft.assumed.append(f"out of service: {counted(len(off), noun)} ({listed(off)}).")
        return Table(table.kind, tuple(_kept(table.ids, keep)))

    def _add_sites(self, ids: Sequence[Id], *ends: Ints) -> None:
        buses = zip(*([self.buses.ids[row] for row in end.tolist()] for end in ends), strict=True)
        self.draft.sites += [Site(at, "", (name,)) for at, name in zip(buses, ids, strict=True)]

    def add_lines(self, branch: Floats, ids: Sequence[Id]) -> None:
        table = Table("line", tuple(ids))
        start = table.buses(branch[:, 0], "from bus", self.rows)
        end = table.buses(branch[:, 1], "to bus", self.rows)
        self._add_sites(ids, start, end)
        status = _column(table, branch, "BR_STATUS")
        table.refuse(~np.isin(status, (0, 1)), "its status is {}, not 0 or 1", status)
        keep = (status == 1) & self.live[start] & self.live[end]
        if loops := _kept(ids, keep & (start == end)):
            self.draft.ignored.append(
                f"{counted(len(loops), 'branch')} from a bus to itself ({listed(loops)})."
            )
        keep &= start != end
        table, branch = self._in_service(table, keep, "branch"), branch[keep]
        tap = _column(table, branch, "TAP")
        self.draft.columns |= {
            "line_ids": table.ids,
            "from_bus": [self.buses.ids[row] for row in start[keep].tolist()],
            "to_bus": [self.buses.ids[row] for row in end[keep].tolist()],
            "reactance": table.finite(
                _column(table, branch, "BR_X") * np.where(tap == 0, 1, tap), "reactance"
            ),
            "shift": np.radians(table.finite(_column(table, branch, "SHIFT"), "SHIFT")),
        }
        self.draft.ac |= _raw(branch, resistance="BR_R", charging="BR_B") | {
            "tap": np.where(tap == 0, 1, tap)
        }
        self._add_limits(table, branch)

    def _add_limits(self, table: Table, branch: Floats) -> None:
        ratings = [_column(table, branch, name) for name in ("RATE_A", "RATE_B", "RATE_C")]
        for letter, rating in zip("ABC", ratings, strict=True):
            table.refuse(rating < 0, f"RATE_{letter} must be at least 0, not {{}}", rating)
            rating[rating >= UNRATED] = np.inf
        normal = np.where(ratings[0] == 0, np.inf, ratings[0])
        emergency = np.maximum(normal, np.where(ratings[2] == 0, ratings[1], ratings[2]))
        lower, upper = self._angle_range(table, branch)
        for prefix, rating in (("", normal), ("emergency_", emergency)):
            self.draft.columns[f"{prefix}limit"] = np.minimum(rating, upper)
            self.draft.columns[f"{prefix}reverse_limit"] = np.minimum(rating, -lower)
            self.draft.ac[f"{prefix}rating"] = np.where(np.minimum(upper, -lower) < rating, rating, 0.0)
        table.refuse(
            np.minimum(normal, upper) < np.maximum(-normal, lower), "no flow meets RATE_A and ANGMIN/MAX"
        )
        if tighter := int(((upper < emergency) | (-lower < emergency)).sum()):
            self.draft.assumed.append(
                f"angle differences: their limits narrow the flow range of {counted(tighter, 'line')}, "
                "before and after an outage."
            )

    def _angle_range(self, table: Table, branch: Floats) -> tuple[Floats, Floats]:
        """The flows that the angle-difference limits allow: a closed line's flow is linear in that angle."""
        low, high = _column(table, branch, "ANGMIN"), _column(table, branch, "ANGMAX")
        table.refuse(low > high, "ANGMIN {} is above ANGMAX {}", low, high)
        free = (low == 0) & (high == 0)
        reactance, shift = self.draft.columns["reactance"], self.draft.columns["shift"]
        low = np.where(free | (low <= -360), -np.inf, np.radians(low)) - shift
        high = np.where(free | (high >= 360), np.inf, np.radians(high)) - shift
        tie = reactance == 0
        table.refuse(tie & ((low > 0) | (high < 0)), "it has no reactance, and its shift breaks ANGMIN/MAX")
        ends = self.draft.base_mva * np.stack([low, high]) / reactance
        return np.where(tie, -np.inf, ends.min(axis=0)), np.where(tie, np.inf, ends.max(axis=0))

    def add_units(self, gen: Floats, ids: Sequence[Id]) -> None:
        table, draft = Table("generator", tuple(ids)), self.draft
        bus = table.buses(gen[:, 0], "bus", self.rows)
        keep = (_column(table, gen, "GEN_STATUS") > 0) & self.live[bus]
        self._add_sites(ids, bus)
        if names := _labels(self.ppc, "gen_name", len(gen)):
            draft.aliases += zip(ids, names, strict=True)
            draft.columns["generator_names"] = _kept(names, keep)
        table, gen = self._in_service(table, keep, "unit"), gen[keep]
        draft.columns |= {
            "generator_ids": table.ids,
            "generator_bus": [self.buses.ids[row] for row in bus[keep].tolist()],
            "p_max": _column(table, gen, "PMAX"),
            "p_min": _column(table, gen, "PMIN"),
        }
        draft.columns["must_run"] = draft.columns["p_max"] < 0  # it must consume, so off is no option
        draft.open_ended = True
        self._add_reactive(gen, self.controlled[bus[keep]])
        read_costs(draft, _kept(self._cost_rows(len(keep)), keep))
        ramp = _column(table, gen, "RAMP_10")
        table.refuse(ramp < 0, "RAMP_10 must be at least 0, not {}", ramp)
        ramps = [rate or None for rate in ramp.tolist()]
        prices, quantities = (_kept(column, keep) for column in self._reserve_offers(len(keep)))
        draft.columns["up_cost"], draft.columns["down_max"] = prices, ramps
        draft.columns["up_max"] = [
            rate if most is None else min(most, rate or math.inf)
            for rate, most in zip(ramps, quantities, strict=True)
        ]
        if ramp.any():
            units = counted(int((ramp > 0).sum()), "unit")
            draft.assumed.append(f"ramps: the 10-minute ramp caps the reserves of {units}.")

    def _add_reactive(self, gen: Floats, controlled: Bools) -> None:
        """A unit at a load bus holds no voltage. A dispatchable load keeps the power factor of its limits."""
        own = _raw(gen, v_set="VG", q_set="QG", q_min="QMIN", q_max="QMAX")
        low, high = self.draft.columns["p_min"], self.draft.columns["p_max"]
        load = (low < 0) & (high == 0)
        own["q_per_mw"] = np.where(load, np.where(own["q_min"] == 0, own["q_max"], own["q_min"]) / low, 0.0)
        holds = controlled & ~load
        own["q_set"] = np.where(holds | load, 0.0, own["q_set"])
        own["v_set"] = np.where(holds, np.where(own["v_set"] == 0, 1.0, own["v_set"]), 0.0)
        self.draft.ac |= own

    def _cost_rows(self, count: int) -> list[Any]:
        """Rows past the first `count` price reactive power."""
        rows = matrix(self.ppc, "gencost", 4) if self.ppc.get("gencost") is not None else np.zeros(0)
        if len(rows) not in (0, count, 2 * count):
            raise InputError(f"gencost has {counted(len(rows), 'row')} for {counted(count, 'generator')}")
        if len(rows) > count:
            self.draft.ignored.append("Costs of reactive power.")
        return rows[:count].tolist() or [None] * count

    def _reserve_offers(self, count: int) -> list[list[float | None]]:
        """`reserves.cost` and `.qty` list every unit, or only the units that are in a zone."""
        reserves = readable(self.ppc.get("reserves", {}))
        if not isinstance(reserves, Mapping):
            raise InputError("reserves must be a struct with zones, cost and qty")
        offers: list[list[float | None]] = [[None] * count, [None] * count]
        with checks.located("reserves"):
            for key, column in zip(("cost", "qty"), offers, strict=True):
                values = matrix(reserves, key, 1).ravel().tolist() if key in reserves else []
                units = list(range(count))
                if values and len(values) != count and "zones" in reserves:
                    zones = matrix(reserves, "zones", 1)
                    units = np.flatnonzero(zones.any(axis=0)).tolist() if zones.shape[1] == count else units
                if values and len(values) != len(units):
                    raise InputError(
                        f"{key} has {counted(len(values), 'value')} for {counted(len(units), 'unit')}"
                    )
                for unit, value in zip(units, values, strict=False):
                    column[unit] = value
        if "req" in reserves:
            self.draft.ignored.append("Zonal reserve requirements: the contingencies set the reserves.")
        return offers


def _note_unmodelled(draft: Draft, ppc: Mapping[str, Any]) -> None:
    for key, noun in (("dcline", "DC line"), ("switch", "switch")):
        table = ppc.get(key)
        if isinstance(table, np.ndarray) and table.ndim == 2:
            if len(table):
                draft.ignored.append(f"{counted(len(table), noun)} (mpc.{key}), taken to carry nothing.")
        elif table is not None:
            draft.ignored.append(f"The table mpc.{key}.")
    for key, what in _NOT_MODELLED.items():
        if ppc.get(key) is not None and getattr(ppc[key], "size", 1) != 0:
            draft.ignored.append(f"{what} (mpc.{key}).")
