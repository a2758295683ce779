"""`pcts solve` and `pcts compare`. Each returns the exit status."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pcts
from pcts.cli import ac_views, many_cases, price_output, views
from pcts.cli.paths import SMPS, STUDY_FLAGS, check_outputs, check_pages, given, load_case
from pcts.cli.progress import Watch, watching
from pcts.cli.terminal import Terminal
from pcts.data.case import Case
from pcts.data.checks import counted, located, shown
from pcts.data.result import Result
from pcts.data.settings import MODELS, Settings
from pcts.errors import InputError
from pcts.io.resultfile import result_to_json, write_document
from pcts.report.ac_words import verdict
from pcts.report.tables import write_csv
from pcts.report.wording import amount

if TYPE_CHECKING:
    from pcts.analysis.pricing import Prices

_GRID_INPUTS = (
    "offers",
    "demand",
    "contingencies",
    "emergency_factor",
    "series",
    "date",
    "periods",
    "overload_cost",
)
_GRID_FLAGS = ("model", *_GRID_INPUTS, *STUDY_FLAGS, "report", "prices", "ac")


def solve(arguments: Namespace) -> int:
    """One model of a grid or of many, or a two-stage problem."""
    if many_cases.is_asked(arguments):
        return many_cases.solve_all(arguments)
    if Path(arguments.case).suffix.lower() in SMPS:
        return _solve_two_stage(arguments)
    return _run(arguments, {arguments.model or Settings.model: arguments.output})


def compare(arguments: Namespace) -> int:
    """All three models."""
    if arguments.output is None:
        return _run(arguments, dict.fromkeys(MODELS))
    stem = arguments.output.removesuffix(".json")
    return _run(arguments, {model: f"{stem}.{model}.json" for model in MODELS})


def _run(arguments: Namespace, outputs: dict[str, str | None]) -> int:
    """Solve each model in `outputs`, which names its result file."""
    check_pages(arguments, [*outputs.values()])
    case = load_case(arguments)
    results: list[Result] = []
    with watching(arguments) as watch:
        for model in outputs:
            watch.begin(model)
            results.append(_solved(arguments, case, model, watch, results[-1] if results else None))
            if watch.stopped.is_set():
                break
    prices: dict[str, Prices] = {}
    with ExitStack() as afterwards:  # a step that fails must not take the answer with it
        afterwards.callback(_show, arguments, case, results, prices)
        afterwards.callback(_write, arguments, case, results, prices, outputs)
        for result in results:
            if arguments.prices and result.objective is not None:
                prices[result.model] = pcts.prices(case, result)
    return int(all(result.objective is None for result in results))


def _solved(arguments: Namespace, case: Case, model: str, watch: Watch, start: Result | None) -> Result:
    """Each model allows more than the one that gave `start`."""
    if not arguments.ac:
        solver = pcts.Solver(case, model=model, **watch.settings)
        watch.cancel = solver.cancel
        return solver.solve(start)
    from pcts.analysis.ac_repair import AcSolver

    repair = AcSolver(case, arguments.reactive_limits, model=model, **watch.settings)
    watch.cancel, repair.on_step = repair.cancel, lambda step: watch.rename(f"{model} ({step})")
    return repair.repaired()


def _write(
    arguments: Namespace,
    case: Case,
    results: list[Result],
    prices: "dict[str, Prices]",
    outputs: dict[str, str | None],
) -> None:
    if arguments.csv is not None:  # first, since the other files may go into its folder
        pcts.write_tables(case, results, arguments.csv)
        if prices:
            price_output.write_tables(arguments.csv, prices)
    for result in results:
        if (path := outputs[result.model]) is not None:
            priced = price_output.to_json(prices[result.model]) if result.model in prices else {}
            write_document(result_to_json(result) | priced, path)
    if arguments.report is not None:
        pcts.write_report(case, results, arguments.report)


def _show(arguments: Namespace, case: Case, results: list[Result], prices: "dict[str, Prices]") -> None:
    out = Terminal(full=arguments.full)
    if arguments.command == "compare":
        views.heading(out, case, case.study)
        views.comparison(out, case, results)
        if case.study.max_preventive == 0:
            out.say()
            out.say("p-ts equals bc because no preventive switch is allowed; try --max-preventive 1.")
    else:
        (result,) = results
        views.heading(out, case, result.study)
        views.outcome(out, result.model, result)
        if result.objective is not None:
            views.schedule(out, case, result)
    for result in results:
        if len(results) > 1 and result.ac is not None:
            out.say()
            out.say(f"{result.model}: {verdict(result.ac)}")
        if result is results[-1]:
            ac_views.show(out, result)
        if result.model in prices:
            price_output.show(out, result.model, prices[result.model])
        if arguments.profile:
            views.profile(out, result.model, result.profile)
    views.assumptions(out, case.assumed)


def _solve_two_stage(arguments: Namespace) -> int:
    from pcts import twostage

    with located(arguments.case):
        for key in given(arguments, *_GRID_FLAGS):
            raise InputError(f"--{key.replace('_', '-')} is for grids, and this is a two-stage problem")
        if arguments.method == "extensive":
            raise InputError("a two-stage problem is solved by abc, not by --method extensive")
    check_outputs(arguments, [arguments.output], ["first_stage"])
    problem = twostage.read_smps(arguments.case, **given(arguments, "encoding"))
    with watching(arguments) as watch:
        watch.begin("abc")
        watch.settings.pop("method", None)
        result = twostage.solve(problem, cancel=watch.stopped, **watch.settings)

    values = list(zip(result.names, result.first_stage.tolist(), strict=False))  # empty with no solution
    out = Terminal(full=arguments.full)
    sizes = counted(len(problem.names), "first-stage variable"), counted(len(problem.scenarios), "scenario")
    out.say(f"{shown(problem.name)}: {', '.join(sizes)}", "bold")
    views.outcome(out, "abc", result, "objective")
    if rows := [(name, amount(value, 6)) for name, value in values if abs(value) >= 5e-7]:
        out.table(("First stage, not 0", ">Value"), rows)
    if arguments.profile:
        views.profile(out, "abc", result.profile)
    if arguments.csv is not None:
        write_csv(arguments.csv, "first_stage", ("name", "value"), values)
    if arguments.output is not None:
        twostage.write_result(result, arguments.output)
    return int(result.objective is None)
