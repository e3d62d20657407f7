"""Statistics across instances, on arrays [instances, configs].

On one instance, the config with the larger share of feasible runs is the better, and then that with the better mean.
"""

import math
from typing import NamedTuple

import numpy as np

from . import statistics

FEWEST_INSTANCES = 6  # with fewer, not even winning on all gives a two-sided p below 0.05


class Standings(NamedTuple):
    feasible: np.ndarray
    score: np.ndarray  # the mean of the feasible runs, signed so that more is better; -inf if there are none

    @property
    def instances(self) -> int:
        return len(self.score)


class Friedman(NamedTuple):
    """Friedman's test that all configs rank alike, corrected for ties."""

    statistic: float
    p: float
    instances: int
    configs: int


def ranks(standings: Standings) -> np.ndarray:
    """1 is the best, and equals share the mean of their ranks."""
    from scipy.stats import rankdata

    by_feasible = rankdata(-standings.feasible, axis=1)
    by_score = rankdata(-standings.score, axis=1)
    weight = 4 * by_score.shape[1]  # so that half a rank by the one outweighs any by the other
    return rankdata(by_feasible * weight + by_score, axis=1)


def friedman(standings: Standings) -> Friedman:
    from scipy.stats import chi2

    table = ranks(standings)
    instances, configs = table.shape
    centred = table - (configs + 1) / 2
    if configs < 2:
        raise ValueError("a comparison needs at least two configs")
    spread = (centred**2).sum()
    statistic = float((configs - 1) * (centred.sum(axis=0) ** 2).sum() / spread) if spread else 0.0
    return Friedman(statistic, float(chi2.sf(statistic, configs - 1)), instances, configs)


def compare(standings: Standings, baseline: int | None) -> list[statistics.Comparison]:
    def test(a: int, b: int) -> statistics.PairedTest:
        # The one with the smaller feasible share counts as infeasible, which loses by more than any score could.
        ahead = standings.feasible[:, a] - standings.feasible[:, b]
        score_of_a = np.where(ahead < 0, np.nan, standings.score[:, a])
        score_of_b = np.where(ahead > 0, np.nan, standings.score[:, b])
        return statistics.paired_test(score_of_a, score_of_b)

    return statistics.compare_pairs(standings.score.shape[1], baseline, test)


def critical_difference(instances: int, configs: int, alpha: float) -> float:
    """Nemenyi's: the least difference of two mean ranks that is significant among all pairs."""
    from scipy.stats import studentized_range

    studentized = studentized_range.ppf(1 - alpha, configs, np.inf)
    return float(studentized * math.sqrt(configs * (configs + 1) / (12 * instances)))


def too_few(instances: int) -> str | None:
    if instances >= FEWEST_INSTANCES:
        return None
    subject = "1 instance is" if instances == 1 else f"{instances} instances are"
    return f"{subject} too few for a test across instances, which needs at least {FEWEST_INSTANCES}"
