"""Every metric with every model, in the kernels and as tensors, against scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import f_regression
from sklearn.linear_model import Ridge
from sklearn.metrics import get_scorer, r2_score, recall_score, roc_auc_score
from sklearn.model_selection import KFold, ShuffleSplit, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.preprocessing import StandardScaler

import vcbpso_torch as vc

from ...helpers import all_bits, assert_identical
from .test_models import ESTIMATORS, blobs, both_ways, subsets

pytestmark = pytest.mark.floors

REGRESSORS = {"knn": KNeighborsRegressor(algorithm="kd_tree"), "ridge": Ridge()}
CASES = [(model, scoring) for model in ESTIMATORS for scoring in ("balanced_accuracy", "f1_macro", "roc_auc")]
CASES += [(model, "r2") for model in REGRESSORS]
each_case = pytest.mark.parametrize(("model", "scoring"), CASES)


def data_for(scoring, n_rows, n_features):
    """The classes have unequal sizes, and a regression's target is far from 0."""
    X, y = blobs(n_rows, n_features, 6)
    if scoring == "r2":
        return X, 1e5 + y + X[:, 0] / X[:, 0].std()
    return X, np.array([0, 0, n_rows % 2, n_rows % 2, 1, 1] if scoring == "roc_auc" else [0, 0, 0, 1, 1, 2])[y]


def estimator_for(model, scoring):
    return (REGRESSORS if scoring == "r2" else ESTIMATORS)[model]


def expected_errors(problem, X, y, bits):
    estimator = estimator_for(problem.model, problem.scoring)
    scores = [cross_val_score(estimator, X[:, mask], y, cv=problem.splits, scoring=problem.scoring) for mask in bits]
    return 1 - np.mean(scores, axis=1)


@each_case
@pytest.mark.parametrize(
    ("shape", "cv"),
    [
        ((103, 21), 5),
        ((48, 70), 3),
        ((150, 5), 9),
        ((400, 4), ShuffleSplit(2, train_size=0.4, test_size=0.5, random_state=0)),
    ],
    ids=["usual", "wide", "small folds", "given folds"],
)
def test_they_equal_cross_val_score(model, scoring, shape, cv):
    X, y = data_for(scoring, *shape)
    problem = vc.FeatureSelection(X, y, model=model, scoring=scoring, cv=cv, penalty=0, scale=False)
    bits = subsets(shape[1], count=3)
    expected = expected_errors(problem, X, y, bits.numpy())
    assert both_ways(problem, bits) == pytest.approx(expected, abs=1e-9 if scoring == "r2" else 1e-12)


@pytest.mark.parametrize("model", ESTIMATORS)
@pytest.mark.parametrize("scoring", ["balanced_accuracy", "f1_macro"])
@pytest.mark.filterwarnings("ignore:y_pred contains classes", "ignore:A single label")
def test_folds_that_lack_a_class(model, scoring):
    X, y = data_for(scoring, 60, 4)
    X, y = X[y.argsort()], np.sort(y)
    problem = vc.FeatureSelection(X, y, model=model, scoring=scoring, cv=KFold(4), penalty=0, scale=False)
    assert both_ways(problem, subsets(4, 2)) == pytest.approx(expected_errors(problem, X, y, subsets(4, 2).numpy()))


def test_probabilities_that_round_to_0_or_1_tie_as_in_scikit_learn():
    random = np.random.default_rng(0)
    y = np.arange(200) % 2
    X = random.normal(size=(200, 1)) + 0.7 * y[:, None] + 0.1 * random.normal(size=(200, 300))
    assert (GaussianNB().fit(X, y).predict_proba(X)[y == 0, 1] == 1).any()
    problem = vc.FeatureSelection(X, y, model="naive_bayes", scoring="roc_auc", penalty=0, scale=False)
    bits = subsets(300, 5)
    assert both_ways(problem, bits) == pytest.approx(expected_errors(problem, X, y, bits.numpy()), abs=1e-12)


@pytest.mark.parametrize("scoring", ["roc_auc", "r2"])
@pytest.mark.parametrize("cv", [4, 12])
def test_tied_neighbours_share_their_part_of_the_mean(scoring, cv):
    random = np.random.default_rng(1)
    X = random.integers(3, size=(120, 5))
    y = X[:, 0] + random.normal(size=120)
    y = y if scoring == "r2" else (y > 1).astype(int)
    problem = vc.FeatureSelection(X / 10 + 7, y, scoring=scoring, cv=cv, penalty=0, scale=False)

    def prediction(train, row, mask):
        distances = ((X[train] - X[row])[:, mask] ** 2).sum(axis=1)
        last = np.sort(distances)[4]
        nearer, tied = y[train][distances < last], y[train][distances == last]
        return round((nearer.sum() + (5 - len(nearer)) * tied.mean()) / 5, 12)

    def error(mask):
        score = r2_score if scoring == "r2" else roc_auc_score
        return 1 - np.mean(
            [score(y[test], [prediction(train, row, mask) for row in test]) for train, test in problem.splits]
        )

    assert both_ways(problem, subsets(5, 3)) == pytest.approx(list(map(error, subsets(5, 3).numpy())), abs=1e-9)


