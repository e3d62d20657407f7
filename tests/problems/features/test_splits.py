"""Folds and held-out rows by group, by time and from a test set."""

import numpy as np
import pandas as pd
import pytest
from sklearn import model_selection
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, StratifiedKFold, TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import vcbpso_torch as vc

from ...helpers import all_bits, assert_identical

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
PATIENT = np.repeat(np.arange(40), RANDOM.integers(2, 9, 40))
N = len(PATIENT)
X = RANDOM.normal(size=(40, 5))[PATIENT] + 0.05 * RANDOM.normal(size=(N, 5))
Y = RANDOM.permutation(np.arange(40) % 2)[PATIENT]  # a coin for each patient, so nothing can be learnt
SUBSETS = all_bits(5)[1:]


def sides(problem):
    return [*problem.splits, (np.flatnonzero(~problem.held_out), np.flatnonzero(problem.held_out))]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("settings", [{}, {"cv": GroupKFold(3)}, {"ordered": True}, {"scoring": "r2"}], ids=str)
def test_no_group_lies_on_both_sides(settings, seed):
    order = np.arange(N) if settings.get("ordered") else np.random.default_rng(seed).permutation(N)
    groups = np.array([f"p{number}" for number in PATIENT[order]])
    y = X[order, 0] if "scoring" in settings else Y[order]
    problem = vc.FeatureSelection(X[order], y, groups=groups, holdout=0.25, seed=seed, **settings)
    assert len(set(groups[problem.held_out])) == 10
    for train, test in sides(problem):
        assert len(train) and len(test) and not set(groups[train]) & set(groups[test])


def test_groups_remove_the_leak_and_keep_the_classes_in_balance():
    def accuracy(seed, **settings):
        problem = vc.FeatureSelection(X, Y, holdout=0.25, neighbors=1, seed=seed, **settings)
        return problem.held_out_accuracy([1] * 5)

    assert np.mean([accuracy(seed) for seed in range(10)]) > 0.95
    assert np.mean([accuracy(seed, groups=PATIENT) for seed in range(10)]) < 0.65
    held_out = vc.FeatureSelection(X, Y, holdout=0.25, groups=PATIENT).held_out
    assert [len(set(PATIENT[held_out & (label == Y)])) for label in (0, 1)] == [5, 5]


def test_groups_that_hold_a_rare_class_are_spread_over_the_folds():
    y = np.zeros(N, dtype=int)
    y[np.searchsorted(PATIENT, np.arange(0, 40, 8))] = 1
    for seed in range(5):
        problem = vc.FeatureSelection(X, y, groups=PATIENT, scoring="roc_auc", seed=seed)
        assert [y[test].sum() for _, test in problem.splits] == [1] * 5


def test_ordered_rows_have_the_folds_of_a_time_series_split_and_end_with_the_held_out():
    problem = vc.FeatureSelection(X, Y, ordered=True, holdout=0.2, cv=4)
    n_searched = N - round(0.2 * N)
    assert problem.held_out.tolist() == (np.arange(N) >= n_searched).tolist()
    expected = TimeSeriesSplit(4).split(X[:n_searched])
    assert [[rows.tolist() for rows in split] for split in problem.splits] == [
        [rows.tolist() for rows in split] for split in expected
    ]


def test_a_test_set_is_scored_as_a_pipeline_would_and_plays_no_other_part():
    frame = pd.DataFrame(X, columns=list("abcde"))
    problem = vc.FeatureSelection(frame[:120], Y[:120], test=(frame[120:][list("edcba")] * 3, Y[120:]))
    pipeline = make_pipeline(StandardScaler(), KNeighborsClassifier()).fit(X[:120, :2], Y[:120])
    assert problem.held_out_score([1, 1, 0, 0, 0]) == pytest.approx(pipeline.score(X[120:, :2] * 3, Y[120:]))
    alone = vc.FeatureSelection(X[:120], Y[:120])
    assert_identical(problem.evaluate(SUBSETS), alone.evaluate(SUBSETS))
    assert_identical(problem.top_k(), alone.top_k())


