"""The limits of lines in all periods at once, where each outage is one line and nothing is redispatched.

A flow in any state is then linear in the injections, so each limit is one row. The few that bind are found
by sweeps that all periods share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcts.audit import Cut
from pcts.engine.monitor import Monitor
from pcts.engine.program import Program
from pcts.formulation.day_ahead import FirstStage
from pcts.formulation.families import ABSENT
from pcts.methods.auto.questions import TOLERANCE
from pcts.methods.day.day_workers import DayWorkers, Factors
from pcts.methods.day.guards import DayPlan
from pcts.network import topology
from pcts.network.factors import Network
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.network import sweeps
from pcts_kernels.network.day_sweeps import day_overloads

_ROWS = 25  # for each period in one round
_BATCH = 2e7  # outages times lines
_TINY = 1e-11  # MW per MW; rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitCut(Cut):
    """sign * flow <= limit + overload on `line`, with the lines `out` open. It rests on the balances."""

    period: int
    line: int
    sign: float
    out: tuple[int, ...]


class Overloads(NamedTuple):
    """MW by period and rated line in its worst state, and the line out then, or -1."""

    worst: Floats
    cause: Ints
    before: Floats
    """The same before any outage."""
    harm: Floats
    """By period and outage, its worst overload."""
    flows: Floats
    limits: Floats
    """The rated lines' two limits after an outage, with the overload that is bought."""


def screens(first: FirstStage, network: Network) -> bool:
    """Whether `LineLimits` can screen this day."""
    study, outages = first.case.study, first.contingencies[0]
    lone = bool((np.diff(outages.line_start) == 1).all() and network.sound[outages.line_index].all())
    return lone and study.angle_limit is None and not (study.redispatch and len(outages))


def _swept(factors: Factors, batch: tuple[Ints, Floats, Ints, Floats]) -> tuple[Floats, Ints, Floats]:
    network = factors.network
    with network.borrowed() as (net, _):
        return day_overloads(net, *batch, sweeps.new_tile(network.buses, network.lines))


