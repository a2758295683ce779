"""The whole model as one mixed-integer program, with a big-M for each line that may be open."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcts.data.case import Case
from pcts.data.checks import shown
from pcts.engine.program import Program
from pcts.errors import InputError
from pcts.formulation.bigm import big_m
from pcts.formulation.families import ABSENT, Family, Labels, Tables, scaled
from pcts.formulation.flow_bounds import finite_ranges
from pcts.formulation.scales import Scale, scales
from pcts.formulation.schedule import Schedule, Sparse
from pcts.formulation.states import States, list_states
from pcts.formulation.switches import SwitchColumns, add_switches
from pcts.formulation.units import UnitColumns, add_units
from pcts.network import topology
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Bools, Floats, Ints

MAX_COEFFICIENTS = 20_000_000
"""A larger form is refused, before any of it is built."""
_BYTES = 250  # per coefficient, in our copies and the LP solver's
_FAINT = 1e-7  # MW; a term of the voltage law that stays below this only widens its row


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    """A contingency's rows hold its own columns, the units' floors and ceilings, and preventive switches.

    Quadratic costs are in `program` as a few tangents; see `tangent_cuts`. Tables are by state, as in
    `States`, and hold column positions or `ABSENT`.
    """

    case: Case
    program: Program
    rows: Labels
    columns: Labels
    units: UnitColumns
    switches: SwitchColumns
    output: Ints
    shed: Ints
    spill: Ints
    surviving: Bools
    """The lines that do not fail."""

    def schedule(self, x: Floats) -> Schedule:
        """The decisions in a feasible point whose integers are exact."""
        x = np.append(np.clip(x, self.program.lower, self.program.upper), 0.0)  # ABSENT reads 0
        units, switches = self.units, self.switches
        committed = x[units.on] > 0.5
        energy, floor, ceiling = (
            np.where(committed, x[columns], 0.0) for columns in (units.energy, units.floor, units.ceiling)
        )
        opened, opens, closes = (x[table] > 0.5 for table, _ in switches.is_open)
        self._undo_splits(opened & ~closes, opens)
        moves = committed & (self.output != ABSENT)
        return Schedule(
            committed=committed,
            energy=energy,
            up_reserve=np.maximum(ceiling - energy, 0.0),
            down_reserve=np.maximum(energy - floor, 0.0),
            open_lines=opened[0],
            switches=Sparse.of(opens[1:].astype(np.float64) - closes[1:]),
            redispatch=Sparse.of(np.where(moves, x[self.output] - energy, 0.0)[1:]),
            shed=Sparse.of(x[self.shed[1:]]),
            spill=Sparse.of(x[self.spill[1:]]),
        )

    def _undo_splits(self, stay_open: Bools, opens: Bools) -> None:
        """Take back, in place, the corrective opens that split an island. See `add_switches`."""
        lines = self.case.lines
        for state in np.flatnonzero(opens.any(axis=1)).tolist():
            while True:
                label = topology.islands(self.case, self.surviving[state] & ~stay_open[state] & ~opens[state])
                splits = opens[state] & (label[lines.from_bus] != label[lines.to_bus])
                if not splits.any():
                    break
                opens[state, splits.argmax()] = False


def extensive_form(
    case: Case, contingencies: Contingencies, check: Callable[[], None] = lambda: None
) -> ExtensiveForm:
    """The form for the budgets in the case's study. `check` is called now and then, and may raise."""
    check_size(case, len(contingencies))
    states, tables = list_states(case, contingencies), Tables()
    units = _add_units(tables, case)
    switches = add_switches(tables, case, states)
    balance = tables.rows("balance", np.ones_like(states.roots), case.buses.demand, case.buses.demand)
    tables.add(balance[0, case.generators.bus], (units.energy, 1.0))
    output = add_outputs(tables, case, states, units, balance)
    weight = np.concatenate(([0.0], contingencies.weights))[:, None]
    shed, spill = add_shed_and_spill(tables, case, states, weight, output, balance)
    add_network(tables, case, states, switches, balance, check)
    check()
    program = tables.assembly.finish()
    return ExtensiveForm(case, program, *tables.labels(), units, switches, output, shed, spill, states.lines)


def check_size(case: Case, contingencies: int, periods: int = 1) -> None:
    """Refuse a form past `MAX_COEFFICIENTS`."""
    study, candidates = case.study, int(topology.switch_candidates(case).sum())
    before, after = study.max_preventive != 0, study.max_corrective != 0
    per_candidate = 5 * (before or after) + 4 * before + 5 * after + 9 * (before and after)
    per_state = 5 * len(case.lines) + len(case.buses) + 8 * len(case.generators) + per_candidate * candidates
    size = periods * (contingencies + 1) * per_state
    if size > MAX_COEFFICIENTS:
        raise InputError(
            f"{shown(case.name)}: the extensive form would have about {size:,} coefficients and take "
            f"{size * _BYTES / 1e9:,.0f} GB of memory, past the limit of {MAX_COEFFICIENTS:,}; "
            "use the method auto, or fewer contingencies"
        )


def _add_units(tables: Tables, case: Case) -> UnitColumns:
    units = add_units(tables.assembly, case)
    every, rows = np.arange(len(case.generators)), np.arange(tables.assembly.row_count)
    tables.row_families.append(Family("unit", 0, np.zeros_like(rows), rows))
    for name, columns, owner in (
        ("on", units.on, every),
        ("energy", units.energy, every),
        ("floor", units.floor, every),
        ("ceiling", units.ceiling, every),
        ("curve", units.curve, units.curved),
        ("square", units.square, units.squared),
    ):
        if len(owner):
            tables.column_families.append(Family(name, int(columns[0]), np.zeros_like(owner), owner))
    return units


