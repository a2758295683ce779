"""The units' part of the first stage: commitment, energy, reserves and their costs."""

from dataclasses import dataclass

import numpy as np

from pcts.audit import Cut
from pcts.data.case import Case
from pcts.data.elements import Generators
from pcts.engine.program import Assembly
from pcts_kernels.arrays import Bools, Floats, Ints

_FIRST_TANGENTS = 5


@dataclass(frozen=True, eq=False)
class UnitColumns:
    """Column positions by unit. Reserves are `ceiling - energy` and `energy - floor`."""

    on: Ints
    energy: Ints
    floor: Ints
    ceiling: Ints
    curved: Ints
    """The units with a cost curve; `curve` holds its value for each."""
    curve: Ints
    squared: Ints
    """The units with a quadratic cost; `square` holds a lower estimate of it for each."""
    square: Ints


def always_on(case: Case) -> Bools:
    """The units that are committed by rule, or that lose nothing by it.

    If a unit may give 0 and that costs it nothing, committing it keeps every solution and its cost.
    """
    units = case.generators
    idle_cost = units.fixed_cost + units.running_cost(np.zeros(len(units)))
    harmless = (units.p_min <= 0) & (units.p_max >= 0) & (idle_cost <= 0)
    return np.asarray(units.must_run | harmless | case.study.all_on)


def add_units(assembly: Assembly, case: Case) -> UnitColumns:
    """Columns and rows of all units.

    After an outage a unit stays within u p_min and u p_max, so reserve past those is paid for and never
    used. Hence u p_min <= floor <= energy <= ceiling <= u p_max loses no optimum, and neither does scaling
    the reserve limits by u.
    """
    units, count = case.generators, len(case.generators)
    least, most = np.minimum(units.p_min, 0.0), np.maximum(units.p_max, 0.0)
    on = assembly.columns(count, always_on(case), 1.0, units.fixed_cost, integer=True)
    energy = assembly.columns(count, least, most, units.energy_cost - units.up_cost + units.down_cost)
    floor = assembly.columns(count, least, most, -units.down_cost)
    ceiling = assembly.columns(count, least, most, units.up_cost)
    assembly.rows(count, 0.0, np.inf, (floor, 1.0), (on, -units.p_min))
    assembly.rows(count, -np.inf, 0.0, (ceiling, 1.0), (on, -units.p_max))
    for high, low, limit in ((ceiling, energy, units.up_max), (energy, floor, units.down_max)):
        assembly.rows(count, 0.0, limit, (high, 1.0), (low, -1.0))
        loose = np.flatnonzero(~always_on(case) & (limit < units.p_max - units.p_min))
        terms = (high[loose], 1.0), (low[loose], -1.0), (on[loose], -limit[loose])
        assembly.rows(len(loose), -np.inf, 0.0, *terms)
    curved, curve = _add_curves(assembly, units, on, energy)
    return UnitColumns(on, energy, floor, ceiling, curved, curve, *_add_squares(assembly, units, on, energy))


def _add_curves(assembly: Assembly, units: Generators, on: Ints, energy: Ints) -> tuple[Ints, Ints]:
    """A convex curve is the maximum of its segments. Scaling their constants by u makes it 0 when off."""
    curves = {unit: points for unit, points in enumerate(units.cost_curves) if points is not None}
    curved = np.array(list(curves), dtype=np.int64)
    curve = assembly.columns(len(curved), -np.inf, np.inf, 1.0)
    if curves:
        left = np.concatenate([points[:-1] for points in curves.values()])
        step = np.concatenate([points[1:] for points in curves.values()]) - left
        owner = np.repeat(np.arange(len(curved)), [len(points) - 1 for points in curves.values()])
        slope, unit = step[:, 1] / step[:, 0], curved[owner]
        terms = (curve[owner], 1.0), (energy[unit], -slope), (on[unit], slope * left[:, 0] - left[:, 1])
        assembly.rows(len(owner), 0.0, np.inf, *terms)
    return curved, curve


def _add_squares(assembly: Assembly, units: Generators, on: Ints, energy: Ints) -> tuple[Ints, Ints]:
    """A few tangents to start with; see `tangent_cuts`."""
    squared = np.flatnonzero(units.quadratic_cost > 0)
    most = units.quadratic_cost * np.maximum(units.p_min**2, units.p_max**2)
    square = assembly.columns(len(squared), 0.0, most[squared], 1.0)
    if len(squared):
        at = np.linspace(units.p_min[squared], units.p_max[squared], _FIRST_TANGENTS).ravel()
        unit, column = np.tile(squared, _FIRST_TANGENTS), np.tile(square, _FIRST_TANGENTS)
        a = units.quadratic_cost[unit]
        assembly.rows(len(at), 0.0, np.inf, (column, 1.0), (energy[unit], -2 * a * at), (on[unit], a * at**2))
    return squared, square


def tangent_cuts(units: Generators, columns: UnitColumns, x: Floats, tolerance: float) -> list[Cut]:
    """Tangents for the quadratic costs that x underestimates by more than `tolerance` $/h.

    a p^2 >= 2 a q p - a q^2 u for any q: with u = 1 it is (p - q)^2 >= 0, and with u = 0 both sides are 0.
    """
    if not len(columns.squared):
        return []
    unit = columns.squared
    a, on, energy = units.quadratic_cost[unit], columns.on[unit], columns.energy[unit]
    at = np.clip(x[energy] / np.maximum(x[on], 1e-9), units.p_min[unit], units.p_max[unit])
    index = np.column_stack((columns.square, energy, on))
    value = np.column_stack((np.ones(len(unit)), -2 * a * at, a * at**2))
    short = -(value * x[index]).sum(axis=1)
    return [Cut("tangent", index[k], value[k], 0.0) for k in np.flatnonzero(short > tolerance)]
