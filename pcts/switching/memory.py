"""What one solve hands to the next on the same grid.

No cut is carried over, since new data can make any of them wrong. Their prices are: any prices give a valid
cut once the right-hand side is computed again, and the old ones are nearly the best.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcts.audit import Box
from pcts.switching.master import INTACT, Master, PriceCut, price_cuts_among
from pcts.switching.model import SwitchingModel
from pcts.switching.primal import Choice
from pcts.switching.recourse import Situation
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.recourse import Grid


@dataclass(frozen=True, eq=False)
class Memory:
    """The best schedule's discrete decisions, and the cuts that held it and the root's bound."""

    meaning: tuple[bytes, ...]
    choice: Choice
    primal: list[PriceCut]
    root: list[PriceCut]


def remember(model: SwitchingModel) -> Memory | None:
    """None if there is no schedule to start from."""
    plan, best = model.incumbent.plan, model.primal.best
    if plan is None:
        return None
    tight = model.master.relaxation.tight_since(model.root_solves - 1)
    root = price_cuts_among((cut for cut in tight if not len(cut.box.index)), "flow", "transport", "hull")
    held = best.tight if best else root
    choice = Choice(plan.opened, plan.moves, dict(enumerate(plan.committed.tolist())))
    return Memory(_meaning(model), choice, price_cuts_among(held, "flow", "transport", "benders"), root)


def recall(model: SwitchingModel, memory: Memory) -> None:
    """Give a new model its first cuts and its first schedule."""
    if memory.meaning != _meaning(model):
        return
    recourse, master, primal, choice = model.recourse, model.master, model.primal, memory.choice
    scope = model.decisions.scope(master.relaxation.lower, master.relaxation.upper)
    point = recourse.point(*[recourse.grid.unit_least] * 3)  # with prices, any point in range will do
    at = model.budgets.situation(point, scope.opened, scope.pins, model.slack(0.0), scope.undecided)
    if choice.moves.shape[1] == model.separator.moves.shape[1] and not choice.opened.any():
        model.separator.moves = choice.moves.copy()
    cuts = _flow_cuts(master, at, memory.root, model.decisions.box(scope, INTACT))
    which, price = _prices(recourse.grid, memory.root, "transport")
    price = recourse.usable(which, price)
    boxes = [model.decisions.box(scope, contingency) for contingency in which.tolist()]
    cuts += master.price_cuts("transport", which, price, recourse.relaxed(at, which, price).bound, boxes)
    cuts += model.separator.at_prices(at, scope, *_prices(recourse.grid, memory.root, "hull"))
    master.relaxation.store(cuts)

    at = primal.situation(point, choice)
    cuts = _flow_cuts(primal.master, at, memory.primal, primal.box(INTACT, choice))
    which, price = _prices(recourse.grid, memory.primal, "transport", "benders")
    price, moves = recourse.usable(which, price), choice.moves[which]
    rhs = recourse.fixed(at, which, moves, price).bound - primal.fees(moves)
    boxes = [primal.box(contingency, choice) for contingency in which.tolist()]
    primal.master.relaxation.add(cuts + primal.master.price_cuts("benders", which, price, rhs, boxes))
    forced = master.relaxation.lower[master.units.on] > 0
    on = {unit: flag or bool(forced[unit]) for unit, flag in choice.on.items()}
    model.resumed = primal.converge(Choice(choice.opened, choice.moves, on)) is not None


def _flow_cuts(master: Master, at: Situation, cuts: Sequence[PriceCut], box: Box) -> list[PriceCut]:
    """No output within the limits has a lower price.energy than the least that the kernel proves."""
    _, price = _prices(master.recourse.grid, cuts, "flow")
    if not len(price):
        return []
    found = master.recourse.before_outage(at, price=price)
    rhs = np.where(found.bound == np.inf, -np.inf, found.bound)
    return master.intact_cuts(found, price, rhs, [box] * len(rhs))


def _prices(grid: Grid, cuts: Sequence[PriceCut], *kinds: str) -> tuple[Ints, Floats]:
    cuts = price_cuts_among(cuts, *kinds)
    price = np.array([cut.price for cut in cuts]).reshape(len(cuts), len(grid.site_bus))
    return np.array([cut.contingency for cut in cuts], dtype=np.int64), price


def _meaning(model: SwitchingModel) -> tuple[bytes, ...]:
    """What prices and moves refer to."""
    grid = model.recourse.grid
    return grid.unit_site.tobytes(), grid.site_spills.tobytes(), model.budgets.candidates.tobytes()
