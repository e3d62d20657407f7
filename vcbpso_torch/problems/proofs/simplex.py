"""The linear relaxation at a node of the search: a dual simplex in floats, and a bound that holds whatever it does.

For any prices y, no completion exceeds  fixed profit + y·room + Σ max(0, profit − y·weights) × upper,  summed over the
free items and the slacks. Every input is an integer below 2^53 times a power of two, so it is exact in float64. Each
term passes through fewer than n + 2m + 4 roundings, so the sum errs by less than that many times 2^-53 of the terms'
magnitudes. Twice that is added.
"""

from typing import NamedTuple

import numpy as np

from ..._support.compiling import helper


class Relaxation(NamedTuple):
    """The variables are the n items and then the m slacks. `free` arguments list those not fixed, slacks included."""

    profits: np.ndarray  # float64 [n + m]
    columns: np.ndarray  # [n + m, m]: the weights with each constraint scaled, then the identity
    uppers: np.ndarray  # [n + m]: 1 for a free item, 0 for a fixed one, and the scaled room for a slack
    basis: np.ndarray
    is_basic: np.ndarray
    inverse: np.ndarray
    gains: np.ndarray  # of each free variable at the current prices
    levels: np.ndarray  # of the basic variables
    vectors: np.ndarray  # scratch, as are the rest
    steps: np.ndarray
    rivals: np.ndarray


def new_relaxation(profits: np.ndarray, scaled_weights: np.ndarray) -> Relaxation:
    m, n = scaled_weights.shape
    return Relaxation(
        profits=np.append(profits, np.zeros(m)),
        columns=np.ascontiguousarray(np.vstack([scaled_weights.T, np.eye(m)])),
        uppers=np.ones(n + m),
        basis=np.arange(n, n + m),
        is_basic=np.arange(n + m) >= n,
        inverse=np.eye(m),
        gains=np.zeros(n + m),
        levels=np.zeros(m),
        vectors=np.zeros((2, m)),
        steps=np.zeros((2, n + m)),
        rivals=np.zeros(n + m, dtype=np.int64),
    )


@helper
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@helper
def reset(lp: Relaxation) -> None:
    """Back to the slacks' basis, since rounding builds up in the inverse."""
    m = len(lp.basis)
    for row in range(m):
        lp.is_basic[lp.basis[row]] = False
    for row in range(m):
        lp.basis[row] = len(lp.profits) - m + row
        lp.is_basic[lp.basis[row]] = True
        for k in range(m):
            lp.inverse[row, k] = 1.0 if row == k else 0.0


@helper
def bound(lp: Relaxation, free: np.ndarray, fixed_profit: int) -> float:
    """Also sets the gains and the levels."""
    m, prices, residual = len(lp.basis), lp.vectors[0], lp.vectors[1]
    n, total, size = len(lp.profits) - m, float(fixed_profit), float(fixed_profit)
    for k in range(m):
        prices[k], residual[k] = 0.0, lp.uppers[n + k]
        for row in range(m):
            prices[k] += lp.profits[lp.basis[row]] * lp.inverse[row, k]
        total += prices[k] * residual[k]
        size += abs(prices[k]) * (2 * residual[k] + len(free))  # no scaled weight is above 1
    for variable in free:
        gain = lp.gains[variable] = lp.profits[variable] - dot(prices, lp.columns[variable])
        size += lp.profits[variable]
        if gain > 0:
            total += gain * lp.uppers[variable]
            for k in range(0 if lp.is_basic[variable] else m):
                residual[k] -= lp.columns[variable, k] * lp.uppers[variable]
    for row in range(m):
        lp.levels[row] = dot(lp.inverse[row], residual)
    return total + size * (n + 2 * m + 4) * 2.0**-52


@helper
def pivot(lp: Relaxation, free: np.ndarray) -> bool:
    """Exchange the basic variable that is furthest out of its range. Returns whether there was one to exchange."""
    m, leaving, excess = len(lp.basis), 0, 0.0
    for row in range(m):
        level, upper = lp.levels[row], lp.uppers[lp.basis[row]]
        outside = level if level < 0 else level - upper if level > upper else 0.0
        if abs(outside) > abs(excess):
            leaving, excess = row, outside
    if abs(excess) < 1e-7:
        return False
    count = 0
    for variable in free:
        rate = 0.0 if lp.is_basic[variable] else dot(lp.inverse[leaving], lp.columns[variable])
        if abs(rate) > 1e-9 and ((rate > 0) == (excess > 0)) != (lp.gains[variable] > 0):
            lp.steps[0, variable], lp.steps[1, variable] = (
                abs(lp.gains[variable] / rate),
                abs(rate) * lp.uppers[variable],
            )
            lp.rivals[count] = variable
            count += 1
    if count == 0:
        return False
    entering, rates = weighted_median(lp.rivals[:count], lp.steps[0], lp.steps[1], abs(excess)), lp.vectors[0]
    for row in range(m):
        rates[row] = dot(lp.inverse[row], lp.columns[entering])
    for k in range(m):
        lp.inverse[leaving, k] /= rates[leaving]
    for row in range(m):
        for k in range(0 if row == leaving else m):
            lp.inverse[row, k] -= rates[row] * lp.inverse[leaving, k]
    lp.is_basic[lp.basis[leaving]], lp.is_basic[entering], lp.basis[leaving] = False, True, entering
    return True


@helper
def weighted_median(rivals: np.ndarray, keys: np.ndarray, shares: np.ndarray, needed: float) -> int:
    """The long step: in order of keys, the variable at which the shares passed make up what is needed."""
    low, high, chosen = 0, len(rivals), -1
    while low < high:
        chosen, passed, below = rivals[(low + high) // 2], 0.0, low
        rivals[(low + high) // 2] = rivals[high - 1]
        for at in range(low, high - 1):
            variable = rivals[at]
            if keys[variable] < keys[chosen] or (keys[variable] == keys[chosen] and variable < chosen):
                rivals[at], rivals[below] = rivals[below], variable
                passed, below = passed + shares[variable], below + 1
        rivals[high - 1], rivals[below] = rivals[below], chosen
        if passed >= needed:
            high = below
        elif passed + shares[chosen] >= needed:
            break
        else:
            low, needed = below + 1, needed - passed - shares[chosen]
    return chosen
