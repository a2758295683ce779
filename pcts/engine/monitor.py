"""The clock, the incumbent's value, the log and the profile of one solve."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pcts.data.status import Phase, Progress, Status, relative_gap

PHASES = ("assembly", "factors", "screening", "master LPs", "recourse LPs", "cuts", "tree", "check")
EXACT_GAP = 1e-9
"""The least gap that floating point lets us ask for."""
ROUNDING_GAP = 1e-6
"""What LP tolerances may leave between the bound and the incumbent of a finished search, either way."""
_LOG_INTERVAL = 0.2

_log = logging.getLogger("pcts")


class Stop(Exception):
    """Unwinds a solve that must end now, with the status to report."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Monitor:
    """Shared by everything in one solve. Only `check` and `remaining` may be used from other threads."""

    def __init__(
        self,
        gap: float = 0.0,
        time_limit: float | None = None,
        callback: Callable[[Progress], object] | None = None,
        cancelled: threading.Event | None = None,
    ) -> None:
        self.gap = max(gap, EXACT_GAP)
        self.time_limit = math.inf if time_limit is None else time_limit
        self.objective, self.bound = math.inf, -math.inf
        self.nodes = self.open_nodes = self.cuts = 0
        self.floor: float | None = None
        """See `Result.floor`."""
        self.trouble = ""
        """Why a search ended short of its gap with nobody stopping it."""
        self.history: list[Progress] = []
        self._kept = 0.0
        self._overall: float | None = None
        self._callback = callback
        self._cancelled = cancelled or threading.Event()
        self._start = self._since = self._logged = time.perf_counter()
        self._phase = "tree"
        self._seconds, self._counts = dict.fromkeys(PHASES, 0.0), dict.fromkeys(PHASES, 0)

    @property
    def seconds(self) -> float:
        """Time since the solve began."""
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """Time left."""
        return max(self.time_limit - self.seconds, 0.0)

    @property
    def cutoff(self) -> float:
        """A bound this high closes the asked gap."""
        if self.objective == math.inf:
            return math.inf
        return self.objective - self.gap * (1 - 1e-6) * max(abs(self.objective), 1.0)  # a margin for rounding

    @property
    def shown_bound(self) -> float:
        """The bound, or the objective if rounding alone puts the bound above it. More than that stays."""
        bound = self.bound if self._overall is None else self._overall
        return self.objective if -ROUNDING_GAP <= relative_gap(self.objective, bound) < 0 else bound

    @contextmanager
    def apart(self, bound: float) -> Iterator[None]:
        """Inside, `bound` and `trouble` belong to a search of one part. The log keeps the whole's bound."""
        overall, trouble, waiting = self.bound, self.trouble, self.open_nodes
        self._overall, self.bound, self.trouble = overall, bound, ""
        try:
            yield
        finally:
            self._overall, self.bound, self.trouble, self.open_nodes = None, overall, trouble, waiting

    def check(self) -> None:
        """Raise `Stop` if time is up or the solve was cancelled."""
        if self._cancelled.is_set():
            raise Stop(Status.INTERRUPTED)
        if self.seconds >= self.time_limit:
            raise Stop(Status.TIME_LIMIT)

    def keep_back(self, seconds: float) -> None:
        """End the search so much earlier, in place of what was last kept back."""
        self.time_limit, self._kept = self.time_limit + self._kept - seconds, seconds

    def offer(self, objective: float) -> bool:
        """Report the true cost of a feasible solution. If it is the best so far, the caller keeps it."""
        better = objective < self.objective
        if better:
            self.objective = objective
            self.log(new_incumbent=True)
        return better

    def tick(self) -> None:
        """Log a line if one is due, then `check`."""
        if time.perf_counter() - self._logged >= _LOG_INTERVAL:
            self.log()
        self.check()

    def log(self, new_incumbent: bool = False) -> None:
        """Record the present state, and tell the callback."""
        objective = None if self.objective == math.inf else self.objective
        bound = self.shown_bound
        line = Progress(self.seconds, self.nodes, self.open_nodes, self.cuts, bound, objective, new_incumbent)
        self._logged = time.perf_counter()
        self.history.append(line)
        _log.info("%s", line)
        if self._callback is not None and self._callback(line):
            self._cancelled.set()

    @contextmanager
    def phase(self, name: str, count: int = 1) -> Iterator[None]:
        """Charge the time inside to one of `PHASES`, and not to the enclosing one."""
        outer = self._switch(name)
        self._counts[name] += count
        try:
            yield
        finally:
            self._switch(outer)

    def count(self, name: str, count: int) -> None:
        """Add to a phase's count."""
        self._counts[name] += count

    def profile(self) -> dict[str, Phase]:
        """Time and counts by phase. The times sum to the time of the solve."""
        self._switch(self._phase)
        counts = self._counts | {"tree": self.nodes, "cuts": self.cuts}
        return {name: Phase(self._seconds[name], counts[name]) for name in PHASES}

    def _switch(self, name: str) -> str:
        now, outer = time.perf_counter(), self._phase
        self._seconds[outer] += now - self._since
        self._phase, self._since = name, now
        return outer
