"""The state in which a schedule leaves the next day."""

from numbers import Integral
from typing import Any

import numpy as np

from pcts.data.case import Case
from pcts.data.result import DayResult, Result
from pcts.errors import InputError


def initial_state(case: Case, result: Result, after: int | None = None) -> dict[str, Any]:
    """The keywords of `Case.with_data` that start a day where this one ends, or `after` so many periods.

    They are `initial_status` and `initial_power` by unit, and `initial_level` by store, in case order.
    """
    if case.day is None or not isinstance(result, DayResult):
        raise InputError(f"{case.name}: an initial state comes from a day and its result")
    if result.generator_ids != case.generators.ids or result.storage_ids != case.day.storage.ids:
        raise InputError(f"{case.name}: the result holds no schedule for this case's units and storage")
    count = len(result.periods) if after is None else after
    if not isinstance(count, Integral) or not 1 <= count <= len(result.periods):
        raise InputError(f"after: expected a whole number from 1 to {len(result.periods)}, not {after!r}")
    status = case.day.timing.initial_status
    for on in result.committed[:count]:
        status = np.where(on, np.maximum(status, 0) + 1, np.minimum(status, 0) - 1)
    return {
        "initial_status": status,
        "initial_power": np.where(status > 0, result.energy[count - 1], 0.0),
        "initial_level": np.maximum(result.level[count - 1], 0.0),
    }
