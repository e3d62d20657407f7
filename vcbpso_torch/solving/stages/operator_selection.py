"""Adaptive operator selection by probability matching, and credit assignment to single bits, for hill climbing.

An operator is drawn uniformly with probability 0.3, and else in proportion to its reward. That is its mean gain, where
a loss counts as 0, and where each earlier use is discounted by a factor of 0.9.

The z-score of a step compares its change with earlier ones of the same operator. Each of its k changed bits gets the
credit ±z / √k. A bit's merit is the sum of its credits, divided by √(1 + Σ 1/k).
"""

import math
from typing import NamedTuple

import numpy as np

ADD, REMOVE, BOTH = _ACTIONS = range(3)
_EXPLORATION = 0.3
_DISCOUNT = 0.9
_PRIOR_TRIES = 0.3
_FEWEST_TRIES = 3  # of an operator, before a change can be called unusual for it
_LARGEST_CHANGE = 1e150  # whose square is still finite


class Operator(NamedTuple):
    action: int  # what a step does to the bits of the minority value
    log2_size: int  # it changes from 2 ** log2_size bits to twice as many


class _OperatorStatistics:
    def __init__(self) -> None:
        self.reward = 0.0
        self._gains = 0.0
        self._discounted_tries = 0.0
        self._tries = 0
        self._mean = 0.0
        self._variance = 0.0

    def update(self, change: float) -> float:
        """Returns its z-score."""
        self._gains = _DISCOUNT * self._gains + max(change, 0.0)
        self._discounted_tries = _DISCOUNT * self._discounted_tries + 1
        self.reward = self._gains / (self._discounted_tries + _PRIOR_TRIES)

        self._tries += 1
        weight = max(1 / self._tries, 1 - _DISCOUNT)
        deviation = change - self._mean
        self._mean += weight * deviation
        self._variance += weight * (deviation**2 - self._variance)
        return deviation / math.sqrt(self._variance) if self._tries >= _FEWEST_TRIES and self._variance > 0 else 0.0


class OperatorSelection:
    def __init__(self, n_bits: int) -> None:
        self._statistics = {
            Operator(action, log2_size): _OperatorStatistics()
            for log2_size in range(n_bits.bit_length())
            for action in _ACTIONS
        }
        self._credits = np.zeros(n_bits)
        self._weights = np.ones(n_bits)

    def draw(self, random: np.random.Generator, sizes: int) -> Operator:
        operators = list(self._statistics)[: sizes * len(_ACTIONS)]
        sums = np.cumsum([self._statistics[operator].reward for operator in operators])
        if sums[-1] == 0 or random.random() < _EXPLORATION:
            return operators[random.integers(len(operators))]
        return operators[sums.searchsorted(random.random() * sums[-1])]

    def merits(self, places: np.ndarray) -> np.ndarray:
        """How much better a one was than a zero in each of these places, in standard deviations."""
        return self._credits[places] / np.sqrt(self._weights[places])

    def update(self, operator: Operator, before: np.ndarray, after: np.ndarray, change: float) -> None:
        z_score = self._statistics[operator].update(change if abs(change) < _LARGEST_CHANGE else 0.0)
        changed = np.flatnonzero(before != after)
        if len(changed):
            self._credits[changed] += np.where(after[changed], z_score, -z_score) / math.sqrt(len(changed))
            self._weights[changed] += 1 / len(changed)
