"""The optimum of a small case, written straight from the model and solved by HiGHS's MIP solver.

It reads a `Case` and uses nothing else of pcts. Every allowed topology of every state is listed, and gets
its own copy of the network, scaled by a binary that says whether it is the one in use. So there is no
big-M and no connectivity constraint.
"""

import math
from collections import defaultdict, namedtuple
from itertools import combinations, pairwise

import highspy
import numpy as np

INF = math.inf

Copy = namedtuple("Copy", "chosen outputs angles flows")


class Mip:
    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, lower=0.0, upper=INF, cost=0.0, binary=False):
        self.columns.append((cost, lower, 1.0 if binary else upper, binary))
        return len(self.columns) - 1

    def row(self, lower, terms, upper):
        summed = defaultdict(float)
        for coefficient, column in terms:
            summed[column] += coefficient
        self.rows.append((lower, {column: value for column, value in summed.items() if value}, upper))

    def within(self, low, column, high, chosen):
        """low * chosen <= column <= high * chosen."""
        if low > -INF:
            self.row(0, [(1, column), (-low, chosen)], INF)
        if high < INF:
            self.row(-INF, [(1, column), (-high, chosen)], 0)

    def load(self, presolve, **options):
        highs = highspy.Highs()
        options = {"output_flag": False, "mip_rel_gap": 1e-8, "mip_feasibility_tolerance": 1e-7} | options
        options |= {"presolve": "on" if presolve else "off", "mip_heuristic_run_feasibility_jump": False}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        cost, lower, upper, binary = np.array(self.columns, dtype=float).T.copy()
        every = np.arange(len(cost), dtype=np.int32)
        highs.addVars(len(cost), lower, upper)
        highs.changeColsCost(len(cost), every, cost)
        highs.changeColsIntegrality(len(cost), every, binary.astype(np.uint8))
        lower, terms, upper = zip(*self.rows, strict=True)
        start = np.cumsum([0, *map(len, terms)], dtype=np.int32)
        index = np.array([column for row in terms for column in row], dtype=np.int32)
        value = np.array([value for row in terms for value in row.values()], dtype=float)
        highs.addRows(
            len(terms), np.array(lower, float), np.array(upper, float), len(index), start[:-1], index, value
        )
        return highs

    def add_topology(self, case, out, weight):
        return add_topology(self, case, out, weight)

    def solve(self, presolve):
        """The optimum and its point, or `inf` and None."""
        highs = self.load(presolve)
        highs.run()
        status = highs.getModelStatus()
        if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
            return self.solve(False) if presolve else (INF, None)  # presolve can be wrong about this
        assert status == highspy.HighsModelStatus.kOptimal, status
        return highs.getObjectiveValue(), highs.getSolution().col_value


def islands(case, out):
    """The partition of the buses with these lines out."""
    part = {bus: frozenset([bus]) for bus in range(len(case.buses))}
    for line, (a, b) in enumerate(zip(case.lines.from_bus.tolist(), case.lines.to_bus.tolist(), strict=True)):
        if line not in out:
            joined = part[a] | part[b]
            part.update(dict.fromkeys(joined, joined))
    return set(part.values())


def subsets(items, most):
    sizes = range(len(items) + 1 if most is None else most + 1)
    return [frozenset(subset) for size in sizes for subset in combinations(items, size)]


def outages(case):
    """(failed lines, failed units, weight) of each contingency."""
    study, units, count = case.study, case.generators, len(case.lines)
    names = case.lines.ids + units.ids
    if isinstance(study.contingencies, str):
        listed = [] if study.contingencies == "none" else [(item,) for item in range(len(names))]
        if study.contingencies == "n-1-meshed":
            listed = [outage for outage in listed if islands(case, outage) == islands(case, ())]
        if study.contingencies == "n-2":
            listed += combinations(range(len(names)), 2)
    else:
        listed = [[names.index(name) for name in outage] for outage in study.contingencies]
    weights = study.weights
    if isinstance(weights, str):
        weights = [1.0 if weights == "each" else 1.0 / len(listed) for _ in listed]
    loads = {*np.flatnonzero(case.buses.demand > 0), *units.bus[units.p_min < 0]}
    for outage, weight in zip(listed, weights, strict=True):
        lines = frozenset(item for item in outage if item < count)
        lost = {item - count for item in outage if item >= count}
        if study.trip_stranded:
            dark = {bus for island in islands(case, lines) if not island & loads for bus in island}
            lost |= {unit for unit, bus in enumerate(units.bus) if bus in dark}
        yield lines, lost, weight


