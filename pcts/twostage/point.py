"""One LP point of the master, and what the blocks answer at it."""

from pcts.audit import Cut
from pcts.engine.nested import Found
from pcts.engine.tree import Visit
from pcts.twostage.first_stage import Master, Region
from pcts.twostage.subproblems import Recourse, exact, linear
from pcts_kernels.arrays import Floats

_FIRST_SEARCH = 10_000_000  # work per block
_LAST_SEARCH = 640_000_000  # what this leaves open is branched on


class Point:
    """The LP relaxations are solved at once, and the integer problems when first asked for.

    `known` holds each block's latest integer solution, and is updated.
    """

    def __init__(
        self, master: Master, recourse: Recourse, visit: Visit, region: Region, known: list[Floats | None]
    ) -> None:
        self.visit, self.region, self.solution = visit, region, visit.solution.x
        self._master, self._recourse, self._known = master, recourse, known
        self.x, self.fractional = master.point(self.solution, visit.lower, visit.upper)
        self.eta, self.tolerances = self.solution[master.count :], master.tolerances(visit.bound)
        self.needed = self.eta + self.tolerances
        """A plane must be higher than this to make a cut."""
        self._questions = {index: (region.question(index, self.x),) for index in range(len(master.blocks))}
        self._found: dict[int, Found] = {}
        self._budget = _FIRST_SEARCH
        recourse.move_to(self.x)
        self.linear = recourse.ask(linear, self._questions)
        if not self.fractional:
            master.offer(self.x, [answer.x if answer.whole else None for answer in self.linear.values()])

    def benders_cuts(self) -> list[Cut]:
        """The violated optimality and feasibility cuts of the LP relaxations."""
        planes = {index: answer.plane for index, answer in self.linear.items()}
        return self.region.cuts(planes, self.x, self.needed)

    def exact(self, wanted: list[int] | None = None) -> dict[int, Found]:
        """The integer problems of the wanted blocks, or of all."""
        wanted = list(self.linear) if wanted is None else wanted
        budget, arguments = self._budget, {}
        for index in wanted:
            plane, x, whole = self.linear[index]
            if index in self._found:
                continue
            if whole and x is not None and plane is not None:
                self._found[index] = Found(
                    plane.height, float(self._master.blocks[index].program.cost @ x), x
                )
            elif plane is not None and plane.kind == "feasibility":
                self._found[index] = Found(float("inf"), float("inf"), None)
            else:
                arguments[index] = (
                    *self._questions[index],
                    self._known[index],
                    self.tolerances[index],
                    budget,
                )
        if arguments:
            self._found |= self._recourse.ask(exact, arguments)
        for index in wanted:
            if self._found[index].x is not None:
                self._known[index] = self._found[index].x
        return {index: self._found[index] for index in wanted}

    def solutions(self) -> list[Floats | None]:
        """The best known of each block, at an integer point. They are offered as a whole."""
        solutions = [found.x for found in self.exact().values()]
        self._master.offer(self.x, solutions)
        return solutions

    def deepen(self, wanted: list[int]) -> bool:
        """Search the wanted blocks that are still open again, for longer. False if there is no more to do."""
        found = self.exact(wanted)
        unsure = [k for k in wanted if found[k].bound < found[k].value - 2 * self.tolerances[k]]
        if not unsure or self._budget >= _LAST_SEARCH:
            return False
        self._budget *= 4
        for index in unsure:
            del self._found[index]
        self.solutions()
        return True

    def shortfalls(self, wanted: list[int] | None = None) -> dict[int, float]:
        """For each block whose best solution costs more than its eta, by how much."""
        return {
            index: float(found.value - self.eta[index])
            for index, found in self.exact(wanted).items()
            if found.x is None or found.value > self.needed[index]
        }
