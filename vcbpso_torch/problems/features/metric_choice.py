"""Whether a metric fits a target, and which one does."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import one_of
from ..classifiers.metrics import METRICS, ErrorCount
from ..classifiers.samples import Target, labelled, looks_continuous

AUTO = "auto"
_RARE = 0.2  # of the share that each class would have if all were equal
_MOST_NUMBERED_CLASSES = 10  # from 0 or 1, as the digits are
_MOST_OTHER_CLASSES = 5
_UNEQUAL = 2  # times the rows of the smallest class; the values of a quantity are seldom equally frequent


class MetricChoice(NamedTuple):
    scoring: str
    note: str | None = None  # why, unless it is the user's choice or accuracy


def chosen_metric(scoring: str, labels: list[Any], model: str, is_soft: bool) -> MetricChoice:
    """For "auto", one that suits the target and that the model can use."""
    if one_of("scoring", scoring, [*METRICS, AUTO]) != AUTO:
        return MetricChoice(scoring)
    target = labelled(labels)
    rare = rare_class(target)
    # Labels from 0 or 1 are often the numbers of classes, so they must also have a rare value.
    is_quantity = has_many_numbers(target) and (rare is not None or target.labels[0] not in (0, 1))
    if (looks_continuous(target) or is_quantity) and model != "naive_bayes" and not is_soft:
        reason = f"the target has {len(target.labels):,} different numbers"
        return MetricChoice("r2", f"{reason}, so this is a regression, and the metric is R²")
    if rare is None:
        return MetricChoice("accuracy")
    scoring = "roc_auc" if len(target.labels) == 2 and not is_soft else "balanced_accuracy"
    return MetricChoice(scoring, f"{rare}, so the metric is {METRICS[scoring].title} instead of accuracy")


def check_model_takes(scoring: str, model: str, is_soft: bool) -> None:
    if is_soft and model != "knn":
        raise ValueError(f"soft=True needs the model 'knn', got {model!r}")
    if is_soft and not issubclass(METRICS[scoring], ErrorCount):
        raise ValueError(f"soft=True needs the scoring 'accuracy' or 'balanced_accuracy', got {scoring!r}")
    if scoring == "r2" and model == "naive_bayes":
        raise ValueError("scoring='r2' is a regression, which needs the model 'knn' or 'ridge'")


def rare_class(target: Target) -> str | None:
    """A clause that names it, if there is one."""
    shares = np.bincount(target.classes) / len(target.classes)
    if shares.min() * len(shares) > _RARE:
        return None
    return f"the class {target.labels[shares.argmin()]!r:.40} has only {shares.min():.1%} of the rows"


def has_many_numbers(target: Target) -> bool:
    """Whether the labels may be a quantity, such as a count or a rating."""
    if not all(isinstance(label, numbers.Real) for label in target.labels):
        return False
    if target.labels[0] not in (0, 1):
        return len(target.labels) > _MOST_OTHER_CLASSES
    counts = np.bincount(target.classes)
    return len(counts) > _MOST_NUMBERED_CLASSES and bool(counts.max() > _UNEQUAL * counts.min())


def doubt_about_metric(scoring: str, target: Target) -> str | None:
    """For a classification."""
    doubts = []
    if has_many_numbers(target):
        doubts.append(
            f"the target's {len(target.labels):,} different numbers are taken as classes; if they are a quantity, "
            "pass scoring='r2' for a regression"
        )
    if scoring == "accuracy" and (rare := rare_class(target)):
        better = "'roc_auc' or 'balanced_accuracy'" if len(target.labels) == 2 else "'balanced_accuracy' or 'f1_macro'"
        doubts.append(f"{rare}, so a model that never predicts it can have a high accuracy; pass scoring={better}")
    return ". Also, ".join(doubts) or None
