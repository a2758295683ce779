"""Closed-form bounds on whole sets of preventive opens, from the multipliers of another set's LP.

Take any multipliers y on the limits of one state of the grid, and let w be their sum of rows. Then
w . controls >= y . limits, where an open line's limit counts as 0. An open line's flow is 0, so any multiple
of its row may be added to w, and elimination finds those that leave no weight on the free gaps. What remains
are prices by bus, and so a Benders cut for the new topology. A certificate is one such block for each state
that binds. Their cuts add up, and the units then answer the prices one by one, commitment included.

Whether an open splits an island is read from the lines' cycles, over GF(2), and never from a pivot. Its gap
then moves no flow and needs no elimination. Any other small pivot only lowers the bound.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel, leaf
from pcts_kernels.network.elimination import ISLANDS, Net
from pcts_kernels.network.solves import add_multiple, dot, fill, row

UP, DOWN, WEIGHT, TARGET = range(4)
"""Rows of `Pool.units`."""
_SIZE, _COLUMN, _PIVOT = range(3)
_LINE, _WORD, _MASK = range(3)
_ROUNDING = 1e-12  # of the multipliers times the MW that flows and gaps can span
_GROWTH = 1e7  # past it, an elimination is refused
_STEPS = 6  # of the search for the price of energy


class System(NamedTuple):
    """What does not change during a solve. Costs are in the recourse kernels' units."""

    cycles: Ints
    """By line, a bit for each fundamental cycle through it."""
    limits: Floats
    """(2, 2, rows): low and high, before and after an outage."""
    demand: Floats
    span: Floats
    """By bus, the range of its output."""
    relief: Floats
    """(contingencies + 1, 2): the cost of shed and spill. The last is for no outage, and infinite."""
    unit_start: Ints
    unit_index: Ints
    unit_bus: Ints
    offers: Floats
    """(4, units): the two reserve costs, the cost of being off (0 or inf), and 1 if it can be spilled."""
    knots: Floats
    """(knots, 6, units): energy, its cost, the room up and down, q, and 1 / 2q.

    The rooms are linear between knots. The cost sags by q t (1 - t) at share t of the way from the last.
    """
    switch_cost: float
    reach: float
    """The MW that the injections span; inf if no update can be trusted."""


class Pool(NamedTuple):
    """Certificates, and their blocks."""

    name: Ints
    first: Ints
    """Where each certificate's blocks start."""
    constant: Floats
    units: Floats
    """(certificates, 4, units): with `constant`, what cuts that hold in every topology pay for ceilings and
    floors; then how much each unit's price of energy should stay what it was, and that price."""
    contingency: Ints
    """By block; -1 before any outage."""
    start: Ints
    rows: Ints
    """Each block's monitored rows in CSR. -1 - line stands for a line that is out."""
    values: Floats
    target: Floats
    """(blocks, buses): the prices that it once gave. Multipliers of balances are chosen to stay near them."""


class Stack(NamedTuple):
    """One thread's rows under elimination: a set's first lines, some last ones, a block's, and two spare."""

    rows: Floats
    cycles: Ints
    real: Floats
    """By row: bounds on the sums of its row and column in the inverse factors; its pivot, 0 for a split."""
    whole: Ints
    """By row: its line, and the word and mask of its leading bit."""
    by_bus: Floats
    by_line: Floats
    by_unit: Floats
    paid: Floats
    """(last lines, 3, units): the prices of ceilings, floors and energy."""
    totals: Floats
    """(last lines, 2): the Lagrangian's constant, and the growth of the elimination."""
    alive: Ints


def new_stack(system: System, controls: int, size: int, run: int, out: int) -> Stack:
    """Room for sets of `size` lines, `run` of them at a time, and blocks with `out` lines out."""
    depth, units = size + run + out + 2, len(system.unit_bus)
    return Stack(
        np.empty((depth, controls + 1)),
        np.zeros((depth, system.cycles.shape[1]), np.int64),
        np.zeros((depth, 3)),
        np.zeros((depth, 3), np.int64),
        np.empty((2, len(system.demand))),
        np.zeros(len(system.cycles)),
        np.empty((3, units)),
        np.empty((run, 3, units)),
        np.empty((run, 2)),
        np.empty(run, np.int64),
    )


@leaf
def _load(stack: Stack, at: int, values: Floats, cycles: Ints, line: int) -> None:
    own = stack.rows[at]
    for j in range(len(own)):
        own[j] = values[j]
    for j in range(len(cycles)):
        stack.cycles[at, j] = cycles[j]
    stack.real[at, _SIZE], stack.real[at, _COLUMN], stack.whole[at, _LINE] = 1.0, 1.0, line


