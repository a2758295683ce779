"""Which sets of lines split the grid, worked out apart from the solver's graph kernels."""

import random
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pcts.data.case import Case

_FEW = 8  # a longer list of lines is not worth shortening
_SPARE_BITS = 128

Basis = dict[int, int]
"""Independent bit vectors, keyed by their highest bit."""


class Connectivity:
    """Each line as a bit vector of the fundamental cycles that pass through it.

    A set of lines is a cut exactly when every cycle crosses it an even number of times, that is, when
    its vectors sum to zero modulo 2. So taking out a line splits an island exactly when its vector
    depends on those of the lines already out.

    A bit for each cycle would take memory quadratic in the grid. So on a large grid each cycle is a random
    vector, 128 bits longer than the `most` lines that are ever out together. No split is missed, and the
    chance that one is seen where there is none is 2^-128.
    """

    def __init__(self, case: Case, most: int = 128) -> None:
        self._case = case
        ends = list(zip(case.lines.from_bus.tolist(), case.lines.to_bus.tolist(), strict=True))
        neighbours: list[list[tuple[int, int]]] = [[] for _ in case.buses.ids]
        for line, (start, end) in enumerate(ends):
            neighbours[start].append((end, line))
            neighbours[end].append((start, line))

        self.roots: list[int] = []
        """One bus of each island of the whole grid."""
        tree: list[tuple[int, int, int]] = []
        self._tree = tree
        seen = [False] * len(neighbours)
        for root in range(len(neighbours)):
            if seen[root]:
                continue
            self.roots.append(root)
            seen[root], queue = True, [root]
            for bus in queue:
                for other, line in neighbours[bus]:
                    if not seen[other]:
                        seen[other] = True
                        queue.append(other)
                        tree.append((other, bus, line))

        self.cycles = [0] * len(ends)
        leaving = [0] * len(neighbours)
        chords, draw = set(range(len(ends))) - {line for _, _, line in tree}, random.Random(0).getrandbits
        width = most + _SPARE_BITS
        for bit, line in enumerate(chords):
            vector = self.cycles[line] = 1 << bit if len(chords) <= width else draw(width)
            for bus in ends[line]:
                leaving[bus] ^= vector
        for child, parent, line in reversed(tree):
            self.cycles[line] = leaving[child]
            leaving[parent] ^= leaving[child]

    def take_out(self, lines: Iterable[int], out: Basis) -> list[int]:
        """Add `lines` to `out`, one by one, and return those that split an island as they go."""
        splitting = []
        for line in lines:
            vector = self.cycles[line]
            while (top := vector.bit_length()) in out:
                vector ^= out[top]
            if vector:
                out[top] = vector
            else:
                splitting.append(line)
        return splitting

    def between_islands(self, out: list[int]) -> tuple[int, ...]:
        """A part of these lines that makes the same islands: a line whose return joins none is left out."""
        if len(out) == 1:
            return () if self.cycles[out[0]] else (out[0],)
        splits = len(self.take_out(out, {}))
        if not splits:
            return ()
        if len(out) > _FEW:
            return tuple(out)
        others = ([other for other in out if other != line] for line in out)
        return tuple(
            line for line, rest in zip(out, others, strict=True) if len(self.take_out(rest, {})) < splits
        )

    @cached_property
    def nesting(self) -> tuple[np.ndarray, dict[int, tuple[int, int, int, int]]]:
        """A number for each bus, and for each bridge where its island starts, the far side starts and ends,
        and the island ends, in those numbers."""
        size = [1] * len(self._case.buses)
        for child, parent, _ in reversed(self._tree):
            size[parent] += size[child]
        number, free, island, bridges = size.copy(), size.copy(), size.copy(), {}
        for root, first in zip(
            self.roots, accumulate((size[root] for root in self.roots), initial=0), strict=False
        ):
            number[root], free[root], island[root] = first, first + 1, root
        for child, parent, line in self._tree:
            first = number[child] = free[parent]
            free[child], free[parent], island[child] = first + 1, first + size[child], island[parent]
            if not self.cycles[line]:
                start = number[island[child]]
                bridges[line] = start, first, first + size[child], start + size[island[child]]
        return np.array(number), bridges

    def islands(self, out: Iterable[int]) -> np.ndarray:
        """A label per bus with these lines out."""
        lines, size = self._case.lines, len(self._case.buses)
        closed = np.ones(len(lines), dtype=bool)
        closed[list(out)] = False
        edges = (np.ones(closed.sum()), (lines.from_bus[closed], lines.to_bus[closed]))
        return np.asarray(connected_components(csr_array(edges, shape=(size, size)), directed=False)[1])
