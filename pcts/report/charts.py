"""The figures behind the page's charts and tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcts.analysis.ranking import line_uses
from pcts.data.case import Case
from pcts.data.result import Result
from pcts.report.wording import LEAST_MW, amount

MOST_ROWS = 500
_MOST_COLUMNS = 16
_WIDTH, _HEIGHT, _LEFT, _TOP = 400, 170, 78, 10


def unit_bars(case: Case, result: Result) -> dict[str, Any]:
    """One row per committed unit, largest first. Each bar is (left, width) in percent of a common axis."""
    units, energy = case.generators, result.energy
    on = [unit for unit in np.argsort(-np.abs(energy), kind="stable") if result.committed[unit]]
    low = min(units.p_min[on].min(initial=0.0), 0.0)
    span = units.p_max[on].max(initial=0.0) - low or 1.0

    def bar(one: float, other: float) -> tuple[float, float]:
        return round(100 * (min(one, other) - low) / span, 2), round(100 * abs(other - one) / span, 2)

    rows = []
    for unit in on[:MOST_ROWS]:
        level, up, down = energy[unit], result.up_reserve[unit], result.down_reserve[unit]
        bars = {
            "capacity": bar(min(units.p_min[unit], 0), units.p_max[unit]),
            "energy": bar(0, level),
            "up": bar(level, level + up),
            "down": bar(level - down, level),
        }
        rows.append((units.ids[unit], case.buses.ids[units.bus[unit]], (level, up, down), bars))
    return {"rows": rows, "omitted": len(on) - len(rows), "off": len(units) - len(on)}


def shed_bars(results: Sequence[Result]) -> dict[str, Any]:
    """The contingencies after which some result sheds load, worst first, with each result's MW."""
    shed: dict[str, list[float]] = {}
    for column, result in enumerate(results):
        for response in result.contingencies:
            if (total := sum(response.shed.values())) >= LEAST_MW:
                shed.setdefault(response.id, [0.0] * len(results))[column] = total
    rows = sorted(shed.items(), key=lambda row: -round(max(row[1]), 4))
    return {
        "rows": rows[:MOST_ROWS],
        "omitted": len(rows[MOST_ROWS:]),
        "most": max(rows[0][1]) if rows else 0,
    }


def switch_table(result: Result) -> dict[str, Any]:
    """The lines in use, and each state with a switch. Up to a size, as a matrix of lines by states."""
    uses = line_uses(result)
    states = [response for response in result.contingencies if response.open or response.close]
    return {
        "uses": uses[:MOST_ROWS],
        "omitted": len(uses[MOST_ROWS:]),
        "states": states,
        "matrix": len(states) <= 2 * _MOST_COLUMNS and len(uses) <= _MOST_COLUMNS,
    }


def history_chart(result: Result) -> dict[str, Any]:
    """SVG step paths for the bound and the incumbent, and the ticks of both axes."""
    points = [(line.seconds, line.bound, line.objective) for line in result.history]
    points.append((max([result.seconds, *(point[0] for point in points)]), result.bound, result.objective))
    table = np.array(points, dtype=float)
    table[np.isinf(table)] = np.nan
    final = table[-1, 1:]
    # Early values can be far off. The axis stays near the end, and they leave the plot.
    reach = max(0.25 * np.nanmax(np.abs(final)), np.nanmax(final) - np.nanmin(final))
    low = max(np.nanmin(table[:, 1:]), np.nanmin(final) - reach)
    high = min(np.nanmax(table[:, 1:]), np.nanmax(final) + reach)
    margin = max(0.06 * (high - low), 1e-4 * abs(high), 0.01)
    low, high, end = low - margin, high + margin, max(table[-1, 0], 1e-3)

    def x(seconds: float) -> float:
        return round(_LEFT + _WIDTH * seconds / end, 1)

    def y(cost: float) -> float:
        return round(_TOP + _HEIGHT * float(np.clip((high - cost) / (high - low), -0.1, 1.1)), 1)

    def steps(column: int) -> list[tuple[float, float]]:
        known = [(x(row[0]), y(row[column])) for row in table.tolist() if not math.isnan(row[column])]
        return [point for at, point in enumerate(known) if at == 0 or point[1] != known[at - 1][1]]

    def path(corners: list[tuple[float, float]]) -> str:
        if not corners:
            return ""
        return "M{} {}".format(*corners[0]) + "".join(f"H{a}V{b}" for a, b in corners[1:]) + f"H{x(end)}"

    return {
        "bound": path(steps(1)),
        "incumbent": path(steps(2)),
        "found": steps(2),
        "x": [(x(value), label) for value, label in ticks(0, end)],
        "y": [(y(value), label) for value, label in ticks(low, high)],
        "box": (_LEFT, _TOP, _LEFT + _WIDTH, _TOP + _HEIGHT),
    }


def ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Up to six round values."""
    power = math.floor(math.log10((high - low) / 5))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= (high - low) / 5)
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    marks = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(mark * step, amount(mark * step, digits)) for mark in marks]
