"""Calling an objective within a budget and a time limit, and keeping the best, the cache and the journal."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._support.checks import direction_sign
from ..problems.calls import call_functions, repaired
from ..problems.problem import Problem
from ..tensors.state import Told
from .journal import Journal, Record

_IDLE_ROUNDS_TO_WANDER = 3
_IDLE_ROUNDS_TO_STOP = 100
_MAX_COUNTED = 2**62

# Evaluates bool [N, n_bits], and yields each group of rows as it finishes, with their records.
Runner = Callable[[np.ndarray], Iterable[tuple[list[int], list[Record]]]]


def packed(bits: np.ndarray) -> Hashable:
    return np.packbits(bits).tobytes()


@dataclass
class Cache:
    """The value and violation of each key. Candidates of one key are the same to the objective; `size` counts keys."""

    size: float
    key: Callable[[np.ndarray], Hashable] = packed
    known: dict[Hashable, tuple[float, float]] = field(default_factory=dict)


def count_candidates(problem: Problem) -> float:
    """How many bit strings meet the limits on ones; infinite if no search could try them all."""
    count = 0
    for ones in range(problem.min_ones, problem.max_ones + 1):
        if min(ones, problem.n_bits - ones) > 64 or (count := count + math.comb(problem.n_bits, ones)) > _MAX_COUNTED:
            return math.inf
    return count


def ranking(values: np.ndarray, violations: np.ndarray, sign: float) -> np.ndarray:
    """Complex numbers that NumPy orders as swarms do: less violation first, then more score. NaN comes last."""
    valid = (values == values) & (violations < np.inf)
    keys = np.empty(len(values), dtype=complex)
    keys.real, keys.imag = np.where(valid, -violations, -np.inf), np.where(valid, sign * values, -np.inf)
    return keys


class Evaluation:
    """A `Search` evaluator, and the search's record. Candidates that it does not reach get NaN, which never wins.

    What the objective raises is kept in `error`, so that the values from before it still count. `rises` has the
    evaluation, score and violation of each new best.
    """

    def __init__(
        self, problem: Problem, budget: int, deadline: float, cache: Cache | None, seed: int, device: torch.device
    ) -> None:
        self.problem, self.budget, self.cache, self.device = problem, budget, cache, device
        self.sign = direction_sign(problem.direction)
        self.count = 0
        self.error: BaseException | None = None
        self.journal: Journal | None = None
        self.runner: Runner = self._run
        self.listener: Callable[[Record], Any] = lambda record: None
        # Set in one assignment, so that bits and value agree whenever Ctrl-C comes.
        self.best: tuple[np.ndarray, float, float] = np.arange(problem.n_bits) < problem.min_ones, -math.inf, math.inf
        self.rises: list[tuple[int, float, float]] = []
        self._told: Told | None = None
        self._deadline, self._idle_rounds, self._random = deadline, 0, np.random.default_rng(seed)

    @property
    def is_plain(self) -> bool:
        """Whether evaluations need only be counted."""
        return self.cache is None and self.journal is None

    def stop_reason(self) -> str | None:
        if self.cache and len(self.cache.known) >= self.cache.size:
            return "exhausted"
        if self.count >= self.budget:
            return "budget"
        return "stalled" if self._idle_rounds >= _IDLE_ROUNDS_TO_STOP else None

    def offer(self, bits: np.ndarray, score: float, violation: float, evaluation: int) -> None:
        if (-violation, score) > (-self.best[2], self.best[1]) and violation < math.inf and score == score:
            self.best = bits.copy(), score, violation
            self.rises.append((evaluation, score, violation))

    def offer_round(self, bits: np.ndarray, score: float, violation: float) -> None:
        """A swarm's new best, from the round that was just evaluated."""
        if self._told is None:
            self.offer(bits, score, violation, self.count)
            return
        values, violations = self._told
        keys = ranking(values, np.zeros(len(values)) if violations is None else np.maximum(violations, 0.0), self.sign)
        highest = complex(-self.best[2], self.best[1])
        for evaluation, key in enumerate(keys, self.count - len(keys) + 1):
            if key > highest:
                self.rises.append((evaluation, float(key.imag), 0.0 - float((highest := key).real)))
        if (-violation, score) > (-self.best[2], self.best[1]):
            self.best = bits, score, violation

    def __call__(self, copies: Sequence[Tensor]) -> tuple[Told, Tensor | None]:
        problem, count = self.problem, copies[0].shape[0]
        is_direct = problem.batched and problem.repair is None and self.count + count <= self.budget
        if is_direct and self.is_plain and copies[0].is_cpu:  # the swarm's own best will show what came of it
            self.count += count
            self._told = call_functions(problem, copies)
            return self._told, None
        self._told = None
        bits, values, violations = self.outcomes(copies[0].cpu().numpy())
        told = (each if copies[0].is_cpu else torch.from_numpy(each).to(self.device) for each in (values, violations))
        return Told(*told), torch.from_numpy(bits)

    def repaired(self, bits: np.ndarray) -> np.ndarray:
        if self.problem.repair is None:
            return bits
        return repaired(self.problem, torch.from_numpy(bits.copy()).to(self.device)).cpu().numpy()

    def outcomes(self, bits: np.ndarray, is_repaired: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The candidates as they were evaluated, their values and their violations."""
        cache = self.cache
        if cache and self._idle_rounds >= _IDLE_ROUNDS_TO_WANDER:
            bits, is_repaired = np.stack([self._wander(row, cache) for row in bits.copy()]), False
        bits = bits if is_repaired else self.repaired(bits)
        keys = [cache.key(row) for row in bits] if cache else list(range(len(bits)))
        known = cache.known if cache else {}
        new = list({key: row for row, key in enumerate(keys) if key not in known}.values())
        self._idle_rounds = 0 if new else self._idle_rounds + 1
        records: dict[int, Record] = {}
        try:
            self._obtain(bits, new[: max(self.budget - self.count, 0)], records)
        except BaseException as error:
            self.error = error
        for row in sorted(records):  # in the order proposed, whatever the order in which they finished
            known[keys[row]] = records[row][1:3]
            self._take(records[row])
        values, violations = np.array([known.get(key, (math.nan, 0.0)) for key in keys]).T.copy()
        return bits, values, violations

    def take_leftovers(self) -> None:
        """Stored evaluations that the search passed by, as it may after a change of release, still count."""
        for record in self.journal.leftovers() if self.journal else ():
            if self.cache:
                self.cache.known[self.cache.key(record.bits)] = record[1:3]
            self._take(record)

    def _take(self, record: Record) -> None:
        self.count += 1
        self.offer(record.bits, self.sign * record.value, record.violation, self.count)
        self.listener(record)

    def _obtain(self, bits: np.ndarray, rows: list[int], records: dict[int, Record]) -> None:
        if self.journal:
            records |= {row: record for row in rows if (record := self.journal.replay(bits[row]))}
            if rows := [row for row in rows if row not in records]:
                self.take_leftovers()
                rows = [row for row in rows if not (self.cache and self.cache.key(bits[row]) in self.cache.known)]
                rows = rows[: max(self.budget - self.count - len(records), 0)]
        for places, finished in self.runner(bits[rows]) if rows else ():
            records |= {rows[place]: record for place, record in zip(places, finished, strict=True)}
            if self.journal:
                self.journal.write(finished)

    def _run(self, bits: np.ndarray) -> Iterable[tuple[list[int], list[Record]]]:
        every = list(range(len(bits)))
        for rows in [every] if self.problem.batched else ([row] for row in every):
            outcomes = (each.tolist() for each in self.problem.evaluate(torch.from_numpy(bits[rows]).to(self.device)))
            yield rows, list(map(Record, bits[rows], *outcomes))
            if self.is_late():
                return

    def is_late(self) -> bool:
        return time.monotonic() >= self._deadline

    def _wander(self, bits: np.ndarray, cache: Cache) -> np.ndarray:
        """A random walk to a candidate not yet seen, within the limits on ones, for a swarm that finds none."""
        problem = self.problem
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
