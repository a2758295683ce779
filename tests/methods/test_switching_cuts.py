"""Every cut of the default method, against all the topologies and schedules of its box."""

import functools
import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import reference
import states
from hypothesis import given

import pcts
from pcts.audit import EVERYWHERE, DebugSolution, Recorder
from pcts.testing import grids, random_grid

TOLERANCE = 1e-5
ON_UNITS = ("tangent", "gomory")  # these have checks of their own


def recorded(case):
    recorder = Recorder()
    pcts.solve(case, gap=1e-7, audit=recorder)
    return recorder


def least_slack(case, recorder, cut):
    """The least of left side minus right side over the cut's box, by one LP per topology."""
    study, units, lines = case.study, case.generators, {str(name): k for k, name in enumerate(case.lines.ids)}
    names = [re.fullmatch(r"(\w+)\[(.*)\]", name).groups() for name in recorder.space.names()]
    price = {family: np.zeros(len(units)) for family in ("floor", "ceiling", "energy")}
    eta = 0.0
    for index, value in zip(cut.index, cut.value, strict=True):
        family, label = names[index]
        if family == "eta":
            eta = value / recorder.space.scale
        else:
            price[family][[str(name) for name in units.ids].index(label)] = value
    asked = {"opened": {}, "open": {}}
    for index, value in zip(cut.box.index, cut.box.lower, strict=True):
        family, label = names[index]
        asked[family][lines[label.split(",")[-1]]] = bool(value)

    def obeys(out, family):
        return all((line in out) == is_open for line, is_open in asked[family].items())

    on = units.must_run | study.all_on
    span = (
        np.where(on, units.p_min, np.minimum(units.p_min, 0)),
        np.where(on, units.p_max, np.maximum(units.p_max, 0)),
    )
    before = [out for out in reference.preventive_choices(case, study.max_preventive) if obeys(out, "opened")]
    if cut.kind == "flow":
        ends = np.minimum(price["energy"], 0), np.maximum(price["energy"], 0)
        return (
            min(
                (states.least_cost(case, out, (), None, span, span, *ends) for out in before),
                default=math.inf,
            )
            - cut.rhs
        )
    failed, lost, weight = list(reference.outages(case))[cut.contingency]
    switches = {}
    for opened in before:
        for out, count in reference.corrective_choices(case, opened, failed, study.max_corrective):
            if obeys(out, "open"):
                switches[out] = min(count, switches.get(out, count))
    ends = span, span, price["floor"], price["ceiling"]
    costs = (
        states.least_cost(case, out, lost, weight * eta, *ends) + eta * study.switch_cost * count
        for out, count in switches.items()
    )
    return min(costs, default=math.inf) - cut.rhs


@given(grids(max_contingencies=3) | states.congested())
def test_no_cut_removes_a_point_of_its_box_and_each_separates_its_own(case):
    recorder = recorded(case)
    for cut, point in recorder.cuts[:6] + recorder.cuts[6:][-6:]:
        assert cut.violation(point) > 0
        if cut.kind not in ON_UNITS:
            assert least_slack(case, recorder, cut) >= -TOLERANCE * max(abs(cut.rhs), 1), cut


@functools.cache
def samples():
    """A few cuts of each kind, local and global, from fixed seeds."""
    found, count = [], Counter()
    for seed in range(150):
        case = random_grid(seed) if seed % 3 else states.congested_grid(seed)
        recorder = recorded(case)
        for cut, _ in recorder.cuts:
            key = cut.kind, len(cut.box.index) > 0
            count[key, seed] += 1
            if cut.kind not in ON_UNITS and count[key, seed] == 1 and count[key, "kept"] < 8:
                count[key, "kept"] += 1
                found.append((case, recorder, cut))
    return found


@pytest.mark.parametrize("kind", ["flow", "feasibility", "transport", "hull"])
def test_the_check_catches_a_shifted_cut_and_one_used_outside_its_box(kind):
    shifted = escaped = 0
    for case, recorder, cut in samples():
        if cut.kind == kind:
            margin = TOLERANCE * max(abs(cut.rhs), 1)
            assert least_slack(case, recorder, cut) >= -margin
            shifted += least_slack(case, recorder, replace(cut, rhs=cut.rhs + 10 * margin)) < -margin
            if len(cut.box.index):
                escaped += least_slack(case, recorder, replace(cut, box=EVERYWHERE)) < -margin
    assert shifted >= 3 and escaped >= 1


def test_tangents_lie_under_the_square_and_touch_it():
    case = pcts.example("four_bus").with_data(quadratic_cost=[0.3, 0.7], p_min=[5, 10], fixed_cost=[40, 10])
    recorder = recorded(case)
    names = recorder.space.names()
    tangents = [cut for cut, _ in recorder.cuts if cut.kind == "tangent"]
    assert len(tangents) > 3
    for cut in tangents:
        a = 0.3 if names[cut.index[0]] == "square[g1]" else 0.7
        p = np.linspace(0, 140, 14_001)
        slack = cut.value @ np.array([a * p**2, p, np.ones_like(p)]) - cut.rhs
        assert -1e-7 <= slack.min() <= 1e-4 and cut.rhs <= 0


def test_no_cut_fixing_or_pruning_excludes_an_optimum_found_by_another_method():
    checked = 0
    twins = (
        pcts.example("four_bus").with_data(p_min=[20, 20], fixed_cost=[9000, 9000]).with_study(spill_cost=50)
    )
    for case in [twins, *map(random_grid, range(200, 230)), *map(states.congested_grid, range(10))]:
        optimum = pcts.solve(case, method="extensive", gap=1e-7)
        if optimum.objective is not None:
            audit = DebugSolution(optimum)
            pcts.solve(case, gap=1e-7, audit=audit)
            checked += audit.checked
    assert checked > 100
