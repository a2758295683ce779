"""The contingencies that a study asks for, listed apart from the solver's own list."""

from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pcts.checker.connectivity import Connectivity
from pcts.data.case import Case
from pcts.data.elements import Id, Study


class Outage(NamedTuple):
    """A contingency's name, and the positions of the lines and units that it takes away."""

    id: str
    lines: list[int]
    units: list[int]


def positions(ids: tuple[Id, ...]) -> dict[Id, int]:
    """Where each id stands. JSON keys are text, so an integer id is also found by its digits."""
    return {str(name): at for at, name in enumerate(ids)} | {name: at for at, name in enumerate(ids)}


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

    stranded = cache(partial(_stranded, case, grid))
    outages = []
    for items in sets:
        lines = [item for item in dict.fromkeys(items) if item < first_unit]
        units = [item - first_unit for item in items if item >= first_unit]
        if study.trip_stranded:
            units += stranded(grid.between_islands(lines))
        outages.append(Outage("+".join([str(ids[item]) for item in items]), lines, units))
    return outages


def _stranded(case: Case, grid: Connectivity, lines: tuple[int, ...]) -> list[int]:
    """The units that have nobody to supply once these lines, and no others, are out."""
    units = case.generators
    consumers = np.concatenate([np.flatnonzero(case.buses.demand > 0), units.bus[units.p_min < 0]])
    if len(consumers) and not lines and len(grid.roots) == 1:
        return []
    island = grid.islands(lines)
    served = np.bincount(island[consumers], minlength=len(island))
    return np.flatnonzero(served[island[units.bus]] == 0).tolist()
