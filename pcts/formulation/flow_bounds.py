"""Finite flow ranges for unrated lines, valid in every topology. A switched line cannot do without one."""

from bisect import bisect_left
from itertools import chain, combinations, islice

import numpy as np

from pcts.data.case import Case
from pcts.data.checks import shown
from pcts.errors import InputError
from pcts.formulation.scales import chords, reactances
from pcts.formulation.states import States
from pcts.network import topology
from pcts_kernels.arrays import Bools, Floats

_MAX_TOPOLOGIES = 5000
_MAX_WORK = 2e9  # topologies times lines cubed
_SINGULAR = 1e-9  # an eigenvalue of the cycle reactances, relative to each cycle's largest
_LOOSE = 1e3  # a bound past so many times the supply is worth more work


def finite_ranges(case: Case, states: States, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The (L,) ranges with each infinite side replaced by a value that no feasible flow exceeds."""
    lines, size = case.lines, np.maximum(np.abs(lower), np.abs(upper))
    if np.isfinite(size).all():
        return lower, upper
    supply = _supply(case)
    # A bridge of the whole grid carries what one side injects.
    size = np.where(states.meshed[0], size, np.minimum(size, supply))
    loose = np.isinf(size)
    if case.study.angle_limit is not None:
        reach = case.base_mva * (2 * case.study.angle_limit + np.abs(lines.shift))
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.fmin(size, reach / np.abs(lines.reactance))
        loose &= size > _LOOSE * supply  # angles say next to nothing about a coupler
    if (loose & (lines.reactance < 0)).any():
        size = np.minimum(size, _with_negative_reactance(case, states, size, ~loose, supply))
    passive = _passive_bound(case, states.meshed[0], size, supply)
    size = np.where(lines.reactance < 0, size, np.minimum(size, passive))
    # Where that is less than a flow that the range demands, the physics rules the line out by itself.
    return (
        np.where(np.isinf(lower), np.minimum(-size, upper), lower),
        np.where(np.isinf(upper), np.maximum(size, lower), upper),
    )


def _supply(case: Case) -> float:
    """The most that all buses together inject, which is also what they withdraw.

    Shed never turns a bus's demand into an injection, nor spill its generation into a withdrawal.
    """
    units, demand = case.generators, case.buses.demand
    injected = np.maximum(units.p_max, 0).sum() + np.maximum(-demand, 0).sum()
    withdrawn = np.maximum(-units.p_min, 0).sum() + np.maximum(demand, 0).sum()
    return float(min(injected, withdrawn))


def _passive_bound(case: Case, meshed: Bools, size: Floats, supply: float) -> float:
    """The most that a line of reactance 0 or more carries, when each negative one has a finite `size`.

    Take the negative lines out, and count their flows as injections. In the rest, injections drive flow
    from high angles to low and never round a loop, so no line carries more than their total. A shifter
    adds a circulation of at most its shift over the reactance of its loop: its own, plus the rest's.
    """
    x, source = case.lines.reactance, case.base_mva * np.abs(case.lines.shift)
    shifters = np.flatnonzero(meshed & (x >= 0) & (source > 0)).tolist()
    circulation = sum(source[line] / (x[line] + _least_return(case, line)) for line in shifters)
    return float(supply + size[meshed & (x < 0)].sum() + circulation)


def _least_return(case: Case, line: int) -> float:
    """The least reactance that the other lines of reactance 0 or more can put between this one's ends.

    Short those that are stiffer than the first that would join the ends, and put the rest in parallel.
    """
    x, ends = case.lines.reactance, [case.lines.from_bus[line], case.lines.to_bus[line]]
    others = (x >= 0) & (np.arange(len(x)) != line)
    sizes = np.sort(x[others])
    first = bisect_left(
        sizes, True, key=lambda top: not np.ptp(topology.islands(case, others & (x <= top))[ends])
    )
    if first == len(sizes):
        return np.inf
    return float(1 / (1 / sizes[sizes >= sizes[first]]).sum()) if sizes[first] else 0.0


def _with_negative_reactance(case: Case, states: States, size: Floats, known: Bools, supply: float) -> Floats:
    """A bound on every flow, from the cycle equations.

    Write a flow as f = t + d, where t lies on a spanning forest of the closed lines, so |t| <= supply, and
    d = C y is a circulation. The voltage law says C'(X f + s) = 0. With G = C inv(C'XC) C' that gives
    d = -G (X t + s).

    If C'XC is positive definite on the whole grid, it is an inner product on the circulations of every
    subgraph too. There d'Xd = -d'(X t + s), and Cauchy-Schwarz gives |d_l| <= sqrt(G_ll d'Xd), with the
    whole grid's G. Together: |d_l| <= sqrt(G_ll) sum_e sqrt(G_ee) |X t + s|_e.
    """
    x, source = reactances(case), case.base_mva * case.lines.shift
    rated = known & states.meshed[0]
    bound = np.full(len(x), np.inf)
    for injected in (rated & (x < 0), rated):  # lines taken out, whose flows count as injections
        cycles, inverse, least = _circulation(case, ~injected)
        if least > 0:
            total = supply + size[injected].sum()
            root = np.sqrt(np.maximum((cycles * (inverse @ cycles)).sum(axis=0), 0.0))
            bound = np.where(injected, size, total + root * (root @ (np.abs(x) * total + np.abs(source))))
            if bound.max() <= _LOOSE * total:
                return bound
            break
    try:
        return np.asarray(np.minimum(bound, _by_topology(case, states, size, supply)))
    except InputError:
        if np.isinf(np.minimum(bound, size)[x < 0]).any():
            raise
        return bound


def _by_topology(case: Case, states: States, size: Floats, supply: float) -> Floats:
    """The same from each topology's own G."""
    x, source = reactances(case), case.base_mva * case.lines.shift
    most = int(min(_MAX_TOPOLOGIES, _MAX_WORK / len(x) ** 3))
    reachable = (
        (state, opened)
        for state in np.unique(states.twin).tolist()
        for opened in _subsets(states.switched[state], int(states.most_open[state]))
    )
    topologies = list(islice(reachable, most + 1))
    if len(topologies) > most:
        raise _refusal(case, size, "its loops can resonate, and the topologies are too many to list")
    bound = np.zeros(len(x))
    for state, opened in topologies:
        closed = states.lines[state].copy()
        closed[list(opened)] = False
        cycles, inverse, least = _circulation(case, closed)
        if least == 0:
            raise _refusal(case, size, "the reactances of a loop cancel in some topology")
        spread = np.abs(np.eye(len(x)) - cycles.T @ (inverse @ (cycles * x)))[:, closed].sum(axis=1)
        bound = np.maximum(bound, supply * spread + np.abs(cycles.T @ (inverse @ (cycles @ source))))
    return bound


def _circulation(case: Case, closed: Bools) -> tuple[Floats, Floats, float]:
    """C', inv(C'XC), and its least eigenvalue once scaled. That is given as 0 if the matrix is singular.

    Each cycle is closed by its largest reactance, and is scaled by that, so couplers keep their digits.
    """
    x, own = reactances(case), chords(case, closed)
    cycles = topology.cycle_matrix(case, closed).toarray()
    cycles = np.linalg.solve(cycles[:, own], cycles).round()
    matrix, size = (cycles * x) @ cycles.T, np.abs(x[own])
    values = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(size, size)))
    if (np.abs(values) <= _SINGULAR).any():
        return cycles, matrix, 0.0
    return cycles, np.linalg.inv(matrix / size[:, None]) / size, float(values.min(initial=np.inf))


def _subsets(mask: Bools, most: int) -> "chain[tuple[int, ...]]":
    members = np.flatnonzero(mask).tolist()
    return chain.from_iterable(combinations(members, count) for count in range(most + 1))


def _refusal(case: Case, size: Floats, cause: str) -> InputError:
    line = case.lines.ids[int(np.argmax(np.isinf(size) & (case.lines.reactance < 0)))]
    return InputError(
        f"{shown(case.name)}: line {shown(line)}: the extensive form needs a bound on the flow of this "
        f"unrated line of negative reactance, but {cause}; give it a limit, or use the method auto"
    )
