"""The formats that powerio (the `formats` extra) parses for us."""

import io
from typing import Any

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.extras import optional_module
from pcts.io.grids.parts import Branch, Parts, Unit, star_legs
from pcts.io.text.fields import Record

_RAMP_10 = 7
_MOST_FINDINGS = 20


def foreign_draft(content: str | bytes, name: str, suffix: str) -> Draft:
    """Parse from memory, so powerio sees our decoding of the text and opens no file that it names."""
    powerio = optional_module("powerio", "formats", f"reading this {suffix} file")
    try:
        data = content.encode() if isinstance(content, str) else content
        module = powerio.parse(io.BytesIO(data), name=f"case{suffix}")
        network = module.value
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(checks.shown(" ".join(str(error).split()), 300)) from None
    if not isinstance(network, powerio.BalancedNetwork):
        raise InputError(f"it holds a {type(network).__name__}, not one balanced transmission grid")
    draft = _parts(network).draft(name)
    findings = [item.message for item in module.diagnostics if item.severity in ("warning", "error")]
    findings = list(dict.fromkeys(findings))
    draft.ignored += [f"From powerio: {checks.shown(message, 300)}." for message in findings[:_MOST_FINDINGS]]
    if len(findings) > _MOST_FINDINGS:
        draft.ignored.append(f"From powerio: {len(findings) - _MOST_FINDINGS:,} more findings.")
    return draft


def _parts(network: Any) -> Parts:
    """Not by powerio's `to_ppc`, which counts loads out of service and drops three-winding transformers."""
    parts, place = Parts(network.base_mva), Record("the grid", {})
    for bus in network.buses:
        parts.add_bus(place, bus["id"], live=bus["kind"] != "ISOLATED")
    for items, key in ((network.loads, "p"), (network.shunts, "g")):
        for item in items:
            parts.add_demand(place, item["bus"], item[key], item["in_service"])
    for item in network.generators:
        unit = Unit(item["bus"], item["pmin"], item["pmax"], item["in_service"])
        if cost := item["cost"]:
            unit.cost = [
                *(float(cost[key]) for key in ("model", "startup", "shutdown", "ncost")),
                *cost["coeffs"],
            ]
        unit.ramp = item["caps"][_RAMP_10] or 0
        parts.add_unit(place, unit)
        if unit.on and item["pg"] > unit.p_max == 0:
            parts.warn("The present output of {}: the file gives them no capacity.", unit.id)
    for item in network.branches:
        line = _branch(item["from_id"], item["x"], item["in_service"], item)
        line.end, line.angles = item["to_id"], (item["angmin"], item["angmax"])
        parts.add_branch(place, line, [network.base_mva * (item[key] or 0) for key in ("g_fr", "g_to")])
        if item["c_rating_a"] and not item["rate_a"]:
            parts.warn("The current ratings of {}, which have no limit in MW.", line.id)
    for item in network.transformers_3w:
        live = [item["in_service"] and on for on in item["extras"].get("winding_in_service", [True] * 3)]
        legs = zip(item["windings"], star_legs(*(pair["x"] for pair in item["z"])), live, strict=True)
        parts.add_star(place, [_branch(winding["bus"], x, on, winding) for winding, x, on in legs])
    for item in network.switches:
        switch = Branch(item["from_id"], item["to_id"], 0.0, (item.get("thermal_rating") or 0, 0, 0))
        switch.id, switch.on, switch.switchable = parts.next_id("s"), item["closed"], False
        parts.add_branch(place, switch)
    parts.leave_out(len(network.hvdc), "DC line")
    parts.leave_out(len(network.storage), "storage unit")
    return parts


def _branch(start: int, reactance: float, on: bool, item: dict[str, Any]) -> Branch:
    ratings = [item[key] or 0 for key in ("rate_a", "rate_b", "rate_c")]
    return Branch(start, 0, reactance * (item["tap"] or 1), ratings, on, item["shift"])
