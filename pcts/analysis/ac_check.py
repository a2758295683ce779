"""A result in AC: what is amiss in each state, and whether the grid, the outage or a switch is to blame."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np

from pcts.analysis.ac_states import PeriodStates, Switched, period_states
from pcts.analysis.power_flow import AcFlow, PowerFlow
from pcts.checker import check
from pcts.data import checks
from pcts.data.ac_results import LISTED, OVERLOAD, WORSE, AcCheck, AcFinding, AcLoading, AcState
from pcts.data.case import Case, ac_data
from pcts.data.elements import Id
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.engine.threads import Threads
from pcts.errors import InputError
from pcts_kernels.arrays import Floats

_OUTSIDE = 1e-4  # per unit by which a voltage may leave its band


def verify_ac(
    case: Case, result: Result, *, reactive_limits: bool | None = None, threads: int = 1
) -> AcCheck:
    """Replay the schedule and every response through an AC power flow. It takes the `ac` extra.

    The schedule must pass `verify`. Reactive limits are enforced, unless the check that the result already
    holds ignored them. The answer does not depend on `threads`.
    """
    flow = _power_flow(case, result, reactive_limits, Settings(threads=threads).threads)
    return check_states(case, result, flow, threads)


def ac_flow(
    case: Case,
    result: Result,
    contingency: str | None = None,
    period: int = 0,
    *,
    reactive_limits: bool | None = None,
) -> AcFlow:
    """Every voltage and flow in one state of `verify_ac`: before any outage, or after a contingency."""
    flow = _power_flow(case, result, reactive_limits, 1)
    if not isinstance(period, Integral) or not 0 <= period < case.periods:
        raise InputError(f"period: expected a whole number from 0 to {case.periods - 1}, not {period!r}")
    states = list(period_states(case, result))[period]
    before = flow.solve(states.before.state)
    if contingency is None:
        return before
    if str(contingency) not in states.contingencies:
        raise InputError(f"the result's study has no contingency {checks.quoted(contingency)}")
    return flow.solve(states.after(str(contingency)).state, before)


def power_flow_for(case: Case, result: Result | None, reactive_limits: bool | None) -> PowerFlow:
    """With None, reactive limits are as in the result's own check, or else enforced."""
    if reactive_limits is None:
        reactive_limits = result is None or result.ac is None or result.ac.reactive_limits
    return PowerFlow(case, checks.as_flag(reactive_limits, "reactive_limits"))


def _power_flow(case: Case, result: Result, reactive_limits: bool | None, threads: int) -> PowerFlow:
    flow = power_flow_for(case, result, reactive_limits)
    if violations := check(case, result, threads=threads):
        raise InputError(f"an AC check needs a schedule that passes the DC check: {violations[0]}")
    return flow


def check_states(
    case: Case, result: Result, flow: PowerFlow, threads: int, stop: Callable[[], bool] = lambda: False
) -> AcCheck:
    """`verify_ac` for a result that is known to be valid. States after an outage are skipped on `stop`."""
    start, found = time.perf_counter(), list[AcState | None]()
    with closing(Threads(threads)) as pool:
        for period, states in enumerate(period_states(case, result)):
            judge = _Judge(case, period, states, flow)
            found += [judge.before, *pool.map(partial(judge.after, stop=stop), states.contingencies)]
    done = tuple(state for state in found if state is not None)
    return AcCheck(
        states=done,
        reactive_limits=flow.reactive_limits,
        unchecked=len(found) - len(done),
        seconds=time.perf_counter() - start,
    )


class _Measure(NamedTuple):
    """One kind of finding in one state. All is NaN with no solution, and at a bus that is dark."""

    kind: str
    ids: tuple[Id, ...]
    value: Floats
    limit: Floats
    sign: float
    """Of `value - limit`, where the limit is passed."""
    allowed: Floats | float
    worse: Floats | float


class _Twin(NamedTuple):
    undone: tuple[Id, ...]
    flow: AcFlow


