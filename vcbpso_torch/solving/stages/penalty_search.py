"""A walk that trades value against violation, for constraints that bind.

Under an equality, every neighbour of a feasible candidate is infeasible, so a search that puts feasibility first stays
near the first that it finds. This walk flips one bit at a time, and crosses infeasible ground if the price is right.
The tally still keeps the best feasible candidate.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..candidates import Candidate
from ..evaluation import Evaluator
from ..incumbent import Incumbent
from .flip_gains import Effects
from .penalty_weights import Change, Prices

_PATIENCE = 25  # evaluations for each bit
_PATIENCE_IF_HEMMED_IN = 40  # where the best or all its neighbours are infeasible, the other stages can do little
_FLIPS = 4  # that a round tries, unless more can be evaluated at once
_FIRST_FLIPS = 32  # likewise, while every bit is tried once
_LARGEST_CHANGE = 1e100  # a flip that brings more counts as invalid
_FIRST_DOUBT = 0.2  # of the usual change of the score
_LEAST_DOUBT = 0.1  # of the usual relief
_OUTLIER = 3.0  # usual reliefs
_OUTLIER_FADING = 0.96  # at each step
_FATIGUE = 2.0  # temperatures, against a bit for each recent flip of it
_FATIGUE_FADING = 0.98


def trade(evaluation: Evaluator, incumbent: Incumbent, random: np.random.Generator) -> Iterator[None]:
    """From the best, until its patience runs out. That is at least twice as long as its last rise took to come."""
    best = incumbent.best
    start = Candidate(best.bits.copy(), np.complex128(complex(-best.violation, best.score)))
    if not np.isfinite(start.key):
        return
    began_at = incumbent.count
    neighbours = yield from _all_neighbours(evaluation, start)
    if not neighbours.changes.relief.any():
        return
    has_room = best.is_feasible and (neighbours.is_valid & (neighbours.keys.real == 0)).any()
    patience = len(start.bits) * (_PATIENCE if has_room else _PATIENCE_IF_HEMMED_IN)
    walk = _Walk(evaluation, incumbent, random, neighbours)
    while walk.can_go_on():
        rose_after = max(incumbent.last_rise - began_at, 0)
        if incumbent.count - began_at - rose_after >= max(patience, 2 * rose_after):
            return
        walk.try_some_flips()
        yield


class _Neighbours:
    """What is known of the candidates that are one flip from a place."""

    def __init__(self, evaluation: Evaluator, place: Candidate) -> None:
        problem = evaluation.problem
        n_bits = len(place.bits)
        ones = np.count_nonzero(place.bits)
        self.place = place
        self.signs = np.where(place.bits, -1.0, 1.0)  # from a bit's effect to the change that its flip brings
        self.is_untried = np.where(place.bits, ones > problem.min_ones, ones < problem.max_ones)
        self.is_valid = np.zeros(n_bits, dtype=bool)
        self.keys = np.full(n_bits, place.key)
        self._evaluation = evaluation

    @property
    def changes(self) -> Change:
        """They are 0 for all but the valid ones."""
        differences = self.keys - self.place.key
        return Change(score=differences.imag, relief=differences.real)

    def evaluate(self, flips: np.ndarray) -> None:
        bits = np.tile(self.place.bits, (len(flips), 1))
        bits[np.arange(len(flips)), flips] ^= True
        found = self._evaluation.ranked(bits)
        is_as_asked = (found.bits == bits).all(axis=1)  # a cache may put new candidates in the place of known ones
        with np.errstate(all="ignore"):
            is_valid = is_as_asked & (np.abs(found.keys - self.place.key) < _LARGEST_CHANGE)
        self.is_untried[flips] = False
        self.is_valid[flips] = is_valid
        self.keys[flips[is_valid]] = found.keys[is_valid]

    def of_neighbour(self, flip: int) -> "_Neighbours":
        """The way back is known."""
        bits = self.place.bits.copy()
        bits[flip] ^= True
        further = _Neighbours(self._evaluation, Candidate(bits, self.keys[flip]))
        further.is_untried[flip] = False
        further.is_valid[flip] = True
        further.keys[flip] = self.place.key
        return further


def _all_neighbours(evaluation: Evaluator, place: Candidate) -> Generator[None, None, _Neighbours]:
    neighbours = _Neighbours(evaluation, place)
    while neighbours.is_untried.any():
        neighbours.evaluate(np.flatnonzero(neighbours.is_untried)[: max(_FIRST_FLIPS, evaluation.width())])
        yield
    return neighbours


class _Walk:
    """It tries the flips that promise most, and takes the best of them once no untried one promises more."""

    def __init__(
        self, evaluation: Evaluator, incumbent: Incumbent, random: np.random.Generator, neighbours: _Neighbours
    ) -> None:
        self._evaluation = evaluation
        self._incumbent = incumbent
        self._random = random
        self._around = neighbours
        changes = neighbours.changes
        prices = self._prices = Prices(changes)

        bits = neighbours.place.bits
        reliefs = neighbours.signs * changes.relief
        ordinary = reliefs.clip(-prices.usual_relief, prices.usual_relief)
        self._scores = Effects(bits, neighbours.signs * changes.score, _FIRST_DOUBT * prices.usual_score)
        self._reliefs = Effects(bits, ordinary, prices.usual_relief)
        # A constraint of large numbers would drown the others in the model, so its effects are kept apart, and fade.
        self._outliers = reliefs - ordinary
        self._fatigue = np.zeros(len(bits))
        self._leaning = np.zeros(len(bits))  # toward each flip, for all but its worth
        self._promises = np.zeros(len(bits))
        self._step(self._merits_of_tried().argmax())

    def can_go_on(self) -> bool:
        return bool(self._around.is_untried.any())

    def try_some_flips(self) -> None:
        around = self._around
        untried = np.flatnonzero(around.is_untried)
        count = max(_FLIPS, self._evaluation.width())
        flips = untried[np.argsort(-self._promises[untried], kind="stable")[:count]]
        around.evaluate(flips)
        is_valid = around.is_valid[flips]
        self._fatigue[flips[~is_valid]] += 1
        self._learn(flips[is_valid])

        merits = self._merits_of_tried()
        if merits.max() >= self._promises[around.is_untried].max(initial=-np.inf):
            self._step(merits.argmax())

    def _merits_of_tried(self) -> np.ndarray:
        around = self._around
        return np.where(around.is_valid, self._prices.worth(*around.changes) + self._leaning, -np.inf)

    def _learn(self, flips: np.ndarray) -> None:
        around = self._around
        changes = around.changes
        for flip in flips.tolist():
            self._scores.learn(around.place.bits, flip, around.signs[flip] * changes.score[flip])
            relief = around.signs[flip] * changes.relief[flip]
            if abs(relief) > _OUTLIER * self._prices.usual_relief:
                self._outliers[flip] = relief - self._reliefs.expected[flip]
            else:
                self._outliers[flip] = 0
                self._reliefs.learn(around.place.bits, flip, relief)

    def _step(self, flip: np.integer) -> None:
        changes = self._around.changes
        around = self._around = self._around.of_neighbour(int(flip))
        bits = around.place.bits
        self._scores.follow(int(flip), bits[flip])
        self._reliefs.follow(int(flip), bits[flip])
        self._outliers *= _OUTLIER_FADING
        self._fatigue *= _FATIGUE_FADING
        self._fatigue[flip] += 1
        self._prices.adapt(
            Change(changes.score[flip], changes.relief[flip]),
            is_feasible=around.place.key.real == 0,
            missing_ones=int(np.count_nonzero(self._incumbent.best.bits) - np.count_nonzero(bits)),
        )
        self._draw_promises()

    def _draw_promises(self) -> None:
        """An untried flip gets the benefit of its doubt."""
        prices = self._prices
        signs = self._around.signs
        luck = self._random.gumbel(size=len(signs))
        self._leaning = prices.temperature * (luck - _FATIGUE * self._fatigue) + signs * prices.bounty
        expected = signs * prices.worth(self._scores.expected, self._reliefs.expected + self._outliers)
        doubts = prices.worth(self._scores.doubts, self._reliefs.doubts + _LEAST_DOUBT * prices.usual_relief)
        self._promises = expected + self._leaning + doubts * self._random.standard_exponential(len(signs))
