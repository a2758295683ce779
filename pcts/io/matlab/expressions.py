"""The MATLAB expressions that case files use: tables, arithmetic, indexing and a few functions.

Values are 2-D float arrays, text, cells (lists of rows) and structs (dicts). Nothing is ever executed:
a name is a variable of the file's own, or one of the few constants and functions below.
"""

import math
import re
from typing import Any

import numpy as np

from pcts.io.matlab.source import NAME, STRING, Source, Unreadable
from pcts.io.text.jsontext import MAX_NESTING
from pcts_kernels.arrays import Floats, Ints

SPARE_NUMBERS = 5_000_000
"""A file may compute this many numbers, and ten more for each of its characters."""

_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "Inf": math.inf, "inf": math.inf}
_CONSTANTS |= {"NaN": math.nan, "nan": math.nan}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")}
_FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n\]%])")
_TWO_SUBSCRIPTS = re.compile(r"[^][(),\n]*+,")
_EMPTY_CELL = re.compile(r"^,|,\s*,")
_SUM, _PRODUCT, _POWER = re.compile(r"[-+]"), re.compile(r"\.?[*/]"), re.compile(r"\.?\^")
_COLON, _TRANSPOSE, _FIELD = re.compile(":"), re.compile(r"\.?'"), re.compile(r"\.[A-Za-z]\w*", re.ASCII)


