"""The recourse LP in PTDF space, by a revised dual simplex on the few rows that matter.

    min cost.x   subject to   row_low <= the monitored rows under `injection` and x <= row_high

A variable is a control of `network.solves`. It either has 0 as one of its two finite bounds, or is free and
costs nothing. Rows are watched only once they are violated. Nothing rests on the pivoting being right:
a solution is checked against every row, and a bound is recomputed from the multipliers and the rows.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import leaf
from pcts_kernels.network.elimination import ISLANDS, STEPS, Net
from pcts_kernels.network.solves import add_multiple, dot, fill, monitor, row, sum_of_rows

OPTIMAL, INFEASIBLE, CUT_OFF, FAILED = 0, 1, 2, 3
WEAKEST, OWN_FACTORS, REACH, GAIN = range(4)
"""Entries of `Lp.notes`: the least pivot of an open line; for the caller; the MW that it spans; and a gain.

With a positive gain only a bound is wanted. The limits of the remaining lines are then dropped once several
rounds of them have raised the cost by less, or once there are many.
"""
ROUNDING = 1e-12
"""Of the MW that a ray spans, what its margin must exceed."""
_PIVOT = 1e-9
_FORCED_PIVOT = 1e-7
_PERTURBATION = 1e-10  # on costs of order 1. It breaks ties towards the least and most effective action.
_NEW_ROWS = 6
_IDLE_ROUNDS, _MANY_ROWS, _MANY_PIVOTS = 4, 120, 1500
_BLOCK, _NO_KEY = 128, 2**63 - 1  # see `_entering`
_TABLE = 2**26  # entries at most; an LP touches only what it needs
_MOST_ROWS = 3080  # that are watched; no power of 2, so that the inverse's columns spread over the cache
_SPARSE = 8  # dense products that take as long as a sparse solve does for each of its steps and controls


class Lp(NamedTuple):
    """An LP's data, and its latest answer. Variable `len(cost) + i` is the value of monitored row i."""

    injection: Floats
    control: Ints
    owner: Ints
    """For the caller, what each variable stands for."""
    cost: Floats
    low: Floats
    high: Floats
    x: Floats
    reduced: Floats
    dual: Floats
    """By monitored row; a ray if the LP is infeasible."""
    watch: Ints
    """`watch[0]` counts the rows after it, which are all that can have a multiplier."""
    watched: Bools
    kept: Ints
    """Likewise, the limits that held the last solution. The next LP starts with them."""
    missed: Ints
    start: Floats
    """The watched rows at x = 0."""
    values: Floats
    """All rows under the controls `applied`."""
    applied: Floats
    prices: Floats
    """By control, the rows weighted by `dual`."""
    table: Floats
    """The watched rows at the n variables, one after another."""
    inverse: Floats
    """Of the basis: by basic column and watched row."""
    basic: Ints
    """Column j < n is variable j, and column n + w is the value of the w-th watched row."""
    side: Floats
    """By column: 1 or -1 at its lower or upper bound, and 0 if it is basic, fixed or free."""
    span: Floats
    """0 if it is basic or fixed."""
    slope: Floats
    """Its perturbed reduced cost."""
    pull: Floats
    """By how much it moves the variable that is to leave the basis."""
    key: Ints
    block_key: Ints
    shift: Floats
    """By watched row, what moves of nonbasic columns have added and the basic ones have yet to take back."""
    step: Floats
    """By basic column, its latest change."""
    notes: Floats
    halt: Ints
    """Another thread may set its one entry, and every LP then fails at once."""


def new_lp(buses: int, rows: int, controls: int, variables: int) -> Lp:
    """Room for any LP of so many variables. Each thread needs its own."""
    room = min(rows, _MOST_ROWS)
    sizes = {"control": variables, "owner": variables, "key": variables + room, "block_key": variables}
    sizes |= dict.fromkeys(("watch", "kept", "basic", "missed"), rows + 1) | {"halt": 1}
    whole = {name: np.zeros(size, np.int64) for name, size in sizes.items()}
    sizes = {"cost": variables, "reduced": variables, "injection": buses, "notes": 4}
    sizes |= dict.fromkeys(("low", "high", "x", "side", "span", "slope", "pull"), variables + rows)
    sizes |= dict.fromkeys(("dual", "start", "values", "shift", "step"), rows)
    sizes |= dict.fromkeys(("applied", "prices"), controls)
    arrays = whole | {name: np.zeros(size) for name, size in sizes.items()}
    arrays |= {"table": np.empty(min(room * variables, _TABLE)), "inverse": np.empty((room, room))}
    return Lp(watched=np.zeros(rows, np.bool_), **arrays)  # type: ignore[arg-type]


