import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.feature_selection import f_classif
from sklearn.model_selection import GroupKFold, StratifiedKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

import vcbpso_torch as vc
from vcbpso_torch import plots
from vcbpso_torch.analysis.report import render

from ..helpers import FILES, REFERENCE, all_bits, assert_identical, assert_same_results, start_driver

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 8)) * np.arange(1, 9) ** 2
Y = np.where(X[:, 0] + X[:, 2] / 9 + RANDOM.normal(size=120) / 2 > 0, "yes", "no")
CONFIGS = vc.grid(transfer="VT2", corrected=[False, True], particles=5, iterations=12)
SUBSETS = all_bits(8)[1:]


def problem(**settings):
    return vc.FeatureSelection(X, Y, **{"holdout": 0.25} | settings)


def test_the_fitness_and_the_held_out_accuracy_are_scikit_learns():
    found = problem(penalty=0.2)
    mask = np.arange(8) % 2 == 0
    held_out = found.held_out
    scaled = StandardScaler().fit(X[~held_out]).transform(X)[:, mask]
    accuracy = cross_val_score(KNeighborsClassifier(), scaled, Y, cv=found.splits).mean()
    assert found.evaluate(mask)[0].item() == pytest.approx(0.8 * (1 - accuracy) + 0.2 * 4 / 8)
    fitted = KNeighborsClassifier().fit(scaled[~held_out], Y[~held_out])
    assert found.held_out_accuracy(mask) == pytest.approx(fitted.score(scaled[held_out], Y[held_out]))
    assert held_out.sum() == 30 and abs((Y[held_out] == "no").sum() - (Y == "no").sum() / 4) <= 1
    assert np.isnan(found.held_out_accuracy([0] * 8))


@pytest.mark.parametrize("model", ["knn", "naive_bayes", "ridge"])
@pytest.mark.parametrize("cv", [5, StratifiedKFold(3), list(GroupKFold(4).split(X, Y, np.arange(120) % 4))], ids=type)
@pytest.mark.filterwarnings("ignore:cv gives the folds")
def test_held_out_rows_play_no_part_in_the_search(model, cv):
    first = problem(model=model, cv=cv)
    second = vc.FeatureSelection(
        np.where(first.held_out[:, None], 1e6 * X[::-1], X), Y, model=model, cv=cv, holdout=0.25
    )
    assert_identical(first.evaluate(SUBSETS), second.evaluate(SUBSETS))
    assert_identical(first.top_k(), second.top_k())
    assert not any(first.held_out[rows].any() for split in first.splits for rows in split)


def test_the_filter_keeps_the_best_top_of_the_f_scores():
    found = vc.FeatureSelection(X, Y, model="naive_bayes", scale=False)
    order = np.argsort(-f_classif(X, Y)[0])
    scores = [cross_val_score(GaussianNB(), X[:, order[:k]], Y, cv=found.splits).mean() for k in range(1, 9)]
    k = np.argmin(0.99 * (1 - np.array(scores)) + 0.01 * np.arange(1, 9) / 8) + 1
    assert found.chosen(found.top_k()) == [f"x{feature}" for feature in sorted(order[:k])]


@pytest.mark.parametrize("options", [{}, {"config": vc.Config(particles=30)}, {"cache": True}, {"engine": "torch"}])
def test_minimize_finds_the_best_subset(options):
    found = problem()
    solution = vc.minimize(found, budget=1_500, seed=0, **options)
    assert solution.value == found.evaluate(SUBSETS)[0].min() == found.evaluate(solution.bits)[0]


def test_the_empty_subset_never_wins():
    found = problem(penalty=1.0)
    assert len(vc.minimize(found, budget=600, seed=0).indices) == 1
    assert vc.sweep(found, CONFIGS, 5, 0).best_bits.any(2).all()
    assert found.evaluate(torch.zeros(1, 8))[0] == np.inf


@pytest.mark.parametrize("runs", [1, 6])
def test_every_engine_gives_the_same_runs(accelerator, runs, threads):
    threads(3)  # one run leaves too few swarms for them
    found = vc.sweep(problem(soft=True), CONFIGS, runs, 0, ["best", "dist"], **accelerator)
    assert_same_results(found, vc.sweep(problem(soft=True), CONFIGS, runs, 0, ["best", "dist"], **REFERENCE))


