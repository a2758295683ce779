"""PSS/E and other tools' formats, through powerio (the `formats` extra)."""

import io
import math
import re
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.io.grids.gencost import read_costs
from pcts.io.grids.ppc import ppc_draft

TEXT_SUFFIXES = (".raw", ".rawx", ".epc", ".aux", ".uct", ".xiidm", ".cdf")
BINARY_SUFFIXES = (".pwb",)
PSSE_REVISIONS = range(32, 36)
"""powerio parses older RAW files without complaint, but takes their fields from the wrong columns."""

_JSON_MARKS = ("baseMVA", "elements", "network")
_RAMP_10 = 7
_BOOKKEEPING = re.compile(r"PSS/E (?:OWNER|ZONE|AREA|INTER-AREA TRANSFER|SYSTEM-WIDE)\b")
_RAW_SECTION_END = re.compile(r"^[ \t]*0[ \t]*(?:/.*)?$", re.MULTILINE)


def is_foreign_json(document: Any) -> bool:
    """Whether this looks like the JSON of PowerModels, Egret or PSS/E. pandapower's is refused."""
    if not isinstance(document, dict) or "format" in document:
        return False
    if document.get("_class") == "pandapowerNet":  # powerio renumbers its buses and skips its switches
        raise InputError("a pandapower network: load it in Python, and pass it to pcts.Case.from_pandapower")
    return any(map(document.get, _JSON_MARKS))


def foreign_draft(content: str | bytes, name: str, suffix: str) -> Draft:
    """Parse from memory, so powerio sees our decoding of the text and opens no file that it names."""
    if suffix == ".raw" and isinstance(content, str):
        _check_raw(content)
    powerio = optional_module("powerio", "formats", f"reading this {suffix} file")
    try:
        data = content.encode() if isinstance(content, str) else content
        module = powerio.parse(io.BytesIO(data), name=f"case{suffix}")
        network = module.value
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(checks.shown(" ".join(str(error).split()), 300)) from None
    if not isinstance(network, powerio.BalancedNetwork):
        raise InputError(f"it holds a {type(network).__name__}, not one balanced transmission grid")
    draft = _draft(network, name)
    findings = [item.message for item in module.diagnostics if item.severity in ("warning", "error")]
    findings = [message for message in dict.fromkeys(findings) if not _BOOKKEEPING.match(message)]
    draft.ignored += [f"From powerio: {checks.shown(message, 300)}." for message in findings[:20]]
    if len(findings) > 20:
        draft.ignored.append(f"From powerio: {len(findings) - 20:,} more findings.")
    return draft


def _check_raw(text: str) -> None:
    header = next((line for line in io.StringIO(text) if line.strip() and not line.startswith("@!")), "")
    fields = header.partition("/")[0].replace(",", " ").split()
    if len(fields) < 3 or fields[2] not in map(str, PSSE_REVISIONS):
        hint = re.search(r"PSS\S*E-(\d\d)", header)
        revision = fields[2] if len(fields) > 2 else hint[1] if hint else None
        said = f"is PSS/E revision {checks.shown(revision)}" if revision else "names no PSS/E revision"
        raise InputError(
            f"line 1: the file {said}, and powerio reads only revisions {PSSE_REVISIONS[0]} to "
            f"{PSSE_REVISIONS[-1]} correctly; save it as one of those, or convert it with MATPOWER's psse2mpc"
        )
    if fields[0] != "0":
        raise InputError("line 1: the file holds changes to another case (IC is not 0), not a whole grid")
    # Buses, loads, shunts, units, lines and transformers; from revision 34, system data and switches too.
    sections = 6 if int(fields[2]) < 34 else 8
    if len(_RAW_SECTION_END.findall(text)) < sections and not re.search(r"^[ \t]*Q\b", text, re.MULTILINE):
        raise InputError("the file ends before its transformer data does; is it cut short?")


