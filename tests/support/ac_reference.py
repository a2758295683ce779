"""One state's AC power flow by PYPOWER, under the conventions of docs/ac.md. It reads MATPOWER's own tables.

It is told which buses are at a reactive limit, and asserts that this is so in its own solution.
"""

import copy

import numpy as np
from pypower.api import ppoption, runpf
from scipy import sparse
from scipy.sparse.csgraph import connected_components

OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10, PF_MAX_IT=30)


def state_tables(ppc, result, contingency=None, without=()):
    """The tables with the schedule and one response in them. A single element fails, and strands no unit."""
    bus, gen, branch = (np.array(ppc[key], dtype=float) for key in ("bus", "gen", "branch"))
    row = {int(number): at for at, number in enumerate(bus[:, 0])}
    units = [int(name[1:]) - 1 for name in result.generator_ids]
    gen[:, 7], gen[:, 1] = 0, 0
    gen[units, 7], gen[units, 1] = result.committed, result.energy
    switched = [*result.open_lines, *without]
    for response in (one for one in result.contingencies if one.id == contingency):
        switched += [*response.open, *response.close]
        for name, change in response.redispatch.items():
            gen[int(name[1:]) - 1, 1] += change
        for number, shed in response.shed.items():
            bus[row[number], 3] *= 1 - shed / (bus[row[number], 2] + bus[row[number], 4])
            bus[row[number], 2] -= shed
        for number, spill in response.spill.items():
            bus[row[number], 2] += spill
    for name in switched:
        branch[int(name[1:]) - 1, 10] = 1 - branch[int(name[1:]) - 1, 10]
    if contingency:
        table, status = (branch, 10) if contingency[0] == "l" else (gen, 7)
        table[int(contingency[1:]) - 1, status] = 0
    return {
        "version": "2",
        "baseMVA": float(np.ravel(ppc["baseMVA"])[0]),
        "bus": bus,
        "gen": gen,
        "branch": branch,
    }


def solved(tables, limited, enforced=True, before=None, start=None):
    """The tables after the power flow, with its `losses`. `limited` and `start` are by live bus.

    `before` is the solution with no outage, if this is another state.
    """
    ppc = copy.deepcopy(tables)
    bus, gen, branch = ppc["bus"], ppc["gen"], ppc["branch"]
    row = {int(number): at for at, number in enumerate(bus[:, 0])}
    at, tail, head = (np.array([row[int(k)] for k in own]) for own in (gen[:, 0], branch[:, 0], branch[:, 1]))
    live, side = bus[:, 1] != 4, np.zeros(len(bus), int)
    side[live], on, load = limited, (gen[:, 7] > 0) & live[at], (gen[:, 9] < 0) & (gen[:, 8] == 0)
    closed = (branch[:, 10] > 0) & live[tail] & live[head]
    graph = sparse.coo_array((np.ones(closed.sum()), (tail[closed], head[closed])), (len(bus),) * 2)
    island = connected_components(graph, directed=False)[1]
    able = on & (bus[at, 1] > 1) & ~load
    gen[load, 2] = gen[load, 1] * gen[load, 4] / gen[load, 9]
    gen[able, 2] = np.where(side[at] > 0, gen[:, 3], gen[:, 4])[able]
    holds, schedule = np.isin(np.arange(len(bus)), at[able]) & (side == 0), gen[:, 1].copy()
    bus[live, 1], bus[:, 7], bus[:, 8] = np.where(holds, 2, 1)[live], 1, 0
    if start is not None:
        bus[live, 7], bus[live, 8] = np.abs(start).round(2), np.angle(start, deg=True).round()
    set_point = gen[:, 5].copy()
    gen[:, 5] = np.where(holds[at], gen[:, 5], bus[at, 7])
    output, parts = np.maximum(schedule, 0) * on, np.unique(island[holds])
    references = [np.flatnonzero(holds & (island == part))[0] for part in parts]
    bus[references, 1], bus[~np.isin(island, parts), 1] = 3, 4
    takers = [output * (island[at] == part) * (before is None or before["holds"][at]) for part in parts]
    gen[:, 1] += (before["losses"] if before else 0) * output / output.sum()
    for _ in range(60):  # the reference bus hands what it had to give to those whose part it is
        found, success = runpf(ppc, OPTIONS)
        assert success
        extra = [(found["gen"][:, 1] - gen[:, 1])[on & (at == own)].sum() for own in references]
        if np.abs(extra).max() < 1e-7:
            break
        gen[:, 1] += sum(amount * own / own.sum() for amount, own in zip(extra, takers, strict=True))
        bus[:, 7:9] = found["bus"][:, 7:9]
    assert np.abs(extra).max() < 1e-7
    if enforced:
        low, high = (np.bincount(at[able], gen[able, column], len(bus)) for column in (4, 3))
        given = (
            bus[:, 3]
            - bus[:, 5] * found["bus"][:, 7] ** 2
            - np.bincount(at, gen[:, 2] * (on & ~able), len(bus))
        )
        given += np.bincount(np.append(tail, head), found["branch"][:, [14, 16]].T.ravel(), len(bus))
        assert ((given > low - 1e-4) & (given < high + 1e-4))[holds].all()
        assert (side[at] * (found["bus"][at, 7] - set_point) < 1e-6)[able].all()
    found["bus"][bus[:, 1] == 4, 7] = 0
    return found | {"island": island, "holds": holds, "losses": (gen[:, 1] - schedule)[on].sum()}


def largest_error(case, flow, found):
    """In per unit, over the complex voltages and the complex flows at both ends."""
    row = {int(number): at for at, number in enumerate(found["bus"][:, 0])}
    rows = [row[number] for number in case.buses.ids]
    bus, island = found["bus"][rows], found["island"][rows]
    branch = found["branch"][[int(name[1:]) - 1 for name in case.lines.ids]]
    voltage, first = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), np.unique(island, return_index=True)
    turn = np.exp(1j * (np.angle(flow.voltage) - np.angle(voltage)))[
        first[1][np.searchsorted(first[0], island)]
    ]
    ends = (
        flow.from_power - branch[:, 13] - 1j * branch[:, 14],
        flow.to_power - branch[:, 15] - 1j * branch[:, 16],
    )
    return max(np.abs(flow.voltage - voltage * turn).max(), np.abs(ends).max() / case.base_mva)
