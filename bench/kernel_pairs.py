"""The rows of kernels.py. Each checks that a kernel and its plain equivalent agree, and returns the two."""

from functools import cached_property

import harness
import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pcts.data.settings import Settings
from pcts.engine.monitor import Monitor
from pcts.methods.auto.decisions import Budgets
from pcts.methods.auto.questions import Recourse, no_moves
from pcts.network.contingencies import list_contingencies
from pcts.network.factors import Network
from pcts_kernels.lp import bounds
from pcts_kernels.network import detours, graph
from pcts_kernels.search import cuts, nodes, remedies

SAMPLE = 20  # lines or outages, where the plain way is too slow for all
WORST = 5  # outages
CUTS = 500


class Grid:
    """A connected case with no shifts and no ties, and a dispatch that loads all units alike."""

    def __init__(self, path):
        self.case = case = harness.load(path, max_preventive=0, max_corrective=1, weights="each")
        self.buses, self.lines = len(case.buses), len(case.lines)
        self.tail, self.head = np.array(case.lines.from_bus), np.array(case.lines.to_bus)
        self.graph = self.buses, self.tail, self.head, np.ones(self.lines, dtype=np.bool_)
        ends = np.tile(np.arange(self.lines), 2), np.concatenate((self.tail, self.head))
        self.incidence = sparse.csr_array((np.repeat([1.0, -1.0], self.lines), ends))
        units = case.generators
        self.energy = units.p_max * case.buses.demand.sum() / units.p_max.sum()
        self.injection = np.bincount(units.bus, self.energy, self.buses) - case.buses.demand

    def adjacency(self, weight, kept=slice(None)):
        ends = self.tail[kept].astype(np.int32), self.head[kept].astype(np.int32)
        return sparse.csr_array((weight[kept], ends), (self.buses, self.buses))

    def plain_factors(self):
        """Flows per unit of injection, and per unit of transfer between each line's ends."""
        reduced = self.incidence[:, 1:]
        weighted = sparse.diags_array(1 / self.case.lines.reactance) @ reduced
        ptdf = splu((reduced.T @ weighted).tocsc()).solve(weighted.T.toarray())
        return ptdf.T, (reduced @ ptdf).T

    def plain_cycles(self, mixed=False):
        """Each chord's unit flow, sent back over a spanning tree; if `mixed`, one random sum of them."""
        pairs = np.minimum(self.tail, self.head) * self.buses + np.maximum(self.tail, self.head)
        single = np.unique(pairs, return_index=True)[1]
        tree = csgraph.minimum_spanning_tree(self.adjacency(np.arange(self.lines) + 1.0, single))
        tree = tree.data.astype(int) - 1
        chords, reduced = np.setdiff1d(np.arange(self.lines), tree), self.incidence[:, 1:]
        flows = np.random.default_rng(0).normal(size=(1, len(chords))) if mixed else np.eye(len(chords))
        cycles = np.zeros((len(flows), self.lines))
        cycles[:, chords] = flows
        cycles[:, tree] = -splu(reduced[tree].T.tocsc()).solve(reduced[chords].T @ flows.T).T
        return cycles

    @cached_property
    def network(self):
        return Network(self.case)

    @cached_property
    def meshed(self):
        return np.flatnonzero(graph.on_cycle(*self.graph))

    @cached_property
    def outage_factors(self):
        """The flows, and by meshed line the share of its flow that moves to each line."""
        ptdf, transfer = self.plain_factors()
        shares = transfer.T[self.meshed] / (1 - transfer[self.meshed, self.meshed])[:, None]
        shares[np.arange(len(shares)), self.meshed] = -1.0
        return ptdf @ self.injection[1:], shares

    def after_outages(self):
        flows, shares = self.outage_factors
        return flows + shares * flows[self.meshed, None]

    def recourse(self, lines, limit=None):
        """The outages of these lines, as the default method sees them. Units may only be spilled."""
        case = self.case if limit is None else self.case.with_data(emergency_limit=limit)
        outages = [[case.lines.ids[line]] for line in lines]
        case = case.with_study(contingencies=outages, shed_cost=1.0, spill_cost=0.0, switch_cost=0.0)
        recourse = Recourse(case, list_contingencies(case), self.network, Settings(), Monitor())
        point, none = recourse.point(*[self.energy] * 3), np.zeros(self.lines, dtype=np.bool_)
        return recourse, Budgets(case).situation(point, none, no_moves(len(lines)), 0.0)

    def least_shed(self, out):
        """The same LP for scipy. Columns: angles, flows, shed, spill."""
        closed, demand = np.setdiff1d(np.arange(self.lines), out), self.case.buses.demand
        lines, incidence, unit = self.case.lines, self.incidence[closed], sparse.eye_array(self.buses)
        law = [incidence, sparse.diags_array(-lines.reactance[closed]), None, None]
        matrix = sparse.block_array([law, [None, incidence.T, -unit, unit]])
        limit, most_shed, zero = lines.emergency_limit[closed], np.maximum(demand, 0), np.zeros(self.buses)
        lower = np.concatenate((zero - np.inf, -limit, zero, zero))
        upper = np.concatenate((zero + np.inf, limit, most_shed, self.injection + most_shed))
        cost, right = np.concatenate((zero, 0 * limit, zero + 1, zero)), np.append(0 * limit, self.injection)
        return optimize.linprog(cost, A_eq=matrix, b_eq=right, bounds=np.column_stack((lower, upper))).fun

    def worst_outages(self, count):
        loading = np.abs(self.after_outages()) / self.case.lines.emergency_limit
        return self.meshed[np.argsort(-loading.max(axis=1))[:count]]


