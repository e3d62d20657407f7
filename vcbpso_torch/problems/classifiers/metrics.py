"""The metrics, which score a model's predictions. They have the names and the definitions of scikit-learn.

The error is 1 − the mean of the folds' scores. Each metric writes it as a weighted sum of terms, one for each of some
consecutive ranges of the tests. The terms are added in order, so that the sum is rounded alike everywhere.
"""

import math
from abc import abstractmethod
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from .validation import NUMBER_BYTES, TIE, DeviceTables, Output, Validation, part

R2_STEPS = 2.0**36  # a fold's 1 − R² is rounded to a multiple of its inverse, which hides the order of the sums
_TEMPORARIES = 6


class Metric(DeviceTables):
    title: str
    is_percentage = False  # as it is printed
    kernel: str  # the function of `kernels.metrics` that gives a term
    output = Output.CLASS  # what it needs of a model
    needs = "a row"  # of the test rows of a fold

    starts: np.ndarray  # where the tests of each term start, and where the last ends
    weights: np.ndarray

    def __init__(self, validation: Validation) -> None:
        super().__init__()
        self.validation = validation

    @staticmethod
    def is_defined(targets: np.ndarray) -> bool:
        """For test rows with these targets."""
        return True

    @abstractmethod
    def terms(self, predictions: Tensor) -> list[Tensor]:
        """Each [subsets], from [subsets, tests]."""

    def tables(self) -> dict[str, np.ndarray]:
        return {"truth": self.validation.classes[self.validation.test_rows]}

    def bytes_per_subset(self) -> int:
        return _TEMPORARIES * self.validation.n_tests * NUMBER_BYTES

    def _by_term(self, numbers: Tensor) -> list[Tensor]:
        return [part(numbers, range(start, stop), dim=1) for start, stop in pairwise(self.starts.tolist())]


class ErrorCount(Metric):
    """Each term counts wrong predictions, or wrong votes if the model gives those."""

    is_percentage = True

    def __init__(self, validation: Validation, counts_votes: bool = False) -> None:
        super().__init__(validation)
        self.output = Output.WRONG_VOTES if counts_votes else Output.CLASS
        self.kernel = "wrong_votes" if counts_votes else "wrong_classes"
        self._make_terms()

    @abstractmethod
    def _make_terms(self) -> None: ...

    def terms(self, predictions: Tensor) -> list[Tensor]:
        if self.output is Output.CLASS:
            predictions = predictions != self.tensor("truth", predictions.device)
        return [errors.sum(1).double() for errors in self._by_term(predictions)]


class Accuracy(ErrorCount):
    """All folds of one size share a term."""

    title = "accuracy"

    def _make_terms(self) -> None:
        validation = self.validation
        sizes, first_folds = np.unique(np.diff(validation.fold_starts), return_index=True)
        self.starts = np.append(validation.fold_starts[first_folds], validation.n_tests)
        self.weights = 1 / (sizes * len(validation.folds))


class BalancedAccuracy(ErrorCount):
    """The mean recall of the classes that a fold tests. Each class of each fold has a term."""

    title = "balanced accuracy"

    def _make_terms(self) -> None:
        counts = self.validation.class_counts()
        is_tested = counts > 0
        self.starts = np.append(0, counts[is_tested].cumsum())
        self.weights = 1 / (counts * is_tested.sum(axis=1, keepdims=True) * len(counts))[is_tested]


class MacroF1(Metric):
    """The mean F1 score of the classes that a fold tests or predicts."""

    title = "macro F1"
    kernel = "f1_error"

    def __init__(self, validation: Validation) -> None:
        super().__init__(validation)
        self.starts = validation.fold_starts
        self.weights = np.full(len(validation.folds), 1 / len(validation.folds))

    def tables(self) -> dict[str, np.ndarray]:
        validation = self.validation
        first_cells = validation.fold_of_test * validation.n_classes
        return super().tables() | {"class_counts": validation.class_counts(), "first_cells": first_cells}

    def bytes_per_subset(self) -> int:
        cells = len(self.validation.folds) * self.validation.n_classes
        return super().bytes_per_subset() + _TEMPORARIES * cells * NUMBER_BYTES

    def terms(self, predictions: Tensor) -> list[Tensor]:
        device = predictions.device
        class_counts = self.tensor("class_counts", device)
        cells = predictions + self.tensor("first_cells", device)

        def by_fold_and_class(numbers: Tensor) -> Tensor:
            totals = numbers.new_zeros(len(numbers), class_counts.numel()).scatter_add_(1, cells, numbers)
            return totals.view(-1, *class_counts.shape)

        hits = by_fold_and_class((predictions == self.tensor("truth", device)).long())
        sizes = by_fold_and_class(torch.ones_like(predictions)) + class_counts
        f1_scores = 2 * hits.double() / sizes.clamp(min=1)
        total = torch.zeros_like(f1_scores[..., 0])
        for of_class in f1_scores.unbind(-1):
            total += of_class
        return list((1 - total / (sizes > 0).sum(-1)).unbind(1))