def add_outputs(tables: Tables, case: Case, states: States, units: UnitColumns, balance: Ints) -> Ints:
    """After an outage each surviving unit gives between its floor and its ceiling."""
    table, runs = case.generators, states.after & states.units
    output = tables.columns("output", runs, np.minimum(table.p_min, 0.0), np.maximum(table.p_max, 0.0))
    tables.rows("over_floor", runs, 0.0, np.inf, (output, 1.0), (units.floor, -1.0))
    tables.rows("under_ceiling", runs, -np.inf, 0.0, (output, 1.0), (units.ceiling, -1.0))
    tables.add(balance[:, table.bus], (output, 1.0))
    return output


def add_shed_and_spill(
    tables: Tables, case: Case, states: States, weight: Floats, output: Ints, balance: Ints
) -> tuple[Ints, Ints]:
    """Shed is at most the demand. Spill is at most the negative demand plus what units produce there."""
    study, units, demand = case.study, case.generators, case.buses.demand
    shed = tables.columns("shed", states.after & (demand > 0), 0.0, demand, weight * study.shed_cost)
    producer, surplus = units.p_min >= 0, np.maximum(-demand, 0.0)
    capacity = np.bincount(units.bus[producer], units.p_max[producer], len(demand))
    spills = states.after & (surplus + capacity > 0) & (study.spill_cost is not None)
    spill = tables.columns("spill", spills, 0.0, surplus + capacity, weight * (study.spill_cost or 0.0))
    rows = tables.rows("spillable", spills & (capacity > 0), -np.inf, surplus, (spill, 1.0))
    tables.add(rows[:, units.bus[producer]], (output[:, producer], -1.0))
    tables.add(balance, (shed, 1.0), (spill, -1.0))
    return shed, spill


def add_network(
    tables: Tables,
    case: Case,
    states: States,
    switches: SwitchColumns,
    balance: Ints,
    check: Callable[[], None],
) -> Ints:
    """Flows, their limits, and the voltage law at each scale. Returns the flows."""
    lines, switched = case.lines, states.switched
    ranges = [(-lines.reverse_limit, lines.limit), (-lines.emergency_reverse_limit, lines.emergency_limit)]
    for stage, needed in enumerate((switched[0].any(), switched[1:].any())):
        if needed:
            ranges[stage] = finite_ranges(case, states, *ranges[stage])
    lower, upper = (np.where(states.after, late, early) for early, late in zip(*ranges, strict=True))
    least, most = (np.where(switched, side, 0.0) for side in (lower, upper))
    flow = tables.columns(
        "flow",
        states.lines,
        np.where(switched, np.minimum(lower, 0.0), lower),
        np.where(switched, np.maximum(upper, 0.0), upper),
    )
    tables.add(balance[:, lines.to_bus], (flow, 1.0))
    tables.add(balance[:, lines.from_bus], (flow, -1.0))
    tables.rows("flow_up", switched, -np.inf, most, (flow, 1.0), *scaled(switches.is_open, most))
    tables.rows("flow_down", switched, least, np.inf, (flow, 1.0), *scaled(switches.is_open, least))

    largest = np.maximum(-lower, upper).clip(0.0, 1e100)
    for depth, scale in enumerate(scales(case, states)):
        miss = (
            big_m(scale.case, scale.states, lower, upper, check) if switched.any() else np.zeros(flow.shape)
        )
        _add_law(tables, str(depth or ""), scale, flow, switches, miss, largest)
    return flow


def _add_law(
    tables: Tables, tag: str, scale: Scale, flow: Ints, switches: SwitchColumns, miss: Floats, largest: Floats
) -> None:
    """Angle difference - shift - reactance * flow is 0 on a closed line, and within `miss` on an open one.

    Angles are times `base_mva`, and each row is divided by a reactance, so that it reads in MW. A coupler's
    term may be too faint for the LP solver even at its `largest` flow. The row then allows its whole range.
    """
    (case, states, finest, needed), lines = scale, scale.case.lines
    if case.study.angle_limit is None:  # no row joins two islands of a state, so each has a free offset
        angle = tables.columns(f"angle{tag}", ~states.roots, -np.inf, np.inf)
    else:
        reach = case.base_mva * case.study.angle_limit
        angle = tables.columns(f"angle{tag}", np.ones_like(states.roots), -reach, reach)
    factor = 1 / np.maximum(np.abs(lines.reactance), finest)
    term = np.abs(lines.reactance) * factor * largest
    faint = (term < _FAINT) & (np.abs(lines.reactance) < finest)
    band = np.where(faint, term, 0.0)
    law = (
        (angle[:, lines.from_bus], factor),
        (angle[:, lines.to_bus], -factor),
        (flow, -lines.reactance * factor * ~faint),
    )
    shift, slack = case.base_mva * lines.shift * factor, miss * factor
    tables.rows(f"law{tag}", needed & (slack == 0), shift - band, shift + band, *law)
    tables.rows(
        f"law{tag}_up", needed & (slack > 0), -np.inf, shift + band, *law, *scaled(switches.is_open, -slack)
    )
    tables.rows(
        f"law{tag}_down", needed & (slack > 0), shift - band, np.inf, *law, *scaled(switches.is_open, slack)
    )
