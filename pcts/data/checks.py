"""Checks on single values and on columns of them, and the words their errors share."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pcts.data.elements import Id
from pcts.errors import InputError
from pcts_kernels.arrays import Bools, Floats, Ints

MAX_MAGNITUDE = 1e12
"""No number in a case is larger, so products of two stay finite and sums keep their cents."""

_Array = TypeVar("_Array", bound=NDArray[Any])


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{shown(place, 400)}: {error}") from None


def shown(value: object, width: int = 60) -> str:
    """A user's text or value as part of a one-line message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    text = str(value)
    if not text.isprintable() or not text.strip():
        text = repr(text)
    return text if len(text) <= width else text[: width - 3] + "..."


def quoted(value: object) -> str:
    """Like `shown`, but text is in quotes, so that "7" and 7 differ."""
    return shown(repr(value) if isinstance(value, str) else value)


def counted(count: int, noun: str) -> str:
    """`1 line`, `2 lines`, `2 buses`."""
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(shown(item) for item in items[:most]) + rest


def suggestion(word: object, known: Collection[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    nearest = difflib.get_close_matches(str(word)[:80].lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"expected one of {', '.join(known)}"


def known_keys(keys: Iterable[object], known: Collection[str]) -> None:
    """Refuse the first unknown key."""
    for key in keys:
        if key not in known:
            raise InputError(f"unknown key {quoted(key)}; {suggestion(key, known)}")


def as_list(value: Any, key: str) -> list[Any]:
    """The items of any sequence, array or iterator, but not of a text or a mapping."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{key} must be a list, not {quoted(value)}")
    return list(value)


def as_float(value: Any, key: str) -> float:
    """A real number, perhaps infinite. Booleans and text are not numbers."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise InputError(f"{key} must be a number, not {quoted(value)}")
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def as_amount(value: Any, key: str, *, positive: bool = False) -> float:
    """A finite number that is at least 0, or above 0."""
    number = as_float(value, key)
    if number < 0 or (positive and number == 0):
        raise InputError(f"{key} must be {'above' if positive else 'at least'} 0, not {number:g}")
    if number > MAX_MAGNITUDE:
        raise InputError(f"{key} must be at most {MAX_MAGNITUDE:g}, not {number:g}")
    return number


def as_flag(value: Any, key: str) -> bool:
    """True or false. 1 and 0 pass, as status columns hold them."""
    if isinstance(value, bool | np.bool_ | numbers.Real) and value in (0, 1):
        return bool(value)
    raise InputError(f"{key} must be true or false, not {quoted(value)}")


def as_text(value: Any, key: str) -> str:
    """Text that UTF-8 can hold."""
    if not isinstance(value, str):
        raise InputError(f"{key} must be text, not {quoted(value)}")
    try:
        value.encode()
    except UnicodeEncodeError:
        raise InputError(f"{key} {quoted(value)} is not valid Unicode") from None
    return str(value)


def as_id(value: Any) -> Id:
    """Text or a whole number. A whole float counts, since numeric tables hold their ids so."""
    if isinstance(value, str) and value.strip():
        return as_text(value, "id")
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        exact = 2**53 if isinstance(value, float | np.floating) else 2**64
        if -exact < value < exact and value == int(value):
            return int(value)
    raise InputError(f"an id must be text or a whole number, not {quoted(value)}")


def frozen(array: _Array) -> _Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Table:
    """The elements of one kind. It turns a caller's column into an array, and names the element at fault."""

    kind: str
    ids: tuple[Id, ...]

    @classmethod
    def of(cls, kind: str, ids: Any) -> "Table":
        """Check the ids. They must differ as text too, which is how result files and CSV hold them."""
        seen: dict[str, Id] = {}
        for number, value in enumerate(as_list(ids, f"{kind} ids"), 1):
            try:
                name = as_id(value)
            except InputError as error:
                raise InputError(f"{kind} number {number}: {error}") from None
            if str(name) in seen:
                twins = "" if seen[str(name)] == name else ", once as text and once as a number"
                raise InputError(f"{kind} {shown(name)}: the id is used twice{twins}")
            seen[str(name)] = name
        return cls(kind, tuple(seen.values()))

    def error(self, position: int, cause: object) -> InputError:
        """An error about one element."""
        return InputError(f"{self.kind} {shown(self.ids[position])}: {cause}")

    def refuse(self, bad: Bools, cause: str, *values: Floats) -> None:
        """Raise for the first element that is `bad`, with its `values` formatted into `cause`."""
        if bad.any():
            first = int(bad.argmax())
            raise self.error(first, cause.format(*(f"{column[first]:.10g}" for column in values)))

    def items(self, column: Any, key: str) -> list[Any]:
        """One item per element. A lone value stands for all."""
        if column is None or np.isscalar(column) or getattr(column, "ndim", 1) == 0:
            return [column.item() if isinstance(column, np.ndarray) else column] * len(self.ids)
        items = as_list(column, key)
        if len(items) != len(self.ids):
            raise InputError(f"{key}: {counted(len(items), 'value')} for {counted(len(self.ids), self.kind)}")
        return items

    def numbers(self, column: Any, key: str, default: Floats | float | None = None) -> Floats:
        """A fresh array. None takes `default`; with no default it is an error, as NaN always is."""
        if type(column) is np.ndarray and column.dtype.kind in "fiu" and column.shape == (len(self.ids),):
            values, missing = column.astype(np.float64), np.zeros(len(column), dtype=np.bool_)
        else:
            items = self.items(column, key)
            for position, item in enumerate(items):
                if item is not None and type(item) is not float:
                    try:
                        items[position] = as_float(item, key)
                    except InputError as error:
                        raise self.error(position, error) from None
            values = np.array(items, dtype=np.float64)
            missing = np.array([item is None for item in items], dtype=np.bool_)
        self.refuse(np.isnan(values) & ~missing, f"{key} must be a number, not NaN")
        if default is None:
            self.refuse(missing, f"{key} is missing")
            return values
        return np.where(missing, default, values)

    def finite(self, column: Any, key: str, default: Floats | float | None = None) -> Floats:
        """Like `numbers`, and each within `MAX_MAGNITUDE`."""
        values = self.numbers(column, key, default)
        cause = f"{key} must be finite and at most {MAX_MAGNITUDE:g} in size, not {{}}"
        self.refuse(np.abs(values) > MAX_MAGNITUDE, cause, values)
        return values

    def flags(self, column: Any, key: str, default: bool) -> Bools:
        """A fresh array of booleans."""
        items = self.items(column, key)
        for position, item in enumerate(items):
            if type(item) is not bool:
                try:
                    items[position] = default if item is None else as_flag(item, key)
                except InputError as error:
                    raise self.error(position, error) from None
        return np.array(items, dtype=np.bool_)

    def buses(self, column: Any, key: str, positions: Mapping[str, int]) -> Ints:
        """The position of the bus that each element names."""
        items = self.items(column, key)
        for position, item in enumerate(items):
            try:
                item = as_id(item)
                items[position] = positions[str(item)]
            except (InputError, KeyError):
                cause = "is missing" if item is None else f"{quoted(item)} is not in the list of buses"
                raise self.error(position, f"{key} {cause}") from None
        return np.array(items, dtype=np.int64)
