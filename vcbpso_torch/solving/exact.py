"""Ground truth for knapsacks, on the CPU."""

import numpy as np

from .._support.checks import real
from .._support.progress import status_line, working_time
from ..problems.knapsack import Knapsack
from ..problems.proofs import Instance, prove
from ..solution import Solution
from .optimize import maximize

_WORK_BEFORE_THE_SWARM = 3.0  # counted, not timed, so that a proved selection is the same on any machine


def solve_exact(knapsack: Knapsack, *, time_limit: float = 60.0, progress: bool = False) -> Solution:
    """The best selection, with a proof if `time_limit` seconds allow one.

    `stop_reason` is "optimal" only if that was proved. Else it is "time_limit" or, after Ctrl-C, "interrupted"; the
    selection is the best so far, and no other exceeds `upper_bound`. After a time limit it is no worse than that of
    `maximize(knapsack, seed=0)`, which is run even if the time is up. With `progress`, a long solve shows both values.
    """
    if not isinstance(knapsack, Knapsack):
        raise TypeError(f"solve_exact needs a Knapsack, got {knapsack!r:.80}")
    deadline = working_time() + real("time_limit", time_limit, 0)
    rows, capacities = (each.numpy().astype(np.int64) for each in (knapsack.items.rows, knapsack.items.capacities))
    usable = np.flatnonzero((rows[1:] <= capacities[:, None]).all(axis=0) & (rows[0] > 0))
    instance, scale = Instance(rows[0, usable], rows[1:, usable], capacities), knapsack.items.scales[0].item()

    def consult_the_swarm() -> None:
        found = maximize(knapsack, seed=0)
        instance.offer(found.bits.numpy()[usable])
        if found.stop_reason == "interrupted":
            raise KeyboardInterrupt

    stop_reason, work = "time_limit", 0.0
    try:
        with status_line(progress) as show:
            for amount in prove(instance):
                if instance.is_proved:
                    break
                show(f"best {instance.value / scale:.12g}, at most {instance.bound / scale:.12g}")
                is_late = working_time() >= deadline
                if work < _WORK_BEFORE_THE_SWARM and (is_late or work + amount >= _WORK_BEFORE_THE_SWARM):
                    consult_the_swarm()
                work += amount
                if is_late:
                    break
    except KeyboardInterrupt:
        stop_reason = "interrupted"
    bits = np.zeros(knapsack.n_bits, dtype=bool)
    bits[usable] = instance.best
    return knapsack.solution(bits, "optimal" if instance.is_proved else stop_reason, upper_bound=instance.bound / scale)
