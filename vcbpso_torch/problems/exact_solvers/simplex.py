"""The linear relaxation at a node of the search: a dual simplex in floats, and a bound that holds whatever it does.

For any prices y, no completion exceeds  fixed profit + y·room + Σ max(0, profit − y·weights) × upper,  summed over the
free items and the slacks. Every input is an integer below 2^53 times a power of two, so it is exact in float64. Each
term passes through fewer than n + 2m + 4 roundings, so the sum errs by less than that many times 2^-53 of the terms'
magnitudes. Twice that is added.
"""

from typing import NamedTuple

import numpy as np

from ..._support.jit.compiling import helper


class Relaxation(NamedTuple):
    """The variables are the n items and then the m slacks. `free` arguments list those not fixed, slacks included."""

    profits: np.ndarray  # float64 [n + m]
    columns: np.ndarray  # [n + m, m]: the weights with each constraint scaled, then the identity
    uppers: np.ndarray  # [n + m]: 1 for a free item, 0 for a fixed one, and the scaled room for a slack
    basis: np.ndarray
    is_basic: np.ndarray
    inverse: np.ndarray
    reduced_costs: np.ndarray  # of each free variable at the current prices
    levels: np.ndarray  # of the basic variables
    # The rest is scratch.
    prices: np.ndarray  # [m]
    residual: np.ndarray  # [m]: the room that the basic variables must fill
    rates: np.ndarray  # [m]: how they move with the entering variable
    candidates: np.ndarray  # [n + m]: the variables that could enter
    step_lengths: np.ndarray  # [n + m]: how far the prices move before a candidate's reduced cost changes sign
    shares: np.ndarray  # [n + m]: how much of the leaving variable's excess each can take up


def new_relaxation(profits: np.ndarray, scaled_weights: np.ndarray) -> Relaxation:
    m, n = scaled_weights.shape
    return Relaxation(
        profits=np.append(profits, np.zeros(m)),
        columns=np.ascontiguousarray(np.vstack([scaled_weights.T, np.eye(m)])),
        uppers=np.ones(n + m),
        basis=np.arange(n, n + m),
        is_basic=np.arange(n + m) >= n,
        inverse=np.eye(m),
        reduced_costs=np.zeros(n + m),
        levels=np.zeros(m),
        prices=np.zeros(m),
        residual=np.zeros(m),
        rates=np.zeros(m),
        candidates=np.zeros(n + m, dtype=np.int64),
        step_lengths=np.zeros(n + m),
        shares=np.zeros(n + m),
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
    """Also sets the reduced costs and the levels."""
    m = len(lp.basis)
    prices = lp.prices
    residual = lp.residual
    n = len(lp.profits) - m
    total = float(fixed_profit)
    size = float(fixed_profit)  # of all terms, for the margin
    for k in range(m):
        prices[k] = 0.0
        residual[k] = lp.uppers[n + k]
        for row in range(m):
            prices[k] += lp.profits[lp.basis[row]] * lp.inverse[row, k]
        total += prices[k] * residual[k]
        size += abs(prices[k]) * (2 * residual[k] + len(free))  # no scaled weight is above 1
    for variable in free:
        reduced_cost = lp.reduced_costs[variable] = lp.profits[variable] - dot(prices, lp.columns[variable])
        size += lp.profits[variable]
        if reduced_cost > 0:
            total += reduced_cost * lp.uppers[variable]
            if not lp.is_basic[variable]:
                for k in range(m):
                    residual[k] -= lp.columns[variable, k] * lp.uppers[variable]
    for row in range(m):
        lp.levels[row] = dot(lp.inverse[row], residual)
    return total + size * (n + 2 * m + 4) * 2.0**-52


@helper
def pivot(lp: Relaxation, free: np.ndarray) -> bool:
    """Exchange the basic variable that is furthest out of its range. Returns whether there was one to exchange."""
    m = len(lp.basis)
    leaving = 0
    excess = 0.0
    for row in range(m):
        level = lp.levels[row]
        upper = lp.uppers[lp.basis[row]]
        outside = level if level < 0 else max(level - upper, 0.0)
        if abs(outside) > abs(excess):
            leaving = row
            excess = outside
    if abs(excess) < 1e-7:
        return False
    count = 0
    for variable in free:
        rate = 0.0 if lp.is_basic[variable] else dot(lp.inverse[leaving], lp.columns[variable])
        # One with a positive reduced cost stands at its upper end and can only fall; others can only rise.
        rising_helps = (rate > 0) == (excess > 0)
        is_at_upper = lp.reduced_costs[variable] > 0
        if abs(rate) > 1e-9 and rising_helps != is_at_upper:
            lp.step_lengths[variable] = abs(lp.reduced_costs[variable] / rate)
            lp.shares[variable] = abs(rate) * lp.uppers[variable]
            lp.candidates[count] = variable
            count += 1
    if count == 0:
        return False
    entering = weighted_median(lp.candidates[:count], lp.step_lengths, lp.shares, abs(excess))
    rates = lp.rates
    for row in range(m):
        rates[row] = dot(lp.inverse[row], lp.columns[entering])
    for k in range(m):
        lp.inverse[leaving, k] /= rates[leaving]
    for row in range(m):
        if row != leaving:
            for k in range(m):
                lp.inverse[row, k] -= rates[row] * lp.inverse[leaving, k]
    lp.is_basic[lp.basis[leaving]] = False
    lp.is_basic[entering] = True
    lp.basis[leaving] = entering
    return True


@helper
def weighted_median(candidates: np.ndarray, keys: np.ndarray, shares: np.ndarray, needed: float) -> int:
    """The bound-flipping ratio test: in order of keys, the variable at which the shares passed make up what is needed.

    It partitions the candidates as quickselect does, so they need no sorting.
    """
    low = 0
    high = len(candidates)
    chosen = -1
    while low < high:
        chosen = candidates[(low + high) // 2]
        passed = 0.0
        below = low
        candidates[(low + high) // 2] = candidates[high - 1]
        for at in range(low, high - 1):
            variable = candidates[at]
            if keys[variable] < keys[chosen] or (keys[variable] == keys[chosen] and variable < chosen):
                candidates[at] = candidates[below]
                candidates[below] = variable
                passed += shares[variable]
                below += 1
        candidates[high - 1] = candidates[below]
        candidates[below] = chosen
        if passed >= needed:
            high = below
        elif passed + shares[chosen] >= needed:
            break
        else:
            low = below + 1
            needed = needed - passed - shares[chosen]
    return chosen
