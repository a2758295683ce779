"""pcts beside HiGHS's MIP solver and SCIP: time to a gap, gap over time, and peak memory.

    python bench/peers.py --jobs 2 --json peers.json --plot peers.png
    python bench/peers.py ieee30 ieee118 --model bc
    python bench/peers.py --show peers.json --plot peers.png

The peers get the extensive form that `pcts convert` writes, with default options and one thread; their time
to read it is not counted. Each solver runs in a fresh process. Every pcts schedule is verified, and the exit
status is 1 if any solver's bound is above any solver's schedule.
"""

import json
import math
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import harness

CASES = ("six_bus", "ieee30", "rts24", "ieee57", "rts73", "ieee118")
AGREEMENT = 1e-5  # relative; the peers' feasibility tolerance lets their costs be a little low
GRACE = 60  # seconds past the cap, for reading the file, before a peer is killed


def write_form(case, study, model, path):
    from pcts.formulation.export import write_mps

    write_mps(harness.load(case, **study), path, model)
    return {}


def highs(path, gap, cap):
    import highspy

    solver, history = highspy.Highs(), []
    options = {"log_to_console": False, "threads": 1, "mip_min_logging_interval": 0.5}
    for name, value in (options | {"mip_rel_gap": gap, "time_limit": cap}).items():
        solver.setOptionValue(name, value)
    if solver.readModel(path) == highspy.HighsStatus.kError:
        raise OSError(f"HiGHS cannot read {path}")

    def note(event):
        out = event.data_out
        history.append((time.perf_counter() - start, out.mip_dual_bound, _finite(out.mip_primal_bound)))

    solver.cbMipLogging.subscribe(note)
    start = time.perf_counter()
    solver.run()
    seconds, info = time.perf_counter() - start, solver.getInfo()
    status = {"kOptimal": "optimal", "kTimeLimit": "time_limit", "kInfeasible": "infeasible"}
    objective = info.objective_function_value if info.primal_solution_status == 2 else math.inf
    return _record(status[solver.getModelStatus().name], seconds, info.mip_dual_bound, objective, history)


def scip(path, gap, cap):
    import pyscipopt

    solver, history, kinds = pyscipopt.Model(), [], pyscipopt.SCIP_EVENTTYPE
    solver.hideOutput()
    solver.readProblem(path)
    solver.setParams({"limits/gap": gap / (1 - gap), "limits/time": cap})  # SCIP divides by the bound

    def note(model, event):
        history.append((time.perf_counter() - start, model.getDualbound(), _finite(model.getPrimalbound())))

    solver.attachEventHandlerCallback(note, [kinds.BESTSOLFOUND, kinds.DUALBOUNDIMPROVED])
    start = time.perf_counter()
    solver.optimize()
    seconds = time.perf_counter() - start
    status = {
        "optimal": "optimal",
        "gaplimit": "optimal",
        "timelimit": "time_limit",
        "infeasible": "infeasible",
    }
    return _record(
        status[solver.getStatus()], seconds, solver.getDualbound(), solver.getPrimalbound(), history
    )


PEERS = {"HiGHS": highs, "SCIP": scip}


def _finite(value):
    return value if abs(value) < 1e19 else None


def _gap(bound, objective):
    if objective is None:
        return None
    return math.inf if _finite(bound) is None else (objective - bound) / max(abs(objective), 1.0)


