"""Tuning a function of named parameters."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._support.checks import as_tensor
from .._support.files import PathLike
from .._support.identity import version_1
from .._support.identity.contents import is_lone, repr_without_addresses
from .._support.identity.fingerprint import Identity
from .._support.workers import Workers
from ..core.config import Config
from ..core.solution import Solution
from ..problems.calling.returns import SEVERAL_OBJECTIVES, single_violation
from ..solving.cache import Cache
from ..solving.journal import Record
from ..solving.objective import Finished, Objective, Receive
from ..solving.options import Options
from ..solving.run import run_search
from .space import Space

if TYPE_CHECKING:
    from pandas import DataFrame

TrialFunction = Callable[[dict[str, Any]], Any]


@dataclass(frozen=True, eq=False)
class TuneResult:
    """What `tune` found.

    Attributes:
        best_params: the parameters of the best feasible trial, or None if there is none.
        best_value: its value, or NaN.
        stop_reason: why the search ended, as in a `Solution`.
        seed: the random seed. With the same other arguments, it repeats the search.
        trials: a row for each call, in the order proposed: its parameters, `value`, `state`, `error` and `seconds`,
            and its `violation` if there are constraints.
    """

    best_params: dict[str, Any] | None
    best_value: float
    stop_reason: str
    seed: int | None
    trials: "DataFrame" = field(repr=False)


class _Trial(NamedTuple):
    value: float
    state: str
    error: str | None
    seconds: float
    violation: float


def tune(
    function: TrialFunction,
    space: Space | Mapping[str, Any],
    budget: int = 100,
    seed: int | None = None,
    *,
    direction: str = "minimize",
    violation: TrialFunction | None = None,
    executor: Any = None,
    initial: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    config: Config | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    progress: bool = False,
    surrogate: bool | None = None,
    checkpoint: PathLike | None = None,
    name: str | None = None,
) -> TuneResult:
    """Search a space for the parameters with the lowest value. No combination is evaluated twice.

    An exception that ends the search has the trials in its attribute `result`.

    Args:
        function: takes a dict of parameters and returns a number. If it raises or gives NaN, the trial has failed.
        space: a `Space`, or the dict for one.
        budget: the maximum number of trials.
        seed: the random seed. With None, a seed is drawn and stored in the result.
        direction: "minimize" or "maximize".
        violation: takes the parameters, and returns a number for each constraint, or just one; 0 or less is feasible.
            It is called after `function`, on the same worker. The best trial is the best feasible one.
        executor: a `concurrent.futures.Executor` or a Dask client. Each worker gets a trial at a time.
        initial: parameters to try first: one dict, or a list of them.
        config: run one swarm with these settings instead of the default hybrid search.
        time_limit: start no trial after this many seconds.
        target: stop at a value at least this good.
        progress: show a progress bar.
        surrogate: whether a Gaussian-process surrogate selects the trials. By default it does so for budgets up to
            500, unless there is a `config`.
        checkpoint: a file that stores each finished trial. Repeat the call to resume from it.
        name: identifies the search in the checkpoint. The function and objects in the choices are then not checked.

    Returns:
        The best parameters with their value, and a table of all trials.

    Examples:
        >>> def loss(params):
        ...     return abs(params["depth"] - 4) + (0 if params["activation"] == "gelu" else 1)
        >>> tuning.tune(loss, {"depth": (1, 8), "activation": ["relu", "gelu"]}, budget=16, seed=0).best_params
        {'depth': 4, 'activation': 'gelu'}
    """
    if not callable(function):
        raise TypeError(f"function must be callable, got {function!r:.80}")
    if violation is not None and not callable(violation):
        raise TypeError(f"violation must be callable, got {violation!r:.80}")
    space = space if isinstance(space, Space) else Space(space)
    if space.size == 1:
        raise ValueError("every parameter has a single value, so there is nothing to tune")
    workers = None if executor is None else Workers(executor)
    first_params = [initial] if isinstance(initial, Mapping) else initial or []
    starts = [space.encode(params) for params in first_params]

    trials = _Trials(function, violation, space, direction, workers, name)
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
    try:
        solution = run_search(trials, budget, seed, options)
    except Exception as error:
        vars(error)["result"] = trials.result(getattr(error, "solution", None), seed)
        raise
    if trials.outcomes and all(outcome.error for outcome in trials.outcomes):
        warnings.warn(f"every trial failed, the first with {trials.outcomes[0].error}", RuntimeWarning, stacklevel=2)
    elif 0 < solution.violation < math.inf:
        warnings.warn(
            f"no trial was feasible; the least violation is {solution.violation:g}", RuntimeWarning, stacklevel=2
        )
    return trials.result(solution, seed)


class _Trials(Objective):
    """Runs trials for a search, and keeps those that it counts."""

    size_may_matter = False

    def __init__(
        self,
        function: TrialFunction,
        violation: TrialFunction | None,
        space: Space,
        direction: str,
        workers: Workers | None,
        name: str | None,
    ) -> None:
        super().__init__(space.n_bits, direction)
        self.encoding = space.encoding()
        self._function = function
        self._violation = violation
        self._space = space
        self.executor = workers
        self._name = name
        self.params: list[dict[str, Any]] = []
        self.outcomes: list[_Trial] = []

    def identity(self) -> Identity:
        choices = self._space.choices()
        settings: dict[str, Any] = {"parameters": self._space.outline(), "constrained": self._violation is not None}
        if all(is_lone(value) for values in choices.values() for value in values):
            settings |= self._space_as_in_version_1()  # so that no name gets past it in those files
        held = {"function": self._function, "choices": choices}
        if self._violation is not None:
            held["violation"] = self._violation
            settings["space"] = ["constrained"]  # which no file of version 1 is, since they know no violations
        return Identity(settings, self._name, held, self._identity_of_version_1)

    def _identity_of_version_1(self) -> dict[str, Any]:
        return self._space_as_in_version_1() | version_1.function_identity(self._function)

    def _space_as_in_version_1(self) -> dict[str, list[str]]:
        return {"space": [repr_without_addresses(self._space)]}

    def evaluate(self, bits: np.ndarray, deadline: float, receive: Receive) -> None:
        def receive_trial(row: int, outcome: _Trial) -> None:
            note = [outcome.state, outcome.error, outcome.seconds]
            receive(Finished([row], [Record(bits[row], outcome.value, outcome.violation, note)]))

        attempt = partial(_attempt, self._function, self._violation)
        params = map(self._space.decode, bits)
        if self.executor is not None:
            self.executor.call_each(attempt, params, receive_trial, deadline, self.fingerprinter)
            return
        for row, given in enumerate(params):
            receive_trial(row, attempt(given))
            if time.monotonic() >= deadline:
                return

    def note(self, record: Record) -> None:
        self.params.append(self._space.decode(record.bits))
        state, error, seconds = record.note
        self.outcomes.append(_Trial(record.value, state, error, seconds, record.violation))

    def result(self, solution: Solution | None, seed: int | None) -> TuneResult:
        """There is no solution if the search failed before it began."""
        import pandas as pd

        from ..analysis.frames import TrialFrame

        outcomes = pd.DataFrame(self.outcomes, columns=_Trial._fields)
        if self._violation is None:
            outcomes = outcomes.drop(columns="violation")
        params = pd.DataFrame(self.params).rename(columns={name: f"param_{name}" for name in outcomes})
        trials = TrialFrame(params.join(outcomes)).rename_axis("trial")
        if solution is None:
            return TuneResult(None, math.nan, "error", seed, trials)
        best_params = self._space.decode(solution.bits) if solution.feasible else None
        return TuneResult(best_params, solution.value, solution.stop_reason, solution.seed, trials)


def _attempt(function: TrialFunction, violation: TrialFunction | None, params: dict[str, Any]) -> _Trial:
    started = time.perf_counter()
    excess = 0.0
    try:
        value = _as_value(function(dict(params)))
        if violation is not None:
            excess = float(single_violation("the violation", violation(params)))
        fault = "the value is NaN" if math.isnan(value) else "the violation is NaN" if math.isnan(excess) else None
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"
    seconds = time.perf_counter() - started
    if fault:
        return _Trial(math.nan, "failed", fault, seconds, 0.0)
    return _Trial(value, "complete", None, seconds, excess)


def _as_value(returned: Any) -> float:
    if isinstance(returned, tuple | list | np.ndarray | Tensor):
        count = as_tensor("the value", returned).numel()
        if count > 1:
            raise ValueError(f"the function gave {count} values; {SEVERAL_OBJECTIVES}")
    return float(returned.detach() if isinstance(returned, Tensor) else returned)
