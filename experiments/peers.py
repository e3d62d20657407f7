"""Other optimisers. Each maximises a function of bool [N, n_bits] and returns its values in the order evaluated."""

import contextlib
import math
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


def pymoo_ga(
    objective: Objective, n_bits: int, budget: int, seed: int, violations: Objective | None = None
) -> np.ndarray:
    """A population of 20, uniform crossover, bit-flip mutation and no duplicates.

    `violations` has a column for each constraint. An infeasible candidate's value is returned as minus infinity.
    """
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling
    from pymoo.optimize import minimize

    seen = []

    class Negated(Problem):
        def _evaluate(self, bits: np.ndarray, out: dict, *args: Any, **kwargs: Any) -> None:
            values = objective(bits)
            out["F"] = -values
            if violations is not None:
                out["G"] = violations(bits)
                values = np.where((out["G"] <= 0).all(axis=1), values, -np.inf)
            seen.append(values)

    constraints = 0 if violations is None else violations(np.zeros((1, n_bits), dtype=bool)).shape[1]
    problem = Negated(n_var=n_bits, n_obj=1, n_ieq_constr=constraints, xl=0, xu=1, vtype=bool)
    operators = {"sampling": BinaryRandomSampling(), "crossover": UniformCrossover(), "mutation": BitflipMutation()}
    algorithm = GA(pop_size=20, eliminate_duplicates=True, **operators)
    with contextlib.redirect_stdout(None):
        minimize(problem, algorithm, ("n_eval", budget), seed=seed)
    return np.concatenate(seen)[:budget]


def sticky_bpso(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """Nguyen, Xue, Andreae and Zhang's, with 20 particles. A bit is stickiest just after it has flipped."""
    random = np.random.default_rng(seed)
    x, stickiness = random.random((20, n_bits)) < 0.5, np.ones((20, n_bits))
    seen = [objective(x)]
    personal, tops = x.copy(), seen[0].astype(float)
    for _ in range(budget // 20 - 1):
        probability = 0.25 * (1 - stickiness) + 0.25 * (personal != x) + 0.5 * (personal[tops.argmax()] != x)
        flips = random.random(x.shape) < probability
        x, stickiness = x ^ flips, np.where(flips, 1, np.maximum(stickiness - 1 / 50, 0))
        seen.append(objective(x))
        personal[seen[-1] > tops], tops = x[seen[-1] > tops], np.maximum(tops, seen[-1])
    return np.concatenate(seen)


def gomea(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """With a linkage tree and its own scheme of growing populations."""
    import gomea as library

    seen = []

    class Fitness(library.fitness.BBOFitnessFunctionDiscrete):
        def objective_function(self, index: int, variables: np.ndarray) -> float:
            seen.append(float(objective(np.array(variables, dtype=bool)[None])[0]))
            return seen[-1]

    settings = {"max_number_of_evaluations": budget, "random_seed": seed + 1}
    fitness, tree = Fitness(n_bits), library.linkage.LinkageTree()  # it keeps no reference to either
    library.DiscreteGOMEA(fitness=fitness, linkage_model=tree, **settings).run()
    return np.array(seen[:budget])


def lengler(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """Nevergrad's DiscreteLenglerOnePlusOne, whose rate falls as it goes."""
    import nevergrad as ng

    bits = ng.p.TransitionChoice(2, ordered=False, repetitions=n_bits)
    bits.random_state = np.random.RandomState(seed)
    optimiser, seen = ng.optimizers.DiscreteLenglerOnePlusOne(bits, budget), []
    for _ in range(budget):
        candidate = optimiser.ask()
        seen.append(float(objective(np.array(candidate.value, dtype=bool)[None])[0]))
        optimiser.tell(candidate, -seen[-1])
    return np.array(seen)


def optuna_sampler(name: str, objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    import optuna

    def value(trial: optuna.Trial) -> float:
        return objective(np.array([[trial.suggest_categorical(str(bit), [False, True]) for bit in range(n_bits)]]))[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=getattr(optuna.samplers, name)(seed=seed))
    study.optimize(value, budget)
    return np.array([trial.value for trial in study.trials])


def sfe(objective: Objective, n_bits: int, budget: int, seed: int) -> np.ndarray:
    """Ahadzadeh and others' SFE (IEEE TEVC, 2023), which keeps one mask and mostly clears bits of it."""
    random = np.random.default_rng(seed)
    kept = random.random(n_bits) < 0.5
    seen = [best := objective(kept[None])[0]]
    for rate in np.linspace(0.3, 0.001, budget - 1):
        trial = kept.copy()
        trial[random.choice(np.flatnonzero(kept), math.ceil(rate * n_bits))] = False
        if not trial.any():
            trial = kept.copy()
            trial[random.choice(np.flatnonzero(~kept))] = True
        seen.append(objective(trial[None])[0])
        if seen[-1] >= best:
            kept = trial
            best = seen[-1]
    return np.array(seen)
