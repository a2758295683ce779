"""The case as the recourse kernels see it: units grouped into sites, and costs scaled to order 1."""

from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.data.costs import positive_marginal_costs
from pcts.formulation.units import always_on
from pcts.network.contingencies import Contingencies
from pcts.network.factors import Network
from pcts_kernels.arrays import Floats
from pcts_kernels.search.recourse import Grid

_STEEPEST = 1e3


class Grids(NamedTuple):
    """The contingencies, and the state before any outage as one more that fails and sheds nothing."""

    outages: Grid
    intact: Grid
    unit: float
    """The $/h of one unit of the kernels' cost."""
    steepest: float
    """The highest price in the case, in those units per MW."""


def build_grids(case: Case, contingencies: Contingencies, network: Network) -> Grids:
    """Scale the costs and group the units into sites."""
    units, study, weights = case.generators, case.study, contingencies.weights
    unit, steepest = _cost_scale(case, weights)
    sites, unit_site = np.unique(2 * units.bus + (units.p_min >= 0), return_inverse=True)
    on = always_on(case)
    can_spill = (units.p_min >= 0) & (study.spill_cost is not None)
    outages = Grid(
        np.array(case.lines.from_bus),
        np.array(case.lines.to_bus),
        network.by_size,
        network.tight,
        *network.limits(case, emergency=True),
        np.array(case.buses.demand),
        sites // 2,
        sites % 2 == 1,
        unit_site,
        np.where(on & ~can_spill, units.p_min, np.minimum(units.p_min, 0.0)),
        np.where(on, units.p_max, np.maximum(units.p_max, 0.0)),
        contingencies.line_start,
        contingencies.line_index,
        contingencies.unit_start,
        contingencies.unit_index,
        weights * (study.shed_cost / unit),
        np.full(len(weights), np.inf) if study.spill_cost is None else weights * (study.spill_cost / unit),
        study.switch_cost / unit,
    )
    low, high = network.limits(case, emergency=False)
    none, never = np.zeros(2, dtype=np.int64), np.full(1, np.inf)
    intact = outages._replace(
        row_low=low, row_high=high, line_start=none, unit_start=none, shed_cost=never, spill_cost=never
    )
    return Grids(outages, intact._replace(switch_cost=0.0), unit, steepest)


def _cost_scale(case: Case, weights: Floats) -> tuple[float, float]:
    """Tolerances on costs are absolute, so the unit follows the offers, and the size of a small grid.

    It gives way to a huge penalty, to keep the kernels' prices within `_STEEPEST`.
    """
    study = case.study
    penalty = float(weights.max(initial=0.0)) * max(study.shed_cost, study.spill_cost or 0.0)
    offer = float(positive_marginal_costs(case.generators).max(initial=0.0)) or penalty or 1.0
    highest = max(offer, penalty)
    natural = min(highest, 10 * offer) * min(float(np.abs(case.generators.p_max).sum()) / 100, 1.0)
    unit = max(natural, highest / _STEEPEST)
    return unit, highest / unit
