"""The fitness of subsets: their cross-validated error, and a penalty for each feature."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._support.devices import guard_against_fork
from ...engines.cpu.threads import native_values
from ...engines.state import NativeObjective
from .bayes import NaiveBayes
from .folds import Folds
from .metrics import METRICS, ErrorCount, Metric
from .neighbours import NearestNeighbours
from .ridge import Ridge
from .validation import NUMBER_BYTES, Output, Predictor, Validation, blocks, part

if TYPE_CHECKING:
    from .kernels.scorer import KernelScorer

MODELS = ("knn", "naive_bayes", "ridge")
DEFAULT_WORKSPACE = 256_000_000  # bytes of temporaries
_FAILED_KERNELS: set[str | None] = set()


class Fitness:
    """(1 − penalty) × error + penalty × the share of features kept. That of the empty subset is infinite."""

    def __init__(self, predictor: Predictor, metric: Metric, penalty: float) -> None:
        self.predictor = predictor
        self.metric = metric
        self.weights = (1 - penalty) * metric.weights
        if isinstance(predictor, NearestNeighbours) and predictor.output is Output.WRONG_VOTES:
            self.weights /= predictor.count * predictor.wrong_vote
        self.feature_penalty = penalty / predictor.validation.n_features
        self._scorer: KernelScorer | None = None

    def __call__(self, bits: Tensor, workspace: int = DEFAULT_WORKSPACE) -> Tensor:
        """Float64 [N] for bool [N, features], on their device."""
        guard_against_fork()
        native = self.native() if bits.is_cpu else None
        if native is None:
            return self.by_tensors(bits, workspace)
        return torch.from_numpy(native_values(native, bits.contiguous().numpy()))

    def native(self) -> NativeObjective | None:
        """The kernels, or None if they cannot be used."""
        scorer = self._kernels()
        return None if scorer is None else scorer.native

    def predicted_classes(self, subset: np.ndarray) -> np.ndarray:
        """For each test, from one subset that is not empty."""
        scorer = self._kernels()
        if scorer is not None:
            return scorer.predicted_classes(subset)
        masks = torch.from_numpy(subset[None]).double()
        return torch.cat(list(self.predictor.predictions(masks, DEFAULT_WORKSPACE)), dim=1)[0].numpy()

    def by_tensors(self, bits: Tensor, workspace: int) -> Tensor:
        """As many subsets at a time as fit in `workspace` bytes."""
        batches = blocks(range(len(bits)), workspace // self.least_workspace())
        values = [self._of_batch(part(bits, rows).double(), workspace) for rows in batches]
        return torch.cat(values) if values else bits.new_zeros(0, dtype=torch.float64)

    def least_workspace(self) -> int:
        """The bytes that one subset takes as tensors."""
        return self._own_bytes() + self.predictor.bytes_per_subset()

    def _kernels(self) -> "KernelScorer | None":
        name = self.predictor.kernel
        if self._scorer is None and name is not None and name not in _FAILED_KERNELS:
            try:
                from .kernels.scorer import KernelScorer

                self._scorer = KernelScorer(self.predictor, self.metric, self.weights, self.feature_penalty)
            except MemoryError:
                raise
            except Exception as error:
                _FAILED_KERNELS.add(name)
                warnings.warn(
                    f"evaluating subsets with slower tensor operations: {error}", RuntimeWarning, stacklevel=3
                )
        return self._scorer

    def _of_batch(self, masks: Tensor, workspace: int) -> Tensor:
        parts = self.predictor.predictions(masks, workspace - len(masks) * self._own_bytes())
        terms = self.metric.terms(torch.cat(list(parts), dim=1))
        sizes = masks.sum(1)
        values = sizes * self.feature_penalty
        for term, weight in zip(terms, self.weights.tolist(), strict=True):
            values += term * weight
        return values.masked_fill_(sizes == 0, torch.inf)

    def _own_bytes(self) -> int:
        return self.predictor.validation.n_features * NUMBER_BYTES + self.metric.bytes_per_subset()


class Model(NamedTuple):
    """A model by its name in MODELS, and its metric by its name in METRICS."""

    name: str
    neighbors: int = 5
    is_soft: bool = False
    scoring: str = "accuracy"

    def fitness(self, features: np.ndarray, targets: np.ndarray, folds: Folds, penalty: float) -> Fitness:
        """The metric must be defined on every fold."""
        validation = Validation(features, targets, folds)
        kind = METRICS[self.scoring]
        metric = kind(validation, self.is_soft) if issubclass(kind, ErrorCount) else kind(validation)
        if self.name == "knn":
            return Fitness(NearestNeighbours(validation, metric.output, self.neighbors), metric, penalty)
        predictor = NaiveBayes if self.name == "naive_bayes" else Ridge
        return Fitness(predictor(validation, metric.output), metric, penalty)
