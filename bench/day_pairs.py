"""The rows of kernels.py for a day's kernels. See kernel_pairs.py."""

from contextlib import closing

import numpy as np
from kernel_pairs import agreeing

from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.formulation.day_ahead import day_contingencies
from pcts.methods.day.benders_guard import BendersGuard
from pcts.methods.day.fleet import build_fleet
from pcts_kernels.network import sweeps
from pcts_kernels.network.day_sweeps import day_overloads
from pcts_kernels.units import mixtures
from pcts_kernels.units.pressures import SOFTEST, Shared
from pcts_kernels.units.spells import new_room

PERIODS = 36
SHAPE = 0.8 + 0.2 * np.sin(np.arange(PERIODS) * np.pi / 12)
MIN_TIME, START_COST = 4, 300.0


def day_screening(grid):
    """Each line's worst overload in each period. The plain side is handed its dense outage factors."""
    flows, shares = grid.outage_factors
    flows, limit = SHAPE[:, None] * flows, 0.9 * np.abs(grid.after_outages()).max(axis=0) + 1e-3
    room = np.array([-limit - flows, limit - flows]).transpose(0, 2, 1).copy()
    lost, tile = flows[:, grid.meshed].T.copy(), sweeps.new_tile(grid.buses, grid.lines)

    def ours():
        with grid.network.borrowed() as (net, _):
            return day_overloads(net, grid.meshed, lost, np.arange(grid.lines), room, tile)[0].T

    def plain():
        worst = [np.abs(own + shares * own[grid.meshed, None]).max(axis=0) for own in flows]
        return np.maximum(worst - limit, 0.0)

    return agreeing(ours, plain)


def unit_pricing(grid):
    """Each unit's cheapest day. The plain side has no ramps, so none binds here."""
    case = grid.case.with_study(contingencies="none", redispatch=False)
    case = case.with_data(
        periods=PERIODS,
        demand=SHAPE[:, None] * case.buses.demand,
        min_up=MIN_TIME,
        min_down=MIN_TIME,
        initial_status=-MIN_TIME,
        startup_costs=[[(1, START_COST)]] * len(case.generators),
    )
    with closing(BendersGuard(case, day_contingencies(case), Settings(), Monitor())) as guard:
        fleet, cost, units = build_fleet(guard.first), guard.program.cost.copy(), grid.case.generators
    price = np.quantile(units.energy_cost, 2.5 * (SHAPE - 0.6).clip(0, 0.4))[:, None] + 1.0
    cost[guard.first.units.energy] -= price
    none, count, fleet.allowed[:] = np.zeros(0, np.int64), len(units), 2
    shared = Shared(
        np.zeros(len(cost) + 1, np.int64), none, np.zeros(0), cost, np.zeros((0, SOFTEST + 1)), none
    )
    empty = np.zeros((count, 1, PERIODS, 6)), np.zeros((count, 1)), np.ones((count, 2), np.int64)
    data = fleet, shared, mixtures.Mixture(*empty), new_room(fleet.cells), np.arange(count)

    def plain():
        """By unit, the least cost of having been on, or off, for so many periods."""
        margin = units.energy_cost - price
        running = units.fixed_cost + np.minimum(margin * units.p_min, margin * units.p_max)
        on, off = np.full((2, MIN_TIME, count), np.inf)
        off[-1] = 0.0
        for own in running:
            on, off = (
                np.vstack((off[-1] + START_COST, on[:-2], on[-2:].min(axis=0))) + own,
                np.vstack((on[-1], off[:-2], off[-2:].min(axis=0))),
            )
        return np.minimum(on, off).min(axis=0)

    return agreeing(lambda: mixtures.least_costs(*data, 0.0, np.zeros((0, 0, 0))), plain)


DAY_PAIRS = {
    f"screening all line outages in {PERIODS} periods": day_screening,
    f"pricing all units over {PERIODS} periods": unit_pricing,
}
