"""What the subsets of a feature search are to be judged against."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..problems.feature_selection import FeatureSelection


class Subset(NamedTuple):
    title: str
    features: int
    fitness: float
    held_out_accuracy: float  # NaN if no rows are held out

    def __str__(self) -> str:
        accuracy = "" if math.isnan(self.held_out_accuracy) else f", held-out accuracy {self.held_out_accuracy:.1%}"
        return f"{self.title}: {self.features:,} kept, fitness {self.fitness:.4f}{accuracy}"


def described(problem: FeatureSelection, title: str, bits: Tensor) -> Subset:
    fitness, _ = problem.how_scored().outcomes(bits[None])
    accuracy = problem.held_out_accuracy(bits) if problem.holdout else math.nan
    return Subset(title, int(bits.sum()), float(fitness), accuracy)


def baselines(problem: FeatureSelection) -> list[Subset]:
    everything = torch.ones(problem.n_bits, dtype=torch.bool, device="cpu")
    return [described(problem, "top-k filter", problem.top_k()), described(problem, "all features", everything)]
