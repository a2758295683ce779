"""pandapower networks (the `pandapower` extra). pandapower computes the per-unit grid; we name its parts."""

import copy
from itertools import pairwise
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.io.grids.gencost import read_costs
from pcts.io.grids.ppc import ppc_draft
from pcts_kernels.arrays import Floats

NO_LIMIT = 1e9
"""What pandapower puts for a missing limit on output."""

_UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
_CONSUMERS = ("load", "storage")
_NOT_MODELLED = {"dcline": "DC line", "line_dc": "DC cable", "vsc": "converter", "tcsc": "series compensator"}


def net_draft(net: Any, name: str | None) -> Draft:
    """The network as a draft. Errors name it."""
    pandapower = optional_module("pandapower", "pandapower", "Case.from_pandapower")
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"expected a pandapower network, not a {type(net).__name__}")
    name = name or str(net.name or "pandapower")
    with checks.located(name):
        built = _converted(net)
        bus, branch, ids = _network(built)
        gen, units = _units(built)
        ids["gen"] = [f"{table}:{index}" for table, index in units]
        ppc = {"version": "2", "baseMVA": built._ppc["baseMVA"], "bus": bus, "gen": gen, "branch": branch}
        draft = ppc_draft(ppc, name, ids)
        _add_costs(draft, net, units)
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
        to_ppc(built, init="flat", mode="opf")
    except Exception as error:  # it reports bad networks through many types, UserWarning among them
        raise InputError(f"pandapower cannot convert it: {checks.shown(repr(error), 200)}") from error
    return built


def _network(built: Any) -> tuple[Floats, Floats, dict[str, list[Id]]]:
    """Open switches and extended wards end at buses of pandapower's own, and carry nothing."""
    lookups, ppc = built._pd2ppc_lookups, built._ppc
    names: dict[int, Id] = {}
    for index in built.bus.index.tolist():  # of the buses that closed switches join, the first names them all
        names.setdefault(int(lookups["bus"][index]), index)
    for index, star in zip(built.trafo3w.index, lookups["aux"].get("trafo3w", ()), strict=True):
        names[int(lookups["bus"][star])] = f"trafo3w:{index}"
    branch = np.zeros((len(ppc["branch"]), 11))
    columns = [0, 1, 3, 5, 8, 9, 10]  # RATE_B and RATE_C hold placeholders
    branch[:, columns] = np.real(ppc["branch"][:, columns])
    branch[np.isnan(branch[:, 5]), 5] = 0
    dangling = ~np.isin(branch[:, :2], list(names)).all(axis=1)
    branch[dangling, :2], branch[dangling, 10] = next(iter(names)), 0
    lines: list[Id] = []
    for table in lookups["branch"]:
        index = built[table].index[built._impedance_bb_switches] if table == "switch" else built[table].index
        sides = (":hv", ":mv", ":lv") if table == "trafo3w" else ("",)
        lines += [f"{table}:{item}{side}" for side in sides for item in index]
    return ppc["bus"][list(names), :5], branch, {"bus": list(names.values()), "branch": lines}


def _units(built: Any) -> tuple[Floats, list[tuple[str, int]]]:
    rows: list[int] = []
    units: list[tuple[str, int]] = []
    for group, (start, end) in built._gen_order.items():
        if (table := group.removesuffix("_controllable")) in _UNIT_TABLES:
            rows += range(start, end)
            units += [(table, index) for index in built[table].index[built._is_elements[group]].tolist()]
    gen = np.real(built._ppc["gen"][rows, :10]).round(9)  # pandapower widens each range by 1e-10
    gen[~(gen[:, 8] < NO_LIMIT), 8] = np.inf
    gen[~(gen[:, 9] > -NO_LIMIT), 9] = -np.inf
    return gen, units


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
        draft.cost_faults.clear()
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


def _add_notes(draft: Draft, net: Any, built: Any) -> None:
    draft.source = "pandapower network"
    labels = net.bus.name.to_dict()
    names = (labels.get(bus) for bus in draft.columns["bus_ids"])
    draft.columns["bus_names"] = [name if isinstance(name, str) else None for name in names]
    kept = {*map(str, draft.columns["bus_ids"]), *draft.absent_buses}
    lookup = built._pd2ppc_lookups["bus"]
    first = {lookup[bus]: bus for bus in net.bus.index[::-1]}
    if joined := [f"{bus} into {first[lookup[bus]]}" for bus in net.bus.index if str(bus) not in kept]:
        draft.assumed.append(f"switches: closed ones merge buses ({checks.listed(joined)}).")
    for table, noun in _NOT_MODELLED.items():
        if table in net and (count := int(net[table].in_service.sum())):
            draft.ignored.append(f"{checks.counted(count, noun)} (net.{table}), taken to carry nothing.")
