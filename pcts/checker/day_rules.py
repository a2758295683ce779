"""The rules that tie a day's periods together: units, requirements, storage and links."""

import numpy as np

from pcts.checker.violation import Findings, Violation
from pcts.data.case import Case
from pcts.data.day import Day
from pcts.data.elements import Id
from pcts.data.result import DayResult


class DayFindings:
    """Holds series against their limits."""

    def __init__(self, tolerance: float) -> None:
        self.found: list[Violation] = []
        self.tolerance = tolerance

    def add(self, period: int, rule: str, message: str) -> None:
        """Record one."""
        self.found.append(Violation(rule, message, None, period))

    def within(
        self, rule: str, what: str, ids: tuple[Id, ...], values: np.ndarray, *ends: np.ndarray | float
    ) -> None:
        """`Findings.within` for a table of periods by elements, between its two `ends`."""
        low, high = (np.broadcast_to(end, values.shape) for end in ends)
        outside = (values < low - self.tolerance) | (values > high + self.tolerance)
        for period in np.flatnonzero(outside.any(axis=1)).tolist():
            own = Findings(self.tolerance)
            own.within(rule, what, ids, values[period], low[period], high[period])
            for one in own:
                self.add(
                    period, rule, one.message.replace(" MW,", " MWh,") if "level" in what else one.message
                )


def check_units(case: Case, day: Day, result: DayResult, found: DayFindings) -> tuple[float, float]:
    """Ranges, ramps, starts, stops and minimum times. Return the cost of the starts, and of the stops."""
    units, timing, on, energy = case.generators, day.timing, result.committed, result.energy
    top, bottom, ids = energy + result.up_reserve, energy - result.down_reserve, units.ids
    found.within("range", "energy plus up reserve of unit", ids, top, -np.inf, on * units.p_max)
    found.within("range", "energy less down reserve of unit", ids, bottom, on * units.p_min, np.inf)
    was_on = np.vstack((np.where(timing.initial_status == 0, on[0], timing.initial_status > 0), on[:-1]))
    before, top_before = (np.vstack((timing.initial_power, series[:-1])) for series in (energy, top))
    stays, starts, stops = on & was_on, on & ~was_on, was_on & ~on
    stays[0] &= timing.initial_status != 0
    for rule, what, where, values, limit in (
        ("ramp", "the rise, with up reserve, of unit", stays, top - before, timing.ramp_up),
        ("ramp", "the fall of unit", stays, before - energy, timing.ramp_down),
        ("startup", "energy plus up reserve at the start of unit", starts, top, timing.startup_limit),
        ("shutdown", "energy before the stop of unit", stops, before, timing.shutdown_limit),
        (
            "shutdown",
            "energy plus up reserve before the stop of unit",
            stops,
            top_before,
            timing.shutdown_reach,
        ),
    ):
        found.within(rule, what, ids, np.where(where, values, np.nan), -np.inf, limit)
    for period, unit in np.argwhere((timing.status >= 0) & (timing.status != on)).tolist():
        state = "on" if on[period, unit] else "off"
        found.add(period, "commitment", f"unit {ids[unit]} is {state}, against its fixed status")
    startup = 0.0
    since, bound = -np.abs(timing.initial_status), timing.initial_status != 0
    for period, unit in np.argwhere(starts | stops).tolist():
        spell, starting = period - int(since[unit]), starts[period, unit]
        rule, state = ("min_down", "off") if starting else ("min_up", "on")
        if bound[unit] and spell < (least := getattr(timing, rule)[unit]):
            found.add(period, rule, f"unit {ids[unit]} has been {state} for {spell} of {least} periods")
        if starting and (tiers := timing.startup_costs[unit]):
            startup += [tiers[0][1], *(cost for off, cost in tiers if off <= spell)][-1]
        since[unit], bound[unit] = period, True
    return startup, float((stops @ timing.shutdown_cost).sum())


def check_storage(day: Day, result: DayResult, found: DayFindings) -> None:
    """Rates, levels and their balance; and the links' limits."""
    stores, ids, tolerance = day.storage, day.storage.ids, found.tolerance
    for what in ("charge", "discharge"):
        rate = getattr(result, what)
        least = np.where(rate > tolerance, getattr(stores, f"min_{what}"), 0.0)
        found.within("storage", f"the {what} of store", ids, rate, least, getattr(stores, f"max_{what}"))
    both = stores.exclusive & (np.minimum(result.charge, result.discharge) > tolerance)
    for period, store in np.argwhere(both).tolist():
        found.add(period, "storage", f"store {ids[store]} charges and discharges at once")
    gain = result.charge * stores.charge_efficiency - result.discharge / stores.discharge_efficiency
    due = (1 - stores.loss) * np.vstack((stores.initial_level, result.level[:-1])) + day.hours * gain
    found.within("storage", "against its rates, the level of store", ids, result.level, due, due)
    found.within("storage", "the level of store", ids, result.level, stores.min_level, stores.max_level)
    last = np.where(np.arange(len(due))[:, None] == len(due) - 1, result.level, np.nan)
    found.within("storage", "the final level of store", ids, last, *stores.final_level)
    links = day.links
    found.within("link", "the flow on link", links.ids, result.link_flow, -links.reverse_limit, links.limit)


def check_requirements(day: Day, result: DayResult, shortfall: np.ndarray, found: DayFindings) -> None:
    """`shortfall` is MW by period and requirement."""
    for direction, reserve in (("up", result.up_reserve), ("down", result.down_reserve)):
        own = [k for k, one in enumerate(day.requirements) if one.direction == direction]
        if not own:
            continue
        counts = np.array([day.requirements[k].units for k in own])
        kinds, kind = np.unique(counts, axis=1, return_inverse=True)
        for period, held in enumerate(np.maximum(reserve, 0.0)):
            need = np.array([day.requirements[k].amount[period] - shortfall[period, k] for k in own])
            missing, rivals = _uncovered(np.maximum(need, 0.0), np.bincount(kind.ravel(), held), kinds)
            if missing > found.tolerance:
                names = " and ".join(str(day.requirements[own[k]].id) for k in rivals)
                found.add(period, "requirement", f"the reserve for {names} is {missing:.6g} MW short")


def _uncovered(need: np.ndarray, held: np.ndarray, counts: np.ndarray) -> tuple[float, list[int]]:
    """The MW that no sharing of `held` among the needs covers, and the needs that lack it.

    This is a maximum flow, by shortest augmenting paths. A need takes spare MW, or MW that another has taken.
    """
    taken = np.zeros(counts.shape)
    while True:
        paths = {k: [(k, -1)] for k in np.flatnonzero(need > 1e-12).tolist()}
        queue, path = list(paths), None
        for k in queue:
            if len(spare := np.flatnonzero(counts[k] & (held > 1e-12))):
                path, source = paths[k], int(spare[0])
                break
            for other, pool in np.argwhere((taken > 1e-12) & counts[k]).tolist():
                if other not in paths:
                    paths[other] = [*paths[k], (other, pool)]
                    queue.append(other)
        if path is None:
            return float(need.sum()), sorted(paths)
        step = min(need[path[0][0]], held[source], *(taken[place] for place in path[1:]))
        need[path[0][0]] -= step
        held[source] -= step
        for (taker, _), (giver, pool) in zip(path, [*path[1:], (-1, source)], strict=True):
            taken[taker, pool] += step
            if giver >= 0:
                taken[giver, pool] -= step
