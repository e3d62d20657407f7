"""Running one task of a sweep, here or on a worker."""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np
import torch

from .._support.devices import Device, resolve_device
from .._support.progress import working_time
from ..core.config import Config
from ..engines import Engine, choose_engine
from ..engines.pooling import PoolingEngine
from ..problems.drivers import Search, start_search
from ..problems.problem import Problem
from . import readback
from .chunks import ChunkResult, Job, Task, TaskResult
from .memory_budget import limit_on
from .pooled_drivers import Entrant, PooledSearch, start_pooled_search
from .task_sizing import TaskSize, room_of, take_task

Tick = Callable[[float], None]  # takes the number of runs just done; may raise to stop the task
_CLOCK_STEP = 1e-3  # some clocks would show no time at all for a small task


def run_task(task: Task, device: Device | None, tick: Tick = lambda runs: None) -> TaskResult:
    """Runs as much of it as fits the device at once. After an out-of-memory error, it tries half as much."""
    job = task.chunks[0].job
    resolved = resolve_device(device)
    engine = choose_engine(job.engine, resolved)
    limit = limit_on(engine, resolved, job.memory)
    size = TaskSize()
    while True:
        fitting = take_task(deque(task.chunks), task.is_pooled, limit, size)
        started = working_time()
        try:
            parts = _run(engine, fitting, resolved, tick)
        except torch.OutOfMemoryError as error:
            if fitting.swarms == 1:
                label = fitting.chunks[0].configs[0].label
                raise MemoryError(
                    f"one swarm of {label} does not fit on {resolved}; lower particles, or track less"
                ) from error
            size = TaskSize(room=room_of(fitting, limit) / 2)
        else:
            return TaskResult(parts, max(working_time() - started, _CLOCK_STEP))


def engine_in_use(job: Job, config: Config, device: Device | None) -> str:
    """The engine's name, once it has shown that it can play this config."""
    search = start_search(job.problem, [config], seed=job.seed, device=device, engine=job.engine)
    search.try_engine()
    return search.engine.name


def outcomes_of(problem: Problem, device: Device | None, bits: np.ndarray) -> np.ndarray:
    """[2, N]: the values, NaN where infeasible, and the violations."""
    values, violations = problem.how_scored().outcomes(torch.from_numpy(bits).to(resolve_device(device)))
    return torch.stack([values.where(violations == 0, torch.nan), violations]).cpu().numpy()


def _run(engine: Engine, task: Task, device: torch.device, tick: Tick) -> list[ChunkResult]:
    if engine.pools:
        entrants = [
            Entrant.of(
                chunk.job.problem, chunk.configs, chunk.runs, chunk.job.seed, chunk.job.tracking, chunk.new_scoring()
            )
            for chunk in task.chunks
        ]
        checked = engine.checked_for([entrant.member for entrant in entrants], device)
        if isinstance(checked, PoolingEngine):
            pooled = start_pooled_search(entrants, checked, device)
            _play(pooled, task, tick)
            return readback.parts_of(task.chunks, pooled, lambda: tick(0))
    if task.is_pooled:
        return []  # it was sized for a GPU's kernels, and would take this engine far too long

    (chunk,) = task.chunks
    job = chunk.job
    search = start_search(
        job.problem,
        chunk.configs,
        runs=len(chunk.runs),
        first_run=chunk.runs.start,
        seed=job.seed,
        device=device,
        engine=job.engine,
        scoring=chunk.new_scoring(),
    )
    search.state.start_trace(job.tracking.curve_rounds(chunk.rounds), job.tracking.history_rounds(chunk.rounds))
    _play(search, task, tick)
    return [readback.part_of(chunk, search, lambda: tick(0))]


def _play(search: Search | PooledSearch, task: Task, tick: Tick) -> None:
    # A chunk of fewer rounds is done sooner.
    swarms_by_rounds: Counter[int] = Counter()
    for chunk in task.chunks:
        swarms_by_rounds[chunk.rounds] += chunk.swarms
    last = max(swarms_by_rounds)

    played = 0
    while played < last:
        stride = min(search.stride, last - played)
        search.advance(stride)
        if played + stride < last:
            search.catch_up()
        runs = 0.0
        for rounds, swarms in swarms_by_rounds.items():
            if played < rounds:
                runs += swarms * min(stride, rounds - played) / rounds
        tick(runs)
        played += stride
    search.finish_checks()
