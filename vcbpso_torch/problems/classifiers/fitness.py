"""The fitness of subsets: their cross-validated error, and a penalty for each feature."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._support.devices import guard_against_fork
from ...engines.cpu.threads import native_values
from ...engines.state import Evaluations, NativeObjective
from ..scoring import Scoring
from .bayes import NaiveBayes
from .folds import Folds
from .neighbours import NearestNeighbours
from .ridge import Ridge
from .validation import NUMBER_BYTES, Classifier, Validation, blocks, part

MODELS = ("knn", "naive_bayes", "ridge")
DEFAULT_WORKSPACE = 256_000_000  # bytes of temporaries
_COPIES_OF_ERRORS = 3
_FAILED_KERNELS: set[str] = set()


class Fitness:
    """(1 − penalty) × error + penalty × the share of features kept. That of the empty subset is infinite."""

    def __init__(self, classifier: Classifier, penalty: float) -> None:
        self.classifier = classifier
        validation = classifier.validation
        self.weights = [(1 - penalty) * group.weight / classifier.wrong_test for group in validation.groups]
        self.feature_penalty = penalty / validation.n_features
        self._native: NativeObjective | None = None

    def __call__(self, bits: Tensor, workspace: int = DEFAULT_WORKSPACE) -> Tensor:
        """Float64 [N] for bool [N, features], on their device."""
        guard_against_fork()
        native = self.native() if bits.is_cpu else None
        if native is None:
            return self.by_tensors(bits, workspace)
        return torch.from_numpy(native_values(native, bits.contiguous().numpy()))

    def native(self) -> NativeObjective | None:
        """The kernels, or None if they cannot be compiled."""
        name = self.classifier.kernel
        if self._native is None and name not in _FAILED_KERNELS:
            try:
                from .kernels.scorer import KernelScorer

                self._native = KernelScorer(self.classifier, self.weights, self.feature_penalty).native()
            except MemoryError:
                raise
            except Exception as error:
                _FAILED_KERNELS.add(name)
                warnings.warn(
                    f"evaluating subsets with slower tensor operations: {error}", RuntimeWarning, stacklevel=2
                )
        return self._native

    def by_tensors(self, bits: Tensor, workspace: int) -> Tensor:
        """As many subsets at a time as fit in `workspace` bytes."""
        batches = blocks(range(len(bits)), workspace // self.least_workspace())
        values = [self._of_batch(part(bits, rows).double(), workspace) for rows in batches]
        return torch.cat(values) if values else bits.new_zeros(0, dtype=torch.float64)

    def least_workspace(self) -> int:
        """The bytes that one subset takes as tensors."""
        return self._own_bytes() + self.classifier.bytes_per_subset()

    def _of_batch(self, masks: Tensor, workspace: int) -> Tensor:
        errors = torch.cat(list(self.classifier.errors(masks, workspace - len(masks) * self._own_bytes())), dim=1)
        sizes = masks.sum(1)
        values = sizes * self.feature_penalty
        for group, weight in zip(self.classifier.validation.groups, self.weights, strict=True):
            values += errors.narrow(1, group.tests.start, len(group.tests)).sum(1).double() * weight
        return values.masked_fill_(sizes == 0, torch.inf)

    def _own_bytes(self) -> int:
        validation = self.classifier.validation
        return (validation.n_features + _COPIES_OF_ERRORS * validation.n_tests) * NUMBER_BYTES


class Model(NamedTuple):
    """A classifier by its name in MODELS."""

    name: str
    neighbors: int = 5
    is_soft: bool = False

    def fitness(self, features: np.ndarray, classes: np.ndarray, folds: Folds, penalty: float) -> Fitness:
        validation = Validation(features, classes, folds)
        if self.name == "knn":
            return Fitness(NearestNeighbours(validation, self.neighbors, self.is_soft), penalty)
        return Fitness(NaiveBayes(validation) if self.name == "naive_bayes" else Ridge(validation), penalty)


class ByClassifier(Scoring):
    """The fitness of feature subsets. Its tables and the ranking are costly, so they are asked for only when needed."""

    is_quick = True

    def __init__(self, fitness: Callable[[], Fitness], ranking: Callable[[], np.ndarray]) -> None:
        self._fitness = fitness
        self._ranking = ranking
        self._workspace = DEFAULT_WORKSPACE

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        values = self._fitness()(bits, self._workspace)
        return values, torch.zeros_like(values)

    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        values = self._fitness()(copies[0], self._workspace)
        return Evaluations(values.numpy() if values.is_cpu else values, None)

    def compiled(self) -> NativeObjective | None:
        return self._fitness().native()

    def ranking(self) -> np.ndarray:
        return self._ranking()

    def keep_within(self, memory: int | None) -> None:
        self._workspace = DEFAULT_WORKSPACE if memory is None else min(memory // 2, DEFAULT_WORKSPACE)

    def reserved_bytes(self, device: torch.device) -> int:
        if device.type == "cpu":  # where the kernels work on the problem's own tables
            return 0
        fitness = self._fitness()
        return fitness.classifier.table_bytes() + max(self._workspace, fitness.least_workspace())
