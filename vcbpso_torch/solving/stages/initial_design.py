"""First points of all sizes, which show whether a wide problem is best begun with few ones, or with few zeros."""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple

import numpy as np

from ...problems.classifiers.f_scores import leading
from ..candidates import Candidate, Candidates, latest_best
from ..evaluation import Evaluator
from .optimal_mixing import tried

_MIDDLING = 8  # points with about as many ones as zeros
_NEAR_LIMIT = (0, 1, 3, 5)  # how far the sizes of a side's first points are from its limit
_BETWEEN = 5  # further points, on a side where the size matters
_SHORTEST_SIDE = 32  # sizes between a limit on the ones and the middle; with fewer, a swarm soon tries them all
_APART = 0.6  # deviations of the middling points
_FAR = 7  # likewise
_WIDE_ENOUGH = 1_700  # bits; among fewer, each one moves the value by a larger part of that deviation
_SHORTFALL = 1 / 3  # of the way from the middle down to a side's worst
_RANKED_SIZES = 12


class Survey(NamedTuple):
    points: Candidates  # without those that are worse than all in the middle, which would only mislead a surrogate
    footholds: list[Candidate]  # the best point of each side that is worth a climb


def survey(evaluation: Evaluator, random: np.random.Generator, starts: np.ndarray) -> Generator[None, None, Survey]:
    """The starts, some middling points, and some toward each limit on the ones."""
    problem = evaluation.problem

    def points_of(sizes: Iterable[float]) -> Generator[None, None, Candidates]:
        bits = np.array([random.permutation(problem.n_bits) < round(size) for size in sizes])
        return _tried_in_turn(evaluation, random, bits)

    given = yield from _tried_in_turn(evaluation, random, starts)
    middle = min(max(problem.n_bits // 2, problem.min_ones), problem.max_ones)
    middling = yield from points_of([middle] * _MIDDLING)
    points = given.followed_by(middling)
    footholds = []
    for limit, inward in ((problem.min_ones, 1), (problem.max_ones, -1)):
        span = abs(middle - limit)
        if span < _SHORTEST_SIDE:
            continue
        side = yield from points_of(limit + inward * np.array(_NEAR_LIMIT))
        if _size_matters(_levels(side, middling), problem.n_bits):
            *nearer, farthest = limit + inward * np.geomspace(2 * _NEAR_LIMIT[-1], span / 3, _BETWEEN)
            side = side.followed_by((yield from points_of([farthest])))
            if _keeps_up(_levels(side, middling)):
                side = side.followed_by((yield from points_of(nearer)))
                is_on_side = inward * (middle - given.bits.sum(axis=1)) >= span / 2
                footholds.append(_best_of(side.followed_by(given.take(is_on_side))))
        points = points.followed_by(side.take(side.keys >= middling.keys.min()))
    return Survey(points, footholds)


def ranked_survey(
    evaluation: Evaluator, random: np.random.Generator, starts: np.ndarray, ranking: np.ndarray
) -> Generator[None, None, Survey]:
    """The starts, and the top of the ranking at all sizes. A climb always follows."""
    problem = evaluation.problem
    sizes = np.geomspace(1, problem.n_bits / 4, _RANKED_SIZES).round().clip(problem.min_ones, problem.max_ones)
    points = yield from _tried_in_turn(evaluation, random, np.vstack([starts, leading(ranking, np.unique(sizes))]))
    is_foothold = points.bits.mean(axis=1) <= 1 / 4
    is_foothold[len(starts) :] = True
    return Survey(points, [_best_of(points.take(is_foothold))])


def _best_of(points: Candidates) -> Candidate:
    return points.at(latest_best(points.keys))


def _tried_in_turn(
    evaluation: Evaluator, random: np.random.Generator, bits: np.ndarray
) -> Generator[None, None, Candidates]:
    """As many at a time as can be evaluated at once, so that a costly search may stop between them."""
    points = Candidates.none(bits.shape[1])
    while len(points.keys) < len(bits):
        done = len(points.keys)
        points = points.followed_by(tried(evaluation, random, bits[done : done + evaluation.width()]))
        yield
    return points


class _Levels(NamedTuple):
    """A number for each valid point, of which more is better."""

    side: np.ndarray
    middle: np.ndarray


def _levels(side: Candidates, middling: Candidates) -> _Levels:
    """They are the scores of feasible points. If few in the middle are feasible, they go by the violations."""
    if np.count_nonzero(middling.keys.real == 0) >= 2:
        levels = [keys.imag[keys.real == 0] for keys in (side.keys, middling.keys)]
    else:
        levels = [side.keys.real, middling.keys.real]
    finite = [numbers[np.isfinite(numbers)] for numbers in levels]
    scale = np.abs(np.concatenate(finite)).max(initial=0) or 1.0  # squares of the largest floats would overflow
    return _Levels(*(numbers / scale for numbers in finite))


def _size_matters(levels: _Levels, n_bits: int) -> bool:
    """Where zeros and ones are alike, points near a limit are near each other, and about as good as any."""
    side, middle = levels
    if not len(side) or len(middle) < 2:
        return True
    deviation = middle.std(ddof=1)
    apart = _APART * max(1.0, math.sqrt(_WIDE_ENOUGH / n_bits))
    return bool(np.ptp(side) > apart * deviation or abs(side.mean() - middle.mean()) > _FAR * deviation)


def _keeps_up(levels: _Levels) -> bool:
    """Whether the side's best is not clearly worse than the middle."""
    side, middle = levels
    if not len(side) or len(middle) < 2:
        return len(side) > len(middle)
    allowance = max(_SHORTFALL * (middle.mean() - side.min()), _FAR * middle.std(ddof=1))
    return bool(side.max() >= middle.mean() - allowance)
