"""The recourse LP in PTDF space, by a dense dual simplex on the few rows that matter.

    min cost.x   subject to   row_low <= start + response[:, control] @ x <= row_high,   low <= x <= high

A variable either has 0 as one of its two finite bounds, or is free and costs nothing. Rows enter the tableau
only once they are violated. Nothing rests on the pivoting being right: a solution is checked against every
row, and a bound is recomputed from the multipliers and the original data.
"""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, leaf
from pcts_kernels.network.updates import add_multiple

OPTIMAL, INFEASIBLE, CUT_OFF, FAILED = 0, 1, 2, 3
_PIVOT = 1e-9
_PERTURBATION = 1e-10  # on costs of order 1. It breaks ties towards the least and most effective action.
_FREE_NOISE = 1e-8  # a free variable's reduced cost, relative to the largest multiplier
_NEW_ROWS = 6
_TRUE, _PERTURBED, _FIRST = 0, 1, 2  # rows of the tableau: two of reduced costs, then the constraints


class Lp(NamedTuple):
    """An LP's data, and its latest answer. Variable `len(cost) + i` is the value of monitored row i."""

    response: Floats
    effect: Floats
    start: Floats
    control: Ints
    cost: Floats
    low: Floats
    high: Floats
    x: Floats
    reduced: Floats
    dual: Floats
    """By monitored row; a ray if the LP is infeasible."""
    watch: Ints
    """`watch[0]` counts the rows after it, which are all that can have a multiplier."""
    values: Floats
    """The monitored rows under the controls `applied`."""
    applied: Floats
    table: Floats
    basic: Ints
    """The variable of each tableau row; `nonbasic`, `side` and `span` describe its columns."""
    nonbasic: Ints
    side: Floats
    span: Floats
    heap: Ints
    scratch: Floats


def new_table(rows: int, variables: int) -> Floats:
    """Room for a tableau, of which an LP touches a few rows. Keep it: unmapping it stalls other threads."""
    return np.empty((rows + _FIRST, variables))


@inner
def new_lp(response: Floats, effect: Floats, table: Floats) -> Lp:
    """Room for any LP on this network whose variables fit the table."""
    (rows, controls), variables = response.shape, table.shape[1]
    return Lp(
        response,
        effect,
        np.zeros(rows),
        np.zeros(variables, np.int64),
        np.zeros(variables),
        np.zeros(variables + rows),
        np.zeros(variables + rows),
        np.zeros(variables + rows),
        np.zeros(variables),
        np.zeros(rows),
        np.zeros(rows + 1, np.int64),
        np.zeros(rows),
        np.zeros(controls),
        table,
        np.zeros(rows + _FIRST, np.int64),
        np.zeros(variables, np.int64),
        np.zeros(variables),
        np.zeros(variables),
        np.zeros(variables, np.int64),
        np.zeros(max(variables, controls)),
    )


@leaf
def restart(lp: Lp) -> None:
    """Forget the previous LPs. Call it after changing `start`."""
    for k in range(1, lp.watch[0] + 1):
        lp.dual[lp.watch[k]] = 0.0
    lp.watch[0] = 0
    for i in range(len(lp.start)):
        lp.values[i] = lp.start[i]
    for j in range(len(lp.applied)):
        lp.applied[j] = 0.0


@leaf
def _watch(lp: Lp, n: int, monitored: int) -> None:
    """Add a monitored row to the tableau, in terms of the nonbasic variables."""
    source, control, x, nonbasic = lp.response[monitored], lp.control, lp.x, lp.nonbasic
    structural, m = len(lp.cost), lp.watch[0] + _FIRST
    row = lp.table[m, :n]
    value = lp.start[monitored]
    for s in range(n):
        row[s] = source[control[nonbasic[s]]] if nonbasic[s] < structural else 0.0
        value += row[s] * x[nonbasic[s]]
    for i in range(_FIRST, m):
        j = lp.basic[i]
        if j < structural:
            value += source[control[j]] * x[j]
            add_multiple(row, lp.table[i], source[control[j]])
    lp.basic[m], x[structural + monitored] = structural + monitored, value
    lp.watch[0] += 1
    lp.watch[lp.watch[0]] = monitored


