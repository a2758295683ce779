"""CSV as spreadsheets save it: any common separator, a title above the header, decimal commas."""

import csv
import difflib
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from pcts.data.checks import listed, quoted
from pcts.errors import InputError

TITLE_ROWS = 50
"""The header is among the first this many rows that hold anything."""

_SEPARATORS = ",;\t|"
_REMARKS = ("name", "comment", "comments", "note", "notes", "description", "remark", "remarks")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_MONEY = r"(?:[$€£¥]|usd|eur|gbp|brl|r\$|chf|cad|aud)"
_GOOD_UNIT = re.compile(rf"|-|mw|{_MONEY}(?:/(?:h|hr|mw|mwh|mw/h|mw\^?[2²]/?h?))?")
_NUMBERS = {  # by decimal mark; thousands may be grouped by the other mark, a space or an apostrophe
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def header_key(title: str) -> str:
    """A column's title without its unit, letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", title[:200]).casefold())


@dataclass(frozen=True)
class Row:
    """A row that holds something, with its cells trimmed."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Sheet:
    """A header and the rows below it."""

    header: list[str]
    header_line: int
    rows: list[Row]
    separator: str
    _marks: set[str] = field(default_factory=set)

    @classmethod
    def find(cls, text: str, score: Callable[[list[str]], int]) -> "Sheet | None":
        """The header is the row that scores highest above 0, under any separator.

        A title may score 1 too, so the search goes on to the first row that scores more.
        """
        best, choice = 0, None
        for separator in _SEPARATORS + " ":
            if separator == " " and choice is not None:
                break
            with suppress(InputError):  # quotes that fit one separator need not fit another
                for index, row in enumerate(islice(_rows(text, separator), TITLE_ROWS)):
                    points = score(row.cells)
                    below_title = choice is not None and choice[:2] == (separator, index - 1)
                    if points > best or (points == best and below_title):
                        best, choice = points, (separator, index, row)
                    if points > 1:
                        break
        if choice is None:
            return None
        separator, index, header = choice
        rows = list(islice(_rows(text, separator), index + 1, None))
        for row in rows:
            if any(cell and not header.cell(column) for column, cell in enumerate(row.cells) if column):
                raise InputError(
                    f"line {row.line}: a value is under no column title; "
                    "with decimal commas, separate the columns by semicolons"
                )
        return cls(header.cells, header.line, [row for row in rows if row.cells != header.cells], separator)

    @classmethod
    def headless(cls, text: str) -> "Sheet":
        """All the rows, split by the commonest separator."""
        separator = max(_SEPARATORS, key=text.count)
        return cls([], 0, list(_rows(text, separator)), separator)

    def note_unread(self, read: Collection[int], known: Iterable[str], ignored: list[str]) -> None:
        """Name the other columns in `ignored`. One that is nearly a known column is an error."""
        titles = {header_key(title): title for title in known}
        filled = {column for row in self.rows for column, cell in enumerate(row.cells) if cell}
        unread = []
        for column, title in enumerate(self.header):
            key = header_key(title)
            if column in read or key in _REMARKS or column not in filled:
                continue
            if near := difflib.get_close_matches(key, titles, n=1, cutoff=0.8):
                raise InputError(
                    f"line {self.header_line}: unknown column {quoted(title)}; "
                    f"did you mean '{titles[near[0]]}'?"
                )
            unread.append(quoted(title))
        if unread:
            ignored.append(f"Columns that pcts does not read: {listed(unread, 12)}.")

    def learn_decimal_mark(self, columns: Collection[int]) -> None:
        """Check the units of these columns of numbers, and see which mark their clear cases use."""
        for column in columns:
            unit = _UNIT.search(self.header[column][:200])
            if unit and not _GOOD_UNIT.fullmatch(unit[1].casefold().replace(" ", "")):
                raise InputError(
                    f"line {self.header_line}: column {quoted(self.header[column])}: "
                    "pcts takes MW, $/MWh and $/h, and converts no units"
                )
            for row in self.rows:
                if len(readings := _readings(row.cell(column))) == 1:
                    self._marks.update(readings)

    def number(self, row: Row, column: int) -> float | None:
        """The cell's number, or None if it is empty."""
        text = row.cell(column)
        if not text:
            return None
        readings = _readings(text)
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if not readings:
            raise InputError(f"{quoted(self.header[column])} must be a number, not {quoted(text)}")
        # 1,234 or 1.234: the file's other numbers decide, or else the mark that goes with its separator.
        usual = {",": ".", " ": ".", ";": ","}.get(self.separator, "?")
        marks = self._marks or ({usual} if usual in text else set())
        if len(marks) != 1:
            small, large = sorted(readings.values(), key=abs)
            raise InputError(f"{quoted(text)} could be {small:g} or {large:g}; write {text}0 or {large:g}")
        return readings[next(iter(marks))]


def _readings(text: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it fits."""
    text = " ".join(text.replace("\u2212", "-").split())
    text = re.sub(r"^([-+]?)[$€£¥] ?| ?[$€£¥]$", r"\1", text)
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            trimmed = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            while trimmed and not trimmed[-1]:
                trimmed.pop()
            if trimmed and not (trimmed[0].startswith("# ") or re.fullmatch("sep=.?", trimmed[0])):
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from None
