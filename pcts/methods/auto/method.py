"""`--method auto` from start to finish."""

from collections.abc import Callable
from contextlib import closing
from functools import cache
from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.elements import Generators
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.data.status import Status
from pcts.engine.lp import LinearProgram
from pcts.engine.monitor import Monitor, Stop
from pcts.engine.sifting import SiftedProgram
from pcts.engine.threads import Threads
from pcts.engine.tree import Tree
from pcts.formulation.schedule import Schedule
from pcts.methods.auto.columns import Layout, lay_out
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.floor import proven_floor
from pcts.methods.auto.master import Master
from pcts.methods.auto.memory import Memory, recall, remember
from pcts.methods.auto.model import SwitchingModel
from pcts.methods.auto.opens.race import Race, load_set_kernels
from pcts.methods.auto.questions import Recourse
from pcts.methods.auto.start import adopt
from pcts.methods.auto.unit_blocks import UnitBlocks
from pcts.methods.auto.variables import SwitchingSpace
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network
from pcts_kernels.lp.gomory import gomory_cut

_SIFTED = 700  # columns, from which leaving some out saves more than it costs


class _Masters(NamedTuple):
    """The two LPs with their bases, and the units that they were laid out for."""

    units: Generators
    layout: Layout
    lps: list[LinearProgram | SiftedProgram]


class Method:
    """Solves cases with one study on one network, and keeps what helps the next."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._masters: _Masters | None = None
        self._memory: Memory | None = None
        self.start: Result | None = None
        """A valid schedule for the next run to start from."""

    def run(
        self, case: Case, contingencies: Contingencies, settings: Settings, monitor: Monitor
    ) -> tuple[Status, Schedule | None]:
        """The status, and the best schedule found."""
        if self._network is None or not self._network.serves(case):
            with monitor.phase("factors"), closing(Threads(settings.threads, monitor.check)) as threads:
                self._network = Network(case, threads.map)
        with monitor.phase("assembly"):
            recourse = Recourse(case, contingencies, self._network, settings, monitor)
        with recourse.workers:
            with monitor.phase("assembly", 0):
                model = self._model(recourse)
            if settings.audit is not None:
                settings.audit.begin(SwitchingSpace(model.master, model.decisions))
            try:
                if self._memory is not None:
                    with monitor.phase("cuts", 0):
                        recall(model, self._memory)
                if self.start is not None:
                    adopt(model, self.start)
                if model.budgets.preventive or model.budgets.corrective > 1:
                    status = Race(model, _spare_masters(recourse), settings.audit).run()
                else:
                    status = Tree(model.master.relaxation, model, monitor, settings.audit).run()
            except Stop as stop:
                status = stop.status
            self._memory = remember(model) or self._memory
            if model.incumbent.plan is not None:
                monitor.floor = proven_floor(recourse, model.budgets, model.incumbent.plan)
            recourse.workers.threads.check = None  # the schedule is written out whatever the clock says
            return status, model.incumbent.schedule()

    def _model(self, recourse: Recourse) -> SwitchingModel:
        budgets, units, kept = Budgets(recourse.case), recourse.case.generators, self._masters
        if kept is None or kept.units is not units or len(kept.layout.opened) != len(budgets.lines):
            layout = lay_out(recourse, len(budgets.lines))
            kept = self._masters = _Masters(units, layout, [_relaxed(layout, units) for _ in range(2)])
        first, second = (Master(recourse, kept.layout, lp) for lp in kept.lps)
        return SwitchingModel(first, second, budgets)


def _spare_masters(recourse: Recourse) -> Callable[[int], Master]:
    """By number, a master with no columns for the opens and no cuts. Each keeps its LP."""
    layout = cache(lambda: lay_out(recourse, 0))
    lp = cache(lambda _: _relaxed(layout(), recourse.case.generators))
    return lambda number: Master(recourse, layout(), lp(number))


def _relaxed(layout: Layout, units: Generators) -> LinearProgram | SiftedProgram:
    if len(layout.program.cost) < _SIFTED:
        return layout.program.relax(devex=True)
    return SiftedProgram(layout.program, UnitBlocks(len(layout.program.cost), layout.units, units))


def load_rarer_kernels(case: Case, contingencies: Contingencies) -> None:
    """On a tiny case, call the kernels that only a larger solve would reach."""
    monitor, network = Monitor(), Network(case)
    recourse = Recourse(case, contingencies, network, Settings(), monitor)
    layout, flows, none = lay_out(recourse, 0), np.zeros(network.rows), np.zeros(0, dtype=np.int64)
    blocks = UnitBlocks(len(layout.program.cost), layout.units, case.generators)
    relaxation = Master(recourse, layout, SiftedProgram(layout.program, blocks)).relaxation
    relaxation.solve(relaxation.lower, relaxation.upper, monitor)
    network.worst_overloads(np.flatnonzero(network.sound), flows, flows, flows)
    network.entries(none, none)
    load_set_kernels(recourse)
    empty = flows[:0]
    gomory_cut(none, none, empty, np.zeros((2, 0)), empty, none > 0, empty, empty)
