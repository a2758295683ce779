"""The tree's decisions on lines, and what they leave open at a node."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from pcts.audit import EVERYWHERE, Box
from pcts.data.case import Case
from pcts.engine.relaxation import Relaxation
from pcts.methods.auto.answers import Duals
from pcts.methods.auto.questions import TOLERANCE, Recourse, Situation, no_moves
from pcts.network import topology
from pcts.network.budgets import allowance, barred_lines
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import CLOSED, MAY_CLOSE, MAY_OPEN, OPEN, UNDECIDED, Point
from pcts_kernels.search.topologies import Rules

_DEPTH = 24  # moves that one search can make; the tree's pins go further
_WORK = (300.0, 3000.0, 2e6)  # a deep search settles after this many LPs: least, most, and times the lines


class Budgets:
    """The lines that may switch, and how many at once."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.candidates, self.preventive, self.corrective = allowance(case)
        if case.study.contingencies in ("none", ()):
            self.corrective = 0
        self.unlimited = 0 < self.corrective == int(self.candidates.sum())
        self.lines = np.flatnonzero(self.candidates & (self.preventive > 0))
        """Those that may open before the outage."""
        self.opened = np.zeros_like(self.candidates)
        """Those that are open before the outage in any case."""
        self.barred = barred_lines(case)
        self.width = max(min(self.preventive + self.corrective, _DEPTH), 1)
        self._work = min(max(_WORK[2] / max(len(case.lines), 1), _WORK[0]), _WORK[1])

    def given(self, opened: Bools, corrective: int) -> "Budgets":
        """With exactly these preventive opens, and at most as many corrective switches as before."""
        other = copy.copy(self)
        other.opened, other.preventive, other.lines = opened, 0, self.lines[:0]
        other.corrective, other.unlimited = corrective, self.unlimited and corrective == self.corrective
        other.width = max(min(corrective, _DEPTH), 1)
        return other

    def openable(self, opened: Bools) -> Bools:
        """The lines that may open too, before the outage, without splitting an island."""
        if opened.sum() >= self.preventive:
            return np.zeros_like(opened)
        return self.candidates & topology.on_cycle(self.case, ~opened)

    def situation(
        self,
        point: Point,
        opened: Bools,
        pins: Ints,
        slack: float,
        undecided: Bools | None = None,
        effort: float = 1.0,
    ) -> Situation:
        """What the contingencies may do after these preventive opens, and perhaps some of the undecided.

        `effort` is the share of a search's work that may go into backtracking.
        """
        state = np.where(opened, MAY_CLOSE if self.corrective else OPEN, CLOSED)
        if self.corrective:
            state[self.candidates & ~opened] = MAY_OPEN
        left = 0
        if undecided is not None:
            state[undecided] = UNDECIDED
            left = min(max(self.preventive - int(opened.sum()), 0), int(undecided.sum()))
        if self.barred.size and self.corrective:
            pins = self._with_bars(pins, state)
        rules = Rules(left, self.corrective, TOLERANCE, float(slack), self._work, self._work * effort, 100.0)
        return Situation(point, state, rules, pins, frozenset(np.flatnonzero(opened).tolist()))

    def _with_bars(self, pins: Ints, state: Ints) -> Ints:
        """A barred line is pinned to its state before the outage. While that is undecided, it is free.

        A pin of the tree's on such a line gives way: it says the same, or else its node holds no schedule.
        """
        lines = self.barred
        bars = np.where((lines >= 0) & (state[lines] != UNDECIDED), 2 * lines + (state[lines] & 1), -1)
        replaced = (pins[:, :, None] >> 1 == bars[:, None, :] >> 1).any(axis=2)
        return -np.sort(-np.hstack((np.where(replaced, -1, pins), bars)), axis=1)


@dataclass(frozen=True, eq=False)
class Scope:
    """One node's decisions on lines."""

    opened: Bools
    kept: Bools
    """Decided to stay closed before the outage."""
    undecided: Bools
    pins: Ints
    """By contingency; see `Jobs`."""
    pinned: dict[int, list[tuple[int, bool]]]
    """By contingency, its decisions' variables and values."""


