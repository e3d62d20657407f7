import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from vcbpso_torch.solving import hybrid
from vcbpso_torch.tuning import FeatureSelector
from vcbpso_torch.tuning.sklearn_selector import subset_scores

from ...helpers import all_bits

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.normal(size=(60, 5)), columns=list("abcde"))
Y = 3 * X["b"] - 2 * X["d"] + RANDOM.normal(size=60) / 10


def selector(**options):
    return FeatureSelector(LinearRegression(), **{"cv": 3, "budget": 40, "random_state": 0} | options)


@pytest.mark.slow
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
@pytest.mark.slow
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


def test_a_frame_reaches_the_estimator_as_it_is():
    frame = pd.DataFrame({"text": list("ab") * 30, "kind": pd.Categorical([1, 2, 3] * 20), "count": [1, None] * 30})
    frame, seen = frame.astype({"count": "Int64"}), []

    def scoring(model, x, y):
        seen.append(x.dtypes.equals(frame.dtypes[x.columns]))
        return float("kind" in x)

    fitted = FeatureSelector(DummyRegressor(), cv=2, scoring=scoring, random_state=0).fit(frame, Y)
    assert seen == [True] * 14 and fitted.transform(frame).equals(frame[["kind"]])  # the tie goes to fewer


def test_the_estimator_decides_about_nan():
    holes = X.to_numpy().copy()
    holes[::7, 0] = np.nan
    imputing = FeatureSelector(make_pipeline(SimpleImputer(), LinearRegression()), budget=3, cv=2, keep=0)
    assert np.isnan(imputing.fit_transform(holes, Y)).any()
    with pytest.raises(ValueError, match="NaN"):
        selector().fit(holes, Y)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_fitting_and_scoring(routing):
    weights = (np.arange(60) % 4 == 0) * 1.0
    with config_context(enable_metadata_routing=routing):
        fitted = selector(max_features=1)
        if routing:
            fitted.estimator.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        fitted.fit(X, np.where(weights, X["e"], 5 * X["a"]), sample_weight=weights)
    assert fitted.get_support(True).tolist() == [4] and fitted.score_ == pytest.approx(1)


def test_keep_and_feature_groups_hold_in_every_subset():
    fitted = selector(keep=["a"], feature_groups=[["b", 2]], max_features=4).fit(X, Y)
    assert {"".join(each) for each in fitted.subsets_["features"]} == {"a", "ad", "ae", "ade", "abc", "abcd", "abce"}
    assert "".join(fitted.get_feature_names_out()) == "abcd" and fitted.feature_shares_.tolist() == [1, 1, 1, 1, 0]
    assert [label.get_text() for label in fitted.plot().get_yticklabels()] == list("abcde")
    with pytest.raises(ValueError, match="'z', which X lacks"):
        selector(keep=["z"]).fit(X, Y)


def test_failed_fits_warn_once_with_the_cause():
    with pytest.warns(FitFailedWarning, match="KeyError") as caught:
        fitted = selector(budget=12, scoring=lambda model, x, y: x["c"].size).fit(X, Y)
    assert len(caught) == 1 and fitted.support_[2]


def test_ctrl_c_keeps_the_best_and_a_checkpoint_goes_on(tmp_path):
    calls = []

    def scoring(model, x, y):
        calls.append(1)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return model.score(x, y)

    fitted = selector(budget=12, scoring=scoring, checkpoint=tmp_path / "run")
    with pytest.raises(KeyboardInterrupt):
        fitted.fit(X, Y)
    assert len(fitted.subsets_) == 3 and fitted.score_ == fitted.subsets_["score"].max()
    assert fitted.fit(X, Y).subsets_.equals(selector(budget=12).fit(X, Y).subsets_) and len(calls) == 37


def test_no_random_state_follows_numpys_seed():
    tables = []
    for seed in (1, 1, 2):
        np.random.seed(seed)  # noqa: NPY002
        tables.append(selector(budget=5, random_state=None).fit(X, Y).subsets_)
    assert tables[0].equals(tables[1]) and not tables[0].equals(tables[2])


def test_keeping_every_column_leaves_one_subset():
    X = np.random.default_rng(0).normal(size=(20, 3))
    selector = FeatureSelector(LinearRegression(), cv=2, keep=[0, 1, 2], random_state=0).fit(X, X[:, 0])
    assert selector.support_.all()
    assert len(selector.subsets_) == 1


CLASSES = np.where(Y + RANDOM.normal(size=60) * 3 > 0, "up", "down")
SCALED = X * [1, 5, 0.1, 20, 2]


