"""Gaussian naive Bayes. Every variance gains a little of the largest among the chosen features, as in scikit-learn.

The score of the second of two classes is its log-probability. It is computed in scikit-learn's steps, because they
round probabilities near 0 and 1 to equal numbers, and those ties change the AUC.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .validation import NUMBER_BYTES, Output, Predictor, Validation, blocks, highest_class

SMOOTHING = 1e-9
LOG_NORMALISER = -0.5 * math.log(2 * math.pi)  # of each feature's density
LEAST_LOG_PROBABILITY = -1075 * math.log(2)  # below it, a probability rounds to 0
_TEMPORARIES = 4


class NaiveBayes(Predictor):
    kernel = "bayes"

    def __init__(self, validation: Validation, output: Output) -> None:
        super().__init__(validation, output)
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

    def own_tables(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("log_priors", "means", "variances", "spreads")}

    def bytes_per_subset(self) -> int:
        return self._fit_bytes(subsets=1) + self._test_bytes(subsets=1) - self.shared_bytes()

    def shared_bytes(self) -> int:
        return self._test_bytes(subsets=0)

    def predictions(self, masks: Tensor, workspace: int) -> Iterator[Tensor]:
        device = masks.device
        tests_at_once = (workspace - self._fit_bytes(len(masks))) // self._test_bytes(len(masks))
        for fold in range(len(self.validation.folds)):
            log_priors, means, variances, spreads = (self.tensor(name, device)[fold] for name in self.own_tables())
            widest = (masks * spreads).amax(1, keepdim=True)
            smoothing = torch.where(widest > 0, SMOOTHING * widest, 1.0)  # constant features leave it to the priors
            smoothed = variances.unsqueeze(1) + smoothing  # [classes, subsets, features]
            offsets = log_priors.view(-1, 1, 1) - 0.5 * (smoothed.log() * masks).sum(-1, keepdim=True)
            weights = -0.5 * masks / smoothed
            for tests in blocks(self.validation.tests_of(fold), tests_at_once):
                squares = (self.tested(tests, device) - means.unsqueeze(1)).square_()
                scores = offsets + weights @ squares.transpose(1, 2)
                if self.output is Output.CLASS:
                    yield highest_class(scores.permute(1, 2, 0))
                else:
                    yield _log_probability(scores + LOG_NORMALISER * masks.sum(1, keepdim=True))

    def _fit_bytes(self, subsets: int) -> int:
        return _TEMPORARIES * subsets * self.means[0].nbytes

    def _test_bytes(self, subsets: int) -> int:
        return _TEMPORARIES * (self.means[0].nbytes + subsets * self.validation.n_classes * NUMBER_BYTES)


def _log_probability(joint: Tensor) -> Tensor:
    """Of the second class, from the joint log-likelihoods of both."""
    first, second = joint
    evidence = torch.maximum(first, second) + (first - second).abs_().neg_().exp_().log1p_()
    return (second - evidence).clamp_(min=LEAST_LOG_PROBABILITY)