def _record(status, seconds, bound, objective, history):
    objective, bound = _finite(objective), math.inf if status == "infeasible" else bound
    history = history[:: len(history) // 500 + 1]
    found = {"status": status, "seconds": seconds, "objective": objective, "bound": bound}
    return found | {"gap": _gap(bound, objective), "history": history}


def measure(args):
    """pcts runs first, with the machine to itself."""
    budgets = {"max_preventive": args.max_preventive, "max_corrective": args.max_corrective}
    study = {key: None if text == "any" else int(text) for key, text in budgets.items() if text is not None}
    report = {"model": args.model, "study": study, "gap": args.gap, "cap": args.cap}
    earlier = json.loads(args.reuse.read_text()) if args.reuse else report | {"cases": {}}
    if any(earlier[key] != value for key, value in report.items()):
        sys.exit(f"{args.reuse} was run with another model, budget, gap or cap")
    paths = {name: harness.locate(args.folder, name) for name in args.cases}
    cases = {name: dict(earlier["cases"].get(name, {})) for name in paths}
    report |= {"jobs": args.jobs, "peers_reused": args.reuse is not None, "cases": cases}

    def keep(name, solver, run):
        cases[name][solver] = run
        harness.save(args.json, **report)
        print(f"{name}, {solver}: {_cell(run, args.cap)}", file=sys.stderr, flush=True)

    for name, path in paths.items() if "pcts" in args.solvers else ():
        settings = {"model": args.model, "gap": args.gap, "time_limit": args.cap}
        keep(name, "pcts", harness.isolated(harness.timed_solve, path, study, settings))

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(args.jobs) as pool:
        jobs = [
            (name, peer)
            for name in paths
            for peer in PEERS
            if peer in args.solvers and peer not in cases[name]
        ]
        forms = {name: f"{folder}/{number}.mps" for number, (name, _) in enumerate(jobs)}
        for name, form in forms.items():
            harness.isolated(write_form, paths[name], study, args.model, form)

        def run(name, peer):
            found = harness.isolated(PEERS[peer], forms[name], args.gap, args.cap, timeout=args.cap + GRACE)
            return found or _record("time_limit", args.cap, -math.inf, math.inf, []) | {"peak_mb": None}

        for job, future in [(job, pool.submit(run, *job)) for job in jobs]:
            keep(*job, future.result())
    return report


def _capped(run, cap):
    return run["status"] == "time_limit" or run["seconds"] > cap


def _cell(run, cap):
    time = f"cap ({harness.percent(run['gap'])})" if _capped(run, cap) else harness.duration(run["seconds"])
    return time + ("" if run["peak_mb"] is None else f", {run['peak_mb']:,.0f} MB")


def table(report):
    cap, ratios, marks = report["cap"], [], set()
    print(f"{report['model']} to a gap of {harness.percent(report['gap'])}, with a cap of {cap:g} s\n")
    harness.header("case", "cost", "pcts", *PEERS, "faster peer / pcts")
    for name, runs in report["cases"].items():
        ours, theirs, ratio = runs.get("pcts"), [runs[peer] for peer in PEERS if peer in runs], ""
        if ours and theirs:
            ratios.append(min(cap, *(run["seconds"] for run in theirs)) / min(ours["seconds"], cap))
            at_least, at_most = all(_capped(run, cap) for run in theirs), _capped(ours, cap)
            mark = ("", "at least ", "at most ", "unknown, ")[at_least + 2 * at_most]
            marks.add(mark)
            ratio = f"{mark}{ratios[-1]:,.1f}"
        cost = f"{ours['objective']:,.1f}" if ours and ours["objective"] is not None else ""
        cells = (_cell(runs[solver], cap) if solver in runs else "" for solver in ("pcts", *PEERS))
        harness.row(name, cost, *cells, ratio)
    if ratios:
        marks.discard("")
        mark = "unknown, " if len(marks) > 1 else "".join(marks)
        print(f"\nGeometric mean of the ratios: {mark}{statistics.geometric_mean(ratios):,.1f}")


def disagreements(report):
    for name, runs in report["cases"].items():
        for prover, proof in runs.items():
            for finder, found in runs.items():
                cost = found["objective"]
                if cost is not None and proof["bound"] > cost + AGREEMENT * max(abs(cost), 1.0):
                    yield f"{name}: {prover}'s bound {proof['bound']:.8g} is above {finder}'s cost {cost:.8g}"


def plot(report, path):
    """The gap over time, a panel for each case. A line starts at a solver's first schedule and bound."""
    from matplotlib.figure import Figure

    cases, floor = report["cases"], report["gap"] * 100 / 3
    across = min(len(cases), 3)
    down = math.ceil(len(cases) / across)
    figure = Figure((3.6 * across + 0.5, 2.7 * down + 0.6), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    colours, handles = {"pcts": "#0072b2", "HiGHS": "#d55e00", "SCIP": "#009e73"}, {}
    for panel, (name, runs) in zip(panels, cases.items(), strict=False):
        panel.set(xscale="log", yscale="log", ylim=(floor / 1.5, 300), title=Path(name).stem)
        panel.axhline(100 * report["gap"], color="grey", linestyle=":")
        for rank, (solver, run) in enumerate(runs.items()):
            steps = [*run["history"], (run["seconds"], run["bound"], run["objective"])]
            gaps = [(seconds, _gap(bound, cost)) for seconds, bound, cost in steps if cost is not None]
            points = [(seconds, min(max(100 * gap, floor), 200)) for seconds, gap in gaps if gap < math.inf]
            if points:
                style = {"where": "post", "color": colours[solver], "markevery": [-1]}
                marker = "x" if _capped(run, report["cap"]) else "o"
                handles[solver] = panel.step(*zip(*points, strict=True), marker=marker, **style)[0]
            else:
                place = {"transform": panel.transAxes, "ha": "right", "fontsize": 8, "color": colours[solver]}
                panel.text(0.98, 0.75 - 0.08 * rank, f"{solver}: no schedule", **place)
    for panel in panels[len(cases) :]:
        panel.set_visible(False)
    figure.supxlabel("seconds")
    figure.supylabel("gap, %")
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="names or paths")
    parser.add_argument("--model", default="pc-ts", choices=["bc", "p-ts", "pc-ts"])
    parser.add_argument("--max-preventive", metavar="N|any")
    parser.add_argument("--max-corrective", metavar="N|any")
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--cap", type=float, default=300.0, help="seconds for each solver and case")
    parser.add_argument("--solvers", nargs="+", default=["pcts", *PEERS], choices=["pcts", *PEERS])
    parser.add_argument("--jobs", type=int, default=1, help="peers that run at once")
    parser.add_argument("--reuse", type=Path, help="take the peers' runs from this earlier --json file")
    parser.add_argument("--show", type=Path, help="solve nothing, and report this --json file")
    parser.add_argument("--plot", type=Path, help="draw the gap over time to this image")
    args = parser.parse_args()
    report = json.loads(args.show.read_text()) if args.show else measure(args)
    table(report)
    if args.plot:
        plot(report, args.plot)
    sys.exit("\n".join(disagreements(report)) or 0)


if __name__ == "__main__":
    main()