@pytest.fixture
def fits(monkeypatch):
    """An entry for each fold that the estimator itself is fitted on."""
    calls = []
    real = subset_scores._score_fold
    monkeypatch.setattr(subset_scores, "_score_fold", lambda *arguments: calls.append(1) or real(*arguments))
    return calls


def assert_scores_are_the_estimators(fitted, rows, **options):
    for row in rows.itertuples():
        expected = cross_val_score(fitted.estimator, SCALED[list(row.features)], CLASSES, cv=3, **options).mean()
        assert row.score == pytest.approx(expected)


@pytest.mark.parametrize(
    "estimator",
    [KNeighborsClassifier(3), GaussianNB(), RidgeClassifier(), make_pipeline(StandardScaler(), KNeighborsClassifier())],
    ids=repr,
)
def test_plain_classifiers_are_fitted_only_on_the_final_choice(estimator, fits):
    fitted = FeatureSelector(estimator, cv=3, budget=31, surrogate=False, random_state=0).fit(SCALED, CLASSES)
    assert len(fits) == 3 and fitted.score_ == pytest.approx(fitted.subsets_["score"].max())
    assert_scores_are_the_estimators(fitted, fitted.subsets_[::4])


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [
        (GaussianNB(), "balanced_accuracy"),
        (make_pipeline(StandardScaler(), KNeighborsClassifier()), "f1_macro"),
        (RidgeClassifier(), "roc_auc"),
        (make_pipeline(StandardScaler(), Ridge()), None),
        (KNeighborsRegressor(3), "r2"),
    ],
    ids=repr,
)
def test_other_metrics_and_regressions_are_fast_too_and_need_no_surrogate(estimator, scoring, fits, monkeypatch):
    monkeypatch.delattr(hybrid, "SurrogateAssistedPSO")
    y = CLASSES if is_classifier(estimator) else Y
    fitted = FeatureSelector(estimator, cv=3, scoring=scoring, random_state=0).fit(SCALED, y)
    assert len(fits) == 3 and len(fitted.subsets_) == 31
    for row in fitted.subsets_[::6].itertuples():
        expected = cross_val_score(estimator, SCALED[list(row.features)], y, cv=3, scoring=scoring).mean()
        assert row.score == pytest.approx(expected)


class Subclass(GaussianNB):
    pass


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [
        (KNeighborsClassifier(weights="distance"), None),
        (KNeighborsClassifier(p=1), None),
        (GaussianNB(priors=np.array([0.9, 0.1])), None),
        (GaussianNB(), "neg_log_loss"),
        (Subclass(), None),
        (RidgeClassifier(alpha=50), None),
        (RidgeClassifier(class_weight={"up": 9, "down": 1}), None),
        (make_pipeline(MinMaxScaler(), KNeighborsClassifier()), None),
        (make_pipeline(StandardScaler(with_std=False), KNeighborsClassifier()), None),
    ],
    ids=repr,
)
def test_anything_else_is_fitted_on_every_subset(estimator, scoring, fits):
    fitted = FeatureSelector(estimator, cv=3, budget=3, scoring=scoring, random_state=0).fit(SCALED, CLASSES)
    assert len(fits) == 9
    assert_scores_are_the_estimators(fitted, fitted.subsets_, scoring=scoring)


def test_where_distances_tie_the_estimator_has_the_last_word(fits):
    random = np.random.default_rng(1)
    signs = random.integers(2, size=(90, 5)).astype(float)
    classes = random.integers(3, size=90)
    model = KNeighborsClassifier()
    fitted = FeatureSelector(model, cv=3, budget=31, surrogate=False, penalty=0.2, random_state=0).fit(signs, classes)
    assert len(fits) > 3
    assert fitted.score_ == pytest.approx(cross_val_score(model, fitted.transform(signs), classes, cv=3).mean())
    assert fitted.solution_.value >= cross_val_score(model, signs, classes, cv=3).mean() - 0.2
    assert fitted.solution_.bits.tolist() == fitted.support_.tolist()


@pytest.mark.parametrize("options", [{}, {"feature_groups": [[0, 1]], "keep": [2], "max_features": 9}])
def test_on_wide_data_a_ranking_leads_to_the_few_that_matter(options):
    wide = np.random.default_rng(0).normal(size=(150, 900))
    target = wide[:, 700] - wide[:, 40]
    for estimator, y in ((LinearRegression(), target), (RidgeClassifier(), target > 0)):
        fitted = FeatureSelector(estimator, cv=2, budget=30, random_state=0, **options).fit(wide, y)
        assert {40, 700} <= set(fitted.get_support(True)) and fitted.support_.sum() < 10
