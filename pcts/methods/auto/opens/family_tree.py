"""One depth-first search that branches on which line opens next.

A family is the sets that open some lines and keep some others closed. Its *core* is a few free lines whose
voltage laws lift its bound to a target. So a cheaper set opens one of them, and that is the branching: the
first is open, or it is closed and the second is open, and so on.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pcts.audit import Audit, Box, Exclusion
from pcts.methods.auto.opens.certificates import Opens
from pcts.methods.auto.opens.family_program import FamilyProgram, Proof
from pcts.methods.auto.opens.listing import Steps
from pcts.methods.auto.opens.set_program import SetProgram
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.family_bounds import FREE, KEPT, OPENED, Basis

_ENTRIES = 2**25  # of the tableaux along one branch
_ROUNDING = 1e-7


class Habits(NamedTuple):
    """How cores are chosen, by line that may open. A search adds its cores to the first two."""

    region: Bools
    """A core is taken from these lines if they suffice."""
    uses: Ints
    weight: Floats
    """A line with more is less likely to be in a core."""
    by_use: bool
    """Whether a core's lines open in the order of their uses, or else of their multipliers."""


class _GiveUp(Exception):
    """The search is out of LPs or of room."""


class FamilyTree:
    """It shows that no set's LP is under the target. Where one is, the target comes down to it."""

    def __init__(
        self,
        sets: SetProgram,
        program: FamilyProgram,
        habits: Habits,
        target: float,
        audit: Audit | None = None,
    ) -> None:
        self._sets, self._program, self._model, self._audit = sets, program, sets.model, audit
        self._habits, self._target, self._state = habits, target, np.full(len(program.lines), FREE)
        self._most = self.solves = 0
        self._least = math.inf
        self.best: tuple[float, Opens] = math.inf, ()
        """The lowest LP of a set that was under the target, and the set."""
        self.lead: tuple[float, Opens] = math.inf, ()
        """Likewise, of the sets that are under it with the region's laws alone."""

    def run(self, opens: Opens, more: int, solves: int) -> Generator[float, None, float]:
        """A bound on the sets with these opens and at most so many more; -inf if it takes too many LPs."""
        program, self._most, self._leading = self._program, solves, not opens
        self._state[np.isin(program.lines, opens)] = OPENED
        try:
            yield from self._search(
                program.solve(program.root, self._state, program.loose, self._target), more
            )
        except _GiveUp:
            return -math.inf
        return self._least

    def _search(self, relaxed: Proof, more: int) -> Steps:
        """Drop the family of `_state`. Its proof `relaxed` relies on no free line."""
        program, state, (region, uses, _, by_use) = self._program, self._state, self._habits
        solves, rounds = program.spent()
        self.solves += solves
        yield rounds
        if (
            self.solves > self._most
            or np.count_nonzero(state == OPENED) * relaxed.basis.tableau.size > _ENTRIES
        ):
            raise _GiveUp
        bound, law, basis = self._core(relaxed)
        core, order = np.flatnonzero(law), self._program.openable(state, law)
        uses[core], region[core] = uses[core] + 1, True
        state[core], state[order] = KEPT, FREE  # to open one of the others would split an island
        order = order[np.argsort(-(uses if by_use else np.abs(law))[order], kind="stable")]
        if more == 1:
            self._last(basis, order)
        else:
            del basis
            # The lines that cannot open are kept first, which helps with all the others.
            for line in [line for line in order.tolist() if self._child(relaxed, line) is not None]:
                if (child := self._child(relaxed, line)) is not None:
                    state[line] = OPENED
                    yield from self._search(child, more - 1)
                    state[line] = KEPT
        state[core] = KEPT
        self._drop(bound)
        state[core] = FREE

    def _child(self, relaxed: Proof, line: int) -> Proof | None:
        """The relaxation with the line open. If that reaches the target: None, and the line is kept."""
        self._state[line] = OPENED
        child = self._program.solve(relaxed.basis, self._state, self._program.loose, self._target)
        if child.bound < self._target:
            self._state[line] = FREE
            return child
        self._drop(child.bound)
        self._state[line] = KEPT
        return None

    def _core(self, relaxed: Proof) -> Proof:
        program, state, proof, (region, _, weight, _) = self._program, self._state, relaxed, self._habits
        if region.any():
            proof = program.tightened(proof, state, np.where(region, weight, np.inf), self._target)
            if proof.bound < self._target and self._leading:
                closed = program.solve(proof.basis, state, program.shut, 2 * abs(self._target)).bound
                self.lead = min(self.lead, (closed, program.opens(state)))
        proof = program.tightened(proof, state, np.where(region, 0.0, weight), self._target)
        if proof.bound < self._target:
            self._meet(proof.bound)
            if not proof.bound >= relaxed.bound - _ROUNDING * abs(relaxed.bound) > -math.inf:  # an LP failed
                raise _GiveUp
            self._target = min(self._target, proof.bound)
            self.best = min(self.best, (proof.bound, program.opens(state)))
        return program.thinned(proof, state, self._target)

    def _last(self, start: Basis, order: Ints) -> None:
        """With the last open a family is one set, and every law holds."""
        program, state = self._program, self._state
        start = program.solve(start, state, program.shut, self._target).basis
        for line in order.tolist():
            state[line] = OPENED
            bound = program.solve(start, state, program.shut, self._target).bound
            self._drop(bound if bound >= self._target else self._meet(bound))
            state[line] = KEPT

    def _meet(self, bound: float) -> float:
        """The family's smallest set is under the target by this LP. Return the bound of its own.

        It may hold a better schedule. What was dropped so far stays dropped under a lower target.
        """
        opens, monitor = self._program.opens(self._state), self._sets.recourse.monitor
        if bound < monitor.cutoff:
            found = self._sets.solve(opens, math.inf)
            self._sets.realise(opens, found)
            bound = max(bound, found.bound)
        if bound < self._target:
            self.best = bound, opens
            self._target = min(bound, monitor.cutoff) if bound <= monitor.objective else bound
        return bound

    def _drop(self, bound: float) -> None:
        self._least = min(self._least, bound)
        if self._audit is not None:
            decided = np.flatnonzero(self._state != FREE)
            value = (self._state[decided] == OPENED).astype(np.float64)
            box = Box(self._model.master.opened[decided], value, value)
            self._audit.exclude(Exclusion("pruning", box, bound))
