"""Upper bounds for one constraint, from its linear relaxation."""

import numpy as np

from .instance import Instance


def cardinality_bound(instance: Instance) -> int:
    """A bound on selections better than the best: the relaxation, with a limit on the number of items.

    No more fit than the lightest, and no fewer than the most profitable can beat the best. Floats only choose the two
    prices. Any prices give a true bound, which is then computed in integers.
    """
    profits, weights, capacity = instance.profits, instance.weights[0], int(instance.capacities[0])
    most = int(np.searchsorted(np.sort(weights).cumsum(), capacity, "right"))
    least = int(np.searchsorted(np.sort(profits)[::-1].cumsum(), instance.value, "right")) + 1
    taken = _relaxed(profits, weights, capacity, 0)[0]
    if least > most:
        return instance.value
    if least <= taken <= most:
        return instance.bound
    count, low, high = (most, 0, int(profits.max())) if taken > most else (least, -int(profits.sum()), 0)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _relaxed(profits, weights, capacity, middle)[0] > count else (low, middle)

    def bound(price: int) -> int:
        item = _relaxed(profits, weights, capacity, price)[1]
        gain, size = (0, 1) if item is None else (int(profits[item]) - price, int(weights[item]))
        surplus = (profits - price).astype(object) * size - weights.astype(object) * gain
        return price * count + (gain * capacity + surplus[surplus > 0].sum()) // size

    return min(bound(low), bound(high))


def _relaxed(profits: np.ndarray, weights: np.ndarray, capacity: int, price: int) -> tuple[float, int | None]:
    """How many items the relaxation takes if each costs `price`, and the one that it takes in part."""
    gainful = np.flatnonzero(profits > price)
    with np.errstate(divide="ignore"):
        order = gainful[np.argsort((price - profits[gainful]) / weights[gainful])]
    totals = weights[order].cumsum()
    whole = int(np.searchsorted(totals, capacity, "right"))
    if whole == len(order):
        return whole, None
    return whole + 1 - (totals[whole] - capacity) / weights[order[whole]], int(order[whole])
