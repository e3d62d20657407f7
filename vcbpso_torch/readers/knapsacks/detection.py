"""Telling which format a text has, and whether what the user said of it fits that."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...problems.knapsack import Knapsack
from ..rows import Row
from ..text import HEAD_CHARACTERS
from .benchmarks import BENCHMARK_FORMATS, MKNAP2_TITLE, Benchmark
from .columns import Choices
from .cursor import split_rows

_PISINGER_START = re.compile(r"(?im)^\W*n[ \t]+\d+\W*\n\W*c[ \t]+\d")
_LETTER = re.compile(r"[^\W\deE]")  # but no exponent
_MOST_LINES_OF_ROWS = 100  # with comments and blank ones
# These two hold as many numbers, so only the width of the first line tells them apart.
_HEADER_WIDTHS = {"sac94": 3, "mknap2": 2}


def read_benchmark(format: str, text: str, name: str, choices: Choices) -> list[Knapsack]:
    if choices.capacity is not None and format != "rows":
        raise ValueError(
            f"a {format} file states its own capacity; leave that argument out or, if this is a table with no header, "
            "give the positions of the columns (--profit 0 --weight 1)"
        )
    _refuse_the_twin(format, text, choices.decimal)
    is_weight_first = _is_weight_first(format, choices)
    file = Benchmark(text, name, choices.decimal, is_weight_first, _single_capacity(choices))
    knapsacks = BENCHMARK_FORMATS[format].read(file)
    for knapsack in knapsacks:
        knapsack.notes = (_order_taken(format, is_weight_first, is_assumed=choices.profit is None),)
    return knapsacks


def _single_capacity(choices: Choices) -> float | None:
    capacity: Any = choices.capacity
    if capacity is None:
        return None
    if isinstance(capacity, Mapping) or np.size(capacity) != 1:
        raise ValueError(f"the format 'rows' needs one number as its capacity, got {capacity!r:.80}")
    return np.ravel(capacity).item()


def _order_taken(format: str, is_weight_first: bool, is_assumed: bool) -> str:
    """No header shows which numbers are the profits, and the wrong ones give a plausible answer."""
    layout = BENCHMARK_FORMATS[format]
    first = layout.profit_column
    if first is None:
        return f"read as {format}, which has the profits before the weights"
    profit, weight = (first + 1, first) if is_weight_first else (first, first + 1)
    note = f"read as {format}: profit from {layout.part} {profit}; weight from {layout.part} {weight}"
    if not is_assumed:
        return note
    swap = f"profit={weight}, weight={profit} (--profit {weight} --weight {profit})"
    return f"{note}. The file has no column names; if the weight comes first, pass {swap}"


def reads_as_two_rows(text: str, choices: Choices) -> bool:
    """With enough items that they are not two lines of a table, or of a file that was cut off."""
    if text.count("\n") > _MOST_LINES_OF_ROWS:
        return False
    try:
        file = Benchmark(text, "", choices.decimal, capacity=_single_capacity(choices))
        (knapsack,) = BENCHMARK_FORMATS["rows"].read(file)
    except ValueError:
        return False
    states_three = choices.capacity is None and split_rows(text)[0].cells[0] == "3"
    return knapsack.n_bits > 3 or (knapsack.n_bits == 3 and states_three)


def detect(text: str, choices: Choices) -> str:
    """The format that the file's start suggests. Where that leaves two, the one under which the whole file reads."""
    head = text[:HEAD_CHARACTERS]
    if _PISINGER_START.search(head):
        return "pisinger"
    if MKNAP2_TITLE.search(head) and "+++++" in head:
        return "mknap2"
    rows = split_rows(head)[:4]
    likely = _likely_formats(rows)
    decimal = choices.decimal
    readable = [format for format in likely if _reads(format, text, decimal)]
    if len(readable) > 1:
        raise ValueError(f"from line {rows[0].line} on, this reads as both {' and '.join(readable)}; pass the format")
    if readable:
        return readable[0]
    if reads_as_two_rows(text, choices):
        return "rows"
    if not likely or choices.capacity is not None:
        return "table"
    if len(rows[0].cells) < 3 and _reads("capacity_first", text, decimal):
        return "capacity_first"
    # It reads as nothing, so choose the format whose error will make the most sense.
    return "table" if all(len(row.cells) == 3 for row in rows) else likely[0]


def _likely_formats(rows: list[Row]) -> list[str]:
    """By the first two rows, the likeliest first. There are none for a table."""
    if not rows:
        return []
    first = rows[0].cells
    second = rows[1].cells if len(rows) > 1 else []
    if any(_LETTER.search(cell) for cell in first + second[:1]):
        return []
    if len(first) == 3:
        return ["sac94"]
    if len(first) == 2:
        return ["kp01", "mknap2"]
    if len(first) == 1 and len(second) <= 1:
        return ["kplib"]
    if len(first) == 1 and len(second) == 3:
        starts_with_an_id = second[0] in ("0", "1")
        return ["jooken", "mknap"] if starts_with_an_id else ["mknap", "jooken"]
    return []


def _refuse_the_twin(format: str, text: str, decimal: str | None) -> None:
    rows = split_rows(text[:HEAD_CHARACTERS])
    if format not in _HEADER_WIDTHS or not rows:
        return
    (twin,) = _HEADER_WIDTHS.keys() - {format}
    if len(rows[0].cells) == _HEADER_WIDTHS[twin] and _reads(twin, text, decimal):
        raise ValueError(f"line {rows[0].line} is the header of the format {twin}, not {format}; pass that format")


def _is_weight_first(format: str, choices: Choices) -> bool:
    """That swap is all that the user can say of a benchmark's columns."""
    names_other_columns = choices.name is not None or choices.quantity not in (None, False)
    first = BENCHMARK_FORMATS[format].profit_column
    if first is None:
        if names_other_columns or choices.profit is not None or choices.weights:
            raise ValueError(f"a {format} file is fixed; for a table, pass a capacity too")
        return False

    second = first + 1
    profit = first if choices.profit is None else choices.profit
    weights = choices.weights or [second]
    order = [str(column) for column in (profit, *weights)]  # the command gives positions as text
    is_swapped = order == [str(second), str(first)]
    if names_other_columns or not (is_swapped or order == [str(first), str(second)]):
        raise ValueError(
            f"a {format} file can only have its weights first (--profit {second} --weight {first}); "
            "for a table, pass a capacity too"
        )
    return is_swapped


def _reads(format: str, text: str, decimal: str | None) -> bool:
    try:
        BENCHMARK_FORMATS[format].read(Benchmark(text, "", decimal))
    except ValueError:
        return False
    return True
