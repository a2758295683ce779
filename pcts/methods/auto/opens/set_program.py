"""The LP of one set of opens, and the certificate that its multipliers make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcts.audit import Audit, Box, Cut
from pcts.engine.lp import Outcome, Solution
from pcts.methods.auto.answers import Duals
from pcts.methods.auto.master import INTACT, Master, PriceCut, price_cuts_among
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.opens.certificates import Block, Certificate, Certificates
from pcts.methods.auto.opens.set_claims import SetClaims
from pcts.methods.auto.questions import NOISE, Opens, Situation, no_moves
from pcts.methods.auto.start import improve_from
from pcts.methods.auto.suspects import Reach
from pcts_kernels.arrays import Bools, Floats
from pcts_kernels.search.multipliers import DOWN, TARGET, UP, WEIGHT
from pcts_kernels.search.recourse import Point

_MAX_ROUNDS = 200
_MAX_CUTS = 2000  # of sets; past it, the pool starts afresh
_RAY = 1e4  # times the dearest schedule, per MW by which a ray's main row is missed


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What one set's LP showed."""

    bound: float
    name: int
    """Of its certificate, or 0."""
    point: Point | None
    whole: bool
    """Whether the commitment came out whole."""
    binding: list[tuple[PriceCut, float]]
    """With their multipliers. These hold for the set, whatever their boxes say."""


