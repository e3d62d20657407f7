"""What a search optimises: a `Problem`, or the trials of `tune`, or the subsets of a `FeatureSelector`."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from .._support.checks import direction_sign, ones_range
from .._support.identity.fingerprint import Fingerprinter, Identity
from .._support.workers import Workers
from ..core.config import Config
from ..core.entries import DEFAULT_BUDGET
from ..problems.problem import Problem
from ..problems.scoring import Scoring
from .journal import Record
from .options import Options, checked_config, device_of
from .surrogate import Encoding


class Finished(NamedTuple):
    """Some of the candidates that an objective was given, by their rows."""

    rows: list[int]
    records: list[Record]


Receive = Callable[[Finished], None]


class Defaults(NamedTuple):
    """What a search uses unless the user gives a config."""

    budget: int = DEFAULT_BUDGET
    config: Config | None = None
    starts: Any = None


class Objective(ABC):
    defaults = Defaults()
    encoding = Encoding()  # how a surrogate sees the bits
    scoring: Scoring | None = None  # of a `Problem`, which an engine may be able to evaluate by itself
    size_may_matter = True  # False if the number of ones says nothing about a candidate
    is_constrained = False  # whether it is known to be before a violation is seen
    is_quick = False  # whether an evaluation takes less time than a surrogate would
    repairs = False
    executor: Workers | None = None
    fingerprinter: Fingerprinter | None = None  # its checkpoint's, which the executor's workers report to
    batched = True  # False if each candidate costs a call of `repaired`

    def __init__(self, n_bits: int, direction: str, min_ones: int = 0, max_ones: int | None = None) -> None:
        self.n_bits = n_bits
        self.direction = direction
        self.sign = direction_sign(direction)
        self.min_ones, self.max_ones = ones_range(n_bits, min_ones, max_ones)

    @abstractmethod
    def evaluate(self, bits: np.ndarray, deadline: float, receive: Receive) -> None:
        """Hand over the rows of bool [N, n_bits] as they finish. It may stop at the deadline, by `time.monotonic`."""

    @abstractmethod
    def identity(self) -> Identity:
        """What a checkpoint knows it by."""

    def note(self, record: Record) -> None:  # noqa: B027 - most need nothing but the best
        """The search has counted this evaluation, which may come from its checkpoint."""

    def workers(self) -> int:
        """How many evaluations can run at once, now."""
        return 1 if self.executor is None else self.executor.count()

    def repaired(self, bits: np.ndarray) -> np.ndarray:
        """Bool [N, n_bits]. The given ones are not changed."""
        return bits

    def admits(self, bits: np.ndarray) -> bool:
        """Whether a stored candidate keeps to the limits that only the repair knows."""
        return True

    def ranking(self) -> np.ndarray | None:
        """The bits from the most promising down, if that is known without a search."""
        return None

    def names_of_ones(self, bits: np.ndarray) -> tuple[str, ...]:
        return ()


class ProblemObjective(Objective):
    """A `Problem` on the device or the executor of the options. An `identity` replaces the problem's own."""

    scoring: Scoring

    def __init__(
        self,
        problem: Problem,
        options: Options,
        identity: Callable[[], Identity] | None = None,
        size_may_matter: bool = True,
    ) -> None:
        super().__init__(problem.n_bits, problem.direction, problem.min_ones, problem.max_ones)
        config = checked_config("config", options.get("config"))
        if config is None:
            config = checked_config("default_config()", problem.default_config())
            self.defaults = Defaults(problem.default_budget(), config, problem.starting_bits())
        self.scoring = problem.how_scored(config is not None and config.repair)
        if self.scoring.is_knapsack:
            _refuse_bookkeeping(problem, options)
        self.size_may_matter = size_may_matter
        self.is_constrained = problem.violation is not None
        self.repairs = self.scoring.repair is not None
        self.is_quick = self.scoring.is_quick
        self.batched = problem.batched
        self._problem = problem
        self._identity = identity or problem.search_identity
        self._device = device_of(options)
        self.executor = None if options.get("executor") is None else Workers(options["executor"])

    def evaluate(self, bits: np.ndarray, deadline: float, receive: Receive) -> None:
        if self.executor is not None:
            # Each worker gets a share of a batch, or one candidate at a time if the functions take no batches.
            tasks = min(self.workers(), len(bits)) if self.batched else len(bits)
            shares = np.array_split(np.arange(len(bits)), tasks)
            self.executor.call_each(
                partial(_records, self._problem, self._device),
                inputs=(bits[rows] for rows in shares),
                receive=lambda place, records: receive(Finished(shares[place].tolist(), records)),
                deadline=deadline,
                fingerprinter=self.fingerprinter,
            )
            return
        values, violations = np.zeros((2, len(bits)))
        start = 0
        for stop in self.fill(bits, values, violations, deadline):
            rows = range(start, stop)
            receive(Finished(list(rows), [Record(bits[row], values.item(row), violations.item(row)) for row in rows]))
            start = stop

    def fill(self, bits: np.ndarray, values: np.ndarray, violations: np.ndarray, deadline: float) -> Iterator[int]:
        """Evaluate in this process, into arrays whose violations start at 0. Yields how many rows are finished."""
        if self.batched:
            self.scoring.fill(bits, values, violations, self._device)
            yield len(bits)
            return
        compiled = self.scoring.compiled_outcome()
        for row, candidate in enumerate(bits):
            if compiled is None:
                self.scoring.fill(candidate[None], values[row:], violations[row:], self._device)
            else:
                values[row], violations[row] = compiled(candidate)
            yield row + 1
            if time.monotonic() >= deadline:
                return

    def identity(self) -> Identity:
        return self._identity()

    def repaired(self, bits: np.ndarray) -> np.ndarray:
        return self.scoring.repaired(torch.from_numpy(bits.copy()).to(self._device)).cpu().numpy()

    def ranking(self) -> np.ndarray | None:
        return self.scoring.ranking()

    def names_of_ones(self, bits: np.ndarray) -> tuple[str, ...]:
        return self._problem.names_of_ones(bits)


def _records(problem: Problem, device: torch.device, bits: np.ndarray) -> list[Record]:
    values, violations = problem.how_scored().outcomes(torch.from_numpy(bits).to(device))
    return list(map(Record, bits, values.tolist(), violations.tolist()))


def _refuse_bookkeeping(problem: Problem, options: Options) -> None:
    for name in ("cache", "surrogate", "checkpoint", "executor"):
        if options.get(name):
            raise ValueError(
                f"a {type(problem).__name__} takes no {name}: the built-in evaluation is faster without it"
            )
