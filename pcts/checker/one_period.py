"""The check of one period's schedule, and of the costs that a result claims."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pcts.checker.connectivity import Connectivity
from pcts.checker.outages import Outage, count_outages, list_outages, most_lines_out, positions
from pcts.checker.replay import Replay
from pcts.checker.violation import Violation
from pcts.data.case import Case
from pcts.data.elements import Generators
from pcts.data.result import Response, Result

UNIT_ARRAYS = ("committed", "energy", "up_reserve", "down_reserve")
_COST_SHARE = 1e-7
_COST_DOLLARS = 1e-3
_MOST_MISSING = 100_000


def replayed(
    case: Case,
    result: Result,
    tolerance: float,
    threads: int,
    fixed: np.ndarray | float = 0.0,
    grid: Connectivity | None = None,
) -> tuple[list[Violation], dict[str, float]]:
    """The rules that the schedule breaks, and its true costs if it could be replayed.

    `fixed` is a further injection by bus, which no outage changes.
    """
    found = list(_unusable(case, result))
    if found:
        return found, {}
    position = positions(case.generators.ids)
    order = np.argsort([position[name] for name in result.generator_ids])
    arrays: dict[str, Any] = {name: np.asarray(getattr(result, name))[order] for name in UNIT_ARRAYS}
    result = replace(result, generator_ids=case.generators.ids, **arrays)

    grid = grid or Connectivity(case, most_lines_out(result))
    try:
        count = count_outages(case, result.study, grid)
        if count > len(result.contingencies) + _MOST_MISSING:
            return [Violation("contingencies", f"{len(result.contingencies)} of {count} are listed")], {}
        outages = list_outages(case, result.study, grid)
    except KeyError as error:
        return [Violation("study", f"its contingencies name {error.args[0]}, which the case lacks")], {}
    weights = result.study.weights
    if isinstance(weights, str):
        weights = (1.0 if weights == "each" else 1.0 / max(count, 1),) * count
    if len(weights) != count:
        return [Violation("study", f"it has {len(weights)} weights for {count} contingencies")], {}

    replay = Replay(case, result, grid, tolerance, threads, fixed)
    _check_units(replay)
    replay.before_outages()
    listed, responses = _match(outages, result, replay.found)
    totals = replay.after_outages([outages[at] for at in listed], responses)
    shed, spill = totals @ np.array(weights)[listed]
    return replay.found, _costs(case.generators, result, shed, spill)


def _unusable(case: Case, result: Result) -> Iterator[Violation]:
    """What keeps a result from being replayed at all."""
    if result.objective is None:
        yield Violation("schedule", "the result holds no schedule")
        return
    if result.status == "infeasible":
        yield Violation("schedule", "the result holds a schedule, yet its status is infeasible")
    position, seen = positions(case.generators.ids), set()
    for name in result.generator_ids:
        if name not in position:
            yield Violation("schedule", f"the case has no unit {name}")
        elif position[name] in seen:
            yield Violation("schedule", f"unit {name} is listed twice")
        else:
            seen.add(position[name])
    for at, name in enumerate(case.generators.ids):
        if at not in seen:
            yield Violation("schedule", f"unit {name} is missing")
    for field in UNIT_ARRAYS:
        values = np.asarray(getattr(result, field))
        if values.shape != (len(result.generator_ids),):
            yield Violation("schedule", f"{field} does not hold one value per unit")
            continue
        usable = (values == 0) | (values == 1) if field == "committed" else np.abs(values) < 1e100
        for at in np.flatnonzero(~usable).tolist():
            yield Violation("schedule", f"{field} of unit {result.generator_ids[at]} is {values[at]}")


def _check_units(replay: Replay) -> None:
    units, result = replay.case.generators, replay.result
    on = result.committed
    for at in np.flatnonzero((units.must_run | result.study.all_on) & (on == 0)):
        replay.found.append(Violation("commitment", f"unit {units.ids[at]} must run, and is off"))
    replay.found.within(
        "output", "the energy of unit", units.ids, result.energy, on * units.p_min, on * units.p_max
    )
    replay.found.within("reserve", "the up reserve of unit", units.ids, result.up_reserve, 0.0, units.up_max)
    replay.found.within(
        "reserve", "the down reserve of unit", units.ids, result.down_reserve, 0.0, units.down_max
    )


def _match(outages: list[Outage], result: Result, found: list[Violation]) -> tuple[list[int], list[Response]]:
    """The positions of the outages that have a response, and those responses. An id may repeat."""
    if [outage.id for outage in outages] == [response.id for response in result.contingencies]:
        return list(range(len(outages))), list(result.contingencies)
    waiting: dict[str, deque[Response]] = defaultdict(deque)
    for response in result.contingencies:
        waiting[response.id].append(response)
    listed, responses = [], []
    for at, outage in enumerate(outages):
        if waiting[outage.id]:
            listed.append(at)
            responses.append(waiting[outage.id].popleft())
        else:
            found.append(Violation("contingencies", f"contingency {outage.id} is missing"))
    for name, extra in waiting.items():
        if extra:
            found.append(
                Violation("contingencies", f"contingency {name} is not in the study, or is repeated")
            )
    return listed, responses


def _costs(units: Generators, result: Result, shed: float, spill: float) -> dict[str, Any]:
    """`shed` and `spill` are weighted MW."""
    study, energy = result.study, result.energy
    running = units.energy_cost * energy + units.quadratic_cost * energy**2
    for unit, curve in enumerate(units.cost_curves):
        if curve is not None:
            piece = int(np.searchsorted(curve[1:-1, 0], energy[unit]))
            (left, low), (right, high) = curve[piece : piece + 2]
            running[unit] += low + (high - low) * (energy[unit] - left) / (right - left)
    switches = len(result.open_lines) + sum(len(one.open) + len(one.close) for one in result.contingencies)
    return {
        "fixed": units.fixed_cost @ result.committed,
        "energy": running @ result.committed,
        "up_reserve": units.up_cost @ result.up_reserve,
        "down_reserve": units.down_cost @ result.down_reserve,
        "shed": study.shed_cost * shed,
        "spill": (study.spill_cost or 0.0) * spill,
        "switching": study.switch_cost * switches,
    }


def check_claims(result: Result, parts: dict[str, float]) -> Iterator[Violation]:
    """Hold the objective, its parts and the bound against the true costs."""
    total = math.fsum(parts.values())
    claims = {"the objective": (result.objective, total)}
    if result.costs is not None:
        claims |= {
            f"the {name} cost": (getattr(result.costs, name, 0.0), cost) for name, cost in parts.items()
        }
    slack = _COST_DOLLARS + _COST_SHARE * math.fsum(map(abs, parts.values()))
    for what, (claimed, actual) in claims.items():
        if claimed is None or not abs(claimed - actual) <= slack:
            yield Violation("cost", f"{what} is given as {claimed:.10g}, and comes to {actual:.10g}")
    if not result.bound <= total + slack:
        yield Violation("bound", f"the bound {result.bound:.10g} is above the schedule's cost {total:.10g}")
    if result.floor is not None and not result.floor <= (relief := parts["shed"] + parts["spill"]) + slack:
        yield Violation("bound", f"the floor {result.floor:.10g} is above the shed and spill's {relief:.10g}")
