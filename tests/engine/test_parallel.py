"""Batches on threads, processes and a real Dask cluster on loopback: the same answers everywhere."""

import asyncio
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pytest
from worker_tasks import Noted, die_once, fail, scale, wait_for

import pcts
from pcts.data.periods import shortened
from pcts.engine.monitor import Monitor, Stop
from pcts.engine.workers import _KEPT, Workers, connect


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        connect(local.scheduler_address) as client,
    ):
        yield client


@pytest.fixture(params=["inline", "threads", "thread pool", "processes", "cluster", "cluster executor"])
def where(request):
    if request.param == "thread pool":
        with ThreadPoolExecutor(2) as pool:
            yield {"executor": pool}
    elif request.param in ("inline", "threads"):
        yield {"threads": 1 if request.param == "inline" else 3}
    else:
        executor = request.getfixturevalue(request.param.split()[0])
        yield {"executor": executor.get_executor() if "executor" in request.param else executor}


def plugins(cluster):
    found = cluster.run(lambda dask_worker: list(dask_worker.plugins))
    return {name for names in found.values() for name in names if name.startswith("pcts")}


def emptied(cluster):
    """Closing does not wait for a slow cluster, so this does."""
    for _ in range(600):
        if not plugins(cluster):
            return True
        time.sleep(0.05)
    return False


def test_answers_come_in_order_and_errors_come_through(where, tmp_path):
    with Workers(Noted(tmp_path, 3), **where) as workers:
        assert workers.map(scale, []) == []
        with pytest.raises(ZeroDivisionError):
            workers.map(fail, range(3))
        for _ in range(3):
            assert workers.map(scale, range(20)) == list(range(0, 60, 3))
    assert set(Noted.arrivals(tmp_path).values()) <= {1}
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pcts")]


def test_a_cancelled_solve_stops_waiting(where, tmp_path):
    cancelled, calls = threading.Event(), []

    def check():
        calls.append(None)
        if len(calls) >= 2:
            cancelled.set()
        Monitor(cancelled=cancelled).check()

    go = tmp_path / "go"
    if "threads" in where:  # these check between batches, and never wait
        go.touch()
    with Workers(None, check=check, **where) as workers:
        with pytest.raises(Stop):
            workers.map(wait_for, [go] * 4)
        go.touch()


def test_a_process_is_sent_the_shared_object_only_until_it_has_it(processes, tmp_path, monkeypatch):
    parcels, submit = [], processes.submit
    monkeypatch.setattr(processes, "submit", lambda *call: parcels.append(call[2]) or submit(*call))
    with Workers(Noted(tmp_path, 2), executor=processes) as workers:
        while len(Noted.arrivals(tmp_path)) < 2:
            workers.map(scale, range(4))
        parcels.clear()
        workers.map(scale, range(30))
    assert parcels == [None] * 30


def test_a_process_that_dropped_a_shared_object_gets_it_again(processes, tmp_path):
    everyone = [Workers(Noted(tmp_path, factor), executor=processes) for factor in range(3 * _KEPT)]
    for factor, workers in 2 * list(enumerate(everyone)):
        assert workers.map(scale, [1, 2]) == [factor, 2 * factor]


def test_a_broken_pool_is_finished_here(tmp_path, caplog):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        workers = Workers(Noted(tmp_path, 2), executor=pool)
        assert workers.map(die_once, [(k, tmp_path / "died") for k in range(4)]) == [0, 2, 4, 6]
    assert "workers were lost" in caplog.text


def test_a_dask_worker_that_dies_in_a_batch_changes_nothing(cluster, tmp_path):
    cluster.wait_for_workers(2, timeout=120)
    with Workers(Noted(tmp_path, 2), executor=cluster) as workers:
        assert workers.map(die_once, [(k, tmp_path / "died") for k in range(8)]) == list(range(0, 16, 2))
        cluster.wait_for_workers(2, timeout=120)
        assert workers.map(scale, range(8)) == list(range(0, 16, 2))
    assert list(Noted.arrivals(tmp_path).values()) == [1, 1, 1]  # the third worker replaced the dead one
    assert emptied(cluster)


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("moment", ["after", "during"])
def test_an_answer_lost_with_its_worker_around_the_fetch_still_arrives(
    cluster, tmp_path, monkeypatch, moment, wrapped
):
    """A kill rarely lands in these windows, so the client is told here what it would hear then."""
    gather = cluster._gather

    async def unlucky(futures, *args, **kwargs):
        answer = await gather(futures, *args, **kwargs)
        if moment == "during":
            raise ConnectionResetError
        for future in futures if isinstance(futures, list) else [futures]:
            cluster._handle_lost_data(future.key)
        return answer

    monkeypatch.setattr(cluster, "_gather", unlucky)
    executor = cluster.get_executor() if wrapped else cluster
    with Workers(Noted(tmp_path, 2), executor=executor, check=Monitor(time_limit=60).check) as workers:
        assert workers.map(scale, range(4)) == [0, 2, 4, 6]


