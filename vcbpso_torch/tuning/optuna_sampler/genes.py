"""One of Optuna's parameters as bits."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from ..space import Choice, Dimension, Float, Integer

ATTRIBUTE = "vcbpso:particle:1"  # the last part is the version of what is stored
_MAX_BRANCHES = 6


class Motion(NamedTuple):
    """A particle's share of one parameter. A trial stores it as JSON, so as a pair of lists."""

    bits: list[bool]
    velocity: list[float]


class Gene:
    """One parameter's bits. Choices and stepped floats are coded by their index."""

    def __init__(self, name: str, distribution: BaseDistribution, float_bits: int) -> None:
        self.name = name
        self._distribution = distribution
        self.dimension = _dimension_of(name, distribution, float_bits)
        self.n_bits = self.dimension.n_bits
        # Its values, if they are few enough that each may open a branch of the space
        self.choices: Sequence[Any] | None = getattr(distribution, "choices", None)
        if isinstance(distribution, IntDistribution) and self.dimension.count <= _MAX_BRANCHES:
            self.choices = range(distribution.low, distribution.high + 1, distribution.step)

    def random_bits(self, seed: int, number: int) -> list[bool]:
        """For the trial of this number."""
        random = np.random.default_rng([seed, number, zlib.crc32(self.name.encode())])
        return (random.random(self.n_bits) < 0.5).tolist()

    def decode(self, bits: Sequence[bool]) -> Any:
        distribution: Any = self._distribution
        value = self.dimension.decode(bits)
        if isinstance(distribution, CategoricalDistribution):
            return distribution.choices[int(value)]
        if distribution.log or distribution.step is None:
            return value
        return min(distribution.low + value * distribution.step, distribution.high)

    def read(self, trial: FrozenTrial) -> Motion | None:
        """The trial's bits and velocities. A value that the swarm did not propose, as if enqueued, is met at rest."""
        stored = self._stored_in(trial)
        if self.name not in trial.params:
            return stored
        value = trial.params[self.name]
        if stored is not None and self.decode(stored.bits) == value:
            return stored
        try:
            return Motion(self.encode(value), [0.0] * self.n_bits)
        except (TypeError, ValueError):  # of another distribution under the same name
            return None

    def encode(self, value: Any) -> list[bool]:
        distribution: Any = self._distribution
        if isinstance(distribution, CategoricalDistribution):
            value = str(int(distribution.to_internal_repr(value)))
        else:
            value = type(distribution.low)(min(max(value, distribution.low), distribution.high))
            if distribution.step and not distribution.log:
                value = round((value - distribution.low) / distribution.step)
        return self.dimension.encode(value)

    def _stored_in(self, trial: FrozenTrial) -> Motion | None:
        stored: Mapping[str, Any] = trial.system_attrs.get(ATTRIBUTE, {})
        if self.name not in stored:
            return None
        motion = Motion(*stored[self.name])
        return motion if len(motion.bits) == self.n_bits else None


class Slot(NamedTuple):
    """A gene, and where its bits lie among those of all genes."""

    gene: Gene
    part: slice


def laid_out(genes: Sequence[Gene]) -> list[Slot]:
    slots = []
    start = 0
    for gene in genes:
        slots.append(Slot(gene, slice(start, start + gene.n_bits)))
        start += gene.n_bits
    return slots


def _dimension_of(name: str, distribution: BaseDistribution, float_bits: int) -> Dimension:
    if isinstance(distribution, CategoricalDistribution):
        # As text, so that the surrogate takes the indices for unordered.
        return Choice(tuple(map(str, range(len(distribution.choices)))))
    if isinstance(distribution, IntDistribution) and distribution.log:
        return Integer(distribution.low, distribution.high, log=True)
    if isinstance(distribution, FloatDistribution) and distribution.step is None:
        return Float(distribution.low, distribution.high, log=distribution.log, bits=float_bits)
    if isinstance(distribution, IntDistribution | FloatDistribution) and distribution.step:
        return Integer(0, round((distribution.high - distribution.low) / distribution.step))
    raise TypeError(f"parameter {name!r} has an unknown distribution, {distribution!r}")
