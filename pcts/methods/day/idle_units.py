"""A large day's LP without the units that stay off, which come back once the prices would pay for them."""

import numpy as np

from pcts.engine.lp import LinearProgram
from pcts.engine.program import Program
from pcts.engine.sifting import SiftedProgram
from pcts.formulation.day_ahead import FirstStage
from pcts.formulation.families import ABSENT
from pcts_kernels.arrays import Bools, Floats

LARGE = 15_000
"""Rows, from which a day's LP is sifted, and gets no Gomory cuts."""
_MARGIN = 1.05  # capacity that is in the LP from the start, over the demand and the requirements


class IdleUnits:
    """See `engine.sifting.Blocks`. A block is a unit that may stay off all day at no cost."""

    def __init__(self, first: FirstStage, program: Program) -> None:
        self._first, own, timing = first, first.units, first.day.timing
        self.units = np.flatnonzero(~program.lower[own.on].any(axis=0) & (timing.initial_status <= 0))
        self.owner = np.full(len(program.cost) + 1, -1)
        block = np.full(own.on.shape[1], -1)
        block[self.units] = np.arange(len(self.units))
        for table in (own.on, own.energy, own.floor, own.ceiling, own.start, own.stop):
            self.owner[table] = block
        for period in own.by_period:
            self.owner[period.curve], self.owner[period.square] = block[period.curved], block[period.squared]
        self.owner[own.warm[0]] = block[own.warm[1]]
        self.owner = self.owner[:ABSENT]
        hottest = np.array([tiers[0][1] if tiers else 0.0 for tiers in timing.startup_costs])
        self._start = hottest * (timing.initial_status < 0)

    def cheapest(self, reduced: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A unit earns no more than its best in each period alone, less one start.

        The rows that it shares hold only `on` and its three outputs. Its other columns add a cost of at least
        0, but for that start. What is left is piecewise linear in the energy, so least at a kink or an end.
        """
        own, table = self._first.units, self._first.case.generators
        low, high = table.p_min, table.p_max
        rise, fall = (reduced[columns] * (columns != own.energy) for columns in (own.ceiling, own.floor))
        energy = np.clip([low, high, high - table.up_max, low + table.down_max], low, high)
        cost = (reduced[own.energy] + rise + fall) * energy
        cost += np.minimum(rise, 0.0) * np.minimum(table.up_max, high - energy)
        cost -= np.maximum(fall, 0.0) * np.minimum(table.down_max, energy - low)
        committed = reduced[own.on] + cost.min(axis=0)
        least = (committed * np.where(committed > 0, lower[own.on], upper[own.on])).sum(axis=0)
        return np.minimum(least + self._start, 0.0)[self.units], np.zeros(len(reduced))

    def dear(self) -> Bools:
        """The blocks that the merit order does not reach in any period."""
        case, day, table = self._first.case, self._first.day, self._first.case.generators
        full = case.period(0).generators
        price = (full.fixed_cost + full.running_cost(full.p_max)) / np.maximum(full.p_max, 1e-9)
        price[np.setdiff1d(np.arange(len(price)), self.units)] = -np.inf
        order, wanted = np.argsort(price, kind="stable"), case.buses.demand.sum(axis=1)
        wanted = wanted + sum(one.amount for one in day.requirements if one.direction == "up")
        before = np.cumsum(table.p_max[:, order], axis=1) - table.p_max[:, order]
        return np.isin(self.units, order[(before >= _MARGIN * wanted[:, None]).all(axis=0)])


class _WithoutIdle(SiftedProgram):
    """Only a unit that is off rests: for any other, the bound of `IdleUnits` would wake it at once."""

    def __init__(self, program: Program, blocks: IdleUnits) -> None:
        super().__init__(program, blocks)
        dear = np.append(blocks.dear(), False)
        self._rest(dear, dear[self._owner[self._columns]])

    def _put_to_rest(self) -> None:
        self._moved[self._owner[np.abs(self._x) > 1e-9]] = self._solves
        super()._put_to_rest()


def relaxed(first: FirstStage, program: Program) -> LinearProgram | SiftedProgram:
    """The LP of a program whose further rows hold no column of a unit but `on` and its outputs."""
    if len(program.row_lower) > LARGE and len((blocks := IdleUnits(first, program)).units):
        return _WithoutIdle(program, blocks)
    return program.relax(devex=True)
