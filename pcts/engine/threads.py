"""Work shared between the calling thread and a few helpers."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_WATCH = 0.05  # seconds between two checks


class Threads:
    """So many threads, the caller's included. Helpers start when first needed, and end at `close`.

    The caller works too, since waking it after each round would cost as much as a small round.
    `check` is called before each item, on any of the threads, and may raise to abandon the rest.
    """

    def __init__(self, count: int = 1, check: Callable[[], None] | None = None) -> None:
        self.count, self.check = count, check
        self._pool: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """The answers in order. Nothing is still running when this returns or raises."""
        queue, answers = deque(enumerate(items)), {}

        def drain() -> None:
            try:
                while queue:
                    if self.check is not None:
                        self.check()
                    try:
                        position, item = queue.popleft()
                    except IndexError:
                        return
                    answers[position] = function(item)
            finally:
                queue.clear()

        helpers = []
        try:
            for _ in range(min(self.count, len(queue)) - 1):
                self._pool = self._pool or ThreadPoolExecutor(self.count - 1, "pcts")
                helpers.append(self._pool.submit(drain))
            drain()
        finally:
            queue.clear()
            if started := [helper for helper in helpers if not helper.cancel()]:
                wait(started)
        for helper in started:
            helper.result()
        return [answers[position] for position in range(len(answers))]

    @contextmanager
    def watched(self, halt: Callable[[], None]) -> Iterator[None]:
        """For work that cannot call `check` itself. If that raises meanwhile, `halt` it and raise after."""
        check, done, errors = self.check, threading.Event(), list[Exception]()

        def watch() -> None:
            try:
                while check is not None and not done.wait(_WATCH):
                    check()
            except Exception as error:
                errors.append(error)
                halt()

        (watcher := threading.Thread(target=watch, name="pcts", daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
        if errors:
            raise errors[0]

    def close(self) -> None:
        """End the helpers. A later `map` starts new ones."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown()
