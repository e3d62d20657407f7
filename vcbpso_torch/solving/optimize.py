"""One answer to one problem."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import torch
from torch import Tensor

from .._support.checks import direction_sign, real, whole
from .._support.devices import Device
from .._support.progress import progress_bar
from ..config import Config
from ..core.rng import resolve_seed
from ..problems.calls import BitFunction
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from ..solution import Solution
from ..stepping.batch import warm_start
from ..stepping.search import Search
from . import defaults
from .evaluation import Cache, Evaluation, count_candidates

_PROBLEM_OPTIONS = ("batched", "violation", "repair", "min_ones", "max_ones", "args")


class Options(TypedDict, total=False):
    config: Config | None
    batched: bool
    violation: BitFunction | None
    repair: BitFunction | None
    min_ones: int
    max_ones: int | None
    args: Sequence[Any]
    initial: Any
    cache: bool | Cache
    time_limit: float | None
    target: float | None
    patience: int | None
    callback: Callable[[Solution], Any] | None
    device: Device | None
    engine: str
    progress: bool


def maximize(
    objective: BitFunction | Problem,
    n_bits: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Search for the bits of the highest value, with settings chosen for the problem's size and the budget.

    Args:
        objective: a function of bool [N, n_bits] -> [N], a `Problem` or a `Knapsack`.
        n_bits: the length of a candidate, for a function.
        budget: the most candidates to evaluate; by default 20,000, and more for a knapsack.
        seed: with None, one is drawn and kept in the solution.

    Keyword Args:
        config: your own settings. With a budget, `iterations` is set to fit it.
        batched, violation, repair, min_ones, max_ones, args: as in `Problem`, for a function.
        initial: bits [n_bits] or [k, n_bits] to start from. They are evaluated first.
        cache: never evaluate the same bits twice. Only real evaluations count toward the budget.
        time_limit: stop after this many seconds.
        target: stop at a feasible value at least this good.
        patience: stop after this many rounds without improvement.
        callback: gets the best `Solution` after each round, and stops the search by returning True.
        device: where the swarm and the objective's input live; by default the CPU, which suits one small swarm.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.

    Ctrl-C returns the best so far, with stop_reason "interrupted". Any other exception carries it in its attribute
    `solution`.
    """
    return optimize(objective, n_bits, "maximize", budget, seed, options)


