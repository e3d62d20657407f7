"""Tables as people keep them, each turned into rows of text cells."""

import re
from typing import Any

from ..rows import Row, delimited
from ..text import HEAD_CHARACTERS, as_cell
from ..workbooks import sheets_of
from .columns import Choices, is_header, no_header
from .headers import HEADER_ROWS, find_header, rows_below, table_in, transposed_table
from .item_table import ItemTable
from .json_tables import from_json, is_json

_DELIMITERS = ",;\t| "
_MARKDOWN_RULE = re.compile(r" *\|? *:?-+:? *(?:\| *:?-+:? *)+\|? *")


def from_text(text: str, choices: Choices) -> ItemTable:
    if is_json(text):
        return from_json(text, choices)
    head = text[:HEAD_CHARACTERS]
    if any(map(_MARKDOWN_RULE.fullmatch, head.split("\n"))):
        return _one_of(_markdown_tables(text), choices, "table", "keep one")
    for delimiter in _DELIMITERS:
        header = find_header(delimited(head, delimiter, strict=False), choices)
        if header is not None:
            if choices.positions and delimiter == "," and re.search(r"\d *[;\t|] *\d", text[:1000]):
                continue  # those commas are decimal marks
            rows = rows_below(header, delimited(text, delimiter))
            usual_decimal = "." if delimiter == "," else None
            return ItemTable(header, rows, usual_decimal, may_be_cut=not text.endswith("\n"))
    if text.count("\n") <= 2 * HEADER_ROWS:
        for delimiter in _DELIMITERS:
            rows = list(delimited(text, delimiter, strict=False))
            transposed = transposed_table(rows, choices, usual_decimal="." if delimiter == "," else None)
            if transposed is not None:
                return transposed
    first = next(delimited(head, ",", strict=False), Row(1, []))
    shown = ",".join(first.cells)[:60]
    raise ValueError(f"line {first.line}: {shown!r} is not the start of a benchmark format, and {no_header(choices)}")


def from_frame(frame: Any, choices: Choices) -> ItemTable:
    """Its rows count as lines from 1. An index of names is a column too."""
    if len(frame) <= HEADER_ROWS and _are_headers(frame.index, choices) and not _are_headers(frame.columns, choices):
        return from_frame(frame.astype(object).T, choices)._replace(is_transposed=True)
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    if frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu":
        columns.append(frame.index.to_series().rename(frame.index.name or "name"))

    def cells_of(column: Any) -> list[str]:
        return ["" if is_gap else as_cell(value) for value, is_gap in zip(column.array, column.isna(), strict=True)]

    by_row = zip(*map(cells_of, columns), strict=True)
    rows = [Row(line, list(cells)) for line, cells in enumerate(by_row, 1) if any(cells)]
    header = Row(0, [str(column.name).strip() for column in columns])
    return ItemTable(header, rows, usual_decimal=".")


def _are_headers(labels: Any, choices: Choices) -> bool:
    return not choices.positions and is_header(Row(0, list(map(str, labels))), choices)


def from_workbook(data: bytes, sheet: Any, choices: Choices) -> ItemTable:
    return _one_of(sheets_of(data, sheet), choices, "sheet", "name one (sheet=, or --sheet)")


def _one_of(candidates: dict[str, list[Row]], choices: Choices, kind: str, remedy: str) -> ItemTable:
    found = {name: table_in(rows, choices) for name, rows in candidates.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    upright = {name: table for name, table in tables.items() if not table.is_transposed}
    tables = upright or tables  # a summary beside the items can look like a transposed table
    if not tables:
        raise ValueError(f"in {' and '.join(candidates) or f'every {kind}'}, {no_header(choices)}")
    if len(tables) > 1:
        raise ValueError(f"{' and '.join(tables)} could each hold the items; {remedy}")
    name, table = tables.popitem()
    return table._replace(notes=(f"read {name}", *table.notes)) if len(candidates) > 1 else table


def _markdown_tables(text: str) -> dict[str, list[Row]]:
    """Each run of lines with bars in them, by a name for errors."""
    tables: dict[str, list[Row]] = {}
    name = None
    for number, line in enumerate(text.split("\n"), 1):
        if "|" not in line:
            name = None
        elif not _MARKDOWN_RULE.fullmatch(line):
            name = name or f"the table on line {number}"
            rows = tables.setdefault(name, [])
            cells = _markdown_cells(line)
            if any(cells):
                rows.append(Row(number, cells))
    return tables


def _markdown_cells(line: str) -> list[str]:
    """A bar after a backslash is text."""
    without_borders = re.sub(r"^\||(?<!\\)\|$", "", line.strip())
    return [cell.replace("\\|", "|").strip(" \t*`") for cell in re.split(r"(?<!\\)\|", without_borders)]
