"""The search of families before any outage, where a set under the target may hold a better schedule."""

import math

import numpy as np

from pcts.audit import Audit, Box, Exclusion
from pcts.methods.auto.cores.family_program import FamilyProgram, Proof
from pcts.methods.auto.cores.family_tree import FamilyTree, Habits
from pcts.methods.auto.opens.set_program import SetProgram
from pcts.methods.auto.questions import Opens
from pcts_kernels.arrays import Ints
from pcts_kernels.search.family_bounds import FREE, OPENED


class SetTree(FamilyTree):
    """Pass an audit only to a search with the study's whole budget. If `leading`, it keeps a `lead`."""

    def __init__(
        self,
        sets: SetProgram,
        program: FamilyProgram,
        habits: Habits,
        target: float,
        audit: Audit | None = None,
        leading: bool = False,
    ) -> None:
        super().__init__(program, habits, target)
        self._sets, self._audit, self._leading = sets, audit, leading
        self.lead: tuple[float, Opens] = math.inf, ()
        """The lowest LP among the sets that the region's laws leave under the target, and the set."""

    def _meet(self, bound: float) -> float:
        opens, monitor = self._program.opens(self._state), self._sets.recourse.monitor
        if bound < monitor.cutoff:
            found = self._sets.solve(opens, math.inf)
            self._sets.realise(opens, found)
            bound = max(bound, found.bound)
        if bound < self._target:
            self.best = bound, opens
            self._target = min(bound, monitor.cutoff) if bound <= monitor.objective else bound
        return bound

    def _openable(self, core: Ints) -> Ints:
        """Opening splits no island."""
        opened = self._sets.mask(self._program.opens(self._state))
        return core[self._sets.model.budgets.openable(opened)[self._program.lines[core]]]

    def _stray(self, proof: Proof) -> None:
        program = self._program
        if self._leading:
            closed = program.solve(proof.basis, self._state, program.shut, 2 * abs(self._target)).bound
            self.lead = min(self.lead, (closed, program.opens(self._state)))

    def _drop(self, bound: float) -> None:
        super()._drop(bound)
        if self._audit is not None:
            decided = np.flatnonzero(self._state != FREE)
            value = (self._state[decided] == OPENED).astype(np.float64)
            box = Box(self._sets.model.master.opened[decided], value, value)
            self._audit.exclude(Exclusion("pruning", box, bound))
