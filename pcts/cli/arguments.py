"""The commands and their flags. This module imports nothing heavy."""

import argparse
import math
import os
from collections.abc import Sequence
from typing import Any, NoReturn

from pcts import __version__
from pcts.data.settings import METHODS, MODELS
from pcts.errors import InputError

ANY = "any"
NONE = "none"
_CASE = (
    "a grid file (pcts, MATPOWER, PSS/E and others), or an example: four_bus, six_bus, ieee30, five_bus_day"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break at the next new flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Raises `InputError` for bad usage. A flag that is not given is None, but for `--threads`."""
    parser = build_parser()
    arguments, rest = parser.parse_known_args(argv)
    if rest and (arguments.command != "solve" or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:  # cases that come after a flag
        arguments.more = [*arguments.more, *rest]
    if getattr(arguments, "reactive_limits", None) is not None and not arguments.ac:
        raise InputError("reactive limits are for an AC power flow; add --ac")
    return arguments


def build_parser() -> argparse.ArgumentParser:
    """The whole command line."""
    parser = _Parser(
        prog="pcts",
        description="Schedule energy and reserves to survive outages, switching lines before and after them.",
        epilog="Try: pcts compare ieee30",
    )
    parser.add_argument("--version", action="version", version=f"pcts {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, case: str = _CASE) -> argparse.ArgumentParser:
        one = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        one.add_argument("case", metavar="CASE", help=case)
        return one

    solve = command("solve", "find a schedule and a proven bound", f"{_CASE}; or a two-stage problem in SMPS")
    solve.add_argument("more", nargs="*", default=[], metavar="CASE", help="further cases, one to a worker")
    _model(solve)
    _input(solve)
    _solving(solve)
    _ac(solve, "tighten limits and bar switches until the plan holds in AC")
    _output(solve, "write the result file", pages=True)
    add = solve.add_argument_group(
        "many cases, or many dates as in --date 2020-07-01..2020-07-07"
    ).add_argument
    add("--results", metavar="DIR", help="write each result there, and skip those that are up to date")
    add("--workers", type=_count, metavar="N", help="solve N cases at a time (default: one for each thread)")

    compare = command("compare", "solve the three models and show them side by side")
    _input(compare)
    _solving(compare)
    _ac(compare, "repair each model's plan until it holds in AC")
    _output(compare, "write a result file per model, with its name before the suffix", pages=True)

    verify = command("verify", "replay a result through the physics")
    verify.add_argument("result", metavar="RESULT", help="a result file")
    _input(verify)
    _ac(verify, "also replay it through an AC power flow")
    add = verify.add_argument_group("output").add_argument
    add("--output", metavar="FILE.json", help="write the result file again, with the AC check in it")
    add("--csv", metavar="DIR", help="write the tables as CSV files")
    add("--report", metavar="FILE.html", help="write a self-contained web page (the report extra)")
    _threads(verify, "check states")
    _full(verify)

    convert = command("convert", "write a case file, or the extensive MILP")
    convert.add_argument("target", metavar="OUT", help="NAME.json or NAME.mps")
    _model(convert)
    _input(convert)

    info = command("info", "describe a case, with the defaults assumed and anything ignored")
    info.add_argument("--full", action="store_true", help="list each id beside its name in the file")
    _files(info)

    screen = command("screen", "list the outages that overload a dispatch, and the best switches for each")
    screen.add_argument(
        "--dispatch",
        metavar="FILE",
        help="a result file, or a CSV file of id and energy (default: the cheapest with no outage)",
    )
    screen.add_argument(
        "--switches", type=_count, metavar="N", help="how many to list per outage (default: 3)"
    )
    _threads(screen, "screen outages")
    _input(screen)
    _output(screen, "write the findings as JSON")

    switchable = command("switchable", "rank the lines by use, and price keeping only the best few")
    switchable.add_argument(
        "--keep", type=_counts, metavar="N,N,...", help="how many lines to keep (default: 0,1,2,3,5,10)"
    )
    _model(switchable)
    _input(switchable)
    _solving(switchable)
    _output(switchable, "write the ranking as JSON")
    return parser


def _model(parser: argparse.ArgumentParser) -> None:
    text = "no switching, preventive only, or preventive and corrective (default: pc-ts)"
    parser.add_argument("--model", choices=MODELS, help=text)


def _files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("side files").add_argument
    add("--offers", metavar="FILE", help="CSV of costs and reserves by unit")
    add("--demand", metavar="FILE", help="CSV of demand by bus, by bus and period, or one load shape")
    add("--series", metavar="FILE", help="CSV of what renewables can give in each period")
    add("--date", metavar="YYYY-MM-DD", help="the first day to read from the folder of RTS-GMLC")
    add("--periods", type=_count, metavar="N", help="how many hours to read from it (default: 24)")
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode (default: cp1252)")
    add("--contingencies", metavar="PRESET|FILE", help="none, n-1, n-1-meshed, n-2, or a list of outages")


def _input(parser: argparse.ArgumentParser) -> None:
    _files(parser)
    add = parser.add_argument_group("changes to the study").add_argument
    add("--max-preventive", type=_budget, metavar="N|any", help="lines that may be open before outages")
    add("--max-corrective", type=_budget, metavar="N|any", help="lines that may switch after each outage")
    add("--switchable", type=_ids, metavar="ID,ID,...", help="only these lines may switch")
    add("--all-on", action="store_true", default=None, help="commit every unit")
    add("--shed-cost", type=_amount, metavar="X", help="$/MW of demand shed after an outage")
    add("--spill-cost", type=_spill, metavar="X|none", help="$/MW of output spilled; none forbids spill")
    add("--switch-cost", type=_amount, metavar="X", help="$ for each switch")
    add("--weights", choices=("each", "average"), help="each contingency counts in full, or their mean does")
    add("--angle-limit", type=_angle, metavar="A|none", help="on every bus angle: radians, or as in 30deg")
    add("--emergency-factor", type=_positive, metavar="F", help="emergency limits are F times normal ones")
    add("--redispatch", action=argparse.BooleanOptionalAction, help="whether units respond to an outage")
    add(
        "--overload-cost",
        type=_spill,
        metavar="X|none",
        help="$/MWh for a line past its limits; none forbids it",
    )


def _solving(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("each solve")
    add = group.add_argument
    add("--method", choices=METHODS, help="all are exact; auto, the default, is the fast one")
    add("--gap", type=_amount, metavar="G", help="stop at this relative gap (default: 1e-3; SMPS: 1e-4)")
    add("--time-limit", type=_amount, metavar="S", help="stop after S seconds with the best schedule so far")
    _threads(group, "solve contingencies")
    add("--scheduler", metavar="ADDRESS", help="solve them on this Dask cluster (the distributed extra)")


def _threads(parser: Any, work: str) -> None:
    text = f"{work} on N threads (default: every core, here %(default)s)"
    parser.add_argument("--threads", type=_count, default=_cores(), metavar="N", help=text)


def _ac(parser: argparse.ArgumentParser, text: str) -> None:
    add = parser.add_argument_group("AC (the ac extra)").add_argument
    add("--ac", action="store_true", default=None, help=text)
    text = "whether units keep to them (default: they do, unless a result was checked without)"
    add("--reactive-limits", action=argparse.BooleanOptionalAction, help=text)


def _output(parser: argparse.ArgumentParser, text: str, pages: bool = False) -> None:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--output", metavar="FILE.json", help=text)
    add("--csv", metavar="DIR", help="write the tables as CSV files")
    if pages:
        add("--report", metavar="FILE.html", help="write a self-contained web page (the report extra)")
        add("--prices", action="store_true", default=None, help="add energy and reserve prices")
        add("--profile", action="store_true", help="show time and counts by phase")
    _full(group)
    add("--quiet", action="store_true", help="show no progress")


def _full(parser: Any) -> None:
    parser.add_argument("--full", action="store_true", help="show every row of long tables")


def _cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _amount(text: str, otherwise: str = "", positive: bool = False) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf or (positive and value == 0):
        least = "above 0" if positive else "of at least 0"
        raise argparse.ArgumentTypeError(f"expected a number {least}{otherwise}, not {text!r}")
    return value


def _positive(text: str) -> float:
    return _amount(text, positive=True)


def _spill(text: str) -> float | str:
    return NONE if text.lower() == NONE else _amount(text, f", or {NONE}")


def _angle(text: str) -> float | str:
    if text.lower() == NONE:
        return NONE
    number = text.lower().removesuffix("deg")
    value = _amount(number, f", or {NONE}", positive=True)
    return value if len(number) == len(text) else math.radians(value)


def _count(text: str, least: int = 1, otherwise: str = "") -> int:
    if not (text.strip().isdecimal() and len(text) < 12 and int(text) >= least):
        raise argparse.ArgumentTypeError(f"expected a whole number from {least}{otherwise}, not {text!r}")
    return int(text)


def _counts(text: str) -> list[int]:
    return [_count(item, 0) for item in text.split(",")]


def _budget(text: str) -> int | str:
    return ANY if text.lower() == ANY else _count(text, 0, f", or {ANY}")


def _ids(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
