"""A (μ + λ) genetic algorithm, for improvements that take several flips at once.

Each child has two parents, which are chosen by binary tournament. It is made by uniform crossover, and then by bit-flip
mutation with probability 1 / n. A child that was seen before gets up to 8 more flips. The best μ of the parents and
children survive. μ = λ = 20, and the stage ends after 12n evaluations without improvement.

Candidates just below a local optimum each have a change that costs little. Two such changes together often improve it,
as when one item leaves a knapsack and two others enter.
"""

from collections.abc import Generator

import numpy as np

from ..candidates import Candidate, Candidates, best_first
from ..evaluator import Evaluator

_POPULATION = 20  # μ, and λ unless there are more workers
_EXTRA_FLIPS = 8
_PATIENCE = 12  # evaluations for each bit


def genetic_algorithm(
    evaluator: Evaluator, random: np.random.Generator, parents: Candidates
) -> Generator[None, None, Candidate]:
    """Returns its best. It also ends if all parents tie, since a swarm does better on a plateau."""
    patience = _PATIENCE * evaluator.objective.n_bits
    parents = _survivors(parents)
    seen = set(_as_integers(parents.bits))
    idle = 0
    while idle < patience and not _is_plateau(parents):
        count = max(_POPULATION, evaluator.workers())
        bits = _offspring(random, parents.bits, count)
        _avoid_duplicates(random, bits, seen)
        children = evaluator.within_limits(bits, random)
        has_improved = children.keys.max() > parents.keys[0]
        idle = 0 if has_improved else idle + count
        parents = _survivors(parents.followed_by(children))
        yield
    return parents.at(0)


def _survivors(candidates: Candidates) -> Candidates:
    return candidates.take(best_first(candidates.keys)[:_POPULATION])


def _is_plateau(parents: Candidates) -> bool:
    return len(parents.keys) == _POPULATION and parents.keys[-1] == parents.keys[0]


def _offspring(random: np.random.Generator, parents: np.ndarray, count: int) -> np.ndarray:
    n_parents, n_bits = parents.shape
    # The parents are the best first, so the lower of two drawn places is the winner of a tournament.
    winners = random.integers(n_parents, size=(2, 2, count)).min(axis=0)
    first, second = parents[winners]
    crossover, mutation = random.random((2, count, n_bits), dtype=np.float32)
    return np.where(crossover < 0.5, first, second) ^ (mutation < 1 / n_bits)


def _avoid_duplicates(random: np.random.Generator, children: np.ndarray, seen: set[int]) -> None:
    """Flip bits of the children that were seen before, in place, and add all to those seen."""
    count, n_bits = children.shape
    extra_flips = random.integers(n_bits, size=(count, _EXTRA_FLIPS)).tolist()
    for row, (child, places) in enumerate(zip(_as_integers(children), extra_flips, strict=True)):
        while child in seen and places:
            place = places.pop()
            child ^= 1 << place
            children[row, place] = child >> place & 1
        seen.add(child)


def _as_integers(bits: np.ndarray) -> list[int]:
    """An integer for each row, whose binary digit k is the row's bit k."""
    octets = np.packbits(bits, axis=1, bitorder="little")
    return [int.from_bytes(row, "little") for row in octets.view(f"V{octets.shape[1]}")[:, 0].tolist()]
