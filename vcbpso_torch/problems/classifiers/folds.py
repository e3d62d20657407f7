"""Which rows are tested together, and which are held out."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

MAX_SEED = 2**32 - 1
_FEWEST_SEARCHED = 2  # of a class: one to learn from, and one to test


class Split(NamedTuple):
    train: np.ndarray
    test: np.ndarray


class Folds:
    """Without `trains`, each fold learns from all rows that it does not test."""

    def __init__(self, n_rows: int, tests: list[np.ndarray], trains: list[np.ndarray] | None = None) -> None:
        self.n_rows = n_rows
        self.tests = tests
        self.trains = trains

    @classmethod
    def stratified(cls, classes: np.ndarray, count: int, seed: int) -> Self:
        """The same as those of scikit-learn's `StratifiedKFold(count, shuffle=True, random_state=seed)`."""
        random = np.random.RandomState(seed)  # NumPy keeps this generator's stream for good
        fold_of_row = np.empty(len(classes), dtype=np.int64)
        dealt = 0
        for rows in sorted(_rows_by_class(classes), key=lambda rows: rows[0]):
            # The rows of one class after another are dealt round the folds, so sizes differ by one at most.
            folds = np.sort((dealt + np.arange(len(rows))) % count)
            random.shuffle(folds)
            fold_of_row[rows] = folds
            dealt += len(rows)
        return cls(len(classes), [np.flatnonzero(fold_of_row == fold) for fold in range(count)])

    @classmethod
    def of(cls, n_rows: int, splits: list[Split]) -> Self:
        others = cls(n_rows, [split.test for split in splits])
        if all(np.array_equal(split.train, others.train(fold)) for fold, split in enumerate(splits)):
            return others
        return cls(n_rows, others.tests, [split.train for split in splits])

    @classmethod
    def from_arrays(cls, n_rows: int, arrays: Mapping[str, np.ndarray]) -> Self:
        """The reverse of `as_arrays`."""

        def lists(role: str) -> list[np.ndarray]:
            return np.split(arrays[f"{role}_rows"], arrays[f"{role}_sizes"].cumsum()[:-1])

        return cls(n_rows, lists("test"), lists("train") if "train_rows" in arrays else None)

    def as_arrays(self) -> dict[str, np.ndarray]:
        arrays = {}
        for role, lists in {"test": self.tests, "train": self.trains}.items():
            if lists is not None:
                arrays[f"{role}_rows"] = np.concatenate(lists)
                arrays[f"{role}_sizes"] = np.array([len(rows) for rows in lists])
        return arrays

    def splits(self, numbers: np.ndarray) -> list[Split]:
        """With these numbers for the rows."""
        return [Split(numbers[self.train(fold)], numbers[test]) for fold, test in enumerate(self.tests)]

    def __len__(self) -> int:
        return len(self.tests)

    def train(self, fold: int) -> np.ndarray:
        if self.trains is not None:
            return self.trains[fold]
        is_training = np.ones(self.n_rows, dtype=bool)
        is_training[self.tests[fold]] = False
        return np.flatnonzero(is_training)

    def fewest_train_rows(self) -> int:
        return min(len(self.train(fold)) for fold in range(len(self)))

    def smallest_first(self) -> "Folds":
        return self.only(np.argsort([len(test) for test in self.tests], kind="stable").tolist())

    def only(self, folds: list[int]) -> "Folds":
        trains = None if self.trains is None else [self.trains[fold] for fold in folds]
        return Folds(self.n_rows, [self.tests[fold] for fold in folds], trains)


def held_out_rows(classes: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Bool [rows]: about that share of each class. It depends on nothing but the arguments."""
    by_class = _rows_by_class(classes)
    sizes = np.array([len(rows) for rows in by_class])
    counts = np.diff(np.rint(share * sizes.cumsum()), prepend=0).astype(int)
    counts = np.minimum(counts, (sizes - _FEWEST_SEARCHED).clip(min=0))
    random = np.random.RandomState(seed)
    is_held_out = np.zeros(len(classes), dtype=bool)
    for rows, count in zip(by_class, counts, strict=True):
        is_held_out[random.permutation(rows)[:count]] = True
    return is_held_out


def checked_splits(pairs: Iterable[Any], is_searched: np.ndarray) -> list[Split]:
    """A user's (train, test) pairs without the held-out rows, and numbered among the others."""
    new_numbers = is_searched.cumsum() - 1
    splits = []
    for number, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise TypeError(f"cv must be a number of folds or a list of (train, test) indices, but holds {pair!r:.60}")
        train, test = (_checked_rows(rows, len(is_searched), number) for rows in pair)
        split = Split(new_numbers[train[is_searched[train]]], new_numbers[test[is_searched[test]]])
        if not len(train) or not len(test) or not len(split.train):
            raise ValueError(f"split {number} of cv has no rows to {'test' if not len(test) else 'train on'}")
        if len(split.test):  # else it tested only rows that are held out
            splits.append(split)
    if not splits:
        raise ValueError("cv has no split that tests a row")
    return splits


def _checked_rows(given: Any, n_rows: int, number: int) -> np.ndarray:
    rows = np.asarray(given)
    if rows.dtype == bool and rows.shape == (n_rows,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or (len(rows) and rows.dtype.kind not in "iu"):
        raise TypeError(f"split {number} of cv must hold two lists of row numbers, but has {given!r:.60}")
    outside = rows[(rows < 0) | (rows >= n_rows)]
    if len(outside):
        raise ValueError(f"split {number} of cv names row {outside[0]}, but the rows are 0 to {n_rows - 1}")
    return rows.astype(np.int64)


def _rows_by_class(classes: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(classes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(classes[order])) + 1)
