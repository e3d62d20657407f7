"""Random restarts, followed by gene-pool optimal mixing over a linkage tree (Thierens and Bosman, 2011).

A restart is a hill climber that starts from random bits and tries each flip once. Up to 24 run side by side, and the
last 256 results form the population. The linkage tree clusters the bits by average linkage, with the distance

    d(a, b) = 1 − I(a; b) / H(a, b)

where I is the mutual information of two bits in the population, and H is their joint entropy. For each cluster, a
candidate then tries the population's most common other patterns, and keeps the best if it is no worse. It tries 4
patterns for a cluster of up to 8 bits, and 1 for a larger one.
"""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from ..candidates import Candidate, Candidates, distinct_rows
from ..evaluator import Evaluator

MAX_BITS = 2_000  # the tree's memory and time grow with the square
_RESTARTS = 24
_MAX_MEMBERS = 256
_SMALL_CLUSTER = 8  # bits; a larger one has too many patterns for any to be common
_PATTERNS = 4
_NO_ENTROPY = 1e-9


class Population:
    """The results of the restarts so far."""

    def __init__(self, evaluator: Evaluator, random: np.random.Generator) -> None:
        self._evaluator = evaluator
        self._random = random
        self._n_bits = evaluator.objective.n_bits
        self._members = Candidates.none(self._n_bits)

    def restart_and_mix(self, best: Candidate, evaluations_left: int) -> Generator[None, None, Candidate]:
        """Mix into the best, and into the best restart, which may lie in a better basin. Returns the better."""
        if evaluations_left <= 4 * self._n_bits:
            return best
        # A restart costs n evaluations, and two thirds of what is left are kept for the mixing.
        affordable = min(_RESTARTS, evaluations_left // (3 * self._n_bits))
        yield from self._restart(max(self._evaluator.workers(), affordable))
        members = self._members
        best = yield from self._mixed(best, donors=members.bits)
        row = members.keys.argmax()
        leader = yield from self._mixed(members.at(row), donors=np.vstack([members.bits, best.bits]))
        members.bits[row] = leader.bits
        members.keys[row] = leader.key
        return leader if leader.key > best.key else best

    def _restart(self, count: int) -> Iterator[None]:
        """Each hill climber tries the bits in an order of its own."""
        climbers = self._evaluate(self._random.random((count, self._n_bits)) < 0.5)
        yield
        orders = self._random.permuted(np.tile(np.arange(self._n_bits), (count, 1)), axis=1)
        rows = np.arange(count)
        for places in orders.T:
            flipped = climbers.bits.copy()
            flipped[rows, places] ^= True
            trials = self._evaluate(flipped)
            is_no_worse = trials.keys >= climbers.keys
            np.copyto(climbers.bits, trials.bits, where=is_no_worse[:, None])
            np.copyto(climbers.keys, trials.keys, where=is_no_worse)
            yield
        self._members = self._members.followed_by(climbers).take(slice(-_MAX_MEMBERS, None))

    def _mixed(self, candidate: Candidate, donors: np.ndarray) -> Generator[None, None, Candidate]:
        for cluster in linkage_tree(donors):
            own = candidate.bits[cluster].tobytes()
            patterns = self._most_common_first(donors.take(cluster, axis=1))
            most = _PATTERNS if len(cluster) <= _SMALL_CLUSTER else 1
            others = list(islice((pattern for pattern in patterns if pattern.tobytes() != own), most))
            if not others:
                continue
            changed = candidate.bits[None].repeat(len(others), axis=0)
            changed[:, cluster] = others
            trials = self._evaluate(changed)
            best_trial = trials.at(trials.keys.argmax())
            if best_trial.key >= candidate.key:
                candidate = best_trial
            yield
        return Candidate(candidate.bits.copy(), candidate.key)

    def _most_common_first(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """The distinct rows. Those that are equally common come in random order."""
        first_rows, counts = distinct_rows(rows)
        priorities = counts + self._random.random(len(counts))
        return (rows[first_rows[place]] for place in (-priorities).argsort().tolist())

    def _evaluate(self, bits: np.ndarray) -> Candidates:
        return self._evaluator.within_limits(bits, self._random)


def linkage_tree(members: np.ndarray) -> list[np.ndarray]:
    """Clusters of bits, the tightest first. Single bits and the cluster of all are left out."""
    from scipy.cluster.hierarchy import linkage

    n_bits = members.shape[1]
    if n_bits == 1:
        return []
    merges = linkage(_distances(members)[np.triu_indices(n_bits, 1)], "average")
    clusters = [[bit] for bit in range(n_bits)]
    needless = set(range(n_bits))
    for left, right, distance, _ in merges.tolist():
        clusters.append(clusters[int(left)] + clusters[int(right)])
        if distance == 0:  # its parts never differ, so they need not be tried alone
            needless |= {int(left), int(right)}
    return [np.array(cluster) for place, cluster in enumerate(clusters[:-1]) if place not in needless]


def _distances(members: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    ones = members.mean(axis=0)
    # A matrix product would give the same counts, but leave the threads of BLAS spinning on every other core.
    words = np.packbits(np.pad(members, ((0, -len(members) % 64), (0, 0))), axis=0).T.copy().view(np.uint64)
    both = sum(np.bitwise_count(word[:, None] & word).astype(np.int32) for word in words.T) / len(members)
    first_only = ones[:, None] - both
    second_only = ones - both
    neither = 1 - ones[:, None] - ones + both
    joint = sum(entr(np.maximum(share, 0)) for share in (both, first_only, second_only, neither))
    single = entr(ones) + entr(1 - ones)
    distances = 2 - (single[:, None] + single) / np.maximum(joint, _NO_ENTROPY)
    # Bits that never vary say nothing of each other. The rounding lets equal distances tie on any machine.
    return np.where(joint > _NO_ENTROPY, distances, 1).clip(0, 1).round(9)
