"""Proving a knapsack's optimum. Every bound is in integers, or in floats with a margin that covers their rounding."""

from . import meet_in_the_middle
from .instance import IntegerKnapsack, Work

__all__ = ["IntegerKnapsack", "prove"]


def prove(instance: IntegerKnapsack) -> Work:
    """Raises the instance's best value and lowers its bound until they meet."""
    if instance.is_proved:
        return
    if meet_in_the_middle.is_small(instance):
        meet_in_the_middle.enumerate_halves(instance)
        return
    from . import branch_and_bound, sparse_dp  # Numba is imported on first use

    if len(instance.capacities) == 1:
        yield from sparse_dp.search_states(instance)
    if not instance.is_proved:
        yield from branch_and_bound.branch_and_bound(instance)
