"""How searches and sweeps score a feature selection."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..._support.checks import LateChecks
from ...engines.state import Evaluations, NativeObjective
from ..classifiers.fitness import DEFAULT_WORKSPACE, Fitness, Model, gpu_kernel_failure
from ..scoring import Scoring, Workload
from .keeping import KeptFeatures


class ByModel(Scoring):
    """The fitness of feature subsets. Its tables and the ranking are costly, so they are asked for only when needed."""

    is_quick = True
    repair: KeptFeatures | None

    def __init__(
        self,
        model: Model,
        fitness: Callable[[], Fitness],
        ranking: Callable[[], np.ndarray],
        repair: KeptFeatures | None,
    ) -> None:
        self.workload = Workload.GPU_KERNELS if model.is_faster_on_a_gpu else Workload.CPU_CODE
        self._model = model
        self.repair = repair
        self._fitness = fitness
        self._ranking = ranking
        self._workspace = DEFAULT_WORKSPACE

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        values = self._fitness()(bits, self._workspace)
        return values, torch.zeros_like(values)

    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        values = self._fitness()(copies[0], self._workspace)
        return Evaluations(values.numpy() if values.is_cpu else values, None)

    def repaired(self, bits: Tensor, late: LateChecks | None = None) -> Tensor:
        return bits if self.repair is None else self.repair(bits)

    def compiled(self) -> NativeObjective | None:
        native = self._fitness().native()
        return native if native is None or self.repair is None else self.repair.before(native)

    def ranking(self) -> np.ndarray:
        return self._ranking()

    def kernel_failure(self, device: torch.device) -> str | None:
        return gpu_kernel_failure(self._model.neighbors, device)

    def keep_within(self, memory: int | None) -> None:
        self._workspace = DEFAULT_WORKSPACE if memory is None else min(memory // 2, DEFAULT_WORKSPACE)

    def reserved_bytes(self, device: torch.device) -> int:
        if device.type == "cpu":  # where the kernels work on the problem's own tables
            return 0
        fitness = self._fitness()
        return fitness.table_bytes() + max(self._workspace, fitness.least_workspace())
