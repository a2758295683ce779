"""The AC check against PYPOWER, and whom it blames."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest
from ac_grids import case_of, tables, varied, weak

import pcts

pytest.importorskip("lightsim2grid")
reference = pytest.importorskip("ac_reference")
ONLY_L1 = {"contingencies": [["l1"]]}


def by_outage(check):
    return {state.contingency: state for state in check.states}


@pytest.mark.parametrize("enforced", [True, False])
def test_flows_and_voltages_agree_with_pypower(enforced):
    ppc = varied()
    outages = [[f"l{k}"] for k in range(1, 10)] + [["g1"], ["g2"], ["g4"]]
    case = case_of(ppc, contingencies=outages, max_preventive=1, shed_cost=40, switchable=["l3", "l5", "l8"])
    result = pcts.solve(case)
    states = by_outage(pcts.verify_ac(case, result, reactive_limits=enforced, threads=2))
    before, seen = None, set()
    for name, state in states.items():
        flow = pcts.ac_flow(case, result, name, reactive_limits=enforced)
        assert flow.converged
        tables = reference.state_tables(ppc, result, name)
        found = reference.solved(tables, flow.limited, enforced, before)
        assert reference.largest_error(case, flow, found) < 1e-6, name
        assert state.losses == pytest.approx(found["losses"], abs=1e-4)
        mva = np.maximum(*(np.hypot(*found["branch"][:, [k, k + 1]].T) for k in (13, 15)))
        assert [one.mva for one in state.loadings] == pytest.approx(
            [mva[int(one.line[1:]) - 1] for one in state.loadings], abs=1e-4
        )
        over = {f"l{k + 1}" for k in np.flatnonzero(mva > 1.01 * ppc["branch"][:, 5]) if k != 11}
        voltage = found["bus"][:, 7]
        outside = set(found["bus"][(voltage > 0) & (np.abs(voltage - 1) > 0.0601), 0])
        assert {one.element for one in state.findings} == over | outside
        before = before or found
        for twin in () if enforced else state.without:
            undone = reference.state_tables(ppc, result, name, twin.undone)
            assert twin.losses == pytest.approx(
                reference.solved(undone, 0, False, before)["losses"], abs=1e-4
            )
        seen |= {"limit"} if flow.limited.any() else set()
        seen |= {"dark"} if not flow.voltage.all() else set()
        seen |= {"switch"} if state.without else set()
        seen |= {"overload"} if over else set()
    assert seen == {"dark", "switch", "overload", *["limit"] * enforced}
    assert any(one.shed.keys() - {6} for one in result.contingencies)


@pytest.mark.parametrize(("reactive", "kind"), [(30, "undervoltage"), (90, "divergence")])
def test_a_switch_is_blamed_for_what_it_alone_does(reactive, kind):
    case = case_of(weak(reactive), **ONLY_L1)
    result = pcts.solve(case)
    check = pcts.verify_ac(case, result)
    before, after = check.states
    assert result.contingencies[0].open == ("l2",) and not before.findings and not check.holds
    assert {(one.kind, one.cause, one.switches) for one in after.findings} == {(kind, "switch", ("l2",))}
    (twin,) = after.without
    assert twin.converged and twin.undone == ("l2",) and twin.loadings[0].line == "l2"
    assert after.converged == (kind != "divergence") == pcts.ac_flow(case, result, "l1").converged
    if after.converged:
        worst = after.findings[-1]
        assert (worst.base, worst.unswitched) == (before.lowest_voltage, twin.lowest_voltage)


def test_the_grid_the_outage_and_a_preventive_open_are_told_apart():
    ppc = weak(60, rating=0)
    ppc["bus"][0, 11] = 1.04
    case = case_of(ppc, **ONLY_L1)
    result = pcts.solve(case)
    check = pcts.verify_ac(case, result)
    assert [[(one.element, one.cause) for one in state.findings] for state in check.states] == [
        [(1, "base")]
    ] * 2
    assert check.holds  # no switch is to blame for that voltage

    ppc["bus"][2, 12] = 1.02
    check = pcts.verify_ac(case_of(ppc, **ONLY_L1), result)
    assert [(one.element, one.cause) for one in check.states[1].findings] == [(3, "outage"), (1, "base")]

    case = case_of(weak(30), **ONLY_L1, max_preventive=1, max_corrective=0)
    result = pcts.solve(case)
    before, after = pcts.verify_ac(case, result).states
    assert result.open_lines == ("l2",) and before.without[0].undone == ("l2",) and not before.findings
    assert {(one.cause, one.switches) for one in after.findings} == {("switch", ("l2",))}


def test_divergence_with_no_outage_is_the_grids_and_reactive_limits_can_cause_it():
    ppc = weak(60, rating=0)
    ppc["gen"][0, 3] = 20
    case = case_of(ppc, **ONLY_L1)
    result = pcts.solve(case)
    check = pcts.verify_ac(case, result)
    assert [(one.kind, one.cause) for _, one in check.faults] == [("divergence", "base")] * 2
    assert "reactive limit" in check.states[0].trouble and check.states[0].worst_loading is None
    assert np.isnan(pcts.ac_flow(case, result).voltage).all()
    lenient = pcts.verify_ac(case, result, reactive_limits=False)
    assert lenient.holds and pcts.verify_ac(case, replace(result, ac=lenient)).holds


def test_an_island_needs_a_unit_but_none_that_holds_a_voltage():
    buses = [(1, 3, 10, 0, 0, 0), (2, 1, -8, 0, 0, 0), (3, 1, 20, 5, 0, 0)]
    lines = [(1, 2, 0.01, 0.1, 0, 0, 0, 0, 1), (2, 3, 0.01, 0.1, 0, 0, 0, 0, 1)]
    units = [(1, 0, 50, -50, 1.0, 1, 90, 0, 10)]
    case = case_of(tables(buses, units, lines), **ONLY_L1)
    assert pcts.verify_ac(case, pcts.solve(case)).states[1].trouble == "no unit runs in the island of bus 2"
    case = case_of(tables(buses, [*units, (3, 0, 9, -9, 1.03, 1, 40, 0, 20)], lines), **ONLY_L1)
    assert abs(pcts.ac_flow(case, pcts.solve(case), "l1").voltage[2]) == pytest.approx(1)


def test_a_tie_acts_as_one_bus_and_carries_its_flow():
    def flow_of(ppc):
        case = case_of(ppc, contingencies="none")
        return pcts.ac_flow(case, pcts.solve(case))

    first, second = (1, 0, 99, -99, 1.0, 1, 20, 0, 10), (0, 99, -99, 1.02, 1, 90, 0, 20)
    load, line = (3, 1, 60, 20, 0, 0), (3, 0.02, 0.1, 0.04, 0, 0, 0, 1)
    one = flow_of(tables([(1, 3, 0, 0, 0, 0), load], [first, (1, *second)], [(1, *line)]))
    tie = (1, 2, 0, 0, 0, 0, 0, 0, 1)
    two = flow_of(
        tables([(1, 3, 0, 0, 0, 0), (2, 2, 0, 0, 0, 0), load], [first, (2, *second)], [(2, *line), tie])
    )
    assert np.abs(two.voltage) == pytest.approx(np.abs(one.voltage[[0, 0, 1]]), abs=1e-6)
    assert two.from_power[0] == pytest.approx(one.from_power[0], abs=1e-4)
    assert two.from_power[1].real == pytest.approx(20 * (1 + two.losses / 60), abs=1e-4)


def test_each_period_of_a_day_is_checked_at_its_own_demand():
    ppc, shape = weak(20), (1.0, 0.3, 0.9)
    case = case_of(ppc, **ONLY_L1)
    store = {"id": "s", "bus": 2, "max_level": 9, "max_charge": 4, "max_discharge": 4, "initial_level": 9}
    day = case.with_data(periods=3, demand=np.outer(shape, case.buses.demand), storage=[store])
    result = pcts.solve(day)
    check = pcts.verify_ac(day, result)
    assert [(one.period, one.contingency) for one in check.states] == [
        (t, k) for t in range(3) for k in (None, "l1")
    ]
    assert [bool(one.without) for one in check.states[1::2]] == [True, False, True]
    for period, factor in enumerate(shape):
        flow = pcts.ac_flow(day, result, "l1", period)
        assert -flow.to_power[[0, 1, 3]].sum() == pytest.approx(factor * (80 + 20j), abs=1e-4)
        assert flow.to_power[2] + flow.from_power[3] == pytest.approx(result.discharge[period, 0], abs=1e-4)
    assert result.discharge.sum() > 8


def test_ratings_are_the_files_and_follow_changed_limits():
    ppc = weak(10, rating=0)
    ppc["branch"][0, 11:13] = -1, 1  # 87 MW
    case = pickle.loads(pickle.dumps(case_of(ppc, contingencies="none")))
    result = pcts.solve(case)

    def ratings(own):
        return {one.line: one.rating for one in pcts.verify_ac(own, result).states[0].loadings}

    assert case.lines.limit[0] < 90 and not case.ac.rating.flags.writeable
    assert ratings(case) == {"l1": 200, "l2": None, "l3": 200, "l4": 200}
    assert ratings(case.with_data(limit=[None, 50, 70, None])) == {"l1": 200, "l2": 50, "l3": 70, "l4": 200}
    assert ratings(case.with_data(limit=[150, None, None, None], reverse_limit=150))["l1"] == 150


def test_what_cannot_be_checked_is_refused_by_name(monkeypatch):
    plain, case = pcts.example("four_bus"), case_of(weak(), **ONLY_L1)
    result = pcts.solve(case)
    broken = weak()
    broken["bus"][2, 3] = np.nan
    for call, message in (
        (lambda: pcts.verify_ac(plain, pcts.solve(plain)), "four_bus: the case has no AC data"),
        (lambda: pcts.solve_ac(plain), "four_bus: the case has no AC data"),
        (lambda: pcts.solve_ac(case_of(broken)), "cannot be used: bus 3: reactive_demand must be a number"),
        (lambda: pcts.verify_ac(case, replace(result, energy=result.energy + 1)), "passes the DC check"),
        (lambda: pcts.verify_ac(case, result, threads=0), "threads"),
        (lambda: pcts.ac_flow(case, result, "l2"), "no contingency 'l2'"),
        (lambda: pcts.ac_flow(case, result, period=1), "period: expected"),
    ):
        with pytest.raises(pcts.InputError, match=message):
            call()
    assert pcts.solve(case_of(broken, **ONLY_L1)).objective == result.objective
    monkeypatch.setitem(sys.modules, "lightsim2grid.algorithm", None)
    with pytest.raises(pcts.InputError, match="needs lightsim2grid; install the 'ac' extra"):
        pcts.verify_ac(case, result)


def test_units_at_opposite_reactive_limits_settle(shared):
    """After the loss of l10, the slack unit must leave its lower limit as the others reach their upper."""
    case = pcts.read_case(shared / "grids/pglib/pglib_opf_case14_ieee.m")
    flow = pcts.ac_flow(case, pcts.solve(case), "l10")
    assert flow.converged and flow.limited[0] == 0 and flow.limited.sum() > 1
