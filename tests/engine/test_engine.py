"""The LP oracle, the cut pool and the tree, on problems that are not grids."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from pcts.audit import Box, Cut
from pcts.engine import lp as oracle
from pcts.engine.branching import fractional_splits
from pcts.engine.lp import Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.program import Assembly
from pcts.engine.relaxation import Relaxation
from pcts.engine.tree import Tree


def program(cost, matrix, rhs, upper):
    assembly = Assembly()
    columns = assembly.columns(len(cost), 0.0, upper, cost)
    assembly.entries(assembly.rows(len(rhs), -np.inf, rhs)[:, None], columns, matrix)
    return assembly.finish()


class Plain:
    """Branches on fractions, and makes no cuts."""

    def __init__(self, cost, integer, monitor):
        self.cost, self.integer, self.monitor = cost, integer, monitor

    def separate(self, visit):
        return []

    def splits(self, visit):
        splits = fractional_splits(visit.solution.x, self.integer)
        if not splits:
            self.monitor.offer(float(self.cost @ visit.solution.x))
        return splits


def search(seed, gap):
    """(status, monitor, the optimum by HiGHS's MIP solver) of a random problem."""
    random = np.random.default_rng(seed)
    cost, matrix, rhs = random.normal(0, 10, 8), random.normal(size=(5, 8)), random.normal(1, 3, 5)
    integer, monitor = np.arange(6), Monitor(gap)
    relaxation = Relaxation(program(cost, matrix, rhs, 4.0).relax(), integer)
    status = Tree(relaxation, Plain(cost, integer, monitor), monitor).run()
    rows, options = LinearConstraint(matrix, ub=rhs), {"mip_rel_gap": 0}
    peer = milp(cost, constraints=rows, bounds=Bounds(0, 4), integrality=np.arange(8) < 6, options=options)
    return status, monitor, peer.fun if peer.status == 0 else math.inf


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.0, 0.05]))
def test_the_tree_brackets_the_optimum_within_the_gap(seed, gap):
    status, monitor, optimum = search(seed, gap)
    assert status == ("optimal" if optimum < math.inf else "infeasible")
    if optimum < math.inf:
        assert monitor.bound - 1e-5 <= optimum <= monitor.objective + 1e-5
        assert monitor.objective - monitor.bound <= gap * max(abs(monitor.objective), 1) + 1e-6


def test_a_node_whose_lp_fails_is_never_pruned(monkeypatch):
    solve, calls = oracle.LinearProgram.solve, []

    def unreliable(self, *arguments):
        calls.append(1)
        found = solve(self, *arguments)
        return (
            oracle.Solution(Outcome.UNKNOWN, -math.inf, found.x, found.duals, found.reduced)
            if len(calls) < 3
            else found
        )

    monkeypatch.setattr(oracle.LinearProgram, "solve", unreliable)
    status, monitor, optimum = search(1, 0.0)
    assert status == "optimal" and monitor.objective == pytest.approx(optimum)


def test_infeasible_and_unbounded_lps():
    empty = program([1.0, 1.0], [[-1.0, -1.0]], [-3.0], 1.0).relax().solve()
    assert (empty.outcome, empty.bound) == (Outcome.INFEASIBLE, math.inf) and empty.duals[0] < 0
    endless = program([-1.0, 0.0], [[0.0, 1.0]], [1.0], np.inf).relax().solve()
    assert (endless.outcome, endless.bound) == (Outcome.UNBOUNDED, -math.inf)


def test_a_coefficient_that_highs_drops_still_counts_in_the_bound():
    # min x with x + 1e-13 y >= 1 and y up to 1e12: the optimum is 0.9, and 1 without the small term.
    assert program([1.0, 0.0], [[-1.0, -1e-13]], [-1.0], [2.0, 1e12]).relax().solve().bound <= 0.9 + 1e-9


def test_a_local_cut_binds_inside_its_box_only():
    relaxation, monitor = Relaxation(program([1.0], [[1.0]], [9.0], 9.0).relax(), np.arange(0)), Monitor()
    inside = Box(np.array([relaxation.add_decision()]), np.ones(1), np.ones(1))
    relaxation.add([Cut("local", np.array([0]), np.ones(1), 5.0, inside)])
    relaxation.store([Cut("global", np.array([0]), np.ones(1), 2.0)])
    ranges = [(0, 1), (1, 1), (0, 0), (1, 1)]
    bounds = [
        relaxation.solve(np.array([0.0, low]), np.array([9.0, high]), monitor).bound for low, high in ranges
    ]
    assert bounds == pytest.approx([2, 5, 2, 5], rel=1e-13)
