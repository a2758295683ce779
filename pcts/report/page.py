"""One self-contained web page for a result, or for several models side by side."""

import base64
import hashlib
from collections.abc import Sequence
from functools import partial
from importlib import resources
from typing import TYPE_CHECKING

from pcts import __version__
from pcts.data import checks
from pcts.data.case import Case, tightened
from pcts.data.result import DayResult, Result
from pcts.errors import SolverError
from pcts.io.extras import optional_module
from pcts.io.text.files import FilePath, write_atomic
from pcts.report import ac_words, charts, day_charts
from pcts.report.drawing import network_data
from pcts.report.flows import require_valid
from pcts.report.summary import summary_rows
from pcts.report.wording import amount, visible
from pcts_kernels.arrays import Floats

if TYPE_CHECKING:
    from jinja2 import Environment


def write_report(case: Case, results: Result | Sequence[Result], path: FilePath) -> None:
    """Write an HTML page that needs no other file and no network. It takes the `report` extra.

    Each schedule must pass `verify` on this case. The page opens on the last one.
    """
    environment = templates()
    results = require_valid(case, results)
    solved = [result for result in results if result.objective is not None]
    folder = resources.files("pcts.report")
    page, style, script = ((folder / f"page.{end}").read_text("utf-8") for end in ("html", "css", "js"))
    text = environment.from_string(page).render(
        case=case,
        results=results,
        solved=solved,
        summary=summary_rows(results),
        network=network_data(case, solved) if solved else None,
        charts=charts,
        ac=ac_words,
        day=day_charts,
        price=partial(_energy_prices, case),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    write_atomic(path, text)


def _energy_prices(case: Case, result: DayResult) -> Floats | None:
    from pcts.analysis.day_pricing import day_prices  # it loads the solver, which no other page needs

    try:
        return day_prices(tightened(case, result.repair.limits if result.repair else ()), result)[0]
    except SolverError:
        return None


def templates() -> "Environment":
    """An environment that escapes every value. Raises `InputError` without the extra."""
    jinja2 = optional_module("jinja2", "report", "the HTML report")
    environment: Environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pcts.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(amount=amount, visible=visible, counted=checks.counted)
    return environment
