"""Energy and reserve scheduling with preventive and corrective transmission switching.

Names load on first use, so importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "Case": "grid.case",
    "Costs": "result",
    "InputError": "errors",
    "InputWarning": "errors",
    "Outage": "screening",
    "Prices": "pricing",
    "Progress": "status",
    "Ranking": "ranking",
    "Response": "result",
    "Result": "result",
    "Solver": "solver",
    "SolverError": "errors",
    "Status": "status",
    "Study": "grid.case",
    "Switch": "screening",
    "Violation": "checker",
    "cycle_basis": "sensitivities",
    "example": "io.read",
    "lodf": "sensitivities",
    "prices": "pricing",
    "ptdf": "sensitivities",
    "rank_switchable": "ranking",
    "read_case": "io.read",
    "read_result": "io.results",
    "screen": "screening",
    "solve": "solver",
    "verify": "checker",
    "write_case": "io.casefile",
    "write_report": "report.page",
    "write_result": "io.results",
    "write_tables": "report.tables",
}

__all__ = [
    "Case",
    "Costs",
    "InputError",
    "InputWarning",
    "Outage",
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
    "cycle_basis",
    "example",
    "lodf",
    "prices",
    "ptdf",
    "rank_switchable",
    "read_case",
    "read_result",
    "screen",
    "solve",
    "verify",
    "write_case",
    "write_report",
    "write_result",
    "write_tables",
]

if TYPE_CHECKING:
    from pcts.checker import Violation, verify
    from pcts.errors import InputError, InputWarning, SolverError
    from pcts.grid.case import Case, Study
    from pcts.io.casefile import write_case
    from pcts.io.read import example, read_case
    from pcts.io.results import read_result, write_result
    from pcts.pricing import Prices, prices
    from pcts.ranking import Ranking, rank_switchable
    from pcts.report.page import write_report
    from pcts.report.tables import write_tables
    from pcts.result import Costs, Response, Result
    from pcts.screening import Outage, Switch, screen
    from pcts.sensitivities import cycle_basis, lodf, ptdf
    from pcts.solver import Solver, solve
    from pcts.status import Progress, Status
else:

    def __getattr__(name):
        if name in ("audit", "testing", "twostage"):
            return import_module(f"pcts.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'pcts' has no attribute {name!r}")
        return getattr(import_module(f"pcts.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "__version__"]
