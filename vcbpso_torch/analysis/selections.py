"""What a sweep of a feature selection reports beside the fitness: held-out scores, and the baselines for them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..problems.classifiers.metrics import printed
from ..problems.feature_selection import FeatureSelection

BASELINE_TITLES = {"filter": "top-k filter", "all": "all features", "constant": "constant guess"}
HELD_OUT_COLUMNS = ("held_out_accuracy", "held_out_score")


class BaselineRuns(NamedTuple):
    """A baseline on the split of each run. Each is float64 [runs], with NaN where it has no such number."""

    features: np.ndarray
    fitness: np.ndarray
    held_out: np.ndarray


def held_out_column(problem: FeatureSelection) -> str | None:
    """The name of the held-out score in the tables, if any rows are held out."""
    accuracy, score = HELD_OUT_COLUMNS
    if not problem.held_out.any():
        return None
    return accuracy if problem.selection_design().scoring == "accuracy" else score


def held_out_scores(problem: FeatureSelection, bits: Tensor, finished: np.ndarray) -> np.ndarray:
    """[configs, runs] for bool [configs, runs, features], each on the split of its run."""
    scores = np.full(finished.shape, math.nan)
    for instance, runs in _instances(problem, finished):
        scores[:, runs] = instance.held_out_score(bits[:, runs]).numpy()
    return np.where(finished, scores, math.nan)


def baselines_of(problem: FeatureSelection, finished: np.ndarray) -> dict[str, BaselineRuns]:
    """By the keys of BASELINE_TITLES."""
    found = {name: BaselineRuns(*np.full((3, finished.shape[1]), math.nan)) for name in BASELINE_TITLES}
    for instance, runs in _instances(problem, finished):
        subsets = {"filter": instance.top_k(), "all": torch.ones(problem.n_bits, dtype=torch.bool, device="cpu")}
        for name, bits in subsets.items():
            fitness, _ = instance.how_scored().outcomes(bits[None])
            found[name].features[runs] = int(bits.sum())
            found[name].fitness[runs] = float(fitness)
            if instance.held_out.any():
                found[name].held_out[runs] = instance.held_out_score(bits)
        found["constant"].features[runs] = 0
        if instance.held_out.any():
            found["constant"].held_out[runs] = instance.assessment().constant_score()
    return found


def baseline_lines(problem: FeatureSelection, baselines: dict[str, BaselineRuns]) -> list[str]:
    """Their means over the runs, in words."""
    metric = problem.selection_design().metric
    lines = []
    for name, runs in baselines.items():
        features, fitness, held_out = map(known_mean, runs)
        facts = [] if math.isnan(fitness) else [f"{round(features, 1):,g} kept", f"fitness {fitness:.4f}"]
        if not math.isnan(held_out):
            facts.append(f"held-out {metric.title} {printed(held_out, metric)}")
        if facts:
            lines.append(f"{BASELINE_TITLES[name]}: {', '.join(facts)}")
    return lines


def shared_split(problem: FeatureSelection) -> str | None:
    """A sentence that says so, if the runs do not each have their own."""
    design = problem.selection_design()
    if design.resplit:
        return (
            "All runs share one test set, so their spread leaves out its sampling error."
            if design.n_test_rows
            else None
        )
    can_resplit = not design.is_ordered and design.n_folds is not None
    advice = " Pass resplit=True (--resplit) to give each run its own." if can_resplit else ""
    return f"All runs share one split of the rows, so their spread leaves out the effect of the split.{advice}"


def known_mean(numbers: np.ndarray) -> float:
    known = numbers[~np.isnan(numbers)]
    return float(known.mean()) if len(known) else math.nan


def _instances(problem: FeatureSelection, finished: np.ndarray) -> Iterator[tuple[FeatureSelection, slice]]:
    """Each with the runs that used it."""
    if not problem.varies_by_run():
        yield problem, slice(None)
        return
    for run in np.flatnonzero(finished.any(axis=0)).tolist():
        yield problem.instance_of_run(run), slice(run, run + 1)
