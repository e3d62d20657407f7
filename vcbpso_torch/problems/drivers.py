"""Drivers, which run a batch of swarms on a problem. There is one for each way in which a round is evaluated."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol, cast

from torch import Tensor

from .._support.checks import LateChecks
from .._support.devices import guard_against_fork, wait_for
from ..core.config import Config
from ..engines.batch import Batch, PooledBatch
from ..engines.state import Compiled, NativeObjective
from .knapsack_scoring import ByItems
from .scoring import Scoring

_MAX_STRIDE = 1024
_MAX_STRIDE_GROWTH = 32
_SECONDS_PER_CALL = 0.1
_UNFUSED: set[tuple] = set()  # compiled functions around which the engine's rounds would not compile


class SearchSpace(Protocol):
    """What a swarm needs to know of a problem."""

    n_bits: int
    direction: str
    min_ones: int
    max_ones: int


class Driver(ABC):
    is_fused = True  # whether the engine runs whole rounds, including the evaluation
    stride = 1  # how many rounds to run between checks for progress and Ctrl-C
    is_intact_after_errors = False  # whether an exception in `advance` leaves the state at the end of a round

    def __init__(self, batch: Batch | PooledBatch) -> None:
        self.batch = batch

    @abstractmethod
    def advance(self, rounds: int) -> None:
        """Run and trace some rounds."""

    def synchronise(self) -> None:  # noqa: B027 - calling the user's functions usually holds the host back already
        """Wait for a GPU, if the host could otherwise run far ahead of it."""

    def finish_checks(self) -> None:  # noqa: B027 - only what the user's functions return is checked
        """Raise what was found on a GPU, where a check in each round would have meant waiting for it."""

    def best_bits(self) -> list[Tensor]:
        """For each member of the batch, bool [swarms, n_bits] on the CPU, in its problem's order."""
        return self.batch.best_bits()


class KnapsackDriver(Driver):
    """The engine moves, repairs and scores."""

    def __init__(self, batch: Batch | PooledBatch, scorings: Sequence[ByItems]) -> None:
        super().__init__(batch)
        self._scorings = scorings

    @property
    def stride(self) -> int:  # type: ignore[override]  # it changes if "auto" falls back to another engine
        return self.batch.rounds_per_call()

    def advance(self, rounds: int) -> None:
        self.batch.run_knapsack(rounds)

    def synchronise(self) -> None:
        wait_for(self.batch.device)

    def best_bits(self) -> list[Tensor]:
        return [scoring.in_own_order(bits) for scoring, bits in zip(self._scorings, super().best_bits(), strict=True)]


class AskTellDriver(Driver):
    """The engine and the scoring take turns. This works for any scoring."""

    is_fused = False

    def __init__(self, batch: Batch | PooledBatch, scoring: Scoring) -> None:
        super().__init__(batch)
        self._scoring = scoring
        self._late = LateChecks()
        self._candidates: Sequence[Tensor] = ()

    def advance(self, rounds: int) -> None:
        scoring = self._scoring
        copies = scoring.copies if scoring.repair is None else 1
        for _ in range(rounds):
            candidates = self._candidates or self.batch.turn(None, copies)
            repaired = None
            if scoring.repair is not None:
                repaired = scoring.repaired(candidates[0], self._late)
                candidates = [repaired.clone() for _ in range(scoring.copies)]
            self._candidates = self.batch.turn(scoring.score(candidates), copies, repaired)

    def finish_checks(self) -> None:
        self._late.finish()
        self.batch.refuse_oversized()


class CompiledDriver(Driver):
    """The CPU engine calls compiled code inside its own rounds."""

    is_intact_after_errors = True

    def __init__(self, batch: Batch, run_rounds: Callable[[int], None]) -> None:
        super().__init__(batch)
        self._run_rounds = run_rounds

    def advance(self, rounds: int) -> None:
        guard_against_fork()
        started = time.perf_counter()
        self._run_rounds(rounds)
        seconds = time.perf_counter() - started
        affordable = int(rounds * _SECONDS_PER_CALL / seconds)
        self.stride = max(1, min(affordable, _MAX_STRIDE_GROWTH * self.stride, _MAX_STRIDE))


def new_batch(
    space: SearchSpace,
    scoring: Scoring | None,
    configs: Sequence[Config],
    initial: Tensor | None = None,
    **options: Any,
) -> Batch:
    """The options are those of `Batch`."""
    if isinstance(scoring, ByItems):
        options |= {"items": scoring.items, "repairs": scoring.repairs}
        initial = None if initial is None else scoring.in_engine_order(initial)
    options |= {"direction": space.direction, "min_ones": space.min_ones, "max_ones": space.max_ones}
    return Batch(space.n_bits, configs, initial=initial, **options)


def driver_for(batch: Batch | PooledBatch, scorings: Sequence[Scoring]) -> Driver:
    """The fastest that the engine allows. There is a scoring for each member: all of knapsacks, or all the same."""
    scoring = scorings[0]
    if isinstance(scoring, ByItems):
        return KnapsackDriver(batch, cast(Sequence[ByItems], scorings))
    if isinstance(batch, Batch) and batch.device.type == "cpu":
        compiled = scoring.compiled()
        run_rounds = None if compiled is None else _fused(batch, compiled)
        if run_rounds is not None:
            return CompiledDriver(batch, run_rounds)
    return AskTellDriver(batch, scoring)


def _fused(batch: Batch, compiled: Compiled | NativeObjective) -> Callable[[int], None] | None:
    batch.turn(None, 1)  # nothing moves in round 0, but "auto" falls back if its engine cannot compile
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
