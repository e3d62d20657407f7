"""All that is settled about a search before its first evaluation."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from .._support.checks import switch, whole
from ..core.config import Config
from ..core.entries import evaluations_of, fitted
from ..core.rng import resolve_seed
from ..engines import choose_engine
from ..engines.batch import warm_start
from ..problems.scoring import refuse_greedy_repair
from . import defaults
from .journal_header import RunSpec
from .objective import Objective
from .options import Options, checked_config, device_of


@dataclass(frozen=True)
class Plan:
    objective: Objective
    config: Config | None  # of the one swarm that is to run; None selects the hybrid
    is_users_config: bool
    starts: np.ndarray  # bool [k, n_bits]
    ranking: np.ndarray | None  # of a high-dimensional problem's bits, from the most promising down
    budget: int  # where this call stops. The spec of a resumed search has the budget of its first call.
    spec: RunSpec
    device: torch.device
    engine: str


def make_plan(objective: Objective, budget: int | None, seed: int | None, options: Options) -> Plan:
    """Checks the options, and takes those that were not given from the objective."""
    n_bits = objective.n_bits
    users_config = checked_config("config", options.get("config"))
    if budget is None:
        budget = objective.defaults.budget if users_config is None else evaluations_of(users_config)
    budget = whole("budget", budget, 1)

    starts = _as_starts("initial", options.get("initial"), n_bits)
    if len(starts) > budget:
        raise ValueError(f"a budget of {budget} cannot evaluate {len(starts)} starting candidates")
    starts = np.vstack([starts, _as_starts("starting_bits()", objective.defaults.starts, n_bits)])[:budget]

    config = users_config
    if (default := objective.defaults.config) is not None:
        config = replace(default, particles=max(default.particles, len(starts)))
    scoring = objective.scoring
    if scoring is None:
        refuse_greedy_repair(config is not None and config.repair)
    elif scoring.is_knapsack:
        config = config or Config()
        budget = evaluations_of(fitted(config, budget))  # the engines run only whole iterations

    device = device_of(options)
    engine = options.get("engine", "auto")
    choose_engine(engine, device)  # a wrong name is refused before a checkpoint is made

    is_hybrid = config is None
    surrogate = options.get("surrogate")
    if surrogate is None:
        surrogate = is_hybrid and not objective.is_quick and budget <= defaults.surrogate_limit(n_bits)
    is_wide = is_hybrid and objective.size_may_matter and n_bits >= defaults.HIGH_DIMENSIONAL
    ranking = objective.ranking() if is_wide else None
    has_design = is_wide and (ranking is not None or defaults.is_worth_an_initial_design(n_bits, budget, len(starts)))
    has_surrogate = switch("surrogate", surrogate)
    return Plan(
        objective=objective,
        config=config,
        is_users_config=users_config is not None,
        starts=starts,
        ranking=ranking,
        budget=budget,
        spec=RunSpec(resolve_seed(seed), budget, has_surrogate, has_design, is_hybrid, rounds_acquisition=True),
        device=device,
        engine=engine,
    )


def _as_starts(name: str, bits: object, n_bits: int) -> np.ndarray:
    if bits is None:
        return np.zeros((0, n_bits), dtype=bool)
    return warm_start(bits, n_bits, name).cpu().numpy()
