"""The same entries on one or more problems, whose tasks share the devices or the workers."""

import platform
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from .._support.checks import one_of, switch, whole
from .._support.devices import Device, resolve_device
from .._support.files import PathLike
from .._support.identity.fingerprint import SoftMismatches
from .._support.progress import progress_bar
from .._support.workers import Workers
from .._version import __version__
from ..analysis.results import Results
from ..core import inertia
from ..core.config import Config
from ..core.entries import Entries, Entry, as_entries, changed, configs_among
from ..core.rng import resolve_seed
from ..core.tracking import Tracking
from ..engines import ENGINES
from ..engines.state import check_swarm_size
from ..problems.problem import Problem
from ..problems.scoring import Workload, any_repair
from . import dispatch
from .cache import forget, new_token
from .checkpoints.algorithm_identity import AlgorithmIdentities
from .checkpoints.folders import folders_in
from .checkpoints.manifest import MANIFEST, ProblemIdentity
from .checkpoints.store import Checkpoint, open_checkpoint
from .chunks import Chunk, ChunkResult, Job, Origin
from .collect import Collector
from .initial import initial_of_each
from .memory_budget import check_results_fit, parse_size
from .placement import Placement, Placer, device_type_of
from .scheduler import Scheduler, missing_chunks
from .worker import Tick, engine_in_use, outcomes_of


class Resources(NamedTuple):
    """Where the runs go, as the user gave it to `sweep`."""

    device: Device | Sequence[Device] | None
    engine: str
    executor: Any
    memory: float | str | None
    cache: bool = False


class Experiment(NamedTuple):
    """What is to be run on each problem, as the user gave it to `sweep`."""

    configs: Entries | None
    runs: int
    seed: int | None
    budget: int | None
    initial: Any


@dataclass
class _Sweep:
    job: Job
    collector: Collector
    store: Checkpoint | None = None
    placement: Placement = field(init=False)  # once any stored runs are known


