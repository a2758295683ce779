"""Opening lines: by a low-rank update, or with new factors where an update would lose its digits."""

import numpy as np

from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.jit import inlined, inner, kernel
from pcts_kernels.network.elimination import DONE, MESHED, REACTANCE, SCALE, SHIFT, Net, factorise
from pcts_kernels.network.solves import add_multiple, row

SOUND = 1e-5
"""An update with a smaller pivot is not made."""
TIGHT_LOOP = 1e-4
"""A line's loop is tight if its reactance is under this share of the largest line's.

Opening several such lines can send flow the long way round. Their gaps must then nearly cancel, and what
rounding leaves of the difference is worth nothing.
"""


@inner
def gap_columns(net: Net, lines: Ints) -> Floats:
    """(k, L): how each line's flow moves with a gap across each of these, by symmetry from their rows."""
    buses, scale = len(net.island), net.lines[SCALE]
    columns = np.empty((len(lines), len(scale)))
    for a, line in enumerate(lines):
        law, column, own = net.rows[row(net, line), buses:], columns[a], scale[line]
        for other in range(len(scale)):
            column[other] = law[other] * own / scale[other] if scale[other] else 0.0
    return columns


@inner
def opening_inverse(columns: Floats, lines: Ints) -> tuple[Floats, bool]:
    """The k x k core of the rank-k update for opening `lines`, and whether it is regular.

    With S the lines' flows per unit of their own gaps, the core is the inverse of S: gaps of -core @ flows
    bring those flows to 0. A line whose pivot vanishes (it splits an island) gets a zero row and column.
    """
    k = len(lines)
    core, regular = np.empty((k, k)), True
    for a in range(k):
        for b in range(k):
            core[a, b] = columns[b, lines[a]]
    for a in range(k):
        pivot = core[a, a]
        if abs(pivot) < SOUND:
            regular = False
            for b in range(k):
                core[a, b] = core[b, a] = 0.0
            continue
        core[a, a] = 1.0
        for b in range(k):
            core[a, b] /= pivot
        for c in range(k):
            if c != a:
                factor, core[c, a] = core[c, a], 0.0
                for b in range(k):
                    core[c, b] -= factor * core[a, b]
    return core, regular


@kernel
def open_lines(net: Net, lines: Ints, flows: Floats) -> bool:
    """Update `flows` (L,) in place for the opening of `lines`. False, and no change, if it is not regular."""
    columns = gap_columns(net, lines)
    core, regular = opening_inverse(columns, lines)
    if regular:
        gaps = np.zeros(len(lines))
        for a in range(len(lines)):
            for b in range(len(lines)):
                gaps[a] -= core[a, b] * flows[lines[b]]
        for a in range(len(lines)):
            add_multiple(flows, columns[a], gaps[a])
        for line in lines:
            flows[line] = 0.0
    return regular


@inlined
def refactor(net: Net, spare: Net, tail: Ints, head: Ints, by_size: Ints, freed: Ints) -> bool:
    """Make `spare` the factors for the controls `freed`, in rising order, being free. False if that fails.

    A free gap makes its line's reactance and shift immaterial. So such a line gets no shift and about the
    largest reactance, which makes the freed gaps nearly independent.
    """
    if not len(tail):
        return False
    largest = abs(net.lines[REACTANCE, by_size[-1]])
    for stretch in (1.0, 1.37):  # the first may happen to cancel a negative reactance
        same, k = spare.lines[SCALE, 0] >= 0.0, 0
        for line in range(len(tail)):
            free = k < len(freed) and freed[k] == len(net.island) + line
            k += free
            reactance = stretch * largest if free else net.lines[REACTANCE, line]
            shift = 0.0 if free else net.lines[SHIFT, line]
            same &= spare.lines[REACTANCE, line] == reactance and spare.lines[SHIFT, line] == shift
            spare.lines[REACTANCE, line], spare.lines[SHIFT, line] = reactance, shift
            spare.lines[MESHED, line] = net.lines[MESHED, line]
            spare.lines[SCALE, line] = largest if net.lines[MESHED, line] else net.lines[SCALE, line]
        if same or factorise(spare, tail, head, by_size) == DONE:
            return True
        spare.lines[SCALE, 0] = -1.0
    return False
