"""Restarts, and moving as one the bits that their bests show to belong together.

A restart climbs from random bits, trying each once. Bits that end up agreeing across restarts are clustered into a
linkage tree, and a candidate then takes whole clusters from others wherever that does no harm: Thierens and Bosman's
optimal mixing.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..candidates import Candidate, Candidates
from ..evaluation import Evaluator

MAX_BITS = 2_000  # the tree takes memory and time by the square
_MAX_MEMBERS = 256
_SMALL_CLUSTER = 8  # bits; a larger one has too many patterns for any to be common
_PATTERNS = 4  # tried on the best, for each small cluster
_NO_ENTROPY = 1e-9


class Population:
    """Where the restarts have ended."""

    def __init__(self, evaluation: Evaluator, random: np.random.Generator) -> None:
        self._evaluation = evaluation
        self._random = random
        self._members = Candidates.none(evaluation.problem.n_bits)

    def restart(self, count: int) -> Iterator[None]:
        """So many climbs side by side, each trying the bits in an order of its own."""
        n_bits = self._evaluation.problem.n_bits
        climbers = self._tried(self._random.random((count, n_bits)) < 0.5)
        yield
        orders = self._random.permuted(np.tile(np.arange(n_bits), (count, 1)), axis=1)
        for places in orders.T:
            flipped = climbers.bits.copy()
            flipped[np.arange(count), places] ^= True
            trials = self._tried(flipped)
            is_no_worse = trials.keys >= climbers.keys
            climbers.bits[is_no_worse] = trials.bits[is_no_worse]
            climbers.keys[is_no_worse] = trials.keys[is_no_worse]
            yield
        self._members = self._members.followed_by(climbers).take(slice(-_MAX_MEMBERS, None))

    def improve(self, best: Candidate) -> Generator[None, None, Candidate]:
        """Mix into the best and into the leading restart, which may lie in a better basin. Returns the better."""
        members = self._members
        best = yield from self._mixed(best, donors=members.bits)
        row = members.keys.argmax()
        leader = yield from self._mixed(members.at(row), donors=np.vstack([members.bits, best.bits]))
        members.bits[row] = leader.bits
        members.keys[row] = leader.key
        return leader if leader.key > best.key else best

    def _mixed(self, candidate: Candidate, donors: np.ndarray) -> Generator[None, None, Candidate]:
        """Try the donors' commonest other patterns of each cluster on one candidate."""
        for cluster in linkage_tree(donors):
            patterns = self._commonest_first(donors[:, cluster])
            is_other = (patterns != candidate.bits[cluster]).any(axis=1)
            most = _PATTERNS if len(cluster) <= _SMALL_CLUSTER else 1
            others = patterns[is_other][:most]
            if not len(others):
                continue
            changed = np.tile(candidate.bits, (len(others), 1))
            changed[:, cluster] = others
            trials = self._tried(changed)
            if trials.keys.max() >= candidate.key:
                candidate = trials.at(trials.keys.argmax())
            yield
        return Candidate(candidate.bits.copy(), candidate.key)

    def _commonest_first(self, rows: np.ndarray) -> np.ndarray:
        """The distinct rows. Those that are equally common come in random order."""
        patterns, counts = np.unique(rows, axis=0, return_counts=True)
        return patterns[np.argsort(-counts - self._random.random(len(counts)))]

    def _tried(self, bits: np.ndarray) -> Candidates:
        return tried(self._evaluation, self._random, bits)


def tried(evaluation: Evaluator, random: np.random.Generator, bits: np.ndarray) -> Candidates:
    """The candidates as they were evaluated, within the limits on ones."""
    problem = evaluation.problem
    if problem.min_ones > 0 or problem.max_ones < problem.n_bits:
        # The ones come first and then the zeros, each in random order. As many as are allowed are then set.
        priorities = bits + random.random(bits.shape) / 2
        ones = np.count_nonzero(bits, axis=1)
        allowed_ones = ones.clip(problem.min_ones, problem.max_ones)
        if (ones != allowed_ones).any():
            bits = np.argsort(np.argsort(-priorities, axis=1), axis=1) < allowed_ones[:, None]
    found = evaluation.ranked(bits)
    return Candidates(found.bits.copy(), found.keys)  # the stages edit theirs, and a repair may reuse its array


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
    """For each two bits, 1 minus their mutual information as a share of their joint entropy."""
    from scipy.special import entr

    bits = members.astype(np.float64)
    ones = bits.mean(axis=0)
    both = bits.T @ bits / len(bits)
    first_only = ones[:, None] - both
    second_only = ones - both
    neither = 1 - ones[:, None] - ones + both
    joint = sum(entr(np.maximum(share, 0)) for share in (both, first_only, second_only, neither))
    single = entr(ones) + entr(1 - ones)
    distances = 2 - (single[:, None] + single) / np.maximum(joint, _NO_ENTROPY)
    # Bits that never vary say nothing of each other. The rounding lets equal distances tie on any machine.
    return np.where(joint > _NO_ENTROPY, distances, 1).clip(0, 1).round(9)
