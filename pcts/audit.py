"""What a solve claims along the way, for those who want to check it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pcts.errors import InputError
from pcts_kernels.arrays import Floats, Ints

__all__ = ["Audit", "AuditError", "Box", "Cut", "DebugSolution", "Exclusion", "Recorder", "Space"]


@dataclass(frozen=True, eq=False)
class Box:
    """The points with `lower[k] <= x[index[k]] <= upper[k]` for every k. `Box()` holds all points."""

    index: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))

    def contains(self, point: Floats) -> bool:
        """Whether the point lies in the box, to within rounding."""
        values = point[self.index]
        slack = 1e-9 * np.maximum(np.abs(values), 1.0)
        return bool(np.all((values >= self.lower - slack) & (values <= self.upper + slack)))


EVERYWHERE = Box()


@dataclass(frozen=True, eq=False)
class Cut:
    """The claim that `value @ x[index] >= rhs` for every feasible point of `box`."""

    kind: str
    index: Ints
    value: Floats
    rhs: float
    box: Box = EVERYWHERE

    def violation(self, point: Floats) -> float:
        """By how much the point misses the inequality, whatever the box: positive if it is cut off."""
        return float(self.rhs - self.value @ point[self.index])

    def removes(self, point: Floats, tolerance: float = 1e-6) -> bool:
        """Whether the point is in the box and cut off, by more than `tolerance` times the largest term."""
        size = np.abs(self.value * point[self.index]).max(initial=1.0)
        return self.box.contains(point) and not self.violation(point) <= tolerance * size


@dataclass(frozen=True, eq=False)
class Exclusion:
    """The claim that no feasible point of `box` costs less than `bound`: a `pruning` or a `fixing`."""

    kind: str
    box: Box
    bound: float


class Space(Protocol):
    """The variables that a method's cuts and boxes index. More may be added during a solve."""

    def names(self) -> Sequence[str]:
        """One name per variable."""

    def point(self, solution: Any) -> Floats:
        """A known solution of the problem, in these variables."""


class Audit:
    """Subclass this, and pass an instance as `audit`. An exception raised here ends the solve."""

    def begin(self, space: Space) -> None:
        """Called before the first cut."""

    def cut(self, cut: Cut, point: Floats) -> None:
        """Called with each cut, and the LP point that it was made to separate."""

    def exclude(self, exclusion: Exclusion) -> None:
        """Called with each part of the search space that is dropped."""


class AuditError(AssertionError):
    """A claim is false. `claim` is the cut or exclusion, and `point` the witness."""

    def __init__(self, message: str, claim: Cut | Exclusion, point: Floats) -> None:
        super().__init__(message, claim, point)
        self.claim, self.point = claim, point

    def __str__(self) -> str:
        return str(self.args[0])


class Recorder(Audit):
    """Keeps every claim of one solve."""

    space: Space

    def __init__(self) -> None:
        self.cuts: list[tuple[Cut, Floats]] = []
        """Each cut, with the point that it was made to separate."""
        self.exclusions: list[Exclusion] = []

    def begin(self, space: Space) -> None:
        self.space, self.cuts, self.exclusions = space, [], []

    def cut(self, cut: Cut, point: Floats) -> None:
        self.cuts.append((cut, point))

    def exclude(self, exclusion: Exclusion) -> None:
        self.exclusions.append(exclusion)


class DebugSolution(Audit):
    """Raises `AuditError` at the first cut, fixing or pruning that wrongly excludes a known solution.

    `solution` is a result for the same problem, from any method. An optimal one tests the most. A box that
    holds it may be dropped, but only with a bound that is no higher than its cost.
    """

    def __init__(self, solution: Any, tolerance: float = 1e-6) -> None:
        if solution.objective is None:
            raise InputError("the result to debug with holds no solution")
        self._solution, self._tolerance = solution, tolerance
        self.checked = 0
        """The number of claims whose box held the solution."""

    def begin(self, space: Space) -> None:
        self._space, self._point = space, space.point(self._solution)

    def cut(self, cut: Cut, point: Floats) -> None:
        known = self._known(cut.index, cut.box.index)
        self.checked += cut.box.contains(known)
        if cut.removes(known, self._tolerance):
            names = self._space.names()
            terms = [f"{a:+.6g} {names[j]}" for j, a in zip(cut.index[:6], cut.value[:6], strict=True)]
            text = " ".join(terms) + (" ..." if len(cut.index) > 6 else "") + f" >= {cut.rhs:.10g}"
            message = f"a {cut.kind} cut removes the known solution by {cut.violation(known):.3g}: {text}"
            raise AuditError(message, cut, known)

    def exclude(self, exclusion: Exclusion) -> None:
        known, cost = self._known(exclusion.box.index), self._solution.objective
        if exclusion.box.contains(known):
            self.checked += 1
            if not exclusion.bound <= cost + self._tolerance * max(abs(cost), 1.0):
                message = (
                    f"a {exclusion.kind} drops the known solution, which costs {cost:.10g}, "
                    f"with the bound {exclusion.bound:.10g}"
                )
                raise AuditError(message, exclusion, known)

    def _known(self, *indices: Ints) -> Floats:
        if any(index.max(initial=-1) >= len(self._point) for index in indices):  # the space has grown
            self._point = self._space.point(self._solution)
        return self._point
