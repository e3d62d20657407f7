"""The arguments that name data sets, for feature selection."""

import argparse
from typing import Any

from ..problems.classifiers.fitness import MODELS
from ..problems.classifiers.folds import MAX_SEED
from ..problems.classifiers.metrics import METRICS
from ..problems.feature_selection import FeatureSelection
from ..problems.features.metric_choice import AUTO
from ..readers.datasets import read_with_columns
from ..readers.datasets.problem import Dataset
from .source import Optimum, Source
from .terminal import warnings_printed

FILE_HELP = "a table with a row for each sample, as CSV, Markdown, JSON, .xlsx, ARFF, LIBSVM or MATLAB"
OPTIONS = (
    *("target", "ignore", "header", "model", "neighbors", "cv", "penalty", "scale", "holdout", "soft"),
    *("scoring", "groups", "ordered", "test", "max_features", "keep", "resplit"),
)
_FILE_OPTIONS = ("sheet", "encoding", "decimal")
_HOLDOUT = 0.25


def add_settings(group: Any, default_scoring: str) -> None:
    add = group.add_argument
    on_or_off: dict[str, Any] = {"action": argparse.BooleanOptionalAction, "default": None}
    target_help = "the column of the classes or values, by name or by position from 0; by default the last"
    add("--target", metavar="COLUMN", help=target_help)
    add("--ignore", nargs="+", metavar="COLUMN", help="columns to leave out")
    add("--header", **on_or_off, help="whether the first row holds the column names; by default this is detected")
    add("--model", type=str.lower, choices=MODELS, help="the model; by default knn")
    add("--neighbors", type=int, metavar="K", help="the number of neighbours for knn; by default 5")
    add("--cv", type=int, metavar="FOLDS", help="the number of cross-validation folds; by default 5")
    add("--penalty", type=float, help="the weight of the selected share of features in the fitness; by default 0.01")
    add("--scale", **on_or_off, help="scale each feature to a standard deviation of 1; by default on")
    add("--holdout", type=float, metavar="SHARE", help=f"the share of rows held out for testing; by default {_HOLDOUT}")
    soft_help = "use the share of wrong knn votes as the error; better with many features"
    add("--soft", action="store_true", default=None, help=soft_help)
    scoring_help = f"the metric: {', '.join(METRICS)}, or auto to suit the target; by default {default_scoring}"
    add("--scoring", type=str.lower, choices=[*METRICS, AUTO], metavar="METRIC", help=scoring_help)
    add("--groups", metavar="COLUMN", help="the column, such as a patient, whose rows stay on one side of each split")
    ordered_help = "the rows are in order of time, so learn only from earlier rows"
    add("--ordered", action="store_true", default=None, help=ordered_help)
    add("--test", metavar="FILE", help="a file with the same columns to test on, in place of --holdout")
    add("--max-features", type=int, metavar="N", help="the maximum number of features in a subset")
    add("--keep", nargs="+", metavar="COLUMN", help="columns that every subset has")


def read(paths: list[str], options: argparse.Namespace, **defaults: Any) -> list[Dataset]:
    """The command's seed draws the folds and the held-out rows too."""
    values = {name: getattr(options, name, None) for name in (*OPTIONS, *_FILE_OPTIONS)}
    given = {name: value for name, value in values.items() if value is not None}
    if "test" in given:
        defaults.pop("holdout", None)
        if len(paths) > 1:
            raise ValueError(f"--test belongs to one data set, but {len(paths)} are named")
    found = []
    for path in paths:
        with warnings_printed(f"{path}: "):
            found.append(read_with_columns(path, seed=(options.seed or 0) & MAX_SEED, **defaults | given))
    return found


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("feature selection")
    group.add_argument("--dataset", nargs="+", action="extend", metavar="FILE", help=FILE_HELP)
    add_settings(group, default_scoring="accuracy")
    resplit_help = "give each run its own folds and held-out rows"
    group.add_argument("--resplit", action="store_true", default=None, help=resplit_help)


def _read_all(options: argparse.Namespace) -> list[FeatureSelection]:
    stray = [name for name in OPTIONS if getattr(options, name) is not None]
    if stray and not options.dataset:
        raise ValueError(f"--{stray[0].replace('_', '-')} is for feature selection; name the files with --dataset")
    return [dataset.problem for dataset in read(options.dataset or [], options, holdout=_HOLDOUT)]


DATASETS = Source(
    add_arguments=_add_arguments,
    read=_read_all,
    notes=lambda problem: problem.notes,
    how_to_name="select features with --dataset FILE",
    find_optimum=lambda problem: Optimum(None, f"penalty {problem.penalty:g}"),
)
