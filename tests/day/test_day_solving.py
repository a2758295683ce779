"""Days against an independent MILP, known optima, and hand-worked cases."""

import json
import math

import highspy
import numpy as np
import pytest
from day_reference import as_case, day_optimum, random_day

import pcts
from pcts.audit import DebugSolution
from pcts.formulation.export import write_mps
from pcts.methods.day import day_method


def one_bus(demand, *units, **more):
    generators = [{"id": f"g{k}", "bus": 0, "p_max": 100} | unit for k, unit in enumerate(units)]
    head = {"format": "pcts-case", "version": 2, "periods": len(demand), "study": {"contingencies": "none"}}
    return head | {"buses": [{"id": 0, "demand": demand}], "lines": [], "generators": generators} | more


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 6, 8, 9, 10, 11, 12])
def test_random_days_agree_with_a_plain_milp_and_no_claim_excludes_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(day_method, "_SMALL", 0)  # so that auto decomposes even these
    document = random_day(seed)
    case, optimum, audit = as_case(document), day_optimum(document), None
    for method in ("extensive", "auto", "extensive"):
        result = pcts.solve(case, method=method, gap=1e-6, audit=audit)
        assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=3e-6)
        audit = DebugSolution(result)


SHORTCUTS = {
    # A unit that costs nothing while on must still stop, to escape its ramp.
    "free to keep on": (one_bus([50, 0, 50], {"energy_cost": 1, "ramp_down": 10}), 100),
    # The same data, but only the second of the twins is already running.
    "twins": (
        one_bus(
            [50, 50],
            *(
                {"energy_cost": 1, "fixed_cost": 5, "startup_costs": [[1, 70]], "initial_status": h}
                for h in (-1, 1)
            ),
        ),
        110,
    ),
    # Rounding g0 up in the first period would hold it on, above the demand of the second.
    "rounding up": (
        one_bus(
            [30, 5], {"energy_cost": 1, "p_min": 20, "min_up": 2, "initial_status": -1}, {"energy_cost": 9}
        ),
        315,
    ),
}


@pytest.mark.parametrize("method", ["auto", "extensive"])
@pytest.mark.parametrize("name", SHORTCUTS)
def test_the_shortcuts_of_one_period_are_not_taken(name, method):
    document, cost = SHORTCUTS[name]
    assert pcts.solve(as_case(document), method=method, gap=0).objective == pytest.approx(cost)
    assert day_optimum(document) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("name", "model", "optimum"),
    [
        ("day1", "bc", 6869.5288),
        ("day1", "pc-ts", 6617.75),
        ("day21", "bc", 17181.2775),
        ("day18", "bc", 10534.4732),
    ],
)
def test_known_optima(shared, name, model, optimum):
    case = pcts.read_case(shared / "day" / "cases" / f"{name}.json")
    assert pcts.solve(case, model=model, gap=1e-7).objective == pytest.approx(optimum, abs=2e-3)


def test_periods_that_nothing_ties_cost_the_sum_of_their_own_optima():
    grid = pcts.example("four_bus").with_study(max_preventive=0, max_corrective=1)
    case = grid.with_data(
        periods=2, period_minutes=30, demand=np.outer([1, 0.8], grid.buses.demand), quadratic_cost=0.05
    )
    apart = sum(pcts.solve(case.period(t), gap=1e-6).objective for t in range(2))
    assert pcts.solve(case, gap=1e-6).objective == pytest.approx(apart / 2, rel=1e-5)


def test_the_written_milp_has_the_same_optimum(tmp_path):
    case, highs = as_case(random_day(8)), highspy.Highs()
    write_mps(case, tmp_path / "day.mps")
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "day.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(pcts.solve(case, gap=0).objective, rel=2e-4)


@pytest.mark.parametrize(
    ("document", "reason"),
    [
        (one_bus([50, 60, 120], {"energy_cost": 1}), "period 3: not enough capacity"),
        (
            one_bus([50, 90, 120], {"energy_cost": 1, "ramp_up": 9, "startup_limit": 9}),
            "period 2: the units cannot follow",
        ),
        (
            one_bus([50, 90, 20], {"energy_cost": 1}, requirements=[{"id": "r", "amount": 30}]),
            "period 2: .* reserve for r",
        ),
    ],
)
def test_an_infeasible_day_names_its_first_period_in_trouble(document, reason):
    result = pcts.solve(as_case(document))
    assert (result.status, result.bound) == ("infeasible", math.inf)
    with pytest.raises(ValueError, match=reason):
        raise ValueError(result.reason)


