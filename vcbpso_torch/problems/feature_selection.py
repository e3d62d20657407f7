"""Feature selection for a classifier or a regression."""

import copy
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from .._support.checks import as_bits, one_of, real, switch, whole
from .._support.identity.fingerprint import Identity
from .classifiers.f_scores import by_f_score, filter_sizes, leading
from .classifiers.fitness import MODELS, Fitness, Model
from .classifiers.folds import MAX_SEED, Folds, Split
from .classifiers.samples import (
    checked_features,
    checked_labels,
    checked_names,
    checked_target,
    checked_test_set,
    refuse_past_limits,
)
from .features import doubts, user_folds
from .features.assessment import Assessment
from .features.by_model import ByModel
from .features.columns import SourceColumn, kept_features, reduced, source_columns
from .features.design import Design, design_of_version_0_2
from .features.keeping import KeptFeatures
from .features.metric_choice import check_model_takes, chosen_metric
from .features.partition import Partition, checked_partition
from .features.splitter import MOST_HELD_OUT, checked_groups
from .problem import Problem, basic_record, has_own_evaluate
from .scoring import ByEvaluate, Scoring, refuse_greedy_repair
from .stored import StoredProblem, checked_arrays, digest_of

FEATURE_SELECTION_KIND = "feature selection"
_DEFAULT_NAME = "features"
_BUDGET = 3_000
_SETTINGS = ("model", "neighbors", "penalty", "scale", "soft")
_SPLIT_SETTINGS = ("seed", "holdout")
_FIXED_SETTINGS = ("scoring", "cv", "groups", "ordered", "test", "resplit", "max_features", "keep")
_DATA = ("X", "y", "held_out")
_WORKED_OUT = ("_fitness", "_assessments", "_ranking")  # on first use, and again after pickling or a change
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "model": lambda value: one_of("model", value, MODELS),
    "neighbors": lambda value: whole("neighbors", value, 1),
    "penalty": lambda value: real("penalty", value, 0, 1),
    "scale": lambda value: switch("scale", value),
    "soft": lambda value: switch("soft", value),
    "seed": lambda value: whole("seed", value, 0, MAX_SEED),
    "holdout": lambda value: real("holdout", value, 0, MOST_HELD_OUT),
}


