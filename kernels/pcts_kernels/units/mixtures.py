"""Units that mix their plans, one after another, to lower the augmented Lagrangian of `pressures`.

This is block-coordinate Frank-Wolfe with pairwise steps, and a step of the multipliers after each round.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.units.outputs import CEILING, CHANGING, ENERGY, ON, RUNNING, SLACK, curve_at
from pcts_kernels.units.pressures import (
    DUAL,
    PRESSURE,
    SHORT,
    SIDE,
    Shared,
    move,
    press,
    push,
    reduced_cost,
    step_multipliers,
    supply,
)
from pcts_kernels.units.spells import FALL, RISE, Room, cheapest

_LINKED = 4  # entries of a plan that are columns
_TIED = 0.05  # share of the way; periods that have less room alone move together
_TRADES = 2  # of weight among a unit's known plans, after each search
_TRACE = 1e-7  # a weight that counts as none
_LONGEST_NAP = 64  # rounds


class Fleet(NamedTuple):
    """The units, by unit and period; see `outputs` and `spells`."""

    cells: Floats
    rules: Floats
    allowed: Ints
    columns: Ints
    """(G, T, 4): those of a plan's first entries, or -1 for a floor or ceiling that is the energy."""


class Mixture(NamedTuple):
    """Each unit's plans, no two with the same commitment, and their weights, which sum to 1."""

    plans: Floats
    weights: Floats
    naps: Ints
    """(G, 2): the round in which it is next asked, and how long it last rested."""


class Plain(NamedTuple):
    """The columns that belong to no unit."""

    columns: Ints
    lower: Floats
    upper: Floats
    naps: Ints


@leaf
def _push_period(shared: Shared, columns: Ints, source: Floats, target: Floats, weight: float) -> float:
    cost = 0.0
    for entry in range(len(source)):
        change = weight * (target[entry] - source[entry])
        cost += push(shared, columns[entry], change) if entry < _LINKED else change
    return cost


@leaf
def _blend(cell: Floats, own: Floats, target: Floats, share: float) -> None:
    """Between two plans with one commitment. The curve is convex, so it may cost less than their mean."""
    for entry in range(len(own)):
        own[entry] += share * (target[entry] - own[entry])
    if own[ON]:
        own[RUNNING] = curve_at(cell, own[ENERGY])


@leaf
def _ramp_room(rules: Floats, before: Floats, after: Floats, first: Floats, second: Floats) -> float:
    """The share of the way to `first` and `second` that two periods in a row can go within the ramps."""
    share = 1.0
    for ramp in (RISE, FALL):
        now, then = before[ENERGY] - after[ENERGY], first[ENERGY] - second[ENERGY]
        if ramp == RISE:
            now, then = after[CEILING] - before[ENERGY], second[CEILING] - first[ENERGY]
        if before[ON] and after[ON] and then > max(now, rules[ramp]) + SLACK:
            share = min(share, (rules[ramp] - now) / (then - now))
    return share


@leaf
def _refine(fleet: Fleet, shared: Shared, g: int, plan: Floats, target: Floats, weight: float) -> None:
    """Where a plan starts and runs like the target, each run of periods that ramps tie goes its own share."""
    rules, last, first, share = fleet.rules[g], len(plan) - 1, 0, 1.0
    for t in range(last + 1):
        before, after = max(t - 1, 0), min(t + 1, last)
        if t == first:
            share = _ramp_room(rules, plan[before], plan[t], plan[before], target[t]) if t else 1.0
        for near in range(before, after + 1):
            share *= plan[near, ON] == target[near, ON]
        share *= plan[t, ON] * (abs(plan[t, CHANGING] - target[t, CHANGING]) <= SLACK)
        onward = _ramp_room(rules, plan[t], plan[after], target[t], plan[after]) if t < last else 1.0
        if share > 0.0 and t < last:
            tied = min(onward, _ramp_room(rules, plan[t], plan[after], plan[t], target[after])) < _TIED
            if tied:
                continue
        if min(share, onward) > 0.0:
            cost = 0.0
            for k in range(first, t + 1):
                cost += _push_period(shared, fleet.columns[g, k], plan[k], target[k], weight)
            step = move(shared, cost, min(share, onward)) if shared.touched[0] else 0.0
            for k in range(first, t + 1 if step else 0):
                _blend(fleet.cells[g, k], plan[k], target[k], step)
        first = t + 1


@leaf
def _shift(shared: Shared, columns: Ints, source: Floats, target: Floats, most: float, force: bool) -> float:
    """Move at most so much weight from one plan to another, and return how much."""
    cost = 0.0
    for t in range(len(source)):
        cost += _push_period(shared, columns[t], source[t], target[t], 1.0)
    step = move(shared, -1e100 if force else cost, most)
    return step if step < most - _TRACE else most


