"""The greedy selection."""

import numpy as np


def take_greedily(weights: np.ndarray, capacities: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each item of `order` that still fits, as bool [n], for integer weights [m, n]."""
    bits, room = np.zeros(weights.shape[1], dtype=bool), capacities.astype(np.int64)
    for block in np.split(order, range(4096, len(order), 4096)):  # blocks keep the worst case linear
        while len(block := block[(weights[:, block] <= room[:, None]).all(axis=0)]):
            totals = weights[:, block].cumsum(axis=1)
            count = int((totals <= room[:, None]).all(axis=0).sum())
            bits[block[:count]] = True
            room, block = room - totals[:, count - 1], block[count:]
    return bits
