"""A particle's move, drawn many times over so that a surrogate can choose among the draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.config import Config
from ..engines.batch import Batch

_FEWEST_DRAWS = 4  # for each rate of mutation
_MOST_DRAWS = 64
_DRAWN_BITS = 150_000  # in all; wide problems get fewer draws
_JOINS = 3
_PARTNERS = 32


class Particle(NamedTuple):
    bits: np.ndarray
    velocity: np.ndarray
    best: np.ndarray


class Move(NamedTuple):
    """Where a particle would land, and how fast it would then be."""

    bits: np.ndarray
    velocity: np.ndarray


class Moves(NamedTuple):
    places: np.ndarray  # bool [draws, n_bits]
    velocities: np.ndarray

    def one_by_one(self) -> Iterator[Move]:
        return map(Move, self.places, self.velocities)

    def take(self, rows: np.ndarray) -> "Moves":
        return Moves(self.places[rows], self.velocities[rows])

    def followed_by(self, later: "Moves") -> "Moves":
        return Moves(np.concatenate([self.places, later.places]), np.concatenate([self.velocities, later.velocities]))


class Mover:
    """Draws a config's move at several rates of mutation, in the torch engine, which has nothing to compile."""

    def __init__(
        self,
        config: Config,
        n_bits: int,
        seed: int,
        rates: Sequence[float],
        min_ones: int = 0,
        max_ones: int | None = None,
    ) -> None:
        # Each draw is a swarm of one particle.
        configs = [replace(config, particles=1, mutation=rate, topology="global") for rate in rates]
        draws = max(_FEWEST_DRAWS, min(_MOST_DRAWS, _DRAWN_BITS // (len(configs) * n_bits)))
        self._batch = Batch(
            n_bits, configs, draws, seed=seed, device="cpu", engine="torch", min_ones=min_ones, max_ones=max_ones
        )

    def moves(self, number: int, particle: Particle, guide: np.ndarray) -> Moves:
        """Toward the particle's own best and the `guide`. `number` picks the random numbers."""
        state = self._batch.state
        state.round = 1 + number
        tensors = state.tensors
        tensors.position.numpy()[:] = particle.bits
        tensors.velocity.numpy()[:] = particle.velocity
        tensors.personal_bits.numpy()[:] = particle.best
        tensors.best_bits.numpy()[:] = guide
        (places,) = self._batch.turn(None, copies=1)
        return Moves(places.numpy(), tensors.velocity.numpy()[:, 0].copy())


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
    flipped[0] = False  # one join then equals the leader, so at least one is admitted
    for _ in range(_JOINS):
        leader = moves.take(np.argmax(scores, keepdims=True))
        places = np.where(flipped, partners.places, leader.places)
        velocities = np.where(flipped, partners.velocities, leader.velocities)
        joined = admitted(Moves(places, velocities))
        moves = moves.followed_by(joined)
        scores = np.concatenate([scores, promise(joined.places)])
    return moves.take(np.argsort(-scores, kind="stable"))
