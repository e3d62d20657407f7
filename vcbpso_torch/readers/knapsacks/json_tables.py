"""A table as JSON: records, columns, or any form that pandas writes, perhaps in an object with capacities."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..rows import Row
from ..text import as_cell, is_number
from .columns import UNIT_WORDS, Choices, is_header, may_matter, no_header
from .headers import table_in
from .item_table import ItemTable, StatedCapacity

_NOT_SPACE = re.compile(r"\S")
_KEY_WORD = re.compile(r"[A-Z]?[^\W_A-Z]+|[A-Z]+(?![a-z])")
_CAPACITY_WORDS = {"capacity", "capacities"}
_LIMIT_WORDS = {"limit", "limits", "max", "maximum"}
_IDLE_WORDS = {"knapsack", "bag", "total", "in", *UNIT_WORDS}
# A key that few records have would give all of them a cell, so only some such keys become columns.
_RARE_SHARE = 1 / 8
_MOST_RARE_KEYS = 12


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\[\s*[\[{]|\{\s*")', text))


def from_json(text: str, choices: Choices) -> ItemTable:
    try:
        values = _values_in(text)
        return _table(values[0] if len(values) == 1 else values, choices)
    except RecursionError:
        raise ValueError("this JSON is nested too deeply to be a table") from None


def _values_in(text: str) -> list[Any]:
    """All that stand one after another."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            raise ValueError(f"a record repeats one of its keys {[key for key, _ in pairs][:9]}")
        return content

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    values = []
    start = _NOT_SPACE.search(text)
    while start is not None:
        try:
            value, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise ValueError(f"this JSON is cut off or damaged: {error}") from None
        values.append(value)
        start = _NOT_SPACE.search(text, end)
    return values


def _table(content: Any, choices: Choices) -> ItemTable:
    if isinstance(content, list):
        return _from_list(content, choices)
    if _is_grid(content):
        return _from_grid(content, choices)
    stated = {key: list(_capacities(key, value)) for key, value in content.items()}
    rest = {key: value for key, value in content.items() if not stated[key]}
    capacities = [capacity for of_key in stated.values() for capacity in of_key]
    if sum(any(capacity.column is None for capacity in of_key) for of_key in stated.values()) > 1:
        raise ValueError(f"{[key for key in stated if stated[key]]} could each be the capacity; keep one")
    table = _from_object(rest, choices)
    return table._replace(capacities=[*capacities, *table.capacities])


def _capacities(key: str, value: Any) -> Iterator[StatedCapacity]:
    """Under a key such as "capacity", "volume_capacity" or "maxWeight"."""
    words = [word.lower() for word in _KEY_WORD.findall(key)]
    is_certain = not _CAPACITY_WORDS.isdisjoint(words)
    if value is None or (not is_certain and _LIMIT_WORDS.isdisjoint(words)):
        return
    column = " ".join(word for word in words if word not in _CAPACITY_WORDS | _LIMIT_WORDS | _IDLE_WORDS)
    if not isinstance(value, dict | list):
        cell = as_cell(value)
        if key.lower() in _CAPACITY_WORDS or (is_number(cell) and (column or is_certain)):
            yield StatedCapacity(column or None, cell, is_certain)
    elif column:
        return  # it is a column itself
    elif isinstance(value, dict):
        yield from (StatedCapacity(name, as_cell(number), is_certain) for name, number in value.items())
    elif is_certain:
        yield from (StatedCapacity(None, as_cell(number)) for number in value)


def _from_object(content: dict[str, Any], choices: Choices) -> ItemTable:
    """Its one list or object; or its several lists as columns; or else the object itself, as one record."""
    lists = {key: value for key, value in content.items() if isinstance(value, list)}
    objects = {key: value for key, value in content.items() if isinstance(value, dict)}
    if lists.keys() >= {"columns", "data"} and all(isinstance(row, list) for row in lists["data"]):
        return _from_split(lists["columns"], lists["data"], lists.get("index", []), choices)
    if len(lists) == 1:
        (only_list,) = lists.values()
        return _from_list(only_list, choices)
    if lists:
        if len(set(map(len, lists.values()))) > 1:
            raise ValueError(f"the lists {list(lists)[:9]} have unequal lengths")
        return _from_rows([list(lists), *zip(*lists.values(), strict=True)], choices)
    if not objects or is_header(Row(0, [key for key in content if key not in objects]), choices):
        return _from_records([content], choices)
    if len(objects) == 1:
        (only_object,) = objects.values()
        return _table(only_object, choices)
    return _from_grid(objects, choices)


def _is_grid(content: dict[str, Any]) -> bool:
    """Several objects with the same keys, as pandas writes a frame by default."""
    first = next(iter(content.values()), None)
    if not isinstance(first, dict) or len(content) == 1:
        return False
    return all(isinstance(inner, dict) and inner.keys() == first.keys() for inner in content.values())


def _from_grid(grid: dict[str, dict[str, Any]], choices: Choices) -> ItemTable:
    """An object for each column, or one for each item."""
    outer_keys = Row(0, list(grid))
    if choices.positions:
        are_columns = not all(key.isdecimal() for key in grid)
    else:
        are_columns = is_header(outer_keys, choices) and not is_header(Row(0, list(grid[outer_keys.cells[0]])), choices)
    records = grid
    if are_columns:
        records = {}
        for column_name, column in grid.items():
            for label, value in column.items():
                records.setdefault(label, {})[column_name] = value
    return _with_labels(_from_records(list(records.values()), choices), list(records))


def _from_split(names: list[Any], rows: list[list[Any]], labels: list[Any], choices: Choices) -> ItemTable:
    table = _from_rows([names, *rows], choices)
    return _with_labels(table, labels) if len(labels) == len(rows) else table


def _with_labels(table: ItemTable, labels: list[Any]) -> ItemTable:
    """An index of names is a column too. A row's line is its number among the records."""
    if table.is_transposed or all(str(label).isdecimal() for label in labels):
        return table
    width = len(table.header.cells)
    rows = [Row(row.line, [*map(row.cell, range(width)), as_cell(labels[row.line - 1])]) for row in table.rows]
    return table._replace(header=Row(0, [*table.header.cells, "name"]), rows=rows)


def _from_list(content: list[Any], choices: Choices) -> ItemTable:
    if all(isinstance(record, dict) for record in content):
        return _from_records(content, choices)
    if not all(isinstance(record, list) for record in content):
        raise ValueError("this JSON is not a list of records")
    return _from_rows(content, choices)


def _from_records(records: list[dict[str, Any]], choices: Choices) -> ItemTable:
    counts = Counter(key for record in records for key in record)
    rare = [key for key, count in counts.items() if count < _RARE_SHARE * len(records)]
    if len(rare) > _MOST_RARE_KEYS:
        rare.sort(key=lambda key: not may_matter(key, choices))
    left_out = set(rare[_MOST_RARE_KEYS:])
    keys = [key for key in counts if key not in left_out]
    table = _from_rows([keys, *([record.get(key) for key in keys] for record in records)], choices)
    notes = (f"ignored {len(left_out):,} keys that few records have",) if left_out else ()
    return table._replace(notes=table.notes + notes)


def _from_rows(content: list[Any], choices: Choices) -> ItemTable:
    """A record's number serves as its line."""
    rows = [Row(line, list(map(as_cell, record))) for line, record in enumerate(content)]
    table = table_in(rows, choices)
    if table is None:
        raise ValueError(no_header(choices))
    return table
