"""The cut checker."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pcts.audit import AuditError, Cut, Space
from pcts.engine.branching import fractional_splits
from pcts.engine.lp import LinearProgram, Outcome
from pcts.errors import InputError, SolverError
from pcts.twostage.blocks import decompose, entries_of
from pcts.twostage.claims import TwoStageSpace
from pcts.twostage.problem import Problem
from pcts_kernels.arrays import Floats
from pcts_kernels.search.nodes import tighten

_MAX_BOXES = 200_000


def space(problem: Problem) -> Space:
    """The variables that the cuts of a two-stage problem index: x, then the etas, then each scenario's y."""
    return TwoStageSpace(problem, decompose(problem)[1])


def check_cut(
    cut: Cut,
    feasible: Problem | Iterable[ArrayLike],
    *,
    separates: ArrayLike | None = None,
    tolerance: float = 1e-6,
) -> None:
    """Raise `AuditError` if the cut removes a feasible point of its box, or fails to cut off `separates`.

    `feasible` is a list of points, or a two-stage problem, all of whose points are then checked: its integer
    values by enumeration, and the rest by LP. `tolerance` is relative to the cut's largest term.
    """
    if separates is not None:
        point = np.asarray(separates, dtype=np.float64)
        if not cut.violation(point) > 0:
            message = (
                f"a {cut.kind} cut does not separate its point, which meets it by {-cut.violation(point):.3g}"
            )
            raise AuditError(message, cut, point)
    for candidate in _suspects(cut, feasible, tolerance) if isinstance(feasible, Problem) else feasible:
        point = np.asarray(candidate, dtype=np.float64)
        if cut.removes(point, tolerance):
            message = f"a {cut.kind} cut removes a feasible point of its box by {cut.violation(point):.3g}"
            raise AuditError(message, cut, point)


def _suspects(cut: Cut, problem: Problem, tolerance: float) -> Iterator[Floats]:
    """For each choice of the integers, the point that misses the cut most, if it may miss it at all."""
    variables = TwoStageSpace(problem, decompose(problem)[1])
    if max(cut.index.max(initial=0), cut.box.index.max(initial=0)) >= variables.size:
        raise InputError(f"the cut indexes past the problem's {variables.size} variables")
    lp, integer = _violation_lp(cut, variables)
    columns, lower, upper = np.arange(len(lp.cost)), lp.lower.copy(), lp.upper.copy()
    waiting = [(lower, upper)] if tighten(lower, upper, cut.box.index, cut.box.lower, cut.box.upper) else []
    for _ in range(_MAX_BOXES):
        if not waiting:
            return
        lower, upper = waiting.pop()
        if (lower > upper).any():
            continue
        lp.set_bounds(columns, lower, upper)
        solution = lp.solve()
        if solution.bound >= cut.rhs - tolerance:
            continue
        if solution.outcome is not Outcome.OPTIMAL:
            raise SolverError("an LP of the cut checker has no answer")
        x = solution.x.clip(lower, upper)
        splits = fractional_splits(x, np.flatnonzero(integer), 1e-9)
        if splits:
            below, above = upper.copy(), lower.copy()
            below[splits[0].variable], above[splits[0].variable] = splits[0].below, splits[0].above
            waiting += [(lower, below), (above, upper)]
        else:
            yield x[:-1]
    raise InputError(f"the problem is too large to enumerate in {_MAX_BOXES:,} steps; check a list of points")


def _violation_lp(cut: Cut, variables: TwoStageSpace) -> tuple[LinearProgram, Floats]:
    """The problem's own rows, each eta above its cost, and a last column above the cut's left side.

    That column is the objective. Its lower bound, well into violation, keeps the LP bounded.
    """
    problem, scenarios, count = variables.problem, variables.problem.scenarios, len(variables.blocks)

    def joined(name: str, etas: float, last: float) -> Floats:
        own = (getattr(scenario, name) for scenario in scenarios)
        return np.concatenate((getattr(problem, name), np.full(count, etas), *own, [last]))

    cost = np.append(np.zeros(variables.size), 1.0)
    least = cut.rhs - max(abs(cut.rhs), 1.0)
    lp = LinearProgram(cost, joined("lower", -np.inf, least), joined("upper", np.inf, np.inf))
    lp.add_rows(entries_of(problem.matrix), problem.row_lower, problem.row_upper)
    start = len(problem.cost) + count
    for scenario in scenarios:
        skipped = sparse.csr_array((len(scenario.row_lower), start - len(problem.cost)))
        rows = sparse.hstack((scenario.technology, skipped, scenario.recourse), format="csr")
        lp.add_rows(entries_of(rows), scenario.row_lower, scenario.row_upper)
        start += len(scenario.cost)
    above = np.zeros((count + 1, len(cost)))
    for index, block in enumerate(variables.blocks):
        above[index, variables.columns(index)] = -block.program.cost
        above[index, len(problem.cost) + index] = 1.0
    np.subtract.at(above[-1], cut.index, cut.value)
    above[-1, -1] = 1.0
    lp.add_rows(entries_of(sparse.csr_array(above)), np.zeros(count + 1), np.full(count + 1, np.inf))
    return lp, joined("integer", 0.0, 0.0)
