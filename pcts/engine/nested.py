"""A short branch and bound inside another solve."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pcts.audit import Cut
from pcts.data.status import Status
from pcts.engine.branching import Split, fractional_splits
from pcts.engine.lp import LinearProgram, Outcome
from pcts.engine.monitor import Monitor, Stop
from pcts.engine.relaxation import Relaxation
from pcts.engine.tree import Model, Tree, Visit
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.lp.tableau import WHOLE


class Found(NamedTuple):
    """A search's lower bound, and its best solution if it has one."""

    bound: float
    value: float
    x: Floats | None


class Leash(Monitor):
    """The monitor of a search inside a solve: silent, with an absolute gap and a limit on nodes."""

    def __init__(
        self, check: Callable[[], None], cutoff: float = math.inf, gap: float = 0.0, nodes: int = 0
    ) -> None:
        super().__init__(gap=math.inf)  # the caller judges the bound
        self.objective, self._outer, self._slack, self._most = cutoff, check, gap, nodes
        self.failure: Stop | None = None

    @property
    def cutoff(self) -> float:
        return self.objective - self._slack

    def check(self) -> None:
        try:
            self._outer()
        except Stop as stop:
            self.failure = stop
            raise
        if self.nodes > self._most:
            raise Stop(Status.TIME_LIMIT)

    def log(self, new_incumbent: bool = False) -> None:
        """The enclosing solve keeps the log."""


def run(relaxation: Relaxation, model: Model, leash: Leash) -> None:
    """Search within the leash's nodes, and pass on whatever stops the enclosing solve."""
    status = Tree(relaxation, model, leash).run()
    if leash.failure is not None:
        raise leash.failure
    if status is Status.INTERRUPTED and not leash.trouble:
        raise KeyboardInterrupt


def search(lp: LinearProgram, integer: Ints, leash: Leash, few: bool = False) -> Found:
    """Look for a solution under the leash's cutoff, within its nodes. This changes the LP's bounds.

    With `few`, the integers are binaries of which the best solutions set only a few.
    """
    relaxation = Relaxation(lp, integer)
    model = _Plain(relaxation, leash, few)
    run(relaxation, model, leash)
    bound = min(leash.bound, leash.objective)  # the objective may be a cutoff, and is never proven past
    return Found(bound, math.inf if model.best is None else leash.objective, model.best)


class _Plain:
    """Branch and bound with no cuts."""

    def __init__(self, relaxation: Relaxation, monitor: Monitor, few: bool) -> None:
        self._relaxation, self._integer = relaxation, relaxation.integer
        self._monitor, self._few = monitor, few
        self.best: Floats | None = None

    def separate(self, visit: Visit) -> Sequence[Cut]:
        return ()

    def splits(self, visit: Visit) -> Sequence[Split]:
        x = visit.solution.x.clip(visit.lower, visit.upper)
        splits = fractional_splits(x, self._integer, WHOLE)
        if not splits:
            self._offer(x)
        elif self._few:  # branch on the largest fraction, and try it alone with those that are fixed at 1
            splits = [max(splits, key=lambda split: split.down)]
            lower, upper = visit.lower.copy(), visit.upper.copy()
            lower[splits[0].variable] = 1.0
            upper[self._integer] = lower[self._integer]
            if (alone := self._relaxation.solve(lower, upper, self._monitor)).outcome is Outcome.OPTIMAL:
                self._offer(alone.x)
        return splits

    def _offer(self, x: Floats) -> None:
        x[self._integer] = x[self._integer].round()
        if self._monitor.offer(float(self._relaxation.lp.cost @ x)):
            self.best = x
