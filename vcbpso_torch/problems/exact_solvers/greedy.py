"""The greedy selection."""

import numpy as np

_BLOCK = 4096  # items


def take_greedily(weights: np.ndarray, capacities: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each item of `order` that still fits, as bool [n], for integer weights [m, n]."""
    bits = np.zeros(weights.shape[1], dtype=bool)
    room = capacities.astype(np.int64)
    for block in np.split(order, range(_BLOCK, len(order), _BLOCK)):  # blocks keep the worst case linear
        while True:
            block = block[(weights[:, block] <= room[:, None]).all(axis=0)]
            if not len(block):
                break
            # Take the longest run of them that fits together. The next one then no longer fits.
            totals = weights[:, block].cumsum(axis=1)
            count = int((totals <= room[:, None]).all(axis=0).sum())
            bits[block[:count]] = True
            room -= totals[:, count - 1]
            block = block[count:]
    return bits
