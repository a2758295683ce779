"""The line format that the three SMPS files share, and the core file, which is MPS."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from pcts.data.checks import MAX_MAGNITUDE, quoted
from pcts.errors import InputError

OBJECTIVE = -1
"""The row of the costs."""
IGNORED = -2
"""Any further N row."""
BOUND_TYPES = ("UP", "LO", "FX", "UI", "LI", "FR", "MI", "PL", "BV")

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")

Handler = Callable[[list[str]], None]


def read_sections(
    text: str, fixed: bool, known: Collection[str], begin: Callable[[list[str]], Handler]
) -> None:
    """`begin` gets the words of each section's header, and returns what takes the fields of its lines."""
    handler: Handler | None = None
    ended = False
    for number, line, words in _lines(text):
        try:
            key = words[0].upper()
            if ended:
                raise InputError("there is more after ENDATA")
            if line[0].isspace():
                if handler is None:
                    raise InputError(f"expected a section: one of {', '.join(known)}")
                handler(_fixed_fields(line) if fixed else words)
            elif key in ("ENDATA", "ENDDATA"):
                ended = True
            elif key in known and not (key in ("RHS", "RANGES", "BOUNDS") and len(words) > 2):
                handler = begin([key, *words[1:]])
            elif handler is not None and (len(words) > 2 or len(key) == 1):
                handler(words)  # free format need not indent its data
            else:
                raise InputError(f"pcts does not read a section {quoted(words[0])}, only {', '.join(known)}")
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    if not ended:
        raise InputError("the file ends before its ENDATA line")


def _lines(text: str) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if words and not words[0].startswith("*"):
            yield number, line, words


def _fixed_fields(line: str) -> list[str]:
    if any(line[start:end].strip() for start, end in _GAPS):
        return line.split()
    return [text for start, end in _FIELDS if (text := line[start:end].strip())]


def _names_hold_spaces(text: str) -> bool:
    """Whether some row or column has a name that reads as one only by its position."""
    section = ""
    for _, line, words in _lines(text):
        if not line[0].isspace():
            section = words[0].upper()
        elif section in ("ROWS", "COLUMNS"):
            count = len(_fixed_fields(line))
            if count < len(words) and count in ((2,) if section == "ROWS" else (3, 5)):
                return True
    return False


def number(text: str, may_be_infinite: bool = False) -> float:
    """A number as MPS writes them. From 1e20 on it is infinite."""
    if not _NUMBER.fullmatch(text):
        hint = "; write it with a decimal point and no separators" if "," in text else ""
        raise InputError(f"expected a number, not {quoted(text)}{hint}")
    value = float(text.lower().replace("d", "e"))
    if may_be_infinite and abs(value) >= 1e20:
        return math.copysign(math.inf, value)
    if not may_be_infinite and abs(value) > MAX_MAGNITUDE:
        raise InputError(f"{quoted(text)} is past the limit of {MAX_MAGNITUDE:g}")
    return value


def pairs(fields: list[str]) -> list[tuple[str, str]]:
    """One or two (row, value) pairs."""
    if len(fields) not in (2, 4):
        raise InputError("expected a name, and then one or two pairs of a row and a value")
    return list(zip(fields[::2], fields[1::2], strict=True))


