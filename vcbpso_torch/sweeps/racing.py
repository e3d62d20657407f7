"""Finding the best of many configs by dropping those that paired runs show to be worse."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.checks import direction_sign, real
from .._support.devices import Device
from .._support.files import PathLike
from .._support.progress import progress_bar
from ..analysis.study import Study
from ..config import Config
from ..stepping.tracking import Tracking
from .session import Session
from .studies import Problems, by_name, subfolders

_SHARE = 0.25  # of the full sweep's runs
_ALWAYS_AFFORDED = 24  # configs, run to the end
_FIRST_PAIRS = 5
_GROWTH = 1.4


@dataclass(frozen=True, eq=False)
class Race:
    """What `race` returns.

    Attributes:
        winner: the survivor of the best mean.
        survivors: the configs that were not dropped, the best first.
        runs_used: over all configs and instances, those from a checkpoint included.
        study: the runs themselves. Those that a config never got count as unfinished.
    """

    winner: Config
    survivors: list[Config] = field(repr=False)
    runs_used: int
    study: Study = field(repr=False)


def race(
    problems: Problems,
    configs: Iterable[Config],
    runs: int = 100,
    seed: int | None = None,
    *,
    alpha: float = 0.005,
    device: Device | Sequence[Device] | None = None,
    engine: str = "auto",
    progress: bool = False,
    checkpoint: PathLike | None = None,
    executor: Any = None,
    memory: float | str | None = None,
) -> Race:
    """Find the config of the best mean on one problem or several, with at most `runs` runs of each on each.

    The configs get their runs in stages. After each, those that a one-sided paired t-test at level `alpha` puts behind
    the leader are dropped. A race spends at most a quarter of the full sweep's runs, or those of 24 configs if that is
    more; where the tests drop too few for that, the last are dropped too. The other arguments are `study`'s.
    """
    named, alpha = by_name(problems), real("alpha", alpha, 0, 0.5)
    listed, folders = list(named.values()), subfolders(checkpoint, list(named))
    session = Session(listed, folders, configs, runs, seed, Tracking((), 1, False), device, engine, executor, memory)
    count, runs = len(session.configs), session.runs
    signs = np.array([direction_sign(problem.direction) for problem in listed])[:, None, None]
    wanted, alive = np.zeros((count, runs), dtype=bool), np.arange(count)
    budget = int(max(_SHARE * count, min(count, _ALWAYS_AFFORDED)) * runs)
    reached, scales = max(1, min(math.ceil(_FIRST_PAIRS / len(listed)), budget // (2 * count), runs)), None
    try:
        with progress_bar(progress, budget * len(listed), "runs at most", session.done) as tick:
            while True:
                wanted[alive, :reached] = True
                session.run(tick, wanted)
                scores = signs * session.values()[:, alive, :reached]
                scales = _scales(scores) if scales is None else scales
                alive = alive[_survivors(_comparable(scores, scales), alpha)]
                more, left = min(math.ceil(reached * _GROWTH), runs) - reached, budget - int(wanted.sum())
                if len(alive) * (runs - reached) > left:  # a stage may then take a third of what is left
                    alive = alive[: max(left // (3 * more), left // (runs - reached), 1)]
                if len(alive) == 1 or not more:
                    break
                reached += more
    except BaseException as error:
        vars(error)["results"] = Study(dict(zip(named, session.results(), strict=True)))
        raise
    survivors, found = (
        [session.configs[index] for index in alive],
        Study(dict(zip(named, session.results(), strict=True))),
    )
    return Race(survivors[0], survivors, int(wanted.sum()) * len(listed), found)


def _scales(scores: np.ndarray) -> np.ndarray:
    """The size of each instance's values, so that all instances weigh alike."""
    sizes = np.where(np.isfinite(scores), np.abs(scores), 0).max(axis=(1, 2), keepdims=True)
    return np.where(sizes > 0, sizes, 1)


def _comparable(scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """[configs, pairs]. An infeasible run is behind the instance's worst by the size of its values."""
    finite = np.where(np.isfinite(scores), scores / scales, 0)
    worst, best = finite.min(axis=(1, 2), keepdims=True), finite.max(axis=(1, 2), keepdims=True)
    filled = np.where(np.isfinite(scores), finite, np.where(scores > 0, best + 1, np.minimum(worst, 1) - 1))
    return filled.transpose(1, 0, 2).reshape(scores.shape[1], -1)


def _survivors(scores: np.ndarray, alpha: float) -> np.ndarray:
    """The rows that are not shown to be behind the leader, the best first."""
    from scipy.special import stdtrit

    order, pairs = np.argsort(-scores.mean(axis=1), kind="stable"), scores.shape[1]
    if pairs < _FIRST_PAIRS:
        return order
    gaps = scores[order[0]] - scores[order]
    return order[
        ~(gaps.mean(axis=1) > stdtrit(pairs - 1, 1 - max(alpha, 1e-15)) * gaps.std(axis=1, ddof=1) / math.sqrt(pairs))
    ]
