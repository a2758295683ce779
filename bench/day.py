"""Days of the field's files: time to a gap beside the published Gurobi runs, and beside HiGHS's MIP solver.

    python bench/day.py --json day.json
    python bench/day.py --json day.json --peer --cap 120 case1354pegase ca
    python bench/day.py --json day.json --show

Each run has a fresh process, and is timed from the case in memory to the checked result. Runs that the JSON
file holds are not repeated. HiGHS gets one thread and pcts's own tight rows for the units. It gets a line's
limit once its LP relaxation or its schedule violates it, and only its own time counts. The exit status is 1
if a target is missed, or if one solver's bound is above the other's schedule.
"""

import json
import math
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import harness

SWITCHING = {"max_corrective": 1}
THESIS = SWITCHING | {"redispatch": True, "contingencies": "n-1-meshed"}
AGREEMENT = 1e-6


class Target(NamedTuple):
    """`published` is UnitCommitment.jl's best cost, bound and median solver seconds, with Gurobi."""

    path: str
    gap: float
    seconds: float
    published: tuple[float, float, float] | None = None
    study: dict | None = None
    ahead: bool = False
    """Whether it is enough to end with a smaller gap than HiGHS."""


def grid(name, *target, **more):
    return Target(f"ucjl/matpower/{name}/2017-02-01.json.gz", *target, **more)


TARGETS = {
    "case1354pegase": grid("case1354pegase", 1e-3, 24, (19_112_529.57, 19_112_529.57, 47)),
    "case1888rte": grid("case1888rte", 1e-3, 102, (26_398_412.55, 26_383_387.83, 204)),
    "case1951rte": grid("case1951rte", 1e-3, 30, (28_375_767.96, 28_355_131.26, 59)),
    "case2383wp": grid("case2383wp", 1e-3, 300),
    "case2848rte": grid("case2848rte", 1e-3, 135, (27_554_651.36, 27_544_009.99, 269)),
    "case2868rte": grid("case2868rte", 1e-3, 64, (28_426_193.02, 28_411_252.22, 128)),
    "case3375wp": grid("case3375wp", 1e-3, 250, (17_616_645.69, 17_610_787.94, 501)),
    "case6468rte": grid("case6468rte", 2.5e-3, 600, (66_465_555.88, 66_339_905.48, 866)),
    "case6515rte": grid("case6515rte", 2.5e-3, 600, (66_178_906.19, 65_639_550.18, 870)),
    "case9241pegase": grid("case9241pegase", 1e-2, 1200),
    "case13659pegase": grid("case13659pegase", 1e-2, 1200),
    "ca": Target("pglib_uc/ca/2014-09-01_reserves_3.json", 1e-3, 30),
    "ferc": Target("pglib_uc/ferc/2015-01-01_lw.json", 1e-3, 120),
    "rts_gmlc/2020-07-06": Target("pglib_uc/rts_gmlc/2020-07-06.json", 1e-3, 30),
    "rts_gmlc/2020-01-27": Target("pglib_uc/rts_gmlc/2020-01-27.json", 1e-3, 60, ahead=True),
    "or-lib": Target("ucjl/or-lib/20_0_1_w.json.gz", 1e-3, 30),
    "tejada19": Target("ucjl/tejada19/UC_24h_290g.json.gz", 1e-3, 30),
    "case1354pegase+switch": grid("case1354pegase", 5e-3, 600, study=SWITCHING),
    "case1888rte+switch": grid("case1888rte", 5e-3, 600, study=SWITCHING),
    "case2383wp+switch": grid("case2383wp", 5e-3, 600, study=SWITCHING),
    "RTS-GMLC+thesis": Target("rts_gmlc", 5e-3, 120, study=THESIS),
    "case1354pegase+thesis": grid("case1354pegase", 1e-2, 600, study=THESIS),
}


def read(folder, target):
    import warnings

    import pcts

    path = folder / target.path
    with warnings.catch_warnings(action="ignore", category=pcts.InputWarning):
        case = pcts.read_case(path, date="2020-07-06" if path.is_dir() else None)
        return case.with_study(**target.study or {})


def ours(folder, target, gap, cap, threads):
    import pcts

    case = read(folder, target)
    pcts.solve(pcts.example("five_bus_day"), gap=0.05)  # loads the kernels
    start = time.perf_counter()
    result = pcts.solve(case, gap=gap, time_limit=cap, threads=threads)
    seconds, near = time.perf_counter() - start, 1.01 * (result.objective or 0.0)
    early = min(
        (line.seconds for line in result.history if (line.objective or math.inf) <= near), default=None
    )
    found = {"seconds": seconds, "objective": result.objective, "bound": result.bound, "gap": result.gap}
    return found | {"early": early, "profile": {name: one.seconds for name, one in result.profile.items()}}


