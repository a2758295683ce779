"""Congested grids, and one state of a grid as a plain LP in angles that uses nothing of the solver."""

import math

import numpy as np
from hypothesis import strategies
from scipy.optimize import linprog

import pcts


def congested_grid(seed):
    """A meshed grid with tight limits, where the voltage law binds after most outages."""
    random = np.random.default_rng(seed)
    buses = int(random.integers(4, 7))
    tail = np.append(np.arange(buses), random.integers(0, buses, 3))
    head = (tail + np.append(np.ones(buses, dtype=int), random.integers(2, buses - 1, 3))) % buses
    demand = random.uniform(10, 50, buses) * (np.arange(buses) > 0)
    failing = [f"l{line + 1}" for line in random.choice(len(tail), 3, replace=False)]
    preventive, corrective = [(0, 1), (0, 1), (0, 2), (1, 1), (1, 0), (2, 0)][random.integers(6)]
    return pcts.Case.from_arrays(
        demand=demand,
        from_bus=tail,
        to_bus=head,
        reactance=random.uniform(0.05, 0.5, len(tail)),
        limit=random.uniform(0.12, 0.6, len(tail)) * demand.sum(),
        generator_bus=[0, *random.choice(np.arange(1, buses), 2, replace=False)],
        p_min=random.choice([0, 8], 3),
        p_max=np.array([1.2, 0.7, 0.7]) * demand.sum(),
        energy_cost=np.sort(random.uniform(10, 60, 3)),
        study={
            "contingencies": [[name] for name in [*failing, "g1"]],
            "max_preventive": preventive,
            "max_corrective": corrective,
            **({"spill_cost": None} if random.random() < 0.3 else {}),
        },
    )


def congested():
    return strategies.integers(0, 2**32 - 1).map(congested_grid)


def least_cost(case, out, lost, weight, floor, ceiling, floor_price=0.0, ceiling_price=0.0):
    """The least weighted shed and spill cost with the lines `out` and the units `lost`; inf if infeasible.

    `floor` and `ceiling` are each unit's (lowest, highest) value of that end of its range, and each end may
    carry a price. A `weight` of None is the state before any outage.
    """
    lines, units, study, demand = case.lines, case.generators, case.study, case.buses.demand
    n, m, g = len(demand), len(lines), len(units)
    angle, flow, output, low, high, shed, spill = np.split(
        np.arange(3 * n + m + 3 * g), np.cumsum([n, m, g, g, g, n])
    )
    size, after = spill[-1] + 1, weight is not None
    cost, bounds = np.zeros(size), np.tile([-np.inf, np.inf], (size, 1))
    cost[low], cost[high] = floor_price, ceiling_price
    bounds[low], bounds[high] = np.column_stack(floor), np.column_stack(ceiling)
    if study.angle_limit is not None:
        bounds[angle] = -study.angle_limit, study.angle_limit
    limits = (
        (lines.emergency_reverse_limit, lines.emergency_limit)
        if after
        else (lines.reverse_limit, lines.limit)
    )
    bounds[flow] = np.column_stack((-limits[0], limits[1]))
    bounds[flow[list(out)]] = bounds[output[list(lost)]] = bounds[shed] = bounds[spill] = 0.0
    if after:
        bounds[shed, 1], cost[shed] = np.maximum(demand, 0), weight * study.shed_cost
        if study.spill_cost is not None:
            bounds[spill, 1], cost[spill] = np.inf, weight * study.spill_cost

    unit = np.eye(size)
    alive = [k for k in range(g) if k not in lost]
    balance = unit[shed] - unit[spill]
    np.add.at(balance, units.bus, unit[output])
    np.add.at(balance, lines.to_bus, unit[flow])
    np.add.at(balance, lines.from_bus, -unit[flow])
    closed = [line for line in range(m) if line not in out]
    law = (
        case.base_mva * (unit[angle[lines.from_bus]] - unit[angle[lines.to_bus]])
        - lines.reactance[:, None] * unit[flow]
    )
    surplus = unit[spill].copy()
    np.add.at(surplus, units.bus, -unit[output] * (units.p_min >= 0)[:, None])
    answer = linprog(
        cost,
        A_ub=np.vstack(
            (unit[low[alive]] - unit[output[alive]], unit[output[alive]] - unit[high[alive]], surplus)
        ),
        b_ub=np.concatenate((np.zeros(2 * len(alive)), np.maximum(-demand, 0))),
        A_eq=np.vstack((balance, law[closed])),
        b_eq=np.concatenate((demand, case.base_mva * lines.shift[closed])),
        bounds=bounds,
        options={"presolve": False},
    )
    assert answer.status in (0, 2), answer.message
    return answer.fun if answer.status == 0 else math.inf


def flows(case, out, injection):
    """The flows with these lines out, by least squares on the two laws. Each island must balance."""
    lines, n = case.lines, len(injection)
    closed = np.array([line not in out for line in range(len(lines))], dtype=bool)
    ends = np.eye(n)[lines.from_bus[closed]] - np.eye(n)[lines.to_bus[closed]]
    matrix = np.block([[np.diag(lines.reactance[closed]), -ends], [ends.T, np.zeros((n, n))]])
    right = np.concatenate((-case.base_mva * lines.shift[closed], injection))
    result = np.zeros(len(lines))
    result[closed] = np.linalg.lstsq(matrix, right, rcond=1e-12)[0][: closed.sum()]
    return result
