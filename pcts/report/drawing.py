"""The data from which the page's script draws the grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcts.analysis.dc_flows import Flows, views
from pcts.checker.outages import positions
from pcts.checker.whole_day import View
from pcts.data.ac_results import AcState
from pcts.data.build import LIMITS
from pcts.data.case import Case
from pcts.data.elements import Id
from pcts.data.result import Result
from pcts.report import ac_words
from pcts.report.placement import bus_positions
from pcts.report.summary import severity
from pcts.report.wording import LEAST_MW, visible
from pcts_kernels.arrays import Floats

MOST_STATES = 2_000
_MOST_FLOWS = 300_000
_RESOLUTION = 0.005


def network_data(case: Case, results: Sequence[Result]) -> dict[str, Any]:
    """Plain JSON. Elements are referred to by position, and an infinite or missing number is null."""
    day, case = case, case.period(0)
    buses, lines, units = case.buses, case.lines, case.generators
    labels = [
        visible(f"{bus} ({name})" if name else bus)
        for bus, name in zip(buses.ids, buses.names or [""] * len(buses), strict=True)
    ]
    return {
        "buses": {
            "id": [visible(bus) for bus in buses.ids],
            "label": labels,
            "at": bus_positions(case).round(3).tolist(),
            "demand": _rounded(buses.demand),
        },
        "lines": {
            "id": [visible(line) for line in lines.ids],
            "from": lines.from_bus.tolist(),
            "to": lines.to_bus.tolist(),
            "limits": _limits(case),
        },
        "units": {"id": [visible(unit) for unit in units.ids], "bus": units.bus.tolist()},
        "models": [_periods(day, result) for result in results],
    }


def _limits(case: Case) -> list[list[float | None]]:
    return [_rounded(getattr(case.lines, key)) for key in LIMITS]


def _periods(case: Case, result: Result) -> list[dict[str, Any]] | dict[str, Any]:
    """A period has its own demand and limits where they differ from the first one's. All share the room."""
    found, first = [], _limits(case.period(0))
    for period, view in enumerate(views(case, result)):
        checked = (
            state for state in (result.ac.states if result.ac else ()) if (state.period or 0) == period
        )
        own = _model(view, _MOST_FLOWS // case.periods, {state.contingency: state for state in checked})
        if case.day is not None:
            own["demand"], own["fixed"] = _rounded(view.case.buses.demand), _rounded(view.fixed)
            own |= {} if (limits := _limits(view.case)) == first else {"limits": limits}
        found.append(own)
    return found[0] if case.day is None else found


def _model(view: View, room: int, ac: Mapping[str | None, AcState]) -> dict[str, Any]:
    case, result = view.case, view.result
    line_at, bus_at = positions(case.lines.ids), positions(case.buses.ids)
    unit_at = positions(case.generators.ids)
    faulty = {name for name, state in ac.items() if any(one.is_fault for one in state.findings)}
    responses = sorted(result.contingencies, key=lambda one: (one.id not in faulty, severity(one)))[
        :MOST_STATES
    ]
    flows = Flows(*view)
    rating = np.minimum(np.abs(case.lines.emergency_limit), np.abs(case.lines.emergency_reverse_limit))
    # A large grid keeps only the flows that move by a visible share of their rating.
    coarse = len(responses) * len(case.lines) > room
    step = (
        _RESOLUTION * np.where(np.isfinite(rating), rating, np.abs(flows.before) + 100)
        if coarse
        else LEAST_MW
    )
    states: list[dict[str, Any]] = []
    stored = 0
    for response, outage, after in flows.after(responses):
        moved = np.flatnonzero(
            (np.abs(after - flows.before) > step) | (np.isnan(after) != np.isnan(flows.before))
        )
        stored += len(moved) + len(response.redispatch) + len(response.shed) + len(response.spill)
        stored += len(own.loadings) + len(own.findings) if (own := ac.get(response.id)) else 0
        if stored > room:
            break
        state = {
            "id": visible(response.id),
            "failed": outage.lines,
            "lost": sorted(set(outage.units)),
            "open": [line_at[line] for line in response.open],
            "close": [line_at[line] for line in response.close],
            "moved": moved.tolist(),
            "flow": _rounded(after[moved]),
        }
        for key, at in (("redispatch", unit_at), ("shed", bus_at), ("spill", bus_at)):
            amounts = getattr(response, key).items()
            state[key] = [[at[name], round(value, 3)] for name, value in amounts if abs(value) >= LEAST_MW]
        states.append(state | _ac(own, line_at, bus_at))
    return {
        "name": result.model,
        "energy": _rounded(result.energy),
        "open": [line_at[line] for line in result.open_lines],
        "flow": _rounded(flows.before),
        "states": states,
        "omitted": len(result.contingencies) - len(states),
        "coarse": coarse,
    } | _ac(ac.get(None), line_at, bus_at)


def _ac(state: AcState | None, line_at: Mapping[Id, int], bus_at: Mapping[Id, int]) -> dict[str, Any]:
    """What an AC check adds to a state: MVA by line, the findings on lines and on buses, and a story."""
    if state is None:
        return {}
    marks: dict[bool, list[tuple[int, str]]] = {True: [], False: []}
    for one in sorted(state.findings, key=lambda one: -one.excess):
        at = line_at if one.kind == "overload" else bus_at
        if one.element is not None and one.element in at:
            text = f"{ac_words.figure(one, one.value)}, {ac_words.CAUSE_TITLES[one.cause].lower()}"
            marks[one.kind == "overload"].append((at[one.element], text))
    story = [
        (f"Without switching {', '.join(map(str, own.undone))}" if own.undone else "In AC")
        + f": {ac_words.condition(own).removesuffix('.')}."
        for own in (state, *state.without)
    ]
    loadings = (one for one in state.loadings if one.line in line_at)
    return {
        "ac": {
            "mva": [(line_at[one.line], round(one.mva, 2), one.rating) for one in loadings],
            "lines": marks[True],
            "buses": marks[False],
            "fails": any(one.is_fault for one in state.findings),
            "story": visible(" ".join(story)),
        }
    }


def _rounded(values: Floats) -> list[float | None]:
    return [value if abs(value) < np.inf else None for value in values.round(2).tolist()]
