"""The derived bounds of the extensive form, against brute force and the reference's networks."""

import math
import random

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import pcts
from pcts.formulation import bigm, form
from pcts.formulation.flow_bounds import finite_ranges
from pcts.formulation.states import list_states
from pcts.network.contingencies import list_contingencies
from pcts.testing.random_grids import grids, random_grid
from pcts_kernels.network.detours import longest_detours


def slow_detour(buses, tail, head, weight, removable, line, others):
    longest = 0.0
    for gone in reference.subsets([k for k in np.flatnonzero(removable) if k != line], others):
        kept = [k for k in range(len(tail)) if k != line and k not in gone]
        matrix = np.full((buses, buses), np.inf)
        np.minimum.at(matrix, (tail[kept], head[kept]), weight[kept])
        length = dijkstra(csgraph_from_dense(matrix, np.inf), directed=False, indices=tail[line])[head[line]]
        longest = max(longest, length if length < np.inf else 0.0)
    return longest


@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([1, 3, 1000]))
def test_detours_are_exact_or_else_upper_bounds(seed, others, searches):
    rng = np.random.default_rng(seed)
    buses, lines = 5, 8
    tail = rng.integers(buses, size=lines)
    head = (tail + rng.integers(1, buses, size=lines)) % buses
    weight, removable = rng.integers(0, 9, lines).astype(float), rng.random(lines) < 0.7
    ends = np.concatenate((tail, head))
    order = np.argsort(ends)
    graph = np.searchsorted(ends[order], np.arange(buses + 1)), order % lines, tail, head
    longest, exact = longest_detours(*graph, weight, np.ones(lines, bool), removable, others, searches)
    assert exact.all() or searches < 1000
    for line in np.flatnonzero(removable):
        truth = slow_detour(buses, tail, head, weight, removable, line, others)
        assert longest[line] == truth if exact[line] else longest[line] >= truth


def extreme(case, out, weight, terms):
    """The most that a sum of one topology's angles and flows can be, whatever the units do."""
    mip = reference.Mip()
    copy = reference.add_topology(mip, case, out, weight)
    mip.row(1, [(1, copy.chosen)], 1)
    mip.row(0, [(-1, mip.variable(-math.inf, cost=-1)), *terms(copy)], 0)
    return -mip.solve(presolve=False)[0]


def overshoot(case, samples=2):
    """By how much the physics passes a big-M or a derived flow range, in some reachable topologies."""
    lines, study, rng = case.lines, case.study, random.Random(0)
    states = list_states(case, list_contingencies(case))
    early = finite_ranges(case, states, -lines.reverse_limit, lines.limit)
    late = finite_ranges(case, states, -lines.emergency_reverse_limit, lines.emergency_limit)
    lower, upper = (np.where(states.after, *sides) for sides in zip(late, early, strict=True))
    miss = bigm.big_m(case, states, lower, upper, lambda: None) if states.switched.any() else None
    before = reference.preventive_choices(case, study.max_preventive)
    reachable = [(0, None, frozenset(), opened) for opened in before]
    for state, (failed, _, _) in enumerate(reference.outages(case), 1):
        for opened in before:
            choices = reference.corrective_choices(case, opened, failed, study.max_corrective)
            reachable += [(state, 0.0, failed, out) for out, _ in choices]
    worst = -math.inf
    for state, weight, failed, out in rng.sample(reachable, min(samples, len(reachable))):
        parts = reference.islands(case, out)
        for line in set(range(len(lines))) - failed:
            a, b = lines.from_bus[line], lines.to_bus[line]
            for sign, side in ((1, upper), (-1, lower)):
                if line in out and (study.angle_limit or any({a, b} <= part for part in parts)):
                    most = extreme(case, out, weight, lambda c: [(sign, c.angles[a]), (-sign, c.angles[b])])  # noqa: B023
                    worst = max(worst, most - sign * case.base_mva * lines.shift[line] - miss[state, line])
                elif line not in out and np.isinf(lines.limit[line] + lines.reverse_limit[line]):
                    most = extreme(case, out, weight, lambda c: [(sign, c.flows[line])])  # noqa: B023
                    worst = max(worst, most - sign * side[state, line])
    return worst


@given(grids())
def test_no_reachable_state_passes_a_big_m(case):
    assert overshoot(case) <= 1e-6


