"""One redispatch within the reserves that makes room on the full lines.

Most outages overload such lines by a little. Under this redispatch they overload nothing, which shows that
they cost nothing with no LP of their own. The LP here only proposes: its flows are computed afresh.
"""

import numpy as np

from pcts.engine.lp import Entries, LinearProgram, Outcome
from pcts.engine.monitor import Monitor
from pcts.network.factors import Network
from pcts_kernels.arrays import Floats
from pcts_kernels.search.recourse import CEILING, ENERGY, FLOOR, Grid, Point, site_table

_FULL = 0.02  # a line with less than this share of its range to spare
_STEPS = np.array([1e-4, 1e-3, 4e-3, 1.5e-2])  # of room, as shares of the range; each is worth the same
_MOVE = 1e-4  # the cost of a MW of redispatch, where a step is worth 1
_ROUNDS = 4


def relieved(network: Network, grid: Grid, point: Point, monitor: Monitor) -> Point:
    """The same floors and ceilings, which alone set a contingency's cost, around the redispatched energy."""
    energy, floor, ceiling = site_table(grid, point, -1)[[ENERGY, FLOOR, CEILING]]
    reach = np.concatenate((ceiling - energy, floor - energy))
    sites, reach = np.flatnonzero(np.abs(reach) > 1e-6) % len(energy), reach[np.abs(reach) > 1e-6]
    base, lines, count, buses = point.monitored, network.lines, len(reach), grid.site_bus[sites]
    if not count:
        return point
    lower, upper = np.minimum(reach, 0.0), np.maximum(reach, 0.0)
    lp = LinearProgram(_MOVE * np.sign(reach), lower, upper, devex=True)
    balance = network.entries(np.arange(lines, network.rows), buses)
    lp.add_rows(_dense(balance), *np.zeros((2, len(balance))))
    low, high = grid.row_low[:lines], grid.row_high[:lines]
    width, moved, watched = np.minimum(high - low, 1e5), point, np.zeros(lines, dtype=np.bool_)
    for _ in range(_ROUNDS):
        flows = moved.monitored
        room = np.minimum(high - flows[:lines], flows[:lines] - low)
        if not len(rows := np.flatnonzero((room < _FULL * width) & (width > 0) & ~watched)):
            break
        watched[rows], ahead = True, high[rows] - flows[rows] < flows[rows] - low[rows]
        effect = np.where(ahead, 1.0, -1.0)[:, None] * network.entries(rows, buses)
        spare = np.maximum(np.where(ahead, high[rows] - base[rows], base[rows] - low[rows]), 0.0)
        first = lp.add_rows(_dense(effect), np.full(len(rows), -np.inf), spare)
        steps, owner = np.outer(width[rows], _STEPS).ravel(), first + np.arange(len(rows)).repeat(len(_STEPS))
        size = len(steps)
        lp.add_columns(-1 / steps, np.zeros(size), steps, Entries(np.arange(size + 1), owner, np.ones(size)))
        solution = lp.guess(monitor)
        if solution.outcome is not Outcome.OPTIMAL:
            break
        change = np.bincount(sites, solution.x[:count], len(energy)).astype(np.float64)
        moved = _redispatched(network, grid, point, change)
    return moved


def _redispatched(network: Network, grid: Grid, point: Point, change: Floats) -> Point:
    """Each site's units share its change in proportion to their reserves."""
    site = grid.unit_site
    reserve = np.where(change[site] > 0, point.ceiling - point.energy, point.energy - point.floor)
    share = change / np.maximum(np.bincount(site, reserve, len(change)), 1e-300)
    energy = np.clip(point.energy + share[site].clip(-1, 1) * reserve, point.floor, point.ceiling)
    injection = np.bincount(grid.site_bus[site], energy, network.buses) - grid.demand
    return point._replace(energy=energy, monitored=network.monitored(injection))


def _dense(matrix: Floats) -> Entries:
    rows, columns = matrix.shape
    return Entries(np.arange(rows + 1) * columns, np.tile(np.arange(columns), rows), matrix.ravel())
