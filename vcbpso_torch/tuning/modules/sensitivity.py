"""Sensitivity analysis: how much each replacement alone adds to the loss, and how that guides a search."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ...solving.surrogate import Encoding

_LARGEST = 10  # in typical sensitivities; beyond that one module would be all that the surrogate sees
_LEAST_WEIGHT = 0.5  # a module that adds no loss alone may add some among others
_WEIGHT_OF_THE_SUM = 0.5


class Sensitivities(NamedTuple):
    """How much each replacement alone adds to the loss."""

    values: np.ndarray

    @classmethod
    def of(cls, single_losses: Mapping[int, float], dense_loss: float, modules: int) -> Self:
        """One that was not tried counts as middling, and one that failed as worse than all the others."""
        finite = [loss for loss in single_losses.values() if math.isfinite(loss)] or [0.0]
        baseline = dense_loss if math.isfinite(dense_loss) else min(finite)
        losses = np.array([single_losses.get(place, np.median(finite)) for place in range(modules)])
        failure = max(finite) + np.abs(np.array(finite) - baseline).sum() + 1
        return cls(np.where(np.isfinite(losses), losses, failure) - baseline)

    def preferences(self, savings: np.ndarray) -> np.ndarray:
        """From 0 to below 1. It is highest for the least sensitivity in relation to what is saved."""
        ratios = self.values / np.maximum(savings, 1e-30)
        return 1 - (1 + np.argsort(np.argsort(ratios, kind="stable"))) / len(ratios)

    def encoding(self) -> Encoding:
        """Two sets are near if they differ only in insensitive modules, and their sensitivities have a similar sum."""
        typical = np.median(np.abs(self.values)) or np.abs(self.values).max() or 1.0
        relative = np.clip(self.values / typical, -_LARGEST, _LARGEST)
        weights = np.sqrt(np.abs(relative) + _LEAST_WEIGHT)

        def points(bits: np.ndarray) -> np.ndarray:
            return np.column_stack([bits * weights, _WEIGHT_OF_THE_SUM * (bits @ relative)])

        return Encoding(points, smooth=True)
