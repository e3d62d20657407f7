import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.model_selection import GroupKFold

import vcbpso_torch as vc
from vcbpso_torch.selection import consensus, pareto, resampling, run

from ..helpers import all_bits

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(160, 8))
Y = np.where(X[:, 1] * X[:, 4] > 0, "same", "different")  # no filter sees this
PATIENT = np.arange(160) // 4


def select(problem, repeats=2, **options):
    return vc.select_features(problem, repeats, **{"budget": 600} | options)


@pytest.fixture(scope="module")
def found():
    return select(vc.FeatureSelection(X, Y), 3)


def test_it_finds_an_interaction_that_the_filter_misses(found):
    assert found.features == ["x1", "x4"] and found.bits.nonzero().flatten().tolist() == [1, 4]
    assert found.frequencies[["x1", "x4"]].min() >= 0.8 and found.frequencies.drop(["x1", "x4"]).max() <= 0.4
    assert found.scores["search"].mean() > found.scores["filter"].mean() + 0.1


def test_each_outer_split_repeats_the_procedure_beside_its_baselines(found):
    assert list(found.scores) == ["search", "filter", "all", "constant"]
    for seed, row in found.scores.iterrows():
        split = vc.FeatureSelection(X, Y, holdout=0.25, seed=seed)
        majority = pd.Series(Y[~split.held_out]).mode()[0]
        expected = [*(split.held_out_score(bits) for bits in (found.bits, split.top_k(), [1] * 8))]
        assert row.tolist() == pytest.approx([*expected, np.mean(Y[split.held_out] == majority)])
    shares = pd.Series(Y[split.held_out]).value_counts(normalize=True)
    assert (shares @ found.recalls).tolist() == pytest.approx(found.scores.mean().tolist())


def test_the_best_subset_of_each_size_equals_brute_force(found):
    subsets = all_bits(8)[1:]
    accuracy = 1 - vc.FeatureSelection(X, Y, penalty=0).evaluate(subsets)[0]
    best = pd.Series(accuracy).groupby(subsets.sum(1).numpy()).max()
    assert found.by_size["score"].to_dict() == pytest.approx(best.to_dict())
    assert found.by_size.loc[2, "features"] == ("x1", "x4") and found.by_size.query("is_pareto").index[-1] == 2
    assert found.by_size.loc[8, "held_out_score"] == pytest.approx(found.scores["all"].mean())


def test_the_pareto_search_finds_a_known_front_within_its_budget():
    gains = np.random.default_rng(0).permutation(0.8 ** np.arange(25))
    evaluated = []

    def errors_of(subsets):
        evaluated.extend(map(bytes, subsets))
        return np.maximum(gains.sum() - subsets @ gains, 1.5)

    space = pareto.SubsetSpace(np.arange(25), 0, range(1, 11))
    starts = np.tri(10, 25, dtype=bool)
    found = pareto.best_of_each_size(errors_of, space, starts, 2_500, np.inf, np.random.default_rng(0))
    assert len(set(evaluated)) == len(evaluated) == 2_500 and found.sum(axis=1).tolist() == list(range(1, 11))
    assert (found[:5] @ gains).tolist() == pytest.approx((0.8 ** np.arange(5)).cumsum())


def test_the_pareto_search_stops_when_almost_every_child_is_a_repeat(monkeypatch):
    counts = []

    def counted(*arguments, real=pareto._children):
        children = real(*arguments)
        counts.append(len(children))
        return children

    def errors_of(subsets):  # the front is the first feature alone
        return 1.0 - subsets[:, 0]

    monkeypatch.setattr(pareto, "_children", counted)
    space = pareto.SubsetSpace(np.arange(12), 0, range(1, 13))
    found = pareto.best_of_each_size(errors_of, space, np.tri(12, dtype=bool), 3_000, np.inf, np.random.default_rng(0))
    assert sum(counts) == 4 * 3_000 and found[:, 0].all()


def test_the_estimate_is_honest_on_noise():
    noise = np.random.default_rng(1).normal(size=(60, 200))
    found = select(vc.FeatureSelection(noise, np.arange(60) % 2), 5)
    assert found.by_size["score"].max() > 0.8 and found.scores["search"].mean() < 0.68


