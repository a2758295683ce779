"""The Lagrangian's bounds, its cuts on lines and its tree, against a plain MILP and plain power flows."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from day_reference import as_case, day_optimum, random_day

import pcts
from pcts.audit import DebugSolution, Recorder
from pcts.checker import whole_day
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.formulation.day_ahead import day_contingencies
from pcts.methods.day import day_method
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.priced_master import Lagrangian


def guarded(case):
    return closing(BendersGuard(case, day_contingencies(case), Settings(), Monitor()))


def lumpy_day(seed, periods=6):
    """One bus, and a few large units of two sizes, which leave the Lagrangian a gap."""
    rng, units = np.random.default_rng(seed), []
    for k in range(7):
        size = [100, 60][k % 2] + int(rng.integers(6))
        unit = {"id": f"g{k}", "bus": 0, "p_min": 0.6 * size, "p_max": size, "ramp_up": 25, "min_up": 2}
        unit |= {"energy_cost": rng.uniform(18, 24), "fixed_cost": rng.uniform(200, 400), "up_cost": 0}
        units.append(unit | {"startup_costs": [[1, 200], [3, 500]], "initial_status": -2})
    return {
        "format": "pcts-case",
        "version": 2,
        "periods": periods,
        "study": {"contingencies": [], "unserved_cost": 500, "redispatch": False, "max_corrective": 0},
        "buses": [{"id": 0, "demand": rng.uniform(150, 400, periods).tolist()}],
        "lines": [],
        "generators": units,
        "requirements": [{"id": "spin", "amount": 15}],
    }


def meshed_day(seed, buses=9):
    """A ring with chords, a shifter, and a unit behind a weak radial line. Every limit may be overloaded."""
    rng = np.random.default_rng(seed)
    ends = [(k, (k + 1) % buses) for k in range(buses)] + [(0, 4), (2, 6), (2, 6), (3, buses)]
    lines = [
        {"id": f"l{k}", "from": a, "to": b, "reactance": rng.uniform(0.05, 0.4), "shift": 0.02 * (k == 1)}
        | {"limit": rng.uniform(20, 45), "emergency_limit": rng.uniform(45, 60), "overload_cost": 300}
        for k, (a, b) in enumerate(ends)
    ]
    units = [
        {"id": f"g{k}", "bus": bus, "p_min": 15, "p_max": 120, "energy_cost": 10 + 6 * k, "fixed_cost": 200}
        for k, bus in enumerate((buses, 0, 5, 7))
    ]
    return {
        "format": "pcts-case",
        "version": 2,
        "periods": 3,
        "study": {"contingencies": "n-1-meshed", "redispatch": False, "max_corrective": 0},
        "buses": [
            {"id": k, "demand": (rng.uniform(5, 35, 3) * (k < buses)).tolist()} for k in range(buses + 1)
        ],
        "lines": lines,
        "generators": units,
    }


def plain_overloads(case, period, energy):
    """By line, the worst of all states, each from its own dense solve."""
    grid, count = case.period(period), len(case.lines)
    lines, worst = grid.lines, np.zeros(count)
    incidence = np.zeros((count, len(grid.buses)))
    incidence[range(count), lines.from_bus], incidence[range(count), lines.to_bus] = 1, -1
    injection = np.bincount(grid.generators.bus, energy, len(grid.buses)) - grid.buses.demand
    for out in range(-1, count - 1):
        b = grid.base_mva / lines.reactance * (np.arange(count) != out)
        angles = np.linalg.pinv(incidence.T * b @ incidence) @ (injection + incidence.T @ (b * lines.shift))
        flows = b * (incidence @ angles - lines.shift)
        worst = np.maximum(worst, np.abs(flows) - (lines.limit if out < 0 else lines.emergency_limit))
    return worst


@pytest.mark.parametrize("seed", range(4))
def test_screening_finds_every_overload_and_its_cuts_hold_at_any_schedule(seed):
    case, rng, cuts, points = as_case(meshed_day(seed)), np.random.default_rng(seed), [], []
    with guarded(case) as guard:
        first, demand = guard.first, case.buses.demand.sum(axis=1)
        while len(points) < 12:
            on = rng.random(first.units.on.shape) < 0.7
            share = on * rng.uniform(1, 3, on.shape) + 1e-300
            energy = on * share / share.sum(axis=1, keepdims=True) * demand[:, None]
            if ((energy >= 15 * on) & (energy <= 120)).all() and on.any(axis=1).all():
                x = np.zeros(len(guard.program.cost))
                x[first.units.on], x[first.units.energy] = on, energy
                needed = [plain_overloads(case, t, own) for t, own in enumerate(energy)]
                assert guard.limits.overloads(x).worst == pytest.approx(np.array(needed), abs=1e-8)
                cuts += guard.limits.cuts(x)
                x[first.overload] = needed
                points.append(x)
    assert any(np.isin(cut.index, first.units.on).any() for cut in cuts)
    assert max(cut.violation(x) for cut in cuts for x in points) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 8, 9, 12])
def test_the_bound_lies_between_the_lp_and_the_optimum(seed):
    document = random_day(seed, 4, preventive=0)
    document["study"] |= {"contingencies": [], "max_corrective": 0}
    with guarded(as_case(document)) as guard:
        lagrangian, bounds = Lagrangian(guard.first, guard.program, guard.threads, Monitor()), []
        for _ in range(12):
            lagrangian.solve(math.inf, 0.0, 8)
            lagrangian.add(guard.valid_cuts(lagrangian.balanced(), 1.0, False))
            bounds.append(lagrangian.bound)
        plain = guard.program.relax().solve().bound
    assert plain - 1e-3 * abs(plain) <= max(bounds) <= day_optimum(document) + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_mixtures_reach_the_bound(seed):
    """They could not if one of their plans broke a rule, or had the wrong cost."""
    with guarded(as_case(lumpy_day(seed))) as guard:
        lagrangian = Lagrangian(guard.first, guard.program, guard.threads, Monitor())
        lagrangian.solve(math.inf, 0.0, 60)
    assert lagrangian.value == pytest.approx(lagrangian.bound, rel=1e-4)


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_the_priced_tree_closes_a_gap_without_dropping_the_optimum(seed, monkeypatch):
    document = lumpy_day(seed)
    case, optimum = as_case(document), day_optimum(document)
    known = pcts.solve(case, gap=1e-6)
    assert known.objective == pytest.approx(optimum, rel=2e-6)
    monkeypatch.delattr(day_method, "Tree")
    audit = DebugSolution(known)
    result = pcts.solve(case, gap=2e-3, audit=audit)
    assert result.status == "optimal" and result.profile["tree"].count > 1 and audit.checked
    assert result.bound <= optimum + 1e-6 and result.objective <= optimum / (1 - 2e-3)
    again = pcts.solve(case, gap=2e-3, threads=2)
    assert (again.objective, again.bound) == (result.objective, result.bound)


@pytest.mark.parametrize("seed", [5, 7])
def test_cuts_under_switching_hold_however_much_overload_is_bought(seed, monkeypatch):
    monkeypatch.setattr(day_method, "_SMALL", 0)
    case, audit = as_case(meshed_day(seed)).with_study(max_corrective=1), Recorder()
    pcts.solve(case, gap=1e-3, audit=audit, callback=lambda line: line.nodes > 1)
    overloads = [k for k, name in enumerate(audit.space.names()) if name.startswith("overload")]
    assert any(cut.kind == "hull" and np.isin(cut.index, overloads).any() for cut, _ in audit.cuts)
    for price in (0.5, 5.0, 20.0, 300.0):
        found = pcts.solve(case.with_data(overload_cost=price), gap=1.0)
        point = audit.space.point(found)
        assert not [cut.kind for cut, _ in audit.cuts if cut.removes(point)]


@pytest.mark.parametrize("seed", range(3))
def test_checking_quiet_outages_together_finds_the_same_violations(seed, monkeypatch):
    case = as_case(meshed_day(seed)).with_study(max_corrective=seed % 2)
    result = pcts.solve(case, gap=1.0)
    tight = case.with_data(emergency_limit=0.8 * case.lines.emergency_limit)
    silent = replace(result, periods=tuple(replace(one, contingencies=()) for one in result.periods))
    found = []
    for many in (0, math.inf):
        monkeypatch.setattr(whole_day, "_MANY", many)
        pairs = (case, result), (tight, result), (tight, silent)
        found.append([sorted(map(str, pcts.verify(*pair))) for pair in pairs])
    assert found[0] == found[1] and not found[0][0] and found[0][1]
