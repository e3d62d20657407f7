"""The best subset of each size, by Pareto optimisation for subset selection (Qian, Yu and Zhou, 2015).

An archive holds the subset with the lowest error of each size. The parents come from those that no smaller subset
beats, by tournaments on the error. A child is a parent with a few features added, removed or swapped. No subset is
evaluated twice, and all are evaluated if the budget allows.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.progress import working_time

_CHILDREN = 40  # of a generation
_TOURNAMENT = 4  # so many subsets of the front compete to be a parent
_ANY_PARENT = 0.1  # the share whose parent may be any subset of the archive
_CHILDREN_PER_EVALUATION = 4  # at most; near a small front, almost every child has been evaluated before
_RANK_OFFSET = 20  # a feature is added with the weight 1 / (its rank + this)


class SubsetSpace(NamedTuple):
    ranking: np.ndarray  # the features from the most promising down
    n_kept: int  # so many first features of the ranking are in every subset
    sizes: range

    def count(self, limit: int) -> int:
        """The number of subsets, or a number above the limit."""
        total = 0
        for size in self.sizes:
            total += math.comb(len(self.ranking) - self.n_kept, size - self.n_kept)
            if total > limit:
                break
        return total

    def all_subsets(self) -> np.ndarray:
        kept, free = np.split(self.ranking, [self.n_kept])
        choices = (chosen for size in self.sizes for chosen in itertools.combinations(free, size - self.n_kept))
        return np.array([np.isin(np.arange(len(self.ranking)), [*kept, *chosen]) for chosen in choices])


class ScoredSubset(NamedTuple):
    error: float
    bits: np.ndarray


class SizeArchive:
    def __init__(self, errors_of: Callable[[np.ndarray], np.ndarray], sizes: range, budget: int) -> None:
        self.best: dict[int, ScoredSubset] = {}
        self.remaining = budget
        self._errors_of = errors_of
        self._sizes = sizes
        self._seen: set[bytes] = set()

    def offer(self, subsets: np.ndarray) -> None:
        """Evaluate those that are new and allowed."""
        keys = map(np.ndarray.tobytes, np.packbits(subsets, axis=1))
        sizes = subsets.sum(axis=1).tolist()
        new = {key: row for row, key in enumerate(keys) if key not in self._seen and sizes[row] in self._sizes}
        rows = list(new.values())[: self.remaining]
        self._seen.update(new)
        self.remaining -= len(rows)
        for row, error in zip(rows, self._errors_of(subsets[rows]).tolist() if rows else [], strict=True):
            if sizes[row] not in self.best or error <= self.best[sizes[row]].error:  # equal steps cross plateaus
                self.best[sizes[row]] = ScoredSubset(error, subsets[row].copy())

    def by_size(self) -> list[ScoredSubset]:
        return [self.best[size] for size in sorted(self.best)]


def is_non_dominated(errors: np.ndarray) -> np.ndarray:
    """For subsets from the smallest up: whether each is better than all smaller ones."""
    return np.append(True, errors[1:] < np.minimum.accumulate(errors)[:-1])


def best_of_each_size(
    errors_of: Callable[[np.ndarray], np.ndarray],
    space: SubsetSpace,
    starts: np.ndarray,
    budget: int,
    seconds: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Bool [sizes that were reached, features], from the smallest up. The starts are always evaluated."""
    deadline = working_time() + seconds
    archive = SizeArchive(errors_of, space.sizes, max(budget, len(starts)))
    archive.offer(starts)
    if seconds == math.inf and space.count(budget) <= budget:
        archive.offer(space.all_subsets())
    else:
        for _ in range(0, _CHILDREN_PER_EVALUATION * budget, _CHILDREN):
            if not archive.remaining or working_time() >= deadline:
                break
            archive.offer(_children(archive.by_size(), space, random))
    return np.array([subset.bits for subset in archive.by_size()])


def _children(archive: list[ScoredSubset], space: SubsetSpace, random: np.random.Generator) -> np.ndarray:
    subsets = np.array([subset.bits for subset in archive])
    front = np.flatnonzero(is_non_dominated(np.array([subset.error for subset in archive])))
    places = random.choice(front, (_TOURNAMENT, _CHILDREN)).max(axis=0)  # the larger has the lower error
    is_any = random.random(_CHILDREN) < _ANY_PARENT
    places[is_any] = random.integers(len(subsets), size=is_any.sum())
    children = subsets[places]

    free = space.ranking[space.n_kept :]
    weights = 1 / (np.arange(len(free)) + _RANK_OFFSET)
    for child in children:
        inside = np.flatnonzero(child[free])
        additions, removals = _changes(random)
        odds = np.where(child[free], 0.0, weights).cumsum()
        added = np.searchsorted(odds, odds[-1] * random.random(additions), side="right")
        child[free[added[added < len(free)]]] = True
        child[free[random.permutation(inside)[:removals]]] = False
    return children


def _changes(random: np.random.Generator) -> tuple[int, int]:
    """How many features to add and to remove. Each of a geometric number of moves adds, removes or swaps one."""
    moves = random.integers(3, size=random.geometric(0.6))
    return int((moves != 0).sum()), int((moves != 1).sum())
