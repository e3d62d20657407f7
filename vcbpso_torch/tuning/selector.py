"""A scikit-learn feature selector."""

import math
import numbers
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv, cross_val_score
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor

from .._support.checks import real, whole
from ..solving.optimize import maximize


class FeatureSelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Select the features with the best cross-validated score.

    Args:
        estimator: is cloned, and fitted on each subset.
        budget: the most subsets to score. All features are the first, if `max_features` allows.
        cv, scoring: as in `cross_val_score`. Every subset sees the same splits.
        penalty: taken from the score in proportion to the share of features kept.
        min_features, max_features: limits on their number.
        n_jobs: how many fits run at once.
        random_state: an integer, a RandomState or None.

    After `fit`: `support_` is the mask, `score_` its mean score without the penalty, and `solution_` the search's.
    """

    def __init__(
        self,
        estimator: Any,
        *,
        budget: int = 300,
        cv: Any = 5,
        scoring: Any = None,
        penalty: float = 0.0,
        min_features: int = 1,
        max_features: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.budget = budget
        self.cv = cv
        self.scoring = scoring
        self.penalty = penalty
        self.min_features = min_features
        self.max_features = max_features
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """`groups` goes to the splitter. A subset on which the estimator raises is passed over."""
        accepted = {"accept_sparse": "csc", "ensure_all_finite": not get_tags(self).input_tags.allow_nan}
        if y is None:
            X = validate_data(self, X, y, **accepted)
        else:
            X, y = validate_data(self, X, y, multi_output=True, **accepted)
        count = X.shape[1]
        least = whole("min_features", self.min_features, 1, count)
        most = count if self.max_features is None else min(whole("max_features", self.max_features, least), count)
        penalty, scorer = real("penalty", self.penalty, 0), check_scoring(self.estimator, self.scoring)
        splits = list(check_cv(self.cv, y, classifier=is_classifier(self.estimator)).split(X, y, groups))
        errors: list[Exception] = []

        with Parallel(n_jobs=self.n_jobs) as parallel:

            def objective(bits: Tensor) -> np.ndarray:
                subsets = (X[:, np.flatnonzero(mask)] for mask in bits.numpy())
                scores = parallel(delayed(_score)(self.estimator, x, y, scorer, s) for x in subsets for s in splits)
                errors[:] = errors or [score for score in scores if isinstance(score, Exception)][:1]
                table = np.reshape([math.nan if isinstance(s, Exception) else s for s in scores], (len(bits), -1))
                return table.mean(axis=1) - penalty * bits.numpy().mean(axis=1)

            everything = np.ones(count, dtype=bool) if most == count else None
            solution = maximize(
                objective,
                count,
                self.budget,
                self._seed(),
                min_ones=least,
                max_ones=most,
                initial=everything,
                cache=True,
            )
        if solution.stop_reason == "interrupted":
            raise KeyboardInterrupt  # or an enclosing grid search would go on
        if not solution.feasible:
            raise errors[0] if errors else ValueError("every subset's score was NaN; check scoring and cv")
        self.solution_, self.support_ = solution, solution.bits.numpy()
        self.score_ = solution.value + penalty * self.support_.mean()
        return self

    def _seed(self) -> int | None:
        if self.random_state is None or isinstance(self.random_state, numbers.Integral):
            return self.random_state  # type: ignore[return-value]
        return int(check_random_state(self.random_state).randint(2**31))

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.allow_nan, tags.input_tags.sparse = inner.input_tags.allow_nan, inner.input_tags.sparse
        tags.target_tags.required = inner.target_tags.required
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _score(estimator: Any, X: Any, y: Any, scorer: Any, split: tuple) -> float | Exception:
    try:
        return cross_val_score(clone(estimator), X, y, scoring=scorer, cv=[split], error_score="raise")[0]
    except Exception as error:
        return error
