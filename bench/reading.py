"""Reading time and memory against the size of the grid: python bench/reading.py [CASE.m]

Writes the MATPOWER case ten times over as one file, and reads both sizes in each format. powerio
writes those of other tools, and they are skipped without it.
Exits with 1 if the case takes over 0.3 s in .m, .mat or .json, or if ten times the case takes
over 15 times its time or memory.
"""

import argparse
import importlib.util
import re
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
OWN = (".m", ".mat", ".json")
OTHERS = {".raw": "psse35", ".rawx": "psse-rawx", ".epc": "pslf", ".aux": "powerworld", ".xiidm": "xiidm"}
OTHERS |= {".powermodels.json": "powermodels-json", ".egret.json": "egret-json"}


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
        file.write(f"mpc.version = '2';\nmpc.baseMVA = {tables['baseMVA'].item():g};\n")
        for key in BUS_COLUMNS:
            file.write(f"mpc.{key} = [\n")
            np.savetxt(file, tables[key], fmt="%.12g", delimiter="\t", newline=";\n")
            file.write("];\n")
    scipy.io.savemat(stem.with_suffix(".mat"), {"mpc": tables})
    pcts.write_case(pcts.read_case(stem.with_suffix(".m")), stem.with_suffix(".json"))


def write_others(stem):
    """The same grid in other tools' formats, with offers and an outage of every circuit."""
    import powerio

    for suffix, token in OTHERS.items():
        stem.with_suffix(suffix).write_text(powerio.emit(powerio.parse(stem.with_suffix(".m")), token).text)
    units = pcts.read_case(stem.with_suffix(".m")).generators.ids
    stem.with_suffix(".csv").write_text("id,cost\n" + "".join(f"{unit},10\n" for unit in units))
    names = pcts.read_case(stem.with_suffix(".raw"), offers=stem.with_suffix(".csv")).lines.names
    block = "CONTINGENCY C\nOPEN LINE FROM BUS {} TO BUS {} CKT {}\nEND\n"
    stem.with_suffix(".con").write_text("".join(block.format(*re.findall(r"\w+", name)) for name in names))


def read(path):
    """Other tools' grids take the offers, and the outage list goes with the RAW file."""
    stem = path.with_name(path.name.partition(".")[0])
    if path.suffix == ".con":
        return pcts.read_case(stem.with_suffix(".raw"), offers=stem.with_suffix(".csv"), contingencies=path)
    return pcts.read_case(path, offers=stem.with_suffix(".csv") if path.suffix in OTHERS else None)


def measure(path):
    """Print and return the best of two CPU times, and the peak of allocated memory."""
    times = []
    for _ in range(2):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    tracemalloc.start()
    buses = len(read(path).buses)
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
        others = (*OTHERS, ".con") if importlib.util.find_spec("powerio") else ()
        for stem in stems if others else ():
            write_others(stem)
        for suffix in (*OWN, *others):
            small, large = (measure(stem.with_suffix(suffix)) for stem in stems)
            print("  grew {:.1f} times in time and {:.1f} in memory".format(*large / small))
            passed &= (small[0] < 0.3 or suffix in others) and (large / small).max() < 15
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
