"""Finding a branch by its buses and circuit, and a unit by its bus and machine id."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pcts.data import checks
from pcts.data.draft import Draft, Site
from pcts.errors import InputError
from pcts.io.side.lookup import bus_lookup, fold

_VOLTAGE = re.compile(r"(?<=\S)[\s_]++\d+\.?\d*$")


class Sites:
    """Where a grid gives no circuit or machine ids, they count from 1 in the order of its file."""

    def __init__(self, draft: Draft) -> None:
        self._buses, self._draft = bus_lookup(draft), draft
        self._sites: dict[frozenset[str], list[Site]] = defaultdict(list)
        self._at_bus: dict[str, list[str]] = defaultdict(list)
        for site in draft.sites or _from_columns(draft):
            self._sites[frozenset(map(str, site.buses))].append(site)
            for bus in site.buses if len(site.ids) == 1 else ():
                self._at_bus[str(bus)].append(str(site.ids[0]))

    def find(self, buses: Sequence[str], label: str) -> list[str]:
        """The ids of one unit or circuit. With no label there must be only one at these buses."""
        ends = [self._bus(text) for text in buses]
        here = [site for site in self._sites[frozenset(ends)] if len(site.buses) == len(ends)]
        what, where = ("unit", "at bus") if len(ends) == 1 else ("circuit", "between the buses")
        where = f"{where} {checks.listed(ends)}"
        if not here:
            raise InputError(f"the grid has no {what} {where}")
        labels = [site.label or str(number) for number, site in enumerate(here, 1)]
        label = label.strip().strip("'\"").strip()
        found = [
            site for site, own in zip(here, labels, strict=True) if not label or fold(own) == fold(label)
        ]
        if label and len(found) > 1:  # converters give 1-2 and 2-1 the same circuit id
            found = [site for site in found if list(map(str, site.buses)) == ends] or found
        if len(found) != 1:
            cause = f"name one {what}" if found else f"there is no {what} {checks.quoted(label)}"
            raise InputError(f"{cause} {where}; the grid has {checks.listed(labels)}")
        note = f"{what}s: the grid gives them no ids, so at the same buses they count from 1 in its order."
        if len(here) > 1 and not found[0].label and note not in self._draft.assumed:
            self._draft.assumed.append(note)
        ids = [str(name) for name in found[0].ids]
        if len(ends) == 3:  # the winding at the first bus comes first
            ids.insert(0, ids.pop([str(bus) for bus in found[0].buses].index(ends[0])))
        return ids

    def machine(self, bus: str, label: str) -> str | None:
        """The unit that the grid's own file calls so at this bus."""
        here = self._sites[frozenset([self._bus(bus)])]
        found = [
            site for site in here if len(site.buses) == 1 and site.label and fold(site.label) == fold(label)
        ]
        return str(found[0].ids[0]) if len(found) == 1 else None

    def around(self, bus: str) -> list[str]:
        """Every line and unit at a bus."""
        return self._at_bus[self._bus(bus)]

    def _bus(self, text: str) -> str:
        """By id or name. A voltage may follow the name."""
        return self._buses.match(text if text in self._buses else _VOLTAGE.sub("", text[:100]))


def _from_columns(draft: Draft) -> list[Site]:
    """A case file keeps the circuit and machine ids of the file that it came from in its names."""
    sites = []
    for kind, keys in (("line", ("from_bus", "to_bus")), ("generator", ("generator_bus",))):
        ids = draft.ids(kind)
        names = draft.columns.get(f"{kind}_names") or [None] * len(ids)
        for item, name, *buses in zip(ids, names, *(draft.columns[key] for key in keys), strict=True):
            site = Site(tuple(buses), str(name).rpartition("(")[2][:-1], (item,))
            sites.append(site if site.name == name else site._replace(label=""))
    return sites
