"""Batches of work on threads, on any `concurrent.futures` executor, or on a Dask cluster."""

import logging
import os
import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from pcts.engine.threads import Threads
from pcts.errors import InputError

S = TypeVar("S")
B = TypeVar("B")
R = TypeVar("R")

_POLL = 0.02  # seconds between two calls of `check` while waiting
_KEPT = 4  # shared objects that a worker process holds; an older one is sent again when needed

_log = logging.getLogger("pcts")


class Workers(Generic[S]):
    """Calls `function(shared, batch)` for many batches, and returns the answers in order.

    The answer must depend on `shared` and the batch alone, since a batch may run anywhere, and twice.
    Threads use the same `shared` at once. Another process unpickles it once, and keeps that copy with
    whatever it derives from it. `check` is called while waiting, and may raise to abandon the work.
    """

    def __init__(
        self,
        shared: S,
        threads: int = 1,
        executor: Executor | None = None,
        check: Callable[[], None] | None = None,
    ) -> None:
        self.shared, self._executor = shared, executor
        self.threads = Threads(threads, check)
        """For work that stays in this process. Its `check` is ours."""
        self._route: _Route | None = None
        self._warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop our own threads, and take `shared` back from a cluster. A later `map` starts afresh."""
        self.threads.close()
        route, self._route = self._route, None
        if route is not None:
            route.close()

    def map(self, function: Callable[[S, B], R], batches: Iterable[B]) -> list[R]:
        """`function` must be importable by name. An exception in it is raised here."""
        work = list(batches)
        answers: dict[int, R] = {}
        if work and self._executor is not None:
            self._spread(function, work, answers)
        left = [position for position in range(len(work)) if position not in answers]
        answers.update(
            zip(left, self.threads.map(lambda k: function(self.shared, work[k]), left), strict=True)
        )
        return [answers[position] for position in range(len(work))]

    def _spread(self, function: Callable[[S, B], R], work: list[B], answers: dict[int, R]) -> None:
        """Fill in `answers`, except for the batches that were lost along with their workers."""
        self._check()
        route = self._route = self._route or self._open()
        pending: dict[Future[Any], int] = {}
        missed: set[int] = set()
        try:
            while not route.ready():
                self._check()
            for position, batch in enumerate(work):
                pending[route.submit(function, batch)] = position
            while pending:
                self._check()
                route.ready()  # a client that closes may never end its futures
                wait(pending, _POLL, FIRST_COMPLETED)
                for future in [future for future in pending if future.done()]:
                    position = pending.pop(future)
                    answer = future.result()
                    if isinstance(answer, _Miss):
                        pending[route.submit(function, work[position], answer, position in missed)] = position
                        missed.add(position)
                    else:
                        answers[position] = answer
        except route.losses as error:
            if not self._warned:
                _log.warning("the workers were lost (%r); their batches run in this process", error)
            self._warned = True
        finally:
            for future in pending:
                future.cancel()

    def _open(self) -> "_Route":
        executor: Any = self._executor
        if isinstance(executor, ThreadPoolExecutor):
            return _Route(executor, self.shared)
        if any(kind.__module__.startswith("distributed.") for kind in type(executor).__mro__):
            return _Cluster(executor, self.shared)
        return _Processes(executor, self.shared)

    def _check(self) -> None:
        if self.threads.check is not None:
            self.threads.check()


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`, to pass as `executor`. Use it in a `with` block."""
    try:
        from pcts.engine import cluster
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install pcts with its `distributed` extra, "
            "as in pip install 'PATH[distributed]' with the path of its source"
        ) from None
    return cluster.connect(address)


@dataclass(frozen=True)
class _Miss:
    """The answer of a process that does not hold the shared object yet."""

    worker: tuple[int, int]


class _Route:
    """The way to an executor whose workers see our memory."""

    losses: tuple[type[BaseException], ...] = (BrokenExecutor, CancelledError)

    def __init__(self, executor: Executor, shared: object) -> None:
        self._executor, self._shared = executor, shared

    def ready(self) -> bool:
        """Whether batches can go yet. It raises one of `losses` if they no longer can."""
        return True

    def submit(
        self, function: Callable[..., Any], batch: object, miss: _Miss | None = None, again: bool = False
    ) -> Future[Any]:
        return self._executor.submit(function, self._shared, batch)

    def close(self) -> None:
        pass


class _Processes(_Route):
    """An executor cannot address its workers, so the shared object travels only after one asks for it.

    It rides on one batch for each worker that asks, and on any batch that is turned away twice.
    """

    def __init__(self, executor: Executor, shared: object) -> None:
        super().__init__(executor, shared)
        self._key, self._parcel = uuid.uuid4().hex, pickle.dumps(shared)
        self._asked: set[_Miss] = set()

    def submit(
        self, function: Callable[..., Any], batch: object, miss: _Miss | None = None, again: bool = False
    ) -> Future[Any]:
        parcel = None
        if miss is not None and (again or miss not in self._asked):
            self._asked.add(miss)
            parcel = self._parcel
        return self._executor.submit(_run_held, self._key, parcel, function, batch)


class _Cluster(_Route):
    """Dask installs the shared object on each worker, and repeats the batches of one that dies."""

    def __init__(self, executor: Any, shared: object) -> None:
        from pcts.engine import cluster

        self._shipment = cluster.Shipment(executor, shared)
        self.losses = (*self.losses, *cluster.LOSSES)

    def ready(self) -> bool:
        return self._shipment.arrived(_POLL)

    def submit(
        self, function: Callable[..., Any], batch: object, miss: _Miss | None = None, again: bool = False
    ) -> Future[Any]:
        return self._shipment.submit(function, batch)

    def close(self) -> None:
        self._shipment.close()


# Filled only in an executor's worker processes, which have nowhere else to keep anything between calls.
_held: OrderedDict[str, Any] = OrderedDict()
_held_lock = threading.Lock()


def _run_held(key: str, parcel: bytes | None, function: Callable[..., Any], batch: object) -> Any:
    with _held_lock:
        if key not in _held:
            if parcel is None:
                return _Miss((uuid.getnode(), os.getpid()))
            _held[key] = pickle.loads(parcel)
            if len(_held) > _KEPT:
                _held.popitem(last=False)
        _held.move_to_end(key)
        shared = _held[key]
    return function(shared, batch)