def test_the_cpu_engine_plays_whole_rounds():
    assert start_driver(problem(), CONFIGS, device="cpu").is_fused


def test_checkpoints_resume_and_know_the_data_and_the_settings(tmp_path):
    def search(found, budget):
        return vc.minimize(found, budget=budget, seed=0, checkpoint=tmp_path / "search")

    def sweep(found, runs):
        return vc.sweep(found, CONFIGS, runs, 0, checkpoint=tmp_path / "sweep")

    assert search(problem(), 60).value == search(problem(name="renamed"), 60).value
    sweep(problem(), 2)
    assert_same_results(sweep(problem(name="renamed"), 4), vc.sweep(problem(), CONFIGS, 4, 0))
    edited = vc.FeatureSelection(X + np.eye(120, 8), Y, holdout=0.25)
    for other in (
        problem(model="ridge"),
        problem(seed=1),
        problem(penalty=0.5),
        problem(cv=4),
        problem(soft=True),
        problem(scoring="f1_macro"),
        problem(keep=[0]),
        problem(max_features=3),
        edited,
    ):
        for call in (search, sweep):
            with pytest.raises(ValueError, match="different"):
                call(other, 4)


def test_copies_executors_studies_and_races():
    original = problem()
    expected = vc.sweep(original, CONFIGS, 4, 0, device="cpu")
    for copied in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        with ThreadPoolExecutor(2) as pool:
            assert_same_results(vc.sweep(copied, CONFIGS, 4, 0, executor=pool), expected)
    mixed = vc.study([original, problem(model="ridge"), vc.Knapsack.random("UCI", 9, 0)], CONFIGS, 4, 0)
    assert_same_results(mixed["features"], expected)
    assert mixed.summary()["features"].isna().tolist() == [False] * 4 + [True] * 2
    assert vc.race([original], CONFIGS, runs=6, seed=0).winner in CONFIGS


def test_a_subclass_is_scored_by_its_own_evaluate():
    class Priced(vc.FeatureSelection):
        def evaluate(self, bits):
            values, _ = super().evaluate(bits)
            return values + bits[..., 0]

    assert 0 not in vc.minimize(Priced(X, Y), budget=600, seed=0).indices
    assert 0 in vc.minimize(vc.FeatureSelection(X, Y), budget=600, seed=0).indices


@pytest.mark.parametrize("cv", [4, [(np.arange(50), np.arange(60, 100))]], ids=type)
def test_saved_results_hold_the_problem_and_give_all_three_measures(tmp_path, cv):
    original = problem(feature_names=["<b>", "=1+1", "$x$", *"defgh"], cv=cv, ordered=cv != 4)
    vc.study([original], CONFIGS, 3, 0).save(tmp_path / "study")
    study = vc.load(tmp_path / "study")
    results = study["features"]
    restored = results.feature_selection
    assert (restored.classes, restored.feature_names) == (("no", "yes"), original.feature_names)
    assert_identical(restored.evaluate(SUBSETS), original.evaluate(SUBSETS))

    runs = results.to_frame()
    subsets = results.best_bits.flatten(0, 1)
    assert runs["features"].tolist() == subsets.sum(1).tolist()
    assert runs["held_out_accuracy"].tolist() == [original.held_out_accuracy(bits) for bits in subsets]
    means = runs.groupby("config")[["features", "held_out_accuracy"]].mean()
    assert results.summary()[list(means)].to_numpy() == pytest.approx(means.to_numpy())
    assert f"{100 * means['held_out_accuracy'][1]:.1f} ±" in study.to_markdown().splitlines()[4]
    assert "features kept" in study.to_latex()
    page = render(study)
    assert (
        f"{means['held_out_accuracy'][0]:.1%}" in page
        and "top-k filter" in page
        and "Accuracy against the number of features" in page
    )


def test_the_stored_results_of_a_feature_selection():
    results = vc.load(FILES / "results-v3-features.npz")
    restored = results.feature_selection
    assert_identical(restored.evaluate(results.best_bits)[0], results.best_value)
    assert restored.held_out.tolist() == results.problem_arrays["held_out"].tolist()