class AreaUnderCurve(Metric):
    """The area under the ROC curve: the share of pairs of a negative and a positive row that are in the right order.

    A fold's term counts 2 for each pair in the wrong order, and 1 for each tie (the Mann-Whitney statistic).
    """

    title = "AUC"
    kernel = "misordered_pairs"
    output = Output.NUMBER
    needs = "both classes"

    def __init__(self, validation: Validation) -> None:
        super().__init__(validation)
        self._counts = validation.class_counts()
        self.starts = validation.fold_starts
        self.weights = 1 / (2 * self._counts.prod(axis=1) * len(self._counts))

    @staticmethod
    def is_defined(targets: np.ndarray) -> bool:
        return bool(np.ptp(targets) > 0)

    def tables(self) -> dict[str, np.ndarray]:
        return {"class_counts": self._counts}

    def terms(self, predictions: Tensor) -> list[Tensor]:
        terms = []
        for scores, counts in zip(self._by_term(predictions), self._counts.tolist(), strict=True):
            negatives, positives = scores.split(counts, dim=1)
            if negatives.shape[1] <= positives.shape[1]:  # the smaller class is sorted
                terms.append(2 * math.prod(counts) - _lower_pairs(negatives, positives))
            else:
                terms.append(_lower_pairs(positives, negatives))
        return terms


def _lower_pairs(scores: Tensor, others: Tensor) -> Tensor:
    """For each subset, 2 for each pair in which the score is below the other, and 1 for each tie."""
    ascending = scores.contiguous().sort(dim=1).values
    margins = TIE * others.abs()
    below = torch.searchsorted(ascending, (others - margins).contiguous())
    not_above = torch.searchsorted(ascending, (others + margins).contiguous(), right=True)
    return (below + not_above).sum(1).double()


class RSquared(Metric):
    """The coefficient of determination. A fold's term is its squared error over that of its own mean."""

    title = "R²"
    kernel = "unexplained_share"
    output = Output.NUMBER
    needs = "two different targets"

    def __init__(self, validation: Validation) -> None:
        super().__init__(validation)
        self.starts = validation.fold_starts
        self.weights = np.full(len(validation.folds), 1 / len(validation.folds))
        self._scales = np.array([1 / (validation.values[rows].var() * len(rows)) for rows in validation.folds.tests])

    @staticmethod
    def is_defined(targets: np.ndarray) -> bool:
        return bool(np.ptp(targets) > 0 and targets.var() > np.finfo(float).tiny)

    def tables(self) -> dict[str, np.ndarray]:
        return {"values": self.validation.values[self.validation.test_rows], "scales": self._scales}

    def terms(self, predictions: Tensor) -> list[Tensor]:
        squares = (predictions - self.tensor("values", predictions.device)).square_()
        shares = [own.sum(1) * scale for own, scale in zip(self._by_term(squares), self._scales.tolist(), strict=True)]
        return [(share * R2_STEPS + 0.5).floor_() / R2_STEPS for share in shares]


METRICS: dict[str, type[Metric]] = {
    "accuracy": Accuracy,
    "balanced_accuracy": BalancedAccuracy,
    "f1_macro": MacroF1,
    "roc_auc": AreaUnderCurve,
    "r2": RSquared,
}


def printed(score: float, metric: type[Metric]) -> str:
    if np.isnan(score):
        return "-"
    return f"{score:.1%}" if metric.is_percentage else f"{score:.3f}"
