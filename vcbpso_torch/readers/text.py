"""From a file's bytes to text and numbers, however it was saved."""

import codecs
import itertools
import math
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

MAX_FILE_BYTES = 200_000_000
HEAD_CHARACTERS = 100_000  # what is looked at to tell a text's layout
ZIP_START = b"PK\x03\x04"

_BLOCK_BYTES = 2**16
_OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"
_GZIP_START = b"\x1f\x8b"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_ACCENT = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")  # gibberish in Windows-1252
_ORNAMENTS = " $€£¥"
_SPACED_GROUPS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


class Number(str):
    """A cell that was stored as a number, so its decimal mark is a point."""


def read_bytes(path: Path) -> bytes:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"the file has {path.stat().st_size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
    with path.open("rb") as file:
        # One read would set aside the whole limit at once. A pipe has no size to go by.
        blocks = iter(partial(file.read, _BLOCK_BYTES), b"")
        data = b"".join(itertools.islice(blocks, MAX_FILE_BYTES // _BLOCK_BYTES + 1))
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"the file has more bytes than the limit of {MAX_FILE_BYTES:,}")
    return data


def read_text(data: bytes, encoding: str | None) -> str:
    """The text, with plain spaces and line feeds."""
    if data.startswith((ZIP_START, _OLD_WORKBOOK_START, _GZIP_START)):
        raise ValueError(
            "this is an old or locked workbook, or an archive; save the sheet as .xlsx or CSV, or unpack it"
        )
    encoding = encoding or _encoding_of(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"line {line} is cut off or is not {encoding} text; pass the file's encoding") from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = plain_spaces(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds binary data, not text")
    if not text.strip():
        raise ValueError("the file is empty")
    return text


def plain_spaces(text: str) -> str:
    if text.isascii():
        return text
    without_invisible = re.sub("[\ufeff\u200b]", "", text)
    return re.sub("[\u00a0\u202f]", " ", without_invisible)


def as_cell(value: object) -> str:
    """A value that was stored with its type."""
    if value is None:
        return ""
    text = plain_spaces(str(value)).strip()
    return Number(text) if not isinstance(value, str) and is_number(text) else text


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 with no mark, every other byte of Western text is 0.
    even = data[0:400:2]
    odd = data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        # Western text has an accent here and there. Whole words of such bytes are another script.
        is_other_script = re.search(rb"[\x80-\xff]{4}", data)
        is_damaged_utf8 = error.reason == "unexpected end of data" or _UTF8_ACCENT.search(data)
        if not is_other_script and not is_damaged_utf8:
            return "cp1252"
    return "utf-8"


def decimal_mark(cells: Iterable[tuple[int, str]], usual: str | None) -> str:
    """The mark under which all numbers make sense. `usual` settles a case such as 1.234, but never 1,234."""
    proof: dict[str, tuple[int, str]] = {}
    open_cases = []
    for line, cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, Number):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_bare(cell))]
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
            elif marks and (usual is None or usual not in cell):
                open_cases.append((line, cell))
    if len(proof) == 2:
        (first_line, first), (line, cell) = proof.values()
        raise ValueError(f"line {line}: {cell!r} has a different decimal separator from {first!r} on line {first_line}")
    if open_cases and not proof:
        line, cell = open_cases[0]
        raise ValueError(f"line {line}: {cell!r} has an ambiguous decimal separator; pass decimal='.' or decimal=','")
    return next(iter(proof), ".")


def amount(cell: str, decimal: str, line: int, role: str) -> float:
    """A number that is finite and not negative."""
    if cell.isascii() and cell.isdigit() and len(cell) < 300:  # the usual case, and short enough to be finite
        return float(cell)
    if not _bare(cell):
        raise ValueError(f"line {line}: {role} is missing")
    value = number_in(cell, decimal)
    if value is None:
        raise ValueError(f"line {line}: {role} {cell[:40]!r} is not a number")
    if not 0 <= value < math.inf:
        raise ValueError(f"line {line}: {role} must be finite and not negative, got {cell[:40]}")
    return value


def number_in(cell: str, decimal: str) -> float | None:
    if isinstance(cell, Number):
        decimal = "."
    bare = _bare(cell)
    if not _NUMBER[decimal].fullmatch(bare):
        return None
    thousands = "," if decimal == "." else "."
    return float(bare.replace(thousands, "").replace(decimal, "."))


def checked_decimal(decimal: str | None) -> str | None:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    return decimal


def _bare(cell: str) -> str:
    return _SPACED_GROUPS.sub("", cell.strip(_ORNAMENTS)).replace("−", "-")
