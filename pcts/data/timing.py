"""The units' rules across periods: their checks, and the commitments that they force."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from pcts.data import checks, series
from pcts.data.checks import Table, frozen
from pcts.data.day import Timing
from pcts.data.elements import Generators
from pcts.errors import InputError
from pcts_kernels.arrays import Bools, Ints

_LIMITS = ("ramp_up", "ramp_down", "shutdown_limit", "shutdown_reach")
TIMING_DEFAULTS: dict[str, Any] = dict.fromkeys((*_LIMITS, "startup_limit")) | {"min_up": 1, "min_down": 1}
TIMING_DEFAULTS |= dict.fromkeys(("initial_status", "initial_power", "startup_costs", "status"))
TIMING_DEFAULTS |= {"shutdown_cost": 0}
_SLACK = 1e-9  # MW


def new_timing(columns: Mapping[str, Any], units: Generators) -> Timing:
    """Check the columns of `Timing` against a day's units."""
    table, periods = Table("generator", units.ids), len(units.p_max)
    limits = {key: series.amounts(table, columns.get(key), key, np.inf) for key in _LIMITS}
    given = table.finite(columns.get("initial_status"), "initial_status", np.nan)
    table.refuse(given == 0, "initial_status must be the periods on (positive) or off (negative), not 0")
    before = _whole(table, np.nan_to_num(given), "initial_status")
    power = table.finite(columns.get("initial_power"), "initial_power", np.nan)
    needed = (before > 0) & np.isfinite(list(limits.values())).any(axis=0)
    table.refuse(needed & np.isnan(power), "initial_power is missing, and its ramps start from it")
    table.refuse((before < 0) & (np.abs(power) > 0), "initial_power is {} MW, but it starts off", power)

    def least(key: str) -> Ints:
        return frozen(np.maximum(_whole(table, series.amounts(table, columns.get(key), key, 1.0), key), 1))

    def status(column: Any) -> Ints:
        free = [item is None for item in table.items(column, "status")]
        return np.where(free, -1, table.flags(column, "status", False))

    timing = Timing(
        startup_limit=series.amount_series(
            table, columns.get("startup_limit"), "startup_limit", periods, np.inf
        ),
        min_up=least("min_up"),
        min_down=least("min_down"),
        initial_status=frozen(before),
        initial_power=frozen(np.where(before > 0, np.nan_to_num(power), 0.0)),
        startup_costs=_tiers(table, columns.get("startup_costs")),
        shutdown_cost=series.amounts(table, columns.get("shutdown_cost"), "shutdown_cost", 0.0),
        status=series.stacked(table, columns.get("status"), "status", periods, status),
        **limits,
    )
    _check_start(table, timing, units)
    return timing


def timing_columns(timing: Timing) -> dict[str, list[Any]]:
    """The inverse of `new_timing`."""
    keys = (*_LIMITS, "startup_limit", "min_up", "min_down", "shutdown_cost")
    columns = {key: series.plain(getattr(timing, key)) for key in keys}
    known, flags = timing.initial_status.tolist(), (False, True, None)
    return columns | {
        "initial_status": [periods or None for periods in known],
        "initial_power": [mw if on else None for mw, on in zip(timing.initial_power, known, strict=True)],
        "startup_costs": [[list(pair) for pair in tiers] or None for tiers in timing.startup_costs],
        "status": [
            [flags[code] for code in item] if isinstance(item, list) else flags[item]
            for item in series.plain(timing.status)
        ],
    }


def owed(timing: Timing) -> tuple[Bools, Bools]:
    """By period and unit, where the state before the day keeps it on, and where it keeps it off.

    A unit that has been on all along gives at least `initial_power - t * ramp_down` just before period t,
    and cannot stop while that is above its limits for a stop.
    """
    period, before = np.arange(len(timing.status))[:, None], timing.initial_status
    least = timing.initial_power - period * np.minimum(timing.ramp_down, 2 * checks.MAX_MAGNITUDE)
    high = least > np.minimum(timing.shutdown_limit, timing.shutdown_reach) + _SLACK
    on = (before > 0) & ((period < timing.min_up - before) | high)
    return on, (before < 0) & (period < timing.min_down + before)


def _check_start(table: Table, timing: Timing, units: Generators) -> None:
    (on, off), power = owed(timing), timing.initial_power
    wanted = units.must_run | (timing.status == 1)
    series.refuse(table, units.must_run & (timing.status == 0), "it must run, but its status is false")
    series.refuse(table, wanted & off, "it has to be on, but its initial_status and min_down keep it off")
    cause = "its status is false, but its initial state, with min_up and its limits for a stop, keeps it on"
    series.refuse(table, on & (timing.status == 0), cause)
    stays = (timing.initial_status > 0) & (on | wanted)[0]
    low, high = units.p_min[0], units.p_max[0]
    apart = (power - timing.ramp_down > high + _SLACK) | (power + timing.ramp_up < low - _SLACK)
    cause = "no ramp leads from its initial_power of {} MW to its range of {} to {} MW, and it cannot stop"
    series.refuse(table, (stays & apart)[None], cause, power, low, high)


def _whole(table: Table, values: Any, key: str) -> Ints:
    table.refuse(values % 1 != 0, f"{key} must be a whole number of periods, not {{}}", values)
    return np.asarray(values, dtype=np.int64)


def _tiers(table: Table, column: Any) -> tuple[tuple[tuple[int, float], ...], ...]:
    found = []
    for position, item in enumerate(table.items(column, "startup_costs")):
        try:
            found.append(() if item is None else _unit_tiers(item))
        except InputError as error:
            raise table.error(position, error) from None
    return tuple(found)


def _unit_tiers(value: Any) -> tuple[tuple[int, float], ...]:
    pairs = [checks.as_list(one, "a pair of startup_costs") for one in checks.as_list(value, "startup_costs")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("startup_costs must be a list of [periods off, $] pairs")
    tiers = [[checks.as_amount(number, "startup_costs") for number in pair] for pair in pairs]
    if not all(off.is_integer() for off, _ in tiers):
        raise InputError("startup_costs: the periods off must be whole numbers")
    for first, second in pairwise(tiers):
        if second[0] <= first[0] or second[1] < first[1]:
            raise InputError(f"startup_costs must rise in both numbers, but {second} follows {first}")
    return tuple((int(off), cost) for off, cost in tiers)
