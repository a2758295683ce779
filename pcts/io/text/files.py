"""Files in and out: one decoder for every text format, and one atomic writer."""

import codecs
import gzip
import io
import os
import re
import secrets
import stat
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pcts.data.checks import located, quoted
from pcts.data.elements import FilePath as FilePath
from pcts.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}


def read_bytes(path: FilePath) -> bytes:
    """A file's content, up to the size limit. Errors name the file."""
    with located(path):
        try:
            with open(os.fspath(path), "rb") as file:
                size = os.fstat(file.fileno()).st_size
                chunks = []
                if size <= MAX_FILE_BYTES:  # a pipe reports no size, so count as well
                    size = 0
                    while size <= MAX_FILE_BYTES and (chunk := file.read(2**20)):
                        chunks.append(chunk)
                        size += len(chunk)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read it: {_cause(error)}") from None
        if size > MAX_FILE_BYTES:
            raise InputError(f"the file is past the limit of {MAX_FILE_BYTES // 2**20} MB")
        return b"".join(chunks)


def unpacked_json(data: bytes) -> bytes | None:
    """The content of gzipped JSON, up to the size limit. None for anything else."""
    if not data.startswith(b"\x1f\x8b"):
        return None
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the file is compressed, and damaged or cut short") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"unpacked, the file is past the limit of {MAX_FILE_BYTES // 2**20} MB")
    return content if content[:4096].removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{") else None


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """A text file's content, with no byte-order mark and with `\\n` line ends. Errors name the file."""
    data = read_bytes(path)
    with located(path):
        return decode(data, encoding)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8 if it is that, else by the code page.

    The code page is `encoding`, or Windows-1252. Digits and syntax are the same in all of them, so a wrong
    one can garble a name but never a number.
    """
    for start, what in _PACKED.items():
        if data.startswith(start):
            raise InputError(f"the file is {what}")
    marked = _wide_or_marked(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"byte {error.start}: not valid {marked.upper()} text") from None
        text = _code_page(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise InputError("not a text file")
    if "\r" in text:
        text = re.sub(r"\r\r?\n?", lambda end: "\n\n" if end[0] == "\r\r" else "\n", text)
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def needs_code_page(data: bytes) -> bool:
    """Whether `decode` has to fall back on a code page."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return _wide_or_marked(data) is None
    return False


def write_atomic(path: FilePath, content: str | bytes | Iterable[str]) -> None:
    """Write text (as UTF-8), bytes or pieces of text, so that the file is either whole or as it was."""
    pieces = [content] if isinstance(content, str | bytes) else content
    chunks = (piece.encode() if isinstance(piece, str) else piece for piece in pieces)
    try:
        mode = os.stat(path).st_mode if os.path.exists(path) else None
        if mode is not None and not stat.S_ISREG(mode):  # a pipe or a device must not be replaced
            with open(path, "wb") as file:
                file.writelines(chunks)
        else:
            _replace(Path(os.path.realpath(path)), chunks, mode)
    except OSError as error:
        with located(path):
            raise InputError(f"cannot write it: {_cause(error)}") from None


def _replace(target: Path, chunks: Iterable[bytes], mode: int | None) -> None:
    scratch = target.with_name(f".pcts-{secrets.token_hex(8)}.tmp")
    try:
        with open(scratch, "xb") as file:
            if mode is not None:
                scratch.chmod(stat.S_IMODE(mode))
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def _wide_or_marked(data: bytes) -> str | None:
    """These formats are mostly ASCII, so even with no mark, UTF-16 shows as a 0 in every other byte."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, encoding: str | None) -> str:
    if not encoding:  # line by line, since an edit in another program can leave a file of both kinds
        return "".join(map(_utf8_or_western, data.splitlines(keepends=True)))
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {quoted(encoding)}") from None
    except ValueError:
        raise InputError(f"not valid {encoding} text") from None


def _utf8_or_western(line: bytes) -> str:
    for codec in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(codec)
    return line.decode("latin-1")  # Windows-1252 leaves five bytes undefined
