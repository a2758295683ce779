"""Time and peak memory against the number of buses, and against the number of contingencies.

    python bench/growth.py

The first table solves each case with its own outages. The second solves one case with a growing, seeded
sample of its single outages, and then with pairs of them too.
"""

import random
from itertools import combinations

import harness

CASES = ("ieee14", "rts24", "ieee57", "rts73", "ieee118", "ieee300", "pegase1354", "pegase2869")


def sample(path, count):
    """Each sample holds the smaller ones."""
    from pcts.network.topology import on_cycle

    case, rng = harness.load(path), random.Random(0)
    names = [line for line, meshed in zip(case.lines.ids, on_cycle(case), strict=True) if meshed]
    names += case.generators.ids
    outages = []
    for size in (1, 2):
        if len(outages) < count:
            more = list(combinations(names, size))
            outages += rng.sample(more, len(more))
    return {"contingencies": outages[:count], "weights": "each"}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="names or paths")
    parser.add_argument("--sampled", default="ieee118", help="the case of the second table")
    parser.add_argument("--counts", type=int, nargs="*", default=[12, 50, 200, 800, 3200])
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--cap", type=float, default=120.0, help="seconds for each solve")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    settings, runs = {"gap": args.gap, "time_limit": args.cap, "threads": args.threads}, []
    by_buses = [(name, {}) for name in args.cases]
    by_outages = [(args.sampled, sample(harness.locate(args.folder, args.sampled), n)) for n in args.counts]
    for series in (by_buses, by_outages):
        harness.header("case", "buses", "contingencies", "time", "gap", "peak memory", "longest phase")
        for name, study in series:
            run = harness.isolated(harness.timed_solve, harness.locate(args.folder, name), study, settings)
            phase, seconds = max(run["profile"].items(), key=lambda item: item[1])
            sizes = f"{run['buses']:,}", f"{run['contingencies']:,}"
            reached = (
                harness.duration(run["seconds"]),
                harness.percent(run["gap"]),
                f"{run['peak_mb']:,.0f} MB",
            )
            harness.row(name, *sizes, *reached, f"{phase}, {seconds / run['seconds']:.0%}")
            runs.append({"case": name} | run)
            harness.save(args.json, settings=settings, runs=runs)
        print()


if __name__ == "__main__":
    main()
