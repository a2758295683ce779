"""Checking a study against its grid, and filling in its defaults."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import chain, combinations
from typing import Any

import numpy as np

from pcts.data import checks
from pcts.data.costs import positive_marginal_costs
from pcts.data.elements import Generators, Id, Lines, Study
from pcts.errors import InputError

KEYS = tuple(field.name for field in fields(Study))
DAY_KEYS: dict[str, Any] = {"redispatch": True, "unserved_cost": None, "surplus_cost": None}
"""The keys that only a day takes, with their defaults."""
PRESETS = ("none", "n-1", "n-1-meshed", "n-2")
MAX_CONTINGENCIES = 200_000
STALE_WEIGHTS = "weights: each contingency counts in full; the case's were for other outages."

_FREE_ENERGY = 100.0
"""The $/MWh that the default penalties rest on when no unit has a positive marginal cost."""
_SPILL_FOLLOWS = "spill_cost: the same as shed_cost."
_PLAIN_DEFAULTS = {
    "contingencies": "n-1-meshed, every unit and every line whose loss does not split the grid",
    "weights": "each contingency counts in full",
    "trip_stranded": "a unit that an outage leaves in an island without demand counts as failed",
    "max_preventive": "no line opens before an outage",
    "max_corrective": "at most 1 line switches after each outage",
}


def new_study(given: Mapping[str, Any], lines: Lines, *units: Generators) -> tuple[Study, list[str]]:
    """The study, and a sentence for each default that it took. `units` are those of each period."""
    values = checked(given, lines.ids, units[0].ids)
    assumed = [f"{key}: {text}." for key, text in _PLAIN_DEFAULTS.items() if key not in values]
    marginal = np.concatenate([positive_marginal_costs(own) for own in dict.fromkeys(units)])
    low, high = (marginal.min(), marginal.max()) if len(marginal) else (_FREE_ENERGY, _FREE_ENERGY)
    for key, value, unit, reason in (
        ("shed_cost", 10 * high, "$/MW", "10 times the highest marginal cost"),
        ("switch_cost", low / 100, "$", "1% of the lowest positive marginal cost"),
    ):
        if key not in values:
            values[key] = checks.as_amount(value, f"the default {key}")
            why = reason if len(marginal) else "as no unit has a positive marginal cost"
            assumed.append(f"{key}: {value:,.8g} {unit}, {why}.")
    if "spill_cost" not in values:
        values["spill_cost"] = values["shed_cost"]
        assumed.append(_SPILL_FOLLOWS)
    return _consistent(Study(**values)), assumed


def changed_study(
    study: Study, changes: Mapping[str, Any], lines: Lines, units: Generators, notes: Iterable[str]
) -> tuple[Study, tuple[str, ...]]:
    """The new study, and the notes on defaults that hold for it. See `Case.with_study`."""
    values = checked(changes, lines.ids, units.ids)
    assumed = [note for note in notes if note.partition(":")[0] not in values]
    if "shed_cost" in values and _SPILL_FOLLOWS in assumed:
        values["spill_cost"] = values["shed_cost"]
    relisted = values.get("contingencies", study.contingencies) != study.contingencies
    if relisted and "weights" not in values and not isinstance(study.weights, str):
        values["weights"] = "each"
        assumed.append(STALE_WEIGHTS)
    return _consistent(replace(study, **values)), tuple(assumed)


def checked(
    given: Mapping[str, Any], lines: tuple[Id, ...] | None = None, units: tuple[Id, ...] = ()
) -> dict[str, Any]:
    """Some study keys, in the types that `Study` holds. Without `lines`, ids are not looked up."""
    checks.known_keys(given, KEYS)
    values: dict[str, Any] = {}
    for key, value in given.items():
        if value is None and key in (
            "spill_cost",
            "max_preventive",
            "max_corrective",
            "angle_limit",
            "switchable",
        ):
            values[key] = None
        elif key == "contingencies":
            values[key] = _contingencies(value, None if lines is None else lines + units)
        elif key == "weights":
            values[key] = _weights(value)
        elif key == "switchable":
            names = checks.as_list(value, key)
            with checks.located(key):
                values[key] = tuple(dict.fromkeys(_find(names, _by_text(lines), "line")))
        elif key == "barred":
            values[key] = _bars(value, lines, units)
        elif key in ("unserved_cost", "surplus_cost"):
            values[key] = _slack_cost(value, key)
        elif key in ("trip_stranded", "all_on", "redispatch"):
            values[key] = checks.as_flag(value, key)
        elif key in ("max_preventive", "max_corrective"):
            values[key] = _budget(value, key)
        else:
            values[key] = checks.as_amount(value, key, positive=key == "angle_limit")
    return values


def check_count(count: int) -> None:
    """Refuse more contingencies than the stated limit."""
    if count > MAX_CONTINGENCIES:
        raise InputError(
            f"contingencies: {count:,} is past the limit of {MAX_CONTINGENCIES:,}; "
            "list the ones that matter instead"
        )


def _consistent(study: Study) -> Study:
    outages = () if study.contingencies == "none" else study.contingencies
    if isinstance(outages, tuple) and isinstance(study.weights, tuple) and len(study.weights) != len(outages):
        raise InputError(f"weights: {len(study.weights)} weights for {len(outages)} contingencies")
    return study


def _slack_cost(value: Any, key: str) -> float | tuple[float | None, ...] | None:
    if not isinstance(value, list | tuple | np.ndarray):
        return None if value is None else checks.as_amount(value, key)
    costs = enumerate(checks.as_list(value, key), 1)
    return tuple(None if cost is None else checks.as_amount(cost, f"period {t}: {key}") for t, cost in costs)


def _budget(value: Any, key: str) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        count = checks.as_amount(value, key)
        if count.is_integer():
            return int(count)
    raise InputError(f"{key} must be a whole number, or null for any, not {checks.quoted(value)}")


def _word(value: str, key: str, known: tuple[str, ...]) -> str:
    if value.lower() not in known:
        raise InputError(f"{key}: unknown choice {checks.quoted(value)}; {checks.suggestion(value, known)}")
    return value.lower()


def _weights(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        return _word(value, "weights", ("each", "average"))
    weights = checks.as_list(value, "weights")
    return tuple(checks.as_amount(weight, f"weight {number}") for number, weight in enumerate(weights, 1))


def _by_text(ids: tuple[Id, ...] | None) -> dict[str, Id] | None:
    return None if ids is None else {str(name): name for name in ids}


def _find(names: list[Any], known: dict[str, Id] | None, kind: str) -> list[Id]:
    ids = [checks.as_id(name) for name in names]
    if known is None:
        return ids
    for name in ids:
        if str(name) not in known:
            raise InputError(f"no {kind} has the id {checks.quoted(name)}")
    return [known[str(name)] for name in ids]


def _bars(value: Any, lines: tuple[Id, ...] | None, units: tuple[Id, ...]) -> tuple[tuple[str, Id], ...]:
    """A bar may name an outage that the study leaves out, so that it outlives a change of contingencies."""
    pairs, known = checks.as_list(value, "barred"), _by_text(lines)
    parts = {part for name in (*(lines or ()), *units) for part in str(name).split("+")}
    bars = []
    with checks.located("barred"):
        for pair in (checks.as_list(pair, "a bar") for pair in pairs):
            if len(pair) != 2:
                raise InputError(f"a bar is a contingency's id and a line's, not {checks.quoted(pair)}")
            outage = str(checks.as_id(pair[0]))
            if known is not None and not parts.issuperset(outage.split("+")):
                raise InputError(f"no contingency can have the id {checks.quoted(outage)}")
            bars.append((outage, _find(pair[1:], known, "line")[0]))
    return tuple(dict.fromkeys(bars))


def _contingencies(value: Any, elements: tuple[Id, ...] | None) -> str | tuple[tuple[Id, ...], ...]:
    if isinstance(value, str):
        preset = _word(value, "contingencies", PRESETS)
        if preset == "n-2" and elements and any("+" in str(name) for name in elements):
            check_count(len(elements) * (len(elements) + 1) // 2)
            _distinct(chain(combinations(elements, 1), combinations(elements, 2)))
        return preset
    rows = checks.as_list(value, "contingencies")
    check_count(len(rows))
    known = _by_text(elements)
    outages = []
    for number, row in enumerate(rows, 1):
        try:
            outage = _find(checks.as_list(row, "what fails together"), known, "line or generator")
            if not outage or len(set(outage)) < len(outage):
                raise InputError("it names an element twice" if outage else "it is empty")
        except InputError as error:
            raise InputError(f"contingency {number}: {error}") from None
        outages.append(tuple(outage))
    _distinct(outages)
    return tuple(outages)


def _distinct(outages: Iterable[tuple[Id, ...]]) -> None:
    """A result names each contingency by its ids joined with `+`, so no two may join alike."""
    seen: dict[str, tuple[Id, ...]] = {}
    for outage in outages:
        name = "+".join(map(str, outage))
        if name in seen:
            cause = (
                "is listed twice" if seen[name] == outage else "names two outages; take '+' out of the ids"
            )
            raise InputError(f"contingency {checks.shown(name)} {cause}")
        seen[name] = outage
