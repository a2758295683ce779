"""The cost of shed and spill that no schedule avoids."""

from contextlib import suppress

import numpy as np

from pcts.engine.monitor import Stop
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.incumbent import Plan
from pcts.methods.auto.questions import NOISE, Recourse, no_moves
from pcts.methods.auto.suspects import underestimated

_ACCURACY = 0.1  # share of the asked gap that the floor may lose
_EFFORT = 0.02  # of a search for several moves
_BATCH = 32
_GRACE = (0.1, 0.01)  # seconds, and share of the time limit, that it may take once time is up


def proven_floor(recourse: Recourse, budgets: Budgets, plan: Plan) -> float:
    """In $/h. Each contingency sheds at least what it would with every output free, on its best topology.

    Only those that shed in the plan can add to it. If time runs out, the cheapest are left out.
    """
    monitor, closed, floor = recourse.monitor, np.zeros_like(budgets.candidates), 0.0
    allowance = _ACCURACY * monitor.gap * abs(monitor.objective) / recourse.unit
    cost = plan.costs - recourse.fees(plan.moves)
    which = underestimated(cost, allowance / 2)
    which = which[np.argsort(-cost[which], kind="stable")]
    slack, pins = max(allowance / 2 / max(len(which), 1), NOISE), no_moves(len(cost))
    at = budgets.situation(plan.point, closed, pins, slack, budgets.openable(closed), _EFFORT)
    monitor.time_limit = max(monitor.time_limit, monitor.seconds) + _GRACE[0] + _GRACE[1] * monitor.time_limit
    with suppress(Stop, KeyboardInterrupt):
        for first in range(0, len(which), _BATCH):
            batch = which[first : first + _BATCH]
            free = np.zeros((len(batch), len(recourse.grid.site_bus)))
            least = recourse.search(at, batch, no_moves(len(batch), budgets.width), price=free).bound
            floor += float(np.maximum(least - recourse.grid.switch_cost * budgets.corrective, 0.0).sum())
    return floor * recourse.unit
