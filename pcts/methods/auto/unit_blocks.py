"""The master's units as blocks that can be priced alone."""

import numpy as np

from pcts.data.elements import Generators
from pcts.formulation.units import UnitColumns
from pcts_kernels.arrays import Floats
from pcts_kernels.units import committed


class UnitBlocks:
    """See `engine.sifting.Blocks`. Of a unit's columns, only `on` may have its bounds changed."""

    def __init__(self, columns: int, own: UnitColumns, units: Generators) -> None:
        self._columns = own
        self._linear = np.array([own.on, own.energy, own.floor, own.ceiling])
        self.owner = np.full(columns, -1)
        self.owner[self._linear] = np.arange(len(units))
        self.owner[own.curve], self.owner[own.square] = own.curved, own.squared
        self._table = np.array([units.p_min, units.p_max, units.up_max, units.down_max, units.quadratic_cost])
        curves = [np.zeros((0, 2)) if curve is None else curve for curve in units.cost_curves]
        self._start = np.cumsum([0, *map(len, curves)], dtype=np.int64)
        self._knots = np.concatenate([np.zeros((0, 2)), *curves])

    def cheapest(self, reduced: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """All of a unit's columns scale with `on`, so its least cost is `on` times that when committed.

        The true costs stand in `square` and `curve`. If a cut rewards raising those, nothing is proven.
        """
        own, price = self._columns, np.zeros((6, len(self._columns.on)))
        price[:4] = reduced[self._linear]
        price[committed.OF_SQUARE, own.squared] = reduced[own.square]
        price[committed.OF_CURVE, own.curved] = reduced[own.curve]
        costs = committed.committed_costs(self._table, self._start, self._knots, price)
        least, slopes = costs * np.where(costs > 0, lower[own.on], upper[own.on]), reduced.copy()
        slopes[own.on] = costs
        return np.where((price[4:] < 0).any(axis=0), -np.inf, least), slopes