@leaf
def _begin(lp: Lp, n: int) -> float:
    """Put each variable at its cheap end, and watch the equalities and what bound the last LP."""
    low, high, x, table, dual, structural = lp.low, lp.high, lp.x, lp.table, lp.dual, len(lp.cost)
    objective = 0.0
    for j in range(n):
        lp.nonbasic[j], lp.span[j] = j, high[j] - low[j]
        table[_TRUE, j] = table[_PERTURBED, j] = lp.cost[j]
        if low[j] == -np.inf:
            x[j] = lp.side[j] = 0.0
        else:
            nudge = _PERTURBATION * (1.0 + (j * 40503 & 1023) / 4096.0)
            table[_PERTURBED, j] += nudge if low[j] == 0.0 else -nudge
            lp.side[j] = 1.0 if table[_PERTURBED, j] > 0.0 else -1.0
            x[j] = low[j] if lp.side[j] > 0.0 else high[j]
            objective += lp.cost[j] * x[j]
    lp.watch[0] = 0
    for i in range(len(dual)):
        if dual[i] != 0.0 or low[structural + i] == high[structural + i]:
            dual[i] = 0.0
            _watch(lp, n, i)
    return objective


@leaf
def _move(lp: Lp, s: int, step: float) -> float:
    """Move a nonbasic variable. Return the change in cost."""
    x, basic, table = lp.x, lp.basic, lp.table
    x[lp.nonbasic[s]] += step
    for i in range(_FIRST, lp.watch[0] + _FIRST):
        x[basic[i]] += step * table[i, s]
    return float(step * table[_TRUE, s])


