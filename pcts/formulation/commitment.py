"""A day's units: commitment, starts and stops, output and reserves, as tables of periods by units.

With u, v and w for on, start and stop, every row holds at each whole u. Most are stronger than the rule that
they state, to bring the relaxation close to each unit's convex hull.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.day import Day
from pcts.data.timing import owed
from pcts.formulation.families import ABSENT, Tables, Term
from pcts.formulation.running_costs import Segments, add_curves, add_squares, add_start_tiers, segments
from pcts.formulation.units import UnitColumns, always_on
from pcts_kernels.arrays import Bools, Floats, Ints

_ALIKE = 0.8  # of the size of a kind's largest unit
_LONGEST_CLIMB = 8  # periods of ramping after a start, or before a stop, that a row follows


@dataclass(frozen=True, eq=False)
class DayUnits:
    """Tables of columns. Where a reserve is of no use, `floor` or `ceiling` is the energy's own column."""

    on: Ints
    energy: Ints
    floor: Ints
    ceiling: Ints
    start: Ints
    stop: Ints
    warm: Ints
    """See `add_start_tiers`."""
    pieces: Segments
    by_period: list[UnitColumns]


class Counts(NamedTuple):
    """A table of columns by period and kind, each the sum of `on` over that kind's `free` units."""

    columns: Ints
    kind: Ints
    free: Bools

    def tiers(self, on: Ints) -> list[Ints]:
        """The counts with the lone units, and then the other units."""
        alike = self.columns[:, self.kind] != ABSENT
        return [
            np.concatenate((self.columns[self.columns != ABSENT], on[self.free & ~alike])),
            on[self.free & alike],
        ]


def commitment_range(case: Case, day: Day) -> tuple[Bools, Bools]:
    """Where a unit is surely on, and where it may be.

    That it costs nothing to keep on is a reason only for a unit that no rule ties across periods.
    """
    timing, (stays_on, stays_off) = day.timing, owed(day.timing)
    allowed = (timing.status != 0) & ~stays_off
    harmless = np.array([always_on(case.period(period)) for period in range(case.periods)]) & ~timing.tied
    forced = case.generators.must_run | case.study.all_on | (timing.status == 1) | stays_on
    return forced | (harmless & allowed), allowed


def add_day_units(tables: Tables, case: Case, day: Day, recourse: bool) -> DayUnits:
    """Columns and rows of all units. With `recourse`, the contingencies call on their reserves."""
    table, hours, (low, high) = case.generators, day.hours, commitment_range(case, day)
    every, pieces = np.ones_like(low), segments(case)
    least = np.where(low, table.p_min, np.minimum(table.p_min, 0.0) * high)
    most = np.where(low, table.p_max, np.maximum(table.p_max, 0.0) * high)
    rises, falls = (
        (most > least) & (offer > 0) & (recourse | _required(day, direction))
        for direction, offer in (("up", table.up_max), ("down", table.down_max))
    )
    up_cost, down_cost = hours * table.up_cost * rises, hours * table.down_cost * falls
    on = tables.columns("on", every, low, low | high, hours * (table.fixed_cost + pieces.idle), integer=True)
    tables.rows("off", low & ~high, -np.inf, 0.0, (on, 1.0))  # `all_on` against a unit's own rules
    price = hours * (table.energy_cost + pieces.slope) - up_cost + down_cost
    energy = tables.columns("energy", every, least, most, price)
    floor = np.where(falls, tables.columns("floor", falls, least, most, -down_cost), energy)
    ceiling = np.where(rises, tables.columns("ceiling", rises, least, most, up_cost), energy)
    tables.rows("least", ~low & high & (table.p_min != 0), 0.0, np.inf, (floor, 1.0), (on, -table.p_min))
    for name, where, above, below, offer in (
        ("up", rises, ceiling, energy, table.up_max),
        ("down", falls, energy, floor, table.down_max),
    ):
        tables.rows(name, where, 0.0, offer, (above, 1.0), (below, -1.0))
        loose = where & ~low & (offer < table.p_max - table.p_min)
        tables.rows(f"{name}_on", loose, -np.inf, 0.0, (above, 1.0), (below, -1.0), (on, -offer))
    start, stop = _add_spells(tables, case, day, on, low, high)
    warm = add_start_tiers(tables, day.timing, on, start, stop)
    units = DayUnits(on, energy, floor, ceiling, start, stop, warm, pieces, [])
    limits = _add_output_limits(tables, case, day, units, ~low & high)
    _add_ramps(tables, case, day, units, high, *limits)
    _add_costs(tables, case, day, units, pieces, *limits)
    return units


