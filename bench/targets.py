"""The speed and scale targets that need no peer. Name some to run only those.

    python bench/targets.py
    python bench/targets.py blumsack ieee300

Each solve runs in a fresh process, and is verified. The exit status is 1 if a target is missed.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import harness
from harness import duration, percent


def solve(args, name, study=None, **settings):
    settings = {"threads": args.threads} | settings
    settings["time_limit"] = min(settings["time_limit"], args.cap)
    return harness.isolated(harness.timed_solve, harness.locate(args.folder, name), study or {}, settings)


def reach(name, gap, seconds, args, study=None, gigabytes=None, first_schedule=None):
    run = solve(args, name, study, gap=gap, time_limit=seconds)
    first = next((at for at, _, cost in run["history"] if cost is not None), math.inf)
    wanted = f"{percent(gap)} within {seconds} s"
    reached = "infeasible" if run["status"] == "infeasible" else percent(run["gap"])
    found = f"{reached} in {duration(run['seconds'])}, {run['peak_mb']:,.0f} MB"
    met = run["status"] == "optimal" and run["seconds"] <= seconds
    if gigabytes:
        wanted, met = f"{wanted}, under {gigabytes} GB", met and run["peak_mb"] * 2**20 < gigabytes * 1e9
    if first_schedule:
        wanted, met = f"{wanted}; a schedule within {first_schedule} s", met and first <= first_schedule
        found += f"; a schedule in {duration(first)}" if first < math.inf else ""
    yield wanted, found, met, run


def blumsack(args):
    study = {"contingencies": "none", "max_preventive": None, "all_on": True}
    run = solve(args, str(args.blumsack), study, model="p-ts", time_limit=60)
    first = next((at for at, _, cost in run["history"] if cost is not None and cost < 1600), math.inf)
    found = f"{run['objective'] or math.inf:,.2f}, gap {percent(run['gap'])}, in {duration(run['seconds'])}"
    found += f"; under 1,600 in {duration(first)}" if first < math.inf else ""
    yield "a cost under 1,600 within 60 s", found, first <= 60, run


def threads(args):
    for gap in (1e-2, 1e-3):
        runs = [solve(args, "pegase1354", gap=gap, time_limit=600, threads=count) for count in (1, 2) * 5]
        one, two = (statistics.median(run["seconds"] for run in runs[first::2]) for first in (0, 1))
        same = len({(run["status"], run["objective"], run["bound"]) for run in runs}) == 1
        found = f"{one / two:.2f} times: {duration(one)} and {duration(two)}, medians of 5"
        found += ", same answer" if same else ", answers differ"
        met = one >= 1.5 * two and same and runs[0]["status"] == "optimal"
        yield f"pegase1354 to {percent(gap)}: two threads 1.5 times faster than one", found, met, runs


def overrun(args):
    hard = {"max_preventive": 2, "max_corrective": 2}
    trials = [("ieee118", hard, 2, "auto"), ("ieee118", {}, 2, "extensive"), ("ieee300", hard, 5, "auto")]
    trials += [("pegase1354", {}, 3, "auto"), ("pegase2869", {}, 1, "auto"), ("pegase2869", {}, 20, "auto")]
    trials += [("ieee300", {"contingencies": "n-2"}, limit, "auto") for limit in (10, 15)]
    runs = []
    for name, study, limit, method in trials:
        run = solve(args, name, study, gap=0.0, time_limit=limit, method=method)
        runs.append(run | {"case": name, "method": method, "limit": min(limit, args.cap)})
    share = [(run["seconds"] - run["limit"]) / max(1.0, 0.05 * run["limit"]) for run in runs]
    worst = runs[share.index(max(share))]
    found = f"at worst {worst['seconds']:.2f} s for a limit of {worst['limit']:g} s ({worst['case']})"
    yield "a time limit is overrun by at most 1 s or 5%", found, max(share) <= 1, runs


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def startup(args):
    imported = python("-X", "importtime", "-m", "pcts", "--help").stderr
    python("-m", "pcts", "solve", "four_bus")
    ours = harness.median_seconds(partial(python, "-m", "pcts", "solve", "four_bus"), 5)
    floor = harness.median_seconds(partial(python, "-c", "import numba, scipy.sparse, highspy"), 3)
    light = "numba" not in imported
    found = f"{ours / floor:.2f} times: {duration(ours)} and {duration(floor)}"
    found += "; --help imports no numba" if light else "; --help imports numba"
    wanted = "solve four_bus in at most 3 times the imports; --help imports no numba"
    yield wanted, found, light and ours <= 3 * floor, {"solve": ours, "imports": floor}


def first_run(args):
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        said = "compil" in python("-m", "pcts", "solve", "four_bus", NUMBA_CACHE_DIR=cache).stderr.lower()
        seconds = time.perf_counter() - start
    found = f"{duration(seconds)}, and it {'says so' if said else 'does not say so'}"
    yield "the first run says that it compiles, and takes under 30 s", found, said and seconds < 30, seconds


TARGETS = {
    "ieee118-0-2": partial(reach, "ieee118", 0.01, 60, study={"max_preventive": 0, "max_corrective": 2}),
    "ieee118-2-1": partial(reach, "ieee118", 0.01, 60, study={"max_preventive": 2, "max_corrective": 1}),
    "blumsack": blumsack,
    "ieee300": partial(reach, "ieee300", 0.01, 60),
    "pegase1354": partial(reach, "pegase1354", 0.01, 300, gigabytes=2),
    "pegase2869": partial(reach, "pegase2869", 0.02, 900, gigabytes=4, first_schedule=120),
    "threads": threads,
    "overrun": overrun,
    "startup": startup,
    "first-run": first_run,
}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--blumsack", type=Path, default=harness.SHARED / "grids/blumsack/case118Blumsack.m")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cap", type=float, default=math.inf, help="shorten every solve to so many seconds")
    harness.run_targets(parser, TARGETS)


if __name__ == "__main__":
    main()
