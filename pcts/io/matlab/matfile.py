"""MATLAB's binary `.mat` files, level 5 (saved with -v6 or -v7).

Read here and not by `scipy.io.loadmat`, whose compiled reader can crash the process on a damaged file.
The values are those of `matlab_expressions`; any other kind is `Unreadable`.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcts.errors import InputError
from pcts.io.matlab.source import Unreadable
from pcts.io.text import files
from pcts.io.text.jsontext import MAX_NESTING

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800


def read_variables(data: bytes) -> dict[str, Any]:
    """The file's variables by name."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    if order is None or struct.unpack_from(order + "H", data, 124)[0] != 0x100:
        raise InputError("not a .mat file of version 5 to 7; in MATLAB or Octave, save it with -v7")
    try:
        return dict(_Reader(order).variables(memoryview(data)[128:]))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, StopIteration, struct.error, zlib.error):
        raise InputError("the .mat file is damaged or cut short") from None


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order

    def variables(self, data: memoryview) -> list[tuple[str, Any]]:
        found, room = [], files.MAX_FILE_BYTES
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, room + 1)
                room -= len(unpacked)
                if room < 0:
                    raise InputError(
                        f"unpacked, the file is past the limit of {files.MAX_FILE_BYTES >> 20} MB"
                    )
                if not stream.eof:
                    raise ValueError
                kind, body = next(self._elements(memoryview(unpacked)))
            found.append(self._matrix(kind, body, 0))
        return found

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each is a type, a size and a body padded to 8 bytes. Up to 4 bytes may share the tag's 8."""
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(end, len(data)):
                raise ValueError
            yield kind, data[start : start + size]
            at = end

    def _numbers(self, kind: int, body: memoryview) -> Any:
        return np.frombuffer(body, dtype=self.order + _NUMBER_TYPES[kind])

    def _matrix(self, kind: int, body: memoryview, depth: int) -> tuple[str, Any]:
        if depth > MAX_NESTING:
            raise InputError(f"structs are nested past the limit of {MAX_NESTING} levels")
        if kind != _MATRIX:
            raise ValueError
        if not body:
            return "", np.zeros((0, 0))
        parts = self._elements(body)
        flags = struct.unpack_from(self.order + "I", next(parts)[1])[0]
        form = flags & 0xFF
        other = Unreadable("a table is sparse, complex or otherwise not plain numbers")
        if form > _NUMERIC[-1]:  # function handles and objects, which are laid out differently
            return "", other
        shape = np.frombuffer(next(parts)[1], dtype=self.order + "u4").tolist()
        name = bytes(next(parts)[1]).decode("latin-1")
        if len(shape) != 2 or flags & _COMPLEX:
            return name, other
        if not math.prod(shape):
            return name, "" if form == _CHAR else np.zeros((0, 0))
        if form in _NUMERIC:
            with np.errstate(invalid="ignore"):
                return name, self._numbers(*next(parts)).astype(np.float64).reshape(shape, order="F")
        if form == _CHAR:
            return name, self._text(*next(parts), rows=shape[0])
        if form == _CELL:
            cells = [self._matrix(*part, depth + 1)[1] for part in parts]
            if len(cells) != math.prod(shape):
                raise ValueError
            return name, [cells[row :: shape[0]] for row in range(shape[0])]
        if form == _STRUCT and shape == [1, 1]:
            width, names = struct.unpack(self.order + "I", next(parts)[1])[0], bytes(next(parts)[1])
            fields = [names[at : at + width].partition(b"\0")[0] for at in range(0, len(names), width)]
            values = [self._matrix(*part, depth + 1)[1] for part in parts]
            return name, {field.decode("latin-1"): value for field, value in zip(fields, values, strict=True)}
        return name, other

    def _text(self, kind: int, body: memoryview, rows: int) -> str | list[list[str]]:
        codec = _TEXT_TYPES[kind]
        if codec in ("utf-16", "utf-32"):
            codec += "-le" if self.order == "<" else "-be"
        letters = bytes(body).decode(codec, errors="replace")
        if not letters:  # MATLAB may store a blank text as no bytes at all
            return ""
        if rows > len(letters):
            raise ValueError
        return letters if rows == 1 else [[letters[row::rows]] for row in range(rows)]
