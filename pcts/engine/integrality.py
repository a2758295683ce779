"""Cuts that hold because the integer columns are whole, from the rows of a simplex tableau."""

import numpy as np

from pcts.audit import Box, Cut
from pcts.engine.lp import Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.relaxation import Relaxation
from pcts_kernels.arrays import Floats
from pcts_kernels.lp.gomory import gomory_cut

_TRIED, _KEPT = 60, 25  # in one round
_LEAST_DEPTH = 0.1  # a tableau row's own cut is missed by 1
_HEAVIEST = 1e4  # a row with a greater weight is not accurate enough
_PARALLEL = 0.999


def gomory_cuts(relaxation: Relaxation, box: Box, monitor: Monitor, effort: int = 1) -> list[Cut]:
    """For the latest LP, solved over `box`: they rest on its bounds, and on cuts that hold there.

    So many times the usual number are tried and kept as `effort` says.
    """
    lp, columns = relaxation.lp.whole()
    solution = lp.solve(monitor)
    if solution.outcome is not Outcome.OPTIMAL:
        return []
    x, integer = solution.x, np.isin(columns, relaxation.integer)
    off = np.abs(x - np.round(x)) * integer
    chosen = np.argsort(-off, kind="stable")[: effort * _TRIED]
    row, column, value = lp.coordinates
    point = np.concatenate((x, np.bincount(row, value * x[column], len(lp.row_lower))), dtype=np.float64)
    ranges = np.hstack(((lp.lower, lp.upper), (lp.row_lower, lp.row_upper)))
    limited = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
    found: list[tuple[float, Floats, float]] = []
    for weight in lp.tableau_weights(chosen[off[chosen] > 0.01]):
        cut, weight = np.zeros(len(x)), weight * (limited & (np.abs(weight) > 1e-11))
        rhs = gomory_cut(row, column, value, ranges, point, integer, weight, cut)
        if np.abs(weight).max() < _HEAVIEST and (depth := rhs - float(cut @ x)) > _LEAST_DEPTH and cut.any():
            size = float(np.linalg.norm(cut))
            found.append((depth / size, cut / size, rhs / size))
    kept: list[tuple[Floats, float]] = []
    for _, cut, rhs in sorted(found, key=lambda item: -item[0]):
        if len(kept) < effort * _KEPT and all(cut @ other < _PARALLEL for other, _ in kept):
            kept.append((cut, rhs))
    return [Cut("gomory", columns[cut != 0], cut[cut != 0], rhs, box) for cut, rhs in kept]
