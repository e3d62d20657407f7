"""Reading knapsacks from files."""

from pathlib import Path

from ..._checks import one_of
from ..._files import PathLike
from ..knapsack import Knapsack
from .benchmarks import READERS, detect
from .table import Capacity, read_table
from .text import read_text

FORMATS = (*READERS, "table")


def read_knapsacks(
    path: PathLike,
    format: str | None = None,
    *,
    capacity: Capacity | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[Knapsack]:
    """Every knapsack in a file, each with its `optimum` if the file states one.

    Args:
        path: a benchmark file, or a table of items with a header row.
        format: "kp01", "kplib", "jooken", "pisinger", "mknap", "mknap2" or "table"; by default it is detected.
        capacity: for a table: a number, one for each weight column, or a dict from column names to numbers.
        encoding: needed only for a code page other than Windows-1252.
        decimal: "." or ","; needed only if numbers such as 1,234 leave it open.
    """
    path = Path(path)
    if format is not None:
        one_of("format", format, FORMATS)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    try:
        text = read_text(path, encoding)
        format = format or detect(text, decimal)
        if format == "table":
            return [read_table(text, path.stem, capacity, decimal)]
        if capacity is not None:
            raise ValueError(f"a {format} file states its own capacity; leave that argument out")
        return READERS[format](text, path.stem, decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
