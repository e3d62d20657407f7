"""From a data set's table to its feature selection."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import counted, real, switch, whole
from ...problems.classifiers.folds import MAX_SEED
from ...problems.classifiers.samples import as_array, checked_names, checked_target
from ...problems.feature_selection import FeatureSelection
from ...problems.features.columns import kept_features
from ...problems.features.metric_choice import chosen_metric
from ...problems.features.splitter import MOST_HELD_OUT, Splitter, checked_groups
from ..rows import check_columns
from .data_table import DataTable, Field, Reading
from .encoding import Features, encoded
from .given_test_set import doubts_about_test_rows
from .suspect_values import alike_values
from .target import Samples, samples_of

_MOST_WARNINGS = 5


class Dataset(NamedTuple):
    problem: FeatureSelection
    sources: list[Field]  # the column from which each feature was made
    roles: list[Field]  # the columns of any groups and of the target


def dataset_of(table: DataTable, reading: Reading, settings: dict[str, Any]) -> Dataset:
    """`settings` are the keyword arguments of `FeatureSelection`, without `test`."""

    def scoring_for(labels: list[Any]) -> str:
        return chosen_metric(settings["scoring"], labels, settings["model"], settings["soft"]).scoring

    samples = samples_of(table, reading, is_regression=lambda values: bool(values) and scoring_for(values) == "r2")
    labels = samples.labels.tolist()
    n_rows = len(labels) - samples.n_test_rows
    targets = checked_target(labels, scoring_for(labels[:n_rows]), f"the target {samples.target.name!r}").classes
    groups = _groups_of(samples, settings["groups"], table)

    # The problem will hold out these same rows.
    is_ordered = switch("ordered", settings["ordered"])
    codes = None if groups is None else checked_groups(groups, n_rows, len(labels), is_ordered)
    share = real("holdout", settings["holdout"], 0, MOST_HELD_OUT)
    seed = whole("seed", settings["seed"], 0, MAX_SEED)
    held_out = Splitter(targets, codes, is_ordered).held_out(share, seed, samples.n_test_rows)
    features = encoded(samples.fields, ~held_out)

    given_names = settings["feature_names"]
    names = checked_names(features.names if given_names is None else given_names, None, len(features.names))
    kept = _kept(settings["keep"], names, features, table)
    derived: dict[str, Any] = {"feature_names": names, "groups": groups, "keep": kept}
    if samples.n_test_rows:
        derived["test"] = (features.values[n_rows:], samples.labels[n_rows:])
    problem = FeatureSelection(features.values[:n_rows], samples.labels[:n_rows], **settings | derived)
    problem.set_encoding(features.categories, features.is_missing)

    caveats = [*samples.caveats, *alike_values(samples.target.name, problem.classes), *features.caveats]
    if samples.n_test_rows:
        caveats += doubts_about_test_rows({field.position: field for field in features.sources}.values(), n_rows)
    further = caveats[_MOST_WARNINGS:]
    problem.notes = (*samples.notes, *features.notes, *further, *problem.notes)
    for caveat in caveats[:_MOST_WARNINGS]:
        warnings.warn(caveat, UserWarning, stacklevel=4)
    if further:
        warnings.warn(f"the problem's notes have {counted(len(further), 'more warning')}", UserWarning, stacklevel=4)
    return Dataset(problem, features.sources, [role for role in (samples.groups, samples.target) if role is not None])


def _groups_of(samples: Samples, given: Any, table: DataTable) -> np.ndarray | None:
    """A label for each row that has a target. They may end where the test set begins."""
    n_rows = len(samples.labels) - samples.n_test_rows
    if samples.groups is not None:
        field = samples.groups
        is_missing = field.is_missing[:n_rows] if field.is_missing[n_rows:].all() else field.is_missing
        if is_missing.any():
            line = np.array(table.lines)[samples.has_target][is_missing.argmax()]
            raise ValueError(f"line {line}: the column {field.name!r} has no group")
        return field.values[: len(is_missing)]
    if given is None:
        return None
    labels = as_array(given)
    n_lines = len(table.lines) - table.n_test_rows
    if labels.ndim == 0 or len(labels) not in (n_lines, len(table.lines)):
        raise ValueError(f"groups must be a column, or a label for each of the {n_lines:,} rows, got {given!r:.60}")
    return labels[samples.has_target[: len(labels)]]


def _kept(keep: Any, names: tuple[str, ...], features: Features, table: DataTable) -> list[int] | None:
    """The numbers of the features, from their names or from columns as `ignore` takes them."""
    if keep is None:
        return None
    kept: list[int] = []
    for wanted in keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]:
        if wanted in names:
            kept += kept_features(wanted, names)
            continue
        check_columns(wanted)
        column = table.named(wanted)
        own = [place for place, source in enumerate(features.sources) if source.position == column.position]
        if not own:
            raise ValueError(f"keep names the column {column.name!r}, which is not read as a feature")
        kept += own
    return kept
