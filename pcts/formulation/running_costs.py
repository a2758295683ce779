"""The costs of a day's units that are not linear: curves, squares, and starts by their time off."""

import operator
from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.day import Day, Timing
from pcts.data.elements import Generators
from pcts.formulation.families import ABSENT, Family, Tables
from pcts_kernels.arrays import Floats, Ints

_FIRST_TANGENTS = 5


class Segments(NamedTuple):
    """Within a unit's range, its curve is `idle + slope * p` plus the most of 0 and its further lines."""

    idle: Floats
    slope: Floats
    further_idle: Floats
    """(lines, periods, units), like `further_slope`, which is 0 where there is no such line."""
    further_slope: Floats
    most: Floats
    """What those add at `p_max`."""


def segments(case: Case) -> Segments:
    """Of every unit in every period."""
    curves = [case.period(period).generators.cost_curves for period in range(case.periods)]
    width = max((len(curve) - 1 for own in curves for curve in own if curve is not None), default=1)
    units = case.generators
    lines = np.zeros((2, width, *units.p_max.shape))
    known: dict[tuple[bytes, float, float], Floats] = {}
    for period, own in enumerate(curves):
        changed = np.ones(len(own), dtype=np.bool_)
        if period:
            lines[:, :, period] = lines[:, :, period - 1]
            changed = np.fromiter(map(operator.is_not, own, curves[period - 1]), np.bool_, len(own))
            changed |= (units.p_min[period] != units.p_min[period - 1]) | (
                units.p_max[period] != units.p_max[period - 1]
            )
            lines[:, :, period, changed] = 0.0
        for unit in np.flatnonzero(changed).tolist():
            if (curve := own[unit]) is not None:
                key = curve.tobytes(), units.p_min[period, unit], units.p_max[period, unit]
                if key not in known:
                    known[key] = _lines(curve, *key[1:], width)
                lines[:, :, period, unit] = known[key]
    idle, slope = lines
    return Segments(
        idle[0], slope[0], idle[1:], slope[1:], (idle + slope * units.p_max)[1:].max(0, initial=0.0)
    )


def _lines(curve: Floats, low: float, high: float, width: int) -> Floats:
    slope = np.diff(curve[:, 1]) / np.diff(curve[:, 0])
    lines, knots = np.array([curve[:-1, 1] - slope * curve[:-1, 0], slope]), curve[1:-1, 0]
    first = int(np.searchsorted(knots, low, side="right"))
    lines = lines[:, first : max(int(np.searchsorted(knots, high)), first) + 1]
    lines[:, 1:] -= lines[:, :1]
    return np.pad(lines, ((0, 0), (0, width - lines.shape[1])))


def add_curves(
    tables: Tables,
    day: Day,
    pieces: Segments,
    on: Ints,
    energy: Ints,
    starting: tuple[Ints, Floats],
    stopping: tuple[Ints, Floats],
) -> Ints:
    """A column for what each curve adds to its first line.

    `starting` and `stopping` are the columns of those events, with the output that they allow. A convex curve
    comes ever closer to a line up to where they touch. So below that, it lies above the line by at least its
    distance at that output.
    """
    idle, slope = pieces.further_idle, pieces.further_slope
    curve = tables.columns("curve", slope.sum(axis=0) > 0, 0.0, pieces.most, day.hours)
    for line in range(len(slope)):
        gaps = []
        for _, output in (starting, stopping):
            values = idle + slope * output
            gaps.append(values[: line + 1].max(axis=0).clip(0.0) - values[line])
        second = np.where(day.timing.min_up > 1, gaps[1], np.maximum(gaps[1] - gaps[0], 0.0))
        terms = (energy, -slope[line]), (on, -idle[line]), (starting[0], -gaps[0]), (stopping[0], -second)
        tables.rows(f"curve{line + 1}", slope[line] > 0, 0.0, np.inf, (curve, 1.0), *terms)
    return curve


def add_squares(tables: Tables, units: Generators, hours: float, on: Ints, energy: Ints) -> Ints:
    """A few tangents to start with; see `units.tangent_cuts`."""
    a = units.quadratic_cost
    square = tables.columns("square", a > 0, 0.0, a * np.maximum(units.p_min**2, units.p_max**2), hours)
    for number, at in enumerate(np.linspace(units.p_min, units.p_max, _FIRST_TANGENTS), 1):
        tables.rows(
            f"tangent{number}", a > 0, 0.0, np.inf, (square, 1.0), (energy, -2 * a * at), (on, a * at**2)
        )
    return square


def add_start_tiers(tables: Tables, timing: Timing, on: Ints, start: Ints, stop: Ints) -> Ints:
    """A start may be matched with one earlier stop, and is then refunded down to the tier of that time off.

    Costs rise with the time off, so the best match is the unit's last stop. A unit that begins the day off
    has one more stop before the day. With a free first period it has one there, if it is off.

    Returns two rows: the column of each match, and its unit.
    """
    assembly, found = tables.assembly, []
    for unit, tiers in enumerate(timing.startup_costs):
        if len(tiers) > 1:
            lags, costs = np.array(tiers).T
            starts, stops = (np.flatnonzero(table[:, unit] != ABSENT) for table in (start, stop))
            before = int(timing.initial_status[unit])
            off = starts[:, None] - np.append(stops, min(before, 0))
            refund = costs[-1] - costs[np.maximum(np.searchsorted(lags, off, side="right") - 1, 0)]
            refund[:, :-1] *= off[:, :-1] >= timing.min_down[unit]
            refund[:, -1] *= before <= 0
            which, since = np.nonzero(refund)
            found.append(
                (
                    np.full(len(which), unit),
                    starts[which],
                    np.append(stops, 0)[since],
                    refund[which, since],
                    since == len(stops),
                )
            )
    if not found:
        return np.zeros((2, 0), dtype=np.int64)
    owner, begins, ends, refund, initial = map(np.concatenate, zip(*found, strict=True))
    tables.column_families.append(Family("warm", assembly.column_count, begins, np.arange(len(owner))))
    warm = assembly.columns(len(owner), 0.0, 1.0, -refund)
    free = np.where(timing.initial_status == 0, on[0], ABSENT)[None]
    for name, chosen, period, most, term in (
        ("warm_start", np.ones_like(initial), begins, 0.0, (start, -1.0)),
        ("warm_stop", ~initial, ends, 0.0, (stop, -1.0)),
        ("warm_first", initial, ends, 1.0, (free, 1.0)),
    ):
        where = np.zeros(term[0].shape, dtype=np.bool_)
        where[period[chosen], owner[chosen]] = True
        rows = tables.rows(name, where, -np.inf, most, term)
        assembly.entries(rows[period[chosen], owner[chosen]], warm[chosen], 1.0)
    return np.array([warm, owner])
