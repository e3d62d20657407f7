"""Items with quantities as bundles of 1, 2, 4 and so on copies, from which any count can be made."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support.checks import EXACT_LIMIT
from ..engines.items import scale_of

MAX_ITEMS = 10_000_000
_ROUNDING = 1e-12


class Bundles(NamedTuple):
    """What the bits stand for where items have quantities: bit i is `copies[i]` of the item `item[i]`."""

    item: list[int]
    copies: list[int]
    n_items: int
    names: list[str] | None

    def totals(self, numbers: np.ndarray) -> np.ndarray:
        """Each bundle's total of the items' numbers, as it is on paper: 3 × 0.1 is 0.3."""
        scale = scale_of(numbers)
        steps = np.rint(numbers * scale)
        if np.array_equal(steps / scale, numbers):
            return steps[self.item] * self.copies / scale
        return numbers[self.item] * self.copies

    def labels(self) -> list[str] | None:
        if self.names is None:
            return None
        return [
            self.names[item] if copies == 1 else f"{copies} × {self.names[item]}"
            for item, copies in zip(self.item, self.copies, strict=True)
        ]


def bundled(counts: np.ndarray, weights: np.ndarray, capacities: np.ndarray, names: Sequence[str] | None) -> Bundles:
    """For quantities [n], weights [m, n] and capacities [m]."""
    if counts.shape != weights.shape[1:]:
        raise ValueError(f"unequal lengths: {weights.shape[1]} profits but quantities of shape {list(counts.shape)}")
    fractions = np.flatnonzero(counts % 1)
    if fractions.size:
        raise ValueError(f"quantities[{fractions[0]}] must be a whole number, got {counts[fractions[0]]:g}")

    # Copies that could never fit would only add bits.
    with np.errstate(over="ignore"):
        room = np.divide(capacities[:, None], weights, out=np.full(weights.shape, np.inf), where=weights > 0)
        fitting = np.floor(room.min(axis=0) * (1 + _ROUNDING))
    usable = np.minimum(counts, np.clip(fitting, 1, EXACT_LIMIT)).astype(np.int64)
    _, binary_digits = np.frexp(usable)
    total = int(binary_digits.sum())
    if not 1 <= total <= MAX_ITEMS:
        raise ValueError(f"the quantities make {total:,} bundles; there must be from 1 to {MAX_ITEMS:,}")

    item = np.repeat(np.arange(len(usable)), binary_digits)
    place_in_item = np.arange(total) - np.searchsorted(item, item)
    size = np.int64(1) << place_in_item
    copies = np.minimum(size, usable[item] - size + 1)  # an item's last bundle takes what is left
    return Bundles(item.tolist(), copies.tolist(), len(usable), None if names is None else list(map(str, names)))
