"""The best schedule so far."""

from dataclasses import dataclass, replace

import numpy as np

from pcts.errors import SolverError
from pcts.formulation.schedule import Schedule, Sparse
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, Situation, no_moves
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.batch import Answers
from pcts_kernels.search.recourse import Point, share_out

_CHUNK = 256  # contingencies whose dense details are held at once


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule and each contingency's switches."""

    committed: Bools
    point: Point
    opened: Bools
    moves: Ints
    costs: Floats
    """By contingency, in the kernels' units."""


class Incumbent:
    """Prices plans at their true cost, and keeps the best."""

    def __init__(self, recourse: Recourse, budgets: Budgets) -> None:
        self._recourse, self._budgets = recourse, budgets
        self.plan: Plan | None = None

    def offer(self, committed: Bools, at: Situation, moves: Ints, values: Floats) -> None:
        """Consider a schedule that is feasible before any outage, given each contingency's cost."""
        recourse, point = self._recourse, at.point
        units = recourse.case.generators
        cost = float(
            (units.fixed_cost + units.running_cost(point.energy))[committed].sum()
            + units.up_cost @ (point.ceiling - point.energy)
            + units.down_cost @ (point.energy - point.floor)
            + recourse.case.study.switch_cost * len(at.opened)
            + recourse.unit * values.sum()
        )
        if cost < recourse.monitor.objective:
            opened = np.zeros(len(at.state), dtype=np.bool_)
            opened[list(at.opened)] = True
            self.plan = Plan(committed, point, opened, unpinned(at, moves), values.copy())
            recourse.monitor.offer(cost)

    def schedule(self) -> Schedule | None:
        """The best plan with every contingency's response in full."""
        plan, recourse = self.plan, self._recourse
        if plan is None:
            return None
        count, point = len(recourse.contingencies), plan.point
        at = self._budgets.situation(point, plan.opened, no_moves(count), 0.0)
        chunks = np.array_split(recourse.everything, count // _CHUNK + 1)
        tables = [self._responses(at, which, plan.moves[which]) for which in chunks]
        redispatch, shed, spill = (
            Sparse(*map(np.concatenate, zip(*parts, strict=True))) for parts in zip(*tables, strict=True)
        )
        contingency, place = np.nonzero(plan.moves >= 0)
        line = plan.moves[contingency, place]
        on = plan.committed
        return Schedule(
            on,
            np.where(on, point.energy, 0.0) + 0.0,
            np.where(on, point.ceiling - point.energy, 0.0),
            np.where(on, point.energy - point.floor, 0.0),
            plan.opened,
            Sparse(contingency, line, np.where(plan.opened[line], -1.0, 1.0)),
            redispatch,
            shed,
            spill,
        )

    def _responses(self, at: Situation, which: Ints, moves: Ints) -> list[Sparse]:
        """Redispatch, shed and spill."""
        grid, point = self._recourse.grid, at.point
        usage = self._solved(at, which, moves).usage
        sites = len(grid.site_bus)
        relief = usage[:, sites : sites + len(grid.demand)]
        spill = np.maximum(-relief, 0.0)
        redispatch = share_out(grid, point, which, usage, spill)
        tables = map(Sparse.of, (redispatch, np.maximum(relief, 0.0), spill))
        return [table._replace(contingency=which[table.contingency]) for table in tables]

    def _solved(self, at: Situation, which: Ints, moves: Ints) -> Answers:
        """A response that was just within tolerance may miss it by another pivot path, so retry once."""
        for tolerance in (at.rules.tolerance, 10 * at.rules.tolerance):
            rules = at.rules._replace(tolerance=tolerance)
            answers = self._recourse.fixed(replace(at, rules=rules), which, moves, details=True)
            if np.isfinite(answers.value).all():
                return answers
        raise SolverError("numerical trouble: a contingency's response could not be reproduced")


def unpinned(at: Situation, moves: Ints) -> Ints:
    """The moves that give the same topologies with no pins."""
    pinned = np.flatnonzero(at.pins[:, 0] >= 0).tolist()
    lists = [sorted(at.final(contingency, moves[contingency]) ^ at.opened) for contingency in pinned]
    merged = no_moves(len(moves), max([moves.shape[1], *map(len, lists)]))
    merged[:, : moves.shape[1]] = moves
    for contingency, lines in zip(pinned, lists, strict=True):
        merged[contingency] = -1
        merged[contingency, : len(lines)] = lines
    return merged
