"""The candidates that a search has evaluated already, so that none is evaluated twice."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..problems.drivers import SearchSpace

_MAX_COUNTED = 2**62
_MOST_CHOSEN = 64  # choosing more bits than this gives more than _MAX_COUNTED candidates, and is slow to compute


class Outcome(NamedTuple):
    value: float
    violation: float


def packed(bits: np.ndarray) -> bytes:
    return np.packbits(bits).tobytes()


def unpacked(octets: Any, n_bits: int) -> np.ndarray:
    return np.unpackbits(np.frombuffer(octets, np.uint8), count=n_bits).view(bool)


@dataclass
class Cache:
    """Candidates of one key are the same to the objective. `size` is the number of all possible keys."""

    size: float
    key: Callable[[np.ndarray], Hashable] = packed
    known: dict[Hashable, Outcome] = field(default_factory=dict)

    @property
    def is_complete(self) -> bool:
        return len(self.known) >= self.size

    def has(self, bits: np.ndarray) -> bool:
        return self.key(bits) in self.known


def count_candidates(space: SearchSpace) -> float:
    """How many bit strings meet the limits on ones; infinite if no search could try them all."""
    count = 0
    for ones in range(space.min_ones, space.max_ones + 1):
        if min(ones, space.n_bits - ones) > _MOST_CHOSEN:
            return math.inf
        count += math.comb(space.n_bits, ones)
        if count > _MAX_COUNTED:
            return math.inf
    return count
