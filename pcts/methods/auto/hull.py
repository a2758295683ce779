"""One contingency's disjunctive LP: the cheapest mixture of known topologies that fits a schedule.

It only proposes prices. A cut takes its right-hand side from a search over all topologies, so nothing in
this LP, which lacks most rows and columns, can make a cut wrong.
"""

from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from pcts.engine.lp import Entries, LinearProgram, Outcome
from pcts.methods.auto.answers import Duals
from pcts.methods.auto.questions import Recourse, Situation
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.search.recourse import (
    CEILING,
    ENERGY,
    FLOOR,
    LEAST,
    MAY_OPEN,
    MOST,
    UNDECIDED,
    Point,
    site_table,
)

PENALTY = 100.0
"""The price of leaving a site's range, over the highest in the case. It keeps the LP feasible."""
_ROW_TOLERANCE = 1e-5  # MW, times the block's weight
_HELD = 1e-7  # MW of range
_USUAL_SIZE = 280  # rows at which a solve takes about as long as one of the master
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

    def limits(self) -> tuple[Ints, Ints]:
        """Its monitored rows, and their rows in the LP."""
        count = len(self.rows)
        monitored = np.fromiter((key[0] for key in self.rows), np.int64, count)
        return monitored, np.fromiter(self.rows.values(), np.int64, count)


