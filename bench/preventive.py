"""Preventive switching: pcts beside HiGHS and SCIP, one row for each case and pair of budgets.

    python bench/preventive.py --quick
    python bench/preventive.py --json preventive.json
    python bench/preventive.py blumsack-3 rts24-1-1 --peers

Budgets are (preventive, corrective). Each solve runs in a fresh process, and pcts's is verified. pcts gets
the row's time limit, but at least 30 s. The peers get the extensive form, one thread and --peer-cap. With
--json, runs that the file already holds are not repeated. --quick takes under 6 minutes: it cuts the limits
to 12 s, leaves out the large grids, and runs the peers only on Blumsack's grid. The exit status is 1 if a
target is missed.
"""

import json
import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import harness
import peers
from harness import duration, percent

LEAST_SECONDS, QUICK_SECONDS = 30, 12
SMALL = ("rts24", "ieee57", "ieee118")


class Row(NamedTuple):
    case: str
    preventive: int | None
    corrective: int | None
    gap: float | None
    """None if the target is a lower cost and a higher bound than each peer's."""
    seconds: float
    quick: bool = True
    contingencies: str | None = None

    @property
    def name(self):
        budgets = (self.preventive,) if self.case == "blumsack" else (self.preventive, self.corrective)
        parts = [self.case, *("any" if n is None else str(n) for n in budgets)]
        return "-".join(parts + ["n-2"] * (self.contingencies == "n-2"))

    @property
    def study(self):
        study = {"max_preventive": self.preventive, "max_corrective": self.corrective}
        if self.case == "blumsack":
            return study | {"contingencies": "none", "all_on": True}
        return study | ({"contingencies": self.contingencies} if self.contingencies else {})


ROWS = [
    *(Row("blumsack", opens, 0, 1e-4, seconds) for opens, seconds in ((1, 0.1), (2, 0.5), (3, 5))),
    Row("blumsack", 4, 0, 1e-3, 120, quick=False),
    *(Row("blumsack", opens, 0, None, 60, quick=opens is None) for opens in (5, 10, None)),
    *(Row(case, 3, 0, 1e-3, 60) for case in SMALL),
    *(Row(case, 1, 1, 1e-3, 3) for case in SMALL),
    *(Row(case, 2, 2, 5e-3, 60) for case in SMALL),
    *(Row(case, None, None, 1e-2, 60) for case in SMALL),
    Row("ieee300", 1, 1, 1e-3, 30, quick=False),
    Row("pegase1354", 1, 1, 5e-3, 120, quick=False),
    Row("ieee118", 0, 1, 1e-2, 120, quick=False, contingencies="n-2"),
]


def measure(row, solver, args):
    path = str(args.blumsack) if row.case == "blumsack" else harness.locate(args.folder, row.case)
    limit = max(row.seconds, LEAST_SECONDS) if solver == "pcts" else args.peer_cap
    gap, limit = row.gap or 1e-4, QUICK_SECONDS if args.quick else limit
    if solver == "pcts":
        settings = {"gap": gap, "time_limit": limit, "threads": args.threads}
        return harness.isolated(harness.timed_solve, path, row.study, settings) | {"history": []}
    with tempfile.TemporaryDirectory() as folder:
        form = str(Path(folder) / "form.mps")
        run = harness.isolated(peers.write_form, path, row.study, "pc-ts", form, timeout=peers.GRACE)
        if run is not None:
            run = harness.isolated(peers.PEERS[solver], form, gap, limit, timeout=limit + peers.GRACE)
    nothing = {"status": "time_limit", "seconds": limit, "objective": None, "bound": -math.inf, "gap": None}
    return (run or nothing) | {"history": []}


def verdict(row, runs, quick):
    """Whether the target is met. None if the runs were too few or too short to say."""
    ours, others = runs["pcts"], [run for name, run in runs.items() if name != "pcts"]
    cost = math.inf if ours["objective"] is None else ours["objective"]
    if row.gap is None:
        ahead = all(cost < (run["objective"] or math.inf) and ours["bound"] > run["bound"] for run in others)
        return None if quick or not others else ahead and (row.preventive is not None or cost < 1570)
    if ours["status"] != "optimal":
        return None if quick and row.seconds > QUICK_SECONDS else False
    if row.case == "blumsack" and row.preventive <= 3:
        solved = [run["seconds"] for run in others if run["status"] == "optimal"]
        return ours["seconds"] <= min([row.seconds, *(seconds / 10 for seconds in solved)])
    return ours["seconds"] <= row.seconds


def cell(run):
    if run is None:
        return "not run"
    if run["objective"] is None:
        return f"no schedule in {duration(run['seconds'])}"
    return f"{run['objective']:,.2f}, gap {percent(run['gap'])}, {duration(run['seconds'])}"


def main():
    parser, rows = harness.parser(__doc__), {row.name: row for row in ROWS}
    parser.add_argument("rows", nargs="*", help=", ".join(rows))
    parser.add_argument("--blumsack", type=Path, default=harness.SHARED / "grids/blumsack/case118Blumsack.m")
    parser.add_argument("--peers", nargs="*", choices=list(peers.PEERS), default=list(peers.PEERS))
    parser.add_argument("--peer-cap", type=float, default=60, help="seconds (%(default)s)")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    if unknown := [name for name in args.rows if name not in rows]:
        parser.error(f"no row {unknown[0]}; choose from {', '.join(rows)}")
    kept = json.loads(args.json.read_text())["runs"] if args.json and args.json.exists() else {}
    missed = False
    harness.header("case and budgets", "target", "pcts", *args.peers, "met")
    for name in args.rows or [name for name, row in rows.items() if row.quick or not args.quick]:
        row, runs = rows[name], kept.setdefault(name + " quick" * args.quick, {})
        for solver in ["pcts", *(args.peers if row.case == "blumsack" or not args.quick else ())]:
            if solver not in runs:
                runs[solver] = measure(row, solver, args)
                harness.save(args.json, runs=kept)
        met, aim = verdict(row, runs, args.quick), percent(row.gap) if row.gap else "ahead of both"
        missed |= met is False
        cells = (cell(runs.get(solver)) for solver in ["pcts", *args.peers])
        harness.row(
            name, f"{aim} in {row.seconds:g} s", *cells, {True: "yes", False: "no", None: "open"}[met]
        )
    sys.exit(missed)


if __name__ == "__main__":
    main()
