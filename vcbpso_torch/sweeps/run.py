"""The sweep."""

from collections.abc import Iterable, Sequence
from typing import Any

from .._support.devices import Device
from .._support.files import PathLike
from ..analysis.results import Results
from ..config import Config
from ..problems.problem import Problem
from ..stepping.tracking import Tracking
from .session import Resources, Session
from .studies import by_name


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
    cache: bool = False,
    every: int = 1,
    average: bool = False,
) -> Results:
    """Run every config `runs` times on a problem. Run r of all configs uses the same random numbers.

    An exception, Ctrl-C included, carries the runs that finished in its attribute `results`.

    Args:
        problem: a `Knapsack` or any `Problem`.
        configs: by default `Config()`. Results keep their order.
        runs: how many runs of each config.
        seed: with None, one is drawn (or taken from the checkpoint) and recorded.
        track: any of the curves "best", "dist" and "dist_eff"; or "pujv" for the useless jump volume, with no curve.
        device: one or a list; by default CUDA when present, else the CPU.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        checkpoint: a folder that keeps finished chunks, so that the same call does only what is missing.
        executor: a `concurrent.futures.Executor` or a Dask client, to run the chunks.
        memory: working memory for each device, in bytes or like "2GB"; by default half of the device's.
        cache: let each process evaluate a candidate only once, while it is among the 500,000 last used.
        every: keep every so many rounds of the curves, and the last.
        average: keep only each curve's mean over runs.

    Returns:
        Each run's best, and whatever was tracked.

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
    session = Session(by_name([problem]), checkpoint, configs, runs, seed, tracking, resources)

    def results() -> Results:
        (only,) = session.results()
        return only

    with session.at_work(progress, so_far=results) as tick:
        session.run(tick)
    return results()
