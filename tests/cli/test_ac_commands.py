"""`verify --ac`, `solve --ac` and `compare --ac`."""

import csv
import json
import sys
from pathlib import Path

import pytest
from ac_grids import matpower_text, weak

pytest.importorskip("lightsim2grid")
STUDY = "--contingencies outages.json"


@pytest.fixture(autouse=True)
def files(run):
    Path("grid.m").write_text(matpower_text(weak(30, rating=50)))
    Path("outages.json").write_text('[["l1"]]')


def table(name):
    return list(csv.DictReader(Path("tables", f"{name}.csv").read_text().splitlines()))


def test_verify_shows_and_writes_what_a_switch_does(run):
    assert run(f"solve grid.m {STUDY} --output dc.json")[0] == 0
    assert not {"ac", "repair"} & json.loads(Path("dc.json").read_text()).keys()
    status, out, _ = run("verify grid.m dc.json --ac --output ac.json --csv tables --report page.html")
    assert status == 1 and "Passed in DC" in out and "Does not hold in AC: of 2 states, 1 fails." in out
    assert "From our switch" in out and "undervoltage at bus 3 l1" in out and "With it Without it" in out
    after = json.loads(Path("ac.json").read_text())["ac"]["states"][1]
    assert after["converged"] and after["without"][0]["undone"] == after["findings"][0]["switches"] == ["l2"]
    assert [(row["contingency"], row["without"]) for row in table("ac_states")] == [
        ("", ""),
        ("l1", ""),
        ("l1", "l2"),
    ]
    assert {row["cause"] for row in table("ac_findings")} == {"switch"} and len(table("ac_loadings")) == 6
    assert (
        not Path("tables/ac_limits.csv").exists() and "Does not hold in AC" in Path("page.html").read_text()
    )
    assert run("verify grid.m ac.json")[0] == 0


def test_solve_repairs_and_verify_replays_it_from_a_converted_case(run):
    status, out, err = run(
        f"solve grid.m {STUDY} --ac --output r.json --csv tables --report page.html --prices"
    )
    assert status == 0 and "Holds in AC" in out and "nothing is proven about AC optimality" in out
    assert "Barred line After l2 l1" in out and "round 1" in err
    result = json.loads(Path("r.json").read_text())
    assert result["version"] == 1 and result["objective"] > result["repair"]["dc_objective"]
    assert result["repair"]["bars"][0] == {"contingency": "l1", "line": "l2"}
    assert table("ac_bars")[0]["line"] == "l2" and float(table("ac_limits")[0]["was"]) == 50
    assert run("convert grid.m case.json")[0] == 0 and "AC data yes" in run("info case.json")[1]
    status, out, _ = run("verify case.json r.json --ac")
    assert status == 0 and "of its AC repair" in out and "Holds in AC" in out


def test_a_day_and_a_comparison(run):
    Path("shape.csv").write_text("period,demand\n1,0.4\n2,1\n")
    status, out, _ = run(f"compare grid.m {STUDY} --demand shape.csv --ac --csv tables --report page.html")
    assert status == 0 and "bc: Holds in AC" in out and "Plain DC cost" in out
    assert {(row["model"], row["period"]) for row in table("ac_limits")} == {
        ("bc", "2"),
        ("p-ts", "2"),
        ("pc-ts", "2"),
    }


def test_refusals_come_before_any_solve(run, monkeypatch):
    run(f"solve grid.m {STUDY} --output r.json")
    for command, message in (
        ("solve ieee30 --ac", "ieee30: the case has no AC data"),
        ("solve grid.m --no-reactive-limits", "add --ac"),
        ("verify grid.m r.json --ac --output r.json", "it is also an input"),
    ):
        status, out, err = run(command)
        assert (status, out) == (2, "") and message in err
    Path("demand.csv").write_text("bus,demand\n3,10\n")
    status, out, _ = run("verify grid.m r.json --ac --demand demand.csv")
    assert status == 1 and "nothing further is checked" in out
    monkeypatch.setitem(sys.modules, "lightsim2grid.algorithm", None)
    for command in ("solve grid.m --ac", "verify grid.m r.json --ac"):
        status, out, err = run(command)
        assert (status, out) == (2, "") and "install the 'ac' extra" in err
