"""Sparse factors of the network's equations, accurate for any mix of reactances.

With angles in MW times p.u., a line carries f = b (G u + gap), and the buses balance if G' f = T' injection.
Ordinarily u holds the angles, T is the identity and G the incidence matrix. A coupler's flow would then be
a huge b times the difference of two nearly equal angles. So the stiff lines of least reactance are made a
forest, and a bus that hangs in it has the angle across its own line as its unknown. Any other line spans
only forest lines stiffer than itself, so K = G' b G is well conditioned once scaled by its diagonal, and
elimination does not notice such scaling.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import inner, kernel, leaf
from pcts_kernels.network.graph import root_of, spanning_forest

DONE, SINGULAR, FULL = 0, 1, 2
ISLANDS, STEPS, PATHS, HANGING, HAND, NOW = range(6)
"""Entries of `Net.counts`. The last two belong to the row cache."""
REACTANCE, SUSCEPTANCE, SHIFT, MESHED, SCALE, OWN, SWING, SPREAD = range(8)
"""Rows of `Net.lines`. `sweeps.survey` describes the last four."""
STIFF = 1e-5
"""A line is stiff below this share of the largest reactance."""
_GROWTH = 1e4  # by which a pivot may magnify a neighbour's diagonal


class Net(NamedTuple):
    """The factors of N buses and L lines, and one thread's room to work with them."""

    counts: Ints
    angle_unit: float
    """Monitored angle per MW times p.u.; 0 if angles are not monitored."""
    island: Ints
    lines: Floats
    ends: NDArray[np.uint32]
    """(3, L): the roots of the trees at the two ends, N if that is one tree; and 1 if G has more entries."""
    paths: Ints
    """Those further entries of G, as (line, unknown, sign)."""
    forest: Ints
    """(bus, parent, line, sign), parents first."""
    steps: NDArray[np.uint32]
    """Two lists of (read, write), for x[write] -= weight * x[read] before and after scaling by `inverse`."""
    weights: Floats
    inverse: Floats
    """(N + 1,), and 0 at each island's first bus, whose angle is 0."""
    unit_column: Ints
    """By bus, its column in `at_units`, if it has units."""
    at_units: NDArray[np.float32]
    """See `sweeps.survey`. It has no rows if they are not needed or would be too large."""
    work: Floats
    rows: Floats
    """A cache; see `solves.row`."""
    slot: Ints
    tags: Ints


@inner
def _hang(net: Net, tail: Ints, head: Ints, by_size: Ints) -> bool:
    """Write the forest and G. False if `paths` is too short."""
    buses, reactance = len(net.island), net.lines[REACTANCE]
    link, chosen = np.arange(buses), np.zeros(len(tail), np.bool_)
    largest = 0.0
    for x in reactance:
        largest = max(largest, abs(x))
    for line in by_size:
        a, b = root_of(link, tail[line]), root_of(link, head[line])
        if abs(reactance[line]) < STIFF * largest and a != b:
            link[max(a, b)], chosen[line] = min(a, b), True
    parent, via, depth, order = spanning_forest(buses, tail, head, chosen)
    hanging = size = 0
    for bus in order:
        if parent[bus] >= 0:
            entry = net.forest[hanging]
            entry[0], entry[1], entry[2] = bus, parent[bus], via[bus]
            entry[3] = 1 if tail[via[bus]] == bus else -1
            hanging += 1
    for line in range(len(tail)):
        a, b, first = tail[line], head[line], size
        while a != b and max(depth[a], depth[b]) > 0:
            if size == len(net.paths):
                return False
            entry = net.paths[size]
            if depth[a] >= depth[b]:
                entry[0], entry[1], entry[2], a = line, a, 1, parent[a]
            else:
                entry[0], entry[1], entry[2], b = line, b, -1, parent[b]
            size += 1
        net.ends[0, line], net.ends[1, line] = (buses, buses) if a == b else (a, b)
        net.ends[2, line] = size > first
    net.counts[PATHS], net.counts[HANGING] = size, hanging
    return True