class SetProgram:
    """Commitment is relaxed. With no corrective switch the LP is otherwise exact.

    With some, the contingencies have only the root's cuts, which hold for every set, and any that are given.
    """

    def __init__(self, model: SwitchingModel, master: Master, audit: Audit | None) -> None:
        """`master` has no columns for the opens."""
        self.model, self.master, self.recourse, self._audit = model, master, model.recourse, audit
        self.certificates = Certificates(model.recourse)
        self.shared: list[PriceCut] = []
        self.pins = no_moves(len(master.eta))
        self._x = np.zeros(master.relaxation.columns)
        self._realised: set[Opens] = set()

    def share(self) -> None:
        """Take over the cuts on contingencies that the tree has found to hold everywhere."""
        if self.model.budgets.corrective:
            cuts = price_cuts_among(self.model.master.relaxation.tight_since(0), "transport", "feasibility")
            self.shared = [cut for cut in cuts if not len(cut.box.index)]
            self._restart()

    def mask(self, opens: Opens) -> Bools:
        """By line."""
        opened = np.zeros(self.recourse.network.lines, np.bool_)
        opened[list(opens)] = True
        return opened

    def solve(
        self, opens: Opens, cutoff: float, near: int = 0, beyond: int = 0, given: Sequence[PriceCut] = ()
    ) -> Relaxed:
        """Start from the multipliers of the certificate `near`, and cut for `beyond` rounds past `cutoff`.

        With `given` cuts, which hold for this set only, it makes no certificate.
        """
        master, monitor = self.master, self.recourse.monitor
        if len(master.relaxation.pool.cuts) > _MAX_CUTS + len(self.shared):
            self._restart()
        relaxation, opened = master.relaxation, self.mask(opens)
        box = Box(np.array([relaxation.add_decision()]), np.ones(1), np.ones(1))
        lower, upper = relaxation.lower.copy(), relaxation.upper
        lower[-1], relaxation.offset = 1.0, self.recourse.case.study.switch_cost * len(opens)
        blocks = self._seeds(opens, near, box)
        cuts: list[Cut] = [*blocks, *(replace(cut, box=box) for cut in given)]
        bound, point, whole = -math.inf, None, False
        for _ in range(_MAX_ROUNDS):
            monitor.tick()
            if self._audit is not None and not given:
                SetClaims(self._audit, self.model, opens).violated(cuts, self._x)
            relaxation.add(cuts)
            monitor.cuts += len(cuts)
            solution = relaxation.solve(lower, upper, monitor)
            bound, beyond = max(bound, solution.bound), beyond - (solution.bound >= cutoff)
            if solution.outcome is not Outcome.OPTIMAL or beyond < 0:
                break
            self._x, point = solution.x, master.point(solution.x)
            committed, splits = master.commitment(solution.x, lower, upper)
            at, whole = self.model.budgets.situation(point, opened, self.pins, 0.0), not splits
            if not (cuts := self._separate(at, solution, box, committed if whole else None)):
                break
        binding = [
            (c, dual) for c, dual in relaxation.binding(solution) if isinstance(c, PriceCut) and dual > 0
        ]
        name = 0
        if not given and solution.bound > -math.inf:
            name = self.certificates.add(self._certificate(opens, solution, binding, blocks))
        return Relaxed(bound, name, point, whole, binding)

    def realise(self, opens: Opens, found: Relaxed) -> None:
        """Make a schedule of a set whose LP promises a better one, and is none itself."""
        promising = found.bound < self.recourse.monitor.cutoff and opens not in self._realised
        if promising and found.point is not None:
            self._realised.add(opens)
            improve_from(self.model, self.mask(opens), found.point)

    def block(self, contingency: int, duals: Duals, opens: Opens, moves: Sequence[int] = ()) -> Block:
        """The multipliers of a state with these opens. Those of open lines are found anew for each set."""
        network = self.recourse.network
        out = [] if contingency == INTACT else self.recourse.contingencies.lines(contingency).tolist()
        out += [line for line in moves if line >= 0 and line not in opens]
        pairs = [pair for pair in zip(*map(np.ndarray.tolist, duals), strict=True) if pair[0] not in opens]
        target = network.weighed(*duals)[: network.buses].copy()
        return Block(contingency, out, [row for row, _ in pairs], [value for _, value in pairs], target)

    def _restart(self) -> None:
        self.master.reset()
        self.master.relaxation.store(self.shared)

    def _seeds(self, opens: Opens, near: int, box: Box) -> dict[Cut, Block]:
        """The cuts that a certificate's multipliers give for this set."""
        master, recourse, certificate = self.master, self.recourse, self.certificates.get(near)
        if certificate is None or not (parts := certificate.parts):
            return {}
        by_bus, rhs = self.certificates.cuts(parts, opens)
        which, price = np.array([part.contingency for part in parts]), by_bus[:, recourse.grid.site_bus]
        before, after = (
            np.flatnonzero((rhs > -np.inf) & side) for side in (which == INTACT, which != INTACT)
        )
        cuts = master.intact_cuts(np.ascontiguousarray(price[before]), rhs[before], [box] * len(before), ())
        if len(after):
            price = np.ascontiguousarray(recourse.usable(which[after], price[after]))
            cuts += master.price_cuts("multiplier", which[after], price, rhs[after], [box] * len(after))
        moved = (parts[k]._replace(target=by_bus[k]) for k in (*before, *after))
        return dict(zip(cuts, moved, strict=True))

    def _separate(self, at: Situation, solution: Solution, box: Box, committed: Bools | None) -> list[Cut]:
        """The next cuts. If there are none and the commitment is whole, the schedule is offered."""
        master, recourse, model = self.master, self.recourse, self.model
        eta, allowance = solution.x[master.eta], model.primal.allowance(solution.bound)
        cuts: list[Cut] = [*master.flow_cuts(at, lambda _: box)]
        if not cuts and not model.budgets.corrective:
            found = model.primal.suspects.look(at, self.pins, eta, allowance / recourse.unit, Reach.LAST)
            if found.complete and committed is not None:
                model.incumbent.offer(committed, at, found.moves, found.cost)
            if len(which := found.which):
                answers = recourse.fixed(at, which, self.pins[which], details=True)
                chosen = np.flatnonzero(answers.bound > eta[which] + NOISE)
                cuts += master.dual_cuts("benders", at.point, which, answers, chosen, [box] * len(chosen))
        return cuts + master.tangents(solution.x, allowance)

    def _certificate(
        self, opens: Opens, solution: Solution, binding: list[tuple[PriceCut, float]], known: dict[Cut, Block]
    ) -> Certificate:
        """Any multipliers give a bound. A ray is stretched until its bound passes the dearest schedule."""
        recourse, master, network = self.recourse, self.master, self.recourse.network
        balance, scale = solution.duals[master.layout.balance], 1 / recourse.unit
        if ray := solution.outcome is Outcome.INFEASIBLE:
            binding = [(cut, dual) for cut, dual in binding if cut.kind in ("flow", "feasibility")]
            largest = max([np.abs(balance).max(), *(dual for _, dual in binding)])
            scale *= _RAY * self.certificates.dearest / (largest or 1.0)
        islands = (network.lines + np.arange(network.islands)).tolist()
        terms = {INTACT: [(Block(INTACT, [], islands, balance.tolist(), balance[network.island]), scale)]}
        total, fixed = np.zeros((2, master.relaxation.columns))
        constant, parts = 0.0, []
        for cut, dual in binding:
            total[cut.index] += scale * dual * cut.value
            if not len(cut.box.index):
                fixed[cut.index] += scale * dual * cut.value
                constant += scale * dual * cut.rhs
            else:
                parts.append(known.get(cut) or self.block(cut.contingency, cut.duals, opens))
                terms.setdefault(cut.contingency, []).append((parts[-1], scale * dual))
        within = 1 / fixed[master.eta].max(initial=1.0)  # no eta may be paid more than it costs
        columns, units = master.units, np.empty((4, len(master.units.on)))
        units[UP], units[DOWN] = within * fixed[columns.ceiling], -within * fixed[columns.floor]
        units[TARGET] = total[columns.energy] + total[columns.floor] + total[columns.ceiling]
        units[TARGET] += scale * balance[network.island[recourse.case.generators.bus]]
        units[WEIGHT] = self._marginal(np.zeros(len(columns.on)) if ray else solution.x[columns.energy])
        return Certificate([_summed(group) for group in terms.values()], within * constant, units, parts)

    def _marginal(self, energy: Floats) -> Floats:
        """Weights that sum to 1, mostly on the units between two knots."""
        knots = self.certificates.system.knots[:, 0]
        between = (np.abs(knots - energy).min(axis=0) > 1e-6) & (energy != 0)
        weight = (knots[-1] - knots[0] + 1e-9) * (between + 1e-6)
        return np.asarray(weight / weight.sum())


def _summed(terms: list[tuple[Block, float]]) -> Block:
    total: dict[int, float] = {}
    for block, weight in terms:
        for row, value in zip(block.rows, block.values, strict=True):
            total[row] = total.get(row, 0.0) + weight * value
    target = np.array([weight for _, weight in terms]) @ np.array([block.target for block, _ in terms])
    return terms[0][0]._replace(rows=list(total), values=list(total.values()), target=target)
