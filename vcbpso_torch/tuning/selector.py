"""A scikit-learn feature selector."""

import math
import numbers
import os
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import joblib
import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing, check_array, check_random_state, get_tags, indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from .._support.checks import real, whole
from .._support.drawing import COLOURS, axes_for, finish, plain
from .._support.files import PathLike
from ..solution import Solution
from ..solving.journal import Record
from ..solving.options import Adapter, Finished, Options
from ..solving.run import run_search
from .feature_units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_TIE_BREAK = 1e-12  # of a score's size
_MAX_BARS = 40


class FeatureSelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Select the features with the best cross-validated score; among equal scores, the fewest.

    The estimator gets X as it is, a DataFrame with its names and dtypes, and decides what input is valid.

    Args:
        estimator: is cloned, and fitted on each subset.
        budget: the most subsets to score. All features are the first, if `max_features` allows.
        cv, scoring: as in `cross_val_score`. Every subset sees the same splits.
        penalty: taken from the score in proportion to the share of features kept.
        min_features, max_features: limits on their number, those in `keep` included.
        n_jobs: how many fits run at once.
        random_state: an integer or a RandomState. None follows NumPy's global seed.
        keep: columns that always stay, by name or index.
        feature_groups: lists of columns that stay or go together.
        progress, surrogate, checkpoint: as in `maximize`.

    After `fit`, `support_` is the mask, `score_` its mean score without the penalty, and `solution_` the search's.
    `subsets_` is a table of those tried, and `feature_shares_` each feature's share among the best tenth of them.
    """

    # For a selector that was pickled before these settings existed
    keep = feature_groups = surrogate = checkpoint = None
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

    def fit(self, X: Any, y: Any = None, groups: Any = None, **params: Any) -> Self:
        """`groups` goes to the splitter, and `params` to the estimator's `fit`; `sample_weight` to the scorer as well.

        With metadata routing on, each goes where it is requested. A subset on which the estimator raises is passed
        over, with one warning. After Ctrl-C the selector is fitted to the best subset so far.
        """
        if not hasattr(X, "columns"):
            X = check_array(X, accept_sparse="csc", dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, X, y, skip_check_array=True)
        y = y if y is None or hasattr(y, "shape") else np.asarray(y)
        indexable(X, y)
        least = whole("min_features", self.min_features, 1, X.shape[1])
        most = X.shape[1] if self.max_features is None else whole("max_features", self.max_features, least)
        units = Units(getattr(X, "columns", None), X.shape[1], self.keep, self.feature_groups, least, most)
        scorer, penalty = check_scoring(self.estimator, self.scoring), real("penalty", self.penalty, 0)
        fitting, scoring, splitting = self._routed(groups, params)
        self._check_unusual_input(X, y, fitting)
        splits = list(check_cv(self.cv, y, classifier=is_classifier(self.estimator)).split(X, y, **splitting))
        records: list[Record] = []
        errors: list[Exception] = []

        def run(bits: np.ndarray) -> Iterator[Finished]:
            subsets = (_safe_indexing(X, np.flatnonzero(units.support(row)), axis=1) for row in bits)
            fit = delayed(_score)
            scores = parallel(fit(self.estimator, x, y, scorer, s, fitting, scoring) for x in subsets for s in splits)
            try:
                for row, own in enumerate(bits):
                    folds = [next(scores) for _ in splits]
                    failures = [fold for fold in folds if isinstance(fold, Exception)]
                    errors.extend(failures[: 1 - len(errors)])
                    score, share = math.nan if failures else float(np.mean(folds)), units.support(own).mean()
                    value = (
                        score - (penalty + _TIE_BREAK * (abs(score) + 1e-100 if math.isfinite(score) else 0)) * share
                    )
                    cause = f"{type(failures[0]).__name__}: {failures[0]}" if failures else None
                    yield Finished([row], [Record(own, value, 0.0, [score, cause])])
                next(scores, None)
            finally:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of the fits that an interruption leaves unread
                    scores.close()

        def identity() -> dict[str, Any]:
            settings = re.sub(r" at 0x\w+", "", repr([self.estimator.get_params(), self.estimator, scorer, penalty]))
            data = [X.tocsr().sorted_indices() if sparse.issparse(X) else X, y, splits, params]
            return {"data": [joblib.hash(data)], "settings": [joblib.hash(settings)], "columns": units.members}

        options: Options = {"cache": True, "progress": self.progress, "surrogate": self.surrogate}
        options |= {"checkpoint": self.checkpoint, **units.options()}  # type: ignore[typeddict-item]
        adapter = Adapter(
            identity=identity,
            runner=run,
            listener=records.append,
            width=-(-joblib.effective_n_jobs(self.n_jobs) // len(splits)),
        )
        with Parallel(n_jobs=self.n_jobs, return_as="generator") as parallel:
            solution = run_search(run, units.count, "maximize", self.budget, self._seed(), options, adapter)
        self._conclude(solution, records, units, errors)
        return self

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """`feature_shares_` as bars, dark for the features selected; of more than 40, the highest."""
        check_is_fitted(self, "feature_shares_")
        shown = np.lexsort((~self.support_, -self.feature_shares_))[:_MAX_BARS]
        ax, names = axes_for(ax, height=1.3 + 0.2 * len(shown)), self._names()
        for is_selected, label, colour in ((True, "selected", COLOURS[0]), (False, "left out", "0.75")):
            if len(rows := np.flatnonzero(self.support_[shown] == is_selected)):
                ax.barh(rows, self.feature_shares_[shown][rows], color=colour, label=label)
        ax.set_yticks(range(len(shown)), [plain(names[column]) for column in shown], size="small")
        ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6))
        return finish(ax, "Share of the best subsets that have the feature", "", "")

    def get_metadata_routing(self) -> Any:
        def mapped(callee: str) -> Any:
            return MethodMapping().add(caller="fit", callee=callee)

        router = MetadataRouter(owner=type(self).__name__).add(estimator=self.estimator, method_mapping=mapped("fit"))
        router.add(splitter=check_cv(self.cv), method_mapping=mapped("split"))
        return router.add(scorer=check_scoring(self.estimator, self.scoring), method_mapping=mapped("score"))

    def _check_unusual_input(self, X: Any, y: Any, fitting: dict) -> None:
        """Of X that is not all finite numbers the estimator is the judge, since its tags may not say what it takes."""
        try:
            check_array(X, accept_sparse=True, ensure_all_finite=not get_tags(self.estimator).input_tags.allow_nan)
        except (ValueError, TypeError):
            clone(self.estimator).fit(X, y, **fitting)
            self._takes_nan = True

    def _routed(self, groups: Any, params: dict[str, Any]) -> tuple[dict, dict, dict]:
        """The parameters for fitting, for scoring and for splitting."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params, **({} if groups is None else {"groups": groups}))
            return routed.estimator.fit, routed.scorer.score, routed.splitter.split
        fitting, weights = (
            dict(params),
            {name: params[name] for name in params.keys() & {"sample_weight"} if params[name] is not None},
        )
        final, path = self.estimator, ""
        while hasattr(final, "steps"):  # a pipeline takes them under its last step's name
            final, path = final.steps[-1][1], f"{path}{final.steps[-1][0]}__"
        if "sample_weight" in fitting and path and has_fit_parameter(final, "sample_weight"):
            fitting[f"{path}sample_weight"] = fitting.pop("sample_weight")
        return fitting, weights, {"groups": groups}

    def _conclude(self, solution: Solution, records: list[Record], units: Units, errors: list[Exception]) -> None:
        causes = [record.note[1] for record in records if record.note[1]]
        if solution.feasible:
            supports = np.array([units.support(record.bits) for record in records])
            values = np.array([record.value for record in records])
            ranked = np.argsort(-values, kind="stable")[: (~np.isnan(values)).sum()]
            self.solution_, self.support_ = solution, supports[ranked[0]]
            self.score_ = records[ranked[0]].note[0]
            self.feature_shares_ = supports[ranked[: -(-len(ranked) // 10)]].mean(axis=0)
            self.subsets_ = self._table(records, supports)
        if solution.stop_reason == "interrupted":
            stop = KeyboardInterrupt()  # or an enclosing grid search would go on
            vars(stop)["solution"] = solution
            raise stop
        if not solution.feasible:
            raise (
                errors[0]
                if errors
                else ValueError(causes[0] if causes else "every subset's score was NaN; check scoring and cv")
            )
        if failed := sum(math.isnan(record.value) for record in records):
            cause = causes[0] if causes else "a score of NaN"
            warnings.warn(
                f"{failed} of {len(records)} subsets failed, the first with {cause}", FitFailedWarning, stacklevel=3
            )

    def _table(self, records: list[Record], supports: np.ndarray) -> "DataFrame":
        import pandas as pd

        names, (scores, causes) = (
            np.array(self._names(), dtype=object),
            zip(*(each.note for each in records), strict=True),
        )
        columns = {"features": [tuple(names[support]) for support in supports], "n_features": supports.sum(axis=1)}
        return pd.DataFrame({**columns, "score": scores, "error": causes}).rename_axis("subset")

    def _names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{column}" for column in range(self.n_features_in_)]))

    def _seed(self) -> int | None:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        drawn = int(check_random_state(self.random_state).randint(2**31))
        return None if self.checkpoint is not None and os.path.exists(self.checkpoint) else drawn

    def transform(self, X: Any) -> Any:
        """The selected columns. A DataFrame stays one, with its dtypes, unless all are plain numbers."""
        check_is_fitted(self, "support_")
        if hasattr(X, "iloc") and not all(isinstance(each, np.dtype) and each.kind in "biuf" for each in X.dtypes):
            validate_data(self, X, reset=False, skip_check_array=True)
            return X.iloc[:, np.flatnonzero(self.support_)]
        return super().transform(X)

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan or self._takes_nan or hasattr(self.estimator, "steps")
        tags.input_tags.sparse, tags.target_tags.required = inner.input_tags.sparse, inner.target_tags.required
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _score(
    estimator: Any, X: Any, y: Any, scorer: Any, split: tuple, fitting: dict, scoring: dict
) -> float | Exception:
    def part(rows: np.ndarray, params: dict) -> tuple[list, dict]:
        data = [_safe_indexing(each, rows) for each in (X, y) if each is not None]
        is_by_row = {
            name: np.ndim(each) > 0 and len(each) == X.shape[0]
            for name, each in params.items()
            if not isinstance(each, str)
        }
        return data, {
            name: _safe_indexing(each, rows) if is_by_row.get(name) else each for name, each in params.items()
        }

    try:
        (training, fit_params), (test, score_params) = part(split[0], fitting), part(split[1], scoring)
        return float(scorer(clone(estimator).fit(*training, **fit_params), *test, **score_params))
    except Exception as error:
        return error
