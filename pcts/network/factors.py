"""The one owner of the network's factors, and the few questions that they answer.

    monitored = rows @ controls + what the phase shifters cause alone

Monitored: line flows, each island's net injection, and bus angles if the study limits them.
Controls: bus injections, an angle gap across each line (0 while it is closed), and with angles an offset per
island. The matrix is never formed: a row, or the effect of some controls, is one sparse solve.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pcts.data.case import Case
from pcts.data.checks import listed
from pcts.errors import InputError
from pcts.network import topology
from pcts.network.kept_factors import KeptFactors
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.network import elimination, outage_factors, solves, sweeps, updates
from pcts_kernels.network.elimination import MESHED, OWN, REACTANCE, SCALE, SHIFT, Net

ANGLE_UNIT = 100.0
"""Angles are monitored in hundredths of a radian, which are of the order of MW."""
_TIE = 1e-30  # stands for a reactance of 0, far below the least that a case may state
_CACHE_BYTES, _LEAST_ROWS = 2**27, 64  # of rows, for each thread
_UNIT_BYTES = 2**30  # of the factors at the units' buses, which spare a search for switches most rows
_SWEEP_EFFORT = 3e7  # lines times buses between two looks at the clock
_SLICE = 2**15  # outages whose large factors must fit in memory together
_WILD = 1e6  # MW; an update cannot take back such a flow from phase shifters and keep its digits

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
"""Like `map`, perhaps on threads."""


def _in_turn(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return list(map(function, items))


class Network:
    """The factors of a case with every line closed. Any number of threads may ask at once."""

    def __init__(self, case: Case, spread: Spread = _in_turn, freed: Ints | None = None) -> None:
        """The lines `freed` get an ordinary reactance and no shift, for callers that only ever open them."""
        self.island: Ints = np.unique(topology.islands(case), return_inverse=True)[1]
        """Each bus's island, numbered from 0."""
        self.buses, self.lines, self.islands = len(case.buses), len(case.lines), int(self.island.max()) + 1
        angles = case.study.angle_limit is not None
        self.rows = self.lines + self.islands + self.buses * angles
        self.controls = self.buses + self.lines + self.islands * angles
        self.meshed = topology.on_cycle(case)
        table = np.zeros((8, self.lines))
        table[REACTANCE] = np.where(case.lines.reactance == 0, _TIE, case.lines.reactance)
        table[SHIFT], table[MESHED] = case.base_mva * case.lines.shift, self.meshed
        table[SCALE] = angles * case.base_mva / ANGLE_UNIT  # a bridge's gap moves only angles
        largest = np.abs(table[REACTANCE]).max(initial=0.0)
        if freed is not None:
            table[REACTANCE, freed], table[SHIFT, freed] = largest, 0.0
        self.by_size: Ints = np.argsort(np.abs(table[REACTANCE]), kind="stable")
        self._net = self._factorised(case, table, angles * ANGLE_UNIT / case.base_mva)
        self._idle: deque[tuple[Net, Net]] = deque()
        self._kept, self._lock = KeptFactors(self.lines), threading.Lock()
        self._reach = _reach(case)
        shape, study = (self.lines, int((self._reach > 0).sum())), case.study
        if (study.max_preventive, study.max_corrective) != (0, 0) and 4 * shape[0] * shape[1] <= _UNIT_BYTES:
            columns = np.cumsum(self._reach > 0) - 1
            self._net = self._net._replace(unit_column=columns, at_units=np.zeros(shape, np.float32))
        self._sweep(sweeps.survey, np.flatnonzero(self.meshed), spread, self._reach)
        self.sound: Bools = np.abs(table[OWN]) >= updates.SOUND
        """The lines that may be asked about in `worst_overloads`."""
        self.gap_scale: Floats = table[SCALE]
        """By line, the angle of one unit of its gap, in MW times p.u."""
        self.tight: Ints = (self.meshed & (table[SCALE] < updates.TIGHT_LOOP * largest)).astype(np.int64)
        """See `Grid.tight`."""
        if table[SHIFT].any() and np.abs(self.monitored(np.zeros(0))[: self.lines]).max() > _WILD:
            self.tight[:], self.sound[:] = 2, False

    def serves(self, case: Case) -> bool:
        """Whether these factors also do for a case that differs only in data that `with_data` changes."""
        return bool((_reach(case) <= self._reach).all())

    def limits(self, case: Case, emergency: bool) -> tuple[Floats, Floats]:
        """The range of each monitored quantity, with all lines closed."""
        lines = case.lines
        ahead = lines.emergency_limit if emergency else lines.limit
        back = lines.emergency_reverse_limit if emergency else lines.reverse_limit
        rest = np.zeros(self.rows - self.lines)
        rest[self.islands :] = ANGLE_UNIT * (case.study.angle_limit or 0.0)
        return -np.concatenate((back, rest)), np.concatenate((ahead, rest))

    def monitored(self, leading: Floats) -> Floats:
        """The monitored quantities under the leading controls, such as the injections. The rest are 0."""
        controls, values = np.zeros(self.controls), np.empty(self.rows)
        controls[: len(leading)] = leading
        with self.borrowed() as (net, _):
            solves.monitor(net, controls, values)
        return values

    def entries(self, rows: Ints, controls: Ints) -> Floats:
        """Some rows at some controls."""
        with self.borrowed() as (net, _):
            return solves.entries(net, np.ascontiguousarray(rows), np.ascontiguousarray(controls))

    def weighed(self, rows: Ints, weights: Floats) -> Floats:
        """A weighted sum of some rows. For multipliers, the price of each bus and each voltage law."""
        total = np.zeros(self.controls)
        with self.borrowed() as (net, _):
            solves.add_rows(net, np.ascontiguousarray(rows), np.ascontiguousarray(weights), total)
        return total

    def open_lines(self, lines: Ints, flows: Floats) -> bool:
        """Update the flows (L,) in place for opening these lines. False, and no change, if unsound."""
        with self.borrowed() as (net, _):
            return updates.open_lines(net, lines, flows)

    def worst_overloads(
        self, lines: Ints, flows: Floats, low: Floats, high: Floats, spread: Spread = _in_turn
    ) -> tuple[Floats, Ints]:
        """With each of these `sound` lines alone open: the worst overload in MW, and its line."""
        state, kept = np.array([part[: self.lines] for part in (flows, low, high)]), self._kept
        worst, where = np.zeros(len(lines)), np.zeros(len(lines), np.int64)
        with self._lock:
            full = kept.full(*state)
            for first in range(0, len(lines), _SLICE):
                part = slice(first, first + _SLICE)
                stale, carried = kept.stale(lines[part], state[0])
                if len(stale):
                    found = self._sweep(outage_factors.large_factors, stale, spread, carried, kept.step)
                    kept.store(stale, carried, found)
                with self.borrowed() as (net, _):
                    worst[part], where[part] = outage_factors.worst_overloads(
                        net,
                        np.ascontiguousarray(lines[part]),
                        kept.spans,
                        kept.index,
                        kept.factor,
                        state,
                        full,
                    )
        return worst, where

    def dense(self, by_line: bool) -> Floats:
        """Every flow per MW at each bus, or per unit of gap across each line in no particular scale."""
        out = np.empty((self.lines, self.lines if by_line else self.buses))
        tile = sweeps.new_tile(self.buses, self.lines)
        with self.borrowed() as (net, _):
            for first in range(0, self.lines, sweeps.LANES):
                lines = np.arange(first, min(first + sweeps.LANES, self.lines))
                sweeps.sweep(net, lines, tile)
                part = tile[self.buses + 1 :] if by_line else 0.0 - tile[: self.buses]
                out[first : first + len(lines)] = part[:, : len(lines)].T
        return out.T if by_line else out

    @contextmanager
    def borrowed(self) -> Iterator[tuple[Net, Net]]:
        """For a kernel on this thread: the factors with a cache of rows, and room for other factors."""
        try:
            nets = self._idle.pop()
        except IndexError:
            net = self._net
            spare = self._blank(net.lines.copy(), net.angle_unit, 2 * net.steps.shape[1])
            spare.lines[SCALE, :1] = -1.0  # it holds no factors yet
            nets = self._with_room(net), self._with_room(spare)
        try:
            yield nets
        finally:
            self._idle.append(nets)

    def _sweep(self, kernel: Callable[..., Any], lines: Ints, spread: Spread, *data: Floats) -> list[Any]:
        def work(first: int) -> Any:
            with self.borrowed() as (net, _):
                return kernel(
                    net, lines[first : first + step], *data, sweeps.new_tile(self.buses, self.lines)
                )

        step = min(max(int(_SWEEP_EFFORT / self.buses) // sweeps.LANES, 4), 16) * sweeps.LANES
        return spread(work, range(0, max(len(lines), 1), step))

    def _factorised(self, case: Case, table: Floats, angle_unit: float) -> Net:
        ends, room = (np.array(case.lines.from_bus), np.array(case.lines.to_bus)), 2 * self.rows + 256
        while True:
            net = self._blank(table, angle_unit, room)
            status, room = elimination.factorise(net, *ends, self.by_size), 2 * room
            if status == elimination.DONE:
                return net
            if status == elimination.SINGULAR:
                negative = listed([case.lines.ids[line] for line in np.flatnonzero(table[REACTANCE] < 0)], 8)
                raise InputError(
                    f"{case.name}: the flows are undetermined: "
                    f"the negative reactances of lines {negative} cancel a loop's"
                )

    def _blank(self, table: Floats, angle_unit: float, room: int) -> Net:
        counts = np.zeros(6, np.int64)
        counts[elimination.ISLANDS] = self.islands
        return Net(
            counts=counts,
            angle_unit=float(angle_unit),
            island=self.island,
            lines=table,
            ends=np.empty((3, self.lines), np.uint32),
            paths=np.empty((room, 3), np.int64),
            forest=np.empty((self.buses, 4), np.int64),
            steps=np.empty((4, room), np.uint32),
            weights=np.empty((2, room)),
            inverse=np.empty(self.buses + 1),
            unit_column=np.empty(0, np.int64),
            at_units=np.empty((0, 0), np.float32),
            work=np.empty(0),
            rows=np.empty((0, 0)),
            slot=np.empty(0, np.int64),
            tags=np.empty((2, 0), np.int64),
        )

    def _with_room(self, net: Net) -> Net:
        kept = min(self.rows, max(_CACHE_BYTES // (8 * self.controls), _LEAST_ROWS))
        return net._replace(
            counts=net.counts.copy(),
            work=np.empty(2 * (self.buses + 1) + self.lines),
            rows=np.empty((kept, self.controls + 1)),
            slot=np.full(self.rows, -1),
            tags=np.zeros((2, kept), np.int64),
        )


def _reach(case: Case) -> Floats:
    """The widest range of each bus's output, spill included."""
    units = case.generators
    span = np.maximum(units.p_max, 0.0) - np.minimum(units.p_min, 0.0)
    return np.bincount(units.bus, span, len(case.buses)).astype(np.float64)
