"""The AC power flow of one state of a grid. This is the one module that uses lightsim2grid.

Its Newton solver takes one island, with each bus's kind fixed. Islands, reactive limits and the units that
hold no voltage are dealt with here, and every answer is held against the power balance.
"""

import copy
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pcts.checker.connectivity import Connectivity
from pcts.data.case import Case, ac_data
from pcts.io.extras import optional_module
from pcts_kernels.arrays import Bools, Floats, Ints

Phasors = NDArray[np.complex128]

LEAST_IMPEDANCE = 1e-6
"""Per unit. A line with less gets this reactance."""
_BALANCE = 1e-8  # per unit, at each bus
_SHARING = 3e-7  # per unit of losses, in all, that may rest on the wrong units
_PAST_LIMIT = 1e-7  # per unit of reactive power, or of voltage
_SERVED = 1e-5  # per unit; an island with less demand and no unit is simply dark
_LOWEST = 0.5  # per unit; a solution with a voltage below it is on the collapsed branch
_AT_ONCE = 0.3  # a careful pass limits only the units that are this share as far out as the worst
_STEPS, _PASSES = (12, 25), 60


class State(NamedTuple):
    """What the operator has set."""

    closed: Bools
    running: Bools
    """By unit, like `output`."""
    output: Floats
    demand: Floats
    """The MW served at each bus."""
    injection: Floats
    """By bus, further MW that come with no reactive power."""


@dataclass(frozen=True, eq=False)
class AcFlow:
    """The power flow of one state. Arrays are complex, in case order, and NaN if it has no solution."""

    trouble: str
    """Why it has none, or else empty."""
    closed: Bools
    """By line."""
    voltage: Phasors
    """Per unit, and 0 at a bus that is dark. Angles count from one bus of each island."""
    from_power: Phasors
    """MW + j MVAr that enter each line at its from end, like `to_power`."""
    to_power: Phasors
    losses: float
    """The MW that the units give beyond their schedule."""
    limited: Ints
    """By bus: 1 if its units are at their upper reactive limit, -1 at the lower, and else 0."""

    @property
    def converged(self) -> bool:
        """Whether it has a solution."""
        return not self.trouble


class _Buses(NamedTuple):
    """Sums over the running units, in per unit."""

    power: Phasors
    """The scheduled injection, without the reactive power of the units that hold a voltage."""
    share: Floats
    """In proportion to which the bus takes up losses."""
    size: Floats
    v_set: Floats
    """0 where no unit holds it."""
    q_min: Floats
    q_max: Floats


class _NoSolution(Exception):
    pass


def backend() -> Any:
    """lightsim2grid's algorithms. Raises `InputError` without the extra."""
    return optional_module("lightsim2grid.algorithm", "ac", "an AC power flow")


