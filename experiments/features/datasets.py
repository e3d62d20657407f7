"""The public data sets for feature selection."""

import warnings
from typing import Any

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


def read(file: str, seed: int, **settings: Any) -> vc.FeatureSelection:
    """With a quarter of the rows held out. The seed draws those, and the folds."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some classes are too small")
        return vc.read_dataset(data_folder() / "feature_selection" / file, holdout=0.25, seed=seed, **settings)
