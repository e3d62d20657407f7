"""Groups, test sets, regressions and kept columns, as `read_dataset` takes them."""

import numpy as np
import pandas as pd
import pytest

import vcbpso_torch as vc

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "patient": [f"p{row // 4}" for row in range(80)],
        "age": np.where(np.arange(80) % 7, RANDOM.normal(50, 10, 80).round(2), np.nan),
        "colour": np.where(np.arange(80) % 9, RANDOM.choice(["red", "green", "blue"], 80), None),
        "smokes": np.where(np.arange(80) % 11, RANDOM.choice(["yes", "no"], 80), None),
        "dose": RANDOM.normal(size=80).round(3),
        "ill": RANDOM.choice(["ill", "well"], 80),
    }
)
NAMES = ("age", "colour=blue", "colour=green", "colour=red", "smokes", "dose")


def written(frame, path, **options):
    frame.to_csv(path, index=False, **options)
    return path


@pytest.mark.parametrize("groups", ["patient", 0, FRAME["patient"]], ids=type)
def test_groups_come_from_a_column_or_a_list_and_follow_the_rows_that_have_a_class(groups, tmp_path):
    frame = FRAME.assign(ill=FRAME["ill"].where(FRAME.index % 13 > 0))
    ignore = "patient" if isinstance(groups, pd.Series) else ()
    problem = vc.read_dataset(written(frame, tmp_path / "a.csv"), groups=groups, ignore=ignore, holdout=0.25)
    known = frame.dropna(subset="ill")
    expected = vc.FeatureSelection(problem.X, known["ill"], groups=known["patient"], holdout=0.25)
    assert problem.feature_names == NAMES and problem.held_out.tolist() == expected.held_out.tolist()


@pytest.mark.parametrize("settings", [{"groups": "patient"}, {"ignore": "patient"}], ids=str)
def test_each_split_imputes_from_its_own_searched_rows(settings, tmp_path):
    problem = vc.read_dataset(FRAME, holdout=0.4, resplit=True, **settings)
    vc.sweep(problem, vc.Config(iterations=1), 1, 0).save(tmp_path / "results")
    for run in range(6):
        instance = vc.load(tmp_path / "results").feature_selection.instance_of_run(run)
        searched = FRAME[~instance.held_out]
        filled = FRAME.fillna({"age": searched["age"].median(), **searched[["colour", "smokes"]].mode().iloc[0]})
        colours = pd.get_dummies(filled["colour"])
        assert instance.X.tolist() == np.c_[filled["age"], colours, filled["smokes"] == "yes", filled["dose"]].tolist()


@pytest.mark.parametrize("train_form", ["csv", "frame"])
@pytest.mark.parametrize("test_form", ["csv", "frame", "reordered", "no header", "no groups"])
def test_a_test_set_is_encoded_by_the_rules_of_its_data_set(train_form, test_form, tmp_path):
    train, test = FRAME[:60], FRAME[60:].assign(age=FRAME["age"] + 100).replace("blue", "pink")
    forms = {
        "frame": lambda: test,
        "csv": lambda: written(test, tmp_path / "b.csv"),
        "reordered": lambda: written(test.assign(extra=1).iloc[:, ::-1], tmp_path / "b.csv", sep=";"),
        "no header": lambda: written(test, tmp_path / "b.csv", header=False),
        "no groups": lambda: test.drop(columns="patient"),
    }
    source = train if train_form == "frame" else written(train, tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="only the test set has 'pink' in the column 'colour'"):
        problem = vc.read_dataset(source, "ill", groups="patient", test=forms[test_form]())
    assert problem.X[:60].tolist() == vc.read_dataset(train, groups="patient").X.tolist()
    assert problem.held_out.tolist() == [False] * 60 + [True] * 20
    assert problem.X[60:, 0].tolist() == test["age"].fillna(train["age"].median()).tolist()
    assert problem.X[60:][test["colour"] == "pink", 1:4].sum() == 0
    assert [problem.classes[label] for label in problem.y[60:]] == test["ill"].tolist()


def test_an_empty_column_of_a_test_set_gets_a_warning():
    with pytest.warns(UserWarning, match="the test set has no values in the column 'dose'"):
        vc.read_dataset(FRAME[:60], groups="patient", test=FRAME[60:].assign(dose=np.nan))


def test_a_libsvm_test_set_may_list_other_features(tmp_path):
    (tmp_path / "a").write_text("".join(f"{row % 2} 1:{row % 3} 3:{row % 5}\n" for row in range(20)))
    (tmp_path / "b").write_text("0 1:2 2:1\n1 2:4\n")
    assert vc.read_dataset(tmp_path / "a", test=tmp_path / "b").X[20:].tolist() == [[2, 1, 0], [0, 4, 0]]


@pytest.mark.parametrize("scoring", ["r2", "auto"])
def test_a_regressions_target_is_read_as_numbers(scoring, tmp_path):
    cells = ["1,1", "1,10", "", *(f"{row},5" for row in range(30))]
    (tmp_path / "a.csv").write_text("n;price\n" + "".join(f"{row % 7};{cell}\n" for row, cell in enumerate(cells)))
    problem = vc.read_dataset(tmp_path / "a.csv", scoring=scoring)
    assert problem.y.tolist() == [1.1, 1.1, *np.arange(30) + 0.5] and problem.classes == ()
    assert "left out 1 row with no target" in problem.notes


def test_a_total_below_a_regressions_rows_gets_a_warning():
    with pytest.warns(UserWarning, match="line 80: 'ill' is the sum of the rows above"):
        vc.read_dataset(FRAME.assign(ill=[*range(79), sum(range(79))]), groups="patient", scoring="r2")


@pytest.mark.parametrize(
    ("keep", "names"), [("colour", NAMES[1:4]), (["colour=red", "AGE"], ("age", "colour=red")), ([4], ("dose",))]
)
def test_keep_takes_columns_and_features(keep, names):
    assert tuple(vc.read_dataset(FRAME, groups="patient", keep=keep).chosen([0] * 6)) == names


def test_transform_takes_the_table_that_was_read():
    problem = vc.read_dataset(FRAME, groups="patient")
    assert problem.transform(FRAME, [0, 1, 0, 1, 0, 1]).equals(FRAME[["colour", "dose"]])


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (FRAME, {"groups": "ward"}, "no column 'ward'"),
        (FRAME, {"groups": "ill"}, "both the target and the groups"),
        (FRAME, {"groups": "colour"}, "line 1: the column 'colour' has no group"),
        (FRAME, {"groups": [1, 2]}, "a label for each of the 80 rows"),
        (FRAME, {"groups": "patient", "keep": "patient"}, "which is not read as a feature"),
        (FRAME, {"test": FRAME.drop(columns="dose")}, "test set lacks the column 'dose'"),
        (FRAME, {"test": FRAME.assign(ill=None)}, "no row of the test set has a class"),
        (FRAME, {"test": FRAME.assign(dose="high")}, "numbers in the data set, but text in the test set"),
        (FRAME, {"test": (FRAME, FRAME["ill"])}, "test must be a file or a DataFrame"),
        (FRAME.astype(str), {"test": FRAME[:3].assign(dose="x")}, "line 1 of the test set: 'x' is not a number"),
        (FRAME.assign(ill=[*range(79), "lots"]), {"scoring": "r2"}, "line 80: 'lots' is not a number"),
        (FRAME.assign(ill=[*range(79), "lots"]), {"scoring": "auto"}, "line 80: 'lots' is not a number"),
    ],
)
def test_bad_input_is_named(frame, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.read_dataset(frame, **settings)
