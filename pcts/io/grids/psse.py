"""PSS/E's records, from RAW or RAWX, as a grid."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any

from pcts.data import checks
from pcts.data.draft import Draft, Site
from pcts.errors import InputError
from pcts.io.grids.parts import Branch, Parts, Unit, correction, star_legs
from pcts.io.grids.psse_ac import ac_columns
from pcts.io.grids.raw_text import Sections, raw_sections
from pcts.io.text.fields import Record, as_number

ZERO_IMPEDANCE = 1e-4
"""PSS/E's default threshold: a switch with no more reactance joins its buses."""

_PAIRS = ("1_2", "2_3", "3_1")
_WINDING_OFF = {2: 2, 3: 3, 4: 1}  # by a three-winding transformer's status
_NOT_MODELLED = {
    "ntermdc": "Multi-terminal DC lines, taken to carry nothing.",
    "gne": "GNE devices, taken to carry nothing.",
    "sub": "Substation data: each bus is taken whole, whatever the state of the switches inside it.",
}


def raw_draft(text: str, name: str) -> Draft:
    """A RAW file."""
    sections, notes = raw_sections(text)
    draft = _Reader(sections).draft(name)
    draft.assumed += notes
    return draft


def rawx_draft(network: dict[str, Any], name: str) -> Draft:
    """The `network` of a RAWX file, whose tables name their own columns."""
    sections: Sections = {}
    for kind, table in network.items():
        if not isinstance(table, dict) or "fields" not in table:
            continue
        names = [str(key).lower() for key in checks.as_list(table["fields"], f"{kind}: fields")]
        rows = checks.as_list(table.get("data", []), f"{kind}: data")
        sections[kind] = []
        for number, row in enumerate(rows if all(isinstance(row, list) for row in rows) else [rows], 1):
            sections[kind].append(record := Record(f"{kind} {number}", dict(zip(names, row, strict=False))))
            if len(row) > len(names):
                raise record.error(f"it has {len(row)} values for {len(names)} fields")
    if not sections.get("caseid"):
        raise InputError("caseid has no data")
    return _Reader(sections).draft(name)


