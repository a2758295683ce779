"""Result files."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from schedules import four_bus_optimum

import pcts
from pcts import InputError, Result, Status

STORED = Path(__file__).parents[1] / "data" / "v1"
CASE, OPTIMUM = four_bus_optimum()
MINIMAL = """{"format": "pcts-result", "version": 1, "model": "pc-ts", "study": {}, "status": "optimal",
 "objective": 17162.0, "bound": 17162.0, "gap": 0.0, "seconds": 0.01, "from another tool": [1, 2],
 "costs": {"fixed": 0, "energy": 13200, "up_reserve": 3960, "down_reserve": 0, "shed": 0, "spill": 0,
           "switching": 2},
 "generators": [{"id": "g1", "committed": true, "energy": 70, "up_reserve": 62, "down_reserve": 0},
                {"id": "g2", "committed": true, "energy": 62, "up_reserve": 70, "down_reserve": 0}],
 "open_lines": ["l3"],
 "contingencies": [{"id": "l4", "open": [], "close": ["l3"], "redispatch": {}, "shed": {}, "spill": {}},
   {"id": "l1"}, {"id": "l2"}, {"id": "l3"}, {"id": "l5"},
   {"id": "g1", "redispatch": {"g2": 70}}, {"id": "g2", "redispatch": {"g1": 62}}]}"""


def test_files_of_version_1_still_read_and_verify():
    case, result = pcts.read_case(STORED / "case.json"), pcts.read_result(STORED / "result.json")
    assert pcts.verify(case, result) == []
    assert result.study == case.study
    assert (result.status, result.objective, result.bound) == (Status.TIME_LIMIT, 2617.5, -math.inf)
    response = result.contingencies[1]
    assert (response.redispatch, response.shed, response.spill) == ({7: 2}, {"2": 3}, {3: 5})
    assert result.history == (pcts.Progress(0.125, 1, 2, 3, -math.inf, 2617.5, True),)
    assert result.profile["tree"].count == 1


def test_writing_keeps_all_that_was_read(tmp_path):
    pcts.write_result(pcts.read_result(STORED / "result.json"), tmp_path / "again.json")
    stored = json.loads((STORED / "result.json").read_text())
    again = json.loads((tmp_path / "again.json").read_text(), parse_constant=pytest.fail)
    assert {key: again[key] for key in stored} == stored


@pytest.mark.parametrize(
    ("status", "bound"), [(Status.INFEASIBLE, math.inf), (Status.INTERRUPTED, -math.inf)]
)
def test_a_result_with_no_schedule_is_strict_json(tmp_path, status, bound):
    given = {"status": status, "objective": None, "bound": bound, "reason": "why"}
    pcts.write_result(Result(model="bc", method="auto", study=CASE.study, seconds=1, **given), tmp_path / "r")
    written = json.loads((tmp_path / "r").read_text(), parse_constant=pytest.fail)
    assert written["objective"] is written["bound"] is written["gap"] is None
    again = pcts.read_result(tmp_path / "r")
    assert {key: getattr(again, key) for key in given} == given


def test_a_minimal_file_takes_its_study_from_the_case(tmp_path):
    (tmp_path / "r.json").write_text(MINIMAL, encoding="utf-16")
    assert pcts.verify(CASE, pcts.read_result(tmp_path / "r.json", CASE)) == []
    with pytest.raises(InputError, match="pass the case"):
        pcts.read_result(tmp_path / "r.json")


def test_a_whole_study_takes_nothing_from_the_case(tmp_path):
    pcts.write_result(OPTIMUM, tmp_path / "r.json")
    assert pcts.read_result(tmp_path / "r.json", CASE.with_study(angle_limit=0.1)).study == OPTIMUM.study


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "r.json").write_text("old")
    with pytest.raises(ValueError):
        pcts.write_result(replace(OPTIMUM, objective=math.nan), tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "needs a newer pcts"),
        ("pcts-result", "pcts-case", "not a pcts-result file"),
        ('"optimal"', '"optimum"', "status: unknown choice 'optimum'; did you mean 'optimal'"),
        ('"energy": 70', '"energy": NaN', "generators: g1: energy must be a finite number"),
        ('"energy": 70', '"energy": "70"', "generators: g1: energy must be a number"),
        ('"g2": 70', '"g2": null', "contingencies: g1: redispatch: g2 must be a number"),
        ('"open_lines": ["l3"]', '"open_lines": "l3"', "open_lines must be a list"),
        ('"study": {}', '"study": {"shed": 1}', "did you mean 'shed_cost'"),
        ('"objective": 17162.0,', "", "objective is missing"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, old, new, message):
    (tmp_path / "r.json").write_text(MINIMAL.replace(old, new))
    with pytest.raises(InputError, match=f"r.json: .*{message}"):
        pcts.read_result(tmp_path / "r.json", CASE)


@settings(max_examples=8 * settings().max_examples)
@given(st.randoms(), st.sampled_from([None, True, -1, 1e308, math.nan, "", "x", [], [[]], {}, {"id": 1}]))
def test_a_mangled_file_is_refused_or_judged(tmp_path_factory, random, value):
    document = node = json.loads((STORED / "result.json").read_text())
    while True:
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (node[key] and isinstance(node[key], dict | list)) or random.random() < 0.2:
            break
        node = node[key]
    node[key] = value
    path = tmp_path_factory.getbasetemp() / "mangled.json"
    path.write_text(json.dumps(document))
    try:
        result = pcts.read_result(path)
    except InputError as error:
        assert "mangled.json" in str(error) and "\n" not in str(error)
    else:
        assert pcts.verify(pcts.read_case(STORED / "case.json"), result) or result.objective == 2617.5


def test_a_files_own_names_reach_the_result_and_the_tables(tmp_path):
    lines = replace(CASE.lines, names=("a", "b", "=North-South(1)", "", "e"))
    case = replace(CASE, lines=lines, generators=replace(CASE.generators, names=("Ölberg 1", "")))
    result = pcts.solve(case, gap=0)
    pcts.write_result(result, tmp_path / "result.json")
    assert pcts.read_result(tmp_path / "result.json").names == {"g1": "Ölberg 1", "l3": "=North-South(1)"}
    pcts.write_tables(case, result, tmp_path)
    units, circuits = ((tmp_path / f"{name}.csv").read_text("utf-8-sig") for name in ("generators", "lines"))
    assert [row.split(",")[-1] for row in units.splitlines()] == ["name", "Ölberg 1", ""]
    assert circuits.splitlines()[3].endswith(",'=North-South(1)")
