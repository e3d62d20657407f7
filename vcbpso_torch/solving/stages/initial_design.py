"""An initial design over the number of ones, which shows whether sparse or nearly full candidates are promising.

It evaluates 8 random half-full candidates, whose scores have the mean μ and the standard deviation σ. On each side, it
then evaluates 4 candidates whose number of ones is 0, 1, 3 and 5 from its limit. The size matters on that side if their

    range > 0.6 σ · max(1, √(1700 / n))    or    |mean − μ| > 7 σ

It then tries 5 more sizes, spaced geometrically. The best point of the side is a start point for hill climbing if

    max ≥ μ − max((μ − min) / 3, 7 σ)

With a ranking of the bits, it instead evaluates the top of the ranking at 12 sizes from 1 to n / 4.
"""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple

import numpy as np

from ...problems.classifiers.f_scores import leading
from ..candidates import Candidate, Candidates, latest_best
from ..evaluator import Evaluator

_HALF_FULL = 8  # points
_NEAR_LIMIT = (0, 1, 3, 5)  # how far the sizes of a side's first points are from its limit
_BETWEEN = 5  # further points, on a side where the size matters
_SHORTEST_SIDE = 32  # sizes between a limit on the ones and the middle; with fewer, a swarm soon tries them all
_LEAST_RANGE = 0.6  # times σ
_LEAST_SHIFT = 7  # likewise
_REFERENCE_BITS = 1_700  # bits; among fewer, each one moves the value by a larger part of σ
_SHORTFALL = 1 / 3  # of the way from the middle down to a side's worst
_RANKED_SIZES = 12


class InitialDesign(NamedTuple):
    points: Candidates  # without those that are worse than all in the middle, which would only mislead a surrogate
    start_points: list[Candidate]  # the best point of each side that is competitive


def initial_design(
    evaluator: Evaluator, random: np.random.Generator, starts: np.ndarray
) -> Generator[None, None, InitialDesign]:
    """The starts, some half-full points, and some toward each limit on the ones."""
    objective = evaluator.objective

    def points_of(sizes: Iterable[float]) -> Generator[None, None, Candidates]:
        bits = np.array([random.permutation(objective.n_bits) < round(size) for size in sizes])
        return _evaluated_in_turn(evaluator, random, bits)

    given = yield from _evaluated_in_turn(evaluator, random, starts)
    middle = min(max(objective.n_bits // 2, objective.min_ones), objective.max_ones)
    half_full = yield from points_of([middle] * _HALF_FULL)
    points = given.followed_by(half_full)
    start_points = []
    for limit, inward in ((objective.min_ones, 1), (objective.max_ones, -1)):
        span = abs(middle - limit)
        if span < _SHORTEST_SIDE:
            continue
        side = yield from points_of(limit + inward * np.array(_NEAR_LIMIT))
        if _size_matters(_side_and_middle(side, half_full), objective.n_bits):
            *nearer, farthest = limit + inward * np.geomspace(2 * _NEAR_LIMIT[-1], span / 3, _BETWEEN)
            side = side.followed_by((yield from points_of([farthest])))
            if _is_competitive(_side_and_middle(side, half_full)):
                side = side.followed_by((yield from points_of(nearer)))
                is_on_side = inward * (middle - given.bits.sum(axis=1)) >= span / 2
                start_points.append(_best_of(side.followed_by(given.take(is_on_side))))
        points = points.followed_by(side.take(side.keys >= half_full.keys.min()))
    return InitialDesign(points, start_points)


def ranked_design(
    evaluator: Evaluator, random: np.random.Generator, starts: np.ndarray, ranking: np.ndarray
) -> Generator[None, None, InitialDesign]:
    """The starts, and the top of the ranking at all sizes. Hill climbing always follows."""
    objective = evaluator.objective
    sizes = np.geomspace(1, objective.n_bits / 4, _RANKED_SIZES).round().clip(objective.min_ones, objective.max_ones)
    points = yield from _evaluated_in_turn(evaluator, random, np.vstack([starts, leading(ranking, np.unique(sizes))]))
    is_sparse = points.bits.mean(axis=1) <= 1 / 4
    is_sparse[len(starts) :] = True
    return InitialDesign(points, [_best_of(points.take(is_sparse))])


def _best_of(points: Candidates) -> Candidate:
    return points.at(latest_best(points.keys))


def _evaluated_in_turn(
    evaluator: Evaluator, random: np.random.Generator, bits: np.ndarray
) -> Generator[None, None, Candidates]:
    """As many at a time as can be evaluated at once, so that a costly search may stop between them."""
    points = Candidates.none(bits.shape[1])
    while len(points.keys) < len(bits):
        done = len(points.keys)
        points = points.followed_by(evaluator.within_limits(bits[done : done + evaluator.workers()], random))
        yield
    return points


class _SideAndMiddle(NamedTuple):
    """A number for each valid point, of which more is better."""

    side: np.ndarray
    middle: np.ndarray


def _side_and_middle(side: Candidates, half_full: Candidates) -> _SideAndMiddle:
    """They are the scores of feasible points. If few in the middle are feasible, they go by the violations."""
    if np.count_nonzero(half_full.keys.real == 0) >= 2:
        numbers = [keys.imag[keys.real == 0] for keys in (side.keys, half_full.keys)]
    else:
        numbers = [side.keys.real, half_full.keys.real]
    finite = [each[np.isfinite(each)] for each in numbers]
    scale = np.abs(np.concatenate(finite)).max(initial=0) or 1.0  # squares of the largest floats would overflow
    return _SideAndMiddle(*(each / scale for each in finite))


def _size_matters(numbers: _SideAndMiddle, n_bits: int) -> bool:
    """Where zeros and ones are alike, points near a limit are near each other, and about as good as any."""
    side, middle = numbers
    if not len(side) or len(middle) < 2:
        return True
    deviation = middle.std(ddof=1)
    least_range = _LEAST_RANGE * max(1.0, math.sqrt(_REFERENCE_BITS / n_bits))
    return bool(np.ptp(side) > least_range * deviation or abs(side.mean() - middle.mean()) > _LEAST_SHIFT * deviation)


def _is_competitive(numbers: _SideAndMiddle) -> bool:
    """Whether the side's best is not clearly worse than the middle."""
    side, middle = numbers
    if not len(side) or len(middle) < 2:
        return len(side) > len(middle)
    allowance = max(_SHORTFALL * (middle.mean() - side.min()), _LEAST_SHIFT * middle.std(ddof=1))
    return bool(side.max() >= middle.mean() - allowance)
