"""CUDA's ways, on a stand-in, and torch's global modes."""

import pytest
import torch
from torch import nn

import vcbpso_torch as vc
from vcbpso_torch import plots, tuning

from ...helpers import assert_identical, count_ones, run_python


@pytest.mark.slow
@pytest.mark.parametrize(("module", "checks"), [("on_pretend_cuda", 17), ("placement_on_pretend_cuda", 8)])
def test_on_a_pretend_cuda_device(module, checks):
    pytest.importorskip("triton")
    assert len(run_python("-m", f"tests.engines.gpu.{module}").split()) == checks


def test_a_default_device_changes_nothing():
    import optuna
    from matplotlib.figure import Figure

    knapsack, inputs = vc.Knapsack.random("UCI", 20, 0), torch.randn(9, 3)
    model = nn.Sequential(nn.Linear(3, 6), nn.BatchNorm1d(6), nn.Linear(6, 3))

    def answers():
        study = optuna.create_study(sampler=tuning.BPSOSampler(0))
        study.optimize(lambda trial: trial.suggest_int("x", 0, 50), 6)
        return [
            vc.maximize(knapsack, budget=200, seed=0).value,
            vc.solve_exact(knapsack).value,
            vc.minimize(selection := vc.FeatureSelection(inputs, [0, 1, 2] * 3, cv=3), budget=20, seed=0).value,
            vc.sweep(selection, vc.Config(iterations=2), 2, 0, device="cpu").baselines["filter"].fitness.tolist(),
            vc.select_features(selection, 1, budget=4).scores.to_dict(),
            vc.maximize(count_ones, 9, 30, 0, cache=True, max_ones=4).indices,
            vc.sweep(knapsack, vc.Config(iterations=3), 2, 0, "pujv", "cpu").summary()["pujv"].tolist(),
            tuning.search_masks(model, nn.MSELoss(), (inputs, inputs), 0.5, 9, 0, per_layer=True).kept,
            tuning.search_masks(model, nn.MSELoss(), (inputs, inputs), 0.5, 2, 0, refit=True).kept,
            tuning.search_modules(model, nn.MSELoss(), (inputs, inputs), {"1": None}, count=1, seed=0).loss,
            tuning.tune(lambda params: params["x"], {"x": (0, 50)}, 6, 0, initial={"x": 9}).best_value,
            study.best_value,
            len(plots.transfers(Figure().subplots()).lines),
        ]

    expected = answers()
    with torch.device("meta"):
        assert answers() == expected


@pytest.mark.parametrize("engine", ["torch", "numba"])
def test_a_swarm_moves_in_and_out_of_inference_mode(engine):
    def after_running(inside):
        with torch.inference_mode(inside):
            swarm = vc.Swarm(9, seed=0, engine=engine, device="cpu", initial=[1] * 5 + [0] * 4, max_ones=6)
        for round_ in range(6):
            with torch.inference_mode(inside and round_ % 2 == 0):
                swarm.tell(count_ones(swarm.ask()))
            swarm.load_state_dict(swarm.state_dict())
        return swarm.ask()

    assert_identical(after_running(True), after_running(False))
