"""Features and the columns of the table from which they were made."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

_NAMES_SHOWN = 12


class SourceColumn(NamedTuple):
    """A column of the table, with the consecutive features that encode it. Only a category has several."""

    name: str
    start: int
    stop: int

    @property
    def features(self) -> slice:
        return slice(self.start, self.stop)


def source_columns(feature_names: Sequence[str], categories: Iterable[SourceColumn]) -> list[SourceColumn]:
    by_start = {category.start: category for category in categories}
    columns = []
    place = 0
    while place < len(feature_names):
        columns.append(by_start.get(place) or SourceColumn(feature_names[place], place, place + 1))
        place = columns[-1].stop
    return columns


def any_by_column(subsets: np.ndarray, columns: Sequence[SourceColumn]) -> np.ndarray:
    """From bool [..., features] to [..., columns]: whether any of the column's features is in the subset."""
    return np.logical_or.reduceat(subsets, [column.start for column in columns], axis=-1)


def imputed(
    values: np.ndarray, is_missing: np.ndarray, categories: Iterable[SourceColumn], is_searched: np.ndarray
) -> np.ndarray:
    """A missing value becomes the median or the most frequent category of the searched rows. `values` is not edited."""
    if not is_missing.any():
        return values
    fillers = np.zeros(values.shape[1])
    for feature in np.flatnonzero(is_missing.any(axis=0)):
        known = values[is_searched & ~is_missing[:, feature], feature]
        fillers[feature] = np.median(known) if len(known) else 0.0
    for category in categories:
        known = values[is_searched & ~is_missing[:, category.start], category.features]
        counts = known.sum(axis=0)
        is_binary = len(counts) == 1
        fillers[category.features] = 2 * counts > len(known) if is_binary else np.arange(len(counts)) == counts.argmax()
    return np.where(is_missing, fillers, values)


def kept_features(keep: Any, feature_names: Sequence[str]) -> tuple[int, ...]:
    """Their numbers, from names and numbers."""
    wanted = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    kept: set[int] = set()
    for each in wanted.tolist() if isinstance(wanted, Tensor | np.ndarray) else wanted:
        if isinstance(each, bool | np.bool_) or not isinstance(each, str | numbers.Integral):
            raise TypeError(f"keep must list features by their names or numbers, but holds {each!r:.60}")
        if isinstance(each, str):
            found = [place for place, name in enumerate(feature_names) if name == each]
        else:
            found = [int(each) % len(feature_names)] if -len(feature_names) <= int(each) < len(feature_names) else []
        if not found:
            shown = ", ".join(feature_names[:_NAMES_SHOWN]) + (", …" if len(feature_names) > _NAMES_SHOWN else "")
            raise ValueError(f"keep names {each!r}, which is none of the {len(feature_names):,} features: {shown}")
        kept.update(found)
    return tuple(sorted(kept))


def reduced(X: Any, subset: np.ndarray, feature_names: Sequence[str], columns: Sequence[SourceColumn]) -> Any:
    """The columns of X that a subset uses. A DataFrame goes by its headers, unless they are only positions."""
    if hasattr(X, "columns") and (X.columns.dtype.kind not in "iu" or X.shape[1] != len(subset)):
        return _by_headers(X, subset, feature_names, columns)
    table = X if hasattr(X, "shape") else np.asarray(X)
    if len(table.shape) != 2 or table.shape[1] != len(subset):
        raise ValueError(f"X must have shape [rows, {len(subset)}], got {list(table.shape)}")
    places = np.flatnonzero(subset).tolist()
    if hasattr(table, "iloc"):
        return table.iloc[:, places]
    return (table.tocsr() if hasattr(table, "tocsr") else table)[:, places]


def _by_headers(frame: Any, subset: np.ndarray, feature_names: Sequence[str], columns: Sequence[SourceColumn]) -> Any:
    """The frame may have a category as the features that encode it, or as its own column."""
    headers = [str(header).strip() for header in frame.columns]
    if headers == [name.strip() for name in feature_names]:  # some of which may be equal
        return frame.iloc[:, np.flatnonzero(subset)]
    places = []
    for column in columns:
        names = [feature_names[place] for place in range(column.start, column.stop) if subset[place]]
        if names and column.name.strip() in headers:
            names = [column.name]
        for name in map(str.strip, names):
            if headers.count(name) != 1:
                raise ValueError(f"X needs one column called {name!r}, but has {headers.count(name)}")
            places.append(headers.index(name))
    return frame.iloc[:, places]
