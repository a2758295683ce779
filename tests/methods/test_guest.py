"""pcts inside somebody else's program."""

import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pcts
import pcts_kernels
from pcts import Status
from pcts.data.settings import METHODS
from pcts.io.resultfile import result_to_json

FOUR_BUS, SIX_BUS = pcts.example("four_bus"), pcts.example("six_bus")


def answer(result):
    """All but the timings."""
    timings = ("seconds", "history", "profile")
    return {key: value for key, value in result_to_json(result).items() if key not in timings}


def python(script, **options):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("method", METHODS)
def test_prints_nothing_and_leaves_the_process_as_it_was(method, capfd, caplog, monkeypatch):
    threads = set(threading.enumerate())

    def state():
        return (
            np.geterr(),
            np.random.get_state()[1].tobytes(),
            list(warnings.filters),
            dict(os.environ),
            logging.getLogger("pcts").handlers[:],
            set(threading.enumerate()) - threads,
        )

    pcts.solve(FOUR_BUS, method=method, model="bc", threads=2)  # imports may add warning filters
    monkeypatch.setattr(signal, "signal", lambda *_: pytest.fail("a signal handler was installed"))
    with caplog.at_level(logging.INFO, "pcts"), warnings.catch_warnings():
        warnings.simplefilter("error")
        before = state()
        result = pcts.solve(FOUR_BUS, method=method, model="bc", threads=2)
        assert state() == before
    assert result.objective == pytest.approx(25800, rel=1e-3)
    assert capfd.readouterr() == ("", "") and caplog.records


def test_a_callback_sees_each_incumbent_and_can_stop_the_solve():
    seen = []
    result = pcts.solve(FOUR_BUS, gap=0, callback=seen.append)
    incumbents = [line.objective for line in seen if line.new_incumbent]
    assert incumbents == sorted(incumbents, reverse=True) and incumbents[-1] == pytest.approx(17162)
    assert tuple(seen) == result.history

    result = pcts.solve(SIX_BUS, gap=0, callback=lambda line: line.new_incumbent)
    assert result.status is Status.INTERRUPTED and pcts.verify(SIX_BUS, result) == []
    assert result.bound <= 17045.83 and result.objective >= 17044.62


def test_an_error_in_the_callback_reaches_the_host_and_spoils_nothing():
    errors = [ZeroDivisionError()]

    def callback(_):
        if errors:
            raise errors.pop()

    solver = pcts.Solver(FOUR_BUS, gap=0, callback=callback)
    with pytest.raises(ZeroDivisionError):
        solver.solve()
    assert solver.solve().objective == pytest.approx(17162)


def test_another_thread_can_cancel_and_the_next_solve_runs():
    running, cancelled = threading.Event(), threading.Event()

    def callback(_):
        running.set()
        cancelled.wait()

    solver = pcts.Solver(FOUR_BUS, gap=0, callback=callback)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(solver.solve)
        running.wait(120)
        solver.cancel()
        cancelled.set()
    assert future.result().status is Status.INTERRUPTED
    assert solver.solve().objective == pytest.approx(17162)


def test_two_solvers_in_two_threads_answer_as_they_do_alone():
    jobs = [(FOUR_BUS, "pc-ts"), (SIX_BUS, "bc"), (FOUR_BUS, "p-ts"), (SIX_BUS, "bc")]

    def solve(job):
        return answer(pcts.solve(job[0], model=job[1]))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, jobs)) == list(map(solve, jobs))


def test_cases_and_results_pickle():
    result = pcts.solve(FOUR_BUS)
    case, again = pickle.loads(pickle.dumps((FOUR_BUS, result)))
    assert result_to_json(again) == result_to_json(result)
    assert answer(pcts.solve(case)) == answer(result)


def test_the_hosts_arrays_are_copied():
    demand, solver = np.array([0.0, 10, 10, 10]), pcts.Solver(FOUR_BUS, model="bc")
    solver.update(demand=demand)
    demand[:] = 999
    first = solver.solve()
    solver.update(demand=[0, 20, 20, 20])
    assert (solver.solve().energy.sum(), first.energy.sum()) == pytest.approx((60, 30))
    assert FOUR_BUS.buses.demand.sum() == 132


def test_a_host_that_uses_highspy_before_and_after():
    script = """
import highspy, pcts

def host():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    x = highs.addIntegral(ub=7.5)
    assert highs.maximize(x) == highspy.HighsStatus.kOk
    return round(highs.getObjectiveValue())

print(host(), round(pcts.solve(pcts.example("four_bus"), model="bc", threads=2).objective), host())
"""
    assert python(script).split() == ["7", "25800", "7"]


def test_an_install_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would go, which stops root as well."""
    for package in (pcts, pcts_kernels):
        folder = tmp_path / package.__name__
        shutil.copytree(Path(package.__file__).parent, folder, ignore=shutil.ignore_patterns("__pycache__"))
        for module in list(folder.rglob("__init__.py")):
            (module.parent / "__pycache__").touch()
    blocked = str(tmp_path / "pcts" / "__pycache__" / "cache")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    script = (
        "import pcts, pcts_kernels as k; print(pcts.cycle_basis(pcts.example('four_bus')).shape, k.__file__)"
    )
    output = python(script, cwd=tmp_path, env=environment)
    assert output.startswith(f"(2, 5) {tmp_path}") and not list(tmp_path.rglob("*.nbi"))
