"""The fitness of subsets: their cross-validated error, and a penalty for each feature."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._support.devices import guard_against_fork
from ...engines.cpu.threads import native_values
from ...engines.state import NativeObjective
from .bayes import NaiveBayes
from .folds import Folds
from .gpu.tables import MOST_NEIGHBOURS, KernelTables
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
        if bits.is_cuda and self._has_gpu_kernels(bits.device):
            return self.by_gpu_kernels(bits, workspace)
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
        at_once = (workspace - self.predictor.shared_bytes()) // self._bytes_per_subset()
        batches = blocks(range(len(bits)), at_once)
        values = [self._of_batch(part(bits, rows).double(), workspace) for rows in batches]
        return torch.cat(values) if values else bits.new_zeros(0, dtype=torch.float64)

    def by_gpu_kernels(self, bits: Tensor, workspace: int) -> Tensor:
        """For kNN classification only."""
        from .gpu.scorer import fitness_of

        assert self._gpu_tables is not None
        return fitness_of(bits, self._gpu_tables, workspace)

    def table_bytes(self) -> int:
        """On a GPU, which holds either the tables of the kernels or those of the tensor operations."""
        for_tensors = self.predictor.table_bytes() + self.metric.table_bytes()
        return for_tensors if self._gpu_tables is None else max(for_tensors, self._gpu_tables.table_bytes())

    def least_workspace(self) -> int:
        """The bytes that one subset takes as tensors."""
        return self.predictor.shared_bytes() + self._bytes_per_subset()

    @cached_property
    def _gpu_tables(self) -> KernelTables | None:
        if not isinstance(self.predictor, NearestNeighbours) or self.predictor.validation.is_regression:
            return None
        return KernelTables(self.predictor, self.metric, self.weights, self.feature_penalty)

    def _has_gpu_kernels(self, device: torch.device) -> bool:
        if self._gpu_tables is None:
            return False
        failure = gpu_kernel_failure(self._gpu_tables.numbers["neighbours"], device)
        if failure is not None and "gpu" not in _FAILED_KERNELS:
            _give_up("gpu", failure)
        return failure is None

    def _kernels(self) -> "KernelScorer | None":
        name = self.predictor.kernel
        if self._scorer is None and name is not None and name not in _FAILED_KERNELS:
            try:
                from .kernels.scorer import KernelScorer

                self._scorer = KernelScorer(self.predictor, self.metric, self.weights, self.feature_penalty)
            except MemoryError:
                raise
            except Exception as error:
                _give_up(name, str(error))
        return self._scorer

    def _of_batch(self, masks: Tensor, workspace: int) -> Tensor:
        parts = self.predictor.predictions(masks, workspace - len(masks) * self._own_bytes())
        terms = self.metric.terms(torch.cat(list(parts), dim=1))
        sizes = masks.sum(1)
        values = sizes * self.feature_penalty
        for term, weight in zip(terms, self.weights.tolist(), strict=True):
            values += term * weight
        return values.masked_fill_(sizes == 0, torch.inf)

    def _bytes_per_subset(self) -> int:
        return self._own_bytes() + self.predictor.bytes_per_subset()

    def _own_bytes(self) -> int:
        return self.predictor.validation.n_features * NUMBER_BYTES + self.metric.bytes_per_subset()


class Model(NamedTuple):
    """A model by its name in MODELS, and its metric by its name in METRICS."""

    name: str
    neighbors: int = 5
    is_soft: bool = False
    scoring: str = "accuracy"

    @property
    def is_faster_on_a_gpu(self) -> bool:
        """The others work in float64 there, in which most GPUs are no faster than a CPU's kernels."""
        return self.name == "knn" and self.scoring != "r2" and self.neighbors <= MOST_NEIGHBOURS

    def fitness(self, features: np.ndarray, targets: np.ndarray, folds: Folds, penalty: float) -> Fitness:
        """The metric must be defined on every fold."""
        validation = Validation(features, targets, folds)
        kind = METRICS[self.scoring]
        metric = kind(validation, self.is_soft) if issubclass(kind, ErrorCount) else kind(validation)
        if self.name == "knn":
            return Fitness(NearestNeighbours(validation, metric.output, self.neighbors), metric, penalty)
        predictor = NaiveBayes if self.name == "naive_bayes" else Ridge
        return Fitness(predictor(validation, metric.output), metric, penalty)


def gpu_kernel_failure(neighbours: int, device: torch.device) -> str | None:
    """Why the kNN kernels cannot be used on the device, or None if they can."""
    from .gpu.self_check import kernel_failure

    return kernel_failure(neighbours, device)


def _give_up(kernel: str, reason: str) -> None:
    _FAILED_KERNELS.add(kernel)
    warnings.warn(f"evaluating subsets with slower tensor operations: {reason}", RuntimeWarning, stacklevel=4)
