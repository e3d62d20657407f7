"""The search for the best subset of each size beside pymoo's NSGA-II, from the same starts with equal evaluations.

The objectives are the cross-validated error and the share of features, and the reference point is (1, 1).
"""

import argparse
import math
from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.optimize import minimize

import vcbpso_torch as vc
from vcbpso_torch.problems.classifiers.f_scores import filter_sizes, leading
from vcbpso_torch.selection.consensus import ALL_SIZES_UP_TO
from vcbpso_torch.selection.pareto import SubsetSpace, best_of_each_size

from ..common import markdown_table
from . import datasets

BUDGET = 3_000
POPULATIONS = (20, 50, 100)
FEW_SUBSETS = ("weka-glass.arff", "Tic-tac-toe.csv")  # any search evaluates all 511
FILES = [file for file in datasets.SELECTION_HELD_OUT if file not in FEW_SUBSETS]


def objectives(problem: vc.FeatureSelection, subsets: np.ndarray) -> np.ndarray:
    errors, _ = problem.evaluate(subsets)
    return np.column_stack([errors.numpy().clip(max=1), subsets.mean(axis=1)])


class Recorded(Problem):
    """NSGA-II is credited with every subset that it evaluated, and not only with its last population."""

    def __init__(self, problem: vc.FeatureSelection) -> None:
        super().__init__(n_var=problem.n_bits, n_obj=2, vtype=bool)
        self.problem = problem
        self.points: list[np.ndarray] = []

    def _evaluate(self, subsets: np.ndarray, out: dict) -> None:
        out["F"] = objectives(self.problem, subsets.astype(bool))
        self.points.append(out["F"])


def nsga2(problem: vc.FeatureSelection, starts: np.ndarray, population: int, seed: int) -> np.ndarray:
    recorded = Recorded(problem)
    algorithm = NSGA2(population, sampling=starts, crossover=UniformCrossover(), mutation=BitflipMutation())
    minimize(recorded, algorithm, ("n_eval", BUDGET), seed=seed)
    return np.vstack(recorded.points)[:BUDGET]


def hypervolumes(file: str, seed: int) -> list[float]:
    """Of the starts, our search, and NSGA-II with each population size."""
    problem = datasets.read(file, seed, penalty=0, holdout=0)
    ranking = problem.feature_ranking()
    starts = leading(ranking, filter_sizes(problem.n_bits, ALL_SIZES_UP_TO))
    space = SubsetSpace(ranking, 0, range(1, problem.n_bits + 1))
    random = np.random.default_rng(seed)
    ours = best_of_each_size(lambda bits: objectives(problem, bits)[:, 0], space, starts, BUDGET, math.inf, random)
    theirs = [nsga2(problem, starts, population, seed) for population in POPULATIONS]
    return list(map(HV(ref_point=np.ones(2)), [objectives(problem, starts), objectives(problem, ours), *theirs]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=FILES)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    means = {
        Path(file).stem: np.mean([hypervolumes(file, seed) for seed in range(options.seeds)], axis=0)
        for file in options.files
    }
    means["Mean"] = np.mean(list(means.values()), axis=0)
    header = ["Hypervolume", "The starts", "Ours", *(f"NSGA-II, {population}" for population in POPULATIONS)]
    print(markdown_table(header, ([name, *(f"{volume:.4f}" for volume in row)] for name, row in means.items())))


if __name__ == "__main__":
    main()