def add_counts(tables: Tables, case: Case, day: Day, on: Ints) -> Counts:
    """An integer for how many units of about one size are on.

    Branching on one such unit only moves its share to the next. Ordering them would cut off schedules, since
    each has its own past.
    """
    low, high = commitment_range(case, day)
    free, units = high & ~low, case.generators
    kind, least = np.zeros(len(units), dtype=np.int64), np.inf
    for unit in np.argsort(-(sizes := unit_sizes(case)), kind="stable").tolist():
        new = sizes[unit] < least
        kind[unit], least = kind.max() + new, _ALIKE * sizes[unit] if new else least
    size = np.array([np.bincount(kind, own) for own in free])
    count = tables.columns("count", size > 1, 0.0, size, integer=True)
    rows = tables.rows("counted", size > 1, 0.0, 0.0, (count, -1.0))
    tables.add(rows[:, kind], (np.where(free, on, ABSENT), 1.0))
    return Counts(count, kind, free)


def unit_sizes(case: Case) -> Floats:
    """The most MW that each unit gives or takes."""
    return np.asarray(np.abs([case.generators.p_min, case.generators.p_max]).max(axis=(0, 1)))


def shifted(table: Ints, lag: int) -> Ints:
    """The columns of so many periods earlier, or later if `lag` is negative."""
    source = np.arange(len(table)) - lag
    return np.where(((source >= 0) & (source < len(table)))[:, None], table[source % len(table)], ABSENT)


def _required(day: Day, direction: str) -> Bools:
    wanted = np.zeros(day.timing.status.shape, dtype=np.bool_)
    for one in day.requirements:
        if one.direction == direction:
            wanted |= (one.amount > 0)[:, None] & one.units
    return wanted


def _add_spells(tables: Tables, case: Case, day: Day, on: Ints, low: Bools, high: Bools) -> tuple[Ints, Ints]:
    """u[t] - u[t-1] = v - w. A unit is on after any recent start, and off after any recent stop.

    Those two rows also make v and w whole. A start pays its dearest tier here; see `add_start_tiers`.
    """
    timing = day.timing
    was_on, known = timing.initial_status > 0, np.ones_like(low)
    known[0] = timing.initial_status != 0
    known &= timing.tied
    may_start = known & high & ~np.vstack((was_on, low[:-1]))
    may_stop = known & ~low & np.vstack((was_on, high[:-1]))
    dearest = [tiers[-1][1] if tiers else 0.0 for tiers in timing.startup_costs]
    start = tables.columns("start", may_start, 0.0, 1.0, dearest)
    stop = tables.columns("stop", may_stop, 0.0, 1.0, timing.shutdown_cost)
    before = np.vstack((was_on, np.zeros_like(low[1:])))
    terms = (on, 1.0), (shifted(on, 1), -1.0), (start, -1.0), (stop, 1.0)
    tables.rows("change", may_start | may_stop, before, before, *terms)
    for name, event, times, sign in (
        ("min_up", start, timing.min_up, -1),
        ("min_down", stop, timing.min_down, 1),
    ):
        lags = range(min(int(times.max()), case.periods))
        recent = [np.where(lag < times, shifted(event, lag), ABSENT) for lag in lags]
        some = np.any([columns != ABSENT for columns in recent], axis=0)
        tables.rows(name, some, -np.inf, max(sign, 0), (on, sign), *((columns, 1.0) for columns in recent))
    return start, stop