@pytest.mark.parametrize("settings", [{"groups": PATIENT}, {"ordered": True}, {"scoring": "r2", "groups": PATIENT}])
def test_held_out_rows_play_no_part_in_the_search(settings):
    y = X[:, 0] + Y if "scoring" in settings else Y
    first = vc.FeatureSelection(X, y, holdout=0.25, **settings)
    other_y = np.where(first.held_out, 1e6 * y, y) if "scoring" in settings else y
    second = vc.FeatureSelection(np.where(first.held_out[:, None], 1e6 * X[::-1], X), other_y, holdout=0.25, **settings)
    assert_identical(first.evaluate(SUBSETS), second.evaluate(SUBSETS))
    assert_identical(first.top_k(), second.top_k())


@pytest.mark.parametrize(
    "cv",
    [list(GroupKFold(4).split(X, Y, PATIENT)), TimeSeriesSplit(3), KFold(3), PredefinedSplit(PATIENT % 3)],
    ids=type,
)
def test_given_folds_beside_a_random_holdout_get_a_warning(cv):
    with pytest.warns(UserWarning, match="held-out rows are drawn at random.* groups=, ordered=True or test="):
        problem = vc.FeatureSelection(X, Y, cv=cv, holdout=0.25)
    assert not any(problem.held_out[rows].any() for split in problem.splits for rows in split)
    assert len(vc.FeatureSelection(X, Y, cv=cv).splits) == len(problem.splits)


def test_a_predefined_split_numbers_all_rows():
    problem = vc.FeatureSelection(X, Y, cv=PredefinedSplit(PATIENT % 3), groups=PATIENT, holdout=0.25)
    assert [set(PATIENT[test] % 3) for _, test in problem.splits] == [{0}, {1}, {2}]


@pytest.mark.parametrize("cv", [StratifiedKFold(3), KFold(3, shuffle=True), model_selection.ShuffleSplit(3)], ids=type)
def test_random_folds_get_no_warning(cv):
    assert len(vc.FeatureSelection(X, Y, cv=cv, holdout=0.25).splits) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": np.arange(N)}, "each row is a group of its own"),
        ({"groups": [*PATIENT, 0, 99], "test": (X[:2], [0, 1])}, "test set shares 1 group"),
        ({"test": (X[:2], [0, 7])}, "class 7 is only in the held-out rows"),
        ({"test": (X[:2], [0, 0]), "scoring": "roc_auc"}, "held-out score is NaN"),
    ],
)
@pytest.mark.filterwarnings("ignore:the class 7 has only")
def test_doubtful_splits_get_a_warning(settings, message):
    with pytest.warns(UserWarning, match=message):
        vc.FeatureSelection(X, Y, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": PATIENT[1:]}, f"a label for each of the {N} rows"),
        ({"groups": "patient"}, "a label for each of the .* got 'patient'"),
        ({"groups": [None, *PATIENT[1:]]}, "no label in row 0"),
        ({"groups": PATIENT % 3}, "cv=5, but the search sees only 3 groups"),
        ({"groups": PATIENT % 2, "cv": 2, "holdout": 0.25}, "holds out none of the 2 groups"),
        ({"groups": PATIENT % 7, "ordered": True}, "each group's rows must follow each other"),
        ({"groups": PATIENT, "cv": list(KFold(7).split(X))}, "one group on both sides"),
        ({"ordered": True, "cv": KFold(3)}, "rows that come after"),
        ({"ordered": "yes"}, "ordered must be True or False"),
        ({"ordered": True, "resplit": True}, "ordered rows have only one"),
        ({"cv": KFold(3), "resplit": True}, "cv must be a number"),
        ({"test": (X, Y), "holdout": 0.25}, "give only one"),
        ({"test": X}, "must be a pair"),
        ({"test": (X[:, :4], Y)}, "X_test has 4 columns, but X has 5"),
        ({"test": (X, Y[1:])}, "y_test must have a class for each"),
        ({"test": (X * np.nan, Y)}, "X_test holds NaN"),
        ({"test": (X, np.where(Y, "yes.", "no."))}, "share no class with the others"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.FeatureSelection(X, Y, **settings)
