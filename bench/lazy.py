"""pcts beside HiGHS's MIP solver on a formulation with shift factors that grows only where it is violated.

    python bench/lazy.py --model bc --cap 300
    python bench/lazy.py 118_ieee 500_goc

The peer starts with the units alone. It adds limits and contingencies that its solution violates, first to
the LP relaxation and then to the MIP. A switch is a transfer across a line that cancels its flow. Only the
time inside HiGHS counts: the shift factors and the search for violations are free, and the latter uses
pcts's kernels. Both run on one thread. The exit status is 1 if the two disagree.
"""

import statistics
import sys
import time
from dataclasses import replace

import family
import harness
import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import pcts
from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.engine.program import Assembly
from pcts.formulation.units import add_units, tangent_cuts
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, no_moves
from pcts.network.contingencies import list_contingencies
from pcts.network.factors import Network

GRIDS = ("30_ieee", "73_ieee_rts", "118_ieee", "200_activ", "300_ieee", "500_goc", "1354_pegase", "1888_rte")
GRIDS += ("1951_rte", "2736sp_k", "2869_pegase", "3012wp_k")
NEW_STATES, NEW_LIMITS = 15, 20  # in a round; the second for each state
INF = highspy.kHighsInf


class State:
    """The grid before any outage or after one: flows = `rest` + factors @ x[columns]."""

    def __init__(self, columns, controls, signs, limits):
        self.columns, self.controls, self.signs, self.limits = columns, controls, signs, limits
        self.switch, self.watched = {}, set()


