"""Reading a feature selection from a file or a data frame."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...._support.checks import real, switch, whole
from ...._support.files import PathLike
from ....classifiers.folds import MAX_SEED, held_out_rows
from ...feature_selection import MOST_HELD_OUT, FeatureSelection
from ...samples import checked_target
from ..columns import Column
from ..text import ZIP_START, checked_decimal, read_bytes, read_text
from .arff import from_arff, is_arff
from .doubts import alike_values
from .encoding import encoded
from .matlab import from_matlab, is_matlab
from .spreadsheets import from_delimited, from_frame, from_workbook
from .table import DataTable, Reading

_MOST_WARNINGS = 5


def read_dataset(
    path: PathLike | Any,
    target: Column | None = None,
    *,
    ignore: Column | Sequence[Column] = (),
    header: bool | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **settings: Any,
) -> FeatureSelection:
    """Read a table with a row for each sample and a column of classes.

    A column of two text values becomes one feature, and one of more becomes a feature for each value. A missing value
    gets its column's median, or its commonest text. Columns of names or ids are left out, as are rows with no class.
    All of that is worked out from the rows that are not held out, and `notes` says what was done.

    Args:
        path: a CSV, .xlsx, ARFF or MATLAB file, or a pandas DataFrame.
        target: the column of the classes, by title or by position from 0; by default the last. In a MATLAB file it
            may name a variable.
        ignore: columns to leave out, likewise.
        header: whether the first row of a CSV file or a sheet has the titles; by default that is detected.
        sheet: a workbook's sheet, by title or position.
        encoding: needed only for a code page other than Windows-1252.
        decimal: "." or ","; needed only if numbers such as 1,234 leave it open.
        **settings: those of `FeatureSelection`, such as `model` and `holdout`.

    Returns:
        The problem, named after the file.

    Examples:
        >>> import pandas as pd
        >>> plants = pd.DataFrame({"leaf": ["flat", "needle"] * 6, "height": [2, 9, 3, 8] * 3, "kind": ["a", "b"] * 6})
        >>> vc.read_dataset(plants, "kind", cv=3).feature_names
        ('leaf', 'height')
    """
    reading = Reading(
        target=target,
        ignored=tuple(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else (ignore,),
        has_header=None if header is None else switch("header", header),
        decimal=checked_decimal(decimal),
    )
    is_frame = hasattr(path, "columns")
    try:
        table = from_frame(path, reading) if is_frame else _read_file(Path(path), reading, sheet, encoding)
        return _problem_of(table, reading, {"name": "table" if is_frame else Path(path).stem} | settings)
    except ValueError as error:
        raise ValueError(f"{'the DataFrame' if is_frame else Path(path)}: {error}") from None


def _read_file(path: Path, reading: Reading, sheet: Column | None, encoding: str | None) -> DataTable:
    data = read_bytes(path)
    if data.startswith(ZIP_START):
        return from_workbook(data, sheet, reading)
    if sheet is not None:
        raise ValueError("only a workbook has sheets; leave that argument out")
    if is_matlab(data, path.suffix):
        return from_matlab(data, reading)
    text = read_text(data, encoding)
    return from_arff(text) if is_arff(text) else from_delimited(text, reading)


def _problem_of(table: DataTable, reading: Reading, settings: dict[str, Any]) -> FeatureSelection:
    samples = table.samples(reading)
    classes = checked_target(samples.labels, len(samples.labels), f"the target {samples.target_name!r}").classes
    # The problem will hold out these same rows.
    share = real("holdout", settings.get("holdout", 0.0), 0, MOST_HELD_OUT)
    is_searched = ~held_out_rows(classes, share, whole("seed", settings.get("seed", 0), 0, MAX_SEED))
    features = encoded(samples.fields, is_searched)
    settings = {"feature_names": features.names} | settings
    problem = FeatureSelection(features.values, samples.labels, **settings)
    problem.notes = (*samples.notes, *features.notes)
    doubts = [*alike_values(samples.target_name, problem.classes), *features.doubts]
    for doubt in doubts[:_MOST_WARNINGS]:
        warnings.warn(doubt, UserWarning, stacklevel=3)
    return problem
