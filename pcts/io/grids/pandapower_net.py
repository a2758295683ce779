"""pandapower networks (the `pandapower` extra). pandapower computes the per-unit grid; we name its parts."""

import copy
import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft, Site
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.io.grids.gencost import read_costs
from pcts.io.grids.pandapower_ac import ac_columns
from pcts.io.grids.ppc import ppc_draft
from pcts_kernels.arrays import Floats

NO_LIMIT = 1e9
"""What pandapower puts for a missing limit on output."""

_UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
_CONSUMERS = ("load", "storage")
_ENDS: dict[str, tuple[str, ...]]
_ENDS = dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")) | dict.fromkeys(_UNIT_TABLES, ("bus",))
_ENDS |= {"trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "mv_bus", "lv_bus")}
_NOT_MODELLED = {"dcline": "DC line", "line_dc": "DC cable", "vsc": "converter", "tcsc": "series compensator"}


def net_draft(net: Any, name: str | None) -> Draft:
    """The network as a draft. Errors name it."""
    pandapower = optional_module("pandapower", "pandapower", "Case.from_pandapower")
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"expected a pandapower network, not a {type(net).__name__}")
    name = name or str(net.name or "pandapower")
    with checks.located(name):
        return checked_net_draft(net, name)


def checked_net_draft(net: Any, name: str) -> Draft:
    """The same, for what is known to be a network."""
    built = _converted(net)
    bus, branch, ids = _network(built)
    gen, units = _units(built)
    ids["gen"] = [f"{table}:{index}" for table, index in units]
    ppc = {"version": "2", "baseMVA": built._ppc["baseMVA"], "bus": bus, "gen": gen, "branch": branch}
    draft = ppc_draft(ppc, name, ids)
    rows = dict(zip(bus[:, 0].astype(int).tolist(), ids["bus"], strict=True))
    draft.set_ac(lambda: ac_columns(draft, built, rows, ids["branch"]))
    _add_costs(draft, net, units)
    _add_names(draft, built)
    _add_notes(draft, net, built)
    return draft


def _converted(net: Any) -> Any:
    """A copy that holds pandapower's tables. It gets no costs: those are read from the original."""
    to_ppc = optional_module("pandapower.converter.pypower", "pandapower", "Case.from_pandapower").to_ppc
    built = copy.deepcopy(net)
    for table in ("poly_cost", "pwl_cost", "dcline"):
        built[table] = built[table].iloc[:0]
    for table in _UNIT_TABLES:
        for column in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"):
            if column not in built[table]:
                built[table][column] = np.nan
    built.ext_grid["controllable"] = True  # only frees its voltage; if False, a gapped index breaks to_ppc
    # One cost of zero, or pandapower logs that it has made some up.
    built.poly_cost.loc[0] = dict.fromkeys(built.poly_cost.columns, 0) | {"et": "ext_grid", "element": 0}
    try:
        with warnings.catch_warnings():  # pandas warns of pandapower's own indexing
            warnings.filterwarnings("ignore", "Boolean Series key")
            to_ppc(built, init="flat", mode="opf", switch_rx_ratio=0.5)  # the ratio is that of rundcopp
    except Exception as error:  # it reports bad networks through many types, UserWarning among them
        raise InputError(f"pandapower cannot convert it: {checks.shown(repr(error), 200)}") from error
    return built


def _network(built: Any) -> tuple[Floats, Floats, dict[str, list[Id]]]:
    """pandapower keeps only what is live. Open switches and extended wards end at buses of its own."""
    lookups, ppc = built._pd2ppc_lookups, built._ppc
    count = len(ppc["bus"])
    names: dict[int, Id] = {}
    for index in built.bus.index.tolist():  # of the buses that closed switches join, the first names them all
        names.setdefault(int(lookups["bus"][index]), index)
    for index, star in zip(built.trafo3w.index, lookups["aux"].get("trafo3w", ()), strict=True):
        if lookups["bus"][star] < count:
            names[int(lookups["bus"][star])] = f"trafo3w:{index}"
    loads = built.load[built.load.in_service]
    lost = np.bincount(lookups["bus"][loads.bus.to_numpy()], loads.p_mw * loads.scaling, max(names) + 1)
    bus = np.array([ppc["bus"][at, :5] if at < count else [at, 4, lost[at], 0, 0] for at in names])
    live = ppc["internal"]["branch_is"]
    branch = np.zeros((len(live), 11))
    columns = [0, 1, 3, 5, 8, 9, 10]  # RATE_B and RATE_C hold placeholders
    branch[np.ix_(live, columns)] = np.real(ppc["branch"][:, columns])
    branch[np.isnan(branch[:, 5]), 5] = 0
    off = ~live | ~np.isin(branch[:, :2], list(names)).all(axis=1)
    branch[off, :2], branch[off, 10] = next(iter(names)), 0
    lines: list[Id] = []
    for table in lookups["branch"]:
        index = built[table].index[built._impedance_bb_switches] if table == "switch" else built[table].index
        sides = (":hv", ":mv", ":lv") if table == "trafo3w" else ("",)
        lines += [f"{table}:{item}{side}" for side in sides for item in index]
    return bus, branch, {"bus": list(names.values()), "branch": lines}


