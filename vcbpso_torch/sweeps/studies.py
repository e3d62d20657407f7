"""Sweeping many instances."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .._support.devices import Device
from .._support.files import PathLike
from .._support.names import distinct
from ..analysis.study import Study
from ..core.entries import Entries
from ..core.tracking import Tracking
from ..problems.problem import Problem
from .session import Experiment, Resources, Session

Problems = Problem | Iterable[Problem] | Mapping[str, Problem]


def study(
    problems: Problems,
    configs: Entries | None = None,
    runs: int = 20,
    seed: int | None = None,
    *,
    track: str | Iterable[str] | None = None,
    device: Device | Sequence[Device] | None = None,
    engine: str = "auto",
    progress: bool = False,
    checkpoint: PathLike | None = None,
    executor: Any = None,
    memory: float | str | None = None,
    cache: bool = False,
    every: int = 1,
    average: bool = False,
    budget: int | None = None,
    initial: Any = None,
) -> Study:
    """Sweep the same configs on each of many problems.

    Each instance's results equal those of `sweep` with the same seed. Any exception, including Ctrl-C, has the
    finished runs in its attribute `results`.

    Args:
        problems: a list, or a dict by name. In a list, a repeated name gets a number.
        configs: the entries, each a `Config` or an `Algorithm`; by default `Config()`. A dict gives them names.
        runs: how many runs of each config on each problem.
        seed: the random seed. With None, a seed is drawn (or read from the checkpoint) and stored in the results.
        track: the curves to record, from "best", "dist" and "dist_eff". "pujv" records only the useless jump volume.
        device: a device or a list of devices, shared by all problems; by default each problem gets CUDA if it is
            present and suits the work, else the CPU.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        checkpoint: a folder that stores the finished runs, with a subfolder for each problem.
        executor: a `concurrent.futures.Executor` or a Dask client that executes the runs of all problems.
        memory: the memory limit for each device, in bytes or as text such as "2GB"; by default half of its memory.
        cache: if True, each process stores the values of the 500,000 most recently used candidates, and reuses them.
        every: record the curves at this interval of iterations, and at the last iteration.
        average: record only the mean of each curve over the runs.
        budget: the evaluations of each run, for all entries. It replaces a config's `iterations` with as many as fit.
            By default configs keep theirs, and an `Algorithm` gets as many as the largest config, or else 20,000.
        initial: candidates, [n_bits] or [k, n_bits], that are the first particles of every run. A dict gives each
            problem its own, by the problem's name.

    Returns:
        Each problem's `Results` by name, with ranks and tests across them.

    Examples:
        >>> problems = [vc.Knapsack.random("UCI", 20, seed) for seed in range(2)]
        >>> found = vc.study(problems, vc.grid(w=[0.6, 1.0], iterations=20), runs=3, seed=0)
        >>> list(found)
        ['UCI-20-seed0', 'UCI-20-seed1']
        >>> len(found.ranks())
        2
    """
    named = by_name(problems)
    tracking = Tracking.checked(track, every, average)
    resources = Resources(device, engine, executor, memory, cache)
    experiment = Experiment(configs, runs, seed, budget, initial)
    session = Session(named, checkpoint, experiment, tracking, resources)
    with session.running(progress, so_far=partial(study_of, named, session)) as tick:
        session.run(tick)
    return study_of(named, session)


def study_of(names: Iterable[str], session: Session) -> Study:
    return Study(dict(zip(names, session.results(), strict=True)))


def by_name(problems: Problems) -> dict[str, Problem]:
    """In a list, a repeated name gets a number."""
    if isinstance(problems, Mapping):
        if wrong := [name for name in problems if not isinstance(name, str)]:
            raise TypeError(f"the names of problems must be text, got {wrong[0]!r}")
        named = dict(problems)
    else:
        listed: list[Any] = list(problems) if isinstance(problems, Iterable) else [problems]
        named = dict(zip(distinct([getattr(problem, "name", "") for problem in listed]), listed, strict=True))
    if not named:
        raise ValueError("problems is empty")
    return named
