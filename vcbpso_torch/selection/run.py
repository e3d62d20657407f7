"""The procedure of `select_features`, on all searched rows and again inside each outer split."""

import copy
import math

import numpy as np
import torch

from .._support.checks import real, whole
from .._support.devices import Device, resolve_device
from .._support.progress import progress_bar
from ..core.rng import resolve_seed
from ..problems.classifiers.f_scores import filter_sizes, leading
from ..problems.classifiers.folds import MAX_SEED
from ..problems.feature_selection import FeatureSelection
from .allowance import Allowance
from .consensus import ALL_SIZES_UP_TO, consensus_of
from .outcomes import Selected, SplitOutcome, result_of, tested
from .pareto import SubsetSpace, best_of_each_size
from .resampling import count_of_outer_splits, outer_splits, subsample
from .result import SelectionResult

DEFAULT_BUDGET = 6_000


def select_features(
    problem: FeatureSelection,
    repeats: int | None = None,
    seed: int = 0,
    *,
    budget: int = DEFAULT_BUDGET,
    time_limit: float | None = None,
    device: Device | None = None,
    progress: bool = False,
) -> SelectionResult:
    """Select features by the consensus of ten short searches on subsamples, and estimate the score on new rows.

    The answer comes from all rows that the problem does not hold out. For the estimate, the whole procedure is repeated
    inside each outer split, and scored on that split's held-out rows (nested validation). The outer splits follow the
    problem's `groups`, `ordered` and `holdout`; by default each holds out a quarter. A problem with `test` has only
    that one split. Once the answer is known, any exception, including Ctrl-C, has the result so far in its attribute
    `result`.

    Args:
        problem: the data, the model, the metric and the limits.
        repeats: the number of outer splits, or 0 for no estimate. By default there are 5, and fewer if they would
            together test more than 2,500 independent rows.
        seed: the random seed of the searches and their subsamples. The problem's own seed gives the outer splits.
        budget: the evaluations that the ten searches share. The search for the best subset of each size gets half as
            many again, and each outer split repeats both.
        time_limit: the seconds that all searches share. The baselines and the held-out scores are always computed.
        device: the device that evaluates the subsets of the searches; by default the CPU.
        progress: show a progress bar.

    Returns:
        The subset, each feature's selection frequency, the best subset of each size, and the held-out scores.

    Examples:
        >>> X = np.random.default_rng(0).normal(size=(200, 6))
        >>> found = vc.select_features(vc.FeatureSelection(X, X[:, 1] > X[:, 4]), repeats=2, budget=400)
        >>> found.features
        ['x1', 'x4']
        >>> found.scores.mean().idxmax(), found.scores.shape
        ('search', (2, 4))
    """
    if not isinstance(problem, FeatureSelection):
        raise TypeError(f"select_features needs a FeatureSelection, such as read_dataset gives; got {problem!r:.80}")
    count = count_of_outer_splits(problem, None if repeats is None else whole("repeats", repeats, 0))
    budget = whole("budget", budget, 1)
    seed = resolve_seed(seed)
    time_limit = None if time_limit is None else real("time_limit", time_limit, 0)
    resolved = resolve_device(device or "cpu")
    reuses_the_answer = count > 0 and bool(problem.held_out.any())
    total = (1 + count - reuses_the_answer) * (budget + _budget_by_size(budget))

    outcomes: list[SplitOutcome] = []
    with progress_bar(progress, total, "evaluations") as tick:
        allowance = Allowance(total, time_limit, resolved, tick)
        answer = _selected(problem, budget, allowance, np.random.default_rng([seed, 0]))
        try:
            for index, split in enumerate(outer_splits(problem, count), 1):
                random = np.random.default_rng([seed, index])
                outcomes.append(
                    tested(split, answer if split is problem else _selected(split, budget, allowance, random))
                )
        except BaseException as error:
            vars(error)["result"] = result_of(problem, answer, outcomes)
            raise
    return result_of(problem, answer, outcomes)


def _budget_by_size(budget: int) -> int:
    return math.ceil(budget / 2)


def _selected(problem: FeatureSelection, budget: int, allowance: Allowance, random: np.random.Generator) -> Selected:
    consensus = consensus_of(problem, budget, allowance, random)
    sample = copy.copy(subsample(problem, 1.0, int(random.integers(MAX_SEED))))
    sample.penalty = 0.0
    scoring = sample.how_scored()

    def errors_of(subsets: np.ndarray) -> np.ndarray:
        errors, _ = scoring.outcomes(torch.from_numpy(subsets).to(allowance.device))
        return errors.cpu().numpy()

    n_kept = len(problem.selection_design().kept)
    space = SubsetSpace(consensus.ranking, n_kept, range(problem.min_ones, problem.max_ones + 1))
    sizes = np.unique(filter_sizes(problem.max_ones, ALL_SIZES_UP_TO).clip(min=problem.min_ones))
    starts = np.vstack(
        [consensus.subsets, leading(consensus.ranking, sizes), leading(problem.feature_ranking(), sizes)]
    )
    with allowance.spending(_budget_by_size(budget)) as seconds:
        by_size = best_of_each_size(errors_of, space, starts, _budget_by_size(budget), seconds, random)
    return Selected(consensus, by_size)
