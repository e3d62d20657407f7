import csv
import math

import numpy as np
import pytest
import torch
from scipy import stats

import vcbpso_torch as vc
from vcbpso_torch._support import archive
from vcbpso_torch.analysis import statistics
from vcbpso_torch.analysis.statistics import paired_test

from ..helpers import assert_same_results, count_ones

pytestmark = pytest.mark.floors

NAN = math.nan


@pytest.fixture(scope="module")
def results():
    knapsack = vc.Knapsack.random("UCI", 33, seed=0)
    configs = vc.grid(transfer="VT2", corrected=[False, True], w=[1.0, lambda p: 1 - p / 3], iterations=40)
    return vc.sweep(knapsack, configs, 12, None, ["best", "dist_eff"])


def with_values(values, direction="maximize", name="made up"):
    values = torch.tensor(values, dtype=torch.float64)
    configs = vc.grid(c1=list(range(len(values))), iterations=0)
    results = vc.sweep(vc.Problem(count_ones, 2, direction, name=name), configs, values.shape[1], 0)
    results.best_value.copy_(values)
    results.feasible.copy_(~values.isnan())
    return results


def test_a_saved_sweep_loads_whole_and_can_be_repeated(results, tmp_path):
    results.save(tmp_path / "sweep.results")
    loaded = vc.load(tmp_path / "sweep.results")
    assert_same_results(results, loaded)
    assert loaded.summary().equals(results.summary()) and loaded.provenance == results.provenance
    assert loaded.provenance["versions"]["torch"] == torch.__version__
    again = vc.sweep(loaded.knapsack, loaded.configs, loaded.runs, loaded.seed, list(loaded.curves))
    assert_same_results(results, again)
    with np.load(tmp_path / "sweep.results", allow_pickle=False) as stored:
        assert all(array.dtype != object for array in stored.values())


def test_damaged_and_newer_files_are_refused(results, tmp_path):
    path = tmp_path / "r.npz"
    results.save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content in (b"", b"name,value\n", whole[:middle], whole[:middle] + b"\xff" * 9 + whole[middle + 9 :]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="r.npz is cut off, damaged or not"):
            vc.load(path)
    archive.write_archive(path, "vcbpso results", 99, {}, {"best_bits": np.zeros(1, bool)})
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        vc.load(path)


def test_tables_against_scipy(results):
    summary, frame = results.summary(optimum=results.best_value.max().item()), results.to_frame()
    for index, values in enumerate(results.best_value.numpy()):
        interval = stats.t.interval(0.95, 11, values.mean(), stats.sem(values) + 1e-300)
        expected = [values.mean(), *interval, values.max(), np.median(values), values.min()]
        row = summary.loc[index]
        assert row[["mean", "ci_low", "ci_high", "best", "median", "worst"]].tolist() == pytest.approx(expected)
        assert row["success_rate"] == (values == results.best_value.max().item()).mean()
        assert frame[frame["config"] == index]["best_value"].tolist() == values.tolist()


def test_summary_with_infeasible_runs_when_minimising():
    summary = with_values([[1, 3, NAN, NAN], [NAN] * 4], "minimize").summary(optimum=1)
    assert summary.loc[0, ["feasible", "mean", "best", "worst", "success_rate"]].tolist() == [0.5, 2, 1, 3, 0.25]
    assert summary.loc[1, "feasible"] == 0 and math.isnan(summary.loc[1, "mean"])


def test_comparison_against_scipy():
    values = np.random.default_rng(0).normal(size=(3, 20)) + [[0], [1], [0.2]]
    table = with_values(values).compare()
    assert table["p"].tolist() == pytest.approx(
        [stats.wilcoxon(*values[pair]).pvalue for pair in ([0, 1], [0, 2], [1, 2])]
    )
    assert table["effect"][0] == pytest.approx(2 * stats.wilcoxon(*values[:2], alternative="less").statistic / 210 - 1)
    assert with_values(values, "minimize").compare()["effect"].tolist() == (-table["effect"]).tolist()
    assert statistics.holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


def test_comparison_with_ties_and_infeasible_runs():
    results = with_values([[5, 5, NAN, NAN, 1], [5, 5, NAN, NAN, 1], [5, 900, 0, NAN, NAN]])
    same, other = results.compare(baseline=results.configs[0]).to_dict("records")
    assert (same["ties"], same["p_holm"], same["effect"]) == (5, 1, 0)
    assert (other["wins"], other["ties"], other["losses"], other["effect"]) == (2, 2, 1, pytest.approx(1 / 6))


def test_names_stay_text(tmp_path):
    results = with_values([[-1, -2]], name="=HYPERLINK(<b>)")
    results.to_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open() as file:
        first = next(csv.DictReader(file))
    assert (first["problem"], first["best_value"]) == ("'=HYPERLINK(<b>)", "-1.0")
    assert "&lt;b&gt;" in results._repr_html_() and "<b>" not in results._repr_html_()
    assert "<td style='text-align:left'>3</td>" in vc.maximize(count_ones, 3, 50, 0)._repr_html_()


@pytest.mark.parametrize("pairs", [2, 3, 6, 8])
def test_few_tied_pairs_get_the_exact_p_value(pairs):
    for seed in range(3):
        differences = np.random.default_rng(seed).choice([-2.0, -1.0, 1.0, 2.0, 3.0], pairs)
        expected = stats.wilcoxon(differences, method=stats.PermutationMethod()).pvalue
        assert paired_test(differences, np.zeros(pairs)).p == pytest.approx(expected)
    assert paired_test(np.ones(13), np.zeros(13)).p == 2 / 2**13
    assert paired_test(np.ones(13), np.ones(13)).p == 1
