"""A small case on which the kernels must equal the tensor operations before they are trusted."""

from functools import cache

import numpy as np
import torch

from ....engines.self_check import WrongResultError
from ..fitness import DEFAULT_WORKSPACE, Model
from ..folds import Folds

_FEWEST_ROWS = 60  # so that the training rows of a fold outnumber a warp's threads
_FEATURES = 70  # more than are summed in one block
_TIED_FEATURES = 3
_SUBSETS = 11
_FOLDS = 3


@cache
def kernel_failure(neighbours: int, device: torch.device) -> str | None:
    """Why the kernels for so many neighbours cannot be used on the device, or None if they can."""
    try:
        check_kernels(neighbours, device)
    except (torch.OutOfMemoryError, MemoryError):
        raise
    except Exception as error:
        return str(error)
    return None


def check_kernels(neighbours: int, device: torch.device) -> None:
    """The case takes every branch: each output and each metric, with certain votes and with ties."""
    n_rows = max(_FEWEST_ROWS, 2 * neighbours)
    random = np.random.RandomState(0)
    features = random.normal(size=(n_rows, _FEATURES))
    features[:, :_TIED_FEATURES] = features[:, :_TIED_FEATURES].round()
    subsets = random.random((_SUBSETS, _FEATURES)) < 0.5
    subsets[:_TIED_FEATURES] = np.tri(_TIED_FEATURES, _FEATURES, dtype=bool)
    subsets[-1] = False
    bits = torch.from_numpy(subsets)

    for scoring, is_soft in (("accuracy", False), ("accuracy", True), ("f1_macro", False), ("roc_auc", False)):
        classes = np.arange(n_rows) % (2 if scoring == "roc_auc" else 3)
        folds = Folds.stratified(classes, _FOLDS, seed=0)
        fitness = Model("knn", neighbours, is_soft, scoring).fitness(features, classes, folds, penalty=0.01)
        found = fitness.by_gpu_kernels(bits.to(device), DEFAULT_WORKSPACE)
        if not torch.equal(found.cpu(), fitness.by_tensors(bits, DEFAULT_WORKSPACE)):
            raise WrongResultError(f"the kNN kernels disagree with the tensor operations on {fitness.metric.title}")
