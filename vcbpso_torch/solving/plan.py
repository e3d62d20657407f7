"""All that is settled about a search before its first evaluation."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from .._support.checks import direction_sign, switch, whole
from .._support.devices import resolve_device
from ..core.config import Config
from ..core.rng import resolve_seed
from ..engines import choose_engine
from ..engines.batch import warm_start
from ..problems.problem import Problem
from ..problems.scoring import Scoring
from . import defaults
from .journal_header import RunSpec
from .options import Adapter, Options


@dataclass(frozen=True)
class Plan:
    problem: Problem
    scoring: Scoring
    config: Config | None  # of the one swarm that is to run; None leaves it to the stages
    is_users_config: bool
    starts: np.ndarray  # bool [k, n_bits]
    ranking: np.ndarray | None  # of a wide problem's bits, from the most promising down
    budget: int  # where this call stops. A resumed search's course may have been laid for another.
    spec: RunSpec
    device: torch.device
    engine: str

    @property
    def sign(self) -> float:
        return direction_sign(self.problem.direction)


def make_plan(problem: Problem, budget: int | None, seed: int | None, options: Options, adapter: Adapter) -> Plan:
    """Checks the options, and lets the problem fill in those that were not given."""
    users_config = _checked_config("config", options.get("config"))
    if budget is None:
        budget = problem.default_budget() if users_config is None else defaults.evaluations_of(users_config)
    budget = whole("budget", budget, 1)

    starts = _as_starts("initial", options.get("initial"), problem)
    if len(starts) > budget:
        raise ValueError(f"a budget of {budget} cannot evaluate {len(starts)} starting candidates")
    if users_config is None:
        problems_starts = _as_starts("starting_bits()", problem.starting_bits(), problem)
        starts = np.vstack([starts, problems_starts])[:budget]

    config = users_config or _problems_config(problem, len(starts))
    scoring = problem.how_scored(config is not None and config.repair)
    if scoring.is_knapsack:
        _refuse_bookkeeping(problem, options)
        config = config or Config()
        budget = defaults.evaluations_of(defaults.fitted(config, budget))  # the engines play only whole rounds

    device = resolve_device(options.get("device") or "cpu")
    engine = options.get("engine", "auto")
    choose_engine(engine, device)  # a wrong name is refused before a checkpoint is made

    surrogate = options.get("surrogate")
    if surrogate is None:
        is_screened = config is None and not scoring.is_quick and budget <= defaults.screening_limit(problem.n_bits)
    else:
        is_screened = switch("surrogate", surrogate)
    is_wide = adapter.may_survey and config is None and problem.n_bits >= defaults.WIDE
    ranking = (adapter.ranking or scoring.ranking)() if is_wide else None
    is_surveyed = is_wide and (ranking is not None or defaults.is_worth_a_survey(problem.n_bits, budget, len(starts)))
    return Plan(
        problem=problem,
        scoring=scoring,
        config=config,
        is_users_config=users_config is not None,
        starts=starts,
        ranking=ranking,
        budget=budget,
        spec=RunSpec(resolve_seed(seed), budget, is_screened, is_surveyed, is_traded=config is None),
        device=device,
        engine=engine,
    )


def _checked_config(name: str, config: Config | None) -> Config | None:
    if config is not None and not isinstance(config, Config):
        raise TypeError(f"{name} must be a Config, got {config!r:.80}")
    return config


def _problems_config(problem: Problem, starts: int) -> Config | None:
    """With a particle for each start."""
    config = _checked_config("default_config()", problem.default_config())
    if config is None:
        return None
    return replace(config, particles=max(config.particles, starts))


def _as_starts(name: str, bits: object, problem: Problem) -> np.ndarray:
    if bits is None:
        return np.zeros((0, problem.n_bits), dtype=bool)
    return warm_start(bits, problem.n_bits, name).cpu().numpy()


def _refuse_bookkeeping(problem: Problem, options: Options) -> None:
    for name in ("cache", "surrogate", "checkpoint", "executor"):
        if options.get(name):
            raise ValueError(
                f"a {type(problem).__name__} takes no {name}: the built-in evaluation is faster without it"
            )
