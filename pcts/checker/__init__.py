"""An independent check of a result. It shares the data classes with the solver, and nothing else."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcts.checker.connectivity import Connectivity
from pcts.checker.outages import Outage, count_outages, list_outages, most_lines_out, positions
from pcts.checker.replay import Replay
from pcts.checker.violation import Violation
from pcts.data.case import Case
from pcts.data.elements import Generators
from pcts.data.result import Response, Result
from pcts.data.status import Status

__all__ = ["Violation", "verify"]

_COST_SHARE = 1e-7
_COST_DOLLARS = 1e-3
_UNIT_ARRAYS = ("committed", "energy", "up_reserve", "down_reserve")
_MOST_MISSING = 100_000
_SAMPLE = 96  # contingencies that `pace` times, for each thread
_SAMPLE_MOVES = 300  # units that make up for a lost one in that sample


def verify(case: Case, result: Result, *, tolerance: float = 1e-4) -> list[Violation]:
    """Every rule of the model that the result's schedule breaks, judged by `result.study`.

    An empty list means that the schedule is feasible to `tolerance` MW and costs what the result says.
    It does not prove the bound, which is only held against the objective.
    """
    return check(case, result, tolerance)


def check(case: Case, result: Result, tolerance: float = 1e-4, threads: int = 1) -> list[Violation]:
    """`verify` for the solver, which may lend it threads. The answer does not depend on their number."""
    found = list(_unusable(case, result))
    if found:
        return found
    position = positions(case.generators.ids)
    order = np.argsort([position[name] for name in result.generator_ids])
    arrays: dict[str, Any] = {name: np.asarray(getattr(result, name))[order] for name in _UNIT_ARRAYS}
    result = replace(result, generator_ids=case.generators.ids, **arrays)

    grid = Connectivity(case, most_lines_out(result))
    try:
        count = count_outages(case, result.study, grid)
        if count > len(result.contingencies) + _MOST_MISSING:
            return [Violation("contingencies", f"{len(result.contingencies)} of {count} are listed")]
        outages = list_outages(case, result.study, grid)
    except KeyError as error:
        return [Violation("study", f"its contingencies name {error.args[0]}, which the case lacks")]
    weights = result.study.weights
    if isinstance(weights, str):
        weights = (1.0 if weights == "each" else 1.0 / max(count, 1),) * count
    if len(weights) != count:
        return [Violation("study", f"it has {len(weights)} weights for {count} contingencies")]

    replay = Replay(case, result, grid, tolerance, threads)
    _check_units(replay)
    replay.before_outages()
    listed, responses = _match(outages, result, replay.found)
    totals = replay.after_outages([outages[at] for at in listed], responses)
    shed, spill = totals @ np.array(weights)[listed]
    return [*replay.found, *_check_costs(case.generators, result, shed, spill)]


class Pace(NamedTuple):
    """A check takes about `setup + each * contingencies` seconds."""

    setup: float
    each: float


def pace(case: Case, threads: int = 1) -> Pace:
    """Time this machine on a sample of single outages. That takes `setup` and some 100 times `each`."""
    start, units = time.perf_counter(), case.generators
    grid, idle = Connectivity(case), np.zeros(len(units))
    outages = list_outages(case, replace(case.study, contingencies="n-1-meshed"), grid)
    sample = outages[:: len(outages) // (_SAMPLE * threads) + 1]
    pick_up = dict.fromkeys(units.ids[:_SAMPLE_MOVES], 0.0)
    responses = [Response(outage.id, redispatch=pick_up if outage.units else {}) for outage in sample]
    arrays: dict[str, Any] = dict.fromkeys(_UNIT_ARRAYS, idle)
    result = Result(
        model="bc",
        method="auto",
        study=case.study,
        status=Status.INTERRUPTED,
        objective=0.0,
        bound=-math.inf,
        seconds=0.0,
        contingencies=(responses[0],) * len(outages),
        **arrays,
    )
    replay = Replay(case, result, grid, 1e100, threads)  # nothing is amiss, as in a solver's schedule
    replay.before_outages()
    replay.after_outages(sample[:1], responses[:1])
    ready = time.perf_counter()
    replay.after_outages(sample, responses)
    return Pace(ready - start, (time.perf_counter() - ready) / len(sample))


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
    for field in _UNIT_ARRAYS:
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


def _check_costs(units: Generators, result: Result, shed: float, spill: float) -> Iterator[Violation]:
    """`shed` and `spill` are weighted MW."""
    study, energy = result.study, result.energy
    running = units.energy_cost * energy + units.quadratic_cost * energy**2
    for unit, curve in enumerate(units.cost_curves):
        if curve is not None:
            piece = int(np.searchsorted(curve[1:-1, 0], energy[unit]))
            (left, low), (right, high) = curve[piece : piece + 2]
            running[unit] += low + (high - low) * (energy[unit] - left) / (right - left)
    switches = len(result.open_lines) + sum(len(one.open) + len(one.close) for one in result.contingencies)
    parts: dict[str, Any] = {
        "fixed": units.fixed_cost @ result.committed,
        "energy": running @ result.committed,
        "up_reserve": units.up_cost @ result.up_reserve,
        "down_reserve": units.down_cost @ result.down_reserve,
        "shed": study.shed_cost * shed,
        "spill": (study.spill_cost or 0.0) * spill,
        "switching": study.switch_cost * switches,
    }
    total = math.fsum(parts.values())
    claims = {"the objective": (result.objective, total)}
    if result.costs is not None:
        claims |= {f"the {name} cost": (getattr(result.costs, name), cost) for name, cost in parts.items()}
    slack = _COST_DOLLARS + _COST_SHARE * math.fsum(map(abs, parts.values()))
    for what, (claimed, actual) in claims.items():
        if claimed is None or not abs(claimed - actual) <= slack:
            yield Violation("cost", f"{what} is given as {claimed:.10g}, and comes to {actual:.10g}")
    if not result.bound <= total + slack:
        yield Violation("bound", f"the bound {result.bound:.10g} is above the schedule's cost {total:.10g}")
    if result.floor is not None and not result.floor <= (relief := parts["shed"] + parts["spill"]) + slack:
        yield Violation("bound", f"the floor {result.floor:.10g} is above the shed and spill's {relief:.10g}")
