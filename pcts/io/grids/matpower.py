"""MATPOWER cases and contingency tables, from the variables of an `.m` or `.mat` file."""

from typing import Any

import numpy as np

from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.grids.ppc import matrix, ppc_draft
from pcts.io.matlab.constants import CONSTANTS
from pcts.io.matlab.statements import readable
from pcts.io.side.outage_lists import Outage

_OUTAGES = {  # a change table's (table, column), and the prefix of that table's ids
    (CONSTANTS["CT_TBRCH"], CONSTANTS["BR_STATUS"]): "l",
    (CONSTANTS["CT_TGEN"], CONSTANTS["GEN_STATUS"]): "g",
}


def matpower_draft(outputs: list[str], variables: dict[str, Any], name: str) -> Draft:
    """The case is the struct that the function returns, or in version 1 its several tables."""
    if len(outputs) >= 4:
        keys = ["baseMVA", "bus", "gen", "branch", *(["areas"] if len(outputs) > 5 else []), "gencost"]
        tables = {key: variables[out] for key, out in zip(keys, outputs, strict=False) if out in variables}
        return ppc_draft(tables | {"version": "1"}, name)
    structs = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    key = outputs[0] if outputs else structs[0] if len(structs) == 1 and "mpc" not in variables else "mpc"
    case = readable(variables.get(key, variables))
    if isinstance(case, np.ndarray) and case.shape[1:] == (7,):
        raise InputError("this is a contingency table, not a grid; pass it with --contingencies")
    if not isinstance(case, dict):
        raise InputError(f"not a MATPOWER case: {key} is not a struct")
    return ppc_draft(case, name)


def table_outages(outputs: list[str], variables: dict[str, Any]) -> list[Outage]:
    """A change table's contingencies. The rows that share a label fail together."""
    key = next((key for key in (*outputs[:1], "chgtab", "contab") if key in variables), None)
    if key is None or isinstance(variables[key], dict):
        raise InputError("not a MATPOWER contingency table: it defines no chgtab or contab")
    outages: dict[float, Outage] = {}
    for number, change in enumerate(matrix(variables, key, 7)[:, :7].tolist(), 1):
        label, probability, table, row, column, kind, value = change
        place = f"row {number} of {key}"
        if not np.isfinite(change).all() or probability < 0:
            raise InputError(f"{place}: its numbers must be finite, and its probability at least 0")
        zeroes = value == 0 and kind in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"])
        if (table, column) not in _OUTAGES or not zeroes or row < 1 or row % 1:
            raise InputError(f"{place}: pcts takes only changes that set one branch's or unit's status to 0")
        outage = outages.setdefault(label, Outage(place, [], probability))
        outage.elements.append(f"{_OUTAGES[table, column]}{int(row)}")
    if not any(outage.weight for outage in outages.values()):  # tables without probabilities hold 0
        for outage in outages.values():
            outage.weight = None
    return list(outages.values())
