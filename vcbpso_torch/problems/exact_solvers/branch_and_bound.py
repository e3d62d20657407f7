"""Any number of constraints: depth-first branch and bound, in little memory. Feasibility is checked in integers."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.jit.compiling import helper, kernel_or_python
from . import simplex
from .instance import IntegerKnapsack, Work

_OPERATIONS_PER_SECOND = 5e8
_WORK_PER_CALL = 20_000_000
_CORE_SIZES = (24, 36, 54, 80, 120)
_CALLS_PER_CORE = 20
_PIVOTS_BETWEEN_RESETS = 2_000

# The places of a tree's `status`
FIXED = 0  # how many items are fixed
DEPTH = 1  # how many branches are open
PROFIT = 2  # of the items that are taken
BEST = 3  # the profit to beat
PIVOTS = 4  # since the relaxation was reset
TRIES = 5  # pivots at this node
WORK = 6  # operations in this call
IS_DONE = 7


class _Tree(NamedTuple):
    lp: simplex.Relaxation
    profits: np.ndarray
    weights: np.ndarray  # [n, m]
    scales: np.ndarray
    room: np.ndarray
    order: np.ndarray  # the fixed items in the order fixed, then the free ones, then the slacks
    taken: np.ndarray
    branches: np.ndarray  # the places in `order` at which the other value is still to be tried
    best: np.ndarray
    status: np.ndarray
    root_bound: np.ndarray  # [1]: the least that was met before any branching
    root_reduced_costs: np.ndarray  # of the items there


def branch_and_bound(instance: IntegerKnapsack) -> Work:
    """Searches among the items that the relaxation cares least about first, since good selections differ in those."""
    whole = _new_tree(instance.profits, instance.weights, instance.capacities)
    work = 0.0
    while whole.status[DEPTH] == 0 and not whole.status[IS_DONE]:
        work += _search(instance, whole, 1)
        instance.limit(math.floor(min(whole.root_bound[0], instance.bound)))
        if work > _WORK_PER_CALL / _OPERATIONS_PER_SECOND:
            yield work
            work = 0.0
    for size in _CORE_SIZES:
        if 1.3 * size < len(instance.profits) and not whole.status[IS_DONE]:
            yield from _search_core(instance, whole.root_reduced_costs, size)
    while not whole.status[IS_DONE]:
        yield _search(instance, whole, _WORK_PER_CALL)
    instance.limit(instance.value)


def _search_core(instance: IntegerKnapsack, reduced_costs: np.ndarray, size: int) -> Work:
    """For a while, among so many items of the smallest reduced costs. The others are set as the relaxation has them."""
    core = np.argsort(np.abs(reduced_costs), kind="stable")[:size]
    selection = reduced_costs > 0
    selection[core] = False
    room = instance.capacities - instance.weights @ selection
    if (room < 0).any():
        return
    profit_outside = int(instance.profits @ selection)
    tree = _new_tree(instance.profits[core], instance.weights[:, core], room)
    for _ in range(_CALLS_PER_CORE):
        tree.status[BEST] = instance.value - profit_outside
        _explore(tree, instance.profit_unit, _WORK_PER_CALL)
        selection[core] = tree.best
        instance.offer(selection)
        yield tree.status[WORK] / _OPERATIONS_PER_SECOND
        if tree.status[IS_DONE]:
            return


def _search(instance: IntegerKnapsack, tree: _Tree, work: int) -> float:
    tree.status[BEST] = instance.value
    _explore(tree, instance.profit_unit, work)
    if tree.status[BEST] > instance.value:
        instance.offer(tree.best)
    if tree.status[IS_DONE]:
        instance.limit(instance.value)
    return tree.status[WORK] / _OPERATIONS_PER_SECOND


def _new_tree(profits: np.ndarray, weights: np.ndarray, capacities: np.ndarray) -> _Tree:
    m, n = weights.shape
    _, digits = np.frexp(np.maximum(weights.max(axis=1), 1))
    scales = 2.0**-digits  # powers of two, so that the scaled weights are exact
    return _Tree(
        lp=simplex.new_relaxation(profits, weights * scales[:, None]),
        profits=profits,
        weights=np.ascontiguousarray(weights.T),
        scales=scales,
        room=capacities.copy(),
        order=np.arange(n + m),
        taken=np.zeros(n, dtype=bool),
        branches=np.zeros(n, dtype=np.int64),
        best=np.zeros(n, dtype=bool),
        status=np.zeros(8, dtype=np.int64),
        root_bound=np.array([np.inf]),
        root_reduced_costs=np.zeros(n),
    )


@kernel_or_python
def _explore(tree: _Tree, unit: int, work: int) -> None:
    """Each pass of the loop prices the node, and then pivots, branches or backs up. Profits are multiples of `unit`."""
    lp = tree.lp
    status = tree.status
    n, m = tree.weights.shape
    status[WORK] = 0
    while status[WORK] < work and not status[IS_DONE]:
        free = tree.order[status[FIXED] :]
        status[WORK] += 2 * (m + 4) * (len(free) + 2 * m)
        if status[PROFIT] > status[BEST]:
            status[BEST] = status[PROFIT]
            for item in range(n):
                tree.best[item] = tree.taken[item]
        for k in range(m):
            lp.uppers[n + k] = tree.room[k] * tree.scales[k]
        bound = simplex.bound(lp, free, status[PROFIT])
        if status[FIXED] == 0 and bound < tree.root_bound[0]:
            tree.root_bound[0] = bound
            for item in range(n):
                tree.root_reduced_costs[item] = lp.reduced_costs[item]
        gap = bound - (status[BEST] + unit)
        is_open = status[FIXED] < n and not gap < 0  # NaN closes nothing
        if is_open and status[TRIES] < 20 + 8 * m and simplex.pivot(lp, free):
            status[PIVOTS] += 1
            status[TRIES] += 1
            continue
        if not (is_open and _descend(tree, gap)):
            _back_up(tree)
        status[TRIES] = 0
        if status[PIVOTS] >= _PIVOTS_BETWEEN_RESETS:
            status[PIVOTS] = 0
            simplex.reset(lp)


@helper
def _descend(tree: _Tree, gap: float) -> bool:
    """Fix each item whose reduced cost exceeds the gap, then take the most fractional. Returns whether all fits."""
    lp = tree.lp
    status = tree.status
    n = len(tree.profits)
    fractional = -1
    spread = -1.0
    fits = True
    for row in range(len(lp.basis)):
        item = lp.basis[row]
        level = lp.levels[row]
        if item < n and lp.uppers[item] > 0:
            own_spread = level * (1 - level) * lp.profits[item]
            if own_spread > spread:
                fractional = item
                spread = own_spread
    for place in range(status[FIXED], n):
        reduced_cost = lp.reduced_costs[tree.order[place]]
        if abs(reduced_cost) > gap:
            fits &= _fix(tree, place, reduced_cost > 0)
    if not fits or status[FIXED] == n:
        return fits
    chosen = status[FIXED]
    for place in range(status[FIXED], n):
        if tree.order[place] == fractional:
            chosen = place
    tree.branches[status[DEPTH]] = status[FIXED]
    status[DEPTH] += 1
    return _fix(tree, chosen, np.bool_(True))


@helper
def _fix(tree: _Tree, place: int, value: bool) -> bool:
    order = tree.order
    status = tree.status
    item = order[place]
    order[place] = order[status[FIXED]]
    order[status[FIXED]] = item
    tree.lp.uppers[item] = 0.0
    status[FIXED] += 1
    return _set(tree, item, value)


@helper
def _back_up(tree: _Tree) -> None:
    """To the latest branch, and into its other side, where the item is left out."""
    status = tree.status
    if status[DEPTH] == 0:
        status[IS_DONE] = 1
        return
    status[DEPTH] -= 1
    branch = tree.branches[status[DEPTH]]
    for place in range(branch, status[FIXED]):
        _set(tree, tree.order[place], np.bool_(False))
        tree.lp.uppers[tree.order[place]] = 1.0 if place > branch else 0.0
    status[FIXED] = branch + 1


@helper
def _set(tree: _Tree, item: int, value: bool) -> bool:
    """Returns whether all still fits."""
    if tree.taken[item] == value:
        return True
    sign = 1 if value else -1
    tree.taken[item] = value
    tree.status[PROFIT] += sign * tree.profits[item]
    fits = True
    for k in range(len(tree.room)):
        tree.room[k] -= sign * tree.weights[item, k]
        fits &= tree.room[k] >= 0
    return fits
