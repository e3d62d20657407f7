"""The incumbent of a search, which is its best candidate so far, and the count of its evaluations."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .candidates import Candidate


class Best(NamedTuple):
    """A score is a value signed so that more is better."""

    bits: np.ndarray
    score: float
    violation: float

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    def as_candidate(self) -> Candidate:
        return Candidate(self.bits.copy(), np.complex128(complex(-self.violation, self.score)))


class Improvement(NamedTuple):
    evaluation: int  # counted from 1
    score: float
    violation: float


class Incumbent:
    """Every evaluation is recorded here exactly once. Nothing else counts one, or keeps the best."""

    def __init__(self, n_bits: int, min_ones: int) -> None:
        self.count = 0
        # Any valid candidate is better than this one, which only keeps to the limits on ones.
        self.best = Best(np.arange(n_bits) < min_ones, -math.inf, math.inf)
        self.improvements: list[Improvement] = []

    @property
    def improved_at(self) -> int:
        """The evaluation that gave the best, or 0."""
        return self.improvements[-1].evaluation if self.improvements else 0

    def record(
        self, scores: list[float], violations: list[float] | None, bits_at: Callable[[int], np.ndarray], each: int = 1
    ) -> None:
        """Count some results in order, where one result stands for `each` evaluations. NaN never becomes the best.

        `bits_at` is asked only for the last result that is an improvement.
        """
        before = self.count
        self.count += each * len(scores)
        _, highest, least = self.best
        if least == 0 and max([highest, *scores]) == highest:  # the usual case, which must cost very little
            return
        improvements = []
        for row, score in enumerate(scores):
            violation = 0.0 if violations is None or violations[row] <= 0 else violations[row]
            if (violation < least and not math.isnan(score)) or (violation == least < math.inf and score > highest):
                highest = float(score)
                least = float(violation)
                best_row = row
                improvements.append(Improvement(before + each * (row + 1), highest, least))
        if improvements:
            # One assignment, so that bits and value agree whenever Ctrl-C comes.
            self.best = Best(bits_at(best_row).copy(), highest, least)
            self.improvements += improvements
