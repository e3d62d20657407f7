"""Swarms at work on a problem."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from .config import Config
from .engines.torch_engine import record
from .problems.knapsack import Knapsack
from .problems.problem import Problem
from .state import Trace
from .swarm import Swarm

# Takes bool [N, n_bits]. Returns their values, their violations if any, and the bits evaluated if they differ.
Evaluator = Callable[[Tensor], tuple[Tensor, Tensor | None, Tensor | None]]
_MAX_STRIDE = 1024


class Search:
    """A batch of swarms and their problem. Knapsacks take the engine's fused rounds, all else goes by ask and tell."""

    def __init__(
        self, problem: Problem, configs: Sequence[Config], initial: Tensor | None = None, **swarm_options: Any
    ) -> None:
        self._problem = problem
        self._items = problem._items if isinstance(problem, Knapsack) else None
        self._order: Tensor | None = None
        if self._items is not None and configs[0].repair:
            # With the items sorted once, repair is prefix sums with no gather.
            self._order = self._items.ratio_order()
            self._items = self._items.reordered(self._order)
            initial = None if initial is None else initial.cpu()[:, self._order]
            configs = [replace(config, repair=False) for config in configs]
        self.swarm = Swarm(
            problem.n_bits,
            configs,
            direction=problem.direction,
            min_ones=problem.min_ones,
            max_ones=problem.max_ones,
            initial=initial,
            **swarm_options,
        )
        self.state, self.engine = self.swarm._state, self.swarm._engine
        self._candidates = self.state.tensors.position.view(-1, problem.n_bits)  # Problem copies it for the user
        self.trace: Trace = self.state.new_trace()
        if self._items is not None:
            self._items = self._items.to(self.swarm.device)

    @property
    def stride(self) -> int:
        """How many rounds to play between chances for progress and Ctrl-C."""
        if self._items is None:
            return 1
        work = math.prod(self.state.shape) * max(1, len(self._items.capacities) // 2)
        return max(1, min(self.engine.work_per_call // work, _MAX_STRIDE))

    def advance(self, rounds: int, evaluator: Evaluator | None = None) -> None:
        """Play and trace some rounds. An `evaluator` takes the place of a black box's own evaluation."""
        swarm, state = self.swarm, self.state
        if self._items is not None:
            self.engine.run_knapsack(state, self._items, self._order is not None, swarm._inertia(rounds), self.trace)
            return
        for _ in range(rounds):
            swarm._move()
            swarm._update(*(evaluator or self._evaluate)(self._candidates))
            record(state, state.round - 1, self.trace)

    def best_bits(self) -> Tensor:
        """bool [swarms, n_bits] on the CPU, in the problem's order."""
        bits = self.swarm.best_bits.cpu()
        return bits if self._order is None else bits[:, self._order.argsort()]

    def _evaluate(self, bits: Tensor) -> tuple[Tensor, Tensor | None, Tensor | None]:
        moved = None if self._problem.repair is None else self._problem._repaired(bits)
        return *self._problem._measure(bits if moved is None else moved), moved
