"""The ways in which a problem can be scored. Searches and sweeps ask these, and never the problem's class."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._support.checks import LateChecks
from ..core.config import Config
from ..engines.state import Compiled, Evaluations, NativeObjective
from .calling.calls import BitFunction, Calls, Functions, as_float_tensors, as_given
from .calling.compiled import is_compiled
from .calling.square_batches import refuse_those_of_one_candidate, scored_in_two_parts


def refuse_greedy_repair(is_asked: bool) -> None:
    """For all that is not a knapsack."""
    if is_asked:
        raise ValueError(
            "Config(repair=True) needs a Knapsack, in sweep or maximize; give other problems a function as repair"
        )


def any_repair(configs: Iterable[Config]) -> bool:
    return any(config.repair for config in configs)


class Workload(Enum):
    """The kind of work, which decides the default device."""

    TORCH_CODE = auto()  # the user's, which gets CUDA tensors if there is a GPU
    GPU_KERNELS = auto()  # ours, which is faster on a GPU if Triton works there
    CPU_CODE = auto()  # Numba, NumPy, or ours that is faster on a CPU


class Scoring(ABC):
    """What gives candidates their values and violations. A subclass needs only `outcomes`."""

    is_knapsack = False  # the engines then score it themselves, so nothing outside them sees single candidates
    is_quick = False  # whether it takes less time than a surrogate would
    workload = Workload.TORCH_CODE
    constraints = 0  # the rows of weights that an engine holds for it
    copies = 1  # of the candidates, that `score` takes
    repair: BitFunction | None = None  # is called on candidates before they are scored

    @abstractmethod
    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        """The values and violations, float64 [N], of bool [N, n_bits]. The bits are neither repaired nor changed."""

    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        """As `outcomes`, in the form that an engine takes. It may edit the copies."""
        values, violations = self.outcomes(copies[0])
        return Evaluations(values.numpy(), violations.numpy()) if values.is_cpu else Evaluations(values, violations)

    def fill(self, bits: np.ndarray, values: np.ndarray, violations: np.ndarray, device: torch.device) -> None:
        """As `outcomes` on that device, but from and into NumPy arrays. The violations must start at 0."""
        if device.type == "cpu":
            scored = self.score([torch.from_numpy(bits.copy()) for _ in range(self.copies)])
        else:
            on_device = self.outcomes(torch.from_numpy(bits).to(device))
            scored = Evaluations(*(numbers.cpu().numpy() for numbers in on_device))
        values[: len(bits)] = scored.values
        if scored.violations is not None:
            violations[: len(bits)] = np.maximum(scored.violations, 0.0)

    def repaired(self, bits: Tensor, late: LateChecks | None = None) -> Tensor:
        """It may edit the bits."""
        return bits

    def compiled(self) -> Compiled | NativeObjective | None:
        """What an engine can call from compiled code, if anything."""
        return None

    def compiled_outcome(self) -> Callable[[np.ndarray], tuple[float, float]] | None:
        """A function from one candidate to its value and violation, if the user's functions are compiled."""
        return None

    def ranking(self) -> np.ndarray | None:
        """The bits from the most promising down, if that is known without a search."""
        return None

    def kernel_failure(self, device: torch.device) -> str | None:
        """Why GPU kernels of its own cannot be used on the device, or None."""
        return None

    def keep_within(self, memory: int | None) -> None:  # noqa: B027 - most need very little memory
        """From now on, take only a share of a sweep's `memory`."""

    def reserved_bytes(self, device: torch.device) -> int:
        """The device memory that it takes for any number of candidates."""
        return 0


class _ByUsersCode(Scoring):
    """If its first batch is square, that is scored in two parts, which shows whether the code takes batches at all."""

    def __init__(self, problem: Functions, repair: BitFunction | None) -> None:
        self.problem = problem
        self.repair = repair
        self.copies = 1 if problem.violation is None else 2  # each function gets its own bits, and may edit them
        if problem.numpy:
            self.workload = Workload.CPU_CODE
        self._calls = Calls(problem)
        self._is_tried = False

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        return as_float_tensors(self.score([bits.clone() for _ in range(self.copies)]), bits.device)

    def repaired(self, bits: Tensor, late: LateChecks | None = None) -> Tensor:
        return bits if self.repair is None else self._calls.repair(self.repair, bits, late)

    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        if self._is_tried:
            return self._score(copies)
        self._is_tried = True
        count, n_bits = copies[0].shape
        functions = self._batched_functions()
        if count == n_bits > 1 and functions:
            evaluations = scored_in_two_parts(self._score, copies)
            if evaluations is not None:
                return evaluations
            refuse_those_of_one_candidate(functions, copies[0])
        return self._score(copies)

    @abstractmethod
    def _score(self, copies: Sequence[Tensor]) -> Evaluations: ...

    @abstractmethod
    def _batched_functions(self) -> list[Callable[[Tensor], Any]]:
        """Those that are said to take batches, as functions of bits alone."""


class ByFunctions(_ByUsersCode):
    """The objective and the violation that a `Problem` was given."""

    def __init__(self, problem: Functions, repair: BitFunction | None) -> None:
        super().__init__(problem, repair)
        functions = (problem.objective, problem.violation, repair)
        if all(is_compiled(function) for function in functions if function is not None):
            self.workload = Workload.CPU_CODE

    def compiled(self) -> Compiled | None:
        return self._compiled

    def compiled_outcome(self) -> Callable[[np.ndarray], tuple[float, float]] | None:
        return None if self._compiled is None else self._calls.compiled_outcome

    @cached_property
    def _compiled(self) -> Compiled | None:
        return self.problem.compiled()

    def _score(self, copies: Sequence[Tensor]) -> Evaluations:
        return self._calls.functions(copies)

    def _batched_functions(self) -> list[Callable[[Tensor], Any]]:
        """Compiled code is typed for batches, and would not notice if it read past the end of a part."""
        problem = self.problem
        functions = [function for function in (problem.objective, problem.violation) if function is not None]
        if not problem.batched or any(map(is_compiled, functions)):
            return []
        return [partial(self._plain_call, function) for function in functions]

    def _plain_call(self, function: BitFunction, bits: Tensor) -> Any:
        return function(as_given(self.problem, bits), *self.problem.args)


class ByEvaluate(_ByUsersCode):
    """A subclass's own `evaluate`."""

    def _score(self, copies: Sequence[Tensor]) -> Evaluations:
        return self._calls.evaluate(copies)

    def _batched_functions(self) -> list[Callable[[Tensor], Any]]:
        return [lambda bits: self.problem.evaluate(as_given(self.problem, bits))]
