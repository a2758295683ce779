"""The graph, factor and node kernels against plain numpy and scipy."""

import itertools

import numpy as np
import pytest
import states
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

import pcts
from pcts.network import topology
from pcts.network.factors import Network
from pcts.testing import grids
from pcts_kernels.lp import bounds
from pcts_kernels.network import overloads

SEEDS = st.integers(0, 2**32 - 1)
LARGER = grids(max_buses=10, max_cycles=6)


def components(case, closed):
    lines, buses = case.lines, len(case.buses)
    graph = sparse.coo_array(
        (np.ones(closed.sum()), (lines.from_bus[closed], lines.to_bus[closed])), (buses, buses)
    )
    return connected_components(graph, directed=False)


def balanced(case, random):
    label = components(case, np.ones(len(case.lines), dtype=bool))[1]
    injection = random.normal(0, 50, len(label))
    return injection - (np.bincount(label, injection) / np.bincount(label))[label]


@given(LARGER, SEEDS)
def test_islands_bridges_and_cycles(case, seed):
    lines = case.lines
    closed = np.random.default_rng(seed).random(len(lines)) < 0.8
    count, label = components(case, closed)
    assert topology.islands(case, closed).tolist() == [list(label).index(own) for own in label]
    meshed = [
        closed[k] and components(case, closed & (np.arange(len(lines)) != k))[0] == count
        for k in range(len(lines))
    ]
    assert topology.on_cycle(case, closed).tolist() == meshed
    cycles = topology.cycle_matrix(case, closed).toarray()
    incidence = np.eye(len(label))[lines.from_bus] - np.eye(len(label))[lines.to_bus]
    assert len(cycles) == closed.sum() - len(label) + count
    assert not (cycles @ incidence).any() and cycles.any(axis=0).tolist() == meshed
    assert not len(cycles) or np.linalg.matrix_rank(cycles) == len(cycles)


@given(LARGER, SEEDS)
def test_ptdf_and_lodf_agree_with_solving_again(case, seed):
    injection = balanced(case, np.random.default_rng(seed))
    before = states.flows(case, (), injection)
    assert pcts.ptdf(case) @ injection == pytest.approx(
        before - states.flows(case, (), 0 * injection), abs=1e-7
    )
    lodf, meshed = pcts.lodf(case), pcts.cycle_basis(case).toarray().any(axis=0)
    assert np.isnan(lodf[:, ~meshed]).all()
    for line in np.flatnonzero(meshed):
        assert before + lodf[:, line] * before[line] == pytest.approx(
            states.flows(case, {line}, injection), abs=1e-6
        )


@given(LARGER, SEEDS)
def test_a_low_rank_update_agrees_with_solving_again_or_declines(case, seed):
    random, network, count = np.random.default_rng(seed), Network(case), len(case.lines)
    injection, whole = balanced(case, random), components(case, np.ones(count, dtype=bool))[0]
    for size in range(1, min(count, 3) + 1):
        out, values = random.choice(count, size, replace=False), network.monitored(injection)
        regular = network.open_lines(out, values[:count])
        assert regular == (components(case, ~np.isin(np.arange(count), out))[0] == whole)
        assert values[:count] == pytest.approx(
            states.flows(case, set(out) if regular else (), injection), abs=1e-6
        )


def test_reactances_that_cancel_are_refused_by_name():
    case = pcts.Case.from_arrays(
        demand=[0, 5],
        from_bus=[0, 0],
        to_bus=[1, 1],
        reactance=[0.1, -0.1],
        generator_bus=[0],
        p_max=[9],
        energy_cost=[1],
    )
    with pytest.raises(pcts.InputError, match=r"undetermined.*l2"):
        pcts.solve(case)


@given(SEEDS)
def test_the_screening_loops(seed):
    random = np.random.default_rng(seed)
    values, factor, gap = random.normal(0, 1, (3, 37))
    high = np.where(random.random(37) < 0.2, np.inf, random.uniform(1, 6, 37))
    over = np.maximum(np.abs(values) - high, 0)
    assert overloads.overload(values, -high, high) == pytest.approx(over.sum())
    total = np.ones(37)
    overloads.add_overload(total, factor, gap, 0.3, -0.5, 0.5)
    assert total == pytest.approx(1 + np.maximum(np.abs(0.3 + factor * gap) - 0.5, 0))


@given(SEEDS)
def test_any_multipliers_give_a_bound_and_fixing_loses_only_what_it_reports(seed):
    random = np.random.default_rng(seed)
    cost, matrix, rhs = random.normal(size=4), random.normal(size=(3, 4)), random.uniform(0, 3, 3)
    lower, upper, (row, column) = np.zeros(4), np.full(4, 3.0), np.indices((3, 4)).reshape(2, -1)
    exact = linprog(cost, A_ub=matrix, b_ub=rhs, bounds=(0, 3))
    data = cost, lower, upper, row, column, matrix.ravel(), np.full(3, -np.inf), rhs, exact.x
    assert bounds.dual_bound(*data, exact.ineqlin.marginals.copy())[0] == pytest.approx(exact.fun, abs=1e-9)
    bound, reduced = bounds.dual_bound(*data, exact.ineqlin.marginals + random.normal(0, 0.1, 3))
    assert -np.inf < bound <= exact.fun + 1e-9

    cutoff = bound + random.uniform(0, 1)
    fixed, lost = bounds.fix_by_reduced_cost(bound, cutoff, reduced, np.arange(4), lower, upper)
    assert (lost >= cutoff).all() and set(fixed) == set(np.flatnonzero(upper - lower < 3))
    for point in map(np.array, itertools.product(range(4), repeat=4)):
        if (matrix @ point <= rhs).all():
            outside = ((point < lower) | (point > upper))[fixed]
            assert (cost @ point >= lost[outside] - 1e-9).all()
