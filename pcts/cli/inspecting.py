"""The commands that solve nothing: `verify`, `convert` and `info`. Each returns the exit status."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import pcts
from pcts import checker
from pcts.cli import ac_views, views
from pcts.cli.paths import SIDE_FILES, check_outputs, check_pages, given, load_case, study_changes
from pcts.cli.terminal import Terminal
from pcts.data.checks import counted, located
from pcts.errors import InputError
from pcts.io.grids.casefile import write_case
from pcts.io.resultfile import read_result
from pcts.report.wording import amount

_SET_BY_MODEL = {"bc": ("max_preventive", "max_corrective"), "p-ts": ("max_corrective",), "pc-ts": ()}


def verify(arguments: Namespace) -> int:
    """Judge by the result's own study, except where a flag asks for another."""
    if given(arguments, "output", "csv", "report"):
        check_pages(arguments, [arguments.output])
    case, out, flow = load_case(arguments), Terminal(full=arguments.full), None
    result = read_result(arguments.result, case)
    if arguments.ac:
        from pcts.analysis.ac_check import check_states, power_flow_for

        flow = power_flow_for(case, result, arguments.reactive_limits)
    asked = {
        key: getattr(case.study, key)
        for key in (*study_changes(arguments), *given(arguments, "contingencies"))
    }
    result = replace(result, study=replace(result.study, **asked))
    found = checker.check(case, result, threads=arguments.threads)

    views.heading(out, case, result.study)
    differing = [
        key
        for key, value in vars(case.study).items()
        if value != getattr(result.study, key) and key not in _SET_BY_MODEL[result.model]
    ]
    if differing:
        out.say(f"Judged by the result's study, which differs from the case's in: {', '.join(differing)}.")
    if result.repair is not None:
        changes = (
            counted(len(result.repair.limits), "tightened limit"),
            counted(len(result.repair.bars), "bar"),
        )
        out.say(f"Judged under the {' and '.join(changes)} of its AC repair.")
    if found:
        out.say(f"Failed: {counted(len(found), 'violation')}.", "bold red")
        out.lines([f"  {violation}" for violation in found])
        if given(arguments, "ac", "output", "csv", "report"):
            out.say("So nothing further is checked or written.")
        return 1
    outages = counted(len(result.contingencies), "outage")
    if case.day is not None:
        outages = f"every outage in each of {counted(case.periods, 'period')}"
    cost = f"{amount(result.objective)} {'$' if case.day else '$/h'}"
    out.say(f"Passed{' in DC' * bool(flow)}: the schedule survives {outages} and costs {cost}.", "bold green")
    if flow is not None:
        result = replace(result, ac=check_states(case, result, flow, arguments.threads))
        ac_views.show(out, result)
    if arguments.csv is not None:  # first, since the other files may go into its folder
        pcts.write_tables(case, result, arguments.csv)
    if arguments.output is not None:
        pcts.write_result(result, arguments.output)
    if arguments.report is not None:
        pcts.write_report(case, result, arguments.report)
    return int(flow is not None and result.ac is not None and not result.ac.holds)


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
        "AC data": facts.ac,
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
