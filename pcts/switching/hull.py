"""One contingency's disjunctive LP: the cheapest mixture of known topologies that fits a schedule.

It only proposes prices. A cut takes its right-hand side from a search over all topologies, so nothing in
this LP, which lacks most rows and columns, can make a cut wrong.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pcts.engine.lp import Entries, LinearProgram, Outcome
from pcts.switching.recourse import Recourse, Situation
from pcts_kernels.arrays import Floats, Ints
from pcts_kernels.recourse import MAY_OPEN, UNDECIDED, site_sums
from pcts_kernels.screening import overloads

PENALTY = 100.0
"""The price of leaving a site's range, over the highest in the case. It keeps the LP feasible."""
_ROW_TOLERANCE = 1e-5  # MW, times the block's weight
_ROW_ROUNDS = 30
_MAX_AGE = 6  # proposals that an unused topology stays for


class Proposal(NamedTuple):
    """A solution of the LP."""

    value: float
    price: Floats
    threshold: float
    """The least cost + price.output among the known topologies."""


@dataclass(eq=False)
class _Block:
    """One topology's response, scaled by its weight."""

    opened: frozenset[int]
    weight: int
    columns: Ints
    controls: Ints
    used: int
    """The last proposal that gave it weight."""
    relief: set[int] = field(default_factory=set)
    rows: dict[tuple[int, int], int] = field(default_factory=dict)
    """(monitored row, side) -> LP row. Side is 1 for the lower limit, -1 for the upper, 0 for both."""


