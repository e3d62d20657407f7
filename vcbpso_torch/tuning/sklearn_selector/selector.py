"""A scikit-learn feature selector."""

import math
import numbers
import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import check_array, check_random_state, get_tags, indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from ..._support.checks import masked_as_nan, real, whole
from ..._support.drawing import COLOURS, axes_for, finish, plain
from ..._support.files import PathLike
from ...core.solution import Solution
from ...solving.journal import Record
from ...solving.options import Options
from ...solving.run import run_search
from .feature_units import Units
from .quick_scores import QuickScores, checked_by_estimator
from .subset_scores import CrossValidation, Note, Routed, SubsetScores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BARS = 40


class FeatureSelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Select the features with the best cross-validated score; among equal scores, the fewest.

    The estimator gets X as it is, a DataFrame with its names and dtypes, and decides what input is valid.

    There is a fast path for a plain `KNeighborsClassifier`, `GaussianNB`, `RidgeClassifier`, `KNeighborsRegressor` or
    `Ridge`, alone or after a `StandardScaler`, with a metric that `FeatureSelection` has. The library's own models then
    score the subsets, and the estimator scores only the final one.

    Args:
        estimator: the estimator, which is cloned and fitted on each subset.
        budget: the maximum number of subsets to evaluate. The first has all features, if `max_features` allows.
        cv: as in `cross_val_score`. Every subset sees the same splits.
        scoring: as in `cross_val_score`.
        penalty: penalty × the share of selected features is subtracted from the score.
        min_features: the minimum number of selected features, including those in `keep`.
        max_features: the maximum number of selected features, including those in `keep`.
        n_jobs: how many fits run at once.
        random_state: an integer or a RandomState. None follows NumPy's global seed.
        keep: columns that are always selected, by name or index.
        feature_groups: lists of columns that are selected or removed together.
        progress: show a progress bar.
        surrogate: whether a Gaussian-process surrogate selects the subsets; by default for budgets up to 500,
            except on the fast path.
        checkpoint: a file that stores each subset's score. Repeat `fit` to resume from it.
        name: identifies the search in the checkpoint. The estimator, scoring and data are then not checked.

    Attributes:
        support_: after `fit`, the mask of the selected features.
        score_: their mean score, without the penalty.
        solution_: the `Solution` of the search.
        subsets_: a table of the subsets that were tried.
        feature_shares_: each feature's selection frequency in the best 10% of those subsets.

    Examples:
        >>> from sklearn.linear_model import LinearRegression
        >>> X = np.random.default_rng(0).normal(size=(40, 4))
        >>> selector = tuning.FeatureSelector(LinearRegression(), budget=15, cv=2, penalty=0.01, random_state=0)
        >>> selector.fit(X, X[:, 1] - X[:, 3]).get_support(indices=True).tolist()
        [1, 3]
    """

    # For a selector that was pickled before these settings existed
    keep = feature_groups = surrogate = checkpoint = name = None
    progress = _takes_nan = False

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
        keep: Any = None,
        feature_groups: Any = None,
        progress: bool = False,
        surrogate: bool | None = None,
        checkpoint: PathLike | None = None,
        name: str | None = None,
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
        self.keep = keep
        self.feature_groups = feature_groups
        self.progress = progress
        self.surrogate = surrogate
        self.checkpoint = checkpoint
        self.name = name

    def fit(self, X: Any, y: Any = None, groups: Any = None, **params: Any) -> Self:
        """Search for the best subset of the columns.

        Subsets on which the estimator raises are skipped, with one warning. After Ctrl-C the selector is fitted to
        the best subset so far. With metadata routing on, `groups` and `params` go where they are requested.

        Args:
            X: the samples, as an array, a sparse matrix or a DataFrame.
            y: their targets, if the estimator needs any.
            groups: passed to the splitter.
            **params: passed to the estimator's `fit`. `sample_weight` is also passed to the scorer.

        Returns:
            The selector itself.
        """
        validation = self._validation(X, y, groups, params)
        options: Options = {
            "initial": validation.units.start(),
            "cache": True,
            "progress": self.progress,
            "surrogate": self.surrogate,
            "checkpoint": self.checkpoint,
        }
        with Parallel(n_jobs=self.n_jobs, return_as="generator") as parallel:
            quick = QuickScores.of(validation)
            scores = SubsetScores(validation, parallel, quick.run if quick else None)
            solution = run_search(scores, self.budget, self._seed(), options)
            if quick and solution.feasible and quick.gave(scores.records[0]):
                solution = _with_best_of(checked_by_estimator(scores, not is_classifier(self.estimator)), solution)
        if solution.feasible:
            self._keep_outcome(solution, scores.records, validation.units)
        _report_failures(solution, scores)
        return self

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `feature_shares_` as bars, dark for the selected features; of more than 40, only the highest.

        Args:
            ax: the Matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        check_is_fitted(self, "feature_shares_")
        shown = np.lexsort((~self.support_, -self.feature_shares_))[:_MAX_BARS]
        ax = axes_for(ax, height=1.3 + 0.2 * len(shown))
        for is_selected, label, colour in ((True, "selected", COLOURS[0]), (False, "left out", "0.75")):
            rows = np.flatnonzero(self.support_[shown] == is_selected)
            if len(rows):
                ax.barh(rows, self.feature_shares_[shown][rows], color=colour, label=label)
        names = self._names()
        ax.set_yticks(range(len(shown)), [plain(names[column]) for column in shown], size="small")
        ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
        return finish(ax, "Selection frequency among the best subsets", "", "")

    def get_metadata_routing(self) -> Any:
        def mapped(callee: str) -> Any:
            return MethodMapping().add(caller="fit", callee=callee)

        router = MetadataRouter(owner=type(self).__name__).add(estimator=self.estimator, method_mapping=mapped("fit"))
        router.add(splitter=check_cv(self.cv), method_mapping=mapped("split"))
        return router.add(scorer=check_scoring(self.estimator, self.scoring), method_mapping=mapped("score"))

    def _validation(self, X: Any, y: Any, groups: Any, params: dict[str, Any]) -> CrossValidation:
        """Checks the input and the settings."""
        X = masked_as_nan(X)
        y = masked_as_nan(y)
        if not hasattr(X, "columns"):
            X = check_array(X, accept_sparse="csc", dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, X, y, skip_check_array=True)
        if y is not None and not hasattr(y, "shape"):
            y = np.asarray(y)
        indexable(X, y)  # refuses unequal lengths

        n_columns = X.shape[1]
        least = whole("min_features", self.min_features, 1, n_columns)
        most = n_columns if self.max_features is None else whole("max_features", self.max_features, least)
        units = Units(getattr(X, "columns", None), n_columns, self.keep, self.feature_groups, least, most)
        scorer = check_scoring(self.estimator, self.scoring)
        penalty = real("penalty", self.penalty, 0)
        routed = self._routed(groups, params)
        self._check_unusual_input(X, y, routed.fitting)
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        return CrossValidation(
            estimator=self.estimator,
            X=X,
            y=y,
            splits=list(splitter.split(X, y, **routed.splitting)),
            scoring=self.scoring,
            scorer=scorer,
            penalty=penalty,
            params=params,
            routed=routed,
            units=units,
            name=self.name,
        )

    def _check_unusual_input(self, X: Any, y: Any, fitting: dict) -> None:
        """Of X that is not all finite numbers the estimator is the judge, since its tags may not say what it takes."""
        try:
            check_array(X, accept_sparse=True, ensure_all_finite=not get_tags(self.estimator).input_tags.allow_nan)
        except (ValueError, TypeError):
            clone(self.estimator).fit(X, y, **fitting)
            self._takes_nan = True

    def _routed(self, groups: Any, params: dict[str, Any]) -> Routed:
        if get_config()["enable_metadata_routing"]:
            given = params if groups is None else params | {"groups": groups}
            routed = process_routing(self, "fit", **given)
            return Routed(routed.estimator.fit, routed.scorer.score, routed.splitter.split)

        fitting = dict(params)
        if "sample_weight" in fitting:
            fitting[_name_of_weights(self.estimator)] = fitting.pop("sample_weight")
        weights = params.get("sample_weight")
        scoring = {} if weights is None else {"sample_weight": weights}
        return Routed(fitting, scoring, splitting={"groups": groups})

    def _keep_outcome(self, solution: Solution, records: list[Record], units: Units) -> None:
        import pandas as pd

        supports = np.array([units.support(record.bits) for record in records])
        notes = [Note(*record.note) for record in records]
        values = np.array([record.value for record in records])
        n_valid = np.count_nonzero(~np.isnan(values))
        best_tenth = np.argsort(-values, kind="stable")[: math.ceil(n_valid / 10)]
        self.solution_ = solution
        self.support_ = units.support(solution.bits.numpy())
        self.score_ = notes[(supports == self.support_).all(axis=1).argmax()].score
        self.feature_shares_ = supports[best_tenth].mean(axis=0)

        names = np.array(self._names(), dtype=object)
        columns = {
            "features": [tuple(names[support]) for support in supports],
            "n_features": supports.sum(axis=1),
            "score": [note.score for note in notes],
            "error": [note.error for note in notes],
        }
        self.subsets_ = pd.DataFrame(columns).rename_axis("subset")

    def _names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{column}" for column in range(self.n_features_in_)]))

    def _seed(self) -> int | None:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        drawn = int(check_random_state(self.random_state).randint(2**31))
        is_resumed = self.checkpoint is not None and os.path.exists(self.checkpoint)
        return None if is_resumed else drawn  # a checkpoint has its own

    def transform(self, X: Any) -> Any:
        """Keep only the selected columns.

        Args:
            X: samples with the columns that `fit` saw.

        Returns:
            Those columns. A DataFrame stays one, with its dtypes, unless all are plain numbers.
        """
        check_is_fitted(self, "support_")
        if hasattr(X, "iloc") and not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in X.dtypes):
            validate_data(self, X, reset=False, skip_check_array=True)
            return X.iloc[:, np.flatnonzero(self.support_)]
        return super().transform(masked_as_nan(X))

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan or self._takes_nan or hasattr(self.estimator, "steps")
        tags.input_tags.sparse = inner.input_tags.sparse
        tags.target_tags.required = inner.target_tags.required
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _with_best_of(records: list[Record], solution: Solution) -> Solution:
    """Of equals, the first. It is infeasible if the estimator failed on them all."""
    best = max(records, key=lambda record: (not math.isnan(record.value), record.value))
    if math.isnan(best.value):
        return replace(solution, value=math.nan, feasible=False, violation=math.inf)
    return replace(solution, bits=torch.from_numpy(best.bits.copy()), value=best.value)


def _name_of_weights(estimator: Any) -> str:
    """A pipeline takes `sample_weight` under the name of its last step."""
    path = ""
    while hasattr(estimator, "steps"):
        step, estimator = estimator.steps[-1]
        path += f"{step}__"
    if path and has_fit_parameter(estimator, "sample_weight"):
        return f"{path}sample_weight"
    return "sample_weight"


def _report_failures(solution: Solution, scores: SubsetScores) -> None:
    if solution.stop_reason == "interrupted":
        stop = KeyboardInterrupt()  # or an enclosing grid search would go on
        vars(stop)["solution"] = solution
        raise stop
    failed = [Note(*record.note) for record in scores.records if math.isnan(record.value)]
    cause = next((note.error for note in failed if note.error), None)
    if not solution.feasible:
        # Of fits that failed before a checkpoint was resumed, only the text is left.
        raise scores.first_error or ValueError(cause or "every subset's score was NaN; check scoring and cv")
    if failed:
        message = f"{len(failed)} of {len(scores.records)} subsets failed, the first with {cause or 'a score of NaN'}"
        warnings.warn(message, FitFailedWarning, stacklevel=3)
