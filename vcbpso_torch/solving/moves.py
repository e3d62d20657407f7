"""A particle's next position, sampled many times so that a surrogate can choose among the samples."""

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
    """A particle's next position and velocity."""

    bits: np.ndarray
    velocity: np.ndarray


class Moves(NamedTuple):
    positions: np.ndarray  # bool [draws, n_bits]
    velocities: np.ndarray

    def one_by_one(self) -> Iterator[Move]:
        return map(Move, self.positions, self.velocities)

    def take(self, rows: np.ndarray) -> "Moves":
        return Moves(self.positions[rows], self.velocities[rows])

    def followed_by(self, later: "Moves") -> "Moves":
        return Moves(
            np.concatenate([self.positions, later.positions]), np.concatenate([self.velocities, later.velocities])
        )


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

    def moves(self, number: int, particle: Particle, global_best: np.ndarray) -> Moves:
        """Toward the personal and the global best. `number` picks the random numbers."""
        state = self._batch.state
        state.round = 1 + number
        tensors = state.tensors
        tensors.position.numpy()[:] = particle.bits
        tensors.velocity.numpy()[:] = particle.velocity
        tensors.personal_bits.numpy()[:] = particle.best
        tensors.best_bits.numpy()[:] = global_best
        (positions,) = self._batch.turn(None, copies=1)
        return Moves(positions.numpy(), tensors.velocity.numpy()[:, 0].copy())


def by_acquisition(
    moves: Moves,
    global_best: np.ndarray,
    acquisition: Callable[[np.ndarray], np.ndarray],
    admitted: Callable[[Moves], Moves] = lambda moves: moves,
) -> Moves:
    """The moves and some that join them, in order of their acquisition values.

    One sample seldom has many good flips. So the best in turn takes on the flips of each of the next best, where a
    flip is a difference from the global best.
    """
    moves = admitted(moves)
    scores = acquisition(moves.positions)
    partners = moves.take(np.argsort(-scores, kind="stable")[:_PARTNERS])
    flipped = partners.positions != global_best
    flipped[0] = False  # one join then equals the leader, so at least one is admitted
    for _ in range(_JOINS):
        leader = moves.take(np.argmax(scores, keepdims=True))
        positions = np.where(flipped, partners.positions, leader.positions)
        velocities = np.where(flipped, partners.velocities, leader.velocities)
        joined = admitted(Moves(positions, velocities))
        moves = moves.followed_by(joined)
        scores = np.concatenate([scores, acquisition(joined.positions)])
    return moves.take(np.argsort(-scores, kind="stable"))
