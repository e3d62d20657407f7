"""A cheap ranking of the features, each by itself."""

import numpy as np

_ALL_SIZES_UP_TO = 20
_SIZE_GROWTH = 1.1


def by_f_score(features: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The features from the highest F score down: their variance between the classes over that within them."""
    between = np.zeros(features.shape[1])
    within = np.zeros(features.shape[1])
    mean = features.mean(axis=0)
    for label in np.unique(classes):
        members = features[classes == label]
        between += len(members) * (members.mean(axis=0) - mean) ** 2
        within += len(members) * members.var(axis=0)
    # This share rises with the F score, and is finite. The rounding lets equals tie on any machine.
    explained = np.divide(between, between + within, out=np.full_like(between, -1.0), where=np.ptp(features, 0) > 0)
    return np.argsort(-explained.round(12), kind="stable")


def leading(ranking: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Bool [sizes, features]: so many from the top."""
    return np.argsort(ranking) < sizes[:, None]


def filter_sizes(n_features: int) -> np.ndarray:
    """Every small size, and then each about a tenth above the last."""
    sizes = [1]
    while sizes[-1] < n_features:
        last = sizes[-1]
        sizes.append(min(last + 1 if last < _ALL_SIZES_UP_TO else round(last * _SIZE_GROWTH), n_features))
    return np.array(sizes)
