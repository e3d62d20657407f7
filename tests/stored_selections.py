"""Feature selections whose checkpoints and pickles d687728 stored in `files/selections-d687728.zip`."""

import numpy as np
from sklearn.naive_bayes import GaussianNB

import vcbpso_torch as vc
from vcbpso_torch import tuning

X = np.arange(480.0).reshape(40, 12) ** 2 % 37
Y = np.arange(40) % 2
CONFIGS = vc.grid(transfer="VT2", corrected=[False, True], particles=3, iterations=4)


def problem(**settings):
    return vc.FeatureSelection(X, Y, **{"cv": 3, "holdout": 0.25} | settings)


def search(path, budget, **settings):
    return vc.minimize(problem(**settings), budget=budget, seed=0, checkpoint=path)


def sweep(path, runs, **settings):
    return vc.sweep(problem(**settings), CONFIGS, runs, 0, checkpoint=path, device="cpu")


def select(path, budget, scoring):
    """That release used the surrogate for any scoring."""
    selector = tuning.FeatureSelector(GaussianNB(), budget=budget, cv=2, scoring=scoring, random_state=0)
    return selector.set_params(checkpoint=path).fit(X, Y)