@pytest.mark.parametrize(
    "settings", [{"groups": PATIENT}, {"ordered": True}, {"ordered": True, "groups": PATIENT}], ids=len
)
def test_every_split_and_subsample_follows_the_groups_and_the_order(settings, monkeypatch):
    searched = []
    monkeypatch.setattr(
        consensus, "minimize", lambda *all, **more: searched.append(all[0]) or vc.minimize(*all, **more)
    )
    problem = vc.FeatureSelection(np.c_[np.arange(160), X], Y, **settings)
    splits = list(resampling.outer_splits(problem, 3))
    select(problem, 3, budget=10)
    assert len(searched) == 40 and len({tuple(split.X[split.held_out, 0]) for split in splits}) == 3
    for place, sample in enumerate(searched[10:]):
        split = splits[place // 10]
        assert set(sample.X[:, 0]) < set(split.X[~split.held_out, 0])
    sides = [(own.X[train, 0], own.X[test, 0]) for own in searched for train, test in own.splits]
    for train, test in [*sides, *((own.X[~own.held_out, 0], own.X[own.held_out, 0]) for own in splits)]:
        assert "groups" not in settings or not set(train // 4) & set(test // 4)
        assert "ordered" not in settings or train.max() < test.min()


def test_held_out_rows_and_a_test_set_do_not_change_the_answer():
    first = vc.FeatureSelection(X, X[:, 0] + X[:, 2] > 0, holdout=0.25)
    second = vc.FeatureSelection(np.where(first.held_out[:, None], 9 * X[::-1], X), first.y, holdout=0.25)
    found, other = select(first, budget=50), select(second, budget=50)
    assert found.frequencies.equals(other.frequencies) and found.features == other.features
    assert found.scores["search"][0] == first.held_out_score(found.bits)

    with_test = vc.FeatureSelection(X[:120], Y[:120], test=(X[120:], Y[120:]))
    found = select(with_test, 5, budget=50)
    assert found.frequencies.equals(select(vc.FeatureSelection(X[:120], Y[:120]), 0, budget=50).frequencies)
    assert found.scores["search"].tolist() == [with_test.held_out_score(found.bits)]


def test_given_folds_get_a_warning_since_the_outer_splits_are_random():
    problem = vc.FeatureSelection(X, Y, cv=list(GroupKFold(4).split(X, Y, PATIENT)))
    with pytest.warns(UserWarning, match="drawn at random"):
        assert select(problem, 1).features == ["x1", "x4"]


@pytest.mark.parametrize(("model", "scoring"), [("ridge", "r2"), ("naive_bayes", "roc_auc"), ("knn", "f1_macro")])
def test_other_models_and_metrics_within_limits(model, scoring):
    y = X[:, 0] - X[:, 3] + 0.3 * X[:, 5]
    problem = vc.FeatureSelection(
        X, y if scoring == "r2" else y > 0, model=model, scoring=scoring, keep="x7", max_features=3
    )
    found = select(problem)
    assert found.features == ["x0", "x3", "x7"] and found.by_size.index.tolist() == [1, 2, 3]
    assert all("x7" in names for names in found.by_size["features"]) and found.sizes["filter"].max() <= 3
    assert len(found.recalls) == len(problem.classes) and found.scores["search"].min() > 0.7


def test_a_categorys_features_are_reported_together():
    colour = np.array(["red", "<b>", "blue", "grey"])[np.arange(160) % 4]
    frame = pd.DataFrame({"a": X[:, 0], "colour": colour, "y": np.isin(colour, ["red", "<b>"])})
    problem = vc.read_dataset(frame)
    found = select(problem, 0)
    assert found.columns.index.tolist() == ["colour"] and found.columns["frequency"].tolist() == [1]
    assert found.columns["features"].iloc[0] == tuple(found.features) and len(found.features) == 2
    assert "<b>" not in found._repr_html_() and found.scores.empty
    ax = vc.plots.feature_shares(vc.sweep(problem, vc.Config(iterations=9), 3, 0), Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["colour", "a"]


def test_the_seed_repeats_it_and_it_can_be_pickled_and_plotted(found):
    again = pickle.loads(pickle.dumps(select(vc.FeatureSelection(X, Y), 3)))
    assert again.scores.equals(found.scores) and again.frequencies.equals(found.frequencies)
    optimistic, _, held_out, *_ = again.plot(Figure().subplots()).lines
    assert optimistic.get_ydata() == pytest.approx(100 * found.by_size["score"])
    assert held_out.get_ydata() == pytest.approx(100 * found.by_size["held_out_score"])
    assert repr(again).endswith(f"2 of 8 features, held-out accuracy {found.scores['search'].mean():.1%})")


def test_large_data_get_fewer_splits_and_smaller_subsamples():
    table = RANDOM.normal(size=(12_000, 2))
    y = table[:, 0] > 0
    rare = vc.FeatureSelection(table, np.arange(12_000) < 80, scoring="roc_auc")
    problems = [vc.FeatureSelection(table[:rows], y[:rows]) for rows in (1_000, 4_000, 12_000)]
    problems += [vc.FeatureSelection(table, y, groups=np.arange(12_000) // 100), rare]
    assert [resampling.count_of_outer_splits(problem, None) for problem in problems] == [5, 3, 1, 5, 5]
    sample = resampling.subsample(rare, 0.75, 0)
    assert len(sample.y) < 2_100 and sample.y.sum() == 50


def test_data_too_small_to_subsample():
    problem = vc.FeatureSelection(np.c_[[0, 1] * 4, X[:8, 0]], [0, 1] * 4, cv=2, neighbors=3)
    assert select(problem, budget=3).features == ["x0"]


def test_a_time_limit_ends_the_searches():
    problem = vc.FeatureSelection(RANDOM.normal(size=(160, 40)), Y)
    assert len(select(problem, budget=10**9, time_limit=0.2).scores) == 2


def test_an_interruption_keeps_the_answer_and_the_finished_splits(monkeypatch):
    outcomes = [run.tested]
    monkeypatch.setattr(run, "tested", lambda *given: outcomes.pop()(*given) if outcomes else signal())

    def signal():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        select(vc.FeatureSelection(X, Y))
    assert caught.value.result.features == ["x1", "x4"] and len(caught.value.result.scores) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": X}, "needs a FeatureSelection"),
        ({"repeats": -1}, "repeats must be"),
        ({"budget": 0}, "budget must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vc.select_features(**{"problem": vc.FeatureSelection(X, Y)} | arguments)
