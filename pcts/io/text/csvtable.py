"""CSV as spreadsheets save it: any common separator, a title above the header, decimal commas."""

import csv
import difflib
import io
import math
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
_MONEY = r"(?:[$€£¥]|us\$|euros?|usd|eur|gbp|brl|r\$|chf|cad|aud)"
_GOOD_UNIT = re.compile(rf"|-|mw|{_MONEY}(?:/(?:h|hr|mw|mwh|mw/h|mw\^?[2²]/?h?))?")
_ANY_UNIT = re.compile(
    rf"(?:[kmg]?(?:wh?|var?|v)|%|p\.?u\.?|(?:[km]?{_MONEY}|c|ct|cents?|¢|1)/.{{1,12}}|[km]?{_MONEY}|(?:kilo|mega)watts?)"
)
_NO_UNIT = re.compile(
    r"[-\u2013\u2014#]*|units?:?|n/?a|no\.?|nr\.?|number|id|name|text|bool|flag|(?:yes|y|0|true)/\w+"
)
_TOTAL = re.compile(
    r"\b(?:(?:sub|grand)?totals?|totale|totaal|sum|summe|suma|soma|somme|gesamt|average|avg|mean)\b|^[\u03c3\u2211]$|^all$"
)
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
    units: Row = field(default_factory=lambda: Row(0, []))
    """The row under the header, if it gives the columns' units."""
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
        sheet = cls(header.cells, header.line, [row for row in rows if row.cells != header.cells], separator)
        if sheet.rows and _gives_units(sheet.rows[0]):
            sheet.units = sheet.rows[0]
            sheet.rows = [row for row in sheet.rows if row.cells != sheet.units.cells]
        return sheet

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

    def learn_decimal_mark(self, columns: Collection[int], timed: Collection[int] = ()) -> None:
        """Check the units of these columns of numbers, and see which mark their clear cases use.

        The `timed` ones may also be in periods, or per period.
        """
        for column in columns:
            unit = _UNIT.search(self.header[column][:200])
            for line, text in (
                (self.header_line, unit[1] if unit else ""),
                (self.units.line, self.units.cell(column)),
            ):
                if column in timed and re.fullmatch("(?:mw/)?periods?", _unit(text)):
                    continue
                if not _GOOD_UNIT.fullmatch(_unit(text)) and not _NO_UNIT.fullmatch(_unit(text)):
                    raise InputError(
                        f"line {line}: column {quoted(self.header[column])}: "
                        f"pcts takes MW, $/MWh and $/h, and converts no units, such as {quoted(text)}"
                    )
            for row in self.rows:
                if len(readings := _readings(row.cell(column))) == 1:
                    self._marks.update(readings)

    def drop_totals(
        self, names: Collection[int], numbers: Collection[int], known: Callable[[str], bool], notes: list[str]
    ) -> None:
        """Drop the rows that name nothing `known` and say they are totals, or are last and hold the sums."""

        def is_total(row: Row) -> bool:
            given = [cell for cell in map(row.cell, names) if cell.strip("-")]
            if row is self.rows[-1] and (not given or _says_total(row.cells[:1])):
                summed = [column for column in (*names, *numbers) if self._is_sum(row, column)]
                if summed and not known(row.cells[0]):
                    return True
            return not any(map(known, given)) and _says_total(given or row.cells)

        if totals := {row.line for row in self.rows if is_total(row)}:
            notes.append(f"totals: rows that hold sums are skipped (line {listed(sorted(totals))}).")
            self.rows = [row for row in self.rows if row.line not in totals]

    def _is_sum(self, last: Row, column: int) -> bool:
        with suppress(InputError):  # a bad number is reported when its own row is read
            *values, total = (self.number(row, column) or 0.0 for row in self.rows)
            return len(values) > 1 and total != 0 and math.isclose(sum(values), total, rel_tol=1e-3)
        return False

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


def _says_total(cells: list[str]) -> bool:
    return any(_TOTAL.search(cell[:100].casefold()) for cell in cells)


def _unit(text: str) -> str:
    return re.sub(r"^in |[\s()\[\]]", "", text[:40].casefold().replace(" per ", "/"))


def _gives_units(row: Row) -> bool:
    """Whether the row starts like one of units, and holds no number and a unit or only dashes."""
    units = [_unit(cell) for cell in row.cells]
    real = [bool(_ANY_UNIT.fullmatch(unit)) for unit in units]
    if any(map(_readings, row.cells)) or not (real[0] or _NO_UNIT.fullmatch(units[0])):
        return False
    return any(real) or not any(unit.strip("-") for unit in units)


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
