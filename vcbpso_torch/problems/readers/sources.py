"""Tables as people keep them, each turned into rows of text cells."""

import csv
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ..._support.checks import require
from .columns import NO_HEADER, Choices, is_header
from .rows import Row
from .text import HEAD_CHARACTERS, MAX_FILE_BYTES, Number, is_number, plain_spaces

MAX_CELLS = 20_000_000
_DELIMITERS = ",;\t| "
_HEADER_ROWS = 50
_NOT_SPACE = re.compile(r"\S")
_MARKDOWN_RULE = re.compile(r" *\|? *:?-+:? *(?:\| *:?-+:? *)+\|? *")


class ItemTable(NamedTuple):
    header: Row  # of empty titles if the table has none
    rows: list[Row]
    usual_decimal: str | None = None
    may_be_cut: bool = False  # in its last row
    capacity: Any = None
    notes: tuple[str, ...] = ()


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\[\s*[\[{]|\{\s*")', text))


def from_text(text: str, choices: Choices) -> ItemTable:
    if is_json(text):
        return _from_json(text, choices)
    head = text[:HEAD_CHARACTERS]
    if any(map(_MARKDOWN_RULE.fullmatch, head.split("\n"))):
        return _one_of(_markdown_tables(text), choices, "table", "keep one")
    for delimiter in _DELIMITERS:
        header = _find_header(_delimited(head, delimiter, strict=False), choices)
        if header is not None:
            if choices.positions and delimiter == "," and re.search(r"\d *[;\t|] *\d", text[:1000]):
                continue  # those commas are decimal marks
            rows = _below(header, _delimited(text, delimiter))
            usual_decimal = "." if delimiter == "," else None
            return ItemTable(header, rows, usual_decimal, may_be_cut=not text.endswith("\n"))
    first = next(_delimited(head, ",", strict=False), Row(1, []))
    raise ValueError(f"line {first.line}: {','.join(first.cells)[:60]!r} starts no benchmark format, and {NO_HEADER}")


def from_frame(frame: Any) -> ItemTable:
    """Its rows count as lines from 1. An index of names is a column too."""
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    if frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu":
        columns.append(frame.index.to_series().rename(frame.index.name or "name"))

    def cells_of(column: Any) -> list[str]:
        return ["" if is_gap else _cell(value) for value, is_gap in zip(column.array, column.isna(), strict=True)]

    by_row = zip(*map(cells_of, columns), strict=True)
    rows = [Row(line, list(cells)) for line, cells in enumerate(by_row, 1) if any(cells)]
    header = Row(0, [str(column.name).strip() for column in columns])
    return ItemTable(header, rows, usual_decimal=".")


def from_workbook(data: bytes, sheet: Any, choices: Choices) -> ItemTable:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # it never unpacks more than a member declares
            size = sum(member.file_size for member in archive.infolist())
            members = archive.namelist()
    except zipfile.BadZipFile as error:
        raise ValueError(f"this workbook or archive is cut off or damaged ({error})") from None
    if size > MAX_FILE_BYTES:
        raise ValueError(f"the workbook unpacks to {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
    if not any(member.lower().startswith("xl/") and member.endswith(".xml") for member in members):
        raise ValueError("this archive is no .xlsx workbook; save the sheet as .xlsx or CSV, or unpack the file")
    openpyxl = require("openpyxl", "excel", "reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not keep
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {f"sheet {page.title!r}": _sheet_rows(page) for page in _chosen_sheets(book.worksheets, sheet)}
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"this workbook is damaged ({error!r})") from None
    return _one_of(sheets, choices, "sheet", "name one (sheet=, or --sheet)")


def _chosen_sheets(pages: list[Any], wanted: Any) -> list[Any]:
    if wanted is None:
        return [page for page in pages if page.sheet_state == "visible"]
    found = [page for page in pages if isinstance(wanted, str) and page.title.lower() == wanted.lower()]
    found = found or [page for place, page in enumerate(pages) if str(place) == str(wanted)]
    if not found:
        raise ValueError(f"there is no sheet {wanted!r}; choose from {[page.title for page in pages]}, counted from 0")
    return found


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # the stated ones can be wrong, or vast
    rows = []
    count = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        count += 1 + len(values)  # an empty row takes time too
        if count > MAX_CELLS:
            raise ValueError(f"sheet {page.title!r} spans more cells than the limit of {MAX_CELLS:,}")
        if any(value is not None for value in values):
            rows.append(Row(line, list(map(_cell, values))))
    return rows


def _one_of(candidates: dict[str, list[Row]], choices: Choices, kind: str, remedy: str) -> ItemTable:
    found = {name: _find_header(rows, choices) for name, rows in candidates.items()}
    headers = {name: header for name, header in found.items() if header is not None}
    if not headers:
        raise ValueError(f"in {' and '.join(candidates) or f'every {kind}'}, {NO_HEADER}")
    if len(headers) > 1:
        raise ValueError(f"{' and '.join(headers)} could each hold the items; {remedy}")
    name, header = headers.popitem()
    notes = (f"read {name}",) if len(candidates) > 1 else ()
    return ItemTable(header, _below(header, candidates[name]), usual_decimal=".", notes=notes)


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


def _from_json(text: str, choices: Choices) -> ItemTable:
    """A list of records, one a line, a dict of columns, or an object that holds those and a capacity."""
    values = _json_values(text)
    content = values[0] if len(values) == 1 else values
    capacity = None
    if isinstance(content, dict):
        capacity_keys = [key for key in content if key.lower() in ("capacity", "capacities")]
        if capacity_keys:
            capacity = content.pop(capacity_keys[0])
        content = _records_in(content)
    if all(isinstance(record, dict) for record in content):
        keys = list(dict.fromkeys(key for record in content for key in record))
        content = [keys, *([record.get(key) for key in keys] for record in content)]
    elif not all(isinstance(record, list) for record in content):
        raise ValueError("this JSON is not a list of records")
    # A record's number serves as its line.
    rows = [Row(line, list(map(_cell, record))) for line, record in enumerate(content)]
    header = _find_header(rows, choices)
    if header is None:
        raise ValueError(NO_HEADER)
    return ItemTable(header, _below(header, rows), usual_decimal=".", capacity=capacity)


def _json_values(text: str) -> list[Any]:
    """All that stand one after another."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"a record repeats one of its keys {[key for key, _ in pairs][:9]}")
        return dict(pairs)

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    values = []
    start = _NOT_SPACE.search(text)
    while start is not None:
        try:
            value, end = decoder.raw_decode(text, start.start())
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"this JSON is cut off or damaged: {error}") from None
        values.append(value)
        start = _NOT_SPACE.search(text, end)
    return values


def _records_in(content: dict[str, Any]) -> list[Any]:
    """An object's one list; or its several lists as columns; or else the object itself, as one record."""
    lists = {key: value for key, value in content.items() if isinstance(value, list)}
    if len(lists) == 1:
        (only,) = lists.values()
        return only
    if len(set(map(len, lists.values()))) > 1:
        raise ValueError(f"the lists {list(lists)} have unequal lengths")
    records = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return records or [content]


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = plain_spaces(str(value)).strip()
    return Number(text) if not isinstance(value, str) and is_number(text) else text


def _delimited(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are neither blank nor a comment."""
    # Spaces after a closing quote are padding, but would fail a strict reader.
    padded = text if delimiter == " " else re.sub(f'" +(?=[{delimiter}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(padded), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} is cut off or has a stray quote ({error})") from None


def _find_header(rows: Iterable[Row], choices: Choices) -> Row | None:
    """A title may use the same words, so the last such row above the numbers counts."""
    positions = choices.positions
    header = None
    for row in itertools.islice(rows, _HEADER_ROWS):
        could_be_header = is_header(row, choices)
        if positions and could_be_header:
            # The items start where the chosen columns hold a number.
            if any(is_number(row.cells[position]) for position in positions):
                return header or Row(row.line - 1, [""] * len(row.cells))
        elif header and any(re.match(r"\W*\d", cell) for cell in row.cells):
            break
        if could_be_header:
            header = row
    return None if positions else header


def _below(header: Row, rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.line > header.line and row.cells != header.cells]
