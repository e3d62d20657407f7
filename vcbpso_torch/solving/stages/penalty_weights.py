"""The adaptive penalty weight λ, cardinality bias b and temperature τ of the penalty search.

G and D are moving averages of the absolute score gain and violation decrease of a step, so no unit matters.
After each step:

    λ ← λ · exp(0.004) if it is infeasible, else λ · exp(−0.06); then λ is kept from 0.01 to 3 times G / D
    b ← b + 0.003 · G · sign(the incumbent's ones − the current ones)
    τ = 0.15 · (G + λ · D)

So about one step in 16 is feasible.
"""

import math
from typing import NamedTuple

import numpy as np

_INCREASE = 0.004
_DECREASE = 0.06
_LOWEST = 0.01
_HIGHEST = 3.0  # with less, some searches never return to the feasible region
_BIAS_STEP = 0.003
_SMOOTHING = 0.02  # the weight of the latest step in G and D
_TEMPERATURE = 0.15


class Change(NamedTuple):
    """What flips bring. Of both, more is better."""

    score_gain: np.ndarray
    violation_decrease: np.ndarray


class PenaltyWeights:
    """`flips` are those of every bit of one candidate. Some of them change the violation."""

    def __init__(self, flips: Change) -> None:
        gains, decreases = flips
        is_active = decreases != 0
        sizes = np.abs(decreases[is_active])
        self.typical_gain = float(np.median(np.abs(gains[is_active])) or np.abs(gains).max() or 1.0)
        self.typical_decrease = float(np.quantile(sizes, 0.1))
        # Of the flips that raise both the score and the violation, half have a positive merit at first.
        raises_both = (gains > 0) & (decreases < 0)
        rates = -gains[raises_both] / decreases[raises_both]
        self.penalty = float(np.median(rates) if len(rates) else self.typical_gain / np.median(sizes))
        # If every 1 has a cost, a low penalty weight would otherwise let the search clear all bits.
        self.cardinality_bias = 0.0

    @property
    def temperature(self) -> float:
        return _TEMPERATURE * (self.typical_gain + self.penalty * self.typical_decrease)

    def penalised(self, score_gain: np.ndarray, violation_decrease: np.ndarray) -> np.ndarray:
        return score_gain + self.penalty * violation_decrease

    def adapt(self, step: Change, is_feasible: bool, missing_ones: int) -> None:
        if step.score_gain:
            self.typical_gain += _SMOOTHING * (abs(float(step.score_gain)) - self.typical_gain)
        if step.violation_decrease:
            self.typical_decrease += _SMOOTHING * (abs(float(step.violation_decrease)) - self.typical_decrease)
        ratio = self.typical_gain / self.typical_decrease
        penalty = self.penalty * math.exp(-_DECREASE if is_feasible else _INCREASE)
        self.penalty = min(max(penalty, _LOWEST * ratio), _HIGHEST * ratio)
        self.cardinality_bias += _BIAS_STEP * self.typical_gain * np.sign(missing_ones)
