"""Columns of names or ids. An id often betrays the class, since files tend to be sorted by that."""

import re
from collections.abc import Iterator

import numpy as np

from .data_table import Field

_FEW_VALUES = 10
_ID_HEADERS = r"|#|id|index|idx|row|no\.?|nr\.?|unnamed: 0|.*[\W_]id|id[\W_].*|.*(?:code|row|serial)[\W_]?number"
_ID_HEADER = re.compile(rf"(?i:{_ID_HEADERS})|.*[a-z]I[dD]")
_MEASURE = re.compile(r"[<>≤≥~≈]? ?[-+]?(?:\d*[.,]\d+ ?|\d+ )[^\d\s]{0,8}")


def is_of_ids(field: Field, rows: np.ndarray) -> bool:
    """By its header, and by its values in these rows."""
    values = field.values[rows]
    if _has_id_header(field) and (field.is_text or (field.fault is None and (values % 1 == 0).all())):
        return len(set(values)) > min(2, len(values) / 2)
    if field.fault is not None:  # numbers with a mistake among them
        return False
    if field.is_text:
        distinct = len(set(values))
        return distinct > max(len(values) / 2, _FEW_VALUES) or distinct == len(values) > 2
    return len(values) > 2 and bool(np.ptp(values - rows) == 0)


def doubts_about_ids(field: Field, rows: np.ndarray) -> Iterator[str]:
    """For a column that was taken for names or ids, the signs that it may be something else."""
    values = field.values[rows]
    left_out = f"the column {field.name!r} is left out"
    if _has_id_header(field):
        if 2 * len(set(values)) <= len(values):
            yield (
                f"{left_out} as ids, although its values repeat; if it is a feature, rename it. Rows with the same id "
                "can fall on both sides of a split, which makes the accuracy too high; to prevent that, name the "
                "column as groups (groups=, or --groups)"
            )
    elif field.is_text and field.caveat is not None:
        yield f"{left_out} as names or ids: {field.caveat}"
    elif field.is_text:
        measures = list(filter(_MEASURE.fullmatch, values))
        if 2 * len(measures) > len(values):
            yield f"{left_out}, since it holds text such as {measures[0]!r:.40}; to use it, leave only the numbers"
    elif field.header is not None:
        yield f"{left_out} as row numbers, since it rises by 1 in every row; if it is a feature, shuffle the rows"


def _has_id_header(field: Field) -> bool:
    return field.header is not None and _ID_HEADER.fullmatch(field.header) is not None