def candidates(case):
    allowed = case.lines.ids if case.study.switchable is None else case.study.switchable
    return [
        line
        for line, name in enumerate(case.lines.ids)
        if case.lines.switchable[line] and name in allowed and islands(case, {line}) == islands(case, ())
    ]


def preventive_choices(case, budget):
    return [
        opened for opened in subsets(candidates(case), budget) if islands(case, opened) == islands(case, ())
    ]


def corrective_choices(case, opened, failed, budget, barred=()):
    """(all lines out in the end, number of switches) of each allowed response."""
    for switched in subsets([line for line in candidates(case) if line not in {*failed, *barred}], budget):
        out = (opened ^ switched) | failed
        if islands(case, out) == islands(case, out - (switched - opened)):
            yield out, len(switched)


def add_injections(mip, case, weight):
    """A topology's binary, its units' outputs, and the terms of each bus's injection."""
    units, study, emergency = case.generators, case.study, weight is not None
    chosen = mip.variable(binary=True)
    inflow = [[(-demand, chosen)] for demand in case.buses.demand]
    outputs = [mip.variable(-INF) for _ in units.ids]
    for unit, output in enumerate(outputs):
        mip.within(min(units.p_min[unit], 0), output, max(units.p_max[unit], 0), chosen)
        inflow[units.bus[unit]].append((1, output))
    for bus, demand in enumerate(case.buses.demand):
        if emergency and demand > 0:
            shed = mip.variable(cost=weight * study.shed_cost)
            mip.within(-INF, shed, demand, chosen)
            inflow[bus].append((1, shed))
        if emergency and study.spill_cost is not None:
            spill = mip.variable(cost=weight * study.spill_cost)
            local = [
                (-1, p) for unit, p in enumerate(outputs) if units.bus[unit] == bus and units.p_min[unit] >= 0
            ]
            mip.row(-INF, [(1, spill), (min(demand, 0), chosen), *local], 0)
            inflow[bus].append((-1, spill))
    return chosen, outputs, inflow


def add_topology(mip, case, out, weight):
    """One copy of the network. `weight` is None before any outage."""
    lines, limit, emergency = case.lines, case.study.angle_limit, weight is not None
    chosen, outputs, inflow = add_injections(mip, case, weight)
    angles = [mip.variable(-INF) for _ in case.buses.ids]
    for angle in angles if limit is not None else ():
        mip.within(-limit * case.base_mva, angle, limit * case.base_mva, chosen)
    forward = lines.emergency_limit if emergency else lines.limit
    backward = lines.emergency_reverse_limit if emergency else lines.reverse_limit
    flows = {line: mip.variable(-INF) for line in range(len(lines)) if line not in out}
    for line, flow in flows.items():
        a, b = lines.from_bus[line], lines.to_bus[line]
        mip.within(-backward[line], flow, forward[line], chosen)
        shift = case.base_mva * lines.shift[line]
        mip.row(0, [(lines.reactance[line], flow), (-1, angles[a]), (1, angles[b]), (shift, chosen)], 0)
        inflow[a].append((-1, flow))
        inflow[b].append((1, flow))
    for terms in inflow:
        mip.row(0, terms, 0)
    return Copy(chosen, outputs, angles, flows)


