"""Dual simplex and depth-first search on a dense tableau, for recourse problems of a few hundred rows.

With m rows and n columns, variable j < n is a column and variable n + i is the activity of row i. `lower`,
`upper`, `scale` and `z` hold one entry per variable. The tableau (m, n) gives the basic variables in terms of
the others: z[order[n:]] = tableau @ z[order[:n]]. `scale` is each variable's natural size, and only steers
thresholds. Nothing read from the tableau is trusted: every answer is checked against the matrix (COO).
"""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import kernel
from pcts_kernels.lp.bounds import dual_bound, fix_by_reduced_cost

OPTIMAL, INFEASIBLE, FAILED = 0, 1, 2
RESIDUAL = 1e-6
"""The most by which a solution may miss a row or a bound."""
WHOLE = 1e-9
"""A value this near to an integer is one. It is small because a big-M multiplies it."""
_AIM = 2e-7  # the infeasibility that the simplex method goes after
_PIVOT = 1e-8
_FAR = 1e7  # stands in for an infinite bound while a reduced cost points at it

Matrix = tuple[Ints, Ints, Floats]


@kernel
def reset(tableau: Floats, order: Ints, z: Floats, matrix: Matrix) -> None:
    """Overwrite the first three with the basis of all rows."""
    row, column, value = matrix
    tableau.fill(0.0)
    for k in range(len(value)):
        tableau[row[k], column[k]] = value[k]
    for j in range(len(order)):
        order[j], z[j] = j, 0.0


