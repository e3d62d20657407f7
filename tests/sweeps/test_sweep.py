import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

import vcbpso_torch as vc
from vcbpso_torch.sweeps import memory_budget

from ..helpers import assert_identical, assert_same_results, count_ones, run_python

KNAPSACK = vc.Knapsack.random("UCI", 45, seed=0)
CONFIGS = [
    vc.Config("VT2", iterations=30),
    vc.Config("VT3", particles=3, iterations=30),
    vc.Config("VT2", False, 0.6, iterations=30),
    vc.Config("VT2", iterations=30, repair=True),
    vc.Config("VT2", w=lambda progress: 1 - progress / 2, iterations=30, mutation=1, kick=True),
]
CURVES = ["best", "dist", "dist_eff"]


def test_table_2_matches_the_paper():
    published = [  # percent of the optimum, for VT1 to VT4
        [92.2, 98.2, 97.7, 97.5, 99.6, 99.8, 98.3, 97.0],
        [84.7, 92.2, 95.8, 95.8, 98.5, 99.5, 99.3, 98.5],
        [91.1, np.nan, 95.8, 95.8, 96.3, 97.1, 99.8, 99.7],
        [89.3, 96.3, 96.8, 97.1, 98.4, 99.0, 99.8, 99.7],
    ]
    knapsacks = [vc.Knapsack.random("UCI", 100, seed) for seed in range(3)]
    percents = [vc.sweep(k, vc.preset("table2"), 20, 0).summary(vc.solve_exact(k).value)["percent"] for k in knapsacks]
    errors = np.abs(np.mean(percents, axis=0).reshape(4, 8) - published)
    assert errors[:, 4:].mean() <= 0.4 and np.nanmean(errors[:, :4]) <= 1.3


@pytest.mark.parametrize("engine", ["torch", "numba"])
def test_a_run_is_the_same_alone_and_in_any_batch(engine):
    options = {"seed": 1, "track": CURVES, "engine": engine, "device": "cpu"}
    together = vc.sweep(KNAPSACK, CONFIGS, 7, **options)
    assert [config.label for config in together.configs] == [config.label for config in CONFIGS]
    for index, config in enumerate(CONFIGS):
        assert_same_results(together, vc.sweep(KNAPSACK, config, 1, **options), np.s_[index : index + 1, :1])
    assert_same_results(together, vc.sweep(KNAPSACK, CONFIGS, 7, memory="300kB", **options))


@pytest.mark.parametrize("engine", ["torch", "numba"])
def test_a_run_is_the_same_on_any_thread_count(threads, engine):
    configs, found = vc.grid(transfer=["VT2", "VT3"], w=np.linspace(0.5, 1.2, 11), iterations=25), []
    for count in (1, 2, 5):
        threads(count)
        found.append(vc.sweep(KNAPSACK, configs, 7, 0, "pujv", engine=engine, device="cpu"))
    assert_same_results(found[0], found[1])
    assert_same_results(found[0], found[2])


def test_the_fused_knapsack_equals_the_same_problem_as_a_black_box():
    black_box = vc.Problem(lambda x: KNAPSACK.evaluate(x)[0], 45, violation=lambda x: KNAPSACK.evaluate(x)[1])
    assert_same_results(*(vc.sweep(problem, CONFIGS[:3], 3, 0, CURVES) for problem in (KNAPSACK, black_box)))


def test_values_bits_and_curves_agree():
    results = vc.sweep(KNAPSACK, CONFIGS, 4, 0, "best")
    assert_identical(results.best_bits.double() @ KNAPSACK.profits.double(), results.best_value)
    curve = results.curves["best"].nan_to_num(-1)
    assert (curve.diff() >= 0).all() and results.pujv is None
    assert_identical((curve == results.best_value[..., None]).int().argmax(-1), results.first_best_round)


def test_an_infeasible_run_has_no_value():
    tight = vc.Knapsack.random("UCI", 300, 0, capacity_share=0.01)
    results = vc.sweep(tight, vc.Config("VT2", iterations=3), 3, 0)
    assert not results.feasible.any() and results.best_value.isnan().all() and (results.violation > 0).all()


