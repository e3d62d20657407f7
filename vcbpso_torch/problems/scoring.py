"""The ways in which a problem can be scored. Searches and sweeps ask these, and never the problem's class."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._support.checks import LateChecks, refuse_oversized
from ..core.config import Config
from ..engines.items import Items
from ..engines.state import Compiled, Evaluations, NativeObjective
from .calling.calls import (
    BitFunction,
    Functions,
    as_float_tensors,
    as_given,
    call_evaluate,
    call_functions,
    call_repair,
)
from .calling.compiled import is_compiled
from .calling.square_batches import refuse_those_of_one_candidate, scored_in_two_parts
from .classifiers.fitness import DEFAULT_ROOM, Fitness


def refuse_greedy_repair(is_asked: bool) -> None:
    """For all that is not a knapsack."""
    if is_asked:
        raise ValueError(
            "Config(repair=True) needs a Knapsack, in sweep or maximize; give other problems a function as repair"
        )


def any_repair(configs: Iterable[Config]) -> bool:
    return any(config.repair for config in configs)


class Scoring(ABC):
    """What gives candidates their values and violations."""

    # Whether every engine does it inside its own rounds. Nothing outside the engine then sees single candidates.
    is_knapsack = False
    is_quick = False  # whether it takes less time than a surrogate would
    constraints = 0  # the rows of weights that an engine holds for it
    repair: BitFunction | None = None  # is called on candidates before they are scored

    @abstractmethod
    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        """The values and violations, float64 [N], of bool [N, n_bits] as they are."""

    def ranking(self) -> np.ndarray | None:
        """The bits from the most promising down, if that can be told without a search."""
        return None

    def keep_within(self, memory: int | None) -> None:  # noqa: B027 - most need no memory to speak of
        """From now on, take only a share of a sweep's `memory`."""

    def reserved_bytes(self, device: torch.device) -> int:
        """What it takes of the device's memory, however many the candidates are."""
        return 0


class ByItems(Scoring):
    """Sums over a knapsack's items. If it `repairs`, the engines hold the items and the bits in another order."""

    is_knapsack = True

    def __init__(self, items: Items, repairs: bool) -> None:
        self._own_items = items
        self.constraints = len(items.capacities)
        self.repairs = repairs

    @cached_property
    def _order(self) -> Tensor | None:
        """With the items sorted, repair is prefix sums with no gather. Checks and plans never ask for this."""
        return self._own_items.ratio_order() if self.repairs else None

    @cached_property
    def items(self) -> Items:
        """As the engines hold them."""
        return self._own_items if self._order is None else self._own_items.reordered(self._order)

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        return self._own_items.to(bits.device).score(bits)

    def in_engine_order(self, bits: Tensor) -> Tensor:
        return bits if self._order is None else bits[:, self._order.to(bits.device)]

    def in_own_order(self, bits: Tensor) -> Tensor:
        return bits if self._order is None else bits[:, self._order.argsort().to(bits.device)]


class ByCalls(Scoring):
    """Calls to the user's code, between an engine's turns."""

    def __init__(self, problem: Functions, repair: BitFunction | None) -> None:
        self.problem = problem
        self.repair = repair
        self.copies = 1 if problem.violation is None else 2  # each function gets its own bits, and may edit them

    @abstractmethod
    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        """The numbers for `copies` copies of bool [N, n_bits], as an engine takes them."""

    @abstractmethod
    def compiled(self) -> Compiled | NativeObjective | None:
        """What an engine can call from compiled code, if anything."""

    def score_shared(self, bits: Tensor) -> Evaluations:
        """As `score`, for bits that must stay as they are."""
        return self.score([bits.clone() for _ in range(self.copies)])

    def outcomes(self, bits: Tensor) -> tuple[Tensor, Tensor]:
        return as_float_tensors(self.score_shared(bits), bits.device)

    def repaired(self, bits: Tensor, late: LateChecks | None = None) -> Tensor:
        """It may edit the bits."""
        if self.repair is None:
            return bits
        return call_repair(self.problem, self.repair, bits, late)