def _draft(network: Any, name: str) -> Draft:
    """Not by powerio's `to_ppc`, which counts loads out of service and drops three-winding transformers."""
    buses, units = network.buses, network.generators
    demand = dict.fromkeys((bus["id"] for bus in buses), 0.0)
    for items, key in ((network.loads, "p"), (network.shunts, "g")):
        for item in items:
            if item["bus"] not in demand:
                raise InputError(
                    f"a load or shunt is at bus {item['bus']}, which is not in the list of buses"
                )
            demand[item["bus"]] += item[key] if item["in_service"] else 0.0
    bus = [[item["id"], 4 if item["kind"] == "ISOLATED" else 1, demand[item["id"]], 0, 0] for item in buses]
    branch = [_branch(item["from_id"], item["to_id"], item["x"], item) for item in network.branches]
    ids: dict[str, list[Id]] = {
        "bus": [item["id"] for item in buses],
        "branch": [f"l{row + 1}" for row in range(len(branch))],
    }
    _add_three_winding(network.transformers_3w, bus, branch, ids)
    ties = _add_switches(network.switches, branch, ids)
    gen = np.zeros((len(units), 21))
    for row, unit in enumerate(units):
        gen[row, [0, 7, 8, 9]] = unit["bus"], unit["in_service"], unit["pmax"], unit["pmin"]
        gen[row, 17] = unit["caps"][_RAMP_10] or 0
    ppc = {"version": "2", "baseMVA": network.base_mva, "bus": bus, "gen": gen, "branch": branch}
    draft = ppc_draft(ppc, name, ids)
    draft.columns["switchable"] = [line not in ties for line in draft.columns["line_ids"]]
    draft.cost_faults.clear()
    costs = [unit["cost"] for row, unit in enumerate(units) if f"g{row + 1}" not in draft.absent_elements]
    read_costs(draft, [cost and _cost_row(cost) for cost in costs])
    if idle := [
        f"g{row + 1}"
        for row, unit in enumerate(units)
        if unit["in_service"] and unit["pg"] > unit["pmax"] == 0
    ]:
        draft.ignored.append(f"The present output of {checks.listed(idle)}: the file gives them no capacity.")
    for items, noun in ((network.hvdc, "DC line"), (network.storage, "storage unit")):
        if items:
            draft.ignored.append(f"{checks.counted(len(items), noun)}, taken to carry nothing.")
    return draft


def _cost_row(cost: dict[str, Any]) -> list[float]:
    return [*(float(cost[key]) for key in ("model", "startup", "shutdown", "ncost")), *cost["coeffs"]]


def _branch(start: int, end: int, reactance: float, item: dict[str, Any]) -> list[float]:
    keys = ("rate_a", "rate_b", "rate_c", "tap", "shift", "in_service", "angmin", "angmax")
    return [start, end, 0, reactance, 0, *(float(item.get(key) or 0) for key in keys)]


def _add_three_winding(
    transformers: list[Any], bus: list[Any], branch: list[Any], ids: dict[str, list[Id]]
) -> None:
    """Each is a star: a new bus, and a line from each winding whose reactances add up to those measured."""
    star = max((row[0] for row in bus), default=0)
    for number, item in enumerate(transformers, 1):
        live = [item["in_service"] and on for on in item["extras"].get("winding_in_service", [True] * 3)]
        if not any(live):
            continue
        star += 1
        bus.append([star, 1, 0, 0, 0])
        ids["bus"].append(f"t{number}")
        x12, x23, x31 = (pair["x"] for pair in item["z"])
        legs = (x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2
        for side, (winding, reactance, on) in enumerate(zip(item["windings"], legs, live, strict=True), 1):
            exact = 0.0 if abs(reactance) < 1e-12 * max(map(abs, legs)) else reactance
            branch.append(_branch(winding["bus"], star, exact, winding | {"in_service": on}))
            ids["branch"].append(f"t{number}.{side}")


def _add_switches(switches: list[Any], branch: list[Any], ids: dict[str, list[Id]]) -> set[Id]:
    """A closed switch is a line of zero reactance that pcts does not operate."""
    ties: set[Id] = set()
    for number, item in enumerate(switches, 1):
        rating = item.get("thermal_rating") or math.inf
        branch.append(
            _branch(item["from_id"], item["to_id"], 0.0, {"rate_a": rating, "in_service": item["closed"]})
        )
        ids["branch"].append(f"s{number}")
        ties.add(f"s{number}")
    return ties
