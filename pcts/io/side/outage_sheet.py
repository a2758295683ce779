"""Contingencies from a CSV file, which names elements by their ids, or by their buses."""

import re

from pcts.data import checks, study
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.side.circuits import Sites
from pcts.io.side.lookup import Lookup, element_lookup
from pcts.io.side.outage_lists import Outage
from pcts.io.text.csvtable import Row, Sheet, header_key

_LABELS = ("contingency", "contingencyname", "contingencyid", "ctg", "id", "name", "label", "case")
_WEIGHTS = ("weight", "probability", "prob")
_ELEMENTS = {"element": "", "outage": "", "failed": "", "line": "l", "branch": "l"}
_ELEMENTS |= {"generator": "g", "gen": "g", "unit": "g", "machine": "g"}
_ELEMENT_HEADER = re.compile(rf"({'|'.join(_ELEMENTS)})(?:e?s|ids?)?\d*")
_NODE, _NUMBER = "(?:bus|node)", "(?:number|num|no|nr|id|name)?"
_PLACES = {
    "from": re.compile(rf"from{_NODE}?{_NUMBER}|[fi]bus|bus(?:num)?(?:from|i|1)|i|fr"),
    "to": re.compile(rf"to{_NODE}?{_NUMBER}|[tj]bus|bus(?:num)?(?:to|j|2)|j"),
    "third": re.compile(rf"(?:last|third|tertiary){_NODE}?{_NUMBER}|kbus|bus[k3]|k"),
    "circuit": re.compile(rf"(?:line|branch)?(?:circuit|ckt|ck|circ|cct|cid){_NUMBER}"),
    "bus": re.compile(rf"(?:gen|generator|unit)?bus{_NUMBER}"),
}


def sheet_outages(text: str, draft: Draft) -> list[Outage]:
    """A row each, or the rows that share a label."""
    lookup = element_lookup(draft, "line", "generator")
    sheet = Sheet.find(text, lambda cells: _header_score(cells, lookup)) or Sheet.headless(text)
    columns = _Columns(sheet, lookup, draft)
    outages: dict[object, Outage] = {}
    for row in sheet.rows:
        with checks.located(f"line {row.line}"):
            study.check_count(len(outages))
            elements = columns.elements(row)
            weight = sheet.number(row, columns.weights[0]) if columns.weights else None
            label = (row.cell(columns.labels[0]) if columns.labels else "") or row.line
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
    named = sum(key in _LABELS or bool(_ELEMENT_HEADER.fullmatch(key)) for key in keys) + len(_places(keys))
    if not named or any(cell in lookup for cell in cells):
        return 0
    return named + sum(key in _WEIGHTS for key in keys)


def _places(keys: list[str]) -> dict[str, list[int]]:
    """The columns that say where an element is, a bus's number before its name."""
    order = sorted(range(len(keys)), key=lambda at: keys[at].endswith("name"))
    found = {role: [at for at in order if title.fullmatch(keys[at])] for role, title in _PLACES.items()}
    roles = ("from", "to", "third", "circuit", "bus") if found["from"] and found["to"] else ("bus",)
    return {role: found[role] for role in roles if found[role]}


class _Columns:
    """What each column of the sheet holds."""

    def __init__(self, sheet: Sheet, lookup: Lookup, draft: Draft) -> None:
        keys = [header_key(title) for title in sheet.header]
        self._lookup, self._headless = lookup, not keys
        matches = {at: _ELEMENT_HEADER.fullmatch(key) for at, key in enumerate(keys)}
        self._prefixes = {at: _ELEMENTS[found[1]] for at, found in matches.items() if found}
        self._places = places = _places(keys)
        self.labels = [at for label in _LABELS for at, key in enumerate(keys) if key == label]
        self.weights = [at for at, key in enumerate(keys) if key in _WEIGHTS]
        if "to" in places and "circuit" not in places and "id" in keys[places["to"][0] :]:
            places["circuit"] = [keys.index("id", places["to"][0])]  # as PSS/E titles it
            self.labels.remove(places["circuit"][0])
        if "to" not in places and not self._prefixes and self.labels:
            ids = keys.index("id") if "id" in keys else self.labels[0]
            self.labels.remove(ids)
            self._prefixes[ids] = ""
        if "g" not in self._prefixes.values():
            places.pop("bus", None)
        if len(self.weights) > 1:
            raise InputError(f"line {sheet.header_line}: two columns give weights")
        self._sites = Sites(draft)
        self._kinds = {
            "": lookup,
            "l": element_lookup(draft, "line"),
            "g": element_lookup(draft, "generator"),
        }
        naming = [*self._prefixes, *(at for role in places.values() for at in role)]
        sheet.note_unread(
            {*naming, *self.labels, *self.weights}, (*_ELEMENTS, *_WEIGHTS, "circuit"), draft.ignored
        )
        sheet.learn_decimal_mark(self.weights)
        sheet.drop_totals(naming or [0], self.weights, self._is_data, draft.assumed)

    def _is_data(self, cell: str) -> bool:
        return cell in self._lookup or cell.isdecimal()

    def _place(self, row: Row, role: str) -> str:
        return next(filter(None, map(row.cell, self._places.get(role, ()))), "")

    def elements(self, row: Row) -> list[str]:
        """The ids that a row names."""
        start, end, third, circuit, bus = (self._place(row, role) for role in _PLACES)
        prefixes = dict.fromkeys(range(len(row.cells)), "") if self._headless else self._prefixes
        cells = [(row.cell(at), prefix) for at, prefix in prefixes.items() if row.cell(at)]
        units = [cell for cell, prefix in cells if prefix == "g"]
        if end in ("", "0") and start:
            if not units:
                raise InputError("it names one bus of a branch, and not the other")
            start, end, bus = "", "", bus or start
        found = []
        if start or end:
            found = self._sites.find([start, end, *([third] if third not in ("", "0") else [])], circuit)
            for cell, prefix in cells:  # beside the buses, a text that is no id is only a label
                if prefix != "g" and cell in self._lookup and self._lookup.match(cell) not in found:
                    raise InputError(f"{checks.quoted(cell)} is not the branch between these buses")
            cells = [(cell, "g") for cell in units]
        for cell, prefix in cells:
            found += self._unit(bus, cell) if bus and prefix == "g" else self._ids(cell, prefix)
        return found

    def _unit(self, bus: str, cell: str) -> list[str]:
        """At a bus, a unit goes by its machine id, unless the cell is the id of a unit there."""
        if not self._sites.machine(bus, cell) and cell in self._lookup:
            named = self._lookup.match(cell)
            return [named] if named in self._sites.around(bus) else self._sites.find([bus], cell)
        return self._sites.find([bus], cell)

    def _ids(self, cell: str, prefix: str) -> list[str]:
        """A cell holds one id, or several. Under `line` or `generator`, a bare number is a MATPOWER row."""
        lookup = self._lookup
        parts = [cell] if cell in lookup else re.split(r"[+;,|]", cell)
        words = [
            word for part in map(str.strip, parts) for word in ([part] if part in lookup else part.split())
        ]
        kind = self._kinds[prefix]  # a line and a unit may share a name
        words = [kind.with_prefix(word, prefix) for word in words]
        return [(kind if word in kind else lookup).match(word) for word in words]
