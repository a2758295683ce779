"""The LP that leaves resting units out, and the units' own pricing, against the whole LP."""

import numpy as np
import pytest
from scipy.optimize import linprog

import pcts
from pcts.engine import sifting
from pcts.engine.lp import Entries, Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.program import Assembly
from pcts.formulation.units import add_units
from pcts.methods.auto.unit_blocks import UnitBlocks
from pcts_kernels.units.committed import committed_costs


def fleet(random, count):
    p_min = random.uniform(-20, 40, count)
    p_max = p_min + random.uniform(0, 80, count) * (random.random(count) < 0.9)
    curves = [
        [(low, 5.0), (low + 1, 15.0), (low + 30, 500.0), (low + 90, 2500.0)]
        if random.random() < 0.3
        else None
        for low in p_min
    ]
    return pcts.Case.from_arrays(
        demand=[10.0, 0.0],
        from_bus=[0],
        to_bus=[1],
        reactance=[0.1],
        generator_bus=np.zeros(count, int),
        p_min=p_min,
        p_max=p_max,
        energy_cost=random.uniform(5, 50, count),
        fixed_cost=random.uniform(0, 300, count),
        up_max=random.uniform(0, 50, count),
        down_max=random.uniform(0, 50, count),
        cost_curves=curves,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_sifted_lp_keeps_the_value_and_its_reduced_costs_prove_bounds(seed, monkeypatch):
    monkeypatch.setattr(sifting, "_STILL", (2, 2))
    monkeypatch.setattr(sifting, "_WOKEN", 2)
    random, assembly = np.random.default_rng(seed), Assembly()
    case = fleet(random, 60)
    units = add_units(assembly, case)
    spare = assembly.columns(5, 0.0, np.inf, 80.0)
    assembly.entries(assembly.rows(1, 900.0, 900.0), units.energy, 1.0)
    program, monitor = assembly.finish(), Monitor()
    whole = program.relax()
    sifted = sifting.SiftedProgram(program, UnitBlocks(len(program.cost), units, case.generators))
    sizes, outcomes = [], set()
    for step in range(60):
        unit, side, row = units.on[random.integers(60, size=1)], random.integers(2), random.normal(size=60)
        index = np.append(np.where(row > 0, units.ceiling, units.floor), spare[step % 5])
        entries = Entries(
            np.array([0, 60 + step % 2]), *(a[: 60 + step % 2] for a in (index, np.append(row, 1)))
        )
        lower = np.maximum(program.lower[unit], side)
        rhs = np.array([row @ whole.solve().x[units.energy] + (1e5 if step % 20 == 18 else 5.0)])
        for lp in (whole, sifted):
            if step % 3 == 0:
                lp.add_rows(entries, rhs, np.full(1, np.inf))
            elif step % 20 == 19:
                lp.delete_rows(np.arange(len(lp.row_lower)) >= len(program.row_lower) + 2)
            else:
                lp.set_bounds(unit, lower, lower)
        expected = whole.solve()
        if step % 4 == 1 and expected.outcome is Outcome.OPTIMAL:
            early = sifted.solve(monitor, expected.bound - 50)
            assert expected.bound - 50 <= early.bound <= expected.bound + 1e-6
            outcomes.add(early.outcome)
        found = sifted.solve(monitor)
        assert found.outcome is expected.outcome and found.bound == pytest.approx(expected.bound, rel=1e-8)
        outcomes.add(found.outcome)
        sizes.append(len(sifted._inner.cost))
        if found.outcome is Outcome.OPTIMAL:
            assert program.cost @ found.x == pytest.approx(expected.bound, rel=1e-8)
            free = units.on[sifted.lower[units.on] < sifted.upper[units.on]][step % 7 :][:1]
            dear = (found.reduced[free] > 0) * 1.0
            whole.set_bounds(free, dear, dear)
            assert whole.solve().bound >= found.bound + abs(found.reduced[free[0]]) - 1e-4
            whole.set_bounds(free, np.zeros(1), np.ones(1))
    assert min(sizes) < len(program.cost) / 2 and {Outcome.INFEASIBLE, Outcome.CUT_OFF} <= outcomes


def test_a_committed_unit_costs_what_a_fine_lp_says():
    random = np.random.default_rng(0)
    units = fleet(random, 40).generators
    square = random.uniform(0, 0.5, 40) * (random.random(40) < 0.5)
    price = np.vstack((random.normal(0, 20, (4, 40)), random.uniform(0, 1, (2, 40))))
    curves = [np.zeros((0, 2)) if curve is None else curve for curve in units.cost_curves]
    table = np.array([units.p_min, units.p_max, units.up_max, units.down_max, square])
    found = committed_costs(table, np.cumsum([0, *map(len, curves)]), np.vstack(curves), price)
    for g, (least, most, up, down, a) in enumerate(table.T):
        rows = [
            ([1, 0, -1, 0, 0], 0),
            ([-1, 1, 0, 0, 0], 0),
            ([-1, 0, 1, 0, 0], up),
            ([1, -1, 0, 0, 0], down),
        ]
        rows += [([2 * a * q, 0, 0, -1, 0], a * q * q) for q in np.linspace(least, most, 400)]
        for (x, y), (far, high) in zip(curves[g][:-1], curves[g][1:], strict=True):
            rows.append(([(high - y) / (far - x), 0, 0, 0, -1], (high - y) / (far - x) * x - y))
        bounds = [(least, most)] * 3 + [(None, None), (None, None) if len(curves[g]) else (0, 0)]
        value = price[0, g] + linprog(price[1:, g], *zip(*rows, strict=True), bounds=bounds).fun
        assert value - 1e-6 <= found[g] <= value + 0.01
