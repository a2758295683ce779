"""What the benchmarks share: fresh processes, timed solves, the case folder and Markdown tables.

pcts is imported inside functions, so that a peer's process does not carry its memory.
"""

import argparse
import json
import multiprocessing
import os
import platform
import statistics
import sys
import time
import traceback
import warnings
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
REPEAT_UNDER = 1.0  # seconds; a shorter solve is run five times, and the median is reported

for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"


def parser(doc):
    """A command line with the options that all benchmarks take."""
    options = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("--folder", type=Path, default=SHARED / "cases", help="the case files (%(default)s)")
    options.add_argument("--json", type=Path, help="also write the measurements here")
    return options


def locate(folder, name):
    """A case by its path, or by its name in the folder or among the bundled examples."""
    for path in (Path(name), folder / f"{name}.json"):
        if path.is_file():
            return str(path)
    if name in ("four_bus", "six_bus", "ieee30"):
        return name
    sys.exit(f"no case {name} in {folder}; bench/cases.py builds the cases from PGLib files")


def load(path, **study):
    import pcts

    with warnings.catch_warnings(action="ignore", category=pcts.InputWarning):
        return pcts.read_case(path).with_study(**study)


def isolated(function, *args, timeout=None):
    """`function(*args)`, a dict, from a fresh process, with its `peak_mb`. None if it had to be killed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, function, args))
    process.start()
    theirs.close()
    try:
        answer = ours.recv() if ours.poll(timeout) else None
    except EOFError:
        answer = f"its process died with status {process.join() or process.exitcode}"
    finally:
        process.kill()
        process.join()
    if isinstance(answer, str):
        raise RuntimeError(f"{function.__name__}{args} failed: {answer}")
    return answer


def _child(pipe, function, args):
    try:
        pipe.send(function(*args) | {"peak_mb": memory_mb("VmHWM")})
    except Exception:
        pipe.send(traceback.format_exc())


def memory_mb(field="VmRSS"):
    """This process's resident memory, or with `VmHWM` its peak. Outside Linux it is always the peak."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's peak too
        return int(status.read_text().split(f"{field}:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def warm_up(**settings):
    """Compile or load the kernels, on cases of their own."""
    import pcts

    pcts.solve(pcts.example("four_bus"), **settings)
    pcts.solve(pcts.example("six_bus").with_study(contingencies="n-1", max_preventive=0), **settings)


def timed_solve(path, study, settings):
    """One verified solve with the kernels ready, timed from the case in memory to the result."""
    from numba.core import event

    import pcts

    case, runs = load(path, **study), []
    warm_up()
    while len(runs) < (5 if runs and runs[0][0] < REPEAT_UNDER else 1):
        with event.install_recorder("numba:compile") as compiled:
            start = time.perf_counter()
            result = pcts.solve(case, **settings)
            seconds = time.perf_counter() - start
        if not compiled.buffer:
            runs.append((seconds, result))
    seconds, result = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
    if result.objective is not None and (violations := pcts.verify(case, result)):
        raise AssertionError(f"the schedule fails its check: {violations[0]}")
    return {
        "status": str(result.status),
        "seconds": seconds,
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "history": [(line.seconds, line.bound, line.objective) for line in result.history],
        "profile": {name: phase.seconds for name, phase in result.profile.items()},
        "buses": len(case.buses),
        "contingencies": len(result.contingencies),
    }


@contextmanager
def stopwatch(times):
    """Append the block's seconds to a list."""
    start = time.perf_counter()
    yield
    times.append(time.perf_counter() - start)


def median_seconds(function, budget=0.2):
    """The median time of a call, over at least three calls and about `budget` seconds."""
    times = []
    while len(times) < 3 or sum(times) < budget:
        with stopwatch(times):
            function()
    return statistics.median(times)


def machine():
    """The hardware, and the versions of what was measured."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    facts = {"cpu": names[0] if names else platform.machine(), "cores": os.cpu_count()}
    facts |= {"system": platform.system(), "python": platform.python_version()}
    for name in ("pcts-solver", "numpy", "scipy", "numba", "highspy", "PySCIPOpt", "lightsim2grid"):
        with suppress(metadata.PackageNotFoundError):
            facts[name] = metadata.version(name)
    return facts


def save(path, **measurements):
    if path is not None:
        path.write_text(json.dumps({"machine": machine(), **measurements}) + "\n")


def run_targets(options, targets):
    """Run the named targets as a table, and exit. Each yields (target, what was measured, met, raw data)."""
    options.add_argument("targets", nargs="*", default=list(targets), help=", ".join(targets))
    args, report = options.parse_args(), []
    if unknown := [name for name in args.targets if name not in targets]:
        options.error(f"no target {unknown[0]}; choose from {', '.join(targets)}")
    header("name", "target", "measured", "met")
    for name in args.targets:
        for wanted, found, met, data in targets[name](args):
            row(name, wanted, found, "yes" if met else "no")
            report.append({"name": name, "target": wanted, "measured": found, "met": met, "data": data})
            save(args.json, targets=report)
    sys.exit(not all(target["met"] for target in report))


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def duration(seconds):
    """Three digits, in a unit that suits them."""
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("us", 1e-6)
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"


def percent(gap):
    return "no schedule" if gap is None else f"{100 * max(gap, 0):.3g}%" if gap > 1e-8 else "0%"