def _units(built: Any) -> tuple[Floats, list[tuple[str, int]]]:
    """The units that are live, then those that are not."""
    live = built._ppc["internal"]["gen_is"]
    rows: list[int] = []
    units: list[tuple[str, int]] = []
    for group, (start, end) in built._gen_order.items():
        if (table := group.removesuffix("_controllable")) in _UNIT_TABLES:
            index = built[table].index[built._is_elements[group]][live[start:end]].tolist()
            rows += range(first := int(live[:start].sum()), first + len(index))
            units += [(table, item) for item in index]
    gen = np.real(built._ppc["gen"][rows, :10]).round(9)  # pandapower widens each range by 1e-10
    gen[~(gen[:, 8] < NO_LIMIT), 8] = np.inf
    gen[~(gen[:, 9] > -NO_LIMIT), 9] = -np.inf
    found = set(units)
    for table in _UNIT_TABLES:
        frame = built[table]
        if table not in ("ext_grid", "gen"):
            frame = frame[frame.controllable.eq(True)] if "controllable" in frame else frame[:0]
        units += [(table, item) for item in frame.index.tolist() if (table, item) not in found]
    off = np.zeros((len(units) - len(gen), 10))
    off[:, 0] = built._pd2ppc_lookups["bus"][built.bus.index[0]]
    return np.vstack([gen, off]), units


def _add_costs(draft: Draft, net: Any, units: list[tuple[str, int]]) -> None:
    """A load's or a store's cost is a function of what it takes, which is minus its output here."""
    rows: dict[tuple[str, int], list[float]] = {}
    for cost in net.poly_cost.itertuples():
        sign = -1 if cost.et in _CONSUMERS else 1
        terms = cost.cp2_eur_per_mw2, sign * cost.cp1_eur_per_mw, cost.cp0_eur
        rows[cost.et, cost.element] = [2.0, 0.0, 0.0, 3.0, *terms]
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        with checks.located(f"pwl_cost {cost.Index}"):
            points = _points(cost.points)
        points = [(-power, value) for power, value in points[::-1]] if cost.et in _CONSUMERS else points
        rows[cost.et, cost.element] = [1.0, 0.0, 0.0, float(len(points)), *np.ravel(points).tolist()]
    units = [unit for unit in units if "{}:{}".format(*unit) not in draft.absent_elements]
    if rows:
        read_costs(draft, [rows.get(unit, [2.0, 0.0, 0.0, 0.0]) for unit in units])
        if free := ["{}:{}".format(*unit) for unit in units if unit not in rows]:
            draft.assumed.append(
                f"costs: 0, as in pandapower, for units that have none ({checks.listed(free)})."
            )
    fixed = set(net.gen.index[net.gen.controllable.eq(False)]) if "controllable" in net.gen else set()
    draft.columns["must_run"] = [
        table in ("ext_grid", *_CONSUMERS) or (table == "gen" and index in fixed) for table, index in units
    ]


def _points(segments: Any) -> list[tuple[float, float]]:
    """Each segment is (from MW, to MW, slope), and the first one's line passes through the origin."""
    rows = [checks.as_list(row, "a segment") for row in checks.as_list(segments, "points")]
    if not rows or any(len(row) != 3 for row in rows) or any(a[1] != b[0] for a, b in pairwise(rows)):
        raise InputError("points must be segments [from MW, to MW, slope] that follow one another")
    rows = [[checks.as_float(item, "a segment") for item in row] for row in rows]
    points = [(rows[0][0], rows[0][0] * rows[0][2])]
    for start, end, slope in rows:
        points.append((end, points[-1][1] + (end - start) * slope))
    return points


def _add_names(draft: Draft, net: Any) -> None:
    """What is out of service has no buses in pandapower's tables, so its site comes from the network's."""
    names = {bus: name for bus, name in net.bus.name.items() if isinstance(name, str)}
    for table in ("line", "trafo", "impedance", *_UNIT_TABLES):
        given = [
            (f"{table}:{index}", name) for index, name in net[table].name.items() if isinstance(name, str)
        ]
        draft.aliases += given
        names |= given
    for kind in ("bus", "line", "generator"):
        draft.columns[f"{kind}_names"] = [names.get(item) for item in draft.columns[f"{kind}_ids"]]
    lookup = net._pd2ppc_lookups["bus"]
    first = {lookup[bus]: bus for bus in net.bus.index.tolist()[::-1]}
    known = {site.ids[0] for site in draft.sites}
    draft.sites = []
    for table, columns in _ENDS.items():
        for index, *buses in net[table][list(columns)].itertuples():
            sides = (":hv", ":mv", ":lv") if table == "trafo3w" else ("",)
            ids = tuple(f"{table}:{index}{side}" for side in sides)
            draft.sites += (
                [Site(tuple(first[lookup[bus]] for bus in buses), "", ids)] if ids[0] in known else []
            )


def _add_notes(draft: Draft, net: Any, built: Any) -> None:
    draft.source = "pandapower network"
    if uneven := net.impedance.index[
        net.impedance.in_service & net.impedance.xft_pu.ne(net.impedance.xtf_pu)
    ].tolist():
        draft.ignored.append(f"xtf_pu of the impedances {checks.listed(uneven)}: xft_pu holds both ways.")
    kept = {*map(str, draft.columns["bus_ids"]), *draft.absent_buses}
    lookup = built._pd2ppc_lookups["bus"]
    first = {lookup[bus]: bus for bus in net.bus.index[::-1]}
    if joined := [f"{bus} into {first[lookup[bus]]}" for bus in net.bus.index if str(bus) not in kept]:
        draft.assumed.append(f"switches: closed ones merge buses ({checks.listed(joined)}).")
    for table, noun in _NOT_MODELLED.items():
        if table in net and (count := int(net[table].in_service.sum())):
            draft.ignored.append(f"{checks.counted(count, noun)} (net.{table}), taken to carry nothing.")
