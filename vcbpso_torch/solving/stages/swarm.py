"""The swarms that a search runs, one after another."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import torch

from ...core.config import Config
from ...engines.state import Evaluations, State
from ...problems.drivers import CompiledDriver, Driver, driver_for, new_batch
from ..candidates import Candidates, ranking
from ..evaluation import Evaluator
from ..incumbent import Incumbent, Mark
from ..plan import Plan

_CURVE_ROUNDS = 1024  # the most that are played at once; the engine's curve of the best wraps around after them


class SwarmEnd(NamedTuple):
    bests: Candidates  # the particles' own, each once
    improved_at: int  # the evaluations at the end of its last better round; the same whether or not rounds are fused
    was_too_narrow: bool  # it ended since more evaluations could run at once than it has particles


class Swarms:
    """`watched` asks for a pause after every round, even where the engine could play many at once."""

    def __init__(self, plan: Plan, evaluation: Evaluator, incumbent: Incumbent, watched: bool) -> None:
        self._plan = plan
        self._evaluation = evaluation
        self._incumbent = incumbent
        self._watched = watched
        self._may_widen = plan.config is None or plan.spec.is_screened
        self._runs = 0  # each swarm is a run of its own, so it has other random numbers

    def run(
        self, config: Config, starts: np.ndarray, patience: float = math.inf, end: float = math.inf
    ) -> Generator[None, None, SwarmEnd]:
        """One swarm, up to evaluation number `end`, or until `patience` evaluations in a row bring it nothing.

        One whose config is of our own choice also ends when it would leave workers idle.
        """
        search = self._start(config, starts)
        state = search.batch.state
        self._candidates = ()
        incumbent = self._incumbent
        can_fuse = search.is_fused and self._evaluation.is_plain
        if can_fuse:
            state.start_trace(_CURVE_ROUNDS)

        standing = state.first_best()
        improved_at = incumbent.count
        while incumbent.count < min(improved_at + patience, end):
            spent_before = incumbent.count
            first_round = state.round
            rounds = self._rounds_at_once(search, min(improved_at + patience, end)) if can_fuse else 0
            try:
                told = self._play(search, rounds)
            except BaseException:  # the rounds that compiled functions finished before it still count
                if rounds and isinstance(search, CompiledDriver) and state.first_best() != standing:
                    incumbent.offer(
                        search.best_bits()[0][0].numpy(), _marks_of_rounds(state, first_round, spent_before)
                    )
                raise
            now = state.first_best()
            if now != standing:
                standing = now
                if told is None:
                    marks = _marks_of_rounds(state, first_round, spent_before)
                    improved_at = marks[-1].evaluation
                else:
                    marks = _marks_of_candidates(told, state.sign, spent_before)
                    improved_at = incumbent.count
                incumbent.offer(search.best_bits()[0][0].numpy(), marks)
            yield
            if self._may_widen and self._evaluation.width() > config.particles:
                return SwarmEnd(_personal_bests(state), improved_at, was_too_narrow=True)
        return SwarmEnd(_personal_bests(state), improved_at, was_too_narrow=False)

    def _start(self, config: Config, starts: np.ndarray) -> Driver:
        plan = self._plan
        initial = torch.from_numpy(starts) if len(starts) else None
        run = self._runs
        self._runs += 1
        batch = new_batch(
            plan.problem,
            plan.scoring,
            [config],
            initial,
            seed=plan.spec.seed,
            first_run=run,
            device=plan.device,
            engine=plan.engine,
        )
        return driver_for(batch, [plan.scoring])

    def _rounds_at_once(self, search: Driver, limit: float) -> int:
        """As many as the budget pays for in whole, and no more than reach the limit."""
        particles = search.batch.state.particles
        rounds = min(self._evaluation.remaining // particles, 1 if self._watched else search.stride, _CURVE_ROUNDS)
        if limit == math.inf:
            return rounds
        return min(rounds, math.ceil((limit - self._incumbent.count) / particles))

    def _play(self, search: Driver, rounds_at_once: int) -> Evaluations | None:
        """Those rounds, or else one turn. Only a turn shows what each candidate gave."""
        if rounds_at_once > 0:
            first_round = search.batch.state.round
            try:
                search.advance(rounds_at_once)
            finally:
                self._incumbent.spend((search.batch.state.round - first_round) * search.batch.state.particles)
            return None
        copies = self._plan.scoring.copies
        told, moved = self._evaluation(self._candidates or search.batch.turn(None, copies))
        self._candidates = search.batch.turn(told, copies, moved)
        return told


def _marks_of_rounds(state: State, first_round: int, spent_before: int) -> list[Mark]:
    """For the fused rounds in which the swarm's best rose. Each stands at its round's last evaluation."""

    def end_of(round_: int) -> int:
        return spent_before + (round_ + 1 - first_round) * state.particles

    best_round = int(state.tensors.first_best_round[0])
    # The curve is NaN while the best is infeasible, so of those rounds only the last is marked.
    curve = state.trace.best[0].cpu().numpy()[np.arange(first_round, best_round) % _CURVE_ROUNDS]
    highest_before = np.fmax.accumulate(np.append(-math.inf, curve))[:-1]
    rising = np.flatnonzero(curve > highest_before).tolist()
    marks = [Mark(end_of(first_round + place), float(curve[place]), 0.0) for place in rising]
    best = state.first_best()
    return [*marks, Mark(end_of(best_round), best.score, best.violation)]


def _marks_of_candidates(told: Evaluations, sign: float, spent_before: int) -> list[Mark]:
    """For all candidates of a turn. If the evaluation made records, the tally has them, and none will rise again."""
    values = told.values.tolist()
    violations = [0.0] * len(values) if told.violations is None else told.violations.tolist()
    return [
        Mark(evaluation, sign * value, 0.0 if violation <= 0 else float(violation))
        for evaluation, (value, violation) in enumerate(zip(values, violations, strict=True), spent_before + 1)
    ]


def _personal_bests(state: State) -> Candidates:
    tensors = state.tensors
    bits = tensors.personal_bits[0].cpu().numpy()
    scores = tensors.personal_score[0].cpu().numpy()
    violations = tensors.personal_violation[0].cpu().numpy()
    _, distinct = np.unique(bits, axis=0, return_index=True)
    return Candidates(bits, ranking(scores, violations, sign=1)).take(distinct)
