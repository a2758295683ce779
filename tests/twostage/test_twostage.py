"""The two-stage solver: the thesis's examples, agreement with a MILP solver, and every way to end."""

import json
import math
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from twostage_reference import assert_feasible, optimum

from pcts import InputError
from pcts.audit import DebugSolution, Recorder
from pcts.engine.lp import LinearProgram, Outcome
from pcts.testing import random_problem, two_stage_problems
from pcts.twostage import (
    CUTS,
    Problem,
    Scenario,
    driver,
    oracle,
    point,
    separators,
    solve,
    strategy,
    write_result,
)
from pcts.twostage.blocks import decompose, entries_of
from pcts.twostage.disjunction import convexify, partition
from pcts.twostage.subproblems import Question

EVERY_WAY = pytest.mark.parametrize("cuts", CUTS)


def worked_example():
    """Section 4.2.3: min -x - 2y with x + y <= 4.5."""
    recourse = Scenario(
        weight=1, cost=[-2], technology=[[1]], recourse=[[1]], row_upper=4.5, upper=3, integer=True
    )
    return Problem(cost=[-1], upper=4.5, integer=True, scenarios=[recourse])


def distance_to_a_binary(count):
    """min |x[0] - y|, with `count` first-stage variables."""
    technology = np.zeros((2, count))
    technology[:, 0] = -1, 1
    rows = {"technology": technology, "recourse": [[1, 1], [-1, 1]], "row_lower": 0}
    return Scenario(weight=1, cost=[0, 1], upper=[1, np.inf], integer=[True, False], **rows)


def knapsacks(seed, binary, scenarios=6, items=10):
    """Buy capacity now, and fill it later with the items that turn up."""
    random = np.random.default_rng(seed)
    later = [
        Scenario(
            weight=1 / scenarios,
            cost=-random.uniform(5, 20, items),
            technology=-np.array([[9.0, 14, 0, 5], [0, 6, 13, 8]]),
            recourse=random.uniform(2, 9, (2, items)),
            row_upper=2,
            upper=1,
            integer=True,
        )
        for _ in range(scenarios)
    ]
    return Problem(cost=[9, 19, 12, 13], upper=1, integer=[True, True, binary, binary], scenarios=later)


def assert_solves(problem, **settings):
    known = optimum(problem)
    result = solve(problem, gap=0, audit=None if known is None else DebugSolution(known), **settings)
    if known is None:
        assert (result.status, result.objective, result.bound) == ("infeasible", None, math.inf)
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(known.objective, rel=1e-5, abs=1e-5)
        assert result.bound == pytest.approx(known.objective, rel=1e-5, abs=1e-5)
        assert_feasible(problem, result)
    return result


def test_the_worked_example_gives_the_thesis_s_partitions_and_cuts():
    block, rows = decompose(worked_example())[1][0], []
    steps = [  # x, the node's upper bound on x, the partition of y, the cut y <= a - b x, eta >= c x + d
        (4, 4, [(0, 0), (1, 3)], (8, 2), (4, -16)),
        (0, 4, [(0, 3)], None, (0, -6)),
        (2, 2, [(0, 2), (3, 3)], (6, 2), (4, -12)),
    ]
    for x, most, leaves, convexification, benders in steps:
        question = Question(np.array([x], float), np.zeros(2), np.array([most, 3.0]))
        engine = oracle.Oracle(block.program, lambda: None)
        assert sorted((low[1], high[1]) for low, high in partition(engine, block, question, 8)) == leaves
        answer, new, _ = convexify(engine, block, question, rows, 8)
        found = [(row.rhs / row.value[1], row.value[0] / row.value[1]) for row in new]
        assert found == ([pytest.approx(convexification)] if convexification else [])
        assert all(row.value[1] < 0 for row in new) and answer.whole
        slope = answer.plane.slope[0]
        assert (slope, answer.plane.height - slope * x) == pytest.approx(benders)
        rows += new


@EVERY_WAY
def test_the_worked_example_s_optimum(cuts):
    result = solve(worked_example(), gap=0, cuts=cuts)
    assert (result.status, result.objective, result.bound) == ("optimal", -7, pytest.approx(-7))
    assert (result.first_stage.tolist(), result.second_stage[0].tolist()) == ([1], [3])


@EVERY_WAY
def test_the_example_of_the_appendix(cuts):
    recourse = Scenario(
        weight=1, cost=[-2], technology=[[-4]], recourse=[[-3]], row_lower=-6, upper=1, integer=True
    )
    result = solve(Problem(cost=[-1], upper=1, integer=True, scenarios=[recourse]), gap=0, cuts=cuts)
    assert (result.objective, result.first_stage.tolist()) == (-2, [0])


