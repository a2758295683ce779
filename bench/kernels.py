"""Each kernel beside a plain numpy or scipy equivalent, from 30 to 2,869 buses.

    python bench/kernels.py [--only WORD ...] [--no-compile]

A cell is the kernel's time, the plain time, and their ratio. Each pair must give the same answer before it
is timed. Compile time is measured apart, in a process with an empty cache; a kernel that an earlier row
also calls is counted there. Screening is also set beside lightsim2grid's DC analysis, if that is installed.
That process also reads the assembly of the screening loops: the exit status is 1 if one is not vectorised.
"""

import os
import re
import sys
import tempfile

import harness
import numpy as np
from day_pairs import DAY_PAIRS
from kernel_pairs import PAIR_SCREENING, PERIOD_PAIRS, WORST, Grid
from numba.core import event

from pcts_kernels.network import outage_factors, overloads, sweeps

PAIRS = PERIOD_PAIRS | DAY_PAIRS
CASES = ("ieee30", "ieee118", "ieee300", "pegase1354", "pegase2869")


def compile_times(path, names):
    grid, seconds = Grid(path), {}
    for name in names:
        times = []
        with event.install_timer("numba:compile", times.append):
            PAIRS[name](grid)
        seconds[name] = sum(times)
    return {"seconds": seconds, "packed": packed_instructions(grid)}


def packed_instructions(grid):
    """By screening loop, its x86 or ARM instructions on several doubles at once. It needs an empty cache."""
    row, counts, flows = np.zeros(8), {}, np.zeros(grid.lines)
    with grid.network.borrowed() as (net, _):
        tile = sweeps.new_tile(grid.buses, grid.lines)
    for loop, arguments in (
        (sweeps.sweep, (net, grid.meshed[:1], tile)),
        (outage_factors.large_factors, (net, grid.meshed, flows, flows, tile)),
        (overloads.overload, (row, row, row)),
        (overloads.add_overload, (row, row, row, 0.0, 0.0, 0.0)),
    ):
        loop(*arguments)
        assembly = loop.inspect_asm(loop.signatures[-1])
        counts[loop.__name__] = len(re.findall(r"(?:add|sub|mul|max|cmp)\w*pd\b|\tf\w+.*\.2d", assembly))
    return counts


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="names or paths")
    parser.add_argument("--only", nargs="+", default=[""], help="the rows that hold one of these words")
    parser.add_argument("--no-compile", action="store_true", help="skip the compile times")
    args = parser.parse_args()
    names = [name for name in PAIRS if any(word in name for word in args.only)]
    paths = [harness.locate(args.folder, name) for name in args.cases]
    cold, report, rates = {"seconds": {}, "packed": {}}, {name: {} for name in names}, {}
    if not args.no_compile:
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
            cold = harness.isolated(compile_times, paths[0], names)
        del os.environ["NUMBA_CACHE_DIR"]
    for case, path in zip(args.cases, paths, strict=True):
        grid = Grid(path)
        for name in names:
            report[name][case] = [harness.median_seconds(call) for call in PAIRS[name](grid)]
            print(f"{case}, {name}:", *map(harness.duration, report[name][case]), file=sys.stderr, flush=True)
        if PAIR_SCREENING in names:
            rates[case] = WORST * len(grid.meshed) / report[PAIR_SCREENING][case][0]
    compiling = cold["seconds"]
    harness.header("kernel", "compile", *args.cases)
    for name, times in report.items():
        cells = [
            f"{harness.duration(pair[0])} / {harness.duration(pair[1])} = {pair[1] / pair[0]:,.1f}x"
            if pair
            else "not installed"
            for pair in times.values()
        ]
        harness.row(name, harness.duration(compiling[name]) if compiling.get(name) else "", *cells)
    if rates:
        print("\nMillions of outage-and-switch pairs a second:", _listed(rates, 1e6))
    if cold["packed"]:
        print("\nVector instructions by loop:", _listed(cold["packed"]))
    harness.save(args.json, compile=compiling, seconds=report, pairs_a_second=rates, packed=cold["packed"])
    sys.exit(not all(cold["packed"].values()))


def _listed(figures, unit=1):
    return ", ".join(f"{name} {value / unit:.3g}" for name, value in figures.items())


if __name__ == "__main__":
    main()
