"""The plain dynamic program over every capacity. It wins where nearly all of them are undominated states."""

from collections.abc import Generator

import numpy as np

from ..._support.jit.compiling import kernel_or_python

MAX_COLUMNS = 30_000_000
CELLS_PER_SECOND = 1.5e9
_CELLS_PER_CALL = 50_000_000


def best_selection(profits: np.ndarray, weights: np.ndarray, capacity: int) -> Generator[float, None, np.ndarray]:
    """Hirschberg's halving keeps memory in proportion to the capacity."""
    if weights.sum() <= capacity or len(profits) == 1 or capacity < weights.min():
        return weights <= capacity
    head = slice(len(profits) // 2)
    tail = slice(len(profits) // 2, None)
    totals = yield from _best_profits(profits[head], weights[head], capacity)
    totals += (yield from _best_profits(profits[tail], weights[tail], capacity))[::-1]
    share = int(totals.argmax())
    del totals
    first = yield from best_selection(profits[head], weights[head], share)
    second = yield from best_selection(profits[tail], weights[tail], capacity - share)
    return np.concatenate([first, second])


def _best_profits(profits: np.ndarray, weights: np.ndarray, capacity: int) -> Generator[float, None, np.ndarray]:
    """The best profit at each capacity from 0 to `capacity`."""
    best = np.zeros(capacity + 1, dtype=np.int32 if profits.sum() < 2**31 else np.int64)
    count = max(1, _CELLS_PER_CALL // (capacity + 1))
    for first in range(0, len(profits), count):
        part = profits[first : first + count].astype(best.dtype)
        _add_items(best, np.empty(1024, dtype=best.dtype), part, weights[first : first + count])
        yield len(part) * len(best) / CELLS_PER_SECOND
    return best


@kernel_or_python
def _add_items(best: np.ndarray, block: np.ndarray, profits: np.ndarray, weights: np.ndarray) -> None:
    """Downwards, so that no item is taken twice, and through a block, so that the loops vectorise."""
    for item in range(len(profits)):
        profit = profits[item]
        weight = weights[item]
        for end in range(len(best), weight, -len(block)):
            start = max(end - len(block), weight)
            source = best[start - weight : end - weight]
            target = best[start:end]
            for column in range(len(source)):
                block[column] = source[column] + profit
            for column in range(len(target)):
                target[column] = max(target[column], block[column])
