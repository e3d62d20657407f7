"""Folds that the user gives, as a list or as one of scikit-learn's splitters."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..classifiers.folds import Folds, Split, checked_splits
from .splitter import Splitter

_RANDOM_SPLITTERS = (
    *("StratifiedKFold", "ShuffleSplit", "StratifiedShuffleSplit", "RepeatedKFold", "RepeatedStratifiedKFold"),
    *("LeaveOneOut", "LeavePOut"),
)
RANDOM_HOLDOUT_LEAKS = (
    "cv gives the folds, but the held-out rows are drawn at random. If those folds go by group or by time, related "
    "rows are then on both sides, and the held-out score is too high; pass groups=, ordered=True or test= as well"
)


def is_count(cv: Any) -> bool:
    return isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable))


def is_known_to_be_random(cv: Any) -> bool:
    """Of a list, nothing is known."""
    kind = type(cv).__name__
    return is_count(cv) or kind in _RANDOM_SPLITTERS or (kind == "KFold" and cv.shuffle)


def folds_of(cv: Any, X: np.ndarray, splitter: Splitter, is_searched: np.ndarray) -> Folds:
    """Without the held-out rows. It raises if they go against the groups or the order."""
    searched = np.flatnonzero(is_searched)
    of_searched = splitter.of_rows(searched)
    pairs = cv
    if hasattr(cv, "test_fold"):  # a PredefinedSplit numbers all rows, as a list does
        pairs = cv.split()
    elif hasattr(cv, "split"):
        by_group = {} if of_searched.groups is None else {"groups": of_searched.groups}
        own_pairs = cv.split(X[searched], of_searched.targets, **by_group)
        pairs = [_among(searched, train, test) for train, test in own_pairs]
    splits = checked_splits(pairs, is_searched)
    for number, split in enumerate(splits):
        if leak := of_searched.leak(*split):
            raise ValueError(f"split {number} of cv {leak}; give cv as a number of folds")
    return Folds.of(len(searched), splits)


def _among(searched: np.ndarray, train: Any, test: Any) -> Split:
    try:
        return Split(searched[train], searched[test])
    except IndexError:
        raise ValueError(
            f"cv was given the {len(searched):,} rows that are not held out, but names others; list its splits instead"
        ) from None
