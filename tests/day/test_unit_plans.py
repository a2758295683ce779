"""A unit's cheapest plan under prices, against a plain MILP of its rules."""

from contextlib import closing

import numpy as np
import pytest
from day_reference import add_unit, as_case, random_day
from reference import Mip

import pcts
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.formulation.day_ahead import day_contingencies
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.fleet import EITHER, build_fleet
from pcts_kernels.units import mixtures
from pcts_kernels.units.pressures import Shared
from pcts_kernels.units.spells import new_room

PERIODS = 7


def kernel_plans(guard, cost, allowed):
    fleet = build_fleet(guard.first)
    fleet.allowed[:], count = allowed.T, len(fleet.cells)
    none = np.zeros(0, np.int64)
    shared = Shared(np.zeros(len(cost) + 1, np.int64), none, np.zeros(0), cost, np.zeros((0, 10)), none)
    empty = mixtures.Mixture(
        np.zeros((count, 1, PERIODS, 6)), np.zeros((count, 1)), np.ones((count, 2), np.int64)
    )
    plans = np.zeros((count, PERIODS, 6))
    return mixtures.least_costs(
        fleet, shared, empty, new_room(fleet.cells), np.arange(count), 0.0, plans
    ), plans


def milp_cost(document, case, k, price, allowed, plan=None):
    """`price` is paid for energy, up reserve and down reserve. With a plan, the cost of that one."""
    mip, periods = Mip(), [case.period(t) for t in range(PERIODS)]
    columns = add_unit(mip, document["generators"][k], k, periods, case.day.hours)
    for t, (on, *amounts) in enumerate(columns):
        mip.row(allowed[t] == 1, [(1, on)], allowed[t] > 0)
        mip.row(0, [(1, mip.variable(-np.inf, cost=1)), *zip(price[:, t], amounts, strict=True)], 0)
        if plan is not None:
            committed, energy, floor, ceiling = plan[t, :4]
            for column, value in zip(
                columns[t], (committed, energy, ceiling - energy, energy - floor), strict=True
            ):
                mip.row(value - 1e-8, [(1, column)], value + 1e-8)
    return mip.solve(False)[0]


@pytest.mark.parametrize("seed", range(1, 24, 2))
def test_the_cheapest_plan_is_that_of_a_milp_and_obeys_the_rules(seed):
    document, rng = random_day(seed, PERIODS), np.random.default_rng(seed)
    try:
        case = as_case(document)
    except pcts.InputError:
        pytest.skip("the random day contradicts itself")
    with closing(BendersGuard(case, day_contingencies(case), Settings(), Monitor())) as guard:
        units, program = guard.first.units, guard.program
    price = case.day.hours * rng.uniform(-10, [[[110]], [[30]], [[20]]], (3, *units.on.shape))
    cost = program.cost.copy()
    for columns, paid in (
        (units.energy, price[0] - price[1] + price[2]),
        (units.ceiling, price[1]),
        (units.floor, -price[2]),
    ):
        cost[columns] -= paid
    low, high = program.lower[units.on], program.upper[units.on]
    allowed = np.where(low < high, rng.choice([0, 1, EITHER], low.shape, p=[0.05, 0.05, 0.9]), low).astype(
        np.int64
    )
    for k, (least, plan) in enumerate(zip(*kernel_plans(guard, cost, allowed), strict=True)):
        data = document, case, k, price[:, :, k], allowed[:, k]
        assert least == pytest.approx(milp_cost(*data), abs=1e-2)
        if least < np.inf:
            assert least == pytest.approx(milp_cost(*data, plan), abs=1e-2)
