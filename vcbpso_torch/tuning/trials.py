"""Tuning a function of named parameters."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from .._support.checks import direction_sign, whole
from .._support.workers import Workers, has_failed, result_of
from ..config import Config
from ..solving.defaults import black_box_config
from ..solving.evaluation import Cache
from ..solving.optimize import Options, optimize
from .space import Space

if TYPE_CHECKING:
    from pandas import DataFrame

TrialFunction = Callable[[dict[str, Any]], Any]


@dataclass(frozen=True, eq=False)
class TuneResult:
    """`trials` has a row for each call, in the order proposed. If all failed, `best_params` is None."""

    best_params: dict[str, Any] | None
    best_value: float
    stop_reason: str
    seed: int | None
    trials: "DataFrame" = field(repr=False)


class _Outcome(NamedTuple):
    value: float
    state: str
    error: str | None
    seconds: float


def tune(
    function: TrialFunction,
    space: Space | Mapping[str, Any],
    budget: int = 100,
    seed: int | None = None,
    *,
    direction: str = "minimize",
    executor: Any = None,
    initial: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    progress: bool = False,
) -> TuneResult:
    """Search a space for the parameters of the lowest value, never trying the same ones twice.

    Args:
        function: takes a dict of parameters and returns a number. If it raises or gives NaN, the trial has failed.
        space: a `Space`, or the dict for one.
        budget: the most trials.
        executor: a `concurrent.futures.Executor` or a Dask client. The swarm gets a particle for each worker, at least.
        initial: parameters to try first.

    The rest is as in `maximize`. An exception that ends the search carries the trials in its attribute `result`.
    """
    if not callable(function):
        raise TypeError(f"function must be callable, got {function!r:.80}")
    space = space if isinstance(space, Space) else Space(space)
    if space.size == 1:
        raise ValueError("every parameter has a single value, so there is nothing to tune")
    sign, workers = direction_sign(direction), None if executor is None else Workers(executor)
    starts = [space.encode(params) for params in ([initial] if isinstance(initial, Mapping) else initial or [])]
    if config is None:
        config = black_box_config(space.n_bits, whole("budget", budget, 1))
        config = replace(config, particles=max(config.particles, len(starts), workers.count() if workers else 1))
    log = _Log(function, space, workers)
    options: Options = {
        "batched": workers is not None,
        "cache": Cache(space.size, space.indices),
        "config": config,
        "initial": torch.stack(starts) if starts else None,
        "time_limit": time_limit,
        "target": target,
        "progress": progress,
    }
    try:
        solution = optimize(log.run_batch if workers else log.run_one, space.n_bits, direction, budget, seed, options)
    except Exception as error:
        vars(error)["result"] = log.result(sign, "error", getattr(getattr(error, "solution", None), "seed", seed))
        raise
    if log.outcomes and not solution.feasible and all(outcome.error for outcome in log.outcomes):
        warnings.warn(f"every trial failed, the first with {log.outcomes[0].error}", RuntimeWarning, stacklevel=2)
    return log.result(sign, solution.stop_reason, solution.seed)


class _Log:
    def __init__(self, function: TrialFunction, space: Space, workers: Workers | None) -> None:
        self._function, self._space, self._workers = function, space, workers
        self.params: list[dict[str, Any]] = []
        self.outcomes: list[_Outcome] = []

    def run_one(self, bits: Tensor) -> float:
        return self._note(bits, _attempt(self._function, self._space.decode(bits)))

    def run_batch(self, bits: Tensor) -> list[float]:
        assert self._workers is not None
        flying = [self._workers.submit(_attempt, self._function, self._space.decode(row)) for row in bits]
        try:
            outcomes = [result_of(future) for future in flying]
        except BaseException:
            for row, future in zip(bits, flying, strict=True):
                if not future.cancel() and future.done() and not has_failed(future):
                    self._note(row, result_of(future))
            raise
        return [self._note(row, outcome) for row, outcome in zip(bits, outcomes, strict=True)]

    def _note(self, bits: Tensor, outcome: _Outcome) -> float:
        self.params.append(self._space.decode(bits))
        self.outcomes.append(outcome)
        return outcome.value

    def result(self, sign: float, stop_reason: str, seed: int | None) -> TuneResult:
        import pandas as pd

        params = pd.DataFrame(self.params).rename(columns={name: f"param_{name}" for name in _Outcome._fields})
        trials = params.join(pd.DataFrame(self.outcomes, columns=_Outcome._fields)).rename_axis("trial")
        complete = [trial for trial, outcome in enumerate(self.outcomes) if outcome.error is None]
        if not complete:
            return TuneResult(None, math.nan, stop_reason, seed, trials)
        best = max(complete, key=lambda trial: sign * self.outcomes[trial].value)
        return TuneResult(self.params[best], self.outcomes[best].value, stop_reason, seed, trials)


def _attempt(function: TrialFunction, params: dict[str, Any]) -> _Outcome:
    started = time.perf_counter()
    try:
        returned = function(params)
        value = float(returned.detach() if isinstance(returned, Tensor) else returned)
        problem = "the value is NaN" if math.isnan(value) else None
    except Exception as error:
        value, problem = math.nan, f"{type(error).__name__}: {error}"
    return _Outcome(value, "failed" if problem else "complete", problem, time.perf_counter() - started)
