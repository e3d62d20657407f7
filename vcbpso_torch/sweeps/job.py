"""Running one chunk of a sweep, here or on a worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from .._support.devices import Device, resolve_device
from ..config import Config
from ..core.tracking import Tracking
from ..engines import choose_engine
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from ..stepping.history import measure
from ..stepping.search import Search
from .memory import swarms_that_fit

Tick = Callable[[float], None]  # takes the number of runs just done; may raise to stop the chunk


@dataclass(frozen=True)
class Job:
    """What all chunks of a sweep share."""

    problem: Problem
    seed: int
    engine: str
    tracking: Tracking
    rounds: np.ndarray
    memory: int | None


class Chunk(NamedTuple):
    """Some runs of some configs that share a batch. `indices` are the configs' places in the sweep."""

    indices: np.ndarray
    configs: tuple[Config, ...]
    runs: range

    @property
    def swarms(self) -> int:
        return len(self.indices) * len(self.runs)

    def carve(self, swarms: int) -> list["Chunk"]:
        """A chunk of at most this many swarms, then the rest."""
        runs = max(1, swarms // len(self.indices))
        pieces = [
            Chunk(self.indices[:swarms], self.configs[:swarms], self.runs[:runs]),
            Chunk(self.indices[swarms:], self.configs[swarms:], self.runs[:runs]),
            self._replace(runs=self.runs[runs:]),
        ]
        return [piece for piece in pieces if piece.swarms]


class Part(NamedTuple):
    """A finished chunk. Each array starts [configs, runs]."""

    indices: np.ndarray
    first_run: int
    arrays: dict[str, np.ndarray]
    origin: dict[str, str]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrays["best_value"].shape


class Outcome(NamedTuple):
    """More than one part means that the chunk did not fit its device."""

    parts: list[Part]
    seconds: float


def chunk_limit(job: Job, config: Config, device: torch.device) -> int:
    engine = choose_engine(job.engine, device)
    return swarms_that_fit(config, job.problem.n_bits, job.tracking, engine, device, job.memory)


def run_chunk(job: Job, chunk: Chunk, device: Device | None, tick: Tick = lambda runs: None) -> Outcome:
    started, resolved = time.perf_counter(), resolve_device(device)
    limit = chunk_limit(job, chunk.configs[0], resolved)
    waiting, parts = [chunk], []
    while waiting:
        piece, *rest = waiting.pop(0).carve(limit)
        try:
            parts.append(_run(job, piece, resolved, tick))
        except torch.OutOfMemoryError as error:
            if piece.swarms == 1:
                raise MemoryError(
                    f"one swarm of {piece.configs[0].label} does not fit on {resolved}; lower particles, or track less"
                ) from error
            limit = piece.swarms // 2
            rest.insert(0, piece)
        waiting[:0] = rest
    return Outcome(parts, time.perf_counter() - started)


def engine_in_use(job: Job, config: Config, device: Device | None) -> str:
    """The engine's name, once it has shown that it can play this config."""
    search = Search(job.problem, [config], seed=job.seed, device=device, engine=job.engine)
    if isinstance(job.problem, Knapsack):
        search.advance(1)
    else:
        search.batch.turn(None, 1)
    return search.engine.name


def outcomes_of(problem: Problem, device: Device | None, bits: np.ndarray) -> np.ndarray:
    """The values, NaN where infeasible, and the violations."""
    found = problem.evaluate(torch.from_numpy(bits).to(resolve_device(device)))
    values, violations = (each.cpu().numpy() for each in found)
    return np.stack([np.where(violations == 0, values, np.nan), violations])


def _run(job: Job, chunk: Chunk, device: torch.device, tick: Tick) -> Part:
    runs, rounds, tracking = chunk.runs, chunk.configs[0].iterations + 1, job.tracking
    search = Search(
        job.problem,
        chunk.configs,
        runs=len(runs),
        first_run=runs.start,
        seed=job.seed,
        device=device,
        engine=job.engine,
    )
    state = search.state
    state.start_trace(rounds * ("best" in tracking.names), rounds * tracking.history)
    while state.round < rounds:
        stride = min(search.stride, rounds - state.round)
        search.advance(stride)
        if state.round < rounds:
            search.catch_up()
        tick(chunk.swarms * stride / rounds)
    search.finish_checks()

    t = state.tensors
    found = {
        "best_value": search.batch.best_value(),
        "violation": t.best_violation,
        "best_bits": search.best_bits(),
        "first_best_round": t.first_best_round,
        "convergence_round": torch.where(t.converged_since < 0, torch.nan, t.converged_since.double()),
    }
    curves = {"best": state.trace.best * state.sign}
    if tracking.history:
        jumps = measure(state.trace.history, search.engine, tracking.effective, lambda: tick(0))
        curves["dist"], curves["dist_eff"] = (each.sum(-1, dtype=torch.int32).double() for each in jumps)
        if tracking.effective:
            found["pujv"] = (curves["dist"] - curves["dist_eff"]).sum(-1).long()  # (13)
    kept = torch.from_numpy(job.rounds[job.rounds < rounds]).to(device)
    found |= {name: curves[name].index_select(1, kept) for name in tracking.curves}
    arrays = {name: each.cpu().unflatten(0, (len(chunk.indices), len(runs))).numpy() for name, each in found.items()}
    hardware = f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)
    return Part(chunk.indices, runs.start, arrays, {"engine": search.engine.name, "device": hardware})