def test_curves_thinned_averaged_and_of_unequal_length():
    problem = vc.Problem(lambda bits: -(count_ones(bits) / 7).double() * 1e-3, 30, "minimize")
    configs = [vc.Config(iterations=25), vc.Config(iterations=13)]
    whole = vc.sweep(problem, configs, 9, 0, CURVES)
    thin = vc.sweep(problem, configs, 9, 0, CURVES, every=10)
    means = [vc.sweep(problem, configs, 9, 0, CURVES, every=10, average=True, memory=m) for m in (None, "200kB")]
    assert thin.rounds.tolist() == [0, 10, 13, 20, 25] and whole.curves["best"][1, :, 14:].isnan().all()
    for name in CURVES:
        assert_identical(thin.curves[name], whole.curves[name][..., thin.rounds])
        expected = thin.curves[name].mean(1, keepdim=True)
        torch.testing.assert_close(means[0].curves[name], expected, rtol=1e-14, atol=0, equal_nan=True)
    assert_same_results(*means)
    assert_identical(thin.pujv, whole.pujv)


def test_out_of_memory_halves_the_chunk_and_goes_on():
    sizes = []

    def objective(bits):
        sizes.append(len(bits) // 20)
        if sizes[-1] > 3:
            raise torch.OutOfMemoryError
        return count_ones(bits)

    config = vc.Config(iterations=2)
    assert_same_results(*(vc.sweep(vc.Problem(f, 9), config, 16, 0) for f in (objective, count_ones)))
    assert sizes[:4] == [16, 8, 4, 2] and max(sizes[4:]) == 2
    with pytest.raises(MemoryError, match="one swarm"):
        vc.sweep(vc.Problem(objective, 9), replace(config, particles=100))


def test_what_cannot_fit_is_refused_with_the_size_and_the_setting(tmp_path, monkeypatch):
    monkeypatch.setattr(memory_budget, "host_bytes", lambda: 10**10)
    with pytest.raises(MemoryError, match=r"needs \d+.\d MB, but the budget is 1.0 MB; raise memory"):
        vc.sweep(KNAPSACK, vc.Config(iterations=10_000), track="dist_eff", memory="1MB", checkpoint=tmp_path / "new")
    with pytest.raises(MemoryError, match=r"need 8.1 TB.*average=True"):
        vc.sweep(KNAPSACK, runs=10**9, track="best")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_peak_memory_grows_only_by_the_results():
    script = """
import vcbpso_torch as vc
for runs in (6_000, 60_000):
    vc.sweep(vc.Knapsack.random("UCI", 100, 0), vc.Config("VT2", iterations=1), runs, 0, device="cpu")
    print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""
    small, large = map(int, run_python("-c", script).split())
    assert large < 1.3 * small  # all at once, the swarms alone would take 0.7 GB


def test_an_interrupted_sweep_carries_what_finished():
    calls = itertools.count()

    def objective(bits):
        if next(calls) == 15:
            raise KeyboardInterrupt
        return count_ones(bits)

    with pytest.raises(KeyboardInterrupt) as caught:
        vc.sweep(vc.Problem(objective, 9), vc.grid(transfer=["VT2", "VT3"], iterations=9), 4, 0)
    results = caught.value.results
    assert results.finished.tolist() == [[True] * 4, [False] * 4]
    assert results.summary()["runs"].tolist() == [4, 0] and len(results.to_frame()) == 4


def test_the_progress_bar_reaches_the_end(capsys):
    vc.sweep(KNAPSACK, CONFIGS, 3, progress=True)
    assert "15/15 runs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": count_ones}, "Problem"),
        ({"problem": vc.Problem(count_ones, 3), "configs": vc.Config(repair=True)}, "needs a Knapsack"),
        ({"configs": []}, "empty"),
        ({"runs": 0}, "runs"),
        ({"track": ["worst"]}, "'worst'"),
        ({"memory": "lots"}, "'lots'"),
        ({"executor": 4}, "executor"),
        ({"device": ["cpu", "cuda:99"]}, "cuda:99"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vc.sweep(**{"problem": KNAPSACK} | options)