class FeatureSelection(Problem):
    """Wrapper feature selection: find a small subset of features with which a model predicts well.

    The fitness, to be minimised, is (1 − penalty) × the cross-validated error + penalty × the share of features kept.
    The error is 1 − the mean score of the folds. The empty subset has infinite fitness, and no search evaluates it.
    `select_features` gives an answer together with an estimate of its quality. scikit-learn is not required.

    `model`, `neighbors`, `penalty`, `scale`, `soft`, `seed` and `holdout` may be assigned later. The other settings
    need a new problem.

    Args:
        X: finite numbers, [rows, features]: an array, a tensor or a DataFrame. `read_dataset` takes other tables.
        y: each row's class, as numbers or text; or for a regression its value.
        model: "knn", "naive_bayes" or "ridge", each with scikit-learn's defaults.
        neighbors: the number of neighbours for "knn".
        cv: a number of folds, a list of (train, test) row numbers, or one of scikit-learn's splitters.
        penalty: the weight of the share of features, from 0 to 1.
        scale: give each feature a standard deviation of 1, over the rows that the search sees.
        seed: the seed of the folds and the held-out rows. A search has a separate seed.
        holdout: the share of the rows, or of the groups, that the search never sees, for `held_out_score`.
        soft: use the share of wrong kNN votes as the error, which is smoother than the share of wrong predictions.
        name: names the problem in results.
        feature_names: by default a DataFrame's columns, or else x0, x1 and so on.
        scoring: "accuracy", "balanced_accuracy", "f1_macro", "roc_auc" (for two classes) or "r2" (a regression, with
            "knn" or "ridge"). "auto" chooses one from `y`, and says why in `notes`.
        groups: a label for each row, such as its patient. No group lies on both sides of a fold or of the hold-out.
        ordered: the rows are in order of time. Each fold learns from earlier rows only, and the last rows are held out.
        test: (X_test, y_test), which become the held-out rows, in place of `holdout`.
        max_features: the maximum number of features in a subset that a search evaluates, including those in `keep`.
        keep: features that every subset has, by name or by number.
        resplit: give run r of a sweep the folds and the held-out rows of the seed `seed` + r, the same for all configs.

    Attributes:
        X: the features as float64, before any scaling. The rows of `test` come last.
        y: each row's class, as its index in `classes`; or for a regression its value.
        classes: the class labels, in order. A regression has none.
        held_out: a bool for each row, which is True if the row is held out.
        feature_names: a name for each bit.
        notes: sentences that say how the file was read, and why "auto" chose its metric.

    Examples:
        >>> X = np.random.default_rng(0).normal(size=(200, 6))
        >>> problem = vc.FeatureSelection(X, X[:, 1] > X[:, 4], penalty=0.1, holdout=0.25)
        >>> solution = vc.minimize(problem, budget=200, seed=0)
        >>> problem.chosen(solution.bits)
        ['x1', 'x4']
        >>> problem.held_out_score(solution.bits) > 0.9
        True
    """

    notes: tuple[str, ...] = ()
    X: np.ndarray
    y: np.ndarray
    held_out: np.ndarray
    _folds: Folds
    _design: Design

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        model: str = "knn",
        neighbors: int = 5,
        cv: int | Iterable[Any] = 5,
        penalty: float = 0.01,
        scale: bool = True,
        seed: int = 0,
        holdout: float = 0.0,
        soft: bool = False,
        name: str = _DEFAULT_NAME,
        feature_names: Sequence[str] | None = None,
        scoring: str = "accuracy",
        groups: Any = None,
        ordered: bool = False,
        test: tuple[Any, Any] | None = None,
        max_features: int | None = None,
        keep: Any = None,
        resplit: bool = False,
    ) -> None:
        self._forget("_design", *_WORKED_OUT)  # until there is a design, an assignment is only stored
        self.model: str = _CHECKS["model"](model)
        self.neighbors: int = _CHECKS["neighbors"](neighbors)
        self.penalty: float = _CHECKS["penalty"](penalty)
        self.scale: bool = _CHECKS["scale"](scale)
        self.seed: int = _CHECKS["seed"](seed)
        self.holdout: float = _CHECKS["holdout"](holdout)
        self.soft: bool = _CHECKS["soft"](soft)

        features = checked_features(X)
        n_rows, n_features = features.shape
        self.feature_names = checked_names(feature_names, X, n_features)
        labels = checked_labels(y, n_rows)
        choice = chosen_metric(scoring, labels, model, soft)
        check_model_takes(choice.scoring, model, soft)
        if choice.note is not None:
            self.notes = (choice.note,)
        if test is not None:
            test_features, test_labels = checked_test_set(test, X, n_features)
            refuse_past_limits(n_rows + len(test_labels), n_features)
            features = np.vstack([features, test_features])
            labels += test_labels
        target = checked_target(labels, choice.scoring)
        self.classes = target.labels

        is_random = groups is None and not switch("ordered", ordered) and test is None
        design = Design(
            n_folds=whole("cv", cv, 2) if user_folds.is_count(cv) else None,
            scoring=choice.scoring,
            groups=None if groups is None else checked_groups(groups, n_rows, len(labels), ordered),
            is_ordered=switch("ordered", ordered),
            n_test_rows=len(labels) - n_rows,
            resplit=switch("resplit", resplit),
            holdout_may_leak=is_random and not user_folds.is_known_to_be_random(cv),
            kept=() if keep is None else kept_features(keep, self.feature_names),
        )
        partition, found_doubts = checked_partition(features, target, design, cv, self.holdout, self.seed)
        doubts.check_neighbours(model, neighbors, partition.folds)
        self._finish(partition, name, max_features)
        for doubt in found_doubts:
            warnings.warn(doubt, UserWarning, stacklevel=2)

    def __repr__(self) -> str:
        classes = f", classes={len(self.classes)}" if self.classes else ""
        scoring = "" if self._design.scoring == "accuracy" else f", scoring={self._design.scoring!r}"
        sizes = f"rows={len(self.X)}, features={self.n_bits}{classes}"
        return f"FeatureSelection({self.name!r}, {sizes}, model={self.model!r}{scoring})"

    @cached_property
    def scoring(self) -> str:
        """The name of the metric."""
        return self._design.scoring

    @property
    def splits(self) -> list[Split]:
        """Each fold's (train, test) row numbers, as scikit-learn takes them for `cv`."""
        return self._folds.splits(np.flatnonzero(~self.held_out))

    def evaluate(self, bits: Any) -> tuple[Tensor, Tensor]:
        """Evaluate subsets on the device of `bits`. Here and in the other methods, the features in `keep` always count.

        Args:
            bits: zeros and ones, [..., features].

        Returns:
            Their fitness, and violations of 0; each float64 [...].
        """
        values = self._values(bits)
        return values, torch.zeros_like(values)

    def chosen(self, bits: Any) -> list[str]:
        """Name the features of a subset.

        Args:
            bits: zeros and ones, [features], such as a solution's.

        Returns:
            Their names, in the order of the columns.
        """
        return [self.feature_names[feature] for feature in np.flatnonzero(self._one_subset(bits))]

    def transform(self, X: Any, bits: Any) -> Any:
        """Reduce a table to the features of a subset. The values are not scaled, encoded or imputed.

        Args:
            X: an array, a tensor or a sparse matrix, [rows, features]; or a DataFrame with the features' names among
                its headers. It may have a category as the one column that `read_dataset` encoded.
            bits: zeros and ones, [features].

        Returns:
            Those columns, in a table of the same kind.
        """
        return reduced(X, self._one_subset(bits), self.feature_names, self.source_columns())

    def held_out_score(self, bits: Any) -> Any:
        """Train the model on all rows that the search sees, and score it on those that are held out.

        Args:
            bits: zeros and ones, [features] or [..., features].

        Returns:
            The value of the problem's metric: a number for one subset, else float64 [...]. NaN for an empty subset.
        """
        return self._held_out(bits, self._design.scoring)

    def held_out_accuracy(self, bits: Any) -> Any:
        """As `held_out_score`, but the accuracy, whatever the problem's metric is.

        Args:
            bits: zeros and ones, [features] or [..., features].

        Returns:
            A number for one subset, else float64 [...]. NaN for an empty subset.
        """
        if not self.classes:
            raise ValueError("a regression has no accuracy; held_out_score gives its R²")
        return self._held_out(bits, "accuracy")

    def top_k(self) -> Tensor:
        """Apply a filter method as a baseline: keep the k features with the highest F score, after those in `keep`.

        It tries every k up to 20, then increases k in steps of 10%, and takes the k with the best fitness.

        Returns:
            Bool [features].
        """
        sizes = np.unique(filter_sizes(self.n_bits).clip(self.min_ones, self.max_ones))
        subsets = torch.from_numpy(leading(self._ranking, sizes))
        values, _ = self.how_scored().outcomes(subsets)
        return subsets[values.argmin()].clone()

    def defining_arrays(self) -> Mapping[str, Any]:
        return {"X": self.X, "y": self.y, "held_out": self.held_out, **self._folds.as_arrays()}

    def default_budget(self) -> int:
        return _BUDGET

    # The rest is what the library asks of a feature selection.

    def selection_design(self) -> Design:
        return self._design

    def source_columns(self) -> list[SourceColumn]:
        return source_columns(self.feature_names, self._design.categories)

    def feature_ranking(self) -> np.ndarray:
        """The features in `keep`, and then the others from the highest F score down."""
        return self._ranking

    def assessment(self, on_folds: bool = False, scoring: str | None = None) -> Assessment:
        """On the held-out rows, or on the folds of the others."""
        key = (on_folds, scoring or self._design.scoring)
        if key not in self._assessments:
            rows = ~self.held_out if on_folds else slice(None)
            folds = self._folds if on_folds else Folds(len(self.X), [np.flatnonzero(self.held_out)])
            model = self._model(folds)._replace(scoring=scoring or self._design.scoring)
            self._assessments[key] = Assessment(model, self._features()[rows], self.y[rows], folds)
        return self._assessments[key]

    def set_encoding(self, categories: Sequence[SourceColumn], is_missing: np.ndarray) -> None:
        """A reader says which features belong together, and which values each new split must impute again."""
        missing = is_missing if is_missing.any() else None
        self._design = self._design._replace(categories=tuple(categories), is_missing=missing)

    def with_rows(self, rows: np.ndarray, held_out: np.ndarray, seed: int) -> Self:
        """A copy with only these rows, new folds, and `held_out` as a bool for each of the rows."""
        other = copy.copy(self)
        vars(other).update(self._partition().redrawn(rows, held_out, seed).as_attributes(), seed=seed)
        return other

    def varies_by_run(self) -> bool:
        return self._design.resplit

    def instance_of_run(self, run: int) -> Self:
        if not self._design.resplit:
            return self
        seed = (self.seed + whole("run", run, 0)) & MAX_SEED
        partition = self._partition()._replace(design=self._design._replace(resplit=False))
        other = copy.copy(self)
        vars(other).update(partition.with_holdout(self.holdout, seed).as_attributes(), seed=seed)
        return other

    def how_scored(self, greedy_repair: bool = False) -> Scoring:
        refuse_greedy_repair(greedy_repair)
        kept = self._design.kept
        repair = KeptFeatures(len(kept), self._ranking, self.max_ones) if kept else None
        if has_own_evaluate(self, FeatureSelection):
            return ByEvaluate(self, repair)
        return ByModel(self._model(self._folds), lambda: self._fitness, lambda: self._ranking, repair)

    def heading(self) -> str:
        groups = self._design.groups
        rows = f"{len(self.X):,} {'ordered ' if self._design.is_ordered else ''}rows"
        if groups is not None:
            rows += f" in {len(np.unique(groups[groups >= 0])):,} groups"
        if self.held_out.any():
            rows += f" ({self.held_out.sum():,}{'' if groups is None else ' rows'} held out)"
        target = f"{len(self.classes):,} classes" if self.classes else "regression"
        model = f"{'soft ' if self.soft else ''}{self.neighbors}-NN" if self.model == "knn" else self.model
        metric = "" if self._design.scoring == "accuracy" else f", {self._design.metric.title}"
        return f"{self.name}: {rows}, {self.n_bits:,} features, {target}, {model.replace('_b', ' B')}{metric}"

    def names_of_ones(self, bits: np.ndarray) -> tuple[str, ...]:
        return tuple(self.chosen(bits))

    def stored_form(self) -> StoredProblem:
        settings = self._settings() | {"seed": self.seed, "holdout": self.holdout, "feature_names": self.feature_names}
        details = {"settings": settings, "classes": self.classes, "design": self._design.to_json()}
        arrays = self._all_arrays() | self._design.arrays()
        return StoredProblem(FEATURE_SELECTION_KIND, arrays, details | {"max_features": self.max_ones})

    @classmethod
    def from_stored(cls, stored: StoredProblem, name: str, optimum: float | None) -> Self:
        """The reverse of `stored_form`. It repeats no warning."""
        arrays = stored.arrays
        details = stored.details
        held_out = arrays["held_out"]
        folds = Folds.from_arrays(int((~held_out).sum()), arrays)
        if "design" in details:
            design = Design.from_json(details["design"], arrays)
        else:
            design = design_of_version_0_2(folds, arrays["y"][~held_out], details["settings"]["seed"])
        problem = cls.__new__(cls)
        vars(problem).update(details["settings"], classes=tuple(details["classes"]))
        problem.feature_names = tuple(problem.feature_names)
        partition = Partition(checked_features(arrays["X"]), arrays["y"], held_out, folds, design)
        problem._finish(partition, name, details.get("max_features"))  # noqa: SLF001 - it is of this class
        problem.optimum = optimum
        return problem

    def results_record(self) -> dict[str, Any]:
        return basic_record(self) | self.sweep_identity()

    def name_for_checkpoints(self) -> str | None:
        return super().name_for_checkpoints() if self.held_for_checkpoints() else None

    def held_for_checkpoints(self) -> dict[str, Any]:
        return {"evaluate": self.evaluate} if has_own_evaluate(self, FeatureSelection) else {}

    def sweep_identity(self) -> dict[str, Any]:
        """Its settings and numbers, whatever it is called."""
        identity = self._settings() | self._design.identity() | {"digest": digest_of(self._all_arrays())}
        if self._design.resplit:
            identity["resplit"] = [self.seed, self.holdout, digest_of(self._design.arrays())]
        return identity

    def search_identity(self) -> Identity:
        # A setting that an older file lacks cannot differ, so the newer ones also join an entry that all files have.
        data = [digest_of(self._all_arrays()), *self._design.identity().items()]
        newer = {"scoring": self._design.scoring, "features to keep": self._design.kept}
        return super().search_identity()._replace(settings=self._settings() | newer | {"data or folds": data})

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting takes effect or is refused, and is never ignored."""
        if "_design" not in vars(self) or name not in (*_CHECKS, *_FIXED_SETTINGS, *_DATA):
            super().__setattr__(name, value)
            return
        try:
            self._change(name, value)
        except (AttributeError, TypeError, ValueError) as error:
            if type(self) is FeatureSelection:
                raise
            # A subclass may use the name for something else.
            warnings.warn(f"{name} is stored, but the built-in evaluation cannot use it: {error}", stacklevel=2)
            super().__setattr__(name, value)

    def __copy__(self) -> Self:
        other = type(self).__new__(type(self))
        vars(other).update(FeatureSelection.__getstate__(self))
        if vars(self).get("objective") == self._values:
            other.objective = other._values  # noqa: SLF001 - it is of this class
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _WORKED_OUT}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "_design" not in stored:
            self._design = design_of_version_0_2(self._folds, self.y[~self.held_out], self.seed)

    def _finish(self, partition: Partition, name: str, max_features: int | None) -> None:
        least = max(len(partition.design.kept), 1)
        if max_features is not None and whole("max_features", max_features, 1) < least:
            raise ValueError(f"keep has {least} features, but max_features is {max_features}")
        n_features = partition.X.shape[1]
        super().__init__(self._values, n_features, "minimize", min_ones=least, max_ones=max_features, name=name)
        if name == _DEFAULT_NAME:
            self._made_up_name = name
        vars(self).update(partition.as_attributes())

    def _partition(self) -> Partition:
        return Partition(self.X, self.y, self.held_out, self._folds, self._design)

    def _change(self, name: str, value: Any) -> None:
        """The problem stays as it was if the value is refused."""
        if name in _FIXED_SETTINGS:
            raise AttributeError(f"{name} cannot be assigned; pass it to a new FeatureSelection")
        if name in _CHECKS:
            value = _CHECKS[name](value)
            if value == getattr(self, name):
                return
        settings = {setting: getattr(self, setting) for setting in _CHECKS} | {name: value}
        check_model_takes(self._design.scoring, settings["model"], settings["soft"])
        partition = self._partition()
        if name in _SPLIT_SETTINGS:
            if self._design.n_folds is None:
                raise AttributeError(f"{name} cannot change, since cv gave the folds; make a new FeatureSelection")
            partition = partition.with_holdout(settings["holdout"], settings["seed"])
        if name in ("model", "neighbors"):
            doubts.check_neighbours(settings["model"], settings["neighbors"], partition.folds)
        vars(self).update(partition.as_attributes() | {name: value})
        self._forget(*_WORKED_OUT)

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    def _model(self, folds: Folds) -> Model:
        """A copy with fewer rows may not have as many neighbours as the user asked for."""
        return Model(self.model, min(self.neighbors, folds.fewest_train_rows()), self.soft, self._design.scoring)

    @cached_property
    def _fitness(self) -> Fitness:
        is_searched = ~self.held_out
        features = self._features()[is_searched]
        return self._model(self._folds).fitness(features, self.y[is_searched], self._folds, self.penalty)

    @cached_property
    def _assessments(self) -> dict[tuple[bool, str], Assessment]:
        return {}

    @cached_property
    def _ranking(self) -> np.ndarray:
        ranking = by_f_score(self.X[~self.held_out], self.y[~self.held_out])
        return ranking[np.argsort(~np.isin(ranking, self._design.kept), kind="stable")]

    def _features(self) -> np.ndarray:
        """Moved to near 0, which changes no model but spares it rounding, and scaled if that is wanted."""
        searched = self.X[~self.held_out]
        centres = np.median(searched, axis=0)
        if not self.scale:
            return self.X - centres
        deviations = (searched - centres).std(axis=0)
        return (self.X - centres) / np.where(deviations > 0, deviations, 1.0)

    def _subsets(self, bits: Any) -> Tensor:
        masks = as_bits("bits", bits)
        if masks.shape[-1:] != (self.n_bits,):
            raise ValueError(f"bits must have shape [..., {self.n_bits}], got {list(masks.shape)}")
        kept = self._design.kept
        return masks.index_fill(-1, torch.tensor(kept, device=masks.device), True) if kept else masks

    def _one_subset(self, bits: Any) -> np.ndarray:
        mask = as_bits("bits", bits)
        if mask.shape != (self.n_bits,):
            raise ValueError(f"bits must have shape [{self.n_bits}], got {list(mask.shape)}")
        return self._subsets(mask).cpu().numpy()

    def _held_out(self, bits: Any, scoring: str) -> Any:
        if not self.held_out.any():
            raise ValueError("no rows are held out; make the problem with a share such as holdout=0.25, or with test=")
        masks = self._subsets(bits)
        scores = self.assessment(scoring=scoring).scores(masks.reshape(-1, self.n_bits)).view(masks.shape[:-1])
        return scores if scores.ndim else scores.item()

    def _values(self, bits: Any) -> Tensor:
        masks = self._subsets(bits)
        return self._fitness(masks.reshape(-1, self.n_bits)).view(masks.shape[:-1])

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SETTINGS}

    def _all_arrays(self) -> dict[str, np.ndarray]:
        """A subclass's `defining_arrays` may name only those that it adds."""
        return checked_arrays({**FeatureSelection.defining_arrays(self), **self.defining_arrays()})