@leaf
def _reduce(stack: Stack, at: int, first: int, last: int) -> None:
    """Take the gaps and the cycles of some earlier rows out of this one."""
    rows, real, whole, buses = stack.rows, stack.real, stack.whole, stack.by_bus.shape[1]
    for a in range(first, last):
        if stack.cycles[at, whole[a, _WORD]] & whole[a, _MASK]:
            for j in range(stack.cycles.shape[1]):
                stack.cycles[at, j] ^= stack.cycles[a, j]
        if real[a, _PIVOT] != 0.0:
            share = rows[at, buses + whole[a, _LINE]] / real[a, _PIVOT]
            add_multiple(rows[at], rows[a], -share)
            real[at, _SIZE] += abs(share) * real[a, _SIZE]
            real[at, _COLUMN] += abs(rows[a, buses + whole[at, _LINE]] / real[a, _PIVOT]) * real[a, _COLUMN]


@leaf
def _settle(stack: Stack, at: int) -> float:
    """Choose a reduced row's pivots. Return what it adds to the norm of the inverse: 0 just if it splits."""
    stack.whole[at, _WORD], stack.whole[at, _MASK], stack.real[at, _PIVOT] = 0, 0, 0.0
    for j in range(stack.cycles.shape[1]):
        bits = stack.cycles[at, j]
        if bits != 0:
            pivot = stack.rows[at, stack.by_bus.shape[1] + stack.whole[at, _LINE]]
            stack.whole[at, _WORD], stack.whole[at, _MASK], stack.real[at, _PIVOT] = j, bits & -bits, pivot
            return float(stack.real[at, _SIZE] * stack.real[at, _COLUMN] / abs(pivot))
    return 0.0


@leaf
def _level(price: Floats, island: Floats, weight: Floats, target: Floats) -> float:
    """Add the multiple of an island's balance that best fits the target, up to a constant. Return it."""
    mean, spread, pull = dot(weight, island), 0.0, 0.0
    for bus in range(len(price)):
        away = island[bus] - mean
        spread += weight[bus] * away * away
        pull += weight[bus] * away * (target[bus] - price[bus])
    step = pull / spread if spread > 1e-15 else 0.0
    add_multiple(price, island, step)
    return step


@leaf
def _answer(system: System, paid: Floats, shift: float, work: Floats) -> tuple[float, float]:
    """The least cost less income of all units, with `shift` on the price of energy; and their energy."""
    best, energy, up, down, price = work[0], work[1], paid[0], paid[1], paid[2]
    for unit in range(len(best)):
        best[unit], energy[unit] = system.offers[2, unit], 0.0
    for k in range(1, len(system.knots)):
        a, b = system.knots[k - 1], system.knots[k]
        for u in range(len(best)):
            rise, fall = max(up[u] - system.offers[0, u], 0.0), max(down[u] - system.offers[1, u], 0.0)
            start = a[1, u] - (price[u] + shift) * a[0, u] - rise * a[2, u] - fall * a[3, u]
            slope = b[1, u] - (price[u] + shift) * b[0, u] - rise * b[2, u] - fall * b[3, u] - start
            t = min(max((b[4, u] - slope) * b[5, u], 0.0), 1.0)
            value, at = start + t * (slope - b[4, u] * (1.0 - t)), a[0, u] + t * (b[0, u] - a[0, u])
            energy[u] = at if value < best[u] else energy[u]
            best[u] = min(value, best[u])
    total = supply = 0.0
    for unit in range(len(best)):
        total, supply = total + best[unit], supply + energy[unit]
    return total, supply


@leaf
def _dispatch(system: System, paid: Floats, units: Floats, work: Floats, known: float, goal: float) -> float:
    """The units' part of the Lagrangian, which is concave in the price of energy. Any price gives a bound.

    The search for a good one ends at `goal`, or when it cannot beat `known`.
    """
    shift = far = demand = 0.0
    for unit in range(paid.shape[1]):
        paid[2, unit] += paid[0, unit] - paid[1, unit]
        shift += units[WEIGHT, unit] * (units[TARGET, unit] - paid[2, unit])
    for unit in range(paid.shape[1]):
        far = max(far, abs(units[TARGET, unit] - paid[2, unit] - shift))
    for value in system.demand:
        demand += value
    best, rising, falling, left, right = -np.inf, 0.0, 0.0, 0.0, 0.0  # two tangents: slopes, and values at 0
    for _ in range(_STEPS):
        value, supply = _answer(system, paid, shift, work)
        value, slope = value + shift * demand - _ROUNDING * abs(shift) * system.reach, demand - supply
        best = value if value > best else best
        if slope > 0.0:
            rising, left = slope, value - slope * shift
        else:
            falling, right = slope, value - slope * shift
        if rising > 0.0 and falling < 0.0:
            shift = (right - left) / (rising - falling)
            hope = left + rising * shift
        else:
            shift, hope = shift + (far if slope > 0.0 else -far), value + abs(slope) * far
        if best >= goal or not hope > max(known, best):
            break
    return best


