"""The check of a day: its own rules, and then each period as an ordinary result."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcts.checker import day_rules
from pcts.checker.connectivity import Connectivity
from pcts.checker.day_rules import DayFindings
from pcts.checker.one_period import check_claims, replayed
from pcts.checker.outages import list_outages, most_lines_out, positions
from pcts.checker.quiet_outages import harmless
from pcts.checker.violation import Violation
from pcts.data.case import Case
from pcts.data.day import by_period
from pcts.data.elements import Id, Study
from pcts.data.result import DayResult, Response, Result
from pcts.data.study import DAY_KEYS

_MANY = 2000  # periods times contingencies
_SERIES = {
    "generator_ids": ("committed", "energy", "up_reserve", "down_reserve"),
    "storage_ids": ("charge", "discharge", "level"),
    "link_ids": ("link_flow",),
}


class View(NamedTuple):
    """One period of a day's result, as an ordinary case and result."""

    case: Case
    """Its limits include the overload that was bought."""
    result: Result
    """It lists every contingency. Its objective and bound are the whole day's."""
    fixed: np.ndarray
    """By bus, what storage, links, unserved demand and surplus inject."""


class Periods:
    """A day's result, in case order. What keeps it from being replayed is in `faults`."""

    def __init__(self, case: Case, result: DayResult) -> None:
        assert case.day is not None
        self.case, self.day, self.result, self.faults = case, case.day, result, list[Violation]()
        if result.objective is None or result.status == "infeasible":
            self._fault("the result holds no schedule, or its status is infeasible")
        elif len(result.periods) != case.periods:
            self._fault(f"the result has {len(result.periods)} periods, and the case {case.periods}")
        else:
            for key, noun, ids in (
                ("generator_ids", "unit", case.generators.ids),
                ("storage_ids", "store", self.day.storage.ids),
                ("link_ids", "link", self.day.links.ids),
            ):
                self._order(key, noun, ids)
        self.overload = self._table("overload", "line", case.lines.ids)
        self.unserved, self.surplus = (
            self._table(key, "bus", case.buses.ids) for key in ("unserved", "surplus")
        )
        self.shortfall = self._table(
            "shortfall", "requirement", tuple(one.id for one in self.day.requirements)
        )
        for key in ("unserved_cost", "surplus_cost"):
            if len(by_period(getattr(result.study, key), case.periods)) != case.periods:
                self.faults.append(Violation("study", f"its {key} does not have one value for each period"))
        most = (most_lines_out(self._plain(period)) for period in range(0 if self.faults else case.periods))
        self.grid = Connectivity(case, max(most, default=0))
        self._study, self._names = self._listed()

    def view(self, period: int, only: np.ndarray | None = None) -> View:
        """See `View`. With no redispatch, its study may have `only` some of the contingencies."""
        study, names = self._study, self._names
        if only is not None:
            lists: Any = tuple(study.contingencies[k] for k in only.tolist())
            study, names = replace(study, contingencies=lists), [names[k] for k in only.tolist()]
        case, own, day, result = self.case.period(period), self._plain(period), self.day, self.result
        limits = ("limit", "reverse_limit", "emergency_limit", "emergency_reverse_limit")
        wider: dict[str, Any] = {key: getattr(case.lines, key) + self.overload[period] for key in limits}
        listed = {one.id for one in own.contingencies}
        quiet = tuple(Response(name) for name in names if name not in listed)
        fixed = self.unserved[period] - self.surplus[period]
        np.add.at(fixed, day.storage.bus, result.discharge[period] - result.charge[period])
        np.add.at(fixed, day.links.to_bus, result.link_flow[period])
        np.add.at(fixed, day.links.from_bus, -result.link_flow[period])
        own = replace(own, study=study, contingencies=own.contingencies + quiet)
        return View(replace(case, lines=replace(case.lines, **wider), study=study), own, fixed)

    def unsettled(self, tolerance: float, threads: int) -> Iterator[View]:
        """Each period's view, less the outages that need no response and get none, if there are many."""
        study, count = self._study, len(self._names)
        plain = (
            not self.result.study.redispatch and study.angle_limit is None and isinstance(study.weights, str)
        )
        closed = [t for t, own in enumerate(self.result.periods) if not own.open_lines]
        if not (plain and closed and count * len(closed) > _MANY):
            yield from map(self.view, range(self.case.periods))
            return
        views, units = [self.view(t, np.zeros(0, int)) for t in closed], self.case.generators
        supply = [np.bincount(units.bus, one.result.energy, len(one.fixed)) + one.fixed for one in views]
        position, names = positions(self.case.lines.ids), np.array(self._names, dtype=object)
        lone = [k for k, lines in enumerate(study.contingencies) if len(lines) == 1]
        lines = np.array([position[study.contingencies[k][0]] for k in lone], dtype=np.int64)
        injections, cases = np.array(supply) - self.case.buses.demand[closed], [one.case for one in views]
        skipped = np.zeros((self.case.periods, count), dtype=bool)
        skipped[np.ix_(closed, lone)] = harmless(
            cases, injections, self.grid.roots, lines, tolerance, threads
        )
        for period, own in enumerate(self.result.periods):
            listed = {one.id for one in own.contingencies}
            answered = np.fromiter(map(listed.__contains__, names), bool, count)
            yield self.view(period, np.flatnonzero(answered | ~skipped[period]))

    def _plain(self, period: int) -> Result:
        result, own = self.result, self.result.periods[period]
        head = ("model", "method", "study", "status", "objective", "bound", "seconds", "generator_ids")
        return Result(
            **{key: getattr(result, key) for key in head},
            **{key: getattr(result, key)[period] for key in _SERIES["generator_ids"]},
            open_lines=own.open_lines,
            contingencies=own.contingencies,
        )

    def _listed(self) -> tuple[Study, list[str]]:
        """The study of one period, and its contingencies: with no redispatch, lines that split nothing."""
        asked = self.result.study
        study = replace(asked, trip_stranded=False, **DAY_KEYS)
        try:
            outages = list_outages(self.case.period(0), study, self.grid)
        except KeyError as error:
            self.faults.append(
                Violation("study", f"its contingencies name {error.args[0]}, which the case lacks")
            )
            return study, []
        if asked.redispatch:
            return replace(study, trip_stranded=asked.trip_stranded), [one.id for one in outages]
        kept = [one for one in outages if not one.units and not self.grid.take_out(one.lines, {})]
        if len(kept) < len(outages) and not isinstance(asked.contingencies, str):
            cause = "with no redispatch, a contingency may not fail a unit or split the grid"
            self.faults.append(Violation("study", cause))
        lines = tuple(tuple(self.case.lines.ids[line] for line in one.lines) for one in kept)
        return replace(study, contingencies=lines), [one.id for one in kept]

    def _fault(self, message: str, period: int | None = None) -> None:
        self.faults.append(Violation("schedule", message, None, period))

    def _order(self, key: str, noun: str, ids: tuple[Id, ...]) -> None:
        given = [str(name) for name in getattr(self.result, key)]
        if sorted(given) != sorted(map(str, ids)):
            odd = sorted(set(given) ^ set(map(str, ids)))
            return self._fault(
                f"{noun} {odd[0]} is missing or unknown" if odd else f"a {noun} is listed twice"
            )
        place = {name: at for at, name in enumerate(given)}
        arrays: dict[str, Any] = {key: ids}
        for field in _SERIES[key]:
            values = np.asarray(getattr(self.result, field)) if ids else np.zeros((self.case.periods, 0))
            if values.shape != (self.case.periods, len(ids)):
                return self._fault(f"{field} does not hold one value for each period and {noun}")
            flags = field == "committed"
            usable = (values == 0) | (values == 1) if flags else np.abs(values) < 1e100
            for period, at in np.argwhere(~usable).tolist():
                self._fault(f"{field} of {noun} {given[at]} is {values[period, at]}", period)
            arrays[field] = values[:, [place[str(name)] for name in ids]].astype(bool if flags else float)
        self.result = replace(self.result, **arrays)

    def _table(self, key: str, noun: str, ids: tuple[Id, ...]) -> np.ndarray:
        table, position = np.zeros((len(self.result.periods), len(ids))), positions(ids)
        for period, own in enumerate(self.result.periods):
            for name, value in getattr(own, key).items():
                if name in position and abs(value) < 1e100:
                    table[period, position[name]] += value
                else:
                    self._fault(f"{key} is {value} at {noun} {name}: no such {noun}, or no number", period)
        return table


