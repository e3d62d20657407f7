"""Small knapsacks, whatever their numbers: every selection of one half of the items against those of the other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .instance import IntegerKnapsack

_MOST_ITEMS_SINGLE = 32  # with one constraint
_MOST_ITEMS_SEVERAL = 25


class _Half(NamedTuple):
    """The selections of some items that fit on their own."""

    codes: np.ndarray  # [k]: bit i says whether a selection takes item i of the half
    profits: np.ndarray  # [k]
    weights: np.ndarray  # [m, k]

    def sorted_by(self, keys: np.ndarray) -> "_Half":
        order = np.argsort(keys, kind="stable")
        return _Half(self.codes[order], self.profits[order], np.ascontiguousarray(self.weights[:, order]))


def is_small(instance: IntegerKnapsack) -> bool:
    return len(instance.profits) <= (_MOST_ITEMS_SINGLE if len(instance.capacities) == 1 else _MOST_ITEMS_SEVERAL)


def enumerate_halves(instance: IntegerKnapsack) -> None:
    n_items = len(instance.profits)
    middle = n_items // 2
    left = _half(instance, slice(middle))
    right = _half(instance, slice(middle, None))

    def offer(left_code: int, right_code: int) -> None:
        code = int(left_code) | (int(right_code) << middle)
        instance.offer(((code >> np.arange(n_items)) & 1).astype(bool))

    if len(instance.capacities) == 1:
        _match_by_weight(instance, left, right, offer)
    else:
        _match_by_profit(instance, left, right, offer)
    instance.limit(instance.value)


def _match_by_weight(instance: IntegerKnapsack, left: _Half, right: _Half, offer: Callable[[int, int], None]) -> None:
    """With one constraint, each left half's best partner is the most profitable up to some weight."""
    right = right.sorted_by(right.weights[0])
    best_up_to = np.maximum.accumulate(right.profits)
    heaviest = np.searchsorted(right.weights[0], instance.capacities[0] - left.weights[0], "right") - 1
    partner_profits = best_up_to[heaviest]
    winner = (left.profits + partner_profits).argmax()
    partner = np.searchsorted(best_up_to, partner_profits[winner])
    offer(left.codes[winner], right.codes[partner])


def _match_by_profit(instance: IntegerKnapsack, left: _Half, right: _Half, offer: Callable[[int, int], None]) -> None:
    """Each left half tries only the partners with which it would beat the best so far."""
    left = left.sorted_by(-left.profits)
    right = right.sorted_by(right.profits)
    for code, profit, weights in zip(left.codes, left.profits, left.weights.T, strict=True):
        start = np.searchsorted(right.profits, instance.value - profit, "right")
        room = instance.capacities - weights
        fitting = np.flatnonzero((right.weights[:, start:] <= room[:, None]).all(axis=0))
        if len(fitting):
            offer(code, right.codes[start + fitting[-1]])


def _half(instance: IntegerKnapsack, items: slice) -> _Half:
    numbers = np.vstack([instance.profits, instance.weights])[:, items]
    sums = np.zeros((len(numbers), 1), dtype=np.int64)  # column s has the totals of the selection with the code s
    for item in numbers.T:
        sums = np.hstack([sums, sums + item[:, None]])
    codes = np.flatnonzero((sums[1:] <= instance.capacities[:, None]).all(axis=0))
    return _Half(codes, sums[0, codes], sums[1:, codes])
