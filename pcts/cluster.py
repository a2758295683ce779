"""The one module that imports Dask. `pcts.parallel` loads it when given a client."""

import asyncio
import contextlib
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, InvalidStateError
from typing import Any

import distributed

from pcts.errors import InputError
from pcts.grid.checks import shown

LOSSES = (distributed.KilledWorker, OSError, asyncio.CancelledError)
"""A batch was on too many dying workers, or a connection broke.

If the OSError is the batch's own, it recurs when the batch is run again.
"""
_CONNECT_SECONDS = 5
_ATTEMPTS = 3


def connect(address: str) -> Any:
    """A client that leaves Dask's default client alone."""
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {shown(address)}: cannot connect: {shown(error, 200)}") from None


class _Holder(distributed.WorkerPlugin):  # type: ignore[misc]
    """A plugin reaches every worker once, those that join later too. Scattered data would not: the
    scheduler drops copies that it thinks spare, and the last one can die with its worker."""

    def __init__(self, shared: object) -> None:
        self._parcel = pickle.dumps(shared)

    def setup(self, worker: object) -> None:
        self.shared = pickle.loads(self._parcel)
        del self._parcel


class Shipment:
    """One shared object on all the workers of a Dask client, or of its `get_executor()`.

    Only the options of Dask's own executor are used. If a worker dies while an answer is being fetched, its
    futures raise a TypeError or never end.
    """

    def __init__(self, executor: Any, shared: object) -> None:
        self._client = executor if isinstance(executor, distributed.Client) else executor._client
        self._options = ({} if executor is self._client else executor._kwargs) | {"pure": False}
        self._name = f"pcts-{uuid.uuid4().hex}"
        if self._client.status != "running":
            raise InputError(f"executor: the Dask client is {self._client.status}")
        holder = _Holder(shared)
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                self._client.register_plugin(holder, name=self._name)
                break
            except OSError:  # a worker died during the broadcast
                if attempt == _ATTEMPTS:
                    raise

    def submit(self, function: Callable[..., Any], batch: object) -> Future[Any]:
        """Start one batch. It travels as bytes, since Dask would search its lists and tuples for tasks."""
        if self._client.status != "running":
            raise BrokenExecutor(f"the Dask client is {self._client.status}")
        task = self._client.submit(_run, self._name, pickle.dumps((function, batch)), **self._options)
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: task.release())  # which cancels it, if it has not started
        self._client.loop.add_callback(self._fetch, task, future)
        return future

    def close(self) -> None:
        """Free the workers' copies. A worker, scheduler or client that is gone or new has none."""
        if self._client.status == "running":
            with contextlib.suppress(OSError, ValueError):
                self._client.unregister_worker_plugin(self._name)

    async def _fetch(self, task: Any, future: Future[Any]) -> None:
        """On the client's event loop. `gather` waits for a lost answer to be computed again."""
        with contextlib.suppress(InvalidStateError):  # the future was cancelled meanwhile
            try:
                answer = await self._client.gather(task, asynchronous=True)
            except (Exception, asyncio.CancelledError) as error:
                future.set_exception(error)
            else:
                future.set_result(answer)


def _run(name: str, call: bytes) -> Any:
    holder = distributed.get_worker().plugins.get(name)
    if holder is None:
        raise BrokenExecutor("the cluster no longer holds the problem")
    function, batch = pickle.loads(call)
    return function(holder.shared, batch)