class Hull:
    """min sum of block costs, with the weights summing to 1 and the sites' outputs to within their range.

    Output is measured from the nearer end of its site's whole range. A site that the schedule holds at that
    end is there in every block, so it stays out of the LP, and its price follows from the limits' duals.
    """

    def __init__(self, recourse: Recourse, contingency: int, point: Point) -> None:
        grid = self._grid = recourse.grid
        self._recourse, self._network, self._contingency = recourse, recourse.network, contingency
        self._failed = frozenset(recourse.contingencies.lines(contingency).tolist())
        self._weights: list[tuple[float, frozenset[int]]] = []  # the latest mixture
        self._binding: tuple[Ints, Floats] = np.zeros(0, dtype=np.int64), np.zeros(0)  # its limits and duals
        self._highest = PENALTY * recourse.steepest
        self._lowest = -np.minimum(
            np.where(grid.site_spills, grid.spill_cost[contingency], np.inf), self._highest
        )
        self._proposals = 0
        self.work = 0.0
        """The proposals so far, counted in LPs of the master."""
        self.credit = 0.0
        """The work that it is allowed besides its share."""
        self._start(point)

    def _start(self, point: Point) -> None:
        """No block and no site. Row 0 sums the weights."""
        least, most, energy = site_table(self._grid, point, self._contingency)[[LEAST, MOST, ENERGY]]
        self._base = np.where(most - energy < energy - least, most, least)
        self._reach = least + most - 2 * self._base
        self._injection = (
            np.bincount(self._grid.site_bus, self._base, self._network.buses) - self._grid.demand
        )
        self._rest = self._network.monitored(self._injection)
        self._blocks: dict[frozenset[int], _Block] = {}
        self._row = np.zeros(len(least), dtype=np.int64)  # each site's, or 0 while it is out
        self._lp = LinearProgram(np.zeros(0), np.zeros(0), np.zeros(0), devex=True, scale=False, either=True)
        self._lp.add_rows(Entries.empty(1), np.ones(1), np.ones(1))
        self._add_loose_sites(point)

    def learn(self, opened: frozenset[int], duals: Duals, relieved: Ints) -> bool:
        """Take in a topology's LP solution: its binding rows, and where it sheds. True if any is new."""
        size = len(self._lp.cost) + len(self._lp.row_lower)
        opened |= self._failed
        block = self._blocks.get(opened) or self._add_block(opened)
        relief = [bus for bus in relieved.tolist() if bus not in block.relief]
        if relief:
            self._add_relief(block, np.array(relief))
        self._add_limits(block, duals.rows, np.sign(duals.values).astype(np.int64))
        return len(self._lp.cost) + len(self._lp.row_lower) > size

    def propose(self, at: Situation) -> Proposal | None:
        """Solve for this schedule and node. None if no known topology is allowed there."""
        self._forget(at.point)
        lp, allowed = self._lp, self._enter(at)
        if not allowed:
            return None
        for _ in range(_ROW_ROUNDS):
            self.work += (self.size / _USUAL_SIZE) ** 2
            solution = lp.guess(self._recourse.monitor)
            if solution.outcome is Outcome.INFEASIBLE and self._add_sites(self._reach != 0, at.point):
                continue  # only a site that is in the LP can pay to leave its range
            if solution.outcome is not Outcome.OPTIMAL:
                return None
            value, price = float(lp.cost @ solution.x), self._prices(allowed, solution.duals)
            used = [block for block in allowed if solution.x[block.weight] > 1e-9]
            if sum(self._add_overloads(block, solution.x) for block in used):
                continue
            # Past these prices, a site that is out would rather pay to leave its range.
            tempted = np.where(
                self._reach > 0, price > self._highest, (price < self._lowest) & (self._reach < 0)
            )
            if not self._add_sites(tempted, at.point):
                break
        if solution.outcome is not Outcome.OPTIMAL:
            return None
        self._weights = [(float(solution.x[block.weight]), block.opened - self._failed) for block in used]
        rows = [(key[0], row) for block in used for key, row in block.rows.items() if key[1]]
        monitored, position = np.array(rows, dtype=np.int64).reshape(-1, 2).T
        known = position < len(solution.duals)
        self._binding = monitored[known], np.abs(solution.duals[position[known]])
        self._proposals += 1
        for block in used:
            block.used = self._proposals
        price = np.clip(price, self._lowest, self._highest)
        return Proposal(value, price, float(solution.duals[0] + price @ self._base))

    def _enter(self, at: Situation) -> list[_Block]:
        """Move the LP to a schedule and node, and return the blocks that are allowed there."""
        lp, blocks = self._lp, list(self._blocks.values())
        fees = np.array([self._fee(block, at) for block in blocks])
        allowed = np.isfinite(fees)
        weights = np.array([block.weight for block in blocks], dtype=np.int64)
        fees, upper = np.where(allowed, fees, lp.cost[weights]), np.where(allowed, np.inf, 0.0)
        if (upper != lp.upper[weights]).any() or (fees != lp.cost[weights]).any():
            lp.set_costs(weights, fees)
            lp.set_bounds(weights, np.zeros(len(weights)), upper)
        present = np.flatnonzero(self._row)
        lp.set_row_bounds(self._row[present], *self._ranges(at.point)[:, present])
        self._add_loose_sites(at.point)
        return list(compress(blocks, allowed))

    def _prices(self, blocks: list[_Block], duals: Floats) -> Floats:
        """For a site that is out, the mildest price at which no block wants to move it."""
        price, out = -duals[self._row], np.flatnonzero(self._row == 0)
        if len(out):
            worth = []
            for block in blocks:
                monitored, rows = block.limits()
                worth.append(duals[rows] @ self._network.entries(monitored, self._grid.site_bus[out]))
            price[out] = np.where(self._reach[out] > 0, np.max(worth, axis=0), np.min(worth, axis=0))
        return price

    def _forget(self, point: Point) -> None:
        """Rebuild the LP once enough of its topologies have gone out of use."""
        kept = [block for block in self._blocks.values() if block.used >= self._proposals - _MAX_AGE]
        if len(self._blocks) - len(kept) >= max(2, len(kept) // 2):
            self._start(point)
            for old in kept:
                block = self._add_block(old.opened)
                block.used = old.used
                if old.relief:
                    self._add_relief(block, np.array(sorted(old.relief)))
                self._add_limits(block, *np.array(list(old.rows)).T)

    @property
    def size(self) -> int:
        """The rows of the LP."""
        return len(self._lp.row_lower)

    def heaviest(self) -> frozenset[int] | None:
        """The open lines of the topology with the most weight in the latest mixture."""
        return max(self._weights, key=lambda pair: pair[0])[1] if self._weights else None

    def mixed_lines(self, at: Situation) -> list[int]:
        """The lines that the latest mixture opens in part, first those that move its binding flows most."""
        share: dict[int, float] = {}
        for weight, opened in self._weights:
            for line in opened:
                share[line] = share.get(line, 0.0) + weight
        lines = np.array(sorted(line for line in share if share[line] < 1 - 1e-6), dtype=np.int64)
        part = np.array([share[line] for line in lines.tolist()])
        monitored, duals = self._binding
        effect = duals @ np.abs(self._network.entries(monitored, self._network.buses + lines))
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

    def _ranges(self, point: Point) -> Floats:
        """The sites' floors and ceilings, from the base."""
        return np.asarray(site_table(self._grid, point, self._contingency)[FLOOR : CEILING + 1] - self._base)

    def _add_loose_sites(self, point: Point) -> None:
        self._add_sites(np.abs(self._ranges(point)).max(axis=0) > _HELD, point)

    def _add_sites(self, wanted: Bools, point: Point) -> bool:
        """A row for each, with a penalty on either side, and a column in every block. True if any is new."""
        sites = np.flatnonzero(wanted & (self._row == 0))
        if count := len(sites):
            first = self._lp.add_rows(Entries.empty(count), *self._ranges(point)[:, sites])
            rows = self._row[sites] = np.arange(first, first + count)
            cost = np.append(-self._lowest[sites], np.full(count, self._highest))
            entries = Entries(np.arange(2 * count + 1), np.tile(rows, 2), np.repeat([1.0, -1.0], count))
            self._lp.add_columns(cost, np.zeros(2 * count), np.full(2 * count, np.inf), entries)
            for block in self._blocks.values():
                self._add_outputs(block, sites)
        return count > 0

    def _add_block(self, opened: frozenset[int]) -> _Block:
        grid, lines = self._grid, np.array(sorted(opened), dtype=np.int64)
        buses, controls = self._network.buses, self._network.controls
        free = np.concatenate((buses + lines, np.arange(buses + len(grid.tail), controls)))
        count = 1 + len(free)
        lower = np.append(0.0, np.full(len(free), -np.inf))
        entries = Entries(np.minimum(np.arange(count + 1), 1), np.zeros(1, dtype=np.int64), np.ones(1))
        first = self._lp.add_columns(np.zeros(count), lower, np.full(count, np.inf), entries)
        block = _Block(opened, first, np.arange(first + 1, first + count), free, self._proposals)
        self._blocks[opened] = block
        self._add_outputs(block, np.flatnonzero(self._row))
        equal = np.append(lines, len(grid.tail) + np.arange(self._recourse.network.islands))
        self._add_limits(block, equal, np.zeros(len(equal), dtype=np.int64))
        return block

    def _add_outputs(self, block: _Block, sites: Ints) -> None:
        buses = self._grid.site_bus[sites]
        self._add_injections(block, buses, self._reach[sites], np.zeros(len(sites)), self._row[sites, None])

    def _add_relief(self, block: _Block, buses: Ints) -> None:
        grid, demand = self._grid, self._grid.demand[buses]
        cost = np.where(demand > 0, grid.shed_cost[self._contingency], -grid.spill_cost[self._contingency])
        self._add_injections(block, buses, demand, cost, np.zeros((len(buses), 0), dtype=np.int64))
        block.relief.update(buses.tolist())

    def _add_injections(self, block: _Block, buses: Ints, reach: Floats, cost: Floats, sums: Ints) -> None:
        """Columns between 0 and `reach` times the weight. Each also counts in its rows of `sums`."""
        count, sign = len(buses), np.where(reach < 0, -1.0, 1.0)
        monitored, rows = block.limits()
        value = np.hstack((self._network.entries(monitored, buses).T, np.ones(sums.shape)))
        position = np.hstack((np.tile(rows, (count, 1)), sums))
        entries = Entries(np.arange(count + 1) * value.shape[1], position.ravel(), value.ravel())
        lower, upper = np.where(reach < 0, -np.inf, 0.0), np.where(reach < 0, 0.0, np.inf)
        columns = self._lp.add_columns(cost, lower, upper, entries) + np.arange(count)
        position = np.column_stack((columns, np.full(count, block.weight))).ravel()
        value = np.column_stack((sign, -sign * reach)).ravel()
        entries = Entries(np.arange(0, 2 * count + 1, 2), position, value)
        self._lp.add_rows(entries, np.full(count, -np.inf), np.zeros(count))
        block.columns, block.controls = np.append(block.columns, columns), np.append(block.controls, buses)

    def _add_overloads(self, block: _Block, x: Floats) -> int:
        grid, weight = self._grid, x[block.weight]
        controls = np.bincount(block.controls, x[block.columns] / weight, self._network.controls).astype(
            np.float64
        )
        controls[: self._network.buses] += self._injection
        values = self._network.monitored(controls)
        rows = np.flatnonzero(
            np.maximum(grid.row_low - values, values - grid.row_high) > _ROW_TOLERANCE / weight
        )
        return self._add_limits(block, rows, np.where(values[rows] < grid.row_low[rows], 1, -1))

    def _add_limits(self, block: _Block, monitored: Ints, sides: Ints) -> int:
        """response @ columns + (rest - limit) * weight, against 0. Return how many rows were new."""
        asked = zip(monitored.tolist(), sides.tolist(), strict=True)
        new = [key for key in asked if key not in block.rows and (key[0], 0) not in block.rows]
        if new:
            grid, (monitored, sides) = self._grid, np.array(new).T
            limit = np.where(
                sides > 0, grid.row_low[monitored], np.where(sides < 0, grid.row_high[monitored], 0.0)
            )
            value = np.column_stack(
                (
                    self._network.entries(monitored, block.controls),
                    self._rest[monitored] - limit,
                )
            )
            position = np.tile(np.append(block.columns, block.weight), len(new))
            entries = Entries(np.arange(len(new) + 1) * value.shape[1], position, value.ravel())
            first = self._lp.add_rows(
                entries, np.where(sides < 0, -np.inf, 0.0), np.where(sides > 0, np.inf, 0.0)
            )
            block.rows.update(zip(new, range(first, first + len(new)), strict=True))
        return len(new)
