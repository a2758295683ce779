"""A whole day as one mixed-integer program: its first stage, and each period's extensive form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcts.data.build import LIMITS
from pcts.data.case import Case
from pcts.engine.program import Program
from pcts.formulation import form
from pcts.formulation.day_ahead import FirstStage, add_first_stage, day_contingencies
from pcts.formulation.families import ABSENT, Labels, Tables, scaled
from pcts.formulation.form import ExtensiveForm
from pcts.formulation.states import list_states
from pcts.formulation.switches import add_switches
from pcts.network.contingencies import Contingencies
from pcts_kernels.arrays import Ints


@dataclass(frozen=True, eq=False)
class DayForm:
    """Names start with the period: `t2_flow_3_17`. In the first stage they are like `on_2_5`, for unit 5."""

    first: FirstStage
    program: Program
    periods: list[ExtensiveForm]
    """Each shares the day's program."""
    moves: Ints
    """The columns that count each contingency's switches."""
    rows: Labels
    columns: Labels
    row_state: Ints
    """0 in the first stage; otherwise a number for the period and contingency, like `column_state`."""
    column_state: Ints


def day_form(
    case: Case, contingencies: list[Contingencies] | None = None, check: Callable[[], None] = lambda: None
) -> DayForm:
    """The form for the budgets in the case's study. `check` is called now and then, and may raise."""
    contingencies = contingencies or day_contingencies(case, check)
    form.check_size(case, len(contingencies[0]), case.periods)
    tables = Tables()
    first = add_first_stage(tables, case, contingencies)
    own = [Tables(tables.assembly) for _ in contingencies]
    parts = [_add_period(one, first, period, check) for period, one in enumerate(own)]
    program, labels, states = tables.assembly.finish(), [], []
    for side, whole in enumerate(tables.labels()):
        families = [family._replace(state=family.state + 1) for family in whole.families]
        state = np.zeros(whole.count, dtype=np.int64)
        for period, one in enumerate(own):
            mine = one.labels()[side]
            families += [family._replace(name=f"t{period + 1}_{family.name}") for family in mine.families]
            for _, at, after, _ in mine.families:
                state[at : at + len(after)] = (after > 0) * (after + period * len(contingencies[0]))
        labels.append(Labels(whole.count, tuple(families)))
        states.append(state)
    periods = [ExtensiveForm(one, program, labels[0], labels[1], *rest) for _, one, *rest in parts]
    moves = np.concatenate([part[0] for part in parts])
    return DayForm(first, program, periods, moves, labels[0], labels[1], states[0], states[1])


def _add_period(tables: Tables, first: FirstStage, period: int, check: Callable[[], None]) -> tuple[Any, ...]:
    """Returns the counts of switches, and the fields of an `ExtensiveForm` but for the program and labels."""
    stage, units = first.stage(period), first.by_period[period]
    case = replace(first.case.period(period), study=stage.case.study)
    states, demand = list_states(case, stage.contingencies), case.buses.demand
    switches = add_switches(tables, case, states)
    # Branching on whether a contingency switches at all spares trying each line that would do as well.
    some = (states.may_open | states.may_close).sum(axis=1)[:, None] > 0
    moves = tables.columns("moves", some, 0.0, states.max_corrective, integer=True)
    tables.rows("moved", some, 0.0, 0.0, (moves, -1.0), (switches.opens, 1.0), (switches.closes, 1.0))
    balance = tables.rows("balance", np.ones_like(states.roots), demand, demand)
    fixed, bus = len(case.generators), stage.case.generators.bus
    tables.add(balance[0, bus], (stage.units.energy, 1.0))
    if first.case.study.redispatch:
        output = form.add_outputs(tables, case, states, units, balance)
        weight = np.concatenate(([0.0], stage.contingencies.weights))[:, None]
        shed, spill = form.add_shed_and_spill(tables, case, states, weight, output, balance)
        tables.rows(
            "served",
            (shed != ABSENT) & (stage.unserved != ABSENT),
            -np.inf,
            demand,
            (shed, 1.0),
            (stage.unserved, 1.0),
        )
    else:
        output, fixed = np.full(states.units.shape, ABSENT), 0
        shed = spill = np.full(states.roots.shape, ABSENT)
    tables.add(balance[1:, bus[fixed:]], (stage.units.energy[fixed:], 1.0))
    # A line that may be overloaded counts as unrated for its big-M, and gets its limits as rows.
    lines, soft = case.lines, stage.overload != ABSENT
    limits: dict[str, Any] = {key: np.where(soft, np.inf, getattr(lines, key)) for key in LIMITS}
    flow = form.add_network(
        tables, replace(stage.case, lines=replace(lines, **limits)), states, switches, balance, check
    )
    for name, sign, before, after in (
        ("ahead", 1.0, lines.limit, lines.emergency_limit),
        ("back", -1.0, lines.reverse_limit, lines.emergency_reverse_limit),
    ):
        limit = np.where(states.after, after, before)
        where = soft & states.lines & np.isfinite(limit)
        opened = scaled(switches.is_open, np.where(where, limit, 0.0))
        tables.rows(name, where, -np.inf, limit, (flow, sign), (stage.overload, -1.0), *opened)
    return moves[some], case, units, switches, output, shed, spill, states.lines
