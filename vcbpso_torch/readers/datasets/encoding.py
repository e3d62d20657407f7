"""From columns to features. Every choice rests on the rows that the search sees, so nothing leaks from the others."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support.checks import counted
from ...problems.classifiers.samples import refuse_past_limits
from ...problems.features.columns import SourceColumn, imputed
from .data_table import Field, listed
from .ids import doubts_about_ids, is_of_ids
from .suspect_values import alike_values

_MOST_VALUES = 50  # of a text column that get a feature each


class Features(NamedTuple):
    values: np.ndarray  # float64 [rows, features]
    names: list[str]
    sources: list[Field]  # each feature's column
    categories: list[SourceColumn]
    is_missing: np.ndarray  # bool [rows, features], where a value was imputed
    notes: list[str]
    caveats: list[str]


def encoded(fields: list[Field], is_searched: np.ndarray) -> Features:
    kept = []
    ids = []
    empty = []
    caveats: list[str] = []
    n_searched = int(is_searched.sum())
    for field in fields:
        rows = np.flatnonzero(is_searched & ~field.is_missing)
        if not len(rows):
            empty.append(field.name)
        elif is_of_ids(field, rows):
            ids.append(field.name)
            caveats += doubts_about_ids(field, rows)
        elif field.fault is not None:
            raise ValueError(field.fault)
        elif len(rows) < n_searched and _has_one_value(field, rows):
            kept.append(Field(field.position, field.header, (~field.is_missing).astype(np.float64)))
            caveats.append(f"the column {field.name!r} has one value and blanks, which were read as 1 and 0")
        else:
            kept.append(field)
            caveats += _doubts_about_feature(field, rows, n_searched)
    if not kept:
        raise ValueError("no column is left to be a feature, without the class and any names or ids")

    originals = {field.position: field for field in fields}
    missing: list[np.ndarray] = []
    names: list[str] = []
    columns: list[np.ndarray] = []
    sources: list[Field] = []
    categories = []
    for field in kept:
        features = _of_text(field, is_searched) if field.is_text else {field.name: field.values}
        if field.is_text:
            categories.append(SourceColumn(field.name, len(columns), len(columns) + len(features)))
        sources += [originals[field.position]] * len(features)
        missing += [field.is_missing] * len(features)
        names += features.keys()
        columns += features.values()
        refuse_past_limits(len(is_searched), len(columns))

    notes = []
    if ids:
        notes.append(f"left out as names or ids: {listed(ids)}")
    if empty:
        notes.append(f"left out as empty: {listed(empty)}")
    if nominal := [field.name for field in kept if field.is_text]:
        notes.append(f"coded as 0 or 1, with a feature for each value where there are more than two: {listed(nominal)}")
    if n_missing := sum(int(field.is_missing.sum()) for field in kept):
        notes.append(f"filled in {counted(n_missing, 'missing value')} with the column's median or most frequent text")
    is_missing = np.array(missing).T
    values = imputed(np.array(columns, dtype=np.float64).T, is_missing, categories, is_searched)
    return Features(values, names, sources, categories, is_missing, notes, caveats)


def _has_one_value(field: Field, rows: np.ndarray) -> bool:
    """As a column of ticks has. Imputing its blanks would make it constant."""
    values = field.values[rows]
    return len(set(map(str.casefold, values))) == 1 if field.is_text else bool((values == values[0]).all())


def _doubts_about_feature(field: Field, rows: np.ndarray, n_searched: int) -> Iterator[str]:
    if field.caveat is not None:
        yield field.caveat
    if 2 * len(rows) < n_searched:
        yield f"most values of the column {field.name!r} are missing, and were imputed"
    if field.is_text:
        yield from alike_values(field.name, field.values)
        if len(set(field.values[rows])) > _MOST_VALUES:
            yield f"only the {_MOST_VALUES} most frequent values of the column {field.name!r} became features"


def _of_text(field: Field, is_searched: np.ndarray) -> dict[str, np.ndarray]:
    """A value that has no feature, being rare or only in held-out rows, gets 0 in all of them."""
    counts = Counter(field.values[is_searched & ~field.is_missing])
    commonest = sorted(counts, key=lambda value: (-counts[value], value))[:_MOST_VALUES]
    values = field.values
    if len(commonest) <= 2:
        return {field.name: values == max(commonest)}
    return {f"{field.name}={value}": values == value for value in sorted(commonest)}
