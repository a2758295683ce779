"""The states of a result, as a power flow takes them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pcts.analysis.dc_flows import views
from pcts.analysis.power_flow import State
from pcts.checker.connectivity import Connectivity
from pcts.checker.outages import list_outages, most_lines_out, positions
from pcts.checker.whole_day import View
from pcts.data.case import Case
from pcts.data.elements import Id
from pcts.data.result import DayResult, Result
from pcts_kernels.arrays import Floats


class Switched(NamedTuple):
    """A state, and the lines that our switches leave otherwise than the outage alone would."""

    state: State
    corrective: list[int]
    preventive: list[int]

    def without(self, lines: list[int]) -> State:
        """The same injections, with these switches left out."""
        closed = self.state.closed.copy()
        closed[lines] = ~closed[lines]
        return self.state._replace(closed=closed)


class PeriodStates:
    """One period of a result that passes `verify`."""

    def __init__(self, view: View, unserved: Mapping[Id, float]) -> None:
        case, result = view.case, view.result
        self._lines, self._buses = positions(case.lines.ids), positions(case.buses.ids)
        self._units = positions(case.generators.ids)
        outages = list_outages(case, result.study, Connectivity(case, most_lines_out(result)))
        self._outages = {one.id: one for one in outages}
        self._responses = {one.id: one for one in result.contingencies}
        self.contingencies = list(self._outages)
        opened, closed = [self._lines[line] for line in result.open_lines], np.ones(len(case.lines), np.bool_)
        closed[opened] = False
        order = np.argsort([self._units[unit] for unit in result.generator_ids])
        running, output = (
            np.asarray(result.committed, np.bool_)[order],
            np.asarray(result.energy, float)[order],
        )
        cut = _spread(unserved, self._buses, len(case.buses))
        self.before = Switched(
            State(closed, running, output, case.buses.demand - cut, view.fixed - cut), [], opened
        )

    def after(self, contingency: str) -> Switched:
        """The state once the response is made."""
        outage, response, before = self._outages[contingency], self._responses[contingency], self.before.state
        moves = [self._lines[line] for line in (*response.open, *response.close)]
        closed, running, buses = self.before.without(moves).closed, before.running.copy(), len(before.demand)
        closed[outage.lines] = running[outage.units] = False
        state = State(
            closed,
            running,
            running * (before.output + _spread(response.redispatch, self._units, len(running))),
            before.demand - _spread(response.shed, self._buses, buses),
            before.injection - _spread(response.spill, self._buses, buses),
        )
        return Switched(state, moves, [k for k in self.before.preventive if k not in (*moves, *outage.lines)])


def period_states(case: Case, result: Result) -> Iterator[PeriodStates]:
    """Each period's."""
    for period, view in enumerate(views(case, result)):
        yield PeriodStates(view, result.periods[period].unserved if isinstance(result, DayResult) else {})


def _spread(amounts: Mapping[Id, float], position: Mapping[Id, int], count: int) -> Floats:
    values = np.zeros(count)
    np.add.at(values, [position[name] for name in amounts], list(amounts.values()))
    return values
