"""The settings that `maximize` and `minimize` choose. experiments/blackbox measures them."""

from dataclasses import replace

from ..core.config import Config
from ..core.rng import MAX_ROUNDS

SCREENED = Config("VT2", w=0.8, particles=1, kick=True, swap=0.5)
FIRST_SHARE = 0.25  # of the budget, for the first swarm
FIRST_BUDGET = 15  # evaluations for each bit, which it gets if that is more
PATIENCE = 6  # evaluations for each bit, after which a swarm that has not improved has stalled
BREEDING_PATIENCE = 12  # likewise
RESTARTS = 24  # at a time
WIDENED_BUDGET = 10  # evaluations for each bit, of a swarm that starts from the best
WIDE = 300  # bits; with fewer, a swarm soon reaches any number of ones
CLIMB_BUDGET = 5  # evaluations for each bit, which a climb gets if that is more than the first swarm's share
CLIMB_TRIAL = 0.05  # of those, for the climb on each side, before the better one goes on alone
CLIMB_MEMORY = 300  # evaluations of the budget, for each round that it looks back to get off a lucky value
CLIMB_PATIENCE = 2  # evaluations for each bit
RANDOM_POINTS = 8  # that a surrogate needs before it is asked
MUTATIONS = (0.5, 1.5, 3.0, 6.0)  # the rates at which a screened move is drawn


def screening_limit(n_bits: int) -> int:
    """The largest budget at which a surrogate is used unasked. It still gains there, but costs seconds."""
    return 500 if n_bits <= 20_000 else 0


def is_worth_a_survey(n_bits: int, budget: int, starts: int) -> bool:
    """For a wide black box. Where the number of ones does not matter, the survey and its starts are spent in vain."""
    return starts <= 4 and budget >= (100 if n_bits > 1_000 else 501)


def black_box_config(n_bits: int, budget: int) -> Config:
    """Fewer evaluations for each bit call for a smaller swarm, which gets more rounds out of them."""
    particles = max(2, min(32, round(1.3 * (budget / n_bits) ** 0.5)))
    w = (1.0 if budget < 3_000 else 1.1, 0.5)
    config = Config("VT3", w=w, particles=particles, accept_ties=True, mutation=1.0, kick=True, swap=0.5)
    return fitted(config, budget)


def evaluations_of(config: Config) -> int:
    return config.particles * (config.iterations + 1)


def fitted(config: Config, budget: int) -> Config:
    """The config with as many rounds as the budget pays for, so that its schedule for w spans them."""
    particles = min(config.particles, budget)
    return replace(config, particles=particles, iterations=min(budget // particles - 1, MAX_ROUNDS))
