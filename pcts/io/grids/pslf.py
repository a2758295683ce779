"""GE PSLF's `.epc` files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.grids.parts import Branch, Parts, Unit, correction, star_legs
from pcts.io.text.fields import Record, as_number

_TOKEN = re.compile(r'"(?:[^"]|"")*+"|:|[^\s:"]++')
_SECTION = re.compile(r"([a-z][a-z_ \t-]{0,40}?\sdata)\s*+(?:\[\s*+(\d{1,9})\s*+\])?", re.IGNORECASE)
_OWNERS = " -" * 16
_FIELDS = {  # before the colon, and after it. `-` is a field that changes no flow
    "bus": ("bus name kv", "ty"),
    "branch": (
        "bus - - to - - ck se long_id",
        f"st resist react - rate1 rate2 rate3 - - - - - gi tf tt - - - - - - - - -{_OWNERS} ohms",
    ),
    "transformer": (
        "bus - - to - - ck long_id",
        "st - - - - zt - - - tert - - - - tbase ps_r ps_x pt_r pt_x ts_r ts_x vnomp vnoms vnomt anglp gmag - "
        f"rate1 rate2 rate3 - - - - - - - tapp tapfp tapfs tapft - - - - - - - -{_OWNERS} "
        "ohms tbasept tbasets angls anglt rs1 rs2 rs3 rt1 rt2 rt3",
    ),
    "generator": ("bus - - id long_id", "st - - - - - - - pgen pmax pmin"),
    "load": ("bus", "st mw - mw_i - mw_z"),
    "shunt": ("bus - - id to - - ck", "st - - pu_mw"),
    "svd": ("bus", "st - - - - - - g"),
    "breaker": ("bus - - to - - ck", "st"),
}
_NOT_WARNED_OF = re.compile(  # bookkeeping, or the second half of a section that is warned of
    "area|zone|owner|substation|ba|transaction|qtable|gcd|injgroup|injgrpelem|z table|interface branch|dc bus"
)


def epc_draft(text: str, name: str) -> Draft:
    """The grid. A section that holds other than the number of records that it declares is refused."""
    return _Reader(text).parts.draft(name)


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    """A slash at the end of a line continues it."""
    pieces: list[str] = []
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            pieces.append(line.removesuffix("/"))
            if not line.endswith("/"):
                yield number - len(pieces) + 1, " ".join(pieces)
                pieces = []


def _record(kind: str, number: int, line: str) -> Record:
    tokens = _TOKEN.findall(line)
    if kind not in _FIELDS:
        return Record(f"line {number}", {"all": [token for token in tokens if token != ":"]})
    if ":" not in tokens:
        raise InputError(f"line {number}: a record of {kind} data needs a colon after its names")
    colon, values = tokens.index(":"), dict[str, str]()
    left = tokens[:colon]
    if kind == "generator" and len(left) > 2 and left[2].startswith('"'):  # no voltage after the name
        left.insert(2, "")
    for names, side in zip(_FIELDS[kind], (left, tokens[colon + 1 :]), strict=True):
        values |= dict(zip(names.split(), (token.strip('"').strip() for token in side), strict=False))
    return Record(f"line {number}", values)


class _Reader:
    def __init__(self, text: str) -> None:
        self._sections: dict[str, list[Record]] = defaultdict(list)
        self._titles: dict[str, str] = {}
        self.parts = parts = Parts(self._split(text))
        sections = self._sections
        for record in sections["bus"]:
            name, kv = record.text("name", default=""), record.number("kv", default=0)
            parts.add_bus(record, record.whole("bus"), name, kv, abs(record.whole("ty", default=1)) != 4)
        self._tables = {
            as_number(row.values["all"][0]): row for row in sections["z table"] if row.values["all"]
        }
        circuits: dict[tuple[object, int], list[Record]] = defaultdict(list)
        seen = Counter[object]()
        for record in sections["branch"]:
            seen[section := (_circuit(record), record.whole("se", default=1))] += 1
            circuits[section[0], seen[section]].append(record)  # a section given twice is a parallel line
        for records in circuits.values():
            self._add_line(records)
        for record in sections["transformer"]:
            self._add_transformer(record)
        for record in sections["breaker"]:
            switch = self._branch(record, 0.0)
            switch.id, switch.switchable = parts.next_id("s"), False
            parts.add_branch(record, switch)
        self._add_injections({key for (key, _), records in circuits.items() if not all(map(_is_on, records))})
        for kind, records in sections.items():
            if records and kind not in _FIELDS and not _NOT_WARNED_OF.fullmatch(kind):
                parts.leave_out(len(records), "record", f" of {kind} data")

    def _split(self, text: str) -> float:
        """Fill the sections, and return the base MVA."""
        base, kind, block, declared = 100.0, "", "", dict[str, int]()
        for number, line in _logical_lines(text):
            lower = " ".join(line[:100].lower().split())
            heading = _SECTION.match(line)
            if block and not (heading and heading[2]):
                if block == "solution parameters" and lower.startswith("sbase"):
                    base = Record(f"line {number}", {"sbase": "".join(lower.split()[1:2])}).positive("sbase")
                block = "" if line.startswith("!") else block
            elif lower in ("title", "comments", "solution parameters"):
                block = lower
            elif lower == "end":
                break
            elif heading:
                kind, block = " ".join(heading[1].lower().split()[:-1]), ""
                self._titles[kind] = line.lower()
                if heading[2]:
                    declared[kind] = declared.get(kind, 0) + int(heading[2])
            elif kind:
                self._sections[kind].append(_record(kind, number, line))
            elif line != "!":
                raise InputError(f"line {number}: expected a section, such as title or bus data")
        else:
            raise InputError("the file has no line that says end; is it cut short?")
        for kind, count in declared.items():
            if kind in _FIELDS and (found := len(self._sections[kind])) != count:
                raise InputError(
                    f"{kind} data declares {checks.counted(count, 'record')}, and holds {found:,}"
                )
        return base

    def _branch(self, record: Record, reactance: float) -> Branch:
        ends, circuit = (record.whole("bus"), record.whole("to")), record.text("ck", default="1")
        return Branch(*ends, reactance, _ratings(record, "rate"), _is_on(record), circuit=circuit)

    def _add_line(self, records: list[Record]) -> None:
        """Sections are in series: reactances add, and the lowest rating holds. Status 2 bypasses one."""
        line, loss = self._branch(records[0], 0.0), 0.0
        line.on = all(map(_is_on, records))
        for record in records if line.on else ():
            scale = 1.0
            if record.whole("ohms", default=0):
                kv = Record(record.place, {"kv": self.parts.kv.get(line.start, 1)}).positive("kv")
                scale = self.parts.base_mva / (kv * kv)
            for key in ("tf", "tt"):  # the taps of a line that ends in a transformer
                scale *= record.positive(key, default=1.0)
            line.reactance += 0.0 if record.whole("st") == 2 else scale * record.number("react")
            loss += self.parts.base_mva * record.number("gi", default=0)
        columns = zip(*(_ratings(record, "rate") for record in records), strict=True)
        line.ratings = [min(filter(None, column), default=0.0) for column in columns]
        self.parts.add_branch(records[0], line, (loss / 2, loss / 2))

    def _ratio(self, record: Record, side: str, bus: int) -> float:
        """A winding's voltage over its bus's base. The variable tap adds to the primary's fixed one."""
        tap = record.positive(f"tapf{side}", default=1.0)
        tap += record.positive("tapp", default=1.0) - 1 if side == "p" else 0.0
        kv = self.parts.kv.get(bus, 0.0)
        return tap * (record.positive(f"vnom{side}", default=kv) / kv if kv > 1e-9 else 1.0)

    def _add_transformer(self, record: Record) -> None:
        """Each impedance is on the transformer's own MVA and voltages, between ideal transformers."""
        parts, line = self.parts, self._branch(record, 0.0)
        if line.on and record.whole("ohms", default=0):
            raise record.error("this transformer's impedance is in ohms; save the case in per unit")
        base = record.positive("tbase", default=parts.base_mva)
        x12, x23, x31 = (
            record.number(key, default=default) * parts.base_mva / record.positive(own, default=base)
            for key, own, default in (("ps_x", "tbase", None), ("ts_x", "tbasets", 0), ("pt_x", "tbasept", 0))
        )
        buses = (record.whole("bus"), record.whole("to"), record.whole("tert", default=0))
        ratios = [self._ratio(record, side, bus) for side, bus in zip("pst", buses, strict=True)]
        shifts = [record.number(f"angl{side}", default=0) for side in "pst"]
        factor = self._factor(record, ratios[0], shifts[0]) if line.on else 1.0
        loss = base * record.number("gmag", default=0)
        if buses[2] <= 0:
            line.reactance, line.shift = x12 * factor * ratios[0] * ratios[1], shifts[0] - shifts[1]
            return parts.add_branch(record, line, (loss, 0))
        ratios[0] *= factor
        windings = zip(buses, star_legs(x12, x23, x31), ratios, ("rate", "rs", "rt"), shifts, strict=True)
        legs = [Branch(at, 0, x * t, _ratings(record, key), line.on, by) for at, x, t, key, by in windings]
        parts.add_star(record, legs, (loss, 0, 0), line.circuit)

    def _factor(self, record: Record, ratio: float, shift: float) -> float:
        if not (number := record.whole("zt", default=0)):
            return 1.0
        if number not in self._tables:
            self.parts.warn("Impedance correction tables that are named but not in the file: {}.", number)
            return 1.0
        table = self._tables[number]
        values = [
            Record(table.place, {"correction": text}).number("correction") for text in table.values["all"]
        ]
        points = [(at, complex(by)) for at, by in zip(values[1::2], values[2::2], strict=False) if by]
        return correction(record, points if len(values) % 2 else [], ratio, shift).real

    def _add_injections(self, open_circuits: set[object]) -> None:
        parts, sections = self.parts, self._sections
        for record in sections["load"]:
            power = sum(record.number(key, default=0) for key in ("mw", "mw_i", "mw_z"))
            parts.add_demand(record, record.whole("bus"), power, _is_on(record))
        if re.search(r"dg|dist", self._titles.get("load", "")):
            parts.ignored.append("Distributed generation in the load data: demand is not net of it.")
        for kind, key in (("shunt", "pu_mw"), ("svd", "g")):
            for record in sections[kind]:
                on = _is_on(record) and not (record.key("ck") and _circuit(record) in open_circuits)
                parts.add_demand(
                    record, record.whole("bus"), parts.base_mva * record.number(key, default=0), on
                )
        for record in sections["generator"]:
            unit = Unit(record.whole("bus"), record.limit("pmin"), record.limit("pmax"), _is_on(record))
            unit.machine, unit.name = record.text("id", default="1"), record.text("long_id", default="")
            parts.add_unit(record, unit)


def _circuit(record: Record) -> object:
    return frozenset((record.whole("bus"), record.whole("to"))), record.text("ck", default="1")


def _is_on(record: Record) -> bool:
    """A negative status marks what was deleted."""
    return record.whole("st") > 0


def _ratings(record: Record, prefix: str) -> list[float]:
    return [record.limit(f"{prefix}{number}", default=0) for number in (1, 2, 3)]
