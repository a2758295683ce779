"""Finding the element that a spreadsheet's cell names."""

import re
from collections.abc import Collection, Mapping, Sequence

from pcts.data import checks
from pcts.data.elements import Id
from pcts.errors import InputError

_WHOLE = re.compile(r"0*(\d+?)(?:[.,]0{1,2})?", re.ASCII)


class Lookup:
    """Tries the exact id, then any letter case, then the element's name."""

    def __init__(
        self, kind: str, ids: Sequence[Id], absent: Collection[str], names: Mapping[Id, str]
    ) -> None:
        self._kind, self._ids = kind, ids
        self._exact: dict[str, Id | None] = dict.fromkeys(absent) | {str(item): item for item in ids}
        self._loose: dict[str, list[str]] = {}
        for text in self._exact:
            self._loose.setdefault(_fold(text), []).append(text)
        named: dict[str, list[str]] = {}
        for item, name in names.items():
            if name:
                named.setdefault(_fold(name), []).append(str(item))
        self._loose = named | self._loose

    def __contains__(self, text: str) -> bool:
        return text in self._exact or _fold(text) in self._loose

    def with_prefix(self, text: str, prefix: str) -> str:
        """`g3` for `3`, if the grid numbers its elements so."""
        return prefix + _fold(text) if text not in self and prefix + _fold(text) in self else text

    def find(self, text: str) -> Id | None:
        """The id, or None for an element that is out of service."""
        matches = [text] if text in self._exact else self._loose.get(_fold(text), [])
        if len(matches) > 1:
            raise InputError(f"{checks.quoted(text)} could be any of {checks.listed(matches)}")
        if not matches:
            known = checks.listed(self._ids, 3)
            raise InputError(f"no {self._kind} has the id {checks.quoted(text)}; the grid has {known}")
        return self._exact[matches[0]]


def _fold(text: str) -> str:
    """Spreadsheets turn 7 into 7.0 and 007 into 7, and an apostrophe in front marks a cell as text."""
    text = text.removeprefix("'")
    whole = _WHOLE.fullmatch(text) if len(text) < 40 else None
    return whole[1] if whole else " ".join(text.casefold().split())
