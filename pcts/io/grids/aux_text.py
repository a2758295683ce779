"""The text of a PowerWorld auxiliary file, as records with their fields' names in lower case."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pcts.data import checks
from pcts.errors import InputError
from pcts.io.text.fields import Record

_TOKEN = re.compile(r'//.*|"(?:[^"]|"")*+"|</?SUBDATA[^<>]{0,80}>|[][(){}]|(?:[^][(){}\s,"/]|/(?!/))++', re.I)
_SUBDATA = re.compile(r"<SUBDATA\s*+(\w*)", re.IGNORECASE)

_Tokens = Iterator[tuple[int, str]]


def aux_objects(text: str) -> dict[str, list[Record]]:
    """The records of each type of object.

    A record's subdata is a list of texts, under the key `<name>`. `<block>` is the line of its header.
    """
    tokens = (
        (number, token)
        for number, line in enumerate(text.split("\n"), 1)
        for token in _TOKEN.findall(line)
        if not token.startswith("//")
    )
    objects: dict[str, list[Record]] = defaultdict(list)
    for number, word in tokens:
        head = [word, *(token for _, token in _until(tokens, "{", number))]
        names = [token.lower() for token in head if token not in "()[]"]
        if names and names[0] == "script":
            objects["script"] += [
                Record(f"line {at}", {"word": word}) for at, word in _until(tokens, "}", number)
            ]
            continue
        if "(" not in head or head[-1] != ")" or len(names) < 2:
            raise InputError(f"line {number}: expected DATA (Type, [fields]), not {checks.quoted(word)}")
        kind, fields = names[0], names[1:]
        if kind == "data":
            if "[" not in head or "]" not in head:
                raise InputError(f"line {number}: the list of fields needs its square brackets")
            kind = head[head.index("(") + 1].lower()
            fields = [token.lower() for token in head[head.index("[") + 1 : head.index("]")]]
        objects[kind] += _records(tokens, kind, [name.removesuffix(":0") for name in fields], number)
    return objects


def _until(tokens: _Tokens, closing: str, start: int) -> _Tokens:
    for number, token in tokens:
        if token.upper().replace(" ", "") == closing:
            return
        yield number, token
    raise InputError(f"line {start}: the file ends before the {closing} that this needs; is it cut short?")


def _records(tokens: _Tokens, kind: str, fields: list[str], start: int) -> Iterator[Record]:
    """A record may run over lines, but it starts on a new one. That shows a missing or extra value."""
    row: list[str] = []
    values: dict[str, Any] = {}
    first = last = 0
    for number, token in _until(tokens, "}", start):
        if subdata := _SUBDATA.match(token):
            values[f"<{subdata[1].lower()}>"] = [text for _, text in _until(tokens, "</SUBDATA>", number)]
            continue
        if not row and number == last:
            raise InputError(f"line {first}: this {kind} record does not have {len(fields)} values")
        first, last = first if row else number, number
        row.append(token[1:-1].replace('""', '"').strip() if token[0] == '"' else token)
        if len(row) == len(fields):
            values, row = dict(zip(fields, row, strict=True)), []
            values["<block>"] = start
            yield Record(f"line {first}", values)
    if row:
        raise InputError(f"line {first}: this {kind} record does not have {len(fields)} values")
