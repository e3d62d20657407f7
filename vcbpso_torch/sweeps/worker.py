"""Running one task of a sweep, here or on a worker."""

from collections import Counter, deque
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from .._support.checks import direction_sign
from .._support.devices import Device
from .._support.progress import working_time
from ..core.config import Config
from ..engines import Engine, choose_engine
from ..engines.batch import PooledBatch
from ..engines.pool import Pool
from ..engines.pooling import PoolingEngine
from ..problems.drivers import Driver, driver_for, new_batch
from ..problems.problem import Problem
from . import readback
from .algorithm_runs import run_algorithm
from .chunks import ChunkResult, Job, Task, TaskResult
from .memory_budget import limit_on
from .placement import device_for
from .task_sizing import TaskSize, memory_share_of, take_task

Tick = Callable[[float], None]  # takes the number of runs just done; may raise to stop the task
_CLOCK_STEP = 1e-3  # some clocks would show no time at all for a small task


def run_task(task: Task, device: Device | None, tick: Tick = lambda runs: None) -> TaskResult:
    """Runs as much of it as fits the device at once. After an out-of-memory error, it tries half as much."""
    first = task.chunks[0]
    job = first.job
    if first.is_of_an_algorithm:
        started = working_time()
        return _timed([run_algorithm(first, device_for(job, None, device), tick)], task, started)
    resolved = device_for(job, first.configs[0], device)
    engine = choose_engine(job.engine, resolved)
    limit = limit_on(engine, resolved, job.memory)
    size = TaskSize()
    while True:
        fitting = take_task(deque(task.chunks), task.is_pooled, limit, size)
        started = working_time()
        try:
            results = _run(engine, fitting, resolved, tick)
        except torch.OutOfMemoryError as error:
            if fitting.swarms == 1:
                label = fitting.chunks[0].configs[0].label
                raise MemoryError(
                    f"one swarm of {label} does not fit on {resolved}; lower particles, or track less"
                ) from error
            size = TaskSize(memory_share=memory_share_of(fitting, limit) / 2)
        else:
            return _timed(results, fitting, started)


def _timed(results: list[ChunkResult], task: Task, started: float) -> TaskResult:
    """The runs share the task's time, in proportion to their bit updates."""
    seconds = working_time() - started
    for chunk, result in zip(task.chunks, results, strict=False):
        result.arrays["seconds"] = np.full(result.shape, seconds * chunk.swarm_work / task.work)
    return TaskResult(results, max(seconds, _CLOCK_STEP))


def engine_in_use(job: Job, config: Config, device: Device | None) -> str:
    """The engine's name, once it has shown that it can run this config. None of the user's code is called."""
    scoring = job.problem.how_scored(config.repair)
    batch = new_batch(
        job.problem, scoring, [config], seed=job.seed, device=device_for(job, config, device), engine=job.engine
    )
    if scoring.is_knapsack:
        batch.run_knapsack(1)
    else:
        batch.turn(None, 1)
    return batch.engine.name


def outcomes_of(
    job: Job, config: Config | None, named: Device | None, bits: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    """[2, N]: the values, NaN where infeasible, and the violations. Each candidate is from one of the `runs`."""
    problem = job.problem
    device = device_for(job, config, named)
    if not problem.varies_by_run():
        return _outcomes(problem, device, bits)
    instances = map(problem.instance_of_run, runs.tolist())
    return np.hstack([_outcomes(instance, device, row[None]) for instance, row in zip(instances, bits, strict=True)])


def _outcomes(problem: Problem, device: torch.device, bits: np.ndarray) -> np.ndarray:
    values, violations = problem.how_scored().outcomes(torch.from_numpy(bits).to(device))
    return torch.stack([values.where(violations == 0, torch.nan), violations]).cpu().numpy()


def _run(engine: Engine, task: Task, device: torch.device, tick: Tick) -> list[ChunkResult]:
    chunks = task.chunks
    job = chunks[0].job
    scorings = [chunk.new_scoring(chunk.new_problem()) for chunk in chunks]
    if engine.pools and job.initial is None:  # a pool draws all its starting particles
        members = [
            chunk.job.member(chunk.configs, chunk.runs, own) for chunk, own in zip(chunks, scorings, strict=True)
        ]
        checked = engine.checked_for(members, device)
        if isinstance(checked, PoolingEngine):
            ones = job.problem.min_ones, job.problem.max_ones
            pooled = PooledBatch(Pool.unstarted(members, device, direction_sign(job.problem.direction), ones), checked)
            best_bits = _drive(driver_for(pooled, scorings), task, tick)
            return readback.from_pool(chunks, pooled, best_bits, lambda: tick(0))
    if task.is_pooled:
        return []  # it was sized for a GPU's kernels, and would take this engine far too long
    (chunk,) = chunks
    batch = new_batch(
        job.problem,
        scorings[0],
        chunk.configs,
        job.initial,
        runs=len(chunk.runs),
        first_run=chunk.runs.start,
        seed=job.seed,
        device=device,
        engine=job.engine,
    )
    driver = driver_for(batch, scorings)
    batch.state.start_trace(job.tracking.curve_rounds(chunk.rounds), job.tracking.history_rounds(chunk.rounds))
    (bits,) = _drive(driver, task, tick)
    return [readback.from_batch(chunk, batch, bits, lambda: tick(0))]


def _drive(driver: Driver, task: Task, tick: Tick) -> list[Tensor]:
    """Runs all rounds, and returns each chunk's best bits."""
    # A chunk of fewer rounds is done sooner.
    swarms_by_rounds: Counter[int] = Counter()
    for chunk in task.chunks:
        swarms_by_rounds[chunk.rounds] += chunk.swarms
    last = max(swarms_by_rounds)
    done = 0
    while done < last:
        stride = min(driver.stride, last - done)
        driver.advance(stride)
        if done + stride < last:
            driver.synchronise()
        runs = 0.0
        for rounds, swarms in swarms_by_rounds.items():
            if done < rounds:
                runs += swarms * min(stride, rounds - done) / rounds
        tick(runs)
        done += stride
    driver.finish_checks()
    return driver.best_bits()
