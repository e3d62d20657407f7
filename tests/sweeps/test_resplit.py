"""A split for each run, and the tables that judge by the held-out score."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import rankdata, wilcoxon

import vcbpso_torch as vc
from vcbpso_torch import plots
from vcbpso_torch.analysis.report import render

from ..helpers import REFERENCE, assert_identical, assert_same_results

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(90, 7))
Y = X[:, 0] + X[:, 1] + RANDOM.normal(size=90) > 0
CONFIGS = vc.grid(transfer="VT2", corrected=[False, True], particles=4, iterations=6)
SHARED = "All runs share one split"


def problem(kind=vc.FeatureSelection, **settings):
    return kind(X, Y, **{"holdout": 0.25, "resplit": True, "seed": 3} | settings)


class Own(vc.FeatureSelection):
    def evaluate(self, bits):
        return super().evaluate(bits)


@pytest.mark.parametrize(
    "settings", [{}, {"groups": np.arange(90) // 3, "scoring": "roc_auc", "model": "ridge"}], ids=len
)
def test_each_run_is_that_of_a_problem_with_its_own_seed(settings):
    entries = [*CONFIGS, vc.algorithms.genetic, vc.algorithms.hybrid]
    results = vc.sweep(problem(**settings), entries, 3, 0, budget=28, device="cpu")
    runs = results.to_frame()
    for run in range(3):
        own = problem(resplit=False, seed=3 + run, **settings)
        alone = vc.sweep(own, entries, 3, 0, budget=28, device="cpu")
        assert_identical(results.best_value[:, run], alone.best_value[:, run])
        rows = runs[runs["split"] == run]
        assert rows["held_out_score"].tolist() == own.held_out_score(results.best_bits[:, run]).tolist()
        assert set(rows["filter_score"]) == {own.held_out_score(own.top_k())}
        assert set(rows["all_score"]) == {own.held_out_score([1] * 7)}
        assert results.feature_selection.instance_of_run(run).held_out.tolist() == own.held_out.tolist()


def test_engines_executors_caches_and_checkpoints_agree(accelerator, tmp_path):
    expected = vc.sweep(problem(), CONFIGS, 4, 0, **REFERENCE)
    assert_same_results(vc.sweep(problem(), CONFIGS, 4, 0, **accelerator), expected)
    assert_same_results(vc.sweep(problem(Own), CONFIGS, 4, 0, cache=True, **REFERENCE), expected)
    vc.sweep(problem(), CONFIGS, 3, 0, checkpoint=tmp_path, **REFERENCE)
    with ThreadPoolExecutor(2) as pool:
        assert_same_results(
            vc.sweep(problem(), CONFIGS, 4, 0, checkpoint=tmp_path, executor=pool, **REFERENCE), expected
        )
    with pytest.raises(ValueError, match="different sweep"):
        vc.sweep(problem(resplit=False), CONFIGS, 4, 0, checkpoint=tmp_path, **REFERENCE)


def test_runs_on_pure_noise_agree_only_if_they_share_a_split():
    def different_subsets(resplit):
        noise = vc.FeatureSelection(np.random.default_rng(1).normal(size=(90, 7)), Y, holdout=0.25, resplit=resplit)
        return len(vc.sweep(noise, vc.Config(iterations=60), 20, 0).best_bits[0].unique(dim=0))

    assert different_subsets(resplit=False) <= 3 and different_subsets(resplit=True) >= 12


@pytest.mark.parametrize("resplit", [False, True])
def test_tables_and_plots_say_whether_the_runs_share_a_split(resplit, tmp_path):
    vc.study([problem(resplit=resplit), problem(resplit=resplit, scoring="f1_macro")], CONFIGS, 3, 0).save(
        tmp_path / "s"
    )
    study = vc.load(tmp_path / "s")
    results = study["features"]
    texts = [
        results.summary(),
        results.compare(),
        study.summary(),
        study.ranks(),
        study.to_markdown(),
        study.to_latex(),
    ]
    texts += [results._repr_html_(), study._repr_html_(), render(study)]
    texts += [
        plot(results, Figure().subplots()).get_xlabel() for plot in (plots.feature_shares, plots.accuracy_by_size)
    ]
    assert [SHARED in str(text) for text in texts] == [not resplit] * len(texts)
    assert results.summary()["splits"].tolist() == [3 if resplit else 1] * 2


@pytest.fixture(scope="module")
def study():
    problems = {f"p{seed}": problem(seed=10 * seed, scoring=["accuracy", "roc_auc"][seed % 2]) for seed in range(6)}
    return vc.study(problems, [*CONFIGS, vc.Config("S2", particles=4, iterations=6)], 8, 0)


def held_out(results):
    return results.measures.get("held_out_score", results.measures.get("held_out_accuracy"))


def test_ranks_and_tests_by_the_held_out_score(study):
    means = np.array([held_out(results).mean(axis=1) for results in study.values()]).round(12)
    ranks = rankdata(-means, axis=1).mean(axis=0)
    assert study.ranks(by="held_out_score")["rank"].tolist() == pytest.approx(ranks)
    assert study.ranks()["rank"].tolist() != pytest.approx(ranks)
    assert study.compare(by="held_out_score")["p"][0] == pytest.approx(wilcoxon(means[:, 0] - means[:, 1]).pvalue)
    assert study.friedman(by="held_out_score").statistic != study.friedman().statistic
    scores = held_out(study["p1"])
    assert study["p1"].compare(by="held_out_score")["wins"][0] == (scores[0] > scores[1]).sum()
    ax = plots.critical_difference(study, Figure().subplots(), by="held_out_score")
    assert ax.lines[0].get_xdata().tolist() == pytest.approx(sorted(ranks))


def test_the_table_carries_the_baselines_and_marks_the_row_that_ranks(study):
    header, _, *rows = [line.split(" | ") for line in study.to_markdown(by="held_out_score", baseline=0).splitlines()]
    assert [cell.strip(" |") for cell in header[-3:]] == ["top-k filter", "all features", "constant guess"]
    fitness, _, auc = rows[3:6]
    everything = [problem(seed=10 + run, scoring="roc_auc").held_out_score([1] * 7) for run in range(8)]
    assert auc[0] == "| p1: held-out AUC" and auc[-1] == "0.500 |"
    assert auc[-2] == f"{np.mean(everything):.3f} ± {np.std(everything, ddof=1):.3f}"
    assert auc[2][-1] in "+−≈" and fitness[2][-1] not in "+−≈"


def test_the_held_out_score_needs_held_out_rows():
    for instance in (problem(holdout=0), vc.Knapsack.random("UCI", 9, 0)):
        with pytest.raises(ValueError, match="needs a FeatureSelection with held-out rows"):
            vc.study([instance], CONFIGS, 2, 0).ranks(by="held_out_score")
