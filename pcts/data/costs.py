"""Cost curves, and the marginal costs that the model's defaults rest on."""

from typing import Any

import numpy as np

from pcts.data.checks import MAX_MAGNITUDE, as_float, as_list, frozen
from pcts.data.elements import Generators
from pcts.errors import InputError
from pcts_kernels.arrays import Floats

CONVEXITY_TOLERANCE = 1e-9
"""A slope may fall by this share of the steepest one: collinear points do so in floating point."""


def as_curve(value: Any) -> Floats:
    """Check a list of (MW, $/h) points."""
    pairs = [as_list(point, "a point of the cost curve") for point in as_list(value, "the cost curve")]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise InputError("the cost curve must be a list of at least two [MW, $/h] points")
    curve = np.array([[as_float(item, "a point of the cost curve") for item in pair] for pair in pairs])
    if np.abs(curve).max() > MAX_MAGNITUDE:
        raise InputError(f"the cost curve's points must be finite and at most {MAX_MAGNITUDE:g} in size")
    width, rise = np.diff(curve, axis=0).T
    if (width <= 0).any():
        at = int(np.argmax(width <= 0))
        raise InputError(f"the cost curve's MW must rise, but {curve[at + 1, 0]:g} follows {curve[at, 0]:g}")
    if (np.abs(rise) > MAX_MAGNITUDE * width).any():
        raise InputError(f"the cost curve is steeper than {MAX_MAGNITUDE:g} $/MWh")
    slopes = rise / width
    falls = np.diff(slopes) < -CONVEXITY_TOLERANCE * np.abs(slopes).max()
    if falls.any():
        at = int(falls.argmax())
        raise InputError(
            f"the cost curve is not convex: its slope falls from {slopes[at]:.10g} to "
            f"{slopes[at + 1]:.10g} $/MWh at {curve[at + 1, 0]:g} MW"
        )
    return frozen(curve)


def marginal_cost(units: Generators, energy: Floats, *, rising: bool = True) -> Floats:
    """Each unit's $/MWh just above `energy`, or just below it."""
    marginal = units.energy_cost + 2 * units.quadratic_cost * energy
    for unit, curve in enumerate(units.cost_curves):
        if curve is not None:
            piece = np.searchsorted(curve[1:-1, 0], energy[unit], side="right" if rising else "left")
            width, rise = curve[piece + 1] - curve[piece]
            marginal[unit] += rise / width
    return marginal


def positive_marginal_costs(units: Generators) -> Floats:
    """The positive marginal costs at each unit's two ends, its middle and its breakpoints.

    Costs are convex, so the highest is among them. A unit fixed at 0 MW has no marginal cost.
    """
    active = (units.p_min != 0) | (units.p_max != 0)
    found = [
        marginal_cost(units, units.p_min)[active],
        marginal_cost(units, (units.p_min + units.p_max) / 2)[active],
        marginal_cost(units, units.p_max, rising=False)[active],
    ]
    for unit, curve in enumerate(units.cost_curves):
        if curve is not None:
            start, slopes = curve[:-1, 0], np.diff(curve[:, 1]) / np.diff(curve[:, 0])
            inside = (start > units.p_min[unit]) & (start < units.p_max[unit])
            found.append((units.energy_cost[unit] + 2 * units.quadratic_cost[unit] * start + slopes)[inside])
    costs = np.concatenate(found)
    return costs[costs > 0]
