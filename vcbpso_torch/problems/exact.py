"""Ground truth for knapsacks, on the CPU."""

import time

import numpy as np

from .._checks import real
from ..solution import Solution
from .knapsack import Knapsack

MAX_DP_COLUMNS = 50_000_000
MAX_DP_CELLS = 100_000_000_000
_DECISION_BYTES = 2**27  # past this, the items are split in two instead of keeping every decision
_DP_CELLS_PER_SECOND = 1e9  # cautious, and used only to choose a method


def solve_exact(knapsack: Knapsack, *, time_limit: float = 60.0) -> Solution:
    """The best selection: by dynamic programming where a table fits, else by SciPy's `milp`.

    `stop_reason` is "optimal" only if that was proved. It is "time_limit" if the seconds ran out and "unproved" if
    the solver's tolerances are too coarse for the numbers; the selection is then feasible and no worse than greedy.
    """
    if not isinstance(knapsack, Knapsack):
        raise TypeError(f"solve_exact needs a Knapsack, got {knapsack!r:.80}")
    deadline = time.monotonic() + real("time_limit", time_limit, 0)
    rows, capacities = knapsack.items.rows.numpy(), knapsack.items.capacities.numpy()
    usable = np.flatnonzero((rows[1:] <= capacities[:, None]).all(axis=0) & (rows[0] > 0))
    profits, weights = rows[0, usable], rows[1:, usable]
    bits = np.zeros(knapsack.n_bits, dtype=bool)
    if (weights.sum(axis=1) <= capacities).all():
        bits[usable] = True
        return knapsack.solution(bits, "optimal")

    units = np.maximum(np.gcd.reduce(weights, axis=1), 1)
    weights, capacities = weights // units[:, None], capacities // units
    affordable = min(MAX_DP_CELLS, max(time_limit, 1) * _DP_CELLS_PER_SECOND)
    if len(weights) == 1 and capacities[0] < MAX_DP_COLUMNS and len(usable) * int(capacities[0]) <= affordable:
        bits[usable], stop_reason = _dynamic_program(profits, weights[0], int(capacities[0])), "optimal"
    else:
        bits[usable], stop_reason = _branch_and_bound(profits, weights, capacities, deadline)
    found = knapsack.solution(bits, stop_reason)
    greedy = knapsack.greedy()
    if found.value >= greedy.value:
        return found
    return knapsack.solution(greedy.bits.numpy(), "time_limit" if stop_reason == "time_limit" else "unproved")


def _dynamic_program(profits: np.ndarray, weights: np.ndarray, capacity: int) -> np.ndarray:
    """An optimal selection. Hirschberg's halving keeps memory in proportion to the capacity."""
    from ..engines.cpu.knapsack_table import best_profits

    n_items = len(profits)
    capacity = min(capacity, int(weights.sum()))
    if n_items > 1 and n_items * (capacity + 1) > _DECISION_BYTES:
        head, tail = slice(n_items // 2), slice(n_items // 2, None)
        totals = best_profits(profits[head], weights[head], capacity)
        totals += best_profits(profits[tail], weights[tail], capacity)[::-1]
        share = int(totals.argmax())
        del totals
        halves = (profits[head], weights[head], share), (profits[tail], weights[tail], capacity - share)
        return np.concatenate([_dynamic_program(*half) for half in halves])

    best = np.zeros(capacity + 1, dtype=profits.dtype)
    taken = np.zeros((n_items, capacity + 1), dtype=bool)
    for item, (profit, weight) in enumerate(zip(profits.tolist(), weights.tolist(), strict=True)):
        if weight <= capacity:
            with_item = best[: capacity + 1 - weight] + profit
            np.greater(with_item, best[weight:], out=taken[item, weight:])
            np.maximum(best[weight:], with_item, out=best[weight:])
    chosen = np.zeros(n_items, dtype=bool)
    for item in reversed(range(n_items)):
        if taken[item, capacity]:
            chosen[item] = True
            capacity -= int(weights[item])
    return chosen


def _branch_and_bound(
    profits: np.ndarray, weights: np.ndarray, capacities: np.ndarray, deadline: float
) -> tuple[np.ndarray, str]:
    from scipy.optimize import Bounds, LinearConstraint, milp

    result = milp(
        -profits.astype(float),
        integrality=np.ones(len(profits)),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(weights.astype(float), ub=capacities.astype(float)),
        # By default it stops within 0.01% of the optimum and calls that optimal.
        options={"mip_rel_gap": 0.0, "time_limit": max(deadline - time.monotonic(), 0.0)},
    )
    unproved = "time_limit" if result.status == 1 else "unproved"
    if result.x is None:
        return np.zeros(len(profits), dtype=bool), unproved
    # The solver works to a tolerance, so its answer and its bound are checked in integers.
    chosen = result.x > 0.5
    if (weights[:, chosen].sum(axis=1) > capacities).any():
        return np.zeros(len(profits), dtype=bool), unproved
    proved = result.status == 0 and -result.mip_dual_bound < int(profits[chosen].sum()) + 1
    return chosen, "optimal" if proved else unproved
