"""Restarts, and moving as one the bits that their bests show to belong together.

A restart climbs from random bits, trying each once. Bits that end up agreeing across restarts are clustered into a
linkage tree, and a candidate then takes whole clusters from others wherever that does no harm: Thierens and Bosman's
optimal mixing.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from .evaluation import Evaluation, ranking

MAX_BITS = 2_000  # the tree takes memory and time by the square
_MAX_MEMBERS = 256
_PATTERNS = 4  # tried on the best, for each cluster


class Candidate(NamedTuple):
    bits: np.ndarray
    key: complex  # as `ranking` gives it


class Candidates(NamedTuple):
    bits: np.ndarray  # bool [N, n_bits]
    keys: np.ndarray


class Population:
    def __init__(self, evaluation: Evaluation, random: np.random.Generator) -> None:
        self._evaluation, self._random = evaluation, random
        self.bits = np.zeros((0, evaluation.problem.n_bits), dtype=bool)
        self.keys = np.zeros(0, dtype=complex)

    def add(self, bits: np.ndarray, keys: np.ndarray) -> None:
        self.bits, self.keys = (
            np.concatenate([self.bits, bits])[-_MAX_MEMBERS:],
            np.append(self.keys, keys)[-_MAX_MEMBERS:],
        )

    def restart(self, count: int) -> Iterator[None]:
        n_bits, rows = self.bits.shape[1], np.arange(count)
        bits, keys = tried(self._evaluation, self._random, self._random.random((count, n_bits)) < 0.5)
        yield
        for places in self._random.permuted(np.tile(np.arange(n_bits), (count, 1)), axis=1).T:
            trials = bits.copy()
            trials[rows, places] ^= True
            trials, outcome = tried(self._evaluation, self._random, trials)
            bits[outcome >= keys], keys = trials[outcome >= keys], np.maximum(outcome, keys)
            yield
        self.add(bits, keys)

    def improve(self, best: Candidate) -> Generator[None, None, Candidate]:
        """Mix into the best and into the leading restart, which may lie in a better basin. Returns the better."""
        best, row = (yield from self._mixed(*best, self.bits)), self.keys.argmax()
        leader = yield from self._mixed(self.bits[row], self.keys[row], np.vstack([self.bits, best.bits]))
        self.bits[row], self.keys[row] = leader
        return leader if np.greater(leader.key, best.key) else best

    def _mixed(self, bits: np.ndarray, key: complex, donors: np.ndarray) -> Generator[None, None, Candidate]:
        """Try the donors' commonest other patterns of each cluster on one candidate."""
        for cluster in linkage_tree(donors):
            patterns, counts = np.unique(donors[:, cluster], axis=0, return_counts=True)
            order = np.argsort(-counts - self._random.random(len(counts)))
            others = patterns[order][(patterns[order] != bits[cluster]).any(axis=1)][
                : _PATTERNS if len(cluster) <= 8 else 1
            ]
            if len(others):
                trials = np.tile(bits, (len(others), 1))
                trials[:, cluster] = others
                trials, outcome = tried(self._evaluation, self._random, trials)
                if outcome.max() >= key:
                    bits, key = trials[outcome.argmax()], outcome.max()
                yield
        return Candidate(bits.copy(), key)


def tried(evaluation: Evaluation, random: np.random.Generator, bits: np.ndarray) -> Candidates:
    """The candidates as they were evaluated, within the limits on ones."""
    problem = evaluation.problem
    if (problem.min_ones, problem.max_ones) != (0, problem.n_bits):
        places = np.argsort(np.argsort(-(bits + random.random(bits.shape) / 2), axis=1), axis=1)
        bits = places < bits.sum(axis=1, keepdims=True).clip(problem.min_ones, problem.max_ones)
    bits, values, violations = evaluation.outcomes(bits)
    return Candidates(bits.copy(), ranking(values, violations, evaluation.sign))


def linkage_tree(members: np.ndarray) -> list[np.ndarray]:
    """Clusters of bits, the tightest first, by their mutual information as a share of their joint entropy."""
    from scipy.cluster.hierarchy import linkage
    from scipy.special import entr

    x, n_bits = members.astype(np.float64), members.shape[1]
    ones, both = x.mean(axis=0), x.T @ x / len(x)
    shares = (both, ones[:, None] - both, ones - both, 1 - ones[:, None] - ones + both)
    joint, single = sum(entr(np.maximum(share, 0)) for share in shares), entr(ones) + entr(1 - ones)
    distances = np.where(joint > 1e-9, 2 - (single[:, None] + single) / np.maximum(joint, 1e-9), 1).clip(0, 1).round(9)
    merges = linkage(distances[np.triu_indices(n_bits, 1)], "average") if n_bits > 1 else np.zeros((0, 4))
    clusters, heights, needless = [[bit] for bit in range(n_bits)], [0.0] * n_bits, set(range(n_bits))
    for left, right, height, _ in merges.tolist():
        clusters.append(clusters[int(left)] + clusters[int(right)])
        heights.append(height)
        if height == 0:  # its parts never differ
            needless |= {int(left), int(right)}
    return [np.array(cluster) for place, cluster in enumerate(clusters[:-1]) if place not in needless]
