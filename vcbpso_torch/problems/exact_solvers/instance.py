"""A knapsack in integers, with what is known so far about its optimum."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .greedy import take_greedily

# A proof yields often, for progress, the time limit and Ctrl-C: the work just done, counted in rough seconds.
Work = Iterator[float]


class _Selection(NamedTuple):
    bits: np.ndarray
    value: int


class IntegerKnapsack:
    """int64 profits [n], weights [m, n] and capacities [m], for items that each fit and have a profit.

    `best` is the best selection known, and no selection's profit exceeds `bound`.
    """

    def __init__(self, profits: np.ndarray, weights: np.ndarray, capacities: np.ndarray) -> None:
        # A constraint that all items together meet is dropped, and the others are put in their largest units.
        is_active = weights.sum(axis=1) > capacities
        units = np.maximum(np.gcd.reduce(weights[is_active], axis=1), 1)
        self.profits = profits
        self.weights = np.ascontiguousarray(weights[is_active] // units[:, None])
        self.capacities = capacities[is_active] // units
        self.bound = int(profits.sum())
        # One attribute, so that bits and value agree whenever Ctrl-C comes.
        self._best = _Selection(np.zeros(len(profits), dtype=bool), 0)
        self.offer(take_greedily(self.weights, self.capacities, self.order))

    @property
    def best(self) -> np.ndarray:
        return self._best.bits

    @property
    def value(self) -> int:
        return self._best.value

    @property
    def is_proved(self) -> bool:
        return self.value >= self.bound

    @cached_property
    def order(self) -> np.ndarray:
        """By falling profit per weight; exactly so for one constraint."""
        single = len(self.capacities) == 1
        sizes = self.weights[0] if single else (self.weights / self.capacities[:, None]).sum(axis=0)
        with np.errstate(divide="ignore"):
            ratios = self.profits / sizes
        order = np.argsort(-ratios, kind="stable")
        if single and int(self.profits.max()) * int(sizes.max()) >= 2**52:  # else unequal ratios differ as floats
            same = ratios[order[1:]] == ratios[order[:-1]]
            tied = np.flatnonzero((np.append(same, False) | np.append(False, same)) & (sizes[order] > 0))

            def exact_ratio(item: int) -> int:
                # Unequal ratios of numbers below 2^53 differ by more than 2^-106.
                return (int(self.profits[item]) << 107) // int(sizes[item])

            order[tied] = sorted(order[tied].tolist(), key=exact_ratio, reverse=True)
        return order

    def offer(self, selection: np.ndarray) -> None:
        """Keep a selection if it fits and is better."""
        value = int(self.profits @ selection)
        if value > self.value and (self.weights @ selection <= self.capacities).all():
            self._best = _Selection(selection.copy(), value)

    def limit(self, bound: int) -> None:
        """Take a bound that holds for every selection better than the best."""
        self.bound = min(self.bound, max(bound - bound % self.profit_unit, self.value))

    @cached_property
    def profit_unit(self) -> int:
        return max(int(np.gcd.reduce(self.profits)), 1)