class _Reader:
    def __init__(self, sections: Sections) -> None:
        self._sections = sections = defaultdict(list, sections)
        header = sections["caseid"][0]
        self.parts = parts = Parts(header.positive("sbase", default=100.0))
        if header.whole("ic", default=0):
            parts.assumed.append("IC: the file says it adds to another case, and is read as a whole grid.")
        self._named: dict[tuple[str, float], int | None] = {}
        self._tables: dict[int, list[tuple[float, complex]]] = defaultdict(list)
        for point in sections["impcor"]:
            factor = complex(point.number("refact", default=0), point.number("imfact", default=0))
            if factor:  # zeros pad a table
                self._tables[point.whole("itable")].append((point.number("tap", default=0), factor))
        for kind, add in (
            ("bus", self._add_bus),
            ("load", self._add_load),
            ("fixshunt", self._add_shunt),
            ("indmach", self._add_motor),
            ("generator", self._add_unit),
            ("acline", self._add_line),
            ("transformer", self._add_transformer),
            ("sysswd", self._add_switch),
        ):
            for record in sections[kind]:
                add(record)
        self._add_groups()
        self._note_the_rest()

    def draft(self, name: str) -> Draft:
        draft = self.parts.draft(name)
        draft.set_ac(lambda: ac_columns(draft, self._sections, self.parts, self._bus))
        return draft

    def _bus(self, record: Record, key: str = "ibus") -> int:
        """By number, where a minus sign marks the metered end; or by name and base voltage."""
        text = record.text(key)
        if not math.isnan(as_number(text)):
            return abs(record.whole(key))
        for name, kv in (text.rpartition(" ")[::2], (text[:12], text[12:]), (text[:8], text[8:])):
            if bus := self._named.get((name.strip().upper(), as_number(kv))):
                return bus
        raise record.error(
            f"{key} {checks.quoted(text)} is neither a bus's number, nor one bus's name and kV"
        )

    def _add_bus(self, record: Record) -> None:
        bus, name, kv = (
            record.whole("ibus"),
            record.text("name", default=""),
            record.number("baskv", default=0),
        )
        if bus <= 0:
            raise record.error(f"a bus's number must be above 0, not {bus}")
        self.parts.add_bus(record, bus, name, kv, abs(record.code("ide", range(-2, 5), 1)) != 4)
        self.parts.add_demand(record, bus, record.number("gl", default=0))
        self._named[name.upper(), kv] = None if (name.upper(), kv) in self._named else bus

    def _add_load(self, record: Record) -> None:
        power = sum(record.number(key, default=0) for key in ("pl", "ip", "yp"))
        if record.flag("dgenm", default=False):
            power -= record.number("dgenp", default=0)
        self.parts.add_demand(record, self._bus(record), power, record.flag("stat", default=True))

    def _add_shunt(self, record: Record) -> None:
        power = record.number("gl", default=0)
        self.parts.add_demand(record, self._bus(record), power, record.flag("stat", default=True))

    def _add_motor(self, record: Record) -> None:
        if record.flag("stat", default=True):
            self.parts.add_demand(record, bus := self._bus(record), record.number("pset", default=0))
            self.parts.assume(
                "demand: it includes PSET, without losses, for the induction machines at {}.", bus
            )

    def _add_unit(self, record: Record) -> None:
        low, high = record.limit("pb", default=-9999), record.limit("pt", default=9999)
        unit = Unit(self._bus(record), low, high, record.flag("stat", default=True))
        unit.machine, unit.record = record.text("machid", default="1"), record
        self.parts.add_unit(record, unit)
        if unit.on and record.number("pg", default=0) > high == 0:
            self.parts.warn("The present output of {}: the file gives them no capacity.", unit.id)

    def _branch(self, record: Record, reactance: float, prefix: str = "") -> Branch:
        ends = self._bus(record), self._bus(record, "jbus")
        circuit, name = record.text("ckt", "ckti", default="1"), record.text("name", default="")
        return Branch(*ends, reactance, _ratings(record, prefix), circuit=circuit, name=name)

    def _add_line(self, record: Record) -> None:
        line = self._branch(record, record.number("xpu"))
        line.on, line.record = record.flag("stat", default=True), record
        losses = [self.parts.base_mva * record.number(key, default=0) for key in ("gi", "gj")]
        self.parts.add_branch(record, line, losses)

    def _add_switch(self, record: Record) -> None:
        reactance = record.number("xpu", default=0)
        line = self._branch(record, reactance if abs(reactance) > ZERO_IMPEDANCE else 0.0)
        line.id, line.on, line.switchable = (
            self.parts.next_id("s"),
            record.code("stat", range(3), 1) > 0,
            False,
        )
        self.parts.add_branch(record, line)

    def _add_transformer(self, record: Record) -> None:
        """The impedance lies between two ideal transformers, so the DC reactance is X t1 t2."""
        status = record.code("stat", range(5), 1)
        if record.text("kbus", default="0") != "0":
            return self._add_three_winding(record, status)
        line = self._branch(record, 0.0, "wdg1")
        line.on, line.shift = status > 0, record.number("ang1", default=0)
        if line.on:
            first, second = self._ratio(record, 1, line.start), self._ratio(record, 2, line.end)
            impedance = self._impedance(record, "1_2") * self._factor(record, 1, first)
            line.reactance, line.resistance = impedance.imag * first * second, impedance.real * second**2
            line.tap, line.record = first / second, record
        self.parts.add_branch(record, line, (self._iron_loss(record) if line.on else 0, 0))

    def _add_three_winding(self, record: Record, status: int) -> None:
        legs = []
        for side, key in enumerate(("ibus", "jbus", "kbus"), 1):
            on = status > 0 and _WINDING_OFF.get(status) != side
            shift = record.number(f"ang{side}", default=0)
            legs.append(Branch(self._bus(record, key), 0, 0.0, _ratings(record, f"wdg{side}"), on, shift))
        if status:
            ratios = [self._ratio(record, side, leg.start) for side, leg in enumerate(legs, 1)]
            factors = [self._factor(record, side, ratio) for side, ratio in enumerate(ratios, 1)]
            pairs = [self._impedance(record, pair) for pair in _PAIRS]
            if record.whole("zcod", default=0):  # the tables scale the pairs, not the windings
                pairs, factors = [z * factor for z, factor in zip(pairs, factors, strict=True)], [1, 1, 1]
            windings = map(complex, star_legs(*(z.real for z in pairs)), star_legs(*(z.imag for z in pairs)))
            for leg, impedance, factor, ratio in zip(legs, windings, factors, ratios, strict=True):
                leg.reactance, leg.tap = (impedance * factor).imag * ratio, ratio
                leg.resistance = (impedance * factor).real
            legs[0].record = record  # the magnetising admittance is at the first winding
        losses = (self._iron_loss(record) if status else 0, 0, 0)
        self.parts.add_star(record, legs, losses, record.text("ckt", default="1"))

    def _kv(self, record: Record, bus: Any) -> float:
        if self.parts.kv.get(bus, 1.0) < 1e-9:
            raise record.error(f"this transformer's data is in kV, and bus {bus} has no base voltage")
        return self.parts.kv.get(bus, 1.0)  # a bus that is not there is refused when the branch is added

    def _ratio(self, record: Record, side: int, bus: Any) -> float:
        """A winding's voltage over its bus's base. CW 2 gives it in kV, and CW 3 as a share of NOMV."""
        code, key = record.code("cw", range(1, 4), 1), f"windv{side}"
        if code == 2:
            return record.positive(key, default=self._kv(record, bus)) / self._kv(record, bus)
        nominal = record.number(f"nomv{side}", default=0) if code == 3 else 0
        return record.positive(key, default=1.0) * (nominal / self._kv(record, bus) if nominal else 1.0)

    def _impedance(self, record: Record, pair: str) -> complex:
        """On the system's base. CZ 2 is on the pair's own, and CZ 3 gives the loss in watts and the size."""
        code, system = record.code("cz", range(1, 4), 1), self.parts.base_mva
        r, x = record.number(f"r{pair}", default=0), record.number(f"x{pair}")
        base = system if code == 1 else record.positive(f"sbase{pair}", default=system)
        if code == 3:
            r /= 1e6 * base
            if abs(r) > abs(x):
                raise record.error("with CZ 3, the load loss is more than the whole impedance allows")
            x = math.copysign(math.sqrt(x * x - r * r), x)
        return complex(r, x) * system / base

    def _factor(self, record: Record, side: int, ratio: float) -> complex:
        if not (table := record.whole(f"tab{side}", default=0)):
            return 1
        if table not in self._tables:
            self.parts.warn("Impedance correction tables that are named but not in the file: {}.", table)
            return 1
        return correction(record, self._tables[table], ratio, record.number(f"ang{side}", default=0))

    def _iron_loss(self, record: Record) -> float:
        """In MW. CM 1 gives a conductance, and CM 2 the watts at NOMV1."""
        value = record.number("mag1", default=0)
        if not value or record.code("cm", range(1, 3), 1) == 1:
            return value * self.parts.base_mva
        kv = self.parts.kv.get(self._bus(record), 0.0)
        share = kv / record.positive("nomv1", default=kv) if kv else 1.0
        return value / 1e6 * share * share

    def _add_groups(self) -> None:
        """A multi-section line is one circuit to an outage list. Its inner buses have only its sections."""
        between: dict[frozenset[Any], list[str]] = defaultdict(list)
        for line in self.parts.branches if self._sections["msline"] else ():
            between[frozenset((line.start, line.end))].append(line.id)
        for record in self._sections["msline"]:
            inner = [f"dum{k}" for k in range(1, 10) if record.text(f"dum{k}", default="0") != "0"]
            chain = [self._bus(record, key) for key in ("ibus", *inner, "jbus")]
            ids = tuple(line for pair in pairwise(chain) for line in between[frozenset(pair)])
            self.parts.sites.append(Site((chain[0], chain[-1]), record.text("mslid", default="&1"), ids))

    def _note_the_rest(self) -> None:
        sections, parts = self._sections, self.parts
        for kind, noun in (("twotermdc", "two-terminal DC line"), ("vscdc", "VSC DC line")):
            parts.leave_out(sum(record.text("mdc", default="1") != "0" for record in sections[kind]), noun)
        parts.leave_out(len(sections["facts"]), "FACTS device")
        parts.ignored += [sentence for kind, sentence in _NOT_MODELLED.items() if sections[kind]]


def _ratings(record: Record, prefix: str) -> list[float]:
    return [record.limit(f"{prefix}rate{number}", default=0) for number in (1, 2, 3)]
