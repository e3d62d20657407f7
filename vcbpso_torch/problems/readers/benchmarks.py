"""The formats of the public knapsack benchmarks."""

import itertools
import re
from collections.abc import Callable

import numpy as np

from ..knapsack import Knapsack
from .columns import Choices
from .rows import Cursor, split_rows
from .text import is_number

_PISINGER_START = re.compile(r"(?im)^\W*n[ \t]+\d+\W*\n\W*c[ \t]+\d")
_MKNAP2_TITLE = re.compile(r"(?i)^\s*problem\s+(\S+)\s*$", re.MULTILINE)
_HEAD_CHARACTERS = 100_000


def read_kp01(text: str, name: str, decimal: str | None, swapped: bool = False) -> list[Knapsack]:
    cursor = Cursor(split_rows(text), decimal)
    count, capacity = cursor.row("the header", "items", "capacity")
    profits, weights = _items(cursor, cursor.count(count, "items"), *_pair(swapped))
    optimum = None
    if not cursor.at_end:
        cells = cursor.cells("the optimal selection")
        if set(cells) - {"0", "1"}:
            raise ValueError(f"line {cursor.line}: more items than the {len(profits):,} that the header claims")
        if len(cells) != len(profits):
            raise ValueError(f"line {cursor.line} is cut off or too long: {len(cells)} bits for {len(profits)} items")
        optimum, excess = map(float, Knapsack(profits, weights, capacity).evaluate(np.array(cells) == "1"))
        if excess:
            raise ValueError(f"line {cursor.line}: the stated optimal selection is overweight by {excess:g}")
    cursor.finish("the optimal selection")
    return [Knapsack(profits, weights, capacity, name=name, optimum=optimum)]


def read_capacity_first(text: str, name: str, decimal: str | None, swapped: bool = False) -> list[Knapsack]:
    cursor = Cursor(split_rows(text), decimal)
    capacity, count = cursor.wrapped(2, "header number")
    cursor.end_line("the capacity and the number of items")
    profits, weights = _items(cursor, cursor.count(count, "items"), *_pair(swapped))
    cursor.finish(f"the {len(profits):,} items that the header claims")
    return [Knapsack(profits, weights, capacity, name=name)]


def read_kplib(text: str, name: str, decimal: str | None, swapped: bool = False) -> list[Knapsack]:
    cursor = Cursor(split_rows(text), decimal)
    count = cursor.count(cursor.row("the number of items", "items")[0], "items")
    (capacity,) = cursor.row("the capacity", "capacity")
    profits, weights = _items(cursor, count, *_pair(swapped))
    cursor.finish(f"the {count:,} items that the header claims")
    return [Knapsack(profits, weights, capacity, name=name)]


def read_jooken(text: str, name: str, decimal: str | None, swapped: bool = False) -> list[Knapsack]:
    cursor = Cursor(split_rows(text), decimal)
    count = cursor.count(cursor.row("the number of items", "items")[0], "items")
    profits, weights = _items(cursor, count, "id", *_pair(swapped))
    (capacity,) = cursor.row("the capacity", "capacity")
    cursor.finish("the capacity")
    return [Knapsack(profits, weights, capacity, name=name)]


def read_pisinger(text: str, name: str, decimal: str | None) -> list[Knapsack]:
    rows = [row for row in split_rows(text, commas_separate=True) if set("".join(row.cells)) != {"-"}]
    cursor = Cursor(rows, ".")
    knapsacks: list[Knapsack] = []

    def labelled(label: str) -> float:
        cells = cursor.cells(f"'{label} NUMBER'")
        if len(cells) != 2 or cells[0].lower() != label:
            raise ValueError(f"line {cursor.line}: expected '{label} NUMBER', got {' '.join(cells)[:60]!r}")
        return cursor.number(cells[1], label)

    while not (cursor.at_end and knapsacks):
        title = " ".join(cursor.cells("an instance's name"))
        count, capacity, optimum = cursor.count(labelled("n"), "items"), labelled("c"), labelled("z")
        if cursor.cells("'time NUMBER'")[0].lower() != "time":
            raise ValueError(f"line {cursor.line}: expected 'time NUMBER'")
        profits, weights = _items(cursor, count, "index", "profit", "weight", "x")
        knapsacks.append(Knapsack(profits, weights, capacity, name=title, optimum=optimum))
    return knapsacks


def read_mknap(text: str, name: str, decimal: str | None) -> list[Knapsack]:
    cursor = Cursor(split_rows(text), decimal)
    instances = cursor.count(cursor.wrapped(1, "instance count")[0], "instances")
    knapsacks = [_or_library_instance(cursor, f"{name}#{index}") for index in range(instances)]
    cursor.finish(f"the {instances:,} instances that the header claims")
    return knapsacks


def read_sac94(text: str, name: str, decimal: str | None) -> list[Knapsack]:
    cursor = Cursor(split_rows(text), decimal)
    knapsack = _or_library_instance(cursor, name)
    cursor.finish("the capacities")
    return [knapsack]


def _or_library_instance(cursor: Cursor, name: str) -> Knapsack:
    items, constraints, optimum = cursor.wrapped(3, "header number")
    n, m = cursor.count(items, "items"), cursor.count(constraints, "constraints")
    profits, weights = cursor.wrapped(n, "profit"), np.reshape(cursor.wrapped(m * n, "weight"), (m, n))
    return Knapsack(profits, weights, cursor.wrapped(m, "capacity"), name=name, optimum=optimum or None)


