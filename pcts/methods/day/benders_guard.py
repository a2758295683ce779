"""`auto` for a day: an estimate for each period and contingency, cuts on it, and branching on lines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pcts.audit import Cut
from pcts.data.case import Case
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.engine.branching import Split
from pcts.engine.lp import LinearProgram
from pcts.engine.monitor import Monitor
from pcts.engine.relaxation import Relaxation
from pcts.engine.threads import Threads
from pcts.engine.tree import Visit
from pcts.formulation.day_ahead import Stage, add_first_stage
from pcts.formulation.families import Tables
from pcts.formulation.form_space import fix_columns
from pcts.formulation.schedule import Schedule, Sparse
from pcts.methods.auto import incumbent
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse
from pcts.methods.auto.splits import preventive_splits, topology_splits, worst_first
from pcts.methods.auto.suspects import Reach, underestimated
from pcts.methods.day.attempts import HeldSwitches, fixed_scope
from pcts.methods.day.day_workers import DayWorkers
from pcts.methods.day.guards import ROUGH, Attempt, DayPlan, Switching
from pcts.methods.day.line_limits import LineLimits, screens
from pcts.methods.day.line_remedies import LineRemedies
from pcts.methods.day.period_cuts import ANY_LINE, PeriodCuts
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Floats

_SHARE = 0.1  # of the asked gap, that all estimates together may fall short by
_HULL_ROUNDS = (40, 3)  # at the root, and below it
_HULL_GAIN = 0.02  # share of the open gap that two of them must close
_FEW_LINES = 64  # candidates, up to which a contingency may have them all pinned at once


class BendersGuard:
    """See `Guard`. Close it after use.

    Where `LineLimits` can screen the day, they stand in for the periods' own cuts as far as they go: all the
    way if no line switches.
    """

    def __init__(
        self, case: Case, contingencies: list[Contingencies], settings: Settings, monitor: Monitor
    ) -> None:
        self._monitor, tables, study = monitor, Tables(), case.study
        self.first = first = add_first_stage(tables, case, contingencies)
        monitor.check()
        self._day = DayWorkers(first, settings, monitor) if _has_network(case) else None
        self.threads = self._day.workers.threads if self._day else Threads(settings.threads, monitor.check)
        self.budgets = budgets = Budgets(case.period(0))
        shape = case.periods * (self._day is not None), len(contingencies[0])
        self.switches = bool(shape[0] and (budgets.preventive or (budgets.corrective and shape[1])))
        if (costly := np.full(shape, study.redispatch or budgets.corrective > 0)).any():
            scale = np.array([recourse.unit for _, recourse in self._stages])[:, None]
            self._eta = tables.columns("eta", costly, 0.0, np.inf, scale)
        else:  # an outage is survived or not, and one column of 0 stands for every estimate
            self._eta = np.broadcast_to(tables.columns("eta", np.ones((1, 1), np.bool_), 0.0, 0.0), shape)
        may_open = np.tile(budgets.candidates & (budgets.preventive > 0), (shape[0], 1))
        self._opened = tables.columns("opened", may_open, 0.0, 1.0, first.day.hours * study.switch_cost)
        self.program, self._labels = tables.assembly.finish(), tables.labels()[1]
        self.tiers, self.limits = first.tiers, None
        if self._day and not budgets.preventive and screens(first, self._day.network):
            self.limits = LineLimits(first, self.program, self._day, monitor)
        self._visit: Visit | None = None
        self._hull_bounds: list[float] = []

    def close(self) -> None:
        """End the threads, and take the grid back from a cluster."""
        (self._day.workers if self._day else self.threads).close()

    @cached_property
    def relaxation(self) -> Relaxation:
        """The whole program, which most days never load."""
        return Relaxation(self.program.relax(devex=True), self.program.integer)

    @cached_property
    def periods(self) -> list[PeriodCuts]:
        """None if the network asks for nothing."""
        found = []
        for (stage, recourse), eta, opened in zip(self._stages, self._eta, self._opened, strict=True):
            lines = opened[self.budgets.lines]
            found.append(PeriodCuts(stage, recourse, self.budgets, eta.copy(), lines, self.relaxation))
            assert self._day is not None
            self._day.lend(found[-1].recourse)
        return found

    @cached_property
    def _stages(self) -> list[tuple[Stage, Recourse]]:
        case, day = self.first.case, self._day
        stages = map(self.first.stage, range(case.periods))
        return [(stage, day.recourse(stage, case.study.redispatch)) for stage in stages] if day else []

    @property
    def _linear(self) -> LineLimits | None:
        """The limits, if they are all there is to security."""
        return None if self.switches else self.limits

    def valid_cuts(self, x: Floats, cost: float, deep: bool) -> list[Cut]:
        """Cuts that hold for every schedule, and that x misses by much. With `deep`, the slow ones too."""
        cuts = self.limits.cuts(x, ROUGH, self.switches) if self.limits else []
        if (deep or not self.limits) and self.periods:
            lower, upper = self.relaxation.lower, self.relaxation.upper
            cuts += self._cuts(x, (lower, upper), cost, Reach.LAST, lambda weak: deep, ROUGH)
        return [cut for cut in cuts if not len(cut.box.index)]

    def quick_attempt(self, x: Floats, lower: Floats, upper: Floats) -> Attempt:
        """Like `attempt`, for one that may do with a single switch after each outage."""
        if self.limits is None or not self.switches:
            return self.attempt(x, lower, upper, None)
        grids = [recourse.grid for _, recourse in self._stages]
        fees = np.array([grid.switch_cost for grid in grids])
        return LineRemedies(self.limits, self.budgets, grids[0], self._eta, fees)

    def allowance(self, period: PeriodCuts, cost: float) -> float:
        """What one period's estimates may fall short by, in its kernels' units."""
        return _SHARE * self._monitor.gap * max(abs(cost), 1.0) / len(self.periods) / period.recourse.unit

    def separate(self, visit: Visit, whole: bool) -> list[Cut]:
        """Limits before the outage and transport cuts. Hull cuts come once no period has any of those."""
        if self._linear:
            return [*self._linear.cuts(visit.solution.x)]
        thorough = whole or visit.depth == 0
        reach, box = Reach.LAST if thorough else Reach.NEVER, (visit.lower, visit.upper)

        def hulls(others: list[Cut]) -> bool:
            return thorough and not others and self._hull_pays(visit)

        return self._cuts(visit.solution.x, box, visit.bound, reach, hulls, 0.0)

    def _cuts(
        self,
        x: Floats,
        box: tuple[Floats, Floats],
        cost: float,
        reach: Reach,
        hulls: Callable[[list[Cut]], bool],
        least: float,
    ) -> list[Cut]:
        """`hulls` says whether to add hull cuts to the others. Overloads up to `least` MW pass."""
        cuts, deeper = list[Cut](), []
        for period in self.periods:
            scope, allowance = period.decisions.scope(*box), self.allowance(period, cost)
            at = period.look(x, scope, allowance)
            cuts += (found := [cut for cut in period.flow_cuts(at, scope) if cut.violation(x) > least])
            if any(cut.violation(x) > 10 * least for cut in found):
                continue
            which, _, period.moves, _ = period.screen(at, period.moves, x[period.eta], allowance, reach)
            if len(which):
                cuts += period.transport(at, scope, which, x[period.eta], allowance)
                deeper.append((period, at, scope, which, allowance))
        if self.switches and hulls(cuts):
            for period, at, scope, which, allowance in deeper:
                if at.rules.corrective and (period.suspects.all_along or not at.rules.preventive):
                    cuts += period.hull(x, at, scope, which, allowance)
        return cuts

    def _hull_pays(self, visit: Visit) -> bool:
        if visit is not self._visit:
            self._visit, self._hull_bounds = visit, []
        bounds, left = self._hull_bounds, min(self._monitor.cutoff - visit.bound, 0.01 * abs(visit.bound))
        bounds.append(visit.bound)
        stalled = len(bounds) > 3 and bounds[-1] - bounds[-3] < _HULL_GAIN * left
        return len(bounds) <= _HULL_ROUNDS[visit.depth > 0] and not stalled

    def settle(self, visit: Visit, x: Floats) -> tuple[DayPlan | None, list[Split]]:
        """Undecided lines stay closed. Branching is on those first, and then on the worst contingencies."""
        if self._linear:
            return self._linear.plan(x), []
        true, switching, secure = x.copy(), [], True
        preventive, corrective = list[Split](), list[tuple[float, Split]]()
        for period in self.periods:
            scope, allowance = (
                period.decisions.scope(visit.lower, visit.upper),
                self.allowance(period, visit.bound),
            )
            at, eta = period.look(x, scope, allowance, undecided=False), x[period.eta]
            _, cost, moves, _ = period.screen(at, period.moves, eta, np.inf, Reach.LAST)
            fits, decisions = period.fits(at), period.decisions
            secure &= fits and bool(np.isfinite(cost).all())
            true[period.eta] = cost
            switching.append(Switching(scope.opened, incumbent.unpinned(at, moves)))
            if fits and not len(underestimated(cost - eta, allowance)):
                continue
            if scope.undecided.any():
                loose = period.look(x, scope, allowance)
                preventive += preventive_splits(period.recourse, decisions, loose, cost - eta)
            elif at.rules.corrective:
                excess = np.minimum((cost - eta) * period.recourse.unit, 0.01 * max(abs(visit.bound), 1.0))
                for worst in worst_first(cost - eta)[:2].tolist():
                    if worst not in scope.pinned and period.budgets.candidates.sum() <= _FEW_LINES:
                        split = Split(decisions.pin(worst, ANY_LINE), 0, 1, 1.0, 1.0, "any switch")
                        corrective.append((excess[worst], split))
                    else:
                        alone = np.where(np.arange(len(eta)) == worst, cost - eta, 0.0)
                        pins = topology_splits(
                            period.recourse, decisions, period.separator.hulls, at, alone, moves
                        )
                        corrective += [(excess[worst], split) for split in pins]
        splits = preventive or [split._replace(down=gain, up=gain) for gain, split in corrective]
        return DayPlan(true, switching) if secure else None, splits

    def attempt(self, x: Floats, lower: Floats, upper: Floats, known: DayPlan | None) -> Attempt:
        """See `Guard.attempt`."""
        return self._linear or self.held(x, lower, upper, known)

    def held(self, x: Floats, lower: Floats, upper: Floats, known: DayPlan | None) -> HeldSwitches:
        """The preventive opens are those of the known plan, or else those that x has."""
        return HeldSwitches(self.periods, x, lower, upper, known, self.allowance, self.program.cost)

    def schedules(self, plan: DayPlan) -> list[Schedule]:
        """With no limit in the network and no redispatch, nothing ever responds."""
        case, none = self.first.case, Sparse.of(np.zeros((0, 0)))
        closed, idle = np.zeros(len(case.lines), dtype=np.bool_), np.zeros(0)
        quiet = Schedule(closed[:0], idle, idle, idle, closed, none, none, none, none)
        found = []
        for number, (opened, moves) in enumerate(plan.switching):
            if case.study.redispatch and len(moves):
                period = self.periods[number]
                point = period.look(plan.x, fixed_scope(opened, len(moves)), 0.0).point
                best = incumbent.Incumbent(period.recourse, period.budgets)
                on = np.ones(len(point.energy), dtype=np.bool_)
                best.plan = incumbent.Plan(on, point, opened, moves, plan.x[period.eta])
                found.append(best.schedule() or quiet)
            else:
                contingency, place = np.nonzero(moves >= 0)
                line = moves[contingency, place]
                switches = Sparse(contingency, line, np.where(opened[line], -1.0, 1.0))
                found.append(replace(quiet, open_lines=opened, switches=switches))
        return found or [quiet] * case.periods

    def names(self) -> list[str]:
        """A decision is named like `open_2_5_3`: period, contingency and line from 1, with line 0 for any."""
        names = self.first.names(self._labels)
        decisions = {
            period.decisions.pin(outage, line): f"open_{number}_{outage + 1}_{line + 1}"
            for number, period in enumerate(self.periods, 1)
            for outage, line in period.decisions.pins
        }
        return names + [decisions[k] for k in sorted(decisions)]

    def place(self, lp: LinearProgram, periods: Sequence[Result]) -> list[float]:
        """See `Guard.place`."""
        decisions = {}
        for period, result in zip(self.periods, periods, strict=False):
            case, before, responses = period.stage.case, set(result.open_lines), result.contingencies
            study, ids = case.study, case.lines.ids
            relief = [
                study.shed_cost * sum(one.shed.values()) + (study.spill_cost or 0.0) * sum(one.spill.values())
                for one in responses
            ]
            fees = [study.switch_cost * len(one.open + one.close) for one in responses]
            if (self.program.upper[period.eta] > 0).any():
                fix_columns(
                    lp,
                    period.eta,
                    (period.stage.contingencies.weights * relief + fees) / period.recourse.unit,
                )
            fix_columns(lp, period.opened, [ids[line] in before for line in period.budgets.lines])
            for outage, line in period.decisions.pins:
                moved = {*responses[outage].open, *responses[outage].close}
                value = bool(moved) if line == ANY_LINE else ids[line] in before ^ moved
                decisions[period.decisions.pin(outage, line)] = float(value)
        return [decisions[k] for k in sorted(decisions)]


def _has_network(case: Case) -> bool:
    """Whether anything is asked of the network besides each island's balance."""
    lines, study = case.lines, case.study
    limits = (lines.limit, lines.reverse_limit, lines.emergency_limit, lines.emergency_reverse_limit)
    outages = study.redispatch and study.contingencies not in ("none", ())
    return bool(outages or study.angle_limit is not None or np.isfinite(limits).any())