@leaf
def _quote(
    fleet: Fleet, shared: Shared, mixture: Mixture, price: Floats, g: int
) -> tuple[int, int, float, float, float]:
    """Write the unit's prices. Returns its worst plan and its best, the costs of those, and the mean."""
    plans, weights, columns = mixture.plans[g], mixture.weights[g], fleet.columns[g]
    for t in range(len(price)):
        for entry in range(_LINKED):
            wanted = columns[t, entry] >= 0 and fleet.allowed[g, t] > 0
            price[t, entry] = reduced_cost(shared, columns[t, entry]) if wanted else 0.0
    worst, best, lowest, highest, mean = 0, 0, np.inf, -np.inf, 0.0
    for k in range(len(weights)):
        if weights[k]:
            cost = 0.0
            for t in range(len(price)):
                for entry in range(6):
                    cost += price[t, entry] * plans[k, t, entry]
            worst, best = k if cost > highest else worst, k if cost < lowest else best
            lowest, highest, mean = min(lowest, cost), max(highest, cost), mean + weights[k] * cost
    return worst, best, highest, lowest, mean


@leaf
def _respond(fleet: Fleet, shared: Shared, mixture: Mixture, room: Room, g: int, least: float) -> bool:
    """Move weight from the unit's worst plan to the best there is, if that is cheaper by `least`."""
    plans, weights, columns, cells = mixture.plans[g], mixture.weights[g], fleet.columns[g], fleet.cells[g]
    worst, _, highest, lowest, _ = _quote(fleet, shared, mixture, room.price, g)
    cutoff, target, periods = min(lowest + least, highest - least), room.plan, len(cells)
    if cheapest(cells, fleet.rules[g], fleet.allowed[g], room, cutoff) >= cutoff:
        return False
    home, same = 0, False
    for k in range(len(weights)):
        same = weights[k] > 0.0
        for t in range(periods if same else 0):
            same &= plans[k, t, ON] == target[t, ON]
        if same:
            home = k
            break
        home = k if weights[k] < weights[home] else home
    full = not same and weights[home] > 0.0  # then the lightest plan gives way
    source = home if full else worst
    step = _shift(shared, columns, plans[source], target, weights[source], full)
    weights[source] -= step
    weights[home] += step
    for t in range(periods if step else 0):
        _blend(cells[t], plans[home, t], target[t], step / weights[home])
    for k in range(len(weights)):
        if weights[k]:
            _refine(fleet, shared, g, plans[k], target, weights[k])
    for _ in range(_TRADES if weights[home] < 1.0 - _TRACE else 0):
        worst, best, _, _, _ = _quote(fleet, shared, mixture, room.price, g)
        if worst != best:
            step = _shift(shared, columns, plans[worst], plans[best], weights[worst], False)
            weights[worst] -= step
            weights[best] += step
    return True


@leaf
def _nap(naps: Ints, now: int, moved: bool) -> None:
    naps[1] = 1 if moved else min(2 * naps[1], _LONGEST_NAP)
    naps[0] = now + naps[1]


@leaf
def _conform(fleet: Fleet, shared: Shared, mixture: Mixture, room: Room, g: int) -> bool:
    """Drop the plans that `allowed` rules out, and find one if none is left. False if there is none."""
    plans, weights, allowed, total = mixture.plans[g], mixture.weights[g], fleet.allowed[g], 0.0
    for k in range(len(weights)):
        for t in range(len(allowed) if weights[k] else 0):
            if allowed[t] == 1.0 - plans[k, t, ON]:
                weights[k], mixture.naps[g, 0] = 0.0, 0
        total += weights[k]
    if not total:
        _quote(fleet, shared, mixture, room.price, g)
        if cheapest(fleet.cells[g], fleet.rules[g], allowed, room, np.inf) == np.inf:
            return False
        for t in range(len(allowed)):
            for entry in range(6):
                plans[0, t, entry] = room.plan[t, entry]
        weights[0] = total = 1.0
    for k in range(len(weights)):
        weights[k] /= total
    return True


@leaf
def _tally(fleet: Fleet, shared: Shared, mixture: Mixture, plain: Plain, x: Floats) -> float:
    """Write the mixtures into x, and set the rows afresh. Returns the augmented Lagrangian."""
    total, periods = 0.0, fleet.cells.shape[1]
    for row in shared.state:
        row[SHORT] = row[SIDE]
    for g in range(len(fleet.cells)):
        columns, first = fleet.columns[g], True
        for k, weight in enumerate(mixture.weights[g]):
            for t in range(periods if weight else 0):
                own = mixture.plans[g, k, t]
                total += weight * (own[_LINKED] + own[_LINKED + 1])
                for entry in range(_LINKED):
                    if columns[t, entry] >= 0:
                        x[columns[t, entry]] = weight * own[entry] + (0.0 if first else x[columns[t, entry]])
                        if own[entry]:
                            total += supply(shared, columns[t, entry], weight * own[entry])
            first &= not weight
    for column in plain.columns:
        if x[column]:
            total += supply(shared, column, x[column])
    return total + press(shared.state)


