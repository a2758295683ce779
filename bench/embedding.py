"""What a host program sees: re-solves, memory over many of them, and screening a dispatch.

    python bench/embedding.py [re-solve] [family] [memory] [screen]

The exit status is 1 if a target is missed, or if a re-solve disagrees with a fresh solve.
"""

import gc
import statistics

import family
import harness
from harness import duration


def demands(case, count):
    """Each bus moves by 1% from the case's demand. The first two move all buses up, then all down."""
    import numpy as np

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, len(case.buses)))
    signs[:1], signs[1:2] = 1.0, -1.0
    return case.buses.demand * (1 + 0.01 * signs)


def resolve_times(path):
    import pcts

    harness.warm_up()
    case, again, fresh = harness.load(path), [], []
    for demand in demands(case, 7):
        solver = pcts.Solver(case)
        solver.solve()
        with harness.stopwatch(again):
            solver.update(demand=demand)
            warm = solver.solve()
        with harness.stopwatch(fresh):
            cold = pcts.solve(case.with_data(demand=demand))
        if max(warm.bound, cold.bound) > min(warm.objective, cold.objective) * (1 + 1e-6):
            raise AssertionError("a bound is above the other solve's cost")
        if violations := pcts.verify(solver.case, warm):
            raise AssertionError(f"the schedule fails its check: {violations[0]}")
    return {"again": again, "fresh": fresh}


def re_solve(args):
    for name in ("ieee57", "ieee118"):
        run = harness.isolated(resolve_times, harness.locate(args.folder, name))
        again, fresh = statistics.median(run["again"]), statistics.median(run["fresh"])
        found = f"{fresh / again:.1f} times: {duration(again)} and {duration(fresh)}, medians of 7"
        yield (
            f"{name}: a re-solve after a 1% change in demand is 3 times faster",
            found,
            fresh >= 3 * again,
            run,
        )


def re_solve_family(args):
    import pcts

    harness.warm_up()
    ratios = {}
    for name, path in family.grids(range(100, 3376)).items():
        if name in (args.grids or [name]):
            solver = pcts.Solver(harness.load(path), time_limit=60)
            solver.solve()
            solver.update(demand=1.01 * solver.case.buses.demand)
            ratios[name] = pcts.solve(solver.case, time_limit=60).seconds / solver.solve().seconds
    median, least, most = (pick(ratios.values()) for pick in (statistics.median, min, max))
    found = f"{median:.1f} times, from {least:.1f} to {most:.1f}, on {len(ratios)} grids"
    yield (
        "PGLib: a re-solve is a median of 3 times faster, and never slower",
        found,
        median >= 3 and least >= 1,
        ratios,
    )


def memory_trace(path, count):
    import pcts

    harness.warm_up()
    case, trace = harness.load(path), []
    solver = pcts.Solver(case)
    for step, demand in enumerate(demands(case, count), 1):
        solver.update(demand=demand)
        if solver.solve().status != "optimal":
            raise AssertionError(f"re-solve {step} did not reach its gap")
        if step % max(count // 10, 1) == 0:
            gc.collect()
            trace.append((step, harness.memory_mb()))
    return {"trace": trace}


def memory(args):
    run = harness.isolated(memory_trace, harness.locate(args.folder, "ieee30"), args.solves)
    (early, before), (late, after) = run["trace"][0], run["trace"][-1]
    found = f"{before:,.1f} MB after {early:,} re-solves, {after:,.1f} MB after {late:,}"
    yield "ieee30: memory is flat over re-solves, to within 3%", found, after <= 1.03 * before, run


def screen_time(path):
    import pcts

    case = harness.load(path, contingencies="n-1")
    dispatch = pcts.solve(case.with_study(contingencies="none"), model="bc").energy
    flagged = len(pcts.screen(case, dispatch))
    return {"seconds": harness.median_seconds(lambda: pcts.screen(case, dispatch)), "flagged": flagged}


def screen(args):
    run = harness.isolated(screen_time, harness.locate(args.folder, "pegase1354"))
    found = f"{duration(run['seconds'])}; {run['flagged']:,} outages are in trouble at the cheapest dispatch"
    yield "pegase1354: screen covers every single outage in under 2 s", found, run["seconds"] < 2, run


PARTS = {"re-solve": re_solve, "family": re_solve_family, "memory": memory, "screen": screen}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--solves", type=int, default=1000, help="re-solves for the memory figure")
    parser.add_argument("--grids", nargs="+", help="only these of the family, such as 500_goc")
    harness.run_targets(parser, PARTS)


if __name__ == "__main__":
    main()