@leaf
def _variable(lp: Lp, n: int, column: int) -> int:
    return column if column < n else int(len(lp.cost) + lp.watch[1 + column - n])


@leaf
def _watch(lp: Lp, net: Net, n: int, monitored: int) -> None:
    """Add a monitored row, with its value as a basic column, if there is room."""
    m, control, inverse = lp.watch[0], lp.control, lp.inverse
    if lp.watched[monitored] or (m + 1) * n > len(lp.table) or m == len(inverse):
        return
    source, new, own = net.rows[row(net, monitored)], lp.table[m * n : (m + 1) * n], inverse[m, :m]
    for j in range(n):
        new[j] = source[np.uint64(control[j])]
    lp.start[monitored] = dot(lp.injection, source) + source[-1]
    lp.x[len(lp.cost) + monitored] = lp.start[monitored] + dot(new, lp.x)
    fill(own, 0.0)
    for i in range(m):
        inverse[i, m] = 0.0
        if lp.basic[i] < n:
            add_multiple(own, inverse[i], new[lp.basic[i]])
    inverse[m, m], lp.basic[m] = -1.0, n + m
    lp.side[n + m] = lp.span[n + m] = lp.slope[n + m] = lp.shift[m] = 0.0
    lp.watch[0], lp.watch[m + 1], lp.watched[monitored] = m + 1, monitored, True


@leaf
def _push(lp: Lp, n: int, column: int, step: float) -> None:
    """Add what such a step of a column does to the rows to `shift`."""
    if column < n:
        for w in range(lp.watch[0]):
            lp.shift[w] += step * lp.table[w * n + column]
    else:
        lp.shift[column - n] -= step


@leaf
def _respond(lp: Lp) -> None:
    """Turn `shift` into the `step` of the basic columns that takes it back."""
    shift = lp.shift[: lp.watch[0]]
    for i in range(len(shift)):
        lp.step[i] = -dot(shift, lp.inverse[i])
    fill(shift, 0.0)


@leaf
def _advance(lp: Lp, n: int, length: float) -> float:
    """Move the basic columns by so many times `step`. Return the change in cost."""
    change = 0.0
    for i in range(lp.watch[0]):
        column = lp.basic[i]
        lp.x[_variable(lp, n, column)] += length * lp.step[i]
        change += length * lp.step[i] * (lp.cost[column] if column < n else 0.0)
    return change


@leaf
def _find_pulls(lp: Lp, net: Net, n: int, r: int) -> None:
    """Row r of the inverse times the watched rows; if there are many, by one sparse solve."""
    m, table, pull, used, count = lp.watch[0], lp.table, lp.pull, lp.missed, 0
    weight = lp.inverse[r, :m]
    for w in range(m):
        pull[n + w], used[count] = weight[w], w
        count += weight[w] != 0.0
    if count * n > _SPARSE * (net.counts[STEPS] + len(lp.applied)) and not net.angle_unit:
        sum_of_rows(net, lp.watch[1 : m + 1], weight, lp.prices)
        for j in range(n):
            pull[j] = -lp.prices[np.uint64(lp.control[j])]
        return
    fill(pull[:n], 0.0)
    for k in range(0, count - 3, 4):
        a, b, c, d = weight[used[k]], weight[used[k + 1]], weight[used[k + 2]], weight[used[k + 3]]
        one, two = table[used[k] * n :], table[used[k + 1] * n :]
        three, four = table[used[k + 2] * n :], table[used[k + 3] * n :]
        for j in range(n):
            pull[j] -= a * one[j] + b * two[j] + c * three[j] + d * four[j]
    for w in used[count - count % 4 : count]:
        add_multiple(pull[:n], table[w * n :], -weight[w])


