"""The time and stoch files of SMPS."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from pcts.data.checks import counted, quoted
from pcts.errors import InputError
from pcts.twostage.smps.cards import Handler, number, pairs, read_sections
from pcts.twostage.smps.core import IGNORED, OBJECTIVE, Core

MAX_SCENARIOS = 100_000
_TOTAL = 0.02  # probabilities are used as written, but must sum to 1 within this

Place = tuple[str, int, int]
"""What is random: `entry`, `rhs`, `range`, `lower` or `upper`; its row; its column. 0 where there is none."""
Changes = dict[Place, float]


class Stages(NamedTuple):
    """For each row and each column of the core, whether it is in the second stage."""

    rows: list[bool]
    columns: list[bool]


def read_time(text: str, core: Core) -> Stages:
    """Implicit (where each period starts) or explicit (the period of every row and column)."""
    lines: dict[str, list[list[str]]] = {"TIME": [], "NAME": [], "PERIODS": [], "ROWS": [], "COLUMNS": []}
    read_sections(text, core.fixed, lines, lambda header: lines[header[0]].append, core.names)
    periods = lines["PERIODS"]
    if len(periods) != 2:
        raise InputError(f"it has {counted(len(periods), 'stage')}, and pcts solves problems of two stages")
    if all(len(fields) == 1 for fields in periods):
        late = {periods[0][0]: False, periods[1][0]: True}
        rows = _explicit(lines["ROWS"], core.rows, late, "row")
        return Stages(rows, _explicit(lines["COLUMNS"], core.columns, late, "column"))
    for fields in periods:
        if len(fields) != 3 or lines["ROWS"] or lines["COLUMNS"]:
            found = quoted(" ".join(fields))
            raise InputError(f"{found}: expected a period's first column, its first row and its name")
    columns, (first_row, row) = [core.column(f[0]) for f in periods], [core.row(f[1]) for f in periods]
    if row < 0:  # an N row: the period starts with the next constraint
        order = list(core.rows.values())
        row = sum(number >= 0 for number in order[: list(core.rows).index(periods[1][1])])
    if columns[0] != 0 or first_row > 0 or columns[1] == 0:
        raise InputError("PERIODS: the first period must start at the core's first column and first row")
    return Stages(
        [i >= row for i in range(len(core.kinds))], [j >= columns[1] for j in core.columns.values()]
    )


def _explicit(lines: list[list[str]], names: dict[str, int], late: dict[str, bool], kind: str) -> list[bool]:
    stage = {}
    for fields in lines:
        if len(fields) != 2 or fields[0] not in names or fields[1] not in late:
            raise InputError(f"{quoted(' '.join(fields))}: expected a {kind} of the core file, and a period")
        stage[fields[0]] = late[fields[1]]
    for name, position in names.items():
        if position >= 0 and name not in stage:
            raise InputError(f"the {kind} {quoted(name)} has no period")
    return [stage[name] for name, position in names.items() if position >= 0]


class Distribution:
    """Independent sources, each a list of outcomes: a probability, and what it changes in the core."""

    def __init__(self, text: str, core: Core, stages: Stages) -> None:
        self._core, self._stages, self._mode = core, stages, "REPLACE"
        self._sources: dict[object, list[tuple[float, Changes]]] = {}
        self._labels: dict[object, str] = {}
        self._owners: dict[Place, object] = {}
        self._named: dict[str, Changes] = {}
        self._parents: dict[int, Changes] = {}
        self._open: tuple[object, Changes] | None = None
        read_sections(
            text, core.fixed, ("STOCH", "NAME", "SCENARIOS", "INDEP", "BLOCKS"), self._begin, core.names
        )
        self.count = 1
        for key, outcomes in self._sources.items():
            total = sum(probability for probability, _ in outcomes)
            if abs(total - 1) > _TOTAL:
                raise InputError(f"the probabilities of {self._labels[key]} sum to {total:.6g}, not 1")
            self.count *= len(outcomes)
        if self.count > MAX_SCENARIOS:
            size = f"{self.count:,}" if self.count < 10**12 else f"about 1e{round(math.log10(self.count))}"
            raise InputError(f"it has {size} scenarios, past the limit of {MAX_SCENARIOS:,}; use a sample")
        self.places = list(self._owners)

    def __iter__(self) -> Iterator[tuple[float, Changes]]:
        """Each scenario. An outcome keeps what it does not mention from its parent, or its block's first."""
        for outcomes in self._sources.values():
            for _, changes in outcomes:
                changes |= self._parents.get(id(changes), {}) | changes
        for choice in itertools.product(*self._sources.values()):
            merged = {place: value for _, changes in choice for place, value in changes.items()}
            yield math.prod(probability for probability, _ in choice), merged

    def _begin(self, header: list[str]) -> Handler:
        key, words = header[0], [word.upper() for word in header[1:]]
        self._open = None
        if key in ("STOCH", "NAME"):
            return self._entries
        modes = [word for word in words if word in ("REPLACE", "ADD", "MULTIPLY")]
        for word in words:
            if word != "DISCRETE" and word not in modes and not (key == "SCENARIOS" and word.isdigit()):
                raise InputError(
                    f"{key} {quoted(word)} is not a discrete distribution, and pcts solves no continuous or "
                    "computed one; sample it into SCENARIOS"
                )
        self._mode = modes[0] if modes else "REPLACE"
        return {"SCENARIOS": self._scenario, "INDEP": self._independent, "BLOCKS": self._block}[key]

    def _outcome(self, key: object, label: str, probability: str, parent: Changes | None = None) -> Changes:
        weight, changes = number(probability), Changes()
        if not 0 <= weight <= 1:
            raise InputError(f"a probability lies between 0 and 1, and {quoted(probability)} does not")
        outcomes = self._sources.setdefault(key, [])
        outcomes.append((weight, changes))
        if len(outcomes) > MAX_SCENARIOS:
            raise InputError(f"it is past the limit of {MAX_SCENARIOS:,} scenarios; use a sample")
        if parent is not None:
            self._parents[id(changes)] = parent
        self._labels[key], self._open = label, (key, changes)
        return changes

    def _scenario(self, fields: list[str]) -> None:
        if fields[0].upper() != "SC" or (len(fields) in (3, 5) and self._is_entry(fields)):
            return self._entries(fields)
        if len(fields) not in (4, 5):
            raise InputError("expected SC, the scenario's name, its parent, its probability and its period")
        name, parent = fields[1], fields[2]
        if name in self._named:
            raise InputError(f"the scenario {quoted(name)} is declared twice")
        if parent not in self._named and parent.strip("'\"").upper() != "ROOT":
            raise InputError(f"the parent {quoted(parent)} is neither ROOT nor an earlier scenario")
        self._named[name] = self._outcome("scenarios", "the scenarios", fields[3], self._named.get(parent))

    def _block(self, fields: list[str]) -> None:
        if fields[0].upper() != "BL" or (len(fields) in (3, 5) and self._is_entry(fields)):
            return self._entries(fields)
        if len(fields) not in (3, 4):
            raise InputError("expected BL, the block's name, its period and its probability")
        earlier = self._sources.get(("block", fields[1]))
        label = f"block {quoted(fields[1])}"
        self._outcome(("block", fields[1]), label, fields[-1], earlier[0][1] if earlier else None)

    def _independent(self, fields: list[str]) -> None:
        length = 4 if self._is_bound(fields) else 3
        if len(fields) - length not in (1, 2):
            raise InputError("expected a column, a row, a value, a period and a probability")
        names = tuple(fields[: length - 1])
        self._outcome(("entry", *names), quoted(" ".join(names)), fields[-1])
        self._entries(fields[:length])

    def _is_entry(self, fields: list[str]) -> bool:
        return fields[0] in self._core.columns and fields[1] in self._core.rows

    def _is_bound(self, fields: list[str]) -> bool:
        return len(fields) >= 4 and fields[0].upper() in ("UP", "LO", "FX") and not self._is_entry(fields)

    def _entries(self, fields: list[str]) -> None:
        core, name = self._core, fields[0]
        if len(fields) == 4 and self._is_bound(fields):
            column, kind = core.column(fields[2]), name.upper()
            if kind != "UP":
                self._change(("lower", 0, column), fields[3], core.lower.get(column, 0.0), fields[2])
            if kind != "LO":
                self._change(("upper", 0, column), fields[3], core.upper.get(column, math.inf), fields[2])
            return
        for row_name, text in pairs(fields[1:]):
            row, label = core.row(row_name), f"{name} {row_name}"
            if row == IGNORED:
                continue
            if name in core.columns:
                column = core.columns[name]
                self._change(("entry", row, column), text, core.entries.get((row, column), 0.0), label)
            elif name == core.vectors.get("RANGES") and name != core.vectors.get("RHS"):
                self._change(("range", row, 0), text, core.ranges.get(row, 0.0), label)
            elif name == core.vectors.get("RHS") or name.upper() in ("RHS", "RHS1", "RIGHT"):
                self._change(("rhs", row, 0), text, core.rhs.get(row, 0.0), label)
            else:
                raise InputError(f"the core file has no column or right-hand side {quoted(name)}")

    def _change(self, place: Place, text: str, base: float, label: str) -> None:
        if self._open is None:
            raise InputError("a value comes before its section, or before its SC or BL line")
        (source, changes), (kind, row, column) = self._open, place
        value = number(text, may_be_infinite=kind != "entry" and row != OBJECTIVE and self._mode == "REPLACE")
        value = {"REPLACE": value, "ADD": base + value, "MULTIPLY": base * value}[self._mode]
        late = (
            self._stages.columns[column] if kind in ("lower", "upper") else row < 0 or self._stages.rows[row]
        )
        if not late:
            if value == base:
                return
            raise InputError(f"{quoted(label)} is in the first stage, whose data cannot be random")
        if place in changes:
            raise InputError(f"{quoted(label)} has two values in one outcome")
        if self._owners.setdefault(place, source) != source:
            raise InputError(f"{quoted(label)} is random in two independent places")
        changes[place] = value
