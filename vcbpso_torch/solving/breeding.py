"""Crossing good candidates, for gains that take several flips at once.

Those just below a local optimum each hold a change that costs little. Joined, such changes often pay: one item leaves
a knapsack and two others enter.
"""

from collections.abc import Generator

import numpy as np

from .evaluation import Evaluation, packed
from .mixing import Candidate, Candidates, tried

_PARENTS = 20  # and as many children a round
_RETRIES = 8


def breed(
    evaluation: Evaluation, random: np.random.Generator, parents: Candidates, patience: int, width: int
) -> Generator[None, None, Candidate]:
    """Until `patience` children in a row have not beaten the best, or all parents tie: plateaus are for a swarm."""
    count, n_bits = max(_PARENTS, width), parents.bits.shape[1]
    parents, idle = _leading(parents), 0
    seen = {packed(bits) for bits in parents.bits}
    while idle < patience and (len(parents.keys) < _PARENTS or parents.keys[-1] != parents.keys[0]):
        first, second = parents.bits[random.integers(len(parents.keys), size=(2, 2, count)).min(axis=0)]
        crossed, mutated = random.random((2, count, n_bits), dtype=np.float32)
        children = np.where(crossed < 0.5, first, second) ^ (mutated < 1 / n_bits)
        for child, places in zip(children, random.integers(n_bits, size=(count, _RETRIES)).tolist(), strict=True):
            while (name := packed(child)) in seen and places:
                child[places.pop()] ^= True
            seen.add(name)
        born = tried(evaluation, random, children)
        idle = 0 if born.keys.max() > parents.keys[0] else idle + count
        parents = _leading(Candidates(*map(np.concatenate, zip(parents, born, strict=True))))
        yield
    return Candidate(parents.bits[0], parents.keys[0])


def _leading(group: Candidates) -> Candidates:
    """The best first, and of equals the later."""
    rows = np.argsort(group.keys, kind="stable")[: -_PARENTS - 1 : -1]
    return Candidates(group.bits[rows], group.keys[rows])
