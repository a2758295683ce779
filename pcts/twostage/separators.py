"""The cuts that use integrality."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcts.audit import Box, Cut
from pcts.twostage.disjunction import Row, convexify
from pcts.twostage.first_stage import Master, violated
from pcts.twostage.lagrangian import lagrangian
from pcts.twostage.point import Point
from pcts.twostage.roundings import Rounding
from pcts.twostage.subproblems import Plane, Recourse
from pcts_kernels.arrays import Floats

_HULL_WORK = 30_000_000  # per block and round
_TERMS = 8
_MAX_AGE = 5  # solves that a convexification cut may go unused


class Separator:
    """With no cuts of this kind, branching alone closes the gap."""

    def __init__(self, master: Master, recourse: Recourse) -> None:
        self._master, self._recourse = master, recourse

    def cheap_cuts(self, point: Point) -> list[Cut]:
        """Cuts that ask nothing of the blocks."""
        return []

    def exact_cuts(self, point: Point) -> list[Cut]:
        """Cuts that make an eta exact at an integer point. Each point needs them once."""
        return []

    def convexifying_cuts(self, point: Point) -> list[Cut]:
        """Cuts that approach a convex hull. The search asks for them while they pay."""
        return []

    def hints(self, point: Point) -> dict[int, Floats]:
        """For underestimated blocks, solutions at a first stage nearby that cost what their etas promise."""
        return {}


class Projected(Separator):
    """Cuts made in the first stage's own space: rounding, integer L-shaped and Lagrangian."""

    def __init__(self, master: Master, recourse: Recourse) -> None:
        super().__init__(master, recourse)
        first, self._rounding = master.first, Rounding(master.relaxation)
        self._integer = np.isin(np.arange(master.count), first.integer)
        binary = (self._integer & (first.upper - first.lower <= 1)) | (first.upper == first.lower)
        self._mixed = [
            index
            for index, block in enumerate(master.blocks)
            if len(block.discrete) and not binary[block.linked].all()
        ]
        self._points = {index: np.zeros((0, len(master.blocks[index].program.cost))) for index in self._mixed}

    def cheap_cuts(self, point: Point) -> list[Cut]:
        """Roundings of the cuts so far."""
        return self._rounding.cuts(point.visit) if point.fractional else []

    def exact_cuts(self, point: Point) -> list[Cut]:
        """Integer L-shaped cuts, on top of the LP's cut, where the linked variables are at a corner.

        At a corner of an integer box the distance d(x) to it is linear, and at least 1 at every other point.
        So `LP cut + (true cost - LP value) * (1 - d(x))` is exact there, and under the LP cut elsewhere.
        """
        if point.fractional:
            return []
        master, region = self._master, point.region
        corners: dict[int, tuple[Plane, Floats, bool]] = {}
        for index in point.shortfalls():
            linked, base = master.blocks[index].linked, point.linear[index].plane
            at = point.x[linked]
            for narrow, box in ((True, region), (False, master.first)):
                lower, upper = box.lower[linked], box.upper[linked]
                cornered = (lower == upper) | (self._integer[linked] & ((at == lower) | (at == upper)))
                if base is not None and base.kind == "benders" and cornered.all():
                    corners[index] = base, (at == lower).astype(np.float64) - (at == upper), narrow
        while True:
            planes = {
                k: _raised(*corners[k][:2], found.bound) for k, found in point.exact(list(corners)).items()
            }
            cuts = [
                master.cut(k, plane, point.x[master.blocks[k].linked], region.box(k, corners[k][2]))
                for k, plane in planes.items()
                if violated(plane, point.needed[k])
            ]
            if cuts or point.visit.bound >= master.monitor.cutoff or not point.deepen(list(corners)):
                return cuts

    def convexifying_cuts(self, point: Point) -> list[Cut]:
        """Lagrangian cuts, for the underestimated blocks whose linked variables are not all binary."""
        arguments = {}
        found = point.exact(self._mixed)
        for index, short in point.shortfalls(self._mixed).items():
            start, points, known = point.linear[index].plane, self._points[index], found[index].x
            if start is None or start.kind != "benders":
                continue
            if known is not None and (known[self._master.blocks[index].program.integer] % 1 == 0).all():
                points = np.vstack((points, known))
            excess = short if short < math.inf else max(abs(start.height), 1.0)
            question = point.region.question(index, point.x, narrow=True)
            goal = point.needed[index], excess, point.tolerances[index]
            arguments[index] = (question, start, points, *goal, _HULL_WORK)
        hulls = self._recourse.ask(lagrangian, arguments)
        self._points |= {index: hull.points for index, hull in hulls.items()}
        planes = {index: hull.plane for index, hull in hulls.items()}
        return point.region.cuts(planes, point.x, point.needed, narrow=True)

    def hints(self, point: Point) -> dict[int, Floats]:
        """Of the points that span a block's hull, the nearest one that is cheap enough."""
        hints = {}
        for index in point.shortfalls(self._mixed):
            block, points = self._master.blocks[index], self._points[index]
            moves = abs(points[:, : len(block.linked)] - point.x[block.linked])
            distance = (moves / np.maximum(abs(point.x[block.linked]), 1.0)).sum(axis=1)
            cheap = points @ block.program.cost <= point.needed[index]
            cheap &= ~moves[:, self._integer[block.linked]].any(axis=1)
            if cheap.any():
                hints[index] = points[cheap][distance[cheap].argmin()]
        return hints


