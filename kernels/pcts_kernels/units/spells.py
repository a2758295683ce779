"""One unit's cheapest day under prices, with every rule exact: a shortest path over its spells on and off.

The dispatch within a spell follows Frangioni and Gentile (2006). Spells that another one covers are dropped,
as Wuijts, van den Akker and van den Broek (2021) do, and so are those that cannot beat a known plan.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import leaf
from pcts_kernels.units.outputs import (
    AT,
    BEST,
    CEILING,
    CHANGING,
    CURVE,
    DOWN,
    ENERGY,
    FIRST_START,
    FLOOR,
    HINGES,
    LEAST,
    LOW,
    ON,
    RESTART,
    RUNNING,
    SINCE,
    SLACK,
    START_LIMIT,
    UP,
    covers,
    curve_at,
    extend,
    fix,
    value_at,
)

RISE, FALL, WIDE, STOP_LIMIT, STOP_REACH, STOP_COST, HOTTEST, MIN_UP, BEFORE, POWER = range(10)
"""Entries of a unit's rules. WIDE is a ramp that never binds, and HOTTEST the least cost of a start."""
_STOPPED, _BEGAN, _AFTER, _IF_ON, _IF_OFF, _WANTED, _LIKED = range(7)
_NEVER = -1  # in place of the period of a stop: off since before the day


class Room(NamedTuple):
    """Scratch space for one thread."""

    spells: Floats
    notes: Floats
    price: Floats
    """(T, 6), which the caller fills."""
    plan: Floats
    """(T, 6), the answer."""


def new_room(cells: Floats) -> Room:
    """For any unit of this (G, T, entries) table."""
    _, periods, entries = cells.shape
    width = HINGES + (entries - CURVE + 10) * periods
    spells = np.empty((2, periods + 3, width))
    return Room(spells, np.zeros((periods + 1, 7)), np.ones((periods, 6)), np.zeros((periods, 6)))


@leaf
def _step(
    cells: Floats, rules: Floats, room: Room, t: int, since: int, before: Floats, f: Floats, cap: float
) -> float:
    """Period t of a spell. One that is on from before the day has `since` -1."""
    ramped = t > since and (t > 0 or rules[BEFORE] > 0)
    rise, fall = (rules[RISE], rules[FALL]) if ramped else (rules[WIDE], rules[WIDE])
    f[SINCE], cap = since, min(cap, cells[t, START_LIMIT]) if t == since else cap
    return extend(before, f, cells[t], room.price[t], rise, fall, cap)


@leaf
def _look_ahead(cells: Floats, rules: Floats, allowed: Ints, room: Room) -> None:
    """Bound the cost from each period on, after one on and after one off, with no ramps or minimum times."""
    notes, origin, f = room.notes, room.spells[0, -1], room.spells[1, -1]
    fix(origin, 0.0, 0.0)
    notes[-1, _IF_ON] = notes[-1, _IF_OFF] = 0.0
    for t in range(len(cells) - 1, -1, -1):
        on, off = np.inf, np.inf if allowed[t] == 1 else notes[t + 1, _IF_OFF]
        if allowed[t]:
            extend(origin, f, cells[t], room.price[t], rules[WIDE], rules[WIDE], np.inf)
            on = f[BEST] + notes[t + 1, _IF_ON]
        notes[t, _IF_ON], notes[t, _IF_OFF] = min(on, off + rules[STOP_COST]), min(off, on + rules[HOTTEST])


