"""One period's contingencies, answered by the kernels of one period and turned into the day's cuts."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcts.audit import EVERYWHERE, Box, Cut
from pcts.engine.relaxation import Relaxation
from pcts.formulation.day_ahead import Stage
from pcts.formulation.families import ABSENT
from pcts.formulation.units import UnitColumns
from pcts.methods.auto.answers import Answers
from pcts.methods.auto.decisions import Budgets, Decisions, Scope
from pcts.methods.auto.master import INTACT, Master, PriceCut
from pcts.methods.auto.questions import NOISE, Recourse, Situation, no_moves
from pcts.methods.auto.separation import Separator
from pcts.methods.auto.suspects import Findings, Reach, Suspects, underestimated
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import Grid

ANY_LINE = -1
"""In place of a line in a pin: the decision is 1 if the contingency switches any line at all."""
_WIDER = np.array([1e-3, 0.03, 1.0, 10.0, 100.0, np.inf])  # MW
_RAYS = 12  # feasibility cuts in one round


class PeriodMaster(Master):
    """A period's columns in the day's program. It makes cuts, and has no LP of its own."""

    def __init__(
        self, recourse: Recourse, units: UnitColumns, eta: Ints, opened: Ints, relaxation: Relaxation
    ) -> None:
        self.recourse, self.units, self.eta, self.opened = recourse, units, eta, opened
        self.relaxation = relaxation


class PeriodDecisions(Decisions):
    """The periods share one relaxation, so their decisions are interleaved."""

    def must_switch(self, scope: Scope, contingency: int) -> bool:
        """Whether the node has decided that the contingency switches some line."""
        return (self._variable.get((contingency, ANY_LINE)), True) in scope.pinned.get(contingency, ())

    def scope(self, lower: Floats, upper: Floats) -> Scope:
        budgets = self._budgets
        opened, kept = np.zeros((2, len(self.column)), dtype=np.bool_)
        opened[budgets.lines], kept[budgets.lines] = lower[self._opened] > 0.5, upper[self._opened] < 0.5
        pinned: dict[int, list[tuple[int, bool]]] = {}
        codes: dict[int, list[int]] = {}
        for (contingency, line), k in self._variable.items():
            if k < len(lower) and lower[k] == upper[k]:
                pinned.setdefault(contingency, []).append((k, bool(lower[k])))
                own = codes.setdefault(contingency, [])
                if line != ANY_LINE:
                    own.append(2 * line + int(lower[k]))
                elif not lower[k]:  # this is decided only after every preventive switch, and before any pin
                    own += (2 * np.arange(len(opened)) + opened)[budgets.candidates].tolist()
        pins = no_moves(len(self._recourse.contingencies), max([1, *map(len, codes.values())]))
        for contingency, own in codes.items():
            pins[contingency, : len(own)] = own
        return Scope(opened, kept, budgets.openable(opened) & ~kept, pins, pinned)


class PeriodCuts:
    """Unserved demand and overloads change a contingency's data, so the kernels get a grid for each point.

    Their multipliers are dual feasible whatever those are. So a cut made at one point holds at all, once it
    has a term for each: see `_lifted`. Hull cuts have no single set of multipliers. They are made on the
    period's own grid, where shed may reach the whole demand: a relaxation. See `_softened` for overloads.
    """

    def __init__(
        self,
        stage: Stage,
        recourse: Recourse,
        budgets: Budgets,
        eta: Ints,
        opened: Ints,
        relaxation: Relaxation,
    ) -> None:
        self.stage, self.budgets, self.eta, self.opened = stage, budgets, eta, opened
        self._plain, self.recourse = (
            PeriodMaster(recourse, stage.units, eta, opened, relaxation),
            copy.copy(recourse),
        )
        self._master = PeriodMaster(self.recourse, stage.units, eta, opened, relaxation)
        self.decisions = PeriodDecisions(recourse, budgets, relaxation, opened)
        self.suspects = Suspects(self.recourse)
        self.separator = Separator(self._plain, self.decisions, self.suspects, budgets.width)
        self.moves = no_moves(len(eta), budgets.width)
        """Those that last served each contingency in the tree."""
        self.hard = bool((stage.overload == ABSENT).all())
        self._unrated = np.zeros(0)
        self._short = np.flatnonzero(stage.unserved != ABSENT)
        self._unserved, self._overload = np.zeros(len(stage.unserved)), np.zeros(len(stage.overload))

    def look(self, x: Floats, scope: Scope, allowance: float, undecided: bool = True) -> Situation:
        """Move the kernels' grids to x. What follows until the next look is about that point."""
        stage, recourse, plain = self.stage, self.recourse, self._plain.recourse
        if len(self._short) or not self.hard:
            self._unserved[self._short] = x[stage.unserved[self._short]].clip(
                0, plain.grid.demand[self._short]
            )
            self._overload = np.where(stage.overload != ABSENT, np.maximum(x[stage.overload], 0.0), 0.0)
            recourse.grid, recourse.intact = (
                _widened(grid, self._overload)._replace(demand=grid.demand - self._unserved)
                for grid in (plain.grid, plain.intact)
            )
        outputs = np.array([x[stage.units.floor], x[stage.units.energy], x[stage.units.ceiling]])
        outputs[:, outputs.shape[1] - len(self._short) :] = 0.0
        slack = max(allowance / max(len(self.eta), 1), NOISE / 4)
        free = scope.undecided if undecided else None
        return self.budgets.situation(recourse.point(*outputs), scope.opened, scope.pins, slack, free, 0.1)

    def fits(self, at: Situation) -> bool:
        """Whether the point meets the limits before any outage."""
        return self._master.fits(at)

    def flow_cuts(self, at: Situation, scope: Scope) -> list[Cut]:
        """For the state before any outage."""
        cuts = self._master.flow_cuts(at, lambda duals: self.decisions.dual_box(scope, duals))
        return [self._lifted(cut, at.opened, scope.undecided) for cut in cuts]

    def screen(
        self,
        at: Situation,
        moves: Ints,
        estimate: Floats,
        allowance: float,
        reach: Reach,
        held: Bools | None = None,
    ) -> Findings:
        """Those that cost more than their estimate, after a search for better moves for any not `held`."""

        def remedy(which: Ints, moves: Ints, cost: Floats) -> None:
            self.recourse.remedy(at, estimate, which if held is None else which[~held[which]], moves, cost)

        while len(self.eta):
            found = self.suspects.look(at, moves, estimate, allowance, reach, remedy)
            remedy(found.which, found.moves, found.cost)
            which, moves = underestimated(found.cost - estimate, allowance), found.moves
            if len(which) or found.complete or Reach.LAST not in reach or not at.rules.corrective:
                return found._replace(which=which)
            if not len(found.which):
                return found
        return Findings(np.zeros(0, dtype=np.int64), estimate, moves, True)

    def transport(self, at: Situation, scope: Scope, which: Ints, eta: Floats, allowance: float) -> list[Cut]:
        """As `Separator.transport`. A contingency that is bound to switch pays for one switch."""
        answers = self.recourse.relaxed(at, which, details=True)
        states, fees = [], np.zeros(len(which))
        for k, contingency in enumerate(which.tolist()):
            pins = at.pins[contingency][at.pins[contingency] >= 0]
            made = int(((at.state[pins >> 1] ^ pins) & 1).sum())
            free = self.budgets.candidates.copy() if made < at.rules.corrective else scope.undecided.copy()
            free[pins >> 1] = False
            states.append(({line for line in at.final(contingency, pins[:0]) if not free[line]}, free))
            if not made and self.decisions.must_switch(scope, contingency):
                fees[k] = self.recourse.grid.switch_cost
        answers = replace(answers, bound=answers.bound + fees)
        chosen = _deepest(answers, answers.bound - eta[which], allowance)
        boxes = [self.decisions.relaxed_box(scope, int(which[k]), answers.duals(k)) for k in chosen]
        return self._benders("transport", at, which, answers, chosen, boxes, states)

    def exact(self, at: Situation, which: Ints, moves: Ints, eta: Floats) -> list[Cut]:
        """Benders cuts that hold only under these moves."""
        answers = self.recourse.fixed(at, which, moves[which], details=True)
        chosen, none = _deepest(answers, answers.bound - eta[which], 0.0), np.zeros(len(at.state), np.bool_)
        states = [(set(at.final(contingency, moves[contingency])), none) for contingency in which.tolist()]
        return self._benders("transport", at, which, answers, chosen, [EVERYWHERE] * len(chosen), states)

    def hull(self, x: Floats, at: Situation, scope: Scope, which: Ints, allowance: float) -> list[Cut]:
        """See `Separator.hull` and `_softened`. The lines that x overloads count as unrated."""
        recourse = self._plain.recourse
        if self.hard:
            return [*self._hard_hull(x, at, scope, which, allowance)]
        grid, unrated = recourse.grid, np.where(self._overload > _WIDER[0], np.inf, 0.0)
        if not np.array_equal(unrated, self._unrated):  # a disjunctive LP keeps the limits that it began with
            self._unrated = unrated
            self.separator.hulls.clear()
        try:
            recourse.grid = _widened(grid, unrated)
            cuts = [cut for cut in self._hard_hull(x, at, scope, which, allowance) if cut.kind == "hull"]
            soft = (self.stage.overload != ABSENT) & (unrated == 0)
            return self._softened(replace(at, point=self._plain.point(x)), cuts, soft) if cuts else []
        finally:
            recourse.grid = grid

    def _softened(self, at: Situation, cuts: list[PriceCut], soft: Bools) -> list[Cut]:
        """Hull cuts with the same prices, for any overloads of the `soft` lines.

        Let phi(w) be the right-hand side with each of those wider by w. It falls with w, and no line is wider
        than the sum s of the overloads. So if s lies between two of `_WIDER`, phi of the larger holds. The
        cut takes phi of the first, less a slope times s that covers each further fall by its smaller end.
        """
        recourse, levels = self._plain.recourse, []
        which, price = np.array([cut.contingency for cut in cuts]), np.array([cut.price for cut in cuts])
        grid, boxes, moves = recourse.grid, [cut.box for cut in cuts], self.separator.moves[which]
        for wider in _WIDER:
            recourse.grid = _widened(grid, np.where(soft, wider, 0.0))
            levels.append(recourse.search(at, which, moves, price=price).bound)
        found, columns = list[Cut](), self.stage.overload[soft]
        for k in np.flatnonzero(np.isfinite(levels).all(axis=0)).tolist():
            phi, own = np.array(levels)[:, k], slice(k, k + 1)
            (cut,) = self._plain.price_cuts("hull", which[own], price[own], phi[:1], boxes[own])
            if (slope := float(((phi[0] - phi[1:]) / _WIDER[:-1]).max())) > 0:
                index, value = (
                    np.append(cut.index, columns),
                    np.append(cut.value, np.full(len(columns), slope)),
                )
                cut = replace(cut, index=index, value=value)
            found.append(cut)
        return found

    def _hard_hull(
        self, x: Floats, at: Situation, scope: Scope, which: Ints, allowance: float
    ) -> list[PriceCut]:
        separator, at = self.separator, replace(at, point=self._plain.point(x))
        separator.moves = self.moves.copy()
        if cuts := [cut for cut in separator.floors(at, scope, which) if cut.violation(x) > NOISE]:
            return [*cuts]
        cost = self._plain.recourse.costs(at, which, self.moves[which]).value
        return [*separator.hull(at, scope, which, x[self.eta], cost, allowance)]

    def _benders(
        self,
        kind: str,
        at: Situation,
        which: Ints,
        answers: Answers,
        chosen: Ints,
        boxes: Sequence[Box],
        states: Sequence[tuple[set[int], Bools]],
    ) -> list[Cut]:
        if not len(chosen):
            return []
        state = dict(zip(which.tolist(), states, strict=True))
        cuts = self._master.dual_cuts(kind, at.point, which, answers, chosen, boxes)
        return [self._lifted(cut, *state[cut.contingency]) for cut in cuts]

    def _lifted(self, cut: PriceCut, opened: frozenset[int] | set[int], free: Bools) -> PriceCut:
        """The cut, made at the point's unserved demand and overloads, for any of them.

        A MW unserved is worth its bus's price, but no more than shedding it. A MW of overload is worth its
        line's multiplier, unless the line is out. A line that is `free` to move may also carry 0, so its
        range is at most that with 0 in it, widened.
        """
        grid, index, value, rhs = self._plain.recourse.grid, cut.index, cut.value.copy(), cut.rhs
        if len(self._short):
            columns = self.stage.unserved[self._short]
            own = (index >= columns[0]) & (index <= columns[-1])
            if cut.contingency != INTACT and (shed := grid.shed_cost[cut.contingency]) < np.inf:
                value[own] = np.minimum(value[own], 0.0 if cut.kind == "feasibility" else shed)
            rhs += float(value[own] @ self._unserved[self._short[index[own] - columns[0]]])
        if not self.hard:
            if cut.contingency == INTACT:
                grid = self._plain.recourse.intact
            else:
                opened = {*opened, *self.stage.contingencies.lines(cut.contingency).tolist()}
            rows, duals = cut.duals
            soft = [
                row < len(free) and row not in opened and self.stage.overload[row] != ABSENT
                for row in rows.tolist()
            ]
            rows, duals = rows[soft], duals[soft]
            limit, bought = (
                np.where(duals > 0, -grid.row_low[rows], grid.row_high[rows]),
                self._overload[rows],
            )
            widened = np.where(free[rows] & (limit < 0), np.maximum(limit + bought, 0.0), bought)
            index, value = np.append(index, self.stage.overload[rows]), np.append(value, np.abs(duals))
            rhs += float(np.abs(duals) @ widened)
        return replace(cut, index=index[value != 0], value=value[value != 0], rhs=rhs)


def _widened(grid: Grid, wider: Floats) -> Grid:
    """By so many MW on each line, both ways."""
    wider = np.append(wider, np.zeros(len(grid.row_low) - len(wider)))
    return grid._replace(row_low=grid.row_low - wider, row_high=grid.row_high + wider)


def _deepest(answers: Answers, excess: Floats, allowance: float) -> Ints:
    """The underestimated ones. Of the outages that break the same limit, the worst speaks for the rest."""
    chosen = underestimated(excess, allowance)
    rays, worst = chosen[answers.margin[chosen] > 0], dict[int, int]()
    if len(rays) <= _RAYS:
        return chosen
    for job in rays[np.argsort(-answers.margin[rays], kind="stable")].tolist():
        rows, values = answers.duals(job)
        worst.setdefault(int(rows[np.abs(values).argmax()]) if len(rows) else -1, job)
    return np.union1d(np.setdiff1d(chosen, rays), list(worst.values())[: 4 * _RAYS])
