"""Small knapsacks, whatever their numbers: every selection of one half of the items against those of the other."""

import numpy as np

from .instance import Instance


def is_small(instance: Instance) -> bool:
    return len(instance.profits) <= (32 if len(instance.capacities) == 1 else 25)


def enumerate_halves(instance: Instance) -> None:
    numbers, capacities = np.vstack([instance.profits, instance.weights]), instance.capacities[:, None]
    middle = len(instance.profits) // 2
    left, right = _subset_sums(numbers[:, :middle]), _subset_sums(numbers[:, middle:])
    lefts, rights = (np.flatnonzero((sums[1:] <= capacities).all(axis=0)) for sums in (left, right))

    def offer(first: int, second: int) -> None:
        instance.offer((int(first) | int(second) << middle) >> np.arange(numbers.shape[1]) & 1 == 1)

    if len(capacities) == 1:
        rights = rights[np.argsort(right[1, rights], kind="stable")]
        leading = np.maximum.accumulate(right[0, rights])
        last = np.searchsorted(right[1, rights], capacities[0] - left[1, lefts], "right") - 1
        winner = (left[0, lefts] + leading[last]).argmax()
        offer(lefts[winner], rights[np.searchsorted(leading, leading[last[winner]])])
    else:
        rights = rights[np.argsort(right[0, rights], kind="stable")]
        ranked = np.ascontiguousarray(right[:, rights])
        for first in lefts[np.argsort(-left[0, lefts], kind="stable")]:
            start = np.searchsorted(ranked[0], instance.value - left[0, first], "right")
            fits = (ranked[1:, start:] <= capacities - left[1:, first, None]).all(axis=0)
            if fits.any():
                offer(first, rights[start + np.flatnonzero(fits)[-1]])
    instance.limit(instance.value)


def _subset_sums(numbers: np.ndarray) -> np.ndarray:
    """[rows, 2^n]: column s has the totals of the items whose bits are set in s."""
    sums = np.zeros((len(numbers), 1), dtype=np.int64)
    for item in numbers.T:
        sums = np.hstack([sums, sums + item[:, None]])
    return sums