class _Judge:
    """The states of one period."""

    def __init__(self, case: Case, period: int, states: PeriodStates, flow: PowerFlow) -> None:
        self._lines, self._buses, self._data = case.period(period).lines, case.buses.ids, ac_data(case)
        self._period, self._states, self._flow = None if case.day is None else period, states, flow
        lines, data = self._lines, self._data
        normal = np.where(data.rating > 0, data.rating, [lines.limit, lines.reverse_limit])
        after = np.maximum([lines.emergency_limit, lines.emergency_reverse_limit], data.rating)
        after = np.where(data.emergency_rating > 0, data.emergency_rating, after)
        self._ratings = [np.where(own > 0, own, np.inf) for own in (normal, after)]  # each by direction
        self._base: AcFlow | None = None
        self._inherited: dict[tuple[str, Id | None], AcFinding] = {}
        base = flow.solve(states.before.state)
        self.before = self._judged(None, base, self._twins(states.before, states.before.preventive, base))
        self._base, self._inherited = base, {(one.kind, one.element): one for one in self.before.findings}

    def after(self, contingency: str, stop: Callable[[], bool]) -> AcState | None:
        """A preventive open is tried closed only where the outage brings something new."""
        if stop():
            return None
        switched = self._states.after(contingency)
        flow = self._flow.solve(switched.state, self._base)
        state = self._judged(contingency, flow, self._twins(switched, switched.corrective, self._base))
        if switched.preventive and any(one.cause == "outage" for one in state.findings):
            lines = [*switched.corrective, *switched.preventive]
            return self._judged(contingency, flow, self._twins(switched, lines, self._base))
        return state

    def _twins(self, switched: Switched, lines: list[int], near: AcFlow | None) -> list[_Twin]:
        groups = [[line] for line in lines] + [lines] * (len(lines) > 1)
        return [
            _Twin(tuple(self._lines.ids[line] for line in own), self._flow.solve(switched.without(own), near))
            for own in groups
        ]

    def _judged(self, contingency: str | None, flow: AcFlow, twins: list[_Twin]) -> AcState:
        others = tuple(replace(self._judged(contingency, one.flow, []), undone=one.undone) for one in twins)
        state = AcState(contingency=contingency, period=self._period, trouble=flow.trouble, without=others)
        if not flow.converged:
            return replace(state, findings=(self._divergence(twins),))
        ratings, live = self._ratings[contingency is not None], np.abs(flow.voltage[flow.voltage != 0])
        power = _power(flow)
        rating = np.where(power.real >= 0, ratings[0], ratings[1])
        share = np.where(flow.closed, np.abs(power) / rating, -1.0)
        least = 0.0 if contingency is None else max(min(LISTED, share.max(initial=0.0)), 1e-9)
        listed = np.flatnonzero(share >= least)
        listed = listed[np.argsort(-share[listed], kind="stable")]
        rows = zip(listed.tolist(), power[listed].tolist(), rating[listed].tolist(), strict=True)
        return replace(
            state,
            losses=flow.losses,
            lowest_voltage=float(live.min()) if len(live) else None,
            highest_voltage=float(live.max()) if len(live) else None,
            loadings=tuple(
                AcLoading(self._lines.ids[line], own.real, own.imag, None if most == np.inf else most)
                for line, own, most in rows
            ),
            findings=tuple(self._findings(flow, rating, twins)),
        )

    def _divergence(self, twins: list[_Twin]) -> AcFinding:
        found = AcFinding("divergence", None, None, None, "outage")
        if (twin := next((one for one in twins if one.flow.converged), None)) is not None:
            return found._replace(cause="switch", switches=twin.undone)
        return self._as_before(found) if self._base is None or not self._base.converged else found

    def _as_before(self, found: AcFinding) -> AcFinding:
        """What is there with no outage keeps its cause, which may be a preventive open."""
        first = self._inherited.get((found.kind, found.element))
        return found._replace(
            cause=first.cause if first else "base", switches=first.switches if first else ()
        )

    def _measures(self, flow: AcFlow, rating: Floats) -> list[_Measure]:
        voltage, data = np.where(flow.voltage == 0, np.nan, np.abs(flow.voltage)), self._data
        margin = OVERLOAD * rating
        return [
            _Measure("overload", self._lines.ids, np.abs(_power(flow)), rating, 1.0, margin, margin),
            _Measure("undervoltage", self._buses, voltage, data.v_min, -1.0, _OUTSIDE, WORSE),
            _Measure("overvoltage", self._buses, voltage, data.v_max, 1.0, _OUTSIDE, WORSE),
        ]

    def _findings(self, flow: AcFlow, rating: Floats, twins: list[_Twin]) -> Iterator[AcFinding]:
        flows = (flow, self._base or flow, *(twin.flow for twin in twins))
        for own, base, *others in zip(*(self._measures(one, rating) for one in flows), strict=True):
            if not len(at := np.flatnonzero(own.sign * (own.value - own.limit) > own.allowed)):
                continue
            values = np.array([one.value[at] for one in (own, base, *others)])
            excess = np.maximum(own.sign * (values - own.limit[at]), 0.0)
            milder = excess[0] - excess > np.broadcast_to(own.worse, len(own.ids))[at]
            for k, row in enumerate(values.T.tolist()):
                value, before, *unswitched = (None if math.isnan(one) else one for one in row)
                found = AcFinding(own.kind, own.ids[at[k]], value, float(own.limit[at[k]]), "outage", before)
                if twins and milder[2:, k].any():
                    twin = int(milder[2:, k].argmax())
                    yield found._replace(
                        cause="switch", unswitched=unswitched[twin], switches=twins[twin].undone
                    )
                    continue
                found = found._replace(unswitched=unswitched[-1]) if twins else found
                yield self._as_before(found) if excess[1, k] > 0 and not milder[1, k] else found


def _power(flow: AcFlow) -> np.ndarray:
    """By line, at the more loaded end."""
    return np.where(np.abs(flow.from_power) >= np.abs(flow.to_power), flow.from_power, -flow.to_power)
