"""A climb among candidates that have few ones, or few zeros, in steps that are in proportion to those few.

A swarm flips a few bits at a time wherever they lie, so among thousands it seldom touches one of the few.
"""

import cmath
import zlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..cache import packed
from ..candidates import Candidate, latest_best
from ..evaluation import Evaluator
from ..incumbent import Incumbent
from .operator_selection import ADD, DROP, Experience, Kind
from .optimal_mixing import tried

_STEPS = 4  # that a round tries, unless more can be evaluated at once
_REDRAWS = 8  # of a step that leads where the climb has been
_RANK_OFFSET = 5  # a bit's chance to be added goes by 1 / (its rank + this)
_ADDING = 2.0  # and by e to the power of its merit times this
_DROPPING = 1.0
_MIDDLING = 0.1  # how near to a half the share of ones may come, before a swarm does better


class Guidance(NamedTuple):
    """A climb takes a step that is no worse than where it is, or than where it was `memory` rounds before."""

    memory: int
    ranking: np.ndarray | None  # of the bits, from the most promising down


class Climb:
    def __init__(
        self,
        evaluation: Evaluator,
        incumbent: Incumbent,
        random: np.random.Generator,
        guidance: Guidance,
        start: Candidate,
    ) -> None:
        self._evaluation = evaluation
        self._incumbent = incumbent
        self._random = random
        ranking = guidance.ranking
        self._log_priors = None if ranking is None else -np.log(np.argsort(ranking) + _RANK_OFFSET)
        self._experience = Experience(len(start.bits))
        self._seen: set[int] = set()
        self._place = start
        self._earlier = deque([start.key], maxlen=guidance.memory)
        self._first = self._best = start.key

    def rounds(self, patience: int, end: int) -> Iterator[None]:
        """Up to evaluation number `end`, until `patience` in a row bring it nothing, or until the few are many."""
        incumbent = self._incumbent
        improved_at = incumbent.count
        while incumbent.count < min(improved_at + patience, end) and not self._is_middling():
            self._step()
            if self._place.key > self._best:
                self._best = self._place.key
                improved_at = incumbent.count
            yield

    def prospect(self) -> np.complex128:
        """Its best key, if it were to gain as much again."""
        gain = complex(self._best) - complex(self._first)
        return self._best if self._is_middling() or not cmath.isfinite(gain) else self._best + 1j * gain.imag

    def _is_middling(self) -> bool:
        """With a ranking, it has something that a swarm lacks at any size."""
        bits = self._place.bits
        return self._log_priors is None and bool(abs(np.count_nonzero(bits) / len(bits) - 1 / 2) < _MIDDLING)

    def _step(self) -> None:
        place = self._place
        kinds, steps = self._new_steps(place.bits, max(_STEPS, self._evaluation.width()))
        found = tried(self._evaluation, self._random, steps)
        for kind, bits, key in zip(kinds, found.bits, found.keys.tolist(), strict=True):
            self._experience.note(kind, place.bits, bits, _change(complex(place.key), key))
        leader = found.at(latest_best(found.keys))
        if leader.key >= place.key or leader.key >= self._earlier[0]:
            self._place = leader
        self._earlier.append(self._place.key)

    def _new_steps(self, bits: np.ndarray, count: int) -> tuple[list[Kind], np.ndarray]:
        rarer = bool(np.count_nonzero(bits) <= len(bits) / 2)
        few = np.flatnonzero(bits == rarer)
        many = np.flatnonzero(bits != rarer)
        sign = 1 if rarer else -1
        log_odds = sign * _ADDING * self._experience.merits(many)
        if self._log_priors is not None:
            log_odds += sign * self._log_priors[many]
        to_add = _Urn(many, log_odds)
        to_drop = _Urn(few, -sign * _DROPPING * self._experience.merits(few))
        longest = max(len(few) // 2, 1)

        kinds = []
        steps = np.tile(bits, (count, 1))
        for step in steps:
            for _ in range(_REDRAWS):
                kind = self._experience.draw_kind(self._random, longest.bit_length())
                step[:] = bits
                if kind.action != DROP or not len(few):
                    step[to_add.draw(self._random, self._length(kind, longest))] = rarer
                if kind.action != ADD and len(few):
                    step[to_drop.draw(self._random, self._length(kind, longest))] = not rarer
                name = zlib.crc32(packed(step))  # a false match costs only another draw
                if name not in self._seen:
                    break
            self._seen.add(name)
            kinds.append(kind)
        return kinds, steps

    def _length(self, kind: Kind, longest: int) -> int:
        return min(int(2 ** (kind.octave + self._random.random())), longest)


class _Urn:
    """Places, to be drawn by their odds."""

    def __init__(self, places: np.ndarray, log_odds: np.ndarray) -> None:
        self._places = places
        self._mean_waits = np.exp(-log_odds.clip(-100, 100))

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        waits = random.standard_exponential(len(self._places)) * self._mean_waits
        return self._places[np.argpartition(waits, count - 1)[:count]]


def _change(before: complex, after: complex) -> float:
    """In the violation if that differs, else in the score."""
    return after.real - before.real if after.real != before.real else after.imag - before.imag
