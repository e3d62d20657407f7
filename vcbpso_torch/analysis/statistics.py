"""Statistics over runs, on arrays [configs, runs] in which NaN marks an infeasible run."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.checks import real, whole

MAX_PAIRS = 20_000


def mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Means over axis 1; NaN where nothing counts."""
    with np.errstate(invalid="ignore"):
        return np.where(counted, values, 0).sum(axis=1) / counted.sum(axis=1)


def interval(values: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean over axis 1, the standard deviation, and half the width of Student's interval."""
    from scipy.special import stdtrit

    if not 0 < real("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, got {confidence!r}")
    counted = ~np.isnan(values)
    count, centre = counted.sum(axis=1), mean(values, counted)
    freedom = np.where(count > 1, count - 1, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        deviation = np.sqrt(mean((values - centre[:, None]) ** 2, counted) * count / freedom)
        return centre, deviation, stdtrit(freedom, (1 + confidence) / 2) * deviation / np.sqrt(count)


def spread(values: np.ndarray, sign: float, confidence: float) -> dict[str, np.ndarray]:
    centre, deviation, margin = interval(values, confidence)
    ordered = np.sort(values * sign, axis=1) * sign  # worst first, NaN last
    last, rows = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0), np.arange(len(values))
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


def compare(scores: np.ndarray, finished: np.ndarray, baseline: int | None) -> list[dict[str, Any]]:
    """A row for each pair of configs. More score is better."""
    return compare_pairs(len(scores), baseline, lambda a, b: paired_test(*scores[[a, b]][:, finished[a] & finished[b]]))


def compare_pairs(count: int, baseline: int | None, test: Callable[[int, int], dict[str, Any]]) -> list[dict[str, Any]]:
    if count < 2:
        raise ValueError("a comparison needs at least two configs")
    if baseline is not None:
        pairs = [(a, baseline) for a in range(count) if a != whole("baseline", baseline, 0, count - 1)]
    elif count * (count - 1) // 2 > MAX_PAIRS:
        raise ValueError(f"{count:,} configs make more than {MAX_PAIRS:,} pairs; name a baseline")
    else:
        pairs = list(itertools.combinations(range(count), 2))
    rows = [{"a": a, "b": b, **test(a, b)} for a, b in pairs]
    for row, adjusted in zip(rows, holm(np.array([row["p"] for row in rows])), strict=True):
        row["p_holm"] = adjusted
    return rows


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def paired_test(a: np.ndarray, b: np.ndarray) -> dict[str, Any]:
    from scipy.stats import rankdata, wilcoxon

    a, b = (np.where(np.isnan(scores), -np.inf, scores) for scores in (a, b))
    differences = a[a != b] - b[a != b]
    # Only ranks matter to the test, and they are finite.
    signed_ranks = np.sign(differences) * rankdata(np.abs(differences))
    wins, decided = int((differences > 0).sum()), len(differences)
    return {
        "wins": wins,
        "ties": len(a) - decided,
        "losses": decided - wins,
        "effect": signed_ranks.sum() / np.abs(signed_ranks).sum() if decided else 0.0,
        "p": float(wilcoxon(signed_ranks).pvalue) if decided > 1 else 1.0,
    }
