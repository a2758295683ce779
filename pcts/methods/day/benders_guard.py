"""`auto` for a day: an estimate for each period and contingency, cuts on it, and branching on lines."""

from collections.abc import Sequence
from dataclasses import replace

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
from pcts.methods.day.guards import DayPlan, Switching
from pcts.methods.day.idle_units import relaxed
from pcts.methods.day.period_cuts import ANY_LINE, PeriodCuts
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network
from pcts_kernels.arrays import Floats

_SHARE = 0.1  # of the asked gap, that all estimates together may fall short by
_HULL_ROUNDS = (40, 3)  # at the root, and below it
_HULL_GAIN = 0.02  # share of the open gap that two of them must close
_FEW_LINES = 64  # candidates, up to which a contingency may have them all pinned at once


class BendersGuard:
    """See `Guard`."""

    def __init__(
        self, case: Case, contingencies: list[Contingencies], threads: Threads, monitor: Monitor
    ) -> None:
        self._monitor, tables = monitor, Tables()
        self.first = first = add_first_stage(tables, case, contingencies)
        stages = [first.stage(period) for period in range(case.periods if _has_network(case) else 0)]
        recourses = _recourses(stages, case.study.redispatch, threads, monitor)
        budgets = Budgets(case.period(0))
        self.switches = bool(
            stages and (budgets.preventive or (budgets.corrective and len(contingencies[0])))
        )
        costly = np.full(
            (len(stages), len(contingencies[0])), case.study.redispatch or budgets.corrective > 0
        )
        scale = np.array([recourse.unit for recourse in recourses])[:, None]
        eta = tables.columns("eta", costly, 0.0, np.inf, scale)
        if not costly.any():  # an outage is survived or not, and one column of 0 stands for every estimate
            eta[:] = tables.columns("eta", np.ones((1, 1), dtype=np.bool_), 0.0, 0.0)
        may_open = np.tile(budgets.candidates & (budgets.preventive > 0), (len(stages), 1))
        opened = tables.columns("opened", may_open, 0.0, 1.0, first.day.hours * case.study.switch_cost)
        self.program, self._labels = tables.assembly.finish(), tables.labels()[1]
        self.relaxation = Relaxation(relaxed(first, self.program), self.program.integer)
        self.tiers = first.tiers
        self.periods = [
            PeriodCuts(stage, recourse, budgets, eta[period], opened[period, budgets.lines], self.relaxation)
            for period, (stage, recourse) in enumerate(zip(stages, recourses, strict=True))
        ]
        self._visit: Visit | None = None
        self._hull_bounds: list[float] = []

    def allowance(self, period: PeriodCuts, cost: float) -> float:
        """What one period's estimates may fall short by, in its kernels' units."""
        return _SHARE * self._monitor.gap * max(abs(cost), 1.0) / len(self.periods) / period.recourse.unit

    def separate(self, visit: Visit, whole: bool) -> list[Cut]:
        """Limits before the outage and transport cuts. Hull cuts come once no period has any of those."""
        x, cuts, deeper = visit.solution.x, list[Cut](), []
        reach = Reach.LAST if whole or visit.depth == 0 else Reach.NEVER
        for period in self.periods:
            scope, allowance = (
                period.decisions.scope(visit.lower, visit.upper),
                self.allowance(period, visit.bound),
            )
            at = period.look(x, scope, allowance)
            if found := period.flow_cuts(at, scope):
                cuts += found
                continue
            which, _, period.moves, _ = period.screen(at, period.moves, x[period.eta], allowance, reach)
            if len(which):
                cuts += period.transport(at, scope, which, x[period.eta], allowance)
                deeper.append((period, at, scope, which, allowance))
        if not cuts and self.switches and (whole or visit.depth == 0) and self._hull_pays(visit):
            for period, at, scope, which, allowance in deeper:
                if (
                    period.hard
                    and at.rules.corrective
                    and (period.suspects.all_along or not at.rules.preventive)
                ):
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

    def attempt(self, x: Floats, lower: Floats, upper: Floats, known: DayPlan | None) -> HeldSwitches:
        """The preventive opens are those of the known plan, or else those that x has."""
        return HeldSwitches(self.periods, x, lower, upper, known, self.allowance, self.program.cost)

    def schedules(self, plan: DayPlan) -> list[Schedule]:
        """With no limit in the network and no redispatch, nothing ever responds."""
        case, none = self.first.case, Sparse.of(np.zeros((0, 0)))
        closed, idle = np.zeros(len(case.lines), dtype=np.bool_), np.zeros(0)
        quiet = Schedule(closed[:0], idle, idle, idle, closed, none, none, none, none)
        found = []
        for period, (opened, moves) in zip(self.periods, plan.switching, strict=True):
            if case.study.redispatch and len(moves):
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


def _recourses(
    stages: Sequence[Stage], redispatch: bool, threads: Threads, monitor: Monitor
) -> list[Recourse]:
    """All periods share the factors, which are made for every unit's widest range, and the threads."""
    if not stages:
        return []
    tables, case = [stage.case.generators for stage in stages], stages[0].case
    spans = (
        np.bincount(one.bus, one.p_max.clip(0) - one.p_min.clip(None, 0), len(case.buses)) for one in tables
    )
    widest = np.max(list(spans), axis=0)
    units = replace(tables[0], bus=np.arange(len(widest)), p_min=0 * widest, p_max=widest)
    with monitor.phase("factors"):
        network = Network(replace(case, generators=units), threads.map)
    found = [
        Recourse(stage.case, stage.contingencies, network, Settings(threads=threads.count), monitor)
        for stage in stages
    ]
    for recourse in found:
        recourse.workers.threads = threads
        if not redispatch:
            never = np.full(len(recourse.contingencies), np.inf)
            recourse.grid = recourse.grid._replace(shed_cost=never, spill_cost=never)
    return found
