"""Whole cases, one to a worker: in processes of our own, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import pcts
from pcts.cli import price_output
from pcts.data.case import Case
from pcts.errors import SolverError
from pcts.io.resultfile import result_to_json

Document = dict[str, Any]

_POLL = 0.1


class Task(NamedTuple):
    """The case itself travels, so a worker needs none of our files."""

    case: Case
    settings: dict[str, Any]
    reactive_limits: bool | None
    """None for no AC repair."""
    prices: bool


def solve_task(_: object, task: Task) -> Document:
    """The content of its result file."""
    case, settings, reactive_limits, prices = task
    if reactive_limits is None:
        result = pcts.solve(case, **settings)
    else:
        result = pcts.solve_ac(case, reactive_limits=reactive_limits, **settings)
    document = result_to_json(result)
    if prices and result.objective is not None:
        try:
            document |= price_output.to_json(pcts.prices(case, result))
        except SolverError as error:  # the schedule stands
            document["reason"] = f"no prices: {error}"
    return document


class Processes:
    """Each worker is an executor of its own, since one death breaks a whole pool."""

    losses: tuple[type[BaseException], ...] = (BrokenExecutor,)
    tries = 3

    def __init__(self, count: int) -> None:
        self._count, self._context = count, multiprocessing.get_context("spawn")
        self._theirs, self._ours = self._context.Pipe(duplex=False)
        self._pools: dict[ProcessPoolExecutor, Future[Document]] = {}

    def size(self) -> int:
        """How many cases may run at once."""
        return self._count

    def submit(self, task: Task) -> Future[Document]:
        """On an idle worker that is still alive, or else on a new one."""
        for pool in [pool for pool, latest in self._pools.items() if latest.done()]:
            try:
                self._pools[pool] = pool.submit(solve_task, None, task)
                return self._pools[pool]
            except BrokenExecutor:
                del self._pools[pool]
                pool.shutdown()
        pool = ProcessPoolExecutor(1, self._context, _follow, (self._theirs,))
        self._pools[pool] = pool.submit(solve_task, None, task)
        return self._pools[pool]

    def close(self) -> None:
        """End the workers, busy or not."""
        self._ours.close()
        for pool in self._pools:
            pool.shutdown()
        self._theirs.close()


def _follow(lifeline: Connection) -> None:
    """A worker leaves Ctrl-C to the command, and ends when the command closes the line or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """Dask itself repeats the case of a worker that dies."""

    tries = 1

    def __init__(self, client: Any, most: int | None) -> None:
        from pcts.engine import cluster

        self._client, self._most, self._shipment = client, most, cluster.Shipment(client, None)
        self.losses = (BrokenExecutor, CancelledError, *cluster.LOSSES)

    def size(self) -> int:
        """Workers may come and go. It raises one of `losses` once the scheduler is gone."""
        while not self._shipment.arrived(_POLL):
            pass
        return self._most or max(int(sum(self._client.nthreads().values())), 1)

    def submit(self, task: Task) -> Future[Document]:
        """Start one case."""
        return self._shipment.submit(solve_task, task)

    def close(self) -> None:
        """The cluster stays."""
        self._shipment.close()


@contextmanager
def workers(scheduler: str | None, count: int | None) -> Iterator[Processes | Cluster]:
    """So many processes; or the cluster at this address, with at most so many cases at a time."""
    if scheduler is None:
        with closing(Processes(count or 1)) as processes:
            yield processes
        return
    from pcts.engine.workers import connect

    with connect(scheduler) as client, closing(Cluster(client, count)) as cluster:
        yield cluster