def agreeing(ours, plain, ours_reads=lambda answer: answer, plain_reads=lambda answer: answer):
    assert_allclose(ours_reads(ours()), plain_reads(plain()), rtol=1e-6, atol=1e-5)
    return ours, plain


def islands(grid):
    def plain():
        return csgraph.connected_components(grid.adjacency(np.ones(grid.lines)), directed=False)[1]

    return agreeing(lambda: graph.islands(*grid.graph), plain)


def bridges(grid):
    return agreeing(lambda: graph.on_cycle(*grid.graph), lambda: np.abs(grid.plain_cycles(True)[0]) > 1e-9)


def cycle_basis(grid):
    start, lines, signs = graph.cycle_basis(*grid.graph)
    cycles = sparse.csr_array((signs, lines, start), (len(start) - 1, grid.lines))
    assert cycles.shape == grid.plain_cycles().shape and not (cycles @ grid.incidence).count_nonzero()
    return lambda: graph.cycle_basis(*grid.graph), grid.plain_cycles


def network_factors(grid):
    """Ours are sparse, and survey every line. The plain way to as many answers is a dense PTDF."""
    return agreeing(
        lambda: Network(grid.case),
        grid.plain_factors,
        lambda ours: ours.dense(False)[:, 1:],
        lambda both: both[0],
    )


def rank_two(grid):
    network, closed = grid.network, grid.graph[3].copy()
    closed[grid.meshed[0]] = False
    lines = np.array([grid.meshed[0], np.flatnonzero(graph.on_cycle(*grid.graph[:3], closed))[-1]])
    flows, gaps = network.monitored(grid.injection)[: grid.lines], network.dense(True).T.copy()

    def ours():
        values = flows.copy()
        network.open_lines(lines, values)
        return values

    def plain():
        effect = gaps[lines]
        return flows - np.linalg.solve(effect[:, lines].T, flows[lines]) @ effect

    return agreeing(ours, plain)


def screener(grid):
    """Which single outages break limits just under the worst flows, as a function of the factors."""
    limit, flows = np.abs(grid.after_outages()).max(axis=0) + 1e-3, grid.outage_factors[0]
    limit[grid.meshed[:5]] *= 0.99
    return lambda network: network.worst_overloads(grid.meshed, flows, -limit, limit)[0] > 0, limit


def screening(grid):
    """The plain side is handed its dense outage factors."""
    ours, limit = screener(grid)
    return agreeing(lambda: ours(grid.network), lambda: (np.abs(grid.after_outages()) > limit).any(axis=1))