@pytest.mark.parametrize("holdout", [0, 0.25])
def test_the_plots(holdout):
    found = problem(holdout=holdout, penalty=0.1)
    results = vc.sweep(found, CONFIGS, 4, 0)
    shares = results.best_bits.double().mean((0, 1))
    ax = plots.feature_shares(results, Figure().subplots(), most=3)
    assert [bar.get_width() for bar in ax.patches] == shares.sort(descending=True).values[:3].tolist()
    assert ax.get_yticklabels()[0].get_text() == f"x{shares.argmax()}"

    first, mean, *_, everything = plots.accuracy_by_size(results, Figure().subplots()).collections
    bits = results.best_bits[0]
    accuracy = found.held_out_accuracy(bits) if holdout else 1 - problem(holdout=0, penalty=0).evaluate(bits)[0]
    assert first.get_offsets().data == pytest.approx(np.column_stack([bits.sum(1), 100 * accuracy]))
    assert mean.get_offsets().data[0] == pytest.approx(first.get_offsets().data.mean(0))
    assert everything.get_offsets()[0, 0] == 8
    with pytest.raises(ValueError, match="needs a sweep of a FeatureSelection"):
        plots.feature_shares(vc.sweep(vc.Knapsack.random("UCI", 9, 0), CONFIGS, 1, 0))


def test_any_kind_of_table():
    expected = vc.FeatureSelection(X, Y).evaluate(SUBSETS)
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    for table, classes in (
        (frame, pd.Series(Y, dtype="category")),
        (torch.tensor(X), torch.tensor(Y == "yes")),
        (sparse.csr_array(X), Y[:, None]),
        (X.tolist(), list(Y)),
    ):
        assert_identical(vc.FeatureSelection(table, classes).evaluate(SUBSETS), expected)
    assert vc.FeatureSelection(frame, Y).chosen([1, 1] + [0] * 6) == ["a", "b"]


@pytest.mark.parametrize("model", ["knn", "naive_bayes", "ridge"])
def test_memory_is_linear_in_the_rows(model):
    problem(model=model).evaluate(SUBSETS[:1])  # compiles
    many = np.random.default_rng(0).normal(size=(20_000, 4))
    tracemalloc.start()
    try:
        value = vc.FeatureSelection(many, many[:, 0] > 0, model=model).evaluate([1, 1, 0, 0])[0]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert value < 0.03 and peak < 30e6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": X[:, 0]}, "looks continuous"),
        ({"y": (X[:, 2] * 2).round()}, "looks continuous"),
        ({"y": [f"n{row}" for row in range(120)]}, "names or ids"),
        ({"y": [1] * 120}, "only one class"),
        ({"y": [*Y[1:], "maybe"]}, "'maybe' has only 1 row"),
        ({"y": [*Y[1:], None]}, "no class in row 119"),
        ({"y": Y[1:]}, "each of the 120 rows"),
        ({"X": np.where(X > 150, np.nan, X)}, "NaN in row .* read_dataset"),
        ({"X": np.where(X > 150, np.inf, X)}, "must be finite"),
        ({"X": pd.DataFrame({"a": X[:, 0], "b": Y})}, "column 'b' holds"),
        ({"X": X[:, 0]}, r"shape \[rows, features\]"),
        ({"X": sparse.csr_array((120, 2_000_000))}, "2,000,000 features; the limit is"),
        ({"cv": 100}, "too small for 100 folds"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": [([0, 1], [120])]}, "names row 120"),
        ({"cv": [([], [1])]}, "no rows to train on"),
        ({"cv": [1, 2]}, r"list of \(train, test\)"),
        ({"neighbors": 97}, "only 96 training rows"),
        ({"model": "svm"}, "unknown model 'svm'"),
        ({"model": "ridge", "soft": True}, "needs the model 'knn'"),
        ({"holdout": 0.001}, "holds out none"),
        ({"penalty": 2}, "penalty must be at most 1"),
        ({"feature_names": ["a"]}, "each of the 8 columns"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.FeatureSelection(**{"X": X, "y": Y} | changes)


def test_a_small_class_is_warned_of_and_accuracy_needs_held_out_rows():
    with pytest.warns(UserWarning, match="all 5 folds.*class 'maybe' has 3"):
        found = vc.FeatureSelection(X, [*Y[3:], *["maybe"] * 3])
    with pytest.raises(ValueError, match="holdout="):
        found.held_out_accuracy(found.top_k())
