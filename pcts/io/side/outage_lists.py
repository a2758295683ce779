"""A list of contingencies from a side file, matched to the grid."""

import re
from dataclasses import dataclass

from pcts.data import checks, study
from pcts.data.draft import Draft
from pcts.data.elements import Id
from pcts.errors import InputError
from pcts.io.side.lookup import Lookup
from pcts.io.text.csvtable import Row, Sheet, header_key

_LABELS = ("contingency", "id", "name", "label", "case")
_WEIGHTS = ("weight", "probability", "prob")
_ELEMENTS = {"element": "", "outage": "", "failed": "", "line": "l", "branch": "l"}
_ELEMENTS |= {"generator": "g", "gen": "g", "unit": "g"}
_ELEMENT_HEADER = re.compile(rf"({'|'.join(_ELEMENTS)})(?:e?s|ids?)?\d*")


@dataclass
class Outage:
    """One contingency as a file gives it."""

    place: str
    elements: list[str]
    weight: float | None = None


def element_lookup(draft: Draft) -> Lookup:
    """Finds lines and units."""
    ids = (*draft.ids("line"), *draft.ids("generator"))
    return Lookup("line or generator", ids, draft.absent_elements, draft.unit_names)


def set_outages(draft: Draft, outages: list[Outage]) -> None:
    """Make these the study's contingencies. What is out of service cannot fail, and repeats count once."""
    study.check_count(len(outages))
    if not outages:
        raise InputError("it lists no contingency; for a study without any, use the preset none")
    lookup, weighted = element_lookup(draft), any(outage.weight is not None for outage in outages)
    found: dict[frozenset[Id], tuple[tuple[Id, ...], float]] = {}
    for outage in outages:
        with checks.located(outage.place):
            failed = tuple(
                dict.fromkeys(item for item in map(lookup.find, outage.elements) if item is not None)
            )
            if weighted and outage.weight is None:
                raise InputError("it has no weight, though others do")
            weight = checks.as_amount(outage.weight or 0, "the weight")
        if failed:
            failed, before = found.get(frozenset(failed), (failed, 0.0))
            found[frozenset(failed)] = (failed, before + weight)
    if len(found) < len(outages):
        draft.ignored.append(
            f"{len(outages) - len(found):,} of the {len(outages):,} contingencies listed: they repeat "
            "another, or name only what is out of service."
        )
    draft.set_contingencies([failed for failed, _ in found.values()])
    if weighted:
        draft.study = draft.study_keys() | {"weights": [weight for _, weight in found.values()]}


def sheet_outages(text: str, draft: Draft) -> list[Outage]:
    """A CSV file's contingencies: a row each, or the rows that share a label."""
    lookup = element_lookup(draft)
    sheet = Sheet.find(text, lambda cells: _header_score(cells, lookup)) or Sheet.headless(text)
    keys = [header_key(title) for title in sheet.header]
    prefixes = {
        at: _ELEMENTS[found[1]] for at, key in enumerate(keys) if (found := _ELEMENT_HEADER.fullmatch(key))
    }
    labels = [at for label in _LABELS for at, key in enumerate(keys) if key == label]
    weights = [at for at, key in enumerate(keys) if key in _WEIGHTS]
    if not prefixes and labels:  # the ids are under `id`, or else under `contingency`
        ids = keys.index("id") if "id" in keys else labels[0]
        labels.remove(ids)
        prefixes[ids] = ""
    if len(weights) > 1:
        raise InputError(f"line {sheet.header_line}: two columns give weights")
    sheet.note_unread({*prefixes, *labels, *weights}, (*_ELEMENTS, *_WEIGHTS), draft.ignored)
    sheet.learn_decimal_mark(weights)
    outages: dict[object, Outage] = {}
    for row in sheet.rows:
        with checks.located(f"line {row.line}"):
            study.check_count(len(outages))
            cells = {at: prefixes.get(at, "") for at in range(len(row.cells)) if at in prefixes or not keys}
            elements = [name for at, prefix in cells.items() for name in _names(row, at, prefix, lookup)]
            weight = sheet.number(row, weights[0]) if weights else None
            label = (row.cell(labels[0]) if labels else "") or row.line
            outage = outages.setdefault(label, Outage(f"line {row.line}", [], weight))
            if not elements:
                raise InputError("it names no line or generator")
            if weight is not None and outage.weight not in (None, weight):
                raise InputError(f"its weight differs from the one on {outage.place}")
            outage.weight = outage.weight if weight is None else weight
            outage.elements += elements
    return list(outages.values())


def _header_score(cells: list[str], lookup: Lookup) -> int:
    """`line1` is a column's title, unless it is an id."""
    keys = [header_key(cell) for cell in cells]
    named = sum(key in _LABELS or bool(_ELEMENT_HEADER.fullmatch(key)) for key in keys)
    if not named or any(cell in lookup for cell in cells):
        return 0
    return named + sum(key in _WEIGHTS for key in keys)


def _names(row: Row, column: int, prefix: str, lookup: Lookup) -> list[str]:
    """A cell holds one id, or several. Under `line` or `generator`, a bare number is a MATPOWER row."""
    cell = row.cell(column)
    parts = [cell] if cell in lookup else re.split(r"[+;,|]", cell)
    parts = [word for part in map(str.strip, parts) for word in ([part] if part in lookup else part.split())]
    names = [lookup.with_prefix(part, prefix) for part in parts]
    for name in names:
        lookup.find(name)
    return names