@leaf
def cheapest(cells: Floats, rules: Floats, allowed: Ints, room: Room, cutoff: float) -> float:
    """The least cost at `room.price`, or `cutoff` if that is no more. In the first case it writes the plan.

    `allowed` is by period: 0 for off, 1 for on, 2 for either. It holds what is owed from before the day.
    """
    periods, notes, origin, spare = len(cells), room.notes, room.spells[0, -1], room.spells[1, -1]
    _look_ahead(cells, rules, allowed, room)
    limit, count, earliest = min(rules[STOP_LIMIT], rules[STOP_REACH]), 0, _NEVER if rules[BEFORE] <= 0 else 0
    notes[0, _STOPPED], notes[0, _BEGAN] = rules[STOP_COST] if rules[BEFORE] > 0 else np.inf, _NEVER
    if rules[BEFORE] >= 0:
        fix(room.spells[1, 0], rules[POWER], 0.0)
        room.spells[1, 0, SINCE], count = -1, 1
    for t in range(periods):
        old, new, alive, champion = room.spells[1 - t % 2], room.spells[t % 2], 0, -1
        notes[t + 1, _STOPPED], start, after = (
            np.inf,
            cells[t, FIRST_START] if earliest < 0 else np.inf,
            _NEVER,
        )
        for stop in range(max(earliest, 0), t):
            if notes[stop, _STOPPED] + cells[t - stop, RESTART] < start:
                start, after = notes[stop, _STOPPED] + cells[t - stop, RESTART], stop
        notes[t, _AFTER] = after
        fix(origin, 0.0, start)
        origin[SINCE] = t
        for k in range(count + 1 if allowed[t] else 0):
            before, f = old[k] if k < count else origin, new[alive]
            if not before[BEST] + notes[t, _IF_ON] < cutoff:
                continue
            since = int(before[SINCE])
            wanted = _step(cells, rules, room, t, since, before, f, np.inf)
            if not f[BEST] + notes[t + 1, _IF_ON] < cutoff:
                continue
            if since < 0 or t + 1 - since >= rules[MIN_UP]:
                champion = alive if champion < 0 or f[BEST] < new[champion, BEST] else champion
                least = f[BEST] + rules[STOP_COST]
                if least < min(notes[t + 1, _STOPPED], cutoff - notes[t + 1, _IF_OFF]):
                    last = f
                    if wanted > rules[STOP_REACH]:
                        _step(cells, rules, room, t, since, before, spare, rules[STOP_REACH])
                        last = spare
                    if last[BEST] < np.inf and last[LOW] <= limit + SLACK:
                        cost = value_at(last, max(min(last[AT], limit), last[LOW])) + rules[STOP_COST]
                        if cost < notes[t + 1, _STOPPED]:
                            notes[t + 1, _STOPPED], notes[t + 1, _BEGAN] = cost, since
            # An older spell may stop whenever a younger one may, and so may any that has served its time.
            alive += champion == alive or not (alive and covers(new[alive - 1], f))
        for k in range(alive if champion >= 0 else 0):
            if k != champion and covers(new[champion], new[k]):
                new[k, BEST] = np.inf
        count, earliest = alive, t + 1 if allowed[t] == 1 else earliest
    best, stop, since = 0.0 if earliest < 0 else np.inf, _NEVER, 0
    for t in range(max(earliest, 0), periods):
        if notes[t, _STOPPED] < best:
            best, stop, since = notes[t, _STOPPED], t, int(notes[t, _BEGAN])
    for k in range(count):
        f = room.spells[1 - periods % 2, k]
        if f[BEST] < best:
            best, stop, since = f[BEST], periods, int(f[SINCE])
    if not best < cutoff:
        return cutoff
    for t in range(periods):
        for entry in range(6):
            room.plan[t, entry] = 0.0
    while stop != _NEVER:
        _write_spell(cells, rules, room, since, stop)
        stop = int(notes[since, _AFTER]) if since >= 0 else _NEVER
        if since >= 0:
            cost = cells[since, FIRST_START] if stop == _NEVER else cells[since - stop, RESTART]
            room.plan[since, CHANGING] = cost
        since = int(notes[stop, _BEGAN])
    return best


@leaf
def _write_spell(cells: Floats, rules: Floats, room: Room, since: int, stop: int) -> None:
    """Walk the spell again, and then back from its best last output."""
    notes, plan, first, stops = room.notes, room.plan, max(since, 0), stop < len(cells)
    f = room.spells[1 - first % 2, 0]
    fix(f, rules[POWER] if since < 0 else 0.0, 0.0)
    for t in range(first, stop):
        before, f = f, room.spells[t % 2, 0]
        cap = rules[STOP_REACH] if stops and t == stop - 1 else np.inf
        notes[t, _WANTED], notes[t, _LIKED] = _step(cells, rules, room, t, since, before, f, cap), before[AT]
    p = f[AT]
    if stops:
        p, plan[stop, CHANGING] = max(min(p, rules[STOP_LIMIT]), f[LOW]), rules[STOP_COST]
    for t in range(stop - 1, first - 1, -1):
        cell = cells[t]
        q = max(min(notes[t, _WANTED], p + min(cell[UP], rules[RISE] + rules[FALL])), p)
        if t == first and (since >= 0 or not rules[BEFORE]):
            q = max(min(notes[t, _WANTED], p + cell[UP]), p)
        plan[t, ON], plan[t, ENERGY], plan[t, CEILING], plan[t, RUNNING] = 1.0, p, q, curve_at(cell, p)
        plan[t, FLOOR] = max(p - cell[DOWN], cell[LEAST]) if room.price[t, FLOOR] >= 0.0 else p
        p = min(max(notes[t, _LIKED], q - rules[RISE]), p + rules[FALL])
