"""Upper bounds for one constraint, from its linear relaxation."""

from typing import NamedTuple

import numpy as np

from .instance import IntegerKnapsack


class _Relaxed(NamedTuple):
    items: float  # how many it takes
    partial_item: int | None  # the one that it takes in part


def cardinality_bound(instance: IntegerKnapsack) -> int:
    """A bound on selections better than the best: the relaxation, with a limit on the number of items.

    No more fit than the lightest, and no fewer than the most profitable can beat the best. Floats only choose the two
    prices. Any prices give a true bound, which is then computed in integers.
    """
    profits = instance.profits
    weights = instance.weights[0]
    capacity = int(instance.capacities[0])
    most = int(np.searchsorted(np.sort(weights).cumsum(), capacity, "right"))
    least = int(np.searchsorted(np.sort(profits)[::-1].cumsum(), instance.value, "right")) + 1
    if least > most:
        return instance.value
    taken = _relaxed(profits, weights, capacity, price=0).items
    if least <= taken <= most:
        return instance.bound

    # Bisect for the price of an item at which the relaxation takes just as many as are allowed.
    if taken > most:
        count = most
        low = 0
        high = int(profits.max())
    else:
        count = least
        low = -int(profits.sum())
        high = 0
    while high - low > 1:
        middle = (low + high) // 2
        if _relaxed(profits, weights, capacity, middle).items > count:
            low = middle
        else:
            high = middle

    def bound(price: int) -> int:
        # A unit of weight is priced at gain / size, the rate of the item that is taken in part.
        item = _relaxed(profits, weights, capacity, price).partial_item
        gain = 0 if item is None else int(profits[item]) - price
        size = 1 if item is None else int(weights[item])
        surplus = (profits - price).astype(object) * size - weights.astype(object) * gain  # past 64 bits
        return price * count + (gain * capacity + surplus[surplus > 0].sum()) // size

    return min(bound(low), bound(high))


def _relaxed(profits: np.ndarray, weights: np.ndarray, capacity: int, price: int) -> _Relaxed:
    """The linear relaxation's solution, if each item that is taken costs `price`."""
    gainful = np.flatnonzero(profits > price)
    with np.errstate(divide="ignore"):
        order = gainful[np.argsort((price - profits[gainful]) / weights[gainful])]
    totals = weights[order].cumsum()
    whole = int(np.searchsorted(totals, capacity, "right"))
    if whole == len(order):
        return _Relaxed(whole, None)
    partial_item = int(order[whole])
    return _Relaxed(whole + 1 - (totals[whole] - capacity) / weights[partial_item], partial_item)
