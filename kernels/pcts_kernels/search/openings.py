"""Closed-form bounds on opening one more line, from one dual solution and a rank-one update.

Opening adds the row flow = 0 and frees the line's gap. Let rho be that row, less the combination of the other
open rows that cancels their gaps, and less any multiple of the balances. Adding step * rho to the multipliers
keeps those gaps at zero reduced cost, and one value of step zeroes the new gap's too. Rows that equal 0 take
multipliers of either sign, so these are valid, and their Lagrangian value is a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inner, leaf
from pcts_kernels.lp.simplex import INFEASIBLE, OPTIMAL, OWN_FACTORS, REACH, ROUNDING, Lp
from pcts_kernels.network.elimination import OWN, SPREAD, SWING, Net
from pcts_kernels.network.solves import add_multiple, dot, row
from pcts_kernels.network.updates import SOUND, gap_columns, opening_inverse

_SINGLE = 2e-7  # the relative error of an entry of `Net.at_units`
_CLASSES, _SMALLEST = 64, -48  # reduced costs are classed by their power of 2


class Parent(NamedTuple):
    """A copy of what the bounds need from a solved LP, so that other LPs can be solved meanwhile."""

    status: int
    bound: float
    """-inf if the multipliers cannot be updated."""
    regular: bool
    opened: Ints
    core: Floats
    columns: Floats
    """See `gap_columns`."""
    open_rows: Floats
    """Each open line's flow per unit of every bounded variable, then of every gap; and last at x = 0."""
    reduced: Floats
    by_line: Floats
    """Rows: the multiplier of the voltage law, what the limit adds to the bound, and the flow."""
    exposed: Floats
    """By class c, the MW that may move at a reduced cost under 2^c: of all variables, and of relief alone."""
    outputs: Floats
    """By variable at a site: its range from where it is, and room for its entry in rho."""
    at: Ints
    """And its column in `Net.at_units`."""
    scratch: Floats


LAW, LIMIT, FLOW = range(3)


@inner
def remember(lp: Lp, net: Net, n: int, sites: int, state: Ints, status: int, bound: float) -> Parent:
    """Copy the latest multipliers or ray. The first n variables are the bounded ones."""
    buses, lines, structural = len(net.island), len(state), len(lp.cost)
    opened, count = np.empty(lines, np.int64), 0
    for line in range(lines):
        if state[line] & 1:
            opened[count] = line
            count += 1
    opened, open_rows = opened[:count], np.empty((count, n + lines + 1))
    for a in range(count):
        source, copy = net.rows[row(net, opened[a])], open_rows[a]
        for j in range(n):
            copy[j] = source[np.uint64(lp.control[j])]
        for line in range(lines):
            copy[n + line] = source[buses + line]
        copy[-1] = dot(lp.injection, source) + source[-1]
    reduced, exposed, powers = np.empty(n), np.zeros((2, _CLASSES + 1)), lp.reduced.view(np.int64)
    for j in range(n):
        reduced[j] = lp.reduced[j]
        away = abs(lp.x[j] - (lp.low[j] if reduced[j] > 0.0 else lp.high[j]))
        own = min(max((powers[j] >> 52 & 2047) - 1022 - _SMALLEST, 0), _CLASSES)
        for kind in range(1 + (lp.owner[j] >= sites)):
            exposed[kind, 0] += away
            exposed[kind, own] += lp.high[j] - lp.low[j] - away
    for kind in range(2):
        for c in range(_CLASSES):
            exposed[kind, c + 1] += exposed[kind, c]
    by_line = np.zeros((3, lines))
    add_multiple(by_line[FLOW], lp.values, 1.0)
    add_multiple(by_line[LAW], lp.prices[buses:], 1.0)
    for i in lp.watch[1 : lp.watch[0] + 1]:
        y = lp.dual[i]
        if y != 0.0 and i < lines:
            by_line[LIMIT, i] = y * (lp.low[structural + i] if y > 0.0 else lp.high[structural + i])
    columns = gap_columns(net, opened)
    core, regular = opening_inverse(columns, opened)
    bound = -np.inf if lp.notes[OWN_FACTORS] else bound
    scratch, moving = np.empty(n + count), 0
    while moving < n and lp.owner[moving] < sites and len(net.at_units):
        moving += 1
    outputs, at = np.empty((3, moving)), np.empty(moving, np.int64)
    for j in range(moving):
        outputs[0, j], outputs[1, j] = lp.low[j] - lp.x[j], lp.high[j] - lp.x[j]
        at[j] = net.unit_column[lp.control[j]]
    return Parent(
        status,
        bound,
        regular,
        opened,
        core,
        columns,
        open_rows,
        reduced,
        by_line,
        exposed,
        outputs,
        at,
        scratch,
    )


@leaf
def pivot_of(net: Net, parent: Parent, line: int) -> float:
    """The line's flow per unit of its gap with the others open. It leaves their shares in the scratch."""
    n, pivot = len(parent.reduced), net.lines[OWN, line]
    for b in range(len(parent.opened)):
        share = 0.0
        for a in range(len(parent.opened)):
            share += parent.columns[a, line] * parent.core[a, b]
        parent.scratch[n + b] = share
        pivot -= share * parent.open_rows[b, n + line]
    return float(pivot)