def beside_lightsim(grid):
    """Both sides start from the grid's data, so ours includes its factors."""
    try:
        from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP
        from lightsim2grid.network import init_from_matpower
    except ImportError:
        return ()
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9], (grid.buses, 1))
    bus[:, 0], bus[:, 2], bus[0, 1] = np.arange(grid.buses) + 1, -grid.injection, 3
    branch = np.tile([0.0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360], (grid.lines, 1))
    branch[:, 0], branch[:, 1], branch[:, 3] = grid.tail + 1, grid.head + 1, grid.case.lines.reactance
    slack = np.array([[1.0, 0, 0, 1e4, -1e4, 1, 100, 1, 1e4, -1e4]])
    model = init_from_matpower({"baseMVA": grid.case.base_mva, "bus": bus, "gen": slack, "branch": branch})
    screen, limit = screener(grid)

    def flows():
        analysis = ContingencyAnalysisCPP(model)
        analysis.change_algorithm(AlgorithmType.DC_KLU)
        analysis.add_multiple_n1(grid.meshed.tolist())
        analysis.compute(np.ones(grid.buses, dtype=complex), 1, 1e-8)
        return np.array(analysis.compute_power_flows())

    def ours():
        return screen(Network(grid.case))

    assert_allclose(flows(), grid.after_outages(), atol=1e-4)
    return agreeing(ours, lambda: (np.abs(flows()) > limit).any(axis=1))


def outage_and_switch(grid):
    """The least total overload that one open leaves, after each of the worst outages."""
    failed, limit = grid.worst_outages(WORST), grid.case.lines.emergency_limit
    recourse, at = grid.recourse(failed)
    masks = np.arange(grid.lines) != failed[:, None]
    transfer, flows = grid.plain_factors()[1], np.empty(grid.lines)

    def ours():
        lines, left = np.zeros(1, dtype=np.int64), np.zeros((len(failed), 1))
        for k, closed in enumerate(masks):
            with grid.network.borrowed() as (net, _):
                out = remedies.outage_flows(recourse.grid, net, at.point, k, closed, flows)[0]
                remedies.best_openings(recourse.grid, net, flows, closed, out, closed, np.inf, lines, left[k])
        return left[:, 0]

    def after(line):
        before = grid.outage_factors[0]
        shares = transfer[:, line] / (1 - transfer[line, line])
        first, updated = before + shares * before[line], transfer + np.outer(shares, transfer[line])
        pivot = 1 - updated.diagonal()
        opens = np.flatnonzero((np.abs(pivot) > 1e-7) & (np.arange(grid.lines) != line))
        both = first[:, None] + updated[:, opens] * (first[opens] / pivot[opens])
        both[line] = both[opens, np.arange(len(opens))] = 0.0
        return np.maximum(np.abs(both) - limit[:, None], 0).sum(axis=0).min()

    return agreeing(ours, lambda: [after(line) for line in failed])


def recourse_lps(grid):
    lines = grid.worst_outages(WORST)
    recourse, at = grid.recourse(lines)

    def ours():
        return recourse.fixed(at, recourse.everything, no_moves(len(lines))).value * recourse.unit

    return agreeing(ours, lambda: [grid.least_shed([line]) for line in lines])


