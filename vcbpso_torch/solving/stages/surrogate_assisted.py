"""A search for costly objectives: each move is drawn many times, and a surrogate picks the draw to evaluate."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.config import Config
from ...core.rng import MAX_ROUNDS
from ...engines.batch import Batch
from ..cache import packed
from ..candidates import Candidate, Candidates, best_first, latest_best
from ..defaults import MUTATIONS, RANDOM_POINTS
from ..evaluation import Evaluator
from ..incumbent import Incumbent
from ..moves import Move, Mover, Moves, Particle, by_promise
from ..plan import Plan
from ..surrogate import Encoding, Surrogate

_SCREENING_STREAM = 1  # keeps its random numbers apart from those of the other stages
_UNBATCHED_REPAIRS = 32  # of the draws, where each costs a call


@dataclass
class _Member:
    """A particle of the swarm."""

    bits: np.ndarray
    velocity: np.ndarray
    best: Candidate

    def particle(self) -> Particle:
        return Particle(self.bits, self.velocity, self.best.bits)

    def land(self, candidate: Candidate, velocity: np.ndarray) -> None:
        self.bits = candidate.bits
        self.velocity = velocity
        if candidate.key >= self.best.key:
            self.best = candidate


class ScreenedSearch:
    """Its particles move in turn, as many at a time as can be evaluated at once, up to evaluation number `until`."""

    def __init__(
        self, plan: Plan, evaluation: Evaluator, incumbent: Incumbent, config: Config, encoding: Encoding, until: int
    ) -> None:
        problem = plan.problem
        self._plan = plan
        self._evaluation = evaluation
        self._incumbent = incumbent
        self._encoding = encoding
        self._until = until
        self._particles = config.particles  # the fewest
        self._random = np.random.default_rng([plan.spec.seed, _SCREENING_STREAM])
        schedule = replace(config, iterations=min(until, MAX_ROUNDS))
        self._mover = Mover(schedule, problem.n_bits, plan.spec.seed, MUTATIONS, problem.min_ones, problem.max_ones)
        self._key = evaluation.cache.key if evaluation.cache else packed
        self._seen: set[Hashable] = set()
        self._history = Candidates.none(problem.n_bits)  # what the surrogate learns from
        self._turn = 0  # the moves so far

    def rounds(self, known: Candidates | None) -> Iterator[None]:
        """Points that are `known` take the place of its own first ones."""
        if known is None:
            yield from self._begin()
        else:
            self._history = known
            self._seen.update(map(self._key, known.bits))
        swarm: list[_Member] = []
        while self._incumbent.count < self._until:
            width = self._evaluation.width()
            swarm += self._new_members(len(swarm), max(self._particles, width))
            self._step(swarm, width)
            yield

    def _begin(self) -> Iterator[None]:
        points = self._first_points()
        while len(points):
            width = self._evaluation.width()
            self._history = self._history.followed_by(self._evaluate(points[:width], is_repaired=False))
            points = points[width:]
            yield

    def _first_points(self) -> np.ndarray:
        """The starts and then random bits, as a swarm's first round has them. They fill whole steps."""
        plan = self._plan
        width = self._evaluation.width()
        steps = math.ceil(max(RANDOM_POINTS, self._particles, width) / width)
        batch = Batch(
            plan.problem.n_bits,
            [Config(particles=max(steps * width, len(plan.starts)))],
            seed=plan.spec.seed,
            device="cpu",
            engine="torch",
            min_ones=plan.problem.min_ones,
            max_ones=plan.problem.max_ones,
            initial=plan.starts if len(plan.starts) else None,
        )
        (points,) = batch.turn(None, copies=1)
        return points.numpy()

    def _new_members(self, present: int, wanted: int) -> list[_Member]:
        """The first is at the best point so far, the second at the next best, and so on."""
        if present >= wanted:
            return []
        leading = np.resize(best_first(self._history.keys), wanted)
        return [self._member_at(self._history.at(row)) for row in leading[present:]]

    def _member_at(self, candidate: Candidate) -> _Member:
        velocity = self._random.uniform(-1, 1, len(candidate.bits)).astype(np.float32)
        return _Member(candidate.bits, velocity, best=candidate)

    def _step(self, swarm: list[_Member], width: int) -> None:
        model = Surrogate(self._history, self._encoding)
        guide = self._history.bits[latest_best(self._history.keys)]
        members = [swarm[(self._turn + offset) % len(swarm)] for offset in range(width)]
        moves = [self._best_move(member, guide, model) for member in members]

        spent_before = self._incumbent.count
        found = self._evaluate(np.array([move.bits for move in moves]), is_repaired=True)
        for row, member in enumerate(members):
            member.land(found.at(row), moves[row].velocity)
        if self._incumbent.count > spent_before:  # else all were known, and would only crowd the model
            self._history = self._history.followed_by(found)

    def _best_move(self, member: _Member, guide: np.ndarray, model: Surrogate) -> Move:
        """The most promising draw that has not been seen, or else the most promising."""
        drawn = self._mover.moves(self._turn, member.particle(), guide)
        self._turn += 1
        ranked = by_promise(drawn, guide, model.promise, self._admitted)
        unseen = (move for move in ranked.one_by_one() if self._key(move.bits) not in self._seen)
        move = next(unseen, None) or next(ranked.one_by_one())
        self._seen.add(self._key(move.bits))
        return move

    def _admitted(self, moves: Moves) -> Moves:
        """Those within the limits on ones, repaired."""
        problem = self._plan.problem
        ones = moves.places.sum(axis=1)
        moves = moves.take((problem.min_ones <= ones) & (ones <= problem.max_ones))
        if not self._evaluation.repairs:
            return moves
        rows = self._random.permutation(len(moves.places))
        moves = moves.take(rows if problem.batched else rows[:_UNBATCHED_REPAIRS])
        return Moves(self._evaluation.repaired(moves.places), moves.velocities)

    def _evaluate(self, bits: np.ndarray, is_repaired: bool) -> Candidates:
        found = self._evaluation.ranked(bits, is_repaired)
        self._seen.update(map(self._key, found.bits))
        return found
