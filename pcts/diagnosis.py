"""Why a case has no schedule."""

from collections.abc import Iterable

import numpy as np

from pcts.audit import Cut
from pcts.data.case import Case
from pcts.data.checks import listed
from pcts.data.elements import Id
from pcts.engine.lp import Outcome
from pcts.engine.monitor import Monitor, Stop
from pcts.methods.auto.convex import Choice
from pcts.methods.auto.master import INTACT, price_cuts_among
from pcts.methods.auto.primal import standalone
from pcts.methods.auto.questions import no_moves
from pcts.network import topology
from pcts.network.contingencies import Contingencies

_NAMED = 8
_SECONDS = 1.0  # on top of a share of what the solve took


def explain(case: Case, contingencies: Contingencies, spent: float) -> str:
    """One sentence on a case that is known to be infeasible. `spent` is the time that proving it took."""
    try:
        return _balance(case) or _network(case, contingencies, Monitor(1e-3, _SECONDS + spent))
    except Stop:
        return "no commitment meets the demand within the limits of the units and lines"


def _balance(case: Case) -> str:
    """Each island must balance by itself."""
    units, label = case.generators, topology.islands(case)
    forced = units.must_run | case.study.all_on
    most = np.where(forced, units.p_max, np.maximum(units.p_max, 0.0))
    least = np.where(forced, units.p_min, np.minimum(units.p_min, 0.0))
    for first in np.unique(label):
        buses, own = np.flatnonzero(label == first), label[units.bus] == first
        demand = case.buses.demand[buses].sum()
        names = _listed("bus", "buses", (case.buses.ids[bus] for bus in buses))
        place = "the grid" if len(buses) == len(label) else f"the island of {names}"
        has = f"{place} has {demand:,.6g} MW of demand"
        if demand > 1e-9 and not (most[own] > 0).any():
            return f"{has} and no supply: no unit with any capacity"
        if demand > most[own].sum() + 1e-9:
            return f"not enough capacity: {has}, and its units can give {most[own].sum():,.6g} MW"
        if demand < least[own].sum() - 1e-9:
            return f"too much generation: {has}, and its units cannot go below {least[own].sum():,.6g} MW"
    return ""


def _network(case: Case, contingencies: Contingencies, monitor: Monitor) -> str:
    """With no switching the case is infeasible too. Name what the cuts that prove it rest on."""
    primal = standalone(case, contingencies, monitor)
    choice = Choice(np.zeros(len(case.lines), dtype=np.bool_), no_moves(len(contingencies)))
    trial, relaxation = primal.converge(choice), primal.master.relaxation
    cuts: Iterable[Cut] = []
    if trial is not None:
        primal.commit(trial)
        cuts = relaxation.pool.cuts
    elif primal.failure is not None and primal.failure.outcome is Outcome.INFEASIBLE:
        cuts = [cut for cut, _ in relaxation.binding(primal.failure)]
    blockers = price_cuts_among(cuts, "flow", "feasibility")
    outages = sorted({cut.contingency for cut in blockers} - {INTACT})
    rows = {
        row
        for cut in blockers
        for row in cut.duals.rows.tolist()
        if _is_limit(case, contingencies, cut.contingency, row)
    }
    causes = []
    if lines := sorted(row for row in rows if row < len(case.lines)):
        causes.append("the limit of " + _listed("line", "lines", (case.lines.ids[line] for line in lines)))
    if len(lines) < len(rows):
        causes.append("the angle limit")
    if trial is not None or not (causes or outages):
        causes.append("the units' minimum outputs")
    if not outages:
        return f"demand cannot be met before any outage, given {' and '.join(causes)}"
    if case.study.spill_cost is None:
        causes.append("that spill is forbidden (spill_cost is null)")
    names = _listed("contingency", "contingencies", (contingencies.ids[outage] for outage in outages))
    return f"no schedule survives {names}" + (f", given {' and '.join(causes)}" if causes else "")


def _is_limit(case: Case, contingencies: Contingencies, contingency: int, row: int) -> bool:
    """Whether a monitored row is a surviving line's flow or an angle, and not a balance."""
    if row < len(case.lines):
        return contingency == INTACT or row not in contingencies.lines(contingency)
    return row >= len(case.lines) + len(np.unique(topology.islands(case)))


def _listed(one: str, many: str, ids: Iterable[Id]) -> str:
    names = list(ids)
    return f"{one if len(names) == 1 else many} {listed(names, _NAMED)}"
