"""Late-acceptance hill climbing (Burke and Bykov, 2017), among candidates that have few ones or few zeros.

Each iteration evaluates 4 neighbours. It accepts the best if that is no worse than the current candidate, or than the
current candidate of L iterations before, where L = ⌈budget / 300⌉.

The minority value is whichever of 0 and 1 is rarer. A step adds bits to the minority, removes some, or does both, and
`operator_selection` chooses its size, up to half of the minority. With m the merit that a bit has shown, it is added
with weight exp(2m), and removed with weight exp(−m). A ranking divides the first weight by (rank + 5).

A swarm flips a few bits anywhere, so among thousands it seldom changes one of the minority. This stage ends after 2n
evaluations without improvement, after a quarter of the budget or 5n evaluations, or when 40% to 60% of the bits are 1.
"""

import cmath
import math
import zlib
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..cache import packed
from ..candidates import Candidate, latest_best
from ..defaults import FIRST_SHARE
from ..evaluator import Evaluator
from ..plan import Plan
from .operator_selection import ADD, REMOVE, Operator, OperatorSelection

_NEIGHBOURS = 4  # unless there are more workers
_BUDGET_PER_HISTORY = 300  # L is the budget divided by this
_PATIENCE = 2  # evaluations for each bit
_BUDGET = 5  # evaluations for each bit, if that is more than `FIRST_SHARE` of the budget
_TRIAL_SHARE = 0.05  # of those, for each start point, before the most promising continues alone
_REDRAWS = 8  # of a neighbour that was visited before
_RANK_OFFSET = 5
_ADDING = 2.0  # the factors of the merit
_REMOVING = 1.0
_NEAR_HALF = 0.1


def hill_climbing(
    plan: Plan, evaluator: Evaluator, random: np.random.Generator, start_points: list[Candidate]
) -> Iterator[None]:
    budget = plan.spec.budget
    history_length = math.ceil(budget / _BUDGET_PER_HISTORY)
    climbers = [_Climber(evaluator, random, start, history_length, plan.ranking) for start in start_points]
    end = int(max(FIRST_SHARE * budget, _BUDGET * plan.objective.n_bits))
    trial = int(_TRIAL_SHARE * min(budget, end))
    for climber in climbers:
        yield from climber.iterations(evaluator.incumbent.count + trial)
    if climbers:
        yield from max(climbers, key=_Climber.extrapolated_key).iterations(end)


class _Climber:
    def __init__(
        self,
        evaluator: Evaluator,
        random: np.random.Generator,
        start: Candidate,
        history_length: int,
        ranking: np.ndarray | None,
    ) -> None:
        self._evaluator = evaluator
        self._random = random
        self._log_priors = None if ranking is None else -np.log(np.argsort(ranking) + _RANK_OFFSET)
        self._operators = OperatorSelection(len(start.bits))
        self._seen: set[int] = set()
        self._current = start
        self._history = deque([start.key], maxlen=history_length)
        self._first = self._best = start.key

    def iterations(self, end: int) -> Iterator[None]:
        """Up to evaluation number `end`, at the latest."""
        incumbent = self._evaluator.incumbent
        patience = _PATIENCE * len(self._current.bits)
        improved_at = incumbent.count
        while incumbent.count < min(improved_at + patience, end) and not self._is_half_full():
            self._step()
            if self._current.key > self._best:
                self._best = self._current.key
                improved_at = incumbent.count
            yield

    def extrapolated_key(self) -> np.complex128:
        """Its best key, if it were to gain as much again."""
        gain = complex(self._best) - complex(self._first)
        return self._best if self._is_half_full() or not cmath.isfinite(gain) else self._best + 1j * gain.imag

    def _is_half_full(self) -> bool:
        """A swarm then does better, unless there is a ranking, which a swarm cannot use."""
        bits = self._current.bits
        return self._log_priors is None and bool(abs(np.count_nonzero(bits) / len(bits) - 1 / 2) < _NEAR_HALF)

    def _step(self) -> None:
        current = self._current
        operators, neighbours = self._neighbours(current.bits, max(_NEIGHBOURS, self._evaluator.workers()))
        found = self._evaluator.within_limits(neighbours, self._random)
        for operator, bits, key in zip(operators, found.bits, found.keys.tolist(), strict=True):
            self._operators.update(operator, current.bits, bits, _change(complex(current.key), key))
        leader = found.at(latest_best(found.keys))
        if leader.key >= current.key or leader.key >= self._history[0]:
            self._current = leader
        self._history.append(self._current.key)

    def _neighbours(self, bits: np.ndarray, count: int) -> tuple[list[Operator], np.ndarray]:
        rarer = bool(np.count_nonzero(bits) <= len(bits) / 2)
        minority = np.flatnonzero(bits == rarer)
        majority = np.flatnonzero(bits != rarer)
        sign = 1 if rarer else -1
        log_weights = sign * _ADDING * self._operators.merits(majority)
        if self._log_priors is not None:
            log_weights += sign * self._log_priors[majority]
        to_add = _WeightedSampler(majority, log_weights)
        to_remove = _WeightedSampler(minority, -sign * _REMOVING * self._operators.merits(minority))
        largest = max(len(minority) // 2, 1)

        operators = []
        neighbours = np.tile(bits, (count, 1))
        for neighbour in neighbours:
            for _ in range(_REDRAWS):
                operator = self._operators.draw(self._random, largest.bit_length())
                neighbour[:] = bits
                if operator.action != REMOVE or not len(minority):
                    neighbour[to_add.draw(self._random, self._step_size(operator, largest))] = rarer
                if operator.action != ADD and len(minority):
                    neighbour[to_remove.draw(self._random, self._step_size(operator, largest))] = not rarer
                checksum = zlib.crc32(packed(neighbour))  # a false match costs only another draw
                if checksum not in self._seen:
                    break
            self._seen.add(checksum)
            operators.append(operator)
        return operators, neighbours

    def _step_size(self, operator: Operator, largest: int) -> int:
        return min(int(2 ** (operator.log2_size + self._random.random())), largest)


class _WeightedSampler:
    """Sampling without replacement: the places with the lowest exponential variates, divided by their weights."""

    def __init__(self, places: np.ndarray, log_weights: np.ndarray) -> None:
        self._places = places
        self._inverse_weights = np.exp(-log_weights.clip(-100, 100))

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        keys = random.standard_exponential(len(self._places)) * self._inverse_weights
        return self._places[np.argpartition(keys, count - 1)[:count]]


def _change(before: complex, after: complex) -> float:
    """In the violation if that differs, else in the score."""
    return after.real - before.real if after.real != before.real else after.imag - before.imag
