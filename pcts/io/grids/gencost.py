"""MATPOWER's cost rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcts.data import checks, costs
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts_kernels.arrays import Floats

ROUNDING = 1e-4
"""A curve that lies within this share of its largest cost of a convex one is taken to be that one."""


def read_costs(draft: Draft, rows: Sequence[list[float] | str | None]) -> None:
    """Fill the cost columns from one gencost row per unit. A text, or a cost pcts cannot use, is a fault."""
    draft.cost_faults.clear()
    ids, found, repaired = draft.columns["generator_ids"], [], []
    for unit, row in enumerate(rows):
        try:
            cost = _cost(row)
        except InputError as error:
            draft.cost_faults[unit], cost = str(error), {}
        if cost.pop("repaired", False):
            repaired.append(ids[unit])
        found.append(cost)
    for key in ("fixed_cost", "energy_cost", "quadratic_cost", "cost_curves"):
        draft.columns[key] = [cost.get(key) for cost in found]
    if repaired:
        names = checks.listed(repaired)
        draft.assumed.append(
            f"cost_curves: rounding left {names} barely non-convex; the convex hull is used."
        )
    if starts := sum(1 for row in rows if isinstance(row, list) and any(row[1:3])):
        draft.ignored.append(f"Start-up and shut-down costs of {checks.counted(starts, 'unit')}.")


def _cost(row: list[float] | str | None) -> dict[str, Any]:
    if not isinstance(row, list):
        raise InputError(row or "the grid gives it no cost")
    if len(row) < 4 or row[0] not in (1, 2):
        raise InputError("its gencost row is neither model 1 (piecewise linear) nor model 2 (polynomial)")
    size = row[3] * (2 if row[0] == 1 else 1)
    if not (0 <= size <= len(row) - 4 and row[3].is_integer()):
        raise InputError(f"its gencost row has n = {row[3]:g}, which does not fit its {len(row)} columns")
    numbers = row[4 : 4 + int(size)]
    if not all(abs(number) <= checks.MAX_MAGNITUDE for number in numbers):
        raise InputError(f"its gencost row holds NaN or a number above {checks.MAX_MAGNITUDE:g}")
    return _piecewise(numbers) if row[0] == 1 else _polynomial(numbers)


def _polynomial(coefficients: list[float]) -> dict[str, Any]:
    *higher, quadratic, linear, constant = [0.0, 0.0, 0.0, *coefficients]
    if any(higher):
        raise InputError("its cost is cubic or higher, and pcts takes quadratic or piecewise-linear ones")
    if quadratic < 0:
        raise InputError(f"its cost is not convex: the quadratic term is {quadratic:g}")
    return {"fixed_cost": constant, "energy_cost": linear, "quadratic_cost": quadratic}


def _piecewise(numbers: list[float]) -> dict[str, Any]:
    pairs = list(zip(numbers[0::2], numbers[1::2], strict=True))
    points = [point for at, point in enumerate(pairs) if at == 0 or point != pairs[at - 1]]
    if not points:
        raise InputError("its cost curve has no point")
    if len(points) == 1:
        return {"fixed_cost": points[0][1], "energy_cost": 0.0}
    curve = np.array(points)
    try:
        return {"cost_curves": costs.as_curve(curve)}
    except InputError:
        if (np.diff(curve[:, 0]) <= 0).any():
            raise
        hull = _lower_hull(points)
        if np.max(curve[:, 1] - np.interp(curve[:, 0], *hull.T)) > ROUNDING * np.abs(curve[:, 1]).max():
            raise
        return {"cost_curves": costs.as_curve(hull), "repaired": True}


def _lower_hull(points: list[tuple[float, float]]) -> Floats:
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)
