"""A result as a point of the extensive form, for audits."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pcts.data.result import Result
from pcts.engine.lp import LinearProgram, Outcome
from pcts.errors import InputError
from pcts.formulation.families import ABSENT
from pcts.formulation.form import ExtensiveForm
from pcts.formulation.units import always_on
from pcts.network import topology
from pcts_kernels.arrays import Floats, Ints

_SLACK = 1e-6  # MW; how far a result's own rounding may move a decision


class ExtensiveSpace:
    """The form's columns, as a `pcts.audit.Space`."""

    def __init__(self, form: ExtensiveForm) -> None:
        self._form = form

    def names(self) -> list[str]:
        """See `Labels.names`."""
        return self._form.columns.names()

    def point(self, solution: Result) -> Floats:
        """The result's first stage and switches, with the cheapest second stage that they allow."""
        form, case = self._form, self._form.case
        units, columns = case.generators, form.units
        lp = form.program.relax()

        fix = partial(fix_columns, lp)
        on, energy = solution.committed | always_on(case), solution.energy
        fix(columns.on, on)
        fix(columns.energy, energy, _SLACK)
        fix(columns.floor, np.maximum(energy - solution.down_reserve, on * units.p_min), _SLACK)
        fix(columns.ceiling, np.minimum(energy + solution.up_reserve, on * units.p_max), _SLACK)

        fix_switches(lp, form, solution)
        found = lp.solve()
        if found.outcome is not Outcome.OPTIMAL:
            raise InputError("the result is not a feasible point of this case's extensive form")
        x = found.x
        x[columns.square] = (units.quadratic_cost * x[columns.energy] ** 2)[columns.squared]
        return x


def fix_columns(lp: LinearProgram, table: Ints, value: ArrayLike, slack: float = 0.0) -> None:
    """Hold a table of columns at some values."""
    index = table[table != ABSENT]
    at = np.broadcast_to(value, table.shape)[table != ABSENT].astype(np.float64)
    lp.set_bounds(index, at - slack, at + slack)


def fix_switches(lp: LinearProgram, form: ExtensiveForm, solution: Result) -> None:
    """Hold the binaries of all switching at a result that lists every contingency in order."""
    case, fix = form.case, partial(fix_columns, lp)
    position = {line: index for index, line in enumerate(case.lines.ids)}
    opened, opens, closes = np.zeros((3, *form.surviving.shape), dtype=np.bool_)
    opened[:, [position[line] for line in solution.open_lines]] = True
    for state, response in enumerate(solution.contingencies, 1):
        opens[state, [position[line] for line in response.open]] = True
        closes[state, [position[line] for line in response.close]] = True
    switches = form.switches
    fix(switches.opened[0], opened[0])
    fix(switches.opens, opens)
    fix(switches.closes, closes)
    for state in np.flatnonzero((switches.roots != ABSENT).any(axis=1)).tolist():
        label = topology.islands(case, form.surviving[state] & (closes[state] | ~opened[state]))
        rooted = label[topology.islands(case, form.surviving[state])]
        optional = np.flatnonzero(switches.roots[state] != ABSENT)
        first = optional[np.unique(label[optional], return_index=True)[1]]
        chosen = first[~np.isin(label[first], rooted)]
        fix(switches.roots[state, optional], np.isin(optional, chosen))
