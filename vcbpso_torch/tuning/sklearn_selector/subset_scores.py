"""Cross-validating a scikit-learn estimator on subsets of the columns."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import joblib
import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import f_classif, f_regression
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from ..._support.identity.contents import repr_without_addresses
from ..._support.identity.fingerprint import Identity
from ...solving.journal import Record
from ...solving.objective import Finished, Objective, Receive
from .feature_units import Units

_TIE_BREAK = 1e-12  # of a score's size


class Routed(NamedTuple):
    """The parameters of `fit`, by where they go."""

    fitting: dict
    scoring: dict
    splitting: dict


class Note(NamedTuple):
    """What a subset's record holds beside its value."""

    score: float  # without the penalty
    error: str | None


@dataclass(frozen=True)
class CrossValidation:
    """All that the score of a subset depends on."""

    estimator: Any
    X: Any
    y: Any
    splits: list[tuple[Any, Any]]  # rows to train on, and rows to test on
    scoring: Any  # as the user gave it. A checkpoint keeps this, since the scorer may hold a fitted estimator.
    scorer: Any
    penalty: float
    params: dict[str, Any]  # as `fit` got them
    routed: Routed
    units: Units
    name: str | None

    def record(self, bits: np.ndarray, score: float) -> Record:
        # Too small to outweigh any real difference, but it makes the smaller of two equal subsets the better.
        tie_break = _TIE_BREAK * (abs(score) + 1e-100) if math.isfinite(score) else 0.0
        share = self.units.support(bits).mean()
        return Record(bits, score - (self.penalty + tie_break) * share, 0.0, Note(score, None))

    def ranking(self) -> np.ndarray | None:
        """The units, by the best F score among their columns. None for data that have no such score."""
        f_test = f_classif if is_classifier(self.estimator) else f_regression
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # of constant columns
                scores, _ = f_test(self.X, self.y)
        except (ValueError, TypeError):
            return None
        known = np.nan_to_num(scores, nan=-1.0)
        return np.argsort([-known[columns].max() for columns in self.units.members], kind="stable")

    def identity(self) -> Identity:
        settings = {
            "columns": self.units.members,
            "number of columns": self.X.shape[1],
            "limits on features": self.units.limits,
            "penalty": self.penalty,
        }
        held = {
            "estimator": clone(self.estimator),
            "scoring": self.scoring,
            "X": self.X,
            "y": self.y,
            "splits": self.splits,
            "params": self.routed._replace(splitting={}),
        }
        return Identity(settings, self.name, held, self._identity_of_version_1)

    def _identity_of_version_1(self) -> dict[str, Any]:
        settings = repr_without_addresses([self.estimator.get_params(), self.estimator, self.scorer, self.penalty])
        table = self.X.tocsr().sorted_indices() if sparse.issparse(self.X) else self.X
        return {"data": [joblib.hash([table, self.y, self.splits, self.params])], "settings": [joblib.hash(settings)]}


class SubsetScores(Objective):
    """It keeps the records that the search counts, and the first error of a fit. `quick` replaces the estimator."""

    def __init__(
        self, validation: CrossValidation, parallel: Parallel, quick: Callable[[np.ndarray], Iterator[Finished]] | None
    ) -> None:
        units = validation.units
        super().__init__(units.count, "maximize", *units.limits_on_ones())
        self.repairs = units.has_groups
        self._validation = validation
        self._parallel = parallel
        self._quick = quick
        self.is_quick = quick is not None
        self.records: list[Record] = []
        self.first_error: Exception | None = None

    def evaluate(self, bits: np.ndarray, deadline: float, receive: Receive) -> None:
        for finished in (self._quick or self.by_estimator)(bits):
            receive(finished)

    def identity(self) -> Identity:
        return self._validation.identity()

    def note(self, record: Record) -> None:
        self.records.append(record)

    def workers(self) -> int:
        return math.ceil(joblib.effective_n_jobs(self._parallel.n_jobs) / len(self._validation.splits))

    def repaired(self, bits: np.ndarray) -> np.ndarray:
        return self._validation.units.brought_within_limits(bits)

    def admits(self, bits: np.ndarray) -> bool:
        return self._validation.units.is_within_limits(bits)

    def ranking(self) -> np.ndarray | None:
        return self._validation.ranking()

    def by_estimator(self, bits: np.ndarray) -> Iterator[Finished]:
        """All folds of all subsets are handed out at once, and come back in that order."""
        folds = self._parallel(self._fits(bits))
        try:
            for row, candidate in enumerate(bits):
                own_folds = [next(folds) for _ in self._validation.splits]
                yield Finished([row], [self._record(candidate, own_folds)])
            next(folds, None)  # lets joblib see that all has been read
        finally:
            with warnings.catch_warnings(action="ignore"):  # of the fits that an interruption leaves unread
                folds.close()

    def _fits(self, bits: np.ndarray) -> Iterator[Any]:
        validation = self._validation
        for candidate in bits:
            subset = _safe_indexing(validation.X, np.flatnonzero(validation.units.support(candidate)), axis=1)
            for split in validation.splits:
                yield delayed(_score_fold)(
                    validation.estimator, subset, validation.y, validation.scorer, split, validation.routed
                )

    def _record(self, bits: np.ndarray, folds: list[Any]) -> Record:
        error = next((fold for fold in folds if isinstance(fold, Exception)), None)
        if error is not None:
            self.first_error = self.first_error or error
            return Record(bits, math.nan, 0.0, Note(math.nan, f"{type(error).__name__}: {error}"))
        return self._validation.record(bits, float(np.mean(folds)))


def _score_fold(estimator: Any, X: Any, y: Any, scorer: Any, split: tuple, routed: Routed) -> float | Exception:
    training_rows, test_rows = split
    data = [X] if y is None else [X, y]
    try:
        training = [_safe_indexing(table, training_rows) for table in data]
        test = [_safe_indexing(table, test_rows) for table in data]
        fitted = clone(estimator).fit(*training, **_params_for(training_rows, routed.fitting, X.shape[0]))
        return float(scorer(fitted, *test, **_params_for(test_rows, routed.scoring, X.shape[0])))
    except Exception as error:
        return error


def _params_for(rows: np.ndarray, params: dict, n_rows: int) -> dict:
    """Those that have a value for each row, such as `sample_weight`, are cut down to these."""

    def is_by_row(value: Any) -> bool:
        return not isinstance(value, str) and np.ndim(value) > 0 and len(value) == n_rows

    return {name: _safe_indexing(value, rows) if is_by_row(value) else value for name, value in params.items()}
