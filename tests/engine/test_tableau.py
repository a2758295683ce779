"""The two-stage kernels against scipy."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse import csgraph

from pcts.twostage.blocks import entries_of
from pcts_kernels.lp import implied, tableau


class Random:
    """A degenerate program around a point, with free, one-sided and fixed columns and rows."""

    def __init__(self, seed, free=0.15):
        self.random = random = np.random.default_rng(seed)
        m, n = random.integers(1, 12), random.integers(1, 14)
        self.a = (
            random.integers(-4, 5, (m, n))
            * (random.random((m, n)) < 0.5)
            * 10.0 ** random.integers(-1, 3, (m, 1))
        )
        point = random.integers(-2, 3, n)
        centre = np.concatenate((point, self.a @ point + random.choice([0, 0.5, -3], m, p=[0.7, 0.25, 0.05])))
        room = np.where(random.random((2, m + n)) < free, np.inf, random.integers(0, 4, (2, m + n)))
        self.lower, self.upper, self.n = centre - room[0], centre + room[1], n
        row, column = (part.copy() for part in np.nonzero(self.a))
        self.matrix = row, column, self.a[row, column]
        state = np.empty((m, n)), np.empty(m + n, np.int64), np.empty(m + n)
        tableau.reset(*state, self.matrix)
        self.arguments = *state, self.matrix, implied.natural_sizes(*self.matrix, m, n)

    def cost(self):
        return self.random.integers(-3, 4, self.n).astype(float)

    def reference(self, cost, integer=None):
        n = self.n
        rows = optimize.LinearConstraint(self.a, self.lower[n:], self.upper[n:])
        bounds, options = (
            optimize.Bounds(self.lower[:n], self.upper[:n]),
            {"mip_rel_gap": 0, "presolve": False},
        )
        return optimize.milp(cost, constraints=rows, bounds=bounds, integrality=integer, options=options)


def test_the_simplex_method_from_cold_and_from_the_last_basis():
    outcomes = set()
    for seed in range(150):
        lp = Random(seed)
        for cost in (lp.cost(), lp.cost()):
            outcome, bound, x, *_ = tableau.relax(*lp.arguments, cost, lp.lower, lp.upper)
            known = lp.reference(cost)
            if known.status == 4:  # older scipy leaves "unbounded or infeasible" undecided
                known.status = 3 if lp.reference(0 * cost).status == 0 else 2
            assert outcome == {0: tableau.OPTIMAL, 2: tableau.INFEASIBLE, 3: tableau.FAILED}[known.status]
            if outcome == tableau.OPTIMAL:
                assert (bound, cost @ x) == pytest.approx((known.fun, known.fun), abs=1e-6)
            outcomes.add(outcome)
    assert len(outcomes) == 3


def test_a_corrupt_tableau_is_noticed_and_rebuilt():
    for seed in range(30):
        lp = Random(seed, free=0)
        cost = lp.cost()
        first = tableau.relax(*lp.arguments, cost, lp.lower, lp.upper)
        lp.arguments[0][:] += lp.random.normal(size=lp.a.shape)
        again = tableau.relax(*lp.arguments, cost, lp.lower, lp.upper)
        assert again[0] == first[0]
        assert first[0] == tableau.INFEASIBLE or again[1] == pytest.approx(first[1], abs=1e-6)


@pytest.mark.parametrize("budget", [10**9, 8000])
def test_the_search_s_bound_holds_at_any_budget(budget):
    unfinished = 0
    for seed in range(80):
        lp = Random(seed, free=0)
        cost, integer = lp.cost(), lp.random.random(lp.n) < 0.8
        known = lp.reference(cost, integer)
        best = known.fun if known.status == 0 else np.inf
        box = lp.lower.copy(), lp.upper.copy()
        bound, value, x, _ = tableau.search(
            *lp.arguments, cost, *box, np.flatnonzero(integer), np.inf, 1e-7, budget
        )
        assert bound - 1e-4 <= best <= value + 1e-4
        assert value == np.inf or (cost @ x == pytest.approx(value) and not (x[integer] % 1).any())
        unfinished += bound < value - 1e-6
    assert bool(unfinished) == (budget < 10**9)


def test_implied_bounds_lose_no_feasible_point():
    tightened = 0
    for seed in range(30):
        lp = Random(seed, free=0.3 * (seed % 2))
        n = lp.n
        integer = np.full(n, seed % 2 == 0)
        lower, upper = lp.lower[:n].copy(), lp.upper[:n].copy()
        implied.propagate(
            *entries_of(sparse.csr_array(lp.a)), lp.lower[n:], lp.upper[n:], integer, lower, upper
        )
        for sign, new, old in ((1, lower, lp.lower), (-1, upper, lp.upper)):
            for j in np.flatnonzero(new != old[:n])[:2]:
                known = lp.reference(sign * np.eye(n)[j], integer)
                assert known.status == 2 or known.fun >= sign * new[j] - 1e-6
                tightened += known.status == 0
    assert tightened > 20


def test_groups_are_connected_components():
    for seed in range(30):
        rows = sparse.csr_array((np.random.default_rng(seed).random((12, 25)) < 0.08).astype(float))
        label = csgraph.connected_components(rows.T @ rows)[1]
        first = np.unique(label, return_index=True)[1][label]
        assert implied.groups(*entries_of(rows)[:2], 25).tolist() == first.tolist()
