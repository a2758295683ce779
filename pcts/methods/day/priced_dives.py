"""Schedules from the Lagrangian: round its mixtures, the large units first, and dispatch by a small LP."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from pcts.audit import Cut
from pcts.engine.monitor import Monitor
from pcts.methods.day.guards import Attempt
from pcts.methods.day.neighbourhoods import Neighbourhoods
from pcts.methods.day.priced_master import Lagrangian
from pcts_kernels.arrays import Bools, Floats, Ints

_PATIENCE = 8  # turns of the Lagrangian after one step
_CHOICES = 3  # commitments that a unit tries
_SHORT = 3.0  # how much worse it is to commit too little than too much
_SCREENS = 20  # in one dive at most
_RESTARTS = 2
_LATE, _HASTE = 0.3, 2.0  # after this share of the time limit, each step may lose so many times more
_SURPRISE = 5.0  # allowances
_STUCK = 1e3  # a strain that shows a row which cannot be met
_PASSED = 0.1  # of a unit's size, that is owed besides whenever it is rounded down
_STEPS = 10  # of a dive at most, for each unit
_NEAR = (0.01, 0.2, None)  # shares of the prices, for ever wider LPs


def hurried(monitor: Monitor) -> bool:
    """Whether much of the time limit has gone by without a schedule."""
    return monitor.objective == math.inf and monitor.seconds > _LATE * monitor.time_limit


class Dive:
    """It starts in the Lagrangian's present box. A step that loses under `allowance` $ gets no second try.

    `screen` adds to the Lagrangian the cuts that its point misses, and says whether there were any.
    """

    def __init__(self, lagrangian: Lagrangian, screen: Callable[[], bool], allowance: float) -> None:
        self.lagrangian, self._screen, self._allowance = lagrangian, screen, allowance
        on = lagrangian.first.units.on
        self.low, self.high = (
            ends[: on.size].reshape(on.shape) for ends in (lagrangian.low, lagrangian.high)
        )
        """The Lagrangian's own, by period and unit."""
        self._owed, self._screens, self._generous = np.zeros(len(on)), _SCREENS, False

    def run(self, cutoff: float, screen_first: bool) -> bool:
        """Fix every commitment, and say whether that may cost less than the cutoff.

        Units go in batches, which grow while they lose little, until one takes in all that are left. If
        the cuts that then turn up are dear, the dive starts again with them.
        """
        lagrangian, batch = self.lagrangian, 1
        lagrangian.solve(cutoff, self._allowance / 2, _PATIENCE)
        if screen_first:
            self._secure(cutoff)
        ends, start, restarts = (self.low.copy(), self.high.copy()), lagrangian.memento(), _RESTARTS
        for _ in range(_STEPS * len(lagrangian.sizes)):
            if (
                batch > 2 * len(lagrangian.mixed())
                and self._secure(cutoff) > _SURPRISE * self._allowance
                and restarts
            ):
                (self.low[:], self.high[:]), batch, restarts = ends, 1, restarts - 1
                lagrangian.restore(start)
                lagrangian.solve(cutoff, self._allowance / 2, _PATIENCE)
            if lagrangian.bound >= cutoff:
                break
            mixed = lagrangian.mixed()
            self._allowance *= _HASTE if hurried(lagrangian.monitor) else 1.0
            units = mixed[np.argsort(-lagrangian.sizes[mixed], kind="stable")][:batch]
            if batch <= 2 * len(mixed):
                batch = self._step(units, cutoff)
            elif self._finish(units, cutoff):
                return True
            else:
                batch = max(len(lagrangian.mixed()) // 2, 1)
        return False

    def _secure(self, cutoff: float) -> float:
        """Add cuts while they cost anything to speak of, and return what they cost."""
        lagrangian, before = self.lagrangian, -math.inf
        lagrangian.solve(cutoff, self._allowance, 1)
        first = lagrangian.estimate
        while self._screens and before + self._allowance / 5 < lagrangian.estimate < cutoff:
            before, self._screens = lagrangian.estimate, self._screens - 1
            if self._screen():
                lagrangian.solve(cutoff, self._allowance / 5, 2 * _PATIENCE)
        return lagrangian.estimate - first

    def _roundings(self, units: Ints) -> tuple[list[Bools], Floats]:
        """Each unit's commitments and their union, ordered to make up for the MW that are owed; and the rest.

        Otherwise a small need would pass from one unit to the next, each being rounded down in turn.
        """
        lagrangian, owed, choices = self.lagrangian, self._owed, []
        for unit, mean in zip(units.tolist(), lagrangian.means(units).T, strict=True):
            own, size = lagrangian.commitments(unit), lagrangian.sizes[unit]
            own = own if (own == own.any(axis=0)).all(axis=1).any() else np.vstack((own, own.any(axis=0)))
            left = owed.clip(-size, size) + size * (mean - own)
            order = np.argsort((left**2 * np.where(left > 0, _SHORT, 1.0)).sum(axis=1), kind="stable")
            owed = left[order[0]] + _PASSED * size * (own.any(axis=0) & ~own[order[0]])
            choices.append(own[order])
        return choices, np.maximum(owed, 0.0)

    def _finish(self, units: Ints, cutoff: float) -> bool:
        """Fix all that is left, unless that is dear. Then the prices that it led to may call up others."""
        lagrangian = self.lagrangian
        ends, on = (self.low.copy(), self.high.copy()), lagrangian.heaviest()
        start, enough = lagrangian.memento(), min(lagrangian.estimate + self._allowance, cutoff)
        self._generous = not self._generous  # by turns, each unit takes its longest plan
        for unit, own in zip(units.tolist(), self._roundings(units)[0], strict=True):
            plans = lagrangian.commitments(unit)
            on[:, unit] = plans[plans.sum(axis=1).argmax()] if self._generous else own[0]
        self.low[:] = self.high[:] = on
        lagrangian.solve(enough, self._allowance / 5, _PATIENCE, strict=True)
        if lagrangian.estimate < enough and lagrangian.strain < _STUCK:
            return True
        self.low[:], self.high[:] = ends
        if len(units):
            lagrangian.restore(start)
            return False
        lagrangian.solve(cutoff, self._allowance / 5, _PATIENCE, strict=True)
        if len(lagrangian.mixed()) or lagrangian.bound >= cutoff or (lagrangian.heaviest() != on).any():
            return False
        self.low[:] = self.high[:] = on  # they call up nothing, so the LP decides
        return True

    def _step(self, units: Ints, cutoff: float) -> int:
        """Fix where the units' plans differ, and return the next batch's size. A dear batch is undone."""
        lagrangian, (choices, owed) = self.lagrangian, self._roundings(units)
        start, enough = lagrangian.memento(), min(lagrangian.estimate + self._allowance, cutoff)
        differ = np.array([own.any(axis=0) & ~own.all(axis=0) for own in choices]).T
        ends = self.low[:, units], self.high[:, units]

        def take(on: Bools) -> None:
            self.low[:, units], self.high[:, units] = (np.where(differ, on, own) for own in ends)

        take(np.array([own[0] for own in choices]).T)
        lagrangian.solve(enough if len(units) > 1 else cutoff, self._allowance / 2, _PATIENCE)
        if lagrangian.estimate < enough:
            self._owed = owed
            growth = 1 + (lagrangian.estimate < enough - 0.7 * self._allowance)
            return growth * len(units) + (len(units) >= len(lagrangian.mixed()))
        if len(units) > 1:
            self.low[:, units], self.high[:, units] = ends
            lagrangian.restore(start)
            return max(len(units) // 4, 1)
        best = lagrangian.estimate, lagrangian.memento(), choices[0][0]
        for on in choices[0][1:_CHOICES]:
            lagrangian.restore(start)
            take(on[:, None])
            lagrangian.solve(min(cutoff, best[0]), self._allowance / 2, _PATIENCE)
            if lagrangian.estimate < best[0]:
                best = lagrangian.estimate, lagrangian.memento(), on
        take(best[2][:, None])
        lagrangian.restore(best[1])
        return 1

    def dispatch(
        self, schedules: Neighbourhoods, attempt: Attempt, lower: Floats, upper: Floats
    ) -> list[Cut]:
        """Offer the best schedule in this box with the dive's commitments, and return the cuts that came up.

        Outputs that no price nearby would move stay as they are, unless that loses more than the allowance.
        If the commitments miss a row by a trace, the LP may move each start and stop by a period.
        """
        lagrangian, monitor, made = self.lagrangian, schedules.monitor, list[Cut]()
        units = lagrangian.first.units
        on, ranges = self.low > 0, (lower[units.on], upper[units.on])
        lower[units.on] = upper[units.on] = on
        for share in _NEAR:
            low, high = lower.copy(), upper.copy()
            if share is not None:
                low[units.energy], high[units.energy] = lagrangian.outputs_near(share)
                dear = lagrangian.dear()
                low[dear] = high[dear] = 0.0
            feasible, cuts = schedules.within(low, high, attempt, lagrangian.priced() + made)
            made += cuts
            if monitor.objective <= lagrangian.estimate + self._allowance or monitor.bound >= monitor.cutoff:
                return made
        if not feasible:
            edges = maximum_filter1d(on, 3, axis=0) & maximum_filter1d(~on, 3, axis=0)
            lower[units.on], upper[units.on] = (np.where(edges, own, on) for own in ranges)
            made += schedules.within(lower, upper, attempt, lagrangian.priced() + made)[1]
        return made
