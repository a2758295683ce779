"""A heuristic for the extensive form: with the first stage fixed, each contingency is a small program."""

import math

import numpy as np
from scipy import sparse

from pcts.engine.branching import INTEGRALITY
from pcts.engine.lp import Entries, LinearProgram, Outcome
from pcts.engine.monitor import Monitor
from pcts.engine.nested import Leash, search
from pcts.engine.program import Program
from pcts_kernels.arrays import Floats, Ints

_NODES = 60  # for one contingency


def best_responses(
    program: Program, row_state: Ints, column_state: Ints, x: Floats, monitor: Monitor
) -> Floats:
    """x with good whole values for the second stage's binaries, given its first stage. They prove nothing.

    Each row and column has the number of its contingency from 1, or 0 in the first stage.
    """
    x = x.copy()
    start, position, value = program.matrix
    matrix = sparse.csr_array((value, position, start), (len(program.row_lower), len(program.cost)))
    taken = matrix @ np.where(column_state == 0, x, 0.0)
    binaries = program.integer[column_state[program.integer] > 0]
    loose = binaries[np.abs(x[binaries] - np.round(x[binaries])) > INTEGRALITY]
    states = np.unique(column_state[loose]).tolist()
    enough = monitor.gap * max(abs(float(program.cost @ x)), 1.0) / (4 * len(states) + 1)
    for state in states:
        rows, columns = np.flatnonzero(row_state == state), np.flatnonzero(column_state == state)
        block = matrix[rows][:, columns]
        lp = LinearProgram(program.cost[columns], program.lower[columns], program.upper[columns])
        entries = Entries(block.indptr.astype(np.int64), block.indices.astype(np.int64), block.data)
        lp.add_rows(entries, program.row_lower[rows] - taken[rows], program.row_upper[rows] - taken[rows])
        own = np.flatnonzero(np.isin(columns, binaries))
        x[columns[own]] = _search(lp, own, enough, monitor)
    return x


def _search(lp: LinearProgram, binary: Ints, enough: float, monitor: Monitor) -> Floats:
    """The best that a short search finds. It must beat switching nothing."""
    none, upper = np.zeros(len(binary)), lp.upper[binary]
    lp.set_bounds(binary, none, none)
    plain = lp.solve(monitor)
    lp.set_bounds(binary, none, upper)
    cutoff = plain.bound if plain.outcome is Outcome.OPTIMAL else math.inf
    found = search(lp, binary, Leash(monitor.check, cutoff, enough, _NODES), few=True)
    return none if found.x is None else found.x[binary]
