"""Dividing rows into held-out rows and folds: at random, by group or by time."""

from typing import Any, NamedTuple

import numpy as np

from ..classifiers.folds import Folds, held_out_rows
from ..classifiers.samples import as_array, is_blank

MOST_HELD_OUT = 0.9


class Splitter(NamedTuple):
    """It divides units, which are the groups, or else single rows. Random splits are stratified."""

    targets: np.ndarray  # int64 classes, or the float64 values of a regression
    groups: np.ndarray | None = None  # int64, rising with the first row of each group
    is_ordered: bool = False

    def of_rows(self, rows: np.ndarray) -> "Splitter":
        return Splitter(self.targets[rows], None if self.groups is None else self.groups[rows], self.is_ordered)

    @property
    def units(self) -> np.ndarray:
        """Each row's, from 0."""
        return np.arange(len(self.targets)) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def held_out(self, share: float, seed: int, n_test_rows: int = 0) -> np.ndarray:
        """Bool [rows]: the user's test set, which comes last, or else about that share of the units."""
        if n_test_rows or not share:
            return np.arange(len(self.targets)) >= len(self.targets) - n_test_rows
        if self.is_ordered:
            is_held_out = self.units >= max(self.n_units - round(share * self.n_units), 1)
        else:
            is_held_out = held_out_rows(self._strata(), share, seed)[self.units]
        if not is_held_out.any():
            units = "rows" if self.groups is None else "groups"
            raise ValueError(f"holdout={share} holds out none of the {self.n_units} {units}; raise it")
        return is_held_out

    def folds(self, count: int, seed: int) -> Folds:
        """Ordered rows get those of scikit-learn's `TimeSeriesSplit`. `count` must not exceed `most_folds`."""
        units = self.units
        if self.is_ordered:
            size = self.n_units // (count + 1)
            edges = np.searchsorted(units, self.n_units - size * np.arange(count, -1, -1)).tolist()
            tests = [np.arange(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
            return Folds(len(units), tests, [np.arange(start) for start in edges[:-1]])
        of_units = Folds.stratified(self._strata(), count, seed)
        return Folds(len(units), [np.flatnonzero(np.isin(units, tested)) for tested in of_units.tests])

    @property
    def most_folds(self) -> int:
        return self.n_units - self.is_ordered

    def leak(self, train: np.ndarray, test: np.ndarray) -> str | None:
        """How a split of the user's goes against the groups or the order."""
        if self.groups is not None and np.isin(self.groups[test], self.groups[train]).any():
            return "has rows of one group on both sides, although groups is given"
        if self.is_ordered and train.max() >= test.min():
            return "learns from rows that come after a row that it tests, although ordered=True"
        return None

    def _strata(self) -> np.ndarray:
        """Each unit's class. A group counts for the rarest of its classes, which most needs to be spread evenly."""
        if self.targets.dtype.kind == "f":
            return np.zeros(self.n_units, dtype=np.int64)
        if self.groups is None:
            return self.targets
        rarity_ranks = np.argsort(np.argsort(np.bincount(self.targets), kind="stable"))
        strata = np.full(self.n_units, len(rarity_ranks))
        np.minimum.at(strata, self.units, rarity_ranks[self.targets])
        return strata


def checked_groups(groups: Any, n_rows: int, n_with_test_set: int, is_ordered: bool) -> np.ndarray:
    """Numbered in the order of their first rows, so that their labels make no difference to a split.

    They may leave out the test set, whose rows then get -1.
    """
    labels = as_array(groups)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1 or len(labels) not in (n_rows, n_with_test_set):
        given = f"shape {list(labels.shape)}" if labels.ndim else f"{groups!r:.60}"
        raise ValueError(f"groups must have a label for each of the {n_rows} rows, got {given}")
    numbers: dict[Any, int] = {}
    codes = np.full(n_with_test_set, -1, dtype=np.int64)
    for row, label in enumerate(labels.tolist()):
        if is_blank(label):
            raise ValueError(f"groups has no label in row {row}")
        codes[row] = numbers.setdefault(label, len(numbers))
    returns = np.flatnonzero(np.diff(codes[:n_rows]) < 0) + 1
    if is_ordered and len(returns):
        raise ValueError(
            f"with ordered=True, each group's rows must follow each other, but the group {labels[returns[0]]!s:.40} "
            f"returns in row {returns[0]}; sort the groups by time, or use only one of the two settings"
        )
    return codes
