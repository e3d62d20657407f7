"""Crossing good candidates, for gains that take several flips at once.

Those just below a local optimum each hold a change that costs little. Joined, such changes often pay: one item leaves
a knapsack and two others enter.
"""

from collections.abc import Generator

import numpy as np

from ..cache import packed
from ..candidates import Candidate, Candidates, best_first
from ..evaluation import Evaluator
from .optimal_mixing import tried

_PARENTS = 20  # and as many children a round
_RETRIES = 8  # further flips, for a child that has been seen before


def breed(
    evaluation: Evaluator, random: np.random.Generator, parents: Candidates, patience: int
) -> Generator[None, None, Candidate]:
    """Until `patience` children in a row have not beaten the best, or all parents tie: plateaus are for a swarm."""
    parents = _leading(parents)
    seen = {packed(bits) for bits in parents.bits}
    idle = 0
    while idle < patience and not _is_plateau(parents):
        count = max(_PARENTS, evaluation.width())
        children = _crossed(random, parents.bits, count)
        _make_new(random, children, seen)
        born = tried(evaluation, random, children)
        has_improved = born.keys.max() > parents.keys[0]
        idle = 0 if has_improved else idle + count
        parents = _leading(parents.followed_by(born))
        yield
    return parents.at(0)


def _leading(candidates: Candidates) -> Candidates:
    return candidates.take(best_first(candidates.keys)[:_PARENTS])


def _is_plateau(parents: Candidates) -> bool:
    return len(parents.keys) == _PARENTS and parents.keys[-1] == parents.keys[0]


def _crossed(random: np.random.Generator, parents: np.ndarray, count: int) -> np.ndarray:
    """Each child takes each bit from either of two parents, and has one bit flipped on average."""
    n_parents, n_bits = parents.shape
    # The parents are the best first, so the lower of two drawn places is the winner of a tournament.
    winners = random.integers(n_parents, size=(2, 2, count)).min(axis=0)
    first, second = parents[winners]
    crossing, mutation = random.random((2, count, n_bits), dtype=np.float32)
    return np.where(crossing < 0.5, first, second) ^ (mutation < 1 / n_bits)


def _make_new(random: np.random.Generator, children: np.ndarray, seen: set[bytes]) -> None:
    """Flip bits of the children that were seen before, in place, and add all to those seen."""
    count, n_bits = children.shape
    spare_flips = random.integers(n_bits, size=(count, _RETRIES)).tolist()
    for child, places in zip(children, spare_flips, strict=True):
        name = packed(child)
        while name in seen and places:
            child[places.pop()] ^= True
            name = packed(child)
        seen.add(name)
