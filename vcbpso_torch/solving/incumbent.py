"""What a search has spent and found. Nothing else counts an evaluation or notes a rise."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..problems.problem import Problem


class Best(NamedTuple):
    """A score is a value signed so that more is better."""

    bits: np.ndarray
    score: float
    violation: float

    @classmethod
    def nothing(cls, problem: Problem) -> "Best":
        """Any valid candidate beats it. Its bits meet the limits on ones."""
        return cls(np.arange(problem.n_bits) < problem.min_ones, -math.inf, math.inf)

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0


class Mark(NamedTuple):
    """The outcome of one evaluation. They are numbered from 1."""

    evaluation: int
    score: float
    violation: float

    def beats(self, other: "Mark | Best") -> bool:
        if math.isnan(self.score) or self.violation == math.inf:
            return False
        if self.violation == other.violation:
            return self.score > other.score
        return self.violation < other.violation


class Incumbent:
    def __init__(self, problem: Problem) -> None:
        self.count = 0
        self.best = Best.nothing(problem)
        self.rises: list[Mark] = []

    @property
    def last_rise(self) -> int:
        """The evaluation that gave the best, or 0."""
        return self.rises[-1].evaluation if self.rises else 0

    def spend(self, evaluations: int) -> None:
        self.count += evaluations

    def offer(self, bits: np.ndarray, marks: Iterable[Mark]) -> None:
        """Note those of the marks, in their order, that rise above all before. `bits` are of the best among them."""
        leader: Mark | Best = self.best
        rises = []
        for mark in marks:
            if mark.beats(leader):
                leader = mark
                rises.append(mark)
        if rises:
            # One assignment, so that bits and value agree whenever Ctrl-C comes.
            self.best = Best(bits.copy(), leader.score, leader.violation)
            self.rises += rises
