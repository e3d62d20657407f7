"""Checking that the rows can be validated as the settings ask. What is only doubtful gets a warning."""

from collections.abc import Iterator

import numpy as np

from ..._support.checks import counted
from ..classifiers.folds import Folds
from ..classifiers.metrics import METRICS
from ..classifiers.samples import Target, small_classes
from .design import Design
from .metric_choice import doubt_about_metric
from .splitter import Splitter
from .user_folds import RANDOM_HOLDOUT_LEAKS


def check_design(design: Design, holdout: float) -> None:
    if design.n_test_rows and holdout:
        raise ValueError("test takes the place of holdout; give only one of them")
    if design.resplit and design.is_ordered:
        raise ValueError("resplit=True draws random splits, but ordered rows have only one; leave one of them out")
    if design.resplit and design.n_folds is None:
        raise ValueError("resplit=True draws new folds for each run, so cv must be a number")


def check_fold_count(n_folds: int, searched: Splitter) -> None:
    if n_folds > searched.most_folds:
        units = counted(searched.n_units, "row" if searched.groups is None else "group")
        raise ValueError(f"cv={n_folds}, but the search sees only {units}; lower cv")


def check_neighbours(model: str, neighbors: int, folds: Folds) -> None:
    if model == "knn" and neighbors > folds.fewest_train_rows():
        raise ValueError(f"neighbors={neighbors}, but a fold has only {folds.fewest_train_rows()} training rows")


def scorable(folds: Folds, targets: np.ndarray, scoring: str) -> Folds:
    """Without the folds on which the metric is not defined."""
    metric = METRICS[scoring]
    defined = [fold for fold, rows in enumerate(folds.tests) if metric.is_defined(targets[rows])]
    if not defined:
        raise ValueError(
            f"{metric.title} needs {metric.needs} among a fold's test rows, but no fold has that; lower cv"
        )
    return folds.only(defined)


def doubts_about_classes(target: Target, held_out: np.ndarray, design: Design) -> Iterator[str]:
    """It raises if the classes cannot be learnt or tested at all."""
    if not target.labels:
        return
    learnt = np.unique(target.classes[~held_out])
    if len(learnt) < 2:
        raise ValueError(f"the rows that are not held out have only one class, {target.labels[learnt[0]]!r}")
    is_unknown = held_out & ~np.isin(target.classes, learnt)
    if is_unknown.any():
        unknown = f"the class {target.labels[target.classes[is_unknown][0]]!r:.40} is only in the held-out rows"
        if is_unknown.sum() == held_out.sum():
            raise ValueError(f"{unknown}, which share no class with the others; check how the classes are written")
        yield f"{unknown}, so no model can predict it"
    small = None if design.n_folds is None else small_classes(target, ~held_out, design.n_folds)
    if doubts := list(filter(None, [small, doubt_about_metric(design.scoring, target)])):
        yield ". Also, ".join(doubts)


def doubts_about_splits(targets: np.ndarray, held_out: np.ndarray, design: Design, n_left_out: int) -> Iterator[str]:
    metric = design.metric
    needs = f"{metric.title} needs {metric.needs} among the test rows"
    if n_left_out:
        yield f"{needs}, so the fitness leaves out {counted(n_left_out, 'fold')}"
    if held_out.any() and not metric.is_defined(targets[held_out]):
        yield f"{needs}, so the held-out score is NaN"
    if held_out.any() and design.holdout_may_leak:
        yield RANDOM_HOLDOUT_LEAKS
    if design.groups is None:
        return
    searched = design.groups[~held_out]
    if len(np.unique(searched)) == len(searched):
        yield "each row is a group of its own, so groups has no effect; rows that belong together need equal labels"
    if n_shared := len(np.intersect1d(searched, design.groups[held_out])):
        yield f"the test set shares {counted(n_shared, 'group')} with the other rows, so its score may be too high"
