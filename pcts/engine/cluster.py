"""The one module that imports Dask. `pcts.engine.workers` loads it when given a client."""

import asyncio
import contextlib
import pickle
import uuid
from collections.abc import Awaitable, Callable
from concurrent.futures import BrokenExecutor, Future, InvalidStateError, wait
from functools import partial
from typing import Any

import distributed

from pcts.data.checks import shown
from pcts.errors import InputError

LOSSES = (distributed.KilledWorker, OSError, asyncio.CancelledError)
"""A batch was on too many dying workers, or a connection broke.

If the OSError is the batch's own, it recurs when the batch is run again.
"""
_CONNECT_SECONDS = 5
_CLOSE_SECONDS = 0.5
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

    Nothing here waits long, since the scheduler takes half a minute to give up on a dead worker. Of Dask's
    own executor only the options are used: if a worker dies while an answer is being fetched, its futures
    raise a TypeError or never end.
    """

    def __init__(self, executor: Any, shared: object) -> None:
        self._client = executor if isinstance(executor, distributed.Client) else executor._client
        self._options = ({} if executor is self._client else executor._kwargs) | {"pure": False}
        self._name = f"pcts-{uuid.uuid4().hex}"
        if self._client.status != "running":
            raise InputError(f"executor: the Dask client is {self._client.status}")
        self._shipped = self._start(partial(self._ship, _Holder(shared)))

    def arrived(self, seconds: float) -> bool:
        """Whether the workers have the object, after waiting at most so long."""
        if self._client.status != "running":
            raise BrokenExecutor(f"the Dask client is {self._client.status}")
        if wait([self._shipped], seconds).not_done:
            return False
        self._shipped.result()
        return True

    def submit(self, function: Callable[..., Any], batch: object) -> Future[Any]:
        """Start one batch. It travels as bytes, since Dask would search its lists and tuples for tasks."""
        task = self._client.submit(_run, self._name, pickle.dumps((function, batch)), **self._options)
        future = self._start(partial(self._client.gather, task))  # it waits for a lost answer to be redone
        future.add_done_callback(lambda _: task.release())  # which cancels it, if it has not started
        return future

    def close(self) -> None:
        """Free the workers' copies. If that fails, the copies went with their workers or their scheduler."""
        if self._client.status == "running":
            wait([self._start(self._take_back)], _CLOSE_SECONDS)

    async def _ship(self, holder: _Holder) -> None:
        for _ in range(_ATTEMPTS):
            with contextlib.suppress(OSError):  # a worker died during the broadcast
                await self._client.register_plugin(holder, name=self._name)
                return
        raise BrokenExecutor("the workers could not be reached")

    async def _take_back(self) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wrap_future(self._shipped)
        await self._client.unregister_worker_plugin(self._name)

    def _start(self, call: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """Run on the client's event loop, where its methods are coroutines.

        Cancelling the future leaves the call running, because other calls may share its messages.
        """
        future: Future[Any] = Future()

        async def run() -> None:
            with contextlib.suppress(InvalidStateError):  # cancelled meanwhile
                try:
                    answer = await call()
                except (Exception, asyncio.CancelledError) as error:
                    future.set_exception(error)
                else:
                    future.set_result(answer)

        self._client.loop.add_callback(run)
        return future


def _run(name: str, call: bytes) -> Any:
    holder = distributed.get_worker().plugins.get(name)
    if holder is None:
        raise BrokenExecutor("the cluster no longer holds the problem")
    function, batch = pickle.loads(call)
    return function(holder.shared, batch)
