"""The master problem at work: reading its solutions, and turning the kernels' answers into its cuts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.branching import Split, fractional_splits
from pcts.engine.lp import LinearProgram
from pcts.engine.relaxation import VIOLATION, Relaxation
from pcts.engine.sifting import SiftedProgram
from pcts.formulation.units import tangent_cuts
from pcts.methods.auto.answers import NO_DUALS, Answers, Duals
from pcts.methods.auto.columns import Layout
from pcts.methods.auto.questions import NOISE, TOLERANCE, Recourse, Situation
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search import cuts
from pcts_kernels.search.recourse import Point

INTACT = -1
"""In place of a contingency: the state before any outage."""
_WHOLE = 1e-9  # a commitment off by more would leak visible MW from a large unit
_FLOW_CUTS = 60  # per round


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceCut(Cut):
    """eta + sum of max(price * floor, price * ceiling) >= rhs, with no eta in a feasibility cut.

    Valid if rhs is at most the least, over the box's topologies and over outputs q in their whole range, of
    cost + price.q: the actual response is one of those, and price.q is at most the sum since q lies between
    floor and ceiling. Spilled output lies below the floor, and pays for it because no price is below -spill.
    """

    contingency: int
    price: Floats
    duals: Duals = NO_DUALS
    """The multipliers behind the prices, if they were asked for."""


class Master:
    """The LP and its cuts."""

    def __init__(self, recourse: Recourse, layout: Layout, lp: LinearProgram | SiftedProgram) -> None:
        """`lp` is the layout's. If an earlier master used it, its cuts go and its basis stays."""
        self.recourse, self.layout, self._units = recourse, layout, recourse.case.generators
        self.units, self.eta, self.opened = layout.units, layout.eta, layout.opened
        self.relaxation = self._without_cuts(lp)

    def reset(self) -> None:
        """Forget all cuts and decisions."""
        self.relaxation = self._without_cuts(self.relaxation.lp)

    def _without_cuts(self, lp: LinearProgram | SiftedProgram) -> Relaxation:
        program = self.layout.program
        if len(lp.row_lower) > len(program.row_lower):
            lp.delete_rows(np.arange(len(lp.row_lower)) >= len(program.row_lower))
        lp.set_bounds(np.arange(len(program.cost)), program.lower, program.upper)
        demand = np.bincount(self.recourse.network.island, self.recourse.case.buses.demand).astype(np.float64)
        lp.set_row_bounds(self.layout.balance, demand, demand)
        return Relaxation(lp, self.units.on)

    def point(self, x: Floats) -> Point:
        """The schedule in x."""
        return self.recourse.point(x[self.units.floor], x[self.units.energy], x[self.units.ceiling])

    def cushioned(self, point: Point, on: Floats) -> Point:
        """The same energy, with all the reserve that units so far committed can give."""
        units, energy = self._units, point.energy
        floor = np.maximum(energy - on * units.down_max, on * units.p_min)
        ceiling = np.minimum(energy + on * units.up_max, on * units.p_max)
        return point._replace(
            floor=np.minimum(floor, point.floor), ceiling=np.maximum(ceiling, point.ceiling)
        )

    def commitment(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Bools, list[Split]]:
        """The nearest commitment, and splits on the units for which it changes the cost or breaks a limit."""
        columns = self.units
        on = np.clip(x[columns.on], lower[columns.on], upper[columns.on])
        floor, ceiling = x[columns.floor], x[columns.ceiling]
        loose = self.layout.costless & (on > _WHOLE) & (on < 1 - _WHOLE)
        on[loose & (floor >= self._units.p_min - VIOLATION) & (ceiling <= self._units.p_max + VIOLATION)] = (
            1.0
        )
        on[loose & (np.abs(floor) <= VIOLATION) & (np.abs(ceiling) <= VIOLATION)] = 0.0
        x = x.copy()
        x[columns.on] = on
        return on > 0.5, fractional_splits(x, columns.on, _WHOLE)

    def tangents(self, x: Floats, allowance: float) -> list[Cut]:
        """Cuts until the quadratic costs are underestimated by at most `allowance` $/h in all."""
        return tangent_cuts(
            self._units, self.units, x, max(allowance / max(len(self.units.squared), 1), NOISE)
        )

    def flow_cuts(self, at: Situation, scope: Callable[[Duals], Box]) -> list[PriceCut]:
        """Feasibility cuts for the state before any outage. `scope` gives the box for a ray's multipliers."""
        network = self.recourse.network
        with self.recourse.monitor.phase("screening"):
            plain = not (at.opened or at.rules.preventive) and network.rows == network.lines + network.islands
            margin, price, duals = self._overloads(at.point) if plain else self._rays(at)
        if not duals:
            return []
        rhs = margin + price[:, self.recourse.grid.unit_site] @ at.point.energy
        return self.intact_cuts(price, rhs, list(map(scope, duals)), duals)

    def fits(self, at: Situation) -> bool:
        """Whether the energy schedule is known to meet the limits before any outage."""
        return bool(self.recourse.before_outage(at).value[0] < np.inf)

    def _overloads(self, point: Point) -> tuple[Floats, Floats, list[Duals]]:
        """With every line closed, each broken limit is a ray by itself."""
        network, grid = self.recourse.network, self.recourse.intact
        flows, low, high = (
            values[: network.lines] for values in (point.monitored, grid.row_low, grid.row_high)
        )
        miss = np.maximum(low - flows, flows - high)
        rows = np.flatnonzero(miss > TOLERANCE)
        rows = rows[np.argsort(-miss[rows], kind="stable")[:_FLOW_CUTS]]
        sign = np.where(flows[rows] < low[rows], 1.0, -1.0)
        price = sign[:, None] * network.entries(rows, grid.site_bus) if len(rows) else np.zeros((0, 0))
        return miss[rows], price, [Duals(rows[k : k + 1], sign[k : k + 1]) for k in range(len(rows))]

    def _rays(self, at: Situation) -> tuple[Floats, Floats, list[Duals]]:
        """Lifting a ray's main limit uncovers the next one, whose ray holds for the true limits too."""
        grid, rays = self.recourse.intact, list[Answers]()
        while len(rays) < _FLOW_CUTS and (answer := self.recourse.before_outage(at, grid)).margin[0]:
            rays.append(answer)
            rows, values = answer.duals(0)
            weight = np.abs(values) * (grid.row_low[rows] < grid.row_high[rows])
            weight[[row in at.opened for row in rows.tolist()]] = 0.0
            if not weight.any():
                break
            low, high, row = grid.row_low.copy(), grid.row_high.copy(), rows[weight.argmax()]
            low[row], high[row] = -np.inf, np.inf
            grid = grid._replace(row_low=low, row_high=high)
        margin, price = np.array([ray.margin[0] for ray in rays]), np.array([ray.price[0] for ray in rays])
        return margin, price, [ray.duals(0) for ray in rays]

    def intact_cuts(
        self, price: Floats, rhs: Floats, boxes: Sequence[Box], duals: Sequence[Duals]
    ) -> list[PriceCut]:
        """price.energy >= rhs."""
        which, energy = np.zeros(len(rhs), dtype=np.int64), self.units.energy
        rows = cuts.assemble(self.recourse.intact, energy, energy, which, which - 1, price, rhs)
        return _cuts(["flow"] * len(rhs), rows, rhs, which + INTACT, price, boxes, duals)

    def dual_cuts(
        self, kind: str, point: Point, which: Ints, answers: Answers, chosen: Ints, boxes: Sequence[Box]
    ) -> list[PriceCut]:
        """Benders cuts from the chosen answers about `which`, or feasibility cuts from their rays."""
        bound, price, which = answers.bound[chosen], answers.price[chosen], which[chosen]
        margin, infeasible = answers.margin[chosen], bound == np.inf
        level = np.where(margin > 0, margin, bound)
        rhs = level + cuts.box_value(self.recourse.grid, point, which, price)
        duals = list(map(answers.duals, chosen.tolist()))
        return self.price_cuts(kind, which, price, rhs, boxes, infeasible, duals)

    def price_cuts(
        self,
        kind: str,
        which: Ints,
        price: Floats,
        rhs: Floats,
        boxes: Sequence[Box],
        feasibility: Bools | None = None,
        duals: Sequence[Duals] = (),
    ) -> list[PriceCut]:
        """Cuts from prices and right-hand sides. Where the latter is inf, nothing is feasible: 0 >= 1."""
        feasibility = np.zeros(len(rhs), dtype=np.bool_) if feasibility is None else feasibility
        if (impossible := rhs == np.inf).any():
            price, rhs = np.where(impossible[:, None], 0.0, price), np.where(impossible, 1.0, rhs)
            feasibility = feasibility | impossible
        eta, rhs = np.where(feasibility, -1, self.eta[which]), rhs.copy()
        rows = cuts.assemble(self.recourse.grid, self.units.floor, self.units.ceiling, which, eta, price, rhs)
        kinds = ["feasibility" if flag else kind for flag in feasibility.tolist()]
        return _cuts(kinds, rows, rhs, which, price, boxes, duals)


