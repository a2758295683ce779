"""The LP oracle: the one module that imports highspy. It never passes integrality."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import compress
from typing import Any, NamedTuple

import highspy
import numpy as np

from pcts.engine.monitor import Monitor
from pcts.errors import SolverError
from pcts_kernels.arrays import Bools, Floats, Ints
from pcts_kernels.lp.bounds import dual_bound

FEASIBILITY = 1e-8
"""HiGHS's primal and dual tolerance."""
_STRICT = 1e-10  # the least dual tolerance that HiGHS takes, for a second try
_DUALITY_GAP = 1e-6  # relative; past it, a hot start is repeated from cold
_SLICE = 2000  # pivots between two looks at the monitor; a count keeps runs repeatable
_STUCK = (3e-4, 1e-5)  # seconds for a slice, besides the first: for each row and column, and each entry
_FAR = 1e8  # stands in for an infinite bound, in the search for a ray
_STRAY = (1e-14, 1e-11, 1e-8)  # multipliers this small beside the largest may be what spoils a proof
_EITHER, _DUAL, _PRIMAL = 0, 1, 4  # HiGHS's simplex strategies

_log = logging.getLogger("pcts")
_MODEL = highspy.HighsModelStatus


class Entries(NamedTuple):
    """Rows in CSR, or columns in CSC, with no index twice in one of them."""

    start: Ints
    position: Ints
    value: Floats

    @classmethod
    def empty(cls, count: int) -> "Entries":
        """So many rows or columns with no entry."""
        return cls(np.zeros(count + 1, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class Outcome(Enum):
    """How an LP ended. `UNKNOWN` proves nothing."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    UNKNOWN = auto()
    CUT_OFF = auto()
    """It has a bound past the cutoff, and no solution."""


@dataclass(frozen=True, eq=False)
class Solution:
    """An LP's answer. A positive dual presses on a row's lower side, a negative one on its upper side."""

    outcome: Outcome
    bound: float
    """From the duals, so valid whatever HiGHS rounded: `inf` if infeasible, `-inf` if nothing is proven."""
    x: Floats
    duals: Floats
    """If infeasible, a checked Farkas ray."""
    reduced: Floats
    """`cost - A' duals`; if infeasible, `-A' duals`."""


class LinearProgram:
    """min cost.x over row and column ranges, kept between solves for hot starts.

    It holds its own copy of the data. Bounds and rays are checked against that copy, so a coefficient
    that HiGHS drops as too small cannot make them wrong.
    """

    def __init__(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        devex: bool = False,
        scale: bool = True,
        either: bool = False,
    ) -> None:
        """`devex` spares the exact edge weights, which HiGHS computes afresh whenever rows change.

        With `either`, a basis that is still feasible, as after new columns, goes to the primal simplex.
        """
        self._strategy, self._patience = _EITHER if either else _DUAL, 1.0
        self._cutoff = math.inf
        self._highs: Any = highspy._core._Highs()  # the wrapper class adds only modelling and callbacks
        for name, setting in (
            ("output_flag", False),
            ("presolve", "off"),  # it would lose the basis and the rays
            ("solver", "simplex"),
            ("simplex_strategy", self._strategy),
            ("small_matrix_value", 1e-12),
            ("primal_feasibility_tolerance", FEASIBILITY),
            ("dual_feasibility_tolerance", FEASIBILITY),
            ("simplex_iteration_limit", _SLICE),
            *([("simplex_dual_edge_weight_strategy", 1)] if devex else []),
            *([] if scale else [("simplex_scale_strategy", 0)]),
        ):
            _check(self._highs.setOptionValue(name, setting))
        self.cost, self.lower, self.upper = np.zeros(0), np.zeros(0), np.zeros(0)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self._row, self._column = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
        self._value = np.zeros(0)
        self.add_columns(cost, lower, upper)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: Entries | None = None) -> int:
        """Append columns, and return the position of the first."""
        first, count = len(self.cost), len(cost)
        if entries is None:
            entries = Entries.empty(count)
        _check(self._highs.addCols(count, cost, lower, upper, *_packed(entries)))
        self.cost = np.concatenate((self.cost, cost))
        self.lower, self.upper = np.concatenate((self.lower, lower)), np.concatenate((self.upper, upper))
        self._remember(entries.position, _owners(first, entries), entries.value)
        return first

    def add_rows(self, entries: Entries, lower: Floats, upper: Floats) -> int:
        """Append rows, and return the position of the first."""
        first = len(self.row_lower)
        _check(self._highs.addRows(len(lower), lower, upper, *_packed(entries)))
        self.row_lower = np.concatenate((self.row_lower, lower))
        self.row_upper = np.concatenate((self.row_upper, upper))
        self._remember(_owners(first, entries), entries.position, entries.value)
        return first

    def delete_rows(self, gone: Bools) -> None:
        """Remove the masked rows. The basis survives if they are all slack."""
        rows = np.flatnonzero(gone).astype(np.int32)
        _check(self._highs.deleteRows(len(rows), rows))
        kept = ~gone
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]
        stays = kept[self._row]
        self._row = (np.cumsum(kept) - 1)[self._row[stays]]
        self._column, self._value = self._column[stays], self._value[stays]

    def delete(self, rows: Bools, columns: Bools) -> None:
        """Remove the masked rows and columns. HiGHS makes a basis of what is left of the present one."""
        basis, gone = self._highs.getBasis(), np.flatnonzero(columns).astype(np.int32)
        self.delete_rows(rows)
        _check(self._highs.deleteCols(len(gone), gone))
        kept, stays = ~columns, ~columns[self._column]
        self.cost, self.lower, self.upper = self.cost[kept], self.lower[kept], self.upper[kept]
        self._column = (np.cumsum(kept) - 1)[self._column[stays]]
        self._row, self._value = self._row[stays], self._value[stays]
        if basis.valid:
            basis.col_status = list(compress(basis.col_status, kept.tolist()))
            basis.row_status = list(compress(basis.row_status, (~rows).tolist()))
            basis.alien = True
            self.set_basis(basis)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the ranges of distinct columns."""
        _check(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper))
        self.lower[columns], self.upper[columns] = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the ranges of distinct rows."""
        _check(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper))
        self.row_lower[rows], self.row_upper[rows] = lower, upper

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        """Change the costs of distinct columns."""
        _check(self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost))
        self.cost[columns] = cost

    @property
    def coordinates(self) -> tuple[Ints, Ints, Floats]:
        """The matrix in COO."""
        return self._row, self._column, self._value

    def whole(self) -> tuple["LinearProgram", Ints]:
        """See `SiftedProgram.whole`."""
        return self, np.arange(len(self.cost))

    def basic(self) -> Ints:
        """Straight after a solve, the basic columns, and -1 - i for row i. Empty if HiGHS has no basis."""
        status, basic = self._highs.getBasicVariables()
        return np.asarray(basic if status == highspy.HighsStatus.kOk else [], np.int64)

    def tableau_weights(self, columns: Ints) -> Iterator[Floats]:
        """Straight after a solve, the weights on the rows that give the tableau row of each basic one."""
        for place in np.flatnonzero(np.isin(self.basic(), columns)).tolist():
            status, weights = self._highs.getBasisInverseRow(place)
            if status == highspy.HighsStatus.kOk:
                yield np.asarray(weights, np.float64)

    def basis(self) -> object:
        """The present basis, for `set_basis` on an LP of the same shape."""
        return self._highs.getBasis()

    def set_basis(self, basis: Any) -> None:
        """Start the next solve from a basis that `basis` gave."""
        if basis.valid:
            _check(self._highs.setBasis(basis))

    def solve(self, monitor: Monitor | None = None, cutoff: float = math.inf) -> Solution:
        """Solve from the last basis, and from cold if that answer fails its check. May raise `Stop`."""
        solution, trusted = self._attempt(monitor, cutoff)
        for strategy in (_DUAL, _PRIMAL):
            if trusted:
                break
            _log.debug("LP answer failed its check; solving from cold")
            _check(self._highs.clearSolver())
            self._steer(strategy, _STRICT)
            try:
                again, trusted = self._attempt(monitor)
            finally:
                self._steer(self._strategy, FEASIBILITY)
            if trusted or (again.bound >= solution.bound and again.outcome is Outcome.OPTIMAL):
                solution = again
        if solution.outcome is Outcome.UNKNOWN:
            return self._refuted(monitor) or solution
        return solution

    def guess(self, monitor: Monitor | None = None) -> Solution:
        """`solve`, for a caller that proves nothing with it: any answer that HiGHS calls optimal will do."""
        solution, _ = self._attempt(monitor)
        return solution if solution.outcome is Outcome.OPTIMAL else self.solve(monitor)

    def _steer(self, strategy: int, dual_tolerance: float) -> None:
        _check(self._highs.setOptionValue("simplex_strategy", strategy))
        _check(self._highs.setOptionValue("dual_feasibility_tolerance", dual_tolerance))

    def _refuted(self, monitor: Monitor | None) -> Solution | None:
        """A proof of infeasibility, if HiGHS finds one in a large box. The ray is checked without the box.

        HiGHS leaves some infeasible LPs with free columns undecided.
        """
        count = len(self.cost)
        columns = np.arange(count, dtype=np.int32)
        _check(self._highs.changeColsBounds(count, columns, *np.clip((self.lower, self.upper), -_FAR, _FAR)))
        try:
            _check(self._highs.clearSolver())
            found, _ = self._attempt(monitor)
        finally:
            _check(self._highs.changeColsBounds(count, columns, self.lower, self.upper))
        return found if found.outcome is Outcome.INFEASIBLE else None

    def _attempt(self, monitor: Monitor | None, cutoff: float = math.inf) -> tuple[Solution, bool]:
        if cutoff != self._cutoff:
            beyond, self._cutoff = cutoff + _DUALITY_GAP * max(abs(cutoff), 1.0), cutoff
            _check(self._highs.setOptionValue("objective_bound", beyond))
        status = self._run(monitor)
        nothing = np.zeros(len(self.cost))
        if status == _MODEL.kObjectiveBound:
            if (found := self._highs.getSolution()).dual_valid:
                bound, duals, reduced = self._proof(
                    self.cost, nothing, np.array(found.row_dual, np.float64), cutoff
                )
                if bound >= cutoff:
                    return Solution(Outcome.CUT_OFF, bound, nothing, duals, reduced), True
            return self._attempt(monitor)
        if (
            status == _MODEL.kOptimal
            and (found := self._highs.getSolution()).value_valid
            and found.dual_valid
        ):
            x, duals = np.array(found.col_value, np.float64), np.array(found.row_dual, np.float64)
            objective = self._highs.getObjectiveValue()
            if math.isfinite(objective + x.sum()):
                enough = objective - _DUALITY_GAP * max(abs(objective), 1.0)
                bound, duals, reduced = self._proof(self.cost, x, duals, enough)
                return Solution(Outcome.OPTIMAL, bound, x, duals, reduced), bound > enough
        if status in (_MODEL.kInfeasible, _MODEL.kUnknown):  # HiGHS disowns some rays that hold
            excess, ray, reduced = self._proof(nothing, nothing, self._ray(), 0.0)
            if excess > 0.0:  # a positive bound on the objective 0: there is no feasible point
                return Solution(Outcome.INFEASIBLE, math.inf, nothing, ray, reduced), True
        unbounded = status == _MODEL.kUnbounded
        outcome = Outcome.UNBOUNDED if unbounded else Outcome.UNKNOWN
        return Solution(outcome, -math.inf, nothing, np.zeros(len(self.row_lower)), nothing), unbounded

    def _run(self, monitor: Monitor | None) -> Any:
        """HiGHS can go round for minutes without counting a pivot. A slice that takes far too long fails."""
        size = len(self.cost) + len(self.row_lower)
        for _ in range(10 + size * 50 // _SLICE):
            patience = self._patience * (1.0 + _STUCK[0] * size + _STUCK[1] * len(self._value))
            if monitor is not None:
                monitor.check()
            seconds = min(patience, math.inf if monitor is None else monitor.remaining)
            # HiGHS's limit counts all runs of this object.
            _check(self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds))
            if self._highs.run() == highspy.HighsStatus.kError:
                break
            status = self._highs.getModelStatus()
            if status == _MODEL.kTimeLimit and seconds == patience:
                self._patience *= 2  # in case the machine is merely slow
                break
            if status not in (_MODEL.kIterationLimit, _MODEL.kTimeLimit):
                return status
        return _MODEL.kSolveError

    def _ray(self) -> Floats:
        """A candidate. HiGHS gives none when the matrix is empty, and then any row that excludes 0 is one."""
        status, exists, values = self._highs.getDualRay()
        ray = np.array(values, np.float64)
        if (
            status != highspy.HighsStatus.kError
            and exists
            and 0 < (size := np.abs(ray).max(initial=0)) < np.inf
        ):
            return np.asarray(ray / size)
        return (self.row_lower > 0).astype(np.float64) - (self.row_upper < 0)

    def _proof(self, cost: Floats, x: Floats, duals: Floats, enough: float) -> tuple[float, Floats, Floats]:
        """The bound, its multipliers and the reduced costs. Unless it is `enough`, try without stray ones."""
        data = cost, self.lower, self.upper, self._row, self._column, self._value
        bound, reduced = dual_bound(*data, self.row_lower, self.row_upper, x, duals)
        for share in _STRAY:
            if bound > enough:
                break
            fewer = np.where(np.abs(duals) > share * np.abs(duals).max(initial=0.0), duals, 0.0)
            other, slopes = dual_bound(*data, self.row_lower, self.row_upper, x, fewer)
            if other > bound:
                bound, duals, reduced = other, fewer, slopes
        return bound, duals, reduced

    def _remember(self, row: Ints, column: Ints, value: Floats) -> None:
        self._row, self._column = np.concatenate((self._row, row)), np.concatenate((self._column, column))
        self._value = np.concatenate((self._value, value))


def _owners(first: int, entries: Entries) -> Ints:
    start = entries.start
    return np.arange(first, first + len(start) - 1).repeat(start[1:] - start[:-1])


def _packed(entries: Entries) -> tuple[Any, ...]:
    start, position, value = entries
    return len(value), start[:-1].astype(np.int32), position.astype(np.int32), value


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the LP's data: look for extreme magnitudes in the input")
