"""One record of a grid file: named fields, read with errors that say where the record is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pcts.data import checks
from pcts.errors import InputError

_LARGEST = 1e30
"""Products and quotients of a few fields stay finite."""


@dataclass(slots=True)
class Record:
    """Each getter takes the first of its keys that holds something. With no default, one has to."""

    place: str
    values: Mapping[str, Any]

    def error(self, cause: object) -> InputError:
        """An error about this record."""
        return InputError(f"{checks.shown(self.place, 120)}: {cause}")

    def key(self, *keys: str) -> str | None:
        """The first key that holds something."""
        for key in keys:
            value = self.values.get(key)
            if value is not None and value != "":
                return key
        return None

    def text(self, *keys: str, default: str | None = None) -> str:
        """Without the blanks around it."""
        if (key := self.key(*keys)) is None:
            if default is None:
                raise self.error(f"{keys[0]} is missing")
            return default
        if isinstance(value := self.values[key], dict | list):
            raise self.error(f"{key} must be text, not {checks.quoted(value)}")
        return str(value).strip() or default or ""

    def limit(self, *keys: str, default: float | None = None) -> float:
        """A number, perhaps infinite."""
        if (key := self.key(*keys)) is None:
            if default is None:
                raise self.error(f"{keys[0]} is missing")
            return default
        value = self.values[key]
        if math.isnan(number := as_number(value)):
            series = isinstance(value, dict) and value.get("data_type") == "time_series"
            raise self.error(
                f"{key} must be {'one number, not a time series' if series else 'a number, not '}"
                f"{'' if series else checks.quoted(value)}"
            )
        return number if abs(number) < _LARGEST else math.copysign(math.inf, number)

    def number(self, *keys: str, default: float | None = None) -> float:
        """A finite number."""
        if math.isinf(number := self.limit(*keys, default=default)):
            raise self.error(f"{self.key(*keys)} must be finite")
        return number

    def positive(self, *keys: str, default: float | None = None) -> float:
        """A base or a ratio. These formats write 0 for one that was never entered."""
        number = self.number(*keys, default=default) or default or 0.0
        if number < 1 / _LARGEST:
            raise self.error(f"{self.key(*keys) or keys[0]} must be above 0, not {number:g}")
        return number

    def whole(self, *keys: str, default: int | None = None) -> int:
        """A whole number."""
        number = self.number(*keys, default=default)
        if number % 1 or abs(number) >= 2**53:
            raise self.error(f"{self.key(*keys)} must be a whole number, not {number:g}")
        return int(number)

    def code(self, key: str, allowed: range, default: int) -> int:
        """One of the few whole numbers that a format gives a meaning."""
        if (code := self.whole(key, default=default)) not in allowed:
            raise self.error(f"{key} must be from {allowed[0]} to {allowed[-1]}, not {code}")
        return code

    def flag(self, *keys: str, default: bool) -> bool:
        """A status or a yes-or-no field, as any of the formats spells it."""
        if (key := self.key(*keys)) is None:
            return default
        word = str(self.values[key]).strip().lower().removesuffix(".0")
        if word in ("1", "true", "yes", "y", "closed", "close", "connected", "bypassed"):
            return True
        if word in ("0", "false", "no", "n", "open", "disconnected", "not bypassed"):
            return False
        raise self.error(f"{key} must be on or off, not {checks.quoted(self.values[key])}")


def as_number(value: Any) -> float:
    """A number, or one written as text, with Fortran's exponent too. Anything else is NaN."""
    try:
        return math.nan if isinstance(value, str) and "_" in value else float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        fortran = isinstance(value, str) and "d" in value.lower()
        return as_number(value.lower().replace("d", "e")) if fortran else math.nan


def json_records(table: Any, noun: str) -> dict[str, Record]:
    """A JSON object of objects, by key. Keys that are all whole numbers come in their order."""
    if not table:
        return {}
    if not isinstance(table, dict) or not all(isinstance(item, dict) for item in table.values()):
        raise InputError(f"{noun} must map each name to keys and values")
    numbered = all(key.isdecimal() and len(key) < 16 for key in table)
    return {
        key: Record(f"{noun} {key}", table[key]) for key in (sorted(table, key=int) if numbered else table)
    }
