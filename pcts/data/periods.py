"""From unchecked columns with series to a checked day, and changes to one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcts.data import build, checks, resources, series
from pcts.data.build import LIMITS, RESERVES, UNIT_NUMBERS
from pcts.data.checks import Table, frozen
from pcts.data.day import Day, Grid
from pcts.data.draft import Draft
from pcts.data.elements import Generators, Study
from pcts.data.study import DAY_KEYS, KEYS, new_study
from pcts.data.timing import TIMING_DEFAULTS, new_timing, timing_columns
from pcts.errors import InputError

DAY_TOP = ("periods", "period_minutes", "requirements", "storage", "links")
DAY_COLUMNS = (*TIMING_DEFAULTS, "overload_cost")
FREE_RESERVES = "reserves: free, and for the requirements only, as in the file's own tool."
DEFAULT_RESERVES = "reserves: the default offers, since the units redispatch after outages."
_SERIES = {"bus": ("demand",), "line": LIMITS, "generator": (*UNIT_NUMBERS, "cost_curves")}


def is_day(draft: Draft) -> bool:
    """Whether the draft names anything that one ordinary period lacks."""
    study = vars(draft.study) if isinstance(draft.study, Study) else draft.study
    named = bool(draft.day) or any(key in draft.columns for key in DAY_COLUMNS)
    return named or (isinstance(study, Mapping) and asks_day(study))


def asks_day(study: Mapping[str, Any]) -> bool:
    """The same for the keys of a study."""
    return any(study.get(key, default) is not default for key, default in DAY_KEYS.items())


def day_fields(draft: Draft) -> dict[str, Any]:
    """`build.case_fields` for a day. Each period takes its own defaults, and the study's rest on them all."""
    periods = series.as_periods(1 if draft.day.get("periods") is None else draft.day["periods"])
    parts = {
        kind: {
            key: series.split(Table(kind, draft.ids(kind)), draft.columns.get(key), key, periods)
            for key in keys
        }
        for kind, keys in _SERIES.items()
    }
    varying = {kind: any(len(own) > 1 for own in columns.values()) for kind, columns in parts.items()}
    drafts = [
        replace(
            draft,
            columns=draft.columns
            | {k: own[t % len(own)] for one in parts.values() for k, own in one.items()},
            assumed=list(draft.assumed),
            ignored=list(draft.ignored),
        )
        for t in range(periods)
    ]
    with series.in_period(0, any(varying.values())):
        fields = build.case_fields(replace(drafts[0], study={}))
    grids: list[Grid] = [(fields["buses"], fields["lines"], fields["generators"])]
    for period in range(1, periods):
        with series.in_period(period):
            grids.append(build.next_tables(drafts[period], grids[0], varying["line"], varying["generator"]))
    with checks.located("study"):
        study, defaults = new_study(draft.study_keys(), grids[0][1], *(grid[2] for grid in grids))
    kept = [note for note in fields["assumed"] if note in draft.assumed or note.split(":")[0] not in KEYS]
    unoffered = np.zeros((len(RESERVES), len(grids[0][2])), dtype=np.bool_)
    for row, key in zip(unoffered, RESERVES, strict=True):
        row[list(draft.unoffered.get(key, ()))] = True
    given = draft.day | {key: draft.columns.get(key) for key in DAY_COLUMNS}
    return fields | {"assumed": (*kept, *defaults)} | assembled(grids, study, given, unoffered)


def assembled(
    grids: Sequence[Grid], study: Study, given: Mapping[str, Any], unoffered: Any
) -> dict[str, Any]:
    """The tables, the study and the day of a case. The day is None if nothing calls for one."""
    periods, (buses, lines, units) = len(grids), _stacked(grids)
    positions = {str(bus): position for position, bus in enumerate(buses.ids)}
    minutes = 60 if given.get("period_minutes") is None else given["period_minutes"]
    for key in ("unserved_cost", "surplus_cost"):
        if isinstance(costs := getattr(study, key), tuple) and len(costs) != periods:
            sizes = f"{checks.counted(len(costs), 'value')} for {checks.counted(periods, 'period')}"
            raise InputError(f"study: {key}: {sizes}")
    table = Table("line", lines.ids)
    day = Day(
        checks.as_amount(minutes, "period_minutes", positive=True),
        new_timing(given, units),
        resources.new_requirements(given.get("requirements"), units),
        resources.new_storage(given.get("storage"), positions, periods),
        resources.new_links(given.get("links"), positions, periods),
        series.amount_series(table, given.get("overload_cost"), "overload_cost", periods, np.inf),
        tuple(grids),
        frozen(np.array(np.broadcast_to(unoffered, (len(RESERVES), len(units))))),
    )
    if periods == 1 and not asks_day(vars(study)) and _adds_nothing(day):
        return dict(zip(("buses", "lines", "generators"), grids[0], strict=True), study=study, day=None)
    if study.barred:
        raise InputError("study: barred is for one ordinary period; in a day, leave lines out of switchable")
    return {"buses": buses, "lines": lines, "generators": units, "study": study, "day": day}


def day_keys(day: Day | None) -> dict[str, Any]:
    """What `assembled` takes as given."""
    if day is None:
        return {}
    buses, _, units = day._grids[0]
    head = {"period_minutes": day.period_minutes, "overload_cost": series.plain(day.overload_cost)}
    return head | timing_columns(day.timing) | resources.resource_records(day, buses, units)


