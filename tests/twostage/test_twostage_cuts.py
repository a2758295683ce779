"""Every kind of two-stage cut is valid and separates its point, and the checks that say so have teeth."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from twostage_reference import all_solutions, optimum

from pcts import InputError
from pcts.audit import AuditError, Box, Cut, DebugSolution, Exclusion, Recorder
from pcts.engine import tree
from pcts.testing import check_cut, random_problem, space, two_stage_problems
from pcts.twostage import CUTS, Problem, Scenario, first_stage, solve

KINDS = {
    "auto": {"benders", "feasibility", "integer L-shaped", "integer feasibility", "lagrangian", "rounding"},
    "multi-term": {"benders", "feasibility", "convexification", "ancestral benders", "ancestral feasibility"},
}
KINDS["two-term"] = KINDS["multi-term"]


def recorded(problem, cuts):
    audit = Recorder()
    solve(problem, gap=0, cuts=cuts, audit=audit)
    return audit


@cache
def corpus(cuts):
    """Problems in integers alone, each with all its feasible points and the claims of one solve."""
    entries = []
    for seed in range(250):
        problem = random_problem(seed, max_scenarios=2, continuous=False)
        audit = recorded(problem, cuts)
        solutions = all_solutions(problem)
        if len(solutions) <= 300:
            entries.append((problem, audit, solutions, [audit.space.point(known) for known in solutions]))
    return entries


def is_caught(cut, feasible):
    try:
        check_cut(cut, feasible)
    except AuditError:
        return True
    return False


@pytest.mark.parametrize("cuts", CUTS)
def test_no_claim_removes_an_enumerated_point(cuts):
    kinds = Counter()
    for _, audit, solutions, points in corpus(cuts):
        for cut, at in audit.cuts:
            check_cut(cut, points, separates=at)
            kinds[cut.kind] += 1
        for exclusion in audit.exclusions:
            inside = [
                s.objective for s, x in zip(solutions, points, strict=True) if exclusion.box.contains(x)
            ]
            assert min(inside, default=np.inf) >= exclusion.bound - 1e-6
    assert set(kinds) == KINDS[cuts]


@pytest.mark.parametrize("cuts", CUTS)
@given(problem=two_stage_problems())
def test_no_cut_removes_a_point_of_a_mixed_problem(cuts, problem):
    for cut, at in recorded(problem, cuts).cuts:
        check_cut(cut, problem, separates=at)


@pytest.mark.parametrize("cuts", CUTS)
def test_no_cut_removes_a_point_of_a_larger_mixed_problem(cuts):
    local = 0
    for seed in range(40):
        problem = random_problem(seed, max_variables=4, max_scenarios=2)
        for cut, at in recorded(problem, cuts).cuts:
            check_cut(cut, problem, separates=at)
            local += len(cut.box.index) > 0
    assert local


@pytest.mark.parametrize("cuts", CUTS)
def test_a_cut_shifted_a_little_is_caught(cuts):
    """Some cut of each kind touches a feasible point. The checker's two ways must agree on which do."""
    caught = set()
    for problem, audit, _, points in corpus(cuts):
        for cut, _ in audit.cuts:
            if cut.kind not in caught:
                shifted = replace(cut, rhs=cut.rhs + 1e-3)
                assert is_caught(shifted, problem) == is_caught(shifted, points)
                caught |= {cut.kind} if is_caught(shifted, points) else set()
    assert caught == KINDS[cuts]


@pytest.mark.parametrize(
    ("cuts", "kinds"), [("auto", {"lagrangian"}), ("multi-term", {"convexification", "ancestral benders"})]
)
def test_a_cut_used_outside_its_subtree_is_caught(cuts, kinds):
    caught = set()
    for seed in range(500):
        problem = random_problem(seed, max_variables=4, max_scenarios=2)
        for cut, _ in recorded(problem, cuts).cuts:
            if len(cut.box.index) and is_caught(replace(cut, box=Box()), problem):
                check_cut(cut, problem)
                caught.add(cut.kind)
        if caught >= kinds:
            break
    assert caught >= kinds


def debug_the_corpus():
    for problem, _, solutions, _ in corpus("auto"):
        if solutions:
            best = min(solutions, key=lambda known: known.objective)
            solve(problem, gap=0, audit=DebugSolution(best))


def test_the_debug_solution_stops_a_solver_whose_cuts_are_too_high(monkeypatch):
    corpus("auto")
    honest = first_stage.Master.cut
    monkeypatch.setattr(first_stage.Master, "cut", lambda *a: replace(honest(*a), rhs=honest(*a).rhs + 1e-3))
    with pytest.raises(AuditError, match=r"cut removes the known solution by 0\.001: .* >= ") as caught:
        debug_the_corpus()
    assert caught.value.claim.violation(caught.value.point) == pytest.approx(1e-3)


def test_the_debug_solution_stops_a_solver_that_fixes_or_prunes_too_much(monkeypatch):
    corpus("auto")
    honest = tree.Tree._drop
    monkeypatch.setattr(
        tree.Tree, "_drop", lambda self, kind, box, bound: honest(self, kind, box, bound + 0.01)
    )
    with pytest.raises(AuditError, match="drops the known solution"):
        debug_the_corpus()


def test_a_user_s_own_cuts():
    recourse = Scenario(
        weight=1, cost=[-2], technology=[[1]], recourse=[[1]], row_upper=4.5, upper=3, integer=True
    )
    problem = Problem(cost=[-1], upper=4, integer=True, scenarios=[recourse], names=["x"])
    assert space(problem).names() == ["x", "eta[0]", "y[0,0]"]
    cut = Cut(
        "mine",
        np.array([0, 1]),
        np.array([-4.0, 1.0]),
        -12.0,
        Box(np.array([0]), np.zeros(1), np.full(1, 2.0)),
    )
    check_cut(cut, problem, separates=[2, -6, np.nan])
    with pytest.raises(AuditError, match="does not separate"):
        check_cut(cut, problem, separates=[0, -6, np.nan])
    with pytest.raises(AuditError, match="removes a feasible point") as caught:
        check_cut(replace(cut, box=Box()), problem)
    assert caught.value.point[0] in (3, 4)
    with pytest.raises(InputError, match="indexes past"):
        check_cut(replace(cut, index=np.array([0, 7])), problem)

    audit = DebugSolution(optimum(problem))
    audit.begin(space(problem))
    audit.exclude(Exclusion("fixing", Box(np.array([0]), np.full(1, 2.0), np.full(1, 4.0)), 100.0))
    audit.exclude(Exclusion("pruning", cut.box, -7.0))
    assert audit.checked == 1
    with pytest.raises(AuditError, match="a fixing drops"):
        audit.exclude(Exclusion("fixing", cut.box, -6.9))
    with pytest.raises(InputError, match="no solution"):
        DebugSolution(solve(problem, time_limit=0))
