"""How a search spends its budget. Each stage yields after every round of evaluations."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ..config import Config
from ..stepping.search import Search
from . import defaults, mixing
from .breeding import breed
from .evaluation import Evaluation, ranking

_CURVE_ROUNDS = 1024


@dataclass
class Stages:
    """`watched` asks for a yield after every round, even where the engine could play many at once."""

    evaluation: Evaluation
    seed: int
    engine: str
    watched: bool
    width: int  # how many evaluations can run at once
    runs: int = 0
    improved_at: int = 0  # the last swarm's; the end of a round, so the same whether or not rounds are fused

    def swarm(
        self, config: Config, starts: np.ndarray, patience: float = math.inf, end: float = math.inf
    ) -> Generator[None, None, mixing.Candidates]:
        """One swarm, to evaluation `end` or until `patience` of them bring nothing. Returns its particles' bests."""
        evaluation, particles = self.evaluation, config.particles
        where: dict[str, Any] = {"device": evaluation.device, "engine": self.engine, "first_run": self.runs}
        initial = torch.from_numpy(starts) if len(starts) else None
        search = Search(evaluation.problem, [config], initial, seed=self.seed, **where)
        state, best, improved_at = search.state, (-math.inf, math.inf), evaluation.count
        is_fused, self.runs = search.is_fused and evaluation.is_plain, self.runs + 1
        if is_fused:
            state.start_trace(_CURVE_ROUNDS)
        while (limit := min(improved_at + patience, end)) > evaluation.count:
            before, first = evaluation.count, state.round
            rounds = min(
                (evaluation.budget - before) // particles,
                -((before - limit) // particles) if limit < math.inf else _CURVE_ROUNDS,
            )
            if at_once := is_fused and rounds > 0:
                rounds = 1 if self.watched else int(min(rounds, search.stride, _CURVE_ROUNDS))
                search.advance(rounds)
                evaluation.count += rounds * particles
            else:
                search.advance(1, evaluation)
            if (now := state.first_best()) != best:
                best, improved_at, bits = now, evaluation.count, search.best_bits()[0].numpy()
                if at_once:
                    improved_at = self._note_rises(search, first, before)
                    evaluation.offer(bits, *now, improved_at)
                else:
                    evaluation.offer_round(bits, *now)
            yield
        t, self.improved_at = state.tensors, improved_at
        bits, scores, violations = (
            each[0].cpu().numpy() for each in (t.personal_bits, t.personal_score, t.personal_violation)
        )
        rows = np.unique(bits, axis=0, return_index=True)[1]
        return mixing.Candidates(bits[rows], ranking(scores, violations, 1)[rows])

    def _note_rises(self, search: Search, first: int, before: int) -> int:
        """Of the rounds just played at once. Returns the evaluations at the last rise, which is left to the caller."""
        state, particles, rises = search.state, search.state.shape[1], self.evaluation.rises
        last, highest = (
            int(state.tensors.first_best_round[0]),
            self.evaluation.best[1] if self.evaluation.best[2] == 0 else -math.inf,
        )
        curve = state.trace.best[0].cpu().numpy()[np.arange(first, last) % _CURVE_ROUNDS]
        for played in np.flatnonzero(curve > np.fmax.accumulate(np.append(highest, curve))[:-1]).tolist():
            rises.append((before + (played + 1) * particles, float(curve[played]), 0.0))
        return before + (last + 1 - first) * particles

    def first_config(self, budget: int, starts: int) -> Config:
        n_bits = self.evaluation.problem.n_bits
        share = int(max(defaults.FIRST_SHARE * budget, min(budget, defaults.FIRST_BUDGET * n_bits)))
        config = defaults.black_box_config(n_bits, budget)
        config = defaults.fitted(config, share if n_bits <= mixing.MAX_BITS else budget)
        return replace(config, particles=max(config.particles, starts, self.width))

    def without_stalling(self, budget: int, starts: np.ndarray) -> Iterator[None]:
        """A swarm; then, in turn, the crossing of its bests, restarts, their mixing, and a swarm from the best."""
        evaluation, n_bits = self.evaluation, self.evaluation.problem.n_bits
        random, config = np.random.default_rng([self.seed, 2]), self.first_config(budget, len(starts))
        if n_bits > mixing.MAX_BITS:
            yield from self.swarm(config, starts)  # with no patience or end, it never returns
        population, span = mixing.Population(evaluation, random), defaults.WIDENED_BUDGET * n_bits
        end = evaluation.count + config.particles * (config.iterations + 1)
        bests = yield from self.swarm(config, starts, patience := defaults.PATIENCE * n_bits, end)
        widened = defaults.black_box_config(n_bits, span)
        widened = replace(widened, particles=max(widened.particles, self.width))
        while True:
            best = yield from breed(evaluation, random, bests, defaults.BREEDING_PATIENCE * n_bits, self.width)
            idle = evaluation.count - max(self.improved_at, evaluation.rises[-1][0] if evaluation.rises else 0)
            if idle >= patience and (left := budget - evaluation.count) > 4 * n_bits:
                yield from population.restart(max(self.width, min(defaults.RESTARTS, left // (3 * n_bits))))
                best = yield from population.improve(best)
            bests = yield from self.swarm(widened, best.bits[None], span)
