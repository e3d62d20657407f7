"""How many modules must be replaced: a count of them, or enough for a share of the bytes or FLOPs."""

import math
from abc import ABC, abstractmethod
from itertools import combinations

import numpy as np

from .costs import ModuleCost

_ROUNDING = 1e-12  # of a sum of shares


class ReplacementLimit(ABC):
    """Candidates are bool [N, modules], where True is replaced."""

    def __init__(self, savings: np.ndarray) -> None:
        self.savings = savings  # what each replacement does toward the limit

    @abstractmethod
    def is_met(self, bits: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def counts(self) -> range:
        """The numbers of replacements that a candidate may have."""

    def filled(self, priorities: np.ndarray) -> np.ndarray:
        """For each row of [N, modules], the replacements in order of priority, until they meet the limit."""
        priorities = np.where(self.savings >= 0, priorities, -np.inf)
        places = np.argsort(np.argsort(-priorities, axis=1, kind="stable"), axis=1)
        # Bisect, in all rows at once, for the fewest that do.
        low = np.zeros((len(priorities), 1), dtype=int)
        high = np.full_like(low, np.count_nonzero(self.savings >= 0))
        while (low < high).any():
            middle = (low + high) // 2
            suffices = self._suffices(places < middle)[:, None]
            low = np.where(suffices, low, np.minimum(middle + 1, high))
            high = np.where(suffices, middle, high)
        return places < high

    def all_candidates(self, most: int) -> np.ndarray | None:
        """None if more than `most` would have to be looked at."""
        modules = len(self.savings)
        if sum(math.comb(modules, count) for count in self.counts()) > most:
            return None
        subsets = [chosen for count in self.counts() for chosen in combinations(range(modules), count)]
        bits = np.zeros((len(subsets), modules), dtype=bool)
        for row, chosen in zip(bits, subsets, strict=True):
            row[list(chosen)] = True
        return bits[self.is_met(bits)]

    def _suffices(self, bits: np.ndarray) -> np.ndarray:
        return self.is_met(bits)


class ReplacedCount(ReplacementLimit):
    def __init__(self, modules: int, count: int) -> None:
        super().__init__(np.ones(modules))
        self._count = count

    def is_met(self, bits: np.ndarray) -> np.ndarray:
        return bits.sum(axis=-1) == self._count

    def counts(self) -> range:
        return range(self._count, self._count + 1)

    def _suffices(self, bits: np.ndarray) -> np.ndarray:
        return bits.sum(axis=-1) >= self._count


class RemainingShare(ReplacementLimit):
    def __init__(self, measure: str, cost: ModuleCost, share: float) -> None:
        savings = cost.savings()
        super().__init__(np.where(np.abs(savings) < _ROUNDING, 0, savings))
        self._cost = cost
        self._share = share
        least = cost.of(self.savings >= 0)
        if least > share + _ROUNDING:
            raise ValueError(
                f"{measure}={share} is out of reach: with every replacement that reduces the cost, {least:.3g} remains"
            )

    def is_met(self, bits: np.ndarray) -> np.ndarray:
        return self._cost.of(bits) <= self._share + _ROUNDING

    def counts(self) -> range:
        return range(len(self.savings) + 1)
