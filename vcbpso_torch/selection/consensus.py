"""Ensemble feature selection by resampling (Saeys, Abeel and Van de Peer, 2008).

One long search fits the noise of its folds. Here ten short searches each see a subsample, and start from its top-k
filter. The features are ranked by how many searches chose them, and then by their F score. The answer is the top of
that ranking, at the size with the best fitness. With kNN, the error is the share of wrong votes if the metric
allows that.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
import torch

from ..problems.classifiers.f_scores import filter_sizes, leading
from ..problems.classifiers.folds import MAX_SEED
from ..problems.classifiers.metrics import ErrorCount
from ..problems.feature_selection import FeatureSelection
from ..solving.optimize import minimize
from .allowance import Allowance
from .resampling import SUBSAMPLE_SHARE, subsample

SEARCHES = 10
ALL_SIZES_UP_TO = 100


class Consensus(NamedTuple):
    bits: np.ndarray  # bool [features]
    subsets: np.ndarray  # bool [searches, features]
    ranking: np.ndarray


def consensus_of(
    problem: FeatureSelection, budget: int, allowance: Allowance, random: np.random.Generator
) -> Consensus:
    smooth = copy.copy(problem)
    smooth.soft = problem.model == "knn" and issubclass(problem.selection_design().metric, ErrorCount)
    budgets = [len(range(place, budget, SEARCHES)) for place in range(min(SEARCHES, budget))]
    subsets = np.array([_search(smooth, own, allowance, int(random.integers(MAX_SEED))) for own in budgets])

    frequencies = subsets.mean(axis=0)
    by_f_score = problem.feature_ranking()
    ranking = by_f_score[np.argsort(-frequencies[by_f_score], kind="stable")]
    most = min(int(np.count_nonzero(frequencies)), problem.max_ones)
    candidates = leading(ranking, np.unique(filter_sizes(most, ALL_SIZES_UP_TO).clip(min=problem.min_ones)))
    scoring = subsample(smooth, 1.0, int(random.integers(MAX_SEED))).how_scored()
    fitness, violations = scoring.outcomes(torch.from_numpy(candidates).to(allowance.device))
    best = np.lexsort([fitness.cpu().numpy(), violations.cpu().numpy()])[0]
    return Consensus(candidates[best], subsets, ranking)


def _search(problem: FeatureSelection, budget: int, allowance: Allowance, seed: int) -> np.ndarray:
    sample = subsample(problem, SUBSAMPLE_SHARE, seed)
    start = sample.top_k()
    with allowance.spending(budget) as seconds:
        time_limit = None if seconds == math.inf else seconds
        solution = minimize(sample, None, budget, seed, initial=start, time_limit=time_limit, device=allowance.device)
    if solution.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return solution.bits.numpy()
