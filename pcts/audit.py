"""What a solve claims along the way, for those who want to check it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pcts_kernels.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Box:
    """The points with `lower[k] <= x[index[k]] <= upper[k]` for every k. `Box()` holds all points."""

    index: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    lower: Floats = field(default_factory=lambda: np.zeros(0))
    upper: Floats = field(default_factory=lambda: np.zeros(0))


EVERYWHERE = Box()


@dataclass(frozen=True, eq=False)
class Cut:
    """The claim that `value @ x[index] >= rhs` for every feasible point of `box`."""

    kind: str
    index: Ints
    value: Floats
    rhs: float
    box: Box = EVERYWHERE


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
