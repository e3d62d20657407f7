"""One of Optuna's parameters as bits."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

from .space import Choice, Dimension, Float, Integer

ATTRIBUTE = "vcbpso:particle:1"  # the last part is the version of what is stored
_MAX_BRANCHES = 6


class Gene:
    """One parameter's bits. Choices and stepped floats are coded by their index."""

    def __init__(self, name: str, distribution: BaseDistribution, float_bits: int) -> None:
        self.name, self._distribution = name, distribution
        self.dimension: Dimension
        if isinstance(distribution, CategoricalDistribution):
            self.dimension = Choice(tuple(map(str, range(len(distribution.choices)))))
        elif isinstance(distribution, IntDistribution) and distribution.log:
            self.dimension = Integer(distribution.low, distribution.high, log=True)
        elif isinstance(distribution, FloatDistribution) and distribution.step is None:
            self.dimension = Float(distribution.low, distribution.high, log=distribution.log, bits=float_bits)
        elif isinstance(distribution, IntDistribution | FloatDistribution) and distribution.step:
            self.dimension = Integer(0, round((distribution.high - distribution.low) / distribution.step))
        else:
            raise TypeError(f"parameter {name!r} has an unknown distribution, {distribution!r}")
        self.n_bits = self.dimension.n_bits
        self.choices: Sequence[Any] | None = getattr(
            distribution, "choices", None
        )  # few values, which may open branches
        if isinstance(distribution, IntDistribution) and self.dimension.count <= _MAX_BRANCHES:
            self.choices = range(distribution.low, distribution.high + 1, distribution.step)

    def start(self, seed: int, number: int) -> tuple[list[bool], list[float]]:
        random = np.random.default_rng([seed, number, zlib.crc32(self.name.encode())])
        return (random.random(self.n_bits) < 0.5).tolist(), random.uniform(-1, 1, self.n_bits).tolist()

    def decode(self, bits: Sequence[bool]) -> Any:
        distribution: Any = self._distribution
        value = self.dimension.decode(bits)
        if isinstance(distribution, CategoricalDistribution):
            return distribution.choices[int(value)]
        if distribution.log or distribution.step is None:
            return value
        return min(distribution.low + value * distribution.step, distribution.high)

    def read(self, trial: FrozenTrial) -> tuple[list[bool], list[float]] | None:
        """The trial's bits and velocities. A value that the swarm did not propose, as if enqueued, is met at rest."""
        stored: Mapping[str, Any] = trial.system_attrs.get(ATTRIBUTE, {})
        kept = stored.get(self.name) if len(stored.get(self.name, [[]])[0]) == self.n_bits else None
        if self.name not in trial.params or (kept and self.decode(kept[0]) == trial.params[self.name]):
            return kept
        try:
            return self.encode(trial.params[self.name]), [0.0] * self.n_bits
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
