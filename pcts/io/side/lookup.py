"""Finding the element that a spreadsheet's cell names."""

import re
from collections.abc import Collection, Iterable, Sequence

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError

_WHOLE = re.compile(r"0*(\d+?)(?:[.,]0{1,2})?", re.ASCII)
_EXPONENT = re.compile(r"\d(?:[.,]\d{1,15})?[eE]\+\d\d", re.ASCII)


class Lookup:
    """Tries the exact id, then any letter case, then the element's name."""

    def __init__(
        self, kind: str, ids: Sequence[Id], absent: Collection[str], names: Iterable[tuple[Id, object]]
    ) -> None:
        self._kind, self._ids = kind, ids
        self._exact: dict[str, Id | None] = dict.fromkeys(absent) | {str(item): item for item in ids}
        self._loose: dict[str, list[str]] = {}
        for text in self._exact:
            self._loose.setdefault(fold(text), []).append(text)
        named: dict[str, dict[str, None]] = {}
        for item, name in names:
            if name and isinstance(name, str) and str(item) in self._exact:
                named.setdefault(fold(name), {})[str(item)] = None
        self._loose = {name: list(items) for name, items in named.items()} | self._loose

    def __contains__(self, text: str) -> bool:
        return text in self._exact or fold(text) in self._loose

    def with_prefix(self, text: str, prefix: str) -> str:
        """`g3` for `3`, if the grid numbers its elements so."""
        return prefix + fold(text) if text not in self and prefix + fold(text) in self else text

    def find(self, text: str) -> Id | None:
        """The id, or None for an element that is out of service."""
        return self._exact[self.match(text)]

    def match(self, text: str) -> str:
        """The id as text, in service or not."""
        matches = [text] if text in self._exact else self._loose.get(fold(text), [])
        if len(matches) > 1:
            raise InputError(f"{checks.quoted(text)} could be any of {checks.listed(matches)}")
        if not matches:
            known = checks.listed(self._ids, 3)
            raise InputError(f"no {self._kind} has the id {checks.quoted(text)}; the grid has {known}")
        return matches[0]


def bus_lookup(draft: Draft) -> Lookup:
    """Finds buses."""
    return Lookup("bus", draft.ids("bus"), draft.absent_buses, _names(draft, "bus"))


def element_lookup(draft: Draft, *kinds: str) -> Lookup:
    """Finds elements of these kinds: `line`, `generator` or both."""
    ids = [item for kind in kinds for item in draft.ids(kind)]
    absent = draft.absent_elements
    if len(kinds) == 1:  # a line may have the name of a unit
        others = (site for site in draft.sites if (len(site.buses) == 1) == (kinds[0] == "line"))
        absent = absent - {str(site.ids[0]) for site in others}
    names = [*draft.aliases, *(pair for kind in kinds for pair in _names(draft, kind))]
    return Lookup(" or ".join(kinds), ids, absent, names)


def _names(draft: Draft, kind: str) -> Iterable[tuple[Id, object]]:
    return zip(draft.ids(kind), draft.columns.get(f"{kind}_names") or (), strict=False)


def fold(text: str) -> str:
    """Spreadsheets turn 7 into 7.0 or 7E+00, and 007 into 7. An apostrophe in front marks text."""
    text = text.removeprefix("'")
    whole = _WHOLE.fullmatch(text) if len(text) < 40 else None
    if _EXPONENT.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return whole[1] if whole else " ".join(text.casefold().split())