def price_cuts_among(cuts: Iterable[Cut], *kinds: str) -> list[PriceCut]:
    """Those of these kinds."""
    return [cut for cut in cuts if isinstance(cut, PriceCut) and cut.kind in kinds]


def paid_prices(binding: Iterable[tuple[Cut, float]]) -> tuple[Ints, Floats]:
    """The contingencies among these cuts with multipliers, and the $/MWh that each is paid by site."""
    total: dict[int, Floats] = {}
    for cut, multiplier in binding:
        if isinstance(cut, PriceCut) and cut.contingency >= 0:
            total[cut.contingency] = total.get(cut.contingency, 0.0) + multiplier * cut.price
    return np.array(list(total), dtype=np.int64), np.array(list(total.values()))


def _cuts(
    kinds: list[str],
    matrix: tuple[Ints, Ints, Floats],
    rhs: Floats,
    which: Ints,
    price: Floats,
    boxes: Sequence[Box],
    duals: Sequence[Duals],
) -> list[PriceCut]:
    start, index, value = matrix
    made = []
    for k, (first, last) in enumerate(pairwise(start.tolist())):
        if not rhs[k] > -np.inf:  # an LP failed, and proved nothing
            continue
        behind = duals[k] if duals else NO_DUALS
        row = index[first:last], value[first:last], float(rhs[k]), boxes[k]
        made.append(PriceCut(kinds[k], *row, contingency=int(which[k]), price=price[k], duals=behind))
    return made
