"""PowerWorld's `.aux` files. Each field goes by its older name and by its concise one."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from itertools import pairwise

from pcts.data import checks
from pcts.data.draft import Draft, Site
from pcts.data.elements import Id
from pcts.io.grids.aux_text import aux_objects
from pcts.io.grids.parts import Branch, Parts, Unit, correction, star_legs
from pcts.io.text.fields import Record, as_number

_ENDS = (("busnum", "busnumfrom"), ("busnum:1", "busnumto"))
_LABELS = (("busname_nomvolt", "namenomkv", "namenomkvfrom"), ("busname_nomvolt:1", "namenomkvto"))
_RATINGS = (
    ("lineamva", "limitmvaa", "linemva"),
    ("lineamva:1", "linebmva", "limitmvab", "linemva:1"),
    ("lineamva:2", "linecmva", "limitmvac", "linemva:2"),
)
_OTHER_COSTS = ("genextrafuelcost", "genextraomcost", "fixedcostmbtu")
_NOT_MODELLED = {
    "dctransmissionline": ("DC line", ", taken to carry nothing"),
    "vscdcline": ("VSC DC line", ", taken to carry nothing"),
    "mtdcrecord": ("multi-terminal DC line", ", taken to carry nothing"),
    "interface": ("interface", ", with any limit on its flow"),
    "nomogram": ("nomogram", ""),
    "contingency": ("contingency record", "; list the outages with --contingencies"),
}
_EDITS = re.compile("(?:set|create|delete|scale|open|close|loadaux|loaddata|loadcsv|move|split|merge|tap).*")


def aux_draft(text: str, name: str) -> Draft:
    """The grid. Later records of an object add to its earlier ones, as they do in PowerWorld."""
    return _Reader(text).parts.draft(name)


class _Reader:
    def __init__(self, text: str) -> None:
        self._objects = objects = aux_objects(text)
        self.parts = parts = Parts(self._base_mva(text))
        self._labels: dict[tuple[str, float], int] = {}
        for record in self._merged(["bus"], lambda record: record.whole("busnum", "number")):
            self._add_bus(record)
        for record in self._merged(["load"], lambda record: self._key(record, "loadid")):
            self._add_load(record)
        for record in self._merged(["shunt"], lambda record: self._key(record, "shuntid")):
            power = record.number("ssnmw", "mwnom", "shuntmw", "ssamw", "mw", default=0)
            on = record.flag("ssstatus", "shuntstatus", "status", default=True)
            parts.add_demand(record, self._bus(record), power, on)
        for record in self._merged(["gen"], lambda record: self._key(record, "genid")):
            self._add_unit(record)
        self._tables = {record.whole("xftablenum", "number"): record for record in objects["xfcorrection"]}
        for record in self._merged(["branch", "line", "transformer"], self._circuit):
            self._add_branch(record)
        self._stars = self._bare_stars()
        for record in objects["3wxformer"]:
            self._add_three_winding(record)
        parts.isolate_unfed()
        self._note_the_rest()

    def _base_mva(self, text: str) -> float:
        base = 100.0
        if remark := re.search(r"^// baseMVA (\S+)$", text[:2000], re.MULTILINE):  # as powerio writes it
            base = Record("the heading", {"baseMVA": remark[1]}).positive("baseMVA")
        for record in self._objects["sim_solution_options"]:
            base = record.positive("mvabase", "sbase", default=base)
        for record in self._objects["sim_solution_options_value"]:
            if record.text("variablename", "option", default="").lower() in ("mvabase", "sbase"):
                base = record.positive("valuefield", "value")
        return base

    def _merged(self, kinds: list[str], key: Callable[[Record], Hashable]) -> list[Record]:
        """Two records with one key in one block are two objects, as converters write parallel lines."""
        found: dict[Hashable, Record] = {}
        seen = Counter[Hashable]()
        records = (record for kind in kinds for record in self._objects[kind])
        for record in sorted(records, key=lambda record: record.values["<block>"]):
            name, block = key(record), record.values["<block>"]
            seen[name, block] += 1
            earlier = found.setdefault((block if name is None else None, name, seen[name, block]), record)
            earlier.values = {**earlier.values, **record.values}
        return list(found.values())

    def _key(self, record: Record, name: str) -> Hashable:
        return (self._bus(record), record.text(name, "id").upper()) if record.key(name, "id") else None

    def _circuit(self, record: Record) -> Hashable:
        if not record.key("linecircuit", "circuit"):
            return None
        return frozenset((self._bus(record), self._bus(record, 1))), record.text(
            "linecircuit", "circuit"
        ).upper()

    def _bus(self, record: Record, end: int = 0) -> int:
        if record.key(*_ENDS[end]) or not record.key(*_LABELS[end]):
            return record.whole(*_ENDS[end])
        name, _, kv = record.text(*_LABELS[end]).rpartition("_")
        if (name, as_number(kv)) not in self._labels:
            raise record.error(f"no bus is named {checks.quoted(record.text(*_LABELS[end]))}")
        return self._labels[name, as_number(kv)]

    def _add_bus(self, record: Record) -> None:
        bus, name = record.whole("busnum", "number"), record.text("busname", "name", default="")
        kv = record.number("busnomvolt", "nomkv", default=0)
        states = (record.text(key, default="").lower() for key in ("buscat", "busstatus", "status"))
        self.parts.add_bus(record, bus, name, kv, not {"disconnected", "dead", "open"}.intersection(states))
        self.parts.add_demand(record, bus, record.number("busg:1", "nomg", "busg", default=0))
        self._labels[name, kv] = bus

    def _add_load(self, record: Record) -> None:
        """At nominal voltage, where the constant power, current and impedance parts add up."""
        keys = [record.key(f"load{part}mw", f"{part}mw") for part in "siz"]
        power = sum(record.number(key) for key in keys if key) if any(keys) else record.number("loadmw", "mw")
        if record.flag("diststatus", "loaddiststatus", default=True):
            power -= record.number("distmwinput", "loaddistmwinput", "distmw", "loaddistmw", default=0)
        on = record.flag("loadstatus", "status", default=True)
        self.parts.add_demand(record, bus := self._bus(record), power, on)
        if on and record.values.get("<bidcurve>"):
            self.parts.warn("The bid curves of the loads at {}: their demand is fixed.", bus)

    def _add_unit(self, record: Record) -> None:
        low, high = record.limit("genmwmin", "mwmin", default=0), record.limit("genmwmax", "mwmax")
        unit = Unit(self._bus(record), low, high, record.flag("genstatus", "status", default=True))
        unit.machine, unit.cost = record.text("genid", "id", default=""), _cost(record)
        self.parts.add_unit(record, unit)
        if unit.on and unit.cost and not record.flag("genagcable", "agc", default=True):
            self.parts.assume("AGC: {} can be dispatched, though the file has AGC off.", unit.id)

    def _ratio(self, record: Record, tap: float, bus: int, *keys: str) -> float:
        kv = self.parts.kv.get(bus, 0.0)
        return tap * (record.positive(*keys, default=kv) / kv if kv > 1e-9 else 1.0)

    def _add_branch(self, record: Record) -> None:
        """A transformer's impedance and tap come on the system's base, or on its own MVA and voltages."""
        system, start, end = self.parts.base_mva, self._bus(record), self._bus(record, 1)
        tap = record.positive("linetap:1", "tapxfbase", default=1.0)
        tap += record.positive("xffixedtap", "tapfixedfrom", default=1.0) - 1
        first = self._ratio(record, tap, start, "xfnominalkv", "xfnomkvbasefrom")
        fixed = record.positive("xffixedtap:1", "tapfixedto", default=1.0)
        second = self._ratio(record, fixed, end, "xfnominalkv:1", "xfnomkvbaseto")
        ratio = first / second
        if not record.key("linetap:1", "tapxfbase") or record.key("linetap", "tap"):
            ratio = record.positive("linetap", "tap", "linexfratio", default=ratio)
        scale = system / record.positive("xfmvabase", default=system) * second * second
        own = not record.key("linex", "x") and record.key("linex:1", "xxfbase")
        reactance = scale * record.number(own) if own else record.number("linex", "x")
        shift = record.number("linephase", "phase", default=0)
        reactance *= ratio * self._factor(record, ratio, shift)
        if record.flag("bypass", "linebypass", "seriescapstatus", default=False):
            reactance = 0.0
        ratings = [record.limit(*keys, default=0) for keys in _RATINGS]
        line = Branch(
            start, end, reactance, ratings, record.flag("linestatus", "status", default=True), shift
        )
        line.circuit = record.text("linecircuit", "circuit", default="")
        shunt, iron = (
            record.number(*keys, default=record.number(*own_keys, default=0) / scale) * system
            for keys, own_keys in (
                (("lineg", "g"), ("lineg:1", "gxfbase")),
                (("xfrmermagnetizingg", "gmag"), ("xfrmermagnetizingg:1", "gmagxfbase")),
            )
        )
        at_start, at_end = (record.number(key, default=0) for key in ("lineshuntmw", "lineshuntmw:1"))
        self.parts.add_branch(record, line, (shunt / 2 + iron + at_start, shunt / 2 + at_end))
        if any(ratings) and not record.flag("linemonele", "monitor", default=True):
            self.parts.assume("limit: it holds on {}, though the file does not monitor them.", line.id)

    def _factor(self, record: Record, ratio: float, shift: float) -> float:
        if not (number := record.whole("xftablenum", "impcorrtable", default=0)):
            return 1.0
        if number not in self._tables:
            self.parts.warn("Impedance correction tables that are named but not in the file: {}.", number)
            return 1.0
        table, points = self._tables[number], []
        for suffix in ("", *(f":{k}" for k in range(1, 100))):
            if factor := table.number(f"xfcorfactor{suffix}", f"value{suffix}", default=0):
                points.append((table.number(f"xfcortap{suffix}", f"tap{suffix}"), complex(factor)))
        return correction(record, points, ratio, shift).real

    def _bare_stars(self) -> dict[tuple[Id, ...], list[dict[Id, str]]]:
        """The buses with three branches and no load or unit: by their neighbours, the branch to each."""
        near: dict[Id, list[tuple[Id, str]]] = defaultdict(list)
        for line in self.parts.branches:
            near[line.start].append((line.end, line.id))
            near[line.end].append((line.start, line.id))
        used = {self._bus(record) for kind in ("load", "gen") for record in self._objects[kind]}
        stars = defaultdict(list)
        for bus, legs in near.items():
            if len(legs) == 3 and bus not in used:
                stars[tuple(sorted(end for end, _ in legs))].append(dict(legs))
        return stars

    def _add_three_winding(self, record: Record) -> None:
        """A whole case lists the star bus and the windings too. Else the record has to give the star."""
        keys = (("busnum3w", "busnumpri"), ("busnum3w:1", "busnumsec"), ("busnum3w:2", "busnumter"))
        buses = [record.whole(*names) for names in keys]
        circuit = record.text("linecircuit", "circuit", default="1")
        if stars := self._stars[tuple(sorted(buses))]:
            windings = stars.pop(0)
            return self.parts.sites.append(Site(tuple(buses), circuit, tuple(windings[bus] for bus in buses)))
        if not record.key("xbaseprisec"):
            raise record.error("this three-winding transformer's windings are not among the branches")
        system, legs = self.parts.base_mva, []
        pairs = (
            record.number(f"xbase{pair}") * system / record.positive(f"mvabase{pair}", default=system)
            for pair in ("prisec", "secter", "terpri")
        )
        for bus, side, reactance in zip(buses, ("pri", "sec", "ter"), star_legs(*pairs), strict=True):
            tap = record.positive(f"tapfixed{side}", default=1.0) + record.positive(f"tap{side}", default=1.0)
            ratings = [record.limit(f"limitmva{letter}{side}", default=0) for letter in "abc"]
            on, shift = record.flag(f"status{side}", default=True), record.number(f"phase{side}", default=0)
            ratio = self._ratio(record, tap - 1, bus, f"nomkv{side}")
            legs.append(Branch(bus, 0, reactance * ratio, ratings, on, shift))
        self.parts.add_star(record, legs, circuit=circuit)

    def _note_the_rest(self) -> None:
        objects, parts = self._objects, self.parts
        for kind, (noun, effect) in _NOT_MODELLED.items():
            parts.leave_out(len(objects[kind]), noun, effect)
        lossy = sum(
            bool(row.number("lineshuntmw", "ssnmw", "mwnom", default=0)) for row in objects["lineshunt"]
        )
        parts.leave_out(lossy, "line shunt", ", with the MW that each draws")
        for record in objects["limitset"]:
            rate_set = record.text("lslinerateset", "linerateset", "branchrateset", default="A")
            if (
                record.number("lslinepercent", "linepercent", "branchpercent", default=100) != 100
                or rate_set[0] != "A"
            ):
                parts.warn(
                    "The rating set or percentage of the limit set on {}: rating A is used.", record.place
                )
        for word in dict.fromkeys(record.text("word", default="") for record in objects["script"]):
            if _EDITS.fullmatch(word.lower()):
                parts.warn("Script commands, which are not run: {}.", word)


def _cost(record: Record) -> list[float] | str | None:
    """Cost = fixed + fuel (a + b p + c p^2 + d p^3) + O&M p. A bid's price holds from its MW upward."""
    bids = [
        Record(record.place, {"BidCurve": text}).number("BidCurve")
        for text in record.values.get("<bidcurve>", ())
    ]
    implied = "piecewise" if bids else "cubic" if record.key("geniob", "iob") else "none"
    model = record.text("gencostmodel", "costmodel", default=implied).lower()
    if model == "none":
        return None
    for key in _OTHER_COSTS:
        if record.number(key, default=0):
            return f"pcts does not read its {key}"

    def value(name: str, default: float = 0.0) -> float:
        return record.number(f"gen{name}", name, default=default)

    fuel, scale, shift = value("fuelcost", 1.0), value("costmultiplier", 1.0), value("costshift")
    fixed = value("fixedcost") + fuel * value("ioa")
    if model == "cubic":
        terms = (
            fuel * value("iod"),
            fuel * value("ioc"),
            fuel * value("iob") + value("variableom") + shift,
            fixed,
        )
        return [2.0, 0.0, 0.0, 4.0, *(scale * term for term in terms)]
    if not model.startswith("piece") or not bids or len(bids) % 2:
        return f"its cost model, {checks.quoted(model)}, is neither cubic nor given by a BidCurve"
    powers, prices = [*bids[::2], bids[-2] + 1], [price + shift for price in bids[1::2]]
    total = fixed + prices[0] * powers[0]
    points = [powers[0], scale * total]
    for (start, end), price in zip(pairwise(powers), prices, strict=True):
        total += price * (end - start)
        points += [end, scale * total]
    return [1.0, 0.0, 0.0, float(len(powers)), *points]
