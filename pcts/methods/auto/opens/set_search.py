"""The search within one set of opens, and the prices that it leaves for the sets nearby."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcts.audit import EVERYWHERE, Audit, Cut
from pcts.data.status import Status
from pcts.engine.branching import Split
from pcts.engine.monitor import Stop
from pcts.engine.tree import Tree, Visit
from pcts.methods.auto.master import Master, PriceCut, paid_prices, price_cuts_among
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.opens.certificates import Block
from pcts.methods.auto.opens.set_claims import SetClaims
from pcts.methods.auto.opens.set_program import SetProgram
from pcts.methods.auto.questions import NOISE, Opens, Situation, no_moves
from pcts_kernels.arrays import Bools, Floats, Ints

_MANY, _BRIEF = 10, 0.6  # cuts, and the share of them that their sums may number
_SPARE = 0.5  # share of a solved set's lead over the cutoff, which the searches for its sums may give up
_MOST_PRICES = 2**24  # entries that the solved sets may hold on to


class Watched:
    """A model that calls `before` ahead of each of its steps, and says whether that step branches."""

    def __init__(self, model: SwitchingModel, before: Callable[[Visit, bool], None]) -> None:
        self._model, self._before = model, before

    def separate(self, visit: Visit) -> Sequence[Cut]:
        """See `engine.tree.Model`."""
        self._before(visit, False)
        return self._model.separate(visit)

    def splits(self, visit: Visit) -> Sequence[Split]:
        """Likewise."""
        self._before(visit, True)
        return self._model.splits(visit)


@dataclass(eq=False)
class _Prices:
    """Those of some hull cuts."""

    which: Ints
    price: Floats
    blocks: list[Block] | None = None
    """For each cut, the multipliers of the topology that is cheapest at its prices, once needed."""
    base: Floats | None = None
    """Their own prices by site."""
    plain: Bools | None = None
    """The cuts for which a search proves no more than the relaxation."""


class _Solved(NamedTuple):
    """What a set's tree leaves behind."""

    stages: list[_Prices]
    """The cuts that held its root; and before them, if that is much cheaper, their sums by contingency."""
    moves: Ints
    bound: float