class PowerFlow:
    """One grid, for any number of states. Threads may share it."""

    def __init__(self, case: Case, reactive_limits: bool = True) -> None:
        self._data, self._backend = ac_data(case), backend()
        self._base, self.reactive_limits = case.base_mva, reactive_limits
        data, lines, count = self._data, case.lines, len(case.buses)
        self._tail, self._head, self._unit_bus = lines.from_bus, lines.to_bus, case.generators.bus
        self._shift, self._bus_ids = lines.shift, case.buses.ids
        self._size = 1.0 + np.abs(np.atleast_2d(case.generators.p_max)).max(axis=0)
        impedance = data.resistance + 1j * lines.reactance / data.tap
        ties = np.abs(impedance) < LEAST_IMPEDANCE
        self._series = 1 / np.where(ties, 1j * LEAST_IMPEDANCE, impedance)
        ratio, inner = data.tap * np.exp(1j * lines.shift), self._series + 0.5j * data.charging
        self._branch = np.array(  # from-from, from-to, to-from, to-to
            [
                inner / data.tap**2 + data.from_conductance + 1j * data.from_susceptance,
                -self._series / ratio.conj(),
                -self._series / ratio,
                inner + data.to_conductance + 1j * data.to_susceptance,
            ]
        )
        every, tail, head = np.arange(count), self._tail, self._head
        rows, columns = (
            np.concatenate((tail, tail, head, head, every)),
            np.concatenate((tail, head) * 2 + (every,)),
        )
        cells, cell = np.unique(columns * count + rows, return_inverse=True)
        entries = np.append(self._branch, (data.conductance + 1j * data.susceptance) / self._base)
        owner = np.append(np.tile(np.arange(len(lines)), 4), np.full(count, len(lines)))
        self._stamp = sparse.csr_array((entries, (cell, owner)), (len(cells), len(lines) + 1))
        start = np.searchsorted(cells, count * np.arange(count + 1))
        self._pattern = sparse.csc_matrix(
            (np.ones(len(cells), complex), cells % count, start), (count, count)
        )
        self._cycles, self._intact = Connectivity(case), self._islands(np.ones(len(lines), np.bool_))
        # Two set points across a tie would drive any reactive power through it, so the last unit's holds.
        node = self._islands(ties & (data.tap == 1))[1][self._unit_bus]
        self._node, self._holds = node, data.v_set > 0

    def solve(self, state: State, before: AcFlow | None = None) -> AcFlow:
        """The running units share the losses in proportion to their output.

        If the flow `before` any outage has a solution, it is the starting point, and they share its losses.
        The change in losses then goes to the units that held a voltage there, which saves most passes.
        """
        matrix, buses = copy.copy(self._pattern), self._buses(state)
        matrix.data = self._stamp @ np.append(state.closed, True).astype(complex)
        splits = self._cycles.take_out(np.flatnonzero(~state.closed).tolist(), {})
        count, label = self._islands(state.closed) if splits else self._intact
        voltage, limited, losses = np.zeros(len(label), complex), np.zeros(len(label), np.int64), 0.0
        in_use = np.maximum(state.demand, np.abs(state.demand - state.injection))
        try:
            for island in range(count):
                at = np.flatnonzero(label == island)
                if buses.size[at].any():
                    own = matrix if count == 1 else matrix[at][:, at]
                    voltage[at], limited[at], lost = self._settled(own, state, buses, at, before)
                    losses += lost
                elif in_use[at].max() > _SERVED * self._base:
                    raise _NoSolution(f"no unit runs in the island of bus {self._bus_ids[at[0]]}")
        except _NoSolution as cause:
            none = np.full(len(state.closed), np.nan, complex)
            return AcFlow(
                str(cause), state.closed, np.full_like(voltage, np.nan), none, none, np.nan, 0 * limited
            )
        ends, branch = (voltage[self._tail], voltage[self._head]), self._branch
        start, end = (
            self._base
            * state.closed
            * ends[k]
            * (branch[2 * k] * ends[0] + branch[2 * k + 1] * ends[1]).conj()
            for k in (0, 1)
        )
        return AcFlow("", state.closed, voltage, start, end, float(self._base * losses), limited)

    def _settled(
        self, matrix: Any, state: State, buses: _Buses, at: Ints, before: AcFlow | None
    ) -> tuple[Phasors, Ints, float]:
        """One island. If the start from `before` fails, start afresh and with shorter steps."""
        island = _Island(self._backend, matrix, buses, at)
        if before is not None and before.converged:
            part = buses.share[at].sum() / max(buses.share.sum(), _SERVED)
            island.share_out(part * before.losses / self._base, before.limited[at] == 0)
            if before.voltage[at].all():
                with suppress(_NoSolution):
                    return island.settle(before.voltage[at], before.limited[at], careful=False)
        flat = np.exp(1j * self._angles(state, buses, at))
        return island.settle(flat, np.zeros(len(at), np.int64), careful=True)

    def _islands(self, closed: Bools) -> tuple[int, Ints]:
        count = len(self._bus_ids)
        ends = self._tail[closed], self._head[closed]
        islands, label = connected_components(
            sparse.coo_array((np.ones(len(ends[0])), ends), (count, count)), directed=False
        )
        return int(islands), label

    def _buses(self, state: State) -> _Buses:
        data, count, holding = self._data, len(self._bus_ids), state.running & self._holds

        def by_bus(values: Floats, units: Bools) -> Floats:
            return np.bincount(self._unit_bus[units], values[units], count) / self._base

        scale = np.divide(state.demand, data.nominal_demand, np.ones(count), where=data.nominal_demand != 0)
        load = state.demand - data.conductance - state.injection + 1j * scale * data.reactive_demand
        reactive = by_bus(data.q_set + data.q_per_mw * state.output, state.running & ~holding)
        v_set, by_node = np.zeros((2, count))
        by_node[self._node[holding]] = data.v_set[holding]
        v_set[self._unit_bus[holding]] = by_node[self._node[holding]]
        ends = (by_bus(end, holding) for end in (data.q_min, data.q_max))
        return _Buses(
            by_bus(state.output, state.running) + 1j * reactive - load / self._base,
            by_bus(np.maximum(state.output, 0.0), state.running),
            by_bus(self._size, state.running),
            v_set,
            *(ends if self.reactive_limits else (np.full(count, -np.inf), np.full(count, np.inf))),
        )

    def _angles(self, state: State, buses: _Buses, at: Ints) -> Floats:
        """An island's DC angles. Newton's method needs them to get across large phase shifts."""
        lines, count = np.flatnonzero(state.closed), len(self._bus_ids)
        ends, weight = np.append(self._tail[lines], self._head[lines]), np.abs(self._series[lines])
        signs, twice = np.repeat([1.0, -1.0], len(lines)), np.tile(np.arange(len(lines)), 2)
        incidence = sparse.csc_array((signs, (twice, ends)), (len(lines), count))[:, at[1:]]
        if not incidence.shape[1]:
            return np.zeros(1)
        power = (buses.power.real - self._data.conductance / self._base)[at]
        power -= power.sum() * buses.size[at] / buses.size[at].sum()
        laplacian = sparse.csc_array(incidence.T @ (incidence * weight[:, None]))
        return np.append(0.0, splu(laplacian).solve(power[1:] + incidence.T @ (weight * self._shift[lines])))


