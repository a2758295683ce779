"""When the tree stops to look for schedules, and in which way."""

from dataclasses import replace

import numpy as np

from pcts.methods.auto.convex import Choice
from pcts.methods.auto.polishing import Polish
from pcts.methods.auto.primal import Primal
from pcts.methods.auto.questions import Situation
from pcts.methods.auto.rounds import HullRounds
from pcts.methods.auto.stalls import Node
from pcts_kernels.arrays import Ints

_SHARE = 0.2  # of the tree's work, for each way
_LEAST_LUCK = 4  # times which a way's share shrinks by while it finds nothing
_POLISH, _RESTART = range(2)


class Seeker:
    """It polishes the best schedule's commitment, or starts afresh from the node's topologies."""

    def __init__(self, primal: Primal, rounds: HullRounds, switching: bool) -> None:
        self._primal, self._hull_rounds, self._switching = primal, rounds, switching
        self._polish = Polish(primal)
        self._spent, self._failures = np.zeros((2, 2), dtype=np.int64)

    def at_root(self, node: Node, at: Situation, moves: Ints) -> None:
        """A bold start; with no switching, only the first."""
        primal, monitor = self._primal, node.monitor
        if node.visit.bound < monitor.cutoff and (self._switching or not primal.attempts):
            keen = primal.suspects.all_along or not primal.attempts
            primal.improve(self._hull_rounds.rounded(node, at, moves), at.point, bold=True, keen=keen)

    def below(self, node: Node, at: Situation, moves: Ints, on: dict[int, bool], work: int) -> None:
        """The way that has had less than its share of the tree's work so far, if any."""
        primal, monitor, way = self._primal, node.monitor, int(self._spent.argmin())
        if node.visit.bound >= monitor.cutoff or self._spent[way] >= _SHARE * work:
            return
        before, beaten = primal.rounds, monitor.objective - primal.allowance(node.visit.bound)
        if way == _RESTART:
            cutoff = 2 * monitor.objective - monitor.bound  # a start that is a little worse often ends better
            choice = replace(self._hull_rounds.rounded(node, at, moves), on=on)
            keen = primal.suspects.all_along or primal.attempts % 2 == 0
            primal.improve(choice, at.point, cutoff, bold=True, keen=keen)
        elif self._polish.run(node.visit.solution.x[primal.master.units.on]) and (
            plan := primal.incumbent.plan
        ):
            best = Choice(plan.opened, plan.moves, dict(enumerate(plan.committed.tolist())))
            primal.improve(best, at.point, keen=False)
        self._failures[way] = 0 if monitor.objective < beaten else self._failures[way] + 1
        self._spent[way] += (1 + primal.rounds - before) * min(1 + self._failures[way], _LEAST_LUCK)