@kernel
def advance(
    fleet: Fleet,
    shared: Shared,
    mixture: Mixture,
    plain: Plain,
    room: Room,
    x: Floats,
    first: int,
    rounds: int,
    least: float,
    typical: float,
    calm: float,
    pace: float,
) -> tuple[float, int]:
    """So many rounds, numbered from `first`. Whatever gains less than `least` $ rests, for ever longer.

    Returns the augmented Lagrangian, or inf if some unit has no plan; and how often a unit was asked. It
    leaves the point in x, and the multipliers in place of the pressures, as `least_costs` needs them.
    """
    count, asked = len(fleet.cells), 0
    for g in range(count):
        if not _conform(fleet, shared, mixture, room, g):
            return np.inf, 0
    order, seed = np.arange(count), first
    _tally(fleet, shared, mixture, plain, x)
    for now in range(first, first + rounds):
        for k in range(count):
            seed = (1103515245 * seed + 12345) & 0x7FFFFFFF
            other = k + ((seed * (count - k)) >> 31)
            g, order[other] = order[other], order[k]
            order[k] = g
            if mixture.naps[g, 0] <= now:
                _nap(mixture.naps[g], now, _respond(fleet, shared, mixture, room, g, least))
                asked += 1
        for k, column in enumerate(plain.columns):
            if plain.naps[k, 0] <= now:
                reduced = reduced_cost(shared, column)
                sign = 1.0 if reduced < 0.0 else -1.0
                most = min(plain.upper[k] - x[column] if reduced < 0.0 else x[column] - plain.lower[k], 1e9)
                if most > 0.0:
                    x[column] += sign * move(shared, push(shared, column, sign), most)
                near = 2.0 * abs(reduced) < abs(shared.cost[column])
                _nap(plain.naps[k], now, most > 0.0 or near)
        step_multipliers(shared.state, typical, calm, pace)
    value = _tally(fleet, shared, mixture, plain, x)
    for row in shared.state:
        row[PRESSURE] = row[DUAL]
    return value, asked


@kernel
def plain_costs(shared: Shared, plain: Plain, x: Floats) -> float:
    """The rows' sides at their prices, plus the least that the plain columns can cost. Those that lose wake.

    A column with no upper bound must not gain. It has a cost of at least 0 and only relieves inequalities,
    so the prices of its rows are first scaled down until it does not. That makes no other such column gain.
    """
    state, total = shared.state, 0.0
    for k, column in enumerate(plain.columns):
        reduced = reduced_cost(shared, column) if plain.upper[k] == np.inf else 0.0
        if reduced < 0.0:
            plain.naps[k, 0] = 0
            for row in shared.row[shared.start[column] : shared.start[column + 1]]:
                state[row, PRESSURE] *= (1.0 - 1e-12) * shared.cost[column] / (shared.cost[column] - reduced)
    for k, column in enumerate(plain.columns):
        reduced = reduced_cost(shared, column)
        if reduced:
            best = plain.upper[k] if reduced < 0.0 else plain.lower[k]
            total += reduced * best
            if best != x[column] or abs(reduced) < 0.9 * abs(shared.cost[column]):
                plain.naps[k, 0] = 0
    for row in state:
        total += row[PRESSURE] * row[SIDE]
    return total


@kernel
def least_costs(
    fleet: Fleet, shared: Shared, mixture: Mixture, room: Room, units: Ints, least: float, plans: Floats
) -> Floats:
    """The least cost of each of these units at the rows' prices. Those whose mixture loses `least` wake.

    A unit's best plan so far is the cutoff of its search, which can only lower the answer. `plans` is empty,
    or has a row for each unit of the fleet. That is overwritten if the search finds a cheaper plan.
    """
    costs = np.empty(len(units))
    for job, g in enumerate(units):
        _, _, _, cutoff, mean = _quote(fleet, shared, mixture, room.price, g)
        costs[job] = cheapest(fleet.cells[g], fleet.rules[g], fleet.allowed[g], room, cutoff)
        if mean > costs[job] + least:
            mixture.naps[g, 0] = 0
        for t in range(len(room.price) if len(plans) and costs[job] < cutoff else 0):
            for entry in range(6):
                plans[g, t, entry] = room.plan[t, entry]
    return costs
