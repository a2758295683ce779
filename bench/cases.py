"""Rebuild the benchmark cases from a folder of PGLib-OPF v23.07 files.

    python bench/cases.py PGLIB_FOLDER OUT_FOLDER [--compare FOLDER]

Items in service only; demand = Pd + Gs; reactance = x times the tap, with no shift and no angle limits;
`limit` = RATE_A and `emergency_limit` 1.1 times that; units with Pmax > 0, and `p_min` at least 0;
`energy_cost` = the marginal cost at mid-range, and `fixed_cost` the constant term; default reserve offers
and study. With --compare, the exit status is 1 if a case differs from the one in that folder.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import pcts
from pcts.io.matlab.statements import evaluate
from pcts.io.text.files import read_text

SOURCES = {
    "ieee14": "case14_ieee",
    "rts24": "case24_ieee_rts__api",
    "ieee57": "case57_ieee__api",
    "rts73": "case73_ieee_rts__api",
    "ieee118": "case118_ieee",
    "ieee300": "case300_ieee",
    "pegase1354": "case1354_pegase",
    "pegase2869": "case2869_pegase",
}
CHANGES = "linear costs, reserve offers added, emergency limit 1.1 x normal, no phase shifts"


def rebuild(name, folder):
    mpc = evaluate(read_text(folder / f"pglib_opf_{SOURCES[name]}.m"))[1]["mpc"]
    bus, branch, gen = mpc["bus"], mpc["branch"], mpc["gen"]
    lines, units = np.flatnonzero(branch[:, 10] > 0), np.flatnonzero((gen[:, 7] > 0) & (gen[:, 8] > 0))
    bus, branch, gen = bus[bus[:, 1] != 4], branch[lines], gen[units]
    quadratic, linear, constant = mpc["gencost"][units, 4:7].T
    p_max, p_min = gen[:, 8], np.maximum(gen[:, 9], 0)
    marginal = np.round(linear + quadratic * (p_min + p_max), 4)
    limit = np.where(branch[:, 5] > 0, branch[:, 5], np.inf)
    return pcts.Case.from_arrays(
        name=name,
        source=f"PGLib-OPF {SOURCES[name]} (CC BY 4.0); {CHANGES}",
        base_mva=float(np.ravel(mpc["baseMVA"])[0]),
        bus_ids=bus[:, 0],
        demand=np.round(bus[:, 2] + bus[:, 4], 6),
        line_ids=[f"l{row + 1}" for row in lines],
        from_bus=branch[:, 0],
        to_bus=branch[:, 1],
        reactance=np.round(branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]), 8),
        limit=limit,
        emergency_limit=np.round(1.1 * limit, 4),
        generator_bus=gen[:, 0],
        p_min=p_min,
        p_max=p_max,
        energy_cost=marginal,
        fixed_cost=constant,
        up_cost=np.round(1 + 0.1 * marginal, 4),
        down_cost=np.round(0.5 + 0.05 * marginal, 4),
        study={
            "shed_cost": round(10 * float(marginal.max()), 4),
            "switch_cost": round(0.01 * float(marginal[marginal > 0].min()), 6),
        },
    )


def differences(ours, theirs):
    """The fields that are not exactly equal."""
    for part in ("buses", "lines", "generators", "study"):
        for key, value in vars(getattr(ours, part)).items():
            if not np.array_equal(value, getattr(getattr(theirs, part), key)):
                yield f"{part}.{key}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pglib", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--compare", type=Path)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    failed = False
    for name in SOURCES:
        path, verdict = args.out / f"{name}.json", ""
        expected = args.compare and pcts.read_case(args.compare / path.name)
        pcts.write_case(rebuild(name, args.pglib), path)
        if expected:
            unequal = list(differences(pcts.read_case(path), expected))
            verdict = f": differs in {', '.join(unequal)}" if unequal else ": the same"
            failed |= bool(unequal)
        print(f"{path}{verdict}")
    sys.exit(failed)


if __name__ == "__main__":
    try:
        main()
    except pcts.InputError as error:
        sys.exit(str(error))
