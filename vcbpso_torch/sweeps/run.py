"""The sweep."""

import operator
import platform
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np
import torch

from .._support.checks import one_of, whole
from .._support.devices import Device, resolve_device
from .._support.files import PathLike
from .._support.progress import progress_bar
from .._support.workers import Workers
from .._version import __version__
from ..analysis.results import Results, describe
from ..config import Config, as_configs
from ..core import inertia
from ..core.rng import resolve_seed
from ..core.state import check_swarm_size
from ..core.tracking import Tracking
from ..engines import ENGINES, Engine
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from . import dispatch
from .checkpoint import Checkpoint
from .collect import Collector
from .job import Job, Part, chunk_limit, engine_in_use, outcomes_of
from .memory import check_results_fit, parse_size, swarm_bytes, swarms_that_fit
from .plan import Planner

_REMOTE_CHUNK_BYTES = 4 * 10**9  # a worker cuts a chunk further if its own device needs that


def sweep(
    problem: Problem,
    configs: Config | Iterable[Config] | None = None,
    runs: int = 20,
    seed: int | None = None,
    track: str | Iterable[str] | None = None,
    device: Device | Sequence[Device] | None = None,
    engine: str = "auto",
    progress: bool = False,
    checkpoint: PathLike | None = None,
    executor: Any = None,
    *,
    memory: float | str | None = None,
    every: int = 1,
    average: bool = False,
) -> Results:
    """Run every config `runs` times on a problem. Run r of all configs uses the same random numbers.

    Args:
        problem: a `Knapsack` or any `Problem`.
        configs: by default `Config()`. Results keep their order.
        runs: how many runs of each config.
        seed: with None, one is drawn (or taken from the checkpoint) and recorded.
        track: any of the curves "best", "dist" and "dist_eff", or "pujv" for that total alone.
        device: one or a list; by default CUDA when present, else the CPU.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        checkpoint: a folder that keeps finished chunks, so that the same call does only what is missing.
        executor: a `concurrent.futures.Executor` or a Dask client, to run the chunks.
        memory: working memory for each device, in bytes or like "2GB"; by default half of the device's.
        every: keep every so many rounds of the curves, and the last.
        average: keep only each curve's mean over runs.

    An exception, Ctrl-C included, carries the runs that finished in its attribute `results`.
    """
    listed, runs = _checked_configs(problem, configs), whole("runs", runs, 1)
    tracking, budget = Tracking.checked(track, every, average), parse_size(memory)
    check_results_fit(listed, runs, problem.n_bits, tracking)
    one_of("engine", engine, ENGINES)
    job = Job(problem, resolve_seed(seed), engine, tracking, tracking.rounds(listed), budget)
    named: list[Any] = list(device) if isinstance(device, list | tuple) else [device]
    workers, devices = None if executor is None else Workers(executor), _local_devices(named, executor)

    def limit(config: Config) -> int:
        if devices:
            return min(chunk_limit(job, config, each) for each in devices)
        if budget:
            swarms_that_fit(config, problem.n_bits, tracking, Engine(), torch.device("cpu"), budget)
        return max(1, _REMOTE_CHUNK_BYTES // swarm_bytes(config, problem.n_bits, tracking, Engine()))

    collector = Collector(job, len(listed), runs)
    timed = checkpoint is not None or len(devices) != 1
    planner = Planner(listed, collector.finished, limit, timed)  # refuses what cannot fit, before any folder is made
    store = None if checkpoint is None else Checkpoint(checkpoint, problem, listed, seed, tracking)
    if store:
        job = replace(job, seed=store.seed)
        for part in store.parts():
            collector.add(part)
        # With an executor, only its workers know their devices, and this process must not start CUDA.
        call: Any = workers.call if workers else operator.call
        if collector.origins:
            in_use = {call(engine_in_use, job, listed[0], each) for each in named}
            store.check_engines({origin["engine"] for origin in collector.origins}, in_use)
        store.spot_check(collector.arrays(), partial(call, outcomes_of, problem, named[0]))
        planner = Planner(listed, collector.finished, limit, timed)

    def receive(part: Part) -> None:
        collector.add(part)
        if store:
            store.store(part)

    try:
        with progress_bar(progress, collector.finished.size, "runs", int(collector.finished.sum())) as tick:
            if workers:
                dispatch.run_on_workers(job, planner, workers, named[0], receive, tick)
            elif len(devices) > 1:
                dispatch.run_on_devices(job, planner, devices, receive, tick)
            else:
                dispatch.run_here(job, planner, devices[0], receive, tick)
    except BaseException as error:
        vars(error)["results"] = _results(job, listed, collector)
        raise
    return _results(job, listed, collector)


def _checked_configs(problem: Problem, configs: Config | Iterable[Config] | None) -> tuple[Config, ...]:
    """The configs, with each function for w turned into numbers that can be sent and stored."""
    if not isinstance(problem, Problem):
        raise TypeError(f"sweep needs a Knapsack or a Problem(objective, n_bits), got {problem!r:.80}")
    listed = as_configs(configs)
    if not isinstance(problem, Knapsack) and any(config.repair for config in listed):
        raise ValueError("Config(repair=True) needs a Knapsack; give other problems Problem(..., repair=function)")
    check_swarm_size(max(config.particles for config in listed), problem.n_bits)
    return tuple(replace(c, w=inertia.sampled(c.w, c.iterations)) if callable(c.w) else c for c in listed)


def _local_devices(named: list[Any], executor: Any) -> list[torch.device]:
    if not named:
        raise ValueError("device lists no devices")
    if executor is None:
        return [resolve_device(each) for each in named]
    if len(named) > 1:
        raise ValueError("with an executor each worker picks its own device, so device cannot be a list")
    return []


def _results(job: Job, configs: tuple[Config, ...], collector: Collector) -> Results:
    provenance = {
        "engines": sorted({origin["engine"] for origin in collector.origins}),
        "devices": sorted({origin["device"] for origin in collector.origins}),
        "versions": dict(_versions()),
    }
    knapsack = job.problem if isinstance(job.problem, Knapsack) else None
    arrays = {**collector.arrays(), "rounds": job.rounds}
    return Results(arrays, configs, job.seed, describe(job.problem), knapsack, provenance)


@cache
def _versions() -> dict[str, str]:
    own = {"vcbpso_torch": __version__, "python": platform.python_version(), "torch": str(torch.__version__)}
    found = (next(iter(metadata.distributions(name=name)), None) for name in ("numba", "triton"))
    return own | {"numpy": np.__version__} | {each.name.lower(): each.version for each in found if each}
