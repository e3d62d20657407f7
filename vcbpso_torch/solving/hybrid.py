"""How a search spends its budget. Each stage is a generator that pauses after every round of evaluations."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.config import Config
from ..problems.problem import BLACK_BOX_BUDGET
from . import defaults
from .candidates import Candidate, Candidates, ranking
from .evaluation import Evaluator
from .incumbent import Incumbent
from .plan import Plan
from .stages import optimal_mixing
from .stages.genetic import breed
from .stages.hill_climbing import Climb, Guidance
from .stages.initial_design import Survey, ranked_survey, survey
from .stages.penalty_search import trade
from .stages.surrogate_assisted import ScreenedSearch
from .stages.swarm import SwarmEnd, Swarms
from .surrogate import Encoding

# These keep the stages' random numbers apart, and from those of the screening and the evaluation.
_STAGES_STREAM = 2
_SURVEY_STREAM = 3
_CLIMB_STREAM = 4
_TRADE_STREAM = 5


class Strategy(NamedTuple):
    first_config: Config
    # They do not end with the budget, since a resumed search may go past that. Any that do end return a stop reason.
    rounds: Iterator[None]
    algorithm: str = "hybrid"  # as the solution reports it


class Stages:
    def __init__(
        self, plan: Plan, evaluation: Evaluator, incumbent: Incumbent, watched: bool, encoding: Encoding
    ) -> None:
        self._plan = plan
        self._evaluation = evaluation
        self._incumbent = incumbent
        self._encoding = encoding
        self._swarms = Swarms(plan, evaluation, incumbent, watched)
        self._n_bits = plan.problem.n_bits
        self._next_trade = 0  # the evaluations before which there is none

    def strategy(self) -> Strategy:
        plan = self._plan
        budget = plan.spec.budget
        is_surveyed = plan.spec.is_surveyed and plan.config is None
        if plan.spec.is_screened:
            config = plan.config or defaults.SCREENED
            return Strategy(config, self._screened(config, is_surveyed))
        if plan.config is not None:
            config = defaults.fitted(plan.config, budget)
            # A knapsack's default adds a greedy start and a greedy repair that the user did not ask for.
            is_hybrid = config.repair and not plan.is_users_config
            return Strategy(config, self._swarms.run(config, plan.starts), "hybrid" if is_hybrid else "bpso")
        rounds = self._after_a_survey(budget) if is_surveyed else self._without_stalling(budget, plan.starts)
        return Strategy(self._first_config(budget, len(plan.starts)), rounds)

    def _screened(self, config: Config, is_surveyed: bool) -> Iterator[None]:
        known = None
        if is_surveyed:
            found = yield from self._survey()
            yield from self._climb(found.footholds)
            known = found.points.followed_by(self._best()) if found.footholds else found.points
        until = max(self._plan.spec.budget, defaults.screening_limit(self._n_bits))
        yield from ScreenedSearch(self._plan, self._evaluation, self._incumbent, config, self._encoding, until).rounds(
            known
        )
        # Only a search that was resumed with a larger budget comes this far.
        yield from self._without_stalling(BLACK_BOX_BUDGET, self._incumbent.best.bits[None])

    def _after_a_survey(self, budget: int) -> Iterator[None]:
        """With no climb the swarm starts afresh. It gains more from its first wild moves than from a good start."""
        found = yield from self._survey()
        yield from self._climb(found.footholds)
        yield from self._without_stalling(budget, self._best().bits if found.footholds else self._plan.starts)

    def _survey(self) -> Generator[None, None, Survey]:
        plan = self._plan
        random = np.random.default_rng([plan.spec.seed, _SURVEY_STREAM])
        if plan.ranking is None:
            return survey(self._evaluation, random, plan.starts)
        return ranked_survey(self._evaluation, random, plan.starts, plan.ranking)

    def _climb(self, footholds: list[Candidate]) -> Iterator[None]:
        """Each gets a trial, and the best goes on."""
        plan = self._plan
        budget = plan.spec.budget
        random = np.random.default_rng([plan.spec.seed, _CLIMB_STREAM])
        guidance = Guidance(math.ceil(budget / defaults.CLIMB_MEMORY), plan.ranking)
        climbs = [Climb(self._evaluation, self._incumbent, random, guidance, foothold) for foothold in footholds]
        patience = defaults.CLIMB_PATIENCE * self._n_bits
        end = int(max(defaults.FIRST_SHARE * budget, defaults.CLIMB_BUDGET * self._n_bits))
        trial = int(defaults.CLIMB_TRIAL * min(budget, end))
        for climb in climbs:
            yield from climb.rounds(patience, self._incumbent.count + trial)
        if climbs:
            yield from max(climbs, key=Climb.prospect).rounds(patience, end)

    def _best(self) -> Candidates:
        best = self._incumbent.best
        return Candidates(best.bits[None], ranking(np.array([best.score]), np.array([best.violation]), sign=1))

    def _without_stalling(self, budget: int, starts: np.ndarray) -> Iterator[None]:
        """A swarm; then, in turn, a trade, the crossing of its bests, restarts, their mixing, and a new swarm."""
        n_bits = self._n_bits
        incumbent = self._incumbent
        first_config = self._first_config(budget, len(starts))
        if n_bits > optimal_mixing.MAX_BITS:
            yield from self._swarm(first_config, starts)  # with no patience or end, it never returns

        patience = defaults.PATIENCE * n_bits
        end = incumbent.count + defaults.evaluations_of(first_config)
        swarm = yield from self._swarm(first_config, starts, patience, end)

        random = np.random.default_rng([self._plan.spec.seed, _STAGES_STREAM])
        restarts = optimal_mixing.Population(self._evaluation, random)
        breeding_patience = defaults.BREEDING_PATIENCE * n_bits
        later_patience = defaults.WIDENED_BUDGET * n_bits
        later_config = defaults.black_box_config(n_bits, later_patience)
        while True:
            has_paid = yield from self._trade()
            parents = swarm.bests.followed_by(self._best()) if has_paid else swarm.bests
            best = yield from breed(self._evaluation, random, parents, breeding_patience)
            has_stalled = incumbent.count - max(swarm.improved_at, incumbent.last_rise) >= patience
            left = budget - incumbent.count
            if has_stalled and left > 4 * n_bits:
                # A restart costs n_bits evaluations, and two thirds of what is left are kept for the mixing.
                affordable = min(defaults.RESTARTS, left // (3 * n_bits))
                yield from restarts.restart(max(self._evaluation.width(), affordable))
                best = yield from restarts.improve(best)
            swarm = yield from self._swarm(self._wide_enough(later_config), best.bits[None], later_patience)

    def _trade(self) -> Generator[None, None, bool]:
        """Returns whether the best rose. After a trade in vain, the next waits until the search is twice as long."""
        evaluation = self._evaluation
        incumbent = self._incumbent
        # It goes by single flips, which a repair would undo.
        is_possible = self._plan.spec.is_traded and evaluation.is_constrained and not evaluation.repairs
        if not is_possible or incumbent.count < self._next_trade:
            return False
        began_at = incumbent.count
        random = np.random.default_rng([self._plan.spec.seed, _TRADE_STREAM, began_at])
        yield from trade(evaluation, incumbent, random)
        has_paid = incumbent.last_rise > began_at
        self._next_trade = 0 if has_paid else 2 * incumbent.count
        return has_paid

    def _swarm(
        self, config: Config, starts: np.ndarray, patience: float = math.inf, end: float = math.inf
    ) -> Generator[None, None, SwarmEnd]:
        """When more workers come, a wider swarm goes on from its bests, with the evaluations that it had left."""
        planned_end = self._incumbent.count + defaults.evaluations_of(config)
        swarm = yield from self._swarms.run(config, starts, patience, end)
        while swarm.was_too_narrow and self._incumbent.count < end:
            config = self._wide_enough(config)
            config = defaults.fitted(config, max(planned_end - self._incumbent.count, config.particles))
            swarm = yield from self._swarms.run(config, swarm.bests.bits, patience, end)
        return swarm

    def _first_config(self, budget: int, starts: int) -> Config:
        config = defaults.black_box_config(self._n_bits, budget)
        if self._n_bits <= optimal_mixing.MAX_BITS:  # other stages follow, so its w is to run down sooner
            share = max(defaults.FIRST_SHARE * budget, min(budget, defaults.FIRST_BUDGET * self._n_bits))
            config = defaults.fitted(config, int(share))
        return self._wide_enough(config, starts)

    def _wide_enough(self, config: Config, starts: int = 0) -> Config:
        """With a particle for each start, and for each evaluation that can run at once."""
        return replace(config, particles=max(config.particles, starts, self._evaluation.width()))
