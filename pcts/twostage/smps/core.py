"""The core file of SMPS, which is MPS. Where HiGHS and SCIP agree on a meaning, it is theirs."""

import math
from dataclasses import dataclass, field

from pcts.data.checks import listed, quoted
from pcts.errors import InputError
from pcts.twostage.smps.cards import Handler, is_number, names_hold_spaces, number, pairs, read_sections

OBJECTIVE = -1
"""The row of the costs."""
IGNORED = -2
"""Any further N row."""
BOUND_TYPES = ("UP", "LO", "FX", "UI", "LI", "FR", "MI", "PL", "BV")

_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "LAZYCONS",
    "USERCUTS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
)
_LATER_SECTIONS = (*_SECTIONS, "QSECTION", "QMATRIX", "QUADOBJ", "QCMATRIX", "SOS", "INDICATORS")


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
    maximise: bool = False
    warnings: list[str] = field(default_factory=list)
    """What was left out, or read in a way that its writer may not expect."""

    @property
    def names(self) -> list[str]:
        """Of rows and columns."""
        return [*self.rows, *self.columns]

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
    """Free format, which also reads a fixed one unless its names hold spaces."""
    try:
        return _read_core(text, fixed=False)
    except InputError:
        if not names_hold_spaces(text):
            raise
    return _read_core(text, fixed=True)


def _read_core(text: str, fixed: bool) -> Core:
    reader = _CoreReader(fixed)
    for line in read_sections(text, fixed, _SECTIONS, reader.begin):
        if line.split()[0] in _LATER_SECTIONS:
            reader.note("sections after ENDATA are not read: {}", line.split()[0])
    core = reader.core
    if OBJECTIVE not in core.rows.values():
        if reader.wanted or not core.columns:
            raise InputError("it has no objective: no row of type N" + reader.wanted)
        reader.note("no row has the type {}, so every cost is 0", "N")
    for name, column in core.columns.items():
        if core.integer[column] and column not in core.lower and column not in core.upper:
            core.upper[column] = 1.0
            reader.note("integer columns with no bound are binary, as in HiGHS and SCIP: {}", name)
        lower, upper = core.lower.get(column, 0.0), core.upper.get(column, math.inf)
        if upper < 0 and column not in core.lower:  # solvers disagree on what that means
            raise InputError(f"column {quoted(name)}: its upper bound is negative, so state its lower bound")
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise InputError(
                f"column {quoted(name)}: no value lies between its bounds {lower:g} and {upper:g}"
            )
    core.warnings = [sentence.format(listed(list(items))) for sentence, items in reader.notes.items()]
    return core


class _CoreReader:
    def __init__(self, fixed: bool) -> None:
        self.core, self.wanted = Core(fixed), ""
        self._objective: str | None = None
        self._has_objective = self._marked = False
        self.notes: dict[str, dict[str, None]] = {}

    def note(self, sentence: str, item: str) -> None:
        self.notes.setdefault(sentence, {})[item] = None

    def begin(self, header: list[str]) -> Handler:
        key, rest = header[0], header[1:]
        handlers: dict[str, Handler] = {
            "NAME": self._name,
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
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
        if not fields[0].upper().startswith(("MIN", "MAX")):
            raise InputError(f"OBJSENSE must be MIN or MAX, not {quoted(fields[0])}")
        self.core.maximise = fields[0].upper().startswith("MAX")
        if self.core.maximise:
            self.note("OBJSENSE {}: the costs are negated, so the objective is minus the maximum", fields[0])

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
        for row_name, text in self._pairs(fields[1:]):
            row, value = core.row(row_name), number(text)
            if (row, column) in core.entries:
                raise InputError(f"column {quoted(name)} has two values in row {quoted(row_name)}")
            if row != IGNORED:
                core.entries[row, column] = value

    def _pairs(self, fields: list[str]) -> list[tuple[str, str]]:
        """Words after the last pair are a remark, unless they look like a pair with a fault."""
        size = 4 if len(fields) > 3 and (fields[2] in self.core.rows or is_number(fields[3])) else 2
        if (rest := fields[size:]) and rest[0] not in self.core.rows and not any(map(is_number, rest[:2])):
            self.note("text after a line's values is not read: {}", " ".join(rest))
            fields = fields[:size]
        return pairs(fields)

    def _is_first(self, section: str, name: str) -> bool:
        if self.core.vectors.setdefault(section, name) != name:
            self.note(f"only the first {section} vector is read, as in SCIP, and not {{}}", name)
        return self.core.vectors[section] == name

    def _side(self, section: str, values: dict[int, float], fields: list[str]) -> None:
        rows = self.core.rows
        named = len(fields) in (3, 5) or (len(fields) > 3 and not is_number(fields[1]))
        if named and not self._is_first(section, fields[0]):
            return
        for name, text in self._pairs(fields[1:] if named else fields):
            if name not in rows:
                self.note(f"{section} names rows that are not declared, and they are left out: {{}}", name)
            row = rows.get(name, IGNORED)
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
        second_is_column = (
            len(rest) == 2 and not valued and (rest[1] in core.columns or not is_number(rest[1]))
        )
        if (len(rest) == 3 or second_is_column) and not self._is_first("BOUNDS", rest.pop(0)):
            return
        if not 1 + valued <= len(rest) <= 2:
            raise InputError("expected a bound's type, a name, a column and a value")
        value = number(rest[1], may_be_infinite=True) if len(rest) > 1 else 0.0
        if (column := core.columns.get(rest[0])) is None:
            return self.note("BOUNDS names columns that are not declared, and they are left out: {}", rest[0])
        before = [(side, side[column]) for side in (core.lower, core.upper) if column in side]
        if kind in ("LO", "LI", "FX", "FR", "MI", "BV"):
            core.lower[column] = value if valued else 0.0 if kind == "BV" else -math.inf
        if kind in ("UP", "UI", "FX", "FR", "PL", "BV"):
            core.upper[column] = value if valued else 1.0 if kind == "BV" else math.inf
        core.integer[column] |= kind in ("UI", "LI", "BV")
        if any(side[column] != old for side, old in before):
            self.note("of two bounds on one side the last holds, as in SCIP but not in HiGHS: {}", rest[0])
