"""The same configs on one or more problems, whose chunks share the devices or the workers."""

import operator
import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np
import torch

from .._support.checks import one_of, whole
from .._support.devices import Device, resolve_device
from .._support.files import PathLike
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
from .job import Job, Part, Tick, chunk_limit, engine_in_use, outcomes_of
from .memory import check_results_fit, parse_size, swarm_bytes, swarms_that_fit
from .plan import Planner

_REMOTE_CHUNK_BYTES = 4 * 10**9  # a worker cuts a chunk further if its own device needs that


@dataclass
class _Sweep:
    job: Job
    collector: Collector
    store: Checkpoint | None = None

    def receive(self, part: Part) -> None:
        self.collector.add(part)
        if self.store:
            self.store.store(part)


class Session:
    """The arguments are those of `sweep`, with a checkpoint folder or None for each problem."""

    def __init__(
        self,
        problems: Sequence[Problem],
        folders: Sequence[PathLike | None],
        configs: Config | Iterable[Config] | None,
        runs: int,
        seed: int | None,
        tracking: Tracking,
        device: Device | Sequence[Device] | None,
        engine: str,
        executor: Any,
        memory: float | str | None,
    ) -> None:
        self.configs, self.runs = _checked_configs(problems, configs), whole("runs", runs, 1)
        budget, drawn, engine = parse_size(memory), resolve_seed(seed), one_of("engine", engine, ENGINES)
        check_results_fit(self.configs, self.runs, [problem.n_bits for problem in problems], tracking)
        self._named: list[Any] = list(device) if isinstance(device, list | tuple) else [device]
        self._workers = None if executor is None else Workers(executor)
        self._devices = _local_devices(self._named, executor)
        self._timed = any(folders) or len(self._devices) != 1
        jobs = (Job(problem, drawn, engine, tracking, tracking.rounds(self.configs), budget) for problem in problems)
        self._sweeps = [_Sweep(job, Collector(job, len(self.configs), self.runs)) for job in jobs]
        if any(folders):
            self._tasks(None)  # refuses what cannot fit, before any folder is made
            for sweep, folder in zip(self._sweeps, folders, strict=True):
                seed = self._resume(sweep, folder or "", seed)

    @property
    def done(self) -> int:
        return sum(int(sweep.collector.finished.sum()) for sweep in self._sweeps)

    def run(self, tick: Tick, wanted: np.ndarray | None = None) -> None:
        """Do what is missing on every problem: all of it, or the `wanted` of [configs, runs]."""
        tasks = self._tasks(wanted)
        if self._workers:
            dispatch.run_on_workers(tasks, self._workers, self._named[0], tick)
        elif len(self._devices) > 1:
            dispatch.run_on_devices(tasks, self._devices, tick)
        else:
            dispatch.run_here(tasks, self._devices[0], tick)

    def values(self) -> np.ndarray:
        """[problems, configs, runs]"""
        return np.array([sweep.collector.arrays()["best_value"] for sweep in self._sweeps])

    def results(self) -> list[Results]:
        found = []
        for job, collector in ((sweep.job, sweep.collector) for sweep in self._sweeps):
            provenance = {
                "engines": sorted({origin["engine"] for origin in collector.origins}),
                "devices": sorted({origin["device"] for origin in collector.origins}),
                "versions": dict(_versions()),
            }
            knapsack = job.problem if isinstance(job.problem, Knapsack) else None
            arrays = {**collector.arrays(), "rounds": job.rounds}
            found.append(Results(arrays, self.configs, job.seed, describe(job.problem), knapsack, provenance))
        return found

    def _tasks(self, wanted: np.ndarray | None) -> list[dispatch.Task]:
        tasks = []
        for sweep in self._sweeps:
            settled = sweep.collector.finished if wanted is None else sweep.collector.finished | ~wanted
            planner = Planner(self.configs, settled, partial(self._limit, sweep.job), self._timed)
            tasks.append(dispatch.Task(sweep.job, planner, sweep.receive))
        return tasks

    def _limit(self, job: Job, config: Config) -> int:
        if self._devices:
            return min(chunk_limit(job, config, each) for each in self._devices)
        if job.memory:
            swarms_that_fit(config, job.problem.n_bits, job.tracking, Engine(), torch.device("cpu"), job.memory)
        return max(1, _REMOTE_CHUNK_BYTES // swarm_bytes(config, job.problem.n_bits, job.tracking, Engine()))

    def _resume(self, sweep: _Sweep, folder: PathLike, seed: int | None) -> int:
        """Returns the folder's seed."""
        store = sweep.store = Checkpoint(folder, sweep.job.problem, self.configs, seed, sweep.job.tracking)
        job = sweep.job = replace(sweep.job, seed=store.seed)
        for part in store.parts():
            sweep.collector.add(part)
        # With an executor, only its workers know their devices, and this process must not start CUDA.
        call: Any = self._workers.call if self._workers else operator.call
        if origins := sweep.collector.origins:
            in_use = {call(engine_in_use, job, self.configs[0], each) for each in self._named}
            store.check_engines({origin["engine"] for origin in origins}, in_use)
        store.spot_check(sweep.collector.arrays(), partial(call, outcomes_of, job.problem, self._named[0]))
        return store.seed


def _checked_configs(problems: Sequence[Problem], configs: Config | Iterable[Config] | None) -> tuple[Config, ...]:
    """The configs, with each function for w turned into numbers that can be sent and stored."""
    for problem in problems:
        if not isinstance(problem, Problem):
            raise TypeError(f"a sweep needs a Knapsack or a Problem(objective, n_bits), got {problem!r:.80}")
    listed = as_configs(configs)
    if any(config.repair for config in listed) and not all(isinstance(problem, Knapsack) for problem in problems):
        raise ValueError("Config(repair=True) needs a Knapsack; give other problems Problem(..., repair=function)")
    check_swarm_size(max(config.particles for config in listed), max(problem.n_bits for problem in problems))
    return tuple(replace(c, w=inertia.sampled(c.w, c.iterations)) if callable(c.w) else c for c in listed)


def _local_devices(named: list[Any], executor: Any) -> list[torch.device]:
    if not named:
        raise ValueError("device lists no devices")
    if executor is None:
        return [resolve_device(each) for each in named]
    if len(named) > 1:
        raise ValueError("with an executor each worker picks its own device, so device cannot be a list")
    return []


@cache
def _versions() -> dict[str, str]:
    own = {"vcbpso_torch": __version__, "python": platform.python_version(), "torch": str(torch.__version__)}
    found = (next(iter(metadata.distributions(name=name)), None) for name in ("numba", "triton"))
    return own | {"numpy": np.__version__} | {each.name.lower(): each.version for each in found if each}