def highs(folder, target, gap, cap):
    import highspy
    import numpy as np

    from pcts.data.settings import Settings
    from pcts.engine.monitor import Monitor
    from pcts.formulation.day_ahead import day_contingencies
    from pcts.methods.day.benders_guard import BendersGuard

    case, solver = read(folder, target), highspy.Highs()
    guard = BendersGuard(case, day_contingencies(case), Settings(), Monitor())
    program, (start, position, value) = guard.program, guard.program.matrix
    for name, setting in {"output_flag": False, "threads": 1, "mip_rel_gap": gap}.items():
        solver.setOptionValue(name, setting)
    solver.addCols(len(program.cost), program.cost, program.lower, program.upper, 0, [], [], [])
    solver.addRows(
        len(start) - 1, program.row_lower, program.row_upper, len(value), start[:-1], position, value
    )
    integer = np.setdiff1d(program.integer, guard.first.counts.columns)
    spent, bound, objective = 0.0, -math.inf, None
    for whole in (False, True)[guard.limits is None :]:
        solver.changeColsIntegrality(len(integer), integer, np.full(len(integer), whole, np.uint8))
        while spent < cap and objective is None:
            solver.setOptionValue("time_limit", cap - spent * whole)  # an LP's limit counts all runs
            began = time.perf_counter()
            solver.run()
            spent, info = spent + time.perf_counter() - began, solver.getInfo()
            bound = max(bound, info.mip_dual_bound) if whole else bound
            if info.primal_solution_status != 2:
                return {"seconds": spent, "objective": None, "bound": bound, "gap": None}
            cuts = guard.limits.cuts(np.array(solver.getSolution().col_value), 1e-4) if guard.limits else []
            for cut in cuts:
                solver.addRow(cut.rhs, math.inf, len(cut.index), cut.index, cut.value)
            if not cuts:
                objective = info.objective_function_value if whole else None
                break
    gap = None if objective is None else (objective - bound) / abs(objective)
    return {"seconds": spent, "objective": objective, "bound": bound, "gap": gap}


def show(runs):
    """Print the table, and return whether all is well."""
    names = (
        "day",
        "cost",
        "gap",
        "time",
        "within 1%",
        "MB",
        "target",
        "Gurobi",
        "cost against it",
        "HiGHS",
        "ratio",
    )
    harness.header(*names)
    ratios, well = [], True
    for name, target in TARGETS.items():
        if not (run := runs.get(name, {}).get("pcts")):
            continue
        met = run["gap"] is not None and run["gap"] <= target.gap and run["seconds"] <= target.seconds
        peer = runs[name].get("HiGHS")
        if target.ahead and peer and run["gap"] is not None:
            met |= peer["gap"] is None or run["gap"] < peer["gap"]
        short = ", not shown without --peer" if target.ahead and not peer else ", missed"
        wanted = "ahead of HiGHS" if target.ahead else harness.percent(target.gap)
        wanted += f" in {target.seconds:,} s" + ("" if met else short)
        cells = [
            f"{run['objective'] or math.nan:,.0f}",
            harness.percent(run["gap"]),
            harness.duration(run["seconds"]),
        ]
        cells += [
            harness.duration(run["early"]) if run["early"] else "",
            f"{run['peak_mb']:,.0f}",
            wanted,
            "",
            "",
        ]
        if target.published and run["objective"]:
            cells[-2:] = f"{target.published[2]} s", f"{run['objective'] / target.published[0] - 1:+.3%}"
        if peer:
            closed, ratio = peer["gap"] is not None and peer["gap"] <= 1e-3, peer["seconds"] / run["seconds"]
            cells += [f"{harness.percent(peer['gap'])} in {harness.duration(peer['seconds'])}", ""]
            if run["gap"] is not None and run["gap"] <= 1e-3:
                ratios.append(ratio)
                cells[-1] = f"{'' if closed else 'over '}{ratio:,.1f}"
            for one, other in ((run, peer), (peer, run)):
                if other["objective"] is not None and one["bound"] > other["objective"] * (1 + AGREEMENT):
                    print(f"{name}: a bound of {one['bound']} is above a schedule's cost", file=sys.stderr)
                    met = False
        harness.row(name, *cells, *[""] * (len(names) - 1 - len(cells)))
        well &= met
    if ratios:
        print(
            f"\nHiGHS takes {statistics.geometric_mean(ratios):.1f} times as long, over {len(ratios)} days."
        )
    return well


def main():
    parser = harness.parser(__doc__)
    parser.set_defaults(folder=harness.SHARED / "day")
    parser.add_argument("days", nargs="*", default=list(TARGETS), help=", ".join(TARGETS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--gap", type=float, help="to ask for, in place of the target's")
    parser.add_argument("--cap", type=float, help="seconds for a run, in place of its target's")
    parser.add_argument("--peer", action="store_true", help="also run HiGHS, on the days with no switching")
    parser.add_argument("--show", action="store_true", help="run nothing")
    args = parser.parse_args()
    if unknown := [name for name in args.days if name not in TARGETS]:
        parser.error(f"no day {unknown[0]}; choose from {', '.join(TARGETS)}")
    runs = json.loads(Path(args.json).read_text())["runs"] if args.json and args.json.exists() else {}
    for name in () if args.show else args.days:
        target, own = TARGETS[name], runs.setdefault(name, {})
        if not (args.folder / target.path).exists():
            parser.error(f"{args.folder / target.path} is missing")
        asked = args.folder, target, args.gap or target.gap, args.cap or target.seconds
        for solver, function, more in (("pcts", ours, [args.threads]), ("HiGHS", highs, [])):
            if solver not in own and (solver == "pcts" or (args.peer and not target.study)):
                own[solver] = harness.isolated(function, *asked, *more)
                harness.save(args.json, runs=runs)
    return int(not show({name: runs[name] for name in args.days if name in runs}))


if __name__ == "__main__":
    sys.exit(main())
