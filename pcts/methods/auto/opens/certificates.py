"""The pool of multipliers, and the bounds and cuts that it gives for any set of opens."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcts.data.elements import Generators
from pcts.formulation.units import always_on
from pcts.methods.auto.questions import Opens, Recourse
from pcts.network import topology
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.search.multipliers import Pool, System, bound_sets, new_stack

_MOST = (400, 2**22)  # certificates, and their prices, that the pool keeps
_TASK = 2**21  # sets times controls for one thread at a time
_EFFORT = 2e8  # multiply-adds between two looks at the clock
_RUN = (16, 64, 2**16)  # sets that share their first lines' work: least, most, and times the controls
_NO_CUTS = np.zeros((0, 0))


class Block(NamedTuple):
    """Multipliers on the limits of one state of the grid."""

    contingency: int
    out: list[int]
    """The lines that are out in it, besides the preventive opens."""
    rows: list[int]
    values: list[float]
    target: Floats
    """The prices by bus that they gave."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """One LP's multipliers, in the kernels' units; see `multipliers.Pool`."""

    blocks: list[Block]
    constant: float
    units: Floats
    parts: list[Block]
    """The multipliers of its cuts one by one, which start the LP of a set nearby."""

    @cached_property
    def packed(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """Its blocks' contingencies, counts of rows, rows, values and targets; see `multipliers.Pool`."""
        blocks = self.blocks
        return (
            np.array([block.contingency for block in blocks], np.int64),
            np.array([len(block.out) + len(block.rows) for block in blocks], np.int64),
            np.array([row for b in blocks for row in [-1 - line for line in b.out] + b.rows], np.int64),
            np.array([value for b in blocks for value in [0.0] * len(b.out) + b.values], np.float64),
            np.array([block.target for block in blocks]),
        )