@leaf
def _pivot(lp: Lp, n: int, r: int, s: int, to_lower: bool) -> float:
    """Bring basic column r to a bound by moving column s, and exchange them. Return the change in cost.

    `step` must answer a unit step of s, and unless that costs nothing `pull` must be r's.
    """
    m, leaving, step = lp.watch[0], lp.basic[r], lp.step
    j, own, ratio = _variable(lp, n, leaving), lp.inverse[r, :m], lp.slope[s] / step[r]
    goal = lp.low[j] if to_lower else lp.high[j]
    length = (goal - lp.x[j]) / step[r]
    change = _advance(lp, n, length) + length * (lp.cost[s] if s < n else 0.0)
    lp.x[_variable(lp, n, s)] += length
    if ratio != 0.0:
        add_multiple(lp.slope[: n + m], lp.pull, -ratio)
    factor = -1.0 / step[r]
    for w in range(m):
        own[w] *= factor
    for i in range(m):
        if i != r and step[i] != 0.0:
            add_multiple(lp.inverse[i, :m], own, step[i])
        if s >= n:
            lp.inverse[i, s - n] = -1.0 if i == r else 0.0
    lp.basic[r], lp.side[s], lp.span[s] = s, 0.0, 0.0
    lp.x[j], lp.span[leaving], lp.slope[leaving] = goal, lp.high[j] - lp.low[j], ratio
    lp.side[leaving] = 0.0 if lp.span[leaving] == 0.0 else 1.0 if to_lower else -1.0
    return float(change)


@leaf
def _begin(lp: Lp, net: Net, n: int) -> float:
    """Put each variable at its cheap end, open the open lines, and watch the balances and the kept rows."""
    low, high, x, structural = lp.low, lp.high, lp.x, len(lp.cost)
    buses, lines, objective, reach = len(net.island), net.lines.shape[1], 0.0, 0.0
    cost, side, span, perturbed = lp.cost, lp.side, lp.span, lp.slope
    for j in range(n):
        span[j] = high[j] - low[j]
    bounded = n
    while bounded and low[bounded - 1] == -np.inf:
        bounded -= 1
        x[bounded] = side[bounded] = perturbed[bounded] = 0.0
    for j in range(bounded):
        nudge = _PERTURBATION * (1.0 + (j * 40503 & 1023) / 4096.0)
        perturbed[j] = cost[j] + (nudge if low[j] == 0.0 else -nudge)
    for j in range(bounded):
        side[j] = 1.0 if perturbed[j] > 0.0 else -1.0
    for j in range(bounded):
        least, most = low[j], high[j]
        x[j] = least if perturbed[j] > 0.0 else most
        objective, reach = objective + cost[j] * x[j], reach + span[j]
    for bus in range(buses):
        reach += abs(lp.injection[bus])
    for i in lp.watch[1 : lp.watch[0] + 1]:
        lp.dual[i], lp.watched[i] = 0.0, False
    lp.watch[0], lp.notes[WEAKEST], lp.notes[REACH] = 0, 1.0, reach
    for s in range(bounded, n):
        line, r = lp.control[s] - buses, lp.watch[0]
        if line < lines and low[structural + line] == high[structural + line]:
            _watch(lp, net, n, line)
            _push(lp, n, s, 1.0)
            _respond(lp)
            pivot = abs(lp.step[r]) if lp.watched[line] else 0.0
            lp.notes[WEAKEST] = min(lp.notes[WEAKEST], pivot)
            if pivot >= _FORCED_PIVOT:
                _pivot(lp, n, r, s, True)
    for island in range(net.counts[ISLANDS] if net.counts[ISLANDS] <= _NEW_ROWS else 0):
        _watch(lp, net, n, lines + island)
    for i in lp.kept[1 : lp.kept[0] + 1]:
        _watch(lp, net, n, i)
    return objective


@leaf
def _bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@leaf
def _least(keys: Ints) -> int:
    least = _NO_KEY
    for k in range(len(keys)):
        least = min(least, keys[k])
    return least


@leaf
def _leaving(lp: Lp, n: int, tolerance: float) -> tuple[int, float]:
    """The basic column that is furthest out of its range along the steepest edge: (it or -1, by how much)."""
    m, r, need, best = lp.watch[0], -1, 0.0, 0.0
    for i in range(m):
        j = _variable(lp, n, lp.basic[i])
        miss = min(max(lp.x[j], lp.low[j]), lp.high[j]) - lp.x[j]
        if abs(miss) > tolerance:
            score = miss * miss / dot(lp.inverse[i, :m], lp.inverse[i])
            if score > best:
                r, need, best = i, miss, score
    return r, need


