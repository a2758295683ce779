"""Energy and reserve scheduling with preventive and corrective transmission switching.

Names load on first use, so importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "AcCheck": "data.ac_results",
    "AcFinding": "data.ac_results",
    "AcFlow": "analysis.power_flow",
    "AcRepair": "data.ac_results",
    "AcState": "data.ac_results",
    "Case": "data.case",
    "Costs": "data.result",
    "DayCosts": "data.result",
    "DayResult": "data.result",
    "InputError": "errors",
    "InputWarning": "errors",
    "Outage": "analysis.screening",
    "Period": "data.result",
    "Prices": "analysis.pricing",
    "Progress": "data.status",
    "Ranking": "analysis.ranking",
    "Response": "data.result",
    "Result": "data.result",
    "Solver": "solver",
    "SolverError": "errors",
    "Status": "data.status",
    "Study": "data.elements",
    "Switch": "analysis.screening",
    "Violation": "checker",
    "ac_flow": "analysis.ac_check",
    "cycle_basis": "analysis.sensitivities",
    "example": "io.read",
    "initial_state": "data.rolling",
    "lodf": "analysis.sensitivities",
    "prices": "analysis.pricing",
    "ptdf": "analysis.sensitivities",
    "rank_switchable": "analysis.ranking",
    "read_case": "io.read",
    "read_result": "io.resultfile",
    "screen": "analysis.screening",
    "solve": "solver",
    "solve_ac": "analysis.ac_repair",
    "verify": "checker",
    "verify_ac": "analysis.ac_check",
    "write_case": "io.grids.casefile",
    "write_report": "report.page",
    "write_result": "io.resultfile",
    "write_tables": "report.tables",
}

__all__ = [
    "AcCheck",
    "AcFinding",
    "AcFlow",
    "AcRepair",
    "AcState",
    "Case",
    "Costs",
    "DayCosts",
    "DayResult",
    "InputError",
    "InputWarning",
    "Outage",
    "Period",
    "Prices",
    "Progress",
    "Ranking",
    "Response",
    "Result",
    "Solver",
    "SolverError",
    "Status",
    "Study",
    "Switch",
    "Violation",
    "ac_flow",
    "cycle_basis",
    "example",
    "initial_state",
    "lodf",
    "prices",
    "ptdf",
    "rank_switchable",
    "read_case",
    "read_result",
    "screen",
    "solve",
    "solve_ac",
    "verify",
    "verify_ac",
    "write_case",
    "write_report",
    "write_result",
    "write_tables",
]

if TYPE_CHECKING:
    from pcts.analysis.ac_check import ac_flow, verify_ac
    from pcts.analysis.ac_repair import solve_ac
    from pcts.analysis.power_flow import AcFlow
    from pcts.analysis.pricing import Prices, prices
    from pcts.analysis.ranking import Ranking, rank_switchable
    from pcts.analysis.screening import Outage, Switch, screen
    from pcts.analysis.sensitivities import cycle_basis, lodf, ptdf
    from pcts.checker import Violation, verify
    from pcts.data.ac_results import AcCheck, AcFinding, AcRepair, AcState
    from pcts.data.case import Case
    from pcts.data.elements import Study
    from pcts.data.result import Costs, DayCosts, DayResult, Period, Response, Result
    from pcts.data.rolling import initial_state
    from pcts.data.status import Progress, Status
    from pcts.errors import InputError, InputWarning, SolverError
    from pcts.io.grids.casefile import write_case
    from pcts.io.read import example, read_case
    from pcts.io.resultfile import read_result, write_result
    from pcts.report.page import write_report
    from pcts.report.tables import write_tables
    from pcts.solver import Solver, solve
else:

    def __getattr__(name):
        if name in ("audit", "testing", "twostage"):
            return import_module(f"pcts.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'pcts' has no attribute {name!r}")
        return getattr(import_module(f"pcts.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "__version__"]
