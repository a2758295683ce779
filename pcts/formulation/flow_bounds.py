"""Finite flow ranges for unrated lines, valid in every topology. A switched line cannot do without one."""

from itertools import chain, combinations, islice

import numpy as np

from pcts.data.case import Case
from pcts.data.checks import shown
from pcts.errors import InputError
from pcts.formulation.states import States
from pcts.network import topology
from pcts_kernels.arrays import Bools, Floats

_MAX_TOPOLOGIES = 5000
_MAX_WORK = 2e9  # topologies times lines cubed
_SINGULAR = 1e-9  # an eigenvalue of the cycle reactances, relative to the largest reactance


def finite_ranges(case: Case, states: States, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The (L,) ranges with each infinite side replaced by a value that no feasible flow exceeds."""
    lines, size = case.lines, np.maximum(np.abs(lower), np.abs(upper))
    if np.isfinite(size).all():
        return lower, upper
    supply = _supply(case)
    # A bridge of the whole grid carries what one side injects.
    size = np.where(states.meshed[0], size, np.minimum(size, supply))
    if case.study.angle_limit is not None:
        reach = case.base_mva * (2 * case.study.angle_limit + np.abs(lines.shift))
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.fmin(size, reach / np.abs(lines.reactance))
    if (np.isinf(size) & (lines.reactance < 0)).any():
        size = np.minimum(size, _with_negative_reactance(case, states, size, supply))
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
    adds a circulation of at most its shift over the reactance of its loop: its own, plus at least that of
    all positive lines in parallel, since lines of zero reactance form no loop.
    """
    x, source = case.lines.reactance, case.base_mva * np.abs(case.lines.shift)
    susceptance = (1 / x[x > 0]).sum()
    shifters = meshed & (x >= 0) & (source > 0) & (susceptance > 0)
    circulation = source[shifters] * susceptance / (x[shifters] * susceptance + 1)
    return float(supply + size[meshed & (x < 0)].sum() + circulation.sum())


def _with_negative_reactance(case: Case, states: States, size: Floats, supply: float) -> Floats:
    """A bound on every flow, from the cycle equations.

    Write a flow as f = t + d, where t lies on a spanning forest of the closed lines, so |t| <= supply, and
    d = C y is a circulation. The voltage law says C'(X f + s) = 0. With G = C inv(C'XC) C' that gives
    d = -G (X t + s).

    If C'XC is positive definite on the whole grid, it is an inner product on the circulations of every
    subgraph too. There d'Xd = -d'(X t + s), and Cauchy-Schwarz gives |d_l| <= sqrt(G_ll d'Xd), with the
    whole grid's G. Together: |d_l| <= sqrt(G_ll) sum_e sqrt(G_ee) |X t + s|_e.
    """
    x, source = case.lines.reactance, case.base_mva * case.lines.shift
    rated = np.isfinite(size) & states.meshed[0]
    for injected in (rated & (x < 0), rated):  # lines taken out, whose flows count as injections
        response, least = _circulation(case, ~injected)
        if least > 0:
            total = supply + size[injected].sum()
            root = np.sqrt(np.maximum(response.diagonal(), 0.0))
            return np.where(injected, size, total + root * (root @ (np.abs(x) * total + np.abs(source))))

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
        response, least = _circulation(case, closed)
        if least == 0:
            raise _refusal(case, size, "the reactances of a loop cancel in some topology")
        spread = np.abs(np.eye(len(x)) - response * x)[:, closed].sum(axis=1)
        bound = np.maximum(bound, supply * spread + np.abs(response @ source))
    return bound


def _circulation(case: Case, closed: Bools) -> tuple[Floats, float]:
    """G, and the least eigenvalue of C'XC. That is given as 0 if the matrix is singular."""
    x, cycles = case.lines.reactance, topology.cycle_matrix(case, closed).toarray()
    values, vectors = np.linalg.eigh((cycles * x) @ cycles.T)
    if (np.abs(values) <= _SINGULAR * np.abs(x).max()).any():
        return np.zeros((0, 0)), 0.0
    modes = vectors.T @ cycles
    return (modes.T / values) @ modes, float(values.min(initial=np.inf))


def _subsets(mask: Bools, most: int) -> "chain[tuple[int, ...]]":
    members = np.flatnonzero(mask).tolist()
    return chain.from_iterable(combinations(members, count) for count in range(most + 1))


def _refusal(case: Case, size: Floats, cause: str) -> InputError:
    line = case.lines.ids[int(np.argmax(np.isinf(size) & (case.lines.reactance < 0)))]
    return InputError(
        f"{shown(case.name)}: line {shown(line)}: the extensive form needs a bound on the flow of this "
        f"unrated line of negative reactance, but {cause}; give it a limit, or use the method auto"
    )
