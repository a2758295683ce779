"""The longest detour around an open line, which is its big-M."""

import numpy as np

from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.jit import kernel


@kernel
def _shortest(
    start: Ints,
    incident: Ints,
    ends: Ints,
    weight: Floats,
    usable: Bools,
    source: int,
    target: int,
    distance: Floats,
    via: Ints,
    reached: Ints,
) -> float:
    """Dijkstra, stopped at `target`; `inf` if there is no path. `via` (N,) gets each bus's line back.

    `distance` (N,) is all `inf` before and after, so a short search costs little on a large grid.
    """
    distance[source], reached[0] = 0.0, source
    settled, found, length = 0, 1, np.inf
    while settled < found:
        nearest = settled
        for k in range(settled + 1, found):
            if distance[reached[k]] < distance[reached[nearest]]:
                nearest = k
        bus = reached[nearest]
        reached[nearest], reached[settled] = reached[settled], bus
        settled += 1
        if bus == target:
            length = distance[bus]
            break
        for k in range(start[bus], start[bus + 1]):
            line = incident[k]
            other = ends[line] - bus
            if usable[line] and distance[bus] + weight[line] < distance[other]:
                if distance[other] == np.inf:
                    reached[found] = other
                    found += 1
                distance[other], via[other] = distance[bus] + weight[line], line
    for k in range(found):
        distance[reached[k]] = np.inf
    return length


@kernel
def longest_detours(
    start: Ints,
    incident: Ints,
    tail: Ints,
    head: Ints,
    weight: Floats,
    present: Bools,
    removable: Bools,
    others: int,
    searches: int,
) -> tuple[Floats, Bools]:
    """For each removable line, the longest that the shortest path between its ends can become when it and
    at most `others` more removable lines go, and the ends stay connected. It is 0 for a bridge.

    (`start`, `incident`) is the CSR of lines by bus; the rest is (L,), with finite weights of at least 0.
    Also returns where the length is exact. Elsewhere `searches` shortest paths were not enough, and it is
    an upper bound: the shortest path over the lines that cannot go, which may be `inf`.

    A set of removals either misses the present shortest path, and changes nothing, or meets it first at
    some line. So each branch removes one line of the path, and keeps those before it.
    """
    buses, lines = len(start) - 1, len(tail)
    ends, usable, free = np.empty(lines, np.int64), np.empty(lines, np.bool_), np.empty(lines, np.bool_)
    longest, exact = np.empty(lines), np.empty(lines, np.bool_)
    for line in range(lines):
        ends[line], usable[line], free[line] = tail[line] + head[line], present[line], removable[line]
        longest[line], exact[line] = 0.0, True
    distance, via, reached = np.empty(buses), np.empty(buses, np.int64), np.empty(buses, np.int64)
    for bus in range(buses):
        distance[bus] = np.inf
    levels = min(others, searches) + 1
    branches = np.empty((levels, buses), np.int64)  # by level, the free lines of its path
    size, taken = np.empty(levels, np.int64), np.empty(levels, np.int64)

    for line in range(lines):
        if not (removable[line] and present[line]):
            continue
        source, target = tail[line], head[line]
        usable[line] = False
        level = done = 0
        while level >= 0:
            size[level] = taken[level] = 0
            exact[line] = done < searches
            if exact[line]:
                done += 1
                length = _shortest(
                    start, incident, ends, weight, usable, source, target, distance, via, reached
                )
                if length < np.inf:
                    longest[line] = max(longest[line], length)
                    bus = target
                    while bus != source and level < others:
                        if free[via[bus]]:
                            branches[level, size[level]] = via[bus]
                            size[level] += 1
                        bus = ends[via[bus]] - bus
            while level >= 0 and (taken[level] == size[level] or not exact[line]):
                for k in range(taken[level]):
                    usable[branches[level, k]] = free[branches[level, k]] = True
                level -= 1
            if level >= 0:
                if taken[level]:
                    usable[branches[level, taken[level] - 1]] = True
                gone = branches[level, taken[level]]
                usable[gone] = free[gone] = False
                taken[level] += 1
                level += 1
        usable[line] = True

    for line in range(lines):
        usable[line] = present[line] and not removable[line]
    for line in range(lines):
        if not exact[line]:
            longest[line] = _shortest(
                start, incident, ends, weight, usable, tail[line], head[line], distance, via, reached
            )
    return longest, exact
