"""The JSON of PowerModels.jl."""

import math
from typing import Any

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.grids.parts import Branch, Parts, Unit
from pcts.io.text.fields import Record, json_records

_NOT_MODELLED = {
    "dcline": "DC line",
    "storage": "storage unit",
    "ne_branch": "candidate branch",
    "branchdc": "DC branch",
    "convdc": "converter",
}


def powermodels_draft(document: dict[str, Any], name: str) -> Draft:
    """With `per_unit`, powers are shares of `baseMVA` and angles are in radians."""
    top = Record("the network", document)
    if top.flag("multinetwork", default=False) or "nw" in document:
        raise InputError("it is a multinetwork, and pcts reads one network")
    parts, per_unit = Parts(top.positive("baseMVA")), top.flag("per_unit", default=False)
    mw, degrees = (parts.base_mva, 180 / math.pi) if per_unit else (1.0, 1.0)

    def table(kind: str) -> dict[str, Record]:
        return json_records(document.get(kind), kind)

    for key, record in table("bus").items():
        record.values = {"key": key, **record.values}
        live = record.code("bus_type", range(5), 1) != 4 and record.flag("status", default=True)
        parts.add_bus(
            record, record.whole("bus_i", "index", "key"), record.text("name", default=""), live=live
        )
    for kind, power in (("load", "pd"), ("shunt", "gs")):
        for record in table(kind).values():
            on = record.flag("status", default=True)
            parts.add_demand(record, record.whole(f"{kind}_bus"), mw * record.number(power, default=0), on)
    for key, record in table("gen").items():  # JSON has no infinity, so Julia writes null
        low = record.limit("pmin", default=-math.inf if "pmin" in record.values else 0)
        high = record.limit("pmax", default=math.inf if "pmax" in record.values else None)
        unit = Unit(record.whole("gen_bus"), mw * low, mw * high, record.number("gen_status", default=1) > 0)
        unit.cost, unit.ramp = _cost(record, mw), mw * record.limit("ramp_10", default=0)
        unit.name = record.text("name", default=key)
        parts.add_unit(record, unit)
    for key, record in table("branch").items():
        _add_branch(parts, record, key, mw, degrees)
    for record in table("switch").values():
        rating = mw * record.limit("thermal_rating", "current_rating", default=0)
        on = record.flag("status", default=True) and record.flag("state", default=True)
        switch = Branch(record.whole("f_bus"), record.whole("t_bus"), 0.0, (rating, 0, 0), on)
        switch.id, switch.switchable = parts.next_id("s"), False
        parts.add_branch(record, switch)
    for kind, noun in _NOT_MODELLED.items():
        parts.leave_out(len(table(kind)), noun)
    return parts.draft(name)


def _add_branch(parts: Parts, record: Record, key: str, mw: float, degrees: float) -> None:
    """At 1 per unit of voltage a rating on current is one on power, and the lower of the two holds."""
    ratings = []
    for letter in "abc":
        both = (record.limit(f"{kind}_{letter}", default=0) for kind in ("rate", "c_rating"))
        ratings.append(mw * min(filter(None, both), default=0.0))
    reactance = record.number("br_x") * record.positive("tap", default=1.0)
    line = Branch(record.whole("f_bus"), record.whole("t_bus"), reactance, ratings)
    line.on, line.shift = record.flag("br_status", default=True), degrees * record.number("shift", default=0)
    low, high = record.limit("angmin", default=-math.inf), record.limit("angmax", default=math.inf)
    line.angles, line.name = (degrees * low, degrees * high), record.text("name", default=key)
    parts.add_branch(
        record, line, [parts.base_mva * record.number(end, default=0) for end in ("g_fr", "g_to")]
    )


def _cost(record: Record, mw: float) -> list[float] | None:
    if not record.key("cost"):
        return None
    with checks.located(record.place):
        numbers = [checks.as_float(item, "cost") for item in checks.as_list(record.values["cost"], "cost")]
    model = record.code("model", range(1, 3), 2)
    count = record.whole("ncost", default=len(numbers) // (3 - model))
    if model == 1:
        numbers[::2] = [mw * power for power in numbers[::2]]
    else:  # the highest power comes first, and none above the second is of use
        numbers = [term / mw ** min(count - 1 - at, 2) for at, term in enumerate(numbers[: max(count, 0)])]
    starts = (record.number(key, default=0) for key in ("startup", "shutdown"))
    return [float(model), *starts, float(count), *numbers]
