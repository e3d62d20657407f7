"""The models by name."""

from typing import NamedTuple

import numpy as np

from .bayes import NaiveBayes
from .fitness import Fitness
from .folds import Folds
from .neighbours import NearestNeighbours
from .ridge import Ridge
from .validation import Validation

MODELS = ("knn", "naive_bayes", "ridge")


class Model(NamedTuple):
    name: str
    neighbors: int = 5
    is_soft: bool = False

    def fitness(self, features: np.ndarray, classes: np.ndarray, folds: Folds, penalty: float) -> Fitness:
        validation = Validation(features, classes, folds)
        if self.name == "knn":
            return Fitness(NearestNeighbours(validation, self.neighbors, self.is_soft), penalty)
        return Fitness(NaiveBayes(validation) if self.name == "naive_bayes" else Ridge(validation), penalty)
