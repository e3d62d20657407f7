"""A batch of swarms at work on a problem. There is one kind of search for each way of playing a round."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor

from .._support.devices import guard_against_fork, wait_for
from ..core.config import Config
from ..engines.batch import Batch
from ..engines.state import Compiled, Evaluations, NativeObjective
from .problem import Problem
from .scoring import ByCalls, ByItems, Caller, Scoring

# Takes copies of the candidates, bool [N, n_bits]. Returns their outcome, and the bits evaluated if other.
Evaluator = Callable[[Sequence[Tensor]], tuple[Evaluations, Tensor | None]]
_MAX_STRIDE = 1024
_MAX_STRIDE_GROWTH = 32
_SECONDS_PER_CALL = 0.1
_UNFUSED: set[tuple] = set()  # compiled functions around which the engine's rounds would not compile


class Search(ABC):
    is_fused: bool  # whether the engine plays whole rounds by itself

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.state = batch.state
        self.engine = batch.engine

    @property
    @abstractmethod
    def stride(self) -> int:
        """How many rounds to play between chances for progress and Ctrl-C."""

    @abstractmethod
    def advance(self, rounds: int) -> None:
        """Play and trace some rounds."""

    @abstractmethod
    def try_engine(self) -> None:
        """Do just enough that an engine which cannot play this gives way. None of the user's code is called."""

    @abstractmethod
    def catch_up(self) -> None:
        """Wait for a GPU, if the host could otherwise run far ahead of it."""

    @abstractmethod
    def finish_checks(self) -> None:
        """Raise what was found on a device, where looking each round would have meant waiting for it."""

    def best_bits(self) -> Tensor:
        """bool [swarms, n_bits] on the CPU, in the problem's order."""
        return self.state.tensors.best_bits.to("cpu", copy=True)


class KnapsackSearch(Search):
    """The engine moves, repairs and scores."""

    is_fused = True

    def __init__(self, batch: Batch, scoring: ByItems) -> None:
        super().__init__(batch)
        self._scoring = scoring
        self._items = scoring.items.to(batch.state.device)

    @property
    def stride(self) -> int:
        return self.engine.rounds_per_call(self.state, self._items, self._scoring.repairs)

    def advance(self, rounds: int) -> None:
        self.engine.run_knapsack(self.state, self._items, self._scoring.repairs, rounds)

    def try_engine(self) -> None:
        self.advance(1)

    def catch_up(self) -> None:
        wait_for(self.state.device)

    def finish_checks(self) -> None:
        """The items were checked when they were made."""

    def best_bits(self) -> Tensor:
        return self._scoring.in_own_order(super().best_bits())


class TurnSearch(Search):
    """The engine and the problem's functions take turns."""

    is_fused = False

    def __init__(self, batch: Batch, scoring: ByCalls) -> None:
        super().__init__(batch)
        self._caller = Caller(scoring)
        self._candidates: Sequence[Tensor] = ()

    @property
    def stride(self) -> int:
        return 1

    def advance(self, rounds: int) -> None:
        for _ in range(rounds):
            self.take_turn(self._caller)

    def take_turn(self, evaluator: Evaluator) -> Evaluations:
        """Play one round, which this evaluator scores. Returns what it gave."""
        copies = self._caller.copies
        candidates = self._candidates or self.batch.turn(None, copies)
        told, moved = evaluator(candidates)
        self._candidates = self.batch.turn(told, copies, moved)
        return told

    def try_engine(self) -> None:
        self.batch.turn(None, 1)

    def catch_up(self) -> None:
        """Calling the functions holds the host back already."""

    def finish_checks(self) -> None:
        if self.state.device.type != "cpu":
            self._caller.finish_checks(self.state.oversized)


class CompiledSearch(TurnSearch):
    """The engine calls compiled code inside its own rounds. It can still end with turns, as for a budget's rest."""

    is_fused = True

    def __init__(self, batch: Batch, scoring: ByCalls, play_rounds: Callable[[int], None]) -> None:
        super().__init__(batch, scoring)
        self._play_rounds = play_rounds
        self._stride = 1  # nothing is known yet of what the functions cost

    @property
    def stride(self) -> int:
        return self._stride

    def advance(self, rounds: int) -> None:
        guard_against_fork()
        started = time.perf_counter()
        self._play_rounds(rounds)
        seconds = time.perf_counter() - started
        affordable = int(rounds * _SECONDS_PER_CALL / seconds)
        self._stride = max(1, min(affordable, _MAX_STRIDE_GROWTH * self._stride, _MAX_STRIDE))


def start_search(
    problem: Problem,
    configs: Sequence[Config],
    initial: Tensor | None = None,
    scoring: Scoring | None = None,
    **batch_options: Any,
) -> Search:
    """The fastest kind of search that the problem and the engine allow. The options are those of `Batch`."""

    def batch_from(start: Tensor | None) -> Batch:
        return Batch(
            problem.n_bits,
            configs,
            direction=problem.direction,
            min_ones=problem.min_ones,
            max_ones=problem.max_ones,
            initial=start,
            **batch_options,
        )

    scoring = scoring or problem.how_scored(configs[0].repair)
    if isinstance(scoring, ByItems):
        start = None if initial is None else scoring.in_engine_order(initial)
        return KnapsackSearch(batch_from(start), scoring)

    assert isinstance(scoring, ByCalls)
    batch = batch_from(initial)
    compiled = scoring.compiled() if batch.state.device.type == "cpu" else None
    play_rounds = None if compiled is None else _fused(batch, compiled)
    return TurnSearch(batch, scoring) if play_rounds is None else CompiledSearch(batch, scoring, play_rounds)


def _fused(batch: Batch, compiled: Compiled | NativeObjective) -> Callable[[int], None] | None:
    batch.turn(None, 1)  # nothing moves in round 0, but an engine that cannot compile gives way
    if not batch.engine.fuses_objectives:
        return None
    if isinstance(compiled, NativeObjective):
        return batch.engine.native_rounds(batch.state, compiled)  # type: ignore[attr-defined]
    if compiled.functions in _UNFUSED:
        return None
    try:
        return batch.engine.compiled_rounds(batch.state, compiled)  # type: ignore[attr-defined]
    except MemoryError:
        raise
    except Exception as error:
        _UNFUSED.add(compiled.functions)
        warnings.warn(f"calling the compiled objective from Python: {error}", RuntimeWarning, stacklevel=2)
        return None
