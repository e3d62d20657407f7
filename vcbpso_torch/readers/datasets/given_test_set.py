"""Putting the rows of a test set below those of its data set, so that both are read alike."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from .cells import decimal_of, typed
from .data_table import DataTable, Field, Reading, listed


def shares_most_headers(table: DataTable, test: DataTable) -> bool:
    headers, test_headers = ({field.header.lower() for field in own.fields if field.header} for own in (table, test))
    return 2 * len(headers & test_headers) > min(len(headers), len(test_headers))


def with_test_rows(table: DataTable, test: DataTable, reading: Reading) -> DataTable:
    """Columns are matched by their headers, or by their positions if a table has none."""
    unneeded = [*reading.ignored, *([] if reading.groups is None else [reading.groups])]
    counterparts = _counterparts(table, test, {table.named(column).position for column in unneeded})
    fields = []
    test_lines: list[Any] = [f"{line} of the test set" for line in test.lines]
    for field, below in zip(table.fields, counterparts, strict=True):
        if below is None:
            blank = "" if field.is_text else np.nan if test.absent_value is None else test.absent_value
            below = field._replace(values=np.full(len(test_lines), blank, dtype=field.values.dtype))
        elif field.is_text and not below.is_text:
            below = _as_cells(below, field, reading)
        elif below.is_text and not field.is_text:
            below = _as_numbers(below, test_lines, test, reading)
        fault = field.fault or (below.fault and f"in the test set, {below.fault}")
        fields.append(field._replace(values=np.concatenate([field.values, below.values]), fault=fault))
    caveats = [*table.caveats, *(f"in the test set, {caveat}" for caveat in test.caveats)]
    return table._replace(
        fields=fields, lines=[*table.lines, *test_lines], caveats=caveats, n_test_rows=len(test_lines)
    )


def doubts_about_test_rows(fields: Iterable[Field], n_rows: int) -> Iterator[str]:
    """For the columns that became features, whose first rows are not from the test set."""
    for field in fields:
        if field.is_missing[n_rows:].all():
            yield f"the test set has no values in the column {field.name!r}"
        elif field.is_text and (unknown := sorted(set(field.values[n_rows:]) - {"", *field.values[:n_rows]})):
            yield f"only the test set has {listed(unknown):.100} in the column {field.name!r}, so that is encoded as 0"


def _counterparts(table: DataTable, test: DataTable, unneeded: Collection[int]) -> list[Field | None]:
    headers, test_headers = ([field.header for field in own.fields] for own in (table, test))
    if headers == test_headers or not any(headers) or not any(test_headers):
        if len(headers) != len(test_headers):
            raise ValueError(f"the test set has {len(test_headers):,} columns, but the data set has {len(headers):,}")
        return list(test.fields)
    by_name: dict[str, list[Field]] = {}
    for field in test.fields:
        by_name.setdefault(field.name.lower(), []).append(field)
    counterparts: list[Field | None] = []
    for field in table.fields:
        found = by_name.get(field.name.lower(), [])
        found = [each for each in found if each.name == field.name] or found
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns of the test set are called {field.name!r}; rename them")
        if not found and field.position not in unneeded and test.absent_value is None:
            raise ValueError(f"the test set lacks the column {field.name!r}; add it there, or ignore it")
        counterparts.append(found[0] if found else None)
    return counterparts


def _as_cells(numbers: Field, above: Field, reading: Reading) -> Field:
    """As a file would have written them, with the decimal mark of the cells above."""
    decimal = reading.decimal or decimal_of([above], range(len(above.values)), ".").mark
    texts = ["" if np.isnan(number) else np.format_float_positional(number, trim="-") for number in numbers.values]
    return numbers._replace(values=np.array([text.replace(".", decimal) for text in texts], dtype=object))


def _as_numbers(cells: Field, lines: list[Any], test: DataTable, reading: Reading) -> Field:
    decimal = reading.decimal or decimal_of([cells], lines, test.usual_decimal).mark
    numbers = typed(cells._replace(is_typed=False), lines, decimal)
    if numbers.is_text:
        raise ValueError(f"the column {cells.name!r} has numbers in the data set, but text in the test set")
    return numbers
