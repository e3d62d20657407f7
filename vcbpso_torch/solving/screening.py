"""Moves screened by a surrogate: a particle's move is drawn many times, and the most promising is evaluated."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..core.rng import MAX_ROUNDS
from ..stepping.batch import Batch
from .defaults import MUTATIONS
from .evaluation import Evaluation, packed, ranking
from .surrogate import Observations, Surrogate

RANDOM_POINTS = 8
_DRAWS = 64  # for each rate of mutation
_DRAWN_BITS = 150_000
_UNBATCHED_REPAIRS = 32
_JOINS, _PARTNERS = 3, 32


class Particle(NamedTuple):
    bits: np.ndarray
    velocity: np.ndarray
    best: np.ndarray


class Moves(NamedTuple):
    places: np.ndarray  # bool [draws, n_bits]
    velocities: np.ndarray

    def take(self, rows: np.ndarray) -> "Moves":
        return Moves(self.places[rows], self.velocities[rows])


class Mover:
    """Draws a config's move many times over, in the torch engine, which has nothing to compile."""

    def __init__(
        self,
        config: Config,
        n_bits: int,
        seed: int,
        rates: Sequence[float],
        min_ones: int = 0,
        max_ones: int | None = None,
    ) -> None:
        configs = [replace(config, particles=1, mutation=rate, topology="global") for rate in rates]
        runs = max(4, min(_DRAWS, _DRAWN_BITS // (len(configs) * n_bits)))
        self._batch = Batch(
            n_bits, configs, runs, seed=seed, device="cpu", engine="torch", min_ones=min_ones, max_ones=max_ones
        )

    def moves(self, number: int, particle: Particle, guide: np.ndarray) -> Moves:
        """`number` picks the random numbers."""
        state = self._batch.state
        t, state.round = state.tensors, 1 + number
        for target, source in zip(
            (t.position, t.velocity, t.personal_bits, t.best_bits), (*particle, guide), strict=True
        ):
            target.numpy()[:] = source
        return Moves(self._batch.turn(None, 1)[0].numpy(), t.velocity.numpy()[:, 0].copy())


def by_promise(
    moves: Moves,
    guide: np.ndarray,
    promise: Callable[[np.ndarray], np.ndarray],
    admitted: Callable[[Moves], Moves] = lambda moves: moves,
) -> Moves:
    """The moves and some that join them, the most promising first.

    One draw seldom holds many good flips, so the leader in turn takes on those of each runner-up, counted from `guide`.
    """
    moves = admitted(moves)
    scores = promise(moves.places)
    partners = moves.take(np.argsort(-scores, kind="stable")[:_PARTNERS])
    flipped = partners.places != guide
    flipped[0] = False  # so one is always admitted
    for _ in range(_JOINS):
        leader = moves.take(np.argmax(scores, keepdims=True))
        joined = admitted(Moves(*(np.where(flipped, *pair) for pair in zip(partners, leader, strict=True))))
        moves = Moves(*map(np.concatenate, zip(moves, joined, strict=True)))
        scores = np.concatenate([scores, promise(joined.places)])
    return moves.take(np.argsort(-scores, kind="stable"))


def _admitted(evaluation: Evaluation, random: np.random.Generator, moves: Moves) -> Moves:
    """Those within the limits on ones, repaired."""
    problem, ones = evaluation.problem, moves.places.sum(axis=1)
    moves = moves.take((problem.min_ones <= ones) & (ones <= problem.max_ones))
    if problem.repair is None:
        return moves
    moves = moves.take(random.permutation(len(moves.places))[: None if problem.batched else _UNBATCHED_REPAIRS])
    return Moves(evaluation.repaired(moves.places), moves.velocities)


class Encoding(NamedTuple):
    """How the surrogate sees bits [N, n_bits]. With `smooth`, the points are numbers that the bits stand for."""

    points: Callable[[np.ndarray], np.ndarray] = np.asarray
    smooth: bool = False


def screened_search(
    evaluation: Evaluation, config: Config, starts: np.ndarray, seed: int, width: int, encoding: Encoding, until: int
) -> Iterator[None]:
    """Evaluates `width` candidates a step, from as many particles, up to `until` evaluations."""
    problem, random = evaluation.problem, np.random.default_rng([seed, 1])
    mover = Mover(
        replace(config, iterations=min(until, MAX_ROUNDS)),
        problem.n_bits,
        seed,
        MUTATIONS,
        problem.min_ones,
        problem.max_ones,
    )
    key = evaluation.cache.key if evaluation.cache else packed
    seen: set[Hashable] = set()
    places, keys = np.zeros((0, problem.n_bits), dtype=bool), np.zeros(0, dtype=complex)

    def evaluate(bits: np.ndarray, is_repaired: bool) -> tuple[np.ndarray, np.ndarray]:
        nonlocal places, keys
        bits, values, violations = evaluation.outcomes(bits, is_repaired)
        outcome = ranking(values, violations, evaluation.sign)
        seen.update(map(key, bits))
        places, keys = np.concatenate([places, bits]), np.concatenate([keys, outcome])
        return bits, outcome

    count = max(config.particles, width)
    start = Config(particles=max(-(-max(RANDOM_POINTS, count) // width) * width, len(starts)))
    limits = {"min_ones": problem.min_ones, "max_ones": problem.max_ones, "initial": starts if len(starts) else None}
    first = Batch(problem.n_bits, [start], seed=seed, device="cpu", engine="torch", **limits).turn(None, 1)[0].numpy()  # type: ignore[arg-type]
    for part in np.split(first, range(width, len(first), width)):
        evaluate(part, False)
        yield
    leading = np.argsort(keys, kind="stable")[::-1][:count]
    swarm = [
        Particle(places[row], random.uniform(-1, 1, problem.n_bits).astype(np.float32), places[row]) for row in leading
    ]
    tops, turn, admitted = keys[leading], 0, partial(_admitted, evaluation, random)

    def promise(bits: np.ndarray) -> np.ndarray:
        return model.promise(encoding.points(bits))

    while evaluation.count < until:
        model = Surrogate(Observations(encoding.points(places), keys), encoding.smooth)
        guide, chosen = places[len(keys) - 1 - keys[::-1].argmax()], {}
        for member in (turn + np.arange(width)) % count:
            drawn, velocities = by_promise(mover.moves(turn, swarm[member], guide), guide, promise, admitted)
            draw = next((draw for draw, place in enumerate(drawn) if key(place) not in seen), 0)
            seen.add(key(drawn[draw]))
            chosen[member], turn = (drawn[draw], velocities[draw]), turn + 1
        before = evaluation.count
        bits, outcome = evaluate(np.array([place for place, _ in chosen.values()]), True)
        for member, place, own in zip(chosen, bits, outcome, strict=True):
            best = place if own >= tops[member] else swarm[member].best
            swarm[member], tops[member] = Particle(place, chosen[member][1], best), max(own, tops[member])
        if evaluation.count == before:  # all were known, and would only crowd the model
            places, keys = places[: -len(bits)], keys[: -len(bits)]
        yield
