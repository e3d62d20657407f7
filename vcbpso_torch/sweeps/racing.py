"""Finding the best of many configs by dropping those that paired runs show to be worse."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._support.checks import direction_sign, real
from .._support.devices import Device
from .._support.files import PathLike
from ..analysis.budgets import unequal_evaluations, warn_of
from ..analysis.results import frame_page
from ..analysis.settings import settings_frame
from ..analysis.study import Study
from ..core.entries import Entries, Entry, planned_evaluations, without_code
from ..core.tracking import Tracking
from .session import Experiment, Resources, Session
from .studies import Problems, by_name, study_of

_SHARE = 0.25  # of the full sweep's runs
_ALWAYS_AFFORDED = 24  # configs, run to the end
_FIRST_PAIRS = 5  # the fewest on which a config is tested
_SHOWN_INSTANCES = 8
_GROWTH = 1.4  # of the runs, from stage to stage


@dataclass(frozen=True, eq=False)
class Race:
    """What `race` returns.

    Attributes:
        winner: the surviving config with the best mean.
        survivors: the configs that were not dropped, the best first.
        runs_used: the number of runs over all configs and instances, including those from a checkpoint.
        study: the runs themselves. Runs that the race skipped are marked as unfinished.
    """

    winner: Entry
    survivors: list[Entry] = field(repr=False)
    runs_used: int
    study: Study = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """As in its study, an algorithm's code is left out."""
        survivors = without_code(self.survivors)
        return vars(self) | {"winner": survivors[0], "survivors": survivors}

    def _repr_html_(self) -> str:
        """The survivors in their order, and then the others by how long they lasted."""
        configs = self.study.configs
        # Equal configs may have different names.
        places = {(config, config.label): place for place, config in enumerate(self.survivors)}
        table = settings_frame(configs)[["label"]]
        table["place"] = [places.get((config, config.label), math.inf) for config in configs]
        table["outcome"] = np.select([table["place"] == 0, table["place"] < math.inf], ["won", "survived"], "dropped")
        table["runs"] = sum(results.finished.numpy().sum(axis=1) for results in self.study.values())
        table["rank"] = self.study.ranks()["rank"].round(2)
        for name, results in itertools.islice(self.study.items(), _SHOWN_INSTANCES):
            table[f"mean, {name}"] = results.best_value.nanmean(1).numpy()
        table = table.sort_values(["place", "runs", "rank"], ascending=[True, False, True]).drop(columns="place")
        winner = table["label"].iloc[0]
        heading = (
            f"{winner} won in {self.runs_used:,} runs. {len(self.survivors):,} of {len(configs):,} configs survived. "
            "Means and ranks use the runs that each config completed."
        )
        if unequal := self.study.unequal_evaluations():
            heading += f" {unequal}"
        return frame_page(heading, table, configs, digits=6)


def race(
    problems: Problems,
    configs: Entries,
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
    cache: bool = False,
    budget: int | None = None,
    initial: Any = None,
) -> Race:
    """Find the config with the best mean on one or several problems, by racing.

    The runs are made in stages. After each stage, a config is dropped if a one-sided paired t-test at level `alpha`
    shows that it is worse than the best one. The number of runs is limited to the largest of these: a quarter of the
    full sweep, all runs of 24 configs, and one run of each config on each problem. If the tests drop too few configs
    to meet that limit, the lowest-ranked ones are also dropped.

    Any exception, including Ctrl-C, has the finished runs in its attribute `results`.

    Args:
        problems: a problem, a list, or a dict by name. All have equal weight, whatever the scale of their values.
        configs: the entries to compare, each a `Config` or an `Algorithm`. A dict gives them names.
        runs: the maximum number of runs of each config on each problem.
        seed: the random seed. With None, a seed is drawn (or read from the checkpoint) and stored in the results.
        alpha: the significance level of each test. A higher level drops configs sooner, sometimes the best one.
        device: a device or a list of devices; by default CUDA if it is present and suits the work, else the CPU.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        checkpoint: a folder that stores the finished runs, with a subfolder for each problem.
        executor: a `concurrent.futures.Executor` or a Dask client that executes the runs.
        memory: the memory limit for each device, in bytes or as text such as "2GB"; by default half of its memory.
        cache: if True, each process stores the values of the 500,000 most recently used candidates, and reuses them.
        budget: the evaluations of each run, for all entries. It replaces a config's `iterations` with as many as fit.
            By default configs keep theirs, and an `Algorithm` gets as many as the largest config, or else 20,000.
        initial: candidates, [n_bits] or [k, n_bits], that are the first particles of every run. A dict gives each
            problem its own, by the problem's name.

    Returns:
        The winner, the configs that were not shown to be worse, and all runs.

    Examples:
        >>> configs = vc.grid(transfer="VT2", w=[0.2, 1.0], iterations=100)
        >>> vc.race(vc.Knapsack.random("UCI", 50, seed=0), configs, runs=20, seed=0).winner.w
        1.0
    """
    named = by_name(problems)
    alpha = real("alpha", alpha, 0, 0.5)
    nothing = Tracking(names=(), every=1, average=False)
    resources = Resources(device, engine, executor, memory, cache)
    session = Session(named, checkpoint, Experiment(configs, runs, seed, budget, initial), nothing, resources)
    warn_of(unequal_evaluations(session.entries, [planned_evaluations(session.entries, 1)]), stacklevel=2)
    signs = np.array([direction_sign(problem.direction) for problem in named.values()])

    contestants = _Contestants(len(session.entries), session.runs, len(named))
    scales = None
    with session.running(progress, so_far=partial(study_of, named, session), most_runs=contestants.most_runs) as tick:
        while True:
            session.run(tick, contestants.wanted)
            scores = signs[:, None, None] * session.values()[:, contestants.alive, : contestants.reached]
            if scales is None:  # fixed by the first stage, in which all configs take part
                scales = _scales(scores)
            contestants.keep(_survivors(_comparable(scores, scales), alpha))
            if not contestants.go_on():
                break
    survivors = [session.entries[index] for index in contestants.alive]
    return Race(survivors[0], survivors, contestants.spent * len(named), study_of(named, session))


