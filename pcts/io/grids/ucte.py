"""UCTE-DEF files. Fields are in fixed columns, in kV, ohms and amperes, and generation is negative."""

import cmath
import math
from collections import defaultdict

from pcts.data import checks
from pcts.data.draft import Draft
from pcts.errors import InputError
from pcts.io.grids.parts import Branch, Parts, Unit
from pcts.io.text.fields import Record

BASE_MVA = 100.0

_KV = dict(zip("0123456789", (750, 380, 220, 150, 120, 110, 70, 27, 330, 500), strict=True))
_ELEMENT = {"node 1": (0, 8), "node 2": (9, 17), "order code": (18, 19)}
_COLUMNS = {
    "N": {"node": (0, 8), "name": (9, 21), "type": (24, 25), "load": (33, 40), "generation": (49, 56)}
    | {"reactive": (57, 64), "minimum": (65, 72), "maximum": (73, 80)},
    "L": _ELEMENT | {"status": (20, 21), "X": (29, 35), "I": (45, 51), "name": (52, 64)},
    "T": _ELEMENT
    | {"status": (20, 21), "U1": (22, 27), "U2": (28, 33), "X": (47, 53), "G": (63, 69), "I": (70, 76)}
    | {"name": (77, 89)},
    "R": _ELEMENT
    | {"ratio step": (20, 25), "ratio tap": (29, 32), "angle step": (39, 44), "theta": (45, 50)}
    | {"angle tap": (54, 57), "type": (64, 68)},
    "TT": _ELEMENT,
}
_COUPLERS, _IN_SERVICE = (2, 7), (0, 1, 2)


def ucte_draft(text: str, name: str) -> Draft:
    """Buses keep their node codes as ids. Transformers are modelled as PowSyBl does."""
    blocks, parts = _blocks(text), Parts(BASE_MVA)
    for record in blocks["N"]:
        _add_node(parts, record)
    settings = {_element(record): record for record in blocks["R"]}
    for record in blocks["L"]:
        line = _branch(parts, record)
        line.reactance = record.number("X", default=0 if line.id else None) * BASE_MVA
        line.reactance /= _kv(record, "node 1") * _kv(record, "node 2")
        parts.add_branch(record, line)
    for record in blocks["T"]:
        line, kv = _branch(parts, record), _kv(record, "node 1")
        tap = _tap(settings.pop(_element(record))) if _element(record) in settings else 1
        ratio = record.positive("U2") / _kv(record, "node 2") * kv / record.positive("U1")
        line.reactance = record.number("X") * BASE_MVA / (kv * kv) * ratio * abs(tap)
        line.shift = -math.degrees(cmath.phase(tap))  # the regulated winding is at node 2
        parts.add_branch(record, line, (record.number("G", default=0) * 1e-6 * kv * kv, 0))
    for record in settings.values():
        raise record.error("this regulation is of no transformer in the file")
    for element in dict.fromkeys(map(_element, blocks["TT"])):
        parts.warn("The ##TT tap tables of {}: their ##T and ##R records hold.", element)
    return parts.draft(name)


def _blocks(text: str) -> dict[str, list[Record]]:
    blocks: dict[str, list[Record]] = defaultdict(list)
    kind = ""
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith("##"):
            word = "".join(line[2:8].upper().split()[:1])
            kind = "N" if word.startswith("Z") else "C" if word.startswith("C") else word
            if kind not in (*_COLUMNS, "C", "E"):
                raise InputError(f"line {number}: unknown block {checks.quoted(line)}")
        elif line.strip() and kind in _COLUMNS:
            values = {key: line[start:end].strip() for key, (start, end) in _COLUMNS[kind].items()}
            blocks[kind].append(record := Record(f"line {number}", values))
            for key, (start, _) in _COLUMNS[kind].items():
                if "\t" in line or (start and line[start - 1 : start].strip() and "name" not in key):
                    raise record.error(f"its {key} is not in the columns that UCTE-DEF gives it")
    return blocks


def _element(record: Record) -> str:
    return " ".join(map(record.text, _ELEMENT))


def _kv(record: Record, key: str) -> float:
    if (code := record.text(key))[6:7] not in _KV:
        raise record.error(f"the 7th character of the node {checks.quoted(code)} must give its voltage")
    return _KV[code[6]]


def _add_node(parts: Parts, record: Record) -> None:
    node = record.text("node")
    parts.add_bus(record, node, record.text("name", default=""), _kv(record, "node"))
    parts.add_demand(record, node, record.number("load", default=0))
    output = any(record.number(key, default=0) for key in ("generation", "reactive", "minimum", "maximum"))
    if output or record.code("type", range(4), 0) >= 2:
        ends = -record.number("minimum", default=9999), -record.number("maximum", default=-9999)
        parts.add_unit(record, Unit(node, min(ends) + 0.0, max(ends) + 0.0, name=f"{node}_generator"))


def _branch(parts: Parts, record: Record) -> Branch:
    if (status := record.whole("status")) not in (*_IN_SERVICE, 7, 8, 9):
        raise record.error(f"status must be 0, 1, 2, 7, 8 or 9, not {status}")
    rating = math.sqrt(3) * _kv(record, "node 1") * record.number("I", default=0) / 1000
    line = Branch(record.text("node 1"), record.text("node 2"), 0.0, (rating, 0, 0), status in _IN_SERVICE)
    line.circuit, line.name = record.text("order code"), _element(record)
    if status in _COUPLERS:
        line.id, line.switchable = parts.next_id("s"), False
    return line


def _tap(record: Record) -> complex:
    """The factor on the regulated winding's voltage. Each step adds a share of it, at the angle theta."""
    ratio, boost = (
        record.number(f"{kind} step", default=0) * record.number(f"{kind} tap", default=0) / 100
        for kind in ("ratio", "angle")
    )
    added = cmath.rect(boost, math.radians(record.number("theta", default=0)))
    if record.text("type", default="ASYM").upper() == "SYMM":
        return cmath.rect(1 + ratio, 2 * math.atan2(added.imag / 2, 1 + added.real))
    return (1 + ratio) * (1 + added)
