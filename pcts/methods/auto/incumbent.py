"""The best schedule so far."""

from dataclasses import dataclass, replace

import numpy as np

from pcts.errors import SolverError
from pcts.formulation.schedule import Schedule, Sparse
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, Situation, no_moves
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import Grid, Point

_QUICK = 1e6  # contingencies times lines, up to which writing out the responses takes no time to speak of
_OTHER = 0.005  # a schedule that is so much cheaper than the last timed one is timed again
_MARGIN = 1.25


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
        self._timed = np.inf

    def offer(self, committed: Bools, at: Situation, moves: Ints, values: Floats, took: float = 0.0) -> None:
        """Consider a schedule, given each contingency's cost. It must be shown to fit the intact grid.

        If the costs `took` so many seconds, so will writing it out. A sample can miss the few slow LPs.
        """
        recourse, point = self._recourse, at.point
        units = recourse.case.generators
        cost = float(
            (units.fixed_cost + units.running_cost(point.energy))[committed].sum()
            + units.up_cost @ (point.ceiling - point.energy)
            + units.down_cost @ (point.energy - point.floor)
            + recourse.case.study.switch_cost * len(at.opened)
            + recourse.unit * values.sum()
        )
        if cost < recourse.monitor.objective and recourse.before_outage(at).value[0] < np.inf:
            opened = np.zeros(len(at.state), dtype=np.bool_)
            opened[list(at.opened)] = True
            self.plan = Plan(committed, point, opened, unpinned(at, moves), values.copy())
            far = cost < self._timed - _OTHER * abs(cost)
            recourse.monitor.offer(cost)
            if far and recourse.monitor.time_limit < np.inf and len(values) * len(at.state) > _QUICK:
                self._timed = cost
                recourse.monitor.keep_back(
                    _MARGIN * max(recourse.pace(at, self.plan.moves) * len(values), took)
                )

    def schedule(self) -> Schedule | None:
        """The best plan with every contingency's response in full."""
        plan, recourse = self.plan, self._recourse
        if plan is None:
            return None
        count, point = len(recourse.contingencies), plan.point
        at = self._budgets.situation(point, plan.opened, no_moves(count), 0.0)
        redispatch, shed, spill = self._responses(at, plan)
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

    def _responses(self, at: Situation, plan: Plan) -> tuple[Sparse, Sparse, Sparse]:
        """Redispatch, shed and spill. What was just within tolerance may miss it by another pivot path."""
        recourse, grid = self._recourse, self._recourse.grid
        left, at_sites, at_buses = recourse.everything, list[Sparse](), list[Sparse]()
        for tolerance in (at.rules.tolerance, 10 * at.rules.tolerance):
            asked = replace(at, rules=at.rules._replace(tolerance=tolerance))
            busy, answers = recourse.responses(asked, left, plan.moves[left])
            solved = np.isfinite(answers.value)
            for found, (job, item, value) in (
                (at_sites, answers.changes(True)),
                (at_buses, answers.changes(False)),
            ):
                found.append(Sparse(left[busy[job[solved[job]]]], item[solved[job]], value[solved[job]]))
            if not len(left := left[busy[~solved]]):
                break
        else:
            raise SolverError("numerical trouble: a contingency's response could not be reproduced")
        moved = Sparse.summed(*at_sites)
        contingency, bus, relief = Sparse.summed(*at_buses)
        redispatch, beyond = _share_out(grid, at.point, moved)
        shed, spill = (Sparse(contingency, bus, np.maximum(sign * relief, 0.0)) for sign in (1, -1))
        return redispatch, Sparse.summed(shed), Sparse.summed(spill, beyond)


def _share_out(grid: Grid, point: Point, moved: Sparse) -> tuple[Sparse, Sparse]:
    """Each site's change, shared by its units in proportion to reserve; and by bus, the rest as spill."""
    contingency, site, change = moved
    by_site = np.argsort(grid.unit_site, kind="stable")
    start = np.searchsorted(grid.unit_site[by_site], np.arange(len(grid.site_bus) + 1))
    count = np.diff(start)[site]
    entry = np.arange(len(site)).repeat(count)
    unit = by_site[start[site][entry] + np.arange(len(entry)) - (np.cumsum(count) - count)[entry]]
    reserve = np.where(change[entry] > 0, point.ceiling[unit], point.floor[unit]) - point.energy[unit]
    failing = np.arange(len(grid.unit_start) - 1).repeat(np.diff(grid.unit_start))
    reserve[np.isin(contingency[entry] * len(by_site) + unit, failing * len(by_site) + grid.unit_index)] = 0.0
    total = np.bincount(entry, reserve, len(site))
    share = np.minimum(change / np.where(total != 0, total, np.inf), 1.0)
    spill = np.maximum(np.minimum(total, 0.0) - change, 0.0) * grid.site_spills[site]
    redispatch = Sparse.summed(Sparse(contingency[entry], unit, reserve * share[entry]))
    return redispatch, Sparse(contingency, grid.site_bus[site], spill)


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
