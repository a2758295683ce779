"""The line flows that a schedule gives, from the checker's replay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcts.checker import verify
from pcts.checker.connectivity import Connectivity
from pcts.checker.outages import Outage, list_outages
from pcts.checker.replay import Replay
from pcts.data import checks
from pcts.data.case import Case
from pcts.data.result import Response, Result
from pcts.errors import InputError
from pcts_kernels.arrays import Floats


@dataclass(frozen=True, eq=False)
class Flows:
    """MW by line. NaN on a line that is open or has failed, and in a state with undetermined flows."""

    before: Floats
    after: dict[str, Floats]
    outages: dict[str, Outage]


def require_valid(case: Case, results: Result | Sequence[Result]) -> list[Result]:
    """The results as a list. A schedule that does not fit the case would give flows that mean nothing."""
    results = [results] if isinstance(results, Result) else list(results)
    for result in results:
        if result.objective is None:
            continue
        found = verify(case, result)
        if found or result.generator_ids != case.generators.ids:
            cause = checks.shown(found[0], 200) if found else "its units are not in case order"
            with checks.located(case.name):
                raise InputError(f"the {result.model} result does not fit this case: {cause}")
    return results


def replay_flows(case: Case, result: Result, responses: Sequence[Response] = ()) -> Flows:
    """The flows before any outage and after some of the result's responses. It must pass `verify`."""
    grid = Connectivity(case)
    outages = {outage.id: outage for outage in list_outages(case, result.study, grid)} if responses else {}
    flows: dict[str | None, Floats] = {}
    replay = Replay(case, result, grid, np.inf)
    replay.on_flows = lambda names, values: flows.update(zip(names, values, strict=True))
    replay.before_outages()
    replay.after_outages([outages[response.id] for response in responses], responses)
    return Flows(flows[None], {response.id: flows[response.id] for response in responses}, outages)


def loading(flows: Floats, limit: Floats, reverse_limit: Floats) -> Floats:
    """Each flow as a share of the limit in its direction. NaN where there is no such limit."""
    rating = np.where(flows >= 0, limit, reverse_limit)
    return np.abs(flows) / np.where(np.isfinite(rating) & (rating > 0), rating, np.nan)