class Hull:
    """min sum of block costs, with the weights summing to 1 and the sites' outputs to within their range."""

    def __init__(self, recourse: Recourse, contingency: int) -> None:
        grid = self._grid = recourse.grid
        self._recourse, self._contingency = recourse, contingency
        self._failed = frozenset(recourse.contingencies.lines(contingency).tolist())
        self._least = site_sums(grid, contingency, grid.unit_least)
        self._most = site_sums(grid, contingency, grid.unit_most)
        self._blocks: dict[frozenset[int], _Block] = {}
        self._weights: list[tuple[float, frozenset[int]]] = []  # the latest mixture
        self._binding: tuple[Ints, Floats] = np.zeros(0, dtype=np.int64), np.zeros(0)  # its limits and duals
        sites = len(grid.site_bus)
        penalty = PENALTY * recourse.steepest
        spill = np.where(grid.site_spills, min(grid.spill_cost[contingency], penalty), penalty)
        self._lowest = -spill
        cost = np.concatenate((spill, np.full(sites, penalty)))
        self._cost, self._proposals = cost, 0
        self._start()

    def _start(self) -> None:
        """One row per site, with a penalty on either side, and one for the weights."""
        cost, sites = self._cost, len(self._least)
        self._lp = LinearProgram(
            cost, np.zeros(2 * sites), np.full(2 * sites, np.inf), devex=True, scale=False
        )
        start = np.append(np.arange(0, 2 * sites + 1, 2), 2 * sites)
        entries = Entries(start, np.arange(2 * sites).reshape(2, -1).T.ravel(), np.tile([1.0, -1.0], sites))
        self._lp.add_rows(entries, np.ones(sites + 1), np.ones(sites + 1))

    def learn(self, opened: frozenset[int], dual: Floats, usage: Floats) -> bool:
        """Take in a topology's LP solution: its binding rows, and where it sheds. True if any is new."""
        sites, buses = len(self._least), len(self._grid.demand)
        size = len(self._lp.cost) + len(self._lp.row_lower)
        opened |= self._failed
        block = self._blocks.get(opened) or self._add_block(opened)
        relief = [
            bus for bus in np.flatnonzero(usage[sites : sites + buses]).tolist() if bus not in block.relief
        ]
        if relief:
            self._add_relief(block, np.array(relief))
        rows = np.flatnonzero(dual)
        self._add_limits(block, rows, np.sign(dual[rows]).astype(np.int64))
        return len(self._lp.cost) + len(self._lp.row_lower) > size

    def propose(self, at: Situation) -> Proposal | None:
        """Solve for this schedule and node. None if no known topology is allowed there."""
        self._forget()
        lp, sites = self._lp, len(self._least)
        fees = np.array([self._fee(block, at) for block in self._blocks.values()])
        allowed = np.isfinite(fees)
        if not allowed.any():
            return None
        weights = np.array([block.weight for block in self._blocks.values()])
        fees, upper = np.where(allowed, fees, lp.cost[weights]), np.where(allowed, np.inf, 0.0)
        if (upper != lp.upper[weights]).any() or (fees != lp.cost[weights]).any():
            lp.set_costs(weights, fees)
            lp.set_bounds(weights, np.zeros(len(weights)), upper)
        ends = (site_sums(self._grid, self._contingency, end) for end in (at.point.floor, at.point.ceiling))
        lp.set_row_bounds(np.arange(sites), *ends)
        for _ in range(_ROW_ROUNDS):
            solution = lp.solve(self._recourse.monitor)
            if solution.outcome is not Outcome.OPTIMAL:
                return None
            used = [block for block in self._blocks.values() if solution.x[block.weight] > 1e-9]
            if not sum(self._add_overloads(block, solution.x) for block in used):
                break
        self._weights = [(float(solution.x[block.weight]), block.opened - self._failed) for block in used]
        rows = [(key[0], row) for block in used for key, row in block.rows.items() if key[1]]
        monitored, position = np.array(rows, dtype=np.int64).reshape(-1, 2).T
        known = position < len(solution.duals)
        self._binding = monitored[known], np.abs(solution.duals[position[known]])
        self._proposals += 1
        for block in used:
            block.used = self._proposals
        price = np.maximum(-solution.duals[:sites], self._lowest)
        return Proposal(float(lp.cost @ solution.x), price, float(solution.duals[sites]))

    def _forget(self) -> None:
        """Rebuild the LP once enough of its topologies have gone out of use."""
        kept = [block for block in self._blocks.values() if block.used >= self._proposals - _MAX_AGE]
        if len(self._blocks) - len(kept) >= max(2, len(kept) // 2):
            self._blocks = {}
            self._start()
            for old in kept:
                block = self._add_block(old.opened)
                block.used = old.used
                if old.relief:
                    self._add_relief(block, np.array(sorted(old.relief)))
                self._add_limits(block, *np.array(list(old.rows)).T)

    def mixed_lines(self, at: Situation) -> list[int]:
        """The lines that the latest mixture opens in part, first those that move its binding flows most."""
        share: dict[int, float] = {}
        for weight, opened in self._weights:
            for line in opened:
                share[line] = share.get(line, 0.0) + weight
        lines = np.array(sorted(line for line in share if share[line] < 1 - 1e-6), dtype=np.int64)
        part = np.array([share[line] for line in lines.tolist()])
        monitored, duals = self._binding
        effect = duals @ np.abs(self._grid.response[monitored[:, None], len(self._grid.demand) + lines])
        score = effect * np.abs(at.point.monitored[lines]) * np.sqrt(np.minimum(part, 1 - part))
        return [int(line) for line in lines[np.argsort(-score, kind="stable")]]

    def _fee(self, block: _Block, at: Situation) -> float:
        """The switching cost of a topology at this node, or inf if the node rules it out."""
        for pin in at.pins[self._contingency].tolist():
            if pin >= 0 and (pin >> 1 in block.opened) != pin & 1:
                return np.inf
        moves = block.opened.symmetric_difference(at.opened) - self._failed
        states = at.state[list(moves)].tolist()
        switches = len(moves) - min(states.count(UNDECIDED), at.rules.preventive)
        if switches > at.rules.corrective or min(states, default=MAY_OPEN) < MAY_OPEN:
            return np.inf
        return self._grid.switch_cost * switches

    def _add_block(self, opened: frozenset[int]) -> _Block:
        grid, sites, lines = self._grid, len(self._least), np.array(sorted(opened), dtype=np.int64)
        buses, controls = len(grid.demand), grid.response.shape[1]
        free = np.concatenate((buses + lines, np.arange(buses + len(grid.tail), controls)))
        count = sites + 1 + len(free)
        lower = np.concatenate((np.where(self._least < 0, -np.inf, 0.0), [0.0], np.full(len(free), -np.inf)))
        start = np.minimum(np.arange(count + 1), sites + 1)
        entries = Entries(start, np.arange(sites + 1), np.ones(sites + 1))
        first = self._lp.add_columns(np.zeros(count), lower, np.full(count, np.inf), entries)
        columns = np.delete(np.arange(first, first + count), sites)
        block = self._blocks[opened] = _Block(
            opened, first + sites, columns, np.concatenate((grid.site_bus, free)), self._proposals
        )
        held = np.flatnonzero(self._least)
        sign = np.concatenate((np.ones(sites), -np.ones(len(held))))
        self._add_ranges(
            block, columns[np.append(np.arange(sites), held)], np.append(self._most, self._least[held]), sign
        )
        balances = len(grid.tail) + np.arange(self._recourse.network.islands)
        self._add_limits(
            block, np.append(lines, balances), np.zeros(len(lines) + len(balances), dtype=np.int64)
        )
        return block

    def _add_ranges(self, block: _Block, columns: Ints, end: Floats, sign: Floats) -> None:
        """sign * (column - end * weight) <= 0."""
        count = len(columns)
        position = np.column_stack((columns, np.full(count, block.weight))).ravel()
        entries = Entries(
            np.arange(0, 2 * count + 1, 2), position, np.column_stack((sign, -sign * end)).ravel()
        )
        self._lp.add_rows(entries, np.full(count, -np.inf), np.zeros(count))

    def _add_relief(self, block: _Block, buses: Ints) -> None:
        grid, count = self._grid, len(buses)
        demand = grid.demand[buses]
        sheds = demand > 0
        cost = np.where(sheds, grid.shed_cost[self._contingency], -grid.spill_cost[self._contingency])
        monitored, rows = np.array([row for row, _ in block.rows]), np.array(list(block.rows.values()))
        value = grid.response[np.ix_(monitored, buses)].T.ravel()
        entries = Entries(np.arange(count + 1) * len(rows), np.tile(rows, count), value)
        first = self._lp.add_columns(
            cost, np.where(sheds, 0.0, -np.inf), np.where(sheds, np.inf, 0.0), entries
        )
        columns = np.arange(first, first + count)
        self._add_ranges(block, columns, demand, np.sign(demand))
        block.columns, block.controls = np.append(block.columns, columns), np.append(block.controls, buses)
        block.relief.update(buses.tolist())

    def _add_overloads(self, block: _Block, x: Floats) -> int:
        grid, weight = self._grid, x[block.weight]
        limits = grid.row_low, grid.row_high, _ROW_TOLERANCE / weight
        rows, sides = overloads(
            grid.effect, self._recourse.unloaded, block.controls, x[block.columns] / weight, *limits
        )
        return self._add_limits(block, rows, sides)

    def _add_limits(self, block: _Block, monitored: Ints, sides: Ints) -> int:
        """response @ columns + (unloaded - limit) * weight, against 0. Return how many rows were new."""
        asked = zip(monitored.tolist(), sides.tolist(), strict=True)
        new = [key for key in asked if key not in block.rows and (key[0], 0) not in block.rows]
        if new:
            grid, (monitored, sides) = self._grid, np.array(new).T
            limit = np.where(
                sides > 0, grid.row_low[monitored], np.where(sides < 0, grid.row_high[monitored], 0.0)
            )
            value = np.column_stack(
                (
                    grid.response[monitored[:, None], block.controls],
                    self._recourse.unloaded[monitored] - limit,
                )
            )
            position = np.tile(np.append(block.columns, block.weight), len(new))
            entries = Entries(np.arange(len(new) + 1) * value.shape[1], position, value.ravel())
            first = self._lp.add_rows(
                entries, np.where(sides < 0, -np.inf, 0.0), np.where(sides > 0, np.inf, 0.0)
            )
            block.rows.update(zip(new, range(first, first + len(new)), strict=True))
        return len(new)