def test_soft_balanced_accuracy_is_the_mean_share_of_right_votes_in_each_class():
    X, y = data_for("balanced_accuracy", 90, 4)
    problem = vc.FeatureSelection(X, y, scoring="balanced_accuracy", soft=True, penalty=0, scale=False)
    shares = []
    for train, test in problem.splits:
        votes = KNeighborsClassifier().fit(X[train], y[train]).predict_proba(X[test])
        shares += [votes[y[test] == label, label].mean() for label in range(3)]
    assert both_ways(problem, torch.ones(1, 4, dtype=torch.bool)) == pytest.approx([1 - np.mean(shares)])


@each_case
def test_a_subset_has_one_value_alone_and_in_any_batch(model, scoring, threads):
    X, y = data_for(scoring, 140, 12)
    X = (X / X.std(axis=0)).round()
    bits = torch.from_numpy(np.random.default_rng(0).random((200, 12)) < 0.3)
    threads(3)
    together = vc.FeatureSelection(X, y, model=model, scoring=scoring).evaluate(bits)[0]
    problem = vc.FeatureSelection(X, y, model=model, scoring=scoring)
    assert_identical(torch.stack([problem.evaluate(mask)[0] for mask in bits.flip(0)]).flip(0), together)
    assert_identical(problem._fitness.by_tensors(bits[:5], workspace=0), together[:5])


@each_case
def test_the_held_out_score_the_recalls_and_the_constant_guess(model, scoring):
    X, y = data_for(scoring, 160, 6)
    problem = vc.FeatureSelection(X, y, model=model, scoring=scoring, holdout=0.25)
    mask = np.arange(6) % 2 == 0
    held_out = problem.held_out
    scaled = StandardScaler().fit(X[~held_out]).transform(X)[:, mask]
    fitted = estimator_for(model, scoring).fit(scaled[~held_out], y[~held_out])
    constant = (DummyRegressor() if scoring == "r2" else DummyClassifier()).fit(scaled[~held_out], y[~held_out])
    scorer = get_scorer(scoring)
    assessment = problem.assessment()
    assert problem.held_out_score(mask) == pytest.approx(scorer(fitted, scaled[held_out], y[held_out]))
    assert assessment.constant_score() == pytest.approx(scorer(constant, scaled[held_out], y[held_out]))
    if scoring == "r2":
        with pytest.raises(ValueError, match="a regression has no accuracy"):
            problem.held_out_accuracy(mask)
    else:
        recalls = recall_score(y[held_out], fitted.predict(scaled[held_out]), average=None)
        assert assessment.recognised(mask) / assessment.class_sizes() == pytest.approx(recalls)
        assert problem.held_out_accuracy(mask) == pytest.approx(fitted.score(scaled[held_out], y[held_out]))


def test_a_regression_ranks_by_its_f_score_and_finds_the_best_subset():
    X, y = data_for("r2", 100, 7)
    problem = vc.FeatureSelection(X, y, model="ridge", scoring="r2")
    assert problem.feature_ranking().tolist() == np.argsort(-f_regression(X, y)[0]).tolist()
    assert vc.minimize(problem, budget=1_000, seed=0).value == problem.evaluate(all_bits(7))[0].min()


@pytest.mark.parametrize(("scoring", "title"), [("roc_auc", "AUC needs both classes"), ("r2", "R² needs two")])
def test_a_fold_on_which_the_metric_is_not_defined_is_left_out_with_a_warning(scoring, title):
    X, _ = blobs(60, 3, 2)
    y = np.append(np.arange(40) % 2, np.zeros(20, dtype=int))
    with pytest.warns(UserWarning, match=f"{title}.* leaves out 1 fold"):
        problem = vc.FeatureSelection(X, y, scoring=scoring, cv=KFold(3), penalty=0, scale=False)
    assert problem.evaluate([1, 1, 1])[0] == pytest.approx(expected_errors(problem, X, y, [slice(None)])[0])
    with pytest.raises(ValueError, match="no fold has that"):
        vc.FeatureSelection(X, y, scoring=scoring, cv=KFold(60))
