"""Tuning a function of named parameters."""

import math
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._support.checks import direction_sign, real
from .._support.files import PathLike
from .._support.workers import Workers, has_failed, result_of
from ..config import Config
from ..solving.evaluation import Cache
from ..solving.identity import function_identity
from ..solving.journal import Record
from ..solving.optimize import Adapter, Options, optimize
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
    surrogate: bool | None = None,
    checkpoint: PathLike | None = None,
) -> TuneResult:
    """Search a space for the parameters of the lowest value, never trying the same ones twice.

    Args:
        function: takes a dict of parameters and returns a number. If it raises or gives NaN, the trial has failed.
        space: a `Space`, or the dict for one.
        budget: the most trials.
        executor: a `concurrent.futures.Executor` or a Dask client. Each worker gets a trial at a time.
        initial: parameters to try first.
        checkpoint: a file that keeps each trial as it ends. The same call runs none of them again.

    The rest is as in `maximize`. An exception that ends the search carries the trials in its attribute `result`.
    """
    if not callable(function):
        raise TypeError(f"function must be callable, got {function!r:.80}")
    space = space if isinstance(space, Space) else Space(space)
    if space.size == 1:
        raise ValueError("every parameter has a single value, so there is nothing to tune")
    sign, workers = direction_sign(direction), None if executor is None else Workers(executor)
    starts = [space.encode(params) for params in ([initial] if isinstance(initial, Mapping) else initial or [])]
    log = _Log(
        function,
        space,
        workers,
        math.inf if time_limit is None else time.monotonic() + real("time_limit", time_limit, 0),
    )
    options: Options = {
        "cache": Cache(space.size, space.indices),
        "config": config,
        "initial": torch.stack(starts) if starts else None,
        "time_limit": time_limit,
        "target": target,
        "progress": progress,
        "surrogate": surrogate,
        "checkpoint": checkpoint,
    }
    adapter = Adapter(log.identity, log.run, log.note, workers.count() if workers else 1, space.encoding())
    try:
        solution = optimize(function, space.n_bits, direction, budget, seed, options, adapter)
    except Exception as error:
        vars(error)["result"] = log.result(sign, "error", getattr(getattr(error, "solution", None), "seed", seed))
        raise
    if log.outcomes and not solution.feasible and all(outcome.error for outcome in log.outcomes):
        warnings.warn(f"every trial failed, the first with {log.outcomes[0].error}", RuntimeWarning, stacklevel=2)
    return log.result(sign, solution.stop_reason, solution.seed)


class _Log:
    def __init__(self, function: TrialFunction, space: Space, workers: Workers | None, deadline: float) -> None:
        self._function, self._space, self._workers, self._deadline = function, space, workers, deadline
        self.params: list[dict[str, Any]] = []
        self.outcomes: list[_Outcome] = []

    def identity(self) -> dict[str, Any]:
        return {"space": [re.sub(r" at 0x\w+", "", repr(self._space))], **function_identity(self._function)}

    def run(self, bits: np.ndarray) -> Iterator[tuple[list[int], list[Record]]]:
        """Each trial as it ends."""

        def ended(row: int, outcome: _Outcome) -> tuple[list[int], list[Record]]:
            return [row], [Record(bits[row], outcome.value, 0.0, outcome[1:])]

        if self._workers is None:
            for row, own in enumerate(bits):
                yield ended(row, _attempt(self._function, self._space.decode(own)))
                if time.monotonic() >= self._deadline:
                    return
            return
        flying = {
            self._workers.submit(_attempt, self._function, self._space.decode(own)): row for row, own in enumerate(bits)
        }
        try:
            for future in futures.as_completed(list(flying)):
                outcome = result_of(future)
                yield ended(flying.pop(future), outcome)
        except GeneratorExit:
            raise
        except BaseException:
            for future in [
                future for future in flying if not future.cancel() and future.done() and not has_failed(future)
            ]:
                yield ended(flying[future], result_of(future))
            raise

    def note(self, record: Record) -> None:
        self.params.append(self._space.decode(record.bits))
        self.outcomes.append(_Outcome(record.value, *record.note))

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
