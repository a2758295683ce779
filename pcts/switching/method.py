"""`--method auto` from start to finish."""

from concurrent.futures import ThreadPoolExecutor

from pcts.engine.monitor import Monitor
from pcts.engine.tree import Tree
from pcts.grid.case import Case
from pcts.grid.contingencies import Contingencies
from pcts.grid.network import Network
from pcts.schedule import Schedule
from pcts.settings import Settings
from pcts.status import Status
from pcts.switching.model import SwitchingModel
from pcts.switching.recourse import Recourse


def run(
    case: Case, contingencies: Contingencies, network: Network, settings: Settings, monitor: Monitor
) -> tuple[Status, Schedule | None]:
    """Solve."""
    with monitor.phase("assembly"):
        recourse = Recourse(case, contingencies, network, settings, monitor)
    with recourse.workers, ThreadPoolExecutor(settings.threads) as pool:
        with monitor.phase("assembly", 0):
            model = SwitchingModel(recourse, pool.map if settings.threads > 1 else map)
        status = Tree(model.master.relaxation, model, monitor, settings.audit).run()
        recourse.workers.check = None
        return status, model.incumbent.schedule()
