"""The least that a committed unit can cost under prices on its energy, floor and ceiling."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel

LEAST, MOST, UP, DOWN, SQUARE = range(5)
"""Rows of the table of units: the range of output, the limits on reserve, and the quadratic cost."""
ON, ENERGY, FLOOR, CEILING, OF_SQUARE, OF_CURVE = range(6)
"""Rows of the table of prices. The last two weigh the unit's own quadratic cost and curve, and are >= 0."""


@kernel
def committed_costs(units: Floats, start: Ints, knots: Floats, price: Floats) -> Floats:
    """By unit. `knots` holds the (MW, $/h) points of the convex curves, and `start` where each unit's begin.

    Given the energy, the floor and ceiling each go to their cheaper end. What is left is convex in the
    energy, and is one parabola between kinks. So a walk over the kinks meets its minimum.
    """
    costs = np.empty(units.shape[1])
    for g in range(len(costs)):
        least, most, up, down = units[LEAST, g], units[MOST, g], units[UP, g], units[DOWN, g]
        bend, floor, ceiling = price[OF_SQUARE, g] * units[SQUARE, g], price[FLOOR, g], price[CEILING, g]
        energy, k, last = least, start[g], start[g + 1] - 2
        while True:
            while k < last and knots[k + 1, 0] <= energy:
                k += 1
            end, slope = most, price[ENERGY, g]
            rise = (knots[k + 1, 1] - knots[k, 1]) / (knots[k + 1, 0] - knots[k, 0]) if k <= last else 0.0
            slope += price[OF_CURVE, g] * rise
            if k < last:
                end = min(end, knots[k + 1, 0])
            if ceiling >= 0.0:
                slope += ceiling
            elif energy < most - up:
                end, slope = min(end, most - up), slope + ceiling
            if floor > 0.0 and energy < least + down:
                end = min(end, least + down)
            else:
                slope += floor
            if slope + 2.0 * bend * end > 0.0:
                energy = max(energy, -slope / (2.0 * bend)) if bend > 0.0 else energy
                break
            energy = end
            if energy >= most:
                break
        costs[g] = price[ON, g] + (price[ENERGY, g] + bend * energy) * energy
        costs[g] += ceiling * (min(energy + up, most) if ceiling < 0.0 else energy)
        costs[g] += floor * (max(energy - down, least) if floor > 0.0 else energy)
        if k <= last:
            costs[g] += price[OF_CURVE, g] * (knots[k, 1] + rise * (energy - knots[k, 0]))
    return costs
