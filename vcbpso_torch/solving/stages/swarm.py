"""Binary PSO with the velocity correction (Zhao et al.), as `engines/torch_engine.py` defines it.

    v ← w·v + c1·r1·(p − x) + c2·r2·(g − x)

A bit x flips with probability T(v), and its velocity then becomes v′, where T(v′) = 1 − T(v). p is the personal best,
and g the global best. The constants are those of the user's `Config`, or else of `defaults.black_box_config`.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
import torch

from ...core.config import Config
from ...engines.batch import Batch
from ...engines.state import Evaluations, State
from ...problems.drivers import Driver, driver_for, new_batch
from ..candidates import Candidates, distinct_rows, sort_keys
from ..evaluator import Evaluator
from ..plan import Plan

_MAX_FUSED_ITERATIONS = 1024  # in one call of the engine, whose trace has room for so many


class SwarmEnd(NamedTuple):
    personal_bests: Candidates  # without duplicates
    improved_at: int  # the evaluations at the end of the last iteration that improved its global best
    was_too_small: bool  # it ended because there are now more workers than particles


class Swarms:
    """The swarms that a search runs, one after another."""

    def __init__(self, plan: Plan, evaluator: Evaluator, pauses_each_iteration: bool) -> None:
        self._plan = plan
        self._evaluator = evaluator
        self._pauses_each_iteration = pauses_each_iteration
        self._may_grow = plan.config is None or plan.spec.has_surrogate
        self._runs = 0  # each swarm is a run of its own, so it has other random numbers

    def run(
        self, config: Config, starts: np.ndarray, patience: float = math.inf, end: float = math.inf
    ) -> Generator[None, None, SwarmEnd]:
        """One swarm, up to evaluation number `end`, or until `patience` evaluations in a row have not improved it.

        Unless its config is the user's, it also ends when it would leave workers idle.
        """
        evaluator = self._evaluator
        incumbent = evaluator.incumbent
        particles = config.particles
        batch = self._new_batch(config, starts)
        state = batch.state
        driver = self._fused_driver(batch)
        turns = self._turns(batch)
        improved_at = began_at = incumbent.count
        best_round = -1
        while incumbent.count < (limit := min(improved_at + patience, end)):
            if driver is not None and evaluator.remaining >= particles:
                evaluator.run_fused(driver, state, self._fused_iterations(driver, particles, limit))
            else:
                next(turns)
            if patience < math.inf and state.first_best().round != best_round:
                best_round = state.first_best().round
                improved_at = incumbent.count if driver is None else began_at + (best_round + 1) * particles
            yield
            if self._may_grow and evaluator.workers() > particles:
                return SwarmEnd(_personal_bests(state), improved_at, was_too_small=True)
        return SwarmEnd(_personal_bests(state), improved_at, was_too_small=False)

    def _new_batch(self, config: Config, starts: np.ndarray) -> Batch:
        plan = self._plan
        initial = torch.from_numpy(starts) if len(starts) else None
        run = self._runs
        self._runs += 1
        return new_batch(
            plan.objective,
            plan.objective.scoring,
            [config],
            initial,
            seed=plan.spec.seed,
            first_run=run,
            device=plan.device,
            engine=plan.engine,
        )

    def _fused_driver(self, batch: Batch) -> Driver | None:
        """One in which the engine evaluates the candidates itself, if that is possible."""
        objective = self._evaluator.direct
        driver = None if objective is None else driver_for(batch, [objective.scoring])
        if driver is None or not driver.is_fused:
            return None
        batch.state.start_trace(_MAX_FUSED_ITERATIONS)
        return driver

    def _fused_iterations(self, driver: Driver, particles: int, limit: float) -> int:
        """As many as fit in the budget, and no more than are needed to reach the limit."""
        if self._pauses_each_iteration:
            return 1
        iterations = min(self._evaluator.remaining // particles, driver.stride, _MAX_FUSED_ITERATIONS)
        if limit == math.inf:
            return iterations
        return min(iterations, math.ceil((limit - self._evaluator.incumbent.count) / particles))

    def _turns(self, batch: Batch) -> Iterator[None]:
        """Iterations in which the engine and the evaluator take turns."""
        evaluator = self._evaluator
        objective = evaluator.direct
        is_on_cpu = batch.device.type == "cpu"
        candidates = None
        if objective is not None and objective.batched and not objective.repairs and is_on_cpu:
            scoring = objective.scoring
            positions = batch.state.tensors.position[0].numpy()
            candidates = batch.turn(None, scoring.copies)
            while evaluator.remaining >= len(positions):
                candidates = batch.turn(evaluator.evaluate_copies(scoring, candidates, positions), scoring.copies)
                yield
        candidates = candidates or batch.turn(None, 1)
        while True:
            bits, values, violations = evaluator.evaluate(candidates[0].cpu().numpy())
            evaluated = Evaluations(values, violations)
            if not is_on_cpu:
                evaluated = Evaluations(*(torch.from_numpy(numbers).to(batch.device) for numbers in evaluated))
            candidates = batch.turn(evaluated, 1, torch.from_numpy(bits))
            yield


def _personal_bests(state: State) -> Candidates:
    tensors = state.tensors
    bits = tensors.personal_bits[0].cpu().numpy()
    scores = tensors.personal_score[0].cpu().numpy()
    violations = tensors.personal_violation[0].cpu().numpy()
    first_rows, _ = distinct_rows(bits)
    return Candidates(bits, sort_keys(scores, violations, sign=1)).take(first_rows)