def add_state(mip, case, topologies, weight=None):
    """Each topology's binary, and each unit's output as a sum over the copies."""
    copies = {out: mip.add_topology(case, out, weight) for out in topologies}
    mip.row(1, [(1, copy.chosen) for copy in copies.values()], 1)
    outputs = [[(1, copy.outputs[unit]) for copy in copies.values()] for unit in range(len(case.generators))]
    return {out: copy.chosen for out, copy in copies.items()}, outputs


def build(case, model, kind=Mip):
    study, units, mip = case.study, case.generators, kind()
    before, supply = add_state(
        mip, case, preventive_choices(case, 0 if model == "bc" else study.max_preventive)
    )
    switching = mip.variable(cost=study.switch_cost)
    mip.row(0, [(-1, switching), *((len(opened), chosen) for opened, chosen in before.items())], 0)
    decisions = []
    for unit, curve in enumerate(units.cost_curves):
        on = mip.variable(
            float(units.must_run[unit] or study.all_on), cost=units.fixed_cost[unit], binary=True
        )
        energy = mip.variable(-INF, cost=units.energy_cost[unit])
        up = mip.variable(0, units.up_max[unit], units.up_cost[unit])
        down = mip.variable(0, units.down_max[unit], units.down_cost[unit])
        mip.within(units.p_min[unit], energy, units.p_max[unit], on)
        mip.row(0, [(-1, energy), *supply[unit]], 0)
        if curve is not None:
            height = mip.variable(-INF, cost=1)
            for (x0, y0), (x1, y1) in pairwise(curve):
                slope = (y1 - y0) / (x1 - x0)
                mip.row(0, [(1, height), (-slope, energy), (slope * x0 - y0, on)], INF)
        decisions.append((on, energy, up, down))

    for number, (failed, lost, weight) in enumerate(outages(case)):
        name = study.barred and "+".join(map(str, study.contingencies[number]))  # bars need a list here
        barred = [case.lines.ids.index(line) for outage, line in study.barred if outage == name]
        budget = study.max_corrective if model == "pc-ts" else 0
        leaving, arriving = defaultdict(list), defaultdict(list)
        for opened in before:
            for out, switches in corrective_choices(case, opened, failed, budget, barred):
                move = mip.variable(cost=study.switch_cost * switches)
                leaving[opened].append((1, move))
                arriving[out].append((1, move))
        after, outputs = add_state(mip, case, list(arriving), weight)
        for choices, moves in ((before, leaving), (after, arriving)):
            for out, chosen in choices.items():
                mip.row(0, [(-1, chosen), *moves[out]], 0)
        for unit, (on, energy, up, down) in enumerate(decisions):
            if unit in lost:
                mip.row(0, outputs[unit], 0)
            else:
                mip.row(0, [*outputs[unit], (-1, energy), (1, down)], INF)
                mip.row(-INF, [*outputs[unit], (-1, energy), (-1, up)], 0)
                mip.row(0, [*outputs[unit], (-units.p_min[unit], on)], INF)
                mip.row(-INF, [*outputs[unit], (-units.p_max[unit], on)], 0)
    return mip, [energy for _, energy, _, _ in decisions]


def optimum(case, model="pc-ts", presolve=True, kind=Mip):
    """The least cost, to about one part in a million, or `inf` if the case is infeasible."""
    mip, energy = build(case, model, kind)
    units = case.generators
    squares = {unit: mip.variable(cost=1) for unit in np.flatnonzero(units.quadratic_cost)}
    points = {unit: np.linspace(units.p_min[unit], units.p_max[unit], 33) for unit in squares}
    while True:
        for unit, square in squares.items():
            a = units.quadratic_cost[unit]
            for point in points[unit]:
                mip.row(-a * point**2, [(1, square), (-2 * a * point, energy[unit])], INF)
        value, x = mip.solve(presolve)
        if x is None:
            return value
        short = sum(
            units.quadratic_cost[unit] * x[energy[unit]] ** 2 - x[square] for unit, square in squares.items()
        )
        if short <= 3e-7 * max(abs(value), 1):
            return value + max(short, 0)
        points = {unit: x[energy[unit]] + np.linspace(-1, 1, 11) ** 3 * 2 for unit in squares}
