"""The one factorisation of the grid, as a dense response of flows to injections and angle gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pcts.data.case import Case
from pcts.errors import InputError
from pcts.network import topology
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.network import updates

MAX_FACTOR_BYTES = 16 * 2**30
_SLICE = 512  # rows that a thread fills at a time
ANGLE_UNIT = 100.0
"""Angles are monitored in hundredths of a radian, which are of the order of MW."""


@dataclass(frozen=True, eq=False)
class Network:
    """monitored = rest + response @ controls, with every line present.

    Monitored: line flows, each island's net injection, and bus angles if the study limits them.
    Controls: bus injections, an angle gap across each line (0 while it is closed), and with angles an offset
    per island. An island's first bus takes up its imbalance, so flows hold once that is 0.
    """

    response: Floats
    effect: Floats
    """The transpose."""
    rest: Floats
    """What the phase shifters cause alone."""
    island: Ints
    """Each bus's island, numbered from 0."""

    @property
    def islands(self) -> int:
        """How many islands there are."""
        return int(self.island.max()) + 1

    def limits(self, case: Case, emergency: bool) -> tuple[Floats, Floats]:
        """The range of each monitored quantity, with all lines closed."""
        lines = case.lines
        ahead = lines.emergency_limit if emergency else lines.limit
        back = lines.emergency_reverse_limit if emergency else lines.reverse_limit
        angle = case.study.angle_limit
        rest = np.zeros(len(self.rest) - len(lines))
        rest[self.islands :] = ANGLE_UNIT * (angle or 0.0)
        return -np.concatenate((back, rest)), np.concatenate((ahead, rest))

    def monitored(self, injection: Floats) -> Floats:
        """The monitored quantities under these bus injections."""
        change: Floats = updates.combine(injection[None, :].copy(), self.effect[: len(injection)])[0]
        return self.rest + change


def factorise(case: Case, spread: Callable[..., Any] = lambda *work: list(map(*work))) -> Network:
    """Invert  x f / base - (theta_from - theta_to) = gap - shift,  sum of outflows = injection.

    Keeping flows as unknowns lets a reactance be zero or negative.
    """
    buses, lines = len(case.buses), len(case.lines)
    first, island = np.unique(topology.islands(case), return_inverse=True)
    with_angles = case.study.angle_limit is not None
    shape = lines + len(first) + buses * with_angles, buses + lines + len(first) * with_angles
    if (size := 16 * shape[0] * shape[1]) > MAX_FACTOR_BYTES:
        raise InputError(
            f"{case.name}: {buses:,} buses and {lines:,} lines need {size / 2**30:.0f} GB "
            f"of network factors, past the limit of {MAX_FACTOR_BYTES // 2**30} GB"
        )
    unknown = np.full(buses, -1)  # the position of each bus's angle, and of its balance
    unknown[first[island] != np.arange(buses)] = np.arange(lines, lines + buses - len(first))
    effect, response = np.zeros(shape[::-1]), np.empty(shape)
    if lines:
        lu = _decompose(case, unknown)
        rows = np.concatenate((np.arange(lines), np.full(len(first), -1), unknown))[: shape[0]]
        columns = np.concatenate((unknown, np.arange(lines)))
        rows = np.where(rows >= 0, lu.perm_c[rows], -1).astype(np.int64)
        columns = np.where(columns >= 0, lu.perm_r[columns], -1).astype(np.int64)
        invert = partial(updates.inverse_entries, _csr(lu.L), _csr(lu.U), rows)
        spread(lambda part: invert(columns[part], effect[part]), _slices(len(columns)))
    bridges = np.flatnonzero(~topology.on_cycle(case))
    gaps = effect[buses : buses + lines]
    gaps[bridges, :lines] = 0.0  # a gap across a bridge moves angles and no flow
    gaps[:, bridges] = 0.0
    effect[np.arange(buses), lines + island] = 1.0
    if with_angles:
        effect[:, -buses:] *= ANGLE_UNIT
        effect[buses + lines + island, lines + len(first) + np.arange(buses)] = 1.0
    shifted = np.flatnonzero(case.lines.shift)
    rest = (-ANGLE_UNIT * case.lines.shift[shifted]) @ gaps[shifted]
    spread(lambda part: updates.rescale(effect[part], buses - part.start, lines), _slices(len(effect)))
    spread(lambda part: updates.transpose(effect, part.start, response[part]), _slices(len(response)))
    return Network(response, effect, rest, island)


def _slices(count: int) -> list[slice]:
    return [slice(first, first + _SLICE) for first in range(0, count, _SLICE)]


def _decompose(case: Case, unknown: Ints) -> Any:
    """Sparse LU of the equations. Angles and gaps come out in radians and go in as hundredths of one."""
    lines = case.lines
    own = np.arange(len(lines))
    row, column, value = [own], [own], [lines.reactance * ANGLE_UNIT / case.base_mva]
    for end, sign in ((lines.from_bus, 1.0), (lines.to_bus, -1.0)):
        line = np.flatnonzero(unknown[end] >= 0)
        row += [line, unknown[end[line]]]
        column += [unknown[end[line]], line]
        value += [np.full(len(line), -sign * ANGLE_UNIT), np.full(len(line), sign)]
    matrix = sparse.csc_array((np.concatenate(value), (np.concatenate(row), np.concatenate(column))))
    try:
        lu = splu(matrix)
        if np.abs(lu.U.diagonal()).min() > 1e-11:
            return lu
    except RuntimeError:
        pass
    negative = ", ".join(repr(lines.ids[line]) for line in np.flatnonzero(lines.reactance < 0)[:8])
    cause = (
        f"the negative reactances of lines {negative} cancel a loop's"
        if negative
        else "a loop has no reactance"
    )
    raise InputError(f"{case.name}: the flows are undetermined: {cause}")


def _csr(matrix: Any) -> tuple[Ints, Ints, Floats]:
    rows = matrix.tocsr()
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