@dataclass
class Core:
    """An MPS file. Rows and columns are numbered in the file's order, and N rows are not counted."""

    fixed: bool
    """Whether fields are found by position, here and in the other two files."""
    name: str = ""
    rows: dict[str, int] = field(default_factory=dict)
    kinds: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integer: list[bool] = field(default_factory=list)
    entries: dict[tuple[int, int], float] = field(default_factory=dict)
    """By row and column, costs included."""
    rhs: dict[int, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    vectors: dict[str, str] = field(default_factory=dict)
    """The name of the vector in RHS, RANGES and BOUNDS."""

    def row(self, name: str) -> int:
        """A row's number."""
        if name not in self.rows:
            raise InputError(f"the core file has no row {quoted(name)}")
        return self.rows[name]

    def column(self, name: str) -> int:
        """A column's number."""
        if name not in self.columns:
            raise InputError(f"the core file has no column {quoted(name)}")
        return self.columns[name]


def read_core(text: str) -> Core:
    """Free format, which also reads a fixed one unless its names hold spaces.

    An integer column with no bound lies in [0, inf), like any other.
    """
    try:
        return _read_core(text, fixed=False)
    except InputError:
        if not _names_hold_spaces(text):
            raise
    return _read_core(text, fixed=True)


def _read_core(text: str, fixed: bool) -> Core:
    reader = _CoreReader(fixed)
    read_sections(text, fixed, _SECTIONS, reader.begin)
    core = reader.core
    if OBJECTIVE not in core.rows.values():
        raise InputError("it has no objective: no row of type N" + reader.wanted)
    for name, column in core.columns.items():
        lower, upper = core.lower.get(column, 0.0), core.upper.get(column, math.inf)
        if upper < 0 and column not in core.lower:  # solvers disagree on what that means
            raise InputError(f"column {quoted(name)}: its upper bound is negative, so state its lower bound")
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise InputError(
                f"column {quoted(name)}: no value lies between its bounds {lower:g} and {upper:g}"
            )
    return core


class _CoreReader:
    def __init__(self, fixed: bool) -> None:
        self.core, self.wanted = Core(fixed), ""
        self._objective: str | None = None
        self._has_objective = self._marked = False

    def begin(self, header: list[str]) -> Handler:
        key, rest = header[0], header[1:]
        handlers: dict[str, Handler] = {
            "NAME": self._name,
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda fields: self._side("RHS", self.core.rhs, fields),
            "RANGES": lambda fields: self._side("RANGES", self.core.ranges, fields),
            "BOUNDS": self._bound,
        }
        if rest and key in ("NAME", "OBJSENSE", "OBJNAME"):
            handlers[key](rest)
        return handlers[key]

    def _name(self, fields: list[str]) -> None:
        if self.core.name:
            raise InputError("expected the section ROWS")
        self.core.name = " ".join(fields)

    def _sense(self, fields: list[str]) -> None:
        if not fields[0].upper().startswith("MIN"):
            raise InputError(f"OBJSENSE {quoted(fields[0])}: pcts only minimises; negate the objective")

    def _objective_name(self, fields: list[str]) -> None:
        self._objective, self.wanted = fields[0], f" named {quoted(fields[0])}"

    def _row(self, fields: list[str]) -> None:
        core, kind = self.core, fields[0].upper()
        if len(fields) != 2 or kind not in ("N", "L", "G", "E"):
            raise InputError("expected a row's type (N, L, G or E) and its name")
        name = fields[1]
        if name in core.rows:
            raise InputError(f"the row {quoted(name)} is declared twice")
        if kind != "N":
            core.rows[name] = len(core.kinds)
            core.kinds.append(kind)
        elif not self._has_objective and self._objective in (None, name):
            core.rows[name], self._has_objective = OBJECTIVE, True
        else:
            core.rows[name] = IGNORED

    def _column(self, fields: list[str]) -> None:
        core, name = self.core, fields[0]
        if len(fields) == 3 and fields[1].strip("'\"").upper() == "MARKER" and fields[1] not in core.rows:
            mark = fields[2].strip("'\"").upper()
            if mark not in ("INTORG", "INTEND"):
                raise InputError(f"pcts does not read the marker {quoted(fields[2])}")
            self._marked = mark == "INTORG"
            return
        column = core.columns.setdefault(name, len(core.columns))
        if column == len(core.integer):
            core.integer.append(self._marked)
        for row_name, text in pairs(fields[1:]):
            row, value = core.row(row_name), number(text)
            if (row, column) in core.entries:
                raise InputError(f"column {quoted(name)} has two values in row {quoted(row_name)}")
            if row != IGNORED:
                core.entries[row, column] = value

    def _vector(self, section: str, name: str) -> None:
        if self.core.vectors.setdefault(section, name) != name:
            raise InputError(f"a second {section} vector, {quoted(name)}: keep only the one to use")

    def _side(self, section: str, values: dict[int, float], fields: list[str]) -> None:
        if len(fields) % 2:
            self._vector(section, fields[0])
        for name, text in pairs(fields[len(fields) % 2 :]):
            row = self.core.row(name)
            value = number(text, may_be_infinite=row != OBJECTIVE)
            if values.get(row, value) != value:
                raise InputError(f"row {quoted(name)} has two values in {section}")
            if row != IGNORED:
                values[row] = value

    def _bound(self, fields: list[str]) -> None:
        core, kind, rest = self.core, fields[0].upper(), fields[1:]
        if kind not in BOUND_TYPES:
            raise InputError(
                f"pcts does not read the bound type {quoted(kind)}, only {', '.join(BOUND_TYPES)}"
            )
        valued = kind in BOUND_TYPES[:5]
        if len(rest) == 3 or (len(rest) == 2 and not valued and rest[1] in core.columns):
            self._vector("BOUNDS", rest.pop(0))
        if not 1 + valued <= len(rest) <= 2:
            raise InputError("expected a bound's type, a name, a column and a value")
        column, value = core.column(rest[0]), number(rest[1], may_be_infinite=True) if len(rest) > 1 else 0.0
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            core.lower[column] = value if valued else 0.0 if kind == "BV" else -math.inf
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            core.upper[column] = value if valued else 1.0 if kind == "BV" else math.inf
        core.integer[column] |= kind in ("UI", "LI", "BV")
