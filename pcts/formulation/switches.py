"""The switching variables, their budgets, and the rule that opening splits no island."""

from dataclasses import dataclass, replace

import numpy as np

from pcts.data.case import Case
from pcts.formulation.families import ABSENT, Tables, Term, scaled
from pcts.formulation.states import States
from pcts_kernels.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class SwitchColumns:
    """Tables of binary columns. `opened` is the preventive switch, in each state that its line survives."""

    opened: Ints
    opens: Ints
    closes: Ints
    roots: Ints
    """By bus; see `_add_connectivity`."""

    @property
    def is_open(self) -> tuple[Term, ...]:
        """1 where a surviving line ends up open."""
        return (self.opened, 1.0), (self.opens, 1.0), (self.closes, -1.0)


def add_switches(tables: Tables, case: Case, states: States) -> SwitchColumns:
    """Columns and rows of all switching."""
    after, price = states.after, case.study.switch_cost
    before = tables.columns("opened", states.preventive[None], 0.0, 1.0, price, integer=True)
    opens = tables.columns("open", states.may_open, 0.0, 1.0, price, integer=True)
    closes = tables.columns("close", states.may_close, 0.0, 1.0, price, integer=True)
    no_roots = np.full(states.roots.shape, ABSENT)
    switches = SwitchColumns(np.where(states.lines, before, ABSENT), opens, closes, no_roots)
    tables.rows("was_closed", states.may_open & states.preventive, -np.inf, 1.0, (before, 1.0), (opens, 1.0))
    tables.rows("was_open", states.may_close, -np.inf, 0.0, (closes, 1.0), (before, -1.0))
    if states.max_preventive:
        tables.rows("budget", np.ones((1, 1), np.bool_), -np.inf, states.max_preventive, (before, 1.0))
    some = (states.may_open | states.may_close).sum(axis=1)[:, None] > 0
    tables.rows("budget", some, -np.inf, states.max_corrective, (opens, 1.0), (closes, 1.0))
    _add_cycle_counts(tables, case, states, switches)

    # One open line on a cycle splits nothing. After an outage, an open that does split can be undone: the
    # line then carries nothing, and one switch is saved. That fails only if the line may not carry 0, or if
    # joining the two sides' angles can break the angle limit. Only then is the rule worth its rows.
    lines = case.lines
    must_carry = (lines.emergency_limit < 0) | (lines.emergency_reverse_limit < 0)
    may_pay = states.may_open & (must_carry | (case.study.angle_limit is not None))
    enforced = (~after | may_pay.any(axis=1, keepdims=True)) & (states.most_open[:, None] > 1)
    if enforced.any():
        return replace(switches, roots=_add_connectivity(tables, case, states, switches, enforced))
    return switches


def _add_cycle_counts(tables: Tables, case: Case, states: States, switches: SwitchColumns) -> None:
    """The thesis's (19) and (20), in the forms and the states in which they hold.

    Where the islands cannot change, each open line takes away one fundamental cycle, and a bus keeps one of
    its lines on a cycle: a bridge does not lead back to that cycle. Elsewhere the count still holds for
    the corrective opens.
    """
    whole, most_open, cycles = states.whole[:, None], states.most_open[:, None], states.cycles[:, None]
    tables.rows("cycles", whole & (cycles < most_open), -np.inf, cycles, *switches.is_open)
    tables.rows("opens", ~whole & (cycles < states.max_corrective), -np.inf, cycles, (switches.opens, 1.0))

    degree, fixed = (_degree(case, mask) for mask in (states.meshed, states.meshed & ~states.switched))
    exposed = whole & (fixed == 0) & (degree > 0) & (degree <= most_open)
    if exposed.any():
        rows = tables.rows("attached", exposed, -np.inf, degree - 1)
        for end in (case.lines.from_bus, case.lines.to_bus):
            tables.add(np.where(states.meshed, rows[:, end], ABSENT), *switches.is_open)


def _add_connectivity(
    tables: Tables, case: Case, states: States, switches: SwitchColumns, enforced: Bools
) -> Ints:
    """Each bus draws one unit of a commodity from a root, over the lines that end up closed.

    The corrective opens must leave the islands that the grid would have without them, so each of those
    islands may have one root. Where they are the outage's own islands, the roots are fixed. Otherwise a
    further island holds an end of a failed line, as it was attached before the outage, and such a bus may
    be a root. Each root has its own label, and a label spreads over every line but those that stay open
    from before the outage. So no island holds two roots.
    """
    buses, tail, head = len(case.buses), case.lines.from_bus, case.lines.to_bus
    carries, limited = enforced & states.lines, enforced & states.switched
    link = tables.columns("link", carries, -buses, buses)
    for name, sign in (("link_up", 1.0), ("link_down", -1.0)):
        tables.rows(name, limited, -np.inf, buses, (link, sign), *scaled(switches.is_open, buses))
    reach = tables.rows("reach", enforced & ~states.roots, 1.0, np.inf)
    tables.add(reach[:, head], (link, 1.0))
    tables.add(reach[:, tail], (link, -1.0))

    optional = enforced & ~states.whole[:, None] & ~states.roots & (_degree(case, ~states.lines) > 0)
    root = tables.columns("root", optional, 0.0, 1.0, integer=True)
    if optional.any():
        tables.add(reach, (root, buses))
        own = optional.cumsum(axis=1)
        top = own[:, -1:]
        label = tables.columns("label", (top > 0) & ~states.roots, 0.0, top)  # 0 at the fixed roots
        tables.rows("label_low", optional, 0.0, np.inf, (label, 1.0), (root, -own))
        tables.rows("label_high", optional, -np.inf, top, (label, 1.0), (root, top - own))
        stays_open = (switches.opened, -top), (switches.closes, top)
        for name, sign in (("label_up", 1.0), ("label_down", -1.0)):
            step = (label[:, tail], sign), (label[:, head], -sign)
            tables.rows(name, carries & (top > 0), -np.inf, 0.0, *step, *stays_open)
    return root


def _degree(case: Case, mask: Bools) -> Ints:
    """By state and bus, how many of the masked lines end there."""
    degree = np.zeros((len(mask), len(case.buses)), dtype=np.int64)
    state, line = np.nonzero(mask)
    for end in (case.lines.from_bus, case.lines.to_bus):
        np.add.at(degree, (state, end[line]), 1)
    return degree
