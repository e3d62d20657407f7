import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from vcbpso_torch.tuning import FeatureSelector

from ..helpers import all_bits

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.normal(size=(60, 5)), columns=list("abcde"))
Y = 3 * X["b"] - 2 * X["d"] + RANDOM.normal(size=60) / 10


def selector(**options):
    return FeatureSelector(LinearRegression(), **{"cv": 3, "budget": 40, "random_state": 0} | options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [GaussianNB(), LinearRegression()])
def test_scikit_learns_own_checks(estimator):
    report = check_estimator(FeatureSelector(estimator, budget=3, cv=2, random_state=0), on_fail=None)
    assert len(report) > 40
    assert [(check["check_name"], check["exception"]) for check in report if check["status"] == "failed"] == []


def test_equals_brute_force_and_keeps_names():
    masks = all_bits(5).numpy()[1:]
    scores = np.array([cross_val_score(LinearRegression(), X.loc[:, mask], Y, cv=3).mean() for mask in masks])
    fitted = selector(penalty=0.05).set_output(transform="pandas").fit(X, Y)
    best = (scores - 0.05 * masks.mean(1)).argmax()
    assert fitted.support_.tolist() == masks[best].tolist() and fitted.score_ == pytest.approx(scores[best])
    assert list(fitted.transform(X).columns) == list(fitted.get_feature_names_out()) == ["b", "d"]


@pytest.mark.parametrize(("limits", "sizes"), [({}, {1, 2, 3, 4, 5}), ({"min_features": 2, "max_features": 3}, {2, 3})])
def test_only_allowed_sizes_are_scored(limits, sizes):
    seen = set()
    selector(scoring=lambda model, x, y: seen.add(x.shape[1]) or 0.0, penalty=9, **limits).fit(X, Y)
    assert seen == sizes


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_groups_and_jobs():
    groups = np.arange(60) % 4
    one, two = (selector(cv=GroupKFold(4), n_jobs=jobs, budget=8).fit(X, Y, groups=groups) for jobs in (1, 2))
    expected = cross_val_score(LinearRegression(), one.transform(X), Y, cv=GroupKFold(4), groups=groups).mean()
    assert [one.score_, two.score_] == pytest.approx([expected] * 2)


def test_in_a_grid_search_over_a_pipeline():
    pipeline = make_pipeline(selector(budget=15), LinearRegression())
    search = GridSearchCV(pipeline, {"featureselector__max_features": [1, 2]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"featureselector__max_features": 2} and search.best_score_ > 0.99


def test_bad_settings_and_a_failing_estimator():
    with pytest.raises(ValueError, match="min_features must be at most 5"):
        selector(min_features=6).fit(X, Y)
    with pytest.raises(ValueError, match="label type"):
        FeatureSelector(LogisticRegression(), budget=3).fit(X, Y)