@pytest.mark.parametrize("seed", [5, 8])
def test_an_energy_price_lies_between_the_slopes_of_the_cost(seed):
    case = as_case(random_day(seed))
    result = pcts.solve(case, model="bc", gap=0)
    price, fixed = pcts.prices(case, result).energy, case.with_data(status=result.committed)
    for t, bus in ((0, 1), (2, 2)):
        step = np.zeros_like(price)
        step[t, bus] = 0.01
        less, more = (
            pcts.solve(fixed.with_data(demand=case.buses.demand + s), model="bc", gap=0).objective
            for s in (-step, step)
        )
        mwh = 0.01 * case.day.hours
        assert (
            (result.objective - less) / mwh - 0.01 <= price[t, bus] <= (more - result.objective) / mwh + 0.01
        )


def test_a_day_rolls_on_from_its_result():
    unit = {
        "energy_cost": 1,
        "p_min": 20,
        "min_up": 3,
        "ramp_up": 10,
        "startup_limit": 40,
        "initial_status": -2,
    }
    case = as_case(one_bus([0, 40], unit, {"energy_cost": 9, "fixed_cost": 1, "initial_status": -5}))
    state = pcts.initial_state(case, pcts.solve(case, gap=0))
    assert (state["initial_status"].tolist(), state["initial_power"].tolist()) == ([1, -7], [40, 0])
    assert pcts.solve(case.with_data(demand=[[70], [70]], **state), gap=0).energy[:, 0] == pytest.approx(
        [50, 60]
    )


def test_a_solver_takes_updates_and_refuses_what_takes_no_day():
    case = as_case(
        one_bus(
            [50, 60],
            {"energy_cost": 1, "ramp_up": 5, "initial_status": 1, "initial_power": 50},
            {"energy_cost": 9},
        )
    )
    solver = pcts.Solver(case, gap=0)
    assert solver.solve().objective == pytest.approx(150)
    solver.update(available=[False, True])
    assert solver.solve().objective == pytest.approx(990)
    for call in (lambda: pcts.solve(case, method="abc"), lambda: pcts.rank_switchable(case)):
        with pytest.raises(pcts.InputError, match="a day"):
            call()


@pytest.mark.parametrize("seed", range(6))
def test_case_files_read_back_the_same(seed, tmp_path):
    pcts.write_case(as_case(random_day(seed)), tmp_path / "a.json")
    again = pcts.read_case(tmp_path / "a.json")
    pcts.write_case(again, tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    assert pcts.solve(again, model="bc", gap=0).objective == pytest.approx(
        day_optimum(random_day(seed), "bc"), rel=1e-6
    )
    pcts.write_case(again.period(1), tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("unit", "more", "message"),
    [
        ({"p_max": [90, 90, 90]}, {}, "generator g0: p_max: 3 values for 2 periods"),
        ({"p_min": [0, 200]}, {}, "period 2: generator g0: p_min 200 is above p_max 100"),
        (
            {"initial_status": 1, "initial_power": 150, "ramp_down": 9, "min_up": 2},
            {},
            "period 1: generator g0: no ramp",
        ),
        (
            {"must_run": True, "initial_status": -1, "min_down": 2},
            {},
            "period 1: generator g0: it has to be on",
        ),
        ({"startup_costs": [[2, 5], [1, 9]]}, {}, "generator g0: startup_costs must rise"),
        (
            {},
            {"requirements": [{"id": "r", "amount": [1, 70]}]},
            "period 2: requirement r: it asks for 70 MW",
        ),
        ({}, {"storage": [{"id": "s", "bus": 0}]}, "storage s: max_level is missing"),
        ({}, {"periods": 5000}, "past the limit of 2,016"),
        ({}, {"study": {"redispatch": False, "contingencies": [["g0"]]}}, "contingency g0 fails a unit"),
    ],
)
def test_bad_input_names_the_element_the_period_and_the_cause(unit, more, message):
    with pytest.raises(pcts.InputError, match=message):
        pcts.solve(as_case(one_bus([5, 5], {"energy_cost": 1} | unit, **more)))
