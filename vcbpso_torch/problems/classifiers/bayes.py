"""Gaussian naive Bayes. Every variance gains a little of the largest among the chosen features, as in scikit-learn."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .validation import NUMBER_BYTES, Classifier, Validation, blocks

SMOOTHING = 1e-9
_TEMPORARIES = 4


class NaiveBayes(Classifier):
    kernel = "bayes"

    def __init__(self, validation: Validation) -> None:
        super().__init__(validation)
        by_class = (len(validation.folds), validation.n_classes)
        self.log_priors = np.full(by_class, -np.inf)  # a class that a fold lacks never wins
        self.means = np.zeros((*by_class, validation.n_features))
        self.variances = np.ones_like(self.means)
        self.spreads = np.empty((len(validation.folds), validation.n_features))  # the variances over all classes
        for fold in range(len(validation.folds)):
            rows = validation.folds.train(fold)
            training = validation.features[rows]
            classes = validation.classes[rows]
            self.spreads[fold] = training.var(axis=0)
            for label in np.unique(classes):
                members = training[classes == label]
                self.log_priors[fold, label] = np.log(len(members) / len(rows))
                self.means[fold, label] = members.mean(axis=0)
                self.variances[fold, label] = members.var(axis=0)

    def tables(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("log_priors", "means", "variances", "spreads")}

    def bytes_per_subset(self) -> int:
        return self._fit_bytes(subsets=1) + self._test_bytes(subsets=1)

    def errors(self, masks: Tensor, workspace: int) -> Iterator[Tensor]:
        device = masks.device
        tests_at_once = (workspace - self._fit_bytes(len(masks))) // self._test_bytes(len(masks))
        for fold in range(len(self.validation.folds)):
            log_priors, means, variances, spreads = (self.tensor(name, device)[fold] for name in self.tables())
            widest = (masks * spreads).amax(1, keepdim=True)
            smoothing = torch.where(widest > 0, SMOOTHING * widest, 1.0)  # constant features leave it to the priors
            smoothed = variances.unsqueeze(1) + smoothing  # [classes, subsets, features]
            offsets = log_priors.view(-1, 1, 1) - 0.5 * (smoothed.log() * masks).sum(-1, keepdim=True)
            weights = -0.5 * masks / smoothed
            for tests in blocks(self.validation.tests_of(fold), tests_at_once):
                squares = (self.tested(tests, device) - means.unsqueeze(1)).square_()
                scores = offsets + weights @ squares.transpose(1, 2)
                yield self.misclassified(scores.permute(1, 2, 0), tests)

    def _fit_bytes(self, subsets: int) -> int:
        return _TEMPORARIES * subsets * self.means[0].nbytes

    def _test_bytes(self, subsets: int) -> int:
        return _TEMPORARIES * (self.means[0].nbytes + subsets * self.validation.n_classes * NUMBER_BYTES)
