"""The study's numbers, set from the command line."""

import json
import math
import os
import shlex

import pytest
from grid_files import GRIDS

import pcts
from pcts.cli import main
from pcts.cli.arguments import parse

GRID = str(GRIDS / "triangle.m")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--shed-cost 500", {"shed_cost": 500, "spill_cost": 500}),
        ("--shed-cost 500 --spill-cost 0", {"shed_cost": 500, "spill_cost": 0}),
        ("--spill-cost None --shed-cost 9", {"shed_cost": 9, "spill_cost": None}),
        ("--switch-cost 0 --weights average", {"switch_cost": 0, "weights": "average"}),
        ("--angle-limit 0.5", {"angle_limit": 0.5}),
        ("--angle-limit 30deg", {"angle_limit": math.radians(30)}),
        ("--angle-limit none", {"angle_limit": None}),
    ],
)
def test_flags_set_the_study(tmp_path, flags, expected):
    assert main(["convert", GRID, str(tmp_path / "a.json"), *flags.split()]) == 0
    study = vars(pcts.read_case(tmp_path / "a.json").study)
    assert {key: study[key] for key in expected} == expected


def test_the_emergency_factor_reaches_the_solve_and_the_check(tmp_path):
    result = str(tmp_path / "r.json")
    flags = ["--emergency-factor", "2", "--shed-cost", "900"]
    assert main(["solve", GRID, "--model", "bc", "--gap", "0", "--output", result, *flags]) == 0
    case = pcts.read_case(GRID).with_study(shed_cost=900)
    wide = case.with_data(emergency_limit=[200, 200, 140], emergency_reverse_limit=[200, 200, 140])
    expected = pcts.solve(wide, model="bc", gap=0).objective
    assert json.loads((tmp_path / "r.json").read_text())["objective"] == pytest.approx(expected)
    assert main(["verify", GRID, result, *flags]) == 0
    assert main(["verify", GRID, result]) == 1


@pytest.mark.parametrize(
    "flag", ["--shed-cost -1", "--spill-cost x", "--angle-limit 0", "--emergency-factor 0", "--weights all"]
)
def test_a_bad_value_names_its_flag(capsys, flag):
    assert main(["solve", GRID, *shlex.split(flag)]) == 2
    assert flag.split()[0] in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "noted"), [([], True), (["--max-preventive", "1"], False)])
def test_compare_says_why_two_columns_agree(capsys, flags, noted):
    assert main(["compare", GRID, "--quiet", *flags]) == 0
    assert ("try --max-preventive 1" in " ".join(capsys.readouterr().out.split())) == noted


def test_threads_default_to_the_cores_allowed(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5}, raising=False)
    assert parse(["solve", GRID]).threads == 3
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: None)
    assert parse(["solve", GRID]).threads == 1
