"""A cheap ranking of the features, each by itself."""

import numpy as np

_ALL_SIZES_UP_TO = 20
_SIZE_GROWTH = 1.1


def by_f_score(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The features from the highest F score down. Float targets are those of a regression."""
    explained, total = (_by_line if targets.dtype.kind == "f" else _by_classes)(features, targets)
    # This share rises with the F score, and is finite. The rounding lets equals tie on any machine.
    shares = np.divide(explained, total, out=np.full_like(total, -1.0), where=np.ptp(features, 0) > 0)
    return np.argsort(-shares.round(12), kind="stable")


def _by_line(features: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's sum of squares that a straight line in the target explains, and its whole sum of squares."""
    centred = features - features.mean(axis=0)
    direction = values - values.mean()
    direction /= np.linalg.norm(direction) or 1.0
    return (direction @ centred) ** 2, (centred**2).sum(axis=0)


def _by_classes(features: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's sum of squares between the classes, and its whole sum of squares."""
    between = np.zeros(features.shape[1])
    within = np.zeros(features.shape[1])
    mean = features.mean(axis=0)
    for label in np.unique(classes):
        members = features[classes == label]
        between += len(members) * (members.mean(axis=0) - mean) ** 2
        within += len(members) * members.var(axis=0)
    return between, between + within


def leading(ranking: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Bool [sizes, features]: so many from the top."""
    return np.argsort(ranking) < sizes[:, None]


def filter_sizes(n_features: int, all_up_to: int = _ALL_SIZES_UP_TO) -> np.ndarray:
    """Every small size, and then each about a tenth above the last."""
    sizes = [1]
    while sizes[-1] < n_features:
        last = sizes[-1]
        sizes.append(min(last + 1 if last < all_up_to else round(last * _SIZE_GROWTH), n_features))
    return np.array(sizes)
