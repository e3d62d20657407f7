"""From a column of text cells to numbers, if it holds numbers."""

import contextlib
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ..rows import Row
from ..text import decimal_mark, is_number, number_in
from .data_table import Field

_NO_TEXT = {"", "?", "n/a", "#n/a", "<na>", "nan", "null"}
_NO_NUMBER = {*_NO_TEXT, "na", "n.a.", "none", "nil", "missing", "-", "--", "–", "—", "."}  # text may mean these
_INFINITE = {"inf", "+inf", "-inf", "infinity", "-infinity"}
_IN_ACCOUNTS = re.compile(r"\(([^()+-]+)\)|([^()+-]+)-")  # two ways to write a negative number
_NARROW = {ord(character) + 0xFEE0: character for character in "0123456789.,+-%"}
_SAMPLED_CELLS = 20_000
_MOSTLY = 0.8


def is_numeric(cell: str) -> bool:
    return is_number(_usual_form(cell).removesuffix("%"))


def is_word(cell: str) -> bool:
    """Whether it is neither a number nor a way to say that one is missing."""
    return cell.lower() not in _NO_NUMBER and not is_numeric(cell)


def decimal_of(rows: Iterable[Row]) -> str:
    """It is a point unless some number has a comma."""
    cells = ((row.line, cell) for row in rows for cell in row.cells)
    marked = ((line, _usual_form(cell).removesuffix("%")) for line, cell in cells if "," in cell or "." in cell)
    return decimal_mark(itertools.islice(marked, _SAMPLED_CELLS), usual=".")


def field_of(position: int, header: str | None, cells: Sequence[str], lines: Sequence[int], decimal: str) -> Field:
    """A few words among numbers are taken for mistakes."""
    numbers = _plain_numbers(cells) if decimal == "." else None
    if numbers is None:
        known = {cell: _number(cell, decimal) for cell in set(cells)}
        if None in known.values():
            return _with_words(Field(position, header, _texts(cells)), [known[cell] for cell in cells], cells, lines)
        numbers = np.array([known[cell] for cell in cells])
    return numeric_field(position, header, numbers, lines)


def numeric_field(position: int, header: str | None, numbers: np.ndarray, lines: Sequence[int]) -> Field:
    field = Field(position, header, numbers)
    infinite = np.flatnonzero(np.isinf(numbers))
    if len(infinite):
        return field._replace(fault=f"line {lines[infinite[0]]}: the column {field.name!r} has an infinite value")
    return field


def _plain_numbers(cells: Sequence[str]) -> np.ndarray | None:
    """The usual case, which is far quicker."""
    with contextlib.suppress(ValueError):
        numbers = np.array(list(map(float, cells)))
        return None if "_" in "".join(cells) else numbers  # Python would read 1_2 as 12
    return None


def _number(cell: str, decimal: str) -> float | None:
    if cell.lower() in _NO_NUMBER:
        return math.nan
    if cell.lower() in _INFINITE:
        return math.inf
    usual = _usual_form(cell)
    if not usual.endswith("%"):
        return number_in(usual, decimal)
    percent = number_in(usual[:-1], decimal)
    return None if percent is None else percent / 100


def _usual_form(cell: str) -> str:
    """With a minus in front, and without the wide characters that East Asian keyboards type."""
    if not cell.isascii():
        cell = cell.translate(_NARROW)
    negative = _IN_ACCOUNTS.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def _texts(cells: Sequence[str]) -> np.ndarray:
    texts = ["" if cell == "NA" or cell.lower() in _NO_TEXT else str(cell) for cell in cells]
    return np.array([unicodedata.normalize("NFC", text) for text in texts], dtype=object)


def _with_words(field: Field, numbers: list[float | None], cells: Sequence[str], lines: Sequence[int]) -> Field:
    words = [row for row, number in enumerate(numbers) if number is None]
    n_numbers = sum(number is not None and not math.isnan(number) for number in numbers)
    if n_numbers < _MOSTLY * (n_numbers + len(words)):
        return field
    first = words[0]
    fault = (
        f"line {lines[first]}: {cells[first][:40]!r} is not a number, unlike most of the column {field.name!r}; "
        "correct it, or leave the column out (ignore=, or --ignore)"
    )
    return field._replace(fault=fault)