class _Contestants:
    """Which configs are still in a race, and which runs they have been given. Runs are counted on one problem."""

    def __init__(self, configs: int, runs: int, problems: int) -> None:
        self._runs = runs
        afforded_configs = max(_SHARE * configs, min(configs, _ALWAYS_AFFORDED))
        self.most_runs = max(int(afforded_configs * runs), configs)  # none is dropped untried
        self.alive = np.arange(configs)  # the best first
        # The first stage has enough pairs for a test, but at most half of all runs.
        self.reached = max(1, min(math.ceil(_FIRST_PAIRS / problems), self.most_runs // (2 * configs), runs))
        self.wanted = np.zeros((configs, runs), dtype=bool)
        self.wanted[:, : self.reached] = True

    @property
    def spent(self) -> int:
        return int(self.wanted.sum())

    def keep(self, places: np.ndarray) -> None:
        """These of the surviving configs, in this order."""
        self.alive = self.alive[places]

    def go_on(self) -> bool:
        """Give the survivors the runs of one more stage. Says whether there is one."""
        to_the_end = self._runs - self.reached
        more = min(math.ceil(self.reached * _GROWTH) - self.reached, to_the_end)
        left = self.most_runs - self.spent
        if len(self.alive) * to_the_end > left:
            # Not all can be run to the end. A stage may then take a third of what is left.
            affordable = max(left // (3 * more), left // to_the_end, 1)
            self.alive = self.alive[:affordable]
        if len(self.alive) == 1 or more == 0:
            return False
        self.reached += more
        self.wanted[self.alive, : self.reached] = True
        return True


def _scales(scores: np.ndarray) -> np.ndarray:
    """The size of each instance's values, so that all instances weigh alike."""
    sizes = np.where(np.isfinite(scores), np.abs(scores), 0).max(axis=(1, 2), keepdims=True)
    return np.where(sizes > 0, sizes, 1)


def _comparable(scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """[configs, pairs]. An infeasible run is behind the instance's worst by the size of its values."""
    finite = np.where(np.isfinite(scores), scores / scales, 0)
    worst = finite.min(axis=(1, 2), keepdims=True)
    best = finite.max(axis=(1, 2), keepdims=True)
    stand_ins = np.where(scores == np.inf, best + 1, np.minimum(worst, 1) - 1)
    filled = np.where(np.isfinite(scores), finite, stand_ins)
    return filled.transpose(1, 0, 2).reshape(scores.shape[1], -1)


def _survivors(scores: np.ndarray, alpha: float) -> np.ndarray:
    """The rows that are not shown to be behind the leader, the best first."""
    from scipy.special import stdtrit

    order = np.argsort(-scores.mean(axis=1), kind="stable")
    pairs = scores.shape[1]
    if pairs < _FIRST_PAIRS:
        return order
    gaps = scores[order[0]] - scores[order]
    critical_t = stdtrit(pairs - 1, 1 - max(alpha, 1e-15))
    is_behind = gaps.mean(axis=1) > critical_t * gaps.std(axis=1, ddof=1) / math.sqrt(pairs)
    return order[~is_behind]
