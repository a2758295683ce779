"""The method `abc`: the switching problem as a general two-stage program (Ayala 2014, section 4.3.1).

The first stage is the state before any outage. Each contingency is a scenario, which sees the units' floors
and ceilings and the preventive switches, and holds its own switches as recourse integers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcts.audit import Cut
from pcts.data.case import Case
from pcts.data.result import Result
from pcts.data.settings import Settings
from pcts.data.status import Status
from pcts.engine.monitor import Monitor, Stop
from pcts.engine.relaxation import VIOLATION
from pcts.formulation.form import ExtensiveForm, extensive_form
from pcts.formulation.form_space import ExtensiveSpace
from pcts.formulation.schedule import Schedule
from pcts.formulation.units import tangent_cuts
from pcts.network.contingencies import Contingencies
from pcts.twostage import driver
from pcts.twostage.blocks import matrix_of
from pcts.twostage.claims import Stages
from pcts.twostage.problem import Problem, Scenario
from pcts_kernels.arrays import Floats, Ints


def run(
    case: Case, contingencies: Contingencies, settings: Settings, monitor: Monitor
) -> tuple[Status, Schedule | None]:
    """Solve for the budgets in the case's study. The bound is left in `monitor.bound`."""
    try:
        with monitor.phase("assembly"):
            split = TwoStages(extensive_form(case, contingencies, monitor.check), monitor.check)
    except Stop as stop:
        return stop.status, None
    except KeyboardInterrupt:
        return Status.INTERRUPTED, None
    status, stages = driver.run(split.problem, settings, monitor, curves=split, stages=split.stages)
    return status, None if stages is None else split.schedule(stages)


class TwoStages:
    """The extensive form by state. It is also the solver's `Curves`, for the quadratic costs."""

    def __init__(self, form: ExtensiveForm, check: Callable[[], None]) -> None:
        program, states = form.program, len(form.surviving)
        self._form, self._columns = form, _by_state(form.columns.state, states)
        rows, first = _by_state(form.rows.state, states), self._columns[0]
        matrix = matrix_of(program)
        integer = np.isin(np.arange(len(program.cost)), program.integer)

        def stage(state: int) -> dict[str, Any]:
            own = {name: getattr(program, name)[self._columns[state]] for name in ("cost", "lower", "upper")}
            sides = {name: getattr(program, name)[rows[state]] for name in ("row_lower", "row_upper")}
            return own | sides | {"integer": integer[self._columns[state]]}

        scenarios = []
        for state in range(1, states):
            check()
            block = matrix[rows[state]]
            technology, recourse = block[:, first], block[:, self._columns[state]]
            scenarios.append(Scenario(weight=1.0, technology=technology, recourse=recourse, **stage(state)))
        names = form.columns.names()
        self.problem = Problem(
            matrix=matrix[rows[0]][:, first],
            scenarios=scenarios,
            offset=0.0,
            names=[names[column] for column in first.tolist()],
            name=form.case.name,
            **stage(0),
        )

    def schedule(self, stages: Stages) -> Schedule:
        """The decisions in a solution."""
        x = np.zeros(len(self._form.program.cost))
        x[np.concatenate(self._columns)] = np.concatenate((stages[0], *stages[1]))
        return self._form.schedule(x)

    def stages(self, result: Result) -> Stages:
        """A result as a solution."""
        point = ExtensiveSpace(self._form).point(result)
        return point[self._columns[0]], [point[columns] for columns in self._columns[1:]]

    def cuts(self, x: Floats, tolerance: float) -> list[Cut]:
        """The units' columns come first in the form, so they keep their positions in the first stage."""
        columns = self._form.units
        each = max(tolerance / max(len(columns.squared), 1), 2 * VIOLATION)
        return tangent_cuts(self._form.case.generators, columns, x, each)

    def lift(self, x: Floats) -> Floats:
        """x with the true quadratic costs."""
        columns, x = self._form.units, x.copy()
        x[columns.square] = (self._form.case.generators.quadratic_cost * x[columns.energy] ** 2)[
            columns.squared
        ]
        return x


def _by_state(state: Ints, count: int) -> list[Ints]:
    order = np.argsort(state, kind="stable")
    return np.split(order, np.searchsorted(state[order], np.arange(1, count)))
