"""One answer to one problem."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import torch

from .._support.checks import direction_sign, real, switch, whole
from .._support.devices import Device, resolve_device
from .._support.files import PathLike
from .._support.progress import progress_bar
from ..config import Config
from ..core.rng import resolve_seed
from ..engines import choose_engine
from ..problems.calls import BitFunction
from ..problems.knapsack import Knapsack
from ..problems.problem import Problem
from ..solution import Solution
from ..stepping.batch import warm_start
from . import defaults
from .evaluation import Cache, Evaluation, Runner, count_candidates
from .identity import problem_identity
from .journal import Journal, Record
from .screening import Encoding, screened_search
from .strategy import Stages

_PROBLEM_OPTIONS = ("batched", "violation", "repair", "min_ones", "max_ones", "args", "name")


class Options(TypedDict, total=False):
    config: Config | None
    batched: bool
    violation: BitFunction | None
    repair: BitFunction | None
    min_ones: int
    max_ones: int | None
    args: Sequence[Any]
    name: str | None
    initial: Any
    cache: bool | Cache
    time_limit: float | None
    target: float | None
    patience: int | None
    callback: Callable[[Solution], Any] | None
    device: Device | None
    engine: str
    progress: bool
    surrogate: bool | None
    checkpoint: PathLike | None


@dataclass(frozen=True)
class Adapter:
    """What a layer over the search, such as `tune`, tells it beyond the options."""

    identity: Callable[[], dict[str, Any]] | None = None  # what its checkpoints are known by, if not by the objective
    runner: Runner | None = None
    listener: Callable[[Record], Any] | None = None  # is told of each evaluation, stored ones included
    width: int = 1  # how many evaluations can run at once
    encoding: Encoding = field(default_factory=Encoding)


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
        batched, violation, repair, min_ones, max_ones, args, name: as in `Problem`, for a function.
        initial: bits [n_bits] or [k, n_bits] to start from. They are evaluated first.
        cache: never evaluate the same bits twice. Only real evaluations count toward the budget.
        time_limit: stop after this many seconds.
        target: stop at a feasible value at least this good.
        patience: stop after this many rounds without improvement.
        callback: gets the best `Solution` after each round, and stops the search by returning True.
        device: where the swarm and the objective's input live; by default the CPU, which suits one small swarm.
        engine: "auto", "torch", "numba" or "triton".
        progress: show a progress bar.
        surrogate: let a model of the objective pick which moves to evaluate. By default it does at small budgets,
            unless there is a `config`.
        checkpoint: a file that keeps every evaluation. The same call then goes on where it was stopped, and one with a
            larger budget goes further. The function is known by its code and its arrays, or else by a `name`.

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
    adapter: Adapter | None = None,
) -> Solution:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown option {min(unknown)!r}; choose from {', '.join(Options.__annotations__)}")
    problem, adapter = _as_problem(objective, n_bits, direction, options), adapter or Adapter()
    config, starts = options.get("config"), _starts(problem, options)
    budget, rules = (
        _budget(problem, config, budget, len(starts)),
        _StopRules.checked(options, direction_sign(direction)),
    )
    cache, surrogate = options.get("cache"), options.get("surrogate")
    for name in ("cache", "surrogate", "checkpoint") if isinstance(problem, Knapsack) else ():
        if options.get(name):
            raise ValueError(f"a Knapsack takes no {name}: scoring it is faster than that")
    device, engine = resolve_device(options.get("device") or "cpu"), options.get("engine", "auto")
    choose_engine(engine, device)
    is_screened = (
        config is None and not isinstance(problem, Knapsack) and budget <= defaults.screening_limit(problem.n_bits)
    )
    plan: dict[str, Any] = {"seed": resolve_seed(seed), "budget": budget, "width": adapter.width}
    plan["is_screened"] = is_screened if surrogate is None else switch("surrogate", surrogate)

    with ExitStack() as stack:
        journal = None
        if (path := options.get("checkpoint")) is not None:
            identity = adapter.identity() if adapter.identity else problem_identity(problem)
            identity |= {
                "direction": direction,
                "seed": None if seed is None else plan["seed"],
                "limits on ones": [problem.min_ones, problem.max_ones],
            }
            journal = Journal(path, problem.n_bits, identity, plan)
            stack.callback(journal.close)
            plan = journal.plan
        cache = cache if isinstance(cache, Cache) else Cache(count_candidates(problem)) if cache else None
        evaluation = Evaluation(problem, budget, rules.deadline, cache, plan["seed"], device)
        evaluation.journal, evaluation.runner = journal, adapter.runner or evaluation.runner
        evaluation.listener = adapter.listener or evaluation.listener
        stages = Stages(evaluation, plan["seed"], engine, rules.watch_each_round, plan["width"])
        first, rounds = _rounds(stages, config, starts, plan["budget"], plan["is_screened"], adapter.encoding)
        tick = stack.enter_context(progress_bar(options.get("progress", False), budget, "evaluations"))
        return _Run(evaluation, rules, first, plan["seed"], config is None).finish(rounds, tick)


def _rounds(
    stages: Stages, config: Config | None, starts: np.ndarray, budget: int, is_screened: bool, encoding: Encoding
) -> tuple[Config, Iterator[None]]:
    """The first swarm's settings, and the search. It can go on past the `budget` for which it is planned."""
    evaluation, problem = stages.evaluation, stages.evaluation.problem
    if is_screened:
        moves, until = config or defaults.SCREENED, max(budget, defaults.screening_limit(problem.n_bits))

        def screened() -> Iterator[None]:
            yield from screened_search(evaluation, moves, starts, stages.seed, stages.width, encoding, until)
            yield from stages.without_stalling(defaults.BLACK_BOX_BUDGET, evaluation.best[0][None])

        return moves, screened()
    if config is None and not isinstance(problem, Knapsack):
        return stages.first_config(budget, len(starts)), stages.without_stalling(budget, starts)
    if config is None:
        config = defaults.knapsack_config(budget)
        config = replace(config, particles=max(config.particles, len(starts)))
    config = defaults.fitted(config, budget)
    if isinstance(problem, Knapsack):
        evaluation.budget = config.particles * (config.iterations + 1)
    return config, stages.swarm(config, starts)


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


