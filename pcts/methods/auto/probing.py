"""Trying one switch of one contingency in the master, where each may make one after given opens."""

from dataclasses import replace

import numpy as np

from pcts.audit import Box
from pcts.engine.lp import Outcome
from pcts.engine.tree import Visit
from pcts.methods.auto.decisions import Decisions
from pcts.methods.auto.master import Master
from pcts.methods.auto.questions import NOISE, Situation

_ROUNDS = 8


class Prober:
    """With that line open the contingency has one topology, so its Benders cuts hold wherever it is open."""

    def __init__(self, master: Master, decisions: Decisions) -> None:
        self._master, self._decisions = master, decisions
        self.gains: dict[tuple[int, int], float] = {}
        """By (contingency, line), what its latest probe added to the bound."""

    def bound(self, visit: Visit, at: Situation, contingency: int, line: int, enough: float) -> float:
        """A bound on the part of the node in which the contingency opens the line. It stops at `enough`."""
        master, relaxation, recourse = self._master, self._master.relaxation, self._master.recourse
        variable = self._decisions.pin(contingency, line)
        lower, upper = relaxation.completed(visit.lower, visit.upper)
        lower[variable], box = 1.0, Box(np.array([variable]), np.ones(1), np.ones(1))
        which, solution, bound = np.array([contingency]), visit.solution, visit.bound
        for _ in range(_ROUNDS):
            at = replace(at, point=master.point(solution.x))
            answers = recourse.fixed(at, which, np.array([[line]]))
            if not answers.bound[0] > solution.x[master.eta[contingency]] + NOISE:
                break
            relaxation.store(master.dual_cuts("benders", at.point, which, answers, np.zeros(1, int), [box]))
            solution = relaxation.solve(lower, upper, recourse.monitor, recourse.monitor.objective)
            bound = max(bound, solution.bound)
            if bound >= enough or solution.outcome is not Outcome.OPTIMAL:
                break
        self.gains[contingency, line] = bound - visit.bound
        return bound
