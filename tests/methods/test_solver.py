"""Statuses, reasons, re-solves and the profile."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from states import congested

import pcts
from pcts.audit import Audit, DebugSolution
from pcts.engine.monitor import Monitor
from pcts.testing import grids

GAP = 1e-6


def line(**columns):
    """Two buses, two lines and two units."""
    data = {
        "demand": [0, 100],
        "from_bus": [0, 0],
        "to_bus": [1, 1],
        "reactance": 0.1,
        "generator_bus": [0, 0],
    }
    return pcts.Case.from_arrays(**(data | {"p_max": [80, 80], "energy_cost": [10, 20]} | columns))


@pytest.mark.parametrize(("model", "down"), [("bc", 32), ("p-ts", 32), ("pc-ts", 0)])
def test_table_4_of_the_thesis(model, down):
    result = pcts.solve(pcts.example("four_bus"), model=model, gap=0)
    assert sorted(result.energy) == pytest.approx([62, 70])  # the two units are alike
    assert result.up_reserve == pytest.approx(132 - result.energy)
    assert result.down_reserve.sum() == pytest.approx(down, abs=1e-6)
    assert result.costs.shed == pytest.approx({"bc": 8000, "p-ts": 4571.4286, "pc-ts": 0}[model])


@pytest.mark.parametrize("method", ["auto", "extensive", "abc"])
@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"demand": [0, 200]}, "not enough capacity.*200 MW.*160 MW"),
        ({"demand": [0, 100, 7]}, "island of bus 2 has 7 MW of demand and no supply"),
        ({"p_min": [70, 70], "must_run": True}, "too much generation"),
        ({"p_min": [70, 70]}, "before any outage.*minimum outputs"),
        ({"limit": [40, 500]}, "before any outage.*line l1$"),
        ({"study": {"angle_limit": 0.01}}, "before any outage.*angle limit"),
        (
            {"limit": 60, "down_max": 0, "study": {"spill_cost": None, "contingencies": [["l1"]]}},
            "contingency l1.*line l2.*spill is forbidden",
        ),
    ],
)
def test_an_infeasible_case_says_why(method, columns, words):
    result = pcts.solve(line(**columns), method=method)
    assert (result.status, result.objective, result.bound) == ("infeasible", None, math.inf)
    assert re.search(words, result.reason), result.reason


def test_with_no_time_there_is_no_schedule_and_no_claim():
    result = pcts.solve(pcts.example("ieee30"), time_limit=0)
    assert (result.status, result.objective, result.bound) == ("time_limit", None, -math.inf)


def test_a_time_limit_returns_the_best_schedule_and_a_valid_bound(monkeypatch):
    case = pcts.example("ieee30")
    pcts.solve(case, model="bc")
    monkeypatch.setattr(Monitor, "seconds", property(lambda self: float(self.nodes)))  # a second per node
    result = pcts.solve(case, model="p-ts", time_limit=5)
    assert result.status == "time_limit" and pcts.verify(case, result) == []
    assert 50_930 < result.bound < 51_867.70 <= result.objective


def set_pace(monkeypatch, setup, each):
    monkeypatch.setattr("pcts.solver._SLIGHT", (0, 0))
    monkeypatch.setattr("pcts.solver.pace", lambda case, threads: pcts.checker.Pace(setup, each))


@pytest.mark.parametrize(("write_out", "search"), [(2, 8), (5.5, 5), (8, 2.75)])
def test_a_time_limit_keeps_back_the_time_to_check_a_schedule(monkeypatch, write_out, search):
    case = pcts.example("ieee30")
    count = len(pcts.solve(case, model="bc").contingencies)
    set_pace(monkeypatch, 0.5, (write_out - 0.5) / count / 1.5)
    monkeypatch.setattr(Monitor, "seconds", property(lambda self: self.nodes / 4 + 0.01))
    result = pcts.solve(case, model="p-ts", time_limit=10)
    assert (result.status, result.reason) == ("time_limit", "")
    assert result.seconds == pytest.approx(search + 0.01)


def test_a_time_limit_too_short_to_check_a_schedule_says_so(monkeypatch):
    set_pace(monkeypatch, 0.0, 1000.0)
    result = pcts.solve(pcts.example("four_bus"), time_limit=100)
    assert (result.status, result.objective) == ("time_limit", None) and "too short" in result.reason


def test_the_root_finds_topologies_that_suit_only_a_distant_schedule(shared):
    """Choosing topologies near the last schedule, or diving only once, stops 3% above the bound here."""
    case = pcts.read_case(shared / "cases" / "rts73.json")
    result = pcts.solve(case.with_data(demand=1.04 * case.buses.demand), callback=lambda at: at.nodes > 1)
    assert min(at.objective or math.inf for at in result.history if at.nodes == 1) < 1.01 * result.bound


def test_a_keyboard_interrupt_returns_the_best_schedule():
    class Impatient(Audit):
        def exclude(self, exclusion):
            raise KeyboardInterrupt

    result = pcts.solve(pcts.example("ieee30"), model="p-ts", audit=Impatient())
    assert result.status == "interrupted" and result.bound < result.objective


def test_the_profile_accounts_for_the_time_and_the_history_only_improves():
    result = pcts.solve(pcts.example("ieee30").with_study(max_preventive=0, max_corrective=1))
    assert sum(phase.seconds for phase in result.profile.values()) <= result.seconds
    assert all(phase.seconds > 0 and phase.count > 0 for phase in result.profile.values())
    bounds = [line.bound for line in result.history]
    costs = [line.objective for line in result.history if line.objective is not None]
    assert bounds == sorted(bounds) and costs == sorted(costs, reverse=True)
    assert costs[-1] == pytest.approx(result.objective)


@pytest.mark.parametrize(
    "settings", [{"gap": -1}, {"model": "ts"}, {"threads": 0}, {"time_limit": "x"}, {"gapp": 1}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(pcts.InputError, match=next(iter(settings))):
        pcts.solve(pcts.example("four_bus"), **settings)


def change(case, kind, random):
    units, lines = case.generators, case.lines

    def scaled(values):
        return values * random.uniform(0.7, 1.3, len(values))

    factor = random.uniform(0.7, 1.3, len(lines))
    limits = ("limit", "reverse_limit", "emergency_limit", "emergency_reverse_limit")
    size = random.uniform(0.7, 1.3, len(units)) * (random.random(len(units)) < 0.9)
    return {
        "demand": {"demand": scaled(case.buses.demand) * (random.random(len(case.buses)) < 0.9)},
        "offers": {
            name: scaled(getattr(units, name))
            for name in ("energy_cost", "fixed_cost", "up_cost", "down_max")
        },
        "units": {
            "p_min": units.p_min * size,
            "p_max": units.p_max * size,
            "must_run": random.random(len(units)) < 0.3,
        },
        "limits": {name: getattr(lines, name) * factor for name in limits},
        "switchable": {
            "switchable": lines.switchable & ((random.random(len(lines)) < 0.7) | bool(case.study.switchable))
        },
        "available": {"available": random.random(len(units)) < 0.7},
    }[kind]


KINDS = ["demand", "offers", "units", "limits", "switchable", "available"]


@given(grids() | congested(), st.permutations(KINDS), st.integers(0, 2**32 - 1))
def test_a_re_solve_agrees_with_a_fresh_solve(case, kinds, seed):
    class Fresh(Audit):
        """Holds each claim of the re-solve against the fresh optimum."""

        debug = Audit()

        def begin(self, space):
            self.debug.begin(space)

        def cut(self, cut, point):
            self.debug.cut(cut, point)

        def exclude(self, exclusion):
            self.debug.exclude(exclusion)

    audit, random = Fresh(), np.random.default_rng(seed)
    solver = pcts.Solver(case, gap=GAP, audit=audit)
    solver.solve()
    for kind in kinds:
        solver.update(**change(case, kind, random))
        fresh = pcts.solve(solver.case, gap=GAP)
        audit.debug = Audit() if fresh.objective is None else DebugSolution(fresh)
        again = solver.solve()
        assert again.status == fresh.status, kind
        if fresh.objective is not None:
            assert again.objective == pytest.approx(fresh.objective, rel=3 * GAP, abs=1e-4), kind


def test_a_re_solve_does_less_work_and_an_unavailable_unit_comes_back():
    case = pcts.example("ieee30").with_study(max_preventive=0, max_corrective=1)
    solver = pcts.Solver(case)
    first = solver.solve()
    solver.update(demand=case.buses.demand * 1.01)
    again = solver.solve()
    assert again.profile["factors"].count == 0
    assert again.profile["recourse LPs"].count < first.profile["recourse LPs"].count / 2
    solver.update(demand=case.buses.demand, available=np.arange(10) != 0)
    assert solver.solve().energy[0] == 0
    with pytest.raises(pcts.InputError, match="available"):
        solver.update(demand=2 * case.buses.demand, available=[True])
    solver.update(available=np.ones(10, dtype=bool))
    assert solver.solve().objective == pytest.approx(first.objective, rel=1e-3)
