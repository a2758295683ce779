"""Small files as users write them, each against the cost that an LP written apart from pcts gives it."""

import json

import pytest
from grid_files import INPUTS

from pcts.cli import main

ROWS = json.loads((INPUTS / "expected.json").read_text())


@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join([row["file"], *row["args"][-1:]]))
def test_the_right_value(row, tmp_path, monkeypatch):
    if row["file"].startswith("pandapower"):
        pytest.importorskip("pandapower")
    monkeypatch.chdir(INPUTS)
    study = [] if row["file"].endswith(".cor") else ["--model", "bc", "--contingencies", "none", "--all-on"]
    output = tmp_path / "result.json"
    assert main(["solve", row["file"], *study, *row["args"], "--quiet", "--output", str(output)]) == 0
    result = json.loads(output.read_text())
    if row["contingencies"] is None:
        assert result["objective"] == pytest.approx(row["objective"], abs=0.01)
    else:
        assert len(result["contingencies"]) == row["contingencies"]


def test_the_names_in_the_file_are_shown(capsys, monkeypatch):
    monkeypatch.chdir(INPUTS)
    assert main(["info", "ring.raw", "--full"]) == 0
    assert "l3 2-3(2)" in " ".join(capsys.readouterr().out.split())
    flags = ["--offers", "ring_offers.csv", "--contingencies", "none", "--max-preventive", "1", "--quiet"]
    assert main(["solve", "ring.raw", *flags]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "1(1)" in shown and "l4 1-3(1)" in shown
