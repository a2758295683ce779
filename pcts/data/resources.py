"""A day's three lists, from records to checked tables and back: requirements, storage and links."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcts.data import checks, series
from pcts.data.checks import Table, frozen
from pcts.data.day import Day, Links, Requirement, Storage
from pcts.data.elements import Buses, Generators
from pcts.errors import InputError

_STORAGE_SERIES: dict[str, float | None] = dict.fromkeys(("max_level", "max_charge", "max_discharge"))
_STORAGE_SERIES |= dict.fromkeys(("min_level", "min_charge", "min_discharge", "loss"), 0.0)
_STORAGE_SERIES |= dict.fromkeys(("charge_cost", "discharge_cost"), 0.0)
_STORAGE_SERIES |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 1.0)


def new_requirements(given: Any, units: Generators) -> tuple[Requirement, ...]:
    """Check the records against a day's units."""
    keys = ("amount", "direction", "units", "shortfall_cost")
    table, columns = series.records(given, "requirements", "requirement", keys)
    amount = series.amount_series(table, columns["amount"], "amount", len(units.p_max), None)
    cost = series.amounts(table, columns["shortfall_cost"], "shortfall_cost", np.inf)
    positions, found = {str(unit): position for position, unit in enumerate(units.ids)}, []
    for k, name in enumerate(table.ids):
        direction = "up" if columns["direction"][k] is None else columns["direction"][k]
        counts = np.full(len(units), columns["units"][k] in (None, "all"))
        with checks.located(f"requirement {checks.shown(name)}"):
            if direction not in ("up", "down"):
                raise InputError(f"direction must be 'up' or 'down', not {checks.quoted(direction)}")
            for unit in () if counts.all() else checks.as_list(columns["units"][k], "units"):
                if (text := str(checks.as_id(unit))) not in positions:
                    raise InputError(f"no generator has the id {checks.quoted(unit)}")
                counts[positions[text]] = True
        found.append(Requirement(name, amount[:, k], direction, frozen(counts), float(cost[k])))
    most = np.zeros(amount.shape)
    for k, one in enumerate(found):
        offer = units.up_max if one.direction == "up" else units.down_max
        most[:, k] = np.minimum(offer, units.p_max - units.p_min) @ one.units
    cause = "it asks for {} MW, and its units can hold at most {}; lower it, or give it a shortfall_cost"
    series.refuse(table, np.isinf(cost) & (amount > most + 1e-6), cause, amount, most)
    return tuple(found)


def new_storage(given: Any, buses: Mapping[str, int], periods: int) -> Storage:
    """Check the records."""
    keys = ("bus", "initial_level", "final_level", "exclusive", *_STORAGE_SERIES)
    table, columns = series.records(given, "storage", "storage", keys)

    def read(key: str, default: float | None) -> Any:
        if key.endswith("_cost"):  # a store may be paid to charge
            return series.stacked(table, columns[key], key, periods, lambda own: table.finite(own, key, 0.0))
        return series.amount_series(table, columns[key], key, periods, default)

    values = {key: read(key, default) for key, default in _STORAGE_SERIES.items()}
    for what in ("level", "charge", "discharge"):
        low, high = values[f"min_{what}"], values[f"max_{what}"]
        series.refuse(table, low > high, f"min_{what} {{}} is above max_{what} {{}}", low, high)
    for key in ("charge_efficiency", "discharge_efficiency"):
        share = values[key]
        series.refuse(table, (share < 1e-6) | (share > 1), f"{key} must be in (0, 1], not {{}}", share)
    series.refuse(table, values["loss"] > 1, "loss must be a share of at most 1, not {}", values["loss"])
    ends = [[None, None] if pair is None else pair for pair in columns["final_level"]]
    odd = np.array([not isinstance(pair, list | tuple) or len(pair) != 2 for pair in ends], dtype=np.bool_)
    table.refuse(odd, "final_level must be a range, as in [20, 40]")
    low = series.amounts(table, [pair[0] for pair in ends], "final_level", 0.0)
    high = series.amounts(table, [pair[1] for pair in ends], "final_level", np.inf)
    empty = np.maximum(low, values["min_level"][-1]) > np.minimum(high, values["max_level"][-1])
    table.refuse(empty, "final_level [{}, {}] leaves no level within the last period's limits", low, high)
    return Storage(
        ids=table.ids,
        bus=frozen(table.buses(columns["bus"], "bus", buses)),
        initial_level=series.amounts(table, columns["initial_level"], "initial_level", 0.0),
        final_level=frozen(np.array([low, high])),
        exclusive=series.stacked(
            table,
            columns["exclusive"],
            "exclusive",
            periods,
            lambda own: table.flags(own, "exclusive", False),
        ),
        **values,
    )


def new_links(given: Any, buses: Mapping[str, int], periods: int) -> Links:
    """Check the records."""
    table, columns = series.records(given, "links", "link", ("from", "to", "limit", "reverse_limit"))
    start, end = (frozen(table.buses(columns[key], f"{key} bus", buses)) for key in ("from", "to"))
    table.refuse(start == end, "both ends are at the same bus")

    def read(key: str, default: float | None) -> Any:
        return series.stacked(table, columns[key], key, periods, lambda own: table.finite(own, key, default))

    limit, reverse = read("limit", None), read("reverse_limit", np.nan)
    reverse = frozen(np.where(np.isnan(reverse), limit, reverse))
    series.refuse(
        table, limit < -reverse, "limit {} and its reverse {} leave no flow possible", limit, reverse
    )
    return Links(table.ids, start, end, limit, reverse)


def resource_records(day: Day, buses: Buses, units: Generators) -> dict[str, list[dict[str, Any]]]:
    """The three lists as a case file holds them."""
    stores, links = day.storage, day.links
    values = {key: series.plain(getattr(stores, key)) for key in (*_STORAGE_SERIES, "initial_level")}
    values["exclusive"] = series.plain(stores.exclusive)
    ends = [[low, None if high == np.inf else high] for low, high in stores.final_level.T.tolist()]
    limits = zip(series.plain(links.limit), series.plain(links.reverse_limit), strict=True)
    return {
        "requirements": [_requirement(one, Table("generator", units.ids)) for one in day.requirements],
        "storage": [
            {"id": name, "bus": buses.ids[stores.bus[k]]}
            | {key: own[k] for key, own in values.items() if own[k] != _STORAGE_SERIES.get(key, 0)}
            | ({} if ends[k] == [0, None] else {"final_level": _closed(ends[k], stores.max_level[-1, k])})
            for k, name in enumerate(stores.ids)
        ],
        "links": [
            {
                "id": name,
                "from": buses.ids[start],
                "to": buses.ids[end],
                "limit": ahead,
                "reverse_limit": back,
            }
            for name, start, end, (ahead, back) in zip(
                links.ids, links.from_bus, links.to_bus, limits, strict=True
            )
        ],
    }


def _closed(ends: list[Any], most: float) -> list[float]:
    return [ends[0], most if ends[1] is None else ends[1]]


def _requirement(one: Requirement, units: Table) -> dict[str, Any]:
    record = {"id": one.id, "amount": series.plain(one.amount[:, None])[0], "direction": one.direction}
    if not one.units.all():
        record["units"] = [units.ids[unit] for unit in np.flatnonzero(one.units)]
    return record | ({} if one.shortfall_cost == np.inf else {"shortfall_cost": one.shortfall_cost})
