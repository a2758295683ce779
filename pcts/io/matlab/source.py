"""A cursor over MATLAB source text."""

import re

from pcts.data.checks import quoted
from pcts.errors import InputError

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
STRING = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")

_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BREAKS = re.compile(r"(?:[\s;,]++|[%#][^\n]*+)*+")
_BLOCK_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_PIECE = re.compile(  # a quote straight after an operand transposes it; any other opens a string
    rf"\.\.\.[^\n]*+\n?|[%#][^\n]*+|(?<=[\w)\]}}.'])'|{STRING.pattern}|[=~!<>]=|[A-Za-z]\w*+|[\d \t]++|.",
    re.DOTALL,
)
_RUNS_TEXT = ("eval", "evalc", "evalin", "assignin")


class Unreadable(InputError):
    """What the evaluator does not follow. It stands in for a value, and is raised if that is needed."""


class Source:
    """Text and a position in it."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text)
        self.position = 0
        self._counted = (0, 1)

    def line(self) -> int:
        """The line at the cursor, counted from the last one asked for."""
        position, line = self._counted
        line += self.text.count("\n", position, self.position) - self.text.count(
            "\n", self.position, position
        )
        self._counted = (self.position, line)
        return line

    def fault(self, cause: str) -> Unreadable:
        """An error at the cursor."""
        return Unreadable(f"line {self.line()}: {cause}")

    def unexpected(self) -> Unreadable:
        """An error that quotes the text at the cursor."""
        rest = self.text[self.position : self.position + 30].partition("\n")[0].strip()
        return self.fault(f"cannot evaluate {quoted(rest)}" if rest else "the statement ends too soon")

    def peek(self, count: int = 1) -> str:
        """The next characters, or fewer at the end."""
        return self.text[self.position : self.position + count]

    def match(self, pattern: re.Pattern[str]) -> str:
        """Pass and return what `pattern` matches here, or nothing."""
        found = pattern.match(self.text, self.position)
        if found is None:
            return ""
        self.position = found.end()
        return found[0]

    def blank(self) -> bool:
        """Pass spaces, continuations and a comment. True if there were any."""
        return bool(self.match(_BLANK))

    def breaks(self) -> None:
        """Pass to the start of the next statement."""
        self.match(_BREAKS)

    def take(self, mark: str) -> bool:
        """Pass blanks, and then `mark` if it is next."""
        self.blank()
        found = self.text.startswith(mark, self.position)
        self.position += len(mark) if found else 0
        return found

    def expect(self, mark: str) -> None:
        """Like `take`, but `mark` must be next."""
        if not self.take(mark):
            raise self.unexpected()

    def at_break(self) -> bool:
        """Pass blanks, and say whether the statement ends here."""
        self.blank()
        return self.peek() in ("", ";", ",", "\n")

    def skip_statement(self, *, to_equals: bool = False) -> bool:
        """Pass the statement unevaluated, or with `to_equals` up to its `=`. True if it met that sign."""
        opened: list[tuple[str, int]] = []
        while True:
            start = self.position
            piece = self.match(_PIECE)
            if not opened and (piece in ("", ";", ",", "\n") or (to_equals and piece == "=")):
                self.position = start + (piece == "=")
                return piece == "="
            if piece in ("(", "[", "{"):
                opened.append((piece, start))
            elif piece in (")", "]", "}") and not (opened and opened.pop()[0] + piece in ("()", "[]", "{}")):
                raise InputError(f"line {self.line()}: this '{piece}' closes no bracket of its kind")
            elif piece in ("'", '"') and not re.match(r"[\w)\]}.']'", self.text[start - 1 : start + 1]):
                raise InputError(f"line {self.line()}: a quote is never closed")
            elif piece in _RUNS_TEXT:
                raise InputError(f"line {self.line()}: {piece} runs text as code, which pcts never does")
            elif not piece:
                bracket, self.position = opened[0]
                raise InputError(
                    f"line {self.line()}: this '{bracket}' is never closed; is the file cut short?"
                )


def _without_block_comments(text: str) -> str:
    """Blank the lines from `%{` to `%}`. Each mark stands alone on its line, and blocks nest."""
    if "%{" not in text and "#{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark or depth:
            lines[number] = ""
        if mark:
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)
    return "\n".join(lines)