@leaf
def _outputs_gain(net: Net, parent: Parent, line: int, step: float) -> float:
    """The most by which the outputs can lower the Lagrangian once step * rho is added to their prices."""
    low, high, rho, at, reduced = (
        parent.outputs[0],
        parent.outputs[1],
        parent.outputs[2],
        parent.at,
        parent.reduced,
    )
    source = net.at_units[line]
    for j in range(len(at)):
        rho[j] = source[np.uint64(at[j])]
    for b, other in enumerate(parent.opened):
        source, share = net.at_units[other], parent.scratch[len(reduced) + b]
        for j in range(len(at)):
            rho[j] -= share * source[np.uint64(at[j])]
    gain = 0.0
    for j in range(len(at)):
        d, e = reduced[j], reduced[j] - step * rho[j]
        gain += d * (low[j] if d > 0.0 else high[j]) - e * (low[j] if e > 0.0 else high[j])
    return gain


@leaf
def quick_bound(net: Net, parent: Parent, line: int, pivot: float, tolerance: float, close: bool) -> float:
    """Straight after `pivot_of`, a bound under `opening_bound` that needs no row.

    The Lagrangian is the parent's less step * rho.x. From the parent's solution, where rho.x is the line's
    flow, outputs move rho.x by at most their swing. Any variable moves it by at most the spread per MW, which
    gains nothing unless that outweighs its reduced cost, or it is not yet at its cheap end. If `close`, the
    outputs' entries of rho are read from the table, and what its single precision may hide is taken off.
    """
    if parent.status != OPTIMAL or not parent.regular or not abs(pivot) >= SOUND:
        return -np.inf
    swing, spread, flow = net.lines[SWING, line], net.lines[SPREAD, line], parent.by_line[FLOW, line]
    for b, other in enumerate(parent.opened):
        share = parent.scratch[len(parent.reduced) + b]
        swing, spread = (
            swing + abs(share) * net.lines[SWING, other],
            spread + abs(share) * net.lines[SPREAD, other],
        )
        flow -= share * parent.by_line[FLOW, other]
    step = -parent.by_line[LAW, line] / pivot
    c = min(max(math.frexp(abs(step) * spread)[1] - _SMALLEST, 0), _CLASSES)
    moved = min(spread * parent.exposed[0, c], swing + spread * parent.exposed[1, c]) + spread * tolerance
    loss = abs(step) * moved
    if close and len(net.at_units):
        rest = parent.exposed[1, c] + _SINGLE * parent.exposed[0, min(c + 1, _CLASSES)] + tolerance
        loss = min(loss, _outputs_gain(net, parent, line, step) + abs(step) * spread * rest)
    return float(parent.bound - parent.by_line[LIMIT, line] - step * flow - loss)


@leaf
def opening_bound(lp: Lp, net: Net, parent: Parent, line: int, tolerance: float) -> float:
    """A lower bound on the parent's LP with `line` open too: inf if its ray still holds."""
    opened, n, pivot = parent.opened, len(parent.reduced), pivot_of(net, parent, line)
    if not abs(pivot) >= SOUND or parent.bound == -np.inf:
        return -np.inf
    rho, share, step = parent.scratch[:n], parent.scratch[n:], -parent.by_line[LAW, line] / pivot
    for a in range(len(opened)):
        if parent.core[a, a] == 0.0:  # left out of the update, so its gap must cancel by itself
            left = parent.columns[a, line]
            for b in range(len(opened)):
                left -= share[b] * parent.columns[a, opened[b]]
            if abs(step * left) > 1e-11:
                return -np.inf
    source, control, low, high, reduced = (
        net.rows[row(net, line)],
        lp.control,
        lp.low,
        lp.high,
        parent.reduced,
    )
    flow = dot(lp.injection, source) + source[-1]
    for j in range(n):
        rho[j] = source[np.uint64(control[j])]
    for b in range(len(opened)):
        add_multiple(rho, parent.open_rows[b], -share[b])
        flow -= share[b] * parent.open_rows[b, -1]
    mean, total, surplus = 0.0, 1e-300, 0.0  # the multiple of the balances that spares the basic variables
    for j in range(n):
        weight = high[j] - low[j] if abs(reduced[j]) < 1e-9 else 0.0
        mean, total = mean + weight * rho[j], total + weight
    mean /= total
    for bus in range(len(lp.injection)):
        surplus += lp.injection[bus]
    before = plain = centred = 0.0
    for j in range(n):
        least, most, d = low[j], high[j], reduced[j] - step * rho[j]
        e = d + step * mean
        before += reduced[j] * (least if reduced[j] > 0.0 else most)
        plain += d * (least if d > 0.0 else most)
        centred += e * (least if e > 0.0 else most)
    change = max(plain, centred + step * mean * surplus) - before - step * flow
    bound = parent.bound - parent.by_line[LIMIT, line] + change
    if parent.status != INFEASIBLE:
        return float(bound)
    return np.inf if bound > tolerance + ROUNDING * abs(step) * lp.notes[REACH] / abs(pivot) else -np.inf
