"""Generated problems, which are the same on every machine."""

import numpy as np

from ...problems.feature_selection import FeatureSelection
from ...problems.knapsack import Knapsack


def multidimensional_knapsack(n_items: int, constraints: int) -> Knapsack:
    """As Chu and Beasley generate theirs, with a tightness of 0.5."""
    random = np.random.RandomState(0)
    weights = random.randint(1, 1001, (constraints, n_items))
    profits = weights.mean(axis=0).round() + random.randint(500, size=n_items)
    return Knapsack(profits, weights, weights.sum(axis=1) // 2)


def dataset(n_rows: int, n_features: int) -> tuple[np.ndarray, np.ndarray]:
    """Two normally distributed classes."""
    random = np.random.RandomState(0)
    classes = np.arange(n_rows) % 2
    means = random.normal(scale=0.2, size=(2, n_features))
    return means[classes] + random.normal(size=(n_rows, n_features)), classes


def feature_selection(n_rows: int, n_features: int) -> FeatureSelection:
    return FeatureSelection(*dataset(n_rows, n_features))
