"""A two-stage mixed-integer program, as sparse blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pcts.data.checks import MAX_MAGNITUDE, as_amount, as_float, frozen
from pcts.errors import InputError
from pcts_kernels.arrays import Bools, Floats

INFINITE = 1e20
"""A bound of this size or more is no bound."""


@dataclass(frozen=True, eq=False, init=False)
class _Stage:
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _set_columns(self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, integer: ArrayLike) -> None:
        costs = _vector(cost, "cost", None)
        _check_size(costs, "cost")
        flags = _vector(integer, "integer", len(costs))
        if ((flags != 0) & (flags != 1)).any():
            raise InputError("integer: expected true or false for each variable, not positions")
        least, most = _range(lower, upper, "", len(costs))
        self._set(cost=costs, lower=least, upper=most, integer=frozen(flags != 0))

    def _set_rows(self, lower: ArrayLike, upper: ArrayLike, count: int) -> None:
        least, most = _range(lower, upper, "row_", count)
        self._set(row_lower=least, row_upper=most)


@dataclass(frozen=True, eq=False, init=False)
class Scenario(_Stage):
    """min cost @ y subject to row_lower <= technology @ x + recourse @ y <= row_upper, lower <= y <= upper.

    Matrices are scipy sparse or dense. A lone number stands for a whole vector. `integer` is a mask.
    """

    weight: float
    technology: Any
    recourse: Any

    def __init__(
        self,
        *,
        weight: float,
        cost: ArrayLike,
        technology: Any,
        recourse: Any,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> None:
        self._set_columns(cost, lower, upper, integer)
        technology, recourse = _matrix(technology, "technology"), _matrix(recourse, "recourse")
        expected = technology.shape[0], len(self.cost)
        if recourse.shape != expected:
            raise InputError(f"recourse: its shape is {recourse.shape}; technology and cost give {expected}")
        self._set_rows(row_lower, row_upper, expected[0])
        self._set(weight=as_amount(weight, "weight"), technology=technology, recourse=recourse)


@dataclass(frozen=True, eq=False, init=False)
class Problem(_Stage):
    """min offset + cost @ x + the weighted sum of the scenarios' optima.

    The first stage has row_lower <= matrix @ x <= row_upper and lower <= x <= upper. Weights are used as
    given: they need not sum to 1.
    """

    matrix: Any
    scenarios: tuple[Scenario, ...]
    offset: float
    names: tuple[str, ...]
    """Of the first-stage variables."""
    name: str

    def __init__(
        self,
        *,
        cost: ArrayLike,
        scenarios: Iterable[Scenario],
        matrix: Any = None,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        offset: float = 0.0,
        names: Sequence[str] | None = None,
        name: str = "two-stage problem",
    ) -> None:
        self._set_columns(cost, lower, upper, integer)
        count, scenarios = len(self.cost), tuple(scenarios)
        if not count:
            raise InputError("cost: the first stage has no variable")
        matrix = _matrix(np.zeros((0, count)) if matrix is None else matrix, "matrix")
        if matrix.shape[1] != count:
            raise InputError(f"matrix: {matrix.shape[1]} columns for {count} variables")
        for number, scenario in enumerate(scenarios):
            if not isinstance(scenario, Scenario):
                raise InputError(f"scenarios[{number}]: expected a Scenario")
            if scenario.technology.shape[1] != count:
                found = scenario.technology.shape[1]
                raise InputError(f"scenarios[{number}]: technology has {found} columns for {count} variables")
        names = tuple(f"x[{j}]" for j in range(count)) if names is None else tuple(map(str, names))
        if len(names) != count or len(set(names)) != count:
            raise InputError(f"names: expected {count} different names")
        offset = as_float(offset, "offset")
        _check_size(np.array([offset]), "offset")
        self._set_rows(row_lower, row_upper, matrix.shape[0])
        self._set(matrix=matrix, scenarios=scenarios, offset=offset, names=names, name=name)


def _vector(values: ArrayLike, key: str, count: int | None) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected numbers") from None
    if array.ndim == 0:
        array = np.full(1 if count is None else count, array)
    if array.ndim != 1 or count not in (None, len(array)):
        raise InputError(f"{key}: its shape is {array.shape}, not ({'n' if count is None else count},)")
    if np.isnan(array).any():
        raise InputError(f"{key}[{np.isnan(array).argmax()}] is not a number")
    return frozen(array)


def _range(lower: ArrayLike, upper: ArrayLike, prefix: str, count: int) -> tuple[Floats, Floats]:
    least, most = _vector(lower, prefix + "lower", count), _vector(upper, prefix + "upper", count)
    empty = (least > most) | (least >= INFINITE) | (most <= -INFINITE)
    if empty.any():
        k = empty.argmax()
        raise InputError(f"{prefix}lower[{k}] is {least[k]:g} and {prefix}upper[{k}] is {most[k]:g}")
    least, most = np.where(least <= -INFINITE, -np.inf, least), np.where(most >= INFINITE, np.inf, most)
    return frozen(least), frozen(most)


def _check_size(values: Floats, key: str) -> None:
    if not np.abs(values).max(initial=0.0) <= MAX_MAGNITUDE:
        raise InputError(f"{key}: every number must be finite and at most {MAX_MAGNITUDE:g} in size")


def _matrix(given: Any, key: str) -> Any:
    """A read-only canonical CSR copy. One that is so already is shared, as between scenarios."""
    ready = isinstance(given, sparse.csr_array) and not given.data.flags.writeable
    if ready and given.dtype == np.float64 and given.has_canonical_format and given.data.all():
        matrix = given
    else:
        try:
            source = given if sparse.issparse(given) else np.asarray(given, dtype=np.float64)
            matrix = sparse.csr_array(source, dtype=np.float64, copy=True)
        except (TypeError, ValueError):
            raise InputError(f"{key}: expected a matrix") from None
        if source.ndim != 2:
            raise InputError(f"{key}: expected a matrix, not a vector")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        frozen(matrix.data)
    _check_size(matrix.data, key)
    return matrix
