"""What `vcbpso select` prints."""

import math
from collections.abc import Iterator

import torch

from .._support.checks import counted
from ..problems.classifiers.metrics import printed
from ..problems.feature_selection import FeatureSelection
from ..selection.result import TITLES, SelectionResult
from . import instances
from .terminal import aligned, printable


def described(problem: FeatureSelection, found: SelectionResult) -> Iterator[str]:
    yield instances.heading(problem)
    yield from map(printable, problem.notes)
    yield f"\n{len(found.features):,} of {counted(problem.n_bits, 'feature')} chosen:"
    yield aligned(_chosen_columns(found))
    yield ""
    yield from _estimate(problem, found) if len(found.scores) else _cross_validated(problem, found)
    if len(found.recalls):
        recalls = {"recall of the class": [printable(str(label)) for label in found.recalls.index]}
        for method, title in TITLES.items():
            recalls[title] = ["-" if math.isnan(share) else f"{share:.1%}" for share in found.recalls[method]]
        yield f"\n{aligned(recalls)}"
        if found.scoring == "roc_auc":
            yield "the AUC measures the order of the rows; the recalls are those of the model's usual threshold"
        if found.scoring == "roc_auc" and problem.model == "knn":
            yield "a few neighbours give only a coarse order, so --model ridge often has a higher AUC"


def _chosen_columns(found: SelectionResult) -> dict[str, list[str]]:
    """A category's values follow its name."""
    names = []
    for column, features in found.columns["features"].items():
        values = ", ".join(feature.removeprefix(f"{column}=") for feature in features)
        names.append(f"  {column}" if features == (column,) else f"  {column} ({values})")
    return {"": list(map(printable, names)), "searches": [f"{share:.0%}" for share in found.columns["frequency"]]}


def _estimate(problem: FeatureSelection, found: SelectionResult) -> Iterator[str]:
    design = problem.selection_design()
    metric = design.metric
    scores = found.scores
    where = "the test set" if design.n_test_rows else counted(len(scores), "outer split")
    yield f"on {where}, which the selection did not see:" if len(scores) == 1 else f"on {where}, each selecting again:"
    columns = {
        "": list(TITLES.values()),
        "features": [f"{round(size, 1):,g}" for size in found.sizes.mean()],
        f"held-out {metric.title}": [printed(score, metric) for score in scores.mean()],
    }
    if len(scores) > 1:
        columns["lowest"] = [printed(score, metric) for score in scores.min()]
        columns["highest"] = [printed(score, metric) for score in scores.max()]
    yield aligned(columns)
    means = scores.mean()
    if means["search"] <= means["constant"]:
        yield "the selection is no better than a constant guess"
    are_independent = design.groups is None and not design.is_ordered
    if len(scores) == 1 and design.scoring == "accuracy" and are_independent and problem.held_out.any():
        yield _uncertainty(means["search"], int(problem.held_out.sum()))


def _uncertainty(accuracy: float, n_rows: int) -> str:
    """Agresti and Coull's 95% interval, which holds near 100% too."""
    centre = (accuracy * n_rows + 2) / (n_rows + 4)
    margin = 2 * math.sqrt(centre * (1 - centre) / (n_rows + 4))
    return f"on {n_rows:,} held-out rows, the 95% confidence interval is about ±{100 * margin:.1f} points"


def _cross_validated(problem: FeatureSelection, found: SelectionResult) -> Iterator[str]:
    metric = problem.selection_design().metric
    assessment = problem.assessment(on_folds=True)
    subsets = torch.stack([found.bits, problem.top_k(), torch.ones_like(found.bits)])
    scores = [*assessment.scores(subsets).tolist(), assessment.constant_score()]
    yield aligned(
        {
            "": list(TITLES.values()),
            "features": [f"{size:,}" for size in (*subsets.sum(1).tolist(), 0)],
            f"cross-validated {metric.title}": [printed(score, metric) for score in scores],
        }
    )
    yield "no held-out rows were scored, so these scores and recalls are optimistic; try --repeats 5"
