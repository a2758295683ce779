"""The states of the grid, and which lines may switch in each. State 0 is before any outage."""

from dataclasses import dataclass

import numpy as np

from pcts.data.case import Case
from pcts.network import topology
from pcts.network.budgets import allowance, barred_lines
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class States:
    """Tables have one row per state: 0, then the contingencies. Graph facts are with no line switched."""

    lines: Bools
    """The lines that survive, like `units`."""
    units: Bools
    meshed: Bools
    """The lines on a cycle."""
    roots: Bools
    """The first bus of each island."""
    cycles: Ints
    """The number of fundamental cycles."""
    twin: Ints
    """The first contingency state with the same failed lines and bars. State 0 is its own."""
    preventive: Bools
    """(L,) the lines that may open before an outage."""
    may_open: Bools
    """The lines that may open after the outage, like `may_close`. Row 0 is empty."""
    may_close: Bools
    max_preventive: int
    """The study's budget, cut down to what can be used, like `max_corrective`."""
    max_corrective: int

    def __len__(self) -> int:
        return len(self.cycles)

    @property
    def after(self) -> Bools:
        """A column that is true for the contingencies."""
        return np.arange(len(self))[:, None] > 0

    @property
    def switched(self) -> Bools:
        """The surviving lines that may be open."""
        return self.lines & self.preventive | self.may_open

    @property
    def most_open(self) -> Ints:
        """How many surviving lines can be open at once."""
        return np.asarray(self.max_preventive + self.max_corrective * self.after[:, 0])

    @property
    def whole(self) -> Bools:
        """The states whose islands no switching can change.

        Only a preventive open together with a failed line can split what the outage alone leaves joined.
        """
        return np.asarray(self.lines.all(axis=1) | (self.max_preventive == 0))


def list_states(case: Case, contingencies: Contingencies) -> States:
    """The cycle preprocessing of the thesis's sections 2.4 and 3.2.

    Opening a line that is on no cycle of its state would split an island, so it gets no variable. It may
    still have been opened before the outage, and may then be closed again.
    """
    lines = _surviving(contingencies.line_start, contingencies.line_index, len(case.lines))
    units = _surviving(contingencies.unit_start, contingencies.unit_index, len(case.generators))
    unbarred, bars = np.ones_like(lines), barred_lines(case)
    unbarred[np.nonzero(bars >= 0)[0] + 1, bars[bars >= 0]] = False
    seen: dict[bytes, int] = {}
    keys = (lines[s].tobytes() + unbarred[s].tobytes() for s in range(1, len(lines)))
    twin = np.array([0, *(seen.setdefault(key, s) for s, key in enumerate(keys, 1))])
    meshed, roots = graph_facts(case, lines, twin)
    # A failed line either takes away a fundamental cycle or makes one more island.
    cycles = topology.cycle_count(case) - (~lines).sum(axis=1) + roots.sum(axis=1) - roots[0].sum()

    candidates, before, after = allowance(case)
    preventive = candidates & (before > 0)
    corrective = (np.arange(len(lines))[:, None] > 0) & (after > 0) & unbarred
    may_open, may_close = corrective & meshed & candidates, corrective & lines & preventive
    return States(lines, units, meshed, roots, cycles, twin, preventive, may_open, may_close, before, after)


def graph_facts(case: Case, lines: Bools, twin: Ints) -> tuple[Bools, Bools]:
    """`States.meshed` and `States.roots` for a table of lines."""
    meshed, roots = np.zeros_like(lines), np.zeros((len(lines), len(case.buses)), dtype=np.bool_)
    for state in np.unique(twin).tolist():
        meshed[state] = topology.on_cycle(case, lines[state])
        roots[state, topology.islands(case, lines[state])] = True
    return meshed[twin], roots[twin]


def _surviving(start: Ints, index: Ints, count: int) -> Bools:
    table = np.ones((len(start), count), dtype=np.bool_)
    table[np.arange(1, len(start)).repeat(np.diff(start)), index] = False
    return table
