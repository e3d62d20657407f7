"""Rows of text cells, and reading them from delimited text such as CSV."""

import csv
import io
import numbers
import re
from collections.abc import Iterator
from typing import NamedTuple

Column = str | int
MAX_CELLS = 20_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Blank past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def check_columns(*columns: object) -> None:
    for column in columns:
        if isinstance(column, bool) or not isinstance(column, str | numbers.Integral | None):
            raise TypeError(f"a column must be given by its name or its position from 0, got {column!r:.80}")


def delimited(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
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
