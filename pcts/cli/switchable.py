"""`pcts switchable`: the lines by use, and the price of keeping only the first few."""

import shlex
from argparse import Namespace
from dataclasses import asdict

from pcts.analysis.ranking import Ranking, rank_switchable
from pcts.cli import views
from pcts.cli.paths import check_outputs, given, load_case
from pcts.cli.progress import watching
from pcts.cli.terminal import Terminal
from pcts.data.result import Result
from pcts.io.resultfile import finite_or_none, write_document
from pcts.report.tables import write_csv
from pcts.report.wording import amount, percent


def switchable(arguments: Namespace) -> int:
    """Returns the exit status."""
    check_outputs(arguments, [arguments.output], ("uses", "restrictions"))
    case, out = load_case(arguments), Terminal(full=arguments.full)
    with watching(arguments) as watch:
        watch.begin("switchable")
        found = rank_switchable(case, **given(arguments, "keep", "model"), **watch.settings)
    views.heading(out, case, found.unrestricted.study)
    _show(out, found)
    views.assumptions(out, case.assumed)
    _write(arguments, found)
    return int(found.unrestricted.objective is None)


def _write(arguments: Namespace, found: Ranking) -> None:
    def figures(result: Result) -> dict[str, object]:
        bound = finite_or_none(result.bound)
        return {
            "status": result.status,
            "objective": result.objective,
            "bound": bound,
            "seconds": result.seconds,
        }

    if arguments.csv is not None:
        uses = [
            (rank, use.line, use.preventive, len(use.contingencies)) for rank, use in enumerate(found.uses, 1)
        ]
        write_csv(arguments.csv, "uses", ("rank", "line", "preventive", "switches"), uses)
        rows = [(len(one.lines), one.loss, *figures(one.result).values()) for one in found.restrictions]
        write_csv(arguments.csv, "restrictions", ("lines_kept", "loss", *figures(found.unrestricted)), rows)
    if arguments.output is not None:
        document = {"format": "pcts-ranking", "version": 1, "model": found.unrestricted.model}
        document |= {"unrestricted": figures(found.unrestricted), "uses": [asdict(use) for use in found.uses]}
        kept = [{"lines": one.lines, "loss": one.loss} | figures(one.result) for one in found.restrictions]
        write_document(document | {"restrictions": kept}, arguments.output)


def _show(out: Terminal, found: Ranking) -> None:
    best = found.unrestricted
    views.outcome(out, best.model, best)
    if best.objective is None:
        return
    if not found.uses:
        out.say("This schedule switches no line.")
        return
    uses = [
        (
            rank,
            use.line,
            "open" if use.preventive else "",
            len(use.contingencies),
            out.names(use.contingencies),
        )
        for rank, use in enumerate(found.uses, 1)
    ]
    out.table((">Rank", "Line", "Before", ">Switches", "After the loss of"), uses)
    scale = max(abs(best.objective), 1.0)
    rows = [
        (
            len(one.lines),
            one.result.status.replace("_", " "),
            amount(one.result.objective),
            amount(one.loss),
            percent(None if one.loss is None else one.loss / scale),
            percent(one.result.gap),
            amount(one.result.seconds),
        )
        for one in found.restrictions
    ]
    out.table(
        (">Lines kept", "Status", ">Cost $/h", ">Loss $/h", ">Loss", ">Gap", ">Seconds"), rows, cut=False
    )
    if rows:
        out.say()
        kept = ",".join(map(str, found.restrictions[-1].lines))
        out.say(f"To keep those of the last row: --switchable {shlex.quote(kept)}", wrap=False)
