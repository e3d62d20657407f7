"""Checking the rows and the targets that a feature selection is given."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..._support.checks import dense_array, masked_as_nan

MAX_ROWS = 1_000_000
MAX_FEATURES = 1_000_000
MAX_VALUES = 100_000_000
_LARGEST = 1e100  # so that no sum of squares overflows
_FEW_CLASSES = 20
_SHOWN_CLASSES = 3
_TO_THE_READER = "read_dataset takes a DataFrame, and deals with text and missing values"


class Target(NamedTuple):
    classes: np.ndarray  # int64 [rows], each a place in `labels`
    labels: tuple  # in order, as plain values


def refuse_past_limits(n_rows: int, n_features: int) -> None:
    sizes = {"rows": (n_rows, MAX_ROWS), "features": (n_features, MAX_FEATURES)}
    for what, (count, limit) in (sizes | {"values": (n_rows * n_features, MAX_VALUES)}).items():
        if count > limit:
            raise ValueError(f"the data have {count:,} {what}; the limit is {limit:,}")


def checked_names(given: Sequence[Any] | None, X: Any, n_features: int) -> tuple[str, ...]:
    if given is None:
        given = getattr(X, "columns", None)
    if given is None:
        return tuple(f"x{column}" for column in range(n_features))
    if isinstance(given, str) or len(given) != n_features:
        raise ValueError(f"feature_names must have a name for each of the {n_features} columns, got {given!r:.60}")
    return tuple(map(str, given))


def checked_features(X: Any, role: str = "X") -> np.ndarray:
    """A float64 copy, [rows, features]."""
    if not hasattr(X, "shape"):
        try:
            X = as_array(X)
        except ValueError:
            raise ValueError(f"{role} must be a table of numbers, but its rows have unequal lengths") from None
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(f"{role} must have shape [rows, features], got {list(X.shape)}")
    refuse_past_limits(*X.shape)
    names = getattr(X, "columns", range(X.shape[1]))
    table = as_array(X)
    if table.dtype.kind not in "biuf":
        for name, column in zip(names, table.T, strict=True):
            for value in column.tolist():
                if not isinstance(value, numbers.Real | np.bool_):
                    raise TypeError(
                        f"{role} must be numbers, but column {name!r} holds {value!r:.40}; {_TO_THE_READER}"
                    )
    features = np.array(table, dtype=np.float64, order="C")
    wrong = np.argwhere(~(np.abs(features) <= _LARGEST))
    if len(wrong):
        row, column = wrong[0].tolist()
        value = features[row, column]
        advice = _TO_THE_READER if np.isnan(value) else f"values must be finite, and at most {_LARGEST:g} in size"
        missing = "a masked value or NaN" if np.ma.isMaskedArray(X) else "NaN"
        shown = missing if np.isnan(value) else value
        raise ValueError(f"{role} holds {shown} in row {row}, column {names[column]!r}; {advice}")
    return features


def checked_test_set(test: Any, X: Any, n_features: int) -> tuple[np.ndarray, list[Any]]:
    """Its features and its labels. If both tables are DataFrames, the columns are matched by their headers."""
    if not isinstance(test, tuple | list) or len(test) != 2:
        raise TypeError(f"test must be a pair (X_test, y_test), got {test!r:.60}")
    table, y = test
    if hasattr(X, "columns") and hasattr(table, "columns") and list(table.columns) != list(X.columns):
        if lacking := [name for name in X.columns if name not in table.columns]:
            raise ValueError(f"X_test lacks the column {lacking[0]!r}")
        table = table[list(X.columns)]
    features = checked_features(table, "X_test")
    if features.shape[1] != n_features:
        raise ValueError(f"X_test has {features.shape[1]:,} columns, but X has {n_features:,}")
    return features, checked_labels(y, len(features), "y_test")


def checked_labels(y: Any, n_rows: int, role: str = "y") -> list[Any]:
    """The target of each row, as plain values."""
    values = as_array(y)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"{role} must have a class for each of the {n_rows} rows, got shape {list(values.shape)}")
    listed = values.reshape(n_rows).tolist()
    for row, value in enumerate(listed):
        if is_blank(value):
            raise ValueError(f"{role} has no class in row {row}")
    return listed


def is_blank(value: Any) -> bool:
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT"))


def labelled(listed: list[Any]) -> Target:
    """With each different value as a class."""
    is_numeric = all(isinstance(value, numbers.Real) for value in listed)
    labels, classes = np.unique(np.array(listed if is_numeric else list(map(str, listed))), return_inverse=True)
    return Target(classes.astype(np.int64), tuple(labels.tolist()))


def checked_target(listed: list[Any], scoring: str, role: str = "y") -> Target:
    """For a regression, `classes` has the values themselves, as float64, and there are no labels."""
    if scoring == "r2":
        return Target(_checked_values(listed, role), ())
    target = labelled(listed)
    n_classes = len(target.labels)
    if n_classes < 2:
        raise ValueError(f"{role} has only one class, {target.labels[0]!r}")
    facts = f"{n_classes:,} different values in {len(listed):,} rows"
    if looks_continuous(target):
        raise ValueError(
            f"{role} looks continuous, with {facts}. For a regression, pass scoring='r2' with the model 'knn' or "
            "'ridge'; otherwise choose another target"
        )
    if n_classes > max(_FEW_CLASSES, len(listed) / 2):
        raise ValueError(f"{role} holds names or ids rather than classes, with {facts}; choose another target")
    if scoring == "roc_auc" and n_classes > 2:
        raise ValueError(
            f"scoring='roc_auc' needs two classes, but {role} has {n_classes:,}; use 'balanced_accuracy' or 'f1_macro'"
        )
    return target


def looks_continuous(target: Target) -> bool:
    if not all(isinstance(label, numbers.Real) for label in target.labels):
        return False
    counts = np.bincount(target.classes)
    are_most_alone = len(counts) > len(target.classes) / 2
    are_many = len(counts) > _FEW_CLASSES
    has_fractions = any(label % 1 for label in target.labels)
    return bool((are_many and counts.min() == 1) or (has_fractions and (are_many or are_most_alone)))


def _checked_values(listed: list[Any], role: str) -> np.ndarray:
    for row, value in enumerate(listed):
        if not (isinstance(value, numbers.Real) and abs(float(value)) <= _LARGEST):
            raise ValueError(f"a regression needs finite numbers, but {role} holds {value!r:.40} in row {row}")
    values = np.array(listed, dtype=np.float64)
    if np.ptp(values) == 0:
        raise ValueError(f"{role} has only one value, {listed[0]!r}")
    return values


def small_classes(target: Target, is_searched: np.ndarray, n_folds: int) -> str | None:
    """A warning about the classes that some folds cannot test. It raises if one is too small for any."""
    counts = np.bincount(target.classes[is_searched], minlength=len(target.labels))
    rows = "rows" if is_searched.all() else "rows that are not held out"
    if (counts == 1).any():
        raise ValueError(
            f"the class {target.labels[(counts == 1).argmax()]!r} has only 1 row, so it cannot be cross-validated; "
            "remove it, or merge it with another"
        )
    if counts.max() < n_folds:
        raise ValueError(
            f"every class is too small for {n_folds} folds: the largest has {counts.max()} {rows}; lower cv"
        )
    is_small = (counts > 0) & (counts < n_folds)
    small = [f"class {target.labels[label]!r} has {counts[label]}" for label in np.flatnonzero(is_small)]
    if not small:
        return None
    more = f" and {len(small) - _SHOWN_CLASSES} more" if len(small) > _SHOWN_CLASSES else ""
    shown = ", ".join(small[:_SHOWN_CLASSES]) + more
    return f"some classes are too small to be tested in all {n_folds} folds; of the {rows}, {shown}"


def as_array(data: Any) -> np.ndarray:
    if isinstance(data, Tensor):
        return dense_array(data)
    if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
        data = np.ma.stack(data)
    return data.toarray() if hasattr(data, "toarray") else np.asarray(masked_as_nan(data))
