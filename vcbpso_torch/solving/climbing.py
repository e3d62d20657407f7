"""A climb among candidates that have few ones, or few zeros, in steps that are in proportion to those few.

A swarm flips a few bits at a time wherever they lie, so among thousands it seldom touches one of the few.
"""

import math
import zlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .cache import packed
from .evaluation import Evaluation
from .mixing import tried
from .ranking import Candidate, latest_best
from .tally import Tally

_REDRAWS = 8  # of a step that leads where the climb has been
_EXPLORATION = 0.3  # the share of steps whose kind is drawn with no regard to what has paid
_FADING = 0.9  # of a kind's record, each time that it is tried
_PRIOR_TRIES = 0.3
_BUDGET_PER_MEMORY = 150
_RANK_OFFSET = 5  # the chance of a bit goes by 1 / (its rank + this)
_ADD, _DROP, _BOTH = _ACTIONS = range(3)


class Manner(NamedTuple):
    """How a climb goes about it. The defaults are for a black box."""

    steps: int = 2  # that a round tries, unless more can be evaluated at once
    memory: int = 1  # it takes a step that is no worse than where it is, or than where it was so many rounds before
    ranking: np.ndarray | None = None  # the ones that it adds come mostly from the top of this

    @classmethod
    def for_features(cls, ranking: np.ndarray, budget: int) -> "Manner":
        """A model's error moves in steps, and the penalty bars the way across each plateau. So it looks back."""
        return cls(steps=4, memory=math.ceil(budget / _BUDGET_PER_MEMORY), ranking=ranking)


class _Kind(NamedTuple):
    action: int  # what it does to the few
    octave: int  # it changes from 2 ** octave bits to twice as many


class _Payoffs:
    """What each kind of step has gained lately."""

    def __init__(self, n_bits: int) -> None:
        self._gains = np.zeros((len(_ACTIONS), n_bits.bit_length()))
        self._tries = np.zeros_like(self._gains)

    def draw(self, random: np.random.Generator, octaves: int) -> _Kind:
        rates = (self._gains[:, :octaves] / (self._tries[:, :octaves] + _PRIOR_TRIES)).ravel()
        if rates.max() == 0 or random.random() < _EXPLORATION:
            place = random.integers(len(rates))
        else:
            sums = (rates / rates.max()).cumsum()
            place = sums.searchsorted(random.random() * sums[-1], side="right")
        return _Kind(*divmod(int(place), octaves))

    def note(self, kind: _Kind, before: complex, after: complex) -> None:
        gain = after.real - before.real if after.real != before.real else after.imag - before.imag
        self._gains[kind] = _FADING * self._gains[kind] + (1 - _FADING) * (gain if 0 < gain < math.inf else 0.0)
        self._tries[kind] = _FADING * self._tries[kind] + 1


class Climb:
    def __init__(
        self, evaluation: Evaluation, tally: Tally, random: np.random.Generator, manner: Manner, start: Candidate
    ) -> None:
        self._evaluation = evaluation
        self._tally = tally
        self._random = random
        self._manner = manner
        self._reluctance = None if manner.ranking is None else np.argsort(manner.ranking) + _RANK_OFFSET
        self._payoffs = _Payoffs(len(start.bits))
        self._seen: set[int] = set()
        self._place = start
        self._earlier = deque([start.key], maxlen=manner.memory)
        self.best = start.key

    def rounds(self, patience: int, end: int) -> Iterator[None]:
        """Up to evaluation number `end`, until `patience` in a row bring it nothing, or until the few are many."""
        tally = self._tally
        improved_at = tally.count
        while tally.count < min(improved_at + patience, end) and not self._is_middling():
            self._step()
            if self._place.key > self.best:
                self.best = self._place.key
                improved_at = tally.count
            yield

    def _is_middling(self) -> bool:
        """With a ranking, it has something that a swarm lacks at any size."""
        bits = self._place.bits
        return self._reluctance is None and bool(abs(np.count_nonzero(bits) / len(bits) - 1 / 2) < 1 / 4)

    def _step(self) -> None:
        place = self._place
        kinds, steps = self._new_steps(place.bits, max(self._manner.steps, self._evaluation.width()))
        found = tried(self._evaluation, self._random, steps)
        for kind, key in zip(kinds, found.keys.tolist(), strict=True):
            self._payoffs.note(kind, complex(place.key), key)
        leader = found.at(latest_best(found.keys))
        if leader.key >= place.key or leader.key >= self._earlier[0]:
            self._place = leader
        self._earlier.append(self._place.key)

    def _new_steps(self, bits: np.ndarray, count: int) -> tuple[list[_Kind], np.ndarray]:
        rarer = bool(np.count_nonzero(bits) <= len(bits) / 2)
        few = np.flatnonzero(bits == rarer)
        many = np.flatnonzero(bits != rarer)
        longest = max(len(few) // 2, 1)
        kinds = []
        steps = np.tile(bits, (count, 1))
        for step in steps:
            for _ in range(_REDRAWS):
                kind = self._payoffs.draw(self._random, longest.bit_length())
                step[:] = bits
                if kind.action != _DROP or not len(few):
                    step[self._some(many, kind, longest, by_rank=rarer)] = rarer
                if kind.action != _ADD and len(few):
                    step[self._some(few, kind, longest, by_rank=False)] = not rarer
                name = zlib.crc32(packed(step))  # a false match costs only another draw
                if name not in self._seen:
                    break
            self._seen.add(name)
            kinds.append(kind)
        return kinds, steps

    def _some(self, places: np.ndarray, kind: _Kind, longest: int, by_rank: bool) -> np.ndarray:
        count = min(int(2 ** (kind.octave + self._random.random())), longest)
        if self._reluctance is None or not by_rank:
            return self._random.choice(places, count, replace=False)
        waits = self._random.standard_exponential(len(places)) * self._reluctance[places]
        return places[np.argpartition(waits, count - 1)[:count]]
