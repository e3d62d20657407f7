"""From columns to features. Every choice rests on the rows that the search sees, so nothing leaks from the others."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._support.checks import counted
from ...problems.classifiers.samples import refuse_past_limits
from .data_table import Field, listed
from .suspect_values import alike_values, measures_left_out

_MOST_VALUES = 50  # of a text column that get a feature each
_FEW_VALUES = 10
_ID_HEADERS = r"|#|id|index|idx|row|no\.?|nr\.?|unnamed: 0|.*[\W_]id|id[\W_].*|.*(?:code|row|serial)[\W_]?number"
_ID_HEADER = re.compile(rf"(?i:{_ID_HEADERS})|.*[a-z]I[dD]")


class Features(NamedTuple):
    values: np.ndarray  # float64 [rows, features]
    names: list[str]
    notes: list[str]
    caveats: list[str]


def encoded(fields: list[Field], is_searched: np.ndarray) -> Features:
    kept = []
    ids = []
    empty = []
    caveats: list[str] = []
    for field in fields:
        rows = np.flatnonzero(is_searched & ~field.is_missing)
        if not len(rows):
            empty.append(field.name)
        elif _is_of_ids(field, rows):
            ids.append(field.name)
            caveats += measures_left_out(field)
        elif field.fault is not None:
            raise ValueError(field.fault)
        else:
            kept.append(field)
            caveats += alike_values(field.name, field.values) if field.is_text else []
    if not kept:
        raise ValueError("no column is left to be a feature, without the class and any names or ids")

    names: list[str] = []
    columns: list[np.ndarray] = []
    for field in kept:
        features = _of_text(field, is_searched) if field.is_text else {field.name: _filled(field, is_searched)}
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
    return Features(np.array(columns, dtype=np.float64).T, names, notes, caveats)


def _is_of_ids(field: Field, rows: np.ndarray) -> bool:
    """By the values in these rows. An id often betrays the class, since files tend to be sorted by that."""
    values = field.values[rows]
    has_id_header = field.header is not None and _ID_HEADER.fullmatch(field.header) is not None
    if field.is_text:
        if field.fault is not None and not has_id_header:  # numbers with a mistake among them
            return False
        distinct = len(set(values))
        return distinct > max(len(values) / 2, _FEW_VALUES) or distinct == len(values) > 2
    if field.fault is not None:
        return False
    counts_the_rows = len(values) > 2 and np.ptp(values - rows) == 0
    return bool(counts_the_rows or (has_id_header and (values % 1 == 0).all() and len(set(values)) > len(values) / 2))


def _filled(field: Field, is_searched: np.ndarray) -> np.ndarray:
    is_missing = field.is_missing
    if not is_missing.any():
        return field.values
    return np.where(is_missing, np.median(field.values[is_searched & ~is_missing]), field.values)


def _of_text(field: Field, is_searched: np.ndarray) -> dict[str, np.ndarray]:
    """A value that has no feature, being rare or only in held-out rows, gets 0 in all of them."""
    counts = Counter(field.values[is_searched & ~field.is_missing])
    commonest = sorted(counts, key=lambda value: (-counts[value], value))[:_MOST_VALUES]
    values = np.where(field.is_missing, commonest[0], field.values)
    if len(commonest) <= 2:
        return {field.name: values == max(commonest)}
    return {f"{field.name}={value}": values == value for value in sorted(commonest)}
