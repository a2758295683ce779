"""The main tree in turns with the work on sets. Either may close the gap; both share the best schedule."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pcts.audit import Audit
from pcts.data.status import Status, relative_gap
from pcts.engine.monitor import ROUNDING_GAP, Stop
from pcts.engine.tree import Tree, Visit
from pcts.methods.auto.cores.family_program import FamilyProgram
from pcts.methods.auto.master import Master
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.opens.certificates import Certificates, opens_of, padded
from pcts.methods.auto.opens.family_passes import Families
from pcts.methods.auto.opens.listing import Listing, Steps
from pcts.methods.auto.opens.set_program import SetProgram
from pcts.methods.auto.opens.set_search import SetSearch, Watched
from pcts.methods.auto.opens.walk import Walk
from pcts.methods.auto.preventive import Reconfiguration
from pcts.methods.auto.questions import Recourse
from pcts.methods.auto.start import improve_from

_LISTED = 4e10  # sets times controls, and times `_BLOCKS` with contingencies, that can be listed
_SAMPLED = 2e7  # and that are listed for their schedules alone, when the budget allows far more
_BLOCKS = 10
_EARLY = 1e7  # and that are listed before the families have their turn
_PER_ROUND = 2e6  # and that are worth a round of the families
_BESIDE = 0.01  # rounds of the main tree for each of the families
_WANDER = 0.15  # and of the local search, for each of their exchanges
_SEARCHED = (2, 30_000)  # corrective switches and sets, up to which each set can have its own search
_TINY = 5000  # contingencies times lines, up to which the main tree's root comes before all else
_ROOT = 60  # rounds that the main tree may spend on its root before the sets have a turn
_HEAD_START = 600  # rounds within which the main tree often ends on a small grid
_SMALL = (60, 20)  # lines of such a grid that may switch, without and with corrective switches
_FIRST_LOOK = 300  # idle rounds of the search on schedules, before many sets are searched
_RETRIED = 12  # of the best single opens with one corrective switch, that are tried with more
_LOCAL = 10.0  # rounds of the search on schedules for each of the main tree
_PATIENCE = 0.1  # times the lines squared: idle steps of those searches that double the tree's share


class Race:
    """For any study with a preventive switch, or with more than one corrective switch.

    Smaller budgets come first, so that the larger one starts from their schedules.
    """

    def __init__(self, model: SwitchingModel, masters: Callable[[int], Master], audit: Audit | None) -> None:
        """`masters` gives the first, second or third master with no columns for the opens, and no cuts."""
        self._model, self._masters, self._audit = model, masters, audit
        self._budgets, self._monitor = model.budgets, model.recourse.monitor
        self._listable = self._depth(_LISTED) == self._budgets.preventive > 0
        self._steps = self._with_corrective() if self._budgets.corrective else self._without_corrective()
        self._credit, self._started, self._rooted = float(_ROOT), False, False
        self._outcome: Status | None = None
        self._idle = 0  # steps of the local searches since they last found a better schedule

    def run(self) -> Status:
        """See `Tree.run`."""
        tree = Tree(
            self._model.master.relaxation, Watched(self._model, self._turn), self._monitor, self._audit
        )
        status = tree.run()
        return self._outcome or status

    @cached_property
    def _program(self) -> SetProgram:
        return SetProgram(self._model, self._masters(2), self._audit)

    def _turn(self, visit: Visit, branching: bool) -> None:
        recourse, monitor = self._model.recourse, self._monitor
        if not self._started and self._budgets.corrective:
            self._started = True
            if len(recourse.everything) * recourse.network.lines > _TINY:
                next(self._steps)
        if not self._rooted and (branching or visit.depth):
            self._rooted, self._credit = True, 0.0 if self._model.primal.attempts else 2.0
            self._credit += _HEAD_START * self._tree_may_suffice()
        self._credit -= 1
        while self._credit < 0 and monitor.bound < monitor.cutoff:
            monitor.tick()
            cutoff, rounds = monitor.cutoff, next(self._steps, math.inf)
            self._idle = 0 if monitor.objective < cutoff or self._listable else self._idle + 1
            self._credit += rounds * (1 + self._idle / (_PATIENCE * len(self._budgets.lines) ** 2 + 1))
        if monitor.bound >= monitor.cutoff:
            self._end()

    def _tree_may_suffice(self) -> bool:
        budgets = self._budgets
        many = budgets.preventive > 3 or not self._listable
        return many and int(budgets.candidates.sum()) <= _SMALL[budgets.corrective > 0]

    def _end(self) -> None:
        """Stop if the bound has met the best schedule, or shown that there is none."""
        monitor = self._monitor
        if monitor.bound == monitor.objective == math.inf:
            self._outcome = Status.INFEASIBLE
        elif relative_gap(monitor.objective, monitor.bound) <= monitor.gap + ROUNDING_GAP:
            self._outcome = Status.OPTIMAL
        if self._outcome is not None:
            raise Stop(self._outcome)

    def _without_corrective(self) -> Steps:
        listing, walk = self._listing(0), Walk(self._program)
        depth = self._budgets.preventive if self._listable else self._depth(_SAMPLED)
        yield from listing.sizes([0], False)
        early = min(depth, self._depth(_EARLY))
        for size in range(1, depth + 1):
            if size == early + 1:
                yield from self._families(walk)
            if size > 2:
                yield from (0.0 for _ in walk.descend(size))
            yield from listing.sizes([size], self._listable and size == depth)
        if early == depth < self._budgets.preventive:
            yield from self._families(walk)
        if self._listable:
            self._end()
        else:
            yield from _mixed(walk.wander(), self._reconfiguration(), _LOCAL)

    def _families(self, walk: Walk) -> Steps:
        """With no contingencies. If all sets can be listed, they get a share of the time that that takes."""
        recourse, budgets, left = self._model.recourse, self._budgets, math.inf
        if len(recourse.everything) or not FamilyProgram.suits(recourse):
            return
        yield from (0.0 for _ in walk.descend(budgets.preventive))
        families = Families(self._program, self._audit)
        steps = families.passes()
        if self._listable:
            left = math.comb(len(budgets.lines), budgets.preventive) * recourse.network.controls / _PER_ROUND
        else:
            steps = _mixed(steps, _mixed(families.exchanges(walk), walk.wander(), _WANDER), 1.0)
        for rounds in steps:
            yield _BESIDE * rounds
            if (left := left - rounds) < 0:
                break
        self._end()

    def _with_corrective(self) -> Steps:
        budgets, model, single = self._budgets, self._model, self._listing(1)
        single.visit(())
        yield 0.0
        self._program.share()
        if budgets.preventive:
            yield from single.sizes([1], budgets.preventive == budgets.corrective == 1)
        if (budgets.preventive, budgets.corrective) != (1, 1) and (plan := model.incumbent.plan) is not None:
            improve_from(model, plan.opened, plan.point)
        if not budgets.preventive:
            return
        for opens in sorted(single.priced, key=single.priced.__getitem__)[
            : _RETRIED * (budgets.corrective > 1)
        ]:
            if (plan := model.incumbent.plan) is not None:
                improve_from(model, self._program.mask(opens), plan.point)
                yield 0.0
        local = self._reconfiguration()
        idle = 0.0
        while (
            self._listable
            and budgets.preventive + budgets.corrective > 2
            and idle < min(_FIRST_LOOK, 2 * len(budgets.lines))
        ):
            spent = next(local)
            idle = idle + spent if spent else 0.0
            yield 0.0
        if not self._listable:
            yield from _mixed(Walk(self._program).wander(), local, _LOCAL)
        elif budgets.corrective > 1:
            yield from _mixed(self._all_sets(self._listing(budgets.corrective), 1), local, _LOCAL)
        elif budgets.preventive > 1:
            yield from _mixed(self._all_sets(single, 2), local, _LOCAL)
        self._end()

    def _reconfiguration(self) -> Steps:
        return Reconfiguration(self._model.recourse, self._budgets, self._model.primal).steps()

    def _all_sets(self, listing: Listing, smallest: int) -> Steps:
        listing.visit(())
        yield 0.0
        if (plan := self._model.incumbent.plan) is not None:
            listing.visit(opens_of(np.flatnonzero(plan.opened)))
        yield from listing.sizes(range(smallest, self._budgets.preventive + 1), True)

    def _listing(self, corrective: int) -> Listing:
        """With fewer corrective switches than the study allows, its bounds say nothing of the study."""

        def masters() -> Sequence[Master]:
            return self._masters(0), self._masters(1)

        audited = corrective == self._budgets.corrective and self._budgets.preventive
        return Listing(
            self._program, SetSearch(self._program, masters, corrective, self._audit if audited else None)
        )

    def _depth(self, effort: float) -> int:
        """The most opens whose sets can all be listed."""
        budgets, recourse = self._budgets, self._model.recourse
        most = effort / recourse.network.controls / (_BLOCKS if len(recourse.everything) else 1)
        if budgets.corrective:
            most = _SEARCHED[1] * (budgets.corrective <= _SEARCHED[0])
        size, count = 0, 1
        while (
            size < budgets.preventive and (count := count + math.comb(len(budgets.lines), size + 1)) <= most
        ):
            size += 1
        return size


def load_set_kernels(recourse: Recourse) -> None:
    """Compile or load the kernels for sets and families, which a small solve may never reach."""
    network, none = recourse.network, np.zeros(0, np.int64)
    with recourse.workers:
        Certificates(recourse).bound(padded([()]), np.zeros(1), np.zeros(1, np.int64), 1.0)
    FamilyProgram.intact(recourse, np.flatnonzero(network.meshed))
    network.weighed(none, np.zeros(0))
    network.open_lines(none, np.zeros(network.lines))


def _mixed(main: Steps, side: Steps, share: float) -> Steps:
    """The first to its end, with `share` of the second's rounds for each round that it leaves the tree."""
    owed = 0.0
    for rounds in main:
        owed += share * rounds
        yield rounds
        while owed > 0:
            spent = next(side, math.inf)
            owed -= spent
            yield 0.0
