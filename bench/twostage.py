"""The two-stage solver on SMPS instances and on ieee30, beside HiGHS's MIP solver: time and peak memory.

    python bench/twostage.py
    python bench/twostage.py sslp_5_25_50 ieee30 --peer-cap 120
    python bench/twostage.py --folder MY_SMPS NAME --gap 0.001 --peer all

Each solver runs in a fresh process on one thread. pcts is timed with its kernels loaded, from the problem in
memory to the result. HiGHS gets the extensive form with default options. A capped time counts as the cap.
The exit status is 1 if a target is missed, or if a bound or a solution contradicts another or the optimum.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import harness
import peers


class Target(NamedTuple):
    optimum: float | None = None
    gap: float = 1e-4
    ratio: float | None = None  # of HiGHS's time to ours
    memory: float = float("inf")  # MB


TARGETS = {
    "farmer": Target(-108_389.9994),
    "LandS": Target(397.7513),
    "pltexpA2_16": Target(-9.663308),
    "4node1": Target(480.9),
    "sslp_5_25_5": Target(-100.6),
    "sslp_15_45_5": Target(-262.4),
    "sslp_5_25_50": Target(-121.6, ratio=3, memory=1024),
    "sslp_10_50_50": Target(-364.64, ratio=3, memory=1024),
    "dcap233_200": Target(1834.5654, gap=0.01),
    # The optimum of DSP's copy, by SCIP through its own reader. SIPLIB's original data give 224,434.
    "sizes3": Target(226_191.4037, gap=0.01),
    "ieee30": Target(gap=0.005, ratio=1.7),
}
GRID = "ieee30"


def extensive(problem):
    """Costs, bounds, integrality, matrix and row ranges of the whole problem."""
    import numpy as np
    from scipy import sparse

    scenarios = problem.scenarios
    keys = ("lower", "upper", "integer", "row_lower", "row_upper")
    form = {key: np.concatenate([getattr(stage, key) for stage in (problem, *scenarios)]) for key in keys}
    later = [
        sparse.vstack([s.technology for s in scenarios]),
        sparse.block_diag([s.recourse for s in scenarios]),
    ]
    form["matrix"] = sparse.block_array([[problem.matrix, None], later], format="csc")
    return form | {"cost": np.concatenate([problem.cost, *(s.weight * s.cost for s in scenarios)])}


def write_form(source, path):
    import highspy

    from pcts.twostage import read_smps

    problem, lp, solver = read_smps(source), highspy.HighsLp(), highspy.Highs()
    form = extensive(problem)
    matrix = form["matrix"]
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = form["cost"], form["lower"], form["upper"]
    lp.row_lower_, lp.row_upper_, lp.offset_ = form["row_lower"], form["row_upper"], problem.offset
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in form["integer"]]
    solver.setOptionValue("output_flag", False)
    if highspy.HighsStatus.kError in (solver.passModel(lp), solver.writeModel(path)):
        raise OSError(f"HiGHS cannot write {path}")
    return {"integers": bool(form["integer"].any())}


def is_feasible(problem, result):
    import numpy as np

    form, x = extensive(problem), np.concatenate((result.first_stage, *result.second_stage))
    rows, cost = form["matrix"] @ x, problem.offset + form["cost"] @ x
    misses = form["row_lower"] - rows, rows - form["row_upper"], form["lower"] - x, x - form["upper"]
    return np.concatenate((*misses, (x % 1)[form["integer"]])).max() < 1e-5 and np.isclose(
        cost, result.objective
    )


def ours(source, gap, cap, cuts):
    import pcts
    from pcts import twostage

    harness.warm_up(method="abc")
    if source == GRID:
        case = pcts.example(GRID)
        result = pcts.solve(case, method="abc", gap=gap, time_limit=cap)
        checked = result.objective is not None and not pcts.verify(case, result)
    else:
        problem = twostage.read_smps(source)
        result = twostage.solve(problem, gap=gap, time_limit=cap, cuts=cuts)
        checked = result.objective is not None and bool(is_feasible(problem, result))
    figures = {key: getattr(result, key) for key in ("seconds", "objective", "bound", "gap")}
    return figures | {"status": str(result.status), "checked": checked}


def peer(source, gap, cap):
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/form.mps"
        if source == GRID:
            harness.isolated(peers.write_form, GRID, {}, "pc-ts", path)
        elif not harness.isolated(write_form, source, path)["integers"]:
            return None
        return harness.isolated(peers.highs, path, gap, cap)


def faults(target, mine, theirs, ratio):
    """What is wrong with a row, in words."""
    runs = [run for run in (mine, theirs) if run]
    known = [] if target.optimum is None else [target.optimum]
    costs = [run["objective"] for run in runs if run["objective"] is not None] + known
    bound = max([run["bound"] for run in runs] + known)
    checks = {
        "gap not reached": mine["status"] != "optimal",
        "no checked solution": not mine["checked"],
        "bounds disagree": any(bound > cost + peers.AGREEMENT * max(abs(cost), 1) for cost in costs),
        "too slow": None not in (ratio, target.ratio) and ratio < target.ratio,
        "too much memory": mine["peak_mb"] > target.memory,
    }
    return [fault for fault, found in checks.items() if found]


def cell(run):
    time = harness.duration(run["seconds"])
    time += f" (cap, {harness.percent(run['gap'])})" if run["status"] == "time_limit" else ""
    return f"{time}, {run['peak_mb']:,.0f} MB"


def main():
    parser = harness.parser(__doc__)
    parser.set_defaults(folder=harness.SHARED / "smps")
    parser.add_argument("instances", nargs="*", default=list(TARGETS), help="names in the folder, or paths")
    parser.add_argument("--gap", type=float, help="instead of each instance's own")
    parser.add_argument("--cap", type=float, default=300.0, help="seconds for pcts")
    parser.add_argument("--peer-cap", type=float, default=300.0, help="seconds for HiGHS")
    parser.add_argument(
        "--peer", choices=("targets", "all", "none"), default="targets", help="where HiGHS runs"
    )
    parser.add_argument("--cuts", default="auto", help="auto, multi-term or two-term; for SMPS instances")
    args, sources, report = parser.parse_args(), {}, {}
    for name in args.instances:
        files = [
            Path(name),
            *(file for end in ("smps", "cor") for file in args.folder.rglob(f"{Path(name).name}.{end}")),
        ]
        sources[name] = GRID if name == GRID else next((str(file) for file in files if file.is_file()), None)
        if sources[name] is None:
            parser.error(f"no {name}.smps or {name}.cor under {args.folder}")
    harness.header("instance", "asked gap", "objective", "bound", "pcts", "HiGHS", "HiGHS / pcts", "met")
    for name, source in sources.items():
        target = TARGETS.get(name, Target())
        gap = target.gap if args.gap is None else args.gap
        mine, theirs, ratio, shown = (
            harness.isolated(ours, source, gap, args.cap, args.cuts),
            None,
            None,
            ("", ""),
        )
        if args.peer == "all" or (args.peer == "targets" and target.ratio):
            theirs = peer(source, gap, args.peer_cap)
        if theirs:
            ratio = min(theirs["seconds"], args.peer_cap) / mine["seconds"]
            shown = cell(theirs), "at least " * (theirs["status"] == "time_limit") + f"{ratio:,.1f}"
        wrong = faults(target, mine, theirs, ratio)
        figures = ("none" if mine[key] is None else f"{mine[key]:,.4f}" for key in ("objective", "bound"))
        harness.row(name, harness.percent(gap), *figures, cell(mine), *shown, ", ".join(wrong) or "yes")
        report[name] = {"gap": gap, "pcts": mine, "highs": theirs, "faults": wrong}
        harness.save(args.json, instances=report)
    sys.exit(any(entry["faults"] for entry in report.values()))


if __name__ == "__main__":
    main()