class Certificates:
    """Those that lately pruned a set come first, and the last are forgotten."""

    def __init__(self, recourse: Recourse) -> None:
        self._recourse, self.system = recourse, _system(recourse)
        self._kept: dict[int, Certificate] = {}
        self._order: list[int] = []
        self._packed: Pool | None = None
        self._count = 0
        self.dearest = _dearest(recourse, self.system)
        """No schedule costs more, in $/h. So a higher bound shows that a set has none."""

    def add(self, certificate: Certificate) -> int:
        """Keep it, and return its name."""
        self._count, self._packed = self._count + 1, None
        self._kept[self._count] = certificate
        self._order.insert(0, self._count)
        most = min(_MOST[0], _MOST[1] // (len(certificate.blocks) * self._recourse.network.buses) + 1)
        while len(self._order) > most:
            del self._kept[self._order.pop()]
        return self._count

    def get(self, name: int) -> Certificate | None:
        """That one, or else the latest."""
        return self._kept.get(name) or self._kept.get(self._count)

    def bound(self, sets: Ints, bounds: Floats, source: Ints, cutoff: float, only: int = 0) -> None:
        """Raise `bounds` in place, in $/h, by the whole pool or the one named; see `bound_sets`."""
        recourse, order = self._recourse, np.zeros(1, np.int64)
        only = only if only in self._kept else 0
        if only:
            pool = self._pack([only], [self._kept[only]])
        else:
            pool = self._packed = self._packed or self._pack(list(self._kept), list(self._kept.values()))
            order = np.searchsorted(pool.name, np.array(self._order, np.int64))
        scaled, step = bounds / recourse.unit, max(_TASK // recourse.network.controls, 64)
        enough = (cutoff if cutoff < self.dearest else 2 * self.dearest) / recourse.unit

        def work(first: int) -> Ints:
            part, own = slice(first, first + step), order.copy()
            self._run(pool, own, sets[part], scaled[part], source[part], enough, _NO_CUTS)
            return own

        with recourse.monitor.phase("cuts", 0):
            orders = recourse.workers.threads.map(work, range(0, len(sets), step))
        if orders and not only:
            best_place = np.argsort(np.array(orders))[:, order].min(axis=0)
            self._order = pool.name[order[np.argsort(best_place, kind="stable")]].tolist()
        np.maximum(bounds, scaled * recourse.unit, out=bounds)
        bounds[bounds > self.dearest] = np.inf

    def cuts(self, blocks: list[Block], opens: Opens) -> tuple[Floats, Floats]:
        """Each block's prices by bus under these opens, and its cut's right-hand side: -inf if refused."""
        whole = Certificate(blocks, 0.0, np.zeros((4, len(self.system.unit_bus))), [])
        cuts = np.zeros((len(blocks), self._recourse.network.buses + 1))
        cuts[:, -1] = -np.inf
        if blocks:
            order, source = np.zeros((2, 1), np.int64)
            self._run(self._pack([0], [whole]), order, padded([opens]), np.zeros(1), source, np.inf, cuts)
        return cuts[:, :-1], cuts[:, -1].copy()

    def _run(
        self, pool: Pool, order: Ints, sets: Ints, bounds: Floats, source: Ints, cutoff: float, cuts: Floats
    ) -> None:
        network, system = self._recourse.network, self.system
        run = min(max(_RUN[2] // network.controls, _RUN[0]), _RUN[1], len(sets))
        out = int(np.diff(np.append(0, np.cumsum(pool.rows < 0))[pool.start]).max(initial=0))
        stack, done = new_stack(system, network.controls, sets.shape[1], run, out), 0
        with network.borrowed() as (net, _):
            while done < len(sets):
                self._recourse.monitor.check()
                rest = sets[done:], bounds[done:], source[done:]
                done += bound_sets(net, system, pool, stack, order, *rest, cutoff, _EFFORT, cuts)

    def _pack(self, names: list[int], certificates: list[Certificate]) -> Pool:
        system, packed = self.system, [certificate.packed for certificate in certificates]
        none = np.zeros(0, np.int64)
        empty = none, none, none, np.zeros(0), np.zeros((0, len(system.demand)))
        contingency, sizes, rows, values, target = map(np.concatenate, zip(empty, *packed, strict=True))
        return Pool(
            np.array(names, np.int64),
            np.cumsum([0, *(len(certificate.blocks) for certificate in certificates)], dtype=np.int64),
            np.array([certificate.constant for certificate in certificates], np.float64),
            np.array([c.units for c in certificates]).reshape(len(names), 4, len(system.unit_bus)),
            contingency,
            np.append(0, np.cumsum(sizes)),
            rows,
            values,
            target,
        )


def padded(sets: Sequence[Sequence[int]]) -> Ints:
    """The sets as rows, with -1 in front of the shorter ones."""
    size = max([1, *map(len, sets)])
    return np.array([(-1,) * (size - len(lines)) + tuple(lines) for lines in sets], np.int64).reshape(
        -1, size
    )


def opens_of(lines: Iterable[int]) -> Opens:
    """A row of `padded`, or any other lines, as a set."""
    return tuple(sorted(int(line) for line in lines if line >= 0))


def _system(recourse: Recourse) -> System:
    case, grid, network, unit = recourse.case, recourse.grid, recourse.network, recourse.unit
    units, matrix = case.generators, topology.cycle_matrix(case).tocoo()
    cycles, cycle = (
        np.zeros((network.lines, matrix.shape[0] // 64 + 1), np.int64),
        matrix.row.astype(np.int64),
    )
    np.bitwise_or.at(cycles, (matrix.col, cycle // 64), np.int64(1) << (cycle % 64))
    span = np.bincount(units.bus, np.maximum(units.p_max, 0) - np.minimum(units.p_min, 0), network.buses)
    reach = 1.0 + span.sum() + np.abs(grid.demand).sum() + np.abs(network.monitored(np.zeros(0))).sum()
    off = np.where(always_on(case), np.inf, 0.0)
    return System(
        cycles,
        np.array([[state.row_low, state.row_high] for state in (recourse.intact, grid)]),
        grid.demand,
        span.astype(np.float64),
        np.vstack((np.column_stack((grid.shed_cost, grid.spill_cost)), [np.inf, np.inf])),
        np.array(grid.unit_start),
        np.array(grid.unit_index),
        np.array(units.bus, np.int64),
        np.array([units.up_cost / unit, units.down_cost / unit, off, grid.site_spills[grid.unit_site]]),
        _knots(units, unit),
        float(grid.switch_cost),
        np.inf if (network.tight > 1).any() else float(reach),
    )


def _knots(units: Generators, unit: float) -> Floats:
    """The outputs at which a committed unit's cost or room for reserve bends."""
    bends = [() if curve is None else curve[1:-1, 0] for curve in units.cost_curves]
    energy = np.tile(units.p_max, (4 + max(map(len, bends), default=0), 1))
    energy[:3] = units.p_min, units.p_min + units.down_max, units.p_max - units.up_max
    for k, points in enumerate(bends):
        energy[4 : 4 + len(points), k] = points
    energy = np.sort(energy.clip(units.p_min, units.p_max), axis=0)
    energy = energy[np.hstack(([True], (np.diff(energy[:-1], axis=0) > 0).any(axis=1), [True]))]
    cost = np.array([units.fixed_cost + units.running_cost(outputs) for outputs in energy]) / unit
    rooms = np.minimum(units.p_max - energy, units.up_max), np.minimum(energy - units.p_min, units.down_max)
    sag = np.maximum(units.quadratic_cost * np.diff(energy, axis=0, prepend=0.0) ** 2 / unit, 1e-100)
    return np.ascontiguousarray(np.stack((energy, cost, *rooms, sag, 0.5 / sag), axis=1))


def _dearest(recourse: Recourse, system: System) -> float:
    """Every unit at its dearest, and in every contingency all shed, all spilled and every line switched."""
    knots, amount = system.knots, system.span.sum() + np.abs(system.demand).sum()
    units = (
        np.abs(knots[:, 1]) + np.abs(system.offers[0]) * knots[:, 2] + np.abs(system.offers[1]) * knots[:, 3]
    )
    relief = system.relief[np.isfinite(system.relief)].sum() * amount
    fees = system.switch_cost * len(system.cycles) * len(system.relief)
    return float(2 * (units.max(axis=0).sum() + relief + fees) + 1) * recourse.unit