def _raised(base: Plane, away: Floats, bound: float) -> Plane:
    if bound == math.inf:
        return Plane("integer feasibility", 1.0, -away)
    return Plane("integer L-shaped", bound, base.slope - max(bound - base.height, 0.0) * away)


@dataclass
class _Held:
    row: Row
    box: Box
    age: int = 0


class Disjunctive(Separator):
    """The thesis's cuts: convexify the block by disjunctive cuts, and take the Benders cut of that LP.

    Multi-term cuts rely on the node's box, so only its descendants inherit them. Two-term cuts are made over
    the root's box, as Sherali and Fraticelli do, and rely only on the node's decisions.
    """

    def __init__(
        self,
        master: Master,
        recourse: Recourse,
        two_term: bool,
        report: Callable[[int, Row, Box], None] | None,
    ) -> None:
        super().__init__(master, recourse)
        self._two_term, self._report = two_term, report
        self._held: list[list[_Held]] = [[] for _ in master.blocks]

    def convexifying_cuts(self, point: Point) -> list[Cut]:
        """One Benders cut for each underestimated block, at an integer first stage."""
        if point.fractional:
            return []
        master, region, visit, cuts = self._master, point.region, point.visit, []
        lower, upper = master.relaxation.completed(visit.lower, visit.upper)
        inherited = {
            index: [
                held
                for held in self._held[index]
                if (
                    (lower[held.box.index] >= held.box.lower) & (upper[held.box.index] <= held.box.upper)
                ).all()
            ]
            for index in point.shortfalls()
        }
        narrow, terms = not self._two_term, 2 if self._two_term else _TERMS
        arguments = {
            index: (region.question(index, point.x, narrow), [held.row for held in rows], terms)
            for index, rows in inherited.items()
        }
        for index, (answer, rows, duals) in self._recourse.ask(convexify, arguments).items():
            box = visit.box if narrow else region.box(index)
            new = [_Held(row, box) for row in rows]
            for held, dual in zip(inherited[index] + new, duals, strict=True):
                held.age = 0 if dual else held.age + 1
            self._held[index] = [held for held in self._held[index] + new if held.age <= _MAX_AGE]
            master.monitor.cuts += len(rows)
            if self._report is not None:
                for row in rows:
                    self._report(index, row, box)
            if answer.plane is not None and violated(answer.plane, point.needed[index]):
                kind = "ancestral benders" if answer.plane.kind == "benders" else "ancestral feasibility"
                cuts.append(master.cut(index, answer.plane._replace(kind=kind), arguments[index][0].at, box))
        return cuts
