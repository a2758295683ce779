"""Schedules for a day, from short searches of the program with most commitments fixed."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from pcts.audit import Cut
from pcts.engine import nested
from pcts.engine.branching import Split, fractional_splits
from pcts.engine.lp import Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.program import Program
from pcts.engine.relaxation import VIOLATION, Relaxation
from pcts.engine.tree import Visit
from pcts.formulation.units import tangent_cuts
from pcts.methods.day.guards import Attempt, DayPlan, Guard
from pcts.methods.day.reduction import Reduction
from pcts_kernels.arrays import Bools, Floats, Ints

WHOLE = 1e-9
"""An integer that is off by more could leak visible MW from a large unit, or through a big-M."""
_POLISHES = 4
_ROUNDS = 200  # of cuts at one point of a dive
_OVERHEAD = 500  # rows; a smaller LP takes no less time
_RECENT = 30  # solves of the tree, whose tight cuts start a search off


def tiered_splits(x: Floats, tiers: Sequence[Ints]) -> list[Split]:
    """On the first tier that has a fraction. Mere traces of one come last."""
    found = (fractional_splits(x, tier, tolerance) for tolerance in (1e-6, WHOLE) for tier in tiers)
    return next(filter(None, found), [])


class Neighbourhoods:
    """Keeps the best plan."""

    def __init__(self, guard: Guard, monitor: Monitor) -> None:
        self.guard, self.monitor = guard, monitor
        self.best: DayPlan | None = None
        self.work = 0.0
        """LPs solved, each counted by its share of the whole program's rows."""
        first = guard.first
        self._private = np.arange(len(guard.program.cost)) < first.owned
        """The columns that no cut of an attempt names."""
        for own in first.by_period:
            self._private[np.concatenate((own.on, own.energy, own.floor, own.ceiling, own.square))] = False
        self._squares = [
            (first.case.period(period).generators, own)
            for period, own in enumerate(first.by_period)
            if len(own.squared)
        ]

    def tangents(self, x: Floats) -> list[Cut]:
        """Until the quadratic costs are short by no more than a tenth of the asked gap."""
        count = sum(len(own.squared) for _, own in self._squares) * self.guard.first.day.hours
        each = 0.1 * self.monitor.gap * max(abs(float(self.guard.program.cost @ x)), 1.0) / (count or 1)
        return [
            cut for units, own in self._squares for cut in tangent_cuts(units, own, x, max(each, VIOLATION))
        ]

    def offer(self, plan: DayPlan | None) -> float:
        """Keep the plan if it is the best so far, and return its cost."""
        if plan is None:
            return math.inf
        for units, own in self._squares:
            plan.x[own.square] = (units.quadratic_cost * plan.x[own.energy] ** 2)[own.squared]
        cost = float(self.guard.program.cost @ plan.x)
        if cost < self.monitor.objective:
            self.best = plan
            self.monitor.offer(cost)
        return cost

    def around(self, x: Floats, reach: int, nodes: int) -> None:
        """Free the commitments within `reach` periods of one that is fractional, or not the best plan's."""
        on, before = x[self.guard.first.units.on], self.monitor.objective
        loose = (
            np.abs(on - (on.round() if self.best is None else self.best.x[self.guard.first.units.on])) > 1e-6
        )
        self.search(x, maximum_filter1d(loose, 2 * reach + 1, axis=0), nodes)
        if self.best is None:
            self.search(x, on < 1 - 1e-6, nodes)
        if self.monitor.objective < before:
            self.polish()

    def polish(self) -> None:
        """Take turns at the best dispatch for the switches, and the best switches for the dispatch."""
        for _ in range(_POLISHES * self.guard.switches):
            before = self.monitor.objective
            if self.best is None or self.monitor.bound >= self.monitor.cutoff:
                return
            self.search(self.best.x, np.zeros(self.guard.first.units.on.shape, dtype=np.bool_), 0, self.best)
            if before - self.monitor.objective < max(0.05 * self.monitor.gap, 1e-7) * abs(before):
                return

    def search(self, x: Floats, free: Bools, nodes: int, known: DayPlan | None = None) -> None:
        """Dive, and then branch for so many nodes. The commitments that are not `free` are those of x."""
        guard, main = self.guard, self.guard.relaxation
        lower, upper, fixed = main.lower.copy(), main.upper.copy(), guard.first.units.on[~free]
        lower[fixed] = upper[fixed] = x[fixed].round()
        attempt = guard.attempt(x, lower, upper, known)
        recent = (cut for cut in main.tight_since(main.solves - _RECENT) if cut.kind != "gomory")
        cuts = [cut for cut in recent if cut.box.contains(lower) and cut.box.contains(upper)]
        _, made = self.within(lower, upper, attempt, cuts, nodes)
        if not guard.switches:  # with one topology, the attempt's cuts hold for the tree too
            main.store(made)

    def within(
        self, lower: Floats, upper: Floats, attempt: Attempt, cuts: Sequence[Cut], nodes: int = 0
    ) -> tuple[bool, list[Cut]]:
        """Search this box, starting with these cuts. Returns if its LP was feasible, and the new cuts."""
        program, count = self.guard.program, len(self.guard.program.cost)
        with self.monitor.phase("assembly", 0):
            reduction = Reduction(program, lower[:count], upper[:count], self._private)
            if reduction.program is None:
                return False, []
            inner = _Inner(self, attempt, reduction, reduction.program)
            inner.relaxation.add(reduction.reduced(cuts))
        feasible = inner.dive()
        if nodes and self.monitor.bound < self.monitor.cutoff:
            inner.branch(nodes)
        rows = max(len(program.row_lower), 1)
        counted = max(len(reduction.program.row_lower), min(rows / 10, _OVERHEAD))
        self.work += (inner.relaxation.solves + 20) * counted / rows
        return feasible, inner.made