@leaf
def _block(
    net: Net, system: System, pool: Pool, stack: Stack, block: int, depth: int, count: int, cuts: Floats
) -> None:
    """Add a block's cut to the Lagrangian of each of the `count` living sets, or write it into `cuts`.

    Where the elimination is refused, the block adds nothing: no outage costs less than 0.
    """
    buses, lines, contingency = len(system.demand), len(system.cycles), pool.contingency[block]
    rows, real, whole, demand, target = stack.rows, stack.real, stack.whole, system.demand, pool.target[block]
    limits, shed, spill = (
        system.limits[int(contingency >= 0)],
        system.relief[contingency, 0],
        system.relief[contingency, 1],
    )
    base = top = depth + len(stack.alive)
    w, spare, price, weight = len(rows) - 1, len(rows) - 2, stack.by_bus[0], stack.by_bus[1]
    growth, rhs, angles, split = 0.0, 0.0, False, False
    fill(rows[w], 0.0)
    real[w, _SIZE] = 0.0
    for k in range(pool.start[block], pool.start[block + 1]):  # the lines that are out come first
        i, y = pool.rows[k], pool.values[k]
        source = net.rows[row(net, max(i, -1 - i))]
        if i < 0:
            _load(stack, top, source, system.cycles[-1 - i], -1 - i)
            _reduce(stack, top, 0, depth)
            _reduce(stack, top, base, top)
            more = _settle(stack, top)
            growth, split, top = growth + more, split or more == 0.0, top + 1
            continue
        limit = limits[int(y < 0.0), i]
        usable = abs(limit) < np.inf
        for a in range(top):
            usable &= depth <= a < base or whole[a, _LINE] != i
        if usable:
            add_multiple(rows[w], source, y)
            rhs, angles = rhs + y * limit, angles or i >= lines + net.counts[ISLANDS]
            real[w, _SIZE] += abs(y) * (1.0 + abs(limit) / system.reach)
            if i < lines:
                stack.by_line[i] += y * limit
    _reduce(stack, w, 0, depth)
    _reduce(stack, w, base, top)
    for j in range(buses + lines, rows.shape[1] - 1):  # an island's offset is the angle of one of its buses
        rhs -= abs(rows[w, j]) * limits[1, -1]
    total = 0.0
    for bus in range(buses):
        marginal = abs(target[bus] - shed) < 1e-6 * shed
        weight[bus] = system.span[bus] + abs(demand[bus]) * (1e-3 + 10.0 * marginal) + 1e-6
        total += weight[bus]
    for bus in range(buses):
        weight[bus] /= total
    for n in range(count):
        job = stack.alive[n]
        at, line = depth + job, whole[depth + job, _LINE]
        norm, size, value, step = stack.totals[job, 1] + growth, real[w, _SIZE], rhs - rows[w, -1], 0.0
        if line >= 0 and top > base:
            _load(stack, spare, rows[at], stack.cycles[at], line)
            real[spare, _SIZE], real[spare, _COLUMN], at = real[at, _SIZE], real[at, _COLUMN], spare
            _reduce(stack, at, base, top)
            norm += _settle(stack, at)
        parts = line >= 0 and whole[at, _MASK] == 0
        if not norm < _GROWTH or (angles and (split or parts)):  # the gap of a split moves angles
            continue
        if line >= 0:
            step = 0.0 if parts else rows[w, buses + line] / real[at, _PIVOT]
            value, size = (
                value + step * rows[at, -1] - stack.by_line[line],
                size + abs(step) * real[at, _SIZE],
            )
        own, last = rows[w], rows[at if line >= 0 else w]
        for bus in range(buses):
            price[bus] = own[bus] - step * last[bus]
        for a in range(base, top + parts):  # the reduced row of a split is the balance of one side
            b = a if a < top else at
            if whole[b, _MASK] == 0:
                step = _level(price, rows[b], weight, target)
                value, size = value - step * rows[b, -1], size + abs(step) * real[b, _SIZE]
        step = 0.0
        for bus in range(buses):
            step += weight[bus] * (target[bus] - price[bus])
        for bus in range(buses):  # demand pays its price, or is shed or spilled where that is cheaper
            price[bus] += step
            value += max(demand[bus], 0.0) * min(price[bus], shed)
            value += min(demand[bus], 0.0) * max(price[bus], -spill)
        value -= _ROUNDING * (size + abs(step)) * system.reach * (1.0 + norm)
        if not abs(value) < np.inf:
            continue
        if len(cuts):
            add_multiple(cuts[block, :buses], price, 1.0)
            cuts[block, buses] = value
            continue
        stack.totals[job, 0] += value
        paid, offered = stack.paid[job], stack.by_unit[2]
        for unit in range(len(offered)):
            offered[unit] = price[np.uint64(system.unit_bus[unit])]
        if contingency < 0:
            add_multiple(paid[2], offered, 1.0)
            continue
        for k in range(system.unit_start[contingency], system.unit_start[contingency + 1]):
            offered[system.unit_index[k]] = 0.0
        for unit in range(len(offered)):
            paid[0, unit] += max(offered[unit], 0.0)
            paid[1, unit] += min(max(-offered[unit], 0.0), spill if system.offers[3, unit] else np.inf)
    for k in range(pool.start[block], pool.start[block + 1]):
        if 0 <= pool.rows[k] < lines:
            stack.by_line[pool.rows[k]] = 0.0


