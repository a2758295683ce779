"""The AC data of a pandapower network, from the per-unit tables that pandapower builds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts_kernels.arrays import Floats

_NOT_MODELLED = ("xward", "svc", "ssc")


def ac_columns(draft: Draft, built: Any, buses: Mapping[int, Id], lines: Sequence[Id]) -> dict[str, Any]:
    """For the elements of the draft. `buses` names pandapower's rows, and `lines` all of its branches."""
    for table in _NOT_MODELLED:
        if table in built and built[table].in_service.any():
            raise InputError(f"pcts does not model the voltage control of net.{table}")
    ppc, row_of = built._ppc, {name: row for row, name in buses.items()}
    bus, branch = np.real(ppc["bus"]), np.real(ppc["branch"])
    extra = {
        key: np.real(ppc.get(f"branch_{key}", np.zeros(len(branch)))) for key in ("g", "g_asym", "b_asym")
    }
    tap = np.where(branch[:, 8] == 0, 1.0, branch[:, 8])
    by_line = {
        "resistance": branch[:, 2],
        "charging": branch[:, 4],
        "tap": tap,
        "from_conductance": extra["g"] / 2 / tap**2,
        "to_conductance": (extra["g"] + extra["g_asym"]) / 2,
        "to_susceptance": extra["b_asym"] / 2,
    }
    live = {name: row for row, name in enumerate(np.array(lines, object)[ppc["internal"]["branch_is"]])}
    kept, at = (
        [live[name] for name in draft.columns["line_ids"]],
        [row_of[k] for k in draft.columns["bus_ids"]],
    )
    susceptance = bus[:, 5] + draft.base_mva * _open_ended(branch, by_line, list(buses), len(bus))
    columns = {key: column[kept] for key, column in by_line.items()}
    columns |= {"reactive_demand": bus[at, 3], "conductance": bus[at, 4], "susceptance": susceptance[at]}
    columns |= {"nominal_demand": draft.columns["demand"]}
    bands = {
        key: [_cell(built.bus, name, column) for name in draft.columns["bus_ids"]]
        for key, column in (("v_min", "min_vm_pu"), ("v_max", "max_vm_pu"))
    }
    return columns | bands | _units(built, draft.columns["generator_ids"])


def _cell(frame: Any, index: object, column: str) -> float | None:
    value = frame.at[index, column] if column in frame and index in frame.index else None
    return None if value is None or value != value else float(value)


def _open_ended(branch: Floats, own: Mapping[str, Floats], named: list[int], count: int) -> Floats:
    """By bus, the susceptance of the branches whose far end is switched open. They still draw a current."""
    ends, tap = branch[:, :2].astype(np.int64).T, own["tap"]
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    inner = series + 0.5j * own["charging"]
    near = [
        inner / tap**2 + own["from_conductance"],
        inner + own["to_conductance"] + 1j * own["to_susceptance"],
    ]
    known, total = np.isin(ends, named), np.zeros(count)
    for side in (0, 1):
        seen = near[side] - (series / tap) ** 2 / near[1 - side]
        total += np.bincount(ends[side], seen.imag * (known[side] & ~known[1 - side]), count)
    return total


def _units(built: Any, ids: Sequence[str]) -> dict[str, list[float | None]]:
    """External grids and generators hold their voltage. The others give the reactive power of their table."""
    columns: dict[str, list[float | None]] = {key: [] for key in ("v_set", "q_min", "q_max", "q_set")}
    for table, _, index in (name.partition(":") for name in ids):
        keys = ("vm_pu", "min_q_mvar", "max_q_mvar", "q_mvar", "scaling")
        voltage, low, high, power, scaling = (_cell(built[table], int(index), key) for key in keys)
        given = (power or 0.0) * (1.0 if scaling is None else scaling) * (1 if table == "sgen" else -1)
        values = (voltage, low, high, 0.0) if table in ("ext_grid", "gen") else (None, None, None, given)
        for column, value in zip(columns.values(), values, strict=True):
            column.append(value)
    return columns
