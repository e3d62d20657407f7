"""An Optuna sampler."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from .._support.checks import whole
from ..core.rng import resolve_seed
from ..solving.defaults import black_box_config
from ..swarm import Swarm
from .space import FLOAT_BITS, Choice, Dimension, Float, Integer

_ATTRIBUTE = "vcbpso:particle:1"  # the last part is the version of what is stored
_TYPICAL_TRIALS = 100
_MOVES_TO_FIND_A_NEW_POINT = 30


class BPSOSampler(BaseSampler):
    """A velocity-corrected swarm for single-objective studies.

    Trial t is a move of particle t % particles, from that particle's last trial toward the best complete trials.
    All state lives in the study, so trials may finish in any order, and a reloaded study goes on where it was.

    Args:
        seed: with None, one is drawn and kept in `seed`.
        particles: the size of the swarm; at least the number of trials that run at once is best.
        float_bits: a float without a step has 2^float_bits values.
    """

    def __init__(self, seed: int | None = None, *, particles: int = 3, float_bits: int = FLOAT_BITS) -> None:
        self.seed = resolve_seed(seed)
        self._particles = whole("particles", particles, 1)
        self._float_bits = whole("float_bits", float_bits, 1, 52)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Every parameter seen so far, so that conditional ones move too."""
        self._raise_error_if_multi_objective(study)
        seen = {
            name: each for past in study.get_trials(deepcopy=False) for name, each in dict(past.distributions).items()
        }
        return {name: seen[name] for name in sorted(seen) if not seen[name].single()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        gene = _Gene(param_name, param_distribution, self._float_bits)
        return gene.decode(gene.start(self.seed, trial.number)[0])

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self._raise_error_if_multi_objective(study)
        genes = [_Gene(name, distribution, self._float_bits) for name, distribution in search_space.items()]
        if not any(gene.n_bits for gene in genes):
            return {}
        others = [past for past in study.get_trials(deepcopy=False) if past.number != trial.number]
        tried = defaultdict(set)
        for params in (dict(past.params) for past in others if past.state != TrialState.WAITING):
            if names := tuple(name for name in params if name in search_space):
                tried[names].add(tuple(repr(params[name]) for name in names))

        for particle in self._moves(study, trial.number, genes, others):
            proposal = {gene.name: gene.decode(particle[gene.name][0]) for gene in genes}
            if not any(tuple(repr(proposal[name]) for name in names) in values for names, values in tried.items()):
                break
        study._storage.set_trial_system_attr(trial._trial_id, _ATTRIBUTE, particle)  # noqa: SLF001 - as Optuna's do
        return proposal

    def _moves(self, study: Study, number: int, genes: list["_Gene"], others: list[FrozenTrial]) -> Iterator[dict]:
        """Successive places of the trial's particle, as each parameter's bits and velocities."""
        own = [past for past in others if (number - past.number) % self._particles == 0 and past.number < number]
        personal, best = _best(own, study.direction), _best(others, study.direction)
        current = {gene.name: gene.start(self.seed, number) for gene in genes}
        if own and best:
            current = {gene.name: gene.read(own[-1]) or current[gene.name] for gene in genes}
        else:
            yield current

        def joined(trial: FrozenTrial | None, part: int) -> torch.Tensor:
            """Where a trial lacks a parameter, it pulls nowhere."""
            found = ((gene.read(trial) if trial else None) or current[gene.name] for gene in genes)
            return torch.tensor([value for each in found for value in each[part]], device="cpu").view(1, 1, -1)

        n_bits = sum(gene.n_bits for gene in genes)
        config = black_box_config(n_bits, _TYPICAL_TRIALS)
        config = replace(config, particles=1, iterations=0, w=float(np.mean(config.w)))  # type: ignore[arg-type]
        swarm = Swarm(n_bits, config, seed=self.seed, first_run=number, device="cpu", engine="torch")
        state = swarm.state_dict() | {"position": joined(None, 0), "velocity": joined(None, 1)}
        state |= {"personal_bits": joined(personal, 0), "best_bits": joined(best, 0)[0]}
        for attempt in range(_MOVES_TO_FIND_A_NEW_POINT):
            swarm.load_state_dict(state | {"round": 1 + number + attempt, "asked": False})
            swarm.ask()
            state = swarm.state_dict()
            bits, speeds = (
                state[name][0, 0].split([gene.n_bits for gene in genes]) for name in ("position", "velocity")
            )
            yield {gene.name: (b.tolist(), v.tolist()) for gene, b, v in zip(genes, bits, speeds, strict=True)}


def _best(trials: Sequence[FrozenTrial], direction: StudyDirection) -> FrozenTrial | None:
    """The best complete trial, and the latest of equals."""
    sign = 1 if direction == StudyDirection.MAXIMIZE else -1
    complete = (trial for trial in trials if trial.state == TrialState.COMPLETE)
    return max(complete, key=lambda trial: (sign * trial.values[0], trial.number), default=None)


class _Gene:
    """One parameter's bits. Choices and stepped floats are coded by their index."""

    def __init__(self, name: str, distribution: BaseDistribution, float_bits: int) -> None:
        self.name, self._distribution = name, distribution
        self._dimension: Dimension
        if isinstance(distribution, CategoricalDistribution):
            self._dimension = Choice(range(len(distribution.choices)))
        elif isinstance(distribution, IntDistribution) and distribution.log:
            self._dimension = Integer(distribution.low, distribution.high, log=True)
        elif isinstance(distribution, FloatDistribution) and distribution.step is None:
            self._dimension = Float(distribution.low, distribution.high, log=distribution.log, bits=float_bits)
        elif isinstance(distribution, IntDistribution | FloatDistribution) and distribution.step:
            self._dimension = Integer(0, round((distribution.high - distribution.low) / distribution.step))
        else:
            raise TypeError(f"parameter {name!r} has an unknown distribution, {distribution!r}")
        self.n_bits = self._dimension.n_bits

    def start(self, seed: int, number: int) -> tuple[list[bool], list[float]]:
        random = np.random.default_rng([seed, number, zlib.crc32(self.name.encode())])
        return (random.random(self.n_bits) < 0.5).tolist(), random.uniform(-1, 1, self.n_bits).tolist()

    def decode(self, bits: Sequence[bool]) -> Any:
        distribution: Any = self._distribution
        value = self._dimension.decode(bits)
        if isinstance(distribution, CategoricalDistribution):
            return distribution.choices[value]
        if distribution.log or distribution.step is None:
            return value
        return min(distribution.low + value * distribution.step, distribution.high)

    def read(self, trial: FrozenTrial) -> tuple[list[bool], list[float]] | None:
        """The trial's bits and velocities. A value that the swarm did not propose, as if enqueued, is met at rest."""
        stored: Mapping[str, Any] = trial.system_attrs.get(_ATTRIBUTE, {})
        kept = stored.get(self.name) if len(stored.get(self.name, [[]])[0]) == self.n_bits else None
        if self.name not in trial.params or (kept and self.decode(kept[0]) == trial.params[self.name]):
            return kept
        distribution: Any = self._distribution
        value = trial.params[self.name]
        if isinstance(distribution, CategoricalDistribution):
            value = int(distribution.to_internal_repr(value))
        else:
            value = type(distribution.low)(min(max(value, distribution.low), distribution.high))
            if distribution.step and not distribution.log:
                value = round((value - distribution.low) / distribution.step)
        return self._dimension.encode(value), [0.0] * self.n_bits
