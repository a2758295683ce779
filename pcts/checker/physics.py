"""DC power flow with scipy alone, for many switched states of one grid at a time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pcts.data.case import Case

# A grid counts as singular past this amplification. Only negative reactances can bring it there.
_RESONANCE = 1e6
_AT_ONCE = 32  # right-hand sides. With more, BLAS starts threads, which stall on a busy machine.


class Network:
    """One factorised topology, with the islands of the whole grid, from which more lines can be taken out.

    The unknowns `x` are `base_mva * theta` at each bus, then the flow on each closed line of zero reactance.
    With a source `e` (`base_mva` times a phase shift) in series with each line,
    `K x = injection + F' e` and `flow = F x - susceptance * e`. Taking a line out is the same as giving it
    the source that stops its flow. Each island's root is tied to ground through a susceptance of 1, so its
    `x` is the island's surplus in MW.

    A state's readings are its line flows followed by the `x` of the watched buses.
    """

    def __init__(
        self, case: Case, out: Iterable[int], roots: list[int], watched: np.ndarray, injection: np.ndarray
    ) -> None:
        lines, self._buses = case.lines, len(case.buses)
        closed = np.ones(len(lines), dtype=bool)
        closed[list(out)] = False
        ties = np.flatnonzero(closed & (lines.reactance == 0))
        own = self._buses + np.arange(len(ties))
        self._size = size = self._buses + len(ties)
        self._susceptance = b = closed / np.where(lines.reactance == 0, np.inf, lines.reactance)
        self._scale = float(np.abs(lines.reactance).sum())
        self._can_resonate = bool((b < 0).any())

        self._columns = np.column_stack([lines.from_bus, lines.to_bus])
        self._values = np.column_stack([b, -b])
        self._columns[ties], self._values[ties] = own[:, None], (1.0, 0.0)
        self._read = sparse.csr_array(
            (
                np.concatenate([self._values.ravel(), np.ones(len(watched))]),
                np.concatenate([self._columns.ravel(), watched]),
                np.concatenate([2 * np.arange(len(b)), 2 * len(b) + np.arange(len(watched) + 1)]),
            ),
            shape=(len(b) + len(watched), size),
        )

        start, end, one = lines.from_bus, lines.to_bus, np.ones(len(ties))
        row = np.concatenate([start, end, start, end, start[ties], end[ties], own, own, roots])
        column = np.concatenate([start, end, end, start, own, own, start[ties], end[ties], roots])
        value = np.concatenate([b, b, -b, -b, one, -one, one, -one, np.ones(len(roots))])
        self.singular = False
        try:
            order = np.argsort(column, kind="stable")  # scipy's own conversion costs more than the factors
            starts = np.searchsorted(column[order], np.arange(size + 1))
            self._factors = splu(sparse.csc_array((value[order], row[order], starts), shape=(size, size)))
        except RuntimeError:
            self.singular = True
            return
        if self._can_resonate:
            probe = self._respond(np.random.default_rng(0).normal(size=(1, size)))
            self.singular = not np.abs(probe[: len(b)]).max() < _RESONANCE

        source = case.base_mva * lines.shift
        right = np.zeros(size)
        right[: self._buses] = injection
        np.add.at(right, self._columns, self._values * source[:, None])
        self._before = self._respond(right[None])
        self._before[: len(b), 0] -= b * source

    def readings(self, change: np.ndarray, out: Sequence[list[int]]) -> np.ndarray:
        """One column per state, from its (states, buses) change of injection and the further lines out.

        Those lines must split no island. A state whose flows are not determined reads NaN.
        """
        if self.singular:
            return np.full((self._read.shape[0], len(out)), np.nan)
        readings = np.repeat(self._before, len(out), axis=1)
        changed = np.flatnonzero(change.any(axis=1))
        if len(changed):
            right = np.zeros((len(changed), self._size))
            right[:, : self._buses] = change[changed]
            readings[:, changed] += self._respond(right)

        by_count = defaultdict(list)
        for state, lines in enumerate(out):
            if lines:
                by_count[len(lines)].append(state)
        for states in by_count.values():
            self._stop_flows(readings, np.array(states), np.array([out[state] for state in states]))
        return readings

    def _stop_flows(self, readings: np.ndarray, states: np.ndarray, lines: np.ndarray) -> None:
        """Add to each state the effect of the sources that empty its row of `lines`."""
        distinct, where = np.unique(lines, return_inverse=True)
        where, each = where.reshape(lines.shape), np.arange(len(distinct))
        right = np.zeros((len(distinct), self._size))
        np.add.at(right, (each[:, None], self._columns[distinct]), self._values[distinct])
        effect = self._respond(right)
        effect[distinct, each] -= self._susceptance[distinct]

        coupling = effect[lines[:, :, None], where[:, None, :]]
        flows = readings[lines, states[:, None]]
        if self._can_resonate:
            # With positive reactances the coupling is at least about 1 / (their sum).
            weak = np.linalg.svd(coupling, compute_uv=False)[:, -1] * self._scale * _RESONANCE < 1
            coupling[weak], flows[weak] = np.eye(lines.shape[1]), np.nan
        sources = np.linalg.solve(coupling, -flows[:, :, None])[:, :, 0]
        for column, source in zip(where.T, sources.T, strict=True):
            readings[:, states] += effect[:, column] * source

    def _respond(self, right: np.ndarray) -> np.ndarray:
        parts = [self._factors.solve(right[at : at + _AT_ONCE].T) for at in range(0, len(right), _AT_ONCE)]
        return np.asarray(self._read @ np.hstack(parts))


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
    answer = linprog(
        violation,
        A_ub=rows[finite] - sparse.csr_array(np.ones((len(finite), 1))) @ sparse.csr_array(violation[None]),
        b_ub=most[finite],
        A_eq=incidence @ angles - sparse.diags_array(lines.reactance[closed]) @ flows,
        b_eq=case.base_mva * lines.shift[closed],
        bounds=(None, None),
    )
    return float(answer.fun) if answer.status == 0 else np.inf
