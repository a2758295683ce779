"""The values of parsed JSON objects, checked, with errors that say where they are."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from pcts.data import checks
from pcts.data.elements import Id
from pcts.errors import InputError

_T = TypeVar("_T")


def records(document: dict[str, Any], key: str, read: Callable[[dict[str, Any]], _T]) -> tuple[_T, ...]:
    """What `read` makes of each object in a list."""
    items = []
    for number, record in enumerate(list_at(document, key), 1):
        if not isinstance(record, dict):
            raise InputError(f"{key}: item {number}: expected keys and values, not {checks.quoted(record)}")
        with checks.located(f"{key}: {checks.shown(record.get('id', f'item {number}'))}"):
            items.append(read(record))
    return tuple(items)


def required(record: dict[str, Any], key: str) -> Any:
    """The value of a key that must be there."""
    if key not in record:
        raise InputError(f"{key} is missing")
    return record[key]


def choice(value: Any, key: str, known: tuple[str, ...]) -> str:
    """One of a few words."""
    if value not in known:
        raise InputError(f"{key}: unknown choice {checks.quoted(value)}; {checks.suggestion(value, known)}")
    return str(value)


def number_at(record: dict[str, Any], key: str, default: float | None = None) -> float:
    """A finite number. With a default, it may be null or absent."""
    if default is not None and record.get(key) is None:
        return default
    value = required(record, key)
    number = value if type(value) is float else checks.as_float(value, checks.shown(key))
    if not math.isfinite(number):
        raise InputError(f"{checks.shown(key)} must be a finite number, not {number}")
    return number


def list_at(record: dict[str, Any], key: str) -> list[Any]:
    """A list, which is empty if null or absent."""
    return [] if record.get(key) is None else checks.as_list(record[key], key)


def ids_at(record: dict[str, Any], key: str) -> tuple[Id, ...]:
    """A list of ids."""
    names = list_at(record, key)
    with checks.located(key):
        return tuple(map(checks.as_id, names))


def mapping_at(record: dict[str, Any], key: str) -> dict[str, Any]:
    """An object, which is empty if null or absent."""
    value = {} if record.get(key) is None else record[key]
    if not isinstance(value, dict):
        raise InputError(f"{checks.shown(key)}: expected keys and values, not {checks.quoted(value)}")
    return value
