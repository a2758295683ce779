"""Budgets that are too large to list: many short searches of families, for a bound and for good sets."""

import math
import random
from collections.abc import Generator

import numpy as np

from pcts.audit import Audit
from pcts.methods.auto.cores.family_program import FamilyProgram
from pcts.methods.auto.cores.family_tree import Habits
from pcts.methods.auto.opens.certificates import opens_of
from pcts.methods.auto.opens.listing import Steps
from pcts.methods.auto.opens.set_program import SetProgram
from pcts.methods.auto.opens.set_tree import SetTree
from pcts.methods.auto.opens.walk import Walk
from pcts.methods.auto.questions import Opens
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.family_bounds import FREE, OPENED

_SOLVES, _GROWTH = 4000, 1.2  # of a pass at least, and the factor for each that fails
_FAILURES = 100  # in a row, which only numerical trouble can bring about
_STRIDE, _STRIDES = 3.0, 4  # the factor on the step to a target; failures after which it is whole again
_FRESH = 3  # every so many failures, a pass starts with no region
_SHUNNED, _FADING, _JITTER = 1.5, 0.8, 0.2  # of a line's weight, when a pass fails
_SHORT = 1500  # LPs of a search for good sets
_PATIENCE = 3000  # such LPs with no gain
_OWN = 0.3  # share of the exchanges that start from the best schedule
_GAIN = 0.1  # share of the distance to the best schedule that counts as one
_MORE, _CLOSED = 3, 4  # lines that an exchange opens at first, and closes at most


class Families:
    """A search is short if its cores stay in one region of the grid.

    It is hopeless if they stray to loops that an open can break for nothing. So each has few LPs, and one
    that fails is repeated with other habits.
    """

    def __init__(self, sets: SetProgram, audit: Audit | None) -> None:
        recourse, budgets = sets.recourse, sets.model.budgets
        self._sets, self._program, self._audit = sets, FamilyProgram.intact(recourse, budgets.lines), audit
        self._monitor, self._budget, self._random = recourse.monitor, budgets.preventive, random.Random(0)
        self._habits = Habits.new(self._jitter())  # of the last pass that reached its target
        self._bound = max(self._program.cheapest, recourse.monitor.bound)
        self._ceiling = 2 * sets.certificates.dearest  # or the least LP of a set, which no pass can exceed
        self._leads: dict[Opens, float] = {}  # with their LPs' bounds, or inf once they have been followed

    def passes(self) -> Steps:
        """Searches of all sets, each to a target between the bound and the cutoff.

        They end at the cutoff, or at the LP of a set, which commitment can keep under it.
        """
        monitor, share, failures, solves = self._monitor, 1.0, 0, _SOLVES
        weight, by_use = np.ones(len(self._program.lines)), False
        while self._bound < min(monitor.cutoff, self._ceiling) and failures < _FAILURES:
            region, uses = self._habits.region, self._habits.uses // 2
            habits = Habits(region & ((failures + 1) % _FRESH > 0), uses.copy(), weight, by_use)
            if spent := (yield from self._pass(habits, share, int(solves * _GROWTH**failures))):
                self._habits = habits._replace(region=habits.uses > uses)
                share, failures, solves = min(_STRIDE * share, 1.0), 0, max(_SOLVES, 2 * spent)
            else:
                failures, by_use = failures + 1, self._random.random() < 0.5
                share = share / _STRIDE**failures if failures % _STRIDES else 1.0
                weight = weight**_FADING * np.where(habits.region & ~region, _SHUNNED, 1.0) * self._jitter()

    def exchanges(self, walk: Walk) -> Steps:
        """Without end, improve the best schedule's set or a lead, which a pass in a random order finds."""
        draw, leads = self._random, self._leads
        while True:
            yield 1.0
            if (plan := self._sets.model.incumbent.plan) is not None and draw.random() < _OWN:
                yield from self._improve(opens_of(np.flatnonzero(plan.opened)), walk)
                continue
            shuffled = Habits(
                self._habits.region.copy(), 10 * np.argsort(self._jitter()), self._jitter(), True
            )
            yield from self._pass(shuffled, draw.random() ** 2, _SHORT)
            if leads[opens := min(leads, key=leads.__getitem__)] < math.inf:
                leads[opens] = math.inf
                yield from self._improve(opens, walk)

    def _pass(self, habits: Habits, share: float, solves: int) -> Generator[float, None, int]:
        """To this share of the open gap. Return the LPs that it took, or 0 if the bound did not rise."""
        monitor, top = self._monitor, min(self._monitor.cutoff, self._ceiling)
        tree = SetTree(
            self._sets, self._program, habits, top - (1 - share) * (top - self._bound), self._audit, True
        )
        found = yield from tree.run(self._state(()), self._budget, solves)
        self._ceiling = min(self._ceiling, tree.best[0])
        self._leads.setdefault(tree.lead[1], tree.lead[0])
        if not found > self._bound:
            return 0
        self._bound = found
        monitor.bound = max(monitor.bound, found if found <= self._sets.certificates.dearest else math.inf)
        return tree.solves + 1

    def _improve(self, opens: Opens, walk: Walk) -> Steps:
        """Close a few lines, and search for the best few to open. Some only pay together."""
        sets, draw, idle, more = self._sets, self._random, 0, _MORE
        cost = min(sets.solve(opens, math.inf).bound, 2 * sets.certificates.dearest)
        while idle < _PATIENCE:
            closed = draw.randint(len(opens) == self._budget, min(more - 1, _CLOSED))
            kept = opens_of(draw.sample(opens, max(len(opens) - closed, 0)))
            tree = SetTree(
                sets, self._program, Habits.new(self._jitter()), cost - sets.model.primal.allowance(cost)
            )
            yield from tree.run(self._state(kept), min(more, self._budget - len(kept)), _SHORT)
            idle += tree.solves + _SHORT // 10
            more = more + 1 if 2 * tree.solves < _SHORT else max(more - (tree.solves > _SHORT), 2)
            if tree.best[0] < (before := cost):
                cost, opens = yield from walk.follow(tree.best[1])
                idle *= not before - cost > _GAIN * abs(cost - self._monitor.objective)

    def _state(self, opens: Opens) -> Ints:
        return np.where(np.isin(self._program.lines, opens), OPENED, FREE)

    def _jitter(self) -> Floats:
        return np.array([self._random.lognormvariate(0.0, _JITTER) for _ in self._program.lines])