class _Island:
    """The passes of Newton's method on one island, between which buses change their kind."""

    def __init__(self, backend: Any, matrix: Any, buses: _Buses, at: Ints) -> None:
        self._backend, self._matrix = backend, matrix
        self._buses = buses = _Buses._make(column[at] for column in buses)
        if not buses.v_set.any():  # something has to form the grid
            largest = buses.size.argmax()
            buses.v_set[largest], buses.q_min[largest], buses.q_max[largest] = 1.0, -np.inf, np.inf
        share = buses.share if buses.share.sum() > _SERVED else buses.size
        self._share, self._able = share / share.sum(), buses.v_set > 0
        self._power, self._shared = buses.power, 0.0

    def share_out(self, losses: float, held: Bools) -> None:
        """All units give their share of these losses, and those that `held` a voltage give the rest."""
        self._power, self._shared = self._power + self._share * losses, losses
        if (rest := self._share * (held & self._able)).sum() > _SERVED:
            self._share = rest / rest.sum()

    def settle(self, voltage: Phasors, limited: Ints, careful: bool) -> tuple[Phasors, Ints, float]:
        """From guesses of the two, their values once every unit is within its limits, and the losses."""
        buses, able, losses = self._buses, self._able, 0.0
        limited = limited * able * np.isfinite(np.where(limited > 0, buses.q_max, buses.q_min))
        seen, circling, way = Counter[bytes](), False, 0
        for count in range(_PASSES):
            holds = able & (limited == 0)
            try:
                voltage, found, reactive = self._newton(voltage, holds, limited, losses, careful)
            except _NoSolution:
                if careful and way and (limited == -way).any():  # those at the other limit may yet help
                    limited, way = limited * (limited == way), 0
                    continue
                if count and limited.any():
                    break
                raise
            misplaced, losses = abs(found - losses) * self._share[~holds].sum(), found
            past = np.where(holds, np.maximum(reactive - buses.q_max, buses.q_min - reactive), 0.0)
            # A unit at its upper limit whose voltage is above the set point can hold it with less.
            freed = limited * (np.abs(voltage) - buses.v_set) > _PAST_LIMIT
            stopped = past > max(_PAST_LIMIT, careful * _AT_ONCE * past.max())
            if not (freed.any() or stopped.any()):
                if misplaced <= _SHARING:
                    return voltage, limited, self._shared + losses
                continue
            if circling and freed.any():  # the two kinds of change may be undoing each other
                stopped[:] = False
            if not (holds & ~stopped | freed).any() and holds.sum() > 1:
                stopped[np.where(holds, past, np.inf).argmin()] = False
            limited = np.where(stopped, np.where(reactive > buses.q_max, 1, -1), limited * ~freed)
            way, key = int(limited[past.argmax()] * stopped.any()), limited.tobytes()
            seen[key] += 1
            circling |= seen[key] > 1
            if seen[key] > 2:
                break
        raise _NoSolution("no convergence within the units' reactive limits")

    def _newton(
        self, voltage: Phasors, holds: Bools, limited: Ints, losses: float, careful: bool
    ) -> tuple[Phasors, float, Floats]:
        """The voltages, the losses, and the reactive power of the units that can hold a voltage.

        lightsim2grid shares losses only among buses whose voltage is held. So all take their share of
        the last estimate, `losses`, and those buses the rest, until there is none.
        """
        buses, backend = self._buses, self._backend
        if not holds.any():
            raise _NoSolution
        power = self._power + self._share * losses
        wanted = power + 1j * np.where(limited > 0, buses.q_max, np.where(limited < 0, buses.q_min, 0.0))
        weights = np.where(holds, self._share if self._share[holds].sum() > _SERVED else buses.size, 0.0)
        weights /= weights.sum()
        voltage = np.where(holds, buses.v_set * voltage / np.abs(voltage), voltage)
        if len(voltage) > 1:
            solver = (getattr(backend, "NR_KLU", None) or backend.NR_SparseLU)()
            if careful:
                solver.set_scaling_policy(backend.ScalingPolicyType.MaxVoltageChange)
            else:  # near the solution, the factors serve for two steps
                solver.set_refactor_policy(backend.RefactorPolicyType.EveryN)
                solver.set_refactor_every_n(2)
            slack, plain, free = (
                np.flatnonzero(kind).astype(np.int32)
                for kind in (weights > 0, holds & (weights == 0), ~holds)
            )
            solver.solve(
                self._matrix, voltage, wanted, slack, weights, plain, free, _STEPS[careful], _BALANCE
            )
            voltage = np.array(solver.get_V())
        with np.errstate(all="ignore"):
            given = voltage * (self._matrix @ voltage).conj()
            miss = given - wanted
            taken = float(miss.real.sum())
            worst = np.abs(miss.real - taken * weights + 1j * miss.imag * ~holds).max()
            if not (worst < 100 * _BALANCE and np.abs(voltage).min() > _LOWEST):
                raise _NoSolution("no convergence")
        return voltage, losses + taken, (given - power).imag