@EVERY_WAY
@pytest.mark.parametrize(
    ("matrix", "sides"), [([[1]], [0.5]), ([[1, 1], [1, -1]], [1, 0])], ids=["plain", "hidden from the box"]
)
def test_the_counterexample_to_the_printed_algorithm(cuts, matrix, sides):
    count = len(sides)
    rows = {"matrix": matrix, "row_lower": sides, "row_upper": sides}
    problem = Problem(cost=np.zeros(count), upper=1, scenarios=[distance_to_a_binary(count)], **rows)
    result = solve(problem, gap=0, cuts=cuts)
    assert (result.status, result.objective, result.bound) == ("optimal", *[pytest.approx(0.5)] * 2)


@EVERY_WAY
@given(problem=two_stage_problems())
def test_it_agrees_with_a_milp_solver(cuts, problem):
    assert_solves(problem, cuts=cuts)


@EVERY_WAY
def test_it_agrees_on_larger_problems(cuts):
    for seed in range(30):
        assert_solves(random_problem(seed, max_variables=5), cuts=cuts)


@pytest.mark.parametrize("binary", [True, False])
def test_it_agrees_on_knapsacks(binary):
    assert_solves(knapsacks(0, binary, scenarios=3))


def test_blocks_too_large_for_a_tableau_give_the_same_answers(monkeypatch):
    monkeypatch.setattr(oracle, "DENSE_ENTRIES", -1)
    for seed in range(25):
        assert_solves(random_problem(seed, max_variables=4))


def test_branching_alone_is_finite(monkeypatch):
    monkeypatch.setattr(driver, "Projected", separators.Separator)
    monkeypatch.setattr(strategy, "_NARROWEST", math.inf)
    nodes = [assert_solves(random_problem(seed, max_variables=4)).history[-1].nodes for seed in range(40)]
    assert max(nodes) > 10


def test_searches_that_run_out_of_work_leave_the_answer_exact(monkeypatch):
    for module, name in ((point, "_FIRST_SEARCH"), (point, "_LAST_SEARCH"), (separators, "_HULL_WORK")):
        monkeypatch.setattr(module, name, 1)
    for binary in (True, False):
        assert_solves(knapsacks(1, binary, scenarios=2, items=5))


def newsvendor(price, most=np.inf):
    sales = [
        Scenario(weight=0.5, cost=[-price], technology=[[-1]], recourse=[[1]], row_upper=0, upper=demand)
        for demand in (10, most)
    ]
    return Problem(cost=[2], scenarios=sales)


@EVERY_WAY
def test_continuous_recourse_is_standard_benders(cuts):
    audit = Recorder()
    result = solve(newsvendor(3, most=30), gap=0, cuts=cuts, audit=audit)
    assert (result.objective, result.history[-1].nodes) == (pytest.approx(-10), 1)
    assert {(cut.kind, len(cut.box.index)) for cut, _ in audit.cuts} == {("benders", 0)}


def test_recourse_with_no_floor_and_a_first_stage_that_only_the_recourse_bounds():
    assert solve(newsvendor(3), gap=0).objective == pytest.approx(-10)
    limit = Scenario(weight=0, cost=[1], technology=[[1]], recourse=[[1]], row_upper=7.5)
    assert solve(Problem(cost=[-1], integer=True, scenarios=[limit]), gap=0).objective == -7


def test_cancelling_multipliers_make_no_cut():
    """The two rows' multipliers cancel on x[1] up to rounding, and what is left must not bind it."""
    for seed in range(20):
        a, b = np.random.default_rng(seed).uniform(0.1, 3, 2)
        rows = {"technology": [[a, 7 * a], [0, -7 * b]], "recourse": [[a], [-b]], "row_upper": [5 * a, 0]}
        limit = Scenario(weight=0, cost=[0], lower=-np.inf, **rows)
        result = solve(Problem(cost=[-1e5, 1], lower=[0, -3], scenarios=[limit]), gap=0)
        assert result.objective == pytest.approx(-500_003, abs=1e-2)


def test_an_infeasible_first_stage_with_free_variables_and_uneven_scales():
    """HiGHS 1.16 leaves this LP undecided."""
    matrix = [
        [170.0, 19500.0, -105.00000000000001, -4.7],
        [-1.5, -200.0, 2.0, 0.007000000000000001],
        [-1189.090909090909, 60272.72727272728, 1797.727272727273, 5.357272727272727],
    ]
    lp = LinearProgram(
        np.array([2e3, -3e5, 1e3, -40]), np.array([3, -np.inf, 0, -np.inf]), np.array([3, np.inf, 0, 150])
    )
    sides = np.array([11.000000000000004, -4.699999999999999, -2190.7272727272725])
    lp.add_rows(entries_of(sparse.csr_array(matrix)), sides, np.full(3, np.inf))
    assert lp.solve().outcome is Outcome.INFEASIBLE