def test_a_client_that_closes_in_mid_solve_is_finished_here(cluster, tmp_path, caplog):
    assert emptied(cluster)
    client, monitor = connect(cluster.scheduler.address), Monitor(time_limit=60)

    def check():
        if client.status == "running" and client.futures:  # the batches are out, and wait for this file
            client.close()
            (tmp_path / "go").touch()
        monitor.check()

    with Workers(Noted(tmp_path, 2), executor=client, check=check) as workers:
        assert workers.map(wait_for, [tmp_path / "go"] * 3) == [None] * 3
        assert workers.map(scale, range(4)) == [0, 2, 4, 6]
    assert caplog.text.count("workers were lost") == 1
    for name in plugins(cluster):
        cluster.unregister_worker_plugin(name)
    with pytest.raises(pcts.InputError, match="client is closed"):
        pcts.solve(pcts.example("four_bus"), executor=client)


def test_a_stalled_shipment_can_be_cancelled_and_is_taken_back(cluster, tmp_path, monkeypatch):
    register, cancelled, go, arrived = cluster.register_plugin, *(threading.Event() for _ in range(3))

    async def stalled(*args, **kwargs):
        cancelled.set()
        await asyncio.to_thread(go.wait, 60)
        await register(*args, **kwargs)
        arrived.set()

    monkeypatch.setattr(cluster, "register_plugin", stalled)
    check = Monitor(cancelled=cancelled).check
    with Workers(Noted(tmp_path, 2), executor=cluster, check=check) as workers, pytest.raises(Stop):
        workers.map(scale, range(4))
    assert not arrived.is_set()
    go.set()
    assert arrived.wait(60) and emptied(cluster)


def test_a_cluster_that_forgot_the_shared_object_is_finished_here(cluster, tmp_path):
    assert emptied(cluster)
    with Workers(Noted(tmp_path, 2), executor=cluster) as workers:
        workers.map(scale, range(2))
        (name,) = plugins(cluster)
        cluster.unregister_worker_plugin(name)  # as a restarted scheduler would
        assert workers.map(scale, range(4)) == [0, 2, 4, 6]


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("pcts.engine.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(pcts.InputError, match="cannot connect"):
            connect(f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(pcts.InputError, match="empty"):
        connect(" ")


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pcts.engine.cluster", None)
    monkeypatch.delattr(pcts.engine, "cluster", raising=False)
    with pytest.raises(pcts.InputError, match="`distributed` extra"):
        connect("")


def answer(result):
    return result.objective, result.bound, result.energy.tolist(), result.open_lines, result.contingencies


@pytest.fixture(scope="module")
def solved():
    case = pcts.example("ieee30").with_study(max_preventive=0, max_corrective=1)
    return case, answer(pcts.solve(case))


def test_a_solve_gives_the_same_answer_on_threads_and_on_processes(solved, processes, monkeypatch):
    case, expected = solved
    monkeypatch.setattr("pcts.methods.auto.questions._LEAST_EFFORT", 0)  # to split even this small case
    assert answer(pcts.solve(case, threads=3)) == expected
    assert answer(pcts.solve(case, executor=processes)) == expected


def test_scenarios_on_a_dask_cluster_give_the_same_answer(cluster):
    problem = pcts.testing.random_problem(0)
    here, there = (pcts.twostage.solve(problem, executor=executor) for executor in (None, cluster))
    assert len(problem.scenarios) > 1 and here.objective is not None
    assert (here.objective, here.bound) == (there.objective, there.bound)


def test_a_solve_outlives_a_killed_dask_worker_and_ships_the_grid_once(solved, cluster, monkeypatch):
    case, expected = solved
    cluster.wait_for_workers(2, timeout=120)
    victim = min(cluster.run(os.getpid).values())
    shipped, batches = [], []
    register, submit = cluster.register_plugin, pcts.engine.cluster.Shipment.submit

    def spy(shipment, function, batch):
        batches.append(pickle.dumps(batch))
        future = submit(shipment, function, batch)
        if len(batches) == 5:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        return future

    monkeypatch.setattr(pcts.engine.cluster.Shipment, "submit", spy)
    monkeypatch.setattr(cluster, "register_plugin", lambda *a, **k: shipped.append(a) or register(*a, **k))
    assert answer(pcts.solve(case, executor=cluster)) == expected
    assert len(batches) > 5 and victim not in cluster.run(os.getpid, on_error="ignore").values()
    assert [b"pcts.data.case" in pickle.dumps(sent) for sent in shipped] == [True]
    assert not any(b"pcts.data.case" in batch for batch in batches)


@pytest.mark.parametrize("redispatch", [False, True])
def test_a_day_gives_the_same_answer_everywhere(where, redispatch):
    day = pcts.example("five_bus_day")
    day = replace(day, **shortened(day.day, day.study, 3)).with_data(demand=1.5 * day.buses.demand[:3])
    day = day.with_data(overload_cost=400).with_study(redispatch=redispatch, max_corrective=0)
    here, there = (pcts.solve(day, gap=0.05, **options) for options in ({}, where))
    assert here.profile["screening"].count and (here.objective, here.bound) == (there.objective, there.bound)
