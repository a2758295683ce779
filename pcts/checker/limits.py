"""Balance, flow and angle limits in many states of the grid."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcts.checker.connectivity import Connectivity
from pcts.checker.physics import Changes, Network, least_violation
from pcts.checker.violation import Findings
from pcts.data.case import Case
from pcts.data.result import Result

_CELLS = 200_000  # unknowns times states in a batch, which so stays in the cache
_LEAST_BATCH = 32
_MANY = 300_000  # unknowns times states, from which sweeps and a sieve repay their making
_LEAST_MANY = 128  # and the fewest states
_SIEVE_ROWS = 2048
_MOST_FOUND = 100_000


class Switched(NamedTuple):
    """One state's topology, against a factorised one."""

    name: str | None
    out: list[int]
    """Every line that is open or failed."""
    further: list[int]
    """Those that the factorised topology holds closed, less `cut`."""
    cut: list[int]
    """Those that would split an island. They stay in the calculation as bridges: if each island
    balances, they carry nothing and change nothing."""


class Limits:
    """Holds states against their limits, and adds to `found`."""

    def __init__(
        self,
        case: Case,
        result: Result,
        grid: Connectivity,
        injection: np.ndarray,
        found: Findings,
        threads: int,
    ) -> None:
        self._case, self._grid, self._injection, self._found = case, grid, injection, found
        self._angle_limit, self._threads = result.study.angle_limit, threads
        self.on_flows: Callable[[list[str | None], np.ndarray], None] | None = None
        """Receives some states' names and their (states, lines) flows, NaN on a line that is out."""
        self._out: frozenset[int] | None = None
        self._sieve: _Sieve | None = None
        self._given_up = False

    def check(self, out: frozenset[int], states: list[Switched], changes: Changes, expected: int) -> None:
        """Check states, those with most `further` lines first, of which `expected` have this topology."""
        case = self._case
        if out != self._out:
            many = expected >= _LEAST_MANY and expected * len(case.buses) > _MANY
            self._out, self._network = out, Network(case, out, self._grid.roots, self._injection, many)
            usable = many and self.on_flows is None and not self._network.singular
            self._sieve = self._sift(out) if usable else None
        step = max(_CELLS // self._network.size, _LEAST_BATCH)
        batches = [(states[at : at + step], changes.of(at, at + step)) for at in range(0, len(states), step)]
        if self._sieve is not None and states[0].name is not None and not self._given_up:
            with ThreadPoolExecutor(self._threads) as pool:
                clear = list((pool.map if self._threads > 1 else map)(self._sieve.clears, batches))
            batches = [batch for batch, passed in zip(batches, clear, strict=True) if not passed]
        for batch in batches:
            if len(self._found) < _MOST_FOUND:
                self._examine(self._network, *batch)
            elif not self._given_up:
                self._given_up = True
                self._found.add("flow", f"after {_MOST_FOUND:,} violations, other states were not examined")

    def _sift(self, out: frozenset[int]) -> "_Sieve":
        span = None if self._angle_limit is None else 2 * self._angle_limit
        return _Sieve(self._case, self._network, out, self._grid.roots, self._found.tolerance, span)

    def _examine(self, network: Network, states: list[Switched], changes: Changes) -> None:
        case, found, roots = self._case, self._found, self._grid.roots
        lines, names = case.lines, [state.name for state in states]
        low, high = -lines.emergency_reverse_limit, lines.emergency_limit
        if names[0] is None:
            low, high = -lines.reverse_limit, lines.limit
        moved, steady = network.moves(changes, [state.further for state in states])
        moved[:, ~steady] = np.nan
        flows = (network.read @ moved).T + network.flows
        at = network.column_at[roots]
        surplus, ids = moved[at].T + network.x[at], [case.buses.ids[root] for root in roots]
        found.within("balance", "the surplus in the island of bus", ids, surplus, 0.0, 0.0, names)
        for row, state in enumerate(states):
            for line in state.cut:
                if (miss := abs(flows[row, line])) > found.tolerance:
                    island = f"an island that line {lines.ids[line]} cuts off"
                    found.add("balance", f"{island} is {miss:.6g} MW out of balance", state.name)
            for line in state.out:
                flows[row, line] = np.nan
            if self._angle_limit is not None:
                angles = (moved[:, row] + network.x)[network.column_at[: len(case.buses)]]
                self._check_angles(state, angles * network.radians, self._angle_limit)
        found.within("flow", "the flow on line", lines.ids, flows, low, high, names)
        if self.on_flows is not None:
            self.on_flows(names, flows)

        for row in np.flatnonzero(~steady).tolist():
            state, own = states[row], changes.of(row, row + 1)
            if state.further:
                afresh = Network(case, {*state.out} - {*state.cut}, roots, self._injection)
                self._examine(afresh, [state._replace(further=[])], own)
                continue
            injection = self._injection + np.bincount(own.bus, own.value, len(case.buses))
            if least_violation(case, state.out, injection, (low, high), self._angle_limit) > found.tolerance:
                found.add("flow", "the topology is singular, and no flows on it meet the limits", state.name)

    def _check_angles(self, state: Switched, angles: np.ndarray, limit: float) -> None:
        spread = float(np.ptp(angles))
        most = 2 * limit + self._found.tolerance / self._case.base_mva
        if spread > most:
            island = self._grid.islands(state.out)
            spread = max(float(np.ptp(angles[island == label])) for label in range(island.max() + 1))
        if spread > most:
            self._found.add(
                "angle", f"an island's angles span {spread:.6g} rad, past +-{limit:g}", state.name
            )


class _Sieve:
    """A quick test of a batch of states after outages. What it does not clear is examined in full.

    It reads the rated lines a block at a time, which stays in the cache. If no flow of a block moves by more
    than the least room that any of them has, they need no comparing with their own limits.
    """

    def __init__(
        self,
        case: Case,
        network: Network,
        out: frozenset[int],
        roots: Sequence[int],
        tolerance: float,
        span: float | None,
    ) -> None:
        self._network, self._tolerance = network, tolerance
        self._roots, self._buses = network.column_at[roots], network.column_at[: len(case.buses)]
        self._span = None if span is None else (span + tolerance / case.base_mva) / network.radians
        low, high = -case.lines.emergency_reverse_limit, case.lines.emergency_limit
        watched = np.isfinite(low) | np.isfinite(high)
        watched[list(out)] = False
        below, above = (low - tolerance - network.flows)[watched], (high + tolerance - network.flows)[watched]
        room = np.minimum(-below, above)
        # Lines of like room go together, so that a block's least room says much about all of its lines.
        order = np.argsort(room, kind="stable")
        self._place = np.full(len(watched), -1)
        self._place[np.flatnonzero(watched)[order]] = np.arange(len(order))
        read = network.read[np.flatnonzero(watched)[order]]
        self._blocks: list[tuple[sparse.csr_array, np.ndarray, np.ndarray, float]] = []
        for at in range(0, len(order), _SIEVE_ROWS):
            part = order[at : at + _SIEVE_ROWS]
            self._blocks.append(
                (read[at : at + _SIEVE_ROWS], below[part, None], above[part, None], room[part[0]])
            )

    def clears(self, batch: tuple[list[Switched], Changes]) -> bool:
        """Whether every state is surely within its limits."""
        states, changes = batch
        network = self._network
        moved, steady = network.moves(changes, [state.further for state in states])
        surplus = moved[self._roots] + network.x[self._roots, None]
        if not (steady.all() and np.abs(surplus).max() <= self._tolerance):
            return False
        cut = [(line, row) for row, state in enumerate(states) for line in state.cut]
        if cut:
            line, row = np.array(cut).T
            flows = network.flows[line] + (network.read[line] @ moved)[np.arange(len(cut)), row]
            if not np.abs(flows).max() <= self._tolerance:
                return False
        if self._span is not None:
            angles = moved[self._buses] + network.x[self._buses, None]
            if not np.ptp(angles, axis=0).max() <= self._span:
                return False

        gone: dict[int, list[tuple[int, int]]] = {}
        for column, state in enumerate(states):
            for place in self._place[state.further + state.cut].tolist():
                gone.setdefault(place // _SIEVE_ROWS, []).append((place % _SIEVE_ROWS, column))
        for number, (read, below, above, room) in enumerate(self._blocks):
            change = read @ moved
            for place, column in gone.get(number, ()):
                change[place, column] = min(max(0.0, below[place, 0]), above[place, 0])
            slight = change.max() <= room and change.min() >= -room
            if not (slight or ((below <= change) & (change <= above)).all()):
                return False
        return True
