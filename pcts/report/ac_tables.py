"""The rows of the CSV tables of an AC check and a repair. Each comes with its period, or None."""

from collections.abc import Callable, Iterator, Sequence

from pcts.data.ac_results import AcState
from pcts.data.result import Result

Rows = Iterator[tuple[int | None, Sequence[object]]]


def _states(result: Result) -> Iterator[tuple[AcState, tuple[str | None, str]]]:
    """Each state and then those without its switches, with the cells that name it."""
    for state in result.ac.states if result.ac else ():
        for own in (state, *state.without):
            yield own, (own.contingency, "+".join(map(str, own.undone)))


def _summaries(result: Result) -> Rows:
    for state, name in _states(result):
        worst = (state.loadings[0].line, state.loadings[0].mva) if state.loadings else (None, None)
        figures = state.lowest_voltage, state.highest_voltage, state.losses
        yield state.period, (*name, state.converged, *worst, state.worst_loading, *figures, state.trouble)


def _loadings(result: Result) -> Rows:
    for state, name in _states(result):
        for one in state.loadings:
            yield state.period, (*name, *one[:3], one.mva, one.rating, one.rating and one.share)


def _findings(result: Result) -> Rows:
    for state in result.ac.states if result.ac else ():
        for one in state.findings:
            yield state.period, (state.contingency, *one[:-1], "+".join(map(str, one.switches)))


def _limits(result: Result) -> Rows:
    return ((one.period, (*one[:2], *one[3:])) for one in (result.repair.limits if result.repair else ()))


def _bars(result: Result) -> Rows:
    return ((None, bar) for bar in (result.repair.bars if result.repair else ()))


def _unrepaired(result: Result) -> Rows:
    return ((one.period, (*one[:3], *one[4:])) for one in (result.repair.unrepaired if result.repair else ()))


AC_TABLES: dict[str, tuple[str, str, Callable[[Result], Rows]]] = {
    "ac_states": (
        "ac",
        "contingency without converged worst_line mva loading lowest_voltage highest_voltage losses trouble",
        _summaries,
    ),
    "ac_loadings": ("ac", "contingency without line mw mvar mva rating loading", _loadings),
    "ac_findings": ("ac", "contingency kind element value limit cause base unswitched switches", _findings),
    "ac_limits": ("repair", "line key was now", _limits),
    "ac_bars": ("repair", "contingency line", _bars),
    "ac_unrepaired": ("repair", "kind element contingency value limit cause states reason", _unrepaired),
}
"""By name: the field of a result that calls for it, its header, and its rows."""