class LineLimits:
    """Where no line switches, this is an `Attempt`."""

    def __init__(self, first: FirstStage, program: Program, day: DayWorkers, monitor: Monitor) -> None:
        case, lines, self._program = first.case, first.case.lines, program
        self._first, self._workers, self._monitor = first, day.workers, monitor
        self.network = network = day.network
        self.outages = first.contingencies[0].line_index
        limits = (-lines.reverse_limit, lines.limit, -lines.emergency_reverse_limit, lines.emergency_limit)
        self.rated = np.flatnonzero(np.any([np.isfinite(limit).any(axis=0) for limit in limits], axis=0))
        self._limits = np.array([limit[:, self.rated] for limit in limits]).reshape(2, 2, case.periods, -1)
        parts = [(first.units.energy, case.generators.bus), *(one[:2] for one in first.injections.values())]
        columns, bus = np.hstack([one for one, _ in parts]), np.concatenate([one for _, one in parts])
        some = (columns != ABSENT).any(axis=0)
        self._columns, self._bus = columns[:, some], bus[some]
        self._shifted = network.monitored(np.zeros(0))[: network.lines]
        size = (
            np.bincount(case.generators.bus, np.abs(case.generators.p_max).max(axis=0), network.buses) + 1e-9
        )
        self._share = size / np.bincount(network.island, size)[network.island]
        self._last: tuple[Floats, Overloads] | None = None
        self._meshed: dict[int, Bools] = {}
        self._rows: dict[tuple[int, ...], tuple[Floats, Floats]] = {}

    def flows(self, x: Floats) -> Floats:
        """By period, with every line closed."""
        network, flows = self.network, []
        supply = np.where(self._columns != ABSENT, x[self._columns], 0.0)
        for own, demand in zip(supply, self._first.case.buses.demand, strict=True):
            net = np.bincount(self._bus, own, network.buses) - demand
            flows.append(network.monitored(net)[: network.lines])
        return np.array(flows)

    def overloads(self, x: Floats) -> Overloads:
        """Beyond what x has bought."""
        point = np.append(x[self._columns][self._columns != ABSENT], x[self._first.overload[:, self.rated]])
        if self._last is None or not np.allclose(point, self._last[0], 0.0, 1e-12):
            with self._monitor.phase("screening", len(self.outages) * len(self._columns)):
                self._last = point, self._screened(x)
        return self._last[1]

    def plan(self, x: Floats) -> DayPlan | None:
        """The point itself, if it meets every limit."""
        return DayPlan(x) if self.overloads(x).worst.max(initial=0.0) <= TOLERANCE else None

    def _screened(self, x: Floats) -> Overloads:
        flows, columns = self.flows(x), self._first.overload[:, self.rated]
        bought = np.where(columns != ABSENT, np.maximum(x[columns], 0.0), 0.0)
        limits = self._limits + np.array([-bought, bought])
        before, after = limits - flows[:, self.rated]
        worst = np.maximum(np.maximum(before[0], -before[1]), 0.0)
        intact, cause, lost = worst.copy(), np.full(worst.shape, -1), flows[:, self.outages].T
        step = sweeps.LANES * (1 + int(_BATCH / max(self.network.lines, 1)) // sweeps.LANES)
        step = min(step, sweeps.LANES * (1 + len(lost) // (4 * sweeps.LANES)))
        room, harm = after.transpose(0, 2, 1).copy(), [np.zeros((0, len(flows)))]
        batches = [
            (self.outages[at : at + step], lost[at : at + step].copy(), self.rated, room)
            for at in range(0, len(lost), step)
        ]
        for batch, (miss, place, own) in zip(batches, self._workers.map(_swept, batches), strict=True):
            worse = worst < miss.T
            worst[worse], cause[worse] = miss.T[worse], batch[0][place.T[worse]]
            harm.append(own)
        return Overloads(worst, cause, intact, np.vstack(harm).T, flows, limits[1])

    def cuts(self, x: Floats, least: float = TOLERANCE, switching: bool = False) -> list[Cut]:
        """For each period's most overloaded lines, the limit in the worst state.

        With `switching`, only those that no switch after the outage can ease. A line that the outage leaves
        on no cycle carries what lies behind it whatever else is open, and may not be opened itself.
        """
        found, cuts = self.overloads(x), list[Cut]()
        for period, worst in enumerate(found.worst):
            causes = found.cause[period]
            if switching:
                eased = [
                    k
                    for k in np.flatnonzero((worst > least) & (causes >= 0)).tolist()
                    if self._eased(k, causes[k])
                ]
                worst, causes = worst.copy(), causes.copy()
                worst[eased], causes[eased] = found.before[period, eased], -1
            over = np.flatnonzero(worst > least)
            for k in over[np.argsort(-worst[over], kind="stable")[:_ROWS]].tolist():
                cuts.append(self.cut(x, period, k, (int(causes[k]),) * int(causes[k] >= 0)))
        return cuts

    def _eased(self, k: int, out: int) -> bool:
        if out not in self._meshed:
            self._meshed[out] = topology.on_cycle(self._first.case, np.arange(self.network.lines) != out)
        return bool(self._meshed[out][self.rated[k]])

    def cut(self, x: Floats, period: int, k: int, out: tuple[int, ...]) -> LimitCut:
        """For the kth rated line, on the side that x is nearer to."""
        line = int(self.rated[k])
        factors, base = self._row(line, out)
        kept = (self._columns[period] != ABSENT) & (factors != 0)
        index, value = self._columns[period, kept], factors[kept]
        low, high = self._limits[int(bool(out)), :, period, k] - base[period]
        sign = 1.0 if 2 * float(value @ x[index]) > low + high else -1.0
        value = -sign * value
        if (overload := self._first.overload[period, line]) != ABSENT:
            index, value = np.append(index, overload), np.append(value, 1.0)
        index, value, rhs = self._tightened(period, index, value, float(-high if sign > 0 else low))
        return LimitCut("limit", index, value, rhs, period=period, line=line, sign=sign, out=out)

    def _tightened(self, period: int, index: Ints, value: Floats, rhs: float) -> tuple[Ints, Floats, float]:
        """Let the row be missed by at most m. A unit that can take c > m off it meets it by being off.

        The row then has c - m to spare for each such unit that is off, and may ask for that much more.
        """
        program, units = self._program, self._first.units
        least = np.minimum(value * program.lower[index], value * program.upper[index])
        missed = max(rhs - float(least.sum()), 0.0)
        own = np.flatnonzero((-least > missed + 1e-3) & np.isin(index, units.energy[period]))
        on = units.on[period, np.searchsorted(units.energy[period], index[own])]
        spare = (-least[own] - missed)[free := program.lower[on] < program.upper[on]]
        return np.append(index, on[free]), np.append(value, spare), rhs + float(spare.sum())

    def _row(self, line: int, out: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The flow per MW of each injection, and by period the flow with none.

        A constant may be taken off an island's factors, since it balances. The median leaves the least.
        """
        if (key := (line, *out)) not in self._rows:
            network, lines = self.network, np.array(key)
            weights = np.ones(len(key))
            if out:
                law = network.entries(lines, network.buses + lines[1:])
                weights[1:] = -np.linalg.solve(law[1:].T, law[0])
            row = network.weighed(lines, weights)[: network.buses]
            own = network.island == network.island[self._first.case.lines.from_bus[line]]
            order = np.flatnonzero(own)[np.argsort(row[own], kind="stable")]
            row[own] -= row[order[np.searchsorted(np.cumsum(self._share[order]), 0.5)]]
            row[np.abs(row) < _TINY] = 0.0
            self._rows[key] = (
                row[self._bus],
                weights @ self._shifted[lines] - self._first.case.buses.demand @ row,
            )
        return self._rows[key]
