"""The keys `ac` and `repair` of a result file. Periods count from 0, and a null field is left out."""

from collections.abc import Callable, Mapping
from typing import Any

from pcts.data import checks
from pcts.data.ac_results import (
    BOUND_IS_FOR,
    CAUSES,
    KINDS,
    AcCheck,
    AcFinding,
    AcLimit,
    AcLoading,
    AcRepair,
    AcState,
    AcUnrepaired,
)
from pcts.data.build import LIMITS
from pcts.data.result import Result
from pcts.errors import InputError
from pcts.io.text.json_values import choice, ids_at, mapping_at, number_at, records, required

KEYS = ("ac", "repair")
_FIGURES = ("losses", "lowest_voltage", "highest_voltage")
_NO_LIMIT = float("inf")


def to_json(result: Result) -> dict[str, Any]:
    """Those of the two that the result has."""
    sections: dict[str, Any] = {}
    if (repair := result.repair) is not None:
        sections["repair"] = {
            "dc_objective": repair.dc_objective,
            "dc_bound": repair.dc_bound if repair.dc_bound > -_NO_LIMIT else None,
            "bound_is_for": BOUND_IS_FOR,
            "rounds": repair.rounds,
            "limits": [_given(one._asdict()) for one in repair.limits],
            "bars": [{"contingency": outage, "line": line} for outage, line in repair.bars],
            "unrepaired": [_given(one._asdict()) for one in repair.unrepaired],
        }
    if (check := result.ac) is not None:
        head = {key: getattr(check, key) for key in ("holds", "reactive_limits", "unchecked", "seconds")}
        sections["ac"] = head | {"states": list(map(_state_to_json, check.states))}
    return sections


def from_json(document: dict[str, Any]) -> dict[str, Any]:
    """The fields of a result. Other tools may use these keys in their own way, and are passed over."""
    fields: dict[str, Any] = {}
    readers: dict[str, tuple[str, Callable[[dict[str, Any]], object]]]
    readers = {"ac": ("states", _check), "repair": ("dc_objective", _repair)}
    for key, (mark, read) in readers.items():
        if isinstance(document.get(key), dict) and mark in document[key]:
            with checks.located(key):
                fields[key] = read(mapping_at(document, key))
    return fields


def _given(record: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in record.items() if value not in (None, (), "", _NO_LIMIT)}
    return {key: list(value) if isinstance(value, tuple) else value for key, value in kept.items()}


def _state_to_json(state: AcState) -> dict[str, Any]:
    plain = {key: getattr(state, key) for key in ("period", "undone", "trouble", *_FIGURES)}
    return {"contingency": state.contingency, "converged": state.converged} | _given(
        plain
        | {
            "loadings": tuple(_given(one._asdict() | {"mva": one.mva}) for one in state.loadings),
            "findings": tuple(_given(one._asdict()) for one in state.findings),
            "without": tuple(map(_state_to_json, state.without)),
        }
    )


def _figures(record: dict[str, Any], *keys: str) -> list[float | None]:
    return [None if record.get(key) is None else number_at(record, key) for key in keys]


def _count(record: dict[str, Any], key: str) -> int | None:
    value = record.get(key)
    if value is not None and (type(value) is not int or value < 0):
        raise InputError(f"{key} must be a whole number of at least 0, not {checks.quoted(value)}")
    return value


def _contingency(record: dict[str, Any]) -> str | None:
    return None if record.get("contingency") is None else str(checks.as_id(record["contingency"]))


def _line(record: dict[str, Any]) -> Any:
    return checks.as_id(required(record, "line"))


def _check(record: dict[str, Any]) -> AcCheck:
    return AcCheck(
        states=records(record, "states", _state),
        reactive_limits=checks.as_flag(record.get("reactive_limits", True), "reactive_limits"),
        unchecked=_count(record, "unchecked") or 0,
        seconds=number_at(record, "seconds", 0.0),
    )


def _state(record: dict[str, Any], twin: bool = False) -> AcState:
    figures: dict[str, Any] = dict(zip(_FIGURES, _figures(record, *_FIGURES), strict=True))
    return AcState(
        contingency=_contingency(record),
        period=_count(record, "period"),
        trouble=checks.as_text(record.get("trouble", ""), "trouble"),
        loadings=records(record, "loadings", _loading),
        findings=records(record, "findings", _finding),
        without=() if twin else records(record, "without", lambda one: _state(one, True)),
        undone=ids_at(record, "undone"),
        **figures,
    )


def _loading(record: dict[str, Any]) -> AcLoading:
    return AcLoading(
        _line(record), number_at(record, "mw"), number_at(record, "mvar"), *_figures(record, "rating")
    )


def _finding(record: dict[str, Any]) -> AcFinding:
    value, limit, base, unswitched = _figures(record, "value", "limit", "base", "unswitched")
    return AcFinding(
        choice(required(record, "kind"), "kind", KINDS),
        None if record.get("element") is None else checks.as_id(record["element"]),
        value,
        limit,
        choice(required(record, "cause"), "cause", CAUSES),
        base,
        unswitched,
        ids_at(record, "switches"),
    )


def _repair(record: dict[str, Any]) -> AcRepair:
    return AcRepair(
        dc_objective=number_at(record, "dc_objective"),
        dc_bound=number_at(record, "dc_bound", -_NO_LIMIT),
        rounds=_count(record, "rounds") or 0,
        limits=records(record, "limits", _limit),
        bars=records(record, "bars", lambda one: (_contingency(one), _line(one))),
        unrepaired=records(record, "unrepaired", _unrepaired),
    )


def _limit(record: dict[str, Any]) -> AcLimit:
    key, was = choice(required(record, "key"), "key", LIMITS), number_at(record, "was", _NO_LIMIT)
    return AcLimit(_line(record), key, _count(record, "period"), was, number_at(record, "now"))


def _unrepaired(record: dict[str, Any]) -> AcUnrepaired:
    reason = checks.as_text(record.get("reason", ""), "reason")
    one = AcUnrepaired.of(_finding(record), _contingency(record), _count(record, "period"), reason)
    return one._replace(states=_count(record, "states") or 1)
