"""How fast subsets of features are scored on one thread, beside `cross_val_score`, and in how much memory."""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from sklearn.datasets import load_breast_cancer, make_classification
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import vcbpso_torch as vc

from ..common import data_folder, markdown_table, peak_memory, processor

ESTIMATORS = {"knn": KNeighborsClassifier(), "naive_bayes": GaussianNB(), "ridge": RidgeClassifier()}
REGRESSORS = {"knn": KNeighborsRegressor(), "ridge": Ridge()}
OTHER_METRICS = {"balanced_accuracy": "Balanced accuracy", "f1_macro": "Macro F1", "roc_auc": "AUC", "r2": "R²"}
TITLES = {"knn": "5-NN", "naive_bayes": "Naive Bayes", "ridge": "Ridge"}
MANY_ROWS = (5_000, 10_000, 20_000)
_TURN_SECONDS = 0.3


class Table(NamedTuple):
    name: str
    X: np.ndarray
    y: np.ndarray


class Turn(NamedTuple):
    """Subsets a second."""

    ours: float
    theirs: float


def generated(rows: int, features: int) -> Table:
    return Table("Generated", *make_classification(rows, features, n_informative=10, random_state=0))


def sonar() -> Table:
    if not os.environ.get("VCBPSO_DATA"):
        print("VCBPSO_DATA is not set, so generated data stand in for Sonar", file=sys.stderr)
        return generated(208, 60)
    problem = vc.read_dataset(data_folder() / "feature_selection/sonar.csv")
    return Table("Sonar", problem.X, problem.y)


class Contest:
    """Every subset is drawn anew, so that none is remembered."""

    def __init__(self, table: Table, model: str, share: float, scoring: str = "accuracy") -> None:
        self._problem = vc.FeatureSelection(table.X, table.y, model=model, penalty=0, scoring=scoring)
        self._scaled = scale(table.X)
        self._estimator = (REGRESSORS if scoring == "r2" else ESTIMATORS)[model]
        self._share = share
        self._random = np.random.default_rng(0)

    def turn(self) -> Turn:
        return Turn(self._our_rate(), self._their_rate())

    def _subsets(self, count: int) -> np.ndarray:
        return self._random.random((count, self._problem.n_bits)) < self._share

    def _our_rate(self) -> float:
        """In batches as large as a round of a small sweep."""
        scored = 0
        spent = 0.0
        while spent < _TURN_SECONDS:
            subsets = torch.from_numpy(self._subsets(200))
            started = time.perf_counter()
            self._problem.evaluate(subsets)
            spent += time.perf_counter() - started
            scored += len(subsets)
        return scored / spent

    def _their_rate(self) -> float:
        problem = self._problem
        splits = problem.splits
        subsets = self._subsets(15)
        started = time.perf_counter()
        options = {"cv": splits, "scoring": problem.scoring}
        scores = [cross_val_score(self._estimator, self._scaled[:, kept], problem.y, **options) for kept in subsets]
        spent = time.perf_counter() - started
        if not np.allclose(problem.evaluate(subsets)[0], 1 - np.mean(scores, axis=1)):
            sys.exit(f"our errors are not those of {self._estimator}")
        return len(subsets) / spent


def speed_row(table: Table, model: str, share: float, repeats: int) -> list[str]:
    contest = Contest(table, model, share)
    contest.turn()  # compiles
    turns = [contest.turn() for _ in range(repeats)]
    ratios = [turn.ours / turn.theirs for turn in turns]
    return [
        TITLES[model],
        "{}, {:,} × {:,}".format(table.name, *table.X.shape),
        f"{share:.0%}",
        f"{np.median([turn.ours for turn in turns]):,.0f}",
        f"{np.median(ratios):,.0f}",
        f"{min(ratios):,.0f} to {max(ratios):,.0f}",
    ]


def metric_row(table: Table, scoring: str, repeats: int) -> list[str]:
    """The speed-up of each model. A regression predicts the class as a number."""
    cells = []
    for model in ESTIMATORS:
        if scoring == "r2" and model not in REGRESSORS:
            cells.append("")
            continue
        contest = Contest(table, model, 0.5, scoring)
        contest.turn()  # compiles
        cells.append(
            f"{np.median([turn.ours / turn.theirs for turn in (contest.turn() for _ in range(repeats))]):,.0f}"
        )
    return [OTHER_METRICS[scoring], *cells]


def added_megabytes(rows: int, model: str) -> float:
    """By how much a small sweep raises this process's peak."""
    config = vc.Config(particles=4, iterations=1)
    small = generated(100, 50)
    vc.sweep(vc.FeatureSelection(small.X, small.y, model=model), config, 1, 0, device="cpu")
    before = peak_memory()
    table = generated(rows, 50)
    vc.sweep(vc.FeatureSelection(table.X, table.y, model=model), config, 1, 0, device="cpu")
    return (peak_memory() - before) / 1e6


def memory_row(model: str) -> list[str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        sizes = fresh.map(added_megabytes, MANY_ROWS, [model] * len(MANY_ROWS))
        return [TITLES[model], *(f"{size:.0f}" for size in sizes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    torch.set_num_threads(1)
    tables = [sonar(), Table("BreastEW", *load_breast_cancer(return_X_y=True)), generated(2_000, 50)]
    cases = [(table, model, 0.5) for model in ESTIMATORS for table in tables]
    cases += [(generated(100, 6_000), model, share) for model in ESTIMATORS for share in (0.5, 0.01)]
    with threadpool_limits(1):
        rows = [speed_row(*case, repeats) for case in cases]
        metric_rows = [metric_row(tables[0], scoring, repeats) for scoring in OTHER_METRICS]
    print(f"{processor()}, one thread; medians of {repeats} turns\n")
    print(markdown_table(["Model", "Data", "Kept", "Subsets a second", "Times `cross_val_score`", "Range"], rows))
    print(markdown_table([f"Times `cross_val_score` on {tables[0].name}", *TITLES.values()], metric_rows))
    if sys.platform == "linux":
        header = ["Peak MB added, with 50 features", *(f"{rows:,} rows" for rows in MANY_ROWS)]
        print(markdown_table(header, map(memory_row, ESTIMATORS)))


if __name__ == "__main__":
    main()
