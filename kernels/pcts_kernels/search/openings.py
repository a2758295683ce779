"""Closed-form bounds on opening one more line, from one dual solution and a rank-one update."""

from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, leaf
from pcts_kernels.lp.simplex import Lp
from pcts_kernels.network.updates import SINGULAR, add_multiple, opening_inverse


class Parent(NamedTuple):
    """A copy of what the bounds need from a solved LP, so that other LPs can be solved meanwhile."""

    opened: Ints
    core: Floats
    open_rows: Floats
    """The open lines' flows per unit of each bounded variable."""
    reduced: Floats
    law_dual: Floats
    """By line, the multiplier of its voltage law."""
    limit_term: Floats
    """By line, what its limit adds to the bound."""
    constant: float
    """The bound, without the variables' terms."""
    scratch: Floats


@inner
def remember(lp: Lp, n: int, buses: int, state: Ints, bound: float) -> Parent:
    """Copy the latest multipliers or ray. The first n variables are the bounded ones."""
    lines, structural = len(state), len(lp.cost)
    opened, count = np.empty(lines, np.int64), 0
    for line in range(lines):
        if state[line] & 1:
            opened[count] = line
            count += 1
    open_rows, reduced = np.empty((count, n)), np.empty(n)
    for a in range(count):
        for j in range(n):
            open_rows[a, j] = lp.response[opened[a], lp.control[j]]
    for j in range(n):
        reduced[j] = lp.reduced[j]
        bound -= min(reduced[j] * lp.low[j], reduced[j] * lp.high[j])
    law_dual, limit_term = np.zeros(lines), np.zeros(lines)
    for k in range(1, lp.watch[0] + 1):
        i = lp.watch[k]
        y = lp.dual[i]
        if y != 0.0:
            add_multiple(law_dual, lp.response[i, buses:], y)
            if i < lines:
                limit_term[i] = y * (lp.low[structural + i] if y > 0.0 else lp.high[structural + i])
    core = opening_inverse(lp.response, buses, opened[:count])[0]
    return Parent(opened[:count], core, open_rows, reduced, law_dual, limit_term, bound, np.empty(n + count))


@leaf
def opening_bound(lp: Lp, parent: Parent, buses: int, line: int) -> float:
    """A lower bound on the parent's LP with `line` open too; for a ray, positive if it stays infeasible.

    Opening adds the row flow = 0 and frees the line's gap. Let rho be that row, less the combination of the
    other open rows that cancels their gaps. Adding step * rho to the multipliers keeps those gaps at zero
    reduced cost, and one value of step zeroes the new gap's too. Rows that equal 0 take multipliers of either
    sign, so these are valid, and the bound is their Lagrangian value.
    """
    opened, response, n = parent.opened, lp.response, len(parent.reduced)
    source, rho, share = response[line], parent.scratch[:n], parent.scratch[n:]
    pivot, flow = source[buses + line], lp.start[line]
    for b in range(len(opened)):
        share[b] = 0.0
        for a in range(len(opened)):
            share[b] += source[buses + opened[a]] * parent.core[a, b]
        pivot -= share[b] * response[opened[b], buses + line]
        flow -= share[b] * lp.start[opened[b]]
    if abs(pivot) < SINGULAR:
        return -np.inf
    step = -parent.law_dual[line] / pivot
    for a in range(len(opened)):
        if parent.core[a, a] == 0.0:  # left out of the update, so its gap must cancel by itself
            left = source[buses + opened[a]]
            for b in range(len(opened)):
                left -= share[b] * response[opened[b], buses + opened[a]]
            if abs(step * left) > 1e-11:
                return -np.inf
    control, low, high, reduced = lp.control, lp.low, lp.high, parent.reduced
    for j in range(n):
        rho[j] = source[np.uint64(control[j])]
    for b in range(len(opened)):
        add_multiple(rho, parent.open_rows[b], -share[b])
    bound = 0.0
    for j in range(n):
        d = reduced[j] - step * rho[j]
        bound += d * (low[j] if d > 0.0 else high[j])
    return float(bound + parent.constant - parent.limit_term[line] - step * flow)
