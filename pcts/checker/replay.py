"""Replay a schedule, and the response to each contingency, through the DC physics."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat

import numpy as np

from pcts.checker.connectivity import Basis, Connectivity
from pcts.checker.limits import Limits, Switched
from pcts.checker.outages import Outage, positions
from pcts.checker.physics import NO_CHANGES, Changes
from pcts.checker.violation import Findings
from pcts.data.case import Case
from pcts.data.elements import Id
from pcts.data.result import Response, Result

_AT_ONCE = 4096  # responses that are read into arrays together


class Replay:
    """Checks of a result whose unit arrays are finite and in case order. They add to `found`."""

    def __init__(
        self,
        case: Case,
        result: Result,
        grid: Connectivity,
        tolerance: float,
        threads: int = 1,
        fixed: np.ndarray | float = 0.0,
    ) -> None:
        self.case, self.result, self.grid, self.found = case, result, grid, Findings(tolerance)
        self._add = self.found.add
        self.lines, self.buses = positions(case.lines.ids), positions(case.buses.ids)
        self.units = positions(case.generators.ids)
        self.may_switch = case.lines.switchable.copy()
        if result.study.switchable is not None:
            asked = [self.lines[name] for name in result.study.switchable if name in self.lines]
            self.may_switch &= np.isin(np.arange(len(case.lines)), asked)
        self._barred = {(outage, self.lines.get(name)) for outage, name in result.study.barred}
        self.opened = self._switches(result.open_lines, None)
        supply = np.bincount(case.generators.bus, result.energy, len(case.buses)) + fixed
        self.limits = Limits(case, result, grid, supply - case.buses.demand, self.found, threads)

    def before_outages(self) -> None:
        """The preventive switches and the flows that they give."""
        budget = 0 if self.result.model == "bc" else self.result.study.max_preventive
        if budget is not None and len(self.opened) > budget:
            self._add("budget", f"{len(self.opened)} lines are open; at most {budget} may be", None)
        cut = self.grid.take_out(self.opened, {})
        self._report_splits(cut, None)
        state = Switched(None, self.opened, [], cut)
        self.limits.check(
            frozenset(self.opened) - {*cut}, [state], NO_CHANGES, len(self.result.contingencies)
        )

    def after_outages(self, outages: Sequence[Outage], responses: Sequence[Response]) -> np.ndarray:
        """Check each response, and return its MW shed and spilled as (2, contingencies)."""
        by_closes = defaultdict(list)
        for at, (outage, response) in enumerate(zip(outages, responses, strict=True)):
            opens, closes = self._corrective_switches(outage, response)
            by_closes[frozenset(closes)].append((at, opens))

        totals = np.zeros((2, len(outages)))
        for closed, members in sorted(by_closes.items(), key=lambda group: len(group[0])):
            still_open, basis = [line for line in self.opened if line not in closed], Basis()
            cut = self.grid.take_out(still_open, basis)
            start = Switched(None, still_open, [], cut)
            states = {at: self._switch(start, basis, outages[at], opens) for at, opens in members}
            # States of one kind go together: most lines out first, and then by whether injections change.
            order = sorted(
                states, key=lambda at: (-len(states[at].further), _moves(outages[at], responses[at]))
            )
            for first in range(0, len(order), _AT_ONCE):
                which = order[first : first + _AT_ONCE]
                changes, totals[:, which] = self._redispatch(
                    [outages[at] for at in which], [responses[at] for at in which]
                )
                self.limits.check(
                    frozenset(still_open) - {*cut}, [states[at] for at in which], changes, len(order)
                )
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
                if (outage.id, line) in self._barred:
                    self._add("switching", f"line {name} is barred from switching here", outage.id)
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

    def _redispatch(self, outages: list[Outage], responses: list[Response]) -> tuple[Changes, np.ndarray]:
        """Check output, shed and spill. Return the changes of injection, and the totals shed and spilled.

        A unit that neither fails nor moves keeps its energy, which is checked with the schedule.
        """
        units, buses, result, within = self.case.generators, self.case.buses, self.result, self.found.within
        names = [outage.id for outage in outages]
        lost = [row * len(units) + unit for row, outage in enumerate(outages) for unit in outage.units]
        cell, move = self._entries("output", "unit", names, [one.redispatch for one in responses], lost)
        (state, unit), alive = np.divmod(cell, len(units)), np.ones(len(cell))
        alive[np.searchsorted(cell, lost)] = 0.0
        output = alive * result.energy[unit] + move
        low = alive * np.maximum(result.energy - result.down_reserve, result.committed * units.p_min)[unit]
        high = alive * np.minimum(result.energy + result.up_reserve, result.committed * units.p_max)[unit]
        within("output", "the output of unit", units.ids, output, low, high, names, (state, unit))
        moved = Changes(state, units.bus[unit], output - result.energy[unit])

        parts, totals = [moved], np.zeros((2, len(outages)))
        for kind, rule in enumerate(("shed", "spill")):
            maps = [getattr(one, rule) for one in responses]
            if not any(maps):
                continue
            cell, amount = self._entries(rule, "bus", names, maps, [])
            state, bus = np.divmod(cell, len(buses))
            most = np.maximum(buses.demand[bus], 0) if rule == "shed" else self._spillable(cell, moved, unit)
            within(rule, f"{rule} at bus", buses.ids, amount, 0.0, most, names, (state, bus))
            parts.append(Changes(state, bus, amount if rule == "shed" else -amount))
            totals[kind] = np.bincount(state, amount, len(outages))
        if len(parts) == 1:
            return moved, totals
        state, bus, value = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(state, kind="stable")
        return Changes(state[order], bus[order], value[order]), totals

    def _spillable(self, cell: np.ndarray, moved: Changes, unit: np.ndarray) -> np.ndarray:
        """The surplus in each (state, bus) cell, given the units' moves."""
        units, demand = self.case.generators, self.case.buses.demand
        if self.result.study.spill_cost is None or not len(cell):
            return np.zeros(len(cell))
        producer = units.p_min >= 0
        before = np.maximum(-demand, 0) + np.bincount(units.bus, self.result.energy * producer, len(demand))
        theirs = moved.state * len(demand) + moved.bus
        at = np.searchsorted(cell, theirs).clip(max=len(cell) - 1)
        more = np.bincount(at, moved.value * (producer[unit] & (cell[at] == theirs)), len(cell))
        return np.asarray(before[cell % len(demand)] + more)

    def _entries(
        self, rule: str, kind: str, names: list[str], maps: list[Mapping[Id, float]], also: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The maps as a sparse table of states by elements: its cells in order, with `also`, and values."""
        position, size = (
            (self.units, len(self.case.generators)) if kind == "unit" else (self.buses, len(self.case.buses))
        )
        keys = list(chain.from_iterable(maps))
        row = np.arange(len(maps)).repeat(list(map(len, maps)))
        element = np.fromiter(map(position.get, keys, repeat(-1)), np.int64, len(keys))
        value = np.fromiter(chain.from_iterable(one.values() for one in maps if one), np.float64, len(keys))
        usable = (element >= 0) & (np.abs(value) < 1e100)
        for at in np.flatnonzero(~usable).tolist():
            unusable = f"{kind} {keys[at]} has {value[at]}, which is not a usable number"
            self._add(
                rule, unusable if element[at] >= 0 else f"the case has no {kind} {keys[at]}", names[row[at]]
            )
        given = (row * size + element)[usable]
        cell, where = np.unique(np.concatenate((given, np.array(also, dtype=np.int64))), return_inverse=True)
        return cell, np.bincount(where[: len(given)], value[usable], len(cell))


def _moves(outage: Outage, response: Response) -> bool:
    return bool(outage.units or response.redispatch or response.shed or response.spill)
