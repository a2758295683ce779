"""The options of a solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING

from pcts.data.status import Progress
from pcts.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pcts.audit import Audit

MODELS = ("bc", "p-ts", "pc-ts")
METHODS = ("auto", "abc", "extensive")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to solve. What to solve is in the case and its study."""

    model: str = "pc-ts"
    """`bc` (no switching), `p-ts` (preventive only) or `pc-ts` (preventive and corrective)."""
    method: str = "auto"
    """`auto`, `abc` or `extensive`. All are exact; `auto` is the fast one."""
    gap: float = 1e-3
    """Stop at this relative gap."""
    time_limit: float | None = None
    """Seconds, or None for no limit."""
    threads: int = 1
    """Contingencies are solved on this many threads. The answer does not depend on it."""
    executor: "Executor | None" = None
    """Run the batches of contingencies there instead. pcts never shuts it down."""
    callback: Callable[[Progress], object] | None = None
    """Called at each new incumbent and a few times a second. A true return value stops the solve."""
    audit: "Audit | None" = None
    """Receives every cut, fixing and pruning."""

    def __post_init__(self) -> None:
        for name, value, known in (("model", self.model, MODELS), ("method", self.method, METHODS)):
            if value not in known:
                raise InputError(f"{name}: {value!r} is not one of {', '.join(known)}")
        if not isinstance(self.gap, Real) or not 0 <= self.gap < math.inf:
            raise InputError(f"gap: expected a number of at least 0, not {self.gap!r}")
        limit = self.time_limit
        if limit is not None and (not isinstance(limit, Real) or not limit >= 0):
            raise InputError(f"time_limit: expected seconds, at least 0, not {limit!r}")
        if not isinstance(self.threads, Integral) or self.threads < 1:
            raise InputError(f"threads: expected a whole number of at least 1, not {self.threads!r}")
