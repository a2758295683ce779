"""Strict JSON, for case and result files."""

import json
import re
from typing import Any

import numpy as np

from pcts.data.checks import quoted
from pcts.errors import InputError

MAX_NESTING = 32

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def parse_json(text: str) -> Any:
    """Parse JSON, refusing repeated keys and deep nesting. NaN is left to the check of its field."""
    marks = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), dtype=np.uint8) | 0x20
    brackets = marks[(marks == ord("{")) | (marks == ord("}"))]  # bit 0x20 turns [ and ] into { and }
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"brackets are nested past the limit of {MAX_NESTING} levels")
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        cause = "the file ends too soon" if error.pos >= len(text.rstrip()) else error.msg.lower()
        if "escape" in cause:  # some Asian code pages use a backslash's byte within other characters
            cause += "; double the backslash, or give the file's encoding"
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {cause}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not valid JSON: a number has thousands of digits") from None


def check_header(document: Any, kind: str, version: int) -> dict[str, Any]:
    """Check that a document has this `format`, and a `version` from 1 up to the given one."""
    found = document.get("format") if isinstance(document, dict) else None
    if found != kind:
        said = "it has no format key" if found is None else f"its format is {quoted(found)}"
        raise InputError(f"not a {kind} file: {said}")
    written = document.get("version")
    if isinstance(written, bool) or not isinstance(written, int | float) or written < 1 or written % 1:
        raise InputError(f"version must be a whole number from 1, not {quoted(written)}")
    if written > version:
        raise InputError(f"version {quoted(written)} needs a newer pcts; this one reads up to {version}")
    return dict(document)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                place = f" in the object with id {quoted(record['id'])}" if "id" in record else ""
                raise InputError(f"the key {quoted(key)} appears twice{place}")
            seen.add(key)
    return record