class Session:
    """The problems come by name. The other arguments are those of `sweep`."""

    def __init__(
        self,
        named: Mapping[str, Problem],
        checkpoint: PathLike | None,
        experiment: Experiment,
        tracking: Tracking,
        resources: Resources,
    ) -> None:
        problems = list(named.values())
        self._names = list(named)
        self._checkpoint = None if checkpoint is None else Path(checkpoint)
        self._is_seeded = experiment.seed is not None
        self.entries = _checked_entries(problems, as_entries(experiment.configs, experiment.budget))
        self.runs = whole("runs", experiment.runs, 1)
        initials = initial_of_each(experiment.initial, named, self.entries)
        memory = parse_size(resources.memory)
        drawn_seed = resolve_seed(experiment.seed)
        engine = one_of("engine", resources.engine, ENGINES)
        check_results_fit(self.entries, self.runs, [problem.n_bits for problem in problems], tracking)

        device = resources.device
        self._named_devices: list[Any] = list(device) if isinstance(device, list | tuple) else [device]
        self._workers = None if resources.executor is None else Workers(resources.executor)
        self._devices = _local_devices(self._named_devices, resources.executor)
        self._config = next(iter(configs_among(self.entries)), None)  # it stands for all in the choice of a device
        self._engines_in_use: dict[tuple, set[str]] = {}
        self._placer = Placer(self._named_devices, self._workers is not None, self._config)
        self._scheduler = Scheduler(self._limit, checkpoint is not None or len(self._devices) != 1, self._pools)

        self._cache_token = new_token() if switch("cache", resources.cache) else None
        rounds = tracking.rounds(self.entries)
        self._sweeps = []
        for place, problem in enumerate(problems):
            job = Job(place, problem, drawn_seed, engine, tracking, rounds, memory, self._cache_token, initials[place])
            self._sweeps.append(_Sweep(job, Collector(job, self.entries, self.runs)))

    @contextmanager
    def running(self, progress: bool, so_far: Callable[[], object], most_runs: int | None = None) -> Iterator[Tick]:
        """The block in which `run` is called. Any exception in it gets `so_far()` as its attribute `results`.

        `most_runs`, on each problem, is for work that will not take all runs.
        """
        all_runs = len(self.entries) * self.runs
        total = len(self._sweeps) * (most_runs or all_runs)
        with ExitStack() as stack:
            if self._cache_token is not None:
                stack.callback(forget, self._cache_token)
            if self._checkpoint is None:
                self._place()
            else:
                self._resume(self._checkpoint, stack)
            done = sum(int(sweep.collector.finished.sum()) for sweep in self._sweeps)
            try:
                with progress_bar(progress, total, "runs" if most_runs is None else "runs at most", done) as tick:
                    yield tick
            except BaseException as error:
                vars(error)["results"] = so_far()
                raise

    def run(self, tick: Tick, wanted: np.ndarray | None = None) -> None:
        """Do what is missing on every problem: all of it, or the `wanted` of [configs, runs]."""
        self._scheduler.add(self._missing(wanted))
        pending = dispatch.PendingRuns(self._scheduler, self._receive)
        if self._workers:
            fingerprinters = {sweep.job.place: sweep.store.fingerprinter for sweep in self._sweeps if sweep.store}
            dispatch.run_on_workers(pending, self._workers, self._named_devices[0], fingerprinters, tick)
        elif len(self._devices) > 1:
            dispatch.run_on_devices(pending, self._devices, tick)
        else:
            dispatch.run_here(pending, self._devices[0], tick)

    def values(self) -> np.ndarray:
        """[problems, configs, runs]"""
        return np.array([sweep.collector.arrays()["best_value"] for sweep in self._sweeps])

    def results(self) -> list[Results]:
        found = []
        for sweep in self._sweeps:
            job = sweep.job
            collector = sweep.collector
            provenance = {
                "engines": sorted(collector.engines),
                "devices": sorted({origin.device for origin in collector.origins}),
                "versions": dict(_versions()),
            }
            arrays = {**collector.arrays(), "rounds": job.rounds}
            if job.initial is not None:
                arrays["initial"] = job.initial.numpy()
            found.append(Results.of(job.problem, arrays, self.entries, job.seed, provenance))
        return found

    def _missing(self, wanted: np.ndarray | None) -> list[Chunk]:
        """Raises if one of their swarms does not fit."""
        chunks = []
        for sweep in self._sweeps:
            settled = sweep.collector.finished if wanted is None else sweep.collector.finished | ~wanted
            chunks += missing_chunks(sweep.job, self.entries, settled)
        for chunk in chunks:
            if not chunk.is_of_an_algorithm:
                self._limit(chunk)
        return chunks

    def _place(self) -> None:
        """Find each problem's devices. A problem with no stored runs goes where those of its kind of work went."""
        origins: dict[Workload, list[Origin]] = defaultdict(list)
        for sweep in self._sweeps:
            origins[sweep.job.scoring.workload] += sweep.collector.origins
        stored_types = {workload: device_type_of(own) for workload, own in origins.items()}
        for sweep in self._sweeps:
            stored_type = device_type_of(sweep.collector.origins) or stored_types[sweep.job.scoring.workload]
            job = replace(sweep.job, device_type=stored_type)
            if job.engine == "auto" and sweep.collector.engines == {"torch"}:
                job = replace(job, engine="torch")  # a faster engine may work now, but would round differently
            sweep.placement = self._placer.place(job)
            sweep.job = replace(job, device_type=sweep.placement.device_type)

    def _pools(self, job: Job) -> bool:
        return self._sweeps[job.place].placement.pools

    def _limit(self, chunk: Chunk) -> int:
        return min(limit(chunk) for limit in self._sweeps[chunk.job.place].placement.limits)

    def _receive(self, job: Job, result: ChunkResult) -> None:
        sweep = self._sweeps[job.place]
        sweep.collector.add(result)
        if sweep.store:
            sweep.store.store(result)
        if "evaluations" in result.arrays and not result.arrays["evaluations"].any():
            label = self.entries[result.indices[0]].label
            message = f"the algorithm {label!r} ended without calling problem.evaluate, so its run has no result"
            warnings.warn(message, UserWarning, stacklevel=1)

    def _resume(self, root: Path, stack: ExitStack) -> None:
        """The folders stay open until the stack closes."""
        identities = [ProblemIdentity(sweep.job.problem) for sweep in self._sweeps]
        folders = folders_in(root, self._names, identities)
        # With no seed given, the first folder's holds for the others. So those that exist go first.
        places = sorted(range(len(folders)), key=lambda place: not (folders[place] / MANIFEST).exists())
        seed = self._sweeps[0].job.seed
        mismatches = SoftMismatches()
        algorithms = AlgorithmIdentities(self.entries)
        stores = []
        for place in places:
            sweep = self._sweeps[place]
            own = identities[place].new_manifest(replace(sweep.job, seed=seed), self.entries, algorithms.fingerprints)
            is_seeded = self._is_seeded or place != places[0]
            opened = open_checkpoint(folders[place], identities[place], algorithms, own, is_seeded, mismatches)
            store = stack.enter_context(opened)
            self._take_over(sweep, store)
            seed = store.seed
            stores.append(store)
        self._place()
        for place, store in zip(places, stores, strict=True):
            self._check_stored_runs(self._sweeps[place], store)
        mismatches.report(root)
        algorithms.report_mismatches(root)
        for store in stores:
            stack.callback(store.note_function_if_possible)

    def _take_over(self, sweep: _Sweep, store: Checkpoint) -> None:
        sweep.store = store
        sweep.job = replace(sweep.job, seed=store.seed)
        places_with_runs: set[int] = set()
        for result in store.results():
            sweep.collector.add(result)
            places_with_runs.update(result.indices.tolist())
        store.check_algorithms(places_with_runs)

    def _check_stored_runs(self, sweep: _Sweep, store: Checkpoint) -> None:
        if sweep.collector.engines:
            store.check_engines(sweep.collector.engines, self._engines_for(sweep.job))
        evaluate = partial(self._call, outcomes_of, sweep.job, self._config, self._named_devices[0])
        store.spot_check(sweep.collector.arrays(), evaluate)

    def _engines_for(self, job: Job) -> set[str]:
        """Finding them out runs a round, so it is done once for all problems that take the same kernels."""
        kind = job.scoring.is_knapsack, job.scoring.workload, job.device_type, job.engine
        if kind not in self._engines_in_use:
            names = [self._call(engine_in_use, job, self._config, device) for device in self._named_devices]
            self._engines_in_use[kind] = set(names)
        return self._engines_in_use[kind]

    def _call(self, function: Callable, *arguments: Any) -> Any:
        """With an executor, only its workers know their devices, and this process must not start CUDA."""
        if self._workers:
            return self._workers.call(function, *arguments)
        return function(*arguments)