class Decisions:
    """Preventive decisions are the master's `opened` columns. Each pin is a decision of the relaxation."""

    def __init__(self, recourse: Recourse, budgets: Budgets, relaxation: Relaxation, opened: Ints) -> None:
        self._recourse, self._budgets, self._relaxation, self._opened = recourse, budgets, relaxation, opened
        self.column = np.full(len(budgets.candidates), -1)
        """By line, its `opened` column."""
        self.column[budgets.lines] = opened
        self.pins: list[tuple[int, int]] = []
        """(contingency, line) of each decision, which is 1 if the line ends up open."""
        self._variable: dict[tuple[int, int], int] = {}

    def pin(self, contingency: int, line: int) -> int:
        """The variable for a line's final state in a contingency."""
        if (contingency, line) not in self._variable:
            self._variable[contingency, line] = self._relaxation.add_decision()
            self.pins.append((contingency, line))
        return self._variable[contingency, line]

    def scope(self, lower: Floats, upper: Floats) -> Scope:
        """Read a node's bounds."""
        budgets, first = self._budgets, self._relaxation.columns
        opened, kept = budgets.opened.copy(), np.zeros_like(budgets.opened)
        opened[budgets.lines], kept[budgets.lines] = lower[self._opened] > 0.5, upper[self._opened] < 0.5
        pinned: dict[int, list[tuple[int, bool]]] = {}
        for k in np.flatnonzero(lower[first:] == upper[first:]).tolist():
            pinned.setdefault(self.pins[k][0], []).append((first + k, bool(lower[first + k])))
        pins = no_moves(len(self._recourse.contingencies), max(map(len, pinned.values()), default=1))
        for contingency, items in pinned.items():
            pins[contingency, : len(items)] = [2 * self.pins[k - first][1] + is_open for k, is_open in items]
        return Scope(opened, kept, budgets.openable(opened) & ~kept, pins, pinned)

    def topologies(self, scope: Scope) -> float:
        """A rough count of what one contingency could still do."""
        lines = int((self._budgets.candidates if self._budgets.corrective else scope.undecided).sum())
        early = min(max(self._budgets.preventive - int(scope.opened.sum()), 0), int(scope.undecided.sum()))
        return sum(math.comb(lines, k) for k in range(min(early + self._budgets.corrective, 6) + 1))

    def box(self, scope: Scope, contingency: int) -> Box:
        """Where a bound on all of this contingency's topologies holds: other decisions do not limit them."""
        return self._box(scope.opened, scope.kept, scope.pinned.get(contingency, []))

    def relaxed_box(self, scope: Scope, contingency: int, duals: Duals) -> Box:
        """Where a cut from the contingency's relaxation holds."""
        if not self._budgets.corrective and contingency not in scope.pinned:
            return self.dual_box(scope, duals)
        # With a corrective switch to spare and no bar, every candidate was relaxed, whatever the node.
        held = contingency in scope.pinned or (self._budgets.barred[contingency : contingency + 1] >= 0).any()
        return self.box(scope, contingency) if held else EVERYWHERE

    def dual_box(self, scope: Scope, duals: Duals) -> Box:
        """Where multipliers stay valid when no line moves after the outage: only lines that they use matter.

        An open line is used if its row has a multiplier. A closed one is used if its voltage law has one, or
        if its row has one and its range excludes 0, or if its loop is so tight that a multiplier could pass
        for rounding. A line that is closed because the opens leave no choice
        has no decision of its own, and is held by all of those opens.
        """
        if not len(self._opened):
            return EVERYWHERE
        recourse, lines = self._recourse, len(self.column)
        buses = len(recourse.grid.demand)
        law = recourse.network.weighed(*duals)[buses : buses + lines]
        row = np.zeros(lines, dtype=np.bool_)
        row[duals.rows[duals.rows < lines]] = True
        one_way = np.zeros(lines, dtype=np.bool_)
        for grid in (recourse.grid, recourse.intact):
            one_way |= (grid.row_low[:lines] > 0) | (grid.row_high[:lines] < 0)
        used = (np.abs(law) > 1e-11) | (row & one_way) | (recourse.network.tight > 0)
        used &= (self.column >= 0) & ~scope.opened & ~scope.undecided
        opened = scope.opened if (used & ~scope.kept).any() else scope.opened & row
        return self._box(opened, used & scope.kept, [])

    def _box(self, opened: Bools, kept: Bools, pins: list[tuple[int, bool]]) -> Box:
        lines = np.flatnonzero((opened | kept) & (self.column >= 0))
        index = np.concatenate((self.column[lines], np.array([k for k, _ in pins], dtype=np.int64)))
        value = np.array([*opened[lines].tolist(), *(is_open for _, is_open in pins)], dtype=np.float64)
        return Box(index, value, value)
