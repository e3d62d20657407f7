"""Scoring a selector's subsets with the library's own models, where those are what its estimator is."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from sklearn.base import is_classifier
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.multiclass import type_of_target

from ...problems.classifiers.bayes import SMOOTHING
from ...problems.classifiers.fitness import Fitness, Model
from ...problems.classifiers.folds import Folds, Split, checked_splits
from ...problems.classifiers.metrics import METRICS
from ...problems.classifiers.ridge import ALPHA
from ...problems.classifiers.samples import checked_features, checked_target
from ...solving.journal import Record
from ...solving.objective import Finished
from .subset_scores import CrossValidation, SubsetScores

_AGREEMENT = 1e-9
_CHECKED = 10  # of the best subsets, once the estimator has disagreed on one
_MOST_SCALED_FOLDS = 25  # each has a copy of the data
_MOST_SCALED_VALUES = 25_000_000
_ANY = None
# The values that each parameter may have. One that is not here, as of a later release, must have its default.
_OF_NEIGHBOURS = {
    "metric": ["minkowski", "euclidean", "l2"],
    **dict.fromkeys(("n_neighbors", "algorithm", "leaf_size", "n_jobs"), _ANY),
}
_OF_RIDGE = {"alpha": [ALPHA], "solver": ["auto", "cholesky", "svd"], "copy_X": _ANY, "random_state": _ANY}
_ALLOWED: dict[type, dict[str, Any]] = {
    **dict.fromkeys((KNeighborsClassifier, KNeighborsRegressor), _OF_NEIGHBOURS),
    **dict.fromkeys((RidgeClassifier, Ridge), _OF_RIDGE),
    GaussianNB: {"var_smoothing": [SMOOTHING]},
    StandardScaler: {"copy": _ANY},
}


class QuickScores:
    """Its error is the mean of those of its `parts`, each a fitness with no penalty."""

    def __init__(self, validation: CrossValidation, parts: list[Fitness]) -> None:
        self._validation = validation
        self._parts = parts

    @classmethod
    def of(cls, validation: CrossValidation) -> "QuickScores | None":
        """None unless they would equal the estimator's own scores, but for ties and rounding."""
        is_scaled = _is_scaler_and_one_more(validation.estimator)
        model = _model_of(validation.estimator[1] if is_scaled else validation.estimator, validation.scoring)
        if model is None or validation.routed.fitting or validation.routed.scoring:
            return None
        if np.ndim(validation.y) != 1 or hasattr(validation.X, "toarray"):
            return None
        try:
            features = checked_features(validation.X)
            targets = _targets(validation.y, model.scoring)
            splits = checked_splits(validation.splits, np.ones(len(features), dtype=bool))
        except (ValueError, TypeError):  # the estimator will say what it makes of them
            return None
        if not all(_can_score(model, targets, split) for split in splits):
            return None
        if not is_scaled:
            return cls(validation, [_errors(model, features, targets, splits)])
        if len(splits) > _MOST_SCALED_FOLDS or len(splits) * features.size > _MOST_SCALED_VALUES:
            return None
        return cls(validation, [_errors(model, _scaled(features, split.train), targets, [split]) for split in splits])

    def run(self, bits: np.ndarray) -> Iterator[Finished]:
        supports = torch.from_numpy(np.array([self._validation.units.support(candidate) for candidate in bits]))
        errors = np.mean([part(supports).numpy() for part in self._parts], axis=0)
        yield Finished(list(range(len(bits))), list(map(self._validation.record, bits, (1 - errors).tolist())))

    def gave(self, record: Record) -> bool:
        """Whether that is its own value. With a name, a checkpoint may hold those of other data or splits."""
        (finished,) = self.run(record.bits[None])
        return abs(finished.records[0].value - record.value) <= _AGREEMENT


def checked_by_estimator(scores: SubsetScores, is_rounded: bool) -> list[Record]:
    """Put the estimator's own score into the best record. Returns those that it has scored.

    If it disagrees, as it may where distances tie, it also scores the next best, and the first: that of all features.
    R² `is_rounded` to 11 digits, and keeps that value if the estimator agrees.
    """
    order = np.argsort([-record.value for record in scores.records], kind="stable").tolist()
    claimed = scores.records[order[0]]
    best = _scored_again(scores, order[0])
    if abs(best.value - claimed.value) <= _AGREEMENT:
        if is_rounded:  # as a checkpoint holds it, so that it is the same after the search has been continued
            scores.records[order[0]] = best = claimed
        return [best]
    _, *others = dict.fromkeys([*order[:_CHECKED], 0])
    return [best, *(_scored_again(scores, place) for place in others)]


def _scored_again(scores: SubsetScores, place: int) -> Record:
    (finished,) = scores.by_estimator(scores.records[place].bits[None])
    (scores.records[place],) = finished.records
    return scores.records[place]


def _is_scaler_and_one_more(estimator: Any) -> bool:
    if type(estimator) is not Pipeline or len(estimator) != 2:
        return False
    return type(estimator[0]) is StandardScaler and _is_plain(estimator[0])


def _model_of(estimator: Any, scoring: Any) -> Model | None:
    kind = type(estimator)  # a subclass may do anything
    if not _is_plain(estimator) or kind is StandardScaler:
        return None
    if scoring is None:
        scoring = "accuracy" if is_classifier(estimator) else "r2"
    if not isinstance(scoring, str) or scoring not in METRICS or is_classifier(estimator) == (scoring == "r2"):
        return None
    if kind not in (KNeighborsClassifier, KNeighborsRegressor):
        return Model("naive_bayes" if kind is GaussianNB else "ridge", scoring=scoring)
    count = estimator.n_neighbors
    return Model("knn", int(count), scoring=scoring) if isinstance(count, numbers.Integral) and int(count) > 0 else None


def _targets(y: Any, scoring: str) -> np.ndarray:
    """It raises if the metric does not suit them."""
    if scoring == "r2":
        return checked_target(np.asarray(y).tolist(), scoring).classes
    if type_of_target(y) not in (("binary",) if scoring == "roc_auc" else ("binary", "multiclass")):
        raise ValueError("these are not such classes")
    return np.unique(np.asarray(y), return_inverse=True)[1]


def _is_plain(estimator: Any) -> bool:
    allowed = _ALLOWED.get(type(estimator))
    if allowed is None:
        return False
    defaults = type(estimator)().get_params()
    for name, value in estimator.get_params().items():
        choices = allowed.get(name, [defaults[name]])
        if choices is not _ANY and not (isinstance(value, str | numbers.Real | None) and value in choices):
            return False
    return True


def _can_score(model: Model, targets: np.ndarray, split: Split) -> bool:
    can_learn = np.ptp(targets[split.train]) > 0 and (model.name != "knn" or model.neighbors <= len(split.train))
    return bool(can_learn) and METRICS[model.scoring].is_defined(targets[split.test])


def _errors(model: Model, features: np.ndarray, targets: np.ndarray, splits: list[Split]) -> Fitness:
    return model.fitness(features - np.median(features, axis=0), targets, Folds.of(len(targets), splits), penalty=0.0)


def _scaled(features: np.ndarray, train: np.ndarray) -> np.ndarray:
    return features / StandardScaler().fit(features[train]).scale_
