"""An Optuna sampler."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from .._support.checks import switch, whole
from ..core.rng import resolve_seed
from ..solving import defaults
from ..solving.screening import RANDOM_POINTS, Mover, Moves, Particle, by_promise
from .genes import ATTRIBUTE, Gene
from .space import FLOAT_BITS
from .trial_history import CONSTRAINTS, History

_ROUNDS_OF_RANDOM_POINTS = 4


class BPSOSampler(BaseSampler):
    """A velocity-corrected swarm for single-objective studies.

    Trial t is a move of particle t % particles, from that particle's last trial toward the best complete trials.
    All state lives in the study, so trials may finish in any order, and a reloaded study goes on where it was.

    Args:
        seed: with None, one is drawn and kept in `seed`.
        particles: the size of the swarm; at least the number of trials that run at once is best.
        float_bits: a float without a step has 2^float_bits values.
        surrogate: let a model of the objective pick among each trial's possible moves. By default it does for the
            first 500 trials.
        constraints_func: gives a finished trial's constraint values, of which 0 or less is feasible. Those from
            `trial.set_constraint`, in Optuna 5, need no function.
    """

    _surrogate: bool | None = None
    _constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None

    def __init__(
        self,
        seed: int | None = None,
        *,
        particles: int = 3,
        float_bits: int = FLOAT_BITS,
        surrogate: bool | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self.seed = resolve_seed(seed)
        self._particles = whole("particles", particles, 1)
        self._float_bits = whole("float_bits", float_bits, 1, 52)
        self._surrogate = None if surrogate is None else switch("surrogate", surrogate)
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {constraints_func!r:.80}")
        self._constraints_func = constraints_func

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if self._constraints_func is not None and state in (TrialState.COMPLETE, TrialState.PRUNED):
            constraints = [float(each) for each in self._constraints_func(trial)]
            if np.isnan(constraints).any():
                raise ValueError(f"constraints_func must not give NaN, got {constraints}")
            _remember(study, trial, CONSTRAINTS, constraints)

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
        gene = Gene(param_name, param_distribution, self._float_bits)
        return gene.decode(gene.start(self.seed, trial.number)[0])

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self._raise_error_if_multi_objective(study)
        genes = [Gene(name, distribution, self._float_bits) for name, distribution in search_space.items()]
        if not any(gene.n_bits for gene in genes):
            return {}
        past = [each for each in study.get_trials(deepcopy=False) if each.number != trial.number]
        history = History(
            genes, [each for each in past if each.params and each.state != TrialState.WAITING], study.direction
        )
        is_screened = (
            trial.number < defaults.screening_limit(history.n_bits) if self._surrogate is None else self._surrogate
        )
        first = None
        for bits, velocity in self._candidates(history, trial.number, is_screened):
            first = first or (bits, velocity)
            if history.is_new(bits):
                break
        else:
            assert first is not None
            bits, velocity = first
        particle = {gene.name: (bits[part].tolist(), velocity[part].tolist()) for gene, part in history.parts}
        _remember(study, trial, ATTRIBUTE, particle)
        return history.decode(bits)

    def _candidates(self, history: History, number: int, is_screened: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Places and velocities for a trial, the most wanted first: the swarm's moves, and then random points."""
        random = np.random.default_rng([self.seed, number])
        complete = np.flatnonzero(history.is_complete)
        model = history.model() if is_screened and len(complete) >= RANDOM_POINTS else None

        def ranked(moves: Moves, guide: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            if model is None:
                return zip(*moves.take(random.permutation(len(moves.places))), strict=True)
            return zip(*by_promise(moves, guide, lambda bits: model.promise(history.points(bits))), strict=True)

        def anywhere() -> Moves:
            return Moves(random.random((256, history.n_bits)) < 0.5, random.uniform(-1, 1, (256, history.n_bits)))

        if (model or not is_screened) and len(complete):
            if number % 2 and (branch := history.neglected_branch()):
                places, velocities = anywhere()
                for part, bits in branch:
                    places[:, part] = bits
                yield from zip(places, velocities, strict=True)
            own = [row for row, trial in enumerate(history.trials) if (number - trial.number) % self._particles == 0]
            best = history.best_of(complete)
            personal = history.best_of(np.intersect1d(own, complete)) if np.intersect1d(own, complete).size else best
            place, velocity = history.read(own[-1] if own else best, *(each[0] for each in anywhere()))
            particle = Particle(place, velocity, history.read(personal, place, velocity)[0])
            mover = Mover(defaults.SCREENED, history.n_bits, self.seed, defaults.MUTATIONS if model else (1.0,))
            guide = history.read(best, place, velocity)[0]
            yield from ranked(mover.moves(number, particle, guide), guide)
        for _ in range(_ROUNDS_OF_RANDOM_POINTS):
            yield from ranked(points := anywhere(), points.places[0])


def _remember(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)  # noqa: SLF001 - as Optuna's own samplers do
