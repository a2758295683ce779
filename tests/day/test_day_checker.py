"""A schedule that passes, held against days that each tighten one rule; and schedules that are broken."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from day_reference import as_case

import pcts
from pcts import DayResult, Period, Response, Status

UNIT = {"bus": 0, "p_max": 100, "energy_cost": 0, "up_cost": 0, "down_cost": 0}
DOCUMENT = {
    "format": "pcts-case",
    "version": 2,
    "periods": 4,
    "study": {"contingencies": [["a"]], "unserved_cost": 0, "surplus_cost": 0, "shed_cost": 0},
    "buses": [{"id": 0, "demand": 0}, {"id": 1, "demand": 50}],
    "lines": [{"id": name, "from": 0, "to": 1, "reactance": 0.1, "limit": 60} for name in "ab"],
    "generators": [
        UNIT | {"id": "g", "initial_status": 2, "initial_power": 45},
        UNIT | {"id": "h", "initial_status": -2},
    ],
    "requirements": [{"id": "r", "amount": 5}, {"id": "s", "amount": 5, "units": ["g"]}],
    "storage": [{"id": "e", "bus": 1, "max_level": 20, "max_charge": 10, "max_discharge": 10}],
    "links": [{"id": "d", "from": 0, "to": 1, "limit": 5}],
}


def columns(*series):
    return np.array(series, dtype=float).T


SCHEDULE = DayResult(
    model="pc-ts",
    method="auto",
    study=as_case(DOCUMENT).study,
    status=Status.OPTIMAL,
    objective=0.0,
    bound=0.0,
    seconds=0.0,
    generator_ids=("g", "h"),
    committed=columns([1, 1, 1, 1], [0, 1, 1, 0]) > 0,
    energy=columns([56, 30, 20, 50], [0, 20, 24, 0]),
    up_reserve=columns([10, 10, 10, 10], [0, 3, 3, 0]),
    down_reserve=columns([9, 9, 9, 9], [0, 0, 0, 0]),
    periods=(Period(),) * 4,
    storage_ids=("e",),
    charge=columns([8, 0, 0, 0]),
    discharge=columns([2, 0, 6, 0]),
    level=columns([6, 6, 0, 0]),
    link_ids=("d",),
    link_flow=columns([4, 4, 4, 4]),
)


def broken(document, result):
    return {(one.rule, one.period) for one in pcts.verify(as_case(document), result)}


def test_the_schedule_passes_also_from_its_file(tmp_path):
    pcts.write_result(SCHEDULE, tmp_path / "result.json")
    assert broken(DOCUMENT, SCHEDULE) == broken(DOCUMENT, pcts.read_result(tmp_path / "result.json")) == set()
    assert [one.rule for one in pcts.verify(as_case(DOCUMENT).period(0), SCHEDULE)] == ["schedule"]


@pytest.mark.parametrize(
    ("section", "at", "change", "rule", "period"),
    [
        ("generators", 0, {"p_max": 65}, "range", 0),
        ("generators", 0, {"p_min": 12}, "range", 2),
        ("generators", 0, {"ramp_up": 39}, "ramp", 3),
        ("generators", 0, {"ramp_up": 40, "initial_power": 25}, "ramp", 0),
        ("generators", 0, {"ramp_down": 25}, "ramp", 1),
        ("generators", 1, {"startup_limit": 22}, "startup", 1),
        ("generators", 1, {"shutdown_limit": 23}, "shutdown", 3),
        ("generators", 1, {"shutdown_reach": 26}, "shutdown", 3),
        ("generators", 1, {"min_up": 3}, "min_up", 3),
        ("generators", 1, {"min_down": 4}, "min_down", 1),
        ("generators", 1, {"status": [None, None, False, None]}, "commitment", 2),
        ("generators", 1, {"startup_costs": [[1, 0], [3, 7]]}, "cost", None),
        ("generators", 1, {"shutdown_cost": 1}, "cost", None),
        ("requirements", 0, {"amount": [5, 9, 5, 5]}, "requirement", 1),
        ("requirements", 1, {"amount": [9, 9, 10, 9], "direction": "down"}, "requirement", 2),
        ("storage", 0, {"exclusive": True}, "storage", 0),
        ("storage", 0, {"min_discharge": 3}, "storage", 0),
        ("storage", 0, {"max_discharge": 5}, "storage", 2),
        ("storage", 0, {"loss": [0, 0.1, 0, 0]}, "storage", 1),
        ("storage", 0, {"charge_efficiency": 0.9}, "storage", 0),
        ("storage", 0, {"max_level": [20, 5, 20, 20]}, "storage", 1),
        ("storage", 0, {"final_level": [1, 9]}, "storage", 3),
        ("links", 0, {"limit": [5, 5, 3, 5]}, "link", 2),
        ("lines", 1, {"emergency_limit": [60, 60, 60, 45]}, "flow", 3),
    ],
)
def test_each_rule_is_held(section, at, change, rule, period):
    document = copy.deepcopy(DOCUMENT)
    document[section][at] |= change
    assert broken(document, SCHEDULE) == {(rule, period)}


@pytest.mark.parametrize(
    ("period", "study", "rule"),
    [
        (Period(overload={"a": 1}), {}, "overload"),
        (Period(shortfall={"r": 1}), {}, "shortfall"),
        (Period(unserved={1: 3}), {}, "balance"),
        (Period(unserved={1: 3}, surplus={0: 3}), {"unserved_cost": None}, "unserved"),
        (Period(unserved={1: 3}, surplus={1: 3}), {}, "surplus"),
        (
            Period(
                unserved={1: 45},
                surplus={0: 45},
                contingencies=(Response("a", redispatch={"g": -6}, shed={1: 6}),),
            ),
            {},
            "shed",
        ),
        (
            Period(contingencies=(Response("a", redispatch={"g": -6}, shed={1: 6}),)),
            {"redispatch": False},
            "redispatch",
        ),
        (Period(contingencies=(Response("z"),)), {}, "contingencies"),
    ],
)
def test_a_periods_own_faults_are_found(period, study, rule):
    result = replace(
        SCHEDULE, periods=(*SCHEDULE.periods[:3], period), study=replace(SCHEDULE.study, **study)
    )
    assert broken(DOCUMENT, result) == {(rule, 3)}
