"""What goes on around a running solve: the progress line, the word on compiling, and Ctrl-C."""

import signal
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event
from rich.live import Live
from rich.text import Text

from pcts.cli.paths import given
from pcts.cli.terminal import Terminal
from pcts.data.status import Progress
from pcts.report.wording import amount, percent

_LOG_SECONDS = 5.0
_LOG_INCUMBENT_SECONDS = 1.0
_SAME_KEYPRESS_SECONDS = 0.5


class Watch(event.Listener):  # type: ignore[misc]
    """A terminal gets one live line. A log file gets a line now and then."""

    def __init__(self, quiet: bool) -> None:
        self.label = ""
        self.settings: dict[str, Any] = {"callback": self._progress}
        """Keywords for a solve."""
        self.stopped = threading.Event()
        self.cancel: Callable[[], object] | None = None
        self.terminal = Terminal(stderr=True)
        self.terminal.quiet = quiet
        self._last: Progress | None = None
        self._started = time.monotonic()
        self._logged = self._pressed = -float("inf")
        self._compiling = False

    def begin(self, label: str) -> None:
        """The next solve starts."""
        self.label, self._last, self._started = label, None, time.monotonic()

    def rename(self, label: str) -> None:
        """The next step of the same solve starts."""
        self.label = label

    def line(self) -> Text:
        """The state of the solve."""
        parts, last = [f"{self.label} {time.monotonic() - self._started:.1f} s"], self._last
        if last is not None:
            parts += [f"bound {amount(last.bound)}", f"incumbent {amount(last.objective)}"]
            parts += [f"gap {percent(last.gap)}", f"nodes {last.nodes:,} ({last.open_nodes:,} open)"]
            parts.append(f"cuts {last.cuts:,}")
        if self.stopped.is_set():
            parts.insert(1, "stopping")
        text = Text("  ".join(parts))
        text.truncate(self.terminal.width - 4, overflow="ellipsis")  # room for the echo of Ctrl-C
        return text

    def _progress(self, progress: Progress) -> bool:
        first = progress.new_incumbent and (self._last is None or self._last.objective is None)
        self._last, now = progress, time.monotonic()
        wait = _LOG_INCUMBENT_SECONDS if progress.new_incumbent else _LOG_SECONDS
        if not self.terminal.is_interactive and (first or now - self._logged >= wait):
            self._logged = now
            self.terminal.say(self.line().plain)
        return self.stopped.is_set()

    def interrupt(self, *_: object) -> None:
        """Ask the solve to stop, and force it the second time. Wrappers may deliver one Ctrl-C twice."""
        if not self.stopped.is_set():
            self._pressed = time.monotonic()
            self.stopped.set()
            if self.cancel is not None:
                self.cancel()
        elif time.monotonic() - self._pressed > _SAME_KEYPRESS_SECONDS:
            raise KeyboardInterrupt

    def on_start(self, _: object) -> None:
        """numba found no cached kernel."""
        if not self._compiling:
            self._compiling = True
            self.terminal.say("pcts: compiling the kernels; later runs take them from a cache")

    def on_end(self, _: object) -> None:
        """Part of numba's interface."""


@contextmanager
def watching(arguments: Namespace, *, stoppable: bool = True) -> Iterator[Watch]:
    """A watch whose `settings` hold the flags that were given, and a cluster if one was named."""
    watch = Watch(arguments.quiet)
    watch.settings |= given(arguments, "method", "gap", "time_limit", "threads")
    with ExitStack() as stack:
        if getattr(arguments, "scheduler", None) is not None:
            from pcts.engine.workers import connect

            watch.settings["executor"] = stack.enter_context(connect(arguments.scheduler))
        stack.enter_context(event.install_listener("numba:compile", watch))
        if stoppable and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, watch.interrupt))
        if watch.terminal.is_interactive and not arguments.quiet:
            live = Live(
                console=watch.terminal, get_renderable=watch.line, transient=True, redirect_stdout=False
            )
            stack.enter_context(live)
        yield watch
