"""The benchmarks' own checks. Nothing here is timed."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

BENCH = Path(__file__).resolve().parents[1] / "bench"


def bench(script, *arguments):
    return subprocess.run([sys.executable, BENCH / script, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(("peer_bound", "status"), [(99.0, 0), (100.1, 1)])
def test_a_capped_peer_gives_a_lower_bound_and_bounds_must_agree(tmp_path, peer_bound, status):
    ours = {"status": "optimal", "seconds": 2.0, "objective": 100.0, "bound": 99.95, "gap": 5e-4}
    peer = {"status": "time_limit", "seconds": 310.0, "objective": None, "bound": peer_bound, "gap": None}
    runs = {"pcts": ours | {"peak_mb": 200}, "SCIP": peer | {"peak_mb": None}}
    report = {"model": "pc-ts", "gap": 1e-3, "cap": 300.0, "cases": {"grid": runs}}
    (tmp_path / "peers.json").write_text(json.dumps(report))
    done = bench("peers.py", "--show", tmp_path / "peers.json")
    assert "| grid | 100.0 | 2 s, 200 MB |  | cap (no schedule) | at least 150.0 |" in done.stdout
    assert (done.returncode, "SCIP's bound" in done.stderr) == (status, bool(status))


def test_the_cases_are_rebuilt_exactly_from_pglib(shared, tmp_path):
    done = bench("cases.py", shared / "grids" / "pglib", tmp_path, "--compare", shared / "cases")
    assert (done.returncode, done.stdout.count(": the same")) == (0, 8)


def test_each_kernel_agrees_with_its_plain_equivalent(monkeypatch):
    monkeypatch.syspath_prepend(BENCH)
    for library in ("OMP", "OPENBLAS", "MKL"):  # the harness sets these, and monkeypatch puts them back
        monkeypatch.setenv(f"{library}_NUM_THREADS", "1")
    monkeypatch.setitem(sys.modules, "lightsim2grid", None)
    import day_pairs
    import kernel_pairs

    grid, pairs = kernel_pairs.Grid("ieee30"), kernel_pairs.PERIOD_PAIRS | day_pairs.DAY_PAIRS
    assert sum(len(pair(grid)) == 2 for pair in pairs.values()) == len(pairs) - 1
