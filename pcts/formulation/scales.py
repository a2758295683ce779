"""Local angles for loops of bus couplers, whose voltage law is too faint to be read from the grid's angles.

The voltage law holds in every part of a grid. So the lines up to some reactance can be given angles of their
own, in units of that reactance, and no schedule is lost. Each scale serves the loops whose largest reactance
is within `SPAN` of its own, and leaves the stiffer ones to the next.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcts.data.case import Case
from pcts.formulation.states import States, graph_facts
from pcts.network import topology
from pcts_kernels.arrays import Bools, Floats

SPAN = 1e-3
_TIE = 1e-30  # lines of zero reactance share flow as if they had the same, vanishingly small one


class Scale(NamedTuple):
    """A grid in its own units of reactance. Only the lines in `states.lines` belong to it."""

    case: Case
    states: States
    finest: float
    """No loop that it serves has only smaller reactances."""
    needed: Bools
    """By state, the lines whose law it states."""


def scales(case: Case, states: States) -> Iterator[Scale]:
    """The whole grid, and then ever stiffer parts of it.

    A loop's largest reactance is that of a chord, and taking lines out makes no new chord.
    """
    x = reactances(case)
    sizes = np.abs(x[chords(case, states.lines[0])])
    unit, top = 1.0, float(np.abs(x).max(initial=1.0))
    scale = Scale(case, states, 1.0, states.lines)
    while True:
        served, rest = sizes[sizes >= SPAN * top], sizes[sizes < SPAN * top]
        stiffer = np.abs(x) <= rest.max(initial=0.0)
        if len(served) or scale.case.study.angle_limit is not None:
            needed = scale.states.lines & ~_implied(case, states, stiffer)
            yield scale._replace(finest=float(served.min(initial=top)) / unit, needed=needed)
        if not len(sizes := rest):
            return
        unit = top = float(sizes.max())
        scale = _local(case, states, stiffer, (x if top == _TIE else case.lines.reactance) / top, top)


def _implied(case: Case, states: States, stiffer: Bools) -> Bools:
    """By state, the stiffer lines that close a loop with a forest of those that never open.

    The next scale holds that loop's law. Stated here too, it would make the LP all but singular.
    """
    implied, lines = np.zeros_like(states.lines), case.lines
    for state, fixed in enumerate(stiffer & states.lines & ~states.switched):
        if fixed.any():
            forest = fixed & ~chords(case, fixed)
            label = topology.islands(case, forest)
            implied[state] = stiffer & ~forest & (label[lines.from_bus] == label[lines.to_bus])
    return implied


def reactances(case: Case) -> Floats:
    """With no 0 among them."""
    return np.where(case.lines.reactance == 0, _TIE, case.lines.reactance)


def chords(case: Case, closed: Bools) -> Bools:
    """The closed lines that a forest of the stiffest ones leaves out."""
    return closed & ~topology.lightest_forest(case, closed, np.abs(case.lines.reactance))


def _local(case: Case, states: States, members: Bools, reactance: Floats, unit: float) -> Scale:
    """Only a loop's total shift matters. With that on one of its lines, shifts that cancel stay out."""
    cycles, shift = topology.cycle_matrix(case, members), np.zeros(len(members))
    shift[cycles.indices[cycles.indptr[:-1]]] = cycles @ case.lines.shift / unit
    lines = replace(case.lines, reactance=np.where(members, reactance, 0.0), shift=shift)
    meshed = graph_facts(case, states.lines & members, states.twin)[0]
    roots = graph_facts(case, meshed, states.twin)[1]
    return Scale(
        replace(case, lines=lines, study=replace(case.study, angle_limit=None)),
        replace(states, lines=meshed, meshed=meshed, roots=roots, may_open=states.may_open & meshed),
        1.0,
        meshed,
    )
