"""What a climb learns from its steps: which kinds of step pay, and which bits are worth having."""

import math
from typing import NamedTuple

import numpy as np

ADD, DROP, BOTH = _ACTIONS = range(3)
_EXPLORATION = 0.3  # the share of steps whose kind is drawn with no regard to what has paid
_FADING = 0.9  # of a kind's record, each time that it is tried
_PRIOR_TRIES = 0.3
_FEWEST_TRIES = 3  # of a kind, before a change can be called unusual for it
_LARGEST_CHANGE = 1e150  # whose square is still finite


class Kind(NamedTuple):
    action: int  # what a step does to the few
    octave: int  # it changes from 2 ** octave bits to twice as many


class _Record:
    """Of the recent steps of one kind."""

    def __init__(self) -> None:
        self.payoff = 0.0  # the gain of a step, where a loss counts as none
        self._gains = 0.0
        self._faded_tries = 0.0
        self._tries = 0
        self._mean = 0.0
        self._variance = 0.0

    def note(self, change: float) -> float:
        """Returns by how many deviations it is better than usual."""
        self._gains = _FADING * self._gains + max(change, 0.0)
        self._faded_tries = _FADING * self._faded_tries + 1
        self.payoff = self._gains / (self._faded_tries + _PRIOR_TRIES)

        self._tries += 1
        weight = max(1 / self._tries, 1 - _FADING)
        surprise = change - self._mean
        self._mean += weight * surprise
        self._variance += weight * (surprise**2 - self._variance)
        return surprise / math.sqrt(self._variance) if self._tries >= _FEWEST_TRIES and self._variance > 0 else 0.0


class Experience:
    def __init__(self, n_bits: int) -> None:
        self._records = {
            Kind(action, octave): _Record() for octave in range(n_bits.bit_length()) for action in _ACTIONS
        }
        self._credits = np.zeros(n_bits)
        self._weights = np.ones(n_bits)

    def draw_kind(self, random: np.random.Generator, octaves: int) -> Kind:
        kinds = list(self._records)[: octaves * len(_ACTIONS)]
        sums = np.cumsum([self._records[kind].payoff for kind in kinds])
        if sums[-1] == 0 or random.random() < _EXPLORATION:
            return kinds[random.integers(len(kinds))]
        return kinds[sums.searchsorted(random.random() * sums[-1])]

    def merits(self, places: np.ndarray) -> np.ndarray:
        """How much better things went with a one in each of these places than with a zero, in deviations."""
        return self._credits[places] / np.sqrt(self._weights[places])

    def note(self, kind: Kind, before: np.ndarray, after: np.ndarray, change: float) -> None:
        """The bits that a step changed share the credit, or the blame, for how it went."""
        surprise = self._records[kind].note(change if abs(change) < _LARGEST_CHANGE else 0.0)
        changed = np.flatnonzero(before != after)
        if len(changed):
            self._credits[changed] += np.where(after[changed], surprise, -surprise) / math.sqrt(len(changed))
            self._weights[changed] += 1 / len(changed)
