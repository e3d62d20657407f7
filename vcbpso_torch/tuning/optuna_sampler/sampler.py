"""An Optuna sampler."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ..._support.checks import switch, whole
from ...core.rng import resolve_seed
from ...solving import defaults
from ...solving.moves import Move, Mover, Moves, Particle, by_acquisition
from ...solving.surrogate import Surrogate
from ..space import FLOAT_BITS
from .genes import ATTRIBUTE, Gene
from .trial_history import CONSTRAINTS, History

_RANDOM_DRAWS = 256  # at a time
_ROUNDS_OF_RANDOM_POINTS = 4


class BPSOSampler(BaseSampler):
    """An Optuna sampler for single-objective studies, which uses velocity-corrected binary PSO.

    Trial t updates particle t % particles, from that particle's last trial toward the best completed trials.
    All state is stored in the study, so trials may finish in any order, and a reloaded study continues.

    Args:
        seed: the random seed. With None, a seed is drawn and stored in `seed`.
        particles: the swarm size. Make it at least the number of trials that run at the same time.
        float_bits: a float without a step has 2^float_bits values; by default 256.
        surrogate: whether a Gaussian-process surrogate selects each trial from several candidates. By default it
            does so for the first 500 trials.
        constraints_func: returns a finished trial's constraint values, where 0 or less is feasible. In Optuna 5,
            values from `trial.set_constraint` are used without this function.

    Examples:
        >>> import optuna
        >>> study = optuna.create_study(sampler=tuning.BPSOSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_int("x", 0, 9) - 3) ** 2, n_trials=10)
        >>> study.best_params
        {'x': 3}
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
            constraints = list(map(float, self._constraints_func(trial)))
            if np.isnan(constraints).any():
                raise ValueError(f"constraints_func must not give NaN, got {constraints}")
            _remember(study, trial, CONSTRAINTS, constraints)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Every parameter seen so far, so that conditional ones move too."""
        self._raise_error_if_multi_objective(study)
        seen: dict[str, BaseDistribution] = {}
        for past in study.get_trials(deepcopy=False):
            seen |= past.distributions
        return {name: seen[name] for name in sorted(seen) if not seen[name].single()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        gene = Gene(param_name, param_distribution, self._float_bits)
        return gene.decode(gene.random_bits(self.seed, trial.number))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self._raise_error_if_multi_objective(study)
        genes = [Gene(name, distribution, self._float_bits) for name, distribution in search_space.items()]
        if not any(gene.n_bits for gene in genes):
            return {}
        earlier = [
            past
            for past in study.get_trials(deepcopy=False)
            if past.number != trial.number and past.params and past.state != TrialState.WAITING
        ]
        history = History(genes, earlier, study.direction)
        move = _first_new(self._candidates(history, trial.number), history)
        particle = {gene.name: (move.bits[part].tolist(), move.velocity[part].tolist()) for gene, part in history.slots}
        _remember(study, trial, ATTRIBUTE, particle)
        return history.decode(move.bits)

    def _candidates(self, history: History, number: int) -> Iterator[Move]:
        """For a trial, the most wanted first: a neglected branch, the swarm's moves, and then random points."""
        random = np.random.default_rng([self.seed, number])
        has_surrogate = self._surrogate
        if has_surrogate is None:
            has_surrogate = number < defaults.surrogate_limit(history.n_bits)
        # A surrogate first needs some random points, and a plain swarm just one to move toward.
        can_move = history.is_complete.sum() >= (defaults.RANDOM_POINTS if has_surrogate else 1)
        model = history.model() if has_surrogate and can_move else None

        if can_move:
            if number % 2 == 1 and history.has_neglected_branch:  # every other trial, so that the swarm gets on too
                points = _random_moves(random, history.n_bits)
                history.steer_into_neglected_branch(points.positions)
                yield from points.one_by_one()
            particle, global_best = self._particle_and_global_best(history, number, random)
            rates = (1.0,) if model is None else defaults.MUTATIONS
            mover = Mover(defaults.SURROGATE_ASSISTED, history.n_bits, self.seed, rates)
            yield from _ranked(mover.moves(number, particle, global_best), global_best, model, random)
        for _ in range(_ROUNDS_OF_RANDOM_POINTS):
            points = _random_moves(random, history.n_bits)
            yield from _ranked(points, points.positions[0], model, random)

    def _particle_and_global_best(
        self, history: History, number: int, random: np.random.Generator
    ) -> tuple[Particle, np.ndarray]:
        """The particle whose turn it is, and the bits of the best trial. With no trial yet, it starts at that best."""
        complete = np.flatnonzero(history.is_complete)
        own = [row for row, trial in enumerate(history.trials) if (number - trial.number) % self._particles == 0]
        own_complete = np.intersect1d(own, complete)
        best = history.best_of(complete)
        personal_best = history.best_of(own_complete) if own_complete.size else best

        at_random = next(_random_moves(random, history.n_bits).one_by_one())  # for parameters that its last trial lacks
        last = history.read(own[-1] if own else best, otherwise=at_random)
        particle = Particle(last.bits, last.velocity, best=history.read(personal_best, otherwise=last).bits)
        return particle, history.read(best, otherwise=last).bits


def _random_moves(random: np.random.Generator, n_bits: int) -> Moves:
    shape = (_RANDOM_DRAWS, n_bits)
    return Moves(random.random(shape) < 0.5, random.uniform(-1, 1, shape))


def _ranked(
    moves: Moves, global_best: np.ndarray, model: Surrogate | None, random: np.random.Generator
) -> Iterator[Move]:
    if model is None:
        return moves.take(random.permutation(len(moves.positions))).one_by_one()
    return by_acquisition(moves, global_best, model.acquisition).one_by_one()


def _first_new(moves: Iterator[Move], history: History) -> Move:
    """If all have been tried, the first."""
    first = next(moves)
    new = (move for move in itertools.chain([first], moves) if history.is_new(move.bits))
    return next(new, first)


def _remember(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)  # noqa: SLF001 - as Optuna's own samplers do
