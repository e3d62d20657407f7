"""Dividing a data set's columns into its target, its groups and the rest."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._support.checks import EXACT_LIMIT, counted
from .cells import decimal_of, missing_texts, number_of, text_field, typed
from .data_table import DataTable, Field, Reading, listed

_USUAL_CLASSES = ("none", "unknown")  # also beside numbers, except as Python writes None
_ROUNDED_SUM = 1e-3
_IDLE_SIGNS = re.compile(r"^\+|[.,]0*$")


class Samples(NamedTuple):
    """The rows that have a target."""

    fields: list[Field]  # without the target and the groups
    target: Field
    groups: Field | None
    labels: np.ndarray
    has_target: np.ndarray  # for each row of the table
    n_test_rows: int
    notes: list[str]
    caveats: list[str]


def samples_of(table: DataTable, reading: Reading, is_regression: Callable[[list], bool]) -> Samples:
    """`is_regression` judges the values of the target."""
    if len(table.fields) < 2:
        raise ValueError("it has fewer than two columns, but needs features and a class")
    target = table.fields[-1] if reading.target is None else table.named(reading.target)
    groups = None if reading.groups is None else table.named(reading.groups)
    if groups is target:
        raise ValueError(f"the column {target.name!r} cannot be both the target and the groups")
    left_out = {field.position for field in (target, groups, *map(table.named, reading.ignored)) if field is not None}
    others = [field for field in table.fields if field.position not in left_out]
    decimal, decimal_caveats = (
        (reading.decimal, ()) if reading.decimal else decimal_of(others, table.lines, table.usual_decimal)
    )
    caveats = [*table.caveats, *decimal_caveats]
    n_rows = len(table.lines) - table.n_test_rows
    is_quantity = is_regression(_known_values(target, table, n_rows, decimal))
    if is_quantity:
        target = _as_quantity(target, others, table, reading, caveats)
    elif not target.is_typed:
        target = _as_labels(target, decimal, caveats)

    has_target = ~target.is_missing
    noun, plural = ("target", "targets") if is_quantity else ("class", "classes")
    if not has_target[:n_rows].any():
        raise ValueError(f"no row has a {noun} in the column {target.name!r}")
    if table.n_test_rows and not has_target[n_rows:].any():
        raise ValueError(f"no row of the test set has a {noun} in the column {target.name!r}")
    notes = [*table.notes, f"the {plural} are in the column {target.name!r}"]
    if not has_target.all():
        notes.append(f"left out {counted(np.count_nonzero(~has_target), 'row')} with no {noun}")

    def of_samples(field: Field) -> Field:
        return field._replace(values=field.values[has_target])

    labels = target.values[has_target]
    if not target.is_text and (np.abs(labels) < EXACT_LIMIT).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    if groups is not None and not groups.is_typed:
        groups = text_field(groups, groups.values, missing_texts(set(groups.values)))
    lines = np.array(table.lines)[has_target].tolist()
    return Samples(
        fields=[typed(of_samples(field), lines, decimal) for field in others],
        target=of_samples(target),
        groups=None if groups is None else of_samples(groups),
        labels=labels,
        has_target=has_target,
        n_test_rows=int(has_target[n_rows:].sum()),
        notes=notes,
        caveats=caveats,
    )


def _known_values(target: Field, table: DataTable, n_rows: int, decimal: str) -> list:
    """Those of the first rows, as numbers if they all are. Features that are whole numbers show no decimal mark."""
    numbers = typed(target, table.lines, decimal)
    if numbers.is_text and numbers.fault is None:
        numbers = typed(target, table.lines, ",")
    if numbers.is_text and numbers.fault is not None:  # a few words, which a regression will refuse
        readable = (number_of(cell, decimal) for cell in numbers.values[:n_rows])
        return [number for number in readable if number is not None and math.isfinite(number)]
    return numbers.values[:n_rows][~numbers.is_missing[:n_rows]].tolist()


def _as_quantity(target: Field, others: list[Field], table: DataTable, reading: Reading, caveats: list[str]) -> Field:
    """The target of a regression, which is read as a feature would be."""
    decimal, doubts = (
        (reading.decimal, ()) if reading.decimal else decimal_of([target, *others], table.lines, table.usual_decimal)
    )
    numbers = typed(target, table.lines, decimal)
    if numbers.fault is not None:
        raise ValueError(numbers.fault)
    caveats += [caveat for caveat in (*doubts, numbers.caveat) if caveat is not None and caveat not in caveats]
    if not numbers.is_text:
        caveats += _doubts_about_a_total(numbers, table)
    return numbers


def _doubts_about_a_total(target: Field, table: DataTable) -> Iterator[str]:
    """A row of totals has no class, but it has a number."""
    rows = np.flatnonzero(~target.is_missing[: len(table.lines) - table.n_test_rows])
    *others, last = target.values[rows].tolist() or [0.0]
    if abs(last) > max(map(abs, others), default=math.inf) and math.isclose(last, sum(others), rel_tol=_ROUNDED_SUM):
        line = table.lines[rows[-1]]
        yield f"line {line}: {target.name!r} is the sum of the rows above; if that row is a total, remove it"


def _as_labels(target: Field, decimal: str, caveats: list[str]) -> Field:
    """Numbers if all of them are, and if that keeps different labels apart."""
    distinct = set(target.values)
    missing = missing_texts(distinct)
    numbers = _numbers_among(distinct - missing, decimal)
    spellings = defaultdict(list)
    for cell, number in sorted(numbers.items()):
        spellings[number].append(cell)
    equals = [cells for cells in spellings.values() if len(cells) > 1]
    different = [cells for cells in equals if len({_IDLE_SIGNS.sub("", cell) for cell in cells}) > 1]
    if equals:
        outcome = "different classes, although they are equal as numbers" if different else "one class"
        caveats.append(f"{listed((different or equals)[0])} in the column {target.name!r} were read as {outcome}")
    if numbers:
        missing = distinct - numbers.keys()
    if words := sorted(missing - {"", "?"}):
        count = counted(sum(cell in words for cell in target.values), "row")
        caveats.append(f"left out {count} whose class is {listed(words)}; if that is a class, give it another name")
    if different or not numbers:
        return text_field(target, target.values, missing)
    return Field(target.position, target.header, np.array([numbers.get(cell, math.nan) for cell in target.values]))


def _numbers_among(labels: set[str], decimal: str) -> dict[str, float]:
    """Without those that mean a missing number. There are none if any label is a word."""
    numbers = {}
    for label in labels:
        number = number_of(label, decimal)
        if number is None or (label.lower() in _USUAL_CLASSES and label != "None"):
            return {}
        if not math.isnan(number):
            numbers[label] = number
    return numbers