def check_day(case: Case, result: DayResult, tolerance: float, threads: int) -> list[Violation]:
    """See `verify`."""
    periods, found = Periods(case, result), DayFindings(tolerance)
    if periods.faults:
        return periods.faults
    day, result = periods.day, periods.result
    startup, shutdown = day_rules.check_units(case, day, result, found)
    day_rules.check_storage(day, result, found)
    day_rules.check_requirements(day, result, periods.shortfall, found)
    hourly = dict(_check_slacks(periods, found))
    stores = day.storage
    hourly["storage"] = (stores.charge_cost * result.charge + stores.discharge_cost * result.discharge).sum()
    for period, view in enumerate(periods.unsettled(tolerance, threads)):
        own, parts = replayed(view.case, view.result, tolerance, threads, view.fixed, periods.grid)
        own += _check_responses(periods, period, tolerance)
        found.found += [replace(one, period=period) for one in own]
        if not parts:
            return found.found
        for name, cost in parts.items():
            hourly[name] = hourly.get(name, 0.0) + cost
    parts = {name: day.hours * cost for name, cost in hourly.items()}
    found.found.sort(key=lambda one: one.period or 0)
    return [*found.found, *check_claims(result, parts | {"startup": startup, "shutdown": shutdown})]


def _check_slacks(periods: Periods, found: DayFindings) -> Iterator[tuple[str, float]]:
    """Each is bought only where it has a price. Yields their hourly costs."""
    case, day, result, units = periods.case, periods.day, periods.result, periods.case.generators
    spillable = np.maximum(-case.buses.demand, 0.0)
    for period, produced in enumerate(result.energy * (units.p_min >= 0)):
        np.add.at(spillable[period], units.bus, produced)
    unserved, surplus = (
        by_period(cost, case.periods)[:, None]
        for cost in (result.study.unserved_cost, result.study.surplus_cost)
    )
    names, lacking = (
        tuple(one.id for one in day.requirements),
        [one.shortfall_cost for one in day.requirements],
    )
    for rule, what, ids, price, most in (
        ("overload", "the overload of line", case.lines.ids, day.overload_cost, np.inf),
        ("unserved", "unserved demand at bus", case.buses.ids, unserved, np.maximum(case.buses.demand, 0.0)),
        ("surplus", "the surplus at bus", case.buses.ids, surplus, spillable),
        ("shortfall", "the shortfall of requirement", names, np.array(lacking), np.inf),
    ):
        amounts, priced = getattr(periods, rule), np.isfinite(price)
        found.within(rule, what, ids, amounts, 0.0, np.where(priced, most, 0.0))
        yield rule, float((amounts * np.where(priced, price, 0.0)).sum())


def _check_responses(periods: Periods, period: int, tolerance: float) -> Iterator[Violation]:
    """What a day forbids after an outage, and one period allows."""
    own, buses = periods.result.periods[period], periods.case.buses
    served: Mapping[str, float] = {
        str(buses.ids[bus]): max(buses.demand[period, bus], 0.0) - periods.unserved[period, bus]
        for bus in np.flatnonzero(periods.unserved[period])
    }
    for one in own.contingencies:
        amounts = (*one.redispatch.values(), *one.shed.values(), *one.spill.values())
        if not periods.result.study.redispatch and any(abs(amount) > tolerance for amount in amounts):
            yield Violation("redispatch", "the study allows no redispatch, shed or spill", one.id)
        for bus, shed in one.shed.items():
            if shed > served.get(str(bus), np.inf) + tolerance:
                message = f"shed at bus {bus} is {shed:.9g} MW, and only {served[str(bus)]:.9g} MW is served"
                yield Violation("shed", message, one.id)
