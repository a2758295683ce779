"""Bounds on sets of preventive opens, against each set's own optimum from an independent model."""

import math
from itertools import combinations

import exact
import numpy as np
import pytest
import reference
import states
from open_sets import below, optimum_with, set_program

import pcts
from pcts.audit import DebugSolution, Recorder
from pcts.methods.auto import rounds
from pcts.methods.auto.opens import certificates, listing, race, set_search
from pcts.methods.auto.opens.certificates import padded
from pcts.testing import random_grid

KINDS = {
    "congested": states.congested_grid,
    "ordinary": random_grid,
    "wide": lambda seed: random_grid(seed, wide=True),
}


def pool_bounds(program, sets, only=0):
    bounds = np.full(len(sets), -np.inf)
    program.certificates.bound(padded(sets), bounds, np.zeros(len(sets), np.int64), np.inf, only)
    return bounds


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_no_multipliers_bound_a_set_above_its_optimum(kind, seed):
    case = KINDS[kind](seed).with_study(max_preventive=3, max_corrective=0)
    program, allowed = set_program(case), reference.preventive_choices(case, 3)
    sets = [opens for size in range(4) for opens in combinations(reference.candidates(case), size)]
    valid = [opens for opens in sets if frozenset(opens) in allowed]
    own = {opens: program.solve(opens, math.inf).bound for opens in valid}
    bounds = dict(zip(sets, pool_bounds(program, sets), strict=True))
    assert all(bounds[opens] == math.inf for opens in sets if opens not in own)
    for opens in valid[:: len(valid) // 8 + 1]:
        cost = optimum_with(case, opens, exact.optimum if kind == "wide" else reference.optimum)
        assert below(bounds[opens], cost) and below(own[opens], cost), opens


@pytest.mark.parametrize("seed", range(6))
def test_a_certificate_gives_its_own_set_the_bound_of_its_lp(seed):
    case = states.congested_grid(seed).with_study(max_preventive=2, max_corrective=0)
    program = set_program(case)
    for opens in map(tuple, map(sorted, reference.preventive_choices(case, 2))):
        found = program.solve(opens, math.inf)
        assert pool_bounds(program, [opens], found.name)[0] == pytest.approx(found.bound, rel=1e-5)


def test_a_tiny_pivot_weakens_the_bound():
    """Opening the second of two couplers sends the flow round a line that is 1e10 times longer."""
    case = pcts.Case.from_arrays(
        demand=[0, 100],
        bus_ids=[1, 2],
        from_bus=[1, 1, 1],
        to_bus=[2, 2, 2],
        reactance=[1e-10, 1e-10, 1.0],
        limit=[10, 30, 100],
        generator_bus=[1, 2],
        p_max=[100, 100],
        energy_cost=[10, 50],
        study={"contingencies": "none", "max_preventive": 2, "max_corrective": 0, "switch_cost": 0},
    )
    program = set_program(case)
    for opens in ((), (0,), (1,)):
        program.solve(opens, math.inf)
    assert below(pool_bounds(program, [(0, 1)])[0], 1000)
    result = pcts.solve(case, gap=1e-6)
    assert (result.objective, len(result.open_lines)) == (pytest.approx(1000), 2)


@pytest.mark.parametrize("seed", [0, 1, 3])
@pytest.mark.parametrize("budgets", [(2, 0), (1, 1), (2, 2)])
def test_every_set_is_dropped_with_a_bound_that_holds(budgets, seed):
    case = states.congested_grid(seed).with_study(max_preventive=budgets[0], max_corrective=budgets[1])
    recorder, lines = Recorder(), len(reference.candidates(case))
    result = pcts.solve(case, gap=1e-6, audit=recorder)
    names, dropped = recorder.space.names(), []
    for claim in recorder.exclusions:
        labels = [names[k] for k in claim.box.index]
        if len(labels) == lines and all(label.startswith("opened[") for label in labels):
            opened = {label[7:-1] for label, value in zip(labels, claim.box.lower, strict=True) if value > 0}
            dropped.append((claim.bound, [k for k, line in enumerate(case.lines.ids) if line in opened]))
    for bound, opens in sorted(dropped)[:3]:
        assert bound == math.inf or below(bound, optimum_with(case, opens, reference.optimum))
    if result.objective is not None:
        audit = DebugSolution(result)
        assert pcts.solve(case, gap=1e-6, audit=audit).objective == result.objective
        assert audit.checked


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_summed_prices_and_probes_under_opens_exclude_no_optimum(monkeypatch, seed):
    """The paths of a large grid: no transport cuts in a set's tree, and no LP before a set is priced."""
    case = states.congested_grid(seed).with_study(max_preventive=1, max_corrective=1)
    known = pcts.solve(case, gap=1e-6, method="extensive")
    for module, name, value in (
        (set_search, "_MANY", 0),
        (set_search, "_BRIEF", 1.0),
        (listing, "_FUTILE", 2),
        (rounds, "_ALONE", 0),
    ):
        monkeypatch.setattr(module, name, value)
    result = pcts.solve(case, gap=1e-6, audit=DebugSolution(known))
    assert (result.status, result.objective) == ("optimal", pytest.approx(known.objective, rel=2e-6))


@pytest.mark.parametrize(("corrective", "seed"), [(0, 0), (0, 2), (1, 3)])
def test_budgets_too_large_to_list_are_solved_too(monkeypatch, corrective, seed):
    case = states.congested_grid(seed).with_study(max_preventive=2, max_corrective=corrective)
    listed = pcts.solve(case, gap=1e-6)
    monkeypatch.setattr(race.Race, "_depth", lambda *_: 0)
    assert pcts.solve(case, gap=1e-6).objective == pytest.approx(listed.objective, rel=2e-6)


def test_the_best_two_opens_of_blumsack_on_any_number_of_threads(shared, monkeypatch):
    monkeypatch.setattr(certificates, "_TASK", 2**19)
    case = pcts.read_case(shared / "grids/blumsack/case118Blumsack.m")
    case = case.with_study(contingencies="none", all_on=True, max_preventive=2)
    one, two = (pcts.solve(case, model="p-ts", gap=1e-4, threads=count) for count in (1, 2))
    assert (one.status, one.objective) == ("optimal", pytest.approx(1840.04, abs=0.01))
    assert (one.objective, one.bound, one.open_lines) == (two.objective, two.bound, two.open_lines)


def test_a_solve_starts_from_a_smaller_models_schedule():
    case = pcts.example("ieee30")
    first = pcts.solve(case, model="p-ts")
    result = pcts.Solver(case, gap=0.9).solve(first)
    assert result.history[0].objective == pytest.approx(first.objective)
    assert result.objective <= first.objective * (1 + 1e-9)


def test_a_start_that_the_model_forbids_is_refused():
    case = pcts.example("four_bus")
    for start in (pcts.solve(case), pcts.solve(pcts.example("six_bus"), model="bc"), "result.json"):
        with pytest.raises(pcts.InputError, match="start: "):
            pcts.Solver(case, model="bc").solve(start)
