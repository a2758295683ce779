"""Starting from a schedule that was found under smaller budgets."""

import numpy as np

from pcts.data.result import Result
from pcts.methods.auto.convex import Choice
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.questions import no_moves
from pcts_kernels.arrays import Bools
from pcts_kernels.search.recourse import Point


def adopt(model: SwitchingModel, start: Result) -> None:
    """Offer a schedule that is known to be valid for this case and within its budgets."""
    recourse, on = model.recourse, start.committed
    units, position = recourse.case.generators, {line: k for k, line in enumerate(recourse.case.lines.ids)}
    opened = np.zeros(len(position), np.bool_)
    opened[[position[line] for line in start.open_lines]] = True
    switched = {r.id: [position[line] for line in (*r.open, *r.close)] for r in start.contingencies}
    moves = no_moves(len(switched), max([model.budgets.width, *map(len, switched.values())]))
    for row, name in zip(moves, recourse.contingencies.ids, strict=True):
        row[: len(switched[name])] = switched[name]
    floor = np.maximum(start.energy - start.down_reserve, on * units.p_min)
    ceiling = np.minimum(start.energy + start.up_reserve, on * units.p_max)
    point = recourse.point(floor, np.array(start.energy), ceiling)
    at = model.budgets.situation(point, opened, no_moves(len(moves)), 0.0)
    answers = recourse.costs(at, recourse.everything, moves)
    model.incumbent.offer(np.array(on), at, answers.moves, answers.value)


def improve_from(model: SwitchingModel, opened: Bools, guide: Point) -> None:
    """Look for schedules with these opens, from the best schedule's corrective switches."""
    plan, moves = model.incumbent.plan, no_moves(len(model.recourse.everything), model.budgets.width)
    if plan is not None and plan.moves.shape[1] <= moves.shape[1]:
        changed = np.flatnonzero(opened != plan.opened)
        moves[:, : plan.moves.shape[1]] = np.where(np.isin(plan.moves, changed), -1, plan.moves)
    monitor = model.recourse.monitor
    model.primal.improve(Choice(opened, moves), guide, 2 * monitor.objective - monitor.bound, bold=True)
