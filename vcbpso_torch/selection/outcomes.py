"""Scoring what was selected, and gathering the scores of all outer splits into tables."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch

from ..problems.feature_selection import FeatureSelection
from ..problems.features.columns import any_by_column
from .consensus import Consensus
from .pareto import is_non_dominated
from .result import TITLES, SelectionResult

if TYPE_CHECKING:
    from pandas import DataFrame


class Selected(NamedTuple):
    consensus: Consensus
    by_size: np.ndarray  # bool [sizes, features]


class SplitOutcome(NamedTuple):
    """The methods are those of TITLES, in that order."""

    scores: list[float]  # [methods]
    sizes: list[int]
    recognised: np.ndarray  # the rows that were given their own class, [classes, methods]
    class_sizes: np.ndarray  # of the test rows
    scores_by_size: dict[int, float]


def tested(problem: FeatureSelection, selected: Selected, on_folds: bool = False) -> SplitOutcome:
    """On the problem's held-out rows, or on its folds."""
    assessment = problem.assessment(on_folds)
    subsets = np.array([selected.consensus.bits, problem.top_k().numpy(), np.ones(problem.n_bits, dtype=bool)])
    scores = assessment.scores(torch.from_numpy(np.vstack([subsets, selected.by_size]))).tolist()
    recognised = np.zeros((len(problem.classes), len(TITLES)), dtype=np.int64)
    class_sizes = np.zeros(len(problem.classes), dtype=np.int64)
    if problem.classes:
        present = slice(len(assessment.class_sizes()))  # an early split of ordered rows may lack the last classes
        recognised[present] = np.column_stack([*map(assessment.recognised, subsets), assessment.recognised(None)])
        class_sizes[present] = assessment.class_sizes()
    return SplitOutcome(
        scores=[*scores[: len(subsets)], assessment.constant_score()],
        sizes=[*subsets.sum(axis=1).tolist(), 0],
        recognised=recognised,
        class_sizes=class_sizes,
        scores_by_size=dict(zip(selected.by_size.sum(axis=1).tolist(), scores[len(subsets) :], strict=True)),
    )


def result_of(problem: FeatureSelection, answer: Selected, outcomes: list[SplitOutcome]) -> SelectionResult:
    import pandas as pd

    def by_split(rows: list[list], dtype: type) -> "DataFrame":
        return pd.DataFrame(rows, columns=list(TITLES), dtype=dtype).rename_axis("split")

    consensus = answer.consensus
    counted = outcomes or [tested(problem, answer, on_folds=True)]
    class_sizes = sum(outcome.class_sizes for outcome in counted)
    recalls = sum(outcome.recognised for outcome in counted) / np.where(class_sizes, class_sizes, math.nan)[:, None]
    return SelectionResult(
        bits=torch.from_numpy(consensus.bits.copy()),
        features=problem.chosen(consensus.bits),
        frequencies=pd.Series(consensus.subsets.mean(axis=0), list(problem.feature_names), name="frequency"),
        columns=_columns(problem, consensus),
        by_size=_by_size(problem, answer.by_size, outcomes),
        scores=by_split([outcome.scores for outcome in outcomes], float),
        sizes=by_split([outcome.sizes for outcome in outcomes], int),
        recalls=pd.DataFrame(recalls, list(problem.classes), list(TITLES)).rename_axis("class"),
        scoring=problem.selection_design().scoring,
        name=problem.name,
    )


def _columns(problem: FeatureSelection, consensus: Consensus) -> "DataFrame":
    import pandas as pd

    columns = problem.source_columns()
    names = np.array(problem.feature_names, dtype=object)
    table = {
        "frequency": any_by_column(consensus.subsets, columns).mean(axis=0),
        "features": [tuple(names[column.features][consensus.bits[column.features]]) for column in columns],
    }
    frame = pd.DataFrame(table, [column.name for column in columns]).rename_axis("column")
    return frame[any_by_column(consensus.bits, columns)].sort_values("frequency", ascending=False, kind="stable")


def _by_size(problem: FeatureSelection, subsets: np.ndarray, outcomes: list[SplitOutcome]) -> "DataFrame":
    import pandas as pd

    scores = problem.assessment(on_folds=True).scores(torch.from_numpy(subsets)).numpy()
    sizes = subsets.sum(axis=1).tolist()
    held_out = [[outcome.scores_by_size.get(size, math.nan) for size in sizes] for outcome in outcomes]
    table = {
        "score": scores,
        "held_out_score": np.mean(held_out, axis=0) if outcomes else math.nan,
        "is_pareto": is_non_dominated(-scores.round(12)),
        "features": [tuple(problem.chosen(bits)) for bits in subsets],
        "bits": list(subsets),
    }
    return pd.DataFrame(table, sizes).rename_axis("size")
