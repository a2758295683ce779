"""The facts that `pcts info` shows."""

from dataclasses import dataclass

import numpy as np

from pcts.data import checks
from pcts.data.case import Case, build
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.data.study import MAX_CONTINGENCIES
from pcts.io.read import add_side_files, read_draft
from pcts.io.text.files import FilePath
from pcts.network import topology
from pcts.network.contingencies import list_contingencies

_FROM_COSTS = ("up_cost", "down_cost", "shed_cost", "switch_cost")


@dataclass(frozen=True, kw_only=True)
class CaseInfo:
    """A grid's sizes and shape, its study's size, and what reading it assumed or left out."""

    name: str
    source: str
    buses: int
    lines: int
    generators: int
    demand: float
    """Net MW, like `capacity`."""
    capacity: float
    islands: int
    bridges: int
    """Lines whose loss splits an island."""
    cycles: int
    """Fundamental cycles: the most lines that can be open at once."""
    switchable: int
    unrated: int
    preset: str
    """The study's preset, or `list`."""
    contingencies: int
    skipped: int
    """The bridges that `n-1-meshed` leaves out."""
    has_costs: bool
    """False if the grid cannot be solved until offers are supplied."""
    names: tuple[tuple[Id, str], ...] = ()
    """Each line and unit that its file gives a name."""
    ac: str = ""
    """Whether it has AC data, or why they cannot be used."""
    day: str = ""
    """Its periods and what ties them together, in words."""
    assumed: tuple[str, ...]
    ignored: tuple[str, ...]


def describe(
    path: FilePath,
    *,
    offers: FilePath | None = None,
    contingencies: FilePath | None = None,
    demand: FilePath | None = None,
    encoding: str | None = None,
    series: FilePath | None = None,
    date: str | None = None,
    periods: int | None = None,
) -> CaseInfo:
    """Describe what `read_case` would read, even if it lacks costs or has too many contingencies."""
    draft = read_draft(path, encoding, date, periods)
    place = add_side_files(draft, path, offers, contingencies, demand, encoding, series)
    has_costs = not draft.cost_faults
    with checks.located(place):
        if not has_costs:
            _waive_costs(draft)
        case = build(draft)
    islands = len(np.unique(topology.islands(case)))
    bridges = int((~topology.on_cycle(case)).sum())
    asked, count = case.study.contingencies, _count(case, bridges)
    too_many = f"{count:,} contingencies are past the limit of {MAX_CONTINGENCIES:,}, so a solve is refused."
    return CaseInfo(
        name=case.name,
        source=case.source,
        buses=len(case.buses),
        lines=len(case.lines),
        generators=len(case.generators),
        demand=float(case.buses.demand.sum(axis=-1).max()),
        capacity=float(case.generators.p_max.sum(axis=-1).max()),
        islands=islands,
        bridges=bridges,
        cycles=len(case.lines) - len(case.buses) + islands,
        switchable=int(topology.switch_candidates(case).sum()),
        unrated=int((np.isinf(case.lines.limit) & np.isinf(case.lines.reverse_limit)).sum(axis=-1).min()),
        preset=asked if isinstance(asked, str) else "list",
        contingencies=count,
        skipped=bridges if asked == "n-1-meshed" else 0,
        has_costs=has_costs,
        ac="yes" if case.ac else f"unusable: {case._ac_fault}" if case._ac_fault else "none",
        day=_day(case),
        names=tuple(
            pair
            for part in (case.lines, case.generators)
            for pair in zip(part.ids, part.names, strict=False)
            if pair[1]
        ),
        assumed=tuple(note for note in case.assumed if has_costs or not note.startswith(_FROM_COSTS)),
        ignored=case.ignored + ((too_many,) if count > MAX_CONTINGENCIES else ()),
    )


def _day(case: Case) -> str:
    if (day := case.day) is None:
        return ""
    sizes = (
        (len(day.requirements), "reserve requirement"),
        (len(day.storage), "store"),
        (len(day.links), "link"),
    )
    parts = [f"{checks.counted(case.periods, 'period')} of {day.period_minutes:g} minutes"]
    parts += [checks.counted(*size) for size in sizes if size[0]]
    return ", ".join(parts if case.study.redispatch else [*parts, "no redispatch"])


def _waive_costs(draft: Draft) -> None:
    """Stand zeros in for the costs that cannot be used. No fact here depends on them."""
    first, fault = next(iter(draft.cost_faults.items()))
    draft.ignored.append(
        f"Costs of {checks.counted(len(draft.cost_faults), 'unit')} "
        f"({checks.shown(draft.ids('generator')[first])}: {fault}); a solve needs them from --offers."
    )
    for unit in draft.cost_faults:
        draft.columns["energy_cost"][unit] = 0.0
    draft.cost_faults.clear()


def _count(case: Case, bridges: int) -> int:
    asked, elements = case.study.contingencies, len(case.lines) + len(case.generators)
    if not isinstance(asked, str):
        return len(asked)
    if not case.study.redispatch and (asked != "n-2" or elements * (elements + 1) <= 2 * MAX_CONTINGENCIES):
        return len(list_contingencies(case))
    sizes = {
        "none": 0,
        "n-1": elements,
        "n-1-meshed": elements - bridges,
        "n-2": elements * (elements + 1) // 2,
    }
    return sizes[asked]
