"""Small MATPOWER grids for the AC tests."""

import warnings

import numpy as np

import pcts


def tables(buses, units, branches):
    """Rows are (number, type, Pd, Qd, Gs, Bs), (bus, Qg, Qmax, Qmin, Vg, status, Pmax, Pmin, $/MWh) and
    (from, to, r, x, b, rating, tap, shift, status)."""
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array([[*row, 1, 1, 0, 230, 1, 1.06, 0.94] for row in buses], float),
        "gen": np.array([[bus, 0, *rest[:4], 100, *rest[4:7], *[0] * 11] for bus, *rest in units], float),
        "branch": np.array([[*row[:6], 0, 0, *row[6:], -360, 360] for row in branches], float),
        "gencost": np.array([[2, 0, 0, 2, row[-1], 0] for row in units], float),
    }


def varied():
    """Taps, a shifter, shunts, a negative reactance, what is out of service, a unit at a load bus, a unit
    with little reactive power, a dispatchable load, a radial load and a second island."""
    return tables(
        [
            (1, 3, 0, 0, 0, 0),
            (2, 2, 20, 10, 0, 0),
            (3, 1, 90, 30, 2, 15),
            (14, 1, 70, 25, 0, -5),
            (5, 2, 40, 20, 0, 0),
            (6, 1, 15, 5, 0, 0),
            (7, 4, 9, 9, 0, 0),
            (8, 2, 5, 1, 0, 0),
            (9, 1, 25, 8, 0, 0),
        ],
        [
            (1, 0, 150, -80, 1.04, 1, 260, 0, 10),
            (2, 0, 32, -10, 1.03, 1, 90, 0, 20),
            (2, 0, 8, -5, 1.03, 1, 60, 10, 25),
            (14, 6, 20, -20, 1.0, 1, 30, 0, 15),
            (5, 0, 70, -40, 1.01, 1, 120, 0, 40),
            (5, 0, 70, -40, 1.01, 0, 120, 0, 1),
            (3, 0, 0, -4, 1.0, 1, 0, -10, 90),
            (8, 0, 30, -30, 1.02, 1, 50, 0, 30),
        ],
        [
            (1, 2, 0.02, 0.08, 0.05, 110, 0, 0, 1),
            (1, 3, 0.03, 0.15, 0.04, 100, 0, 0, 1),
            (2, 3, 0.04, 0.2, 0.03, 45, 0, 0, 1),
            (2, 14, 0.005, 0.18, 0.01, 80, 0.97, 0, 1),
            (3, 14, 0.002, 0.12, 0, 40, 1.02, 3, 1),
            (14, 5, 0.03, 0.14, 0.02, 70, 0, 0, 1),
            (1, 5, 0.05, 0.25, 0.06, 70, 0, 0, 1),
            (3, 5, 0.01, -4, 0, 30, 0, 0, 1),
            (5, 6, 0.02, 0.1, 0.01, 40, 0, 0, 1),
            (1, 14, 0.02, 0.1, 0.01, 40, 0, 0, 0),
            (6, 7, 0.02, 0.1, 0.01, 40, 0, 0, 1),
            (8, 9, 0.02, 0.1, 0.01, 0, 0, 0, 1),
        ],
    )


def weak(reactive=60.0, rating=30.0):
    """Bus 3's load comes over a strong line, a short one that is rated low, and a long way round.

    After the loss of l1, opening l2 clears its overload in DC, and leaves bus 3 on the long way alone.
    """
    return tables(
        [(1, 3, 0, 0, 0, 0), (2, 1, 0, 0, 0, 0), (3, 1, 80, reactive, 0, 0)],
        [(1, 0, 300, -300, 1.05, 1, 300, 0, 10)],
        [
            (1, 3, 0.002, 0.02, 0, 200, 0, 0, 1),
            (1, 3, 0.01, 0.1, 0, rating, 0, 0, 1),
            (1, 2, 0.01, 0.15, 0, 200, 0, 0, 1),
            (2, 3, 0.01, 0.15, 0, 200, 0, 0, 1),
        ],
    )


def case_of(ppc, **study):
    with warnings.catch_warnings(action="ignore", category=pcts.InputWarning):
        return pcts.Case.from_ppc(ppc).with_study(**study)


def matpower_text(ppc):
    def rows(key):
        return ";\n".join(" ".join(f"{value:g}" for value in row) for row in ppc[key])

    parts = [f"mpc.{key} = [\n{rows(key)}\n];" for key in ("bus", "gen", "branch", "gencost")]
    return "\n".join(["function mpc = grid", "mpc.version = '2';", "mpc.baseMVA = 100;", *parts, ""])
