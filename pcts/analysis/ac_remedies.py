"""From the faults of an AC check to tighter MW limits and barred switches. None of this is exact."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pcts.analysis.dc_flows import Flows, views
from pcts.data.ac_results import (
    LISTED,
    OVERLOAD,
    AcCheck,
    AcFinding,
    AcLimit,
    AcLoading,
    AcState,
    AcUnrepaired,
)
from pcts.data.case import Case, tightened
from pcts.data.elements import Id
from pcts.data.result import Result

_BOLDEST = 2.0  # MW taken off a limit for each MVA of overload, at most
_LEAST = 0.5  # share of the rating, below which no limit goes
_DEEP = 0.8  # share of a limit; rather than go below it in every outage, the switch that needs it is barred
_REACTIVE = "reactive power fills the line, and half its rating in MW would not relieve it"
_NEEDED = "no DC schedule meets a tighter limit"
_BOUGHT = "the schedule pays to pass the MW limit"


class Bar(NamedTuple):
    """A line that may not switch after a contingency, or with None at all."""

    contingency: str | None
    line: Id


Change = AcLimit | Bar


@dataclass
class Remedies:
    """Proposes changes to one case, and remembers those that could not be made."""

    case: Case
    _refused: set[Bar | tuple[int | None, Id, bool]] = field(default_factory=set)
    """Bars, and limits as (period, line, whether before any outage)."""
    _reasons: dict[tuple[int | None, str | None, Id | None], str] = field(default_factory=dict)
    """By period, contingency and line, why its overload got no tighter limit."""

    def changed(self, changes: Sequence[Change]) -> Case:
        """The case under these changes."""
        case = tightened(self.case, [one for one in changes if isinstance(one, AcLimit)])
        bars = [one for one in changes if isinstance(one, Bar)]
        if pairs := [one for one in bars if one.contingency is not None]:
            case = case.with_study(barred=[*case.study.barred, *pairs])
        if never := {one.line for one in bars if one.contingency is None}:
            free = case.lines.ids if case.study.switchable is None else case.study.switchable
            case = case.with_study(switchable=[line for line in free if line not in never])
        return case

    def refuse(self, change: Change) -> None:
        """It leaves no schedule, so it is not proposed again."""
        self._refused.add(
            change if isinstance(change, Bar) else (change.period, change.line, is_normal(change))
        )

    def propose(self, made: Sequence[Change], result: Result, check: AcCheck) -> list[Change]:
        """What to change next, after those that gave this result. Nothing, if no fault has a remedy.

        Along with those, lines that are over their rating by less than counts as a fault are tightened.
        """
        self._reasons.clear()
        bars, limits, useful = dict[Bar, None](), dict[tuple[Id, str, int | None], AcLimit](), False
        for state, steps in self._steps(self.changed(made), result, check):
            faults = [one for one in state.findings if one.is_fault]
            own = [
                bar
                for one in faults
                if one.kind != "overload" or one.element not in steps or _is_deep(steps[one.element])
                for bar in self._bars(result, state, one)
                if bar not in self._refused
            ]
            bars |= dict.fromkeys(own)
            useful |= bool(own) or any(one.kind == "overload" and one.element in steps for one in faults)
            for step in () if own else steps.values():  # another switch makes other flows
                limits[step[:3]] = min(step, limits.get(step[:3], step), key=lambda one: one.now)
        return [*bars, *limits.values()] if useful else []

    def eased(self, changes: list[Change], check: AcCheck) -> list[Change]:
        """The changes with room given back where a tightened line is well below its rating throughout."""
        fullest: dict[tuple[int | None, Id, bool], float] = defaultdict(lambda: LISTED)
        for state in check.states:
            for one in state.loadings:
                key = state.period, one.line, state.contingency is None
                fullest[key] = max(fullest[key], one.share)
        eased: list[Change] = [one for one in changes if isinstance(one, Bar)]
        for limit in (one for one in changes if isinstance(one, AcLimit)):
            room = 1 - fullest[limit.period, limit.line, is_normal(limit)]
            now = round(limit.now + (room > OVERLOAD) * room * limit.now, 6)
            eased += [limit._replace(now=now)] * (now < limit.was)
        return eased

    def unrepaired(self, result: Result, check: AcCheck, otherwise: str) -> tuple[AcUnrepaired, ...]:
        """The faults that are left, after `propose` for the same result. Each line or switch comes once."""
        groups: dict[tuple[object, ...], dict[object, AcUnrepaired]] = defaultdict(dict)
        for state, one in sorted(check.faults, key=lambda pair: -pair[1].excess):
            bars, reason = self._bars(result, state, one), otherwise
            if one.kind == "overload":
                reason = self._reasons.get((state.period, state.contingency, one.element), otherwise)
            elif not bars:
                reason = f"{state.trouble}, and no switch is to blame"
            elif self._refused.issuperset(bars):
                reason = "no DC schedule does without the switch"
            what = one.element if one.kind == "overload" else one.switches or state.contingency
            place = state.contingency, state.period
            group = groups[
                one.kind, None if one.cause == "base" and not one.element else what, one.cause, reason
            ]
            group.setdefault(place, AcUnrepaired.of(one, *place, reason))
        return tuple(next(iter(own.values()))._replace(states=len(own)) for own in groups.values())

    def _bars(self, result: Result, state: AcState, finding: AcFinding) -> list[Bar]:
        """A preventive open is barred outright. So is any switch of a day, whose study takes no pairs."""
        if not finding.switches or self.case.day is not None:
            return [Bar(None, line) for line in finding.switches]
        moves = next(
            (one.open + one.close for one in result.contingencies if one.id == state.contingency), ()
        )
        return [Bar(state.contingency if line in moves else None, line) for line in finding.switches]

    def _steps(
        self, solved: Case, result: Result, check: AcCheck
    ) -> Iterator[tuple[AcState, dict[Id, AcLimit]]]:
        """Each state, with a limit for those of its lines that are over their rating and can get one."""
        position = {line: at for at, line in enumerate(solved.lines.ids)}
        for period, view in enumerate(views(solved, result)):
            states = [state for state in check.states if (state.period or 0) == period]
            over = {state.contingency for state in states if (state.worst_loading or 0.0) > 1}
            flows = Flows(*view)
            after = flows.after([one for one in view.result.contingencies if one.id in over])
            by_state = {None: flows.before} | {response.id: own for response, _, own in after}
            lines, original = solved.period(period).lines, self.case.period(period).lines
            for state in states:
                steps = {}
                for loading in (one for one in state.loadings if one.share > 1):
                    flow = float(by_state[state.contingency][at := position[loading.line]])
                    prefix, ways = (
                        "" if state.contingency is None else "emergency_",
                        ("limit", "reverse_limit"),
                    )
                    key, opposite = (prefix + way for way in (ways if flow >= 0 else ways[::-1]))
                    now = abs(flow) - _excess_mw(loading)
                    least = max(_LEAST * (loading.rating or 0.0), -getattr(lines, opposite)[at])
                    if reason := self._obstacle(state, loading, now >= least, now < getattr(lines, key)[at]):
                        self._reasons[state.period, state.contingency, loading.line] = reason
                    else:
                        was = float(getattr(original, key)[at])
                        steps[loading.line] = AcLimit(loading.line, key, state.period, was, round(now, 6))
                yield state, steps

    def _obstacle(self, state: AcState, loading: AcLoading, possible: bool, tighter: bool) -> str:
        """A line that must be overloaded with no outage keeps its emergency limit, or all would shed."""
        kinds = (True, state.contingency is None)
        if any((state.period, loading.line, normal) in self._refused for normal in kinds):
            return _NEEDED
        return _REACTIVE if not possible else "" if tighter else _BOUGHT


def _is_deep(step: AcLimit) -> bool:
    return step.now < _DEEP * step.was


def merged(made: Sequence[Change], new: Sequence[Change]) -> list[Change]:
    """Both together. A new limit takes the place of an old one."""
    return list({one[:3]: one for one in (*made, *new)}.values())


def is_normal(change: Change) -> bool:
    """Whether it is a limit before any outage."""
    return isinstance(change, AcLimit) and not change.key.startswith("emergency")


def _excess_mw(loading: AcLoading) -> float:
    """What brings the line to its rating if its reactive flow stays. That mostly falls too, hence the cap."""
    rating = loading.rating or math.inf
    room = math.sqrt(max(rating**2 - loading.mvar**2, 0.0))
    return min(abs(loading.mw) - room, _BOLDEST * (loading.mva - rating)) if room else math.inf
