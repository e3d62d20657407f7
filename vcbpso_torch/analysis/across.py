"""Statistics across instances, on arrays [instances, configs].

On one instance, the config with the larger share of feasible runs is the better, and then that with the better mean.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from . import statistics

FEWEST_INSTANCES = 6  # with fewer, not even winning on all gives a two-sided p below 0.05


class Standings(NamedTuple):
    feasible: np.ndarray
    score: np.ndarray  # the mean of the feasible runs, signed so that more is better; -inf if there are none


class Friedman(NamedTuple):
    """Friedman's test that all configs rank alike, corrected for ties."""

    statistic: float
    p: float
    instances: int
    configs: int


def ranks(standings: Standings) -> np.ndarray:
    """1 is the best, and equals share the mean of their ranks."""
    from scipy.stats import rankdata

    places = [rankdata(-each, axis=1) for each in standings]
    return rankdata(places[0] * 4 * places[0].shape[1] + places[1], axis=1)


def friedman(standings: Standings) -> Friedman:
    from scipy.stats import chi2

    table = ranks(standings)
    (instances, configs), centred = table.shape, table - (table.shape[1] + 1) / 2
    if configs < 2:
        raise ValueError("a comparison needs at least two configs")
    spread = (centred**2).sum()
    statistic = float((configs - 1) * (centred.sum(axis=0) ** 2).sum() / spread) if spread else 0.0
    return Friedman(statistic, float(chi2.sf(statistic, configs - 1)), instances, configs)


def compare(standings: Standings, baseline: int | None) -> list[dict[str, Any]]:
    def test(a: int, b: int) -> dict[str, Any]:
        ahead = standings.feasible[:, a] - standings.feasible[:, b]
        mine, other = standings.score[:, a], standings.score[:, b]
        return statistics.paired_test(np.where(ahead < 0, np.nan, mine), np.where(ahead > 0, np.nan, other))

    return statistics.compare_pairs(standings.score.shape[1], baseline, test)


def critical_difference(instances: int, configs: int, alpha: float) -> float:
    """Nemenyi's: the least difference of two mean ranks that is significant among all pairs."""
    from scipy.stats import studentized_range

    return float(
        studentized_range.ppf(1 - alpha, configs, np.inf) * math.sqrt(configs * (configs + 1) / (12 * instances))
    )


def too_few(instances: int) -> str | None:
    if instances >= FEWEST_INSTANCES:
        return None
    subject = "1 instance is" if instances == 1 else f"{instances} instances are"
    return f"{subject} too few for a test across instances, which needs at least {FEWEST_INSTANCES}"
