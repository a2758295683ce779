"""Replay a schedule, and the response to each contingency, through the DC physics."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pcts.checker.connectivity import Basis, Connectivity
from pcts.checker.outages import Outage, positions
from pcts.checker.physics import Network, least_violation
from pcts.checker.violation import Violation
from pcts.data.case import Case
from pcts.data.elements import Id
from pcts.data.result import Response, Result

_BATCH_CELLS = 300_000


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


class Replay:
    """Checks of a result whose unit arrays are finite and in case order. They add to `found`."""

    def __init__(self, case: Case, result: Result, grid: Connectivity, tolerance: float) -> None:
        self.case, self.result, self.grid, self.tolerance = case, result, grid, tolerance
        self.found: list[Violation] = []
        self.on_flows: Callable[[list[str | None], np.ndarray], None] | None = None
        """Receives some states' names and their (states, lines) flows, NaN on a line that is out."""
        self.lines, self.buses = positions(case.lines.ids), positions(case.buses.ids)
        self.units = positions(case.generators.ids)
        self.may_switch = case.lines.switchable.copy()
        if result.study.switchable is not None:
            asked = [self.lines[name] for name in result.study.switchable if name in self.lines]
            self.may_switch &= np.isin(np.arange(len(case.lines)), asked)
        self.opened = self._switches(result.open_lines, None)
        supply = np.bincount(case.generators.bus, result.energy, len(case.buses))
        self.injection = supply - case.buses.demand
        self._networks: dict[frozenset[int], Network] = {}

    def before_outages(self) -> None:
        """The preventive switches and the flows that they give."""
        budget = 0 if self.result.model == "bc" else self.result.study.max_preventive
        if budget is not None and len(self.opened) > budget:
            self._add("budget", f"{len(self.opened)} lines are open; at most {budget} may be", None)
        cut = self.grid.take_out(self.opened, {})
        self._report_splits(cut, None)
        lines, change = self.case.lines, np.zeros((1, len(self.case.buses)))
        state = Switched(None, self.opened, [], cut)
        self._check_flows(frozenset(self.opened) - {*cut}, [state], change, -lines.reverse_limit, lines.limit)

    def after_outages(self, outages: Sequence[Outage], responses: Sequence[Response]) -> np.ndarray:
        """Check each response, and return its MW shed and spilled as (2, contingencies)."""
        by_closes = defaultdict(list)
        for at, (outage, response) in enumerate(zip(outages, responses, strict=True)):
            opens, closes = self._corrective_switches(outage, response)
            by_closes[frozenset(closes)].append((at, opens))

        lines, totals = self.case.lines, np.zeros((2, len(outages)))
        limits = (-lines.emergency_reverse_limit, lines.emergency_limit)
        step = max(8, _BATCH_CELLS // (len(lines) + len(self.case.buses)))
        for closed, members in by_closes.items():
            still_open, basis = [line for line in self.opened if line not in closed], Basis()
            cut = self.grid.take_out(still_open, basis)
            start = Switched(None, still_open, [], cut)
            for first in range(0, len(members), step):
                batch = members[first : first + step]
                which = [at for at, _ in batch]
                states = [self._switch(start, basis, outages[at], opens) for at, opens in batch]
                change, totals[:, which] = self._redispatch(
                    [outages[at] for at in which], [responses[at] for at in which]
                )
                self._check_flows(frozenset(still_open) - {*cut}, states, change, *limits)
        return totals

    def _corrective_switches(self, outage: Outage, response: Response) -> tuple[list[int], list[int]]:
        """The opens and closes that can take effect."""
        if not response.open and not response.close:
            return [], []
        count = len(response.open) + len(response.close)
        budget = self.result.study.max_corrective if self.result.model == "pc-ts" else 0
        if budget is not None and count > budget:
            self._add("budget", f"{count} lines are switched; at most {budget} may be", outage.id)
        moves: tuple[list[int], list[int]] = ([], [])
        for closing, names in enumerate((response.open, response.close)):
            for line in self._switches(names, outage.id):
                name = self.case.lines.ids[line]
                if line in outage.lines:
                    self._add("switching", f"line {name} has failed, and cannot be switched", outage.id)
                elif (line in self.opened) != closing:
                    state = "closed" if closing else "open"
                    self._add("switching", f"line {name} is already {state}", outage.id)
                else:
                    moves[closing].append(line)
        return moves

    def _switches(self, names: Iterable[Id], where: str | None) -> list[int]:
        lines: list[int] = []
        for name in names:
            line = self.lines.get(name)
            if line is None:
                self._add("switching", f"the case has no line {name}", where)
            elif line in lines:
                self._add("switching", f"line {name} is listed twice", where)
            else:
                lines.append(line)
                if not self.may_switch[line]:
                    self._add("switching", f"line {name} is not switchable", where)
        return lines

    def _switch(self, start: Switched, basis: Basis, outage: Outage, opens: list[int]) -> Switched:
        basis = basis.copy()
        failed = [line for line in outage.lines if line not in start.out]
        cut = self.grid.take_out(failed, basis)
        if opens:
            splits = self.grid.take_out(opens, basis)
            self._report_splits(splits, outage.id)
            cut += splits
        further = [line for line in failed + opens if line not in cut]
        return Switched(outage.id, start.out + failed + opens, further, start.cut + cut)

    def _report_splits(self, lines: list[int], where: str | None) -> None:
        for line in lines:
            self._add("connectivity", f"opening line {self.case.lines.ids[line]} splits an island", where)

    def _redispatch(self, outages: list[Outage], responses: list[Response]) -> tuple[np.ndarray, np.ndarray]:
        """Check output, shed and spill. Return the change of injection, and the totals shed and spilled."""
        units, buses, result = self.case.generators, self.case.buses, self.result
        names = [outage.id for outage in outages]
        move = self._table("output", "unit", self.units, len(units), names, [r.redispatch for r in responses])
        shed = self._table("shed", "bus", self.buses, len(buses), names, [r.shed for r in responses])
        spill = self._table("spill", "bus", self.buses, len(buses), names, [r.spill for r in responses])
        alive = np.ones(move.shape, dtype=bool)
        for row, outage in enumerate(outages):
            for unit in outage.units:
                alive[row, unit] = False

        output = alive * result.energy + move
        low = alive * np.maximum(result.energy - result.down_reserve, result.committed * units.p_min)
        high = alive * np.minimum(result.energy + result.up_reserve, result.committed * units.p_max)
        self.within("output", "the output of unit", units.ids, output, low, high, names)
        self.within("shed", "shed at bus", buses.ids, shed, 0.0, np.maximum(buses.demand, 0), names)
        if spill.any():
            surplus = np.maximum(-buses.demand, 0) + self._by_bus(output * (units.p_min >= 0))
            allowed = 0.0 if result.study.spill_cost is None else surplus
            self.within("spill", "spill at bus", buses.ids, spill, 0.0, allowed, names)
        change = self._by_bus(output - result.energy) + shed - spill
        return change, np.array([shed.sum(axis=1), spill.sum(axis=1)])

    def _table(
        self,
        rule: str,
        kind: str,
        position: dict[Id, int],
        size: int,
        names: list[str],
        maps: list[Mapping[Id, float]],
    ) -> np.ndarray:
        table = np.zeros((len(maps), size))
        for row, entries in enumerate(maps):
            for name, value in entries.items():
                if name not in position:
                    self._add(rule, f"the case has no {kind} {name}", names[row])
                elif not abs(value) < 1e100:
                    self._add(rule, f"{kind} {name} has {value}, which is not a usable number", names[row])
                else:
                    table[row, position[name]] += value
        return table

    def _by_bus(self, by_unit: np.ndarray) -> np.ndarray:
        rows, buses = len(by_unit), len(self.case.buses)
        cells = buses * np.arange(rows)[:, None] + self.case.generators.bus
        return np.bincount(cells.ravel(), by_unit.ravel(), rows * buses).reshape(rows, buses)

    def _check_flows(
        self,
        out: frozenset[int],
        states: list[Switched],
        change: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> None:
        case, roots, angle_limit = self.case, self.grid.roots, self.result.study.angle_limit
        if out not in self._networks:
            watched = np.array(roots if angle_limit is None else [*roots, *range(len(case.buses))])
            self._networks = {out: Network(case, out, roots, watched, self.injection)}
        readings = self._networks[out].readings(change, [state.further for state in states])
        flows, surplus, angles = np.split(readings.T, [len(low), len(low) + len(roots)], axis=1)
        names = [state.name for state in states]

        for row in np.flatnonzero(np.isnan(surplus[:, 0])).tolist():
            miss = least_violation(
                case, states[row].out, self.injection + change[row], (low, high), angle_limit
            )
            if miss > self.tolerance:
                self._add("flow", "the topology is singular, and no flows on it meet the limits", names[row])
        ids = [case.buses.ids[root] for root in roots]
        self.within("balance", "the surplus in the island of bus", ids, surplus, 0.0, 0.0, names)
        for row, state in enumerate(states):
            for line in state.cut:
                if (miss := abs(flows[row, line])) > self.tolerance:
                    island = f"an island that line {case.lines.ids[line]} cuts off"
                    self._add("balance", f"{island} is {miss:.6g} MW out of balance", state.name)
            for line in state.out:
                flows[row, line] = np.nan
            if angle_limit is not None:
                self._check_angles(state, angles[row] / case.base_mva, angle_limit)
        self.within("flow", "the flow on line", case.lines.ids, flows, low, high, names)
        if self.on_flows is not None:
            self.on_flows(names, flows)

    def _check_angles(self, state: Switched, angles: np.ndarray, limit: float) -> None:
        spread = float(np.ptp(angles))
        most = 2 * limit + self.tolerance / self.case.base_mva
        if spread > most:
            island = self.grid.islands(state.out)
            spread = max(float(np.ptp(angles[island == label])) for label in range(island.max() + 1))
        if spread > most:
            self._add("angle", f"an island's angles span {spread:.6g} rad, past +-{limit:g}", state.name)

    def within(
        self,
        rule: str,
        what: str,
        ids: Sequence[Id],
        values: np.ndarray,
        low: np.ndarray | float,
        high: np.ndarray | float,
        names: Sequence[str | None] = (None,),
    ) -> None:
        """Report each of the (states, elements) `values` that is out of range. NaN marks no value."""
        values = np.atleast_2d(values)
        outside = (values < low - self.tolerance) | (values > high + self.tolerance)
        if not outside.any():
            return
        lows, highs = np.broadcast_to(low, values.shape), np.broadcast_to(high, values.shape)
        for row, at in np.argwhere(outside).tolist():
            allowed = f"[{lows[row, at] + 0.0:.9g}, {highs[row, at] + 0.0:.9g}]"
            self._add(rule, f"{what} {ids[at]} is {values[row, at]:.9g} MW, outside {allowed}", names[row])

    def _add(self, rule: str, message: str, contingency: str | None) -> None:
        self.found.append(Violation(rule, message, contingency))
