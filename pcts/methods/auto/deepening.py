"""Benders cuts from schedules that hold more reserve than the master's.

A cut at the master's own point often prices only a few units, and a little reserve elsewhere dodges it. One
that a schedule with more reserve everywhere still misses is harder to dodge, and the master's misses it too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcts.methods.auto.master import Master, PriceCut
from pcts.methods.auto.questions import NOISE, Situation, between
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.recourse import Point

_SHARES = 3.0 ** np.arange(-6, 1)  # of the way to all the reserve that the units can give
_DEEPER = 1.3  # times the share that meets the first cut

Cutter = Callable[[Situation, Ints], list[PriceCut]]
"""The cuts of those among some contingencies that a schedule underestimates."""


def deepened(
    master: Master, at: Situation, x: Floats, cuts: list[PriceCut], cutter: Cutter
) -> list[PriceCut]:
    """These cuts, and for some of their contingencies one that takes more reserve to meet."""
    if not cuts:
        return cuts
    units, full, y = master.units, master.cushioned(at.point, x[master.units.on]), x.copy()
    y[units.floor], y[units.ceiling] = full.floor, full.ceiling

    def needed(cut: PriceCut) -> float:
        now = cut.violation(x)
        return now / max(now - cut.violation(y), NOISE)

    first = {cut.contingency: needed(cut) for cut in cuts}
    share, deeper = dict(first), dict[int, PriceCut]()
    for step in _SHARES:
        if which := [contingency for contingency, enough in share.items() if enough <= step]:
            share.update(dict.fromkeys(which, np.inf))
            for cut in cutter(replace(at, point=between(at.point, full, step)), np.array(which)):
                share[cut.contingency] = needed(cut)
                if share[cut.contingency] > _DEEPER * first[cut.contingency]:
                    deeper[cut.contingency] = cut
    return [*cuts, *deeper.values()]


def padded(master: Master, point: Point, on: Floats, dollars: float) -> Point:
    """The point with so many $/h more of reserve, spread over all the units."""
    units, full = master.recourse.case.generators, master.cushioned(point, on)
    cost = float(
        units.up_cost @ (full.ceiling - point.ceiling) + units.down_cost @ (point.floor - full.floor)
    )
    return between(point, full, dollars / cost if cost > dollars else 1.0)
