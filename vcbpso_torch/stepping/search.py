"""Swarms at work on a problem."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from .._support.devices import guard_against_fork, wait_for
from ..config import Config
from ..problems.calls import Caller
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from ..tensors.state import Told
from .batch import Batch

# Takes copies of the candidates, bool [N, n_bits]. Returns their outcome, and the bits evaluated if other.
Evaluator = Callable[[Sequence[Tensor]], tuple[Told, Tensor | None]]
_MAX_STRIDE = 1024
_SECONDS_PER_CALL = 0.1


class Search:
    """A batch of swarms and their problem. The engine plays whole rounds where it can score them, else turn by turn."""

    def __init__(
        self, problem: Problem, configs: Sequence[Config], initial: Tensor | None = None, **batch_options: Any
    ) -> None:
        self._items = problem.items if isinstance(problem, Knapsack) else None
        self._order: Tensor | None = None
        if self._items is not None and configs[0].repair:
            # With the items sorted once, repair is prefix sums with no gather.
            self._order = self._items.ratio_order()
            self._items = self._items.reordered(self._order)
            initial = None if initial is None else initial.cpu()[:, self._order]
            configs = [replace(config, repair=False) for config in configs]
        elif configs[0].repair:
            raise ValueError("Config(repair=True) needs a Knapsack; give other problems a function as repair")
        limits: dict[str, Any] = {"min_ones": problem.min_ones, "max_ones": problem.max_ones}
        self.batch = Batch(
            problem.n_bits, configs, direction=problem.direction, initial=initial, **limits, **batch_options
        )
        self.state, self.engine = self.batch.state, self.batch.engine
        self._caller = Caller(problem)
        self._candidates: Sequence[Tensor] = ()
        if self._items is not None:
            self._items = self._items.to(self.state.device)
        self._compiled, self._compiled_stride = problem.compiled(), 1
        if self._compiled is not None:
            self.batch.turn(None, 1)  # nothing moves in round 0, but an engine that cannot compile gives way
            self._compiled = self._compiled if self.engine.fuses_objectives else None

    @property
    def is_fused(self) -> bool:
        return self._items is not None or self._compiled is not None

    @property
    def stride(self) -> int:
        """How many rounds to play between chances for progress and Ctrl-C."""
        if self._items is None:
            return self._compiled_stride
        return self.engine.rounds_per_call(self.state, self._items, self._order is not None)

    def advance(self, rounds: int, evaluator: Evaluator | None = None) -> None:
        """Play and trace some rounds. An `evaluator` takes the place of a black box's own evaluation."""
        if self._items is not None:
            self.engine.run_knapsack(self.state, self._items, self._order is not None, rounds)
            return
        if self._compiled is not None and evaluator is None:
            guard_against_fork()
            started = time.perf_counter()
            self.engine.run_compiled(self.state, self._compiled, rounds)  # type: ignore[attr-defined]
            affordable = int(rounds * _SECONDS_PER_CALL / (time.perf_counter() - started))
            self._compiled_stride = max(1, min(affordable, 32 * self._compiled_stride, _MAX_STRIDE))
            return
        for _ in range(rounds):
            told, moved = (evaluator or self._caller)(self._candidates or self.batch.turn(None, self._caller.copies))
            self._candidates = self.batch.turn(told, self._caller.copies, moved)

    def catch_up(self) -> None:
        """Wait for a GPU's fused rounds."""
        if self._items is not None:
            wait_for(self.state.device)

    def finish_checks(self) -> None:
        """Raise what was found on a device, where looking each round would have meant waiting for it."""
        if self._items is None and self.state.device.type != "cpu":
            self._caller.finish_checks(self.state.oversized)

    def best_bits(self) -> Tensor:
        """bool [swarms, n_bits] on the CPU, in the problem's order."""
        bits = self.state.tensors.best_bits.to("cpu", copy=True)
        return bits if self._order is None else bits[:, self._order.argsort()]
