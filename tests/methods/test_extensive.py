"""The extensive form's structure, its connectivity rows, its search and its MPS file."""

import math
import random
from dataclasses import replace

import highspy
import numpy as np
import pytest
import reference
from hypothesis import given
from scipy import sparse
from scipy.optimize import milp

import pcts
from pcts.audit import DebugSolution
from pcts.formulation import form
from pcts.formulation.export import write_mps
from pcts.formulation.families import ABSENT, Tables
from pcts.formulation.form import extensive_form
from pcts.formulation.form_space import ExtensiveSpace
from pcts.formulation.states import list_states
from pcts.formulation.switches import add_switches
from pcts.network import topology
from pcts.network.contingencies import list_contingencies
from pcts.testing.random_grids import grids, random_grid


def form_of(case):
    return extensive_form(case, list_contingencies(case))


def matrix_of(program):
    start, position, value = program.matrix
    position, start = position.astype(np.int32), start.astype(np.int32)  # for older scipy
    return sparse.csr_array((value, position, start), (len(program.row_lower), len(program.cost)))


def chain(**changes):
    """Two pairs of parallel lines in series, with the load at the far end."""
    columns = {"from_bus": [0, 0, 1, 1], "to_bus": [1, 1, 2, 2], "reactance": 0.1, "limit": 100}
    columns |= {"demand": [0, 0, 50], "generator_bus": [0, 2], "p_max": 100, "energy_cost": [10, 30]}
    return pcts.Case.from_arrays(**columns | changes)


@given(grids())
def test_a_contingency_sees_only_floors_ceilings_and_preventive_switches(case):
    form = form_of(case)
    entries = matrix_of(form.program).tocoo()
    row, column = form.rows.state[entries.row], form.columns.state[entries.col]
    linking = {*form.units.floor, *form.units.ceiling, *form.switches.opened[0]}
    assert set(entries.col[row != column]) <= linking
    for labels in (form.rows, form.columns):
        assert len(set(labels.names()) - {""}) == labels.count


