"""What the buses can inject, as straight segments: before any outage, and after one at given prices."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.formulation.units import always_on
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.recourse import LEAST, MOST, Grid, Point, site_table

PIECES = 6
"""Of a quadratic cost."""


class Supply(NamedTuple):
    """The least injection by bus, less its demand, and the cost of that; and the segments above it."""

    least: Floats
    constant: float
    bus: Ints
    length: Floats
    price: Floats


def priced_supply(grid: Grid, point: Point, contingency: int, price: Floats) -> Supply:
    """Each site's whole range at its price, shed, and the spill of negative demand; in the kernels' units."""
    table, buses = site_table(grid, point, contingency), np.arange(len(grid.demand))
    spilling, shed, spill = buses[:0], grid.shed_cost[contingency], grid.spill_cost[contingency]
    if spill < np.inf:
        spilling = buses[grid.demand < 0]
    bus = np.concatenate((grid.site_bus, buses, spilling))
    low = np.concatenate((table[LEAST], 0.0 * buses, grid.demand[spilling]))
    length = np.concatenate((table[MOST], grid.demand.clip(0.0), 0.0 * spilling)) - low
    price = np.concatenate((price, np.full(len(buses), shed), np.full(len(spilling), -spill)))
    least, used = np.bincount(bus, low, len(buses)) - grid.demand, length > 0
    return Supply(least, float(low @ price), bus[used], length[used], price[used])


def unit_supply(case: Case) -> Supply:
    """Convex costs that lie under the units' own, on or off.

    Between two outputs h apart, a p^2 lies above its two tangents, which meet a h^2 / 4 under it.
    """
    units, must = case.generators, always_on(case)
    bends = [() if curve is None else curve[1:-1, 0] for curve in units.cost_curves]
    energy = np.tile(units.p_max, (PIECES + 1 + max(map(len, bends), default=0), 1))
    energy[:PIECES] = np.linspace(units.p_min, units.p_max, PIECES, endpoint=False)
    energy[:PIECES, units.quadratic_cost == 0] = units.p_min[units.quadratic_cost == 0]
    for k, points in enumerate(bends):
        energy[PIECES : PIECES + len(points), k] = points
    energy = np.sort(energy.clip(units.p_min, units.p_max), axis=0)
    step = np.diff(energy, axis=0)
    middle = energy[:-1] + step / 2 * (units.quadratic_cost > 0)
    outputs = np.vstack((energy, middle))
    costs = units.fixed_cost + np.array([units.running_cost(row) for row in outputs])
    costs[len(energy) :] -= units.quadratic_cost * step**2 / 4
    least, constant, segments = np.zeros(len(units)), 0.0, list[tuple[int, float, float]]()
    for unit in range(len(units)):
        own = [*zip(outputs[:, unit].tolist(), costs[:, unit].tolist(), strict=True)]
        hull = _lower_hull(own + [(0.0, 0.0)] * (not must[unit]))
        least[unit], constant = hull[0][0], constant + hull[0][1]
        segments += [(unit, b - a, (high - low) / (b - a)) for (a, low), (b, high) in pairwise(hull)]
    owner, length, price = np.array(segments).reshape(-1, 3).T
    injection = np.bincount(units.bus, least, len(case.buses)) - case.buses.demand
    return Supply(injection, constant, units.bus[owner.astype(np.int64)], length, price)


def _lower_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1:
            (a, low), (b, high) = hull[-2:]
            if (high - low) * (x - a) < (y - low) * (b - a) - 1e-12 * abs(high * (x - a)):
                break
            hull.pop()
        hull.append((x, y))
    return hull
