"""The recourse LP in PTDF space, by a dense dual simplex on the few rows that matter.

    min cost.x   subject to   row_low <= the monitored rows under `injection` and x <= row_high

A variable is a control of `network.solves`. It either has 0 as one of its two finite bounds, or is free and
costs nothing. Rows enter the tableau only once they are violated. Nothing rests on the pivoting being right:
a solution is checked against every row, and a bound is recomputed from the multipliers and the rows.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import leaf
from pcts_kernels.network.elimination import ISLANDS, Net
from pcts_kernels.network.solves import add_multiple, dot, fill, monitor, row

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
_TRUE, _PERTURBED, _FIRST = 0, 1, 2  # rows of the tableau: two of reduced costs, then the constraints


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
    """Rows of n entries, one after another."""
    basic: Ints
    """The variable of each tableau row; `nonbasic`, `side` and `span` describe its columns."""
    nonbasic: Ints
    touched: Ints
    """The count, and then the columns that have been pivoted on. Any other still has its first variable."""
    side: Floats
    span: Floats
    key: Ints
    block_key: Ints
    notes: Floats


@leaf
def _steps(rows: int) -> int:
    """After so many, a solve fails."""
    return 200 + 20 * min(rows, 500)


def new_lp(buses: int, rows: int, controls: int, variables: int) -> Lp:
    """Room for any LP of so many variables. Each thread needs its own."""
    sizes = dict.fromkeys(("control", "owner", "nonbasic", "key", "block_key"), variables)
    sizes |= dict.fromkeys(("watch", "kept", "basic", "missed"), rows + _FIRST)
    sizes["touched"] = _steps(rows) + variables + 1
    whole = {name: np.zeros(size, np.int64) for name, size in sizes.items()}
    sizes = dict.fromkeys(("cost", "reduced", "side", "span"), variables)
    sizes |= dict.fromkeys(("low", "high", "x"), variables + rows)
    sizes |= dict.fromkeys(("dual", "start", "values"), rows)
    sizes |= {"injection": buses, "applied": controls, "prices": controls, "notes": 4}
    arrays = whole | {name: np.zeros(size) for name, size in sizes.items()}
    table = np.empty(min((rows + _FIRST) * variables, _TABLE))
    return Lp(watched=np.zeros(rows, np.bool_), table=table, **arrays)  # type: ignore[arg-type]


@leaf
def _watch(lp: Lp, net: Net, n: int, monitored: int) -> None:
    """Add a monitored row to the tableau, in terms of the nonbasic variables, if there is room."""
    control, x, nonbasic = lp.control, lp.x, lp.nonbasic
    structural, m = len(lp.cost), lp.watch[0] + _FIRST
    if lp.watched[monitored] or (m + 1) * n > len(lp.table):
        return
    source, new = net.rows[row(net, monitored)], lp.table[m * n : (m + 1) * n]
    value = lp.start[monitored] = dot(lp.injection, source) + source[-1]
    for s in range(n):
        new[s] = source[np.uint64(control[s])]
    value += dot(new, x)
    for s in lp.touched[1 : lp.touched[0] + 1]:
        new[s] = source[control[nonbasic[s]]] if nonbasic[s] < structural else 0.0
    for i in range(_FIRST, m):
        j = lp.basic[i]
        if j < structural:
            add_multiple(new, lp.table[i * n :], source[control[j]])
    lp.basic[m], x[structural + monitored] = structural + monitored, value
    lp.watch[0] += 1
    lp.watch[lp.watch[0]], lp.watched[monitored] = monitored, True


@leaf
def _move(lp: Lp, n: int, s: int, step: float) -> float:
    """Move a nonbasic variable. Return the change in cost."""
    x, basic, table = lp.x, lp.basic, lp.table
    x[lp.nonbasic[s]] += step
    for i in range(_FIRST, lp.watch[0] + _FIRST):
        x[basic[i]] += step * table[i * n + s]
    return float(step * table[_TRUE * n + s])


@leaf
def _pivot(lp: Lp, n: int, r: int, s: int, to_lower: bool) -> float:
    """Bring row r's variable to a bound by moving column s, and exchange them. Return the change in cost."""
    table, j = lp.table, lp.basic[r]
    goal, own = lp.low[j] if to_lower else lp.high[j], table[r * n : (r + 1) * n]
    inverse = 1.0 / own[s]
    change = _move(lp, n, s, (goal - lp.x[j]) * inverse)
    for k in range(n):
        own[k] *= -inverse
    own[s] = inverse
    for i in range(lp.watch[0] + _FIRST):
        factor = table[i * n + s]
        if i != r and factor != 0.0:
            table[i * n + s] = 0.0
            add_multiple(table[i * n : (i + 1) * n], own, factor)
    if lp.nonbasic[s] == s:
        lp.touched[0] += 1
        lp.touched[lp.touched[0]] = s
    lp.basic[r], lp.nonbasic[s] = lp.nonbasic[s], j
    lp.x[j], lp.span[s] = goal, lp.high[j] - lp.low[j]
    lp.side[s] = 0.0 if lp.span[s] == 0.0 else 1.0 if to_lower else -1.0
    return change


