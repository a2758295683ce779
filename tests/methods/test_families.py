"""Bounds on families of sets of opens, against each set's own optimum from an independent model."""

import math
from itertools import combinations

import numpy as np
import pytest
import reference
import states
from open_sets import below, optimum_with, set_program

import pcts
from pcts.audit import DebugSolution, Recorder
from pcts.methods.auto import decisions
from pcts.methods.auto.cores import deep_search
from pcts.methods.auto.cores.deep_search import family_bound
from pcts.methods.auto.cores.family_program import FamilyProgram
from pcts.methods.auto.cores.family_tree import Habits
from pcts.methods.auto.opens import family_passes, race
from pcts.methods.auto.opens.set_tree import SetTree
from pcts.methods.auto.opens.walk import Walk
from pcts.methods.auto.questions import no_moves
from pcts.testing import random_grid
from pcts_kernels.search.family_bounds import FREE, KEPT, OPENED


def intact(case, opens=3, **study):
    return case.with_study(contingencies="none", weights="each", max_preventive=opens, **study)


def lattice(seed):
    """Twelve buses and seventeen tight lines, where several opens pay."""
    random, bus = np.random.default_rng(seed), np.arange(12).reshape(3, 4)
    tail, head = np.append(bus[:, :-1], bus[:-1]), np.append(bus[:, 1:], bus[1:])
    return pcts.Case.from_arrays(
        demand=random.uniform(10, 40, 12),
        from_bus=tail,
        to_bus=head,
        reactance=random.uniform(0.02, 0.5, 17),
        limit=random.uniform(20, 120, 17),
        generator_bus=np.arange(12),
        p_max=np.full(12, 300.0),
        energy_cost=np.where(np.isin(np.arange(12), (0, 7)), 10, random.uniform(30, 90, 12)),
        study={"contingencies": "none", "max_preventive": 3, "max_corrective": 0},
    )


def costs(case, budget=3):
    return {
        opens: optimum_with(case, opens, reference.optimum)
        for opens in reference.preventive_choices(case, budget)
    }


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", [states.congested_grid, random_grid])
def test_a_proof_holds_for_every_set_that_keeps_its_laws(kind, seed):
    """Whatever the widths, with quadratic costs, curves, commitment, shifts and one-way lines."""
    sets = set_program(intact(kind(seed), 2))
    program, known = (
        FamilyProgram.intact(sets.recourse, sets.model.budgets.lines),
        costs(sets.recourse.case, 2),
    )
    random, lines = np.random.default_rng(seed), program.lines
    for _ in range(30):
        state = random.choice([FREE, OPENED, KEPT], len(lines), p=[0.6, 0.1, 0.3])
        width = random.choice([0.0, 1.0, np.inf], len(lines))
        proof = program.solve(program.root, state, width, 1e5)
        closed = set(lines[(state == KEPT) | (proof.law != 0)].tolist())
        for opens, cost in known.items():
            if opens >= set(program.opens(state)) and not opens & closed:
                assert below(proof.bound, cost), (opens, state, width)


