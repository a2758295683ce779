"""A day's units as the kernels of `pcts_kernels.units` see them."""

import numpy as np

from pcts.data.day import Timing
from pcts.formulation.day_ahead import FirstStage
from pcts.formulation.running_costs import Segments
from pcts_kernels.arrays import Floats
from pcts_kernels.units.mixtures import Fleet

EITHER = 2
"""In `Fleet.allowed`, beside 0 for off and 1 for on."""
_TANGENTS = 13  # of a quadratic cost


def build_fleet(first: FirstStage) -> Fleet:
    """The linear costs are left to the prices. A quadratic cost is underestimated, by its tangents."""
    own, table, timing = first.units, first.case.generators, first.day.timing
    low, high = table.p_min, table.p_max
    up, down = (
        np.minimum(offer, high - low) * (columns != own.energy)
        for offer, columns in ((table.up_max, own.ceiling), (table.down_max, own.floor))
    )
    idle, hinges = _curves(own.pieces, table.quadratic_cost, low, high, first.day.hours)
    entries = low, high, up, down, timing.startup_limit, *_start_costs(timing), idle, *hinges
    wide = 1.0 + 2 * (np.maximum(np.abs(low), np.abs(high)).max(axis=0) + np.abs(timing.initial_power))
    rules = (
        np.minimum(timing.ramp_up, wide),
        np.minimum(timing.ramp_down, wide),
        wide,
        timing.shutdown_limit,
        timing.shutdown_reach,
        timing.shutdown_cost,
        [tiers[0][1] if tiers else 0.0 for tiers in timing.startup_costs],
        timing.min_up,
        timing.initial_status,
        timing.initial_power,
    )
    reserves = (np.where(columns == own.energy, -1, columns) for columns in (own.floor, own.ceiling))
    return Fleet(
        np.array(entries, np.float64).T.copy(),
        np.array(rules, np.float64).T.copy(),
        np.full(low.T.shape, EITHER),
        np.array([own.on, own.energy, *reserves]).T.copy(),
    )


def merit_prices(first: FirstStage) -> Floats:
    """By period, a first guess at the price of energy: the mean cost of the last unit that is needed."""
    units, demand = first.case.period(0).generators, first.case.buses.demand.sum(axis=1)
    mean = (units.fixed_cost + units.running_cost(units.p_max)) / np.maximum(units.p_max, 1e-9)
    order = np.argsort(np.where(units.p_max > 0, mean, 0.0), kind="stable")
    last = (np.cumsum(first.case.generators.p_max[:, order], axis=1) < demand[:, None]).sum(axis=1)
    return np.asarray(first.day.hours * (mean * (units.p_max > 0))[order[last.clip(max=len(order) - 1)]])


def _start_costs(timing: Timing) -> tuple[Floats, Floats]:
    """`FIRST_START` and `RESTART`. A free first period has no start, and `allowed` holds what is owed."""
    period = np.arange(len(timing.status))
    first, again = np.zeros((2, *timing.status.shape))
    for unit, tiers in enumerate(timing.startup_costs):
        for table, off in ((first, period - timing.initial_status[unit]), (again, period)):
            for number, (lag, cost) in enumerate(tiers):
                table[off >= (lag if number else -np.inf), unit] = cost
    first[0, timing.initial_status == 0] = np.inf
    again[period[:, None] < timing.min_down] = np.inf
    return first, again


def _curves(
    pieces: Segments, square: Floats, low: Floats, high: Floats, hours: float
) -> tuple[Floats, list[Floats]]:
    """The constant, and each hinge's place and rise in turn. A hinge is where two lines in a row meet."""
    lines = [np.concatenate(([0 * low], one)) for one in (pieces.further_idle, pieces.further_slope)]
    families, idle, hinges = [lines], 0 * low, []
    if square.any():
        at = np.linspace(low, high, _TANGENTS)
        families.append([-square * at**2, 2 * square * at])
        idle, hinges = square * low**2, [low, hours * 2 * square * low]
    for constant, slope in families:
        for drop, rise, real in zip(
            -np.diff(constant, axis=0), np.diff(slope, axis=0), slope[1:], strict=True
        ):
            # Rounding may leave a slope a little below the last. Padding has a slope of 0.
            used = (rise > 0) | ((rise < 0) & (real != 0))
            place = np.clip(drop / np.where(used, rise, 1.0), low, high)
            hinges += [np.where(used, place, high), hours * np.maximum(rise, 0.0)]
    return hours * idle, hinges
