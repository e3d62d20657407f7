"""Proving a knapsack's optimum. Every bound is in integers, or in floats with a margin that covers their rounding."""

from . import halves
from .instance import Instance, Work

__all__ = ["Instance", "prove"]


def prove(instance: Instance) -> Work:
    """Raises the instance's best value and lowers its bound until they meet."""
    if instance.is_proved:
        return
    if halves.is_small(instance):
        halves.enumerate_halves(instance)
        return
    from . import branching, states  # Numba is imported on first use

    if len(instance.capacities) == 1:
        yield from states.search_states(instance)
    if not instance.is_proved:
        yield from branching.branch_and_bound(instance)
