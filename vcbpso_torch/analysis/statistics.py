"""Statistics over runs, on arrays [configs, runs] in which NaN marks an infeasible run."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.checks import real, whole

MAX_PAIRS = 20_000
_MOST_ENUMERATED = 13  # pairs; with ties among so few, SciPy tries all signs too, but takes seconds


class Interval(NamedTuple):
    mean: np.ndarray
    deviation: np.ndarray
    margin: np.ndarray  # half the width of Student's interval


class PairedTest(NamedTuple):
    """Wilcoxon's, from the side of the first of the two."""

    wins: int
    ties: int
    losses: int
    effect: float  # the rank-biserial correlation
    p: float


class Comparison(NamedTuple):
    """A paired test of the configs `a` and `b`, as one of several."""

    a: int
    b: int
    wins: int
    ties: int
    losses: int
    effect: float
    p: float
    p_holm: float


def mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Means over axis 1; NaN where nothing counts."""
    with np.errstate(invalid="ignore"):
        return np.where(counted, values, 0).sum(axis=1) / counted.sum(axis=1)


def interval(values: np.ndarray, confidence: float) -> Interval:
    """Over axis 1."""
    from scipy.special import stdtrit

    if not 0 < real("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, got {confidence!r}")
    counted = ~np.isnan(values)
    count = counted.sum(axis=1)
    centre = mean(values, counted)
    freedom = np.where(count > 1, count - 1, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        deviation = np.sqrt(mean((values - centre[:, None]) ** 2, counted) * count / freedom)
        margin = stdtrit(freedom, (1 + confidence) / 2) * deviation / np.sqrt(count)
    return Interval(centre, deviation, margin)


def spread(values: np.ndarray, sign: float, confidence: float) -> dict[str, np.ndarray]:
    """Columns of a summary, by their headers."""
    centre, deviation, margin = interval(values, confidence)
    ordered = np.sort(values * sign, axis=1) * sign  # worst first, NaN last
    last = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    rows = np.arange(len(values))
    with np.errstate(invalid="ignore"):
        return {
            "mean": centre,
            "ci_low": centre - margin,
            "ci_high": centre + margin,
            "std": deviation,
            "best": ordered[rows, last],
            "median": (ordered[rows, last // 2] + ordered[rows, (last + 1) // 2]) / 2,
            "worst": ordered[:, 0],
        }


def compare(scores: np.ndarray, finished: np.ndarray, baseline: int | None) -> list[Comparison]:
    """On the runs that both configs have finished. More score is better."""

    def test(a: int, b: int) -> PairedTest:
        shared = finished[a] & finished[b]
        return paired_test(scores[a, shared], scores[b, shared])

    return compare_pairs(len(scores), baseline, test)


def compare_pairs(count: int, baseline: int | None, test: Callable[[int, int], PairedTest]) -> list[Comparison]:
    """Each of so many configs against the baseline, or else all pairs."""
    if count < 2:
        raise ValueError("a comparison needs at least two configs")
    if baseline is not None:
        baseline = whole("baseline", baseline, 0, count - 1)
        pairs = [(a, baseline) for a in range(count) if a != baseline]
    elif count * (count - 1) // 2 > MAX_PAIRS:
        raise ValueError(f"{count:,} configs make more than {MAX_PAIRS:,} pairs; name a baseline")
    else:
        pairs = list(itertools.combinations(range(count), 2))
    tests = [test(a, b) for a, b in pairs]
    adjusted = holm(np.array([found.p for found in tests]))
    return [
        Comparison(a, b, **found._asdict(), p_holm=p_holm)
        for (a, b), found, p_holm in zip(pairs, tests, adjusted, strict=True)
    ]


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def paired_test(a: np.ndarray, b: np.ndarray) -> PairedTest:
    from scipy.stats import rankdata

    a = np.where(np.isnan(a), -np.inf, a)
    b = np.where(np.isnan(b), -np.inf, b)
    is_decided = a != b
    differences = a[is_decided] - b[is_decided]
    # Only ranks matter to the test, and they are finite.
    signed_ranks = np.sign(differences) * rankdata(np.abs(differences))
    decided = len(differences)
    wins = int((differences > 0).sum())
    return PairedTest(
        wins=wins,
        ties=len(a) - decided,
        losses=decided - wins,
        effect=signed_ranks.sum() / np.abs(signed_ranks).sum() if decided else 0.0,
        p=_two_sided_p(signed_ranks),
    )


def _two_sided_p(signed_ranks: np.ndarray) -> float:
    from scipy.stats import wilcoxon

    if len(signed_ranks) > _MOST_ENUMERATED:
        return float(wilcoxon(signed_ranks).pvalue)
    sums = np.zeros(1)  # of the ranks, under every choice of signs. They are halves, so this is exact.
    for rank in signed_ranks:
        sums = np.concatenate([sums + rank, sums - rank])
    return float(np.mean(np.abs(sums) >= abs(signed_ranks.sum())))
