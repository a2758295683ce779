"""`pcts solve A B C ...`."""

import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path

import pytest
from ac_grids import matpower_text, weak

import pcts
from pcts.cli import case_workers
from pcts.cli.case_lists import entries


@pytest.fixture
def solved(monkeypatch):
    """Solves in this process, which is quicker to start. It lists the cases that were sent to a worker."""
    names = []

    def submit(_, task):
        names.append(task.case.name)
        future = Future()
        try:
            future.set_result(case_workers.solve_task(None, task))
        except Exception as error:
            future.set_exception(error)
        return future

    monkeypatch.setattr(case_workers.Processes, "submit", submit)
    return names


def summary(column):
    return [row[column] for row in csv.DictReader(Path("out/summary.csv").read_text().splitlines())]


def write(name, demand=1.0):
    case = pcts.example("four_bus")
    pcts.write_case(case.with_data(demand=demand * case.buses.demand), name)


def test_a_rerun_solves_only_what_is_missing_stale_or_cut_short(run, solved):
    write("a.json")
    write("b.json", 0.9)
    command = "solve a.json --results out b.json four_bus --max-preventive 0"
    status, out, _ = run(command)
    assert status == 0 and len(solved) == 3 and "3 of 3 cases with a schedule, 0 from an earlier run" in out
    assert run("verify b.json out/b.result.json")[0] == 0
    costs = summary("objective")
    assert float(costs[0]) == pytest.approx(
        pcts.solve(pcts.example("four_bus").with_study(max_preventive=0)).objective
    )

    def again(flags=""):
        assert run(f"{command} {flags}")[0] == 0
        return [skipped == "false" for skipped in summary("skipped")]

    assert again("--time-limit 99 --gap 0.01 --threads 1") == [False] * 3 and summary("objective") == costs
    write("a.json", 0.8)
    stored = Path("out/b.result.json")
    stored.write_text(stored.read_text()[:-200])
    assert again() == [True, True, False]
    for change, flags, redone in (
        ({"status": "interrupted"}, "", True),
        ({"bound": 0}, "--gap 1e-4", True),
        ({"run": None}, "", True),
        ({"status": "time_limit"}, "--time-limit 99", False),
        ({"status": "time_limit"}, "", True),
    ):
        stored.write_text(json.dumps(json.loads(stored.read_text()) | change))
        assert again(flags) == [False, redone, False]
    assert again("--model bc") == again("--model bc --shed-cost 900") == [True] * 3


def test_one_bad_case_does_not_lose_the_others(run, solved, monkeypatch):
    write("heavy.json", 9)
    Path("bad.m").write_text("mpc.baseMVA = 100;")
    status, out, err = run(
        "solve bad.m missing.json two.smps heavy.json four_bus --results out --prices --quiet"
    )
    assert status == 2 and summary("status") == ["error", "error", "error", "infeasible", "optimal"]
    assert err.count("pcts: error") == len(err.splitlines()) == 3 and "1 of 5 cases" in out
    assert "bus_prices" in json.loads(Path("out/four_bus.result.json").read_text())
    assert run("solve heavy.json four_bus")[0] == 1
    assert run("solve five_bus_day four_bus --method abc --model bc --results out")[0] == 2
    assert summary("status") == ["error", "optimal"]
    monkeypatch.setitem(vars(pcts), "solve", lambda *_, **__: 1 / 0)
    assert run("solve six_bus --results out")[0] == 1 and "ZeroDivisionError" in summary("note")[0]


def test_the_ac_repair_runs_on_each(run, solved):
    pytest.importorskip("lightsim2grid")
    Path("grid.m").write_text(matpower_text(weak(30, rating=50)))
    assert run("solve grid.m four_bus --ac --results out")[0] == 2 and solved == ["grid"]
    assert summary("holds_in_ac") == ["true", ""] and "has no AC data" in summary("note")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output r.json", "give a folder with --results"),
        ("--report r.html", "--report is for one case"),
        ("--date 2020-07-09..2020-07-01", "must run forward"),
        ("--date 2020-07-01,july", "not 'july'"),
        ("--results a.json", "cannot write it"),
        ("a.result.json --results .", "it is also an input"),
        ("--workrs 2", "unrecognized arguments: --workrs"),
    ],
)
def test_bad_usage_is_refused_before_any_solve(run, solved, flags, message):
    write("a.json")
    write("a.result.json")
    status, out, err = run(f"solve a.json ieee30 {flags}")
    assert (status, out, solved) == (2, "", []) and message in err


def test_names_and_dates():
    paths = [
        "x/a/day.json.gz",
        "x/b/day.json.gz",
        "x/g.m",
        "x/G.raw",
        "x/../x/g.m",
        "p/q/r/s.m",
        "o/q/r/s.m",
        "t.m",
    ]
    names = ["a-day", "b-day", "x-g.m", "x-G.raw", "q-r-s.m-5", "q-r-s.m-6", "t"]
    assert [one.name for one in entries(paths, None)] == names
    days = entries(["rts/"], "2020-02-28..2020-03-01, 2020-07-06,2020-02-29")
    assert [one.name for one in days] == [f"rts-2020-{day}" for day in ("02-28", "02-29", "03-01", "07-06")]


def test_dates_of_one_folder(run, solved, shared):
    dates = "--date 2020-07-06..2020-07-07,2031-01-01 --periods 2 --gap 0.1"
    assert run(f"solve {shared}/day/rts_gmlc {dates} --results out")[0] == 2
    assert solved == ["rts_gmlc 2020-07-06", "rts_gmlc 2020-07-07"] and summary("status")[2] == "error"


def test_a_killed_worker_loses_nothing(run, monkeypatch):
    submit, others, killed = case_workers.Processes.submit, set(multiprocessing.active_children()), []

    def deadly(pool, task):
        """The first worker dies once, and `six_bus` kills every worker."""
        before = set(multiprocessing.active_children())
        future = submit(pool, task)
        if not killed or task.case.name == "six_bus":
            (worker,) = set(multiprocessing.active_children()) - before
            worker.kill()
            killed.append(task.case.name)
        return future

    monkeypatch.setattr(case_workers.Processes, "submit", deadly)
    status, _, err = run("solve six_bus --results out")
    assert (status, summary("status"), killed) == (1, ["failed"], ["six_bus"] * 3)
    killed.clear()
    status, _, err = run("solve four_bus ieee30 --model bc --workers 1 --results out")
    assert (status, summary("status")) == (0, ["optimal"] * 2) and "four_bus: its worker died" in err
    assert set(multiprocessing.active_children()) <= others


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_keeps_what_is_done_and_ends_the_workers(run):
    command = "solve four_bus ieee30 --method extensive --gap 0 --workers 1 --results out"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-m", "pcts", *command.split()], **pipes) as process:
        try:
            assert "four_bus: optimal" in process.stderr.readline()
            os.killpg(process.pid, signal.SIGINT)
            _, err = process.communicate(timeout=60)  # the pipes stay open while any worker lives
        finally:
            process.kill()
    assert (process.returncode, err, summary("status")) == (130, "", ["optimal", "not solved"])


def test_on_a_dask_cluster(run):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "protocol": "tcp://"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        status = run(
            f"solve four_bus ieee30 --model bc --results out --scheduler {cluster.scheduler_address}"
        )[0]
    assert status == 0 and float(summary("objective")[0]) == pytest.approx(25_800)