class Evaluator:
    """Evaluates as it parses, within a budget that keeps time and memory linear in the file."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.variables: dict[str, Any] = {}
        self._budget = SPARE_NUMBERS + 10 * len(source.text)
        self._ends: list[int] = []
        """The length of each axis being indexed, which `end` stands for."""
        self._in_table: list[bool] = []
        """For each open expression, whether a space can end it."""

    def spend(self, numbers: float) -> None:
        """Charge the budget before making an array."""
        if not numbers <= self._budget:
            raise self.source.fault("the statement computes more numbers than the limit for this file")
        self._budget -= int(numbers)

    def expression(self, *, in_table: bool = False) -> Any:
        """The value of the expression at the cursor."""
        if len(self._in_table) >= MAX_NESTING:
            raise self.source.fault(f"brackets are nested past the limit of {MAX_NESTING} levels")
        self._in_table.append(in_table)
        try:
            parts = [self._sum()]
            while self._operator(_COLON):
                parts.append(self._sum())
            return parts[0] if len(parts) == 1 else self._range(parts)
        finally:
            self._in_table.pop()

    def numeric(self, value: Any) -> Floats:
        """`value`, which must be numbers."""
        if not isinstance(value, np.ndarray):
            raise self.source.fault("expected numbers here")
        return value

    def scalar(self, value: Any) -> float:
        """`value`, which must be one finite number."""
        if self.numeric(value).size != 1 or not math.isfinite(value.item()):
            raise self.source.fault("expected one finite number here")
        return float(value.item())

    def subscripts(self, table: Floats) -> tuple[Ints, Ints]:
        """After an opening parenthesis: the rows and columns picked, broadcast to the result's shape."""
        source, first = self.source, np.zeros(1, dtype=np.int64)
        if min(table.shape) > 1 or _TWO_SUBSCRIPTS.match(source.text, source.position):
            rows = self._subscript(table.shape[0])
            if not source.take(","):
                raise source.fault("a table needs both a row and a column index")
            columns = self._subscript(table.shape[1])
        elif table.shape[1] == 1:
            rows, columns = self._subscript(table.size), first
        elif source.take(":"):
            raise source.fault("cannot reshape a row with (:)")
        else:
            rows, columns = first, self._subscript(table.size)
        source.expect(")")
        self.spend(len(rows) * len(columns))
        return rows[:, None], columns[None, :]

    def _subscript(self, length: int) -> Ints:
        if self.source.take(":"):
            self.spend(length)
            return np.arange(length)
        self._ends.append(length)
        try:
            picked = self.numeric(self.expression()).ravel(order="F")
        finally:
            self._ends.pop()
        self.spend(len(picked))
        wrong = ~((picked >= 1) & (picked <= length) & (picked == np.round(picked)))
        if wrong.any():
            raise self.source.fault(f"index {picked[wrong][0]:g} is not among 1 to {length}")
        return picked.astype(np.int64) - 1

    def _operator(self, pattern: re.Pattern[str]) -> str:
        """The binary operator that is next, if any. In a table, `1 -2` is two numbers and `1 - 2` is one."""
        source, start = self.source, self.source.position
        spaced = source.blank()
        operator = source.match(pattern)
        if not operator or (spaced and self._in_table[-1] and pattern is _SUM and not source.blank()):
            source.position = start
            return ""
        return operator

    def _sum(self) -> Any:
        value = self._product()
        while operator := self._operator(_SUM):
            value = self._apply(operator, value, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed()
        while operator := self._operator(_PRODUCT):
            value = self._apply(operator, value, self._signed())
        return value

    def _signed(self, *, exponent: bool = False) -> Any:
        """A sign binds looser than `^`, so -2^2 is -4. Powers group from the left."""
        signs = []
        self.source.blank()
        while sign := self.source.match(_SUM):
            signs.append(sign)
            self.source.blank()
        value = self._operand()
        while not exponent:
            if self.source.match(_TRANSPOSE):
                value = self.numeric(value).T
            elif operator := self._operator(_POWER):
                value = self._apply(operator, value, self._signed(exponent=True))
            else:
                break
        return self._apply("*", value, np.array([[(-1.0) ** signs.count("-")]])) if signs else value

    def _apply(self, operator: str, left: Any, right: Any) -> Floats:
        lone_left, lone_right = self.numeric(left).size == 1, self.numeric(right).size == 1
        by_element = {"*": lone_left or lone_right, "/": lone_right, "^": lone_left and lone_right}
        if not by_element.get(operator, True):
            raise self.source.fault(
                f"cannot evaluate matrix '{operator}'; for each element write '.{operator}'"
            )
        try:
            self.spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        except Unreadable:
            raise
        except ValueError:
            raise self.source.fault(f"the two sides of '{operator}' differ in size") from None
        return np.asarray(_OPERATIONS[operator[-1]](left, right))

    def _range(self, parts: list[Any]) -> Floats:
        if len(parts) > 3:
            raise self.source.fault("a range has at most three parts")
        first, last = self.scalar(parts[0]), self.scalar(parts[-1])
        step = self.scalar(parts[1]) if len(parts) == 3 else 1.0
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self.spend(count)
        return first + step * np.arange(int(count), dtype=np.float64)[None, :]

    def _operand(self) -> Any:
        source = self.source
        if number := source.match(_NUMBER):
            return np.array([[float(number.lower().replace("d", "e"))]])
        if text := source.match(STRING):
            return text[1:-1].replace(text[0] * 2, text[0])
        if name := source.match(NAME):
            return self._named(name)
        if source.take("("):
            value = self.expression()
            source.expect(")")
            return value
        if source.take("["):
            return self._table()
        if source.take("{"):
            return [list(map(self._cell, row)) for row, _ in self._rows("}")]
        raise source.unexpected()

    def _cell(self, value: Any) -> Any:
        if isinstance(value, list | dict):
            raise self.source.fault("cannot evaluate a cell that holds cells or structs")
        self.spend(len(value) if isinstance(value, str) else np.size(value))
        return value

    def _opens(self) -> bool:
        """In a table, `a (1)` is two elements."""
        return (self.source.peek() == "(" or not self._in_table[-1]) and self.source.take("(")

    def _named(self, name: str) -> Any:
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if name not in self.variables:
            return np.array([[_CONSTANTS[name]]]) if name in _CONSTANTS else self._call(name)
        value = self.variables[name]
        while not isinstance(value, Unreadable) and (field := self.source.match(_FIELD)):
            name += field
            if not isinstance(value, dict) or field[1:] not in value:
                raise self.source.fault(f"{name[:60]} is not defined")
            value = value[field[1:]]
        if isinstance(value, Unreadable):
            raise Unreadable(*value.args)
        return value[self.subscripts(self.numeric(value))] if self._opens() else value

    def _call(self, name: str) -> Any:
        if name not in (*_FUNCTIONS, "size", "zeros", "ones", "struct"):
            raise self.source.fault(
                f"{name[:60]} is neither defined above nor a function that pcts evaluates"
            )
        arguments = []
        if self._opens() and not self.source.take(")"):
            arguments.append(self.expression())
            while self.source.take(","):
                arguments.append(self.expression())
            self.source.expect(")")
        if name in _FUNCTIONS and len(arguments) == 1:
            self.spend(self.numeric(arguments[0]).size)
            return _FUNCTIONS[name](arguments[0])
        if name == "size" and len(arguments) == 2 and self.scalar(arguments[1]) in (1, 2):
            return np.array([[float(self.numeric(arguments[0]).shape[int(arguments[1].item()) - 1])]])
        if name in ("zeros", "ones") and len(arguments) == 2:
            rows, columns = (max(self.scalar(argument), 0) for argument in arguments)
            self.spend((rows + 1) * (columns + 1))
            return np.full((int(rows), int(columns)), float(name == "ones"))
        if name == "struct" and not arguments:
            return {}
        raise self.source.fault(f"cannot evaluate {name} with these arguments")

    def _rows(self, closer: str) -> list[tuple[list[Any], int]]:
        """Each row's elements, and where it starts. A row of plain numbers comes as floats."""
        source = self.source
        rows: list[tuple[list[Any], int]] = []
        while True:
            source.breaks()
            if source.take(closer):
                return rows
            start = source.position
            if row := self._plain_row() or self._row(closer):
                rows.append((row, start))

    def _plain_row(self) -> list[Any]:
        """Nearly all of a case is such rows, so they bypass the parser."""
        start = self.source.position
        text = self.source.match(_PLAIN_ROW)
        try:
            if "," not in text or not _EMPTY_CELL.search(text):
                return list(map(float, text.replace(",", " ").split()))
        except ValueError:
            pass
        self.source.position = start
        return []

    def _row(self, closer: str) -> list[Any]:
        source, row = self.source, []
        while True:
            row.append(self.expression(in_table=True))
            apart = source.blank() | source.take(",")
            source.blank()
            if source.peek() in (closer, ";", "\n"):
                return row
            if not apart:
                raise source.unexpected()

    def _table(self) -> Floats:
        rows: list[Any] = []
        width = None
        for row, start in self._rows("]"):
            block = [row] if type(row[0]) is float else self._joined(row)
            if not len(block):
                continue
            if width not in (None, len(block[0])):
                self.source.position = start
                raise self.source.fault(f"this row has {len(block[0])} numbers, and those above have {width}")
            width = len(block[0])
            rows.extend(block)
        return np.array(rows, dtype=np.float64).reshape(len(rows), width or 0)

    def _joined(self, row: list[Any]) -> Any:
        blocks = [block for block in map(self.numeric, row) if block.size]
        if len({len(block) for block in blocks}) > 1:
            raise self.source.fault("the blocks of this row differ in height")
        self.spend(sum(block.size for block in blocks))
        return np.hstack(blocks) if blocks else []
