"""From what size threads, a process pool and a Dask cluster pay.

    python bench/workers.py [--scheduler ADDRESS]

Each case is solved inline, on threads, on a process pool, and on a cluster: a local one on loopback, unless
a scheduler is given. The workers are started and their kernels loaded beforehand; sending them the grid and
factorising it there is timed. The exit status is 1 if the answers differ.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

import harness

CASES = ("ieee57", "ieee118", "ieee300", "pegase1354")


def places(stack, count, scheduler):
    import distributed

    from pcts.engine.workers import connect

    pool = stack.enter_context(
        ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), harness.warm_up)
    )
    list(pool.map(time.sleep, [0.5] * count))
    if scheduler is None:
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        scheduler = stack.enter_context(
            distributed.LocalCluster(n_workers=count, **options)
        ).scheduler_address
    client = stack.enter_context(connect(scheduler))
    harness.warm_up()
    for _ in range(count):
        harness.warm_up(executor=client)
    return {
        "inline": {},
        f"{count} threads": {"threads": count},
        f"{count} processes": {"threads": count, "executor": pool},
        "Dask": {"threads": count, "executor": client},
    }


def solve(case, **settings):
    """The median of three solves, or one if it is long."""
    import pcts

    results = [pcts.solve(case, **settings)]
    if results[0].seconds < harness.REPEAT_UNDER:
        results += [pcts.solve(case, **settings) for _ in range(2)]
    return sorted(results, key=lambda result: result.seconds)[len(results) // 2]


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="names or paths")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--cap", type=float, default=300.0, help="seconds for each solve")
    args = parser.parse_args()
    report, differing = {}, []
    with ExitStack() as stack:
        ways = places(stack, args.workers, args.scheduler)
        harness.header("case", *ways)
        for name in args.cases:
            case = harness.load(harness.locate(args.folder, name))
            results = {way: solve(case, gap=args.gap, time_limit=args.cap, **ways[way]) for way in ways}
            finished = {way: result for way, result in results.items() if result.status != "time_limit"}
            if len({(result.objective, result.bound) for result in finished.values()}) > 1:
                differing.append(f"{name}: the answers differ")
            harness.row(
                name, *(harness.duration(finished[way].seconds) if way in finished else "cap" for way in ways)
            )
            report[name] = {way: {"seconds": r.seconds, "status": r.status} for way, r in results.items()}
            harness.save(args.json, gap=args.gap, cases=report)
    sys.exit("\n".join(differing) or 0)


if __name__ == "__main__":
    main()
