"""How far the voltage law can be missed across an open line, by state. Angles are in MW times p.u."""

from collections.abc import Callable

import numpy as np

from pcts.data.case import Case
from pcts.formulation.states import States
from pcts.network import topology
from pcts_kernels.arrays import Bools, Floats
from pcts_kernels.network.detours import longest_detours

_ALL_SEARCHES = 3_000_000  # shortest paths over all lines and states
_SEARCHES = (8, 2000)  # the least and the most for one line in one state


def big_m(case: Case, states: States, lower: Floats, upper: Floats, check: Callable[[], None]) -> Floats:
    """A table M with |angle difference - shift| <= M on each open line, for some choice of the angles.

    `lower` and `upper` are tables of finite flow ranges. Across a closed line the angles differ by at most
    its weight, the largest |reactance * flow + shift|. So across an open line they differ by at most the
    shortest closed path between its ends, and M is the longest that the budgets can make that path.

    The ends may have no closed path, when a preventive open and an outage split an island together. Then
    shift each part's angles so that a forest of open lines joining the parts misses the law by 0. Those
    lines act as closed ones with no flow, and the argument stands. An `angle_limit` forbids that shift,
    but then no difference exceeds twice the limit.
    """
    lines, limit = case.lines, case.study.angle_limit
    source = case.base_mva * lines.shift
    span = np.inf if limit is None else 2 * case.base_mva * limit
    ends = np.concatenate((lines.from_bus, lines.to_bus))
    order = np.argsort(ends, kind="stable")
    start = np.searchsorted(ends[order], np.arange(len(case.buses) + 1))
    graph = start, order % len(lines), np.array(lines.from_bus), np.array(lines.to_bus)

    switched, most_open, whole = states.switched, np.minimum(states.most_open, states.cycles), states.whole
    distinct = np.unique(states.twin)
    searches = int(np.clip(_ALL_SEARCHES // max(switched[distinct].sum(), 1), *_SEARCHES))
    miss = np.full(switched.shape, span) + np.abs(source)
    for state in distinct.tolist():
        check()
        if switched[state].any() and (whole[state] or limit is None):
            flows = np.array([lower[state], upper[state], np.zeros(len(lines))])
            weight = np.minimum(np.abs(lines.reactance * flows + source).max(axis=0), span)
            meshed, others = states.meshed[state], max(int(most_open[state]) - 1, 0)
            longest, exact = longest_detours(*graph, weight, meshed, switched[state], others, searches)
            if not exact.all():
                longest = np.minimum(longest, _heaviest_forests(case, meshed, weight))
            miss[state] = np.where(meshed, np.minimum(longest, span) + np.abs(source), 0.0)
    return np.where(switched, miss[states.twin], 0.0)


def _heaviest_forests(case: Case, meshed: Bools, weight: Floats) -> Floats:
    """By line, the heaviest spanning tree of its block of cycles. A detour is a forest inside that block."""
    block = topology.islands(case, meshed)[case.lines.from_bus]
    tree = topology.lightest_forest(case, meshed, -weight)
    return np.asarray(np.bincount(block[tree], weight[tree], len(case.buses))[block], np.float64)
