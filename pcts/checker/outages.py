"""The contingencies that a study asks for, listed apart from the solver's own list."""

from bisect import bisect_left
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcts.checker.connectivity import Connectivity
from pcts.data.case import Case
from pcts.data.elements import Id, Study
from pcts.data.result import Result


class Outage(NamedTuple):
    """A contingency's name, and the positions of the lines and units that it takes away."""

    id: str
    lines: list[int]
    units: list[int]


def positions(ids: tuple[Id, ...]) -> dict[Id, int]:
    """Where each id stands. JSON keys are text, so an integer id is also found by its digits."""
    return {str(name): at for at, name in enumerate(ids)} | {name: at for at, name in enumerate(ids)}


def most_lines_out(result: Result) -> int:
    """No state of the result has more lines out."""
    listed = result.study.contingencies
    failed = 2 if isinstance(listed, str) else max(map(len, listed), default=0)
    return len(result.open_lines) + failed + max((len(one.open) for one in result.contingencies), default=0)


def count_outages(case: Case, study: Study, grid: Connectivity) -> int:
    """The length of `list_outages`, without making the list."""
    if not isinstance(study.contingencies, str):
        return len(study.contingencies)
    singles = len(case.lines) + len(case.generators)
    return {
        "none": 0,
        "n-1": singles,
        "n-1-meshed": singles - grid.cycles.count(0),
        "n-2": singles * (singles + 1) // 2,
    }[study.contingencies]


def list_outages(case: Case, study: Study, grid: Connectivity) -> list[Outage]:
    """Raises KeyError for an id that the case lacks."""
    ids, first_unit = case.lines.ids + case.generators.ids, len(case.lines)
    sets: list[tuple[int, ...]] = []
    if not isinstance(study.contingencies, str):
        position = positions(ids)
        sets = [tuple(position[name] for name in names) for names in study.contingencies]
    elif study.contingencies == "n-1-meshed":
        sets = [(item,) for item in range(len(ids)) if item >= first_unit or grid.cycles[item]]
    elif study.contingencies != "none":
        sets = [(item,) for item in range(len(ids))]
        if study.contingencies == "n-2":
            sets += combinations(range(len(ids)), 2)

    stranded = cache(_Stranding(case, grid).units)
    outages = []
    for items in sets:
        lines = [item for item in dict.fromkeys(items) if item < first_unit]
        units = [item - first_unit for item in items if item >= first_unit]
        if study.trip_stranded:
            units += stranded(grid.between_islands(lines))
        outages.append(Outage("+".join([str(ids[item]) for item in items]), lines, units))
    return outages


class _Stranding:
    """Finds the units that have nobody to supply."""

    def __init__(self, case: Case, grid: Connectivity) -> None:
        units = case.generators
        self._grid, self._bus = grid, units.bus
        self._consumers = np.concatenate([np.flatnonzero(case.buses.demand > 0), units.bus[units.p_min < 0]])
        self._always = [] if len(self._consumers) and len(grid.roots) == 1 else self._by_labels(())

    def units(self, lines: tuple[int, ...]) -> list[int]:
        """Once these lines, which lie between islands, and no others, are out."""
        if len(lines) != 1:
            return self._by_labels(lines) if lines else self._always
        consumers, numbers, units = self._sorted
        marks = self._grid.nesting[1][lines[0]]
        a, b, c, d = (bisect_left(consumers, mark) for mark in marks)
        start, first, last, end = (bisect_left(numbers, mark) for mark in marks)
        far = units[first:last] if b == c else []
        near = units[start:first] + units[last:end] if a == b and c == d else []
        return sorted({*self._always, *far, *near})

    @cached_property
    def _sorted(self) -> tuple[list[int], list[int], list[int]]:
        """The consumers' bus numbers, the units' bus numbers, and the units, in order of number."""
        number = self._grid.nesting[0]
        order = np.argsort(number[self._bus])
        return np.sort(number[self._consumers]).tolist(), number[self._bus[order]].tolist(), order.tolist()

    def _by_labels(self, lines: tuple[int, ...]) -> list[int]:
        island = self._grid.islands(lines)
        served = np.bincount(island[self._consumers], minlength=len(island))
        return np.flatnonzero(served[island[self._bus]] == 0).tolist()
