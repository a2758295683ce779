"""The study's contingencies, listed."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pcts.data.case import Case
from pcts.data.checks import located, shown
from pcts.data.elements import Id
from pcts.data.study import check_count
from pcts.errors import InputError
from pcts.network import topology
from pcts_kernels.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Contingencies:
    """What fails in each contingency, as CSR lists of positions in the case."""

    ids: tuple[str, ...]
    weights: Floats
    line_start: Ints
    line_index: Ints
    unit_start: Ints
    unit_index: Ints
    """Includes the units that `trip_stranded` counts as failed."""
    skipped: int
    """The lines that `n-1-meshed` left out because their loss splits the grid."""

    def __len__(self) -> int:
        return len(self.ids)

    def lines(self, contingency: int) -> Ints:
        """The lines that fail."""
        return self.line_index[self.line_start[contingency] : self.line_start[contingency + 1]]

    def units(self, contingency: int) -> Ints:
        """The units that fail."""
        return self.unit_index[self.unit_start[contingency] : self.unit_start[contingency + 1]]


def list_contingencies(case: Case, check: Callable[[], None] = lambda: None) -> Contingencies:
    """Expand the study's preset or list. `check` may raise to abandon the work."""
    names: tuple[Id, ...] = case.lines.ids + case.generators.ids
    count = len(case.lines)
    meshed = topology.on_cycle(case)
    outages = _outages(case, names, np.flatnonzero(meshed).tolist())
    if not case.study.redispatch:
        outages = _among_lines(case, names, outages, meshed)
    lines = [[item for item in outage if item < count] for outage in outages]
    units = [[item - count for item in outage if item >= count] for outage in outages]
    if case.study.trip_stranded and case.study.redispatch:
        intact = _stranded(case, [])
        behind = _behind_bridges(case, meshed) if any(len(k) == 1 and not meshed[k[0]] for k in lines) else {}
        for failed, tripped in zip(lines, units, strict=True):
            check()
            alone = behind.get(failed[0], []) if failed else []
            tripped[:] = sorted({*tripped, *intact, *(_stranded(case, failed) if failed[1:] else alone)})
    return Contingencies(
        tuple("+".join(str(names[item]) for item in outage) for outage in outages),
        _weights(case, len(outages)),
        *_pack(lines),
        *_pack(units),
        skipped=count - int(meshed.sum()) if case.study.contingencies == "n-1-meshed" else 0,
    )


def _outages(case: Case, names: tuple[Id, ...], meshed: list[int]) -> list[tuple[int, ...]]:
    """Each contingency as positions in `names`."""
    asked = case.study.contingencies
    if not isinstance(asked, str):
        position = {name: index for index, name in enumerate(names)}
        return [tuple(position[name] for name in outage) for outage in asked]
    if asked == "none":
        return []
    singles = [*meshed, *range(len(case.lines), len(names))] if asked == "n-1-meshed" else range(len(names))
    pairs = len(singles) * (len(singles) - 1) // 2 if asked == "n-2" else 0
    with located(case.name):
        check_count(len(singles) + pairs)
    return [*combinations(singles, 1), *(combinations(singles, 2) if pairs else ())]


def _among_lines(
    case: Case, names: tuple[Id, ...], outages: list[tuple[int, ...]], meshed: Bools
) -> list[tuple[int, ...]]:
    """Without redispatch, nothing can make up for a lost unit or a split. A preset leaves those out."""
    kept, islands = [], len(np.unique(topology.islands(case)))
    for outage in outages:
        cause = "fails a unit" if max(outage) >= len(meshed) else ""
        if not cause:
            whole = all(meshed[line] for line in outage)
            if whole and outage[1:]:
                closed = ~np.isin(np.arange(len(meshed)), outage)
                whole = len(np.unique(topology.islands(case, closed))) == islands
            cause = "" if whole else "splits the grid"
        if not cause:
            kept.append(outage)
        elif not isinstance(case.study.contingencies, str):
            name = shown("+".join(str(names[item]) for item in outage))
            raise InputError(
                f"{shown(case.name)}: contingency {name} {cause}, which no schedule survives without "
                "redispatch; leave it out, or allow redispatch"
            )
    return kept


def _stranded(case: Case, failed: list[int]) -> list[int]:
    """The units left in an island with no positive demand when only these lines are out."""
    closed = np.ones(len(case.lines), dtype=np.bool_)
    closed[failed] = False
    label = topology.islands(case, closed)
    loaded = np.zeros(len(label), dtype=np.bool_)
    loaded[label[_consumers(case)]] = True
    return np.flatnonzero(~loaded[label[case.generators.bus]]).tolist()


def _behind_bridges(case: Case, meshed: Bools) -> dict[int, list[int]]:
    """The units that each bridge's loss strands, in one pass over a spanning forest."""
    parent, via, _, order = (part.tolist() for part in topology.spanning_forest(case))
    below = np.bincount(_consumers(case), minlength=len(case.buses)).tolist()
    for bus in reversed(order):
        if parent[bus] >= 0:
            below[parent[bus]] += below[bus]
    behind = defaultdict(list)
    for unit, bus in enumerate(case.generators.bus.tolist()):
        while parent[bus] >= 0 and not below[bus]:
            if not meshed[via[bus]]:
                behind[via[bus]].append(unit)
            bus = parent[bus]
    for bus, root in enumerate(topology.islands(case).tolist()):
        if bus != root and 0 < below[bus] == below[root] and not meshed[via[bus]]:  # the root's side is idle
            behind[via[bus]] = _stranded(case, [via[bus]])
    return behind


def _consumers(case: Case) -> Ints:
    """The buses with demand. A dispatchable load is demand."""
    units = case.generators
    return np.concatenate((np.flatnonzero(case.buses.demand > 0), units.bus[units.p_min < 0]))


def _weights(case: Case, count: int) -> Floats:
    weights = case.study.weights
    if isinstance(weights, str):
        return np.full(count, 1.0 if weights == "each" else 1.0 / max(count, 1))
    if len(weights) != count:
        raise InputError(f"{case.name}: weights: {len(weights)} weights for {count} contingencies")
    return np.array(weights, dtype=np.float64)


def _pack(lists: list[list[int]]) -> tuple[Ints, Ints]:
    start = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return start, np.array([item for items in lists for item in items], dtype=np.int64)
