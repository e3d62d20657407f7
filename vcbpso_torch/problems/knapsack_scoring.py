"""The scoring of a knapsack, which every engine does inside its own rounds."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..engines.items import Items
from .scoring import Scoring, Workload


class ByItems(Scoring):
    """Sums over a knapsack's items. If it `repairs`, the engines hold the items and the bits in another order."""

    is_knapsack = True
    workload = Workload.GPU_KERNELS

    def __init__(self, items: Items, repairs: bool) -> None:
        self._own_items = items
        self.constraints = len(items.capacities)
        self.repairs = repairs

    @cached_property
    def _order(self) -> Tensor | None:
        """With the items sorted, repair is prefix sums with no gather. Checks and the scheduler never ask for this."""
        return self._own_items.ratio_order() if self.repairs else None

    @cached_property
    def items(self) -> Items:
        """As the engines hold them."""
        return self._own_items if self._order is None else self._own_items.reordered(self._order)

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        return self._own_items.to(bits.device).score(bits)

    def fill(self, bits: np.ndarray, values: np.ndarray, violations: np.ndarray, device: torch.device) -> None:
        """`Items.score` in NumPy, on any device. For a few candidates, torch's overhead is most of the time."""
        rows, limits, scales = self._as_arrays
        profit, *excesses = np.maximum(rows @ bits.T - limits, 0) / scales
        values[: len(bits)] = profit
        violations[: len(bits)] = sum(excesses)

    @cached_property
    def _as_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        items = self._own_items
        limits = np.concatenate([[0.0], items.capacities.numpy()])
        return items.rows.double().numpy(), limits[:, None], items.scales.numpy()[:, None]

    def in_engine_order(self, bits: Tensor) -> Tensor:
        return bits if self._order is None else bits[:, self._order.to(bits.device)]

    def in_own_order(self, bits: Tensor) -> Tensor:
        return bits if self._order is None else bits[:, self._order.argsort().to(bits.device)]
