"""The same configs on one or more problems, whose loads share the devices or the workers."""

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
from ..analysis.results import Results
from ..config import Config, as_configs
from ..core import inertia
from ..core.rng import resolve_seed
from ..engines import ENGINES, choose_engine
from ..problems.problem import Problem
from ..problems.scoring import any_repair
from ..stepping.tracking import Tracking
from ..tensors.state import check_swarm_size
from . import dispatch
from .checkpoint import Checkpoint
from .chunks import Chunk, Job, Part
from .collect import Collector
from .job import Tick, engine_in_use, outcomes_of
from .loading import Limit
from .memory import check_results_fit, limit_on, limit_on_workers, parse_size
from .plan import Planner, missing_chunks


@dataclass
class _Sweep:
    job: Job
    collector: Collector
    store: Checkpoint | None = None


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
        self._engines_in_use: dict[bool, set[str]] = {}  # for knapsacks, and for other problems

        if self._workers:
            self._limits: list[Limit] = [limit_on_workers]
            pools = engine in ("auto", "triton")  # until a worker says that its own does not
        else:
            engines = [choose_engine(engine, local) for local in self._devices]
            self._limits = [limit_on(*pair, budget) for pair in zip(engines, self._devices, strict=True)]
            pools = all(chosen.pools for chosen in engines)
        self._planner = Planner(self._limit, timed=any(folders) or len(self._devices) != 1, pools=pools)

        rounds = tracking.rounds(self.configs)
        jobs = [Job(place, problem, drawn, engine, tracking, rounds, budget) for place, problem in enumerate(problems)]
        self._sweeps = [_Sweep(job, Collector(job, len(self.configs), self.runs)) for job in jobs]
        if any(folders):
            self._missing(None)  # refuses what cannot fit, before any folder is made
            for sweep, folder in zip(self._sweeps, folders, strict=True):
                seed = self._resume(sweep, folder or "", seed)

    @property
    def done(self) -> int:
        return sum(int(sweep.collector.finished.sum()) for sweep in self._sweeps)

    def run(self, tick: Tick, wanted: np.ndarray | None = None) -> None:
        """Do what is missing on every problem: all of it, or the `wanted` of [configs, runs]."""
        self._planner.add(self._missing(wanted))
        task = dispatch.Task(self._planner, self._receive)
        if self._workers:
            dispatch.run_on_workers(task, self._workers, self._named[0], tick)
        elif len(self._devices) > 1:
            dispatch.run_on_devices(task, self._devices, tick)
        else:
            dispatch.run_here(task, self._devices[0], tick)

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
            arrays = {**collector.arrays(), "rounds": job.rounds}
            found.append(Results.of(job.problem, arrays, self.configs, job.seed, provenance))
        return found

    def _missing(self, wanted: np.ndarray | None) -> list[Chunk]:
        """Raises if one of their swarms does not fit."""
        chunks = []
        for sweep in self._sweeps:
            settled = sweep.collector.finished if wanted is None else sweep.collector.finished | ~wanted
            chunks += missing_chunks(sweep.job, self.configs, settled)
        for chunk in chunks:
            self._limit(chunk)
        return chunks

    def _limit(self, chunk: Chunk) -> int:
        return min(limit(chunk) for limit in self._limits)

    def _receive(self, job: Job, part: Part) -> None:
        sweep = self._sweeps[job.place]
        sweep.collector.add(part)
        if sweep.store:
            sweep.store.store(part)

    def _resume(self, sweep: _Sweep, folder: PathLike, seed: int | None) -> int:
        """Returns the folder's seed."""
        store = sweep.store = Checkpoint(folder, sweep.job.problem, self.configs, seed, sweep.job.tracking)
        job = sweep.job = replace(sweep.job, seed=store.seed)
        for part in store.parts():
            sweep.collector.add(part)
        # With an executor, only its workers know their devices, and this process must not start CUDA.
        call: Any = self._workers.call if self._workers else operator.call
        if origins := sweep.collector.origins:
            if job.scoring.is_built_in not in self._engines_in_use:
                in_use = {call(engine_in_use, job, self.configs[0], device) for device in self._named}
                self._engines_in_use[job.scoring.is_built_in] = in_use
            store.check_engines({origin["engine"] for origin in origins}, self._engines_in_use[job.scoring.is_built_in])
        store.spot_check(sweep.collector.arrays(), partial(call, outcomes_of, job.problem, self._named[0]))
        return store.seed


def _checked_configs(problems: Sequence[Problem], configs: Config | Iterable[Config] | None) -> tuple[Config, ...]:
    """The configs, with each function for w turned into numbers that can be sent and stored."""
    for problem in problems:
        if not isinstance(problem, Problem):
            raise TypeError(f"a sweep needs a Knapsack or a Problem(objective, n_bits), got {problem!r:.80}")
    listed = as_configs(configs)
    for problem in problems:
        # Both may raise, which must not wait until the runs are done.
        problem.how_scored(any_repair(listed))
        problem.stored_form()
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