class _Inner:
    """One search. It is its tree's `Model`."""

    def __init__(
        self, outer: Neighbourhoods, attempt: Attempt, reduction: Reduction, program: Program
    ) -> None:
        self._outer, self._attempt, self._reduction, self._monitor = outer, attempt, reduction, outer.monitor
        self.relaxation = Relaxation(program.relax(devex=True), program.integer, reduction.offset)
        self._tiers = [place[place >= 0] for place in (reduction.place[tier] for tier in outer.guard.tiers)]
        self.made: list[Cut] = []
        self._outcome = Outcome.UNKNOWN
        self._leash = nested.Leash(outer.monitor.check)

    def dive(self) -> bool:
        """Round the largest fractions up, a few at a time. Where that fails, try one, up and then down.

        Returns whether the first LP was feasible.
        """
        relaxation, integer = self.relaxation, self.relaxation.integer
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        x = self._solve(lower, upper, True)
        feasible = self._outcome is not Outcome.INFEASIBLE
        while x is not None:
            part = x[integer] % 1
            loose = np.flatnonzero((part > WHOLE) & (part < 1 - WHOLE))
            if not len(loose):
                x = self._solve(lower, upper, True)
                if x is not None and not tiered_splits(x, self._tiers):
                    self._offer(x)
                    break
                continue
            order, point = integer[loose[np.argsort(-part[loose], kind="stable")]], x
            for chosen, up in ((order[: 1 + len(order) // 10], True), (order[:1], True), (order[:1], False)):
                low, high = lower.copy(), upper.copy()
                (low if up else high)[chosen] = np.floor(point[chosen]) + up
                if (x := self._solve(low, high, False)) is not None:
                    lower, upper = low, high
                    break
        return feasible

    def branch(self, nodes: int) -> None:
        """Look for anything that is better by a tenth of the asked gap."""
        monitor = self._monitor
        enough = 0.1 * monitor.gap * max(abs(monitor.bound), 1.0)
        self._leash = nested.Leash(monitor.tick, monitor.objective, enough, nodes)
        nested.run(self.relaxation, self, self._leash)

    def separate(self, visit: Visit) -> Sequence[Cut]:
        x = visit.solution.x.clip(visit.lower, visit.upper)
        return [] if tiered_splits(x, self._tiers) else self._cuts(x)

    def splits(self, visit: Visit) -> Sequence[Split]:
        x = visit.solution.x.clip(visit.lower, visit.upper)
        if self._monitor.bound >= self._monitor.cutoff:
            return []
        if not (splits := tiered_splits(x, self._tiers)):
            self._leash.offer(self._offer(x))
        return [split._replace(family="unprobed") for split in splits]

    def _solve(self, lower: Floats, upper: Floats, secure: bool) -> Floats | None:
        for _ in range(_ROUNDS):
            self._monitor.tick()
            solution = self.relaxation.solve(lower, upper, self._monitor)
            self._outcome = solution.outcome
            if solution.outcome is not Outcome.OPTIMAL or solution.bound >= self._monitor.objective:
                return None
            x = solution.x.clip(lower, upper)
            if not secure or not (cuts := self._cuts(x)):
                break
            self.relaxation.add(cuts)
        return x

    def _cuts(self, x: Floats) -> list[Cut]:
        whole = self._reduction.expanded(x)
        with self._monitor.phase("cuts", 0):
            cuts = [
                cut
                for cut in self._attempt.cuts(whole) + self._outer.tangents(whole)
                if cut.violation(whole) > VIOLATION
            ]
        self.made += cuts
        return self._reduction.reduced(cuts)

    def _offer(self, x: Floats) -> float:
        x[self.relaxation.integer] = x[self.relaxation.integer].round()
        return self._outer.offer(self._attempt.plan(self._reduction.expanded(x)))