@kernel
def _pivot(tableau: Floats, r: int, q: int, slope: Floats, used: Ints) -> int:
    """Exchange basic r and nonbasic q, also in the reduced costs `slope`. Return the work done."""
    m, n = tableau.shape
    pivot_row, inverse, count = tableau[r], -1.0 / tableau[r, q], 0
    pivot_row[q] = -1.0
    for j in range(n):
        entry = pivot_row[j] * inverse
        pivot_row[j] = entry if abs(entry) > 1e-14 else 0.0
        used[count] = j
        count += abs(entry) > 1e-14
    work = int(4 * (m + n))
    for i in range(m + 1):
        target = slope if i == m else tableau[i]
        factor = target[q]
        if i == r or factor == 0.0:
            continue
        target[q] = 0.0
        if abs(factor) < 1e-14:
            continue
        if 5 * count < n:
            for k in range(count):
                target[used[k]] += factor * pivot_row[used[k]]
        else:
            for j in range(n):
                target[j] += factor * pivot_row[j]
        work += 10 + min(count, n // 4)
    return work


@kernel
def _place(
    tableau: Floats,
    order: Ints,
    z: Floats,
    slope: Floats,
    lower: Floats,
    upper: Floats,
    scale: Floats,
    flat: float,
) -> bool:
    """Put each nonbasic variable at the bound that its reduced cost asks for. True if one is infinite."""
    m, n = tableau.shape
    far, values = False, np.empty(n)
    for j in range(n):
        v = order[j]
        if abs(slope[j]) * scale[v] > flat:
            z[v] = lower[v] if slope[j] > 0.0 else upper[v]
            if abs(z[v]) == np.inf:
                z[v], far = np.sign(z[v]) * _FAR * scale[v], True
        else:
            z[v] = lower[v] if z[v] - lower[v] <= upper[v] - z[v] else upper[v]
            if abs(z[v]) == np.inf:
                z[v] = 0.0
        values[j] = z[v]
    for i in range(m):
        total = 0.0
        for j in range(n):
            total += tableau[i, j] * values[j]
        z[order[n + i]] = total
    return far


@kernel
def iterate(
    tableau: Floats,
    order: Ints,
    z: Floats,
    slope: Floats,
    lower: Floats,
    upper: Floats,
    scale: Floats,
    flat: float,
) -> tuple[int, int]:
    """Dual simplex. Return the row that proves infeasibility (-1: optimal, -2: gave up), and the work."""
    m, n = tableau.shape
    used, ratio, weight, excused = np.empty(n + 1, np.int64), np.empty(n), np.empty(n), np.zeros(m + n)
    for j in range(n):
        weight[j] = scale[order[j]] ** 2 if lower[order[j]] < upper[order[j]] else 0.0
    work = 0
    for _ in range(100 + 10 * (m + n)):
        r, best, miss = -1, 0.0, 0.0
        for i in range(m):  # steepest edge: the largest infeasibility over the length of its row
            v = order[n + i]
            off = max(lower[v] - z[v], z[v] - upper[v])
            if off > _AIM * min(scale[v], 1.0) + excused[v] and off * off > best * scale[v] ** 2:
                length = scale[v] ** 2
                for j in range(n):
                    length += tableau[i, j] ** 2 * weight[j]
                work += n // 4
                if off * off > best * length:
                    r, best, miss = i, off * off / length, off
        if r < 0:
            return -1, work
        leaving = order[n + r]
        sign = 1.0 if z[leaving] < lower[leaving] else -1.0
        count = 0
        for j in range(n):
            rate = sign * tableau[r, j]
            if rate != 0.0 and weight[j] > 0.0:
                v = order[j]
                price = slope[j] if rate > 0.0 else -slope[j]
                room = z[v] < upper[v] if rate > 0.0 else z[v] > lower[v]
                if room and abs(rate) * scale[v] > _PIVOT * scale[leaving] and price * scale[v] >= -10 * flat:
                    used[count], ratio[count] = j, max(price, 0.0) / abs(rate)
                    count += 1
        while count > 1:  # the long step: pass each variable whose whole range leaves the row infeasible
            k = 0
            for other in range(1, count):
                k = other if ratio[other] < ratio[k] else k
            j, v = used[k], order[used[k]]
            end = upper[v] if sign * tableau[r, j] > 0.0 else lower[v]
            left = miss - abs(tableau[r, j] * (end - z[v]))
            if not left > RESIDUAL or ratio[k] == 0.0:
                break
            for i in range(m):
                z[order[n + i]] += (end - z[v]) * tableau[i, j]
            z[v], miss, count = end, left, count - 1
            used[k], ratio[k] = used[count], ratio[count]
            work += m + count
        q, best, limit = -1, 0.0, np.inf
        for k in range(count):  # Harris's test: the longest step within tolerance, then the largest pivot
            limit = min(limit, ratio[k] + 0.1 * flat / abs(tableau[r, used[k]] * scale[order[used[k]]]))
        for k in range(count):
            size = abs(tableau[r, used[k]]) * scale[order[used[k]]]
            if ratio[k] <= limit and size > best:
                q, best = used[k], size
        if q < 0:
            if miss > 0.5 * RESIDUAL:
                return r, work
            excused[leaving] = miss
            continue
        step = sign * miss / tableau[r, q]
        for i in range(m):
            z[order[n + i]] += step * tableau[i, q]
        z[order[q]] += step
        z[leaving] = lower[leaving] if sign > 0.0 else upper[leaving]
        if slope[q] * step < 0.0:
            slope[q] = 0.0
        work += _pivot(tableau, r, q, slope, used)
        order[q], order[n + r] = leaving, order[q]
        weight[q] = scale[leaving] ** 2 if lower[leaving] < upper[leaving] else 0.0
    return -2, work


@kernel
def _feasible(matrix: Matrix, x: Floats, lower: Floats, upper: Floats) -> bool:
    row, column, value = matrix
    n = len(x)
    activity, size = np.zeros(len(lower) - n), np.zeros(len(lower) - n)
    for k in range(len(value)):
        term = value[k] * x[column[k]]
        activity[row[k]] += term
        size[row[k]] += abs(term)
    for i in range(len(activity)):
        if not max(lower[n + i] - activity[i], activity[i] - upper[n + i]) <= RESIDUAL + 1e-12 * size[i]:
            return False
    return True


@kernel
def relax(
    tableau: Floats,
    order: Ints,
    z: Floats,
    matrix: Matrix,
    scale: Floats,
    cost: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[int, float, Floats, Floats, Floats, int]:
    """Solve the LP from the basis in the first three, which are overwritten, and from cold if that fails.

    Return the outcome, the bound, x, the row duals, the reduced costs and the work. If it is infeasible, the
    duals are a Farkas ray, and the bound is the positive one that they give on the objective 0.
    """
    m, n = tableau.shape
    row, column, value = matrix
    largest, work = 0.0, 0
    for j in range(n):
        largest = max(largest, abs(cost[j]) * scale[j])
    flat = 1e-9 + 1e-12 * largest
    x, duals, slope = np.zeros(n), np.zeros(m), np.zeros(n)
    for attempt in range(2):
        if attempt:
            reset(tableau, order, z, matrix)
        for j in range(n):
            slope[j] = cost[order[j]] if order[j] < n else 0.0
        for i in range(m):
            if order[n + i] < n and cost[order[n + i]] != 0.0:
                factor = cost[order[n + i]]
                for j in range(n):
                    slope[j] += factor * tableau[i, j]
        r = -2
        for _ in range(3):  # once more after stand-in bounds, which leave rounding errors of their size
            far = _place(tableau, order, z, slope, lower, upper, scale, flat)
            r, spent = iterate(tableau, order, z, slope, lower, upper, scale, flat)
            work += spent + m * n // 4 + 4 * len(value) + 20 * (m + n) + 1000
            if not far:
                break
        duals.fill(0.0)
        if r >= 0:
            leaving = order[n + r]
            sign = 1.0 if z[leaving] < lower[leaving] else -1.0
            if leaving >= n:
                duals[leaving - n] = sign
            for j in range(n):
                slope[j] = -sign * tableau[r, j]
        objective = 0.0
        for j in range(n):
            if order[j] >= n:
                duals[order[j] - n] = slope[j]
            x[j] = min(max(z[j], lower[j]), upper[j]) if r == -1 else 0.0
            objective += cost[j] * x[j]
        priced = cost if r == -1 else np.zeros(n)
        bound, reduced = dual_bound(
            priced, lower[:n], upper[:n], row, column, value, lower[n:], upper[n:], x, duals
        )
        if r >= 0 and bound > 0.25 * RESIDUAL:
            return INFEASIBLE, bound, x, duals, reduced, work
        tight = objective - bound <= 1e-8 * max(abs(objective), 1.0) + 1e-9 * largest
        if r == -1 and tight and _feasible(matrix, x, lower, upper):
            return OPTIMAL, bound, x, duals, reduced, work
    return FAILED, -np.inf, x, duals, slope, work


@kernel
def _choose(
    tableau: Floats,
    order: Ints,
    x: Floats,
    duals: Floats,
    reduced: Floats,
    z: Floats,
    lower: Floats,
    upper: Floats,
    gains: Floats,
) -> tuple[int, int]:
    """The column to branch on (-1: none is fractional), and the side to try first (1: up).

    A side's estimate is the larger of its pseudocost and its gain in one dual pivot. `gains` (n, 4) holds the
    sum and the count of gains per unit, down and then up; a count of -1 marks a continuous column.
    """
    m, n = tableau.shape
    chosen, side, best = -1, 0, -1.0
    for i in range(m):
        c = order[n + i]
        if c >= n or gains[c, 1] < 0.0:
            continue
        part = x[c] - np.floor(x[c])
        if min(part, 1.0 - part) <= WHOLE:
            continue
        down, up = 1e9, 1e9
        for j in range(n):
            v = order[j]
            if abs(tableau[i, j]) > 1e-9 and lower[v] < upper[v]:
                rate = abs((reduced[v] if v < n else duals[v - n]) / tableau[i, j])
                if (tableau[i, j] > 0.0) == (z[v] < upper[v]):
                    up = min(up, rate)
                else:
                    down = min(down, rate)
        down = (max(down, gains[c, 0] / max(gains[c, 1], 1.0)) + 1e-6) * part
        up = (max(up, gains[c, 2] / max(gains[c, 3], 1.0)) + 1e-6) * (1.0 - part)
        if down * up > best:
            chosen, side, best = c, int(up <= down), down * up
    return chosen, side


@kernel
def search(
    tableau: Floats,
    order: Ints,
    z: Floats,
    matrix: Matrix,
    scale: Floats,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    integer: Ints,
    cutoff: float,
    gap: float,
    budget: int,
) -> tuple[float, float, Floats, int]:
    """Branch and bound for a solution that costs under `cutoff`, to an absolute `gap`, within `budget` work.

    Return a lower bound, the best cost found (`inf`: none), its x, and the work. Whatever is left out, for
    any reason, counts in the bound. Overwrites the first three, `lower` and `upper`.
    """
    n, count = len(cost), len(integer)
    gains = np.zeros((n, 4))
    for j in range(n):
        gains[j, 1] = -1.0
    for j in integer:
        gains[j, 1] = 0.0
    # A waiting node: its integer columns' bounds, its bound, and the column, side and length of its step.
    stack = np.empty((min(count + 200, 600), 2 * count + 4))
    best, best_x, dropped, work, waiting = np.inf, np.zeros(n), np.inf, 0, 0
    parent, column, side, moved = -np.inf, -1, 0, 1.0
    while True:
        bound, chosen = parent, -1
        if parent < cutoff - gap and work < max(budget, 1):
            outcome, proven, x, duals, reduced, spent = relax(
                tableau, order, z, matrix, scale, cost, lower, upper
            )
            work += spent
            bound = np.inf if outcome == INFEASIBLE else max(parent, proven)
            if column >= 0 and min(bound, cutoff) < np.inf:
                gains[column, 2 * side] += (min(bound, cutoff) - parent) / moved
                gains[column, 2 * side + 1] += 1.0
            if outcome == OPTIMAL and bound < cutoff - gap:
                chosen, side = _choose(tableau, order, x, duals, reduced, z, lower, upper, gains)
                if chosen < 0:
                    for j in integer:
                        x[j] = np.floor(x[j] + 0.5)
                    found = 0.0
                    for j in range(n):
                        found += cost[j] * x[j]
                    if found < cutoff and _feasible(matrix, x, lower, upper):
                        best, best_x, cutoff = found, x, found
                elif waiting < len(stack):
                    if cutoff < np.inf:
                        _, lost = fix_by_reduced_cost(proven, cutoff - gap, reduced, integer, lower, upper)
                        for least in lost:
                            dropped = min(dropped, least)
                    column, parent, below = chosen, bound, np.floor(x[chosen])
                    moved = max(abs(x[column] - below - side), 1e-6)
                    other = stack[waiting]
                    waiting += 1
                    for k in range(count):
                        j = integer[k]
                        other[k] = below + 1.0 if j == column and not side else lower[j]
                        other[count + k] = below if j == column and side else upper[j]
                    other[-4], other[-3], other[-2], other[-1] = bound, column, 1 - side, max(1 - moved, 1e-6)
                    if side:
                        lower[column] = below + 1.0
                    else:
                        upper[column] = below
                    if lower[column] <= upper[column]:
                        continue
                    bound = np.inf
        dropped = min(dropped, bound)
        if not waiting:
            return min(dropped, best), best, best_x, work
        waiting -= 1
        node = stack[waiting]
        parent, column, side, moved = node[-4], int(node[-3]), int(node[-2]), node[-1]
        for k in range(count):
            lower[integer[k]], upper[integer[k]] = node[k], node[count + k]
        if lower[column] > upper[column]:
            parent = np.inf