class SetSearch:
    """With its opens given, a set is a problem with no preventive switch, and gets that problem's tree."""

    def __init__(
        self,
        program: SetProgram,
        masters: Callable[[], Sequence[Master]],
        corrective: int,
        audit: Audit | None,
    ) -> None:
        """`masters` gives two with no cuts. With fewer corrective switches than the study, pass no audit."""
        self._program, self._whole, self._recourse = program, program.model, program.recourse
        self._masters, self.corrective, self.audit = masters, corrective, audit
        self._solved: dict[Opens, _Solved] = {}
        self.rounds = 0
        """The work done so far."""

    def nearest(self, opens: Opens) -> Opens | None:
        """The solved set that differs in the fewest lines."""
        own = set(opens)
        return min(self._solved, key=lambda other: len(own.symmetric_difference(other)), default=None)

    def stages(self, other: Opens) -> int:
        """How many lists of prices a solved set has."""
        return len(self._solved[other].stages)

    def priced(self, opens: Opens, other: Opens, stage: int) -> list[PriceCut]:
        """Hull cuts at another set's prices, moved by as much as the new topology moves their multipliers'.

        Any prices will do, since the right-hand sides come from a search under this set's opens.
        """
        recourse, (stages, moves, bound) = self._recourse, self._solved[other]
        known, spare = stages[stage], self._whole.primal.allowance(recourse.monitor.bound)
        if not len(which := known.which):
            return []
        if known.blocks is None or known.base is None or known.plain is None:
            at = self._at(other, spare / len(which))
            found = recourse.search(at, which, moves[which], price=known.price)
            known.blocks = [
                self._program.block(contingency, found.duals(k), other, found.moves[k].tolist())
                for k, contingency in enumerate(which.tolist())
            ]
            known.base, known.plain = self._prices(known.blocks, other), np.zeros(len(which), np.bool_)
            if stage < len(stages) - 1:
                known.plain = found.bound <= recourse.relaxed(at, which, known.price).bound + at.rules.slack
        shift = np.nan_to_num(self._prices(known.blocks, opens) - known.base)
        price = np.ascontiguousarray(recourse.usable(which, known.price + shift))
        if stage < len(stages) - 1:
            spare = max(spare, _SPARE * (bound - recourse.monitor.cutoff))
        plain, rhs = known.plain, np.empty(len(which))
        at = self._at(opens, spare / max(int((~plain).sum()), 1))
        rhs[~plain] = recourse.search(at, which[~plain], moves[which[~plain]], price=price[~plain]).bound
        if plain.any():
            exact = replace(at, rules=at.rules._replace(slack=NOISE))
            rhs[plain] = recourse.relaxed(exact, which[plain], price[plain]).bound
        return self._program.master.price_cuts("hull", which, price, rhs, [EVERYWHERE] * len(which))

    def run(self, opens: Opens, bound: float, cuts: Sequence[PriceCut], nodes: int) -> tuple[float, bool]:
        """Search about so many nodes, from cuts that hold for the set. Return its bound, and if that is all.

        It also ends early if the solve must: then the next look at the monitor says so.
        """
        monitor, whole, model = self._recourse.monitor, self._whole, self._model(opens, cuts)
        last, proven = monitor.nodes + nodes, monitor.bound

        def before(*_: object) -> None:
            self.rounds += 1
            if monitor.nodes > last or proven >= monitor.cutoff:
                raise Stop(Status.TIME_LIMIT)

        audit = self.audit and SetClaims(self.audit, whole, opens, model)
        try:
            with monitor.apart(bound):
                status = Tree(model.master.relaxation, Watched(model, before), monitor, audit).run()
                bound, troubled = monitor.bound, bool(monitor.trouble)
        finally:
            whole.incumbent.plan = model.incumbent.plan or whole.incumbent.plan
        if status is Status.INTERRUPTED and not troubled:
            raise Stop(status)
        if self.corrective:
            self._remember(opens, model)
        if not whole.primal.suspects.all_along:
            whole.primal.suspects.note(model.primal.suspects.current)
        return bound, status is not Status.TIME_LIMIT

    def _model(self, opens: Opens, cuts: Sequence[PriceCut]) -> SwitchingModel:
        program, (first, second) = self._program, self._masters()
        model = SwitchingModel(first, second, self._whole.budgets.given(program.mask(opens), self.corrective))
        first.relaxation.offset = self._recourse.case.study.switch_cost * len(opens)
        own = [replace(cut, box=EVERYWHERE) for cut in cuts if len(cut.box.index)] + program.shared
        first.relaxation.store(own)
        second.relaxation.store([cut for cut in own if cut.kind != "hull"])  # its etas leave out the fees
        if (other := self.nearest(opens)) is not None:
            model.separator.moves = self._solved[other].moves.copy()
            model.primal.suspects.note(self._whole.primal.suspects.current)
        return model

    def _remember(self, opens: Opens, model: SwitchingModel) -> None:
        sites, held = len(self._recourse.grid.site_bus), model.master.relaxation
        cuts = price_cuts_among(held.tight_since(model.root_solves - 1), "hull", "transport")
        cuts = [cut for cut in cuts if cut.kind == "hull" or not self._program.shared]
        which = np.array([cut.contingency for cut in cuts], np.int64)
        price = np.array([cut.price for cut in cuts]).reshape(len(cuts), sites)
        size = len(cuts) * self._recourse.network.buses + len(model.separator.moves)
        if opens not in self._solved and len(self._solved) * size >= _MOST_PRICES:
            return
        stages, bound = [_Prices(which, price)], -math.inf
        if len(cuts) > _MANY:
            found = self._program.solve(opens, math.inf, given=cuts)
            hulled = [cut.contingency for cut, _ in found.binding if cut.kind == "hull"]
            paid, price = paid_prices(pair for pair in found.binding if pair[0].contingency in hulled)
            if 0 < len(paid) <= _BRIEF * len(cuts) and math.isfinite(found.bound):
                stages, bound = [_Prices(paid, price / self._recourse.unit), *stages], found.bound
        self._solved[opens] = _Solved(stages, model.separator.moves, bound)

    def _at(self, opens: Opens, slack: float) -> Situation:
        """For searches that may each leave so many $/h unproven."""
        recourse, budgets = (
            self._recourse,
            self._whole.budgets.given(self._program.mask(opens), self.corrective),
        )
        slack /= recourse.unit
        point = recourse.point(*[recourse.grid.unit_least] * 3)  # with prices, any point in range will do
        return budgets.situation(point, budgets.opened, no_moves(len(recourse.everything)), max(slack, NOISE))

    def _prices(self, blocks: list[Block], opens: Opens) -> Floats:
        by_bus, rhs = self._program.certificates.cuts(blocks, opens)
        return np.where(rhs[:, None] > -np.inf, by_bus[:, self._recourse.grid.site_bus], np.nan)
