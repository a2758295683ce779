"""Building a case from arrays, its defaults, and changing it."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from grid_files import GRIDS, assert_same_case

from pcts import Case, InputError

ARRAYS = {
    "demand": [0, 30, 120],
    "from_bus": [0, 1, 0],
    "to_bus": [1, 2, 2],
    "reactance": 0.1,
    "limit": [100, 100, 70],
    "generator_bus": [0, 1],
    "p_max": [200, 160],
    "energy_cost": [10, 30],
}


def make(**changes):
    return Case.from_arrays(**ARRAYS | changes)


def assumed(case):
    return {note.partition(":")[0] for note in case.assumed}


def test_defaults_are_the_models_and_are_reported():
    case = make(up_cost=[None, 7], study={"max_corrective": 2})
    units, study = case.generators, case.study
    assert (case.lines.ids, units.ids) == (("l1", "l2", "l3"), ("g1", "g2"))
    assert (units.up_cost.tolist(), units.down_cost.tolist()) == ([2, 7], [1, 2])
    assert units.up_max.tolist() == units.down_max.tolist() == [100, 80]
    assert (study.shed_cost, study.spill_cost, study.switch_cost) == (300, 300, 0.1)
    assert (study.contingencies, study.max_preventive, study.max_corrective) == ("n-1-meshed", 0, 2)
    assert {"up_cost", "shed_cost", "max_preventive"} <= assumed(case)
    assert "max_corrective" not in assumed(case)


def test_defaults_use_the_slopes_of_curved_costs_within_each_range():
    curve = [[0, 0], [10, 0], [60, 200], [160, 2200], [200, 9000]]
    case = make(energy_cost=[10, None], quadratic_cost=[0.1, None], cost_curves=[None, curve])
    assert case.generators.up_cost == pytest.approx([1 + 0.1 * 30, 1 + 0.1 * 20])
    assert (case.study.shed_cost, case.study.switch_cost) == pytest.approx((500, 0.04))


def test_free_energy_does_not_make_shedding_free():
    case = make(energy_cost=[0, -50])
    assert case.study.shed_cost > 0
    assert case.generators.up_cost.tolist() == [1, 0]


def test_each_limit_defaults_to_the_nearest_one_given():
    lines = make(reverse_limit=[None, 40, None], emergency_limit=[110, 110, np.inf]).lines
    assert lines.reverse_limit.tolist() == [100, 40, 70]
    assert lines.emergency_reverse_limit.tolist() == [110, 40, np.inf]


def test_arrays_are_copied_and_stay_read_only_through_pickle():
    demand = np.array([0.0, 30, 120])
    case = make(demand=demand, cost_curves=[None, [[0, 0], [1, 1]]])
    demand[1] = 99
    copy = pickle.loads(pickle.dumps(case))
    assert_same_case(case, copy)
    assert copy.buses.demand[1] == 30
    for one in (case, copy, case.with_data(limit=5, p_max=300, demand=1, must_run=True, switchable=False)):
        values = [*vars(one.buses).values(), *vars(one.lines).values(), *vars(one.generators).values()]
        arrays = [item for item in (*values, *one.generators.cost_curves) if isinstance(item, np.ndarray)]
        assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": np.array([0, np.nan, 1])}, "bus 1: demand must be a number, not NaN"),
        ({"demand": [0, True, 1]}, "bus 1: demand must be a number, not True"),
        ({"demand": [0, "3", 1]}, "bus 1: demand must be a number, not '3'"),
        ({"demand": [0, 10**400, 1]}, "bus 1: demand must be finite"),
        ({"demand": []}, "no bus"),
        ({"p_max": [1]}, "p_max: 1 value for 2 generators"),
        ({"p_max": [np.inf, 1]}, "g1: p_max must be finite"),
        ({"p_min": [0, 161]}, "g2: p_min 161 is above p_max 160"),
        ({"up_max": -1}, "g1: up_max must be at least 0"),
        ({"energy_cost": [1, None]}, "g2: energy_cost is missing"),
        ({"to_bus": [1, 2, 9]}, "l3: to bus 9 is not in the list"),
        ({"to_bus": [1, 1, 2]}, "l2: both ends"),
        ({"reactance": 0, "shift": [0.1, 0, 0]}, "l1: it has a phase shift on a loop of zero reactance"),
        ({"reactance": 1e-300}, "write 0 for a tie"),
        ({"limit": -1}, "l1: limit must be at least 0"),
        ({"reverse_limit": -80}, "l3: limit 70 and its reverse -80 leave no flow"),
        ({"line_ids": [7, "7", 8]}, "once as text and once as a number"),
        ({"line_ids": [1, 2, 3], "generator_ids": ["3", "x"]}, "a line has the same id"),
        ({"line_ids": [1, 2.5, 3]}, "line number 2: an id must be"),
        ({"line_ids": ["a\nb", "a\nb", "c"]}, r"line 'a\\nb': the id is used twice"),
        ({"switchable": "no"}, "true or false"),
        ({"cost_curves": [None, [[0, 0], [1, 5], [2, 6]]]}, "g2: the cost curve is not convex"),
        ({"cost_curves": [None, [[1, 0], [1, 5]]]}, "MW must rise"),
        ({"base_mva": 0}, "base_mva must be above 0"),
        ({"study": {"shedcost": 1}}, "did you mean 'shed_cost'"),
        ({"study": {"contingencies": "n1"}}, "did you mean 'n-"),
        ({"study": {"contingencies": ["l1"]}}, "contingency 1: what fails together must be a list"),
        ({"study": {"contingencies": [["l9"]]}}, "no line or generator has the id 'l9'"),
        ({"study": {"contingencies": [["l1"], ["l1"]]}}, "listed twice"),
        ({"study": {"contingencies": [["l1"]], "weights": [1, 2]}}, "2 weights for 1"),
        ({"study": {"contingencies": [["l1"]] * 200_001}}, "past the limit"),
        ({"study": {"max_preventive": 1.5}}, "whole number"),
        ({"study": {"switchable": ["g1"]}}, "no line has the id 'g1'"),
        ({"line_ids": ["a", "b", "a+b"], "study": {"contingencies": "n-2"}}, "names two outages"),
    ],
)
def test_bad_arrays_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=f"^case: .*{message}"):
        make(**changes)


def test_with_study_finds_ids_by_their_text():
    case = make(line_ids=[7, 8, 9]).with_study(switchable=["7"], contingencies=[["9", "g1"]], weights=[2])
    assert (case.study.switchable, case.study.contingencies) == ((7,), ((9, "g1"),))
    assert case.with_study(all_on=True).study.weights == (2,)
    assert case.with_study(contingencies=[[8]]).study.weights == "each"


def test_an_assumed_spill_cost_follows_the_shed_cost():
    case = make().with_study(shed_cost=5)
    assert case.study.spill_cost == 5
    assert "shed_cost" not in assumed(case)
    assert case.with_study(spill_cost=None).with_study(shed_cost=6).study.spill_cost is None


def test_with_data_keeps_the_study_and_moves_the_limits_that_followed():
    given = {"reverse_limit": [None, 40, None], "emergency_limit": [None, None, 90]}
    case = make(**given)
    changed = case.with_data(limit=[1, 2, 3], energy_cost=[None, 99], demand=[1, 2, 3])
    assert changed.study == case.study
    assert changed.generators.energy_cost.tolist() == [10, 99]
    fresh = make(limit=[1, 2, 3], **given)
    for name in ("limit", "reverse_limit", "emergency_limit", "emergency_reverse_limit"):
        assert getattr(changed.lines, name).tolist() == getattr(fresh.lines, name).tolist()
    assert case.buses.demand.tolist() == [0, 30, 120]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [({"demnad": 1}, "did you mean 'demand'"), ({"p_min": 180}, "g2: p_min"), ({"limit": -1}, "l1: limit")],
)
def test_with_data_checks(arrays, message):
    with pytest.raises(InputError, match=message):
        make().with_data(**arrays)


def test_reading_does_not_load_numba():
    code = "import sys, pcts; pcts.read_case(sys.argv[1]); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, GRIDS / "triangle.m"], check=True)
