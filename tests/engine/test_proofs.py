"""Numerical trouble may weaken a bound. It never proves one, hides one or ends a solve."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcts
from pcts import twostage
from pcts.audit import Cut
from pcts.engine.lp import Entries, LinearProgram, Outcome, Solution
from pcts.engine.monitor import Monitor
from pcts.engine.relaxation import Relaxation
from pcts.engine.tree import Tree
from pcts.testing import random_problem
from pcts_kernels.lp.bounds import dual_bound

INF = math.inf


def proven(cost, lower, upper, matrix, row_lower, duals):
    matrix = np.array(matrix, dtype=float)
    row, column = np.indices(matrix.shape).reshape(2, -1)
    columns = (np.array(part, dtype=float) for part in (cost, lower, upper))
    rows = np.array(row_lower, dtype=float), np.full(len(matrix), INF)
    x = np.zeros(len(cost))
    return dual_bound(*columns, row, column, matrix.ravel(), *rows, x, np.array(duals, dtype=float))[0]


@pytest.mark.parametrize("small", [1e-8, 1e-10, 1e-11])
def test_a_small_coefficient_on_a_free_column_is_not_noise(small):
    # x + y >= 1 and x + (1 + small) y <= 0 hold at y = -1 / small, and so does small y >= 1 at y = 1 / small.
    free = [0, 0], [-INF, -INF], [INF, INF]
    assert proven(*free, [[1, 1], [-1, -1 - small]], [1, 0], [1, 1]) == -INF
    assert proven(*free, [[0, small]], [1], [1]) == -INF
    assert proven(*free, [[1, 1], [-1, -1]], [1, 0], [1, 1]) == pytest.approx(1)


def test_a_ray_must_outweigh_its_own_rounding():
    data = [0, 0], [0, 0], [1e9 + 0.1, 0.2], [[1, 1]]
    assert proven(*data, [np.nextafter(1e9 + 0.3, INF)], [1]) <= 0 < proven(*data, [1e9 + 0.31], [1])


@pytest.mark.parametrize("dual", [math.nan, INF, 1e308])
def test_multipliers_that_are_not_numbers_prove_nothing(dual):
    assert proven([1], [0], [9], [[10]], [20], [dual]) <= 0


@given(st.integers(0, 2**32 - 1))
def test_a_bound_is_never_above_its_value_in_exact_arithmetic(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(4, 5)) * 10.0 ** random.integers(-8, 9, (4, 5))
    duals, x = random.random(4) * 1e4, random.normal(size=5) * 1e3
    cost, rhs = duals @ matrix, matrix @ x  # so that nearly everything cancels
    c, a, b, y, at = (np.vectorize(Fraction)(part) for part in (cost, matrix, rhs, duals, x))
    assert proven(cost, x, x, matrix, rhs, duals) <= y @ b + (c - y @ a) @ at


class Stubborn:
    """Returns the same cut for ever, and never finds a solution."""

    def __init__(self, cut):
        self.cut = cut

    def separate(self, visit):
        return [self.cut]

    def splits(self, visit):
        return []


@pytest.mark.parametrize(
    ("value", "rhs", "bound"),
    [
        (1e18, 2e18, 2),
        (1e300, 3e300, 3),
        (math.nan, 1, 0),
        (INF, 1, 0),
        (1, INF, 0),
        (1, math.nan, 0),
        (1, -1e30, 0),
    ],
)
def test_an_unusable_cut_is_scaled_or_dropped_and_the_search_ends_with_a_reason(value, rhs, bound):
    lp, monitor = LinearProgram(np.ones(1), np.zeros(1), np.full(1, 9.0)), Monitor()
    model = Stubborn(Cut("wild", np.array([0]), np.array([value], dtype=float), rhs))
    assert Tree(Relaxation(lp, np.arange(0)), model, monitor).run() == "interrupted"
    assert monitor.bound == pytest.approx(bound, abs=1e-9) and "neither a solution nor" in monitor.trouble


def test_a_cut_that_leaves_the_lp_without_an_answer_is_given_up(monkeypatch):
    solve = LinearProgram.solve

    def choking(self, *arguments):
        found = solve(self, *arguments)
        failed = Solution(Outcome.UNKNOWN, -INF, found.x, found.duals, found.reduced)
        return failed if len(self.row_lower) > 1 else found

    monkeypatch.setattr(LinearProgram, "solve", choking)
    relaxation = Relaxation(LinearProgram(np.ones(2), np.zeros(2), np.full(2, 9.0)), np.arange(0))
    both = np.arange(2)
    relaxation.add([Cut("tame", both, np.ones(2), 2.0), Cut("wild", both, np.array([1e10, 1e-3]), 3e10)])
    assert relaxation.solve(relaxation.lower, relaxation.upper, Monitor()).bound == pytest.approx(2)


@pytest.fixture
def planted(monkeypatch):
    """Once there is a solution, every LP gets a cut that says that all solutions cost 5% more."""
    solve = Relaxation.solve

    def tainted(self, lower, upper, monitor, *cutoff):
        if monitor.gap < 1e-8 and monitor.objective < INF:
            index, side = np.flatnonzero(self.lp.cost), monitor.objective - self.offset
            self.add([Cut("planted", index, self.lp.cost[index], side + 0.05 * abs(monitor.objective))])
        return solve(self, lower, upper, monitor, *cutoff)

    pcts.solve(pcts.example("four_bus"))
    monkeypatch.setattr(Relaxation, "solve", tainted)


@pytest.mark.parametrize("method", ["auto", "extensive", "abc"])
def test_an_invalid_cut_is_caught(planted, method):
    with pytest.raises(pcts.SolverError, match=r"bound .* is above the schedule's cost"):
        pcts.solve(pcts.example("four_bus"), method=method, gap=0)


def test_an_invalid_cut_is_caught_in_a_two_stage_problem(planted):
    with pytest.raises(pcts.SolverError, match=r"bound .* is above a solution's cost"):
        for seed in range(20):
            twostage.solve(random_problem(seed), gap=0)


def test_a_slice_that_highs_never_ends_is_given_up_for_a_cold_start():
    lp = LinearProgram(np.array([1.0, 2.0]), np.zeros(2), np.full(2, 3.0))
    lp.add_rows(Entries(np.array([0, 2]), np.arange(2), np.ones(2)), np.array([4.0]), np.array([INF]))

    class Stuck:
        """It only ever stops at its time limit, until it loses its basis."""

        def __init__(self, highs):
            self.highs, self.runs = highs, 0

        def __getattr__(self, name):
            if name == "clearSolver":
                lp._highs = self.highs
            return getattr(self.highs, name)

        def getModelStatus(self):
            self.runs += 1
            assert self.highs.getOptionValue("time_limit")[1] < 60
            return type(self.highs.getModelStatus()).kTimeLimit

    stuck = lp._highs = Stuck(lp._highs)
    assert lp.solve().bound == pytest.approx(5.0) and stuck.runs == 1
