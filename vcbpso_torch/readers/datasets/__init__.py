"""Reading a feature selection from a file or a data frame."""

import numbers
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._support.checks import switch
from ..._support.files import PathLike
from ...problems.feature_selection import FeatureSelection
from ..numerals import checked_decimal
from ..rows import Column
from ..text import ZIP_START, read_bytes, read_text
from .arff import from_arff, is_arff
from .data_table import DataTable, Reading
from .given_test_set import shares_most_headers, with_test_rows
from .libsvm import from_libsvm, is_libsvm
from .matlab import from_matlab, is_matlab
from .problem import Dataset, dataset_of
from .spreadsheets import from_frame, from_text, from_workbook


def read_dataset(
    path: PathLike | Any,
    target: Column | None = None,
    *,
    ignore: Column | Sequence[Column] = (),
    header: bool | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    model: str = "knn",
    neighbors: int = 5,
    cv: int | Iterable[Any] = 5,
    penalty: float = 0.01,
    scale: bool = True,
    seed: int = 0,
    holdout: float = 0.0,
    soft: bool = False,
    name: str | None = None,
    feature_names: Sequence[str] | None = None,
    scoring: str = "accuracy",
    groups: Any = None,
    ordered: bool = False,
    test: PathLike | Any = None,
    max_features: int | None = None,
    keep: Column | Sequence[Column] | None = None,
    resplit: bool = False,
) -> FeatureSelection:
    """Read a data set for feature selection: a table with one row for each sample and one column for the target.

    A text column with two values becomes one binary feature, and a text column with more values is one-hot encoded. A
    missing value is imputed with its column's median or most frequent text. Columns of names or ids are left out, and
    so are rows without a class. Only the rows that are not held out decide all this. The problem's `notes` list what
    was done, and a guess that changes the meaning of the data also gets a warning. The arguments from `model` on are
    passed to `FeatureSelection`.

    Args:
        path: a CSV, Markdown, JSON, .xlsx, ARFF, LIBSVM or MATLAB file, or a pandas DataFrame.
        target: the column of the classes or values, by header or by position from 0. The default is the last column.
            In a MATLAB file it may be the name of a variable.
        ignore: columns to leave out, by header or by position.
        header: whether the first row of a CSV file or a sheet is a header. By default this is detected.
        sheet: the sheet of a workbook, by name or by position.
        encoding: the text encoding. It is needed only for a code page other than Windows-1252.
        decimal: the decimal mark, "." or ",". It is needed only if numbers such as 1,234 are ambiguous.
        model: the model: "knn", "naive_bayes" or "ridge".
        neighbors: the number of neighbours k for "knn".
        cv: the number of folds, or a list of (train, test) row indices.
        penalty: the weight, from 0 to 1, of the fraction of selected features in the fitness.
        scale: standardise each feature to a standard deviation of 1.
        seed: the random seed of the folds and of the held-out rows.
        holdout: the fraction of the rows, or of the groups, that is held out from the search.
        soft: measure kNN's error as the fraction of wrong votes instead of wrong predictions.
        name: the name of the problem in results. The default is the file's name.
        feature_names: a name for each feature after encoding. By default they come from the column headers.
        scoring: the metric: "accuracy", "balanced_accuracy", "f1_macro", "roc_auc", "r2" for a regression, or "auto".
        groups: the column that says which rows belong together, by header or by position; or a label for each row.
        ordered: the rows are in order of time.
        test: a second file or DataFrame with the same columns, whose rows are held out, in place of `holdout`.
        max_features: the maximum number of features in a subset, counted after encoding.
        keep: columns that every subset has, by header or by position; or features by their names after encoding.
        resplit: give each run of a sweep its own folds and held-out rows.

    Returns:
        The feature selection problem.

    Examples:
        >>> import pandas as pd
        >>> plants = pd.DataFrame({"leaf": ["flat", "needle"] * 6, "height": [2, 9, 3, 8] * 3, "kind": ["a", "b"] * 6})
        >>> vc.read_dataset(plants, "kind", cv=3).feature_names
        ('leaf', 'height')
    """
    return read_with_columns(**locals()).problem


def read_with_columns(path: PathLike | Any, target: Column | None = None, **options: Any) -> Dataset:
    """As `read_dataset`, but with the table's own columns too."""
    settings = (read_dataset.__kwdefaults__ or {}) | options
    ignore, header, decimal, test = map(settings.pop, ("ignore", "header", "decimal", "test"))
    sheet, encoding = map(settings.pop, ("sheet", "encoding"))
    is_column = isinstance(settings["groups"], str | numbers.Integral)
    reading = Reading(
        target=target,
        ignored=tuple(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else (ignore,),
        has_header=None if header is None else switch("header", header),
        decimal=checked_decimal(decimal),
        groups=settings["groups"] if is_column else None,
    )
    if settings["name"] is None:
        settings["name"] = "table" if hasattr(path, "columns") else Path(path).stem
    if not (test is None or hasattr(test, "columns") or isinstance(test, str | os.PathLike)):
        raise TypeError(f"test must be a file or a DataFrame with the same columns, got {test!r:.60}")
    with _errors_naming(path):
        table = _read(path, reading, sheet, encoding)
    if test is not None:
        with _errors_naming(test):
            below = _read(test, reading, sheet, encoding)
            if not shares_most_headers(table, below):  # then its first row is a sample, whatever that looks like
                below = _read(test, replace(reading, has_header=False), sheet, encoding)
            table = with_test_rows(table, below, reading)
    with _errors_naming(path):
        return dataset_of(table, reading, settings)


@contextmanager
def _errors_naming(source: PathLike | Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{'the DataFrame' if hasattr(source, 'columns') else Path(source)}: {error}") from None


def _read(source: PathLike | Any, reading: Reading, sheet: Column | None, encoding: str | None) -> DataTable:
    if hasattr(source, "columns"):
        return from_frame(source, reading)
    path = Path(source)
    data = read_bytes(path)
    if data.startswith(ZIP_START):
        return from_workbook(data, sheet, reading)
    if sheet is not None:
        raise ValueError("only a workbook has sheets; leave that argument out")
    if is_matlab(data, path.suffix):
        return from_matlab(data, reading)
    text = read_text(data, encoding)
    if is_arff(text):
        return from_arff(text)
    return from_libsvm(text) if is_libsvm(text) else from_text(text, reading)
