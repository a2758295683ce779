"""The commands that solve nothing: `verify`, `convert` and `info`. Each returns the exit status."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from pcts import checker
from pcts.cli import views
from pcts.cli.paths import SIDE_FILES, check_outputs, given, load_case, study_changes
from pcts.cli.terminal import Terminal
from pcts.data.checks import counted, located
from pcts.errors import InputError
from pcts.io.grids.casefile import write_case
from pcts.io.resultfile import read_result
from pcts.report.wording import amount

_SET_BY_MODEL = {"bc": ("max_preventive", "max_corrective"), "p-ts": ("max_corrective",), "pc-ts": ()}


def verify(arguments: Namespace) -> int:
    """Judge by the result's own study, except where a flag asks for another."""
    case, out = load_case(arguments), Terminal(full=arguments.full)
    result = read_result(arguments.result, case)
    asked = {
        key: getattr(case.study, key)
        for key in (*study_changes(arguments), *given(arguments, "contingencies"))
    }
    result = replace(result, study=replace(result.study, **asked))
    found = checker.verify(case, result)

    views.heading(out, case, result.study)
    differing = [
        key
        for key, value in vars(case.study).items()
        if value != getattr(result.study, key) and key not in _SET_BY_MODEL[result.model]
    ]
    if differing:
        out.say(f"Judged by the result's study, which differs from the case's in: {', '.join(differing)}.")
    if found:
        out.say(f"Failed: {counted(len(found), 'violation')}.", "bold red")
        out.lines([f"  {violation}" for violation in found])
        return 1
    outages = counted(len(result.contingencies), "outage")
    if case.day is not None:
        outages = f"every outage in each of {counted(case.periods, 'period')}"
    cost = f"{amount(result.objective)} {'$' if case.day else '$/h'}"
    out.say(f"Passed: the schedule survives {outages} and costs {cost}.", "bold green")
    return 0


def convert(arguments: Namespace) -> int:
    """The target's suffix names the format."""
    kind = Path(arguments.target).suffix.lower()
    with located(arguments.target):
        if kind not in (".json", ".mps"):
            raise InputError("the name must end in .json, for a case file, or in .mps, for the MILP")
        if kind == ".json" and arguments.model:
            raise InputError("a case file serves all three models, so --model is only for .mps")
    check_outputs(arguments, [arguments.target])
    case, out = load_case(arguments), Terminal()
    if kind == ".json":
        write_case(case, arguments.target)
    else:
        from pcts.formulation.export import write_mps

        write_mps(case, arguments.target, **given(arguments, "model"))
    out.say(f"Wrote {arguments.target}.")
    views.assumptions(out, case.assumed)
    return 0


def info(arguments: Namespace) -> int:
    """It works on a grid with no costs, too."""
    from pcts.cli.facts import describe

    facts, out = describe(arguments.case, **given(arguments, *SIDE_FILES)), Terminal()
    skipped = (
        f", without {counted(facts.skipped, 'line')} whose loss splits the grid" if facts.skipped else ""
    )
    rows = {
        "source": facts.source,
        "day": facts.day,
        "buses": f"{facts.buses:,}, with {amount(facts.demand, 3)} MW of {'peak ' * bool(facts.day)}demand",
        "lines": f"{facts.lines:,}, {facts.switchable:,} switchable, {facts.unrated:,} with no limit",
        "generators": f"{facts.generators:,}, with {amount(facts.capacity, 3)} MW of capacity",
        "islands": f"{facts.islands:,}",
        "bridges": f"{facts.bridges:,}",
        "cycles": f"{facts.cycles:,}",
        "contingencies": f"{facts.contingencies:,} ({facts.preset}{skipped})",
    }
    out.say(facts.name, "bold")
    for label, text in rows.items():
        if text:
            out.say(f"  {label:<15}{text}")
    if arguments.full and facts.names:
        out.table(("Id", "Name in the file"), facts.names, cut=False)
    views.assumptions(out, facts.assumed)
    views.assumptions(out, facts.ignored, "Ignored")
    return 0
