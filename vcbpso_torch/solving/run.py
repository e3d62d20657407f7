"""The one way through a search: plan it, open its checkpoint, play its rounds until a rule stops it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace

import torch

from .._support.files import PathLike
from .._support.progress import progress_bar
from .._support.workers import Workers
from ..core.solution import Rise, Solution
from ..problems.calling.calls import BitFunction
from ..problems.problem import Problem
from .cache import Cache, count_candidates
from .evaluation import Evaluator
from .hybrid import Stages, Strategy
from .incumbent import Incumbent
from .journal import Journal, open_journal
from .options import Adapter, Options, as_problem
from .parallel import spread_over
from .plan import Plan, make_plan
from .stopping import Patience, StopRules


def run_search(
    objective: BitFunction | Problem,
    n_bits: int | None,
    direction: str,
    budget: int | None,
    seed: int | None,
    options: Options,
    adapter: Adapter | None = None,
    own_strategy: Callable[[Plan, Evaluator], Strategy] | None = None,
) -> Solution:
    adapter = adapter or Adapter()
    problem = as_problem(objective, n_bits, direction, options)
    rules = StopRules.checked(options, direction)
    plan = make_plan(problem, budget, seed, options, adapter)
    if options.get("executor") is not None:
        adapter = spread_over(Workers(options["executor"]), plan, adapter, rules.deadline)

    with ExitStack() as stack:
        journal = None
        checkpoint = options.get("checkpoint")
        if checkpoint is not None:
            journal = stack.enter_context(_journal_at(checkpoint, plan, adapter, is_seeded=seed is not None))
            plan = replace(plan, spec=journal.spec)

        incumbent = Incumbent(problem)
        evaluation = Evaluator(plan, incumbent, adapter, _cache_for(problem, options), journal, rules.deadline)
        if own_strategy is None:
            strategy = Stages(plan, evaluation, incumbent, rules.watch_each_round, adapter.encoding).strategy()
        else:
            strategy = own_strategy(plan, evaluation)
        tick = stack.enter_context(progress_bar(options.get("progress", False), plan.budget, "evaluations"))
        return _Run(plan, rules, strategy, evaluation, incumbent).finish(tick)


def _journal_at(path: PathLike, plan: Plan, adapter: Adapter, is_seeded: bool) -> AbstractContextManager[Journal]:
    problem = plan.problem
    identity = adapter.identity() if adapter.identity else problem.search_identity()
    settings = {"n_bits": problem.n_bits, **identity.settings}
    settings["direction"] = problem.direction
    settings["limits on ones"] = [problem.min_ones, problem.max_ones]
    if is_seeded:  # else the file's own is taken
        settings["seed"] = plan.spec.seed
    return open_journal(
        path, identity._replace(settings=settings, name=identity.name or None), plan.spec, adapter.is_within_limits
    )


def _cache_for(problem: Problem, options: Options) -> Cache | None:
    cache = options.get("cache")
    if isinstance(cache, Cache):
        return cache
    return Cache(count_candidates(problem)) if cache else None


class _Run:
    def __init__(
        self, plan: Plan, rules: StopRules, strategy: Strategy, evaluation: Evaluator, incumbent: Incumbent
    ) -> None:
        self._plan = plan
        self._rules = rules
        self._strategy = strategy
        self._evaluation = evaluation
        self._incumbent = incumbent
        # The rounds of our own stages differ in size, so patience counts them as rounds of the first swarm.
        round_size = 0 if plan.is_users_config else strategy.first_config.particles
        self._patience = None if rules.patience is None else Patience(rules.patience, round_size)

    def finish(self, tick: Callable[[float], None]) -> Solution:
        reason = None
        try:
            while reason is None:
                spent_before = self._incumbent.count
                ending = self._play_round()
                tick(self._incumbent.count - spent_before)
                reason = ending or self._stop_reason()
        except KeyboardInterrupt:
            reason = "interrupted"
        except BaseException as error:
            solution = self._solution("error")
            vars(error)["solution"] = solution
            if solution.feasible:
                error.add_note(f"The best so far is in this exception's attribute `solution`: {solution!r}")
            raise
        if reason in ("interrupted", "time_limit"):  # it may have come before all that is stored was replayed
            self._evaluation.take_leftovers()
        return self._solution(reason)

    def _play_round(self) -> str | None:
        """Returns the reason, if the strategy has ended."""
        try:
            next(self._strategy.rounds)
        except StopIteration as end:
            return end.value
        return None

    def _stop_reason(self) -> str | None:
        rules = self._rules
        asked_to_stop = rules.callback is not None and rules.callback(self._solution("running"))
        if rules.is_on_target(self._incumbent.best):
            return "target"
        if asked_to_stop:
            return "callback"
        if reason := self._evaluation.stop_reason():
            return reason
        if self._patience is not None and self._patience.runs_out(self._incumbent):
            return "patience"
        return "time_limit" if rules.is_late() else None

    def _solution(self, stop_reason: str) -> Solution:
        sign = self._plan.sign

        def value_of(score: float) -> float:
            return sign * score + 0.0  # never -0.0

        best = self._incumbent.best
        return Solution.of(
            torch.from_numpy(best.bits.copy()),
            value_of(best.score),
            best.violation,
            evaluations=self._incumbent.count,
            stop_reason=stop_reason,
            seed=self._plan.spec.seed,
            config=self._strategy.first_config,
            algorithm=self._strategy.algorithm,
            names=self._plan.problem.names_of_ones(best.bits),
            rises=tuple(Rise(mark.evaluation, value_of(mark.score), mark.violation) for mark in self._incumbent.rises),
        )
