"""The repair loop, and what its results hold."""

from dataclasses import replace

import numpy as np
import pytest
from ac_grids import case_of, tables, varied, weak

import pcts
from pcts.analysis import ac_repair

pytest.importorskip("lightsim2grid")
ONLY_L1 = {"contingencies": [["l1"]]}


def test_a_repaired_plan_holds_by_pypower_and_is_optimal_under_its_own_limits(tmp_path):
    reference, api = pytest.importorskip("ac_reference"), pytest.importorskip("pypower.api")
    ppc = api.case39()
    case = case_of(ppc)
    result = pcts.solve_ac(case, reactive_limits=False, gap=1e-4)
    repair, before = result.repair, None
    assert result.ac.holds and result.status == "optimal" and repair.limits and not repair.unrepaired
    assert repair.dc_objective == pytest.approx(pcts.solve(case, gap=1e-4).objective, rel=1e-4)
    assert result.objective > repair.dc_objective and all(one.now < one.was for one in repair.limits)
    tight = [one.contingency for one in result.ac.states if one.worst_loading > 0.99]
    for name in dict.fromkeys([None, *tight[:6]]):
        found = reference.solved(reference.state_tables(ppc, result, name), 0, False, before)
        mva = np.maximum(*(np.hypot(*found["branch"][:, [k, k + 1]].T) for k in (13, 15)))
        assert (mva <= 1.01 * ppc["branch"][:, 5 if name is None else 7]).all()
        before = before or found

    limits = {one.key: getattr(case.lines, one.key).copy() for one in repair.limits}
    for one in repair.limits:
        limits[one.key][case.lines.ids.index(one.line)] = one.now
    others = {key: own for key, own in vars(case.lines).items() if key.endswith("limit")}
    stated = case.with_data(**others | limits).with_study(barred=repair.bars)
    assert pcts.solve(stated, gap=1e-4).objective == pytest.approx(result.objective, rel=2e-4)
    assert pcts.prices(case, result).energy == pytest.approx(
        pcts.prices(stated, replace(result, repair=None)).energy
    )

    pcts.write_result(result, tmp_path / "result.json")
    stored = pcts.read_result(tmp_path / "result.json", case)
    assert (stored.ac, stored.repair) == (result.ac, repair) and pcts.verify(case, stored) == []
    assert pcts.verify_ac(case, stored).states == result.ac.states
    plain = replace(pcts.solve(case), repair=repair)
    assert {one.rule for one in pcts.verify(case, plain)} == {"flow"}
    stray = replace(repair, limits=(repair.limits[0]._replace(line="x"),))
    assert [one.rule for one in pcts.verify(case, replace(result, repair=stray))] == ["study"]


@pytest.mark.parametrize("reactive", [30, 90])
def test_a_harmful_switch_is_barred_from_its_contingency(reactive):
    case = case_of(weak(reactive, rating=50), **ONLY_L1)
    result = pcts.solve_ac(case)
    assert result.repair.bars[0] == ("l1", "l2") == result.study.barred[0]
    assert "l2" not in result.contingencies[0].open and result.contingencies[0].shed
    assert result.ac.states[1].converged and all(one.cause != "switch" for _, one in result.ac.faults)
    assert result.ac.holds == (reactive == 30) == (not result.repair.unrepaired)


def test_a_preventive_open_and_a_days_switch_are_barred_outright(tmp_path):
    case = case_of(weak(30, rating=50), **ONLY_L1)
    before = pcts.solve_ac(case.with_study(max_preventive=1, max_corrective=0))
    day = case.with_data(periods=2, demand=np.outer([0.4, 1], case.buses.demand))
    whole = pcts.solve_ac(day)
    for result in (before, whole):
        assert result.ac.holds and (None, "l2") in result.repair.bars and "l2" not in result.study.switchable
    assert {one.period for one in whole.repair.limits} == {1}
    pcts.write_result(whole, tmp_path / "day.json")
    stored = pcts.read_result(tmp_path / "day.json", day)
    assert (stored.ac, stored.repair, pcts.verify(day, stored)) == (whole.ac, whole.repair, [])


def radial(reactive):
    """Bus 3 hangs on l3, and l1 limits the cheap unit."""
    return tables(
        [(1, 3, 0, 0, 0, 0), (2, 2, 100, 0, 0, 0), (3, 1, 48, reactive, 0, 0)],
        [(1, 0, 99, -99, 1.0, 1, 400, 0, 10), (2, 0, 199, -99, 1.0, 1, 400, 0, 30)],
        [
            (1, 2, 0.04, 0.1, 0, 60, 0, 0, 1),
            (1, 2, 0.08, 0.3, 0, 0, 0, 0, 1),
            (2, 3, 0.01, 0.05, 0, 50, 0, 0, 1),
        ],
    )


@pytest.mark.parametrize(("reactive", "reason"), [(20, "no DC schedule meets"), (55, "reactive power fills")])
def test_what_cannot_be_repaired_is_listed_and_the_rest_is_repaired(reactive, reason):
    result = pcts.solve_ac(case_of(radial(reactive), contingencies=[["l2"], ["g1"]]))
    (left,) = result.repair.unrepaired
    assert (left.kind, left.element, left.cause, left.states, left.limit) == ("overload", "l3", "base", 3, 50)
    assert reason in left.reason and result.status == "optimal" and not result.ac.holds
    assert {one.line for one in result.repair.limits} == {"l1"} and result.costs.shed == 0


def test_a_switch_that_no_schedule_does_without_stays():
    case = case_of(weak(30, rating=50), **ONLY_L1).with_study(redispatch=False)
    result = pcts.solve_ac(case)
    assert {one.reason for one in result.repair.unrepaired} == {"no DC schedule does without the switch"}
    assert not result.repair.bars and result.periods[0].contingencies[0].open == ("l2",)


def test_the_loop_ends_on_time_on_request_and_after_so_many_rounds(monkeypatch):
    case = case_of(varied())
    assert pcts.solve_ac(case).repair.rounds > 1
    assert pcts.solve_ac(case, time_limit=0).objective is None

    stopped = pcts.solve_ac(case, callback=lambda line: line.objective is not None)
    assert stopped.status == "interrupted" and stopped.ac.unchecked == len(stopped.contingencies)
    assert not stopped.ac.holds and pcts.verify(case, stopped) == []

    check, clock = ac_repair.check_states, ac_repair.time.perf_counter

    def slow(*arguments):
        found = check(*arguments)
        monkeypatch.setattr(ac_repair.time, "perf_counter", lambda: clock() + 1000)
        return found

    with monkeypatch.context() as patch:
        patch.setattr(ac_repair, "MOST_ROUNDS", 1)
        assert pcts.solve_ac(case).reason == "the AC repair gave up after 1 round"
    monkeypatch.setattr(ac_repair, "check_states", slow)
    late = pcts.solve_ac(case, time_limit=500)
    assert (late.status, late.repair.rounds, late.objective) == ("time_limit", 1, late.repair.dc_objective)
    assert "the AC repair reached the time limit" in {one.reason for one in late.repair.unrepaired}
