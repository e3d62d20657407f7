"""The pieces of a sweep: what is to be run, and what comes back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from torch import Tensor

from ..core.algorithm import Algorithm
from ..core.config import Config
from ..core.entries import Entry, shape_of
from ..core.rng import run_keys
from ..core.tracking import Tracking
from ..engines.pool import Member
from ..problems.knapsack_scoring import ByItems
from ..problems.problem import Problem
from ..problems.scoring import Scoring
from .cache import CachedScoring


@dataclass(frozen=True)
class Job:
    """What all chunks of one problem share. `place` is the problem's among those of a study."""

    place: int
    problem: Problem
    seed: int
    engine: str
    tracking: Tracking
    rounds: np.ndarray
    memory: int | None
    cache_token: bytes | None = None
    initial: Tensor | None = None  # bool [k, n_bits], with which every run starts
    device_type: str | None = None  # "cpu" or "cuda", once its default device is settled

    @cached_property
    def scoring(self) -> Scoring:
        """Without a config's repair, which changes nothing in the schedule."""
        return self.new_scoring(self.problem, greedy_repair=False, instance=0)

    def new_scoring(self, problem: Problem, greedy_repair: bool, instance: int) -> Scoring:
        """The built-in problems are scored in less time than a cache would take."""
        scoring = problem.how_scored(greedy_repair)
        scoring.keep_within(self.memory)
        if self.cache_token is None or scoring.is_knapsack or scoring.is_quick:
            return scoring
        return CachedScoring(scoring, self.cache_token, self.place, instance)

    def member(self, configs: tuple[Config, ...], runs: range, scoring: Scoring) -> Member:
        """These runs of configs that share a batch, as a pool holds them."""
        rounds = shape_of(configs[0]).rounds
        member = Member(
            configs=configs,
            keys=run_keys(self.seed, runs),
            n_bits=self.problem.n_bits,
            rounds=rounds,
            curve_rounds=self.tracking.curve_rounds(rounds),
            history_rounds=self.tracking.history_rounds(rounds),
        )
        return member._replace(items=scoring.items, repairs=scoring.repairs) if isinstance(scoring, ByItems) else member

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "scoring"}


class Chunk(NamedTuple):
    """Some runs of some configs that share a batch, or of one algorithm. `indices` are their places in the sweep."""

    job: Job
    indices: np.ndarray
    entries: tuple[Entry, ...]
    runs: range

    @property
    def is_of_an_algorithm(self) -> bool:
        return isinstance(self.entries[0], Algorithm)

    @property
    def configs(self) -> tuple[Config, ...]:
        assert not self.is_of_an_algorithm
        return cast(tuple[Config, ...], self.entries)

    @property
    def repairs(self) -> bool:
        return not self.is_of_an_algorithm and self.configs[0].repair

    @property
    def instance(self) -> int:
        """The run whose instance of the problem it optimises. If those differ, a chunk has only one run."""
        return self.runs.start if self.job.problem.varies_by_run() else 0

    def new_problem(self) -> Problem:
        return self.job.problem.instance_of_run(self.instance)

    def new_scoring(self, problem: Problem) -> Scoring:
        return self.job.new_scoring(problem, self.repairs, self.instance)

    @property
    def swarms(self) -> int:
        return len(self.entries) * len(self.runs)

    @property
    def particles(self) -> int:
        """Of each swarm."""
        return shape_of(self.entries[0]).round_size

    @property
    def rounds(self) -> int:
        return shape_of(self.entries[0]).rounds

    @property
    def swarm_work(self) -> int:
        """The bit updates of one run."""
        return self.particles * self.job.problem.n_bits * self.rounds

    @property
    def work(self) -> int:
        return self.swarms * self.swarm_work

    def split_off(self, swarms: int) -> list["Chunk"]:
        """A chunk of at most this many swarms, then the rest."""
        return self.split(swarms, max(1, swarms // len(self.entries)))

    def split(self, configs: int, runs: int) -> list["Chunk"]:
        """So many runs of so many configs, the first of each; then the rest."""
        pieces = [
            Chunk(self.job, self.indices[:configs], self.entries[:configs], self.runs[:runs]),
            Chunk(self.job, self.indices[configs:], self.entries[configs:], self.runs[:runs]),
            self._replace(runs=self.runs[runs:]),
        ]
        return [piece for piece in pieces if piece.swarms]


class Task(NamedTuple):
    """What a device takes on at once: one chunk or, if it `is_pooled`, as many as it holds."""

    chunks: tuple[Chunk, ...]
    is_pooled: bool

    @property
    def swarms(self) -> int:
        return sum(chunk.swarms for chunk in self.chunks)

    @property
    def work(self) -> int:
        return sum(chunk.work for chunk in self.chunks)


class Origin(NamedTuple):
    """What ran a chunk."""

    engine: str | None  # None for an algorithm
    device: str


class ChunkResult(NamedTuple):
    """A finished chunk. Each array starts [configs, runs]."""

    indices: np.ndarray
    first_run: int
    arrays: dict[str, np.ndarray]
    origin: Origin

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrays["best_value"].shape

    @property
    def swarms(self) -> int:
        return self.arrays["best_value"].size


class TaskResult(NamedTuple):
    """A result for each of a task's chunks in turn, as far as they fit the device; the last may be cut short.

    There is none at all if the task is pooled and the device's engine does not pool.
    """

    results: list[ChunkResult]
    seconds: float
