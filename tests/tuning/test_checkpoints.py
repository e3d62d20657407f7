"""What the checkpoints of `tune`, the selector and `search_masks` notice, and what a name gets past."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from vcbpso_torch import tuning

pytestmark = pytest.mark.floors
X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 6)), columns=list("abcdef"))
Y = X["a"] - X["d"]


def select(path, estimator=None, data=X, budget=4, **options):
    settings = {"budget": budget, "cv": 2, "random_state": 0, "feature_groups": [[0, 1]], "checkpoint": path} | options
    return tuning.FeatureSelector(Ridge() if estimator is None else estimator, **settings).fit(data, Y)


def after(function):
    return {"estimator": make_pipeline(FunctionTransformer(function), Ridge())}


def by_row(weights):
    return {"scoring": make_scorer(lambda y, guess, weights: -(abs(y - guess) * weights[15]).sum(), weights=weights)}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"scoring": lambda model, X, y: model.score(X, y)}, {"scoring": lambda model, X, y: -model.score(X, y)}),
        ({}, {"scoring": "neg_mean_absolute_error"}),
        (by_row(np.ones(5000)), by_row(np.where(np.arange(5000) == 15, 2, 1.0))),
        ({}, {"estimator": Ridge(2.0)}),
        (after(lambda X: X * 2), after(lambda X: X * 3)),
        ({}, {"data": X.assign(c=0.0)}),
        ({}, {"cv": 3}),
    ],
)
def test_a_selector_is_refused_unless_it_has_a_name(tmp_path, caplog, first, second):
    before = select(tmp_path, **first).subsets_
    assert select(tmp_path, **first).subsets_.equals(before) and not caplog.text
    with pytest.raises(ValueError, match="different search.*name="):
        select(tmp_path, **second)
    assert select(tmp_path, budget=6, name="mine", **second).subsets_[:4].equals(before)


@pytest.mark.parametrize("change", [{"max_features": 3}, {"min_features": 5}, {"keep": "c"}, {"penalty": 0.1}])
def test_no_name_gets_past_a_selectors_limits(tmp_path, change):
    select(tmp_path, name="mine")
    with pytest.raises(ValueError, match="different search"):
        select(tmp_path, name="mine", **change)


def test_an_equal_frame_and_an_estimator_that_was_fitted_since_resume(tmp_path, caplog):
    before = select(tmp_path, estimator := Ridge()).score_
    by_columns = pd.DataFrame({name: X[name].to_numpy() for name in X})
    assert select(tmp_path, estimator.fit(X, Y), by_columns, n_jobs=1).score_ == before and not caplog.text


def tune(path, choices, **options):
    space = {"shift": choices, "x": (0, 9)}
    return tuning.tune(lambda params: params["x"], space, 4, 0, checkpoint=path, **options)


@pytest.mark.parametrize(
    "choices",
    [
        lambda k: [lambda: 0, (lambda: 1) if k == 1 else (lambda: 2)],
        lambda k: [np.zeros(5000), np.where(np.arange(5000) == 99, k, 0)],
        lambda k: [None, torch.nn.PReLU(init=k)],
    ],
)
def test_tunes_choices_count_by_their_content(tmp_path, choices):
    for _ in range(2):
        tune(tmp_path, choices(1))
    with pytest.raises(ValueError, match=r"choices\['shift'\]\[1\].*name="):
        tune(tmp_path, choices(2))
    assert len(tune(tmp_path, choices(2), name="mine").trials) == 4


def test_no_name_gets_past_other_plain_choices(tmp_path):
    tune(tmp_path, ["relu", (1, 2)], name="mine")
    for choices in (["gelu", (1, 2)], ["relu", (1, 3)]):
        with pytest.raises(ValueError, match="other parameters"):
            tune(tmp_path, choices, name="mine")


def prune(path, slope=0.1, scale=1.0, smoothing=0.0, **options):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.LeakyReLU(slope), torch.nn.Linear(8, 2))
    data = torch.randn(6, 3) * scale, torch.arange(6) % 2
    loss = torch.nn.CrossEntropyLoss(label_smoothing=smoothing)
    return tuning.search_masks(model, loss, data, 0.5, 5, 0, checkpoint=path, **options)


@pytest.mark.parametrize("change", [{"slope": 0.5}, {"scale": 2.0}, {"smoothing": 0.3}])
def test_search_masks_knows_its_model_data_and_loss(tmp_path, caplog, change):
    assert prune(tmp_path).loss == prune(tmp_path).loss and not caplog.text
    with pytest.raises(ValueError, match="different search.*name="):
        prune(tmp_path, **change)
    assert prune(tmp_path, name="mine", **change).solution.stop_reason == "budget"
