"""The data of a cross-validation, and what all models do with it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import IntEnum

import numpy as np
import torch
from torch import Tensor

from .folds import Folds

TIE = 1e-11  # distances or scores that differ by no more than this share are equal; rounding never comes near it
NUMBER_BYTES = 8


class Output(IntEnum):
    """What a model gives for each test row."""

    CLASS = 0
    WRONG_VOTES = 1  # those of kNN's neighbours that are not for the row's own class, as a whole number of units
    NUMBER = 2  # a regression's prediction, or a score that rises with the evidence for the second of two classes


class Validation:
    """A test is one row as one fold tests it. They are numbered fold by fold, and within a fold class by class.

    `targets` are int64 classes from 0, or the float64 values of a regression, whose rows all count as one class.
    """

    def __init__(self, features: np.ndarray, targets: np.ndarray, folds: Folds) -> None:
        self.features = features  # float64 [rows, features], near 0 on the whole
        self.is_regression = targets.dtype.kind == "f"
        # A regression's are moved to near 0, which changes no score but spares it rounding.
        self.values = targets - np.median(targets) if self.is_regression else targets.astype(np.float64)
        self.classes = np.zeros(len(targets), dtype=np.int64) if self.is_regression else targets
        self.n_classes = int(self.classes.max()) + 1
        self.n_features: int = features.shape[1]
        self.folds = folds.smallest_first()
        by_class = [rows[np.argsort(self.classes[rows], kind="stable")] for rows in self.folds.tests]
        self.test_rows = np.concatenate(by_class)
        self.n_tests = len(self.test_rows)
        self.fold_starts = np.cumsum([0, *map(len, by_class)])
        self.fold_of_test = np.repeat(np.arange(len(by_class)), np.diff(self.fold_starts))

    def tests_of(self, fold: int) -> range:
        return range(self.fold_starts[fold], self.fold_starts[fold + 1])

    def class_counts(self) -> np.ndarray:
        """Of the test rows, [folds, classes]."""
        return np.array([np.bincount(self.classes[rows], minlength=self.n_classes) for rows in self.folds.tests])


class DeviceTables(ABC):
    """Arrays that go to each device once."""

    def __init__(self) -> None:
        self._on_device: dict[torch.device, dict[str, Tensor]] = {}

    @abstractmethod
    def tables(self) -> dict[str, np.ndarray]: ...

    def table_bytes(self) -> int:
        return sum(array.nbytes for array in self.tables().values())

    def tensor(self, name: str, device: torch.device) -> Tensor:
        if device not in self._on_device:
            self._on_device[device] = {key: torch.from_numpy(array).to(device) for key, array in self.tables().items()}
        return self._on_device[device][name]


class Predictor(DeviceTables):
    """A model, with all that can be worked out before a subset is known."""

    kernel: str | None  # the module of `kernels` that does the same, if one does

    def __init__(self, validation: Validation, output: Output) -> None:
        super().__init__()
        self.validation = validation
        self.output = output

    @abstractmethod
    def predictions(self, masks: Tensor, workspace: int) -> Iterator[Tensor]:
        """[subsets, some test rows], for all test rows in turn. `masks` is float64 [subsets, features].

        It never waits for the device. It takes about `workspace` bytes, or the least that it can work in.
        """

    @abstractmethod
    def bytes_per_subset(self) -> int:
        """The least that `predictions` needs for each subset."""

    @abstractmethod
    def shared_bytes(self) -> int:
        """The least that it needs beside, however many the subsets are."""

    @abstractmethod
    def own_tables(self) -> dict[str, np.ndarray]:
        """What `predictions` reads, beside the rows of the validation."""

    def tables(self) -> dict[str, np.ndarray]:
        return {"features": self.validation.features, "test_rows": self.validation.test_rows, **self.own_tables()}

    def tested(self, tests: range, device: torch.device) -> Tensor:
        """[test rows, features]"""
        return self.tensor("features", device).index_select(0, part(self.tensor("test_rows", device), tests))


def highest_class(scores: Tensor) -> Tensor:
    """From each class's score, [subsets, test rows, classes]. Of equals, the first wins."""
    highest = scores.amax(-1, keepdim=True)
    is_highest = scores >= highest - TIE * (1 + highest.abs())
    return is_highest.view(torch.uint8).argmax(-1)


def part(tensor: Tensor, places: range, dim: int = 0) -> Tensor:
    return tensor.narrow(dim, places.start, len(places))


def blocks(whole: range, size: int) -> Iterator[range]:
    size = max(size, 1)
    return (whole[start : start + size] for start in range(0, len(whole), size))
