"""The choice of a metric, the limits on a subset, settings that are assigned later, and the reduced table."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

import vcbpso_torch as vc

from ...helpers import REFERENCE, all_bits, assert_identical, assert_same_results, start_driver

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(200, 8)) * np.arange(1, 9)
SIGNAL = (X[:, :4] / np.arange(1, 5)).sum(axis=1)
Y = SIGNAL > 0
SUBSETS = all_bits(8)[1:]
CONFIGS = vc.grid(transfer="VT2", corrected=[False, True], particles=5, iterations=12)
RARE = np.arange(200) < 10
COUNTS = np.repeat(np.arange(12), [5, 10, 25, 35, 35, 30, 20, 15, 10, 5, 5, 5])
RATINGS = np.arange(200) % 6 + 3


@pytest.mark.parametrize(
    ("y", "settings", "scoring", "note"),
    [
        (Y, {}, "accuracy", None),
        (np.arange(200) % 15, {}, "accuracy", None),
        (RARE, {}, "roc_auc", "the class True has only 5.0% of the rows, so the metric is AUC"),
        (RARE, {"soft": True}, "balanced_accuracy", "so the metric is balanced accuracy"),
        (np.where(RARE, 2, Y), {}, "balanced_accuracy", "the class 2 has only 5.0%"),
        (SIGNAL, {}, "r2", "200 different numbers, so this is a regression"),
        (RATINGS, {"model": "ridge"}, "r2", "6 different numbers"),
        (np.append(COUNTS[:-2], [12, 12]), {}, "r2", "13 different numbers"),
    ],
)
def test_auto_chooses_a_fitting_metric_and_says_why(y, settings, scoring, note):
    problem = vc.FeatureSelection(X, y, scoring="auto", **settings)
    assert problem.scoring == scoring
    assert problem.notes == () if note is None else note in problem.notes[0]


@pytest.mark.parametrize(
    ("y", "scoring", "message"),
    [
        (RARE, "accuracy", "only 5.0% of the rows, .* pass scoring='roc_auc'"),
        (COUNTS, "f1_macro", "12 different numbers are taken as classes; .* scoring='r2'"),
        (RATINGS, "accuracy", "6 different numbers are taken as classes"),
    ],
)
def test_a_metric_that_does_not_fit_gets_a_warning(y, scoring, message):
    with pytest.warns(UserWarning, match=message):
        vc.FeatureSelection(X, y, scoring=scoring)


def test_the_auc_finds_the_feature_that_carries_a_small_risk():
    table = RANDOM.normal(size=(2_000, 10))
    is_ill = RANDOM.random(2_000) < 1 / (1 + np.exp(3.6 - 1.3 * table[:, 6]))
    problem = vc.FeatureSelection(table, is_ill, model="ridge", scoring="roc_auc", holdout=0.25)
    bits = vc.minimize(problem, seed=0, budget=600).bits
    assert "x6" in problem.chosen(bits) and problem.held_out_score(bits) > 0.7


@pytest.mark.parametrize("options", [{}, {"config": vc.Config(particles=30)}, {"cache": True}, {"engine": "torch"}])
@pytest.mark.parametrize(("keep", "most"), [([], 2), (["x7", 5], 4), (["x7"], 1), (["x6"], None)])
def test_a_search_finds_the_best_subset_within_the_limits(keep, most, options):
    problem = vc.FeatureSelection(X, Y, keep=keep, max_features=most)
    kept = [int(str(name).removeprefix("x")) for name in keep]
    allowed = SUBSETS[SUBSETS[:, kept].all(1) & (SUBSETS.sum(1) <= (most or 8))]
    solution = vc.minimize(problem, budget=1_500, seed=0, **options)
    assert solution.value == vc.FeatureSelection(X, Y).evaluate(allowed)[0].min()
    assert solution.bits.tolist() in allowed.tolist() and problem.top_k().tolist() in allowed.tolist()


@pytest.mark.parametrize("runs", [1, 6])
def test_the_limits_hold_on_the_fast_path_and_every_engine_agrees(accelerator, runs, threads):
    threads(3)
    problem = vc.FeatureSelection(X, Y, keep=["x7", "x5"], max_features=4)
    assert start_driver(problem, CONFIGS, device="cpu").is_fused
    found = vc.sweep(problem, CONFIGS, runs, 0, ["best", "dist"], **accelerator)
    assert_same_results(found, vc.sweep(problem, CONFIGS, runs, 0, ["best", "dist"], **REFERENCE))
    assert found.best_bits[..., [5, 7]].all() and found.best_bits.sum(-1).max() <= 4


def test_the_limits_hold_for_other_algorithms_subclasses_and_wide_data():
    class Priced(vc.FeatureSelection):
        def evaluate(self, bits):
            return super().evaluate(bits)[0] + bits[..., 7]

    wide = np.hstack([X, RANDOM.normal(size=(200, 400))])
    entries = [vc.algorithms.genetic, vc.algorithms.hybrid, vc.Config()]
    for kind, table in ((vc.FeatureSelection, X), (Priced, X), (vc.FeatureSelection, wide)):
        bits = vc.sweep(kind(table, Y, keep="x7", max_features=3), entries, 1, 0, budget=200, device="cpu").best_bits
        assert bits[..., 7].all() and bits.sum(-1).max() <= 3


def test_kept_features_count_even_if_their_bits_are_0():
    problem = vc.FeatureSelection(X, Y, keep=[-1], max_features=2)
    bits = torch.tensor([True] * 3 + [False] * 5)
    assert problem.chosen(bits) == ["x0", "x1", "x2", "x7"]
    assert problem.evaluate(bits)[0] == vc.FeatureSelection(X, Y).evaluate([1, 1, 1, 0, 0, 0, 0, 1])[0]
    assert bits.sum() == 3


@pytest.mark.parametrize(
    "change",
    [
        {"penalty": 0.5},
        {"model": "ridge"},
        {"neighbors": 1},
        {"scale": False},
        {"soft": True},
        {"seed": 4},
        {"holdout": 0.5},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "made", [copy.copy, lambda problem: pickle.loads(pickle.dumps(problem))], ids=["copy", "pickle"]
)
def test_an_assigned_setting_takes_effect(change, made):
    def outcome(problem):
        return (
            problem.evaluate(SUBSETS)[0],
            problem.objective(SUBSETS),
            problem.held_out_score(SUBSETS),
            problem.top_k(),
        )

    original = vc.FeatureSelection(X, Y, holdout=0.25)
    before = outcome(original)
    problem = made(original)
    outcome(problem)
    setattr(problem, *next(iter(change.items())))
    assert_identical(outcome(problem), outcome(vc.FeatureSelection(X, Y, **{"holdout": 0.25} | change)))
    assert_identical(outcome(original), before)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("penalty", 2, "at most 1"),
        ("neighbors", 190, "training rows"),
        ("model", "ridge", "soft=True needs"),
        ("seed", 1, "cv gave the folds"),
        ("scoring", "f1_macro", "pass it to a new FeatureSelection"),
        ("max_features", 2, "pass it to a new FeatureSelection"),
    ],
)
def test_an_assignment_that_cannot_take_effect_is_refused(name, value, message):
    problem = vc.FeatureSelection(X, Y, soft=True, cv=vc.FeatureSelection(X, Y).splits)
    before = problem.evaluate(SUBSETS)
    with pytest.raises((ValueError, AttributeError), match=message):
        setattr(problem, name, value)
    assert_identical(copy.copy(problem).evaluate(SUBSETS), before)


def test_a_subclass_may_use_a_settings_name_for_something_else():
    class Grouped(vc.FeatureSelection):
        def __init__(self):
            self.groups = "my own"
            super().__init__(X, Y)

    problem = Grouped()
    with pytest.warns(UserWarning, match="keep is stored, but the built-in evaluation cannot use it"):
        problem.keep = 3
    with pytest.warns(UserWarning, match="seed is stored, but .* must be an integer"):
        problem.seed = None
    assert (problem.groups, problem.keep) == ("my own", 3)
    assert_identical(problem.evaluate(SUBSETS), vc.FeatureSelection(X, Y).evaluate(SUBSETS))


def test_results_keep_the_split_with_which_they_were_run():
    problem = vc.FeatureSelection(X, Y, holdout=0.25)
    results = vc.sweep(problem, CONFIGS, 2, 0)
    expected = problem.held_out_score(results.best_bits)
    problem.seed = 9
    assert results.measures["held_out_accuracy"].tolist() == expected.tolist()


def test_transform_gives_the_same_kind_of_table():
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    problem = vc.FeatureSelection(frame, Y, keep="h")
    bits = [0, 1, 0, 1, 0, 0, 0, 0]
    expected = X[:, [1, 3, 7]]
    assert problem.transform(frame.assign(y=Y).iloc[:, ::-1], bits).equals(frame[list("bdh")])
    assert problem.transform(torch.tensor(X), bits).equal(torch.tensor(expected))
    assert problem.transform(sparse.coo_matrix(X), bits).toarray().tolist() == expected.tolist()
    for table in (X, X.tolist(), pd.DataFrame(X)):
        assert np.array_equal(problem.transform(table, bits), expected)
    with pytest.raises(ValueError, match="one column called 'd', but has 0"):
        problem.transform(frame.drop(columns="d"), bits)
    with pytest.raises(ValueError, match=r"shape \[rows, 8\]"):
        problem.transform(X[:, 1:], bits)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scoring": "auc"}, "unknown scoring 'auc'; choose from .*roc_auc"),
        ({"scoring": "roc_auc", "y": np.arange(200) % 3}, "needs two classes, but y has 3"),
        ({"scoring": "r2", "model": "naive_bayes"}, "needs the model 'knn' or 'ridge'"),
        ({"scoring": "r2", "y": np.where(Y, "up", "down")}, "needs finite numbers, but y holds '(up|down)' in row 0"),
        ({"scoring": "r2", "y": np.where(RARE, np.inf, SIGNAL)}, "needs finite numbers"),
        ({"scoring": "r2", "y": np.ones(200)}, "only one value"),
        ({"scoring": "f1_macro", "soft": True}, "soft=True needs the scoring"),
        ({"y": SIGNAL}, "For a regression, pass scoring='r2'"),
        ({"keep": ["age"]}, "keep names 'age', which is none of the 8 features: x0"),
        ({"keep": [8]}, "keep names 8"),
        ({"keep": [True] * 8}, "by their names or numbers"),
        ({"keep": [0, 1], "max_features": 1}, "keep has 2 features, but max_features is 1"),
        ({"max_features": 0}, "max_features must be at least 1"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.FeatureSelection(**{"X": X, "y": Y} | changes)
