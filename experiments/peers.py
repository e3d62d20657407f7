"""Other optimisers. Each maximises a function of bool [N, n_bits] and returns its values in the order evaluated."""

import contextlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

Objective = Callable[[np.ndarray], np.ndarray]


@cache
def _binary_pso() -> Any:
    """PySwarms' class, with a logging setup that keeps it from writing report.log."""
    settings = Path(tempfile.mkdtemp(), "logging.yaml")
    settings.write_text("version: 1\ndisable_existing_loggers: false\n")
    os.environ["LOG_CFG"] = str(settings)
    from pyswarms.discrete import BinaryPSO

    return BinaryPSO


def pyswarms(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """BinaryPSO with 20 particles, all neighbours, w = 1 and a clamp of 6."""
    seen = []

    def cost(bits: np.ndarray) -> np.ndarray:
        seen.append(objective(bits))
        return -seen[-1]

    np.random.seed(seed)
    options = {"c1": 2, "c2": 2, "w": 1, "k": 20, "p": 2}
    _binary_pso()(20, n_bits, options, velocity_clamp=(-6, 6)).optimize(cost, budget // 20, verbose=False)
    return np.concatenate(seen)


def one_plus_one(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """The (1+1) EA at rate 2/n. It accepts ties, and spends no evaluation on an unchanged string."""
    random = np.random.default_rng(seed)
    parent = random.random(n_bits) < 0.5
    seen = [objective(parent[None])[0]]
    best = seen[0]
    while len(seen) < budget:
        flips = random.random(n_bits) < 2 / n_bits
        if flips.any():
            seen.append(objective((parent ^ flips)[None])[0])
            if seen[-1] >= best:
                parent, best = parent ^ flips, seen[-1]
    return np.array(seen)


def pymoo_ga(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """A population of 20, uniform crossover, bit-flip mutation and no duplicates."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling
    from pymoo.optimize import minimize

    seen = []

    class Negated(Problem):
        def _evaluate(self, bits: np.ndarray, out: dict, *args: Any, **kwargs: Any) -> None:
            seen.append(objective(bits))
            out["F"] = -seen[-1]

    operators = {"sampling": BinaryRandomSampling(), "crossover": UniformCrossover(), "mutation": BitflipMutation()}
    algorithm = GA(pop_size=20, eliminate_duplicates=True, **operators)
    with contextlib.redirect_stdout(None):
        minimize(Negated(n_var=n_bits, n_obj=1, xl=0, xu=1, vtype=bool), algorithm, ("n_eval", budget), seed=seed)
    return np.concatenate(seen)[:budget]
