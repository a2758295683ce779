"""The line format that the three SMPS files share."""

import math
import re
from collections.abc import Callable, Collection, Iterator

from pcts.data.checks import MAX_MAGNITUDE, quoted
from pcts.errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_GAPS = ((3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
_OPTIONS = re.compile(
    "(PERIODS|OBJSENSE|SCENARIOS|INDEP|BLOCKS) (DISCRETE|IMPLICIT|EXPLICIT|[LI]P|M(IN|AX)\\w*)"
)

Handler = Callable[[list[str]], None]


def read_sections(
    text: str,
    fixed: bool,
    known: Collection[str],
    begin: Callable[[list[str]], Handler],
    names: Collection[str] = (),
) -> list[str]:
    """`begin` gets the words of each section's header, and returns what takes the fields of its lines.

    `names` are those of the core file. The lines after ENDATA are returned, unread.
    """
    handler: Handler | None = None
    lines = _lines(text, names)
    for number, line, words in lines:
        try:
            key, indented = words[0].upper(), line[0].isspace()
            if key in ("ENDATA", "ENDDATA") and (len(words) == 1 or not indented):
                return [line for _, line, _ in lines]
            if key in known and _is_header(words, indented and handler is not None):
                handler = begin([key, *words[1:]])
            elif indented and handler is None:
                raise InputError(f"expected a section: one of {', '.join(known)}")
            elif indented and handler is not None:
                handler(_fixed_fields(line) if fixed else words)
            elif handler is not None and (len(words) > 2 or len(key) == 1 or key.startswith(("MIN", "MAX"))):
                handler(words)  # free format need not indent its data
            else:
                raise InputError(f"pcts does not read a section {quoted(words[0])}, only {', '.join(known)}")
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    raise InputError("the file ends before its ENDATA line")


def _is_header(words: list[str], like_data: bool) -> bool:
    """A line that starts with a section's name may be data, whose vector or column has that name."""
    if like_data:
        return len(words) == 1 or (len(words) < 4 and bool(_OPTIONS.fullmatch(" ".join(words[:2]).upper())))
    return words[0].upper() not in ("RHS", "RANGES", "BOUNDS") or len(words) <= 2


def _lines(text: str, names: Collection[str]) -> Iterator[tuple[int, str, list[str]]]:
    """A word that starts with `$` or `*` starts a comment, unless it is a name.

    The first two words of a line can declare a name, and the later ones only refer to one.
    """
    declared = set(names)
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("*") or words[0] in "$#":
            continue
        if line[0] in "$#" and not _NUMBER.fullmatch(words[-1]):
            continue
        if "$" in line or "*" in line:
            for at, word in enumerate(re.finditer(r"\S+", line)):
                if word[0][0] in "$*" and word[0] not in declared and (at > 1 or len(word[0]) == 1):
                    line, words = line[: word.start()], words[:at]
                    break
                declared.add(word[0])
        yield number, line, words


def _fixed_fields(line: str) -> list[str]:
    if any(line[start:end].strip() for start, end in _GAPS):
        return line.split()
    return [text for start, end in _FIELDS if (text := line[start:end].strip())]


def names_hold_spaces(text: str) -> bool:
    """Whether some row or column has a name that reads as one only by its position."""
    section = ""
    for _, line, words in _lines(text, ()):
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


def is_number(text: str) -> bool:
    """Whether `number` would take it for one."""
    return bool(_NUMBER.fullmatch(text))
