"""The methods against an independent optimum on random grids, and against the known values."""

import math

import pytest
import reference
from hypothesis import given, settings
from states import congested

import pcts
from pcts.testing.random_grids import grids, random_grid

GAP = 1e-6
MODELS = ("bc", "p-ts", "pc-ts")
METHODS = ("auto", "extensive")

KNOWN = {
    ("four_bus", "bc"): (25_800, 25_800),
    ("four_bus", "p-ts"): (22_372.4285, 22_372.4286),
    ("four_bus", "pc-ts"): (17_162, 17_162),
    ("six_bus", "bc"): (52_942.3525, 52_942.3535),
    ("six_bus", "p-ts"): (32_228.4505, 32_228.4515),
    ("six_bus", "pc-ts"): (17_044.62, 17_045.83),
    ("ieee30", "bc"): (51_871.5295, 51_871.5305),
    ("ieee30", "p-ts"): (51_867.70, 51_871.531),
    ("ieee30", "pc-ts"): (51_391.15, 51_420.233),
}
"""Intervals that hold the optimum, from HiGHS on an extensive form written apart from this project."""
KNOWN_PGLIB = {
    ("ieee14", "bc"): (63_049.3515, 63_049.3525),
    ("ieee14", "pc-ts"): (63_049.3515, 63_049.3525),
    ("rts24", "bc"): (349_398.9575, 349_398.9585),
    ("rts24", "pc-ts"): (343_929.3, 344_426.1),
    ("ieee57", "bc"): (37_905.6075, 37_905.6085),
    ("ieee57", "pc-ts"): (37_863.55, 37_863.692),
    ("ieee118", "bc"): (130_808.4895, 130_808.4905),
    ("ieee118", "pc-ts"): (97_233.0, 97_275.9),
}


def cost(case, **settings):
    """The optimum by one method, with its schedule verified; `inf` if there is none."""
    result = pcts.solve(case, gap=GAP, **settings)
    if result.objective is None:
        assert (result.status, result.bound) == ("infeasible", math.inf)
        return math.inf
    assert result.status == "optimal" and -1e-9 <= result.gap <= 3 * GAP
    assert pcts.verify(case, result) == []
    return result.objective


def close_to(value):
    return pytest.approx(value, rel=10 * GAP, abs=10 * GAP)


def assert_meets(case, interval, gap, **settings):
    result, (low, high) = pcts.solve(case, gap=gap, **settings), interval
    assert result.status == "optimal" and result.gap <= gap + GAP
    assert low - 1e-4 <= result.objective and result.bound <= high + 1e-4
    assert pcts.verify(case, result) == []
    return result


@settings(max_examples=2 * settings().max_examples)
@given(grids() | congested())
def test_every_method_finds_the_reference_optimum(case):
    expected = reference.optimum(case)
    for method in (*METHODS, "abc"):
        assert cost(case, method=method) == close_to(expected), method


def test_each_model_agrees_and_more_switching_never_costs_more():
    infeasible = preventive_pays = corrective_pays = 0
    for seed in range(60):
        case = random_grid(seed)
        expected = [reference.optimum(case, model) for model in MODELS]
        for method in METHODS:
            plain, preventive, both = costs = [cost(case, model=model, method=method) for model in MODELS]
            assert costs == close_to(expected), (seed, method)
            assert both <= preventive or both == close_to(preventive)
            assert preventive <= plain or preventive == close_to(plain)
        infeasible += both == math.inf
        preventive_pays += preventive < plain - 0.1
        corrective_pays += both < preventive - 0.1
    assert 0 < infeasible < 20 and preventive_pays > 2 and corrective_pays > 2


@pytest.mark.parametrize("model", MODELS)
def test_the_reference_itself_finds_the_known_values(model):
    assert reference.optimum(pcts.example("four_bus"), model) == close_to(KNOWN["four_bus", model][0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "opened", "shed"),
    [("bc", (), {"l1": 22, "l2": 2, "l5": 32}), ("p-ts", ("l3",), {"l4": 32}), ("pc-ts", ("l3",), {})],
)
def test_four_bus_to_a_gap_of_zero(method, model, opened, shed):
    result = assert_meets(pcts.example("four_bus"), KNOWN["four_bus", model], 0, model=model, method=method)
    assert result.open_lines == opened
    assert {r.id: sum(r.shed.values()) for r in result.contingencies if r.shed} == pytest.approx(shed)


@pytest.mark.parametrize(("name", "model"), [key for key in KNOWN if key[0] != "four_bus"])
def test_known_values_of_the_bundled_cases(name, model):
    assert_meets(pcts.example(name), KNOWN[name, model], 1e-3, model=model)


@pytest.mark.parametrize(("name", "model"), [("six_bus", "bc"), ("six_bus", "pc-ts"), ("ieee30", "bc")])
def test_known_values_by_the_extensive_form(name, model):
    assert_meets(pcts.example(name), KNOWN[name, model], 1e-3, model=model, method="extensive")


def test_ieee30_with_one_corrective_switch():
    case = pcts.example("ieee30").with_study(max_preventive=0, max_corrective=1)
    assert_meets(case, (51_416.83, 51_420.233), 1e-3)


@pytest.mark.parametrize(("name", "model"), KNOWN_PGLIB)
def test_known_values_of_the_pglib_cases(shared, name, model):
    assert_meets(
        pcts.read_case(shared / "cases" / f"{name}.json"), KNOWN_PGLIB[name, model], 1e-3, model=model
    )