@given(grids())
def test_only_lines_on_a_cycle_of_their_state_open(case):
    states = list_states(case, list_contingencies(case))
    for state, (failed, _, _) in enumerate(reference.outages(case), 1):
        allowed = reference.corrective_choices(case, frozenset(), failed, min(states.max_corrective, 1))
        assert set(np.flatnonzero(states.may_open[state])) == {k for out, _ in allowed for k in out - failed}
        assert states.cycles[state] == topology.cycle_matrix(case, states.lines[state]).shape[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_switch_rows_allow_exactly_the_model_s_topologies(seed):
    rng = random.Random(seed)
    ends = {"from_bus": [0, 1, 2, 3, 0, 1, 4, 4], "to_bus": [1, 2, 3, 0, 2, 4, 5, 5]}
    failed = frozenset(rng.sample(range(8), seed % 3 + 1))
    study = {"contingencies": [[f"l{line + 1}" for line in failed]], "angle_limit": 1.0}
    study |= {"max_preventive": rng.choice([0, 2, None, None]), "max_corrective": rng.choice([2, None])}
    case = chain(demand=[0, 0, 50, 0, 0, 0], study=study, **ends)
    tables = Tables()
    switches = add_switches(tables, case, list_states(case, list_contingencies(case)))
    program = tables.assembly.finish()
    rows = matrix_of(program), program.row_lower, program.row_upper
    integer = np.isin(np.arange(len(program.cost)), program.integer)
    before, lines = reference.preventive_choices(case, study["max_preventive"]), reference.candidates(case)
    for _ in range(25):
        opened = rng.choice(before) if rng.random() < 0.8 else frozenset(rng.sample(lines, 2))
        switched = frozenset(rng.sample(lines, rng.randrange(4))) - failed
        choices = set(reference.corrective_choices(case, opened, failed, study["max_corrective"]))
        allowed = opened in before and ((opened ^ switched) | failed, len(switched)) in choices
        lower, upper, exists = program.lower.copy(), program.upper.copy(), True
        tables_of = switches.opened[0], switches.opens[1], switches.closes[1]
        for table, wanted in zip(tables_of, (opened, switched - opened, switched & opened), strict=True):
            exists &= ABSENT not in table[list(wanted)]
            upper[table[table != ABSENT]] = 0
            lower[table[list(wanted)]] = upper[table[list(wanted)]] = 1
        assert (
            exists
            and milp(program.cost, integrality=integer, bounds=(lower, upper), constraints=rows).success
        ) == allowed


def test_splitting_an_island_is_forbidden_where_it_would_pay():
    """Both near lines must carry 10 MW, which has nowhere to come from once the cheap unit fails."""
    study = {"contingencies": [["g1"]], "max_corrective": None, "spill_cost": None}
    case = chain(reverse_limit=[-10, -10, 100, 100], study=study)
    assert reference.optimum(case) == math.inf
    assert pcts.solve(case, method="extensive").status == "infeasible"


def test_opens_that_split_an_island_are_taken_back():
    case = chain(study={"contingencies": [["g1"]], "max_corrective": None})
    form = form_of(case)
    x = np.zeros(len(form.program.cost))
    x[form.switches.opens[1, :2]] = 1.0
    assert form.schedule(x).switches.element.tolist() == [1]


def test_a_line_that_the_outage_makes_a_bridge_can_be_closed_again():
    result = pcts.solve(pcts.example("four_bus"), method="extensive", gap=0)
    assert result.open_lines == ("l3",)
    assert {(r.id, r.open, r.close) for r in result.contingencies if r.open or r.close} == {
        ("l4", (), ("l3",))
    }


def test_a_binary_within_the_tolerance_of_zero_opens_nothing(monkeypatch):
    """With a huge big-M the LP breaks the voltage law at a point that looks integral."""
    big_m = form.big_m
    monkeypatch.setattr(form, "big_m", lambda *args: 1e6 * big_m(*args))
    case = chain(limit=[10, 60, 100, 100], study={"contingencies": "none", "max_preventive": 1})
    result = pcts.solve(case, method="extensive", gap=0)
    assert (result.open_lines, result.objective) == (("l1",), pytest.approx(reference.optimum(case)))


def test_a_form_too_big_for_memory_is_refused_before_it_is_built(monkeypatch):
    case = pcts.example("ieee30").with_study(max_preventive=1, max_corrective=1)
    size = len(form_of(case).program.matrix.value)
    monkeypatch.setattr(form, "MAX_COEFFICIENTS", 2 * size)
    form_of(case)
    monkeypatch.setattr(form, "MAX_COEFFICIENTS", size // 2)
    monkeypatch.setattr(form, "list_states", None)
    with pytest.raises(pcts.InputError, match=r"coefficients .* use the method auto"):
        pcts.solve(case, method="extensive")


def test_a_stop_returns_the_best_schedule_and_a_valid_bound():
    case = pcts.example("ieee30").with_study(max_preventive=0, max_corrective=1)
    assert pcts.solve(case, method="extensive", time_limit=0).objective is None
    result = pcts.solve(case, method="extensive", callback=lambda line: line.new_incumbent)
    assert result.status == "interrupted" and not pcts.verify(case, result)
    assert result.bound <= 51420.233 <= result.objective


@given(grids())
def test_no_claim_of_the_search_excludes_the_optimum(case):
    best = pcts.solve(case, gap=1e-7, method="extensive")
    if best.objective is not None:
        form = form_of(case)
        point = ExtensiveSpace(form).point(best)
        assert form.program.cost @ point == pytest.approx(best.objective, rel=1e-5, abs=1e-2)
        audit = DebugSolution(best)
        pcts.solve(case, gap=1e-7, method="extensive", audit=audit)
        assert audit.checked


def test_a_dive_finds_a_switched_schedule_at_the_root():
    case = pcts.example("four_bus")
    found = [
        line for line in pcts.solve(case, method="extensive").history if line.nodes == 1 and line.objective
    ]
    assert found[-1].objective < 25800


def read_mps(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs


@pytest.mark.parametrize("model", ["bc", "p-ts", "pc-ts"])
def test_another_solver_finds_the_optimum_in_the_mps_file(tmp_path, model):
    cases = [pcts.example("four_bus"), *map(random_grid, range(10))]
    for case in cases:
        case = case.with_data(quadratic_cost=0)
        write_mps(case, tmp_path / "form.mps", model)
        highs = read_mps(tmp_path / "form.mps")
        highs.run()
        feasible = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        found = highs.getObjectiveValue() if feasible else math.inf
        assert found == pytest.approx(reference.optimum(case, model), rel=1e-6, abs=1e-5)


def test_the_mps_file_states_quadratic_costs_and_no_user_text(tmp_path):
    ids = {"line_ids": ["a b", "ENDATA", "*", "é"], "study": {"contingencies": "none", "all_on": True}}
    case = replace(chain(quadratic_cost=[0.5, 0], **ids), name="x\nROWS é")
    write_mps(case, tmp_path / "form.mps")
    text = (tmp_path / "form.mps").read_text("ascii")
    assert text.startswith("NAME x_ROWS__\nROWS\n") and text.count("ENDATA") == 1 and "square" not in text
    highs = read_mps(tmp_path / "form.mps")
    highs.changeColsIntegrality(2, np.arange(2, dtype=np.int32), np.zeros(2, dtype=np.uint8))  # both fixed on
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(10 * 20 + 0.5 * 20**2 + 30 * 30)


def test_a_refused_mps_file_leaves_the_old_one(tmp_path):
    (tmp_path / "form.mps").write_text("old")
    with pytest.raises(pcts.InputError, match="model"):
        write_mps(chain(), tmp_path / "form.mps", "ts")
    assert (tmp_path / "form.mps").read_text() == "old"
