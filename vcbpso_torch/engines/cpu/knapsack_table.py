"""The inner loop of the exact solver's dynamic program."""

from functools import cache
from typing import Any

import numpy as np

from .compiler import kernel
from .lanes import WIDTH, maximum
from .memory import load, store

_CELLS_PER_CALL = 500_000_000  # returns to Python often enough for Ctrl-C


def best_profits(profits: np.ndarray, weights: np.ndarray, capacity: int) -> np.ndarray:
    """The best profit at each capacity from 0 to `capacity`."""
    # Columns past the weight of the items so far need no work, so the light items go first.
    order = np.argsort(weights, kind="stable")
    profits, weights = profits[order], weights[order].astype(np.int64)
    reach = np.minimum(weights.cumsum(), capacity)
    best = np.zeros(capacity + 1, dtype=profits.dtype)
    items_per_call = max(1, _CELLS_PER_CALL // (capacity + 1))
    filled = 0
    for first in range(0, len(profits), items_per_call):
        part = slice(first, first + items_per_call)
        _add_items(str(profits.dtype))(best, profits[part], weights[part], reach[part], filled)
        filled = int(reach[part][-1])
    best[filled:] = best[filled]
    return best


@cache
def _add_items(dtype: str) -> Any:
    def add_items(best: np.ndarray, profits: np.ndarray, weights: np.ndarray, reach: np.ndarray, filled: int) -> None:
        for item in range(len(profits)):
            profit, weight = profits[item], weights[item]
            for column in range(filled + 1, reach[item] + 1):
                best[column] = best[filled]
            filled = reach[item]
            end = filled + 1
            while end - WIDTH >= weight:  # downwards, so that no item is taken twice
                end -= WIDTH
                store(best, end, WIDTH, maximum(load(best, end, WIDTH), load(best, end - weight, WIDTH) + profit))
            if end > weight:
                count = end - weight
                store(best, weight, count, maximum(load(best, weight, count), load(best, 0, count) + profit))

    return kernel(add_items, dtype)
