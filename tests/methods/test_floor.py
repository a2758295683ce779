"""The floor of shed and spill, against one LP for every topology of every contingency."""

from dataclasses import replace

import numpy as np
import pytest
import reference
import states

import pcts
from pcts.testing import random_grid


def unavoidable(case):
    units, study = case.generators, case.study
    span, free = (np.minimum(units.p_min, 0), np.maximum(units.p_max, 0)), np.zeros(len(units))
    on = units.must_run | study.all_on
    span = np.where(on, units.p_min, span[0]), np.where(on, units.p_max, span[1])
    return sum(
        min(
            states.least_cost(case, out, lost, weight, span, span, free, free)
            for opened in reference.preventive_choices(case, study.max_preventive)
            for out, _ in reference.corrective_choices(case, opened, failed, study.max_corrective)
        )
        for failed, lost, weight in reference.outages(case)
    )


def test_the_floor_is_what_no_schedule_avoids():
    met = 0
    for seed in range(60):
        case = random_grid(seed).with_study(
            max_preventive=seed % 2, max_corrective=seed % 3 % 2, switch_cost=0
        )
        result = pcts.solve(case, gap=1e-7)
        if result.objective is not None:
            truth = unavoidable(case)
            assert 0 <= result.floor <= truth + 1e-5 * max(truth, 1), seed
            met += truth > 1 and result.floor == pytest.approx(truth, rel=1e-4)
    assert met >= 5


def test_a_floor_is_stored_and_checked(tmp_path):
    case = pcts.example("four_bus")
    result = pcts.solve(case, model="bc")
    pcts.write_result(replace(result, floor=12.5), tmp_path / "r.json")
    assert pcts.read_result(tmp_path / "r.json").floor == 12.5
    assert replace(result, objective=110.0, bound=109.0, floor=100.0).gap_above_floor == pytest.approx(0.1)
    too_high = replace(result, floor=result.costs.shed + result.costs.spill + 5)
    assert [violation.rule for violation in pcts.verify(case, too_high)] == ["bound"]