class _Matrix(NamedTuple):
    """The part of K that is left. Row i has `size[i]` entries from `start[i]` on, and room for `room[i]`."""

    start: Ints
    size: Ints
    room: Ints
    column: Ints
    value: Floats
    diagonal: Floats
    place: Ints
    """All -1 between uses."""


@leaf
def _add_to_row(k: _Matrix, i: int, columns: Ints, values: Floats, factor: float, gone: int) -> bool:
    """Row i += factor * values, and it loses its entry for `gone`. False if there is no room."""
    start, column, value, place = k.start, k.column, k.value, k.place
    if k.size[i] + len(columns) > k.room[i]:
        first, k.room[i] = start[-1], 2 * k.size[i] + len(columns) + 2
        start[-1] += k.room[i]
        if start[-1] > len(column):
            return False
        for e in range(k.size[i]):
            column[first + e], value[first + e] = column[start[i] + e], value[start[i] + e]
        start[i] = first
    end = start[i] + k.size[i]
    for e in range(start[i], end):
        place[column[e]] = e
    for e in range(len(columns)):
        j = columns[e]
        if j == i:
            k.diagonal[i] += factor * values[e]
        elif place[j] >= 0:
            value[place[j]] += factor * values[e]
        else:
            column[end], value[end] = j, factor * values[e]
            end += 1
    hole = place[gone]
    for e in range(start[i], end):
        place[column[e]] = -1
    if hole >= 0:
        end -= 1
        column[hole], value[hole] = column[end], value[end]
    k.size[i] = end - start[i]
    return True


@inner
def _assemble(net: Net, grounded: Bools, k: _Matrix, mass: Floats) -> bool:
    """K, and in `mass` what its diagonal would be if no reactance were negative."""
    buses, entry = len(net.island), 0
    columns, signs = np.empty(buses + 2, np.int64), np.empty(buses + 2)
    for line in range(net.lines.shape[1]):
        count = 0
        for side in range(2):
            if not grounded[net.ends[side, line]]:
                columns[count], signs[count] = net.ends[side, line], 1.0 - 2 * side
                count += 1
        while entry < net.counts[PATHS] and net.paths[entry, 0] == line:
            columns[count], signs[count] = net.paths[entry, 1], net.paths[entry, 2]
            count, entry = count + 1, entry + 1
        b = net.lines[SUSCEPTANCE, line]
        for e in range(count):
            mass[columns[e]] += abs(b)
            if not _add_to_row(k, columns[e], columns[:count], signs[:count], b * signs[e], buses):
                return False
    return True


@inner
def _eliminate(net: Net, grounded: Bools, k: _Matrix, mass: Floats) -> int:
    """Least degree first. A pivot that negative reactances have made small first takes in a neighbour."""
    buses, count = len(net.island), 0
    read, write, weight = net.steps[0], net.steps[1], net.weights[0]
    # One stack of buses for each degree. An entry is stale once its bus has another degree.
    top, below = np.zeros(buses + 1, np.int64), np.empty(len(read) + buses + 1, np.int64)
    stacked, waiting, used, degree = np.empty(len(below), np.int64), np.empty(buses, np.bool_), 1, 0
    for bus in range(buses + 1):
        net.inverse[bus] = 0.0
    for bus in range(buses):
        waiting[bus] = not grounded[bus]
        stacked[used], below[used], top[k.size[bus]] = bus, top[k.size[bus]], used
        used += 1
    while degree <= buses:
        if top[degree] == 0:
            degree += 1
            continue
        v, top[degree] = stacked[top[degree]], below[top[degree]]
        if not waiting[v] or k.size[v] != degree:
            continue
        partner, link, worst = -1, 0.0, _GROWTH * abs(k.diagonal[v])
        for e in range(k.start[v], k.start[v] + k.size[v]):
            if k.value[e] ** 2 > worst * mass[k.column[e]]:
                partner, link, worst = k.column[e], k.value[e], k.value[e] ** 2 / mass[k.column[e]]
        if partner >= 0 and count < len(read):
            # A change of unknowns: row and column v gain t times the partner's, signed so as not to cancel.
            first, own = k.start[partner], k.diagonal[partner]
            t = (link if own >= 0.0 else -link) / max(mass[partner], abs(own))
            last = first + k.size[partner]
            if not _add_to_row(k, v, k.column[first:last], k.value[first:last], t, buses):
                return FULL
            for e in range(k.start[v], k.start[v] + k.size[v]):
                k.value[e] += t * own * (k.column[e] == partner)
            k.diagonal[v] += t * link + t * t * own
            read[count], write[count], weight[count] = partner, v, -t
            count += 1
        pivot, first, last = k.diagonal[v], k.start[v], k.start[v] + k.size[v]
        if not abs(pivot) > 1e-13 * mass[v]:
            return SINGULAR
        if count + k.size[v] >= len(read):
            return FULL
        waiting[v], net.inverse[v] = False, 1.0 / pivot
        for e in range(first, last):
            i = k.column[e]
            read[count], write[count], weight[count] = v, i, k.value[e] / pivot
            if not _add_to_row(k, i, k.column[first:last], k.value[first:last], -weight[count], v):
                return FULL
            stacked[used], below[used], top[k.size[i]] = i, top[k.size[i]], used
            count, used, degree = count + 1, used + 1, min(degree, k.size[i])
    net.counts[STEPS] = count
    return DONE


