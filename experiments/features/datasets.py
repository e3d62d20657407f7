"""The public data sets for feature selection."""

import warnings
from typing import Any, NamedTuple

import vcbpso_torch as vc

from ..common import data_folder

WIDE_FOR_TUNING = ("colon.mat", "Yale.mat", "lymphoma.mat", "GLIOMA.mat")
WIDE_HELD_OUT = ("Prostate-GE.mat", "PenglungEW.csv")
# Weka's vote and zoo repeat two of these.
NARROW = (
    "BreastEW.csv",
    "HeartEW.csv",
    "ionosphere.csv",
    "KrVsKpEW.csv",
    "Lymphography.csv",
    "sonar.csv",
    "SpectEW.csv",
    "Tic-tac-toe.csv",
    "Vote.csv",
    "weka-glass.arff",
    "Wine.csv",
    "Zoo.csv",
)


# The settings of `select_features` were chosen on these. The other files are only reported.
SELECTION_TUNING = (
    *WIDE_FOR_TUNING,
    "HeartEW.csv",
    "ionosphere.csv",
    "Lymphography.csv",
    "sonar.csv",
    "Vote.csv",
    "Wine.csv",
)
SELECTION_HELD_OUT = tuple(file for file in NARROW + WIDE_HELD_OUT if file not in SELECTION_TUNING)


def read(file: str, seed: int, **settings: Any) -> vc.FeatureSelection:
    """With a quarter of the rows held out. The seed draws those, and the folds."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some classes are too small|the class .* has only")
        return vc.read_dataset(data_folder() / "feature_selection" / file, seed=seed, **{"holdout": 0.25} | settings)


class Subset(NamedTuple):
    title: str
    features: int
    fitness: float
    held_out_accuracy: float


def described(problem: vc.FeatureSelection, title: str, bits: Any) -> Subset:
    fitness, _ = problem.evaluate(bits)
    return Subset(title, len(problem.chosen(bits)), float(fitness), problem.held_out_accuracy(bits))


def baselines(problem: vc.FeatureSelection) -> list[Subset]:
    return [
        described(problem, "top-k filter", problem.top_k()),
        described(problem, "all features", [1] * problem.n_bits),
    ]
