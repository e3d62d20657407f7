"""Finding the column headers of a table: above its items, or to their left."""

import itertools
import re
from collections.abc import Iterable

from ..rows import Row
from ..text import is_number
from .columns import Choices, is_header
from .item_table import ItemTable, StatedCapacity

HEADER_ROWS = 50
_CAPACITY_NAME = re.compile(r"(?i)capacity\W*")


def find_header(rows: Iterable[Row], choices: Choices) -> Row | None:
    """A caption may use the same words, so the last such row above the numbers counts."""
    positions = choices.positions
    header = None
    for row in itertools.islice(rows, HEADER_ROWS):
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


def rows_below(header: Row, rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.line > header.line and row.cells != header.cells]


def table_in(rows: list[Row], choices: Choices) -> ItemTable | None:
    """For rows whose numbers have a decimal point unless they show otherwise."""
    header = find_header(rows, choices)
    if header is None:
        return transposed_table(rows, choices, usual_decimal=".")
    return ItemTable(header, rows_below(header, rows), usual_decimal=".")


def transposed_table(rows: list[Row], choices: Choices, usual_decimal: str | None) -> ItemTable | None:
    """A table with a row of profits and a row of weights, each after its name. Another may state the capacity."""
    if len(rows) > HEADER_ROWS or choices.positions:
        return None
    margin = min((_leading_blanks(row) for row in rows), default=0)
    with_values = [row.cells[margin:] for row in rows if any(row.cells[margin + 1 :])]
    lines = [cells for cells in with_values if not _CAPACITY_NAME.fullmatch(cells[0])]
    header = Row(1, [cells[0].rstrip(" :=") for cells in lines])
    # With the wrong delimiter, the names would end in the first item's numbers.
    if not is_header(header, choices) or sum(column_name[-1:].isdigit() for column_name in header.cells) > 1:
        return None
    stated = [cell for cells in with_values if _CAPACITY_NAME.fullmatch(cells[0]) for cell in cells[1:] if cell]
    columns = itertools.zip_longest(*(cells[1:] for cells in lines), fillvalue="")
    return ItemTable(
        header,
        [Row(line, list(cells)) for line, cells in enumerate(columns, 2) if any(cells)],
        usual_decimal,
        is_transposed=True,
        capacities=[StatedCapacity(None, cell) for cell in stated],
        notes=("read each column as an item",),
    )


def _leading_blanks(row: Row) -> int:
    return next((column for column, cell in enumerate(row.cells) if cell), len(row.cells))