def minimize(
    objective: BitFunction | Problem,
    n_bits: int | None = None,
    budget: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Search for the bits of the lowest value. The arguments are those of `maximize`."""
    return optimize(objective, n_bits, "minimize", budget, seed, options)


def optimize(
    objective: BitFunction | Problem,
    n_bits: int | None,
    direction: str,
    budget: int | None,
    seed: int | None,
    options: Options,
) -> Solution:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown option {min(unknown)!r}; choose from {', '.join(Options.__annotations__)}")
    problem, seed = _as_problem(objective, n_bits, direction, options), resolve_seed(seed)
    config, budget, initial = _plan(problem, budget, options)
    rules = _StopRules.checked(options, direction_sign(direction))
    cache = options.get("cache")
    if isinstance(problem, Knapsack):
        if cache:
            raise ValueError("a Knapsack takes no cache: scoring it is faster than looking it up")
        evaluation = None
    else:
        cache = cache if isinstance(cache, Cache) else Cache(count_candidates(problem)) if cache else None
        evaluation = Evaluation(problem, budget, rules.deadline, cache, seed)
    device, engine = options.get("device") or "cpu", options.get("engine", "auto")
    search = Search(problem, [config], initial, seed=seed, device=device, engine=engine)
    with progress_bar(options.get("progress", False), budget, "evaluations") as tick:
        return _Run(search, config, evaluation, rules).finish(tick)


def _as_problem(objective: BitFunction | Problem, n_bits: Any, direction: str, options: Any) -> Problem:
    given = {name: options[name] for name in _PROBLEM_OPTIONS if name in options}
    if not isinstance(objective, Problem):
        if n_bits is None and callable(objective):
            raise TypeError(f"{direction} needs n_bits for a function")
        return Problem(objective, n_bits, direction, **given)
    if given:
        raise ValueError(f"{min(given)} goes with a function; a Problem or Knapsack brings its own")
    if objective.direction != direction:
        raise ValueError(f"{objective!r} is to be {objective.direction}d; call {objective.direction}")
    if n_bits not in (None, objective.n_bits):
        raise ValueError(f"n_bits is {n_bits}, but {objective!r} has {objective.n_bits}")
    return objective


def _plan(problem: Problem, budget: int | None, options: Options) -> tuple[Config, int, Tensor | None]:
    """The config, the budget and the starting candidates."""
    config, initial = options.get("config"), options.get("initial")
    budget = None if budget is None else whole("budget", budget, 1)
    starts = torch.zeros((0, problem.n_bits), dtype=torch.bool, device="cpu")
    if initial is not None:
        starts = warm_start(initial, problem.n_bits).cpu()
    if config is not None:
        if not isinstance(config, Config):
            raise TypeError(f"config must be a Config, got {config!r:.80}")
        budget = budget or config.particles * (config.iterations + 1)
    else:
        if isinstance(problem, Knapsack):
            budget = budget or defaults.knapsack_budget(problem.n_bits)
            config, starts = defaults.knapsack_config(budget), torch.cat([starts, problem.greedy().bits[None]])
        else:
            budget = budget or defaults.BLACK_BOX_BUDGET
            config = defaults.black_box_config(problem.n_bits, budget)
        config = replace(config, particles=max(config.particles, len(starts)))
    if len(starts) > budget:
        raise ValueError(f"a budget of {budget} cannot evaluate {len(starts)} starting candidates")
    return defaults.fitted(config, budget), budget, starts if len(starts) else None


@dataclass(frozen=True)
class _StopRules:
    deadline: float
    target_score: float | None
    patience: int | None
    callback: Callable[[Solution], Any] | None

    @classmethod
    def checked(cls, options: Options, sign: float) -> "_StopRules":
        seconds, target, patience = options.get("time_limit"), options.get("target"), options.get("patience")
        callback = options.get("callback")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, got {callback!r:.80}")
        return cls(
            math.inf if seconds is None else time.monotonic() + real("time_limit", seconds, 0),
            None if target is None else sign * real("target", target),
            None if patience is None else whole("patience", patience, 1),
            callback,
        )

    @property
    def watch_each_round(self) -> bool:
        return (self.target_score, self.patience, self.callback) != (None, None, None)


class _Run:
    """One swarm's rounds. A knapsack has no `evaluation`, since the engine scores it."""

    def __init__(self, search: Search, config: Config, evaluation: Evaluation | None, rules: _StopRules) -> None:
        self._search, self._config, self._evaluation, self._rules = search, config, evaluation, rules
        # Copied in one assignment after each improvement, so that bits and value agree whenever Ctrl-C comes.
        self._best = search.best_bits()[0], -math.inf, math.inf
        self._improved_in = 0

    def finish(self, tick: Callable[[float], None]) -> Solution:
        try:
            reason = None
            while reason is None:
                before = self._evaluations()
                self._advance()
                tick(self._evaluations() - before)
                reason = self._stop_reason()
        except KeyboardInterrupt:
            reason = "interrupted"
        except BaseException as error:
            solution = vars(error)["solution"] = self._solution("error")
            if solution.feasible:
                error.add_note(f"The best so far is in this exception's attribute `solution`: {solution!r}")
            raise
        return self._solution(reason)

    def _advance(self) -> None:
        search, evaluation, particles = self._search, self._evaluation, self._config.particles
        rounds = self._config.iterations + 1 - search.state.round
        if search.is_fused and rounds > 0 and not (evaluation and evaluation.is_cached):
            rounds = 1 if self._rules.watch_each_round else min(search.stride, rounds)
            search.advance(rounds)
            if evaluation:
                evaluation.count += rounds * particles
        else:
            search.advance(1, evaluation)
        score, violation = search.state.first_best()
        if (score, violation) != self._best[1:]:
            self._best, self._improved_in = (search.best_bits()[0], score, violation), search.state.round
        if self._evaluation and self._evaluation.error:
            raise self._evaluation.error

    def _stop_reason(self) -> str | None:
        rules, rounds, (_, score, violation) = self._rules, self._search.state.round, self._best
        asked_to_stop = rules.callback is not None and rules.callback(self._solution("running"))
        if rules.target_score is not None and violation == 0 and score >= rules.target_score:
            return "target"
        if asked_to_stop:
            return "callback"
        if self._evaluation and (reason := self._evaluation.stop_reason()):
            return reason
        if self._evaluation is None and rounds > self._config.iterations:
            return "budget"
        if rules.patience is not None and rounds - self._improved_in >= rules.patience:
            return "patience"
        return "time_limit" if time.monotonic() >= rules.deadline else None

    def _evaluations(self) -> int:
        return self._evaluation.count if self._evaluation else self._search.state.round * self._config.particles

    def _solution(self, reason: str) -> Solution:
        (bits, score, violation), batch = self._best, self._search.batch
        details = {"evaluations": self._evaluations(), "stop_reason": reason, "seed": batch.seed}
        value = score * batch.state.sign + 0.0  # never -0.0
        return Solution.of(bits.clone(), value, violation, config=self._config, **details)