def best_switch(grid):
    """The candidates are the lines whose flows the outage changes most."""
    (failed,), closed = grid.worst_outages(1), grid.graph[3].copy()
    closed[failed] = False
    moved = np.abs(grid.outage_factors[1][grid.meshed == failed][0]) * graph.on_cycle(*grid.graph[:3], closed)
    candidates = np.argsort(-moved)[: min(SAMPLE // 2, np.count_nonzero(moved))]
    recourse, at = grid.recourse([failed])
    at.state[~np.isin(np.arange(grid.lines), candidates)] = 0

    def ours():
        return recourse.search(at, recourse.everything, no_moves(1), np.full(1, np.inf)).value * recourse.unit

    return agreeing(ours, lambda: min(grid.least_shed([failed, line]) for line in (failed, *candidates)))


def cut_assembly(grid):
    recourse, units = grid.recourse(grid.meshed[:1])[0], len(grid.energy)
    price = np.random.default_rng(0).choice([0.0, 0.0, 0.7, -0.4], (CUTS, len(recourse.grid.site_bus)))
    floor, ceiling, first = np.arange(units), np.arange(units) + units, np.zeros(CUTS, dtype=np.int64)

    def ours():
        return cuts.assemble(recourse.grid, floor, ceiling, first, first + 2 * units, price, np.zeros(CUTS))

    def plain():
        by_unit = price[:, recourse.grid.unit_site]
        return sparse.csr_array(np.hstack((by_unit.clip(max=0), by_unit.clip(min=0), np.ones((CUTS, 1)))))

    return agreeing(ours, plain, lambda rows: sparse.csr_array(rows[::-1]).toarray(), lambda m: m.toarray())


def _master(grid):
    """Random cuts over four columns a unit, and a point."""
    rng, columns = np.random.default_rng(0), 4 * len(grid.energy)
    matrix = sparse.csr_array(rng.normal(size=(CUTS, columns)) * (rng.random((CUTS, columns)) < 0.25))
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    return rng, matrix, parts, rng.random(columns)


def violated_cuts(grid):
    rng, matrix, parts, x = _master(grid)
    rhs, valid = rng.random(CUTS), rng.random(CUTS) < 0.5
    return agreeing(lambda: nodes.shortfalls(*parts, rhs, valid, x), lambda: (rhs - matrix @ x) * valid)


def valid_cuts(grid):
    _, _, (start, index, value), x = _master(grid)
    low, high, owner = value - 3, value + 4, np.arange(CUTS).repeat(np.diff(start))

    def plain():
        return np.bincount(owner, (x[index] < low) | (x[index] > high), CUTS) == 0

    return agreeing(lambda: nodes.containing(start, index, low, high, x, x), plain)


def safe_bound(grid):
    rng, matrix, (start, column, value), x = _master(grid)
    row, dual = np.arange(CUTS).repeat(np.diff(start)), rng.random(CUTS) * (rng.random(CUTS) < 0.2)
    low, high, rhs, unbounded = x - 1, x + 1, rng.random(CUTS), np.full(CUTS, np.inf)

    def plain():
        reduced = x - dual @ matrix
        return dual @ rhs + reduced @ np.where(reduced > 0, low, high)

    return agreeing(
        lambda: bounds.dual_bound(x, low, high, row, column, value, rhs, unbounded, x, dual)[0], plain
    )


def big_m(grid):
    lines, weight = grid.meshed[:SAMPLE], np.abs(grid.case.lines.reactance)
    ends, asked = np.concatenate((grid.tail, grid.head)), np.isin(np.arange(grid.lines), lines)
    order = np.argsort(ends)
    lists = np.searchsorted(ends[order], np.arange(grid.buses + 1)), order % grid.lines
    shortest_first = np.argsort(weight)

    def detour(line):
        others = shortest_first[shortest_first != line]
        single = others[np.unique(grid.tail[others] * grid.buses + grid.head[others], return_index=True)[1]]
        return csgraph.dijkstra(grid.adjacency(weight, single), False, grid.tail[line])[grid.head[line]]

    def ours():
        return detours.longest_detours(*lists, grid.tail, grid.head, weight, grid.graph[3], asked, 0, 1)[0][
            lines
        ]

    return agreeing(ours, lambda: [detour(line) for line in lines])


PAIR_SCREENING = f"every open after {WORST} outages"
PERIOD_PAIRS = {
    "islands": islands,
    "bridges": bridges,
    "cycle basis": cycle_basis,
    "network factors": network_factors,
    "rank-two update": rank_two,
    "screening all line outages": screening,
    "factors and screening, beside lightsim2grid": beside_lightsim,
    PAIR_SCREENING: outage_and_switch,
    f"{WORST} recourse LPs, beside linprog": recourse_lps,
    f"best of {SAMPLE // 2} switches, beside linprog": best_switch,
    f"assembly of {CUTS} cuts": cut_assembly,
    f"violations of {CUTS} cuts": violated_cuts,
    f"validity of {CUTS} cuts at a node": valid_cuts,
    "bound from the duals": safe_bound,
    f"big-M of {SAMPLE} lines": big_m,
}