def _starts(problem: Problem, options: Options) -> np.ndarray:
    """bool [k, n_bits]"""
    initial, starts = options.get("initial"), np.zeros((0, problem.n_bits), dtype=bool)
    if initial is not None:
        starts = warm_start(initial, problem.n_bits).cpu().numpy()
    if isinstance(problem, Knapsack) and options.get("config") is None:
        return np.vstack([starts, problem.greedy().bits.numpy()])
    return starts


def _budget(problem: Problem, config: Config | None, budget: int | None, starts: int) -> int:
    if config is not None and not isinstance(config, Config):
        raise TypeError(f"config must be a Config, got {config!r:.80}")
    if config is not None and config.repair and not isinstance(problem, Knapsack):
        raise ValueError("Config(repair=True) needs a Knapsack; give other problems a function as repair")
    if budget is None:
        usual = defaults.knapsack_budget(problem.n_bits) if isinstance(problem, Knapsack) else defaults.BLACK_BOX_BUDGET
        budget = usual if config is None else config.particles * (config.iterations + 1)
    if starts > whole("budget", budget, 1):
        raise ValueError(f"a budget of {budget} cannot evaluate {starts} starting candidates")
    return int(budget)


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
    """Plays a search's rounds until a rule stops it. Where rounds `vary` in size, patience counts them in particles."""

    def __init__(self, evaluation: Evaluation, rules: _StopRules, config: Config, seed: int, vary: bool) -> None:
        self._evaluation, self._rules, self._config, self._seed, self._vary = evaluation, rules, config, seed, vary
        self._rises = self._idle_rounds = 0

    def finish(self, rounds: Iterator[None], tick: Callable[[float], None]) -> Solution:
        evaluation, reason = self._evaluation, None
        try:
            while reason is None:
                before = evaluation.count
                next(rounds)
                if evaluation.error:
                    raise evaluation.error
                tick(evaluation.count - before)
                reason = self._stop_reason()
        except KeyboardInterrupt:
            reason = "interrupted"
        except BaseException as error:
            solution = vars(error)["solution"] = self._solution("error")
            if solution.feasible:
                error.add_note(f"The best so far is in this exception's attribute `solution`: {solution!r}")
            raise
        if reason in ("interrupted", "time_limit"):  # it may have come before all that is stored was replayed
            evaluation.take_leftovers()
        return self._solution(reason)

    def _stop_reason(self) -> str | None:
        rules, evaluation = self._rules, self._evaluation
        asked_to_stop = rules.callback is not None and rules.callback(self._solution("running"))
        if rules.target_score is not None and evaluation.best[2] == 0 and evaluation.best[1] >= rules.target_score:
            return "target"
        if asked_to_stop:
            return "callback"
        if reason := evaluation.stop_reason():
            return reason
        if rules.patience is not None:
            self._idle_rounds = (self._idle_rounds + 1) * (self._rises == (rises := len(evaluation.rises)))
            self._rises, idle = rises, evaluation.count - (evaluation.rises[-1][0] if rises else 0)
            if self._idle_rounds >= rules.patience and (
                not self._vary or idle >= rules.patience * self._config.particles
            ):
                return "patience"
        return "time_limit" if evaluation.is_late() else None

    def _solution(self, reason: str) -> Solution:
        evaluation, sign = self._evaluation, self._evaluation.sign
        (bits, score, violation), rises = (
            evaluation.best,
            tuple((at, sign * own + 0.0, off) for at, own, off in evaluation.rises),
        )
        details = {"evaluations": evaluation.count, "stop_reason": reason, "seed": self._seed, "config": self._config}
        return Solution.of(
            torch.from_numpy(bits.copy()), sign * score + 0.0, violation, rises=rises, **details
        )  # never -0.0