@given(grids())
def test_no_flow_passes_the_range_derived_for_an_unrated_line(case):
    unrated = case.with_data(limit=np.inf, reverse_limit=np.inf, emergency_limit=np.inf)
    assert overshoot(unrated.with_study(angle_limit=None), samples=1) <= 1e-6


def test_the_bound_for_too_many_topologies_is_valid_and_no_tighter(monkeypatch):
    case = pcts.example("four_bus")
    exact = overshoot(case, samples=10)
    monkeypatch.setattr(bigm, "_SEARCHES", (1, 1))
    assert overshoot(case, samples=10) <= exact <= 1e-6


def ring(reactance, **columns):
    """Three buses in a ring, with the cheap unit at bus 0 and the load at bus 2."""
    study = {"contingencies": "none", "max_preventive": 1, "switch_cost": 1.0}
    ends = {"from_bus": [0, 1, 0], "to_bus": [1, 2, 2], "generator_bus": [0, 2]}
    return pcts.Case.from_arrays(
        demand=[0, 0, 100],
        reactance=reactance,
        p_max=100,
        energy_cost=[10, 50],
        study=study,
        **ends,
        **columns,
    )


def test_a_big_m_one_percent_smaller_loses_the_optimum(monkeypatch):
    case = ring(0.1, limit=[100, 100, 10])
    assert overshoot(case, samples=4) == pytest.approx(0, abs=1e-6)
    assert pcts.solve(case, method="extensive", gap=0).objective == pytest.approx(1001)
    monkeypatch.setattr(form, "big_m", lambda *args: 0.99 * bigm.big_m(*args))
    assert pcts.solve(case, method="extensive", gap=0).objective == pytest.approx(1041)


@pytest.mark.parametrize(
    ("negative", "limit"),
    [(-0.17, np.inf), (-0.23, np.inf), (-0.23, [900, np.inf, np.inf])],
    ids=["definite", "indefinite", "one line rated"],
)
def test_a_negative_reactance_drives_more_than_the_total_demand(negative, limit):
    case = ring([0.1, 0.1, negative], limit=limit)
    sign = 1 if negative > -0.2 else -1
    assert extreme(case, frozenset(), None, lambda copy: [(sign, copy.flows[2])]) > 600
    assert overshoot(case, samples=4) <= 1e-6
    result = pcts.solve(case, method="extensive", gap=0)
    assert (result.objective, result.open_lines) == (pytest.approx(1000), ())


def test_unbounded_flows_are_refused_by_name():
    case = ring([0.1, 0.1, -0.2])
    with pytest.raises(pcts.InputError, match=r"line l3: .* cancel .* give it a limit"):
        form.extensive_form(case, list_contingencies(case))


def test_too_many_resonant_topologies_are_refused_by_name(monkeypatch):
    monkeypatch.setattr("pcts.formulation.flow_bounds._MAX_TOPOLOGIES", 3)
    case = ring([0.1, 0.1, -0.23])
    with pytest.raises(pcts.InputError, match=r"line l3: .* too many to list"):
        form.extensive_form(case, list_contingencies(case))


def test_a_smaller_budget_gives_a_smaller_big_m():
    totals = []
    for budget in (1, 2, None):
        case = pcts.example("ieee30").with_study(contingencies="none", max_preventive=budget)
        limit = case.lines.limit[None]
        totals.append(
            bigm.big_m(case, list_states(case, list_contingencies(case)), -limit, limit, lambda: None)
        )
    assert (totals[0] <= totals[1]).all() and (totals[1] <= totals[2]).all()
    assert totals[0].sum() < totals[1].sum() < totals[2].sum()


def test_random_grids_repeat_and_reach_the_odd_features():
    cases = [random_grid(seed) for seed in range(120)]
    assert (random_grid(7).lines.limit == cases[7].lines.limit).all()
    for feature in (
        lambda case: case.lines.reactance < 0,
        lambda case: case.lines.reactance == 0,
        lambda case: case.lines.shift != 0,
        lambda case: np.isinf(case.lines.limit),
        lambda case: case.lines.reverse_limit < 0,
        lambda case: case.buses.demand < 0,
        lambda case: case.generators.p_min < 0,
        lambda case: case.generators.p_min > 0,
        lambda case: case.generators.quadratic_cost > 0,
        lambda case: case.study.angle_limit is not None,
        lambda case: len(reference.islands(case, ())) > 1,
    ):
        assert any(np.any(feature(case)) for case in cases)