@inner
def _order_steps(net: Net) -> None:
    """Write the steps, and their transposes in reverse, each as early as its inputs allow.

    Neighbouring steps are then independent, and the processor overlaps them.
    """
    count, size = net.counts[STEPS], len(net.inverse)
    pairs, weight, level = np.empty((2, count), np.int64), np.empty(count), np.empty(count, np.int64)
    for e in range(count):
        pairs[0, e], pairs[1, e], weight[e] = net.steps[0, e], net.steps[1, e], net.weights[0, e]
    for back in range(2):
        last, first = np.zeros((2, size), np.int64), np.zeros(count + 2, np.int64)
        for step in range(count):
            e = count - 1 - step if back else step
            read, write = pairs[back, e], pairs[1 - back, e]
            level[e] = max(last[1, read], last[0, write]) + 1
            last[0, read], last[1, write] = max(last[0, read], level[e]), max(last[1, write], level[e])
            first[level[e] + 1] += 1
        for step in range(count + 1):
            first[step + 1] += first[step]
        for e in range(count):
            at = first[level[e]]
            first[level[e]] += 1
            net.steps[2 * back, at], net.steps[2 * back + 1, at] = pairs[back, e], pairs[1 - back, e]
            net.weights[back, at] = weight[e]


@kernel
def factorise(net: Net, tail: Ints, head: Ints, by_size: Ints) -> int:
    """Fill `net` for its reactances, none of them 0, and empty its cache. Return DONE, SINGULAR or FULL.

    `by_size` lists at least the stiff lines, by rising size of reactance. Islands count from 0 in bus order.
    """
    buses, seen = len(net.island), 0
    for i in range(len(net.slot)):
        net.slot[i] = -1
    for line in range(len(tail)):
        net.lines[SUSCEPTANCE, line] = 1.0 / net.lines[REACTANCE, line]
    grounded = np.empty(buses + 1, np.bool_)
    for bus in range(buses + 1):
        grounded[bus] = bus == buses or net.island[bus] == seen
        seen += grounded[bus]
    room, sizes, mass = 8 * net.steps.shape[1], np.zeros((4, buses + 1), np.int64), np.zeros((2, buses))
    k = _Matrix(sizes[0], sizes[1], sizes[2], np.empty(room, np.int64), np.empty(room), mass[1], sizes[3])
    for bus in range(buses + 1):
        k.place[bus] = -1
    if not (_hang(net, tail, head, by_size) and _assemble(net, grounded, k, mass[0])):
        return FULL
    status = _eliminate(net, grounded, k, mass[0])
    if status == DONE:
        _order_steps(net)
    return status
