"""DC power flow with scipy alone, for many switched states of one grid at a time."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pcts.checker.couplers import loops, reactances
from pcts.checker.substitution import Sweeps
from pcts.data.case import Case

_STIFF = 1e-5  # a line with less than this share of the grid's large reactances is a coupler
_RESONANCE = 1e6  # a grid counts as singular past this amplification; only negative reactances bring it there
_UNSTEADY = 1e3  # a state that amplifies the errors of an update more is factorised afresh
_AT_ONCE = 32  # right-hand sides for SuperLU. With more, BLAS starts threads, which stall on a busy machine.


class Changes(NamedTuple):
    """Changes of injection in MW, in order of state. Those at one place add up."""

    state: np.ndarray
    bus: np.ndarray
    value: np.ndarray

    def of(self, first: int, last: int) -> "Changes":
        """Those of the states from `first` up to `last`, which are numbered from 0 again."""
        part = slice(*np.searchsorted(self.state, (first, last)))
        return Changes(self.state[part] - first, self.bus[part], self.value[part])


NO_CHANGES = Changes(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class Network:
    """One factorised topology, with the islands of the whole grid, from which more lines can be taken out.

    The unknowns `x` are the bus angles, in `radians` each, and the flow on each closed coupler. The equations
    are each bus's balance and each coupler's voltage law: from its ends' angles, or round the loop of
    couplers that it closes. So nothing is divided by a tiny reactance. Each island's root is tied to ground
    through a susceptance of 1, so its `x` is the island's surplus in MW.

    A phase shift is a source in series with its line. Taking a line out is the same as giving it the source
    that stops its flow.
    """

    def __init__(
        self, case: Case, out: Iterable[int], roots: list[int], injection: np.ndarray, many: bool = False
    ) -> None:
        """With `many`, more is prepared, and each state then takes less time."""
        lines, buses = case.lines, len(case.buses)
        closed = np.ones(len(lines), dtype=bool)
        closed[list(out)] = False
        sizes = np.sort(np.abs(lines.reactance[closed & (lines.reactance != 0)]))
        scale = float(sizes[-1 - len(sizes) // 100]) if len(sizes) else 1.0
        x = reactances(lines) / scale
        stiff = closed & (np.abs(x) < _STIFF)
        couplers = np.flatnonzero(stiff)
        own = buses + np.cumsum(stiff) - 1
        self.size, self.radians = buses + len(couplers), scale / case.base_mva
        self._susceptance = b = (closed & ~stiff) / x
        self._can_resonate = bool((x[closed] < 0).any())

        # By line, two (place, value) pairs: its flow from x, and what its source adds to the equations.
        start, end = lines.from_bus, lines.to_bus
        places, self._values = np.array([start, end]), np.array([b, -b])
        places[:, couplers], self._values[0, couplers] = own[couplers], 1.0
        self._drives = self._values.copy()
        parts = [(start, start, b), (end, end, b), (start, end, -b), (end, start, -b)]
        parts.append((np.array(roots), np.array(roots), np.ones(len(roots))))
        self._in_loops: dict[int, list[tuple[int, float]]] = defaultdict(list)
        if len(couplers):
            for chord, loop in loops(lines, couplers).items():
                members, senses = (np.array(part) for part in zip(*loop, strict=True))
                parts.append((np.full(len(loop), own[chord]), own[members], senses * x[members] / x[chord]))
                self._drives[0, chord] = 0.0
                for line, sense in loop:
                    self._in_loops[line].append((own[chord], -sense / x[chord]))
            at, tail, head, one = own[couplers], start[couplers], end[couplers], np.ones(len(couplers))
            tree = self._drives[0, couplers]
            parts += [(tail, at, one), (head, at, -one), (at, tail, tree), (at, head, -tree)]
            parts.append((at, at, -tree * x[couplers]))

        self._factors = _factorised(self.size, *map(np.concatenate, zip(*parts, strict=True)))
        self._sweeps = Sweeps(self._factors) if many and self._factors is not None else None
        self._row_at = self.column_at = np.arange(self.size)
        """Where each unknown stands in an `x`."""
        if self._sweeps is not None:
            self._row_at, self.column_at = self._sweeps.row_at, self._sweeps.column_at
        self._rows, self._columns = self._row_at[places], self.column_at[places]
        pointers = np.arange(0, 2 * len(b) + 1, 2)
        self.read = sparse.csr_array(
            (self._values.T.ravel(), self._columns.T.ravel(), pointers), shape=(len(b), self.size)
        )
        """The change of each flow from a change of `x`."""
        self._negative: Any = self.read[np.flatnonzero(closed & (x < 0))] if self._can_resonate else None

        self.singular = self._factors is None
        self.x, self.flows = np.full(self.size, np.nan), np.full(len(b), np.nan)
        """With no change, and no further line out."""
        if self._can_resonate and not self.singular:
            probe = np.zeros((self.size, 1))
            probe[self._row_at[:buses], 0] = np.random.default_rng(0).normal(size=buses)
            self.singular = not np.abs(self.read @ self._solve(probe)).max() < _RESONANCE
        if not self.singular:
            source, shifters = lines.shift / self.radians, np.flatnonzero(lines.shift)
            right = self._sources(shifters, np.zeros_like(shifters), source[shifters], 1)
            right[self._row_at[:buses], 0] += injection
            self.x = self._solve(right)[:, 0]
            self.flows = self.read @ self.x - b * source

    def moves(self, changes: Changes, out: Sequence[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        """The change of `x` in each state, one a column, and which states this topology can answer for.

        `out` holds each state's further lines out, the longest list first. They must split no island.
        """
        count, most = len(out), len(out[0])
        if self.singular:
            return np.full((self.size, count), np.nan), np.zeros(count, dtype=bool)
        moved = None
        if len(changes.state) or not out[-1]:
            cells = self._row_at[changes.bus] * count + changes.state
            moved = np.bincount(cells, changes.value, self.size * count).reshape(self.size, count)
            moved = self._solve(moved) if len(changes.state) else moved.astype(np.float64)
        steady = np.ones(count, dtype=bool)
        if most:
            lines = np.array([row + [-1] * (most - len(row)) for row in out if row])
            effects, sources, steady[: len(lines)] = self._stop_flows(lines, moved)
            for effect, source in zip(effects, sources.T, strict=True):
                effect *= source[: effect.shape[1]]
                if moved is None:
                    moved = effect
                else:
                    moved[:, : effect.shape[1]] += effect
        assert moved is not None
        return moved, steady

    def per_lost_mw(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`moves` with each of these lines alone out, as if it had carried 1 MW."""
        loaded = copy.copy(self)
        loaded.flows = np.ones(len(self.flows))
        return loaded.moves(NO_CHANGES, lines[:, None].tolist())

    def _stop_flows(
        self, lines: np.ndarray, moved: np.ndarray | None
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """For (states, k) lines, padded with -1: each column's effects on x, and the sources that empty them.

        Also whether each state is steady. It is not if what stays closed is far weaker than what goes, or
        resonates: the update then divides one rounding error by another.
        """
        count, most = lines.shape
        present, coupling, effects = lines >= 0, np.zeros((count, most, most)), []
        for k, used in enumerate(present.sum(axis=0).tolist()):
            effects.append(self._solve(self._sources(lines[:used, k], np.arange(used), 1.0, used)))
            coupling[:used, :, k] = self._read_at(effects[k], lines[:used])
        each, flows = np.arange(most), self.flows[lines] * present
        if moved is not None:
            flows += self._read_at(moved, lines)
        own = np.where(present, coupling[:, each, each] - self._susceptance[lines], 1.0)
        steady = (np.abs(own) * _UNSTEADY / _STIFF > np.abs(self._susceptance[lines])).all(axis=1)
        own[~steady] = 1.0
        coupling /= own[:, None, :]
        coupling[:, each, each] = 1.0

        largest = np.ones(count)  # with no negative reactance, no flow changes by more than the lost one
        if self._can_resonate:  # a loop that resonates shows on a line of negative reactance
            for k, effect in enumerate(effects):
                used = slice(effect.shape[1])
                swing = np.abs(self._negative @ effect).max(axis=0) / np.abs(own[used, k])
                largest[used] = np.maximum(largest[used], swing)
        least = np.linalg.svd(coupling, compute_uv=False)[:, -1] if most > 1 else 1.0
        steady &= largest < _UNSTEADY * least
        if most > 1:
            coupling[~steady] = np.eye(most)
            flows = np.linalg.solve(coupling, flows[:, :, None])[:, :, 0]
        return effects, -flows / own, steady

    def _read_at(self, moved: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """The change of flow on each state's own row of lines."""
        terms = self._values[:, lines] * moved[self._columns[:, lines], np.arange(len(lines))[:, None]]
        return np.asarray((terms[0] + terms[1]) * (lines >= 0))

    def _sources(
        self, lines: np.ndarray, sides: np.ndarray, size: np.ndarray | float, count: int
    ) -> np.ndarray:
        """`count` right-hand sides, with a source on each line in its own one of the `sides`."""
        right = np.zeros((self.size, count))
        np.add.at(right, (self._rows[:, lines], sides), self._drives[:, lines] * size)
        if self._in_loops:
            for line, side, amount in zip(
                lines.tolist(), sides, np.broadcast_to(size, len(lines)), strict=True
            ):
                for row, value in self._in_loops.get(line, ()):
                    right[self._row_at[row], side] += value * amount
        return right

    def _solve(self, right: np.ndarray) -> np.ndarray:
        if self._sweeps is not None:
            return self._sweeps.solve(right)
        for at in range(0, right.shape[1], _AT_ONCE):
            right[:, at : at + _AT_ONCE] = self._factors.solve(right[:, at : at + _AT_ONCE])
        return right


def _factorised(size: int, row: np.ndarray, column: np.ndarray, value: np.ndarray) -> Any:
    """None if the matrix is singular."""
    order = np.flatnonzero(value)
    order = order[np.argsort(column[order], kind="stable")]  # scipy's conversion costs more than the factors
    starts = np.searchsorted(column[order], np.arange(size + 1))
    matrix = sparse.csc_array((value[order], row[order], starts), shape=(size, size))
    try:
        return splu(matrix, "MMD_AT_PLUS_A", 0.1, relax=1, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def least_violation(
    case: Case,
    out: Iterable[int],
    injection: np.ndarray,
    flow_range: tuple[np.ndarray, np.ndarray],
    angle_limit: float | None,
) -> float:
    """For a singular topology: the least MW by which any flows that obey the voltage law miss the rest."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    lines, buses = case.lines, len(case.buses)
    closed = np.setdiff1d(np.arange(len(lines)), list(out))
    each = np.arange(len(closed))
    ends = (np.tile(each, 2), np.concatenate([lines.from_bus[closed], lines.to_bus[closed]]))
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(closed)), ends), shape=(len(closed), buses))
    # Columns: base_mva * theta, the flows, the violation.
    flows = sparse.eye_array(len(closed), buses + len(closed) + 1, k=buses, format="csr")
    angles = sparse.eye_array(buses, buses + len(closed) + 1, format="csr")
    outflow = incidence.T @ flows
    reach = np.full(buses, np.inf if angle_limit is None else case.base_mva * angle_limit)
    rows = sparse.vstack([outflow, -outflow, flows, -flows, angles, -angles], format="csr")
    most = np.concatenate(
        [injection, -injection, flow_range[1][closed], -flow_range[0][closed], reach, reach]
    )
    finite = np.flatnonzero(np.isfinite(most))
    violation = np.zeros(rows.shape[1])
    violation[-1] = 1.0
    x = reactances(lines)
    law, shifts = [incidence @ angles - sparse.diags_array(x[closed]) @ flows], [lines.shift[closed]]
    for chord, loop in loops(lines, closed[np.abs(x[closed]) < _STIFF]).items():
        members, senses = (np.array(part) for part in zip(*loop, strict=True))
        drops = sparse.csr_array((-senses * x[members] / x[chord])[None])
        law.append(drops @ flows[np.searchsorted(closed, members)])
        shifts.append(np.array([senses @ lines.shift[members] / x[chord]]))
    answer = linprog(
        violation,
        A_ub=rows[finite] - sparse.csr_array(np.ones((len(finite), 1))) @ sparse.csr_array(violation[None]),
        b_ub=most[finite],
        A_eq=sparse.vstack(law),
        b_eq=case.base_mva * np.concatenate(shifts),
        bounds=(None, None),
    )
    return float(answer.fun) if answer.status == 0 else np.inf
