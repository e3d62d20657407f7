"""Reading knapsacks from files and data frames."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._support.checks import one_of, switch
from ..._support.files import PathLike
from ..knapsack import Knapsack
from . import sources
from .benchmarks import READERS, detect, read_benchmark
from .columns import Capacity, Choices, Column
from .table import read_table
from .text import read_bytes, read_text

FORMATS = (*READERS, "table")


def read_knapsacks(
    path: PathLike | Any,
    format: str | None = None,
    *,
    capacity: Capacity | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    profit: Column | None = None,
    weight: Column | Sequence[Column] | None = None,
    name: Column | None = None,
    quantity: Column | bool | None = None,
    sheet: Column | None = None,
    keep_totals: bool = False,
) -> list[Knapsack]:
    """Every knapsack in a file, each with its `optimum` if the file states one, and `notes` on how it was read.

    Args:
        path: a benchmark file; a table of items as CSV, Markdown, JSON or .xlsx; or a pandas DataFrame.
        format: a benchmark layout, as docs/files.md lists them, or "table"; by default it is detected.
        capacity: for a table: a number, one for each weight column, or a dict from column names to numbers.
        encoding: needed only for a code page other than Windows-1252.
        decimal: "." or ","; needed only if numbers such as 1,234 leave it open.
        profit, weight, name, quantity: a column's title, or its position counted from 0; by default they are found
            by their titles. `weight` may list several. With `quantity=False` there is one of each item.
        sheet: a workbook's sheet, by title or position.
        keep_totals: take a row for an item even if it is the sum of the others.
    """
    if format is not None:
        one_of("format", format, FORMATS)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    choices = Choices.checked(capacity, profit, weight, name, quantity, decimal, switch("keep_totals", keep_totals))
    is_frame = hasattr(path, "columns")
    source = "the DataFrame" if is_frame else str(Path(path))
    try:
        if is_frame:
            knapsacks = [read_table(sources.from_frame(path), "table", choices)]
        else:
            knapsacks = _read_file(Path(path), format, encoding, sheet, choices)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    for doubt in dict.fromkeys([*choices.doubts, *filter(None, map(_doubt_about, knapsacks))]):
        warnings.warn(f"{source}: {doubt}", UserWarning, stacklevel=2)
    return knapsacks


def _read_file(path: Path, format: str | None, encoding: str | None, sheet: Any, choices: Choices) -> list[Knapsack]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04") and format in (None, "table"):
        return [read_table(sources.from_workbook(data, sheet, choices), path.stem, choices)]
    if sheet is not None:
        raise ValueError("only a workbook has sheets; leave that argument out")
    text = read_text(data, encoding)
    if format is None:
        is_table = sources.is_json(text) or (choices.capacity is not None and choices.profit is not None)
        format = "table" if is_table else detect(text, choices.decimal, choices.capacity is not None)
    if format == "table":
        return [read_table(sources.from_text(text, choices), path.stem, choices)]
    return read_benchmark(format, text, path.stem, choices)


def _doubt_about(knapsack: Knapsack) -> str | None:
    weights, capacities = knapsack.items.rows[1:], knapsack.items.capacities
    if (weights <= capacities[:, None]).all(0).any():
        return None
    return (
        f"no item of {knapsack.name!r} fits the capacity, so the columns may be swapped; if the weight comes first, "
        "pass profit=1, weight=0 (--profit 1 --weight 0), or name the columns"
    )
