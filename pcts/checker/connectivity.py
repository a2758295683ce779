"""Which sets of lines split the grid, worked out apart from the solver's graph kernels."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pcts.data.case import Case

_FEW = 8  # a longer list of lines is not worth shortening

Basis = dict[int, int]
"""Independent bit vectors, keyed by their highest bit."""


class Connectivity:
    """Each line as a bit vector of the fundamental cycles that pass through it.

    A set of lines is a cut exactly when every cycle crosses it an even number of times, that is, when
    its vectors sum to zero modulo 2. So taking out a line splits an island exactly when its vector
    depends on those of the lines already out.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        ends = list(zip(case.lines.from_bus.tolist(), case.lines.to_bus.tolist(), strict=True))
        neighbours: list[list[tuple[int, int]]] = [[] for _ in case.buses.ids]
        for line, (start, end) in enumerate(ends):
            neighbours[start].append((end, line))
            neighbours[end].append((start, line))

        self.roots: list[int] = []
        """One bus of each island of the whole grid."""
        tree: list[tuple[int, int, int]] = []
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
        for bit, line in enumerate(set(range(len(ends))) - {line for _, _, line in tree}):
            self.cycles[line] = 1 << bit
            for bus in ends[line]:
                leaving[bus] ^= 1 << bit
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
        splits = len(self.take_out(out, {}))
        if not splits:
            return ()
        if len(out) > _FEW:
            return tuple(out)
        others = ([other for other in out if other != line] for line in out)
        return tuple(
            line for line, rest in zip(out, others, strict=True) if len(self.take_out(rest, {})) < splits
        )

    def islands(self, out: Iterable[int]) -> np.ndarray:
        """A label per bus with these lines out."""
        lines, size = self._case.lines, len(self._case.buses)
        closed = np.ones(len(lines), dtype=bool)
        closed[list(out)] = False
        edges = (np.ones(closed.sum()), (lines.from_bus[closed], lines.to_bus[closed]))
        return np.asarray(connected_components(csr_array(edges, shape=(size, size)), directed=False)[1])
