"""The sweep."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._support.devices import Device
from .._support.files import PathLike
from ..analysis.results import Results
from ..core.entries import Entries
from ..core.tracking import Tracking
from ..problems.problem import Problem
from .session import Experiment, Resources, Session
from .studies import by_name


def sweep(
    problem: Problem,
    configs: Entries | None = None,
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
    cache: bool = False,
    every: int = 1,
    average: bool = False,
    budget: int | None = None,
    initial: Any = None,
) -> Results:
    """Run every config `runs` times on a problem. Run r of all configs uses the same random numbers.

    Any exception, including Ctrl-C, has the finished runs in its attribute `results`.

    Args:
        problem: a `Knapsack` or any `Problem`.
        configs: the entries, each a `Config` or an `Algorithm`; by default `Config()`. A dict gives them names.
            Results keep their order.
        runs: how many runs of each config.
        seed: the random seed. With None, a seed is drawn (or read from the checkpoint) and stored in the results.
        track: the curves to record, from "best", "dist" and "dist_eff". "pujv" records only the useless jump volume.
        device: a device or a list of devices; by default CUDA if it is present and suits the work, else the CPU.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        checkpoint: a folder that stores the finished runs. Repeat the call to make only the missing runs.
        executor: a `concurrent.futures.Executor` or a Dask client that executes the runs.
        memory: the memory limit for each device, in bytes or as text such as "2GB"; by default half of its memory.
        cache: if True, each process stores the values of the 500,000 most recently used candidates, and reuses them.
        every: record the curves at this interval of iterations, and at the last iteration.
        average: record only the mean of each curve over the runs.
        budget: the evaluations of each run, for all entries. It replaces a config's `iterations` with as many as fit.
            By default configs keep theirs, and an `Algorithm` gets as many as the largest config, or else 20,000.
        initial: candidates, [n_bits] or [k, n_bits], that are the first particles of every run.

    Returns:
        The best candidate and value of each run, and the tracked curves.

    Examples:
        >>> configs = vc.grid(transfer="VT2", corrected=[False, True], w=1.0, iterations=100)
        >>> results = vc.sweep(vc.Knapsack.random("UCI", 30, seed=0), configs, runs=5, seed=0)
        >>> results.best_value.shape
        torch.Size([2, 5])
        >>> results.summary()["label"].tolist()
        ['VT2 w=1.0 iterations=100', 'VCv2 w=1.0 iterations=100']
    """
    tracking = Tracking.checked(track, every, average)
    resources = Resources(device, engine, executor, memory, cache)
    experiment = Experiment(configs, runs, seed, budget, initial)
    session = Session(by_name([problem]), checkpoint, experiment, tracking, resources)

    def results() -> Results:
        (only,) = session.results()
        return only

    with session.running(progress, so_far=results) as tick:
        session.run(tick)
    return results()
