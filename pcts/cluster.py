"""The one module that imports Dask. `pcts.parallel` loads it when given a client."""

import contextlib
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import distributed

from pcts.errors import InputError
from pcts.grid.checks import shown

LOSSES = (distributed.KilledWorker,)
"""Raised for a batch that was on too many dying workers."""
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
    """One shared object on all the workers of a Dask client, or of its `get_executor()`."""

    def __init__(self, executor: Any, shared: object) -> None:
        self._client = executor if isinstance(executor, distributed.Client) else executor._client
        self._executor = self._client.get_executor(pure=False) if executor is self._client else executor
        self._name = f"pcts-{uuid.uuid4().hex}"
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
        future: Future[Any] = self._executor.submit(_run, self._name, pickle.dumps((function, batch)))
        return future

    def close(self) -> None:
        """Free the workers' copies. A worker or a client that is gone has none."""
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.unregister_worker_plugin(self._name)


def _run(name: str, call: bytes) -> Any:
    function, batch = pickle.loads(call)
    return function(distributed.get_worker().plugins[name].shared, batch)
