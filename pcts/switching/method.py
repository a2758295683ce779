"""`--method auto` from start to finish."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from pcts.engine.monitor import Monitor, Stop
from pcts.engine.tree import Tree
from pcts.grid.case import Case
from pcts.grid.contingencies import Contingencies
from pcts.grid.network import Network, factorise
from pcts.schedule import Schedule
from pcts.settings import Settings
from pcts.status import Status
from pcts.switching.memory import Memory, recall, remember
from pcts.switching.model import SwitchingModel
from pcts.switching.recourse import Recourse
from pcts.switching.space import SwitchingSpace


class Method:
    """Solves cases that share their lines' ends, reactances and shifts, and keeps what helps the next."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._memory: Memory | None = None

    def run(
        self, case: Case, contingencies: Contingencies, settings: Settings, monitor: Monitor
    ) -> tuple[Status, Schedule | None]:
        """The status, and the best schedule found."""
        if self._network is None:
            with monitor.phase("factors"):
                self._network = factorise(case, monitor.check)
        with _model(case, contingencies, self._network, settings, monitor) as model:
            if settings.audit is not None:
                settings.audit.begin(SwitchingSpace(model.master, model.decisions))
            try:
                if self._memory is not None:
                    with monitor.phase("cuts", 0):
                        recall(model, self._memory)
                status = Tree(model.master.relaxation, model, monitor, settings.audit).run()
            except Stop as stop:
                status = stop.status
            self._memory = remember(model) or self._memory
            model.recourse.workers.check = None  # the schedule is written out whatever the clock says
            return status, model.incumbent.schedule()


@contextmanager
def _model(
    case: Case, contingencies: Contingencies, network: Network, settings: Settings, monitor: Monitor
) -> Iterator[SwitchingModel]:
    with ThreadPoolExecutor(settings.threads, "pcts") as pool:
        with monitor.phase("assembly"):
            recourse = Recourse(case, contingencies, network, settings, monitor)
            model = SwitchingModel(recourse, pool.map if settings.threads > 1 else map)
        with recourse.workers:
            yield model