class _ByUsersCode(ByCalls):
    """If its first batch is square, that is scored in two parts, which shows whether the code takes batches at all."""

    def __init__(self, problem: Functions, repair: BitFunction | None) -> None:
        super().__init__(problem, repair)
        self._is_tried = False

    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        if self._is_tried:
            return self._score(copies)
        self._is_tried = True
        count, n_bits = copies[0].shape
        functions = self._batched_functions()
        if count == n_bits > 1 and functions:
            told = scored_in_two_parts(self._score, copies)
            if told is not None:
                return told
            refuse_those_of_one_candidate(functions, copies[0])
        return self._score(copies)

    @abstractmethod
    def _score(self, copies: Sequence[Tensor]) -> Evaluations: ...

    @abstractmethod
    def _batched_functions(self) -> list[Callable[[Tensor], Any]]:
        """Those that are said to take batches, as functions of bits alone."""


class ByFunctions(_ByUsersCode):
    """The objective and the violation that a `Problem` was given."""

    def compiled(self) -> Compiled | None:
        return self.problem.compiled()

    def _score(self, copies: Sequence[Tensor]) -> Evaluations:
        return call_functions(self.problem, copies)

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

    def compiled(self) -> None:
        return None

    def _score(self, copies: Sequence[Tensor]) -> Evaluations:
        return call_evaluate(self.problem, copies)

    def _batched_functions(self) -> list[Callable[[Tensor], Any]]:
        return [lambda bits: self.problem.evaluate(as_given(self.problem, bits))]


class ByClassifier(ByCalls):
    """The fitness of feature subsets. Its tables and the ranking are costly, so they are asked for only when needed."""

    is_quick = True

    def __init__(self, problem: Functions, fitness: Callable[[], Fitness], ranking: Callable[[], np.ndarray]) -> None:
        super().__init__(problem, None)
        self._fitness = fitness
        self._ranking = ranking
        self._room = DEFAULT_ROOM

    def score(self, copies: Sequence[Tensor]) -> Evaluations:
        values = self._fitness()(copies[0], self._room)
        return Evaluations(values.numpy() if values.is_cpu else values, None)

    def score_shared(self, bits: Tensor) -> Evaluations:
        return self.score([bits])

    def compiled(self) -> NativeObjective | None:
        return self._fitness().native()

    def ranking(self) -> np.ndarray:
        return self._ranking()

    def keep_within(self, memory: int | None) -> None:
        self._room = DEFAULT_ROOM if memory is None else min(memory // 2, DEFAULT_ROOM)

    def reserved_bytes(self, device: torch.device) -> int:
        if device.type == "cpu":  # where the kernels work on the problem's own tables
            return 0
        fitness = self._fitness()
        return fitness.classifier.table_bytes() + max(self._room, fitness.least_room())


class Caller:
    """Repairs and scores round after round. It never waits for a GPU, so some checks are left to the end."""

    def __init__(self, scoring: ByCalls) -> None:
        self._scoring = scoring
        self._late = LateChecks()
        self.copies = scoring.copies if scoring.repair is None else 1

    def __call__(self, copies: Sequence[Tensor]) -> tuple[Evaluations, Tensor | None]:
        """The outcome of the candidates, and the bits that were evaluated if they are other."""
        if self._scoring.repair is None:
            return self._scoring.score(copies), None
        moved = self._scoring.repaired(copies[0], self._late)
        return self._scoring.score_shared(moved), moved

    def finish_checks(self, oversized: Tensor) -> None:
        """Raise what was found on the device. `oversized` has the engine's notes, as in `State`."""
        self._late.finish()
        values, violations = oversized.view(-1, 2).unbind(1)
        refuse_oversized("the objective's values", values)
        refuse_oversized("the violation's values", violations)
