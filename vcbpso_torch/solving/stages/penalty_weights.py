"""The rates at which a trade counts violation, and ones, as score. They follow the problem's own scales."""

import math
from typing import NamedTuple

import numpy as np

_RISE = 0.004  # of the weight's logarithm, at each infeasible step
_FALL = 0.06  # at each feasible one; so about one step in 16 is feasible
_LIGHTEST = 0.01  # times the weight at which the usual changes of score and violation are worth the same
_HEAVIEST = 3.0  # with less, some walks never get back to feasible ground
_BOUNTY_STEP = 0.003  # of the usual change of the score
_FADING = 0.02  # of the usual changes, at each step
_TEMPERATURE = 0.15  # of what a usual step is worth


class Change(NamedTuple):
    """What flips bring. Of both, more is better."""

    score: np.ndarray
    relief: np.ndarray  # the fall of the violation


class Prices:
    """`flips` are those of every bit of one candidate. Some of them change the violation."""

    def __init__(self, flips: Change) -> None:
        binds = flips.relief != 0
        reliefs = np.abs(flips.relief[binds])
        self.usual_score = float(np.median(np.abs(flips.score[binds])) or np.abs(flips.score).max() or 1.0)
        self.usual_relief = float(np.quantile(reliefs, 0.1))
        # It begins where half of the flips that gain score by violation would pay.
        tempts = (flips.score > 0) & (flips.relief < 0)
        rates = -flips.score[tempts] / flips.relief[tempts]
        self.weight = float(np.median(rates) if len(rates) else self.usual_score / np.median(reliefs))
        # Paid for each one. Where every one costs something, a light weight would otherwise let them all go.
        self.bounty = 0.0

    @property
    def temperature(self) -> float:
        return _TEMPERATURE * (self.usual_score + self.weight * self.usual_relief)

    def worth(self, score: np.ndarray, relief: np.ndarray) -> np.ndarray:
        return score + self.weight * relief

    def adapt(self, step: Change, is_feasible: bool, missing_ones: int) -> None:
        """After a step, which has led to so many fewer ones than the best candidate has."""
        if step.score:
            self.usual_score += _FADING * (abs(float(step.score)) - self.usual_score)
        if step.relief:
            self.usual_relief += _FADING * (abs(float(step.relief)) - self.usual_relief)
        even = self.usual_score / self.usual_relief
        weight = self.weight * math.exp(-_FALL if is_feasible else _RISE)
        self.weight = min(max(weight, _LIGHTEST * even), _HEAVIEST * even)
        self.bounty += _BOUNTY_STEP * self.usual_score * np.sign(missing_ones)
