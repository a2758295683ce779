"""What one solve hands to the next on the same grid.

No cut is carried over, since new data can make any of them wrong. Their prices are: any prices give a valid
cut once the right-hand side is computed again, and the old ones are nearly the best.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcts.audit import EVERYWHERE, Box
from pcts.methods.auto.convex import Choice, Rigour
from pcts.methods.auto.master import INTACT, Master, PriceCut, price_cuts_among
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.questions import Recourse, Situation
from pcts_kernels.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Memory:
    """The best schedule's discrete decisions, and the cuts that held it and the root's bound."""

    meaning: tuple[bytes, ...]
    choice: Choice
    shared: list[PriceCut]
    """Those that held for every topology, or for all that the root had left."""
    own: list[PriceCut]
    """Those that held for the schedule's."""
    suspects: Ints


def remember(model: SwitchingModel) -> Memory | None:
    """None if there is no schedule to start from."""
    plan, best = model.incumbent.plan, model.primal.best
    if plan is None:
        return None
    root, held = model.master.relaxation.tight_since(model.root_solves - 1), best.tight if best else []
    shared = [cut for cut in root + held if not len(cut.box.index)] + price_cuts_among(
        model.root_cuts, "hull"
    )
    own = [cut for cut in held if len(cut.box.index)]
    choice = Choice(plan.opened, plan.moves, dict(enumerate(plan.committed.tolist())))
    kinds = "flow", "transport", "hull", "benders"
    kept = price_cuts_among(dict.fromkeys(shared), *kinds), price_cuts_among(own, *kinds)
    return Memory(_meaning(model), choice, *kept, model.primal.suspects.current)


def recall(model: SwitchingModel, memory: Memory) -> None:
    """Give a new model its first cuts and its first schedule."""
    if memory.meaning != _meaning(model):
        return
    recourse, master, primal, choice = model.recourse, model.master, model.primal, memory.choice
    primal.suspects.note(memory.suspects)
    scope = model.decisions.scope(master.relaxation.lower, master.relaxation.upper)
    point = recourse.point(*[recourse.grid.unit_least] * 3)  # with prices, any point in range will do
    at = model.budgets.situation(point, scope.opened, scope.pins, model.slack(0.0), scope.undecided)
    if choice.moves.shape[1] == model.separator.moves.shape[1] and not choice.opened.any():
        model.separator.moves = choice.moves.copy()
    which, price = _prices(recourse, memory.shared, "transport")
    rhs = recourse.relaxed(at, which, price).bound
    shared = master.price_cuts("transport", which, price, rhs, [EVERYWHERE] * len(rhs))
    shared += _flow_cuts(master, at, memory.shared, EVERYWHERE)
    hull = model.separator.at_prices(at, scope, *_prices(recourse, memory.shared, "hull"))
    master.relaxation.store(shared + hull)

    at = primal.situation(point, choice)
    which, price = _prices(recourse, memory.own, "benders")
    rhs = recourse.fixed(at, which, choice.moves[which], price).bound - recourse.fees(choice.moves[which])
    own = master.price_cuts("benders", which, price, rhs, [primal.box(c, choice) for c in which.tolist()])
    primal.master.relaxation.add(
        shared + own + _flow_cuts(master, at, memory.own, primal.box(INTACT, choice))
    )
    forced = master.relaxation.lower[master.units.on] > 0
    on = {unit: flag or bool(forced[unit]) for unit, flag in choice.on.items()}
    model.hull_rounds.resumed = primal.converge(replace(choice, on=on), rigour=Rigour.ADAPTIVE) is not None


def _flow_cuts(master: Master, at: Situation, cuts: Sequence[PriceCut], box: Box) -> list[PriceCut]:
    """No output within the limits has a lower price.energy than the least that the kernel proves."""
    _, price = _prices(master.recourse, cuts, "flow")
    if not len(price):
        return []
    found = master.recourse.before_outage(at, price=price)
    rhs = np.where(found.bound == np.inf, -np.inf, found.bound)
    return master.intact_cuts(price, rhs, [box] * len(rhs), list(map(found.duals, range(len(rhs)))))


def _prices(recourse: Recourse, cuts: Sequence[PriceCut], kind: str) -> tuple[Ints, Floats]:
    cuts = price_cuts_among(cuts, kind)
    price = np.array([cut.price for cut in cuts]).reshape(len(cuts), len(recourse.grid.site_bus))
    which = np.array([cut.contingency for cut in cuts], dtype=np.int64)
    return which, price if kind == "flow" else recourse.usable(which, price)


def _meaning(model: SwitchingModel) -> tuple[bytes, ...]:
    """What prices and moves refer to."""
    grid = model.recourse.grid
    return grid.unit_site.tobytes(), grid.site_spills.tobytes(), model.budgets.candidates.tobytes()