@pytest.mark.parametrize("seed", range(3))
def test_with_every_law_the_bound_is_the_sets_optimum(seed):
    sets = set_program(lattice(seed))
    program = FamilyProgram.intact(sets.recourse, sets.model.budgets.lines)
    for opens in [(), *combinations((1, 5, 12), 2)]:
        state = np.where(np.isin(program.lines, opens), OPENED, FREE)
        bound = program.solve(program.root, state, program.shut, 1e6).bound
        assert bound == pytest.approx(optimum_with(sets.recourse.case, opens, reference.optimum), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_dropped_families_cover_every_set_with_a_bound_that_holds(seed):
    case, recorder = lattice(seed).with_study(max_preventive=2), Recorder()
    sets, known = set_program(case), costs(case, 2)
    program = FamilyProgram.intact(sets.recourse, sets.model.budgets.lines)
    habits = Habits(np.zeros(17, np.bool_), np.zeros(17, np.int64), np.ones(17), bool(seed % 2))
    bound = SetTree(sets, program, habits, 1e6, recorder).finished(np.full(17, FREE), 2, 10**6)
    assert bound == pytest.approx(min(known.values()), rel=1e-6)
    point = np.zeros(sets.model.master.relaxation.columns)
    for opens, cost in known.items():
        point[sets.model.master.opened] = np.isin(program.lines, list(opens))
        bounds = [claim.bound for claim in recorder.exclusions if claim.box.contains(point)]
        assert bounds and below(max(bounds), cost), opens


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [lattice, random_grid])
def test_families_find_the_optimum_that_listing_does(monkeypatch, kind, seed):
    case = intact(kind(seed))
    listed = pcts.solve(case, gap=1e-6)
    monkeypatch.setattr(race.Race, "_depth", lambda *_: 0)
    monkeypatch.setattr(race, "_HEAD_START", 0)
    monkeypatch.setattr(family_passes, "_SOLVES", 20)  # so that some passes fail
    result = pcts.solve(case, gap=1e-6, audit=None if listed.objective is None else DebugSolution(listed))
    assert (result.status, result.objective) == (listed.status, pytest.approx(listed.objective, rel=2e-6))


def test_an_exchange_finds_opens_that_only_pay_together():
    """With both weak lines closed or either one, they limit the transfer to the same 30 MW or less."""
    case = pcts.Case.from_arrays(
        demand=[0, 100],
        bus_ids=[1, 2],
        from_bus=[1, 1, 1],
        to_bus=[2, 2, 2],
        reactance=[0.1, 0.1, 0.1],
        limit=[10, 10, 100],
        generator_bus=[1, 2],
        p_max=[100, 100],
        energy_cost=[10, 50],
        study={"contingencies": "none", "max_preventive": 3, "switch_cost": 0},
    )
    sets = set_program(case)
    assert sets.solve((), math.inf).bound < sets.solve((0,), math.inf).bound
    steps = family_passes.Families(sets, None).exchanges(Walk(sets))
    for _ in range(50):
        next(steps)
    assert sets.recourse.monitor.objective == pytest.approx(1000)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("kind", [states.congested_grid, random_grid])
def test_families_bound_a_contingency_at_any_prices(kind, seed):
    """Against the topology search, which leaves nothing out on these grids."""
    sets = set_program(kind(seed).with_study(max_preventive=2, max_corrective=3, switch_cost=0))
    recourse, budgets, random = sets.recourse, sets.model.budgets, np.random.default_rng(seed)
    which, opened = recourse.everything, sets.mask(tuple(budgets.lines[: seed % 2]))
    point, moves = recourse.point(*[recourse.grid.unit_least] * 3), no_moves(len(which), 5)
    at = budgets.situation(point, opened, no_moves(len(which)), 0.0, budgets.openable(opened))
    price = recourse.usable(which, random.uniform(-1, 1, (len(which), len(recourse.grid.site_bus))))
    for k, least in enumerate(recourse.search(at, which, moves, price=price).value):
        bound, _ = family_bound(recourse, at, k, price[k], -np.inf, 1e4)
        assert below(bound, least)
        if kind is states.congested_grid and least < np.inf:
            assert bound == pytest.approx(least, abs=1e-5)


def test_hull_cuts_from_families_exclude_no_optimum(monkeypatch):
    case = states.congested_grid(0).with_study(max_preventive=None, max_corrective=None)
    known, calls = pcts.solve(case, gap=1e-6, method="extensive"), []
    monkeypatch.setattr(decisions, "_WORK", (1.0, 1.0, 1.0))  # so that the topology search leaves a gap
    monkeypatch.setattr(deep_search, "family_bound", lambda *job: calls.append(1) or family_bound(*job))
    result = pcts.solve(case, gap=1e-6, audit=DebugSolution(known))
    assert calls and result.objective == pytest.approx(known.objective, rel=2e-6)


def test_the_best_three_opens_of_blumsack_under_the_default_model(shared):
    case = intact(pcts.read_case(shared / "grids/blumsack/case118Blumsack.m"), all_on=True)
    result = pcts.solve(case, gap=1e-4)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1761.28, abs=0.01))
