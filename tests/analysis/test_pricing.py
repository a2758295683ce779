"""Prices against finite differences of an independent model, and against PYPOWER."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
from hypothesis import assume, given
from states import congested

import pcts
from pcts.testing import grids

STEP = 1e-2


def fixed_cost(case, result):
    """The least cost with the result's commitment and topologies, from the reference's building blocks."""
    mip, units = reference.Mip(), case.generators
    position = {name: line for line, name in enumerate(case.lines.ids)}
    opened = frozenset(position[name] for name in result.open_lines)
    ranges = zip(units.p_min * result.committed, units.p_max * result.committed, strict=True)
    energy = [
        mip.variable(low, high, cost) for (low, high), cost in zip(ranges, units.energy_cost, strict=True)
    ]
    up = [mip.variable(0, most, cost) for most, cost in zip(units.up_max, units.up_cost, strict=True)]
    down = [mip.variable(0, most, cost) for most, cost in zip(units.down_max, units.down_cost, strict=True)]
    copy = reference.add_topology(mip, case, opened, None)
    mip.row(1, [(1, copy.chosen)], 1)
    for unit, output in enumerate(copy.outputs):
        mip.row(0, [(1, output), (-1, energy[unit])], 0)
    for (failed, lost, weight), response in zip(reference.outages(case), result.contingencies, strict=True):
        switched = {position[name] for name in response.open + response.close}
        copy = reference.add_topology(mip, case, (opened ^ switched) | failed, weight)
        mip.row(1, [(1, copy.chosen)], 1)
        for unit, output in enumerate(copy.outputs):
            runs = result.committed[unit] and unit not in lost
            mip.row(units.p_min[unit] * runs, [(1, output)], units.p_max[unit] * runs)
            if runs:
                mip.row(-math.inf, [(1, output), (-1, energy[unit]), (-1, up[unit])], 0)
                mip.row(0, [(1, output), (-1, energy[unit]), (1, down[unit])], math.inf)
    return mip.solve(False)[0]


def linear(case):
    return replace(
        case,
        generators=replace(
            case.generators,
            quadratic_cost=np.zeros(len(case.generators)),
            cost_curves=(None,) * len(case.generators),
        ),
    )


def assert_between_the_slopes(case, result):
    """Return at how many buses the two slopes agree, so that the price is determined."""
    prices, here, smooth = pcts.prices(case, result), fixed_cost(case, result), 0
    for bus in np.flatnonzero(case.buses.demand):
        step = STEP * (np.arange(len(case.buses)) == bus)
        less, more = (
            fixed_cost(case.with_data(demand=case.buses.demand + sign * step), result) for sign in (-1, 1)
        )
        left, right = (here - less) / STEP, (more - here) / STEP
        assert left - 1e-2 <= prices.energy[bus] <= right + 1e-2
        smooth += right - left < 1e-2
    return smooth


@given(grids() | congested())
def test_energy_prices_lie_between_the_two_slopes_of_the_cost(case):
    case = linear(case)
    result = pcts.solve(case, gap=1e-6)
    assume(result.objective is not None)
    assert_between_the_slopes(case, result)


def test_energy_prices_where_contingencies_shed():
    case = pcts.example("four_bus").with_data(demand=[0, 37, 58, 33], energy_cost=[100, 95], up_max=90)
    result = pcts.solve(case, model="bc")
    assert assert_between_the_slopes(case, result) == 3
    assert (pcts.prices(case, result).security > 0).all()


@pytest.mark.parametrize(("direction", "model"), [("up", "pc-ts"), ("down", "bc")])
def test_a_reserve_price_is_the_offer_plus_the_rent_on_its_limit(direction, model):
    case = pcts.example("four_bus").with_data(
        up_max=[75, 50],
        down_max=[20, 30],
        up_cost=[30, 7],
        down_cost=[5, 20],
        energy_cost=[100, 90],
        p_max=150,
    )
    result = pcts.solve(case, model=model, gap=0)
    price, here = getattr(pcts.prices(case, result), f"{direction}_reserve"), fixed_cost(case, result)
    offer, most = getattr(case.generators, f"{direction}_cost"), getattr(case.generators, f"{direction}_max")
    rents = [
        (here - fixed_cost(case.with_data(**{f"{direction}_max": most + STEP * np.eye(2)[unit]}), result))
        / STEP
        for unit in range(2)
    ]
    assert max(rents) > 1 and price == pytest.approx(offer + rents, abs=1e-3)


def test_a_plain_dc_opf_has_pypowers_prices():
    api = pytest.importorskip("pypower.api")
    ppc = api.case30()
    ppc["branch"][:, 5:8] *= 0.72
    expected = api.rundcopf(ppc, api.ppoption(VERBOSE=0, OUT_ALL=0))["bus"][:, 13]
    case = pcts.Case.from_ppc(ppc).with_study(contingencies="none", all_on=True)
    prices = pcts.prices(case, pcts.solve(case, model="bc"))
    assert np.ptp(expected) > 0.1 and prices.energy == pytest.approx(expected, abs=2e-3)
    assert not prices.security.any() and not prices.up_reserve.any()


def test_a_result_that_is_no_schedule_has_no_prices():
    case = pcts.example("four_bus")
    with pytest.raises(pcts.InputError, match="passes its check"):
        pcts.prices(case, replace(pcts.solve(case), energy=np.array([1.0, 2.0])))