def _add_output_limits(
    tables: Tables, case: Case, day: Day, units: DayUnits, free: Bools
) -> tuple[Floats, Floats]:
    """Output is at most p_max u, less what a start or a stop nearby takes off it.

    A unit that started i periods ago is below its start limit plus i ramps, and likewise before a stop. The
    events in one row exclude each other as long as they span at most `min_up` periods. With a `min_up` of 1,
    a start and a stop may both come, and two rows each count the second only for what it adds.

    Returns the most that a unit gives in the period of a start, and in that before a stop.
    """
    timing, top, table = day.timing, case.generators.p_max, case.generators
    at_start = np.minimum(timing.startup_limit, top)
    at_stop = np.minimum(np.minimum(timing.shutdown_limit, timing.shutdown_reach), top)
    reserve = np.where(units.ceiling != units.energy, table.up_max, 0.0)
    reach = np.minimum(np.minimum(timing.shutdown_reach, top), at_stop + reserve)

    def climb(event: Ints, limit: Floats, ramp: Floats, lags: range) -> list[tuple[Ints, Floats]]:
        terms = []
        for step, lag in enumerate(lags):
            level = np.roll(limit, lag - lags[0], axis=0) + (step * ramp if step else 0.0)
            columns = shifted(event, lag)
            terms.append((columns, np.where(columns != ABSENT, np.maximum(top - level, 0.0), 0.0)))
        return terms

    ups = climb(units.start, at_start, timing.ramp_up, range(_LONGEST_CLIMB))
    downs = climb(units.stop, at_stop, timing.ramp_down, range(-1, -1 - _LONGEST_CLIMB, -1))
    last = climb(units.stop, reach, timing.ramp_down, range(-1, -2, -1))
    span, brief = np.maximum(timing.min_up, 2), timing.min_up == 1
    depth = np.clip(sum((loss > 0).astype(np.int64) for _, loss in downs), 1, span - 1)
    lower = (downs[0][1] > last[0][1]) | (depth > 1)
    for name, column, ends, count, where in (
        ("most", units.ceiling, last, np.ones_like(depth), free | (ups[0][1] > 0) | (last[0][1] > 0)),
        ("most_energy", units.energy, downs, depth, lower),
    ):
        (start, first), (stop, second) = ups[0], ends[0]
        terms: list[Term] = [(column, 1.0), (units.on, -top)]
        further = [(event, loss * (step < span - count)) for step, (event, loss) in enumerate(ups)][1:]
        further += [(event, loss * (step < count)) for step, (event, loss) in enumerate(ends)][1:]
        added = np.where(brief, np.maximum(second - first, 0.0), second)
        tables.rows(name, where, -np.inf, 0.0, *terms, (start, first), (stop, added), *further)
        both, added = where & brief & (first > 0) & (second > 0), np.maximum(first - second, 0.0)
        tables.rows(f"{name}_brief", both, -np.inf, 0.0, *terms, (start, added), (stop, second))
    return at_start, at_stop


def _add_ramps(
    tables: Tables, case: Case, day: Day, units: DayUnits, high: Bools, at_start: Floats, at_stop: Floats
) -> None:
    """u - v is 1 where a unit stays on. The terms in v and w bound what a start or a stop changes."""
    timing, low, top = day.timing, case.generators.p_min, case.generators.p_max
    later, earlier = high & (np.arange(case.periods) > 0)[:, None], shifted(units.energy, 1)
    low_before, top_before, at_stop = (np.roll(series, 1, axis=0) for series in (low, top, at_stop))
    up, down = (np.where(np.isfinite(ramp), ramp, 0.0) for ramp in (timing.ramp_up, timing.ramp_down))
    terms: tuple[Term, ...] = (units.on, -up), (units.start, up - at_start), (units.stop, low_before)
    steep = later & (timing.ramp_up < top - low_before)
    tables.rows("ramp_up", steep, -np.inf, 0.0, (units.ceiling, 1.0), (earlier, -1.0), *terms)
    terms = (units.on, -down), (units.start, down + low), (units.stop, -at_stop)
    steep = (np.arange(case.periods) > 0)[:, None] & (timing.ramp_down < top_before - low)
    tables.rows("ramp_down", steep, -np.inf, 0.0, (earlier, 1.0), (units.energy, -1.0), *terms)
    first = (np.arange(case.periods) == 0)[:, None] & (timing.initial_status > 0)
    most, least = timing.initial_power + timing.ramp_up, timing.initial_power - timing.ramp_down
    tables.rows("first_up", first & (most < top), -np.inf, 0.0, (units.ceiling, 1.0), (units.on, -most))
    tables.rows("first_down", first & (least > low), 0.0, np.inf, (units.energy, 1.0), (units.on, -least))


def _add_costs(
    tables: Tables, case: Case, day: Day, units: DayUnits, pieces: Segments, at_start: Floats, at_stop: Floats
) -> None:
    ends = (units.start, at_start), (shifted(units.stop, -1), at_stop)
    curve = add_curves(tables, day, pieces, units.on, units.energy, *ends)
    square = add_squares(tables, case.generators, day.hours, units.on, units.energy)
    for period in range(case.periods):
        curved, squared = (np.flatnonzero(table[period] != ABSENT) for table in (curve, square))
        linear = (table[period] for table in (units.on, units.energy, units.floor, units.ceiling))
        on, energy, floor, ceiling = linear
        units.by_period.append(
            UnitColumns(
                on, energy, floor, ceiling, curved, curve[period, curved], squared, square[period, squared]
            )
        )
