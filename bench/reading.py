"""Reading time and memory against the size of the grid: python bench/reading.py [CASE.m]

Writes the MATPOWER case ten times over as one file, and reads both sizes in each of pcts's own formats.
Exits with 1 if the case takes over 0.3 s, or ten times the case over 15 times its time or memory.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import scipy.io

import pcts
from pcts.io.matlab.statements import evaluate
from pcts.io.text.files import read_text

DEFAULT = Path(__file__).resolve().parents[2] / "shared/grids/pglib/pglib_opf_case2869_pegase.m"
BUS_COLUMNS = {"bus": [0], "gen": [0], "branch": [0, 1], "gencost": []}


def repeated(mpc, copies):
    """The case's tables with so many copies of the grid side by side."""
    step = mpc["bus"][:, 0].max()
    tables = {"baseMVA": mpc["baseMVA"]}
    for key, columns in BUS_COLUMNS.items():
        tables[key] = np.tile(mpc[key], (copies, 1))
        tables[key][:, columns] += step * np.repeat(np.arange(copies), len(mpc[key]))[:, None]
    return tables


def write_formats(tables, stem):
    """The same grid as .m, .mat and .json."""
    with open(stem.with_suffix(".m"), "w") as file:
        for key, table in tables.items():
            file.write(f"mpc.{key} = [\n")
            np.savetxt(file, table, fmt="%.12g", delimiter="\t", newline=";\n")
            file.write("];\n")
    scipy.io.savemat(stem.with_suffix(".mat"), {"mpc": tables})
    pcts.write_case(pcts.read_case(stem.with_suffix(".m")), stem.with_suffix(".json"))


def measure(path):
    """Print and return the best of five times, and the peak of allocated memory."""
    times = []
    for _ in range(5):
        start = time.perf_counter()
        pcts.read_case(path)
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    buses = len(pcts.read_case(path).buses)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{path.name:32} {buses:8,} {path.stat().st_size / 1e6:8.2f} {min(times):8.3f} {peak:8.1f}")
    return np.array([min(times), peak])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, default=DEFAULT)
    path = parser.parse_args().case
    warnings.simplefilter("ignore", pcts.InputWarning)
    outputs, variables = evaluate(read_text(path))
    print(f"{'file':32} {'buses':>8} {'MB':>8} {'seconds':>8} {'peak MB':>8}")
    passed = measure(path)[0] < 0.3
    with tempfile.TemporaryDirectory() as folder:
        stems = [Path(folder, "once"), Path(folder, "ten_times")]
        for copies, stem in zip((1, 10), stems, strict=True):
            write_formats(repeated(variables[outputs[0]], copies), stem)
        for suffix in (".m", ".mat", ".json"):
            small, large = (measure(stem.with_suffix(suffix)) for stem in stems)
            print("  grew {:.1f} times in time and {:.1f} in memory".format(*large / small))
            passed &= small[0] < 0.3 and (large / small).max() < 15
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
