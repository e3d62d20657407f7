"""Copies of a problem with other rows: subsamples for the searches, and outer splits for the estimate."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from ..problems.classifiers.folds import MAX_SEED
from ..problems.feature_selection import FeatureSelection
from ..problems.features.splitter import Splitter
from ..problems.features.user_folds import RANDOM_HOLDOUT_LEAKS

SUBSAMPLE_SHARE = 0.75
_OUTER_SHARE = 0.25  # unless the problem has a holdout of its own
_MOST_REPEATS = 5
_PRECISE_SIZE = 2_500  # independent test rows give an accuracy a standard error of one point at most
_MOST_KNN_ROWS = 2_000  # its time grows with their square
_MOST_ROWS = 20_000
_FEWEST_OF_A_CLASS = 50


def subsample(problem: FeatureSelection, share: float, seed: int) -> FeatureSelection:
    """That share of the searched rows or groups, and fewer rows of large data. Very small data stay whole."""
    rows = np.flatnonzero(~problem.held_out)
    splitter = problem.selection_design().splitter(problem.y).of_rows(rows)._replace(is_ordered=False)
    try:
        rows = rows[~splitter.held_out(1 - share, seed)]
        rows = _thinned(problem, rows, seed)
        if len(rows) == splitter.targets.size:
            return problem
        return problem.with_rows(rows, np.zeros(len(rows), dtype=bool), seed)
    except ValueError:  # no row can be spared, or no fold could be scored
        return problem


def _thinned(problem: FeatureSelection, rows: np.ndarray, seed: int) -> np.ndarray:
    """Each class keeps the same share of its rows, but a rare one keeps enough to be tested."""
    share = (_MOST_KNN_ROWS if problem.model == "knn" else _MOST_ROWS) / len(rows)
    if share >= 1:
        return rows
    shuffled = np.random.RandomState(seed).permutation(rows)
    classes = problem.y[shuffled] if problem.classes else np.zeros(len(rows))
    by_class = (shuffled[classes == label] for label in np.unique(classes))
    return np.sort(np.concatenate([own[: max(round(share * len(own)), _FEWEST_OF_A_CLASS)] for own in by_class]))


def count_of_outer_splits(problem: FeatureSelection, repeats: int | None) -> int:
    """By default, as many as give a precise mean. A test set is only one split."""
    design = problem.selection_design()
    if design.n_test_rows:
        return 1 if repeats is None else min(repeats, 1)
    if repeats is not None:
        return repeats
    independent = design.splitter(problem.y).n_units
    if problem.classes and design.scoring != "accuracy":  # the smallest class then counts as much as any
        independent = min(independent, len(problem.classes) * int(np.bincount(problem.y).min()))
    return min(math.ceil(_PRECISE_SIZE / (independent * (problem.holdout or _OUTER_SHARE))), _MOST_REPEATS)


def outer_splits(problem: FeatureSelection, count: int) -> Iterator[FeatureSelection]:
    """The first is the problem itself, if that holds out rows."""
    design = problem.selection_design()
    has_own = bool(problem.held_out.any())
    if count and design.holdout_may_leak and not has_own:
        warnings.warn(RANDOM_HOLDOUT_LEAKS, UserWarning, stacklevel=3)
    splitter = design.splitter(problem.y)
    share = problem.holdout or _OUTER_SHARE
    for index in range(count):
        seed = (problem.seed + index) & MAX_SEED
        if has_own and index == 0:
            yield problem
        elif design.is_ordered:
            yield problem.with_rows(*_rolling_origin(splitter, share, index / count), seed)
        else:
            yield problem.with_rows(np.arange(len(problem.y)), splitter.held_out(share, seed), seed)


def _rolling_origin(splitter: Splitter, share: float, earliness: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows up to the end of a test period, and which are in it. An earliness of 1 halves the training period."""
    units = splitter.units
    latest_origin = int(units[splitter.held_out(share, seed=0)].min())
    origin = math.ceil(latest_origin * (1 - earliness / 2))
    rows = np.flatnonzero(units < origin + splitter.n_units - latest_origin)
    return rows, units[rows] >= origin
