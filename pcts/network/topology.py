"""Islands, bridges and cycles of a case, and which lines may switch."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from pcts.data.case import Case
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.network import graph


def _graph(case: Case, closed: Bools | None) -> tuple[int, Ints, Ints, Bools]:
    # Fresh copies are writable and contiguous, so each kernel has one signature.
    mask = np.ones(len(case.lines), dtype=np.bool_) if closed is None else np.array(closed, dtype=np.bool_)
    return len(case.buses), np.array(case.lines.from_bus), np.array(case.lines.to_bus), mask


def islands(case: Case, closed: Bools | None = None) -> Ints:
    """Label each bus with the position of the first bus in its island. All lines are closed by default."""
    return graph.islands(*_graph(case, closed))


def on_cycle(case: Case, closed: Bools | None = None) -> Bools:
    """The closed lines that lie on a cycle. The other closed lines are bridges."""
    return graph.on_cycle(*_graph(case, closed))


def spanning_forest(case: Case) -> tuple[Ints, Ints, Ints, Ints]:
    """By bus, its parent, the line to it (-1 at an island's first bus) and depth; and a top-down order."""
    return graph.spanning_forest(*_graph(case, None))


def cycle_matrix(case: Case, closed: Bools | None = None) -> sparse.csr_array:
    """The fundamental cycles by lines: +1 where a cycle runs from `from_bus` to `to_bus`, -1 against."""
    start, lines, signs = graph.cycle_basis(*_graph(case, closed))
    return sparse.csr_array((signs.astype(np.float64), lines, start), shape=(len(start) - 1, len(case.lines)))


def cycle_count(case: Case) -> int:
    """The number of fundamental cycles."""
    return len(case.lines) - len(case.buses) + len(np.unique(islands(case)))


def lightest_forest(case: Case, closed: Bools, weight: Floats) -> Bools:
    """The spanning forest of the closed lines with the least total weight."""
    buses, ends = len(case.buses), np.sort([case.lines.from_bus, case.lines.to_bus], axis=0)
    rising = np.flatnonzero(closed)[np.argsort(weight[closed], kind="stable")]
    _, rank = np.unique(ends[0, rising] * buses + ends[1, rising], return_index=True)  # one line per pair
    ranks = sparse.csr_array((rank + 1.0, tuple(ends[:, rising[rank]].astype(np.int32))), (buses, buses))
    forest = np.zeros(len(closed), dtype=np.bool_)
    forest[rising[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]] = True
    return forest


def switch_candidates(case: Case) -> Bools:
    """The lines that may switch: switchable, allowed by the study, and on a cycle of the whole grid."""
    allowed = case.lines.switchable & on_cycle(case)
    if case.study.switchable is not None:
        listed = set(case.study.switchable)
        allowed &= np.array([line in listed for line in case.lines.ids], dtype=np.bool_)
    return allowed
