"""The master problem before any cut: the units, each island's balance, and an estimate per contingency."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pcts.data.case import Case
from pcts.engine.program import Assembly, Program
from pcts.formulation.units import UnitColumns, add_units
from pcts.methods.auto.questions import Recourse
from pcts_kernels.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Layout:
    """The program and where things are in it. It does not depend on demand or on line limits."""

    program: Program
    units: UnitColumns
    eta: Ints
    """By contingency, the column that estimates its cost, in the kernels' units."""
    opened: Ints
    """By line that may open before the outage. These only carry the tree's decisions and their cost."""
    balance: Ints
    """By island, the row whose two sides are to be set to its demand."""
    costless: Bools
    """The units whose cost does not depend on their commitment."""


def lay_out(recourse: Recourse, preventive: int, order_twins: bool = True) -> Layout:
    """For so many lines that may open before the outage."""
    case, assembly = recourse.case, Assembly()
    units = add_units(assembly, case)
    eta = assembly.columns(len(recourse.contingencies), 0.0, np.inf, recourse.unit)
    opened = assembly.columns(preventive, 0.0, 1.0, case.study.switch_cost)
    balance = assembly.rows(recourse.network.islands, 0.0, 0.0)
    assembly.entries(balance[recourse.network.island[case.generators.bus]], units.energy, 1.0)
    if order_twins and (pairs := [pair for group in twins(case) for pair in pairwise(group)]):
        first, second = units.on[np.array(pairs).T]
        assembly.rows(len(pairs), 0.0, np.inf, (first, 1.0), (second, -1.0))
    costless = case.generators.fixed_cost == 0
    costless[units.curved] = costless[units.squared] = False
    return Layout(assembly.finish(), units, eta, opened, balance, costless)


def twins(case: Case) -> list[list[int]]:
    """Groups of interchangeable units. Any schedule has a twin of the same cost that commits them in order.

    They share a bus and all data, and a preset with equal weights treats all units alike.
    """
    if not (isinstance(case.study.contingencies, str) and isinstance(case.study.weights, str)):
        return []
    u = case.generators
    data = u.bus, u.p_min, u.p_max, u.fixed_cost, u.energy_cost, u.quadratic_cost, u.must_run
    groups: dict[tuple[object, ...], list[int]] = {}
    for unit, row in enumerate(
        np.column_stack((*data, u.up_cost, u.down_cost, u.up_max, u.down_max)).tolist()
    ):
        curve = u.cost_curves[unit]
        groups.setdefault((*row, None if curve is None else curve.tobytes()), []).append(unit)
    return [group for group in groups.values() if len(group) > 1]