def changed_day(day: Day | None, grid: Grid, study: Study, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """See `Case.with_data`. `grid` is the case's own tables."""
    ordinary = (*(key for keys in _SERIES.values() for key in keys), "must_run", "switchable")
    checks.known_keys(arrays, (*ordinary, *DAY_TOP, *DAY_COLUMNS, "initial_level"))
    changes = {key: value for key, value in arrays.items() if value is not None}
    grids, given = [grid] if day is None else list(day._grids), day_keys(day)
    periods = series.as_periods(changes.pop("periods", len(grids)))
    if len(grids) not in (1, periods):
        raise InputError(
            f"periods: the day has {len(grids)}, and only a case of one period can be given more"
        )
    grids *= periods // len(grids)
    columns = {key: changes.pop(key) for key in ordinary if key in changes}
    split = {key: _by_period(grid, key, column, periods) for key, column in columns.items()}
    for period in range(periods if columns else 0):
        with series.in_period(period, periods > 1):
            own = {key: parts[period % len(parts)] for key, parts in split.items()}
            grids[period] = build.changed_tables(*grids[period], own)
    for key in ("startup_limit", "status", "overload_cost"):
        if key in changes and _is_table(changes[key], key):
            changes[key] = [list(own) for own in zip(*changes[key], strict=True)]
    given |= changes
    if "initial_level" in changes:
        table, _ = series.records([{"id": one["id"]} for one in given.get("storage", ())], "", "storage", ())
        levels = table.items(changes["initial_level"], "initial_level")
        stores = zip(given.get("storage", ()), levels, strict=True)
        given["storage"] = [one | {"initial_level": level} for one, level in stores]
    stays = np.array([key not in columns for key in RESERVES])[:, None]
    return assembled(grids, study, given, day is not None and day._unoffered & stays)


def restudied(day: Day | None, grid: Grid, study: Study) -> dict[str, Any]:
    """The fields of a case under another study. With redispatch, free reserves give way to the defaults."""
    if day is None or not (study.redispatch and day._unoffered.any()):
        grids = [grid] if day is None else list(day._grids)
        return assembled(grids, study, day_keys(day), day is not None and day._unoffered)
    grids = [(buses, lines, _offered(units, day._unoffered)) for buses, lines, units in day._grids]
    return assembled(grids, study, day_keys(day), False)


def shortened(day: Day, study: Study, count: int) -> dict[str, Any]:
    """The fields of a day's first periods, with no final level for its storage."""

    def cut(table: Any) -> Any:
        rows = {key: value[:count] for key, value in vars(table).items() if getattr(value, "ndim", 0) == 2}
        return replace(table, **rows)

    free = np.array([[0.0], [np.inf]]).repeat(len(day.storage), axis=1)
    day = replace(
        day,
        timing=cut(day.timing),
        requirements=tuple(replace(one, amount=one.amount[:count]) for one in day.requirements),
        storage=replace(cut(day.storage), final_level=free),
        links=cut(day.links),
        overload_cost=day.overload_cost[:count],
        _grids=day._grids[:count],
    )
    costs: dict[str, Any] = {
        key: cost[:count] for key in DAY_KEYS if isinstance(cost := getattr(study, key), tuple)
    }
    tables = dict(zip(("buses", "lines", "generators"), _stacked(day._grids), strict=True))
    return tables | {"study": replace(study, **costs), "day": day}


def _offered(units: Generators, unoffered: Any) -> Generators:
    blank: dict[str, Any] = {
        key: np.where(missing, np.nan, getattr(units, key))
        for key, missing in zip(RESERVES, unoffered, strict=True)
    }
    units = replace(units, **blank)
    build.fill_reserves(Table("generator", units.ids), units, [])
    for column in blank.values():
        frozen(column)
    return units


def _is_table(column: Any, key: str) -> bool:
    """Whether a caller's array has a row for each period."""
    try:
        return np.ndim(column) == 2
    except ValueError:
        raise InputError(f"{key}: expected a value for each element, or a row of them a period") from None


def _by_period(grid: Grid, key: str, column: Any, periods: int) -> list[Any]:
    if key == "cost_curves":
        return series.split(Table("generator", grid[2].ids), column, key, periods)
    if key in ("must_run", "switchable") or not _is_table(column, key):
        return [column]
    if len(column) != periods:
        raise InputError(
            f"{key}: {checks.counted(len(column), 'row')} for {checks.counted(periods, 'period')}"
        )
    return list(column)


def _stacked(grids: Sequence[Grid]) -> Grid:
    """The tables with a row for each period in every column that may be a series."""
    tables: list[Any] = []
    for own, keys in zip(zip(*grids, strict=True), _SERIES.values(), strict=True):
        columns: dict[str, Any] = {}
        for key in keys:
            rows = [getattr(table, key) for table in own]
            if key == "cost_curves":
                columns[key] = tuple(rows)
            elif all(row is rows[0] for row in rows):
                columns[key] = np.broadcast_to(rows[0], (len(rows), len(rows[0])))
            else:
                columns[key] = frozen(np.array(rows))
        tables.append(replace(own[0], **columns))
    return tables[0], tables[1], tables[2]


def _adds_nothing(day: Day) -> bool:
    timing = day.timing
    ruled = timing.tied.any() or timing.initial_status.any() or (timing.status >= 0).any()
    listed = day.requirements or len(day.storage) or len(day.links)
    return not (ruled or listed or np.isfinite(day.overload_cost).any() or day.period_minutes != 60)
