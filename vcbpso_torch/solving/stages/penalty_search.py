"""Adaptive-penalty local search, for active constraints.

Under an equality constraint, every neighbour of a feasible candidate is infeasible. So this search may pass through
infeasible candidates, while the incumbent stays the best feasible one. It flips one bit in each step. A flip's merit is

    score gain + λ · violation decrease ± b + τ · (Gumbel noise − 2 · frequency)

`penalty_weights` adapts the penalty weight λ, the cardinality bias b and the temperature τ. The bias is added for a
flip to 1, and subtracted for a flip to 0. The frequency penalty is that of tabu search: a bit's frequency rises by 1
when it is flipped, and is multiplied by 0.98 in each step. The noise makes the choice a Boltzmann selection.

Not all flips are evaluated. `flip_gains` estimates their merits, and the acquisition value adds a random multiple of
the estimate's error. Flips are evaluated 4 at a time by acquisition value, until none is above the best merit so far.

The stage ends after 25n evaluations without improvement, or after twice as many as its last improvement took.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..candidates import Candidate
from ..evaluator import Evaluator
from .flip_gains import FlipGains
from .penalty_weights import Change, PenaltyWeights

_PATIENCE = 25  # evaluations for each bit
_PATIENCE_IF_ISOLATED = 40  # if the best or all its neighbours are infeasible, the other stages can do little
_FLIPS = 4  # in an iteration, unless there are more workers
_FIRST_FLIPS = 32  # likewise, while every bit is tried once
_LARGEST_CHANGE = 1e100  # a flip that changes more counts as invalid
_FIRST_ERROR = 0.2  # of the typical score gain
_LEAST_ERROR = 0.1  # of the typical violation decrease
_OUTLIER = 3.0  # typical violation decreases
_OUTLIER_DECAY = 0.96  # in each step
_FREQUENCY_PENALTY = 2.0
_FREQUENCY_DECAY = 0.98


def penalty_search(evaluator: Evaluator, random: np.random.Generator) -> Iterator[None]:
    """It starts from the incumbent."""
    incumbent = evaluator.incumbent
    is_feasible = incumbent.best.is_feasible
    start = incumbent.best.as_candidate()
    if not np.isfinite(start.key):
        return
    began_at = incumbent.count
    neighbourhood = yield from _whole_neighbourhood(evaluator, start)
    if not neighbourhood.changes.violation_decrease.any():
        return
    has_feasible_neighbour = (neighbourhood.is_valid & (neighbourhood.keys.real == 0)).any()
    patience = len(start.bits) * (_PATIENCE if is_feasible and has_feasible_neighbour else _PATIENCE_IF_ISOLATED)
    search = _LocalSearch(evaluator, random, neighbourhood)
    while search.has_untried_flips():
        improved_after = max(incumbent.improved_at - began_at, 0)
        if incumbent.count - began_at - improved_after >= max(patience, 2 * improved_after):
            return
        search.try_some_flips()
        yield


class _Neighbourhood:
    """What is known about the candidates that are one flip from the current one."""

    def __init__(self, evaluator: Evaluator, current: Candidate) -> None:
        objective = evaluator.objective
        n_bits = len(current.bits)
        ones = np.count_nonzero(current.bits)
        self.current = current
        self.signs = np.where(current.bits, -1.0, 1.0)  # -1 where a flip clears the bit
        self.is_untried = np.where(current.bits, ones > objective.min_ones, ones < objective.max_ones)
        self.is_valid = np.zeros(n_bits, dtype=bool)
        self.keys = np.full(n_bits, current.key)
        self._evaluator = evaluator

    @property
    def changes(self) -> Change:
        """They are 0 for all but the valid ones."""
        differences = self.keys - self.current.key
        return Change(score_gain=differences.imag, violation_decrease=differences.real)

    def evaluate(self, flips: np.ndarray) -> None:
        bits = np.tile(self.current.bits, (len(flips), 1))
        bits[np.arange(len(flips)), flips] ^= True
        found = self._evaluator.candidates(bits)
        is_as_asked = (found.bits == bits).all(axis=1)  # a cache may put new candidates in the place of known ones
        with np.errstate(all="ignore"):
            is_valid = is_as_asked & (np.abs(found.keys - self.current.key) < _LARGEST_CHANGE)
        self.is_untried[flips] = False
        self.is_valid[flips] = is_valid
        self.keys[flips[is_valid]] = found.keys[is_valid]

    def after(self, flip: int) -> "_Neighbourhood":
        """In the new neighbourhood, the reverse flip is known already."""
        bits = self.current.bits.copy()
        bits[flip] ^= True
        new = _Neighbourhood(self._evaluator, Candidate(bits, self.keys[flip]))
        new.is_untried[flip] = False
        new.is_valid[flip] = True
        new.keys[flip] = self.current.key
        return new


def _whole_neighbourhood(evaluator: Evaluator, current: Candidate) -> Generator[None, None, _Neighbourhood]:
    neighbourhood = _Neighbourhood(evaluator, current)
    while neighbourhood.is_untried.any():
        neighbourhood.evaluate(np.flatnonzero(neighbourhood.is_untried)[: max(_FIRST_FLIPS, evaluator.workers())])
        yield
    return neighbourhood


class _LocalSearch:
    def __init__(self, evaluator: Evaluator, random: np.random.Generator, neighbourhood: _Neighbourhood) -> None:
        self._evaluator = evaluator
        self._random = random
        self._neighbourhood = neighbourhood
        changes = neighbourhood.changes
        weights = self._weights = PenaltyWeights(changes)
        bits = neighbourhood.current.bits
        decreases = neighbourhood.signs * changes.violation_decrease
        ordinary = decreases.clip(-weights.typical_decrease, weights.typical_decrease)
        self._gains = FlipGains(bits, neighbourhood.signs * changes.score_gain, _FIRST_ERROR * weights.typical_gain)
        self._decreases = FlipGains(bits, ordinary, weights.typical_decrease)
        # A constraint with large numbers would hide the others in the model, so its part is kept apart, and decays.
        self._outliers = decreases - ordinary
        self._frequencies = np.zeros(len(bits))
        self._offsets = np.zeros(len(bits))  # the terms of each merit that need no evaluation
        self._acquisition = np.zeros(len(bits))
        self._step(self._known_merits().argmax())

    def has_untried_flips(self) -> bool:
        return bool(self._neighbourhood.is_untried.any())

    def try_some_flips(self) -> None:
        neighbourhood = self._neighbourhood
        untried = np.flatnonzero(neighbourhood.is_untried)
        count = max(_FLIPS, self._evaluator.workers())
        flips = untried[np.argsort(-self._acquisition[untried], kind="stable")[:count]]
        neighbourhood.evaluate(flips)
        is_valid = neighbourhood.is_valid[flips]
        self._frequencies[flips[~is_valid]] += 1
        self._learn(flips[is_valid])
        merits = self._known_merits()
        if merits.max() >= self._acquisition[neighbourhood.is_untried].max(initial=-np.inf):
            self._step(merits.argmax())

    def _known_merits(self) -> np.ndarray:
        penalised = self._weights.penalised(*self._neighbourhood.changes)
        return np.where(self._neighbourhood.is_valid, penalised + self._offsets, -np.inf)

    def _learn(self, flips: np.ndarray) -> None:
        bits = self._neighbourhood.current.bits
        signs = self._neighbourhood.signs
        changes = self._neighbourhood.changes
        for flip in flips.tolist():
            self._gains.learn(bits, flip, signs[flip] * changes.score_gain[flip])
            decrease = signs[flip] * changes.violation_decrease[flip]
            if abs(decrease) > _OUTLIER * self._weights.typical_decrease:
                self._outliers[flip] = decrease - self._decreases.expected[flip]
            else:
                self._outliers[flip] = 0
                self._decreases.learn(bits, flip, decrease)

    def _step(self, flip: np.integer) -> None:
        changes = self._neighbourhood.changes
        self._neighbourhood = self._neighbourhood.after(int(flip))
        bits, key = self._neighbourhood.current
        self._gains.follow(int(flip), bits[flip])
        self._decreases.follow(int(flip), bits[flip])
        self._outliers *= _OUTLIER_DECAY
        self._frequencies *= _FREQUENCY_DECAY
        self._frequencies[flip] += 1
        self._weights.adapt(
            Change(changes.score_gain[flip], changes.violation_decrease[flip]),
            is_feasible=key.real == 0,
            missing_ones=int(np.count_nonzero(self._evaluator.incumbent.best.bits) - np.count_nonzero(bits)),
        )
        self._draw_acquisition_values()

    def _draw_acquisition_values(self) -> None:
        weights = self._weights
        signs = self._neighbourhood.signs
        noise = self._random.gumbel(size=len(signs))
        self._offsets = weights.temperature * (noise - _FREQUENCY_PENALTY * self._frequencies)
        self._offsets += signs * weights.cardinality_bias
        expected = signs * weights.penalised(self._gains.expected, self._decreases.expected + self._outliers)
        errors = weights.penalised(self._gains.errors, self._decreases.errors + _LEAST_ERROR * weights.typical_decrease)
        self._acquisition = expected + self._offsets + errors * self._random.standard_exponential(len(signs))
