"""A user's own table of items, with a header row."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..knapsack import Knapsack
from .rows import Row
from .text import amount, decimal_mark

Capacity = float | Sequence[float] | Mapping[str, float]

_DELIMITERS = ",;\t| "
_HEADER_ROWS = 50
_PROFIT_WORDS = {"profit", "value"}
_WEIGHT_WORDS = {"weight", "mass", "volume", "size", "cost"}
_NAME_WORDS = ("name", "item", "label", "title", "description", "id")
_TOTAL_NAMES = {"", "total", "totals", "sum", "grand total"}


def read_table(text: str, name: str, capacity: Capacity | None, decimal: str | None) -> Knapsack:
    delimiter, header = _find_header(text, capacity)
    profit, weights = _profit_column(header), _weight_columns(header, capacity)
    limits = _capacities(header, weights, capacity)
    columns = [profit, *weights]
    rows = [row for row in _rows(text, delimiter) if row.line > header.line and row.cells != header.cells]
    if not rows:
        raise ValueError(f"no items follow the header on line {header.line}")
    _check_widths(rows, header, max(columns), ends_with_newline=text.endswith("\n"))
    cells = ((row.line, row.cells[column]) for row in rows for column in columns)
    decimal = decimal or decimal_mark(cells, "." if delimiter == "," else None)
    numbers = np.array([[amount(row.cells[c], decimal, row.line, header.cells[c]) for c in columns] for row in rows])

    column = _name_column(header, rows[0], columns)
    names = None if column is None else [row.cells[column] if column < len(row.cells) else "" for row in rows]
    if names and len(names) > 1 and names[-1].lower().strip(" :") in _TOTAL_NAMES:
        if np.allclose(numbers[:-1].sum(axis=0), numbers[-1]):
            numbers, names = numbers[:-1], names[:-1]
        elif names[-1]:
            raise ValueError(
                f"line {rows[-1].line}: {names[-1]!r} is not the sum of the rows above; remove or rename it"
            )
    loads = numbers[:, 1:].T
    if len(limits) == 1:
        return Knapsack(numbers[:, 0], loads[0], limits[0], name=name, item_names=names)
    return Knapsack(numbers[:, 0], loads, limits, name=name, item_names=names)


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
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


def _words(title: str) -> set[str]:
    """A title's words in the singular, without its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*", "", title))
    return {word.removesuffix("s") if word != "mass" else word for word in re.findall(r"[^\W\d_]+", spaced.lower())}


def _titled(header: Row, words: set[str]) -> list[int]:
    """The columns that have one of these words, apart from ratios such as "value per weight"."""
    titles = [(re.sub(r"[(\[].*", "", title), _words(title)) for title in header.cells]
    return [c for c, (title, own) in enumerate(titles) if own & words and "per" not in own and "/" not in title]


def _find_header(text: str, capacity: Capacity | None) -> tuple[str, Row]:
    for delimiter in _DELIMITERS:
        header = None
        for row in itertools.islice(_rows(text[:100_000], delimiter, strict=False), _HEADER_ROWS):
            if header and any(re.match(r"\W*\d", cell) for cell in row.cells):
                break
            profits = _titled(row, _PROFIT_WORDS)
            has_weights = isinstance(capacity, Mapping) or set(_titled(row, _WEIGHT_WORDS)) - set(profits)
            if profits and has_weights and len(row.cells) > 1:
                header = row  # a title may use the same words, so the last such row above the numbers counts
        if header:
            return delimiter, header
    first = next(_rows(text[:100_000], ",", strict=False), Row(1, []))
    raise ValueError(
        f"line {first.line}: {','.join(first.cells)[:60]!r} starts no benchmark format, and no header row names "
        "a 'profit' or 'value' column and a 'weight' column"
    )


def _profit_column(header: Row) -> int:
    columns = _titled(header, _PROFIT_WORDS)
    if len(columns) > 1:
        raise ValueError(f"line {header.line}: {_titles(header, columns)} could each be the profit; rename all but one")
    return columns[0]


def _weight_columns(header: Row, capacity: Capacity | None) -> list[int]:
    if not isinstance(capacity, Mapping):
        columns = [column for column in _titled(header, _WEIGHT_WORDS) if column != _profit_column(header)]
        if len({header.cells[column].lower() for column in columns}) < len(columns):
            raise ValueError(f"line {header.line}: the columns {_titles(header, columns)} need different names")
        return columns
    columns = []
    for wanted in capacity:
        exact = [c for c, title in enumerate(header.cells) if title.lower() == wanted.strip().lower()]
        found = exact or _titled(header, _words(wanted))
        if len(found) != 1:
            every = _titles(header, range(len(header.cells)))
            raise ValueError(f"line {header.line}: capacity names {wanted!r}, which is not just one of {every}")
        columns += found
    return columns


def _capacities(header: Row, weights: list[int], capacity: Capacity | None) -> list[float]:
    titles = _titles(header, weights)
    if capacity is None:
        raise ValueError(f"a table states no capacity; pass one for {titles} (capacity=, or --capacity)")
    limits = list(capacity.values()) if isinstance(capacity, Mapping) else np.ravel(capacity).tolist()
    if len(limits) != len(weights) or not limits:
        raise ValueError(
            f"line {header.line} has the weight columns {titles}, but there are {len(limits)} capacities; "
            "give one for each, or name the columns that count (capacity={'weight': 15}, or --capacity weight=15)"
        )
    return limits


def _name_column(header: Row, first: Row, taken: list[int]) -> int | None:
    titled = (column for word in _NAME_WORDS for column in _titled(header, {word}))
    with_text = (column for column, cell in enumerate(first.cells) if re.search(r"[^\W\d_]", cell))
    return next((column for column in itertools.chain(titled, with_text) if column not in taken), None)


def _check_widths(rows: list[Row], header: Row, last_needed: int, ends_with_newline: bool) -> None:
    width = max(column for column, title in enumerate(header.cells) if title) + 1
    for row in rows:
        if any(row.cells[width:]):
            raise ValueError(f"line {row.line} has more cells than the header's {width}; quote cells that hold a comma")
        stops_short = row is rows[-1] and not ends_with_newline and len(row.cells) < width
        if len(row.cells) <= last_needed or stops_short:
            raise ValueError(f"line {row.line} is cut off: it has {len(row.cells)} cells, and the header has {width}")


def _titles(header: Row, columns: Sequence[int]) -> str:
    return ", ".join(repr(header.cells[column]) for column in columns)
