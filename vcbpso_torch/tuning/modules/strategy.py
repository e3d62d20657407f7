"""How a search over modules spends its budget: each replacement alone, the best of those together, then a swarm."""

import math
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.rng import MAX_ROUNDS
from ...solving import defaults
from ...solving.cache import packed
from ...solving.candidates import Candidates, latest_best, ranking
from ...solving.evaluation import Evaluator
from ...solving.hybrid import Strategy
from ...solving.journal import Record
from ...solving.moves import Mover, Moves, Particle, by_promise
from ...solving.plan import Plan
from ...solving.surrogate import Surrogate
from .limits import ReplacementLimit
from .sensitivity import Sensitivities

_CONFIG = replace(defaults.SCREENED, iterations=MAX_ROUNDS)
_MOST_LISTED = 2**14  # sets; if there are no more, the search can tell when it has seen them all
_RANDOM_TRIES = 1_000  # for a set that is new, when the swarm's moves find none


class ModuleStages:
    """`order` has the places of the modules as they are to be tried alone. The search must `note` each evaluation."""

    def __init__(self, limit: ReplacementLimit, dense_loss: float, order: Sequence[int], deadline: float) -> None:
        self._limit = limit
        self._dense_loss = dense_loss
        self._order = order
        self._deadline = deadline
        self._records: dict[bytes, Record] = {}

    def note(self, record: Record) -> None:
        self._records[packed(record.bits)] = record

    def strategy(self, plan: Plan, evaluation: Evaluator) -> Strategy:
        return Strategy(_CONFIG, self._rounds(plan.spec.seed, evaluation))

    def single_losses(self) -> dict[int, float]:
        """By the module's place, for those that have been tried."""
        records = (self._records.get(packed(self._single(place))) for place in range(len(self._order)))
        return {place: record.value for place, record in enumerate(records) if record is not None}

    def ranking_loss(self) -> float:
        record = self._records.get(packed(self._ranked_choice()))
        return math.nan if record is None else record.value

    def _rounds(self, seed: int, evaluation: Evaluator) -> Generator[None, None, str]:
        for bits in self._candidates(seed, evaluation):
            if not self._is_seen(bits):
                evaluation.ranked(bits[None])
            if self._is_late() and len(self._feasible().keys):
                return "time_limit"
            yield
        return "stalled" if self._listed is None else "exhausted"

    def _candidates(self, seed: int, evaluation: Evaluator) -> Iterator[np.ndarray]:
        for place in self._order:
            if self._is_late():
                evaluation.take_leftovers()  # a checkpoint may know more singles
                break
            yield self._single(place)
        yield self._ranked_choice()
        yield from self._swarm(seed)

    def _swarm(self, seed: int) -> Iterator[np.ndarray]:
        """One particle. Each of its moves is drawn many times, and a surrogate picks the draw to evaluate."""
        harms = self._harms()
        encoding = harms.encoding()
        standing = harms.standing(self._limit.savings)
        random = np.random.default_rng(seed)
        mover = Mover(_CONFIG, len(self._order), seed, defaults.MUTATIONS)
        velocity = random.uniform(-1, 1, len(self._order)).astype(np.float32)

        def within_limit(moves: Moves) -> Moves:
            return Moves(self._fitted(moves.places, standing, random), moves.velocities)

        for turn in range(MAX_ROUNDS):
            history = self._feasible()
            best = history.bits[latest_best(history.keys)]
            surrogate = Surrogate(history, encoding)
            drawn = mover.moves(turn, Particle(best, velocity, best), best)
            ranked = by_promise(drawn, best, surrogate.promise, within_limit)
            move = next((move for move in ranked.one_by_one() if not self._is_seen(move.bits)), None)
            if move is not None:
                velocity = move.velocity
                yield move.bits
                continue
            unseen = self._unseen(random)
            if not len(unseen):
                return
            yield unseen[surrogate.promise(unseen).argmax()]

    def _fitted(self, bits: np.ndarray, standing: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The least harmful tend to be added, and the most harmful to be left out, until the limit is just met."""
        preferences = standing + random.random(bits.shape)
        return self._limit.filled(2 * bits + preferences)

    def _unseen(self, random: np.random.Generator) -> np.ndarray:
        pool = self._listed
        if pool is None:
            pool = self._limit.filled(random.random((_RANDOM_TRIES, len(self._order))))
        return pool[[not self._is_seen(bits) for bits in pool]]

    @cached_property
    def _listed(self) -> np.ndarray | None:
        return self._limit.all_candidates(_MOST_LISTED)

    def _ranked_choice(self) -> np.ndarray:
        return self._limit.filled(self._harms().standing(self._limit.savings)[None])[0]

    def _harms(self) -> Sensitivities:
        return Sensitivities.of(self.single_losses(), self._dense_loss, len(self._order))

    def _single(self, place: int) -> np.ndarray:
        return np.arange(len(self._order)) == place

    def _feasible(self) -> Candidates:
        records = [record for record in self._records.values() if record.violation == 0]
        losses = np.array([record.value for record in records])
        return Candidates(
            np.array([record.bits for record in records]), ranking(losses, np.zeros_like(losses), sign=-1)
        )

    def _is_seen(self, bits: np.ndarray) -> bool:
        return packed(bits) in self._records

    def _is_late(self) -> bool:
        return time.monotonic() >= self._deadline
