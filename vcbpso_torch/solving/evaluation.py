"""Calling an objective within a budget and a time limit, and at most once for each candidate if it is cached."""

import math
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ..core.state import Told
from ..problems.calls import measure, repaired
from ..problems.problem import Problem

_IDLE_ROUNDS_TO_WANDER = 3
_IDLE_ROUNDS_TO_STOP = 100
_MAX_COUNTED = 2**62


def _packed(bits: np.ndarray) -> Hashable:
    return np.packbits(bits).tobytes()


@dataclass
class Cache:
    """The value and violation of each key. Candidates of one key are the same to the objective; `size` counts keys."""

    size: float
    key: Callable[[np.ndarray], Hashable] = _packed
    known: dict[Hashable, tuple[float, float]] = field(default_factory=dict)


def count_candidates(problem: Problem) -> float:
    """How many bit strings meet the limits on ones; infinite if no search could try them all."""
    count = 0
    for ones in range(problem.min_ones, problem.max_ones + 1):
        if min(ones, problem.n_bits - ones) > 64 or (count := count + math.comb(problem.n_bits, ones)) > _MAX_COUNTED:
            return math.inf
    return count


class Evaluation:
    """A `Search` evaluator. Candidates that it does not get to are given NaN, which never wins.

    What the objective raises is kept in `error`, so that the values from before it still count.
    """

    def __init__(self, problem: Problem, budget: int, deadline: float, cache: Cache | None, seed: int) -> None:
        self.count = 0
        self.error: BaseException | None = None
        self._problem, self._budget, self._deadline, self._cache = problem, budget, deadline, cache
        self._idle_rounds, self.is_cached = 0, cache is not None
        self._random = np.random.default_rng(seed)

    def stop_reason(self) -> str | None:
        if self._cache and len(self._cache.known) >= self._cache.size:
            return "exhausted"
        if self.count >= self._budget:
            return "budget"
        return "stalled" if self._idle_rounds >= _IDLE_ROUNDS_TO_STOP else None

    def __call__(self, copies: Sequence[Tensor]) -> tuple[Told, Tensor | None]:
        problem, whole_batch = self._problem, self.count + copies[0].shape[0] <= self._budget
        if self._cache is None and problem.batched and problem.repair is None and whole_batch and copies[0].is_cpu:
            self.count += copies[0].shape[0]
            return measure(problem, copies), None
        bits = asked = copies[0]
        if self._cache and self._idle_rounds >= _IDLE_ROUNDS_TO_WANDER:
            rows = [self._wander(row, self._cache) for row in bits.cpu().numpy().copy()]
            bits = torch.from_numpy(np.stack(rows)).to(bits.device)
        bits = repaired(problem, bits)
        cache = self._cache
        keys = [cache.key(row) for row in bits.cpu().numpy()] if cache else list(range(len(bits)))
        known = cache.known if cache else {}
        new = {key: row for row, key in enumerate(keys) if key not in known}
        self._idle_rounds = 0 if new else self._idle_rounds + 1
        self._evaluate(bits, list(new.items())[: self._budget - self.count], known)
        outcomes = torch.tensor([known.get(key, (math.nan, 0.0)) for key in keys], dtype=torch.float64, device="cpu")
        values, violations = outcomes.T.contiguous().to(bits.device)
        return Told(
            *(each.numpy() if each.is_cpu else each for each in (values, violations))
        ), None if bits is asked and problem.repair is None else bits

    def _evaluate(self, bits: Tensor, new: list[tuple[Hashable, int]], known: dict) -> None:
        batches = [new] if self._problem.batched and new else [[entry] for entry in new]
        for batch in batches:
            keys, rows = zip(*batch, strict=True)
            self.count += len(rows)
            try:
                values, violations = self._problem.evaluate(torch.stack([bits[row] for row in rows]))
            except BaseException as error:
                self.error = error
                return
            known.update(zip(keys, zip(values.tolist(), violations.tolist(), strict=True), strict=True))
            if time.monotonic() >= self._deadline:
                return

    def _wander(self, bits: np.ndarray, cache: Cache) -> np.ndarray:
        """A random walk to a candidate not yet seen, within the limits on ones, for a swarm that finds none."""
        problem = self._problem
        # What repair will make of a candidate is not known here, so just go further each time.
        steps = self._idle_rounds if problem.repair else 4 * self._idle_rounds**2
        for _ in range(steps):
            if problem.repair is None and cache.key(bits) not in cache.known:
                break
            place = self._random.integers(len(bits))
            others = np.flatnonzero(bits != bits[place])
            bits[place] ^= True
            if not problem.min_ones <= bits.sum() <= problem.max_ones:
                bits[self._random.choice(others) if len(others) else place] ^= True
        return bits
