"""`pcts screen`: the outages that a dispatch does not survive, and the best switches for each."""

import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from pcts.analysis import screening
from pcts.analysis.screening import Outage
from pcts.cli import views
from pcts.cli.paths import check_outputs, given, load_case
from pcts.cli.progress import watching
from pcts.cli.terminal import Terminal
from pcts.data.case import Case, one_period
from pcts.data.checks import counted
from pcts.data.result import Result
from pcts.io.resultfile import finite_or_none, read_result, write_document
from pcts.io.side.sheets import read_dispatch
from pcts.report.tables import write_csv
from pcts.report.wording import amount
from pcts_kernels.arrays import Floats


def screen(arguments: Namespace) -> int:
    """Returns the exit status, which is 0 whatever is found."""
    check_outputs(arguments, [arguments.output], ("outages", "overloads", "cures"))
    case, out = load_case(arguments), Terminal(full=arguments.full)
    dispatch = _dispatch(arguments, case)
    with watching(arguments, stoppable=False) as watch:
        watch.begin("screen")
        outages = screening.screen(case, dispatch, **given(arguments, "switches", "threads"))
    views.heading(out, case, case.study, budgets=False)
    out.say(f"Dispatch: {arguments.dispatch or 'the cheapest with no contingency'}.")
    _show(out, outages)
    views.assumptions(out, case.assumed)
    _write(arguments, outages, case.day is not None)
    return 0


def _dispatch(arguments: Namespace, case: Case) -> Result | Floats | None:
    if arguments.dispatch is None:
        return None
    if Path(arguments.dispatch).suffix.lower() == ".json":
        return read_result(arguments.dispatch, case)
    return read_dispatch(one_period(case, "a dispatch in CSV"), arguments.dispatch, arguments.encoding)


def _show(out: Terminal, outages: Sequence[Outage]) -> None:
    if not outages:
        out.say("No outage overloads a line or leaves demand unmet.", "bold green")
        return
    helped = sum(bool(outage.switches) for outage in outages)
    out.say(f"Insecure: {counted(len(outages), 'outage')}. One switch helps {helped:,}.", "bold yellow")
    rows: list[tuple[object, ...]] = []
    for outage in out.head(outages):
        moves = [
            (f"{one.action} {one.line}", amount(one.overload), amount(one.shed)) for one in outage.switches
        ]
        first, *others = moves or [("", "", "")]
        rows.append(
            (
                _when(outage).get("period", ""),
                outage.id,
                out.names([*outage.lines], 2),
                amount(outage.overload),
                amount(outage.shed),
                *first,
            )
        )
        rows += [("", "", "", "", "", *move) for move in others]
    header = (">Period", "Outage", "Overloads", ">Over MW", ">Shed MW", "Switch", ">Then over", ">Then shed")
    out.table(header, rows, cut=False)
    out.rest(len(outages) - len(out.head(outages)))
    if any(outage.shed == math.inf for outage in outages):
        out.say("A dash: no amount of shed meets that outage within the reserves.", "dim")


def _write(arguments: Namespace, outages: Sequence[Outage], day: bool) -> None:
    when = ("period",) * day
    if (folder := arguments.csv) is not None:
        write_csv(
            folder,
            "outages",
            (*when, "id", "overload", "shed"),
            ((*_when(one).values(), one.id, one.overload, one.shed) for one in outages),
        )
        overloads = ((*_when(one).values(), one.id, *entry) for one in outages for entry in one.lines.items())
        write_csv(folder, "overloads", (*when, "contingency", "line", "overload"), overloads)
        cures = (
            (*_when(one).values(), one.id, rank, move.line, move.action, move.overload, move.shed)
            for one in outages
            for rank, move in enumerate(one.switches, 1)
        )
        write_csv(
            folder, "cures", (*when, "contingency", "rank", "line", "action", "overload", "shed"), cures
        )
    if arguments.output is not None:
        records = [
            {"id": one.id, "lines": dict(one.lines)}
            | _when(one)
            | _amounts(one)
            | {
                "switches": [
                    {"line": move.line, "action": move.action} | _amounts(move) for move in one.switches
                ]
            }
            for one in outages
        ]
        write_document({"format": "pcts-screen", "version": 1, "outages": records}, arguments.output)


def _when(outage: Outage) -> dict[str, object]:
    return {} if outage.period is None else {"period": outage.period + 1}


def _amounts(state: Outage | screening.Switch) -> dict[str, object]:
    return {"overload": finite_or_none(state.overload), "shed": finite_or_none(state.shed)}
