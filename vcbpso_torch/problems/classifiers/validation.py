"""The data of a cross-validation, and what all models do with it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .folds import Folds

TIE = 1e-11  # distances or scores that differ by no more than this share are equal; rounding never comes near it
NUMBER_BYTES = 8


class FoldGroup(NamedTuple):
    """The test rows of all folds of one size. Their errors can be added up as whole numbers."""

    tests: range
    weight: float  # of one wrong test row, in the mean of the folds' errors


class Validation:
    """A test is one row as one fold tests it. They are numbered fold by fold."""

    def __init__(self, features: np.ndarray, classes: np.ndarray, folds: Folds) -> None:
        self.features = features  # float64 [rows, features], near 0 on the whole
        self.classes = classes  # int64 [rows], from 0
        self.n_classes = int(classes.max()) + 1
        self.n_features: int = features.shape[1]
        self.folds = folds.smallest_first()
        self.test_rows = np.concatenate(self.folds.tests)
        self.n_tests = len(self.test_rows)

        sizes = np.array([len(test) for test in self.folds.tests])
        self.fold_starts = np.append(0, sizes.cumsum())
        self.groups = []
        for size in np.unique(sizes).tolist():
            members = np.flatnonzero(sizes == size)
            tests = range(self.fold_starts[members[0]], self.fold_starts[members[-1] + 1])
            self.groups.append(FoldGroup(tests, 1 / (size * len(sizes))))

    def tests_of(self, fold: int) -> range:
        return range(self.fold_starts[fold], self.fold_starts[fold + 1])


class Classifier(ABC):
    """A model, with all that can be worked out before a subset is known."""

    kernel: str  # the module of `kernels` that does the same
    wrong_test = 1  # what `errors` gives a test row that is wholly wrong

    def __init__(self, validation: Validation) -> None:
        self.validation = validation
        self._on_device: dict[torch.device, dict[str, Tensor]] = {}

    @abstractmethod
    def errors(self, masks: Tensor, workspace: int) -> Iterator[Tensor]:
        """Int64 [subsets, some test rows], for all test rows in turn. `masks` is float64 [subsets, features].

        It never waits for the device, and takes about `workspace` bytes if that is `bytes_per_subset` for each or more.
        """

    @abstractmethod
    def bytes_per_subset(self) -> int:
        """The least that `errors` can work in."""

    @abstractmethod
    def tables(self) -> dict[str, np.ndarray]:
        """What `errors` reads, beside the rows of the validation."""

    def table_bytes(self) -> int:
        return sum(array.nbytes for array in self._all_tables().values())

    def tensor(self, name: str, device: torch.device) -> Tensor:
        """One of the tables. They go to a device once."""
        if device not in self._on_device:
            tables = self._all_tables().items()
            self._on_device[device] = {key: torch.from_numpy(array).to(device) for key, array in tables}
        return self._on_device[device][name]

    def tested(self, tests: range, device: torch.device) -> Tensor:
        """[test rows, features]"""
        return self.tensor("features", device).index_select(0, part(self.tensor("test_rows", device), tests))

    def truth(self, tests: range, device: torch.device) -> Tensor:
        return part(self.tensor("truth", device), tests)

    def misclassified(self, scores: Tensor, tests: range) -> Tensor:
        """From each class's score, [subsets, test rows, classes]. The highest wins; of equals, the first."""
        highest = scores.amax(-1, keepdim=True)
        is_highest = scores >= highest - TIE * (1 + highest.abs())
        return (is_highest.view(torch.uint8).argmax(-1) != self.truth(tests, scores.device)).long()

    def _all_tables(self) -> dict[str, np.ndarray]:
        validation = self.validation
        truth = validation.classes[validation.test_rows]
        return {"features": validation.features, "test_rows": validation.test_rows, "truth": truth, **self.tables()}


def part(tensor: Tensor, places: range) -> Tensor:
    return tensor.narrow(0, places.start, len(places))


def blocks(whole: range, size: int) -> Iterator[range]:
    size = max(size, 1)
    return (whole[start : start + size] for start in range(0, len(whole), size))
