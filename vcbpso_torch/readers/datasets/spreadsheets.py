"""Data sets as CSV, in a workbook, or in a data frame."""

import contextlib
import itertools
import re
from collections import Counter
from typing import Any

import numpy as np

from ..._support.checks import counted
from ...problems.classifiers.samples import MAX_ROWS, refuse_past_limits
from ..rows import MAX_CELLS, Column, Row, delimited
from ..text import as_cell
from ..workbooks import sheets_of
from .cells import decimal_of, field_of, is_numeric, is_word, numeric_field
from .data_table import DataTable, Field, Reading

_DELIMITERS = "\t;|, "
_STATED_DELIMITER = re.compile(r'\A"?sep=(.)"?$', re.MULTILINE)
_SAMPLED_ROWS = 40
_SAMPLED_COLUMNS = 100  # at each end
_FEWEST_COUNTED = 4  # headers that are 0, 1, 2 and so on


def from_delimited(text: str, reading: Reading) -> DataTable:
    stated = _STATED_DELIMITER.match(text)
    if stated:
        text = text[stated.end() :]
    delimiter = stated[1] if stated and stated[1] in _DELIMITERS else _delimiter_of(text)
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    n_lines = text.count("\n")
    if n_lines > 2 * MAX_ROWS:  # fewer may be within the limit, if some are blank
        raise ValueError(f"it has {n_lines:,} lines; the limit is {MAX_ROWS:,} rows")
    if n_lines + text.count(delimiter) > MAX_CELLS:
        raise ValueError(f"it has more cells than the limit of {MAX_CELLS:,}")
    return _from_rows(list(delimited(text, delimiter)), reading, may_be_ragged=False)


def from_workbook(data: bytes, sheet: Column | None, reading: Reading) -> DataTable:
    """Of several sheets it takes the one that is far larger than any other."""
    sheets = sheets_of(data, sheet)
    sizes = Counter({name: sum(len(row.cells) for row in rows) for name, rows in sheets.items()})
    large = [name for name, size in sizes.items() if 4 * size > max(sizes.values())]
    if not large:
        raise ValueError("the sheet is empty" if sheet is not None else "the workbook is empty")
    if len(large) > 1:
        raise ValueError(f"{' and '.join(large)} could each hold the data; name one (sheet=, or --sheet)")
    table = _from_rows(sheets[large[0]], reading, may_be_ragged=True)
    return table._replace(notes=[f"read {large[0]}", *table.notes]) if len(sheets) > 1 else table


def from_frame(frame: Any, reading: Reading) -> DataTable:
    """Its rows count as lines from 1, and its index plays no part."""
    refuse_past_limits(*frame.shape)
    lines = range(1, len(frame) + 1)
    fields = []
    for position, (label, column) in enumerate(frame.items()):
        header = str(label).strip()
        if column.dtype.kind in "iuf":
            fields.append(numeric_field(position, header, column.to_numpy(np.float64, na_value=np.nan), lines))
            continue
        cells = ["" if is_gap else as_cell(value) for value, is_gap in zip(column.array, column.isna(), strict=True)]
        if column.dtype.name == "category":
            fields.append(Field(position, header, np.array(list(map(str, cells)), dtype=object)))
        else:
            fields.append(field_of(position, header, cells, lines, reading.decimal or "."))
    return DataTable(fields)


def _delimiter_of(text: str) -> str:
    """The first that cuts most lines into equally many cells."""
    lines = (match[0] for match in re.finditer(r"(?m)^.*\S.*$", text))
    head = "\n".join(itertools.islice(lines, _SAMPLED_ROWS))
    shares = {}
    for delimiter in _DELIMITERS:
        with contextlib.suppress(ValueError):  # a wide line is then one cell, which is too long
            widths = Counter(len(row.cells) for row in delimited(head, delimiter, strict=False))
            shares[delimiter] = max((count / widths.total() for width, count in widths.items() if width > 1), default=0)
    return next(
        (delimiter for delimiter, share in shares.items() if share > 0.5),
        max(shares, key=shares.__getitem__, default=","),
    )