def read_mknap2(text: str, name: str, decimal: str | None) -> list[Knapsack]:
    rows = [row for row in split_rows(text) if set("".join(row.cells)) != {"+"}]
    starts = [index for index, row in enumerate(rows) if _MKNAP2_TITLE.match(" ".join(row.cells))]
    spans = itertools.pairwise([*starts, len(rows)])
    blocks = [(rows[start].cells[1], rows[start].line, rows[start + 1 : end]) for start, end in spans]
    if starts and starts[0] and all(is_number(cell) for row in rows[: starts[0]] for cell in row.cells):
        raise ValueError(f"line {rows[0].line}: these numbers come before any 'problem NAME', and would be left unread")
    knapsacks = []
    for title, line, block in blocks or [(name, 1, rows)]:  # with no titles, it is one bare instance
        cursor = Cursor(block, decimal)
        cursor.line = line
        constraints, items = cursor.wrapped(2, "header number")
        m, n = cursor.count(constraints, "constraints"), cursor.count(items, "items")
        profits, capacities = cursor.wrapped(n, "profit"), cursor.wrapped(m, "capacity")
        weights, (optimum,) = np.reshape(cursor.wrapped(m * n, "weight"), (m, n)), cursor.wrapped(1, "optimum")
        cursor.finish("the optimum")
        knapsacks.append(Knapsack(profits, weights, capacities, name=title, optimum=optimum or None))
    return knapsacks


def _items(cursor: Cursor, count: int, *roles: str) -> np.ndarray:
    """The profits and the weights, from lines with a number for each role."""
    lines = np.array([cursor.row(f"item {item + 1:,} of {count:,}", *roles) for item in range(count)])
    return lines.T[[roles.index("profit"), roles.index("weight")]]


def _pair(swapped: bool) -> tuple[str, str]:
    return ("weight", "profit") if swapped else ("profit", "weight")


READERS: dict[str, Callable[..., list[Knapsack]]] = {
    "kp01": read_kp01,
    "capacity_first": read_capacity_first,
    "kplib": read_kplib,
    "jooken": read_jooken,
    "pisinger": read_pisinger,
    "mknap": read_mknap,
    "mknap2": read_mknap2,
    "sac94": read_sac94,
}
# These two hold as many numbers, so only the first line tells them apart.
_TWINS = {("mknap2", 3): "sac94", ("sac94", 2): "mknap2"}
_ITEM_COLUMNS = {"kp01": 0, "capacity_first": 0, "kplib": 0, "jooken": 1}  # the place of the profit; the weight is next


def read_benchmark(format: str, text: str, name: str, choices: Choices) -> list[Knapsack]:
    if choices.capacity is not None:
        raise ValueError(
            f"a {format} file states its own capacity; leave that argument out or, if this is a table with no header, "
            "say which column is which (--profit 0 --weight 1)"
        )
    first = split_rows(text[:_HEAD_CHARACTERS])[:1]
    twin = _TWINS.get((format, len(first[0].cells))) if first else None
    if twin and _reads(twin, text, choices.decimal):
        raise ValueError(f"line {first[0].line} is the header of the format {twin}, not {format}; pass that format")
    place = _ITEM_COLUMNS.get(format, -9)
    order = [str(place if choices.profit is None else choices.profit), *map(str, choices.weights or [place + 1])]
    is_swapped = order == [str(place + 1), str(place)]
    if (
        choices.name is not None
        or choices.quantity not in (None, False)
        or not (is_swapped or order == [str(place), str(place + 1)])
    ):
        swap = f"can only have its weights first (--profit {place + 1} --weight {place})" if place >= 0 else "is fixed"
        raise ValueError(f"a {format} file {swap}; for a table, pass a capacity too")
    return READERS[format](text, name, choices.decimal, *[is_swapped] * (place >= 0))


def detect(text: str, decimal: str | None, has_capacity: bool) -> str:
    """The format that the file's start suggests. Where that leaves two, the one under which the whole file reads."""
    head = text[:_HEAD_CHARACTERS]
    if _PISINGER_START.search(head):
        return "pisinger"
    if _MKNAP2_TITLE.search(head) and "+++++" in head:
        return "mknap2"
    rows = split_rows(head)[:4]
    if not rows or any(re.search(r"[^\W\deE]", cell) for row in rows[:2] for cell in row.cells[:1] + rows[0].cells):
        return "table"
    widths = [len(row.cells) for row in rows]
    if widths[0] == 2:
        likely = ["kp01", "mknap2"]
    elif widths[0] == 1 and widths[1:2] in ([], [1]):
        likely = ["kplib"]
    elif widths[0] == 3:
        likely = ["sac94"]
    elif widths[:2] == [1, 3]:
        likely = ["jooken", "mknap"] if rows[1].cells[0] in ("0", "1") else ["mknap", "jooken"]
    else:
        return "table"
    readable = [format for format in likely if len(likely) > 1 and _reads(format, text, decimal)]
    if len(readable) > 1:
        raise ValueError(f"from line {rows[0].line} on, this reads as both {' and '.join(readable)}; pass the format")
    if readable or _reads(likely[0], text, decimal):
        return (readable or likely)[0]
    if has_capacity:
        return "table"
    if widths[0] < 3 and _reads("capacity_first", text, decimal):
        return "capacity_first"
    return "table" if set(widths) == {3} else likely[0]


def _reads(format: str, text: str, decimal: str | None) -> bool:
    try:
        READERS[format](text, "", decimal)
    except ValueError:
        return False
    return True
