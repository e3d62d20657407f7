"""A printed table shows the results, and the frame keeps all its columns."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import vcbpso_torch as vc
from vcbpso_torch.core.config import SETTINGS

pytestmark = pytest.mark.floors

CONFIGS = vc.grid(transfer=["VT1", "VT2"], corrected=[False, True], w=[0.6, (1.0, 0.99)])


@pytest.fixture(autouse=True)
def terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with pd.option_context("display.max_columns", 0):
        yield


@pytest.fixture(scope="module")
def study():
    knapsacks = [vc.Knapsack.random("UCI", 30, seed) for seed in range(6)]
    for knapsack in knapsacks:
        knapsack.optimum = vc.solve_exact(knapsack).value
    return vc.study(knapsacks, CONFIGS, 3, 0, track="pujv")


@pytest.fixture(scope="module")
def results(study):
    return next(iter(study.values()))


def header(frame):
    lines = str(frame).splitlines()
    assert max(map(len, lines)) <= 80 and "..." not in lines[0] and "\\" not in lines[0]
    return set(lines[0].split())


def test_each_table_shows_its_results_in_80_columns(study, results):
    assert {"label", "mean", "percent", "feasible"} <= header(results.summary())
    assert {"label", "run", "best_value"} <= header(results.to_frame())
    assert {"label_a", "label_b", "wins", "losses", "p_holm"} <= header(results.compare())
    assert {"problem", "label", "mean", "percent"} <= header(study.summary())
    assert {"label", "rank"} <= header(study.ranks())
    assert {"label_a", "label_b", "wins", "losses", "p_holm"} <= header(study.compare())


def test_a_feature_selection_shows_its_features_and_accuracy():
    X = np.random.default_rng(0).normal(size=(40, 4))
    summary = vc.sweep(vc.FeatureSelection(X, X[:, 0] > 0, holdout=0.25), CONFIGS[:2], 2, 0).summary()
    assert {"mean", "features", "held_out_accuracy"} <= header(summary)


def test_the_trials_of_tune_show_their_values():
    names = ["w", *(f"parameter_{index}" for index in range(24))]
    space = dict.fromkeys(names, (0.0, 1.0))
    trials = vc.tuning.tune(lambda params: params["w"], space, budget=4, seed=0).trials
    assert list(trials) == [*names, "value", "state", "error", "seconds"]
    assert {"w", "parameter_0", "value", "state"} <= header(trials.sort_values("value"))
    assert " ".join(str(trials).split()).endswith("parameter_23, error, seconds")
    with pd.option_context("display.max_columns", 20):
        assert "<th>value</th>" in trials._repr_html_()


def test_the_printed_numbers_are_the_frames(results):
    summary = results.summary().sort_values("mean").head(3)
    rows = str(summary).splitlines()[2:5]
    for row, label, mean in zip(rows, summary["label"], summary["mean"], strict=True):
        assert label in row and any(float(word) == pytest.approx(mean) for word in row.split()[3:])


def test_hidden_columns_are_named_and_stay_in_the_frame(results):
    summary = results.summary()
    note = " ".join(str(summary).split()).partition("Columns not shown: ")[2]
    assert header(summary) | set(note.split(", ")) | set(SETTINGS) == {*summary, "the settings"}


def test_long_labels_wrap_and_hide_no_result(results):
    configs = vc.grid(w=[0.6, 1.0], iterations=2, mutation=0.25, kick=True, accept_ties=True, topology="von_neumann")
    printed = str(vc.sweep(results.knapsack, configs, 2, 0).compare())
    assert {"wins", "losses", "p_holm"} <= set(printed.split())


def test_a_notebook_shows_all_results(results):
    with pd.option_context("display.max_columns", 20):
        page = results.summary()._repr_html_()
        assert {"label", "mean", "percent"} <= header(results.summary())
    assert set(results.summary()) - set(SETTINGS) <= set(re.findall(r"<th>(\w+)</th>", page))
    assert "..." not in page and "Columns not shown: the settings" in page


def test_pandas_prints_what_the_user_asked_for_or_reshaped(results):
    summary = results.summary()
    with pd.option_context("display.max_columns", None):
        assert str(summary) == str(pd.DataFrame(summary))
    for frame in (summary.T, summary.groupby("transfer")[["mean", "std"]].agg(["min", "max"])):
        assert str(frame) == str(pd.DataFrame(frame))


def test_a_pickled_table_needs_only_pandas(results):
    stored = pickle.dumps(results.summary())
    assert b"vcbpso" not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored), pd.DataFrame(results.summary()))