def _from_rows(all_rows: list[Row], reading: Reading, may_be_ragged: bool) -> DataTable:
    rows = _without_captions(all_rows)
    if len(rows) < 2:
        raise ValueError("it has fewer than two rows")
    notes = []
    if len(rows) < len(all_rows):
        notes.append(f"ignored {counted(len(all_rows) - len(rows), 'line')} of text above or below the table")

    first, *others = rows
    width = Counter(_filled_width(row) for row in others).most_common(1)[0][0]
    headers = _as_headers(first.cells, width, may_be_ragged)
    has_header = _are_headers(headers, others) if reading.has_header is None else reading.has_header
    if has_header:
        rows = [row for row in others if row.cells != first.cells]
        width = max(width, _filled_width(Row(first.line, headers)))
    else:
        notes.append("found no header, so the columns are x0, x1 and so on")
    if not may_be_ragged:
        _refuse_ragged(rows, width)

    decimal = reading.decimal or decimal_of(rows)
    lines = [row.line for row in rows]
    columns = itertools.zip_longest(*(row.cells for row in rows), fillvalue="")
    fields: list[Field] = []
    for header, cells in itertools.zip_longest(headers if has_header else (), columns, fillvalue=""):
        if header or any(cells):  # else it is a margin
            fields.append(
                field_of(len(fields), header if has_header else None, cells or [""] * len(rows), lines, decimal)
            )
    return DataTable(fields, notes)


def _filled_width(row: Row) -> int:
    return next(length for length in range(len(row.cells), -1, -1) if length == 0 or row.cells[length - 1])


def _without_captions(rows: list[Row]) -> list[Row]:
    """A caption or a footnote has words, and few cells. So does a comment."""
    filled = [len(row.cells) - row.cells.count("") for row in rows]
    usual = int(np.median(filled)) if rows else 0

    def is_caption(place: int) -> bool:
        cells = rows[place].cells
        is_short = filled[place] < usual and (filled[place] == 1 or 2 * filled[place] < usual)
        is_comment = cells[0].startswith("#") and filled[place] not in (usual, usual + 1)
        return is_comment or (is_short and any(map(is_word, cells)) and is_word(next(filter(None, cells), "")))

    places = range(len(rows))
    first = next(itertools.filterfalse(is_caption, places), 0)
    last = next(itertools.filterfalse(is_caption, reversed(places)), -1)
    return rows[first : last + 1]


def _as_headers(cells: list[str], width: int, may_be_ragged: bool) -> list[str]:
    """NumPy writes a # before the headers, and R none over the rows' names."""
    if cells[0] == "#" and len(cells) > width:
        return cells[1:]
    headers = [cells[0].removeprefix("# "), *cells[1:]]
    return ["", *headers] if len(headers) == width - 1 and not may_be_ragged else headers


def _are_headers(headers: list[str], rows: list[Row]) -> bool:
    """Whether the first row is unlike the others."""
    counted_up = [header for header in headers if header]
    if len(counted_up) >= _FEWEST_COUNTED and counted_up == list(map(str, range(len(counted_up)))):
        return True
    if _is_a_row_of_numbers(headers, rows):
        return False
    places = sorted({*range(len(headers))[:_SAMPLED_COLUMNS], *range(len(headers))[-_SAMPLED_COLUMNS:]})
    is_unique = []  # for each column of a few text values
    for place in places:
        sample = [row.cell(place) for row in rows[:_SAMPLED_ROWS]]
        if sum(map(is_numeric, sample)) > sum(map(is_word, sample)):
            if is_word(headers[place]):
                return True
        elif is_word(headers[place]):
            values = {row.cell(place) for row in rows}
            if 2 * len(values) <= len(rows):
                is_unique.append(headers[place] not in values)
    return bool(is_unique) and all(is_unique)


def _is_a_row_of_numbers(cells: list[str], rows: list[Row]) -> bool:
    """Though it may have a mistake: most cells are numbers, and the last is a class that other rows have too."""
    last = len(cells) - 1
    return 2 * sum(map(is_numeric, cells)) >= len(cells) and any(row.cell(last) == cells[last] != "" for row in rows)


def _refuse_ragged(rows: list[Row], width: int) -> None:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    for row in rows:
        if len(row.cells) < width or _filled_width(row) > max(width, usual):
            cause = "is cut off" if row is rows[-1] and len(row.cells) < width else "does not fit"
            raise ValueError(
                f"line {row.line} {cause}: it has {counted(len(row.cells), 'cell')}, and the table has {width:,}"
            )
