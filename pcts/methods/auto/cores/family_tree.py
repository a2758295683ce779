"""One depth-first search that branches on which line opens next.

A family is the sets that open some lines and keep some others closed. Its *core* is a few free lines whose
voltage laws lift its bound to a target. So a cheaper set opens one of them, and that is the branching: the
first is open, or it is closed and the second is open, and so on.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pcts.methods.auto.cores.family_program import FamilyProgram, Proof
from pcts.methods.auto.questions import Opens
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

    @classmethod
    def new(cls, weight: Floats) -> "Habits":
        """With no region yet."""
        return cls(np.zeros(len(weight), np.bool_), np.zeros(len(weight), np.int64), weight, False)


class _GiveUp(Exception):
    """The search is out of LPs or of room."""


class FamilyTree:
    """It shows that no set's LP is under the target. Where one is, the target comes down to it."""

    def __init__(self, program: FamilyProgram, habits: Habits, target: float) -> None:
        self._program, self._habits, self._target = program, habits, target
        self._state, self._least = np.full(len(program.lines), FREE), math.inf
        self._most = self.solves = 0
        self.best: tuple[float, Opens] = math.inf, ()
        """The lowest LP of a set that was under the target, and the set."""

    def run(self, state: Ints, more: int, solves: int) -> Generator[float, None, float]:
        """A bound on the family's sets with at most so many more opens; -inf if it takes too many LPs."""
        program, self._most, self._state[:] = self._program, solves, state
        try:
            yield from self._search(program.solve(program.root, state, program.loose, self._target), more)
        except _GiveUp:
            return -math.inf
        return self._least

    def finished(self, state: Ints, more: int, solves: int) -> float:
        """`run`, in one go."""
        steps = self.run(state, more, solves)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                return float(end.value)

    def _search(self, relaxed: Proof, more: int) -> Iterator[float]:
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
        order = self._openable(core := np.flatnonzero(law))
        uses[core], region[core] = uses[core] + 1, True
        state[core], state[order] = KEPT, FREE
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
            if proof.bound < self._target:
                self._stray(proof)
        proof = program.tightened(proof, state, np.where(region, 0.0, weight), self._target)
        if proof.bound < self._target:
            self._meet(proof.bound)
            # More laws cannot lower the bound, unless an LP failed.
            if not proof.bound >= relaxed.bound - _ROUNDING * (1 + abs(relaxed.bound)) > -math.inf:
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
        """The family's smallest set is under the target. Return its bound.

        What was dropped so far stays dropped under a lower target.
        """
        self._target, self.best = bound, (bound, self._program.opens(self._state))
        return bound

    def _openable(self, core: Ints) -> Ints:
        """Those that some set of the family opens."""
        return core

    def _stray(self, proof: Proof) -> None:
        """Called when the region's laws leave the family under the target."""

    def _drop(self, bound: float) -> None:
        self._least = min(self._least, bound)