@leaf
def _begin(lp: Lp, net: Net, n: int) -> float:
    """Put each variable at its cheap end, open the open lines, and watch the balances and the kept rows."""
    low, high, x, table, structural = lp.low, lp.high, lp.x, lp.table, len(lp.cost)
    buses, lines, objective, reach = len(net.island), net.lines.shape[1], 0.0, 0.0
    cost, side, span, true, perturbed = lp.cost, lp.side, lp.span, table[_TRUE * n :], table[_PERTURBED * n :]
    for j in range(n):
        lp.nonbasic[j], span[j], true[j] = j, high[j] - low[j], cost[j]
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
    lp.watch[0], lp.touched[0], lp.notes[WEAKEST], lp.notes[REACH] = 0, 0, 1.0, reach
    for s in range(bounded, n):
        line, r = lp.control[s] - buses, lp.watch[0] + _FIRST
        if line < lines and low[structural + line] == high[structural + line]:
            _watch(lp, net, n, line)
            pivot = abs(table[r * n + s]) if lp.watched[line] else 0.0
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
def _entering(lp: Lp, n: int, r: int, need: float, tolerance: float) -> tuple[int, float]:
    """Long-step ratio test to move row r's variable by `need`: (column or -1, cost of the bound flips).

    Positive floats are in the order of their bits, whose minimum vectorises. A key's last bits hold its
    column, and the least key of each block makes a tournament.
    """
    own, reduced, side, span = lp.table[r * n :], lp.table[_PERTURBED * n :], lp.side, lp.span
    sign, left, keys, free = (1.0 if need > 0.0 else -1.0), abs(need), lp.key, 0
    tie = 1e-14 + min(lp.notes[GAIN] / (lp.notes[REACH] + 1.0), 1e-7)  # among such costs, a large pivot wins
    mask, blocks = _BLOCK - 1, lp.block_key[: (n + _BLOCK - 1) // _BLOCK]
    while mask < n:
        mask = 2 * mask + 1
    for s in range(n):
        pull, cost = sign * own[s] * side[s], reduced[s] * side[s]
        key = _bits(((cost if cost > 0.0 else 0.0) + tie) / (pull if pull > _PIVOT else 1.0)) & ~mask | s
        keys[s] = key if pull > _PIVOT else _NO_KEY
        size = _bits(abs(own[s])) & ~mask | s
        free = max(free, size if (side[s] == 0.0) & (span[s] > 0.0) & (abs(own[s]) > _PIVOT) else 0)
    if free:
        return free & mask, 0.0
    for block in range(len(blocks)):
        blocks[block] = _least(keys[block * _BLOCK : min((block + 1) * _BLOCK, n)])
    change = 0.0
    while True:
        first = _least(blocks)
        if first == _NO_KEY:
            return -1, change
        s = first & mask
        left -= abs(own[s]) * span[s]
        if left <= 0.5 * tolerance:
            return s, change
        change += _move(lp, n, s, side[s] * span[s])
        side[s], keys[s], block = -side[s], _NO_KEY, s // _BLOCK
        blocks[block] = _least(keys[block * _BLOCK : min((block + 1) * _BLOCK, n)])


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
    for i in range(_FIRST, lp.watch[0] + _FIRST):
        if lp.basic[i] >= structural:
            x[lp.basic[i]] = values[lp.basic[i] - structural]
    for s in range(n):
        j = lp.nonbasic[s]
        if j >= structural:
            held, x[j] = x[j], values[j - structural]
            _move(lp, n, s, held - x[j])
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
    low, high, x, basic, structural = lp.low, lp.high, lp.x, lp.basic, len(lp.cost)
    objective, status, r, need, idle = _begin(lp, net, n), FAILED, -1, 0.0, 0
    mark, patience = objective, _IDLE_ROUNDS
    for step in range(_steps(len(lp.dual))):
        if objective > cutoff or (lp.notes[GAIN] > 0.0 and step > _MANY_PIVOTS):
            status = CUT_OFF
            break
        r, need = -1, 0.75 * tolerance
        for i in range(_FIRST, lp.watch[0] + _FIRST):
            j = basic[i]
            miss = min(max(x[j], low[j]), high[j]) - x[j]
            if abs(miss) > abs(need):
                r, need = i, miss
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
        s, change = _entering(lp, n, r, need, tolerance)
        if s < 0:
            status = INFEASIBLE
            break
        objective += change + _pivot(lp, n, r, s, need > 0.0)
    source, sign, lp.kept[0] = _TRUE, 1.0, 0
    if status == INFEASIBLE:
        source, sign = r, -1.0 if need > 0.0 else 1.0
        if basic[r] >= structural:
            lp.dual[basic[r] - structural] = -sign
            lp.kept[0], lp.kept[1] = 1, basic[r] - structural
    for s in range(n):
        if lp.nonbasic[s] >= structural:
            lp.dual[lp.nonbasic[s] - structural] = sign * lp.table[source * n + s]
            if lp.span[s] > 0.0:
                lp.kept[0] += 1
                lp.kept[lp.kept[0]] = lp.nonbasic[s] - structural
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
