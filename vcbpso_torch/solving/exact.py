"""Ground truth for knapsacks, on the CPU."""

import numpy as np

from .._support.checks import real
from .._support.progress import status_line, working_time
from ..core.solution import Solution
from ..problems.exact_solvers import IntegerKnapsack, prove
from ..problems.knapsack import Knapsack
from ..problems.problem import has_own_evaluate
from .optimize import maximize

_WORK_BEFORE_THE_SWARM = 3.0  # counted, not timed, so that a proved selection is the same on any machine


def solve_exact(knapsack: Knapsack, *, time_limit: float = 60.0, progress: bool = False) -> Solution:
    """Find the best selection of a knapsack, with a proof if the time allows one.

    The solver uses only profits and weights. So for a subclass that overrides `evaluate`, the selection is optimal for
    those, its value comes from `evaluate`, and the stop reason is "unproved".

    Args:
        knapsack: a knapsack with any number of constraints.
        time_limit: in seconds. If it runs out, the selection is still no worse than that of
            `maximize(knapsack, seed=0)`, which is run even though the time is up.
        progress: during a long solve, show the best value and the bound.

    Returns:
        A solution whose `stop_reason` is "optimal" only if that was proved. If it is "time_limit" or, after Ctrl-C,
            "interrupted", the selection is the best so far, and no other exceeds `upper_bound`.

    Examples:
        >>> solution = vc.solve_exact(vc.Knapsack([6, 5, 8, 9], [2, 3, 6, 7], capacity=9))
        >>> solution.value, solution.stop_reason
        (15.0, 'optimal')
    """
    if not isinstance(knapsack, Knapsack):
        raise TypeError(f"solve_exact needs a Knapsack, got {knapsack!r:.80}")
    deadline = working_time() + real("time_limit", time_limit, 0)
    rows = knapsack.items.rows.numpy().astype(np.int64)
    profits = rows[0]
    weights = rows[1:]
    capacities = knapsack.items.capacities.numpy().astype(np.int64)
    scale = knapsack.items.scales[0].item()
    usable = np.flatnonzero((weights <= capacities[:, None]).all(axis=0) & (profits > 0))
    instance = IntegerKnapsack(profits[usable], weights[:, usable], capacities)

    def consult_the_swarm() -> None:
        found = maximize(knapsack, seed=0)
        instance.offer(found.bits.numpy()[usable])
        if found.stop_reason == "interrupted":
            raise KeyboardInterrupt

    stop_reason = "time_limit"
    work = 0.0
    try:
        with status_line(progress) as show:
            for amount in prove(instance):
                if instance.is_proved:
                    break
                show(f"best {instance.value / scale:.12g}, at most {instance.bound / scale:.12g}")
                is_late = working_time() >= deadline
                was_consulted = work >= _WORK_BEFORE_THE_SWARM
                work += amount
                if not was_consulted and (is_late or work >= _WORK_BEFORE_THE_SWARM):
                    consult_the_swarm()
                if is_late:
                    break
    except KeyboardInterrupt:
        stop_reason = "interrupted"

    bits = np.zeros(knapsack.n_bits, dtype=bool)
    bits[usable] = instance.best
    if has_own_evaluate(knapsack, Knapsack) or knapsack.direction != "maximize":
        return knapsack.solution(bits, "unproved" if instance.is_proved else stop_reason, algorithm="exact")
    if instance.is_proved:
        stop_reason = "optimal"
    return knapsack.solution(bits, stop_reason, upper_bound=instance.bound / scale, algorithm="exact")
