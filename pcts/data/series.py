"""Values that may differ by period: from a caller's numbers and lists to arrays, and back."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcts.data import checks
from pcts.data.checks import Table, frozen
from pcts.data.day import MAX_PERIODS
from pcts.errors import InputError
from pcts_kernels.arrays import Bools, Floats


def as_periods(value: Any) -> int:
    """A count of periods within the stated limit."""
    count = checks.as_amount(value, "periods", positive=True)
    if not count.is_integer():
        raise InputError(f"periods must be a whole number, not {count:g}")
    if count > MAX_PERIODS:
        raise InputError(f"periods: {count:,.0f} is past the limit of {MAX_PERIODS:,}; solve them in parts")
    return int(count)


@contextmanager
def in_period(period: int, varies: bool = True) -> Iterator[None]:
    """Name the period, counted from 1, in any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"period {period + 1}: {error}" if varies else error) from None


def split(table: Table, column: Any, key: str, periods: int) -> list[Any]:
    """A column whose items may be series, as a column for each period; or as one, if none is a series."""
    if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind != "O":
        return [column]
    items, is_series = table.items(column, key), _is_curves if key == "cost_curves" else _is_list
    varying = [position for position, item in enumerate(items) if is_series(item)]
    if not varying:
        return [items]
    columns = [list(items) for _ in range(periods)]
    for position in varying:
        if len(values := checks.as_list(items[position], key)) != periods:
            sizes = f"{checks.counted(len(values), 'value')} for {checks.counted(periods, 'period')}"
            raise table.error(position, f"{key.replace('cost_curves', 'cost_curve')}: {sizes}")
        for own, value in zip(columns, values, strict=True):
            own[position] = value
    return columns


def stacked(table: Table, column: Any, key: str, periods: int, read: Callable[[Any], Any]) -> NDArray[Any]:
    """A (periods, elements) array, from `read` of each period's column."""
    columns, rows = split(table, column, key, periods), []
    for period, own in enumerate(columns):
        with in_period(period, len(columns) > 1):
            rows.append(read(own))
    return np.broadcast_to(frozen(np.array(rows)), (periods, len(table.ids)))


def amounts(table: Table, column: Any, key: str, default: float | None) -> Floats:
    """Numbers of at least 0. One may be infinite only if that is the default."""
    values = (table.numbers if default == np.inf else table.finite)(column, key, default)
    table.refuse(values < 0, f"{key} must be at least 0, not {{}}", values)
    return frozen(np.where(values > checks.MAX_MAGNITUDE, np.inf, values))


def amount_series(table: Table, column: Any, key: str, periods: int, default: float | None) -> Floats:
    """`amounts` by period."""
    return stacked(table, column, key, periods, lambda own: amounts(table, own, key, default))


def refuse(table: Table, bad: Bools, cause: str, *values: Floats) -> None:
    """`Table.refuse` for the first period that has a fault."""
    if bad.any():
        period = int(bad.any(axis=1).argmax())
        with in_period(period):
            table.refuse(bad[period], cause, *(np.broadcast_to(one, bad.shape)[period] for one in values))


def plain(series: NDArray[Any]) -> list[Any]:
    """By element, its one value or its list of them, with None for an infinite one."""
    rows = np.atleast_2d(series)
    cells = np.where(np.isinf(rows), np.array(None), rows).T.tolist()
    return [row[0] if same else row for row, same in zip(cells, (rows == rows[0]).all(axis=0), strict=True)]


def records(given: Any, section: str, kind: str, keys: tuple[str, ...]) -> tuple[Table, dict[str, list[Any]]]:
    """A list of records as its checked ids, and a column for each key."""
    items = [] if given is None else checks.as_list(given, section)
    for number, record in enumerate(items, 1):
        if not isinstance(record, Mapping):
            raise InputError(f"{kind} number {number}: expected keys and values, not {checks.quoted(record)}")
        with checks.located(f"{kind} {checks.shown(record.get('id', f'number {number}'))}"):
            checks.known_keys(record, ("id", *keys))
            if "id" not in record:
                raise InputError("id is missing")
    table = Table.of(kind, [record["id"] for record in items])
    return table, {key: [record.get(key) for record in items] for key in keys}


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _is_curves(item: Any) -> bool:
    """A curve is a list of points, so a series of them is one level deeper, or holds a None."""
    if not _is_list(item) or not len(item):
        return False
    return item[0] is None or (_is_list(item[0]) and len(item[0]) > 0 and _is_list(item[0][0]))
