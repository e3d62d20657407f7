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
from .text import MAX_FILE_BYTES, Number, is_number, plain_spaces

MAX_CELLS = 20_000_000
_DELIMITERS = ",;\t| "
_HEADER_ROWS = 50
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
    if any(map(_MARKDOWN_RULE.fullmatch, text[:100_000].split("\n"))):
        return _one_of(dict(_markdown_tables(text)), choices, "table", "keep one")
    for delimiter in _DELIMITERS:
        if header := _find_header(_delimited(text[:100_000], delimiter, strict=False), choices):
            if choices.are_positions and delimiter == "," and re.search(r"\d *[;\t|] *\d", text[:1000]):
                continue  # those commas are decimal marks
            rows = _below(header, _delimited(text, delimiter))
            return ItemTable(header, rows, "." if delimiter == "," else None, not text.endswith("\n"))
    first = next(_delimited(text[:100_000], ",", strict=False), Row(1, []))
    raise ValueError(f"line {first.line}: {','.join(first.cells)[:60]!r} starts no benchmark format, and {NO_HEADER}")


def from_frame(frame: Any) -> ItemTable:
    """Its rows count as lines from 1. An index of names is a column too."""
    is_named = frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu"
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    columns += [frame.index.to_series().rename(frame.index.name or "name")] * is_named
    cells = [
        ["" if gap else _cell(value) for value, gap in zip(each.array, each.isna(), strict=True)] for each in columns
    ]
    rows = [Row(line, list(row)) for line, row in enumerate(zip(*cells, strict=True), 1) if any(row)]
    return ItemTable(Row(0, [str(each.name).strip() for each in columns]), rows, ".")


def from_workbook(data: bytes, sheet: Any, choices: Choices) -> ItemTable:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # it never unpacks more than a member declares
            size, members = sum(member.file_size for member in archive.infolist()), archive.namelist()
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
    rows, count = [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        if (count := count + 1 + len(values)) > MAX_CELLS:
            raise ValueError(f"sheet {page.title!r} spans more cells than the limit of {MAX_CELLS:,}")
        if any(value is not None for value in values):
            rows.append(Row(line, ["" if value is None else _cell(value) for value in values]))
    return rows


def _one_of(candidates: dict[str, list[Row]], choices: Choices, kind: str, remedy: str) -> ItemTable:
    headers = {name: header for name, rows in candidates.items() if (header := _find_header(rows, choices))}
    if not headers:
        raise ValueError(f"in {' and '.join(candidates) or f'every {kind}'}, {NO_HEADER}")
    if len(headers) > 1:
        raise ValueError(f"{' and '.join(headers)} could each hold the items; {remedy}")
    ((name, header),) = headers.items()
    return ItemTable(header, _below(header, candidates[name]), ".", notes=(f"read {name}",) * (len(candidates) > 1))


def _markdown_tables(text: str) -> Iterator[tuple[str, list[Row]]]:
    for is_table, block in itertools.groupby(enumerate(text.split("\n"), 1), lambda numbered: "|" in numbered[1]):
        lines = [(number, line.strip()) for number, line in block if not _MARKDOWN_RULE.fullmatch(line)]
        if is_table and lines:
            parts = [(number, re.split(r"(?<!\\)\|", re.sub(r"^\||(?<!\\)\|$", "", line))) for number, line in lines]
            cells = ((number, [cell.replace("\\|", "|").strip(" \t*`") for cell in row]) for number, row in parts)
            yield f"the table on line {lines[0][0]}", [Row(number, row) for number, row in cells if any(row)]


def _from_json(text: str, choices: Choices) -> ItemTable:
    """A list of records, one a line, a dict of columns, or an object that holds those and a capacity."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"a record repeats one of its keys {[key for key, _ in pairs][:9]}")
        return dict(pairs)

    decoder, values, at = json.JSONDecoder(object_pairs_hook=without_repeats), [], 0
    try:
        while start := re.compile(r"\S").search(text, at):
            value, at = decoder.raw_decode(text, start.start())
            values.append(value)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"this JSON is cut off or damaged: {error}") from None
    content, capacity = values[0] if len(values) == 1 else values, None
    if isinstance(content, dict):
        capacity = next((content.pop(key) for key in list(content) if key.lower() in ("capacity", "capacities")), None)
        lists = {key: value for key, value in content.items() if isinstance(value, list)}
        if len(lists) > 1 and len(set(map(len, lists.values()))) > 1:
            raise ValueError(f"the lists {list(lists)} have unequal lengths")
        by_row = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        content = next(iter(lists.values())) if len(lists) == 1 else by_row or [content]
    if all(isinstance(record, dict) for record in content):
        keys = list(dict.fromkeys(key for record in content for key in record))
        content = [keys, *([record.get(key) for key in keys] for record in content)]
    elif not all(isinstance(record, list) for record in content):
        raise ValueError("this JSON is not a list of records")
    # A record's number serves as its line.
    rows = [Row(line, ["" if value is None else _cell(value) for value in row]) for line, row in enumerate(content)]
    if not (header := _find_header(rows, choices)):
        raise ValueError(NO_HEADER)
    return ItemTable(header, _below(header, rows), ".", capacity=capacity)


def _cell(value: Any) -> str:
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
    header = None
    for row in itertools.islice(rows, _HEADER_ROWS):
        if choices.are_positions and is_header(row, choices):
            # The items start where the chosen columns hold a number.
            if any(is_number(row.cells[int(column)]) for column in (choices.profit, *choices.weights)):  # type: ignore[arg-type]
                return header or Row(row.line - 1, [""] * len(row.cells))
        elif header and any(re.match(r"\W*\d", cell) for cell in row.cells):
            break
        if is_header(row, choices):
            header = row
    return None if choices.are_positions else header


def _below(header: Row, rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.line > header.line and row.cells != header.cells]
