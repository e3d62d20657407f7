"""Feature selection for a classifier."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from .._support.checks import as_bits, one_of, real, switch, whole
from .._support.identity.fingerprint import Identity
from .classifiers.f_scores import by_f_score, filter_sizes, leading
from .classifiers.fitness import MODELS, ByClassifier, Fitness, Model
from .classifiers.folds import MAX_SEED, Folds, Split, checked_splits, held_out_rows
from .classifiers.samples import Target, check_classes_fill, checked_features, checked_names, checked_target
from .problem import Problem, basic_record, has_own_evaluate
from .scoring import ByEvaluate, Scoring, refuse_greedy_repair
from .stored import StoredProblem, checked_arrays, digest_of

FEATURE_SELECTION_KIND = "feature selection"
MOST_HELD_OUT = 0.9
_DEFAULT_NAME = "features"
_BUDGET = 3_000
_SETTINGS = ("model", "neighbors", "penalty", "scale", "soft")
_WORKED_OUT = ("_fitness", "_held_out_error", "_ranking")  # on first use, and again after pickling


class FeatureSelection(Problem):
    """Wrapper feature selection: find a small subset of features with a low classification error.

    The fitness, to be minimised, is (1 − penalty) × the cross-validated error + penalty × the share of features kept.
    The empty subset has infinite fitness, and no search evaluates it. scikit-learn is not required.

    Args:
        X: finite numbers, [rows, features]: an array, a tensor or a DataFrame. `read_dataset` takes other tables.
        y: each row's class, as numbers or text.
        model: "knn", "naive_bayes" or "ridge", each with scikit-learn's defaults.
        neighbors: the number of neighbours for "knn".
        cv: a number of stratified folds, or a list of (train, test) row numbers.
        penalty: the weight of the share of features, from 0 to 1.
        scale: give each feature a standard deviation of 1, over the rows that the search sees.
        seed: the seed of the folds and the held-out rows. A search has a separate seed.
        holdout: the share of each class's rows that the search never sees, for `held_out_accuracy`.
        soft: use the share of wrong kNN votes as the error, which is smoother than the share of wrong predictions.
        name: names the problem in results.
        feature_names: by default a DataFrame's columns, or else x0, x1 and so on.

    Attributes:
        X: the features as float64, before any scaling.
        y: each row's class, as its index in `classes`.
        classes: the class labels, in order.
        held_out: a bool for each row, which is True if the row is held out.
        feature_names: a name for each bit.
        notes: sentences that say how the file was read, if the problem comes from a file.

    Examples:
        >>> X = np.random.default_rng(0).normal(size=(200, 6))
        >>> problem = vc.FeatureSelection(X, X[:, 1] > X[:, 4], penalty=0.1, holdout=0.25)
        >>> solution = vc.minimize(problem, budget=200, seed=0)
        >>> problem.chosen(solution.bits)
        ['x1', 'x4']
        >>> problem.held_out_accuracy(solution.bits) > 0.9
        True
    """

    notes: tuple[str, ...] = ()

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
    ) -> None:
        self.model = one_of("model", model, MODELS)
        self.neighbors = whole("neighbors", neighbors, 1)
        self.penalty = real("penalty", penalty, 0, 1)
        self.scale = switch("scale", scale)
        self.seed = whole("seed", seed, 0, MAX_SEED)
        self.holdout = real("holdout", holdout, 0, MOST_HELD_OUT)
        self.soft = switch("soft", soft)
        if soft and model != "knn":
            raise ValueError(f"soft=True needs the model 'knn', got {model!r}")

        self.X = checked_features(X)
        n_rows, n_features = self.X.shape
        self.feature_names = checked_names(feature_names, X, n_features)
        target = checked_target(y, n_rows)
        self.y = target.classes
        self.classes = target.labels
        self.held_out = held_out_rows(self.y, self.holdout, self.seed)
        if self.holdout and not self.held_out.any():
            raise ValueError(f"holdout={holdout} holds out none of the {n_rows} rows; raise it")
        self._folds = self._folds_from(cv, target)
        if model == "knn" and neighbors > self._folds.fewest_train_rows():
            raise ValueError(
                f"neighbors={neighbors}, but a fold has only {self._folds.fewest_train_rows()} training rows"
            )

        super().__init__(self._values, n_features, "minimize", min_ones=1, name=name)
        if name == _DEFAULT_NAME:
            self._made_up_name = name

    def __repr__(self) -> str:
        sizes = f"rows={len(self.X)}, features={self.n_bits}, classes={len(self.classes)}"
        return f"FeatureSelection({self.name!r}, {sizes}, model={self.model!r})"

    @property
    def splits(self) -> list[Split]:
        """Each fold's (train, test) row numbers, as scikit-learn takes them for `cv`."""
        return self._folds.splits(np.flatnonzero(~self.held_out))

    def evaluate(self, bits: Any) -> tuple[Tensor, Tensor]:
        """Evaluate subsets on the device of `bits`.

        Args:
            bits: zeros and ones, [..., features].

        Returns:
            Their fitness, and violations of 0; each float64 [...].
        """
        values = self._scored(self._fitness, bits)
        return values, torch.zeros_like(values)

    def chosen(self, bits: Any) -> list[str]:
        """Name the features of a subset.

        Args:
            bits: zeros and ones, [features], such as a solution's.

        Returns:
            Their names, in the order of the columns.
        """
        mask = as_bits("bits", bits)
        if mask.shape != (self.n_bits,):
            raise ValueError(f"bits must have shape [{self.n_bits}], got {list(mask.shape)}")
        return [name for name, is_kept in zip(self.feature_names, mask.tolist(), strict=True) if is_kept]

    def held_out_accuracy(self, bits: Any) -> Any:
        """Train the model on all rows that the search sees, and test it on those that are held out.

        Args:
            bits: zeros and ones, [features] or [..., features].

        Returns:
            The accuracy: a number for one subset, else float64 [...]. NaN for an empty subset.
        """
        if not self.holdout:
            raise ValueError("no rows are held out; make the problem with a share such as holdout=0.25")
        errors = self._scored(self._held_out_error, bits)
        accuracy = torch.where(errors.isinf(), torch.nan, (1 - errors).clamp(min=0))
        return accuracy if accuracy.ndim else accuracy.item()

    def top_k(self) -> Tensor:
        """Apply a filter method as a baseline: keep the k features with the highest ANOVA F score.

        It tries every k up to 20, then increases k in steps of 10%, and takes the k with the best fitness.

        Returns:
            Bool [features].
        """
        subsets = torch.from_numpy(leading(self._ranking, filter_sizes(self.n_bits)))
        values, _ = self.how_scored().outcomes(subsets)
        return subsets[values.argmin()].clone()

    def defining_arrays(self) -> Mapping[str, Any]:
        return {"X": self.X, "y": self.y, "held_out": self.held_out, **self._folds.as_arrays()}

    def default_budget(self) -> int:
        return _BUDGET

    def how_scored(self, greedy_repair: bool = False) -> Scoring:
        refuse_greedy_repair(greedy_repair)
        if has_own_evaluate(self, FeatureSelection):
            return ByEvaluate(self, None)
        return ByClassifier(lambda: self._fitness, lambda: self._ranking)

    def heading(self) -> str:
        held_out = f" ({self.held_out.sum():,} held out)" if self.holdout else ""
        model = f"{'soft ' if self.soft else ''}{self.neighbors}-NN" if self.model == "knn" else self.model
        sizes = f"{len(self.X):,} rows{held_out}, {self.n_bits:,} features, {len(self.classes):,} classes"
        return f"{self.name}: {sizes}, {model.replace('_b', ' B')}"

    def names_of_ones(self, bits: np.ndarray) -> tuple[str, ...]:
        return tuple(self.chosen(bits))

    def stored_form(self) -> StoredProblem:
        settings = self._settings() | {"seed": self.seed, "holdout": self.holdout, "feature_names": self.feature_names}
        return StoredProblem(
            FEATURE_SELECTION_KIND, self._all_arrays(), {"settings": settings, "classes": self.classes}
        )

    @classmethod
    def from_stored(cls, stored: StoredProblem, name: str, optimum: float | None) -> Self:
        """The reverse of `stored_form`."""
        arrays = stored.arrays
        searched = np.flatnonzero(~arrays["held_out"])
        splits = Folds.from_arrays(len(searched), arrays).splits(searched)
        problem = cls(arrays["X"], arrays["y"], cv=splits, name=name, **stored.details["settings"])
        problem.classes = tuple(stored.details["classes"])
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
        return self._settings() | {"digest": digest_of(self._all_arrays())}

    def search_identity(self) -> Identity:
        settings = self._settings() | {"data or folds": [digest_of(self._all_arrays())]}
        return super().search_identity()._replace(settings=settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _WORKED_OUT}

    def _folds_from(self, cv: Any, target: Target) -> Folds:
        is_searched = ~self.held_out
        if hasattr(cv, "split") and not isinstance(cv, str):  # one of scikit-learn's splitters
            searched = np.flatnonzero(is_searched)
            cv = [(searched[train], searched[test]) for train, test in cv.split(self.X[searched], self.y[searched])]
        if isinstance(cv, Iterable) and not isinstance(cv, str):
            return Folds.of(int(is_searched.sum()), checked_splits(cv, is_searched))
        check_classes_fill(target, is_searched, whole("cv", cv, 2))
        return Folds.stratified(self.y[is_searched], cv, self.seed)

    @cached_property
    def _fitness(self) -> Fitness:
        is_searched = ~self.held_out
        model = Model(self.model, self.neighbors, self.soft)
        return model.fitness(self._features()[is_searched], self.y[is_searched], self._folds, self.penalty)

    @cached_property
    def _held_out_error(self) -> Fitness:
        folds = Folds(len(self.X), [np.flatnonzero(self.held_out)])
        return Model(self.model, self.neighbors, is_soft=False).fitness(self._features(), self.y, folds, penalty=0.0)

    @cached_property
    def _ranking(self) -> np.ndarray:
        return by_f_score(self.X[~self.held_out], self.y[~self.held_out])

    def _features(self) -> np.ndarray:
        """Moved to near 0, which changes no model but spares it rounding, and scaled if that is wanted."""
        searched = self.X[~self.held_out]
        centres = np.median(searched, axis=0)
        if not self.scale:
            return self.X - centres
        deviations = (searched - centres).std(axis=0)
        return (self.X - centres) / np.where(deviations > 0, deviations, 1.0)

    def _scored(self, fitness: Fitness, bits: Any) -> Tensor:
        masks = as_bits("bits", bits)
        if masks.shape[-1:] != (self.n_bits,):
            raise ValueError(f"bits must have shape [..., {self.n_bits}], got {list(masks.shape)}")
        return fitness(masks.reshape(-1, self.n_bits)).view(masks.shape[:-1])

    def _values(self, bits: Tensor) -> Tensor:
        return self._scored(self._fitness, bits)

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SETTINGS}

    def _all_arrays(self) -> dict[str, np.ndarray]:
        """A subclass's `defining_arrays` may name only those that it adds."""
        return checked_arrays({**FeatureSelection.defining_arrays(self), **self.defining_arrays()})