def _checked_entries(problems: Sequence[Problem], entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """The entries, with each function for w turned into numbers that can be sent and stored."""
    for problem in problems:
        if not isinstance(problem, Problem):
            raise TypeError(f"a sweep needs a Knapsack or a Problem(objective, n_bits), got {problem!r:.80}")
    configs = configs_among(entries)
    for problem in problems:
        # Both may raise, which must not wait until the runs are done.
        problem.how_scored(any_repair(configs))
        problem.stored_form()
    most_particles = max((config.particles for config in configs), default=1)
    check_swarm_size(most_particles, max(problem.n_bits for problem in problems))
    return tuple(map(_with_sampled_inertia, entries))


def _with_sampled_inertia(entry: Entry) -> Entry:
    if not isinstance(entry, Config) or not callable(entry.w):
        return entry
    return changed(entry, w=inertia.sampled(entry.w, entry.iterations))


def _local_devices(named: list[Any], executor: Any) -> list[Any]:
    """None stands for each job's default device."""
    if not named:
        raise ValueError("device lists no devices")
    if executor is None:
        return named if named == [None] else list(map(resolve_device, named))
    if len(named) > 1:
        raise ValueError("with an executor each worker picks its own device, so device cannot be a list")
    return []


@cache
def _versions() -> dict[str, str]:
    versions = {
        "vcbpso_torch": __version__,
        "python": platform.python_version(),
        "torch": str(torch.__version__),
        "numpy": np.__version__,
    }
    for name in ("numba", "triton"):  # read from their metadata, since importing them is slow
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
