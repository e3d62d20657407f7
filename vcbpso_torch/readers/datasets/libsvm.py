"""The sparse format of LIBSVM and SVMlight: each line has a label, and `index:value` for each feature that is not 0."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...problems.classifiers.samples import refuse_past_limits
from ..rows import Row
from ..text import HEAD_CHARACTERS
from .cells import numeric_field
from .data_table import DataTable, untyped_field

_ENTRY = re.compile(r"(\d{1,18}):([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|NaN)", re.ASCII)
_LABELS = re.compile(r"[-+]?[\w.]+(?:,\d+)*")
_SAMPLED_LINES = 10
_SAMPLED_ENTRIES = 5


class _SparseRow(NamedTuple):
    indices: np.ndarray
    values: np.ndarray


def is_libsvm(text: str) -> bool:
    with_entries = (row.cells for row in _rows(text[:HEAD_CHARACTERS]) if len(row.cells) > 1)
    fits = [
        bool(_LABELS.fullmatch(label)) and all(map(_ENTRY.fullmatch, entries[:_SAMPLED_ENTRIES]))
        for label, *entries in itertools.islice(with_entries, _SAMPLED_LINES)
    ]
    return 2 * sum(fits) > len(fits)


def from_libsvm(text: str) -> DataTable:
    """The features are named after their indices, which start from 1 unless the file has a 0."""
    refuse_past_limits(text.count("\n") // 2, 1)  # fewer lines may be within the limit, if some are blank
    lines = []
    labels = []
    entries = []
    for row in _rows(text):
        lines.append(row.line)
        labels.append(_label_of(row))
        entries.append(_entries_of(row))
    indices = np.concatenate([own.indices for own in entries])
    first = min(1, int(indices.min()))
    n_features = int(indices.max()) + 1 - first
    refuse_past_limits(len(lines), n_features)

    columns = np.zeros((n_features, len(lines)))
    for place, own in enumerate(entries):
        columns[own.indices - first, place] = own.values
    fields = [numeric_field(place, f"x{place + first}", column, lines) for place, column in enumerate(columns)]
    note = "read as LIBSVM, so a feature that a line does not list is 0"
    return DataTable([*fields, untyped_field(n_features, "label", labels)], lines, [note], absent_value=0.0)


def _rows(text: str) -> Iterator[Row]:
    """Without comments and query ids."""
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell for cell in line.partition("#")[0].split() if not cell.startswith("qid:")]
        if cells:
            yield Row(number, cells)


def _label_of(row: Row) -> str:
    label = row.cells[0]
    if "," in label or ":" in label:
        raise ValueError(f"line {row.line} of this LIBSVM file must start with a single label, got {label[:40]!r}")
    return label


def _entries_of(row: Row) -> _SparseRow:
    values = {}
    for cell in row.cells[1:]:
        entry = _ENTRY.fullmatch(cell)
        if entry is None:
            raise ValueError(f"line {row.line} of this LIBSVM file has {cell[:40]!r} in place of index:value")
        values[int(entry[1])] = float(entry[2])
    if len(values) < len(row.cells) - 1:
        raise ValueError(f"line {row.line} of this LIBSVM file repeats an index")
    return _SparseRow(np.fromiter(values, np.int64), np.fromiter(values.values(), np.float64))