def test_an_unbounded_problem_is_refused():
    with pytest.raises(InputError, match="unbounded"):
        solve(newsvendor(5))


@pytest.mark.parametrize(
    "columns", [{"lower": 0.2, "upper": 0.8}, {"upper": 9}, {"upper": -2, "lower": -3}], ids=str
)
def test_infeasible_problems(columns):
    odd = Scenario(
        weight=1,
        cost=[1],
        technology=[[2]],
        recourse=[[-2]],
        row_lower=1,
        row_upper=1,
        integer=True,
        **columns,
    )
    result = solve(Problem(cost=[1], upper=5, integer=True, scenarios=[odd]))
    assert (result.status, result.objective, result.bound, result.gap) == ("infeasible", None, math.inf, None)


def test_no_scenarios_and_empty_scenarios():
    empty = Scenario(weight=1, cost=[], technology=[[1]], recourse=np.zeros((1, 0)), row_upper=2.5)
    assert solve(Problem(cost=[-1], upper=4, scenarios=[], offset=1)).objective == -3
    assert solve(Problem(cost=[-1], integer=True, scenarios=[empty])).objective == -2


def test_stopping_keeps_the_best_solution_and_a_true_bound():
    problem, cancel = knapsacks(2, binary=False), threading.Event()
    stopped = solve(problem, gap=0, callback=lambda line: line.new_incumbent)
    assert (
        stopped.status == "interrupted" and stopped.bound <= optimum(problem).objective <= stopped.objective
    )
    assert_feasible(problem, stopped)
    late = solve(problem, time_limit=0)
    assert (late.status, late.objective, late.bound) == ("time_limit", None, -math.inf)
    cancel.set()
    assert solve(problem, cancel=cancel).status == "interrupted"


def test_the_answer_is_the_same_on_threads_and_processes():
    def answer(**settings):
        result = solve(knapsacks(3, binary=False, items=6), gap=0.01, **settings)
        return result.objective, result.bound, result.first_stage.tolist(), result.history[-1].cuts

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert answer() == answer(threads=3) == answer(executor=pool)


def test_the_result_file(tmp_path):
    write_result(solve(worked_example(), gap=0), tmp_path / "a.json")
    write_result(solve(worked_example(), time_limit=0), tmp_path / "b.json")
    solved, late = (json.loads((tmp_path / name).read_text()) for name in ("a.json", "b.json"))
    assert solved.pop("seconds") > 0
    figures = {"objective": -7, "bound": pytest.approx(-7), "gap": pytest.approx(0, abs=1e-9)}
    header = {"format": "pcts-twostage-result", "version": 1, "status": "optimal"}
    assert solved == header | figures | {"first_stage": {"x[0]": 1}}
    assert [late[key] for key in (*figures, "first_stage")] == [None, None, None, {}]


def test_a_problem_keeps_its_own_copy():
    cost, matrix = np.array([1.0]), sparse.csr_array([[1.0]])
    problem = Problem(cost=cost, matrix=matrix, row_lower=2, scenarios=[])
    cost[0] = matrix.data[0] = 5
    assert solve(problem).objective == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": -1}, "weight must be at least 0"),
        ({"cost": [math.nan]}, r"cost\[0\] is not a number"),
        ({"cost": [math.inf]}, "cost: every number must be finite"),
        ({"cost": ["a"]}, "cost: expected numbers"),
        ({"recourse": [[1, 1]]}, "recourse: its shape"),
        ({"recourse": [[math.nan]]}, "recourse: every number must be finite"),
        ({"technology": [1]}, "technology: expected a matrix"),
        ({"technology": [[1, 1]]}, r"scenarios\[0\]: technology has 2 columns"),
        ({"row_upper": [1, 2]}, "row_upper: its shape"),
        ({"lower": 2, "upper": 1}, r"lower\[0\] is 2 and upper\[0\] is 1"),
        ({"integer": [3]}, "not positions"),
    ],
)
def test_bad_data_is_named(change, message):
    with pytest.raises(InputError, match=message):
        data = {"weight": 1, "cost": [1], "technology": [[1]], "recourse": [[1]]}
        Problem(cost=[1], scenarios=[Scenario(**data | change)])


@pytest.mark.parametrize("settings", [{"cuts": "gomory"}, {"gap": -1}, {"threads": 0}], ids=str)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        solve(worked_example(), **settings)
