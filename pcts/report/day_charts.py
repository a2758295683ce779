"""The figures behind a day's charts: series as SVG shapes on one frame, and tables of elements by periods."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcts.data.case import Case
from pcts.data.result import DayResult
from pcts.report.charts import MOST_ROWS, ticks
from pcts.report.wording import LEAST_MW, amount
from pcts_kernels.arrays import Floats

Series = tuple[str, Floats]
_WIDTH, _HEIGHT, _LEFT, _TOP = 520, 190, 52, 8
_COLOURS = ("#2266c4", "#ee7d1c", "#0b9468", "#8a3ffc", "#e3b52b", "#3bb4d8", "#b5527f", "#7a8b2a", "#8c6a4f")
_FIXED = {"demand": "#1d2733", "unserved": "#cf2030", "other units": "#aab7c4", "storage": "#55c79f"}
_NAMED = 8  # units that get a band of their own
_MOST_CELLS = 40_000


def chart(stacked: Sequence[Series], lines: Sequence[Series] = ()) -> dict[str, Any]:
    """Bands that stack away from 0 on either side, and step lines over them."""
    periods = len([*stacked, *lines][0][1])
    above, below, bands = np.zeros(periods), np.zeros(periods), []
    for name, values in stacked:
        if np.abs(values).max() >= LEAST_MW:
            spans = (above, above + values.clip(0)), (below, below + values.clip(None, 0))
            bands.append((name, spans))
            above, below = spans[0][1], spans[1][1]
    everything = np.array([*([above, below] if stacked else []), *(values for _, values in lines)])
    low, high = min(float(everything.min()), 0.0), float(everything.max())
    high += max(0.05 * (high - low), 0.01)
    edges = np.linspace(_LEFT, _LEFT + _WIDTH, periods + 1).repeat(2)[1:-1]

    def y(value: Any) -> Any:
        return np.round(_TOP + _HEIGHT * (high - value) / (high - low), 1)

    def steps(values: Floats, order: int = 1) -> str:
        return " ".join(
            f"{a:.1f},{b}" for a, b in list(zip(edges, y(values).repeat(2), strict=True))[::order]
        )

    shapes = [
        (name, "".join(f"M{steps(a)} {steps(b, -1)}Z" for a, b in spans), True) for name, spans in bands
    ]
    shapes += [(name, f"M{steps(values)}", False) for name, values in lines]
    return {
        "shapes": [(*one, _FIXED.get(one[0], _COLOURS[k % len(_COLOURS)])) for k, one in enumerate(shapes)],
        "x": [
            (round(_LEFT + _WIDTH * (t + 0.5) / periods, 1), t + 1)
            for t in range(0, periods, -(-periods // 24))
        ],
        "y": [(y(value), label) for value, label in ticks(low, high)],
        "box": (_LEFT, _TOP, _LEFT + _WIDTH, _TOP + _HEIGHT),
    }


def totals(result: DayResult, key: str) -> Floats:
    """The MW of one of `Period`'s maps, by period."""
    return np.array([sum(getattr(own, key).values(), 0.0) for own in result.periods])


def dispatch(case: Case, result: DayResult) -> dict[str, Any]:
    """The largest producers, the rest, storage and slacks, against demand."""
    order = np.argsort(-np.abs(result.energy).sum(axis=0), kind="stable")
    bands = [(f"unit {case.generators.ids[unit]}", result.energy[:, unit]) for unit in order[:_NAMED]]
    bands += [
        ("other units", result.energy[:, order[_NAMED:]].sum(axis=1)),
        ("storage", (result.discharge - result.charge).sum(axis=1)),
        ("unserved", totals(result, "unserved")),
        ("surplus", -totals(result, "surplus")),
    ]
    return chart(bands, [("demand", case.buses.demand.sum(axis=1))])


def reserves(case: Case, result: DayResult) -> dict[str, Any]:
    """Up above the axis and down below it, against what the requirements ask."""
    assert case.day is not None
    asked = [
        (f"required {direction}", sign * np.sum(own, axis=0))
        for direction, sign in (("up", 1), ("down", -1))
        if (own := [one.amount for one in case.day.requirements if one.direction == direction])
    ]
    return chart([("up", result.up_reserve.sum(axis=1)), ("down", -result.down_reserve.sum(axis=1))], asked)


def storage(result: DayResult) -> dict[str, Any]:
    """Each store's level at the end of the period."""
    levels = [(f"store {name}", result.level[:, at]) for at, name in enumerate(result.storage_ids[:_NAMED])]
    return chart([*levels, ("other stores", result.level[:, _NAMED:].sum(axis=1))])


def prices(case: Case, energy: Floats) -> dict[str, Any]:
    """The range over the buses, and the mean that demand pays."""
    weight = np.maximum(case.buses.demand, 0.0) + 1e-12
    mean = (energy * weight).sum(axis=1) / weight.sum(axis=1)
    return chart(
        [],
        [("lowest bus", energy.min(axis=1)), ("highest bus", energy.max(axis=1)), ("paid by demand", mean)],
    )


def commitment(case: Case, result: DayResult) -> dict[str, Any]:
    """Units by periods, those that start or stop first. A cell is None if off, or its shade and its text."""
    on, size = (
        result.committed,
        np.maximum(np.abs(case.generators.p_max), np.abs(case.generators.p_min)).max(axis=0),
    )
    order = np.lexsort((-np.abs(result.energy).sum(axis=0), on.all(axis=0)))
    used = order[on.sum(axis=0)[order] > 0]
    shade = 0.2 + 0.8 * np.abs(result.energy) / np.maximum(size, 1e-9)
    rows = [
        (
            case.generators.ids[unit],
            [
                (round(shade[t, unit], 2), amount(mw)) if on[t, unit] else None
                for t, mw in enumerate(result.energy[:, unit])
            ],
        )
        for unit in used[: min(MOST_ROWS, _MOST_CELLS // case.periods)]
    ]
    return {"rows": rows, "omitted": len(used) - len(rows), "off": on.shape[1] - len(used)}


def switches(result: DayResult) -> dict[str, Any]:
    """Lines by periods. A cell is whether the line is open beforehand, and the outages that switch it."""
    count, cells = len(result.periods), dict[object, list[list[str]]]()
    for period, own in enumerate(result.periods):
        for line in own.open_lines:
            cells.setdefault(line, [[] for _ in range(count)])
        for one in own.contingencies:
            for line in one.open + one.close:
                cells.setdefault(line, [[] for _ in range(count)])[period].append(one.id)
    rows = [
        (line, [(line in own.open_lines, outages) for own, outages in zip(result.periods, row, strict=True)])
        for line, row in list(cells.items())[: min(MOST_ROWS, _MOST_CELLS // count)]
    ]
    return {"rows": rows, "omitted": len(cells) - len(rows)}