class Peer:
    def __init__(self, case, switching, gap):
        self.case, self.switching, self.gap, self.seconds = case, switching, gap, 0.0
        lines, ptdf = case.lines, pcts.ptdf(case)
        transfer = ptdf[:, lines.from_bus] - ptdf[:, lines.to_bus] - np.eye(len(lines))
        self.factors = np.hstack((ptdf, transfer))
        self.rest = transfer @ (case.base_mva * lines.shift / lines.reactance) - ptdf @ case.buses.demand
        self.outages, self.budgets = list_contingencies(case), Budgets(case)
        self.recourse = Recourse(case, self.outages, Network(case), Settings(), Monitor())
        self.highs, assembly, self.paths = highspy.Highs(), Assembly(), {}
        for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.9 * gap}.items():
            self.highs.setOptionValue(name, value)
        self.units = add_units(assembly, case)
        assembly.entries(assembly.rows(1, *[case.buses.demand.sum()] * 2), self.units.energy, 1.0)
        program = assembly.finish()
        self.columns(program.cost, program.lower, program.upper)
        start, index, value = program.matrix
        self.rows(sparse.csr_array((value, index, start)), program.row_lower, program.row_upper)
        self.integer = [*program.integer]
        limits = lines.reverse_limit, lines.limit
        self.states = {-1: State(self.units.energy, case.generators.bus, np.ones(len(self.units.on)), limits)}

    def columns(self, cost, lower, upper):
        cost, lower, upper = (np.array(part, float) for part in np.broadcast_arrays(cost, lower, upper))
        first = self.highs.getNumCol()
        self.highs.addCols(len(cost), cost, lower, upper, 0, np.zeros(len(cost), np.int32), [], [])
        return first + np.arange(len(cost))

    def rows(self, matrix, lower, upper):
        lower, upper = (np.broadcast_to(side, matrix.shape[0]).astype(float) for side in (lower, upper))
        self.highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def row(self, index, value, lower, upper):
        kept = np.abs(value) > 1e-9
        self.highs.addRow(
            lower, upper, kept.sum(), np.asarray(index, np.int32)[kept], np.asarray(value)[kept]
        )

    def pairs(self, lower, upper, *terms):
        """One row for each position in the terms, which are (columns, coefficients)."""
        count = len(terms[0][0])
        index = np.column_stack([columns for columns, _ in terms]).ravel()
        value = np.column_stack([np.broadcast_to(value, count) for _, value in terms]).ravel().astype(float)
        if count:
            self.rows(sparse.csr_array((value, index, np.arange(count + 1) * len(terms))), lower, upper)

    def detour(self, line, failed):
        """The most that a transfer across an open line can be, by the shortest way round; inf if none."""
        lines = self.case.lines
        if line in self.paths and not set(failed) & self.paths[line][1]:
            return self.paths[line][0]
        length = np.abs(lines.reactance) * lines.emergency_limit + self.case.base_mva * np.abs(lines.shift)
        alive = np.delete(np.arange(len(lines)), [line, *failed])
        ends = np.sort([lines.from_bus[alive], lines.to_bus[alive]], axis=0)
        order = np.argsort(length[alive])
        first = order[np.unique(ends[:, order], axis=1, return_index=True)[1]]
        graph = sparse.csr_matrix((length[alive[first]], ends[:, first]), (len(self.case.buses),) * 2)
        far, before = dijkstra(graph, False, lines.from_bus[line], True)
        bus, buses = lines.to_bus[line], {lines.from_bus[line]}
        size = (far[bus] + self.case.base_mva * abs(lines.shift[line])) / abs(lines.reactance[line])
        while bus >= 0:
            buses.add(bus)
            bus = before[bus]
        near = np.isin(lines.from_bus, [*buses]) & np.isin(lines.to_bus, [*buses])
        if not len(failed):
            self.paths[line] = size, set(np.flatnonzero(near).tolist())
        return size

    def add_outage(self, outage):
        case, units, study, own = self.case, self.case.generators, self.case.study, self.units
        alive = np.delete(np.arange(len(units)), self.outages.units(outage))
        failed, demand, weight = self.outages.lines(outage), case.buses.demand, self.outages.weights[outage]
        output = self.columns(0.0, np.minimum(units.p_min[alive], 0.0), INF)
        spill = self.columns(weight * study.spill_cost, 0.0, np.where(units.p_min[alive] < 0, 0.0, INF))
        self.pairs(-INF, 0.0, (output, 1), (own.ceiling[alive], -1))
        self.pairs(0.0, INF, (output, 1), (spill, 1), (own.floor[alive], -1))
        loads = np.flatnonzero(demand)
        price = weight * np.where(demand[loads] > 0, study.shed_cost, study.spill_cost)
        relief = self.columns(price, 0.0, np.abs(demand[loads]))
        signs = np.concatenate((np.ones(len(alive)), np.sign(demand[loads])))
        self.row(np.append(output, relief), signs, demand.sum(), demand.sum())
        free, switch = np.setdiff1d(np.flatnonzero(self.budgets.candidates & self.switching), failed), {}
        for line in free:
            self.detour(line, [])
        size = np.array([self.detour(line, failed) for line in free])
        free, size = free[np.isfinite(size)], size[np.isfinite(size)]
        gaps = self.columns(np.zeros(len(failed) + len(free)), -INF, INF)
        if len(free):
            opened = self.columns(np.full(len(free), study.switch_cost), 0.0, 1.0)
            self.pairs(-INF, 0.0, (gaps[len(failed) :], 1), (opened, -size))
            self.pairs(0.0, INF, (gaps[len(failed) :], 1), (opened, size))
            self.row(opened, np.ones(len(free)), 0.0, 1.0)
            self.integer += opened.tolist()
            switch = dict(zip(free.tolist(), opened.tolist(), strict=True))
        controls = np.concatenate((units.bus[alive], loads, len(demand) + np.append(failed, free))).astype(
            int
        )
        limits = np.array([case.lines.emergency_reverse_limit, case.lines.emergency_limit])
        limits[:, failed] = 0.0
        state = State(
            np.concatenate((output, relief, gaps)), controls, np.append(signs, gaps * 0 + 1), limits
        )
        state.switch, self.states[outage] = switch, state
        for line in failed.tolist():
            self.watch(state, line)

    def watch(self, state, line):
        """The line's limits, which shrink to 0 as it opens."""
        value, rest = self.factors[line, state.controls] * state.signs, self.rest[line]
        back, ahead = state.limits[0][line], state.limits[1][line]
        if line in state.switch:
            index = np.append(state.columns, state.switch[line])
            self.row(index, np.append(value, ahead), -INF, ahead - rest)
            self.row(index, np.append(value, -back), -back - rest, INF)
        else:
            self.row(state.columns, value, -back - rest, ahead - rest)
        state.watched.add(line)

    def add_limits(self, x):
        count = 0
        for state in self.states.values():
            applied = np.bincount(state.controls, state.signs * x[state.columns], self.factors.shape[1])
            used = np.flatnonzero(applied)
            flows, closed = self.rest + self.factors[:, used] @ applied[used], np.ones(len(self.rest))
            closed[list(state.switch)] -= x[list(state.switch.values())]
            miss = np.maximum(flows - closed * state.limits[1], -closed * state.limits[0] - flows)
            miss[list(state.watched)] = 0.0
            for line in np.argsort(-miss)[: min(NEW_LIMITS, (miss > 1e-4).sum())].tolist():
                self.watch(state, line)
                count += 1
        return count

    def add_outages(self, x, allowance):
        """The costliest of the others, unless together they cost next to nothing."""
        own, others = self.units, np.setdiff1d(self.recourse.everything, list(self.states))
        point, none = self.recourse.point(x[own.floor], x[own.energy], x[own.ceiling]), no_moves(len(others))
        closed = np.zeros_like(self.budgets.candidates)
        at = self.budgets.situation(point, closed, no_moves(len(self.outages)), 0.0)
        at = replace(at, rules=at.rules._replace(tolerance=2e-4))
        cost = self.recourse.costs(at, others, none).value
        if self.switching and len(busy := np.flatnonzero(cost > 0)):
            cost[busy] = np.minimum(
                cost[busy], self.recourse.search(at, others[busy], none[busy], cost[busy]).value
            )
        if cost.sum() * self.recourse.unit <= allowance:
            return 0
        worst = others[np.argsort(-cost)[: min(NEW_STATES, (cost > 0).sum())]]
        for outage in worst.tolist():
            self.add_outage(outage)
        return len(worst)

    def solve(self, cap):
        """Its cost, or None if it ran out of time or HiGHS failed."""
        highs, whole = self.highs, False
        while self.seconds < cap:
            if whole:
                kinds = np.full(len(self.integer), highspy.HighsVarType.kInteger.value, np.uint8)
                highs.changeColsIntegrality(len(kinds), np.array(self.integer, np.int32), kinds)
            highs.setOptionValue("time_limit", cap - self.seconds + (0 if whole else highs.getRunTime()))
            start = time.perf_counter()
            highs.run()
            self.seconds += time.perf_counter() - start
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            x, cost = np.array(highs.getSolution().col_value), highs.getObjectiveValue()
            allowance = 0.05 * self.gap * abs(cost)
            cuts = tangent_cuts(
                self.case.generators, self.units, x, allowance / max(len(self.units.square), 1)
            )
            for cut in cuts:
                self.row(cut.index, cut.value, cut.rhs, INF)
            if not (self.add_limits(x) or self.add_outages(x, allowance) or cuts):
                if whole:
                    return cost
                whole = True
        return None


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS, help="PGLib's typical grids, by name")
    parser.add_argument("--model", default="pc-ts", choices=["bc", "pc-ts"])
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--cap", type=float, default=300.0, help="seconds for each solver and grid")
    args = parser.parse_args()
    harness.warm_up()
    harness.header("grid", "cost", "pcts", "HiGHS", "HiGHS / pcts")
    runs, agree = [], True
    for name in args.grids:
        case = harness.load(family.grids()[name])
        ours = pcts.solve(case, model=args.model, gap=args.gap, time_limit=args.cap)
        highspy.Highs.resetGlobalScheduler(True)  # or HiGHS refuses to run on one thread
        peer = Peer(case, args.model == "pc-ts", args.gap)
        cost = peer.solve(args.cap)
        agree &= cost is None or ours.bound - args.gap * cost <= cost <= ours.objective + 2 * args.gap * cost
        ratio, mark = min(peer.seconds, args.cap) / ours.seconds, "at least " * (cost is None)
        theirs = "failed after " * (cost is None) + harness.duration(peer.seconds)
        theirs = "cap" if cost is None and peer.seconds >= 0.99 * args.cap else theirs
        mine = (
            harness.duration(ours.seconds)
            if ours.status == "optimal"
            else f"cap ({harness.percent(ours.gap)})"
        )
        harness.row(name, f"{ours.objective:,.0f}", mine, theirs, f"{mark}{ratio:,.1f}")
        runs.append({"grid": name, "pcts": ours.seconds, "peer": peer.seconds, "cost": cost, "ratio": ratio})
        harness.save(args.json, runs=runs)
    mark = "at least " * any(run["cost"] is None for run in runs)
    mean = statistics.geometric_mean(run["ratio"] for run in runs)
    print(f"\nGeometric mean of the ratios: {mark}{mean:,.1f}")
    sys.exit(not agree)


if __name__ == "__main__":
    main()
