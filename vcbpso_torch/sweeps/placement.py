"""Which devices run a job. The default depends on the kind of work, and never on its size or on a timing."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import torch

from .._support.devices import Device, resolve_device
from ..core.config import Config
from ..engines import choose_engine, kernel_failure
from ..problems.scoring import Workload
from .chunks import Job, Origin
from .memory_budget import limit_on, limit_on_workers
from .task_sizing import MemoryLimit


class Placement(NamedTuple):
    device_type: str | None  # None leaves the choice to each worker
    limits: Sequence[MemoryLimit]  # of each device that may run the job
    pools: bool  # whether its batches share launches


class Placer:
    """For the jobs of one session. `named` are the user's devices, or [None]. `config` stands for all configs."""

    def __init__(self, named: Sequence[Device | None], has_workers: bool, config: Config | None) -> None:
        self._named = named
        self._has_workers = has_workers
        self._config = config
        self._limits: dict[torch.device, MemoryLimit] = {}
        self._of_knapsacks: dict[tuple, Placement] = {}

    def place(self, job: Job) -> Placement:
        """Knapsacks share their launches, so the first stands for all."""
        if not job.scoring.is_knapsack:
            return self._placement(job)
        key = job.device_type, job.engine, job.initial is None
        if key not in self._of_knapsacks:
            self._of_knapsacks[key] = self._placement(job)
        return self._of_knapsacks[key]

    def _placement(self, job: Job) -> Placement:
        may_pool = job.initial is None  # a pool draws all its starting particles
        if self._has_workers:
            may_be_a_gpu = self._named[0] is not None or _may_use_a_gpu(job)
            pools = may_be_a_gpu and job.engine in ("auto", "triton")  # until a worker says that its own does not
            return Placement(job.device_type, [limit_on_workers], may_pool and pools)
        devices = [device_for(job, self._config, named) for named in self._named]
        engines = [choose_engine(job.engine, device) for device in devices]
        for engine, device in zip(engines, devices, strict=True):
            if device not in self._limits:
                self._limits[device] = limit_on(engine, device, job.memory)
        pools = all(engine.pools for engine in engines)
        return Placement(devices[0].type, [self._limits[device] for device in devices], may_pool and pools)


def device_for(job: Job, config: Config | None, named: Device | None) -> torch.device:
    """Without a `config`, it is for the run of an algorithm, which evaluates too little at a time for our kernels."""
    if named is not None:
        return resolve_device(named)
    is_torch_code = job.scoring.workload is Workload.TORCH_CODE
    if not _may_use_a_gpu(job) or (config is None and not is_torch_code):
        return resolve_device("cpu")
    device = resolve_device(None)
    if device.type == "cpu" or config is None or is_torch_code or job.engine != "auto" or job.device_type == "cuda":
        return device
    scoring = job.problem.how_scored(config.repair)
    failure = scoring.kernel_failure(device) or kernel_failure(job.member((config,), range(1), scoring), device)
    if failure is None:
        return device
    _warn_once(device, failure)
    return resolve_device("cpu")


def _may_use_a_gpu(job: Job) -> bool:
    """It does not look for one, so a process that leaves its work to an executor can ask too."""
    if job.engine in ("numba", "triton"):
        return job.engine == "triton"
    if job.device_type is not None:
        return job.device_type == "cuda"
    return job.scoring.workload is not Workload.CPU_CODE


def device_type_of(origins: Iterable[Origin]) -> str | None:
    """Where the engines made these runs, if they made any. Of several types, the GPU counts."""
    names = [origin.device for origin in origins if origin.engine is not None]
    if not names:
        return None
    return "cuda" if any(name.startswith("cuda") for name in names) else "cpu"


@cache
def _warn_once(device: torch.device, failure: str) -> None:
    warnings.warn(f"using the CPU, since the kernels cannot run on {device}: {failure}", RuntimeWarning, stacklevel=1)
