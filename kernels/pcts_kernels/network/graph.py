"""Islands, bridges and the cycle basis of a multigraph.

Every kernel takes the number of buses, the lines' end buses `tail` and `head` (L,), and a mask
`closed` (L,) of the lines that are present.
"""

import numpy as np

from pcts_kernels.arrays import Bools, Ints
from pcts_kernels.jit import kernel, leaf


@leaf
def root_of(link: Ints, bus: int) -> int:
    """Follow links to their end, and shorten them on the way."""
    while link[bus] != bus:
        link[bus] = link[link[bus]]
        bus = link[bus]
    return bus


@kernel
def islands(buses: int, tail: Ints, head: Ints, closed: Bools) -> Ints:
    """Label each bus (N,) with the lowest bus of its island."""
    link = np.empty(buses, np.int64)
    for bus in range(buses):
        link[bus] = bus
    for line in range(len(tail)):
        if closed[line]:
            a, b = root_of(link, tail[line]), root_of(link, head[line])
            link[max(a, b)] = min(a, b)
    for bus in range(buses):
        link[bus] = link[link[bus]]  # links point downwards, so the lower bus is already final
    return link


@kernel
def spanning_forest(buses: int, tail: Ints, head: Ints, closed: Bools) -> tuple[Ints, Ints, Ints, Ints]:
    """Breadth-first forest: each bus's parent, the line to it (-1 at a root), its depth; and the order."""
    first = np.empty(buses, np.int64)  # adjacency lists of half-edges 2 * line + side
    following = np.empty(2 * len(tail), np.int64)
    parent, via, depth = np.empty(buses, np.int64), np.empty(buses, np.int64), np.empty(buses, np.int64)
    for bus in range(buses):
        first[bus] = parent[bus] = via[bus] = depth[bus] = -1
    for line in range(len(tail) - 1, -1, -1):
        if closed[line]:
            following[2 * line], first[tail[line]] = first[tail[line]], 2 * line
            following[2 * line + 1], first[head[line]] = first[head[line]], 2 * line + 1
    queue = np.empty(buses, np.int64)
    done = found = 0
    for root in range(buses):
        if depth[root] < 0:
            depth[root], queue[found] = 0, root
            found += 1
        while done < found:
            bus = queue[done]
            done += 1
            half = first[bus]
            while half >= 0:
                line = half // 2
                other = tail[line] + head[line] - bus
                if depth[other] < 0:
                    parent[other], via[other], depth[other], queue[found] = bus, line, depth[bus] + 1, other
                    found += 1
                half = following[half]
    return parent, via, depth, queue


@kernel
def cycle_basis(buses: int, tail: Ints, head: Ints, closed: Bools) -> tuple[Ints, Ints, Ints]:
    """Fundamental cycles as CSR (start, line, sign). A cycle starts with its chord, and runs its way."""
    parent, via, depth, _ = spanning_forest(buses, tail, head, closed)
    start = np.zeros(len(tail) + 1, np.int64)
    lines, signs = np.empty(0, np.int64), np.empty(0, np.int64)
    cycles = 0
    for fill in range(2):  # count, then write
        cycles = size = 0
        for chord in range(len(tail)):
            back, ahead = tail[chord], head[chord]
            if not closed[chord] or via[back] == chord or via[ahead] == chord:
                continue
            line, sign = chord, 1
            while True:
                if fill:
                    lines[size], signs[size] = line, sign
                size += 1
                if back == ahead:
                    break
                if depth[ahead] >= depth[back]:
                    line = via[ahead]
                    sign = 1 if tail[line] == ahead else -1
                    ahead = parent[ahead]
                else:
                    line = via[back]
                    sign = 1 if head[line] == back else -1
                    back = parent[back]
            cycles += 1
            start[cycles] = size
        if not fill:
            lines, signs = np.empty(size, np.int64), np.empty(size, np.int64)
    return start[: cycles + 1], lines, signs


@kernel
def on_cycle(buses: int, tail: Ints, head: Ints, closed: Bools) -> Bools:
    """Mask (L,) of the closed lines that lie on a cycle. The other closed lines are the bridges."""
    parent, via, depth, _ = spanning_forest(buses, tail, head, closed)
    found = np.zeros(len(tail), np.bool_)
    link = np.empty(buses, np.int64)  # skips the tree lines already found, which makes this near linear
    for bus in range(buses):
        link[bus] = bus
    for chord in range(len(tail)):
        if not closed[chord] or via[tail[chord]] == chord or via[head[chord]] == chord:
            continue
        found[chord] = True
        a, b = root_of(link, tail[chord]), root_of(link, head[chord])
        while a != b:
            if depth[a] < depth[b]:
                a, b = b, a
            found[via[a]] = True
            link[a] = parent[a]
            a = root_of(link, a)
    return found
