"""A feature selection's rows, divided into those that are held out and the folds of the others."""

from typing import Any, NamedTuple

import numpy as np

from ..classifiers.folds import Folds, checked_splits
from ..classifiers.samples import Target
from . import doubts, user_folds
from .columns import imputed
from .design import Design


class Partition(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    held_out: np.ndarray
    folds: Folds  # which number only the rows that are not held out
    design: Design

    def redrawn(self, rows: np.ndarray, held_out: np.ndarray, seed: int) -> "Partition":
        """Of only these rows, with `held_out` as a bool for each. Missing values are imputed again.

        Fewer rows may allow fewer folds. The user's own folds lose the rows that are no longer searched.
        """
        design = self.design
        searched = design.splitter(self.y).of_rows(rows[~held_out])
        if design.n_folds is None:
            splits = self.folds.splits(np.flatnonzero(~self.held_out))
            is_searched = np.isin(np.arange(len(self.X)), rows[~held_out])
            folds = Folds.of(len(searched.targets), checked_splits(splits, is_searched))
        else:
            doubts.check_fold_count(2, searched)
            folds = searched.folds(min(design.n_folds, searched.most_folds), seed)
        X = self.X
        if len(rows) < len(X):
            X = X[rows]
            design = design.of_rows(rows)
        if design.is_missing is not None:
            X = imputed(X, design.is_missing, design.categories, ~held_out)
        return Partition(X, self.y[rows], held_out, doubts.scorable(folds, searched.targets, design.scoring), design)

    def with_holdout(self, share: float, seed: int) -> "Partition":
        doubts.check_design(self.design, share)
        held_out = self.design.splitter(self.y).held_out(share, seed, self.design.n_test_rows)
        return self.redrawn(np.arange(len(self.X)), held_out, seed)

    def as_attributes(self) -> dict[str, Any]:
        """By the names that a `FeatureSelection` has for them, which pickles and checkpoints hold."""
        return {"X": self.X, "y": self.y, "held_out": self.held_out, "_folds": self.folds, "_design": self.design}


def checked_partition(
    X: np.ndarray, target: Target, design: Design, cv: Any, holdout: float, seed: int
) -> tuple[Partition, list[str]]:
    """The one that the user asked for, and the warnings about it."""
    doubts.check_design(design, holdout)
    y = target.classes
    splitter = design.splitter(y)
    held_out = splitter.held_out(holdout, seed, design.n_test_rows)
    found = list(doubts.doubts_about_classes(target, held_out, design))
    searched = splitter.of_rows(np.flatnonzero(~held_out))
    if design.n_folds is None:
        all_folds = user_folds.folds_of(cv, X, splitter, ~held_out)
    else:
        doubts.check_fold_count(design.n_folds, searched)
        all_folds = searched.folds(design.n_folds, seed)
    folds = doubts.scorable(all_folds, searched.targets, design.scoring)
    found += doubts.doubts_about_splits(y, held_out, design, n_left_out=len(all_folds) - len(folds))
    return Partition(X, y, held_out, folds, design), found
