"""What is reported of subsets: their score, each class's recall, and the score of a constant guess."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..classifiers.fitness import Fitness, Model
from ..classifiers.folds import Folds
from ..classifiers.metrics import METRICS
from ..classifiers.validation import Output


class Assessment:
    """The model on some folds, without a penalty. The scores are NaN if the metric is not defined on them."""

    def __init__(self, model: Model, features: np.ndarray, targets: np.ndarray, folds: Folds) -> None:
        self._model = model._replace(is_soft=False)
        self._features = features
        self._targets = targets
        self._folds = folds
        self._is_defined = all(METRICS[model.scoring].is_defined(targets[rows]) for rows in folds.tests)

    def scores(self, subsets: Tensor) -> Tensor:
        """Float64 [N] for bool [N, features]. That of the empty subset is NaN."""
        if not self._is_defined:
            return torch.full((len(subsets),), math.nan, dtype=torch.float64, device=subsets.device)
        errors = self._error(subsets)
        scores = 1 - errors if self._error.metric.validation.is_regression else (1 - errors).clamp(min=0)
        return scores.masked_fill(errors.isinf(), math.nan)

    def constant_score(self) -> float:
        """Of always predicting the most frequent class of the training rows, or their mean."""
        if not self._is_defined:
            return math.nan
        metric = self._error.metric
        predictions = torch.from_numpy(self._constant_guesses()[None])
        terms = metric.terms(predictions.double() if metric.output is Output.NUMBER else predictions)
        return 1 - float(torch.cat(terms).numpy() @ metric.weights)

    def class_sizes(self) -> np.ndarray:
        """The number of test rows of each class."""
        return self._classifier.metric.validation.class_counts().sum(axis=0)

    def recognised(self, subset: np.ndarray | None) -> np.ndarray:
        """For each class, the test rows that are given that class. None stands for the constant guess."""
        validation = self._classifier.metric.validation
        truth = validation.classes[validation.test_rows]
        predicted = self._constant_guesses() if subset is None else self._classifier.predicted_classes(subset)
        return np.bincount(truth[predicted == truth], minlength=validation.n_classes)

    def _constant_guesses(self) -> np.ndarray:
        """For each test."""
        validation = self._classifier.metric.validation
        targets = validation.values if validation.is_regression else validation.classes
        trained_on = [targets[validation.folds.train(fold)] for fold in range(len(validation.folds))]
        guesses = [own.mean() if validation.is_regression else np.bincount(own).argmax() for own in trained_on]
        return np.array(guesses)[validation.fold_of_test]

    @cached_property
    def _error(self) -> Fitness:
        return self._model.fitness(self._features, self._targets, self._folds, penalty=0.0)

    @cached_property
    def _classifier(self) -> Fitness:
        """It predicts classes, unless this is a regression."""
        if self._model.scoring != "roc_auc":
            return self._error
        return self._model._replace(scoring="accuracy").fitness(self._features, self._targets, self._folds, penalty=0.0)