@leaf
def _entering(lp: Lp, n: int, need: float, tolerance: float) -> tuple[int, float]:
    """Long-step ratio test to move the leaving column by `need`: (column or -1, cost of the bound flips).

    Positive floats are in the order of their bits, whose minimum vectorises. A key's last bits hold its
    column, and the least key of each block makes a tournament.
    """
    own, slope, side, span, keys = lp.pull, lp.slope, lp.side, lp.span, lp.key[: n + lp.watch[0]]
    sign, left, free = (1.0 if need > 0.0 else -1.0), abs(need), 0
    tie = 1e-14 + min(lp.notes[GAIN] / (lp.notes[REACH] + 1.0), 1e-7)  # among such costs, a large pivot wins
    mask, blocks = _BLOCK - 1, lp.block_key[: (len(keys) + _BLOCK - 1) // _BLOCK]
    while mask < len(keys):
        mask = 2 * mask + 1
    for s in range(len(keys)):
        pull, cost = sign * own[s] * side[s], slope[s] * side[s]
        key = _bits(((cost if cost > 0.0 else 0.0) + tie) / (pull if pull > _PIVOT else 1.0)) & ~mask | s
        keys[s] = key if pull > _PIVOT else _NO_KEY
        size = _bits(abs(own[s])) & ~mask | s
        free = max(free, size if (side[s] == 0.0) & (span[s] > 0.0) & (abs(own[s]) > _PIVOT) else 0)
    if free:
        return free & mask, 0.0
    for block in range(len(blocks)):
        blocks[block] = _least(keys[block * _BLOCK : (block + 1) * _BLOCK])
    change, flipped = 0.0, False
    while True:
        first = _least(blocks)
        s = -1 if first == _NO_KEY else first & mask
        if s < 0 or left - abs(own[s]) * span[s] <= 0.5 * tolerance:
            break
        left, step, flipped = left - abs(own[s]) * span[s], side[s] * span[s], True
        _push(lp, n, s, step)
        lp.x[_variable(lp, n, s)] += step
        change += step * (lp.cost[s] if s < n else 0.0)
        side[s], keys[s], block = -side[s], _NO_KEY, s // _BLOCK
        blocks[block] = _least(keys[block * _BLOCK : (block + 1) * _BLOCK])
    if flipped:
        _respond(lp)
        change += _advance(lp, n, 1.0)
    return s, change


@leaf
def _check_rows(lp: Lp, net: Net, n: int, tolerance: float, first: int) -> int:
    """Recompute all rows from x. Return -1 if those from `first` on hold.

    Otherwise watch the worst, correct any drift, and return how many rows are new.
    """
    applied, values, x, structural = lp.applied, lp.values, lp.x, len(lp.cost)
    fill(applied, 0.0)
    add_multiple(applied[: len(lp.injection)], lp.injection, 1.0)
    for j in range(n):
        if x[j] != 0.0:
            applied[lp.control[j]] += x[j]
    monitor(net, applied, values)
    low, high, outside = lp.low[structural:], lp.high[structural:], 0
    for i in range(len(values)):  # counted, so that it vectorises; NaN counts too
        outside += not ((values[i] >= low[i] - tolerance) & (values[i] <= high[i] + tolerance))
    for i in range(first):
        outside -= (values[i] < low[i] - tolerance) | (values[i] > high[i] + tolerance)
    if not outside:
        return -1
    for w in range(lp.watch[0]):
        lp.shift[w] = values[lp.watch[1 + w]] - x[structural + lp.watch[1 + w]]
    _respond(lp)
    _advance(lp, n, 1.0)
    worst, before, count = tolerance, lp.watch[0], 0
    for start in range(first, len(values), _BLOCK):
        end, outside = min(start + _BLOCK, len(values)), 0
        for i in range(np.uint64(start), np.uint64(end)):
            outside += (values[i] < low[i] - tolerance) | (values[i] > high[i] + tolerance)
        for i in range(start, end if outside else start):
            miss = max(low[i] - values[i], values[i] - high[i])
            if miss > tolerance and not lp.watched[i]:
                worst, lp.missed[count], count = max(worst, miss), i, count + 1
    for i in lp.missed[:count]:
        miss = max(low[i] - values[i], values[i] - high[i])
        if miss >= 0.5 * worst and (miss == worst or lp.watch[0] < before + _NEW_ROWS + before // 8):
            _watch(lp, net, n, i)
    return int(lp.watch[0] - before)


@leaf
def _find_duals(lp: Lp, n: int, r: int, sign: float) -> None:
    """Write the multipliers of the basis, or if r >= 0 the ray of that basic column; with one refinement."""
    m = lp.watch[0]
    y = lp.step[:m]
    fill(y, 0.0)
    for refining in range(2):
        for i in range(m):
            column = lp.basic[i]
            left = sign * (i == r) if r >= 0 else lp.cost[column] if column < n else 0.0
            if refining and column < n:
                for w in range(m):
                    left -= y[w] * lp.table[w * n + column]
            lp.shift[i] = 0.0 if refining and column >= n else left
        for i in range(m):
            if lp.shift[i] != 0.0:
                add_multiple(y, lp.inverse[i], lp.shift[i])
    lp.kept[0] = 0
    for w in range(m):
        lp.dual[lp.watch[1 + w]] = y[w]
        if lp.span[n + w] > 0.0 or (r >= 0 and lp.basic[r] == n + w):
            lp.kept[0] += 1
            lp.kept[lp.kept[0]] = lp.watch[1 + w]


@leaf
def _certify(lp: Lp, net: Net, n: int, weight: float, noise: float) -> float:
    """The Lagrangian bound of `dual`, with costs times `weight`. It holds for any multipliers.

    A ray's (weight 0) is given less what rounding could have added to it.
    """
    reduced, control, low, high, structural = lp.reduced, lp.control, lp.low, lp.high, len(lp.cost)
    prices, bound, size, error = lp.prices, 0.0, 0.0, 0.0
    fill(prices, 0.0)
    for i in lp.watch[1 : lp.watch[0] + 1]:
        y = lp.dual[i]
        limit = low[structural + i] if y > 0.0 else high[structural + i]
        if not (1e-13 < abs(y) < np.inf and abs(limit) < np.inf):
            lp.dual[i] = 0.0
            continue
        bound += y * (limit - lp.start[i])
        size, error = size + abs(y), error + abs(y) * (lp.notes[REACH] + abs(limit) + abs(lp.start[i]))
        add_multiple(prices, net.rows[row(net, i)], y)
    for j in range(n):
        reduced[j] = weight * lp.cost[j] - prices[np.uint64(control[j])]
    while n and low[n - 1] == -np.inf:
        n -= 1
        if not abs(reduced[n]) <= noise * size + 1e-12:
            return -np.inf
    for j in range(n):
        least, most = low[j], high[j]
        bound += reduced[j] * (least if reduced[j] > 0.0 else most)
    return bound - ROUNDING * error * (1.0 - weight)


@leaf
def solve(
    lp: Lp, net: Net, n: int, cutoff: float, tolerance: float, noise: float
) -> tuple[int, float, float]:
    """Solve for the first n variables, the free ones last: (status, cost of x or inf, bound).

    It stops once the bound passes `cutoff`. If infeasible, the bound is by how much the ray proves it.
    There is no bound if a free variable's reduced cost is over `noise` times the multipliers, as when its
    pivot was refused.
    """
    low, high, x = lp.low, lp.high, lp.x
    objective, status, r, need, idle = _begin(lp, net, n), FAILED, -1, 0.0, 0
    mark, patience = objective, _IDLE_ROUNDS
    for step in range(200 + 20 * min(len(lp.dual), 500)):
        if objective > cutoff or (lp.notes[GAIN] > 0.0 and step > _MANY_PIVOTS):
            status = CUT_OFF
            break
        if lp.halt[0]:
            break
        r, need = _leaving(lp, n, 0.75 * tolerance)
        if r < 0:
            if lp.notes[GAIN] > 0.0 and lp.watch[0] > _MANY_ROWS:
                patience = 0
            if patience and objective >= mark + lp.notes[GAIN]:
                mark, patience = objective, _IDLE_ROUNDS
            elif patience and lp.notes[GAIN] > 0.0:
                patience -= 1
            added = _check_rows(lp, net, n, tolerance, 0 if patience else net.lines.shape[1])
            idle += added == 0
            if added < 0 or idle > 8:
                status = OPTIMAL if added < 0 else FAILED
                break
            continue
        _find_pulls(lp, net, n, r)
        s, change = _entering(lp, n, need, tolerance)
        if s < 0:
            status = INFEASIBLE
            break
        _push(lp, n, s, 1.0)
        _respond(lp)
        if not lp.step[r] * lp.pull[s] > 0.0:  # the inverse has lost its digits
            break
        objective += change + _pivot(lp, n, r, s, need > 0.0)
    _find_duals(lp, n, r if status == INFEASIBLE else -1, -1.0 if need > 0.0 else 1.0)
    bound = _certify(lp, net, n, 0.0 if status == INFEASIBLE else 1.0, noise)
    if status == INFEASIBLE and not bound > 0.25 * tolerance:  # a cut could make no use of less
        return FAILED, np.inf, -np.inf
    value = np.inf
    if status == OPTIMAL:
        value = 0.0
        for j in range(n):
            x[j] = min(max(x[j], low[j]), high[j])
            value += lp.cost[j] * x[j]
    return status, value, bound if bound < np.inf else -np.inf
