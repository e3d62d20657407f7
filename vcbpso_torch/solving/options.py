"""What a search can be told: by the user, and by a layer over it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._support.devices import Device
from .._support.files import PathLike
from .._support.identity.fingerprint import Identity
from ..core.config import Config
from ..core.solution import Solution
from ..problems.calling.calls import BitFunction
from ..problems.problem import Problem
from .cache import Cache
from .journal import Limits, Record
from .surrogate import Encoding

# The options that describe the problem and not the search, with their defaults
_PROBLEM_OPTIONS: dict[str, Any] = Problem.__init__.__kwdefaults__ or {}


class Options(TypedDict, total=False):
    """The keyword arguments of `maximize`."""

    config: Config | None
    batched: bool
    numpy: bool
    violation: BitFunction | None
    repair: BitFunction | None
    min_ones: int
    max_ones: int | None
    args: Sequence[Any]
    name: str | None
    initial: Any
    cache: bool | Cache
    time_limit: float | None
    target: float | None
    patience: int | None
    callback: Callable[[Solution], Any] | None
    device: Device | None
    engine: str
    progress: bool
    surrogate: bool | None
    checkpoint: PathLike | None
    executor: Any


class Finished(NamedTuple):
    """Some of the candidates that a runner was given."""

    rows: list[int]
    records: list[Record]


# Evaluates bool [N, n_bits], and yields them as they finish.
Runner = Callable[[np.ndarray], Iterable[Finished]]


@dataclass(frozen=True, kw_only=True)
class Adapter:
    """What a layer over the search, such as `tune`, tells it beyond the options."""

    identity: Callable[[], Identity] | None = None  # what its checkpoints are known by, if not by the problem
    is_within_limits: Limits | None = None  # for limits that its repair keeps
    runner: Runner | None = None  # takes the place of the problem's own scoring
    listener: Callable[[Record], Any] | None = None  # is told of each evaluation, stored ones included
    width: Callable[[], int] = lambda: 1  # how many evaluations can run at once, now
    may_survey: bool = True  # False if the number of ones says nothing of a candidate
    ranking: Callable[[], np.ndarray | None] | None = None  # takes the place of the scoring's own
    encoding: Encoding = field(default_factory=Encoding)


def _describes_problem(option: str, value: Any) -> bool:
    return option in _PROBLEM_OPTIONS and value is not _PROBLEM_OPTIONS[option]


def as_problem(objective: BitFunction | Problem, n_bits: int | None, direction: str, options: Options) -> Problem:
    given: dict[str, Any] = {name: value for name, value in options.items() if _describes_problem(name, value)}
    if not isinstance(objective, Problem):
        if n_bits is None and callable(objective):
            raise TypeError(f"{direction} needs n_bits, the length of a candidate, when the objective is a function")
        return Problem(objective, n_bits, direction, **given)
    if given:
        raise ValueError(
            f"{min(given)} applies only when the objective is a function; a Problem or Knapsack has its own"
        )
    if objective.direction != direction:
        raise ValueError(f"{objective!r} must be {objective.direction}d; call {objective.direction} instead")
    if n_bits not in (None, objective.n_bits):
        raise ValueError(f"n_bits is {n_bits}, but {objective!r} has {objective.n_bits}")
    return objective