@kernel
def bound_sets(
    net: Net,
    system: System,
    pool: Pool,
    stack: Stack,
    order: Ints,
    sets: Ints,
    bounds: Floats,
    source: Ints,
    cutoff: float,
    effort: float,
    cuts: Floats,
) -> int:
    """Raise the bound of each set until it reaches `cutoff`, and note which certificate gave it.

    A set is a row of lines, padded with -1 in front. Neighbours that differ only in the last share work. One
    that splits an island gets inf. Certificates are tried in `order`, in which the useful ones move up.
    Return how many sets were done within about `effort` multiply-adds.

    If `cuts` (blocks, buses + 1) has rows, it gets each block's prices, added to it, and right-hand side
    for the one set instead.
    """
    done, size = 0, sets.shape[1]
    while done < len(sets) and effort > 0.0:
        run, depth, growth, allowed, same = 0, 0, 0.0, True, True
        while same and run < len(stack.alive) and done + run < len(sets):
            for k in range(size - 1):
                same &= sets[done + run, k] == sets[done, k]
            run += same
        count = 0
        for k in range(size - 1 + run):
            job = k - size + 1
            line, at = (sets[done, k], depth) if job < 0 else (sets[done + job, -1], depth + job)
            more, stack.whole[at, _LINE] = 0.0, line
            if line >= 0:
                _load(stack, at, net.rows[row(net, line)], system.cycles[line], line)
                _reduce(stack, at, 0, depth)
                more = _settle(stack, at)
            if job < 0:
                depth, growth, allowed = (
                    depth + (line >= 0),
                    growth + more,
                    allowed and (line < 0 or more != 0.0),
                )
            elif not allowed or (line >= 0 and more == 0.0):
                bounds[done + job] = np.inf
            elif bounds[done + job] < cutoff:
                stack.alive[count], stack.totals[job, 1], count = job, growth + more, count + 1
        effort -= run * size * stack.rows.shape[1]
        for place in range(len(order)):
            if not count:
                break
            z, left = order[place], 0
            for n in range(count):
                job = stack.alive[n]
                opens = depth + (sets[done + job, -1] >= 0)
                stack.totals[job, 0] = pool.constant[z] + system.switch_cost * opens
                paid = stack.paid[job]
                for u in range(paid.shape[1]):
                    paid[0, u], paid[1, u], paid[2, u] = pool.units[z, UP, u], pool.units[z, DOWN, u], 0.0
            for block in range(pool.first[z], pool.first[z + 1]):
                _block(net, system, pool, stack, block, depth, count, cuts)
                effort -= 4 * (count + depth + 4) * stack.rows.shape[1]
            for n in range(0 if len(cuts) else count):
                job = stack.alive[n]
                known, rest = bounds[done + job], stack.totals[job, 0]
                bound = rest + _dispatch(
                    system, stack.paid[job], pool.units[z], stack.by_unit, known - rest, cutoff - rest
                )
                if known < bound < np.inf:
                    bounds[done + job], source[done + job] = bound, pool.name[z]
                if bounds[done + job] < cutoff:
                    stack.alive[left], left = job, left + 1
            if left < count:
                for k in range(place, place // 4, -1):
                    order[k] = order[k - 1]
                order[place // 4] = z
            count = left
        done += run
    return done
