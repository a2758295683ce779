"""Time `pcts solve` on a week of RTS-GMLC days, with one worker and with two.

    python bench/many.py [--date 2020-07-01..2020-07-07] [--gap G] [--rts FOLDER]

The cluster is on this machine, and its workers have loaded the kernels. The command's own processes
start within its time. Last comes what the machine allows: one process against two that
share nothing, each solving the same days.
"""

import argparse
import contextlib
import io
import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

from harness import SHARED

import pcts
from pcts.cli import main as command
from pcts.cli.case_lists import entries


def warm(barrier=None):
    pcts.solve(pcts.example("five_bus_day"), gap=0.5)
    if barrier is not None:
        barrier.wait()


def timed(options, *flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        words = ["solve", options.rts, "--date", options.date, "--gap", str(options.gap), "--results", folder]
        start = time.perf_counter()
        with contextlib.redirect_stderr(io.StringIO()):
            status = command([*words, *flags])
        assert status == 0, status
        return time.perf_counter() - start


def on_a_cluster(options):
    import distributed

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster) as client:
        client.run(warm)
        first = options.date.replace("..", ",").split(",")[0]
        timed(
            options, "--scheduler", cluster.scheduler_address, "--date", first, "--periods", "1"
        )  # our imports
        two = timed(options, "--scheduler", cluster.scheduler_address)
        client.retire_workers(list(client.nthreads())[:1], close_workers=True)
        assert len(client.nthreads()) == 1
        return timed(options, "--scheduler", cluster.scheduler_address), two


def solving(cases, gap):
    return sum(pcts.solve(case, gap=gap).seconds for case in cases)


def independent(options):
    """The seconds of one process for two days, and those for each of two such when they run together."""
    with warnings.catch_warnings(action="ignore", category=pcts.InputWarning):
        cases = [pcts.read_case(one.path, date=one.date) for one in entries([options.rts], options.date)[-2:]]
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, context, warm, (context.Barrier(2),)) as pool:
        together = list(pool.map(solving, [cases] * 2, [options.gap] * 2))
        return pool.submit(solving, cases, options.gap).result(), sum(together) / 4


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rts", default=str(SHARED / "day" / "rts_gmlc"))
    parser.add_argument("--date", default="2020-07-01..2020-07-07")
    parser.add_argument("--gap", type=float, default=1e-3)
    options = parser.parse_args()

    def own(options):
        return [timed(options, "--workers", count, "--threads", count) for count in "12"]

    measures = {"own processes": own, "Dask": on_a_cluster, "independent": independent}
    print("| | one, s | two, s | gain |\n" + "|---" * 4 + "|")
    for label, measure in measures.items():
        one, two = measure(options)
        print(f"| {label} | {one:.1f} | {two:.1f} | {one / two:.2f} |", flush=True)


if __name__ == "__main__":
    main()
