"""The text of a PSS/E RAW file, revisions 29 to 35, as records with the field names of RAWX."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from pcts.data import checks
from pcts.errors import InputError
from pcts.io.text.fields import Record, as_number

REVISIONS = range(29, 36)

Sections = dict[str, list[Record]]
_Line = tuple[int, list[str]]

# A quote closes a text only where the next field may start, so names can hold apostrophes.
_QUOTED = r"""(['"]).{0,80}?\2(?=\s*+(?:[,/]|$)|\s++(?:[-+.\d]|['"](?!\s*+,)))"""
_FIELD = re.compile(rf"""\s*+(?:/.*|({_QUOTED}|'[^']*+'|"[^"]*+"|[^\s,/]++)\s*+,?|,)""")
_PLAIN = re.compile(r"""(?: *+(?:'[^',]*+'|[^\s,'"/]*+) *+(?:,|$))*+""")
_LABEL = re.compile(r"END OF ([^,]{1,60}?) DATA|BEGIN ([^,]{1,60}?) DATA", re.IGNORECASE)
_SYSTEM_WIDE = ("GENERAL", "GAUSS", "NEWTON", "ADJUST", "TYSL", "SOLVER", "RATING")
_TITLES = {  # the words by which comments name each section, letters only
    "system": "SYSTEMWIDE",
    "bus": "BUS",
    "load": "LOAD",
    "fixshunt": "FIXEDSHUNT FIXEDBUSSHUNT",
    "generator": "GENERATOR",
    "acline": "BRANCH NONTRANSFORMERBRANCH",
    "sysswd": "SYSTEMSWITCHINGDEVICE SWITCHINGDEVICE",
    "transformer": "TRANSFORMER",
    "area": "AREA AREAINTERCHANGE",
    "twotermdc": "TWOTERMINALDC TWOTERMINALDCLINE",
    "vscdc": "VSCDCLINE VSCDC VOLTAGESOURCECONVERTER",
    "impcor": "IMPEDANCECORRECTION TRANSFORMERIMPEDANCECORRECTION IMPEDANCECORRECTIONTABLE",
    "ntermdc": "MULTITERMINALDC MULTITERMINALDCLINE",
    "msline": "MULTISECTIONLINE MULTISECTIONLINEGROUP",
    "zone": "ZONE",
    "iatrans": "INTERAREATRANSFER",
    "owner": "OWNER",
    "facts": "FACTSDEVICE FACTSCONTROLDEVICE FACTS",
    "swshunt": "SWITCHEDSHUNT",
    "gne": "GNE GNEDEVICE",
    "indmach": "INDUCTIONMACHINE",
    "sub": "SUBSTATION",
}
_BY_TITLE = {title: kind for kind, titles in _TITLES.items() for title in titles.split()}


@dataclass
class _Block:
    """The lines up to a record of 0, and the sections that the comments around them name."""

    begun: str | None = None
    ended: str | None = None
    lines: list[_Line] = field(default_factory=list)
    closed: bool = False


def raw_sections(text: str) -> tuple[Sections, list[str]]:
    """The records of each section, `caseid` among them, and what had to be assumed to read them."""
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    first = next((at for at, (_, line) in enumerate(lines) if line.strip()), None)
    if first is None:
        raise InputError("the file holds only comments")
    number, heading = lines[first]
    header = _record((number, _fields(heading)), "ic sbase rev")
    header.code("ic", range(2), 0)
    start, notes = first + 1, []
    while start < min(first + 3, len(lines)) and not _is_data(lines[start][1]):
        start += 1
    if start < first + 3:
        notes.append("title: the two title lines are not both there, so the data starts early.")
    blocks = _blocks(lines[start:])
    hint = re.search(r"PSS\S{0,5}E[- ](\d\d)\b", heading)
    revision = header.whole("rev", default=0) or (int(hint[1]) if hint else 0)
    if not revision:
        revision = _likely_revision(header, blocks)
        notes.append(f"revision: the first line names none, and the records fit revision {revision}.")
    if revision not in REVISIONS:
        raise header.error(
            f"the file is PSS/E revision {revision}, and pcts reads {REVISIONS[0]} to {REVISIONS[-1]}; "
            "save it as one of those"
        )
    found = _named(blocks, revision)
    sections = {kind: list(_records(kind, block.lines, revision)) for kind, block in found.items()}
    if revision >= 31 and "fixshunt" not in found and any(len(row) == 11 for _, row in found["bus"].lines):
        raise header.error(f"it names revision {revision}, but its buses have the fields of revision 30")
    return sections | {"caseid": [header]}, notes


def _fields(line: str) -> list[str]:
    """Texts keep their quotes. Two commas in a row leave a field empty."""
    if _PLAIN.fullmatch(line):  # the usual line, split faster
        fields = [text.strip() for text in line.split(",")]
    else:
        fields = [match[0] for match in _FIELD.findall(line.rstrip())]
    while fields and not fields[-1]:
        fields.pop()
    return fields


@cache
def _columns(layout: str) -> list[tuple[int, str]]:
    return [(at, name) for at, name in enumerate(layout.split()) if name != "-"]


def _record(line: _Line, layout: str, more: dict[str, str] | None = None) -> Record:
    number, row = line
    texts = ((name, row[at]) for at, name in _columns(layout) if at < len(row))
    values = {name: text[1:-1] if text[1:] and text[0] in "'\"" else text for name, text in texts}
    return Record(f"line {number}", values | more if more else values)


def _is_number(text: str) -> bool:
    return as_number(text) == as_number(text)


def _is_data(line: str) -> bool:
    """Whether a line in the place of a title is a bus, or the system-wide data."""
    fields = _fields(line)
    if len(fields) >= 4 and fields[0].isdecimal() and fields[1].startswith(("'", '"')):
        return _is_number(fields[2]) and fields[3] in ("1", "2", "3", "4")
    return line.startswith("GENERAL,") or (fields == ["0"] and "SYSTEM-WIDE" in line.upper())


def _blocks(lines: list[tuple[int, str]]) -> list[_Block]:
    """A line of 0 and more numbers is a transformer's impedance, not a section's end."""
    blocks = [_Block()]
    for number, line in lines:
        if not (fields := _fields(line)):
            continue
        if fields[0].upper() == "Q":
            blocks[-1].closed = True
            return [*blocks, _Block(begun="quit")]
        if fields[0] == "0" and not any(map(_is_number, fields[1:3])):
            blocks[-1].closed = True
            blocks.append(_Block())
            for ended, begun in _LABEL.findall(line[:200]):
                kind = _BY_TITLE.get(re.sub("[^A-Z]", "", (ended or begun).upper()))
                blocks[-2].ended, blocks[-1].begun = (kind, None) if ended else (blocks[-2].ended, kind)
        else:
            blocks[-1].lines.append((number, fields))
    return blocks


def _is_system_wide(block: _Block) -> bool:
    return not block.lines or block.lines[0][1][0].upper() in _SYSTEM_WIDE


def _likely_revision(header: Record, blocks: list[_Block]) -> int:
    """Up to revision 30 the units come third, and from 31 the short records of the shunts do."""
    old = any(len(row) > 8 and not row[1].startswith(("'", '"')) for _, row in blocks[0].lines[:1])
    if len(blocks) < 5 or _is_system_wide(blocks[0]) or old:
        raise header.error("the file names no PSS/E revision; write it as the third field of this line")
    return 30 if any(len(row) > 5 for _, row in blocks[2].lines) else 33


def _order(revision: int) -> list[str]:
    order = list(_TITLES)
    if revision < 31:
        order.remove("swshunt")
        order.insert(order.index("impcor"), "swshunt")
    since = {"fixshunt": 31, "system": 34, "sysswd": 34}
    return [kind for kind in order if revision >= since.get(kind, 0)]


def _named(blocks: list[_Block], revision: int) -> dict[str, _Block]:
    """Sections come in the revision's order, but writers leave some out, so a comment has the last word."""
    order, found = _order(revision), dict[str, _Block]()
    expected = "system" if revision >= 34 and _is_system_wide(blocks[0]) else "bus"
    for block in blocks:
        if block.begun == "quit" or expected == "sub":  # a substation's own lists end with 0 as well
            found["sub"] = found.get("sub") or _Block(lines=block.lines[:1])
            break
        kind = next((kind for kind in (block.ended, block.begun) if kind and kind not in found), expected)
        if kind == expected == "sysswd" and any(len(row) <= 3 for _, row in block.lines):
            kind = "transformer"
        if kind in found and block.lines:
            raise InputError(
                f"line {block.lines[0][0]}: its section is not in the order of revision {revision}"
            )
        found.setdefault(kind, block)
        if kind in order:
            expected = order[min(order.index(kind) + 1, len(order) - 1)]
    if blocks[-1].begun != "quit":
        if not found.get("transformer", _Block()).closed:
            raise InputError("the file ends before its transformer data does; is it cut short?")
        if blocks[-1].lines and "sub" not in found:
            raise InputError(
                f"line {blocks[-1].lines[-1][0]}: the file ends inside a section; is it cut short?"
            )
    found.setdefault("bus", _Block())
    return found


def _layouts(revision: int) -> dict[str, str]:
    """The fields of each kind of record, as far as the last one that matters. `-` is one that does not."""
    ratings = "rate1 rate2 rate3" + " -" * 9 * (revision >= 34)
    return {
        "bus": "ibus name baskv ide" + (" gl bl - - vm" if revision < 31 else " - - - vm - nvhi nvlo"),
        "load": "ibus loadid stat - - pl ql ip iq yp yq" + " - - - dgenp dgenq dgenm" * (revision >= 34),
        "fixshunt": "ibus shntid stat gl bl",
        "generator": f"ibus machid pg qg qt qb vs ireg{' -' * (revision >= 35)} - - - - - - stat - pt pb",
        "acline": f"ibus jbus ckt rpu xpu bpu{' name' * (revision >= 34)} {ratings} gi bi gj bj stat",
        "sysswd": f"ibus jbus ckt xpu {ratings} stat - - - name",
        "transformer": "ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat - - - - - - - - - zcod",
        "impedances": " ".join(f"r{pair} x{pair} sbase{pair}" for pair in ("1_2", "2_3", "3_1")),
        "winding": f"windv# nomv# ang# {ratings.replace('rate', 'wdg#rate')} cod# -"
        + f"{' -' * (revision >= 35)} - - - - - tab#",
        "msline": f"ibus jbus mslid{' -' * (revision >= 31)} " + " ".join(f"dum{k}" for k in range(1, 10)),
        "swshunt": f"ibus{' -' * (revision >= 35)} -{' - stat' * (revision >= 32)} - - -"
        + f"{' -' * (revision >= 35)}{' -' * (revision >= 30)} - binit",
        "indmach": "ibus imid stat - - - - - - - - - pcode pset",
    }


def _records(kind: str, lines: list[_Line], revision: int) -> Iterator[Record]:
    layouts = _layouts(revision)
    if kind == "transformer":
        yield from _transformers(lines, layouts)
    elif kind == "impcor":
        yield from _tables(lines, revision)
    elif kind in ("twotermdc", "vscdc"):
        yield from (_record(line, "name mdc") for line in lines[::3])
    elif kind in ("ntermdc", "gne", "sub"):  # of many lines each, and only warned of
        yield from (_record(line, "name") for line in lines[:1])
    else:
        for line in lines:
            record = _record(line, layouts.get(kind, "name"))
            if _is_foreign(kind, line[1], revision):
                raise record.error(
                    f"this is no {_TITLES[kind].split()[0].lower().replace('fixed', 'fixed ')} record of "
                    f"revision {revision}; is the revision wrong, or a section or its closing 0 missing?"
                )
            yield record


def _is_foreign(kind: str, row: list[str], revision: int) -> bool:
    """Whether a record has the shape of another section's, or of another revision's."""
    if kind == "acline" and len(row) > 6:
        named = row[6].startswith(("'", '"'))
        return (named and revision < 34) or (revision >= 34 and _is_number(row[6]))
    if kind == "bus":
        return len(row) > 2 and (row[2].startswith(("'", '"')) or (len(row) > 13 and revision < 34))
    quoted_third = len(row) > 2 and row[2].startswith(("'", '"'))
    if kind == "generator" and len(row) > 15:  # revision 35 adds a node, mostly 0, before the machine's MVA
        rmpct = as_number(row[15])
        return quoted_third or (rmpct > 1 if revision >= 35 else row[8] == "0" and rmpct <= 1)
    if kind in ("area", "zone", "owner", "iatrans"):  # not read, so what strays here would be lost
        return sum(map(_is_number, row)) > 6
    return (kind == "fixshunt" and len(row) > 5) or (kind in ("load", "generator") and quoted_third)


def _transformers(lines: list[_Line], layouts: dict[str, str]) -> Iterator[Record]:
    at = 0
    while at < len(lines):
        head = _record(lines[at], layouts["transformer"])
        size = 4 if head.text("kbus", default="0") == "0" else 5
        rows = lines[at + 1 : at + size]
        if len(rows) < size - 1 or any(text.startswith(("'", '"')) for _, row in rows for text in row[3:4]):
            raise head.error(f"this transformer lacks some of its {size} lines; is the file cut short?")
        values = dict(head.values) | dict(_record(rows[0], layouts["impedances"]).values)
        for side, row in enumerate(rows[1:], 1):
            values |= _record(row, layouts["winding"].replace("#", str(side))).values
        yield Record(head.place, values)
        at += size


def _tables(lines: list[_Line], revision: int) -> Iterator[Record]:
    """One record for each point. From revision 34 a factor is complex, and a table may run over lines."""
    table = ""
    for number, row in lines:
        if revision < 34 or len(row) % 3 or not table:
            table, row = row[0], row[1:]
        sizes = [abs(as_number(text or "0")) for text in row]
        triples = len(row) % 3 == 0 and all(im <= re for re, im in zip(sizes[1::3], sizes[2::3], strict=True))
        width = 3 if revision >= 34 and triples else 2
        if len(row) % width:
            raise InputError(f"line {number}: correction table {checks.shown(table)} ends inside a point")
        for at in range(0, len(row), width):
            yield _record((number, row[at : at + width]), "tap refact imfact", {"itable": table})
        table = table if width == 3 and any(sizes[-3:]) else ""
