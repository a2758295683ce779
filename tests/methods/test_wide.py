"""Grids with couplers, loops of zero reactance, and ratings and costs of all sizes."""

from pathlib import Path

import exact
import numpy as np
import pytest
import reference

import pcts
from pcts.testing import random_grid

FOLDER = Path(__file__).resolve().parents[1] / "data" / "couplers"
METHODS = ("auto", "extensive", "abc")
ONCE_WRONG = (292, 334, 585, 592, 594, 752, 1249, 3139)
OPTIMA = {
    "couplers69": (13_370.0, 2_005.667),
    "couplers191": (4_701.627, 3_663.655),
    "couplers567": (12_181.0, 10_980.0),
    "couplers398": (59_268.0, 44_869.0),
    "couplers923": (36_560.62, 15_772.0),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_exact_reference_finds_the_known_optima(name):
    case = pcts.read_case(FOLDER / f"{name}.json")
    assert [exact.optimum(case, model) for model in ("bc", "pc-ts")] == pytest.approx(OPTIMA[name], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OPTIMA)
def test_every_method_finds_the_optima_on_couplers(name, method):
    case = pcts.read_case(FOLDER / f"{name}.json")
    for model, best in zip(("bc", "pc-ts"), OPTIMA[name], strict=True):
        result = pcts.solve(case, model=model, method=method, gap=1e-6)
        assert result.status == "optimal"
        assert (result.bound, result.objective) == pytest.approx((best, best), rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_loop_of_zero_reactance_is_solved(method):
    case = pcts.read_case(FOLDER.parent / "inputs" / "matpower_zero_loop.m")
    result = pcts.solve(case.with_study(contingencies="none", all_on=True), model="bc", method=method, gap=0)
    assert result.objective == pytest.approx(2_466.67, abs=0.01)
    assert exact.verdict(case, "pc-ts", method, exact.optimum(case)) is None


@pytest.mark.parametrize("seed", [*range(24), *ONCE_WRONG])
def test_every_method_agrees_with_exact_arithmetic(seed):
    case, model = random_grid(seed, wide=True), ("pc-ts", "bc", "pc-ts", "p-ts")[seed % 4]
    best = exact.optimum(case, model)
    assert [exact.verdict(case, model, method, best) for method in METHODS] == [None] * len(METHODS)


def test_the_two_references_agree_on_ordinary_grids():
    for case in map(random_grid, range(12)):
        assert exact.optimum(case) == pytest.approx(reference.optimum(case), rel=2e-6)


def test_wide_grids_span_what_they_promise():
    cases = [random_grid(seed, wide=True) for seed in range(100)]
    x = np.concatenate([case.lines.reactance for case in cases])
    assert {0, 1e-12, 10} <= {*x} and ((x < 0) & (x > -1e-8)).any()
    for values in ([case.lines.limit for case in cases], [case.generators.energy_cost for case in cases]):
        sizes = np.concatenate(values)
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        assert sizes.max() >= 1e6 * sizes.min()
    ties = [(case, set(np.flatnonzero(case.lines.reactance))) for case in cases]
    assert any(len(c.lines) - len(out) > len(c.buses) - len(reference.islands(c, out)) for c, out in ties)