@leaf
def _sift(heap: Ints, key: Floats, size: int, at: int) -> None:
    item = heap[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and key[heap[child + 1]] < key[heap[child]]:
            child += 1
        if key[heap[child]] >= key[item]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item


@leaf
def _entering(lp: Lp, n: int, r: int, need: float, tolerance: float) -> tuple[int, float]:
    """Long-step ratio test to move row r's variable by `need`: (column or -1, cost of the bound flips)."""
    row, reduced, side, span = lp.table[r], lp.table[_PERTURBED], lp.side, lp.span
    heap, key = lp.heap, lp.scratch
    sign, left = (1.0 if need > 0.0 else -1.0), abs(need)
    size, free, largest = 0, -1, _PIVOT
    for s in range(n):
        pull = sign * row[s] * side[s]
        if pull > _PIVOT:
            key[s], heap[size] = (max(reduced[s] * side[s], 0.0) + 1e-14) / pull, s
            size += 1
        elif side[s] == 0.0 and span[s] > 0.0 and abs(row[s]) > largest:
            free, largest = s, abs(row[s])
    if free >= 0:
        return free, 0.0
    for at in range(size // 2 - 1, -1, -1):
        _sift(heap, key, size, at)
    change = 0.0
    while size:
        s = heap[0]
        left -= abs(row[s]) * span[s]
        if left <= 0.5 * tolerance:
            return s, change
        change += _move(lp, s, side[s] * span[s])
        side[s] = -side[s]
        size -= 1
        heap[0] = heap[size]
        _sift(heap, key, size, 0)
    return -1, change


@leaf
def _pivot(lp: Lp, n: int, r: int, s: int) -> None:
    table = lp.table
    row = table[r, :n]
    inverse = 1.0 / row[s]
    for j in range(n):
        row[j] *= -inverse
    row[s] = inverse
    for i in range(lp.watch[0] + _FIRST):
        factor = table[i, s]
        if i != r and factor != 0.0:
            table[i, s] = 0.0
            add_multiple(table[i, :n], row, factor)
    lp.basic[r], lp.nonbasic[s] = lp.nonbasic[s], lp.basic[r]


@leaf
def _check_rows(lp: Lp, n: int, tolerance: float) -> bool:
    """Recompute all rows from x. True if they hold; otherwise watch the worst and correct any drift."""
    wanted, applied, values, x, structural = lp.scratch, lp.applied, lp.values, lp.x, len(lp.cost)
    for j in range(len(applied)):
        wanted[j] = 0.0
    for j in range(n):
        wanted[lp.control[j]] += x[j]
    for j in range(len(applied)):
        if wanted[j] != applied[j]:
            add_multiple(values, lp.effect[j], wanted[j] - applied[j])
            applied[j] = wanted[j]
    low, high, dual = lp.low[structural:], lp.high[structural:], lp.dual
    worst = 0.0
    for i in range(len(values)):
        worst = max(worst, low[i] - values[i], values[i] - high[i])
    if worst <= tolerance:
        return True
    for i in range(_FIRST, lp.watch[0] + _FIRST):
        if lp.basic[i] >= structural:
            x[lp.basic[i]] = values[lp.basic[i] - structural]
    for s in range(n):
        j = lp.nonbasic[s]
        if j >= structural:
            held, x[j] = x[j], values[j - structural]
            _move(lp, s, held - x[j])
    for k in range(1, lp.watch[0] + 1):
        dual[lp.watch[k]] = 1.0  # a mark: no multipliers exist yet
    added = 0
    for i in range(len(values)):
        if (
            max(low[i] - values[i], values[i] - high[i]) >= (0.5 if added < _NEW_ROWS else 1.0) * worst
            and not dual[i]
        ):
            _watch(lp, n, i)
            added += 1
    for k in range(1, lp.watch[0] + 1):
        dual[lp.watch[k]] = 0.0
    return False


@leaf
def _certify(lp: Lp, n: int, weight: float) -> float:
    """The Lagrangian bound of `dual`, with costs times `weight`. It holds for any multipliers."""
    reduced, control, low, high, structural = lp.reduced, lp.control, lp.low, lp.high, len(lp.cost)
    for j in range(n):
        reduced[j] = weight * lp.cost[j]
    bound, largest = 0.0, 1.0
    for k in range(1, lp.watch[0] + 1):
        i = lp.watch[k]
        y = lp.dual[i]
        limit = low[structural + i] if y > 0.0 else high[structural + i]
        if abs(y) < 1e-13 or abs(limit) == np.inf:
            lp.dual[i] = 0.0
            continue
        bound += y * (limit - lp.start[i])
        largest, source = max(largest, abs(y)), lp.response[i]
        for j in range(n):
            reduced[j] -= y * source[control[j]]
    for j in range(n):
        if low[j] > -np.inf:
            bound += min(reduced[j] * low[j], reduced[j] * high[j])
        elif abs(reduced[j]) > _FREE_NOISE * largest:
            return -np.inf
    return bound


@leaf
def solve(lp: Lp, n: int, cutoff: float, tolerance: float) -> tuple[int, float, float]:
    """Solve for the first n variables: (status, cost of x or inf, bound).

    It stops once the bound passes `cutoff`. If infeasible, the bound is by how much the ray proves it.
    """
    low, high, x, basic, structural = lp.low, lp.high, lp.x, lp.basic, len(lp.cost)
    objective, status, r, need = _begin(lp, n), FAILED, -1, 0.0
    for _ in range(200 + 20 * len(lp.dual)):
        if objective > cutoff:
            status = CUT_OFF
            break
        r, need = -1, 0.75 * tolerance
        for i in range(_FIRST, lp.watch[0] + _FIRST):
            j = basic[i]
            miss = min(max(x[j], low[j]), high[j]) - x[j]
            if abs(miss) > abs(need):
                r, need = i, miss
        if r < 0:
            if _check_rows(lp, n, tolerance):
                status = OPTIMAL
                break
            continue
        j = basic[r]
        goal = low[j] if need > 0.0 else high[j]
        s, change = _entering(lp, n, r, need, tolerance)
        if s < 0:
            status = INFEASIBLE
            break
        objective += change + _move(lp, s, (goal - x[j]) / lp.table[r, s])
        _pivot(lp, n, r, s)
        x[j], lp.span[s] = goal, high[j] - low[j]
        lp.side[s] = 0.0 if low[j] == high[j] else 1.0 if need > 0.0 else -1.0
    source, sign = _TRUE, 1.0
    if status == INFEASIBLE:
        source, sign = r, -1.0 if need > 0.0 else 1.0
        if basic[r] >= structural:
            lp.dual[basic[r] - structural] = -sign
    for s in range(n):
        if lp.nonbasic[s] >= structural:
            lp.dual[lp.nonbasic[s] - structural] = sign * lp.table[source, s]
    bound = _certify(lp, n, 0.0 if status == INFEASIBLE else 1.0)
    if status == INFEASIBLE and not bound > 0.0:
        return FAILED, np.inf, -np.inf
    value = np.inf
    if status == OPTIMAL:
        value = 0.0
        for j in range(n):
            x[j] = min(max(x[j], low[j]), high[j])
            value += lp.cost[j] * x[j]
    return status, value, bound
