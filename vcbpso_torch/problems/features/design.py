"""The settings of a feature selection that cannot change once it is made."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..classifiers.folds import Folds
from ..classifiers.metrics import METRICS, Metric
from .columns import SourceColumn
from .splitter import Splitter

_PLAIN_FIELDS = ("scoring", "n_folds", "is_ordered", "n_test_rows", "resplit", "holdout_may_leak")


class Design(NamedTuple):
    n_folds: int | None  # None if the user gave the folds
    scoring: str = "accuracy"
    groups: np.ndarray | None = None  # int64 [rows]; -1 in a test set whose groups are not known
    is_ordered: bool = False
    n_test_rows: int = 0  # so many last rows are the user's test set
    resplit: bool = False
    holdout_may_leak: bool = False  # the user's folds may go by groups or times that the held-out rows do not follow
    kept: tuple[int, ...] = ()  # the features that every subset has
    categories: tuple[SourceColumn, ...] = ()
    is_missing: np.ndarray | None = None  # bool [rows, features], where a value was imputed

    @property
    def metric(self) -> type[Metric]:
        return METRICS[self.scoring]

    def splitter(self, targets: np.ndarray) -> Splitter:
        return Splitter(targets, self.groups, self.is_ordered)

    def of_rows(self, rows: np.ndarray) -> Self:
        """For rows of which none is in the user's test set."""
        return self._replace(
            groups=None if self.groups is None else self.groups[rows],
            is_missing=None if self.is_missing is None else self.is_missing[rows],
            n_test_rows=0,
        )

    def identity(self) -> dict[str, Any]:
        """What changes a fitness and is not in the data or the folds. Defaults are left out, as they were in 0.2.0."""
        settings = {"scoring": self.scoring != "accuracy" and self.scoring, "keep": list(self.kept)}
        return {name: value for name, value in settings.items() if value}

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {"design.groups": self.groups, "design.is_missing": self.is_missing}
        return {name: array for name, array in arrays.items() if array is not None}

    def to_json(self) -> dict[str, Any]:
        """All that is not in `arrays`."""
        lists = {"kept": list(self.kept), "categories": [category._asdict() for category in self.categories]}
        return {name: getattr(self, name) for name in _PLAIN_FIELDS} | lists

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(
            **{name: stored[name] for name in _PLAIN_FIELDS},
            groups=arrays.get("design.groups"),
            kept=tuple(stored["kept"]),
            categories=tuple(SourceColumn(**category) for category in stored["categories"]),
            is_missing=arrays.get("design.is_missing"),
        )


def design_of_version_0_2(folds: Folds, classes: np.ndarray, seed: int) -> Design:
    """That version did not record whether the user gave the folds, so they are compared with those that it drew."""
    drawn = Folds.stratified(classes, len(folds), seed)
    are_drawn = folds.trains is None and all(map(np.array_equal, folds.tests, drawn.tests))
    return Design(n_folds=len(folds) if are_drawn else None, holdout_may_leak=not are_drawn)
