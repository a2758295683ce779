"""The method abc on grids: known values, and its cuts against the optimum of another method."""

import pytest
from hypothesis import given

import pcts
from pcts.audit import DebugSolution, Recorder
from pcts.formulation.form import extensive_form
from pcts.methods.ancestral import TwoStages
from pcts.network.contingencies import list_contingencies
from pcts.testing import check_cut, grids, random_grid


@pytest.mark.parametrize(
    ("name", "model", "low", "high", "gap"),
    [
        ("four_bus", "bc", 25_800, 25_800, 1e-6),
        ("four_bus", "p-ts", 22_372.4285, 22_372.4286, 1e-6),
        ("four_bus", "pc-ts", 17_162, 17_162, 1e-6),
        ("six_bus", "bc", 52_942.3525, 52_942.3535, 1e-6),
        ("six_bus", "p-ts", 32_228.4505, 32_228.4515, 1e-6),
        ("six_bus", "pc-ts", 17_044.62, 17_045.83, 1e-3),
        ("ieee30", "bc", 51_871.5295, 51_871.5305, 1e-6),
        ("ieee30", "pc-ts", 51_391.15, 51_420.233, 5e-3),
    ],
)
def test_known_values(name, model, low, high, gap):
    case = pcts.example(name)
    result = pcts.solve(case, model=model, method="abc", gap=gap)
    assert result.status == "optimal" and result.gap <= gap + 1e-6
    assert result.objective >= low - 1e-3 and result.bound <= high + 1e-3
    assert pcts.verify(case, result) == []


@pytest.mark.parametrize("model", ["bc", "p-ts", "pc-ts"])
@given(case=grids())
def test_it_agrees_with_the_extensive_form_and_keeps_its_optimum(model, case):
    known = pcts.solve(case, model=model, method="extensive", gap=1e-7)
    audit = None if known.objective is None else DebugSolution(known)
    result = pcts.solve(case, model=model, method="abc", gap=1e-6, audit=audit)
    assert result.status == known.status
    if audit is not None:
        assert result.objective == pytest.approx(known.objective, rel=1e-5, abs=1e-5)
        assert audit.checked and pcts.verify(case, result) == []


def test_no_cut_removes_any_feasible_schedule():
    """Tangents are left out: they hold for the quadratic cost, which the two-stage problem does not state."""
    kinds = set()
    for seed in range(40):
        case, audit = random_grid(seed, max_buses=4, max_contingencies=2), Recorder()
        pcts.solve(case, method="abc", gap=1e-6, audit=audit)
        problem = TwoStages(extensive_form(case, list_contingencies(case)), lambda: None).problem
        for cut, at in audit.cuts:
            if cut.kind != "tangent":
                check_cut(cut, problem, separates=at)
                kinds.add(cut.kind)
    assert kinds >= {"benders", "feasibility", "lagrangian"}
