"""A better commitment for the best schedule's topologies, by a short search over a few of its units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcts.audit import Cut
from pcts.engine.branching import Split
from pcts.engine.nested import Leash, run
from pcts.engine.tree import Visit
from pcts.methods.auto.convex import Choice, Convex, Rigour
from pcts_kernels.arrays import Floats

_FREE = 30  # units
_NODES = 100


class Polish:
    """Frees the units on which the schedule and a relaxation disagree. See `engine.tree.Model`."""

    def __init__(self, convex: Convex) -> None:
        self._convex, self._master, self._monitor = convex, convex.master, convex.master.recourse.monitor
        self._turn = 0

    def run(self, relaxed: Floats) -> bool:
        """Whether it found a better schedule. `relaxed` is another solution's commitment."""
        convex, monitor, plan = self._convex, self._monitor, self._convex.incumbent.plan
        if plan is None:
            return False
        self._choice = Choice(plan.opened, plan.moves)
        if (trial := convex.converge(self._choice, monitor.objective, Rigour.PLAIN)) is None:
            return False
        units, before = self._master.units.on, monitor.objective
        free = np.flatnonzero(
            np.abs(np.array([relaxed, trial.solution.x[units]]) - plan.committed).max(axis=0) > 1e-6
        )
        if len(free) > _FREE:  # neighbours in the case tend to be neighbours in the grid
            free, self._turn = np.roll(free, -self._turn)[:_FREE], self._turn + 2 * _FREE // 3
        held = np.delete(np.arange(len(units)), free)
        choice = replace(
            self._choice, on=dict(zip(held.tolist(), plan.committed[held].tolist(), strict=True))
        )
        relaxation, self._choice, self._fees = self._master.relaxation, choice, convex.fees(choice)
        self._leash = Leash(monitor.tick, before - self._fees, convex.allowance(before), _NODES)
        self._leash.time_limit, solves = monitor.remaining, relaxation.solves
        with monitor.phase("master LPs", 0), relaxation.narrowed(*convex.bounds(choice)):
            run(relaxation, self, self._leash)
        convex.rounds += relaxation.solves - solves
        monitor.count("master LPs", relaxation.solves - solves)
        return monitor.objective < before

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """The contingencies are looked at only where the commitment is whole."""
        whole = not self._master.commitment(visit.solution.x, visit.lower, visit.upper)[1]
        rigour = Rigour.EXACT if whole else Rigour.INTACT
        cuts = self._convex.cuts(self._choice, visit.solution, visit.lower, visit.upper, rigour)
        self._master.relaxation.lower[[cut.box.index[0] for cut in cuts if len(cut.box.index)]] = 1.0
        self._leash.offer(self._monitor.objective - self._fees)
        return cuts

    def splits(self, visit: Visit) -> Sequence[Split]:
        """On commitment."""
        return self._master.commitment(visit.solution.x, visit.lower, visit.upper)[1]
