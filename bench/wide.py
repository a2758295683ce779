"""Solve random grids with reactances from 1e-12 to 10, and hold each answer against exact shift factors.

    python bench/wide.py --count 5000 --methods auto

Seeds take the models in turn: pc-ts, bc, pc-ts, p-ts. "Below the reference" is a checked schedule that is
cheaper than the reference's, which the checker's tolerance of 1e-4 MW allows. The exit status is 1 after a
wrong bound, a false "infeasible" or an error.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from pcts.testing import random_grid

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))

MODELS = ("pc-ts", "bc", "pc-ts", "p-ts")
FAULTS = ("wrong bound", "false infeasible", "error")
KINDS = (*FAULTS, "short of optimal", "below the reference")


def main():
    import exact

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--start", type=int, default=0, help="the first seed (%(default)s)")
    parser.add_argument("--count", type=int, default=200, help="how many seeds (%(default)s)")
    parser.add_argument("--methods", nargs="+", default=["auto", "extensive", "abc"])
    options = parser.parse_args()
    counts, seconds, feasible = Counter(), Counter(), 0
    for seed in range(options.start, options.start + options.count):
        case, model = random_grid(seed, wide=True), MODELS[seed % len(MODELS)]
        best = exact.optimum(case, model)
        feasible += best < exact.INF
        for method in options.methods:
            start = time.process_time()
            fault = exact.verdict(case, model, method, best)
            if fault and fault[0] == "below the reference":  # the MIP solver's presolve may be at fault
                best = min(best, exact.optimum(case, model, presolve=False))
                fault = exact.verdict(case, model, method, best)
            seconds[method] += time.process_time() - start
            if fault:
                counts[method, fault[0]] += 1
                print(f"seed {seed}, {model}, {method}: {fault[0]}: {fault[1]}", flush=True)
    print(f"\n{options.count} grids, of which {feasible} are feasible\n")
    print("| method | " + " | ".join(KINDS) + " | seconds |\n" + "|---" * (len(KINDS) + 2) + "|")
    for method in options.methods:
        print(f"| {method} | " + " | ".join(str(counts[method, kind]) for kind in KINDS), end="")
        print(f" | {seconds[method]:.0f} |")
    return int(any(kind in FAULTS for _, kind in counts))


if __name__ == "__main__":
    sys.exit(main())
